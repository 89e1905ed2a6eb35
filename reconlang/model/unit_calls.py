"""Converts the arguments and results of functions that declare their units."""

from collections.abc import Callable
from fractions import Fraction
from typing import TypeVar

from . import expression as ex
from . import unit_names
from .expression import Expr
from .function_units import ARGUMENT, RESULT, unit_text
from .name_units import NameUnits
from .unit_algebra import PURE, Unit, UnitError, require_no_doubt
from .unit_inference import is_bare
from .unit_sums import bare_in, scaled, whole_terms
from .unit_warnings import UnitWarnings

Converted = TypeVar("Converted")


class CallConverter:
    def __init__(
        self,
        names: NameUnits,
        warnings: UnitWarnings,
        convert: Callable[[Expr], tuple[Expr, Unit]],
        align: Callable[[list[Expr]], tuple[list[Expr], Unit]],
    ) -> None:
        """`convert` and `align` are those of `ExpressionConverter`, for what stands inside a call."""
        self.names, self.warnings, self._convert, self._align = names, warnings, convert, align
        self.parameters_have_units = False  # inside a function they are plain numbers, where that can be
        self.calls: dict[tuple[int, bool], tuple[Expr, Expr, Unit]] = {}  # each mark, and what it became
        self.results: set[int] = set()  # the ids of the latter, for the results of functions

    def convert(self, mark: Expr) -> tuple[Expr, Unit]:
        """An argument or the result of a function that declares its unit."""
        unit = unit_names.parse(unit_text(mark))
        key = id(mark), self.parameters_have_units and mark.op == ARGUMENT
        if key not in self.calls:
            own = unit if mark.op == RESULT or self.parameters_have_units else PURE
            value = self._number_in(mark.args[0], unit, is_argument=mark.op == ARGUMENT)
            self.calls[key] = mark, value, own
            if own is unit:
                self.results.add(id(value))
        return self.calls[key][1:]

    def either_way(self, convert: Callable[[], Converted], units_first: bool) -> Converted:
        """A function's parameters are plain numbers, or quantities. Where one reading fails, the other holds."""
        outer, errors = self.parameters_have_units, []
        for self.parameters_have_units in (units_first, not units_first):
            warnings = dict(self.warnings.found)
            try:
                return convert()
            except UnitError as error:
                errors.append(error)
                self.warnings.found = warnings
            finally:
                self.parameters_have_units = outer
        raise errors[0]

    def _number_in(self, expr: Expr, unit: Unit, is_argument: bool) -> Expr:
        """The plain number that `expr` is in `unit`. What has no unit is in that unit already."""
        if is_bare(expr):
            return bare_in(expr, unit)

        def convert() -> Expr:
            (value,), own = self._align([expr])
            is_plain = not own.exponents and not own.doubts and own.factor == 1
            is_declared = expr.op in ex.NAMED and (expr.op, expr.value) in self.names.declared
            if is_plain and (not is_argument or (unit.exponents and not is_declared)):
                return value
            require_no_doubt(own, unit)
            if own.exponents != unit.exponents:
                what = "takes" if is_argument else "gives"
                raise UnitError(f"A function here {what} {unit.described}, but the value is {own.described}.")
            offset = self._offset_between(expr, own, unit)
            value = scaled(value, own.factor / unit.factor)
            return ex.add([value, ex.number(offset / unit.factor)]) if offset else value

        return self.either_way(convert, units_first=is_argument)

    def _offset_between(self, expr: Expr, own: Unit, unit: Unit) -> Fraction:
        """A difference of temperatures has no offset."""
        if own.offset == unit.offset:
            return Fraction(0)
        units = [(c, self._convert(term)[1]) for c, term in whole_terms(expr) if not is_bare(term)]
        weight = sum(c for c, u in units if u.offset) if own.offset else sum(c for c, _ in units)
        if own.offset and weight not in (0, 1):
            raise UnitError(f"A multiple of a temperature in {own.text} cannot be converted to {unit.text}.")
        return own.offset - unit.offset if weight else Fraction(0)
