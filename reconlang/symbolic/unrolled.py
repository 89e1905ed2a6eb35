"""One whole Gauss-Newton step of a small model as straight-line code, linear algebra included.

It follows Cencic (2018, section 2.2.2): eliminate the unknowns to get C, solve (C Q C') lambda = r (Eq. 2.22),
substitute back (Eq. 2.23), and propagate the variances (Eqs. 2.15, 2.16). Pivots are fixed in advance, at a
generic point. Every assumption behind them becomes a guard, and a row that fails one goes to another solver.

Unknowns are eliminated here in symbols, so the numerical elimination of `linalg/` cannot serve.
"""

from functools import cache
from typing import NamedTuple

import sympy
from sympy import S

from ..model.flat import FlatModel
from ..model.origin import origin
from ..runtime.structure.probe import Probe
from .algebra import Sym, absolute, maximum, step
from .program import Assignment, Meaning, Program, TooLarge, differentiate, symbols

MOST_VARIABLES = 20  # past this the sparse engine is as fast, and needs no build
MOST_CORRELATED_VARIABLES = 160  # the engine takes no correlations, so the other choice is the general solver
MOST_OPERATIONS = 16_000
CANCELLED = 1e-9  # a difference this much smaller than its terms is zero
SETTLED = sympy.Rational(1, 10**12)  # the squared length of a step, in standard deviations
HEALTHY = sympy.Rational(1, 10**6)  # the least share of a quantity that may survive a subtraction

Row = dict[int, Sym]


class RowKernel(NamedTuple):
    measured: list[int]
    pairs: list[tuple[int, int]]
    advance: list[Assignment]  # computes `moved` and `distance`
    finish: list[Assignment]  # computes everything
    moved: dict[int, Sym]
    distance: Sym
    sd: dict[int, Sym]
    test: dict[int, Sym]
    statistic: Sym
    doubts: Sym  # how many guards failed


def pays(model: FlatModel) -> bool:
    most = MOST_CORRELATED_VARIABLES if model.correlations else MOST_VARIABLES
    return len(model.variables) <= most and model.size <= MOST_OPERATIONS


def unroll_step(model: FlatModel, probe: Probe) -> RowKernel | None:
    """None where the code would be too long."""
    try:
        return _Unroller(model, probe).run()
    except TooLarge:
        return None


def _dot(first: Row, second: Row) -> Sym:
    return sympy.Add(*(value * second[key] for key, value in first.items() if key in second))


class _Unroller:
    def __init__(self, model: FlatModel, probe: Probe) -> None:
        self.model = model
        count = len(model.variables)
        self.x, self.c = symbols("x", count), symbols("c", len(model.constants))
        self.y, q = symbols("y", count), symbols("q", count)
        self.precision = symbols("v", count)  # 1/q, given so that no step need divide by q
        self.measured = [j for j in range(count) if 0 < probe.variance[j] < float("inf")]
        self.unknown = {j for j in range(count) if probe.variance[j] == float("inf")}
        self.pairs = [
            (c.first, c.second) for c in model.correlations if {c.first, c.second} <= set(self.measured)
        ]
        covariances = symbols("r", len(self.pairs))
        self.covariance: dict[int, Row] = {j: {j: q[j]} for j in self.measured}
        for (first, second), symbol in zip(self.pairs, covariances):
            self.covariance[first][second] = self.covariance[second][first] = symbol
        known = [
            *zip(self.x, probe.x),
            *zip(self.y, probe.x),
            *zip(q, probe.variance),
            *zip(self.c, probe.constants),
        ]
        values = {symbol: float(value) for symbol, value in known} | dict.fromkeys(covariances, 0.0)
        values |= {self.precision[j]: 1 / values[q[j]] for j in self.measured}
        self.program = Program(values, MOST_OPERATIONS)
        self.guards: dict[Sym, Meaning] = {}  # each must be at least 0
        self.constant_column = count  # where a row keeps its residual
        self.column_names: list[Sym | str] = [*self.x, "residual"]
        self.row_names = [equation.name for equation in model.equations]

    def run(self) -> RowKernel:
        program = self.program
        rows = self._linearize()
        pivots = self._eliminate_unknowns(rows)
        independent = self._independent(rows)
        balances, names = list(independent.values()), [self.row_names[i] for i in independent]
        program.comment = "C Q, with C the balances that remain and Q the covariance of the readings"
        spread = [self._times_covariance(row, "CQ", name) for row, name in zip(balances, names)]
        factor = _Cholesky(program, balances, spread, self.guards, names)
        program.comment = "Imbalances at the readings, and their Lagrange multipliers"
        offsets = {j: program.let(self.y[j] - self.x[j], "o", self.x[j], "offset") for j in self.measured}
        imbalances = [
            program.let(_dot(row, offsets | {self.constant_column: S.One}), "b", name, "imbalance")
            for row, name in zip(balances, names)
        ]
        multipliers = dict(enumerate(factor.solve(imbalances)))
        steps = self._steps(offsets, _transpose(spread), multipliers, pivots)
        moved = {
            j: program.let(self.x[j] + change, "u", self.x[j], "new") for j, change in sorted(steps.items())
        }
        program.comment = "The length of the step, in standard deviations, or in hundredths of an unknown"
        distance = program.let(self._distance(steps, moved), "t", "squared length")
        advance = program.needed_for([*moved.values(), distance])
        self.guards[SETTLED - distance] = ("has converged",)
        program.comment = "The global test"
        statistic = program.let(_dot(dict(enumerate(imbalances)), multipliers), "t", "chi square")
        test = self._tests(_transpose(balances), multipliers, factor)
        sd = self._deviations(pivots, _transpose(spread), factor)
        program.comment = "The assumptions behind the fixed pivots: each is 1 if it holds, and else 0"
        held = [program.let(step(guard), "g", *meaning) for guard, meaning in self.guards.items()]
        doubts = program.let(len(held) - sympy.Add(*held), "t", "failed assumptions")
        finish = program.needed_for([*moved.values(), *sd.values(), *test.values(), statistic, doubts])
        return RowKernel(
            self.measured, self.pairs, advance, finish, moved, distance, sd, test, statistic, doubts
        )

    def _linearize(self) -> dict[int, Row]:
        program = self.program
        self.differentiated = differentiate(self.model, self.x, self.c)
        shared = program.share([[*row.terms, *row.derivatives.values()] for row in self.differentiated])
        rows: dict[int, Row] = {}
        self.residuals = {}
        for i, parts in enumerate(shared):
            count = len(self.differentiated[i].terms)
            residual, derivatives = sympy.Add(*parts[:count]), parts[count:]
            program.comment = origin(self.model, i)
            self.residuals[i] = program.let(residual, "f", self.row_names[i], "residual")
            rows[i] = {self.constant_column: self.residuals[i]}
            for j, derivative in zip(self.differentiated[i].derivatives, derivatives):
                if j in self.unknown or j in self.covariance:
                    terms = list(sympy.Add.make_args(derivative))
                    self._store(rows[i], j, terms, "d", self.row_names[i], "d", self.x[j])
        return rows

    def _store(self, row: Row, column: int, terms: list[Sym], *meaning: Sym | str) -> None:
        """Sets an entry to a sum, and guards that it stays zero, or stays nonzero, as it is at the probe."""
        program = self.program
        entry = row[column] = program.let(sympy.Add(*terms), "a", *meaning)
        if column == self.constant_column:
            return
        size = sympy.Add(*map(absolute, terms))
        if abs(program.at_probe(entry)) <= CANCELLED * program.at_probe(size):
            del row[column]
            if entry != 0:
                self.guards[size / 10**7 - absolute(entry)] = (*meaning, "is zero")
        elif len(terms) > 1 and not entry.is_number:
            self.guards[absolute(entry) - size / 10**8] = (*meaning, "is not zero")

    def _eliminate_unknowns(self, rows: dict[int, Row]) -> list[tuple[int, Row]]:
        """Takes the pivot rows out of `rows`. Each gives its unknown as minus the rest of the row."""
        program, pivots = self.program, []
        while choices := [
            (not entry.is_number, len(row), i, j)
            for i, row in rows.items()
            for j, entry in row.items()
            if j in self.unknown
        ]:
            *_, i, j = min(choices)
            program.comment = f"Eliminate {self.model.variables[j].name} with {self.model.equations[i].name}"
            row = rows.pop(i)
            inverse = program.let(1 / row.pop(j), "t", self.x[j], "inverse pivot")
            row = {
                k: program.let(entry * inverse, "a", self.row_names[i], "scaled", self.column_names[k])
                for k, entry in row.items()
            }
            for position, other in rows.items():
                if (weight := other.pop(j, None)) is not None:
                    for k, entry in row.items():
                        terms = [term for term in (other.get(k, 0), -weight * entry) if term != 0]
                        self._store(
                            other, k, terms, self.row_names[position], "reduced", self.column_names[k]
                        )
            pivots.append((j, row))
        return pivots

    def _independent(self, rows: dict[int, Row]) -> dict[int, Row]:
        """Drops the rows that follow from earlier ones at the probe. Their equations must still hold."""
        echelon: list[tuple[int, dict[int, float]]] = []
        kept = {}
        for i, row in rows.items():
            values = {
                j: self.program.at_probe(entry) for j, entry in row.items() if j != self.constant_column
            }
            for column, pivot_row in echelon:
                if weight := values.get(column):
                    for j, entry in pivot_row.items():
                        old = values.get(j, 0.0)
                        new = old - weight * entry
                        values[j] = new if abs(new) > 1e-8 * abs(old) else 0.0
            column = max(
                values,
                key=lambda j: abs(values[j]) * self.program.at_probe(self.covariance[j][j]) ** 0.5,
                default=-1,
            )
            if values.get(column):
                echelon.append((column, {j: value / values[column] for j, value in values.items() if value}))
                kept[i] = row
            else:
                size = sympy.Add(*map(absolute, self.differentiated[i].terms))
                self.guards[size / 10**9 - absolute(self.residuals[i])] = (self.row_names[i], "holds")
        return kept

    def _times_covariance(self, row: Row, *meaning: Sym | str) -> Row:
        reached = sorted({k for j in row if j in self.covariance for k in self.covariance[j]})
        return {k: self.program.let(_dot(self.covariance[k], row), "w", *meaning, self.x[k]) for k in reached}

    def _steps(
        self, offsets: Row, spread: dict[int, Row], multipliers: Row, pivots: list[tuple[int, Row]]
    ) -> Row:
        self.program.comment = "The step"
        steps = {
            j: self.program.let(offsets[j] - _dot(spread.get(j, {}), multipliers), "d", self.x[j], "step")
            for j in self.measured
        }
        for j, row in reversed(pivots):
            steps[j] = self.program.let(
                -_dot(row, steps | {self.constant_column: S.One}), "d", self.x[j], "step"
            )
        return steps

    def _distance(self, steps: Row, moved: Row) -> Sym:
        """Squared: in standard deviations where measured, else in hundredths of the value."""
        floor = sympy.Rational(1, 10**200)
        weights = {j: self.precision[j] for j in self.measured} | {
            j: self.program.let(1 / (moved[j] ** 2 / 10**4 + floor), "t", self.x[j], "weight")
            for j in steps
            if j in self.unknown
        }
        return sympy.Add(*(change**2 * weights[j] for j, change in steps.items()))

    def _tests(self, columns: dict[int, Row], multipliers: Row, factor: "_Cholesky") -> Row:
        self.program.comment = "Measurement tests"
        tests = {}
        for j in self.measured:
            if j in columns:
                information = factor.quadratic(columns[j], self.x[j], "information")
                self.guards[information * self.covariance[j][j] - SETTLED] = (self.x[j], "is redundant")
                tests[j] = self.program.let(
                    absolute(_dot(columns[j], multipliers)) / sympy.sqrt(information), "z", self.x[j], "test"
                )
        return tests

    def _deviations(self, pivots: list[tuple[int, Row]], spread: dict[int, Row], factor: "_Cholesky") -> Row:
        program = self.program
        program.comment = (
            "Standard deviations: the variance before reconciliation, less what the balances remove"
        )
        idle = self.unknown - {j for j, _ in pivots}
        influence: dict[int, Row] = {j: {j: S.One} for j in [*self.measured, *sorted(idle)]}
        for j, row in reversed(pivots):
            influence[j] = {}
            for k, terms in _transpose([influence.get(i, {}) for i in row]).items():
                entries = list(row.values())
                products = [-entries[i] * value for i, value in terms.items()]
                self._store(influence[j], k, products, "d", self.x[j], "d", self.x[k])
        deviations = {j: S.Zero for j in range(len(self.x)) if j not in influence}
        for j, weights in influence.items():
            if idle & weights.keys():
                continue  # unobservable
            own = self.x[j]
            covariances = self._times_covariance(weights, own, "covariance with")
            before = program.let(_dot(weights, covariances), "t", own, "variance before")
            reach = {
                i: _dot(part, weights)
                for i, part in _transpose_rows({k: spread.get(k, {}) for k in weights}).items()
            }
            reach = {
                i: program.let(v, "t", own, "covariance with", factor.names[i]) for i, v in reach.items()
            }
            removed = factor.quadratic(reach, own, "variance removed")
            variance = program.let(before - removed, "t", own, "variance after")
            if program.at_probe(variance) <= 1e-12 * program.at_probe(before):
                self.guards[before / 10**13 - variance] = (own, "is exact")
                deviations[j] = S.Zero
            else:
                self.guards[variance - HEALTHY * before] = (own, "variance keeps digits")
                deviations[j] = program.let(sympy.sqrt(maximum(variance, S.Zero)), "e", own, "sd")
        return dict(sorted(deviations.items()))


def _transpose_rows(rows: dict[int, Row]) -> dict[int, Row]:
    columns: dict[int, Row] = {}
    for i, row in rows.items():
        for j, entry in row.items():
            columns.setdefault(j, {})[i] = entry
    return columns


def _transpose(rows: list[Row]) -> dict[int, Row]:
    return _transpose_rows(dict(enumerate(rows)))


class _Cholesky:
    """L D L' of C Q C' in minimum-degree order, and entries of its inverse by Takahashi's recurrence."""

    def __init__(
        self,
        program: Program,
        balances: list[Row],
        spread: list[Row],
        guards: dict[Sym, Meaning],
        names: list[str],
    ) -> None:
        self.program, self.names = program, names
        program.comment = "M = C Q C', factorised as L D L'"
        matrix: dict[int, Row] = {i: {} for i in range(len(balances))}
        for i, row in enumerate(balances):
            for k in range(i + 1):
                if (entry := _dot(row, spread[k])) != 0:
                    matrix[i][k] = matrix[k][i] = program.let(entry, "m", "M", names[i], names[k])
        diagonal = {i: row.get(i, S.Zero) for i, row in matrix.items()}
        self.below: dict[int, Row] = {}  # in order of elimination
        self.inverse_pivot: Row = {}
        while matrix:
            i = min(matrix, key=lambda i: len(matrix[i]))
            column = matrix.pop(i)
            pivot = column.pop(i)
            if pivot != diagonal[i]:
                guards[pivot - HEALTHY * diagonal[i]] = (names[i], "pivot keeps digits")
            self.inverse_pivot[i] = program.let(1 / pivot, "p", "inverse D", names[i])
            self.below[i] = {
                k: program.let(entry * self.inverse_pivot[i], "l", "L", names[k], names[i])
                for k, entry in column.items()
            }
            for k in column:
                del matrix[k][i]
                for j in (j for j in column if j <= k):
                    matrix[k][j] = matrix[j][k] = program.let(
                        matrix[k].get(j, S.Zero) - self.below[i][k] * column[j], "m", "M", names[k], names[j]
                    )
        self.rank = {i: rank for rank, i in enumerate(self.below)}
        self.inverse = cache(self._inverse)

    def solve(self, right: list[Sym]) -> list[Sym]:
        right = list(right)
        for i, column in self.below.items():
            right[i] = self.program.let(right[i], "t", self.names[i], "forward")
            for k, entry in column.items():
                right[k] -= entry * right[i]
        for i, column in reversed(self.below.items()):
            right[i] = self.program.let(
                right[i] * self.inverse_pivot[i] - _dot(column, dict(enumerate(right))),
                "k",
                self.names[i],
                "multiplier",
            )
        return right

    def _inverse(self, i: int, j: int) -> Sym:
        if self.rank[i] > self.rank[j]:
            return self.inverse(j, i)
        own = self.inverse_pivot[i] if i == j else S.Zero
        return self.program.let(
            own - sympy.Add(*(entry * self.inverse(k, j) for k, entry in self.below[i].items())),
            "n",
            "inverse M",
            self.names[i],
            self.names[j],
        )

    def quadratic(self, vector: Row, *meaning: Sym | str) -> Sym:
        terms = [
            (1 if i == j else 2) * vector[i] * vector[j] * self.inverse(i, j)
            for i in vector
            for j in vector
            if j <= i
        ]
        return self.program.let(sympy.Add(*terms), "t", *meaning)
