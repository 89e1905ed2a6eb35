"""Runs the chains: for a given number of draws, or until the diagnostics are good."""

import secrets
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, cast

import numpy as np

from ..arrays import Array, Progress
from ..linalg.engine.sampling import BLOCK
from ..parallel import Workers, one_blas_thread, thread_count
from ..problem.diagnostics import require, require_choice
from ..problem.least_squares import Problem
from ..problem.measurements import Measurements
from ..results.posterior import Posterior
from . import robust
from .chains import Group, Outline, Sampler
from .choice import SAMPLERS, Choice, choices
from .metric_effect import metric_warnings
from .mode_search import find_modes
from .modes import sample_modes
from .plateaus import ON_LIMIT, round_to_limits
from .posterior import Run, posterior_of
from .subsample import thinned
from .target import Target, make_target

if TYPE_CHECKING:
    from distributed import Client

# With no number of draws given: how many to start with, and at most.
_FIRST = {"independence": 100_000, "hamiltonian": 8_000, "manifold": 2_400}
_CAP = {"independence": 1_600_000, "hamiltonian": 128_000, "manifold": 38_400}
_WORTH_PROCESSES = {"independence": 0, "hamiltonian": 500_000, "manifold": 50_000}  # draws times variables
_MOST_NUMBERS = 2**26  # draws times variables, unless more are asked for: 512 MiB
_HOPELESS_ESS = 25  # at a quarter of the cap; the rest cannot bring it near a good one
_USUAL_CHAINS = 16
_DRAWS_PER_CHAIN = 400  # shorter chains say little about their own mixing


@dataclass(frozen=True)
class Settings:
    draws: int | None
    chains: int | None
    seed: int | None
    sampler: str
    free: tuple[int, ...] | None
    robust: bool
    metric: str
    jobs: int
    client: "Client | None"
    progress: Progress

    def __post_init__(self) -> None:
        require_choice("sampler", self.sampler, SAMPLERS)
        require_choice("metric", self.metric, ("euclidean", "standardized"))
        require(
            self.chains is None or 1 <= self.chains <= 1024,
            f"chains must be from 1 to 1024, not {self.chains}.",
        )
        require(
            self.draws is None or self.draws >= 4 * (self.chains or 4),
            f"draws must be at least 4 for each chain, not {self.draws}.",
        )
        require(self.seed is None or self.seed >= 0, f"seed cannot be negative, as {self.seed} is.")
        thread_count(self.jobs)

    def rng(self, *key: int) -> np.random.Generator:
        return np.random.Generator(np.random.SFC64(np.random.SeedSequence(self.seed, spawn_key=key)))


def _chain_count(sampler: Sampler, draws: int | None) -> int:
    """Chains in one group cost little more than one, so there are as many as the draws can feed."""
    if sampler.group_size == 1:
        return 4
    if not draws:
        return min(_USUAL_CHAINS, sampler.group_size)
    most = int(np.clip(draws // _DRAWS_PER_CHAIN, 4, 2 * sampler.group_size))
    counts = [count for count in range(most, 3, -1) if draws % count == 0]
    if sampler.name == "hamiltonian":  # it moves whole blocks, and two cores want two of them
        counts.sort(key=lambda count: (count > sampler.group_size, -np.gcd(count, 2 * BLOCK)))
    return counts[0] if counts else most


def _advance(sampler: Sampler, task: tuple[Group, Array | tuple[int, ...]]) -> tuple[Group, Array | None]:
    """The draws are returned only if they could not be written in place."""
    group, place = task
    out = np.empty(place) if isinstance(place, tuple) else place
    with one_blas_thread() if isinstance(place, tuple) else nullcontext():  # here, `sample` has seen to it
        sampler.advance(group, out)
    return group, None if out is place else out


def _outline(target: Target) -> Outline:
    rounding = np.where(target.plateaus, ON_LIMIT * target.spread, np.where(target.spread > 0, -1, np.inf))
    return Outline(
        target.system, target.splitting.classes, target.splitting.x, target.spread, target.notes, rounding
    )


def _run(outline: Outline, choice: Choice, settings: Settings) -> Run:
    sampler, visible = choice.sampler, outline.system.visible
    chains = settings.chains or _chain_count(sampler, settings.draws)
    cap = settings.draws or min(_CAP[sampler.name], _MOST_NUMBERS // visible)
    length, longest = (
        max(4, -(-int(total) // chains)) for total in (settings.draws or min(_FIRST[sampler.name], cap), cap)
    )
    spans = [
        slice(first, min(first + sampler.group_size, chains))
        for first in range(0, chains, sampler.group_size)
    ]
    groups = [Group(settings.rng(1, k), span.stop - span.start) for k, span in enumerate(spans)]
    draws, done = np.empty((visible, chains, longest)), 0  # pages that are never written cost no memory
    is_long = len(groups) > 1 and length * chains * visible > _WORTH_PROCESSES[sampler.name]
    jobs = 1 if sampler.is_compiled else settings.jobs
    workers = Workers(jobs, settings.client, sampler.name == "independence", is_long)
    threads = thread_count(settings.jobs)
    for group in groups if workers.share_memory else ():
        group.threads, group.progress = threads, settings.progress
    settings.progress(f"Sampling ({sampler.name})", 0, length)
    while True:
        for first in range(done, length, sampler.chunk):
            views = [draws[:, span, first : min(first + sampler.chunk, length)] for span in spans]
            tasks = [
                (group, view if workers.share_memory else view.shape) for group, view in zip(groups, views)
            ]
            for k, (group, returned) in enumerate(workers.run(_advance, sampler, tasks)):
                groups[k] = group
                if returned is not None:
                    views[k][...] = returned
            settings.progress(f"Sampling ({sampler.name})", first + views[0].shape[2], length)
        acceptance = np.concatenate([group.accepted / group.proposed for group in groups])
        failures = sum(group.newton_failures for group in groups)
        run = Run(
            outline,
            sampler.name,
            choice.free,
            draws[:, :, :length],
            acceptance,
            length * chains,
            failures,
            list(choice.notes),
            threads,
            sum(group.divergences for group in groups),
        )
        if settings.draws or not len(run.poorly_mixed):
            return run
        if length == longest or (length >= longest // 4 and not np.nanmin(run.mixing[:, 0]) > _HOPELESS_ESS):
            message = (
                f"Sampling stopped at {length * chains:,} draws; the cap is {longest * chains:,}. "
                "Ask for more with draws."
            )
            run.notes.append(outline.system.report("note", "cap", message))
            return run
        done, length = length, min(2 * length, longest)


def _sample(target: Target, settings: Settings) -> Run:
    """Where `auto` must find its own length and a sampler fails, the next one gets its turn."""
    best: Run | None = None
    for choice in choices(
        target, settings.sampler, settings.free, settings.draws or 0, settings.rng(0), settings.progress
    ):
        run = _run(_outline(target), choice, settings)
        if best is not None:
            run.notes.append(
                target.system.report(
                    "note", "sampler", f"The {best.sampler} sampler was tried first, and did not converge."
                )
            )
        if settings.draws or not len(run.poorly_mixed):
            return run
        best = run if best is None or np.nanmin(run.mixing[:, 0]) > np.nanmin(best.mixing[:, 0]) else best
    assert best is not None
    return best


def _sample_modes(target: Target, settings: Settings) -> Run:
    """As `_sample`, unless the posterior has several modes, or one that the priors would not propose."""
    search = find_modes(target)
    if len(search.modes) == 1 and not search.has_far_tails:
        return _sample(search.modes[0].target, settings)
    local = "hamiltonian" if target.system.is_linear else "manifold"
    name = settings.sampler if settings.sampler in ("hamiltonian", "manifold") else local

    def run_from(mode: Target, draws: int, key: int) -> Run:
        own = replace(settings, draws=draws, chains=None, seed=int(settings.rng(2, key).integers(2**62)))
        return _run(_outline(mode), next(choices(mode, name, settings.free, draws, own.rng(0))), own)

    if len(search.modes) == 1:
        run = _sample(search.modes[0].target, replace(settings, sampler=name))
    else:
        run = sample_modes(search, run_from, settings.draws, settings.chains or 4, settings.rng(3))
    if name != settings.sampler:
        message = f"Proposals from the priors could miss a mode, so the {run.sampler} sampler was chosen."
        run.notes.append(target.system.report("note", "sampler", message))
    return run


def _sample_surface(measurements: Measurements, target: Target, settings: Settings) -> Run:
    """The posterior on the surface of the constraints, with what must be said of it."""
    run = _sample_modes(target, settings)
    round_to_limits(run.draws, target.plateaus, target.problem, target.spread)
    if not target.system.is_linear:
        draws, sd = thinned(run.draws), Problem.of(measurements).prior.sd[0]
        run.late_warnings = partial(metric_warnings, target, draws, run.moving, settings.metric, sd)
    return run


def sample(measurements: Measurements, settings: Settings) -> Posterior:
    settings = replace(settings, seed=secrets.randbelow(10**6) if settings.seed is None else settings.seed)
    system, weights, settled = measurements.system, None, True

    def target_for(weights: Array) -> Target:
        return make_target(
            measurements, *robust.dilated(measurements.priors, weights), settings.metric == "standardized"
        )

    def posterior_mean(weights: Array) -> Array:
        target = target_for(weights)
        choice = next(choices(target, settings.sampler, settings.free, 0, settings.rng(0)))
        short = replace(settings, draws=_FIRST[choice.sampler.name], chains=None)
        return cast(Array, _run(_outline(target), choice, short).draws.mean(axis=(1, 2)))

    with one_blas_thread():
        if system.spec.has_priors:
            # Imported here, so that the package of a model without `prior` may leave them out.
            from .forward.setup import prepare
            from .forward.shares import judge_modes
            from .forward.study import study_of

            outline, choice, start = prepare(
                study_of(measurements), settings.sampler, settings.free is not None, settings.robust
            )
            run = _run(outline, choice, settings)
            judge_modes(run, start)
        else:
            if settings.robust:
                weights, settled = robust.settle_weights(measurements, posterior_mean)
            target = target_for(np.ones(len(measurements.priors)) if weights is None else weights)
            run = _sample_surface(measurements, target, settings)
    if not settled:
        run.notes.append(
            system.report("warning", "weights", "The robust weights did not settle; the last ones were used.")
        )
    return posterior_of(measurements, run, weights, settings.seed or 0, settings.metric, not settings.draws)
