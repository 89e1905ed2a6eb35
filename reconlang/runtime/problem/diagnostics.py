"""Errors, warnings and notes as data, and the exceptions that carry them."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

FORMAT = 1
MOST_ERRORS = 50  # that are reported at once
_SEVERITIES = ("error", "warning", "note")
_EXCERPT_WIDTH = 100
_NUMBERS = re.compile(r"\d+").findall
_LOOK_ALIKE = str.maketrans("10", "lo", " _-")
_MOST_COMPARED = 5_000  # names; every name of a large plant would take too long
_SHORT_NAME = 6  # letters; below this, another first letter makes another word, as in seed and feed
_LONG_NAME = 8  # from this length on, two slips are still close


@dataclass(frozen=True)
class Diagnostic:
    """An error, a warning or a note. `str` gives it as the terminal shows it.

    Attributes:
        severity: "error", "warning" or "note".
        code: The kind of message, such as "undefined-name".
        message: What happened, in words.
        file, line, column: The place, as far as it is known. Lines and columns count from 1.
        excerpt: The text of that line.
    """

    severity: str
    code: str
    message: str
    file: str | None = None
    line: int | None = None
    column: int | None = None
    excerpt: str | None = None

    def to_dict(self) -> dict[str, str | int | None]:
        return {key: getattr(self, key) for key in ("severity", "code", "message", "file", "line", "column")}

    def __str__(self) -> str:
        place = ":".join(str(part) for part in (self.file, self.line, self.column) if part is not None)
        heading = f"{place + ': ' if place else ''}{self.severity}: {self.message}"
        if self.excerpt is None or self.column is None:
            return heading
        return f"{heading}\n{_point_at(self.excerpt, self.column - 1)}"


def _point_at(line: str, offset: int) -> str:
    start = max(0, offset - _EXCERPT_WIDTH + 30)
    shown = "".join(c if c.isprintable() else " " for c in line[start : start + _EXCERPT_WIDTH])
    widths = (
        0 if unicodedata.combining(c) else 1 + (unicodedata.east_asian_width(c) in "WF")
        for c in shown[: offset - start]
    )
    return f"    {shown.rstrip()}\n    {' ' * sum(widths)}^"


def in_order(diagnostics: Iterable[Diagnostic]) -> list[Diagnostic]:
    """Errors first, without repeats."""
    return sorted(dict.fromkeys(diagnostics), key=lambda d: _SEVERITIES.index(d.severity))


def envelope(status: str, diagnostics: Iterable[Diagnostic]) -> dict[str, Any]:
    """The fields that every JSON document has."""
    return {"format": FORMAT, "status": status, "diagnostics": [d.to_dict() for d in in_order(diagnostics)]}


class ReconError(Exception):
    """The base class of all failures.

    Attributes:
        diagnostics: A list of `Diagnostic`, which says what went wrong and where.
        status: The status of the JSON document: "error", "infeasible" or "not_converged".
    """

    status = "error"

    def __init__(self, diagnostics: Diagnostic | Iterable[Diagnostic]) -> None:
        self.diagnostics = in_order([diagnostics] if isinstance(diagnostics, Diagnostic) else diagnostics)
        super().__init__(self.diagnostics)

    def __str__(self) -> str:
        return "\n".join(map(str, self.diagnostics))

    def to_dict(self) -> dict[str, Any]:
        """The document that `--json` prints for this failure."""
        return envelope(self.status, self.diagnostics)


class InputError(ReconError):
    """A model, a data file or an option is wrong."""


class InfeasibleError(ReconError):
    """No values satisfy the constraints."""

    status = "infeasible"


class ConvergenceError(ReconError):
    """The solver found no solution, although there may be one."""

    status = "not_converged"


class ReconWarning(UserWarning):
    """A result that should not be trusted as it stands."""


def bad_input(code: str, message: str, file: str | None = None) -> InputError:
    return InputError(Diagnostic("error", code, message, file))


def _within(first: str, second: str, slips: int) -> bool:
    """Whether so many letters added, left out, changed or swapped turn one word into the other (Damerau 1964)."""
    if first == second or not slips or abs(len(first) - len(second)) > slips:
        return first == second
    same = next((k for k, (a, b) in enumerate(zip(first, second)) if a != b), min(len(first), len(second)))
    first, second = first[same:], second[same:]
    rests = [(first[1:], second), (first, second[1:]), (first[1:], second[1:])]
    if first[:2] == second[1::-1]:
        rests.append((first[2:], second[2:]))
    return any(_within(*rest, slips - 1) for rest in rests)


def _is_slip(typed: str, meant: str, slips: int) -> bool:
    shorter, longer = sorted((len(typed), len(meant)))
    if longer < 3 or longer - shorter > slips or (slips > 1 and longer < _LONG_NAME):
        return False
    if longer < _SHORT_NAME and typed[:1] != meant[:1] and typed[:2] != meant[1::-1]:
        return False
    # m3 is another meter than m1, and no slip of the hand.
    return _NUMBERS(typed) == _NUMBERS(meant) and _within(typed, meant, slips)


def suggestion(name: str, known: Iterable[str]) -> str:
    """' Did you mean ...?' if a known name is really close, or nothing."""
    typed, by_folded = name.casefold(), {other.casefold(): other for other in known if other != name}
    candidates = list(by_folded)
    if len(candidates) > _MOST_COMPARED:
        candidates = [typed] * (typed in by_folded) + [
            other for other in candidates if other[:2] == typed[:2]
        ]
    look = typed.translate(_LOOK_ALIKE)
    tests: list[Callable[[str], bool]] = [
        lambda other: other == typed,
        lambda other: other.translate(_LOOK_ALIKE) == look,
        lambda other: _is_slip(typed, other, 1) or typed == other + "es",
        lambda other: _is_slip(typed, other, 2),
    ]
    close = next((other for test in tests for other in candidates[:_MOST_COMPARED] if test(other)), None)
    return "" if close is None else f" Did you mean '{by_folded[close]}'?"


def listing(names: Sequence[str], most: int = 12, last: str = "and") -> str:
    """'a, b and c', cut short when there are many."""
    if len(names) > most:
        return f"{', '.join(names[:most])} {last} {len(names) - most:,} more"
    return f"{', '.join(names[:-1])} {last} {names[-1]}" if len(names) > 1 else "".join(names)


def counted(number: int, noun: str, plural: str = "") -> str:
    return f"{number:,} {noun if number == 1 else plural or noun + 's'}"


def require_choice(option: str, value: str, choices: Iterable[str]) -> None:
    choices = list(choices)
    if value not in choices:
        message = f"{option} must be {listing(choices, last='or')}, not '{value}'."
        raise bad_input("bad-option", message + suggestion(str(value), choices))


def require(holds: bool, message: str) -> None:
    if not holds:
        raise bad_input("bad-option", message)
