"""Writes conversion factors into an expression, and finds the unit of its value."""

from fractions import Fraction

from ..runtime.problem.functions import Units, units_of
from . import expression as ex
from .expression import Expr
from .function_units import MARKS, has_marks
from .name_units import NameUnits
from .unit_algebra import PURE, Unit, UnitError, combine, require_no_doubt, require_same
from .unit_calls import CallConverter
from .unit_inference import is_bare
from .unit_sums import SumAligner, Term, bare_in, scaled, whole_terms
from .unit_warnings import UnitWarnings


class ExpressionConverter:
    def __init__(self, names: NameUnits, warnings: UnitWarnings) -> None:
        self.names, self.warnings = names, warnings
        self.sums = SumAligner(names, warnings)
        self.calls = CallConverter(names, warnings, self.convert, self.align)
        self.has_kelvin = False

    def survey(self, sides: list[Expr], also: Unit = PURE) -> None:
        """Notes whether the statement mixes scales of temperature. It comes before any conversion."""
        names = [(leaf.op, leaf.value) for side in sides for leaf in ex.leaves(side)]
        units = [also, *(self.names.unit(name) for name in names if name in self.names.declared)]
        scales = {
            (u.factor, u.offset) if u.offset else None for u in units if "temperature" in dict(u.exponents)
        }
        self.has_kelvin = None in scales or len(scales) > 1

    def value_in(self, expr: Expr, unit: Unit, is_width: bool = False) -> Expr:
        """A constant expression, for a place that has `unit`."""
        if expr.op == "num":
            return bare_in(expr, unit)
        if not any(
            (leaf.op, leaf.value) in self.names.inference.known for leaf in ex.leaves(expr)
        ) and not has_marks(expr):
            return expr
        self.survey([expr], unit)
        if is_width:
            converted, own = self.convert(expr)
            require_same(unit, own)
            return scaled(converted, own.factor / unit.factor)
        return self.align([expr], unit)[0][0]

    def align(
        self, sides: list[Expr], target: Unit | None = None, is_operand: bool = False
    ) -> tuple[list[Expr], Unit]:
        """Brings sums that are compared with each other to one unit."""
        parts: list[list[Term]] = [
            [(1, t, None) if is_bare(t) else (c, *self.convert(t)) for c, t in whole_terms(side)]
            for side in sides
        ]
        return self.sums.align(parts, target, is_operand, self.calls.results)

    def convert(self, expr: Expr) -> tuple[Expr, Unit]:
        """The expression with factors written in, and the unit of its value."""
        if expr.op in ex.NAMED:
            return expr, self.names.unit((expr.op, expr.value))
        if expr.op in MARKS:
            return self.calls.convert(expr)
        if is_bare(expr):
            return expr, PURE
        if expr.op == "add":
            (total,), unit = self.align([expr], is_operand=True)
            return total, unit
        rule = units_of(expr.op)
        if rule is Units.COMPARED:
            args, unit = self.align(list(expr.args))
            return ex.node(expr.op, args), unit
        operands = [self._factor(arg) for arg in expr.args]
        args, units = [arg for arg, _ in operands], [unit for _, unit in operands]
        if rule is Units.SCALED:
            unit = next(unit for arg, unit in operands if not is_bare(arg))
            units = [unit if is_bare(arg) else own for arg, own in operands]
            for other in units:
                require_same(unit, other)
            return ex.node(expr.op, [scaled(a, u.factor / unit.factor) for a, u in zip(args, units)]), unit
        if expr.op == "mul":
            return ex.mul(args), combine([(unit, Fraction(1)) for unit in units])
        if (power := self.names.inference.exponent(expr)) is not None:
            return ex.rebuild(expr, args), combine([(units[0], power)])
        for unit in units:
            require_no_doubt(unit, PURE)
            if unit.exponents:
                what = "A power that is not a plain number" if expr.op == "pow" else expr.op
                raise UnitError(
                    f"{what} needs a pure number, not {unit.described}. Divide by a reference value."
                )
        return ex.rebuild(expr, [scaled(arg, unit.factor) for arg, unit in operands]), PURE

    def _factor(self, expr: Expr) -> tuple[Expr, Unit]:
        """An operand of a product or a function, where a scale with an arbitrary zero is dangerous."""
        converted, unit = self.convert(expr)
        if unit.offset and self.has_kelvin:
            raise UnitError(
                f"A temperature in {unit.text} is multiplied or divided here, and the result depends "
                "on where its scale has its zero. "
                "Use a difference of temperatures, or declare the variable in K."
            )
        if unit.offset:
            self.warnings.add(
                f"A temperature in {unit.text} is multiplied or divided as it stands, not in kelvin."
            )
        if expr.op in ("var", "const") and len(unit.doubts) == 1 and unit.doubts[0][0].has_own_zero:
            self.warnings.check_own_zero(unit)
        return converted, unit._replace(offset=Fraction(0))
