"""The `recon` program."""

import contextlib
import os
import sys
from typing import NoReturn

from ..runtime.problem.diagnostics import Diagnostic, InputError, ReconError
from . import streams


def _cure(cause: str, arguments: list[str]) -> str:
    """What to type instead, for the first mistakes on a command line."""
    if "extra argument" in cause and "." in cause:
        return " Write --data before each data file."
    if "No such command" in cause and arguments[0].lower().endswith(".recon"):
        return f" A command comes first, as in 'recon wls {arguments[0]}'."
    if "Invalid value" in cause and any(word.endswith("%") for word in arguments) and "--alpha" in cause:
        return " Write a share, such as 0.05 for 5%."
    return ""


def run(arguments: list[str]) -> int:
    """The exit status: 0 solved, 1 no solution, 2 bad input or usage."""
    from .commands import app
    from .console import report_failure

    wants_json = "--json" in arguments
    try:
        return app(args=arguments or ["--help"], prog_name="recon", standalone_mode=False) or 0
    except ReconError as error:
        report_failure(error, wants_json)
        return 2 if error.status == "error" else 1
    except SystemExit as leaving:  # typer would give a closed pipe status 1, which means no solution
        raise leaving.__context__ or leaving from None
    except MemoryError:
        report_failure(
            InputError(Diagnostic("error", "limit", "There is not enough memory for this job.")), wants_json
        )
        return 2
    except Exception as error:
        if type(error).__name__ == "Abort":
            raise KeyboardInterrupt from None
        if not hasattr(error, "format_message"):  # typer's versions disagree on where its class lives
            raise
        command = context.command_path if (context := getattr(error, "ctx", None)) else "recon"
        cause = error.format_message().rstrip(".")
        message = f"{cause}.{_cure(cause, arguments)} See '{command} --help'."
        report_failure(InputError(Diagnostic("error", "usage", message.replace("?.", "?"))), wants_json)
        return 2


def main() -> NoReturn:
    streams.prepare()
    try:
        status = run(sys.argv[1:])
        sys.stdout.flush()
        sys.stderr.flush()
    except KeyboardInterrupt:
        status = 130
    except OSError as error:
        status = 141 if isinstance(error, BrokenPipeError) else 2
        if status == 2:
            with contextlib.suppress(OSError):
                print(f"error: The output could not be written: {error.strerror}.", file=sys.stderr)
        # Python flushes once more as it exits; give that somewhere to go.
        for stream in (sys.stdout, sys.stderr):
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
    if status == 130:
        print("Interrupted.", file=sys.stderr)
    sys.exit(status)
