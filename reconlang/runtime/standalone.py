"""What a package from `recon build` is made of, besides its generated modules."""

import importlib
from collections.abc import Callable, Mapping
from functools import cached_property
from importlib.util import find_spec
from types import ModuleType
from typing import Any, NoReturn

import numpy as np

from .arrays import Array
from .problem.codes import OBSERVABLE
from .problem.data import Revision, readings_of, revise
from .problem.diagnostics import Diagnostic, bad_input
from .problem.measurements import snapshot
from .problem.system import ENGINES, SHARED_PARTS, Request, System
from .structure.analysis import analyse_model
from .structure.chart import Chart, generated_chart, support_limits
from .structure.splitting import Splitting


class PackagedKernels:
    """The compiled modules where they have been built, and else the numpy ones."""

    def __init__(self, package: str) -> None:
        self.package, self.notes = package, list[Diagnostic]()
        self._modules: dict[str, ModuleType | None] = {}

    def __reduce__(self) -> tuple[type, tuple[str]]:
        return PackagedKernels, (self.package,)

    def _module(self, part: str) -> ModuleType | None:
        folder = "_runtime" if part in SHARED_PARTS else "_generated"
        for backend in ("cython", "numpy") if part not in self._modules else ():
            name = f"{self.package}.{folder}.{part}_{backend}"
            self._modules[part] = importlib.import_module(name) if find_spec(name) else None
            if self._modules[part]:
                break
        return self._modules[part]

    def equations(self, seconds: float = 0.0) -> ModuleType:
        return self._module("equations")  # type: ignore[return-value]

    def rows(self, seconds: float) -> ModuleType | None:
        return self._module("rows")

    def engine(self, seconds: float, one_row: bool = False) -> ModuleType | None:
        return self._module(ENGINES[one_row])

    def sampler(self, seconds: float) -> ModuleType | None:
        return self._module("sampler")

    def reduction(self, request: Request, seconds: float) -> ModuleType | None:
        return self._module("reduction")

    def portable(self) -> "PackagedKernels":
        return self


def left_out(method: str, solver: str, kept: tuple[str, ...]) -> Callable[..., NoReturn]:
    """Stands in for a method of a solver that the package was built without."""
    message = (
        f"{method} is not in this package, which was built without the solver '{solver}'. "
        f"Build it again with: recon build --solvers {','.join([*kept, solver])}"
    )

    def refuse(*_arguments: object, **_options: object) -> NoReturn:
        raise bad_input("missing-extra", message)

    refuse.__name__, refuse.__doc__ = method, message
    return refuse


def _points(values: Any, width: int, what: str) -> Array:
    array = np.asarray(values, dtype=float)
    if array.ndim not in (1, 2) or array.shape[-1] != width:
        raise bad_input(
            "bad-data", f"{what} must have shape ({width},) or (points, {width}), not {array.shape}."
        )
    return np.atleast_2d(array)


class PlainFunctions:
    """The kernels in terms of the user's own variables and equations, with the hidden ones worked in."""

    def __init__(self, system: System) -> None:
        self.system, self.height = system, system.shape[0] - len(system.definitions)

    def _evaluate(self, x: Any, constants: Mapping[str, float] | None) -> tuple[Array, Array]:
        system, given = self.system, _points(x, self.system.visible, "x")
        replaced = revise(system, Revision(), readings_of(constants or {})).constants
        values, full = (
            np.array([system.constants(replaced)], dtype=float),
            np.zeros((len(given), system.shape[1])),
        )
        full[:, : system.visible] = given
        for row, variable in system.definitions:  # inner sums come first
            full[:, variable] -= system.evaluate(full, values).residual[:, row]
        residual, _, jacobian = system.evaluate(full, values)
        return residual, jacobian

    def residuals(self, x: Any, constants: Mapping[str, float] | None) -> Array:
        return self._evaluate(x, constants)[0][:, : self.height].reshape(*np.shape(x)[:-1], self.height)

    def jacobian(self, x: Any, constants: Mapping[str, float] | None, as_sparse: bool) -> Any:
        from scipy import sparse

        system, matrices = self.system, []
        for values in self._evaluate(x, constants)[1]:
            matrix = sparse.csr_array((values, (system.rows, system.columns)), system.shape)
            for row, variable in system.definitions:
                matrix = matrix - matrix[:, [variable]] @ matrix[[row]]
            matrix = matrix[: self.height, : system.visible]
            matrices.append(matrix if as_sparse else matrix.toarray())
        return matrices[0] if np.ndim(x) == 1 else matrices if as_sparse else np.array(matrices)

    @cached_property
    def _splitting(self) -> Splitting:
        return Splitting(analyse_model(self.system, Revision())[0])

    @cached_property
    def chart(self) -> Chart:
        limits = support_limits(snapshot(self.system, Revision(), generic=True))
        chart = generated_chart(self._splitting, None, limits) or Chart(
            self._splitting, self._splitting.by_variance, None
        )
        chart.check_volume(self._splitting.metric())
        return chart

    @property
    def observable(self) -> Array:
        return np.flatnonzero(self._splitting.classes[: self.system.visible] == OBSERVABLE)

    def through_chart(self, w: Any, variables: Array | None) -> Array:
        """Those variables, or log V for None."""
        metric = self._splitting.metric() if variables is None else None
        x, valid, _, log_volume = self.chart.complete(_points(w, len(self.chart.free), "w").T, metric)
        found = np.where(valid, log_volume if log_volume is not None else x[variables], np.nan).T
        return found[0] if np.ndim(w) == 1 else found
