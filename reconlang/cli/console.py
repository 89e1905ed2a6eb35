"""Standard output for results; standard error for warnings and progress."""

import math
import sys
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import TYPE_CHECKING

from ..report.document import Document, printable
from ..report.output import pretty_json
from ..runtime.arrays import Progress
from ..runtime.problem.diagnostics import Diagnostic, ReconError
from ..syntax.source import Source

if TYPE_CHECKING:
    import rich.console
    import rich.progress

_COLOURS = {"error": "bold red", "warning": "yellow", "note": "dim"}
_PATIENCE = 0.7  # seconds before a progress bar appears
_PLAIN_INTERVAL = 5.0  # seconds between lines of progress where there is no terminal


def _console(stderr: bool = False) -> "rich.console.Console":
    from rich.console import Console

    is_terminal = (sys.stderr if stderr else sys.stdout).isatty()
    if is_terminal:
        return Console(stderr=stderr, highlight=False)
    return Console(stderr=stderr, highlight=False, width=120, legacy_windows=False)


def with_excerpts(diagnostics: Iterable[Diagnostic], source: Source) -> list[Diagnostic]:
    return [
        replace(d, excerpt=source.excerpt(d.file, d.line)) if d.line and d.excerpt is None else d
        for d in diagnostics
    ]


def print_diagnostics(diagnostics: Iterable[Diagnostic]) -> None:
    for diagnostic in diagnostics:
        text = str(replace(diagnostic, message=printable(diagnostic.message)))
        if not sys.stderr.isatty():
            print(text, file=sys.stderr)
            continue
        from rich.text import Text

        coloured = Text(text)
        coloured.highlight_regex(rf"\b{diagnostic.severity}:|\^$", _COLOURS[diagnostic.severity])
        _console(stderr=True).print(coloured, soft_wrap=True)


def report_failure(error: ReconError, wants_json: bool) -> None:
    print_diagnostics(error.diagnostics)
    if wants_json:
        sys.stdout.write(pretty_json(error.to_dict()))


def print_document(document: Document, every_row: bool, is_audit: bool = False) -> None:
    from ..report import terminal

    console = _console()

    def show() -> None:
        if is_audit:
            terminal.show(
                console, document, None if every_row else 25, "Use --explain NAME, --all, or -o FILE.html."
            )
        else:
            terminal.show(console, document, None if every_row else terminal.MOST_ROWS)

    # This console would show captured colours as escape codes.
    if console.legacy_windows:
        show()
        return
    with console.capture() as captured:  # written by us, so that a closed pipe is handled in one place
        show()
    sys.stdout.write("".join(line.rstrip(" ") + "\n" for line in captured.get().splitlines()))


@contextmanager
def progress_bar() -> Iterator[Progress]:
    """Nothing is shown for work that ends quickly."""
    started = last_line = time.monotonic()
    bar: rich.progress.Progress | None = None
    first_seen: dict[str, tuple[float, int]] = {}  # the time, and how much was done

    def update(task: str, done: int, total: int) -> None:
        nonlocal bar, last_line
        now = time.monotonic()
        if not sys.stderr.isatty():
            if task not in first_seen or done < first_seen[task][1] or not done:
                first_seen[task] = now, done
            if now - last_line > _PLAIN_INTERVAL and done < total:
                last_line = now
                then, before = first_seen[task]
                left = (now - then) * (total - done) / (done - before) if done > before else None
                forecast = "" if left is None else f", about {math.ceil(left):,} s left"
                print(f"{task}: {min(1, done / max(total, 1)):.0%}{forecast}", file=sys.stderr, flush=True)
        elif now - started > _PATIENCE:
            if bar is None:
                import rich.progress

                bar = rich.progress.Progress(
                    console=_console(stderr=True), transient=True, redirect_stdout=False
                )
                bar.add_task(task)
                bar.start()
            bar.update(bar.task_ids[0], description=task, completed=done, total=max(total, done + 1))

    try:
        yield update
    finally:
        if bar is not None:
            bar.stop()
