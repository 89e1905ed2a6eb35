"""Options that several commands share."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

_READING, _RUNNING, _DRAWING = "Reading files", "Running", "The Sankey diagram (-o FILE.svg or .html)"

ModelPath = Annotated[Path, Argument(metavar="MODEL", help="The .recon file.", show_default=False)]
Data = Annotated[
    list[Path] | None,
    Option(
        "--data",
        metavar="FILE",
        help="Readings: CSV, TSV, Parquet or a workbook. Later files revise earlier ones.",
    ),
]


def _output(formats: str) -> Any:
    return Option("--output", "-o", metavar="FILE", help=f"Write {formats}.")


Outputs = Annotated[list[Path] | None, _output(".csv, .xlsx, .parquet, .json or an .html report")]
FlowOutputs = Annotated[
    list[Path] | None, _output(".csv, .xlsx, .parquet, .json, an .html report or an .svg diagram")
]
AuditOutputs = Annotated[list[Path] | None, _output(".md, .tex, .html or .json")]
Json = Annotated[bool, Option("--json", help="Print one JSON document instead of a table.")]
EveryRow = Annotated[bool, Option("--all", help="Print long tables in full.")]
Free = Annotated[
    str | None,
    Option(
        metavar="A,B", help="The variables from which the others are computed; chosen for you by default."
    ),
]
Draws = Annotated[
    int | None,
    Option(metavar="N", help="Draws to keep, over all chains. By default, until the diagnostics are good."),
]
Seed = Annotated[int | None, Option(metavar="N", help="Makes the draws repeatable.")]
Spread = Annotated[
    float, Option(metavar="K", help="For fuzzy results, 'v +- sd' is a triangle of half-width K * sd.")
]

Substance = Annotated[
    str | None,
    Option(
        metavar="NAME", help="Draw only this substance, or the flows in this unit.", rich_help_panel=_DRAWING
    ),
]
Member = Annotated[
    list[str] | None,
    Option(
        metavar="NAME", help="The year or other member to draw; one for each set.", rich_help_panel=_DRAWING
    ),
]
Scale = Annotated[
    float | None,
    Option(metavar="FLOW", help="The flow that is drawn 100 pixels wide.", rich_help_panel=_DRAWING),
]

Backend = Annotated[
    str,
    Option(
        metavar="auto|numpy|cython",
        help="cython needs a C compiler; auto uses it for long jobs.",
        rich_help_panel=_RUNNING,
    ),
]
Jobs = Annotated[int, Option(metavar="N", help="Cores to use; 0 for all.", rich_help_panel=_RUNNING)]
Scheduler = Annotated[
    str | None,
    Option(metavar="ADDRESS", help="Run on the Dask cluster at tcp://HOST:PORT.", rich_help_panel=_RUNNING),
]


def _for_reading(metavar: str, text: str) -> Any:
    return Option(metavar=metavar, help=text, rich_help_panel=_READING)


Sheet = Annotated[str | None, _for_reading("NAME", "The sheet of a workbook, by name or number.")]
Decimal = Annotated[str | None, _for_reading("point|comma", "The decimal mark, where a file leaves it open.")]
Encoding = Annotated[str | None, _for_reading("NAME", "For text that is not UTF-8, such as cp1250.")]
Missing = Annotated[list[str] | None, _for_reading("TEXT", "One more marker of a missing value.")]
Tags = Annotated[Path | None, _for_reading("FILE", "A table of 'name' and 'tag', for a historian's tags.")]
Every = Annotated[str | None, _for_reading("PERIOD", "Average the readings over each 15min, 1h, 1d, ...")]
Dates = Annotated[str | None, _for_reading("ORDER", "day-first or month-first, where dates leave it open.")]
Good = Annotated[list[str] | None, _for_reading("CODE", "What marks a good reading in a quality column.")]
SkipUnknown = Annotated[
    bool, Option("--skip-unknown", help="Skip members that the model's sets lack.", rich_help_panel=_READING)
]
READING = ("sheet", "decimal", "encoding", "missing", "tags", "every", "dates", "good", "skip_unknown")
