"""Converts the arguments of a measurement, which may be written in another unit than its variable."""

from fractions import Fraction

from ..runtime.problem.forms import FORMS
from . import expression as ex
from . import flat, percentages, unit_names
from .expression import Expr
from .function_units import has_marks
from .unit_algebra import PURE, Unit
from .unit_expressions import ExpressionConverter
from .unit_inference import Name
from .unit_sums import bare_in, scaled

_READING = ex.READING.op, ex.READING.value


def _with_factors(expr: Expr, factors: dict[Name, Fraction]) -> Expr:
    if not expr.args:
        return scaled(expr, factors.get((expr.op, expr.value), Fraction(1)))
    return ex.rebuild(expr, [_with_factors(arg, factors) for arg in expr.args])


class MeasurementConverter:
    def __init__(self, expressions: ExpressionConverter) -> None:
        self.expressions, self.names, self.warnings = expressions, expressions.names, expressions.warnings

    def convert(self, observation: flat.Observation) -> flat.Observation:
        target = self.names.unit(("var", observation.variable))
        written = unit_names.parse(observation.unit.value) if observation.unit else target
        is_share = self._is_share(observation, written)
        written = PURE if is_share else written
        roles = FORMS[observation.form].roles.ljust(len(observation.arguments), "v")
        units = {"v": written, "w": written._replace(offset=Fraction(0)), "n": PURE}
        arguments = [
            self._accuracy(a, written, observation)
            if a and ex.uses_reading(a)
            else a and self.expressions.value_in(a, units[role], role == "w")
            for a, role in zip(observation.arguments, roles)
        ]
        is_converted = observation.unit or is_share
        factor, offset = unit_names.conversion(written.text, target.text) if is_converted else (1.0, 0.0)
        if observation.form == "relative" and written.offset:
            self.warnings.add(f"This percentage is taken of the reading in {written.text}, not in kelvin.")
        return observation._replace(arguments=arguments, factor=factor, offset=offset)

    def _accuracy(self, sd: Expr, written: Unit, observation: flat.Observation) -> Expr:
        """A formula of `reading`, which is in the unit that the measurement is written in."""
        unit = written._replace(offset=Fraction(0))
        names = [(leaf.op, leaf.value) for leaf in ex.leaves(sd)]
        # As on a data sheet, there may be no units to check.
        if not any(name in self.names.inference.known for name in names) and not has_marks(sd):
            in_unit = percentages.in_unit(sd, lambda number: bare_in(number, unit))
            if (
                observation.loose_percent is not None
                and in_unit == sd
                and not unit.exponents
                and unit.factor != 1
            ):
                message = (
                    f"A percentage here is read as a plain number in {unit.text}: 0.5% as 0.005 {unit.text}."
                )
                self.warnings.add(f"{message} Leave out the % sign, except before '* reading'.")
            return in_unit
        # A floor of 0.3 °C beside a reading in °C is a difference, and so is a share of that reading.
        usual = {name: self.names.unit(name) for name in names if name != _READING}
        on_its_scale = [name for name, own in usual.items() if own.offset == written.offset]
        units = {name: usual[name]._replace(offset=Fraction(0)) for name in on_its_scale}
        # In 0.5 + p * reading, with p in %, the 0.5 is not in percent of the unit.
        pure = [
            name for name, own in usual.items() if unit.exponents and not own.exponents and not own.doubts
        ]
        shares = {name: usual[name].factor for name in pure}
        with self.names.taken_as(units | dict.fromkeys(shares, PURE) | {_READING: unit}):
            return self.expressions.value_in(_with_factors(sd, shares), unit, is_width=True)

    def _is_share(self, observation: flat.Observation, unit: Unit) -> bool:
        """Whether a beta distribution of a variable in % or the like runs from 0 to 100%."""
        if (
            FORMS[observation.form].function not in ("beta", "dirichlet")
            or unit.exponents
            or unit.factor == 1
        ):
            return False
        if observation.form in ("beta", "dirichlet") or any(a and a.percent for a in observation.arguments):
            return True
        message = (
            f"This beta distribution is read in {unit.text}, so it ends at 1 {unit.text}. "
            "For a share of the whole, write percentages, as in beta(mean=30%, sd=5%)."
        )
        self.warnings.add(message)
        return False
