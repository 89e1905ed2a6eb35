"""The result of MCMC."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Protocol, cast

import numpy as np

from ..arrays import Array, numbers
from ..problem.codes import UNOBSERVABLE
from ..problem.diagnostics import Diagnostic, bad_input, in_order
from ..problem.distributions import Distribution
from .base import Columns, VariableResult, position_of

_CORRELATIONS_IN_JSON = 50  # variables; their number grows with the square
_DRAWS_AT_ONCE = 8192  # so that no second copy of all draws is made


class Marginal(NamedTuple):
    """The posterior of one variable. Its figures are None if the variable is unobservable.

    Attributes:
        kind: The class: "redundant", "nonredundant", "observable" or "unobservable".
        value, sd: The mean and the standard deviation.
        mode: The most probable value.
        skewness: Above 0 if the longer tail is on the high side.
        quantiles: The value at each of several probabilities.
        hpd: The shortest interval that holds 95% of the probability.
        ess: The bulk effective sample size.
        rhat: R-hat, which is near 1 if the chains agree.
        ks: The Kolmogorov-Smirnov distance from the prior. It is 0 if the data changed nothing.
        bhattacharyya: Another such distance: one minus the Bhattacharyya coefficient of prior and posterior.
        weight: The measurement's weight in a robust run.
        measured, measured_sd: The mean and the standard deviation of the measurement or the prior.
        unit, label: As the model gives them.
    """

    kind: str
    value: float | None = None
    sd: float | None = None
    mode: float | None = None
    skewness: float | None = None
    quantiles: dict[str, float] | None = None
    hpd: tuple[float, float] | None = None
    ess: float | None = None
    rhat: float | None = None
    ks: float | None = None
    bhattacharyya: float | None = None
    weight: float | None = None
    measured: float | None = None
    measured_sd: float | None = None
    unit: str | None = None
    label: str | None = None


class Fit(NamedTuple):
    """How well the posterior fits one observation.

    Attributes:
        name: The variable that is observed.
        measured: The mean of the observation's distribution.
        measured_sd: Its standard deviation. If that depends on variables, this is its posterior mean.
        value, sd: The variable's posterior mean and standard deviation.
        misfit: For a normal observation, (value - measured) / measured_sd. In general, the posterior mean of
            the variable's normal score.
    """

    name: str
    measured: float
    measured_sd: float
    value: float | None
    sd: float | None
    misfit: float | None


class Convergence(NamedTuple):
    min_ess: float | None
    max_rhat: float | None
    converged: bool


class PosteriorDetails(Protocol):
    """What the sampler works out only when it is read."""

    def marginal(self, position: int) -> Marginal: ...

    def fits(self) -> list[Fit]: ...

    def convergence(self) -> Convergence: ...

    def diagnostics(self) -> Iterable[Diagnostic]: ...


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Posterior(VariableResult[Marginal]):
    """What `mcmc` returns: a `Marginal` for each name.

    Attributes:
        draws: For each name, an array of shape (chains, draws per chain); NaN if it is unobservable.
        priors: For each variable that is measured with an uncertainty, its `prior`, or else its first distribution.
        sampler: The sampler that made the draws.
        free: The variables that it moved; the others follow from the equations.
        seed: The seed, which repeats the draws.
        metric, robust: The options of the run.
        acceptance_rate: The share of proposals that were accepted.
        newton_failures: The proposals at which the equations could not be solved.
        divergences: The trajectories of the hamiltonian sampler whose energy went astray. They were rejected.
    """

    method = "mcmc"
    _printed = ("measured", "value", "sd", "hpd", "ess", "rhat", "unit")

    draws: Columns
    priors: dict[str, Distribution]
    sampler: str
    free: list[str]
    seed: int
    metric: str
    robust: bool
    acceptance_rate: float
    newton_failures: int
    divergences: int = 0
    constants: Array
    _classes: Array
    _varying: Array  # the variables that the draws move
    _details: PosteriorDetails

    @property
    def chains(self) -> int:
        """The number of chains."""
        return int(self.draws.table.shape[1])

    @property
    def total_draws(self) -> int:
        """The number of draws in all chains together."""
        return int(self.draws.table[0].size)

    @property
    def min_ess(self) -> float | None:
        """The smallest effective sample size of any variable."""
        return self._details.convergence().min_ess

    @property
    def max_rhat(self) -> float | None:
        """The largest R-hat of any variable."""
        return self._details.convergence().max_rhat

    @property
    def converged(self) -> bool:
        """Whether the chains agree, are long enough, and all move."""
        return self._details.convergence().converged

    @cached_property
    def diagnostics(self) -> list[Diagnostic]:
        """Warnings and notes, in that order."""
        return in_order([*self.system.warnings(), *self.notes, *self._details.diagnostics()])

    @cached_property
    def fits(self) -> list[Fit]:
        """How well each observation is fitted. Exact ones, and those that `prior` states, are left out."""
        return self._details.fits()

    @cached_property
    def representative(self) -> dict[str, float | None]:
        """The draw nearest the mean, in standard deviations. Unlike the mean, it satisfies the equations."""
        draws = self.draws.table
        distance = np.zeros(draws.shape[1:])
        for j in self._varying:
            distance += ((draws[j] - draws[j].mean()) / (draws[j].std() or 1)) ** 2
        chain, draw = np.unravel_index(np.argmin(distance), distance.shape)
        return dict(zip(self, numbers(draws[:, chain, draw])))

    def correlation(self, names: Iterable[str] | None = None) -> Array:
        """The correlation matrix of the draws.

        Args:
            names: The variables, in the order wanted. By default, all.

        Returns:
            A square array, with NaN where a variable does not vary.

        Example:
            >>> model.mcmc(seed=1).correlation(["a", "b"]).round(1).tolist()
            [[1.0, -0.5], [-0.5, 1.0]]
        """
        indices = np.array([position_of(self.system, name) for name in (self if names is None else names)])
        draws = self.draws.table
        mean, products = np.array([draws[j].mean() for j in indices]), np.zeros((len(indices), len(indices)))
        for chain in range(self.chains):
            for first in range(0, draws.shape[2], _DRAWS_AT_ONCE):
                centred = draws[indices, chain, first : first + _DRAWS_AT_ONCE] - mean[:, None]
                products += centred @ centred.T
        squares = np.diag(products)
        size = np.where(np.isin(indices, self._varying) & (squares > 0), np.sqrt(squares), np.nan)
        return cast(Array, np.clip(products / np.outer(size, size), -1, 1))

    def to_arviz(self) -> Any:
        """The draws, for ArviZ's plots and diagnostics. This needs ArviZ.

        Returns:
            Every variable that is not unobservable: as a DataTree for ArviZ 1, and an InferenceData before it.
            Names that ArviZ cannot take are changed: `chain` and `draw` gain a final `_`, and in a DataTree
            `/` becomes `_`.

        Example:
            >>> list(model.mcmc(seed=1).to_arviz().posterior)
            ['a', 'b', 'c']
        """
        try:
            import arviz
        except ImportError:
            raise bad_input("missing-extra", "This needs ArviZ: install the extra 'arviz'.") from None
        is_tree = not arviz.__version__.startswith("0.")
        known = [name for name, kind in zip(self, self._classes) if kind != UNOBSERVABLE]
        draws: dict[str, Array] = {}
        for name in known:
            key = name.replace("/", "_") if is_tree else name  # a DataTree takes a slash for a path
            while key in ("chain", "draw") or (key != name and (key in self.draws or key in draws)):
                key += "_"  # ArviZ would drop a variable that has the name of a dimension
            draws[key] = self.draws[name]
        return arviz.from_dict({"posterior": draws} if is_tree else draws)

    def _item(self, position: int) -> Marginal:
        return self._details.marginal(position)

    def _summary(self) -> dict[str, object]:
        correlations = None
        if len(self) <= _CORRELATIONS_IN_JSON:
            correlations = {
                name: dict(zip(self, row)) for name, row in zip(self, numbers(self.correlation()))
            }
        return {
            "sampler": self.sampler,
            "free": self.free,
            "acceptance_rate": self.acceptance_rate,
            **self._details.convergence()._asdict(),
            "chains": self.chains,
            "seed": self.seed,
            "metric": self.metric,
            "robust": self.robust,
            "newton_failures": self.newton_failures,
            "divergences": self.divergences,
            "draws": self.total_draws,
            "representative": self.representative,
            "correlations": correlations,
            "fits": [fit._asdict() for fit in self.fits],
        }
