"""A reduction in the model's own names, as sympy objects."""

from functools import cached_property

import sympy

from .algebra import Sym, gradient, to_sympy
from .bounded import cancelled, is_flat, size, tidy
from .reduction import Implicit, Reduction, Step
from .solving import Assumption

_LONGEST_FORM = 500  # nodes in a closed form that is not a plain sum
_LONGEST_SUM = 6000
_LARGEST_H = 400  # entries
_NODES, _NODES_PER_STEP = 100_000, 100  # in all closed forms together, so that a large model stays quick
_TIDIED_STEPS = 60  # with more steps, tidying every form takes too long
_FACTORIZED = 10**12  # sympy factorises a number to simplify its root, which is quick only up to here
_RELATIONS = {"=": sympy.Eq, "<=": sympy.Le, ">=": sympy.Ge}


class Derivation:
    """The reduction of a model to its free variables, as sympy objects.

    Attributes:
        variables, constants: The symbol for each name.
        free: The free variables, w.
        dependent: The measured variables that follow from them, u = h(w).
        observable: The unknowns that follow from them, y = k(w).
        steps: The steps that compute u and y from w.
    """

    def __init__(self, reduction: Reduction) -> None:
        self.reduction, model, splitting = reduction, reduction.model, reduction.splitting
        self.x = [sympy.Symbol(variable.name) for variable in model.variables]
        self.c = [sympy.Symbol(constant.name) for constant in model.constants]
        self.renaming = dict(zip(reduction.x + reduction.c, self.x + self.c))
        taken = {symbol.name.rstrip("0123456789") for symbol in self.x + self.c}
        prefix = next(p for n in range(1, 99) for p in ("a" * n, "r" * n, "q" * n) if p not in taken)
        helpers = [
            s.target for s in reduction.steps if isinstance(s, Step) and s.target not in reduction.index
        ]
        self.renaming |= {helper: sympy.Symbol(f"{prefix}{n}") for n, helper in enumerate(helpers, start=1)}
        self._renamed = dict(self.renaming)  # and every part met so far, since equations share many
        self.variables = {symbol.name: symbol for symbol in self.x[: model.visible]}
        self.constants = {symbol.name: symbol for symbol in self.c}
        self.free = [self.x[j] for j in reduction.free]
        self.dependent = [self.x[j] for j in reduction.dependent]
        self.likelihoods = [self.x[j] for j in splitting.likelihoods]  # measured, but no part of V
        unobservable = set(splitting.unobservable.tolist())
        self.observable = [self.x[j] for j in splitting.basic if j < model.visible and j not in unobservable]
        self.steps = [self._renamed_step(step) for step in reduction.steps]

    def renamed(self, expr: Sym) -> Sym:
        if expr not in self._renamed:
            args = tuple(map(self.renamed, expr.args))
            self._renamed[expr] = expr if args == expr.args else expr.func(*args)
        return self._renamed[expr]

    def _renamed_step(self, step: Step | Implicit) -> Step | Implicit:
        if isinstance(step, Implicit):
            return Implicit(
                tuple(map(self.renamed, step.targets)),
                tuple(map(self.renamed, step.residuals)),
                step.equations,
            )
        assumptions = tuple(
            Assumption(self.renamed(subject), relation) for subject, relation in step.assumptions
        )
        return Step(self.renamed(step.target), self.renamed(step.value), step.equations, assumptions)

    @cached_property
    def equations(self) -> dict[str, sympy.Rel]:
        """Each equation by name, with sets and functions expanded, and units converted."""
        return {
            e.name: _RELATIONS[e.relation](
                *(to_sympy(side, self.x, self.c) for side in (e.left, e.right)), evaluate=False
            )
            for e in self.reduction.model.equations
        }

    @cached_property
    def jacobian_entries(self) -> dict[tuple[int, int], Sym]:
        rows = enumerate(self.reduction.differentiated)
        return {
            (i, j): self.renamed(derivative) for i, row in rows for j, derivative in row.derivatives.items()
        }

    @cached_property
    def jacobian(self) -> sympy.SparseMatrix:
        """The derivatives of left minus right, with a row for each equation and a column for each variable."""
        visible = len(self.variables)
        entries = {place: entry for place, entry in self.jacobian_entries.items() if place[1] < visible}
        return sympy.SparseMatrix(len(self.reduction.differentiated), visible, entries)

    @cached_property
    def traced_redundancy(self) -> tuple[list[tuple[Sym, tuple[int, ...]]], bool]:
        """Each with the equations it comes from; and whether they are exact, not linearised."""
        reduction, splitting = self.reduction, self.reduction.splitting
        rows, _ = reduction.substitute_away(reduction.rows, reduction.unknowns)
        unknowns = {reduction.x[j] for j in splitting.basic}
        exact = [
            (self.renamed(row.residual), row.equations)
            for row in rows.values()
            if not row.residual.free_symbols & unknowns
        ]
        balances = splitting.balances()
        if len(exact) == len(balances):
            return exact, True

        def linearized(coefficients: dict[int, float]) -> Sym:
            terms = (sympy.Float(value, 6) * self.x[j] for j, value in coefficients.items())
            return sympy.Add(
                *terms, sympy.Float(-sum(value * splitting.x[j] for j, value in coefficients.items()), 6)
            )

        return [(linearized(balance.coefficients), tuple(balance.equations)) for balance in balances], False

    @property
    def redundancy(self) -> list[Sym]:
        """What must be zero among the measured variables alone: Tamhane and Mah's C."""
        return [residual for residual, _ in self.traced_redundancy[0]]

    @cached_property
    def closed_forms(self) -> dict[Sym, Sym | None]:
        splitting = self.reduction.splitting
        # A nonbasic unobservable variable can have any value without changing an observable one.
        forms: dict[Sym, Sym | None] = {
            self.x[j]: sympy.Rational(repr(float(splitting.x[j]))) for j in splitting.nonbasic
        }
        implicit, budget = set[Sym](), _NODES + _NODES_PER_STEP * len(self.steps)
        for step in self.steps:
            if isinstance(step, Implicit) or step.value.free_symbols & implicit:
                implicit.update(step.targets if isinstance(step, Implicit) else [step.target])
                continue
            known = {symbol: forms[symbol] for symbol in step.value.free_symbols if symbol in forms}
            forms[step.target] = None
            if budget > 0 and not any(form is None for form in known.values()):
                value = step.value.xreplace(known)
                length = size(value, _LONGEST_SUM)
                budget -= length
                if length <= _LONGEST_FORM or (length <= _LONGEST_SUM and is_flat(value)):
                    forms[step.target] = tidy(value) if len(self.steps) <= _TIDIED_STEPS else value
        return forms

    @property
    def h(self) -> dict[Sym, Sym | None]:
        """Each dependent variable as a formula of w and the constants. A formula that is too long to be of
        use is None. A variable that needs Newton's method has no entry."""
        return {symbol: self.closed_forms[symbol] for symbol in self.dependent if symbol in self.closed_forms}

    @property
    def k(self) -> dict[Sym, Sym | None]:
        """The same as `h`, for each observable unknown."""
        return {
            symbol: self.closed_forms[symbol] for symbol in self.observable if symbol in self.closed_forms
        }

    @cached_property
    def H(self) -> sympy.Matrix | None:
        """The matrix dh/dw (Cencic 2018, Eq. 2.29), or None if it is known only as numbers."""
        forms = [self.closed_forms.get(symbol) for symbol in self.dependent]
        if any(form is None for form in forms) or len(forms) * len(self.free) > _LARGEST_H:
            return None
        rows = [gradient(form, self.free) for form in forms]
        return sympy.Matrix(len(rows), len(self.free), lambda i, j: rows[i].get(self.free[j], 0))

    @cached_property
    def V(self) -> Sym | None:
        """The volume factor sqrt(det(I + H'H)) (Cencic 2018, Eq. 2.28), or None if it is known only as
        numbers. Measured expressions have no rows in H and I."""
        if self.H is None:
            return None
        rows = [i for i, u in enumerate(self.dependent) if u not in self.likelihoods]
        slopes = self.H.extract(rows, list(range(self.H.cols)))
        identity = [int(w not in self.likelihoods) for w in self.free]
        if slopes.cols > slopes.rows and all(identity):
            gram = slopes * slopes.T + sympy.eye(slopes.rows)
        else:
            gram = slopes.T * slopes + sympy.diag(*identity)
        if all(entry.is_Rational for entry in gram):
            square = gram.det() if gram.rows else sympy.S.One
            return sympy.sqrt(square, evaluate=square.p * square.q < _FACTORIZED)
        if gram.rows > 3 or sum(size(entry, 200) for entry in gram) > 400:
            return None
        determinant = _determinant(gram.tolist())
        simpler = cancelled(determinant)
        determinant = simpler if simpler is not None and size(simpler) < size(determinant) else determinant
        return sympy.sqrt(determinant, evaluate=False) if size(determinant) <= _LONGEST_FORM else None


def _determinant(rows: list[list[Sym]]) -> Sym:
    """By cofactors, left unexpanded."""
    if len(rows) == 1:
        return rows[0][0]
    return sympy.Add(
        *(
            (-1) ** j * entry * _determinant([row[:j] + row[j + 1 :] for row in rows[1:]])
            for j, entry in enumerate(rows[0])
        )
    )
