"""Chooses the sampler and its free variables."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..arrays import Progress, no_progress
from ..problem.diagnostics import Diagnostic
from ..structure.chart import Chart, generated_chart
from .chains import Group, Sampler
from .hamiltonian import HamiltonianSampler
from .independence import IndependenceSampler
from .manifold import ManifoldSampler
from .target import Target

SAMPLERS = ("auto", "independence", "hamiltonian", "manifold")
_MOST_BALANCES_FOR_A_PILOT = 40  # each loses a share of the proposals, and so many leave none
_GENERATED_UP_TO = (
    300  # variables; past this a nonlinear h is solved point by point, slower than a trajectory
)
_MOST_LINEAR_FOR_A_PILOT = (
    6000  # variables; past this the memory holds too few of the independence sampler's draws
)
_MOST_FOR_LOGARITHMS = (
    400  # variables; past this the compiled hamiltonian sampler wins, however skewed the priors
)
# The share of proposals that must count for the independence sampler to beat the alternative, as measured.
_LEAST_LINEAR, _LEAST_NONLINEAR, _LEAST_COSTLY = 0.02, 0.005, 0.05
_COSTLY = 50  # solved variables; with more, a V that is not unrolled takes a large matrix for every proposal
_CHOICES_RANKED, _CHOICES_TRIED = 60, 12  # of the free variables; later ones have ever vaguer priors
_FOLD_CHAINS, _FOLD_DRAWS, _FOLD_LENGTH = (
    48,
    600,
    30,
)  # the most chains, and the least draws in all and in each
_SKEWED = 1.5  # standard deviation over the distance from the mean to the edge of the support
_TIE = 0.1  # in the logarithm of the proposals' volume, so about 10% of efficiency
_SAME_POINT = 1e-4  # standard deviations: far above Newton's error, far below the gap to another branch
_LOST_SHARE = 0.001  # of the posterior; less than one of the pilot's draws
_SECONDS_PER_ENTRY = 1e-8  # on numpy, for one draw and one entry of the Jacobian


class Choice(NamedTuple):
    sampler: Sampler
    free: list[int]
    notes: list[Diagnostic]


def _chart(target: Target, free: tuple[int, ...] | None, seconds: float) -> Chart:
    splitting, system = target.splitting, target.system
    chart = (
        generated_chart(splitting, free, target.limits, seconds)
        if system.shape[1] <= _GENERATED_UP_TO
        else None
    )
    if free is None and system.is_linear and chart and tuple(chart.free) != splitting.by_variance:
        # The data may have changed which priors are narrow; a tie is no reason to leave the generated code.
        own, best = (
            np.log(splitting.sd[list(chosen)]).sum() for chosen in (chart.free, splitting.by_variance)
        )
        chart = chart if own <= best + _TIE else None
    if chart:
        return chart
    if free is None:
        free = (
            splitting.by_variance
            if system.is_linear
            else next(splitting.least_likely_to_fold(_CHOICES_RANKED))
        )
    return Chart(splitting, sorted(free), None)


def _least_efficiency(chart: Chart) -> float:
    if chart.system.is_linear:
        return _LEAST_LINEAR
    return _LEAST_COSTLY if not chart.unrolled_volume and len(chart.solved) > _COSTLY else _LEAST_NONLINEAR


def _unfolded(
    target: Target, chart: Chart, rng: np.random.Generator, progress: Progress
) -> tuple[Chart | None, list[Diagnostic]]:
    """Newton's method finds one solution, and the posterior may lie on several.

    The manifold sampler needs no free variables, so its draws show whether h reaches all of the posterior.
    """
    system, splitting, sampler = target.system, target.splitting, ManifoldSampler(target)
    chains = min(_FOLD_CHAINS, sampler.group_size)
    draws = np.empty((system.shape[1], chains, max(_FOLD_LENGTH, _FOLD_DRAWS // chains)))
    group = Group(rng, chains, progress=progress)
    for turn in range(draws.shape[2]):
        sampler.advance(group, draws[:, :, turn : turn + 1])
        progress("Looking for folds", turn + 1, draws.shape[2])
    x, watched = draws.reshape(len(draws), -1), target.spread > 0

    def lost_share(chart: Chart) -> float:
        found = chart.complete(x[chart.free])
        return float(
            1
            - np.mean(
                found.valid
                & (np.abs(found.x - x)[watched] < _SAME_POINT * target.spread[watched, None]).all(axis=0)
            )
        )

    if (share := lost_share(chart)) <= _LOST_SHARE:
        return chart, []
    fault = (
        f"With {system.listing(chart.free)} free, the constraints fold: "
        f"{share:.1%} of the posterior would be lost."
    )
    for free in list(splitting.least_likely_to_fold(_CHOICES_RANKED))[:_CHOICES_TRIED]:
        if lost_share(other := Chart(splitting, free, None)) <= _LOST_SHARE:
            return other, [
                system.report("warning", "fold", f"{fault} The choice was changed to {system.listing(free)}.")
            ]
    return None, [
        system.report(
            "warning", "fold", f"{fault} No better choice was found, so the manifold sampler was used."
        )
    ]


def _gradient_samplers(target: Target, name: str, draws: int) -> Iterator[Choice]:
    system = target.system
    order = ["hamiltonian", "manifold"] if system.is_linear else ["manifold"]
    room = [
        min(prior.mean - prior.support[0], prior.support[1] - prior.mean) / prior.sd
        for _, prior in target.prior.terms
    ]
    if name == "manifold" or (
        name == "auto" and min(room, default=1) < 1 / _SKEWED and system.shape[1] <= _MOST_FOR_LOGARITHMS
    ):
        order.reverse()  # in logarithms, a prior piled up against zero is nearly normal
    for kind in order if name == "auto" else order[:1]:
        if kind == "hamiltonian":
            yield Choice(HamiltonianSampler(target, draws), list(target.splitting.by_variance), [])
        else:
            yield Choice(ManifoldSampler(target), [], [])


def choices(
    target: Target,
    name: str,
    free: tuple[int, ...] | None,
    draws: int,
    rng: np.random.Generator,
    progress: Progress = no_progress,
) -> Iterator[Choice]:
    """The sampler to use; for `auto`, followed by those to try if it does not converge."""
    system, splitting, notes = target.system, target.splitting, list[Diagnostic]()
    if free is not None and splitting.fault_in(free):
        splitting.require_valid(free, _chart(target, None, 0).free.tolist())
    balances = len(splitting.measured) - len(splitting.by_variance)
    fits = system.shape[1] <= (_MOST_LINEAR_FOR_A_PILOT if system.is_linear else _GENERATED_UP_TO)
    if (
        name == "independence"
        or not splitting.by_variance
        or (name == "auto" and balances <= _MOST_BALANCES_FOR_A_PILOT and fits)
    ):
        first = _chart(target, free, draws * _SECONDS_PER_ENTRY * len(system.rows))
        efficiency = IndependenceSampler(target, first).efficiency(rng) if name == "auto" else 1.0
        is_worthwhile = efficiency >= _least_efficiency(first)
        chart, notes = (
            _unfolded(target, first, rng, progress)
            if first.is_implicit and is_worthwhile and len(first.free)
            else (first, [])
        )
        if name == "auto":
            verdict = (
                "so the independence sampler was chosen"
                if is_worthwhile
                else "too few for the independence sampler"
            )
            pilot = f"In a pilot run, {efficiency:.1%} of proposals from the prior counted, {verdict}."
            notes += [system.report("note", "sampler", pilot)] if chart is first else []
        elif chart and balances > _MOST_BALANCES_FOR_A_PILOT:
            message = (
                f"With {balances} balances, the independence sampler may accept almost no proposal. "
                "If it does not converge, leave the choice of the sampler to auto."
            )
            notes.append(system.report("note", "sampler", message))
        if chart and is_worthwhile:
            yield Choice(IndependenceSampler(target, chart), chart.free.tolist(), notes)
            if name != "auto":
                return
            notes = []
    elif name == "auto" and balances > _MOST_BALANCES_FOR_A_PILOT:
        notes = [
            system.report(
                "note",
                "sampler",
                f"With {balances} balances, proposals from the prior would almost never be accepted.",
            )
        ]
    for choice in _gradient_samplers(target, name, draws):
        why = "The hamiltonian sampler takes only linear models. " * (name == "hamiltonian")
        message = f"{why}The {choice.sampler.name} sampler was chosen."
        said = [system.report("warning" if why else "note", "sampler", message)] * (
            choice.sampler.name != name
        )
        yield choice._replace(notes=notes + said)
