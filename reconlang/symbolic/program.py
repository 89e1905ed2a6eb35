"""Straight-line programs: a sequence of assignments, so that expressions never swell."""

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import NamedTuple, cast

import sympy

from ..model.flat import FlatModel
from .algebra import Sym, gradient, numeric, rational, to_sympy
from .shapes import merged_terms

# What a value is, for its name in generated code: words, and symbols that stand for their own names.
Meaning = tuple[Sym | str, ...]


class Assignment(NamedTuple):
    target: Sym
    value: Sym
    comment: str
    meaning: Meaning = ()


class TooLarge(Exception):
    """A program outgrew its budget."""


class Program:
    """With `values`, every assignment is also worked out at one point, which guides the choice of pivots."""

    def __init__(self, values: dict[Sym, float] | None = None, budget: float = float("inf")) -> None:
        self.assignments: list[Assignment] = []
        self.values = values
        self.comment = ""  # for the assignments that follow
        self.budget = budget
        self._counts: Counter[str] = Counter()
        self._known: dict[Sym, Sym] = {}

    def assign(self, target: Sym, value: Sym, meaning: Meaning = ()) -> Sym:
        self.budget -= max(1, len(value.args))
        if self.budget < 0:
            raise TooLarge
        self.assignments.append(Assignment(target, value, self.comment, meaning))
        if self.values is not None:
            self.values[target] = numeric(value, self.values)
        return target

    def fresh(self, prefix: str) -> Sym:
        self._counts[prefix] += 1
        return sympy.Symbol(f"{prefix}{self._counts[prefix] - 1}")

    def let(self, value: Sym, prefix: str = "t", *meaning: Sym | str) -> Sym:
        """A name for `value`, unless it is as simple as a name already."""
        if not value.args or (
            value.is_Mul and len(value.args) == 2 and value.args[0] == -1 and value.args[1].is_Symbol
        ):
            return value
        if value not in self._known:
            self._known[value] = self.assign(self.fresh(prefix), value, meaning)
        return self._known[value]

    def forget(self) -> None:
        """Discards the assignments, so that nothing later refers to them."""
        self.assignments, self._known = [], {}

    def at_probe(self, value: Sym) -> float:
        return cast(float, numeric(value, self.values or {}))

    def share(self, groups: Sequence[Sequence[Sym]]) -> list[list[Sym]]:
        """The same expressions, after one pass that names their common parts."""
        names = (self.fresh("s") for _ in iter(int, 1))
        shared, reduced = sympy.cse(
            [value for group in groups for value in group], symbols=names, order="none"
        )
        self.comment = "Parts that occur more than once"
        negations: dict[Sym, Sym] = {}  # a name for -x saves no work, and hides the signs of an equation
        for target, value in shared:
            if (-value).is_Symbol:
                negations[target] = value.xreplace(negations)
            else:
                self.assign(target, value.xreplace(negations))
        remaining = (value.xreplace(negations) for value in reduced)
        return [[next(remaining) for _ in group] for group in groups]

    def needed_for(self, outputs: Iterable[Sym]) -> list[Assignment]:
        live = set().union(*(output.free_symbols for output in outputs))
        kept = []
        for assignment in reversed(self.assignments):
            if assignment.target in live:
                kept.append(assignment)
                live |= assignment.value.free_symbols
        return kept[::-1]


def symbols(prefix: str, count: int) -> list[Sym]:
    return [sympy.Symbol(f"{prefix}{index}") for index in range(count)]


class Differentiated(NamedTuple):
    terms: list[Sym]
    residual: Sym
    derivatives: dict[int, Sym]  # by the index of the variable


def differentiate(model: FlatModel, x: Sequence[Sym], c: Sequence[Sym]) -> list[Differentiated]:
    index = {symbol: position for position, symbol in enumerate(x)}
    rows = []
    for equation in model.equations:
        terms = [rational(factor) * to_sympy(term, x, c) for term, factor in merged_terms(equation).items()]
        residual = sympy.Add(*terms)
        derivatives = {index[symbol]: value for symbol, value in gradient(residual, index).items()}
        rows.append(Differentiated(terms, residual, dict(sorted(derivatives.items()))))
    return rows
