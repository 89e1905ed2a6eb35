"""Reads the right-hand side of `~` into a form and its arguments."""

from itertools import pairwise
from typing import NamedTuple

from ..runtime.problem.diagnostics import listing, suggestion
from ..runtime.problem.forms import FORMS, is_valid
from ..syntax import tree
from ..syntax.source import Mistake
from . import expression as ex
from .evaluation import Evaluator
from .expression import Expr
from .scope import Bindings
from .uncertainty import WHERE_VARIABLES, Uncertainty, UncertaintyReader, by_size, share_of_reading

DISTRIBUTIONS = list(dict.fromkeys(form.function for name, form in FORMS.items() if name != "relative"))
_WHAT = "This part of a measurement"
_FACTOR_LEVEL = "0.95"


class Written(NamedTuple):
    """A distribution as the model states it. An argument is None where it is left to the data."""

    form: str
    arguments: list[Expr | None]
    loose_percent: int | None = None  # where a percentage of nothing reaches the sd


def _finite(value: float) -> bool:
    return abs(value) < 1e150  # so that its square is finite too


def _has_percent(node: tree.Node) -> bool:
    parts = (
        node.terms if isinstance(node, tree.Sum) else node.factors if isinstance(node, tree.Product) else []
    )
    return isinstance(node, tree.Percent) or any(_has_percent(part) for _, part in parts)


class DistributionReader:
    def __init__(self, evaluator: Evaluator) -> None:
        self.evaluator, self.scope = evaluator, evaluator.scope
        self.uncertainties = UncertaintyReader(evaluator)

    def read(self, node: tree.Distribution, level: tree.Node | None, bindings: Bindings) -> Written:
        """`level` is what follows `at`, as in '100 +- 5 at 95%'."""
        if node.is_factor:
            return self._times_divide(node, level, bindings)
        # The common case needs no checks.
        if type(node.centre) is tree.Number and type(node.spread) is tree.Number and level is None:
            centre, spread = ex.short_number(node.centre.text), ex.short_number(node.spread.text)
            if centre and spread:
                self.scope.steps += 2
                return Written("normal", [centre, spread])
        if node.spread is not None:
            written = self._plus_minus(node, level, bindings)
        elif level is not None:
            raise Mistake("distribution", "'at' follows a half-width, as in '100 +- 5 at 95%'.", level.at)
        elif isinstance(node.centre, tree.Unknown):
            return Written("normal", [None, None])
        else:
            written = self._called(node.centre, bindings)
        self._check(written, node)
        return written

    def _check(self, written: Written, node: tree.Distribution) -> None:
        form, (centre, *others) = written.form, written.arguments
        if centre is None and others[0] and ex.uses_reading(others[0]):
            return  # the data will show
        if others[0] and others[0].varying:
            return
        first = 1.0 if centre is None else self.evaluator.nominal(centre)
        nominal = [
            first,
            *(1.0 if other is None else self.evaluator.nominal(other, first) for other in others),
        ]
        is_finite = all(map(_finite, nominal))
        if not (nominal[1] >= 0 and is_finite if node.spread else is_valid(form, nominal)):
            rule = FORMS[form].rule if is_finite else "every argument must be a finite number"
            raise Mistake("distribution", f"This is no distribution: {rule}.", (node.spread or node).at)

    def _loose_percent(
        self, sd: Uncertainty, node: tree.Node, centre: tree.Node, bindings: Bindings
    ) -> int | None:
        """Beside a value that is itself a percentage, as in normal(30%, 5%), nothing is amiss."""
        if not sd.has_loose_percent:
            return None
        is_given = not isinstance(centre, tree.Unknown)
        return (
            None
            if is_given and self.uncertainties.read(centre, bindings, _WHAT).has_loose_percent
            else node.at
        )

    def _called(self, call: tree.Node, bindings: Bindings) -> Written:
        name, nodes = _named(call)
        form = FORMS[name]
        arguments: list[Expr | None] = []
        loose = None
        for position, node in enumerate(nodes):
            if form.roles[position : position + 1] != "w":
                arguments.append(self.evaluator.constant_value(node, bindings, _WHAT, WHERE_VARIABLES))
                continue
            width = self.uncertainties.read(node, bindings, _WHAT, may_vary=name == "normal")
            centre = nodes[position - 1]
            is_sd = form.parameters[position] == "sd"
            if ex.uses_reading(width.value) and not is_sd:
                message = "'reading' can stand after '+-' or in 'sd=', but not in a scale. Write the number."
                raise Mistake("distribution", message, node.at)
            arguments.append(by_size(width.value))
            if is_sd and isinstance(node, tree.Percent) and not isinstance(centre, tree.Percent):
                message = (
                    "A percentage here is a plain number (10% is 0.1). For a share, write '10% * reading'."
                )
                self.scope.warn("percent", message, node.at)
            else:
                loose = self._loose_percent(width, node, centre, bindings)
        return Written(name, arguments, loose)

    def _times_divide(self, node: tree.Distribution, level: tree.Node | None, bindings: Bindings) -> Written:
        """`100 */ 2` is lognormal, with 95% between 50 and 200."""
        centre = None
        if not isinstance(node.centre, tree.Unknown):
            centre = self.evaluator.constant_value(node.centre, bindings, _WHAT, WHERE_VARIABLES)
        factor = self.evaluator.constant_value(node.spread, bindings, "A factor")
        median = 1.0 if centre is None else self.evaluator.nominal(centre)
        if not is_valid("lognormal_median", [median, self.evaluator.nominal(factor)]):
            message = "'*/' stands between a positive value and a factor above 1, as in '100 */ 2'."
            raise Mistake("distribution", message, node.at)
        exponent = self._at_level(ex.ONE, level or tree.Number(node.at, _FACTOR_LEVEL), bindings)
        return Written("lognormal_median", [centre, ex.power(factor, exponent)])

    def _plus_minus(self, node: tree.Distribution, level: tree.Node | None, bindings: Bindings) -> Written:
        centre = spread = loose = None
        if not isinstance(node.centre, tree.Unknown):
            centre = self.evaluator.constant_value(node.centre, bindings, _WHAT, WHERE_VARIABLES)
        if not isinstance(node.spread, tree.Unknown):
            sd = self.uncertainties.read(node.spread, bindings, _WHAT, may_vary=True)
            if isinstance(node.spread, tree.Percent):
                spread = ex.node("mul", [sd.value, ex.READING])
            else:
                self._require_clear(node.spread, sd)
                spread, loose = sd.value, self._loose_percent(sd, node.spread, node.centre, bindings)
        if level is not None:
            spread = self._at_level(spread, level, bindings)
        share = spread and share_of_reading(spread)
        if share is None:
            return Written("normal", [centre, spread and by_size(spread)], loose)
        if centre is not None and centre.op == "num" and centre.value == 0:
            self.scope.warn("exact", "A percentage of 0 is 0, so this value is taken as exact.", node.at)
        return Written("relative", [centre, share])

    def _require_clear(self, spread: tree.Node, sd: Uncertainty) -> None:
        """`+- 1 + 2%` and `+- 2% * k` look relative, but are not."""
        if not _has_percent(spread) or ex.uses_reading(sd.value):
            return
        is_sum = isinstance(spread, tree.Sum)
        if not (sd.has_loose_percent if is_sum else self.uncertainties.may_be_relative(sd.value)):
            return
        message = (
            "It is unclear whether this is relative. For a share of the value, multiply by 'reading', "
            "as in '+- 1 + 2% * reading'."
        )
        if is_sum or isinstance(spread.factors[0][1], tree.Percent):
            raise Mistake("distribution", message, spread.at)
        self.scope.warn("percent", message + " It is read as an absolute error.", spread.at)

    def _at_level(self, half_width: Expr | None, level: tree.Node, bindings: Bindings) -> Expr:
        confidence = self.evaluator.constant_value(level, bindings, "A confidence level")
        if half_width is None or not 0 < self.evaluator.nominal(confidence) < 1:
            raise Mistake(
                "distribution", "Write a half-width and a level below 100%: '+- 5 at 95%'.", level.at
            )
        return ex.mul([half_width, ex.power(ex.node("coverage", [confidence]), ex.MINUS_ONE)])


def reject_decimal_comma(call: tree.Call) -> None:
    """For a call with the wrong arguments: `0,05` is read as two of them."""
    for first, second in pairwise(call.arguments):
        whole = first.value if isinstance(first, tree.Keyword) else first
        while isinstance(whole, tree.Sum | tree.Product):
            whole = (whole.terms if isinstance(whole, tree.Sum) else whole.factors)[-1][1]
        part = second.operand if isinstance(second, tree.Percent) else second
        are_numbers = isinstance(whole, tree.Number) and isinstance(part, tree.Number)
        if are_numbers and (whole.text + part.text).isdigit() and part.at == whole.at + len(whole.text) + 1:
            message = (
                f"A comma separates arguments, so '{whole.text},{part.text}' is two numbers. "
                f"If it is a decimal comma, write {whole.text}.{part.text}."
            )
            raise Mistake("distribution", message, part.at - 1)


def _named(call: tree.Node) -> tuple[str, list[tree.Node]]:
    """The form that a call such as `beta(mean=0.3, sd=0.1)` selects, with its arguments in order."""
    if not isinstance(call, tree.Call):
        message = "A measurement needs an uncertainty, as in '100 +- 5'. For an exact value, write '+- 0'."
        if isinstance(call, tree.Sum):
            message += " Write '+-' in this order, with no space inside."
        raise Mistake("distribution", message, call.at)
    if call.name == "dirichlet":
        message = "A Dirichlet is a prior on shares, as in 'prior t ~ dirichlet(goods=3, scrap=1)'."
        raise Mistake("distribution", message, call.at)
    forms = {name: form for name, form in FORMS.items() if form.function == call.name}
    if not forms:
        is_normal = call.name.lower() in ("n", "norm", "gauss", "gaussian")
        hint = " Write 'normal(mean, sd)'." if is_normal else suggestion(call.name, DISTRIBUTIONS)
        hint = hint or f" The choices are {listing(DISTRIBUTIONS)}."
        raise Mistake("distribution", f"There is no distribution called '{call.name}'.{hint}", call.at)
    positional = [a for a in call.arguments if not isinstance(a, tree.Keyword)]
    keywords = {a.name: a.value for a in call.arguments if isinstance(a, tree.Keyword)}
    in_order = call.arguments[: len(positional)] == positional
    distinct = len(positional) + len(keywords) == len(call.arguments)
    if call.name == "samples":
        if keywords or len(positional) < 2:
            raise Mistake("distribution", "Write samples(v1, v2, ...) with two or more values.", call.at)
        return "samples", positional
    for name, form in forms.items():
        rest = form.parameters[len(positional) :]
        complete = set(rest) == set(keywords) and len(call.arguments) == len(form.parameters)
        if complete and in_order and distinct and not (positional and form.keywords_required):
            return name, positional + [keywords[parameter] for parameter in rest]
    if len(call.arguments) > max(len(form.parameters) for form in forms.values()):
        reject_decimal_comma(call)
    required = any(form.keywords_required for form in forms.values())
    usages = [
        f"{call.name}({', '.join(p + '=' * required for p in form.parameters)})" for form in forms.values()
    ]
    why = " Conventions differ, so the keywords are required." if required and positional else ""
    raise Mistake("distribution", f"Write {listing(usages, last='or')}.{why}", call.at)
