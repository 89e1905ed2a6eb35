"""Brings sums that are compared with each other to one unit."""

from collections.abc import Container
from fractions import Fraction

from . import expression as ex
from .expression import Expr
from .name_units import NameUnits
from .unit_algebra import PURE, Unit, UnitError, require_no_doubt, require_same
from .unit_inference import is_bare
from .unit_warnings import UnitWarnings

Term = tuple[ex.Exact, Expr, Unit | None]  # a coefficient, what it multiplies, and its unit unless it is bare


def scaled(expr: Expr, factor: Fraction) -> Expr:
    return expr if factor == 1 else ex.mul([ex.number(factor), expr])


def bare_in(expr: Expr, unit: Unit) -> Expr:
    """A number takes its neighbour's unit. One written with % already has its own."""
    if not expr.percent or unit.exponents:
        return expr
    require_no_doubt(unit, PURE)
    return scaled(expr, 1 / unit.factor)


def whole_terms(side: Expr) -> list[tuple[ex.Exact, Expr]]:
    """Like `expression.terms`, but numbers stay whole, with their percent mark."""
    if side.op == "add":
        return [term for arg in side.args for term in whole_terms(arg)]
    if side.op == "mul" and side.args[0].op == "num" and not is_bare(side):
        lead, rest = side.args[0], ex.mul(side.args[1:])
        return [(1, ex.mul([lead, t])) if is_bare(t) else (c * lead.value, t) for c, t in whole_terms(rest)]
    return [(1, side)]


class SumAligner:
    def __init__(self, names: NameUnits, warnings: UnitWarnings) -> None:
        self.names, self.warnings = names, warnings

    def align(
        self, parts: list[list[Term]], target: Unit | None, is_operand: bool, results: Container[int]
    ) -> tuple[list[Expr], Unit]:
        """The sum of each side's terms, and the unit of them all.

        Args:
            parts: The terms of each side.
            target: The unit that is wanted, if any.
            is_operand: The one sum stands inside a product or a function.
            results: The ids of the terms that are results of functions with a unit.
        """
        named = [unit for side in parts for _, _, unit in side if unit]
        unit = target or (named[0] if named else PURE)
        for other in named:
            require_same(unit, other)
        shift, is_level = self._temperature_scales(parts, unit, target is not None, is_operand, results)
        self.warnings.check_double_conversion([(c, u) for side in parts for c, _, u in side if u])
        aligned = []
        for side in parts:
            own = [u for _, _, u in side if u] or [unit, *named]
            terms = [self._term(c, t, u, unit, own, shift) for c, t, u in side]
            aligned.append(ex.add(terms))
        if target and shift and target.offset:
            aligned = [ex.add([side, ex.number(-target.offset / target.factor)]) for side in aligned]
        return aligned, unit if is_level and not shift else unit._replace(offset=Fraction(0))

    def _temperature_scales(
        self, parts: list[list[Term]], unit: Unit, has_target: bool, is_operand: bool, results: Container[int]
    ) -> tuple[bool, bool]:
        """Whether the terms must be shifted to one zero, and whether their sum is a level, not a difference."""
        scales = {(u.factor, u.offset) for side in parts for _, _, u in side if u}
        scales.add((unit.factor, unit.offset))
        # The 0 in a factor (T - 0) is a temperature like any other; the 0 in `... = 0` is not.
        has_number = any(u is None and (is_operand or t != ex.ZERO) for side in parts for _, t, u in side)
        # How many absolute temperatures are left once differences have cancelled.
        weight = sum(c * (-1) ** i for i, side in enumerate(parts) for c, _, u in side if u and u.offset)
        if len(scales) > 1 and (weight or unit.offset and has_target) and has_number:
            raise UnitError(
                "Temperature scales and a bare number meet here. Give the number a unit, as a const."
            )
        if len(scales) > 1 and weight and any(len(side) > 1 and (1, ex.ZERO, None) in side for side in parts):
            message = (
                "The 0 here changes nothing: the temperature is converted as a level, not as a difference."
            )
            self.warnings.add(message + ' Give the 0 a unit, as in: const T0 = 0 unit "°C".')
        shift = len(scales) > 1 and not (is_operand and len({s for s in scales if s[1]}) == 1)
        kelvins = [
            (c * (-1) ** i, t) for i, side in enumerate(parts) for c, t, u in side if u and not u.offset
        ]
        only_levels = sum(c for c, _ in kelvins) != 0 and all(
            t.op in ("var", "const") or id(t) in results for _, t in kelvins
        )
        if weight and kelvins and (is_operand or not (only_levels or has_target)):
            raise UnitError(
                "It is unclear which temperatures here are levels and which are differences. "
                "Declare levels on one scale, and differences in K."
            )
        return shift, (weight != 0 and not has_number) if is_operand else True

    def _term(
        self, coefficient: ex.Exact, term: Expr, own: Unit | None, unit: Unit, beside: list[Unit], shift: bool
    ) -> Expr:
        if own is None:
            if term != ex.ZERO and not term.percent and len({u.factor for u in beside}) > 1:
                texts = " and ".join(dict.fromkeys(u.text or "a pure number" for u in beside))
                raise UnitError(f"A bare number stands beside {texts}. Give it a unit, as a const.")
            if term.op == "num" and abs(term.value) == 1 and not unit.exponents and beside[0].factor != 1:
                self.warnings.add(f"The 1 here is read as 1 {beside[0].text}. For the whole, write 100%.")
            return scaled(bare_in(term, beside[0]), beside[0].factor / unit.factor)
        name = (term.op, term.value)
        is_guess = name not in self.names.declared and (term.op == "const" or name in self.names.measured)
        if is_guess and any(u.factor != own.factor for u in [*beside, unit]):
            model = self.names.model
            record = (model.variables if term.op == "var" else model.constants)[term.value]
            self.warnings.add_once(
                name, f"'{record.name}' has no unit and meets several; it is read as {own.text}."
            )
        if shift and own.offset:
            term = ex.add([term, ex.number(own.offset / own.factor)])
        return scaled(term, coefficient * own.factor / unit.factor)
