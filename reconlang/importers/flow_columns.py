"""What each column of a table of flows holds, by its title."""

import re
from collections.abc import Collection, Sequence
from typing import NamedTuple

from ..tables.grid import Grid, Row, text_of
from ..tables.members import member_of, perhaps_rounded, rounding_message
from ..tables.words import role_of, split_unit
from .model_text import one_line

_ENDS = {"source": "target", "from": "to", "origin": "destination", "quelle": "ziel", "von": "nach"}
_CITATIONS = ("source", "quelle")  # these also head a column that says where the numbers are from
_TITLES = {
    "source": tuple(_ENDS),
    "target": tuple(_ENDS.values()),
    "value": ("value", "values", "amount", "quantity", "wert", "menge"),
    "type": ("type", "material", "typ"),
    "year": ("year", "period", "time", "date", "jahr", "periode"),
}
NEEDED = ("source", "target", "value")

_YEAR = r"(?<!\d)(?:1[89]|2[01])\d\d(?!\d)"
_PERIOD = re.compile(rf"{_YEAR}(?:[-/]\d\d(?:\d\d)?|[- ]?q[1-4])?", re.IGNORECASE)
_UNCERTAINTY = re.compile(
    r"(?i)uncert|unsicher|incertitude|incertidumbre|deviation|abweichung|toleran|accuracy|precision|confidence|"
    r"varia(?:nce|tion)|sigma|σ|±|\+/?-|(?<![a-z])(?:r?sd|std?\.? ?dev|std|se|cv|ci|unc|err(?:or)?|fehler)(?![a-z])"
)


def _word(cell: object) -> str:
    return split_unit(text_of(cell))[0].casefold()


def _period(cell: object) -> str | None:
    """The year, quarter or month that a title is."""
    text = member_of(split_unit(text_of(cell))[0])
    return text if _PERIOD.fullmatch(text) else None


def role_in_flows(cell: object) -> str | None:
    """A column that is headed by a year holds values."""
    if _period(cell):
        return "value"
    word = _word(cell)
    if role_of(_PERIOD.sub("", word)) == "sd":
        return "sd"
    shared = "unit" if role_of(word) == "unit" else None
    return next((role for role, titles in _TITLES.items() if word in titles), shared)


def may_be_uncertainty(title: str) -> bool:
    """Such a column is not read, as in data files: it could be a 95% limit as well as a standard deviation."""
    return _UNCERTAINTY.search(title) is not None


def names_a_year(title: str) -> bool:
    return re.search(_YEAR, title) is not None


class FlowHeader:
    """Tells the readers of tables which line, delimiter and sheet hold the header."""

    names: Collection[str] = ()

    def score(self, cells: Sequence[object]) -> int:
        return len(set(map(role_in_flows, cells[:200])) & set(NEEDED))

    def percent_matters(self, texts: list[str]) -> bool:
        return True


class ValueColumn(NamedTuple):
    year: str  # empty unless the title gives it
    value: int
    sd: int | None


class Columns(NamedTuple):
    titles: list[str]
    labels: dict[str, int]  # by role: all but the values and their sds
    values: list[ValueColumn]  # one, or one for each year

    @property
    def numeric(self) -> list[int]:
        return sorted({j for own in self.values for j in (own.value, own.sd) if j is not None})


def _is_citation(title: str, words: set[str]) -> bool:
    """As 'Source' is beside 'From' and 'To'."""
    pairs = [start for start, end in _ENDS.items() if {start, end} <= words]
    return _word(title) in _CITATIONS and bool(pairs) and _word(title) not in pairs


def read_columns(grid: Grid, header: Row) -> Columns:
    line, titles = header[0], [one_line(text_of(cell)) for cell in header[1]]
    words, rounded = set(map(_word, titles)), perhaps_rounded(titles)
    is_wide = not words & set(_TITLES["value"])
    found: dict[tuple[str, str], int] = {}  # by role and year
    for j, title in enumerate(titles):
        role = role_in_flows(title)
        if not role or _is_citation(title, words) or (_period(title) and not is_wide):
            continue
        if title in rounded:
            raise grid.error(line, j, rounding_message(title, line, j), "ambiguous-number")
        if is_wide and role == "year":
            raise grid.error(line, j, f"Both '{title}' and the titles of the values give the year. Keep one.")
        named = _PERIOD.search(_period(title) or title) if is_wide and role in ("value", "sd") else None
        if (first := found.setdefault((role, named[0] if named else ""), j)) != j:
            message = f"Both '{titles[first]}' and '{title}' could be the {role}. Rename one of them."
            raise grid.error(line, j, message)
    values = [
        ValueColumn(year, j, found.get(("sd", year), found.get(("sd", ""))))
        for (role, year), j in found.items()
        if role == "value"
    ]
    return Columns(titles, {role: j for (role, _), j in found.items() if role not in ("value", "sd")}, values)
