"""Prior distributions. Parameters may be arrays, to serve many rows or many variables at once.

scipy.stats is not used: importing it takes longer than most reconciliations.
"""
# numpy and scipy.special do not say what their functions return.
# mypy: no-warn-return-any

from dataclasses import dataclass, fields
from functools import cache, cached_property
from types import ModuleType
from typing import TYPE_CHECKING, Any

import numpy as np

from ..arrays import TINY, Array, Numbers

_LOG_ROOT_2PI = 0.5 * np.log(2 * np.pi)
LEAST_TAIL = 1e-16  # the least probability that can be taken from 1 in double precision
_BELOW_ONE_SD = 0.8413447460685429  # the probability that a standard normal value is below 1
_DIFFERENCE_STEP = 1e-5  # standard deviations; it balances truncation against rounding
_LEAST_RAMP = 1e-200  # of the support: a vertical side, made safe to divide by
_NEAR_EDGE = 1e-12  # of the support: closer to an edge than this, the slope grows no more
_PLATEAU = 1e-12  # log densities that differ by less are equal but for rounding


@cache
def _special() -> ModuleType:
    from scipy import special

    return special


class Distribution:
    """Densities are only asked for inside `support`; `density` is safe anywhere."""

    if TYPE_CHECKING:  # a subclass gives each as a field or as a property

        @property
        def mean(self) -> Numbers: ...
        @property
        def sd(self) -> Numbers: ...
        @property
        def mode(self) -> Numbers: ...

    support: tuple[Numbers, Numbers] = (-np.inf, np.inf)
    stackable = True  # several can be merged into one with array parameters

    def logpdf(self, x: Array) -> Numbers:
        raise NotImplementedError

    def cdf(self, x: Numbers) -> Numbers:
        raise NotImplementedError

    def ppf(self, p: Numbers) -> Numbers:
        raise NotImplementedError

    def slope(self, x: Array) -> Numbers:
        """The derivative of `logpdf`."""
        step = _DIFFERENCE_STEP * self.sd
        return np.nan_to_num((self.logpdf(x + step) - self.logpdf(x - step)) / (2 * step), posinf=0, neginf=0)

    def sample(self, rng: np.random.Generator, size: int) -> Numbers:
        return self.ppf(rng.random(size))

    def normal_score(self, x: Numbers) -> Numbers:
        """The standard normal value with the same rank, for the Gaussian copula."""
        return _special().ndtri(np.clip(self.cdf(x), TINY, 1 - LEAST_TAIL))

    def density(self, x: Array) -> Array:
        low, high = self.support
        with np.errstate(all="ignore"):
            return np.where((x > low) & (x < high), np.exp(self.logpdf(x)), 0.0)


def stack(members: list[Any]) -> Distribution:
    """Distributions of one class as one, with an entry for each in every parameter."""
    if len(members) == 1:
        return members[0]
    parameters = (np.array([getattr(d, field.name) for d in members]) for field in fields(members[0]))
    return type(members[0])(*parameters)


@dataclass(frozen=True)
class Normal(Distribution):
    mean: Numbers
    sd: Numbers

    @property
    def mode(self) -> Numbers:
        return self.mean

    def logpdf(self, x: Array) -> Numbers:
        z = (x - self.mean) * (1 / self.sd)
        return -0.5 * z * z - (np.log(self.sd) + _LOG_ROOT_2PI)

    def slope(self, x: Array) -> Numbers:
        return (self.mean - x) / self.sd**2

    def cdf(self, x: Numbers) -> Numbers:
        return _special().ndtr(self.normal_score(x))

    def ppf(self, p: Numbers) -> Numbers:
        return self.mean + self.sd * _special().ndtri(p)

    def sample(self, rng: np.random.Generator, size: int) -> Numbers:
        return self.mean + self.sd * rng.standard_normal(size)

    def normal_score(self, x: Numbers) -> Numbers:
        return (x - self.mean) / self.sd


@dataclass(frozen=True)
class LogNormal(Distribution):
    mu: Numbers
    sigma: Numbers
    support = (0.0, np.inf)

    @cached_property
    def mean(self) -> Numbers:
        return np.exp(self.mu + self.sigma**2 / 2)

    @cached_property
    def sd(self) -> Numbers:
        return self.mean * np.sqrt(np.expm1(self.sigma**2))

    @cached_property
    def mode(self) -> Numbers:
        return np.exp(self.mu - self.sigma**2)

    def logpdf(self, x: Array) -> Numbers:
        # The factor 1/x is absorbed by centring on the mode, which saves a pass over x.
        z = np.log(x) - (self.mu - self.sigma**2)
        z *= z
        return z * (-0.5 / self.sigma**2) + (self.sigma**2 / 2 - self.mu - np.log(self.sigma) - _LOG_ROOT_2PI)

    def slope(self, x: Array) -> Numbers:
        return np.log(x * (1 / self.mode)) * (-1 / self.sigma**2) / x

    def cdf(self, x: Numbers) -> Numbers:
        return _special().ndtr(self.normal_score(np.maximum(x, TINY)))

    def ppf(self, p: Numbers) -> Numbers:
        return np.exp(self.mu + self.sigma * _special().ndtri(p))

    def sample(self, rng: np.random.Generator, size: int) -> Numbers:
        return np.exp(self.mu + self.sigma * rng.standard_normal(size))

    def normal_score(self, x: Numbers) -> Numbers:
        return (np.log(x) - self.mu) / self.sigma


@dataclass(frozen=True)
class Trapezoid(Distribution):
    """Rises from a to b, is flat to c and falls to d. Uniform and triangular are special cases."""

    a: Numbers
    b: Numbers
    c: Numbers
    d: Numbers

    @property
    def support(self) -> tuple[Numbers, Numbers]:  # type: ignore[override]
        return self.a, self.d

    @property
    def mode(self) -> Numbers:
        return (self.b + self.c) / 2

    @cached_property
    def _height(self) -> Numbers:
        return 2 / np.asarray(self.d - self.a + self.c - self.b)

    @cached_property
    def _parts(self) -> list[tuple[Numbers, Numbers, Numbers]]:
        """The weight, mean and variance of the rise, the plateau and the fall."""
        rise, flat, fall = self.b - self.a, self.c - self.b, self.d - self.c
        return [
            (self._height * rise / 2, self.b - rise / 3, rise**2 / 18),
            (self._height * flat, self.mode, flat**2 / 12),
            (self._height * fall / 2, self.c + fall / 3, fall**2 / 18),
        ]

    @cached_property
    def mean(self) -> Numbers:
        return self.mode + sum(weight * (mean - self.mode) for weight, mean, _ in self._parts)

    @cached_property
    def sd(self) -> Numbers:
        return np.sqrt(sum(weight * (var + (mean - self.mean) ** 2) for weight, mean, var in self._parts))

    @cached_property
    def _ramps(self) -> tuple[Numbers, Numbers]:
        """Widths of the rise and the fall, never quite zero."""
        least = _LEAST_RAMP * (self.d - self.a)
        return np.maximum(self.b - self.a, least), np.maximum(self.d - self.c, least)

    def logpdf(self, x: Array) -> Numbers:
        rise, fall = self._ramps
        return np.log(np.minimum(np.minimum((x - self.a) / rise, (self.d - x) / fall), 1.0) * self._height)

    def slope(self, x: Array) -> Numbers:
        near = _NEAR_EDGE * (self.d - self.a)
        return (x < self.b) / np.maximum(x - self.a, near) - (x > self.c) / np.maximum(self.d - x, near)

    def cdf(self, x: Numbers) -> Numbers:
        rise, fall = self._ramps
        up, down = np.clip(x, self.a, self.b) - self.a, self.d - np.clip(x, self.c, self.d)
        flat = np.clip(x, self.b, self.c) - self.b
        return self._height * (up**2 / rise / 2 + flat + (self.d - self.c - down**2 / fall) / 2)

    def ppf(self, p: Numbers) -> Numbers:
        (first, _, _), _, (last, _, _) = self._parts
        rising = self.a + np.sqrt(2 * p * (self.b - self.a) / self._height)
        falling = self.d - np.sqrt(2 * (1 - p) * (self.d - self.c) / self._height)
        return np.where(
            p < first, rising, np.where(p > 1 - last, falling, self.b + (p - first) / self._height)
        )


@dataclass(frozen=True)
class Gamma(Distribution):
    shape: Numbers
    scale: Numbers
    support = (0.0, np.inf)

    @property
    def mean(self) -> Numbers:
        return self.shape * self.scale

    @property
    def sd(self) -> Numbers:
        return np.sqrt(self.shape) * self.scale

    @property
    def mode(self) -> Numbers:
        return np.maximum(self.shape - 1, 0) * self.scale

    def logpdf(self, x: Array) -> Numbers:
        constant = _special().gammaln(self.shape) + self.shape * np.log(self.scale)
        return (self.shape - 1) * np.log(x) - x / self.scale - constant

    def slope(self, x: Array) -> Numbers:
        return (self.shape - 1) / x - 1 / self.scale

    def cdf(self, x: Numbers) -> Numbers:
        return _special().gammainc(self.shape, np.maximum(x, 0) / self.scale)

    def ppf(self, p: Numbers) -> Numbers:
        return _special().gammaincinv(self.shape, p) * self.scale

    def sample(self, rng: np.random.Generator, size: int) -> Numbers:
        return rng.gamma(self.shape, self.scale, size)


@dataclass(frozen=True)
class Beta(Distribution):
    a: Numbers
    b: Numbers
    support = (0.0, 1.0)

    @property
    def mean(self) -> Numbers:
        return self.a / (self.a + self.b)

    @property
    def sd(self) -> Numbers:
        return np.sqrt(self.mean * (1 - self.mean) / (self.a + self.b + 1))

    @property
    def mode(self) -> Numbers:
        """The mean stands in where the density is flat or peaks at both ends."""
        up, down = np.maximum(self.a - 1, 0), np.maximum(self.b - 1, 0)
        return np.where(up + down > 0, up / np.maximum(up + down, TINY), self.mean)

    def logpdf(self, x: Array) -> Numbers:
        return (self.a - 1) * np.log(x) + (self.b - 1) * np.log(1 - x) - _special().betaln(self.a, self.b)

    def slope(self, x: Array) -> Numbers:
        return (self.a - 1) / x - (self.b - 1) / (1 - x)

    def cdf(self, x: Numbers) -> Numbers:
        return _special().betainc(self.a, self.b, np.clip(x, 0, 1))

    def ppf(self, p: Numbers) -> Numbers:
        return _special().betaincinv(self.a, self.b, p)

    def sample(self, rng: np.random.Generator, size: int) -> Numbers:
        return rng.beta(self.a, self.b, size)


@dataclass(frozen=True)
class StudentT(Distribution):
    df: Numbers
    mode: Numbers
    scale: Numbers

    @property
    def mean(self) -> Numbers:
        return self.mode

    @property
    def sd(self) -> Numbers:
        """With 2 or fewer degrees of freedom there is none; the central 68% then gives the width."""
        if np.all(self.df > 2):
            return self.scale * np.sqrt(self.df / (self.df - 2))
        central = _special().stdtrit(self.df, _BELOW_ONE_SD)
        return self.scale * np.where(self.df > 2, np.sqrt(self.df / np.maximum(self.df - 2, TINY)), central)

    def logpdf(self, x: Array) -> Numbers:
        constant = _special().betaln(self.df / 2, 0.5) + np.log(self.scale * np.sqrt(self.df))
        return -(self.df + 1) / 2 * np.log1p(((x - self.mode) / self.scale) ** 2 / self.df) - constant

    def slope(self, x: Array) -> Numbers:
        return (self.df + 1) * (self.mode - x) / (self.df * self.scale**2 + (x - self.mode) ** 2)

    def cdf(self, x: Numbers) -> Numbers:
        return _special().stdtr(self.df, (x - self.mode) / self.scale)

    def ppf(self, p: Numbers) -> Numbers:
        return self.mode + self.scale * _special().stdtrit(self.df, p)

    def sample(self, rng: np.random.Generator, size: int) -> Numbers:
        return self.mode + self.scale * rng.standard_t(self.df, size)


@dataclass(frozen=True)
class Laplace(Distribution):
    mode: Numbers
    scale: Numbers

    @property
    def mean(self) -> Numbers:
        return self.mode

    @property
    def sd(self) -> Numbers:
        return np.sqrt(2) * self.scale

    def logpdf(self, x: Array) -> Numbers:
        return -np.abs(x - self.mode) / self.scale - np.log(2 * self.scale)

    def slope(self, x: Array) -> Numbers:
        return np.sign(self.mode - x) / self.scale

    def cdf(self, x: Numbers) -> Numbers:
        tail = np.exp(-np.abs(x - self.mode) / self.scale) / 2
        return np.where(x < self.mode, tail, 1 - tail)

    def ppf(self, p: Numbers) -> Numbers:
        return self.mode - self.scale * np.sign(p - 0.5) * np.log(2 * np.minimum(p, 1 - p))


@dataclass(frozen=True, eq=False)
class Samples(Distribution):
    """A Gaussian kernel density estimate with the bandwidth of Scott (1992). Values run along the first axis."""

    values: Array
    stackable = False

    @cached_property
    def bandwidth(self) -> Numbers:
        return np.std(self.values, axis=0, ddof=1) * len(self.values) ** -0.2

    @cached_property
    def mean(self) -> Numbers:
        return np.mean(self.values, axis=0)

    @cached_property
    def sd(self) -> Numbers:
        return np.sqrt(np.var(self.values, axis=0) + self.bandwidth**2)

    @cached_property
    def _grid(self) -> Array:
        return np.linspace(
            self.values.min() - 8 * self.bandwidth, self.values.max() + 8 * self.bandwidth, 8001
        )

    @cached_property
    def mode(self) -> Numbers:
        return self._grid[np.argmax(self.logpdf(self._grid))]

    def logpdf(self, x: Array) -> Numbers:
        total = np.full(np.shape(x), -np.inf)
        for value in self.values:
            total = np.logaddexp(total, -0.5 * ((x - value) / self.bandwidth) ** 2)
        return total - np.log(len(self.values) * self.bandwidth) - _LOG_ROOT_2PI

    def cdf(self, x: Numbers) -> Numbers:
        total: Numbers = sum(_special().ndtr((x - value) / self.bandwidth) for value in self.values)
        return total / len(self.values)

    def ppf(self, p: Numbers) -> Numbers:
        return np.interp(p, self.cdf(self._grid), self._grid)

    def sample(self, rng: np.random.Generator, size: int) -> Numbers:
        return rng.choice(self.values, size) + self.bandwidth * rng.standard_normal(size)


@dataclass(frozen=True)
class Stretched(Distribution):
    """factor * base + offset, for a change of unit, a new reading or a dilation."""

    base: Distribution
    factor: Numbers
    offset: Numbers
    stackable = False

    @property
    def mean(self) -> Numbers:
        return self.factor * self.base.mean + self.offset

    @property
    def sd(self) -> Numbers:
        return self.factor * self.base.sd

    @property
    def mode(self) -> Numbers:
        return self.factor * self.base.mode + self.offset

    @property
    def support(self) -> tuple[Numbers, Numbers]:  # type: ignore[override]
        low, high = self.base.support
        return self.factor * low + self.offset, self.factor * high + self.offset

    def logpdf(self, x: Array) -> Numbers:
        return self.base.logpdf((x - self.offset) / self.factor) - np.log(self.factor)

    def slope(self, x: Array) -> Numbers:
        return self.base.slope((x - self.offset) / self.factor) / self.factor

    def cdf(self, x: Numbers) -> Numbers:
        return self.base.cdf((x - self.offset) / self.factor)

    def ppf(self, p: Numbers) -> Numbers:
        return self.factor * self.base.ppf(p) + self.offset

    def sample(self, rng: np.random.Generator, size: int) -> Numbers:
        return self.factor * self.base.sample(rng, size) + self.offset


def stretched(base: Distribution, factor: Numbers, offset: Numbers) -> Distribution:
    """factor * base + offset, in the same family where the family allows."""
    if np.all(factor == 1) and np.all(offset == 0):
        return base
    if isinstance(base, Normal):
        return Normal(factor * base.mean + offset, factor * base.sd)
    if isinstance(base, Trapezoid):
        return Trapezoid(*(factor * corner + offset for corner in (base.a, base.b, base.c, base.d)))
    if isinstance(base, LogNormal) and np.all(offset == 0):
        return LogNormal(base.mu + np.log(factor), base.sigma)
    return Stretched(base, factor, offset)


class FromScipy(Distribution):
    """A frozen continuous distribution of scipy.stats."""

    stackable = False
    mean: float = np.nan
    sd: float = np.nan

    def __init__(self, frozen: Any) -> None:
        self.frozen = frozen
        self.support = frozen.support()
        self.mean, self.sd = float(frozen.mean()), float(frozen.std())
        if not np.isfinite(self.sd):  # heavy tails: the median and the central 68% stand in
            low, self.mean, high = frozen.ppf([1 - _BELOW_ONE_SD, 0.5, _BELOW_ONE_SD])
            self.sd = (high - low) / 2

    @cached_property
    def mode(self) -> Numbers:
        grid = self.frozen.ppf(np.linspace(0, 1, 20_003)[1:-1])
        height = self.frozen.logpdf(grid)
        return np.median(grid[height >= height.max() - _PLATEAU])

    def logpdf(self, x: Array) -> Numbers:
        return self.frozen.logpdf(x)

    def cdf(self, x: Numbers) -> Numbers:
        return self.frozen.cdf(x)

    def ppf(self, p: Numbers) -> Numbers:
        return self.frozen.ppf(p)

    def sample(self, rng: np.random.Generator, size: int) -> Numbers:
        return self.frozen.rvs(size=size, random_state=rng)
