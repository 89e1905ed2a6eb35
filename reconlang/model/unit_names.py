"""Reads the text of a unit, as plants and flow studies write it."""

import re
from fractions import Fraction
from functools import cache

from ..syntax.source import Mistake
from ..syntax.tree import Text
from . import substances, unit_lookup
from .unit_algebra import Doubt, Unit, combine, require_no_doubt
from .unit_algebra import UnitError as UnitError
from .unit_lookup import InPint, Multiple
from .unit_words import CAPITALS, CURRENCIES, SPELLINGS, SYMBOLS, Ambiguity

_LONGEST = 100  # characters
_HIGHEST_POWER = 12
_ONE = Fraction(1)
_PLAIN = str.maketrans("⁻⁰¹²³⁴−·⋅×μº˚\u2126\u212b", "-01234-***µ°°ΩÅ")
_COUNTED = "|".join([*CURRENCIES, "btu", "scf", "bbl", "lb", "gal", "tonnes?", "tons?", "t"])
_PHRASES = [
    (re.compile(pattern), replacement)
    for pattern, replacement in [
        (r"(?i)\s+per\s+", "/"),
        (r"\*\*", "^"),
        (r"(?<=[^\W\d])\^(-?[23])(?![\d.^])", r"\1"),  # Nm^3 is the word Nm3
        (r"(?<=[^\W\d])\.(?=[^\W\d])", "*"),
        (r"° ", "°"),
        (r"\b(?i:deg(?:rees?)?)[ .*]*([CFKR])(?:(?i:elsius|ahrenheit|elvin|ankine))?\b", r"deg\1"),
        (r"\bdeg(?:rees?)? (celsius|fahrenheit|kelvin|rankine)\b", r"\1"),
        (
            r"(?i)\b(wt|vol|mol|mass)[-. ]*%|% ?\(?(wt|vol|mol|mass)\b\)?",
            lambda m: f"{m[1] or m[2]}%".lower(),
        ),
        (r"(?i)% ?\(?(w/w|m/m)\b\)?", "wt%"),
        (r"(?i)% ?\(?v/v\b\)?", "vol%"),
        (r"(?i)\b(metric|short|long) ton(?:ne)?s?\b", lambda m: f"{m[1].lower()}_ton"),
        (r"(?i)\btroy (?:oz|ounces?)\b", "troy_ounce"),
        (r"(?i)\bUS ?gal(?:lons?)?\b", "US_liquid_gallon"),
        (r"(?i)\b(?:UK|imp|imperial) ?gal(?:lons?)?\b", "imperial_gallon"),
        (r"(?i)\b(?:cubic|cu) ([a-z]+)\b", r"\g<1>3"),
        (r"(?i)\b(?:square|sq) ([a-z]+)\b", r"\g<1>2"),
        (r"(?i)\b(kg|lb)-(mole?)\b", r"\1\2"),
        (r"\b(mm|in) (Hg|H2O|WC)\b", r"\1\2"),
        (rf"^(k|M|MM) (?=[€$£]|(?i:{_COUNTED})\b)", r"\1"),
        (r"^(k?)b/(d|day)$", r"\1bbl/d"),
        (r"^MG(?=/(L|KG|NM3)$)", "mg"),  # nobody measures tonnes in a litre
    ]
]
_WORD = r"(?:wt|vol|mol|mass)?%|[‰℃℉]|(?:[kKMG]|MM)?[€$£]|[^\W\d]+H2O|°?[^\W\d]+"
_TOKEN = re.compile(
    rf"\s*(?:(?P<word>{_WORD})(?P<digits>-?\d(?!\d))?|(?P<number>\d+(?:[eE][-+]?\d\d?(?!\d))?)|(?P<sign>[*/()]))"
)
_EXPONENT = re.compile(r"\s*\^\s*(?:(-?\d(?:\.\d+)?)(?![\d.])|\((-?\d(?:/[1-9])?)\))")
_IN_A_PLANT = re.compile(r"\s*/\s*(s|min|h|hr|d|day)\b")  # a river has cubic kilometres, but not in an hour
_TIMES = ("S", "H", "D")  # below the line, these are not siemens, henry and debye


def _doubtful(word: str, ambiguity: Ambiguity | None) -> Unit:
    if ambiguity is None:
        doubt = Doubt(word, word, "not a known unit", unit_lookup.advice_for_unknown(word), False)
    else:
        choices, like, family, has_own_zero = ambiguity
        doubt = Doubt(family or word, word, "ambiguous", f" Write {choices}.", bool(like), has_own_zero)
        if like:
            return parse(like)._replace(doubts=((doubt, _ONE),))
    return Unit(word, exponents=((f"'{word}'", _ONE),), doubts=((doubt, _ONE),))


@cache
def _single(word: str, in_capitals: bool) -> Unit:
    """Products show the word as it is written, not what defines it."""
    return _meaning(word, in_capitals)._replace(words=((word, _ONE),))


def _meaning(word: str, in_capitals: bool) -> Unit:
    meaning = unit_lookup.meaning(word, in_capitals)
    if isinstance(meaning, InPint):
        return unit_lookup.sized(meaning.name)
    if isinstance(meaning, Multiple):
        unit = parse(meaning.text)
        if meaning.times == 1 or not unit.offset:
            return unit._replace(factor=unit.factor * meaning.times)
        meaning = None
    return _doubtful(word, meaning)


def _word(word: str, digits: str, rest: str, in_capitals: bool) -> tuple[Unit, Fraction]:
    """A word and its power. The digit may belong to the word, as in Nm3; `rest` is the text after it."""
    power = Fraction(digits or 1)
    if abs(power) not in (2, 3):
        return _single(word, in_capitals), power
    whole, sign = f"{word}{abs(power)}", power / abs(power)
    if word == "M" and (power > 0 or in_capitals):
        return _single("m", False), power
    if word in ("mm", "km") and not (whole == "km3" and _IN_A_PLANT.match(rest)):
        return _single(word, False), power
    if unit_lookup.meaning(whole, in_capitals):
        return _single(whole, in_capitals), sign
    meaning = unit_lookup.meaning(word, in_capitals)
    if isinstance(meaning, Multiple) and meaning.times > 1 and dict(parse(word).exponents) == {"length": 1}:
        return _doubtful(whole, None), sign  # kft3 may be a thousand cubic feet
    return _single(word, in_capitals), power


def _is_in_capitals(text: str) -> bool:
    """As T/HR and M3 are. MW and GJ/K are in capitals by right."""
    words = re.findall(r"[^\W\d]+", text)
    is_odd = any(word not in SYMBOLS and word not in SPELLINGS for word in words)
    return text.isupper() and (is_odd or re.search(r"M[23]|/\s*[HS]\b", text) is not None)


def _product(
    text: str, position: int, in_capitals: bool, is_below: bool = False
) -> tuple[list[tuple[Unit, Fraction]], int]:
    """Reads up to a closing bracket or the end. pint's own parser would take 'kg/m3' apart wrongly."""
    parts: list[tuple[Unit, Fraction]] = []
    sign, divided, awaited = 1, False, True
    while match := _TOKEN.match(text, position):
        token, word = match["sign"], match["word"]
        if token == ")":
            break
        position = match.end()
        if token in ("*", "/"):
            if awaited and (parts or token == "*"):
                raise UnitError("an operator is out of place.")
            sign, awaited = (-1 if token == "/" else 1), True
            continue
        if divided and sign == 1:
            raise UnitError("it is unclear what follows the '/'. Use brackets, as in 'kJ/(kg*K)'.")
        if token == "(":
            inside = text[position:].partition(")")[0]
            below = (is_below or sign < 0) and "/" not in inside
            inner, position = _product(text, position, in_capitals or _is_in_capitals(inside), below)
            if not text[position:].lstrip().startswith(")"):
                raise UnitError("a bracket is never closed.")
            position = text.index(")", position) + 1
        elif word:
            word = CAPITALS[word] if sign < 0 and word in _TIMES else word
            inner = [_word(word, match["digits"], text[position:], in_capitals)]
            named = substances.following(inner[0][0], text, position, is_below or sign < 0)
            if named and not match["digits"]:
                written = f"{word} {text[position : named[1]].strip()}"
                inner, position = [(named[0]._replace(words=((written, _ONE),)), _ONE)], named[1]
        elif number := Fraction(match["number"]):
            inner = [(Unit(match["number"], number), _ONE)]
        else:
            raise UnitError("it is zero.")
        power = Fraction(sign)
        if exponent := _EXPONENT.match(text, position):
            power, position = power * Fraction(exponent[1] or exponent[2]), exponent.end()
        parts += [(unit, own * power) for unit, own in inner]
        if any(abs(own) > _HIGHEST_POWER for _, own in parts):
            raise UnitError("a power is too high.")
        sign, divided, awaited = 1, divided or sign < 0, False
    if awaited:
        raise UnitError("a unit is missing.")
    return parts, position


def normalized(text: str) -> str:
    """The text in plain characters, with phrases such as 'deg C' and '% w/w' as single words."""
    plain = text.strip().translate(_PLAIN)
    for pattern, replacement in _PHRASES:
        plain = pattern.sub(replacement, plain)  # type: ignore[call-overload]  # a text or a function
    return plain


def parse(text: str, in_capitals: bool = False) -> Unit:
    """The unit that a text names. An ambiguous or unknown word in it is no error yet, but one of its `doubts`.

    Args:
        text: Such as "kJ/(kg*K)".
        in_capitals: Take it for a historian's capitals even if it reads well as it is, as "M" for metres.
    """
    return _parsed(text, in_capitals, substances.plain_words.get())


@cache
def _parsed(text: str, in_capitals: bool, plain_words: frozenset[str]) -> Unit:
    """`plain_words` is here so that each reading has its own place in the cache."""
    try:
        if len(text.strip()) > _LONGEST:
            raise UnitError("it is too long.")
        plain = normalized(text)
        if plain in ("", "-", "1"):
            return Unit(text)
        parts, end = _product(plain, 0, in_capitals or _is_in_capitals(plain))
        if plain[end:].strip():
            raise UnitError(f"'{plain[end:].strip()}' makes no sense in it.")
        unit = combine(parts, text)
        if not 1e-100 < unit.factor < 1e100:
            raise UnitError("it is too large or too small.")
    except UnitError as error:
        raise UnitError(f'The unit "{text[:_LONGEST]}" cannot be read: {error}') from None
    return unit


def look_up(text: Text) -> Unit:
    """Like `parse`, for a unit in a model."""
    try:
        return parse(text.value)
    except UnitError as error:
        raise Mistake("unit", str(error), text.at) from None


def between(old: Unit, new: Unit) -> tuple[float, float]:
    """The factor and offset that take a value from one unit to another."""
    require_no_doubt(old, new)
    if old.exponents != new.exponents:
        raise UnitError(
            f'"{old.text}" ({old.dimension}) cannot be converted to "{new.text}" ({new.dimension}).'
        )
    return float(old.factor / new.factor), float((old.offset - new.offset) / new.factor)


def conversion(source: str, target: str) -> tuple[float, float]:
    """Like `between`, for units as they are written."""
    return (1.0, 0.0) if source == target else between(parse(source), parse(target))
