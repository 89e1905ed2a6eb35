"""What one word in a unit means. pint is imported only when a word is not a common one."""

import re
from fractions import Fraction
from functools import cache
from typing import Any, NamedTuple

from ..runtime.problem.diagnostics import suggestion
from .unit_algebra import Unit, UnitError
from .unit_sizes import COMMON
from .unit_words import ADDED_TO_PINT, AMBIGUOUS, CAPITALS, SPELLINGS, SYMBOLS, Ambiguity

_PREFIXES = (
    "quecto ronto yocto zepto atto femto pico nano micro milli centi deci deca deka hecto kilo mega giga"
)
_PREFIXES += " tera peta exa zetta yotta ronna quetta kibi mebi gibi tebi"
_LONG_PREFIX = re.compile(_PREFIXES.replace(" ", "|"))
_WITH_POWER = re.compile(r"[^\W\d_]*[23]")  # such as m3; pint has no such name, and need not be asked
_SHORTEST_ALIAS = 5  # letters; pint's shorter aliases are symbols, which count only if we list them
_SHORT_PREFIXES = {
    "n": "nano",
    "µ": "micro",
    "u": "micro",
    "m": "milli",
    "c": "centi",
    "M": "mega",
    "G": "giga",
}
_METRIC_NAMES = """
    meter gram second mole liter joule watt watt_hour newton pascal hertz volt ampere poise stokes calorie hectare
    year capita piece normal_cubic_metre standard_cubic_metre tonne_of_oil_equivalent electron_volt molar kelvin
    byte dalton darcy farad henry tesla weber gauss gray sievert curie becquerel siemens coulomb katal lumen radian
"""


class InPint(NamedTuple):
    name: str


class Multiple(NamedTuple):
    """So many of a unit, which is written in our own spelling."""

    text: str
    times: int = 1


Meaning = InPint | Multiple | Ambiguity


@cache
def _registry() -> Any:
    import pint

    registry: Any = pint.UnitRegistry(on_redefinition="ignore")
    for definition in ADDED_TO_PINT:
        registry.define(definition)
    return registry


@cache
def _full_names() -> dict[str, str]:
    """pint's names and long aliases, each with its main name."""
    import pint

    registry = _registry()
    names = {}
    for word in list(registry):
        try:
            name = registry.get_name(word)
        except pint.PintError:
            continue
        if word == name or len(word) >= _SHORTEST_ALIAS or "_" in word:
            names[word] = name
    return names


def _spelt_out(word: str) -> str | None:
    """The main name of a unit that is written in full, perhaps as a plural."""
    if _WITH_POWER.fullmatch(word):
        return None
    names = _full_names()
    return names.get(word) or (names.get(word[:-1]) if word.endswith("s") else None)


def _as_written(word: str) -> Meaning | None:
    if word in SPELLINGS:
        return Multiple(SPELLINGS[word])
    return InPint(word) if word in SYMBOLS else None


def _as_full_name(word: str) -> Meaning | None:
    if name := word if word in COMMON else _spelt_out(word):
        return InPint(name)
    if prefix := _LONG_PREFIX.match(word):
        stem = word[prefix.end() :]
        if stem in ("barrel", "barrels"):  # pint's own holds 31.5 gallons
            stem = "oil_barrel"
        name = stem if stem in SYMBOLS and len(stem) > 1 else _spelt_out(stem)
        return InPint(prefix[0] + name) if name and stem not in AMBIGUOUS else None
    if word[0] in _SHORT_PREFIXES and (name := _spelt_out(word[1:])) in _METRIC_NAMES.split():
        return InPint(f"{_SHORT_PREFIXES[word[0]]}{name}")
    return None


def _in_other_case(word: str) -> Meaning | None:
    """Such as KG, Kg and kwh. One small letter is too little to go by."""
    usual = CAPITALS.get(word.upper()) if len(word) > 1 or word.isupper() else None
    if usual is None and word[1:].islower() and word[0] != "M" and _spelt_out(word.lower()):
        usual = word.lower()
    return Multiple(usual) if usual else None


def _as_thousands(word: str, in_capitals: bool) -> Meaning | None:
    """k is a thousand of anything, as in kbbl and klb."""
    stem = word[1:]
    if word[0] not in "kK" or len(stem) < 2 or stem[0] in "kK":
        return None
    inner = meaning(stem, in_capitals or word.isupper())
    if isinstance(inner, Ambiguity):
        if inner.like is None or inner.family is None:
            return None
        choices = re.sub(r"'(?=[^\W\d][\w/]*')", "'1000 ", inner.choices)
        return inner._replace(choices=choices, like=f"1000 {inner.like}")
    return inner and Multiple(stem, 1000)


def meaning(word: str, in_capitals: bool = False) -> Meaning | None:
    """None if we cannot vouch for the word.

    Args:
        word: A word without its power.
        in_capitals: The whole unit is in a historian's capitals, so its letter case says nothing.
    """
    ambiguity = AMBIGUOUS.get(word.lower())
    usual = CAPITALS.get(word)
    if in_capitals and usual not in (None, word):
        return Multiple(CAPITALS[word])
    if in_capitals and ambiguity and not usual:
        return ambiguity
    return (
        _as_written(word)
        or (Multiple(usual) if usual else None)
        or ambiguity
        or _as_full_name(word)
        or _in_other_case(word)
        or _as_thousands(word, in_capitals)
    )


def advice_for_unknown(word: str) -> str:
    """What to write in place of a word that has no `meaning`."""
    common = [*CAPITALS.values(), *SPELLINGS]
    general = " Write it in known units, as in 'kg/h' or '1000 m3', or use the same word throughout."
    return suggestion(word, common) or general


def _exact(value: float) -> Fraction:
    """The simple ratio that a float stands for, such as 1/3600."""
    rounded = Fraction(f"{value:.13g}")
    if abs(rounded - Fraction(value)) < abs(value) * 1e-15:
        return rounded
    simple = Fraction(value).limit_denominator(10**9)
    return simple if abs(simple - Fraction(value)) < abs(value) * 1e-15 else Fraction(value)


def sized(name: str) -> Unit:
    """The unit of a name that is `InPint`."""
    return COMMON.get(name) or from_pint(name)


def from_pint(name: str) -> Unit:
    """The size and the dimension that pint gives to a name."""
    registry = _registry()
    try:
        unit = registry.Unit(registry.get_name(name))
        origin = registry.Quantity(0.0, unit).to_base_units().magnitude
        step = (registry.Quantity(1.0, unit) - registry.Quantity(0.0, unit)).to_base_units().magnitude
    except Exception:  # pint raises many unrelated kinds
        raise UnitError(f"'{name}' is not a unit that can be balanced.") from None
    if origin and "[temperature]" not in unit.dimensionality:
        raise UnitError(f"'{name}' is logarithmic, so it cannot be balanced.")
    exponents = {base.strip("[]"): Fraction(power) for base, power in unit.dimensionality.items()}
    return Unit(
        name, _exact(step), _exact(origin) if origin else Fraction(0), tuple(sorted(exponents.items()))
    )
