"""Writes a result in the format that a file's name asks for."""

import json
from collections.abc import Mapping, Sequence, Sized
from pathlib import Path

from ..files import refuse_inputs, require_writable, whole_file
from ..runtime.problem.diagnostics import bad_input, listing
from ..runtime.problem.system import System
from ..runtime.results.base import Result
from ..runtime.results.posterior import Posterior
from ..runtime.results.rows import RowsResult
from .sankey.choice import Choice

RESULT_FORMATS = (".csv", ".xlsx", ".parquet", ".json", ".html")
FLOW_FORMATS = (*RESULT_FORMATS, ".svg")
DRAWN_FORMATS = (".html", ".svg")
SAMPLE_FORMATS = (".npz", ".csv")
AUDIT_FORMATS = (".md", ".tex", ".html", ".json")
_MOST_INDENTED = {"variables": 500, "rows": 20}


def as_json(document: object, indent: int | None = None) -> str:
    return json.dumps(document, ensure_ascii=False, allow_nan=False, indent=indent)


def pretty_json(document: Mapping[str, object]) -> str:
    """Indented while it is short enough for a person to read."""
    parts = ((document.get(key), most) for key, most in _MOST_INDENTED.items())
    is_long = any(isinstance(part, Sized) and len(part) > most for part, most in parts)
    return as_json(document, None if is_long else 2) + "\n"


def check_target(path: Path, formats: Sequence[str], inputs: Sequence[Path]) -> None:
    """Before the work starts, so that none of it is lost to a slip in a name."""
    refuse_inputs(path, inputs)
    if path.suffix.lower() not in formats:
        raise bad_input(
            "bad-option", f"The output file must end in {listing(formats, last='or')}.", str(path)
        )
    require_writable(path)


def check_drawing(system: System, targets: Sequence[Path], choice: Choice) -> None:
    """That there is a diagram to fit the choice, and a file to hold it."""
    kinds = {target.suffix.lower() for target in targets}
    if choice != Choice() and kinds.isdisjoint(DRAWN_FORMATS):
        option = next(name for name, value in zip(Choice._fields, choice) if value is not None)
        raise bad_input("bad-option", f"{option} applies to a Sankey diagram. Write an .svg or .html file.")
    if choice != Choice() or ".svg" in kinds:
        from .sankey.figures import choose

        choose(system, choice)


def write_result(result: Result, path: Path, choice: Choice) -> None:
    from ..tables.writer import write_csv, write_parquet, write_xlsx
    from . import sheets
    from .views import view_of

    check_target(
        path,
        AUDIT_FORMATS if result.method == "audit" else FLOW_FORMATS,
        list(map(Path, result.system.inputs)),
    )
    kind = path.suffix.lower()
    with whole_file(path) as scratch:
        if kind == ".csv":
            write_csv(scratch, [sheets.results_table(result)])
        elif kind == ".parquet":
            write_parquet(scratch, [sheets.results_table(result)])
        elif kind == ".xlsx":
            more = (
                [("Meters", [sheets.from_records(result.meters, "meter")])]
                if isinstance(result, RowsResult)
                else []
            )
            summary = sheets.summary_table(view_of(result), result.diagnostics)
            write_xlsx(scratch, [("Results", [sheets.results_table(result)]), *more, ("Summary", [summary])])
        else:
            scratch.write_text(
                _as_text(result, kind, choice), encoding="utf-8", errors="replace", newline="\n"
            )


def write_draws(posterior: Posterior, path: Path) -> None:
    """As .npz, an array of shape (chains, draws) for each variable; as CSV, a row for each draw."""
    import zipfile

    import numpy as np

    from ..tables.writer import write_csv

    check_target(path, SAMPLE_FORMATS, list(map(Path, posterior.system.inputs)))
    with whole_file(path) as scratch:
        if path.suffix.lower() == ".npz":
            with zipfile.ZipFile(scratch, "w") as archive:  # np.savez reserves some names, such as "file"
                for name, draws in posterior.draws.items():
                    with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                        np.save(member, draws)
            return
        numbers = np.arange(posterior.total_draws // posterior.chains)
        chains = (
            [("chain", numbers * 0 + c), ("draw", numbers), *((n, d[c]) for n, d in posterior.draws.items())]
            for c in range(posterior.chains)
        )
        write_csv(scratch, chains)


def _as_text(result: Result, kind: str, choice: Choice) -> str:
    from .views import view_of

    if kind == ".json":
        return pretty_json(result.to_dict())
    if kind == ".html":
        from .page import as_page

        return as_page(result, choice)
    if kind == ".svg":
        from .sankey.figures import as_svg

        return as_svg(result, choice)
    from .typeset import as_latex, as_markdown

    return (as_latex if kind == ".tex" else as_markdown)(view_of(result))
