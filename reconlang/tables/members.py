"""Years and other whole numbers that name members of a set, after a program has saved them as decimals."""

import re
from collections.abc import Iterable

from .grid import cell_name, text_of

_WITH_ZEROS = re.compile(r"(-?\d+)[.,]0{1,2}")  # three zeros may be thousands
_WITH_EXPONENT = re.compile(r"(-?[1-9])[.,](\d+)[eE]\+?0?(\d)")


def member_of(cell: object) -> str:
    """'2020' for 2020.0 and 2.02E+03. Any other text is kept."""
    text = text_of(cell)
    if match := _WITH_ZEROS.fullmatch(text):
        return match[1]
    if (match := _WITH_EXPONENT.fullmatch(text)) and len(digits := match[2].rstrip("0")) <= int(match[3]):
        return match[1] + digits.ljust(int(match[3]), "0")
    return text


def perhaps_rounded(column: Iterable[object]) -> set[str]:
    """The cells such as 2.02E+03, which may be 2021, unless one such as 2.019E+03 shows that no digit was cut."""
    matches = [match for cell in column if (match := _WITH_EXPONENT.fullmatch(text_of(cell)))]
    decimals = max((len(match[2]) for match in matches), default=0)
    return {match[0] for match in matches if decimals < int(match[3])}


def rounding_message(text: str, line: int, column: int) -> str:
    return (
        f"'{text}' in cell {cell_name(line, column)} may be {member_of(text)}, or another number that was "
        "rounded to it. Give these cells a plain number format, and save the file again."
    )
