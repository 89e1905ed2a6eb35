"""Works out the units of names that have none, from the equations they stand in."""

from collections.abc import Iterable
from fractions import Fraction

from ..runtime.problem.functions import Units, units_of
from . import expression as ex
from . import unit_names
from .expression import Expr
from .function_units import ARGUMENT, MARKS, RESULT, has_marks, marks_in, unit_text
from .unit_algebra import Unit, combine

Name = tuple[str, int]  # ("var" or "const", index)
Powers = dict[str | Name, Fraction]  # a product of written units, and of names whose unit is still open


def _keeps_unit(expr: Expr) -> bool:
    return expr.op == "add" or units_of(expr.op) in (Units.SCALED, Units.COMPARED)


def times(first: Powers, second: Powers, power: Fraction | int = 1) -> Powers:
    if not second:
        return dict(first)
    product = dict(first)
    for key, exponent in second.items():
        added = exponent if power == 1 else exponent * power
        product[key] = product[key] + added if key in product else added
    return {key: exponent for key, exponent in product.items() if exponent}


def is_bare(expr: Expr) -> bool:
    """Made of numbers alone."""
    return not expr.varying and next(ex.leaves(expr), None) is None and not has_marks(expr)


def unit_of(powers: Powers) -> Unit:
    """Names that are still open count as pure numbers."""
    written = {key: power for key, power in powers.items() if isinstance(key, str)}
    if list(written.values()) == [1]:
        return unit_names.parse(next(iter(written)))
    words = [
        ("/" if power < 0 else "*")
        + (text if text.isalpha() else f"({text})")
        + (f"^({abs(power)})" if abs(power) != 1 else "")
        for text, power in sorted(written.items(), key=lambda item: item[1] < 0)
    ]
    text = "".join(words).removeprefix("*")
    parts = [(unit_names.parse(text), power) for text, power in written.items()]
    return combine(parts, "1" + text if text.startswith("/") else text)


def _peel(expr: Expr) -> Expr:
    """The name in `x` or `-2*x`."""
    return expr.args[1] if expr.op == "mul" and len(expr.args) == 2 and expr.args[0].op == "num" else expr


class Inference:
    """Each sum says that its terms have one unit: a linear system in the exponents, solved by substitution."""

    def __init__(self, declared: dict[Name, str]) -> None:
        self.known: dict[Name, Powers] = {name: {text: Fraction(1)} for name, text in declared.items()}

    def of_name(self, name: Name) -> Powers:
        powers = self.known.get(name)
        if powers is None:
            return {name: Fraction(1)}
        while open_names := [key for key in powers if key in self.known]:
            for key in open_names:
                if key in powers:
                    powers = times(
                        {k: v for k, v in powers.items() if k != key}, self.known[key], powers[key]
                    )
        self.known[name] = powers
        return powers

    def exponent(self, expr: Expr) -> Fraction | None:
        """The power to which `sqrt` or `^` raises a unit, if it is a fixed number."""
        if units_of(expr.op) is Units.ROOT:
            return Fraction(1, 2)
        if expr.op == "pow" and expr.args[1].op == "num":
            return Fraction(expr.args[1].value)
        return None

    def of(self, expr: Expr) -> Powers:
        if expr.op in ("var", "const"):
            return self.of_name((expr.op, expr.value))
        if expr.op == RESULT:
            return {unit_text(expr): Fraction(1)}
        if _keeps_unit(expr):
            return next((self.of(arg) for arg in expr.args if not is_bare(arg)), {})
        product: Powers = {}
        if expr.op == "mul":
            for arg in expr.args:
                product = times(product, self.of(arg))
        elif (power := self.exponent(expr)) is not None:
            product = times({}, self.of(expr.args[0]), power)
        return product

    def solve(self, comparisons: list[list[Expr]], has_functions: bool = False) -> None:
        """`has_functions` says whether some function that is called declares units."""
        sides = [side for terms in comparisons for side in terms] if has_functions else []
        arguments = [mark for side in sides for mark in marks_in(side) if mark.op == ARGUMENT]
        # What a function passes on to another is converted or taken as it is, and says nothing of any name.
        arguments = [mark for mark in arguments if ARGUMENT not in _outer_marks(mark.args[0])]
        groups = [group for terms in comparisons + [[a.args[0]] for a in arguments] for group in _sums(terms)]
        # Plain names first: `a = b + c` says more about a than any product does.
        for group in groups:
            names = [_peel(term) for term in group if _peel(term).op in ("var", "const")]
            self._equate(names, plain=True)
        for group in groups:
            self._equate(group, plain=False)
        # Last, an argument that still has no unit takes the declared one.
        for argument in reversed(arguments):
            self._equate([argument._replace(op=RESULT), argument.args[0]], plain=True)

    def _equate(self, terms: list[Expr], plain: bool) -> None:
        if len(terms) < 2:
            return
        settled = (term for term in terms if all(isinstance(key, str) for key in self.of(term)))
        anchor = next(settled, terms[0])
        for term in terms:
            ratio = times(self.of(term), self.of(anchor), -1)
            name = next((key for key in ratio if not isinstance(key, str)), None)
            if name is not None:
                power = ratio.pop(name)
                implied = times({}, ratio, -1 / power)
                # A ratio of like quantities is a plain fraction, not tonnes per kilotonne.
                is_ratio = (
                    not plain and all(isinstance(k, str) for k in implied) and not unit_of(implied).exponents
                )
                self.known[name] = {} if is_ratio else implied


def _outer_marks(expr: Expr) -> set[str]:
    return {expr.op} if expr.op in MARKS else set().union(*map(_outer_marks, expr.args))


def _sums(terms: list[Expr]) -> Iterable[list[Expr]]:
    """Every group of expressions that must have one unit."""
    flat = [term for expr in terms for _, term in ex.terms(expr) if not is_bare(term)]
    pending = list(flat)
    while pending:
        expr = pending.pop()
        if _keeps_unit(expr):
            yield from _sums(list(expr.args))
        elif expr.op in ("mul", "pow") or units_of(expr.op) is Units.ROOT:
            pending += expr.args
        elif expr.op not in MARKS:  # exp, log and the like take pure numbers
            for arg in expr.args:
                yield from _sums([arg])
                if _peel(arg).op not in ("var", "const"):
                    yield [arg, ex.ONE]
    yield flat
