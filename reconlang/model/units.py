"""Checks dimensions and writes conversion factors into the model. Every name keeps its own unit."""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

from ..syntax.source import Mistake
from ..syntax.tree import Text
from . import flat, percentages, unit_names
from .build import refuse
from .flat import FlatModel
from .measurement_units import MeasurementConverter
from .name_units import NameUnits
from .unit_algebra import DoubtfulUnit, UnitError
from .unit_expressions import ExpressionConverter
from .unit_inference import Name, is_bare
from .unit_warnings import UnitWarnings

Record = TypeVar("Record", flat.Variable, flat.Constant, flat.Observation, flat.Equation, flat.ValidRange)


def apply_units(model: FlatModel) -> FlatModel:
    records: list[flat.Variable | flat.Constant | flat.Observation] = [
        *model.variables,
        *model.constants,
        *model.observations,
    ]
    written = dict.fromkeys(record.unit for record in records if record.unit) | dict.fromkeys(
        model.function_units
    )
    if not written:
        return percentages.with_warnings(model)
    mistakes = []
    for text in written:
        try:
            unit_names.look_up(text)
        except Mistake as mistake:
            mistakes.append(mistake)
    if mistakes:
        raise refuse(model.source, mistakes)
    return percentages.with_warnings(_ModelConverter(model, list(written)).convert())


class _ModelConverter:
    """Converts each record in turn, and collects the mistakes."""

    def __init__(self, model: FlatModel, written: list[Text]) -> None:
        self.model, self.written = model, written
        self.names, self.warnings = NameUnits(model), UnitWarnings()
        self.expressions = ExpressionConverter(self.names, self.warnings)
        self.measurements = MeasurementConverter(self.expressions)
        self.mistakes: dict[int, Mistake] = {}

    def convert(self) -> FlatModel:
        model = self.model
        converted = replace(
            model,
            variables=self._each(model.variables, self._variable),
            constants=self._each(model.constants, self._constant),
            observations=self._each(model.observations, lambda _, own: self.measurements.convert(own)),
            equations=self._each(model.equations, self._equation),
            valid_ranges=self._each(model.valid_ranges, self._valid_range),
        )
        if self.mistakes:
            raise refuse(model.source, self.mistakes.values())
        return replace(converted, warnings=[*model.warnings, *self.warnings.found.values()])

    def _each(self, records: list[Record], convert: Callable[[int, Record], Record]) -> list[Record]:
        converted = []
        for index, record in enumerate(records):
            self.warnings.at = record.at
            try:
                converted.append(convert(index, record))
            except DoubtfulUnit as error:
                mistake = self._where_written(error)
                self.mistakes.setdefault(mistake.at, mistake)
            except UnitError as error:
                self.mistakes.setdefault(record.at, Mistake("unit", str(error), record.at))
        return converted

    def _where_written(self, error: DoubtfulUnit) -> Mistake:
        """The message points to the word that must change, and names the line that needs its size."""
        holders = (t for t in self.written if error.doubt in dict(unit_names.parse(t.value).doubts))
        text = next(holders)
        doubt = next(own for own, _ in unit_names.parse(text.value).doubts if own == error.doubt)
        return Mistake(
            "unit", str(DoubtfulUnit(doubt, f" on {self.model.source.line_name(self.warnings.at)}")), text.at
        )

    def _check_unknown_ratio(self, name: Name, shown: str) -> None:
        """In `gold = grade * ore`, a word that we do not know could make the grade a plain fraction."""
        unit = self.names.unit(name)
        if (
            name not in self.names.declared
            and unit.doubt_of_dimension
            and len(self.names.inference.of_name(name)) > 1
        ):
            self.warnings.add_once(
                name, f"'{shown}' has no unit, so it is read as {unit.text}. Give it one to be sure."
            )

    def _variable(self, index: int, variable: flat.Variable) -> flat.Variable:
        unit = self.names.unit(("var", index))
        lower, upper, start = (
            e and self.expressions.value_in(e, unit) for e in (variable.lower, variable.upper, variable.start)
        )
        shown = self.names.shown_unit(("var", index), variable.unit, variable.at)
        if ("var", index) in self.names.measured:
            self._check_unknown_ratio(("var", index), variable.name)
        return variable._replace(lower=lower, upper=upper, start=start, unit=shown)

    def _constant(self, index: int, constant: flat.Constant) -> flat.Constant:
        value = self.expressions.value_in(constant.value, unit := self.names.unit(("const", index)))
        if (
            not constant.unit
            and is_bare(constant.value)
            and len(self.names.inference.of_name(("const", index))) > 2
        ):
            message = f"'{constant.name}' has no unit, so it is read as {unit.text}. Give it one to be sure."
            self.warnings.add_once(("const", index), message)
        self._check_unknown_ratio(("const", index), constant.name)
        return constant._replace(
            value=value, unit=self.names.shown_unit(("const", index), constant.unit, constant.at)
        )

    def _equation(self, index: int, equation: flat.Equation) -> flat.Equation:
        self.expressions.survey([equation.left, equation.right])
        (left, right), _ = self.expressions.align([equation.left, equation.right])
        return equation._replace(left=left, right=right)

    def _valid_range(self, index: int, limit: flat.ValidRange) -> flat.ValidRange:
        warnings = dict(self.warnings.found)  # a limit changes no result, so it gives no warning
        self.expressions.survey([limit.low, limit.high])
        low, high = self.expressions.calls.either_way(
            lambda: self.expressions.align([limit.low, limit.high])[0], units_first=True
        )
        arguments = tuple(
            (name, self.expressions.convert(value)[0], unit) for name, value, unit in limit.arguments
        )
        self.warnings.found = warnings
        return limit._replace(low=low, high=high, arguments=arguments)
