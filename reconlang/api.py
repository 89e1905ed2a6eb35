"""Loading a model, and what the full package adds to its solvers."""

import os
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, TypedDict, Unpack, cast

from . import limits
from .files import SavedElsewhere
from .kernels import CompiledKernels
from .runtime.cluster import connected
from .runtime.problem.data import Revision
from .runtime.problem.diagnostics import InputError, ReconError, ReconWarning, bad_input
from .runtime.results.base import VIEWS, Result
from .runtime.results.comparison import ByMethod, Comparison
from .runtime.results.posterior import Posterior
from .runtime.results.rows import RowsResult
from .runtime.solvers import Data, Names, Solvers
from .runtime.wls.driver import Options
from .syntax import includes
from .syntax.source import Source
from .tables.data_file import DataFile as DataFile

if TYPE_CHECKING:
    from .symbolic.audit import Audit
    from .symbolic.derivation import Derivation
    from .tables.sources import Sources

PathLike = str | os.PathLike[str]

_FEW_VARIABLES = 30  # for these, more cuts in a comparison cost little
_CUTS_TO_DRAW = 7


class WlsOptions(TypedDict):
    """What `wls` and `wls_rows` both take, besides `drop`."""

    alpha: float
    eliminate: bool
    loss: str
    tuning: float | None
    starts: int
    relative: str
    seed: int


class Model(Solvers):
    """A compiled model. Make one with `load` or `loads`. It has all methods of `Solvers`, and these too."""

    def __init__(self, kernels: CompiledKernels) -> None:
        super().__init__(kernels.system)
        self.kernels = kernels

    def __repr__(self) -> str:
        equations, _ = self.system.shape
        return (
            f"<Model {self.title or self.system.file}: "
            f"{self.system.visible} variables, {equations} equations>"
        )

    def _sources(self, data: Data) -> "Sources":
        from .tables.sources import Sources, gather

        return data if isinstance(data, Sources) else gather(self.system, data)

    def _revision(self, data: "Data | None") -> Revision:
        if isinstance(data, Revision):
            return data
        return Revision() if data is None else self._sources(data).single()

    def _table(self, data: Data) -> tuple[Revision, Mapping[str, object]]:
        from .tables.sources import Sources, as_rows

        *earlier, last = data if isinstance(data, list | tuple) and data else [data]
        if isinstance(last := as_rows(self.system, last), Mapping):
            return self._revision(earlier or None), last
        sources = last if isinstance(last, Sources) else self._sources([*earlier, last])
        if not sources.tables:
            raise bad_input(
                "bad-data", "A table of many rows is needed here, with a column for each variable."
            )
        columns = sources.columns()
        return sources.with_notes(), columns

    def _structural_revision(self, data: "Data | None") -> Revision:
        return Revision() if data is None else self._sources(data).single(first_row_will_do=True)

    def wls_blocks(
        self, sources: "Sources", drop: Names, jobs: int, scheduler: str | None, **options: Unpack[WlsOptions]
    ) -> Iterator[RowsResult]:
        """For the command line: `wls_rows` block by block, so that the files need not fit in memory."""
        from .runtime.wls.rows import RowJob
        from .runtime.wls.table import TableSolver

        chosen = Options(drop=self._indices(drop, "drop"), **options)
        total = sum(table.size for table in sources.tables)
        job = RowJob(self.system, sources.revision, chosen, expected_rows=total)
        with connected(scheduler) as client:
            yield from TableSolver(job, jobs, client, self.progress).solve_each(sources.blocks_ahead())

    def compare(
        self,
        data: "Data | None" = None,
        *,
        draws: int | None = None,
        seed: int | None = None,
        spread: float = 3.0,
        jobs: int = 1,
    ) -> Comparison:
        """Runs least squares, MCMC and fuzzy reconciliation on the same data.

        Args:
            data: Readings and constants that replace the model's. See `Solvers` for the forms.
            draws, seed, jobs: As for `mcmc`.
            spread: As for `fuzzy`.

        Returns:
            The result of each method. One that finds no solution does not stop the others.

        Example:
            >>> list(model.compare(seed=1).results)
            ['wls', 'mcmc', 'fuzzy']
        """
        revision = self._revision(data)
        levels = _CUTS_TO_DRAW if self.system.visible <= _FEW_VARIABLES else 2
        methods: dict[str, Callable[[], Result]] = {
            "wls": lambda: self.wls(revision),
            "mcmc": lambda: self.mcmc(revision, draws=draws, seed=seed, jobs=jobs),
            "fuzzy": lambda: self.fuzzy(revision, spread=spread, levels=levels),
        }
        results, failures = dict[str, Result](), dict[str, ReconError]()
        for name, method in methods.items():
            try:
                results[name] = method()
            except ReconError as error:
                if isinstance(error, InputError) and (
                    not results or error.diagnostics[0].code == "bad-option"
                ):
                    raise
                failures[name] = error
        return Comparison(system=self.system, results=cast(ByMethod, results), failures=failures)

    def audit(self, data: "Data | None" = None, *, free: Names | None = None, explain: Names = ()) -> "Audit":
        """Derives the dependent variables from the free ones, and verifies the derivation.

        Args:
            data: Readings and constants that replace the model's. See `Solvers` for the forms.
            free: The free variables. By default they are chosen for you.
            explain: If given, the printed audit shows only what concerns these variables.

        Returns:
            Each variable's role, the derivation and its checks.

        Example:
            >>> audit = model.audit(free="a,b")
            >>> audit.verified, audit.derivation.h
            (True, {c: a + b})
        """
        from .compiler import audit

        chosen = None if free is None else self._indices(free, "free")
        revision, focus = self._structural_revision(data), self._indices(explain, "explain")
        return audit(self.kernels.analysed[0], self.system, revision, chosen, focus, self.kernels.load)

    @cached_property
    def derivation(self) -> "Derivation":
        """The reduction to free variables, as sympy objects."""
        return self.audit().derivation

    def build(self, folder: PathLike, *, solvers: Names = ("wls", "mcmc", "fuzzy")) -> Path:
        """Writes a standalone solver package, which does not need reconlang.

        Args:
            folder: Where to write it. The package takes the folder's name.
            solvers: Which of "wls", "mcmc" and "fuzzy" it holds. The files of the others are left out.

        Returns:
            The folder's full path.

        Example:
            >>> model.build("mixer_solver").name
            'mixer_solver'
        """
        from .package import write_package

        return write_package(self.kernels, Path(folder), solvers)


def loads(text: str, backend: str = "auto", *, name: str = "<string>") -> Model:
    r"""Compiles a model from its text.

    Args:
        text: The model.
        backend: "numpy", "cython", or "auto" to compile to C when that pays.
        name: What stands for the file in messages. `include` is relative to its folder.

    Returns:
        The model. A mistake in the text raises `InputError`.

    Example:
        >>> reconlang.loads("a ~ 10 +- 1\nvar b\nb = 2 * a").variables
        ['a', 'b']
    """
    return _compiled(text, name, backend, None)


def _compiled(text: str, file: str, backend: str, encoding: str | None) -> Model:
    if len(text) > limits.MODEL_BYTES:
        raise bad_input("limit", includes.TOO_LONG, file)
    inclusion = includes.Inclusion(Source(text, file), encoding)
    model = Model(CompiledKernels(inclusion.source(), backend))
    model.kernels.notes += inclusion.notes
    model.system.inputs.update(list(inclusion.texts)[1:])
    return model


def load(path: PathLike, backend: str = "auto", *, encoding: str | None = None) -> Model:
    r"""Compiles a .recon file.

    Args:
        path: The file.
        backend: "numpy", "cython", or "auto" to compile to C when that pays.
        encoding: For text that is not UTF-8, such as "cp1250".

    Returns:
        The model. A mistake in the file raises `InputError`.

    Example:
        >>> _ = Path("pipe.recon").write_text("inlet ~ 10 +- 1\noutlet ~ 12 +- 1\ninlet = outlet")
        >>> round(reconlang.load("pipe.recon").wls()["inlet"].value, 2)
        11.0
    """
    file = os.fspath(path)
    text, notes = includes.read(file, encoding)
    model = _compiled(text, file, backend, encoding)
    model.kernels.notes += notes
    model.system.inputs.add(os.path.abspath(file))
    return model


def import_model(
    source: PathLike | DataFile | object, *, sd: str | float | None = None, unit: str | None = None
) -> str:
    r"""Writes a model from a solver trace of STAN, or from a table of source, target and value.

    Args:
        source: A file, a `DataFile` with options for reading it, a DataFrame, or a mapping of columns.
        sd: For flows whose uncertainty the table lacks: relative as in "5%", or absolute.
        unit: For flows whose unit the table lacks.

    Returns:
        The text of the model, for `loads` or a .recon file. Its first comments say what was assumed or left
        out. What may be a mistake also issues a `ReconWarning`.

    Example:
        >>> table = {"source": ["Mine", "Mill"], "target": ["Mill", "Port"], "value": [100, 98]}
        >>> reconlang.loads(reconlang.import_model(table, sd="5%")).variables
        ['Mine_to_Mill', 'Mill_to_Port']
    """
    from .importers import import_source

    file = source if isinstance(source, DataFile) else DataFile(source)
    text, diagnostics = import_source(file.source, sd, unit, file.options)
    for diagnostic in diagnostics:
        if diagnostic.severity == "warning":
            warnings.warn(diagnostic.message, ReconWarning, stacklevel=2)
    return text


def save(
    result: Result,
    path: PathLike,
    *,
    substance: str | None = None,
    member: str | int | Sequence[str | int] | None = None,
    scale: float | None = None,
) -> None:
    """Writes a result to a file.

    If the file cannot be replaced, as when it is open in Excel, the result is saved beside it under a name
    such as "result (2).xlsx", and a `ReconWarning` says so.

    Args:
        result: What a method of a model returned.
        path: Its ending gives the format: .csv, .xlsx, .parquet, .json, .html, or .svg for the Sankey diagram.
            An audit takes .md, .tex, .json or .html. With .npz, a posterior writes its draws.
        substance: Draws only this substance, as in "Cd", or only the flows in this unit, as in "t/a".
        member: The year or other member to draw, or a list with one for each set. "year=2023" names the set.
        scale: The flow that is drawn 100 pixels wide, in the diagram's unit. By default it suits the largest.

    Example:
        >>> reconlang.save(model.wls(), "result.csv")
        >>> Path("result.csv").read_text(encoding="utf-8-sig").split(",")[:4]
        ['name', 'class', 'value', 'sd']
    """
    from .report.output import check_drawing, write_draws, write_result
    from .report.sankey.choice import Choice

    choice = Choice(substance, member, scale)
    check_drawing(result.system, [Path(path)], choice)
    try:
        if isinstance(result, Posterior) and Path(path).suffix.lower() == ".npz":
            write_draws(result, Path(path))
        else:
            write_result(result, Path(path), choice)
    except SavedElsewhere as saved:  # an exception would end the script, and lose what it has yet to save
        warnings.warn(f"{path}: {saved.diagnostics[0].message}", ReconWarning, stacklevel=2)


def _as_text(result: Result) -> str:
    from .report.terminal import as_text

    return as_text(result)


def _for_notebook(result: Result) -> str:
    from .report.markup import for_notebook

    return for_notebook(result)


VIEWS.update(text=_as_text, html=_for_notebook)
