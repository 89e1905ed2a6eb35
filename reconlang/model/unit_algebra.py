"""A unit as a size and a dimension, and products of units."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from fractions import Fraction
from typing import NamedTuple, TypeVar


@dataclass(frozen=True, order=True)
class Doubt:
    """The size of an ambiguous or unknown word. It is carried like a symbol, and does no harm if it cancels."""

    family: str
    word: str = field(compare=False)
    fault: str = field(compare=False)  # "ambiguous" or "not a known unit"
    advice: str = field(compare=False)
    has_dimension: bool = field(compare=False)  # whether that, at least, is certain
    has_own_zero: bool = field(compare=False, default=False)


class UnitError(ValueError):
    """Why a unit cannot be read or converted."""


class DoubtfulUnit(UnitError):
    """A conversion depends on an ambiguous or unknown word."""

    def __init__(self, doubt: Doubt, where: str = "") -> None:
        super().__init__(
            f"'{doubt.word}' is {doubt.fault}, and a conversion{where} depends on it.{doubt.advice}"
        )
        self.doubt = doubt


class Unit(NamedTuple):
    """value in base units = factor * value + offset"""

    text: str
    factor: Fraction = Fraction(1)
    offset: Fraction = Fraction(0)
    exponents: tuple[tuple[str, Fraction], ...] = ()
    doubts: tuple[tuple[Doubt, Fraction], ...] = ()  # with their powers
    words: tuple[tuple[str, Fraction], ...] | None = (
        None  # of a product, with their powers; None for one word
    )

    @property
    def dimension(self) -> str:
        """Such as 'mass / time'."""
        above, below = (
            [
                name + (f"^{abs(power)}" if abs(power) != 1 else "")
                for name, power in self.exponents
                if power * side > 0
            ]
            for side in (1, -1)
        )
        return " / ".join([" * ".join(above) or "1", *below]) if above or below else "a pure number"

    @property
    def described(self) -> str:
        """Such as 't/h (mass / time)'."""
        return f"{self.text} ({self.dimension})" if self.exponents else self.dimension

    @property
    def doubt_of_dimension(self) -> Doubt | None:
        """A word in it of which not even the dimension is known."""
        return next((doubt for doubt, _ in self.doubts if not doubt.has_dimension), None)


PURE = Unit("1")
Base = TypeVar("Base", str, Doubt)


def _collected(powers: Iterable[tuple[Base, Fraction]]) -> tuple[tuple[Base, Fraction], ...]:
    total: dict[Base, Fraction] = {}
    for base, power in powers:
        total[base] = total.get(base, Fraction(0)) + power
    return tuple(sorted(item for item in total.items() if item[1]))


def _words_of(parts: list[tuple[Unit, Fraction]]) -> tuple[tuple[str, Fraction], ...]:
    """In the order of writing, without those that cancel."""
    total: dict[str, Fraction] = {}
    for unit, power in parts:
        for word, own in [(unit.text, Fraction(1))] if unit.words is None else unit.words:
            total[word] = total.get(word, Fraction(0)) + own * power
    return tuple((word, power) for word, power in total.items() if power and word not in ("", "-", "1"))


def _written(words: tuple[tuple[str, Fraction], ...]) -> str:
    """Such as 'kJ/(kg*K)' or '1/a^2'. Empty for no words."""

    def raised(word: str, power: Fraction) -> str:
        if power == 1:
            return word
        base = f"({word})" if " " in word or word[-1].isdigit() else word
        return f"{base}^{power}" if power.denominator == 1 else f"{base}^({power})"

    above, below = (
        [raised(word, abs(power)) for word, power in words if power * side > 0] for side in (1, -1)
    )
    if not below:
        return "*".join(above)
    return f"{'*'.join(above) or 1}/" + (f"({'*'.join(below)})" if len(below) > 1 else below[0])


def combine(parts: list[tuple[Unit, Fraction]], text: str | None = None) -> Unit:
    """A product of powers. Inside one, a degree Celsius is a difference, with no offset.

    Without `text`, it is named by the words that do not cancel.
    """
    factor = Fraction(1)
    for unit, power in parts:
        is_whole = power.denominator == 1
        factor *= unit.factor ** int(power) if is_whole else Fraction(float(unit.factor) ** float(power))
    offset = parts[0][0].offset if len(parts) == 1 and parts[0][1] == 1 else Fraction(0)
    exponents = _collected((name, own * power) for unit, power in parts for name, own in unit.exponents)
    doubts = _collected((doubt, own * power) for unit, power in parts for doubt, own in unit.doubts)
    words = _words_of(parts)
    return Unit(_written(words) if text is None else text, factor, offset, exponents, doubts, words)


def require_no_doubt(first: Unit, second: Unit) -> None:
    """Raises `DoubtfulUnit` if the ratio of two units depends on what a word means."""
    if first.doubts == second.doubts:
        return
    ratio = combine([(first, Fraction(1)), (second, Fraction(-1))], "")
    if doubt := ratio.doubt_of_dimension or (None if ratio.exponents else ratio.doubts[0][0]):
        raise DoubtfulUnit(doubt)


def require_same(first: Unit, second: Unit) -> None:
    """Raises `UnitError` unless values in the two units can be added."""
    require_no_doubt(first, second)
    if first.exponents != second.exponents:
        raise UnitError(
            f"The units do not agree: {first.described} is added to or compared with {second.described}."
        )
