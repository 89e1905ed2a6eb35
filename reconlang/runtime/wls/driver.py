"""The whole least squares procedure for a batch: drop, solve, eliminate, reweigh."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..linalg.losses import LOSSES, Loss
from ..linalg.rounding import TINY
from ..optimize.driver import multistart
from ..optimize.minima import Minimum
from ..problem.diagnostics import require, require_choice
from ..problem.leaks import LeakySystem, with_leaks
from ..problem.least_squares import Problem
from ..problem.share_scales import with_share_scales
from ..problem.system import System
from .dead_meters import make_testable
from .gross_errors import eliminate
from .robust import fit_robustly
from .serial_elimination import Removal
from .solution import Solution, assess
from .solver import Solver


@dataclass(frozen=True)
class Options:
    alpha: float = 0.05
    drop: tuple[int, ...] = ()
    eliminate: bool = False
    loss: str = "squares"
    tuning: float | None = None
    starts: int = 1
    uncertainty: bool = True
    seed: int = 0
    relative: str = "reading"

    def __post_init__(self) -> None:
        require(TINY < self.alpha < 1, f"alpha must lie between 0 and 1, not {self.alpha}.")
        require_choice("relative", self.relative, ("reading", "estimate"))
        require_choice("loss", self.loss, LOSSES)
        require(
            self.tuning is None or 0 < self.tuning < np.inf, f"tuning must be positive, not {self.tuning}."
        )
        require(
            self.tuning is None or self.loss != "squares",
            "tuning applies to a robust loss; choose one with loss.",
        )
        require(self.starts >= 1, f"starts must be at least 1, not {self.starts}.")
        require(self.seed >= 0, f"seed cannot be negative, as {self.seed} is.")

    @property
    def loss_function(self) -> Loss:
        return LOSSES[self.loss]._replace(tuning=self.tuning) if self.tuning else LOSSES[self.loss]

    def without_dropped(self, problem: Problem) -> Problem:
        return problem.without(np.isin(problem.subjects, self.drop)) if self.drop else problem


@dataclass(frozen=True)
class Outcome:
    """The global and nodal tests come from plain least squares, under which their distribution is known."""

    options: Options
    system: System  # the model's own. Those of the problems may have hidden scales and leaks too.
    given: Problem  # with every reading
    tested: Problem  # without those dropped or eliminated
    tests: Solution
    fitted: Problem  # with robust weights
    estimates: Solution
    weights: Array | None
    removals: list[list[Removal]] | None
    minima: list[list[Minimum]] | None

    def removed(self, member: int) -> tuple[list[Removal], list[tuple[int, Removal]]]:
        """The meters that elimination removed, and the equation of each leak that it found."""
        system, removals = self.given.system, self.removals[member] if self.removals else []
        balances = system.balances.tolist() if isinstance(system, LeakySystem) else []
        first_leak = len(self.given.observed) - len(balances)
        leaks = [(balances[r.observation - first_leak], r) for r in removals if r.observation >= first_leak]
        return [removal for removal in removals if removal.observation < first_leak], leaks


def reconcile(given: Problem, options: Options, solver: Solver | None = None) -> Outcome:
    """Every step of weighted least squares, in order, for a batch."""
    # 1. Let a Dirichlet tell only the ratios of its shares. Leave out the readings that the user has dropped.
    system, given = given.system, with_share_scales(given)
    problem = options.without_dropped(given)

    # 2. Find the optimum, with its variances and measurement tests (Tamhane and Mah 1985). The sparse engine
    #    comes first where there is one. `optimize.driver.minimize` has the general strategies in their order.
    solver = solver or Solver(options.seed)
    uncertainty, minima = options.uncertainty or options.eliminate or options.loss != "squares", None
    if options.starts > 1 or (len(problem) == 1 and solver.engine is None):
        optimum, minima = multistart(problem, options.starts, options.seed)
        solution = assess(problem, optimum, uncertainty)
    else:
        solution = solver.solve(problem, uncertainty)

    # 3. Make a dead meter testable.
    if uncertainty:
        problem = make_testable(problem, solution, options.alpha, solver)

    # 4. Serial elimination of biased meters (Ripps 1965) and of leaks (Narasimhan and Mah 1987).
    removals = None
    if options.eliminate:
        problem, solution, removals = eliminate(problem, solution, options.alpha, solver)
        given = given if problem.system is given.system else with_leaks(given)

    # 5. A robust loss (Holland and Welsch 1977).
    fitted, estimates, weights = problem, solution, None
    if options.loss != "squares":
        weights, estimates = fit_robustly(problem, solution, options.loss_function, options.alpha, solver)
        fitted = problem.reweighted(weights)
        if not options.uncertainty:
            solution, estimates = solution.values_only(), estimates.values_only()
    return Outcome(options, system, given, problem, solution, fitted, estimates, weights, removals, minima)
