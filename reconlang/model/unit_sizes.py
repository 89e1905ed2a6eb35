"""The units that most models use, with the sizes that pint gives them. Loading pint takes up to a second."""

from collections.abc import Iterator
from fractions import Fraction

from .unit_algebra import Unit

_PREFIXES = {"µ": -6, "m": -3, "c": -2, "h": 2, "k": 3, "M": 6, "G": 9, "T": 12}
_HOUR, _DAY, _YEAR = 3600, 86400, 31557600  # seconds; the year is the Julian one, of 365.25 days
_ENERGY = {"length": 2, "mass": 1, "time": -2}
_PRESSURE = {"length": -1, "mass": 1, "time": -2}
_ZERO_CELSIUS = Fraction("273.15")

# A symbol, the prefixes that it takes here, its name in full, its size in base units, and its dimension.
_DEFINITIONS: list[tuple[str, str, str, int | Fraction, dict[str, int]]] = [
    ("%", "", "percent", Fraction(1, 100), {}),
    ("ppm", "", "", Fraction(1, 10**6), {}),
    ("g", "µ m k M G T", "gram", Fraction(1, 1000), {"mass": 1}),
    ("t", "M G", "tonne", 1000, {"mass": 1}),
    ("", "", "kilotonne", 10**6, {"mass": 1}),  # pint's kt is the knot
    ("m", "µ m c k", "meter", 1, {"length": 1}),
    ("l", "m h", "", Fraction(1, 1000), {"length": 3}),
    ("L", "m k M", "liter", Fraction(1, 1000), {"length": 3}),
    ("s", "", "second", 1, {"time": 1}),
    ("min", "", "minute", 60, {"time": 1}),
    ("h", "", "hour", _HOUR, {"time": 1}),
    ("hr", "", "", _HOUR, {"time": 1}),
    ("d", "", "day", _DAY, {"time": 1}),
    ("a", "", "year", _YEAR, {"time": 1}),
    ("yr", "", "", _YEAR, {"time": 1}),
    ("mol", "m k", "mole", 1, {"substance": 1}),
    ("K", "", "kelvin", 1, {"temperature": 1}),
    ("J", "k M G T", "joule", 1, _ENERGY),
    ("Wh", "k M G T", "", _HOUR, _ENERGY),
    ("W", "k M G", "watt", 1, _ENERGY | {"time": -3}),
    ("Pa", "h k M", "pascal", 1, _PRESSURE),
    ("bar", "m", "", 10**5, _PRESSURE),
    ("", "", "piece", 1, {"pieces": 1}),
    ("", "", "capita", 1, {"population": 1}),
    ("", "", "normal_cubic_metre", 1, {"normal_volume": 1}),
]


def _units() -> Iterator[Unit]:
    for symbol, prefixes, name, size, dimension in _DEFINITIONS:
        exponents = tuple((base, Fraction(power)) for base, power in sorted(dimension.items()))
        for word in filter(None, (symbol, name)):
            yield Unit(word, Fraction(size), exponents=exponents)
        for prefix in prefixes.split():
            yield Unit(prefix + symbol, size * Fraction(10) ** _PREFIXES[prefix], exponents=exponents)
    for word in ("degC", "°C"):
        yield Unit(word, offset=_ZERO_CELSIUS, exponents=(("temperature", Fraction(1)),))


COMMON = {unit.text: unit for unit in _units()}
