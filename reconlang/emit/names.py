"""Gives the symbols of generated code the model's own names.

Code is first written with a placeholder, such as `$x3`, for each symbol. Each then becomes an identifier that
neither its function nor the top level of the module uses. Only letters, digits and underscores get through,
so a name stays a name.
"""

from __future__ import annotations

import builtins
import keyword
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import count
from typing import TYPE_CHECKING

from ..model.flat import FlatModel
from ..runtime.problem.functions import FUNCTIONS
from . import printer

if TYPE_CHECKING:  # these load sympy
    from ..symbolic.algebra import Sym
    from ..symbolic.program import Assignment, Meaning

_CYTHON_WORDS = """
    DEF ELIF ELSE IF NULL Py_UCS4 Py_UNICODE Py_buffer Py_hash_t Py_ssize_t Py_tss_t api bint by cdef cimport
    cpdef cppclass ctypedef cython fused gil include namespace new noexcept nogil operator packed ptrdiff_t public
    readonly size_t ssize_t typeid
"""
# Cython puts a prefix on a local name, so these could not clash in C. They would still mislead a reader.
_C_WORDS = """
    alignas alignof asm auto case char const constexpr default do double enum extern false goto inline long nullptr
    register restrict short signed sizeof static static_assert struct switch thread_local true typedef typeof union
    unsigned void volatile EDOM EOF ERANGE HUGE_VAL I INFINITY M_E M_PI NAN errno stderr stdin stdout
"""
# Not those that a shell or a notebook adds, which would make the code depend on where it is generated.
_BUILTINS = {
    n for n, value in vars(builtins).items() if getattr(value, "__module__", "builtins") == "builtins"
}
RESERVED = frozenset(
    {*keyword.kwlist, *_BUILTINS, *_CYTHON_WORDS.split(), *_C_WORDS.split(), "np", "open"}
    | {function.code for function in FUNCTIONS.values()}
)

# The inputs that hold a number for each variable, by the letter of their symbols.
_OF_VARIABLE = {"y": "reading", "q": "variance", "v": "weight", "m": "unit"}
_LONGEST = 60  # characters
_LONGEST_SPELLED_OUT = 40  # a longer name for a product says less than its formula does
_PLACEHOLDER = re.compile(r"\$(\??)([a-z]\d+)")  # with ?, a comment that gives the name as the model has it
_FUNCTION_START = re.compile(r"^(?=c?def )", re.MULTILINE)
_GLOBAL_NAME = re.compile(r"^(?:c?def [^(=\n]*?)?(\w+)(?:\(| = )", re.MULTILINE)


def _is_kept(character: str) -> bool:
    """Letters and digits old enough for every release of Python and Cython to know them."""
    return unicodedata.ucd_3_2_0.category(character)[0] in "LMN" and f"a{character}".isidentifier()


def identifier(words: str) -> str:
    """`flow[in,-2]` gives `flow_in_minus_2`. It is in NFKC, the form in which Python compares names."""
    words = re.sub(r"(?<=[\[,])-(?=\d)", "minus ", unicodedata.normalize("NFKC", words))
    kept = "".join(character if _is_kept(character) else " " for character in words)
    name = "_".join(kept.split())[:_LONGEST].rstrip("_")
    return name if name.isidentifier() else f"n_{name}"


class Names:
    """The identifiers of one module."""

    def __init__(
        self, model: FlatModel, assignments: Iterable[Assignment], pairs: Sequence[tuple[int, int]] = ()
    ) -> None:
        self._own = {f"x{j}": variable.name for j, variable in enumerate(model.variables)}
        self._own |= {f"c{k}": constant.name for k, constant in enumerate(model.constants)}
        self._assignments = {a.target.name: a for a in assignments}
        self._pairs = pairs
        self._chosen: dict[str, str] = {}
        self._taken = set(RESERVED)
        self._repeats: Counter[str] = Counter()
        self._parts = count(1)

    def filled_in(self, text: str) -> str:
        """The text of a module, with an identifier for each placeholder."""
        self._taken.update(_GLOBAL_NAME.findall(text))
        for function in _FUNCTION_START.split(text):
            if _PLACEHOLDER.search(function):
                self._taken |= printer.identifiers(function)
        # A name that is fit as it stands is served first, so that `a[1]` cannot take `a_1` from its owner.
        present = dict.fromkeys(symbol for _, symbol in _PLACEHOLDER.findall(text) if symbol in self._own)
        for symbol in sorted(present, key=lambda symbol: identifier(self._own[symbol]) != self._own[symbol]):
            self._name(symbol)
        for symbol in self._assignments:  # in order, so that each finds the names that it builds on
            self._name(symbol)
        return _PLACEHOLDER.sub(self._replacement, text)

    def _replacement(self, placeholder: re.Match[str]) -> str:
        is_remark, symbol = placeholder.groups()
        if not is_remark:
            return self._name(symbol)
        return "" if self._name(symbol) == self._own[symbol] else f"  {printer.comment(self._own[symbol])}"

    def _claim(self, words: str) -> str:
        name = wanted = identifier(words)
        while name in self._taken:
            self._repeats[wanted] += 1
            name = f"{wanted}_" if self._repeats[wanted] == 1 else f"{wanted}__{self._repeats[wanted]}"
        self._taken.add(name)
        return name

    def _name(self, symbol: str) -> str:
        if symbol not in self._chosen:
            self._chosen[symbol] = self._claim(self._words(symbol))
        return self._chosen[symbol]

    def _words(self, symbol: str) -> str:
        if symbol in self._own:
            return self._own[symbol]
        if assignment := self._assignments.get(symbol):
            if assignment.meaning:
                return self._joined(assignment.meaning)
            words = self._joined(_spelled_out(assignment.value))
            return words if 0 < len(words) <= _LONGEST_SPELLED_OUT else f"part {next(self._parts)}"
        letter, index = symbol[0], int(symbol[1:])
        if letter == "r":
            return " ".join([*(self._name(f"x{j}") for j in self._pairs[index]), "covariance"])
        return f"{self._name(f'x{index}')} {_OF_VARIABLE[letter]}"

    def _joined(self, meaning: Meaning) -> str:
        return " ".join(part if isinstance(part, str) else self._name(part.name) for part in meaning)


def _spelled_out(value: Sym) -> Meaning:
    """Words for the simplest formulas, and none for the rest."""
    if not value.args or not all(arg.is_Atom for arg in value.args):
        return ()
    if value.is_Pow and value.base.is_Symbol and value.exp in (2, -1):
        return (value.base, "squared") if value.exp == 2 else ("inverse", value.base)
    if not all(arg.is_Symbol for arg in value.args):
        return ()
    if value.is_Mul:
        return tuple(word for factor in value.args for word in ("times", factor))[1:]
    return (type(value).__name__, *value.args) if value.is_Function else ()
