"""What every command does around its solver: load, check the outputs, run, and present."""

import shutil
import sys
import tempfile
import warnings
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any

from .. import api
from ..files import SavedElsewhere, is_in_use, whole_file
from ..report import output
from ..report.document import IN_VERDICT
from ..report.rows_view import RowsDigest
from ..report.sankey.choice import Choice
from ..report.views import view_of
from ..runtime.problem.diagnostics import Diagnostic, InputError, ReconError, ReconWarning, bad_input
from ..runtime.results.base import Result
from ..runtime.results.posterior import Posterior
from ..runtime.results.rows import RowsResult
from . import console
from .options import READING

if TYPE_CHECKING:
    from ..tables.sources import Sources


_TABLE_FORMATS = (".csv", ".tsv", ".xlsx", ".xls", ".ods", ".parquet")
_IN_USE = (
    "This file seems to be open in another program. "
    "Close it before the run ends, or the result is saved beside it under another name."
)


def _load(path: Path, backend: str, encoding: str | None) -> api.Model:
    try:
        return api.load(path, backend, encoding=encoding)
    except InputError:
        if path.suffix.lower() not in _TABLE_FORMATS or not path.is_file():
            raise
        message = f"This is a table, but the model comes first. Write: MODEL.recon --data {path.name}"
        raise bad_input("usage", message, str(path)) from None


class Job:
    """Made from a command's parameters, of which each command has some."""

    def __init__(self, parameters: dict[str, Any], formats: Sequence[str] = output.RESULT_FORMATS) -> None:
        self.given = parameters
        self.outputs: list[Path] = parameters.get("outputs") or []
        paths = parameters.get("data") or []
        self.inputs: list[Path] = [parameters["path"], *paths, *filter(None, [parameters.get("tags")])]
        for target in self.outputs:
            output.check_target(target, formats, self.inputs)
        self.draws_file: Path | None = parameters.get("save_draws")
        if self.draws_file:
            output.check_target(self.draws_file, output.SAMPLE_FORMATS, self.inputs)
        self._told: list[Diagnostic] = []
        self.unwritten: dict[Path, list[Diagnostic]] = {}
        reading = {name: parameters[name] for name in READING if parameters.get(name) is not None}
        if not paths and (idle := [name for name in ("every", "tags") if name in reading]):
            raise bad_input("usage", f"--{idle[0]} applies to a data file. Name it with --data FILE.")
        self.data = [api.DataFile(path, **reading) for path in paths] or None
        self.model = _load(parameters["path"], parameters["backend"], parameters.get("encoding"))
        self.choice = Choice(*(parameters.get(name) for name in Choice._fields))
        output.check_drawing(self.model.system, self.outputs, self.choice)
        console.print_diagnostics(
            Diagnostic("warning", "unwritable", _IN_USE, str(target))
            for target in (*self.outputs, self.draws_file)
            if target and is_in_use(target)
        )

    @contextmanager
    def running(self) -> Iterator[api.Model]:
        try:
            with console.progress_bar() as self.model.progress, warnings.catch_warnings():
                warnings.simplefilter("ignore", ReconWarning)  # they are among the diagnostics too
                yield self.model
        except ReconError as error:
            everything = [*error.diagnostics, *self.model.system.warnings()]
            raise type(error)(console.with_excerpts(everything, self.model.kernels.source)) from None

    def read_data(self) -> "Sources | None":
        if not self.data:
            return None
        from ..tables.sources import gather

        sources = gather(self.model.system, self.data)
        # Solving such rows takes long and tells little, so the user should know before it starts.
        self.warn([note for note in sources.notes if note.code == "sparse-rows"])
        return sources

    def warn(self, diagnostics: list[Diagnostic]) -> None:
        said = () if self.given["json"] else IN_VERDICT
        pressing = [
            d for d in diagnostics if d.severity != "note" and d.code not in said and d not in self._told
        ]
        self._told += pressing
        console.print_diagnostics(console.with_excerpts(pressing, self.model.kernels.source))

    @contextmanager
    def _going_on_after(self, fault: type[InputError], target: Path) -> Iterator[None]:
        """One file that cannot be written must not cost the others, nor what is printed."""
        try:
            yield
        except fault as error:
            self.unwritten[target] = error.diagnostics

    def _with_unwritten(self, document: dict[str, Any]) -> dict[str, Any]:
        faults = [fault.to_dict() for faults in self.unwritten.values() for fault in faults]
        return (
            document | {"status": "error", "diagnostics": faults + document["diagnostics"]}
            if faults
            else document
        )

    def present(self, result: Result) -> int:
        if self.draws_file and isinstance(result, Posterior):
            with self._going_on_after(InputError, self.draws_file):
                output.write_draws(result, self.draws_file)
        for target in self.outputs:
            with self._going_on_after(InputError, target):
                output.write_result(result, target, self.choice)
        if self.given["json"]:
            sys.stdout.write(output.pretty_json(self._with_unwritten(result.to_dict())))
        else:
            console.print_document(view_of(result), self.given["every_row"], result.method == "audit")
        return self._finish(result.diagnostics, result.overall_status)

    def _finish(self, diagnostics: list[Diagnostic], status: str) -> int:
        """The exit status. After a file is left as it was, a script must not take it for this run's."""
        sys.stdout.flush()
        self.warn(diagnostics)
        for target in self.outputs if not self.given["json"] else ():
            if target not in self.unwritten:
                print(f"Wrote {target}", file=sys.stderr)
        for faults in self.unwritten.values():
            console.print_diagnostics(faults)
        return _EXIT["error" if self.unwritten else status]

    @contextmanager
    def _streamed_file(self) -> Iterator[Path]:
        """Any other fault comes before the last row is solved, and leaves nothing to print."""
        with self._going_on_after(SavedElsewhere, self.outputs[0]), whole_file(self.outputs[0]) as scratch:
            yield scratch

    def stream_rows(self, sources: "Sources", blocks: Iterator[RowsResult]) -> int:
        """Block by block from the data file to the output, so that neither has to fit in memory."""
        from ..report import sheets
        from ..tables.csv_text import Table
        from ..tables.writer import write_csv, write_parquet, write_xlsx

        digest, kinds = RowsDigest(self.model.system), [target.suffix.lower() for target in self.outputs]
        with tempfile.TemporaryFile("w+", encoding="utf-8") as spool:
            with self.running():
                results = self._each_block(
                    sources, blocks, digest, spool if self.given["json"] or ".json" in kinds else None
                )
                tables = (result.table() for result in results)

                def workbook() -> Iterator[tuple[str, Iterable[Table]]]:
                    yield "Results", tables
                    yield "Meters", [sheets.from_records(digest.meters, "meter")]
                    yield "Summary", [sheets.summary_table(digest.view(), digest.diagnostics)]

                if kinds in ([".csv"], [".parquet"], [".xlsx"]):
                    with self._streamed_file() as scratch:
                        if kinds == [".xlsx"]:
                            write_xlsx(scratch, workbook())
                        else:
                            (write_csv if kinds == [".csv"] else write_parquet)(scratch, tables)
                for _ in results:
                    pass
            if kinds == [".json"]:
                with (
                    self._streamed_file() as scratch,
                    scratch.open("w", encoding="utf-8", newline="\n") as stream,
                ):
                    _write_spooled(digest.heading(), spool, stream)
            if self.given["json"]:
                _write_spooled(self._with_unwritten(digest.heading()), spool, sys.stdout)
            else:
                console.print_document(digest.view(), self.given["every_row"])
        status = self._finish(digest.diagnostics, digest.status)
        if not self.outputs and not self.given["json"] and not digest.values:
            print("Write the result of every row with -o FILE.csv, .xlsx or .json.", file=sys.stderr)
        return status

    def _each_block(
        self, sources: "Sources", blocks: Iterator[RowsResult], digest: RowsDigest, spool: IO[str] | None
    ) -> Iterator[RowsResult]:
        total, done = sum(table.size for table in sources.tables), 0
        with ThreadPoolExecutor(1) as thread:  # a block is summed up while the next is solved
            adding: Future[RowsDigest] | None = None
            for result in blocks:
                if adding:
                    adding.result()
                adding = thread.submit(digest.add, result)
                if spool:
                    adding.result()
                    for row, document in enumerate(result.documents(), start=done):
                        spool.write(("," if row else "") + "\n" + output.as_json(document))
                        self.model.progress("Describing rows", row, total)
                done += len(result)
                yield result
            if adding:
                adding.result()
        digest.notes += sources.notes


_EXIT = {"ok": 0, "infeasible": 1, "not_converged": 1, "error": 2}


def _write_spooled(heading: dict[str, object], spool: IO[str], stream: IO[str]) -> None:
    spool.seek(0)
    stream.write(output.as_json(heading)[:-1] + ', "rows": [')
    shutil.copyfileobj(spool, stream)
    stream.write("\n]}\n")
