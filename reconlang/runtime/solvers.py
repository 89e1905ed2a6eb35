"""The solvers of one model. reconlang's Model and a package from `recon build` both offer these.

Each method imports its own solver, so that a package may leave out the files of the others.
"""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, TypeAlias

from .arrays import Progress, no_progress
from .problem.data import Revision, readings_of, revise, variable_indices
from .problem.diagnostics import bad_input
from .problem.measurements import snapshot
from .problem.system import System

if TYPE_CHECKING:
    from distributed import Client
    from pandas import DataFrame

    from .results.check import CheckResult
    from .results.fuzzy import FuzzyResult
    from .results.posterior import Posterior
    from .results.rows import RowsResult
    from .results.variance import VarianceResult
    from .results.wls import WlsResult

Names = str | Iterable[str]
Data: TypeAlias = "Mapping[str, object] | str | os.PathLike[str] | DataFrame | Sequence[Data]"


class Solvers:
    r"""The methods of reconciliation, for one model.

    `data` maps names to readings. A reading is a number, None for not measured, `(value, sd)`, or a
    distribution from scipy.stats. A `reconlang.Model` also takes a path, a `DataFile`, a DataFrame, or a
    list of these. Names in an option are a list, or one string with commas.

    A method raises `InputError` for bad data or options, and `InfeasibleError` or `ConvergenceError`
    if it finds no solution.

    Example:
        All examples use this model:

        >>> model = reconlang.loads("a ~ 10 +- 1\nb ~ 20 +- 1\nc ~ 33 +- 1\na + b = c")
        >>> model.variables
        ['a', 'b', 'c']
    """

    def __init__(self, system: System) -> None:
        self.system = system
        self.progress: Progress = no_progress

    @property
    def title(self) -> str | None:
        """The model's title, if it has one."""
        return self.system.spec.title

    @property
    def variables(self) -> list[str]:
        """The names of the variables, in the model's order."""
        return list(self.system.index)

    def _revision(self, data: Data | None) -> Revision:
        """One snapshot of data."""
        return Revision() if data is None else revise(self.system, Revision(), readings_of(data))

    def _table(self, data: Data) -> tuple[Revision, Mapping[str, object]]:
        """Columns of data, and any snapshot given with them."""
        *snapshots, columns = data if isinstance(data, list | tuple) and data else [data]
        if not isinstance(columns, Mapping):
            raise bad_input(
                "bad-data", f"Rows must map names to columns; this is a {type(columns).__name__}."
            )
        revision = Revision()
        for given in snapshots:
            revision = revise(self.system, revision, readings_of(given))
        return revision, columns

    def _indices(self, names: Names, option: str) -> tuple[int, ...]:
        return tuple(variable_indices(self.system, names, option))

    def _structural_revision(self, data: Data | None) -> Revision:
        """Data that only have to say what is measured."""
        return self._revision(data)

    def check(self, data: Data | None = None) -> CheckResult:
        """Classifies the variables, and finds the equations that follow from others.

        Args:
            data: Readings and constants that replace the model's. See `Solvers` for the forms.

        Returns:
            The class of each variable, the redundancy and the dependent equations.

        Example:
            >>> model.check().redundancy, model.check({"c": None})["c"].kind
            (1, 'observable')
        """
        from .wls.check import check_model

        return check_model(self.system, self._structural_revision(data))

    def wls(
        self,
        data: Data | None = None,
        *,
        alpha: float = 0.05,
        drop: Names = (),
        eliminate: bool = False,
        loss: str = "squares",
        tuning: float | None = None,
        starts: int = 1,
        relative: str = "reading",
        uncertainty: bool = True,
        seed: int = 0,
    ) -> WlsResult:
        """Reconciles one set of readings by weighted least squares.

        Args:
            data: Readings and constants that replace the model's. See `Solvers` for the forms.
            alpha: The chance of a false alarm in each kind of test.
            drop: Readings to treat as not measured.
            eliminate: Whether to remove suspect readings one at a time, and to look for leaks.
            loss: "squares", or a robust loss: "huber", "fair", "welsch" or "cauchy".
            tuning: The constant of a robust loss.
            starts: From how many points to search for the lowest minimum.
            relative: What a percentage is a share of: each "reading", or its reconciled "estimate".
            uncertainty: Whether to work out standard deviations and tests. Values alone are quicker.
            seed: For those starts, and for restarts.

        Returns:
            Each variable's value, standard deviation and test, and the tests of the whole.

        Example:
            >>> result = model.wls({"c": 36})
            >>> round(result["a"].value, 2), round(result["a"].sd, 2), result.global_test.passed
            (12.0, 0.82, False)
        """
        from .problem.least_squares import Problem
        from .wls.doubts import outside_priors
        from .wls.driver import Options
        from .wls.inspection import Inspection
        from .wls.relative import reconcile_measurements
        from .wls.result import result_of
        from .wls.solver import Solver

        options = Options(
            drop=self._indices(drop, "drop"),
            alpha=alpha,
            eliminate=eliminate,
            loss=loss,
            tuning=tuning,
            starts=starts,
            relative=relative,
            uncertainty=uncertainty,
            seed=seed,
        )
        measurements = snapshot(self.system, self._revision(data))
        if unmeasured := sorted(
            set(options.drop) - set(measurements.observed.tolist() if options.drop else ())
        ):
            raise bad_input(
                "bad-option", f"drop: there is no reading of {self.system.listing(unmeasured)} to drop."
            )
        solver = Solver.for_one(options.without_dropped(Problem.of(measurements)), seed)
        outcome = reconcile_measurements(measurements, options, solver)
        return result_of(Inspection(outcome), 0, measurements.notes + outside_priors(measurements, outcome))

    def wls_rows(
        self,
        data: Data,
        *,
        jobs: int = 1,
        scheduler: str | Client | None = None,
        alpha: float = 0.05,
        drop: Names = (),
        eliminate: bool = False,
        loss: str = "squares",
        tuning: float | None = None,
        starts: int = 1,
        relative: str = "reading",
        seed: int = 0,
    ) -> RowsResult:
        """Reconciles each row of a table by weighted least squares.

        Args:
            data: A column for each name, with NaN where not measured. Other columns are kept as labels.
            jobs: The cores to use; 0 for all.
            scheduler: A Dask cluster to run on: its address, or a client.
            alpha, drop, eliminate, loss, tuning, starts, relative, seed: As for `wls`.

        Returns:
            Arrays over the rows. A row that fails is marked in `status`, and raises nothing.

        Example:
            >>> rows = model.wls_rows({"c": [33.0, 36.0], "day": ["Mon", "Tue"]})
            >>> rows.values["a"].round(2).tolist(), rows.passed.tolist()
            ([11.0, 12.0], [True, False])
        """
        from .cluster import connected
        from .wls.driver import Options
        from .wls.rows import RowJob
        from .wls.table import TableSolver

        options = Options(
            alpha, self._indices(drop, "drop"), eliminate, loss, tuning, starts, seed=seed, relative=relative
        )
        revision, columns = self._table(data)
        with connected(scheduler) as client:
            return TableSolver(RowJob(self.system, revision, options), jobs, client, self.progress).solve(
                columns
            )

    def variance(
        self,
        data: Data,
        *,
        estimator: str = "indirect",
        window: int | None = None,
        covariances: Iterable[Names] = (),
    ) -> VarianceResult:
        """Estimates the variance of each meter from a time series.

        Args:
            data: A column for each meter, as for `wls_rows`.
            estimator: "indirect" uses the imbalances. "direct" uses each meter's scatter, in a steady plant.
            window: The rows in a moving window. By default, the whole series gives one estimate.
            covariances: The pairs of meters whose errors may be correlated, such as ["a,b"].

        Returns:
            Each meter's variance and standard deviation, and the covariances.

        Example:
            >>> model.variance({"a": [8.0, 10.0, 12.0]}, estimator="direct")["a"].sd
            2.0
        """
        from .wls.variance import estimate_variances

        return estimate_variances(self.system, *self._table(data), estimator, window, covariances)

    def mcmc(
        self,
        data: Data | None = None,
        *,
        draws: int | None = None,
        chains: int | None = None,
        seed: int | None = None,
        sampler: str = "auto",
        free: Names | None = None,
        robust: bool = False,
        metric: str = "euclidean",
        jobs: int = 1,
        scheduler: str | Client | None = None,
    ) -> Posterior:
        """Samples the Bayesian posterior: the priors, restricted to the equations and bounds.

        Args:
            data: Readings and constants that replace the model's. See `Solvers` for the forms.
            draws: How many to keep, over all chains. By default, until the diagnostics are good.
            chains: By default 4 or more, to suit the job.
            seed: Makes the draws repeatable.
            sampler: "auto", "independence", "hamiltonian" or "manifold".
            free: The variables that the sampler moves. By default they are chosen for you.
            robust: Whether to widen the priors of outlying readings.
            metric: "euclidean", or "standardized" for a posterior that does not depend on units.
            jobs, scheduler: As for `wls_rows`.

        Returns:
            The draws, and a summary of each variable. If they should not be trusted, a `ReconWarning` says so.

        Example:
            >>> posterior = model.mcmc(seed=1)
            >>> round(posterior["a"].value, 1), posterior.converged
            (11.0, True)
        """
        from .cluster import connected
        from .mcmc.driver import Settings, sample

        chosen = None if free is None else self._indices(free, "free")
        measurements = snapshot(self.system, self._revision(data)).for_sampling()
        with connected(scheduler) as client:
            return sample(
                measurements,
                Settings(draws, chains, seed, sampler, chosen, robust, metric, jobs, client, self.progress),
            )

    def fuzzy(
        self,
        data: Data | None = None,
        *,
        spread: float = 3.0,
        tnorm: str = "min",
        shape: str = "triangular",
        levels: int = 2,
    ) -> FuzzyResult:
        """Reconciles intervals and fuzzy numbers.

        Args:
            data: Readings and constants that replace the model's. See `Solvers` for the forms.
            spread: `v +- sd` is read as a triangle of half-width `spread * sd`.
            tnorm: How possibilities combine: "min", "product" or "lukasiewicz".
            shape: "triangular" or "gaussian", for `v +- sd`.
            levels: The number of exact cuts, from the support to the core.

        Returns:
            Each variable's most possible value, core and support, and the consistency of the data.

        Example:
            >>> result = model.fuzzy(spread=2)
            >>> round(result["a"].value, 2), round(result.consistency, 2)
            (11.0, 0.5)
        """
        from .fuzzy.driver import Settings, reconcile_fuzzily

        return reconcile_fuzzily(
            snapshot(self.system, self._revision(data)),
            Settings(spread, tnorm, shape, levels, self.progress),
        )
