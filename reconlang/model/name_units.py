"""The unit of each variable and constant, as it is declared or as the equations imply it."""

from collections.abc import Iterator
from contextlib import contextmanager

from ..syntax.tree import Text
from . import expression as ex
from . import unit_names
from .expression import Expr
from .flat import FlatModel
from .unit_algebra import Unit
from .unit_inference import Inference, Name, is_bare, unit_of


class NameUnits:
    def __init__(self, model: FlatModel) -> None:
        self.model = model
        self.declared: dict[Name, str] = {
            ("var", i): v.unit.value for i, v in enumerate(model.variables) if v.unit
        }
        self.declared |= {("const", i): c.unit.value for i, c in enumerate(model.constants) if c.unit}
        self.measured = {("var", o.variable) for o in model.observations}
        self.inference = Inference(self.declared)
        self.inference.solve(self._comparisons(), bool(model.function_units))
        self._units: dict[Name, Unit] = {}
        self._find_temperature_differences()

    def _comparisons(self) -> list[list[Expr]]:
        model = self.model
        formulas = [[ex.constant(i), c.value] for i, c in enumerate(model.constants) if not is_bare(c.value)]
        return formulas + [[equation.left, equation.right] for equation in model.equations]

    def _find_temperature_differences(self) -> None:
        """In `rise = hot - cold`, a name with no unit is a difference, whose scale has no offset."""
        for equation in self.model.equations:
            terms = [*ex.terms(equation.left), *ex.terms(equation.right, -1)]
            names = [(c, (t.op, t.value)) for c, t in terms if t.op in ("var", "const")]
            levels = [(c, name) for c, name in names if self.unit(name).offset]
            implied = [name for _, name in levels if name not in self.declared]
            if len(implied) == 1 < len(levels) and sum(c for c, name in levels if name != implied[0]) == 0:
                degree = "K" if self.unit(implied[0]).factor == 1 else "delta_degF"
                self._units[implied[0]] = unit_names.parse(degree)

    def unit(self, name: Name) -> Unit:
        if name not in self._units:
            self._units[name] = unit_of(self.inference.of_name(name))
        return self._units[name]

    def shown_unit(self, name: Name, written: Text | None, at: int) -> Text | None:
        settled = all(isinstance(key, str) for key in self.inference.of_name(name))
        return written or (Text(at, self.unit(name).text) if settled and self.unit(name).text else None)

    @contextmanager
    def taken_as(self, units: dict[Name, Unit]) -> Iterator[None]:
        """Within this, some names have other units."""
        usual = {name: self.unit(name) for name in units}
        self._units |= units
        try:
            yield
        finally:
            self._units |= usual
