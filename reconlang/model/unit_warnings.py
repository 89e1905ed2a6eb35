"""Warnings about units that are valid, but may not be what the user meant."""

import itertools
from fractions import Fraction

from ..syntax.source import Mistake
from . import expression as ex
from .unit_algebra import Unit

_LEAST_CONVERSION = 1.01  # units that are closer than this are not converted by hand
_ROUNDED_FACTOR = 0.002  # a factor typed to three digits is this close to the true one


class UnitWarnings:
    def __init__(self) -> None:
        self.at = 0  # of the statement that is being converted
        self.found: dict[object, Mistake] = {}

    def add(self, message: str) -> None:
        """A statement keeps only its first warning."""
        self.add_once(self.at, message)

    def add_once(self, topic: object, message: str) -> None:
        self.found.setdefault(topic, Mistake("unit", message, self.at))

    def check_own_zero(self, unit: Unit) -> None:
        """A ratio of two pressures in barg needs no conversion, but is not the ratio of the pressures."""
        doubt = unit.doubts[0][0]
        if unit.text.strip() == doubt.word:
            message = (
                f"A value in {doubt.word} is multiplied or divided as it stands, not from absolute zero."
            )
            self.add(message + doubt.advice)

    def check_double_conversion(self, terms: list[tuple[ex.Exact, Unit]]) -> None:
        """In b = a / 1000, from kg to t, the user has written the factor that we add."""
        distinct = list({(abs(Fraction(c)), unit.factor): unit for c, unit in terms if c}.items())[:20]
        for ((c, factor), unit), ((other_c, other_factor), other) in itertools.combinations(distinct, 2):
            ratio = max(factor / other_factor, other_factor / factor)
            if ratio > _LEAST_CONVERSION and abs(c / factor * other_factor / other_c - 1) < _ROUNDED_FACTOR:
                message = (
                    f"The factor {float(ratio):.4g} here looks like a conversion between "
                    f"{unit.text or 'a fraction'} and {other.text or 'a fraction'}. "
                    "Units are converted for you, so it is applied twice: leave it out."
                )
                self.add(message)
