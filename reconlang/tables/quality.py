"""Tells good readings from bad ones by a historian's quality column."""

import re
from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from ..runtime.arrays import Array
from ..runtime.problem.diagnostics import counted, listing
from . import words
from .cells import Chunk
from .grid import FULL_WIDTH, Grid, text_of
from .numbers import is_flag, is_missing_word

_GOOD = re.compile(r"(?:good|gut)(?![a-z]*\W*(?:not|no)\b).*|ok|o\.k\.|valid|normal")
_BAD = re.compile(r"(?:bad|uncertain|error|schlecht|unsicher).*|questionable|doubtful|suspect|stale")
_LETTERS = {"g": True, "true": True, "yes": True, "b": False, "u": False, "false": False, "no": False}
_LOOSE_TITLES = ("status", "state", "flag", "flags", "q", "qc")  # which may head something else
_YES_OR_NO = ("validity", "valid", "good", "isgood", "questionable")
_OPC_TITLES = ("opcquality", "qualitydetail", "dataintegrity")
_OPC_GOOD = 128  # OPC DA's good codes are 192 to 255, and WinCC's begin here
_IGNITION_FAULTS = range(256, 1024)
_AVEVA_INITIAL = 133  # the last good value before the start of a query


def _code(text: str) -> int | None:
    """192, 192.0, 0xC0, or WinCC's 16#C0."""
    if match := re.fullmatch(r"(-?\d{1,12})(?:[.,]0+)?|(?:0x|16#)([0-9a-f]{1,8})", text):
        return int(match[1]) if match[1] else int(match[2], 16)
    return None


def _is_good_in_opc(code: int) -> bool:
    return 0 < code < 2**30 and code % 256 >= _OPC_GOOD and code not in _IGNITION_FAULTS


def _folded(text: str) -> str:
    return text.translate(FULL_WIDTH).casefold()


def is_verdict(text: str) -> bool:
    """Whether it is a word such as Good or Bad."""
    return bool(_GOOD.fullmatch(_folded(text)) or _BAD.fullmatch(_folded(text)))


class Quality:
    """0 is bad in OPC, and good in AVEVA Historian and in PI. The other codes of the column decide."""

    def __init__(
        self, grid: Grid, titles: list[str], kinds: dict[int, str], good: Iterable[str], has_times: bool
    ) -> None:
        """`kinds` has the title of each quality column, without the name of its variable."""
        self.grid, self.kinds = grid, {j: words.letters_of(kind) for j, kind in kinds.items()}
        self.chosen = {_folded(word.strip()) for word in good}
        letters = set(map(words.letters_of, titles))
        self.is_aveva = {"datetime", "tagname"} <= letters or bool(letters & {"opcquality", "qualitydetail"})
        self.is_long = {"tag", "value", "time"} <= set(map(words.role_of, titles))
        self.has_times = has_times  # without them, a number is as likely a score that somebody gave
        self._seen: dict[str, set[str]] = defaultdict(set)
        self._scales: dict[str, str | None] = {}
        self._unknown: dict[tuple[str, bool], dict[str, int]] = defaultdict(dict)  # the line of each word
        self._bad_readings = 0

    def _scale(self, kind: str) -> str | None:
        """What is good: 'opc', or the one code. None if the codes are not known as qualities."""
        codes = {code for code in map(_code, self._seen[kind]) if code is not None}
        if kind in _YES_OR_NO:
            return "1"
        if kind in _LOOSE_TITLES[1:]:
            return None
        if kind in _OPC_TITLES or any(code in range(192, 256) or code == _OPC_GOOD for code in codes):
            return "opc"
        if not self.has_times or (kind == "status" and not self.is_long and min(codes, default=0) >= 0):
            return None
        if 100 in codes:
            return "100" if codes <= {0, 100} or self._scales.get(kind) == "100" else None
        if self.is_aveva and kind == "quality":
            return "0"
        return "either" if codes == {0, 1} else "0" if 0 in codes else "1" if codes == {1} else None

    def survey(self, chunk: Chunk) -> None:
        for column, kind in self.kinds.items():
            self._seen[kind] |= {_folded(text_of(cell)) for cell in chunk.columns[column].distinct()[0][:300]}
        for column, kind in self.kinds.items() if not self.chosen else ():
            scale, before = self._scale(kind), self._scales.get(kind)
            if scale == "either" or before not in (None, scale):
                codes = sorted(text for text in self._seen[kind] if _code(text) is not None)
                message = (
                    f"This column holds the codes {listing(codes, 6)}, and historians differ on which is "
                    "good. Name the good one, as in --good 0."
                )
                raise self.grid.error(int(chunk.lines[0]), column, message, "ambiguous-quality")
            self._scales[kind] = scale

    def _is_good(self, kind: str, text: str) -> bool | None:
        code, scale = _code(text), self._scales.get(kind)
        is_meant = kind not in _LOOSE_TITLES or len(set(self.kinds.values())) == 1  # by --good
        if self.chosen and is_meant and (code is not None or not is_verdict(text)):
            return text in self.chosen or str(code) in self.chosen
        if text in self.chosen:
            return True
        if code is not None and scale == "opc":
            return _is_good_in_opc(code)
        if code is not None and scale:
            is_good = code == int(scale) or (scale == "0" and code == _AVEVA_INITIAL)
        elif is_verdict(text) or is_flag(text):
            is_good = bool(_GOOD.fullmatch(text))
        elif text in _LETTERS and kind not in _LOOSE_TITLES:
            is_good = _LETTERS[text]
        else:
            return None
        return is_good != (kind == "questionable")

    def bad(self, chunk: Chunk, column: int) -> Array:
        """For each row, whether its reading is not to be used. An empty cell says nothing against it."""
        kind = self.kinds[column]
        # A word that we do not know is bad, if the column has shown that it has a word for good.
        knows_good = any(self._is_good(kind, text) for text in self._seen[kind])
        cells, codes = chunk.columns[column].distinct()
        is_bad = np.zeros(len(cells), dtype=bool)
        for k, text in enumerate(map(text_of, cells)):
            if is_missing_word(text) and not is_flag(text):
                continue
            verdict = self._is_good(kind, _folded(text))
            is_bad[k] = knows_good if verdict is None else not verdict
            if verdict is None and len(unknown := self._unknown[kind, knows_good]) < 5:
                unknown.setdefault(text, int(chunk.lines[np.argmax(codes == k)]))
        return is_bad[codes]

    def count(self, bad_readings: int) -> None:
        self._bad_readings += bad_readings

    def finish(self) -> None:
        columns = {kind: column for column, kind in reversed(self.kinds.items())}
        for (kind, is_gap), lines in self._unknown.items():
            if lines and (is_gap or kind not in _LOOSE_TITLES):
                message = (
                    f"The {kind} {listing([repr(text[:30]) for text in lines], last='or')} is not known as good "
                    f"or bad, so its readings are {'left out' if is_gap else 'used'}. Name each good one with --good."
                )
                self.grid.warn(min(lines.values()), columns[kind], "quality", message)
        for kind, scale in self._scales.items():
            if scale == "0" and kind != "status":
                message = "The quality 0 is taken as good, as AVEVA writes it. If it is bad, give --good 192."
                self.grid.note("quality", message, "note" if self.is_aveva else "warning")
        if self._bad_readings:
            message = f"{counted(self._bad_readings, 'reading')} of bad quality: taken as not measured."
            self.grid.note("bad-quality", message)
