"""Hamiltonian Monte Carlo in the coordinates of the priors, with its warm-up."""

from dataclasses import dataclass, replace

import numpy as np

from ...arrays import Array
from ...problem.diagnostics import ConvergenceError, listing
from ..chains import Group, StepSize
from ..hmc.trajectory import Chains, Schedule, Trace, point_of, points_at
from .determination import broken_equations
from .dynamics import ForwardDynamics
from .jumps import jump
from .start import Start, with_depth
from .study import Study

_WINDOWS = (20, 32, 48, 80, 40)  # iterations of warm-up; the mass matrix is fitted after all but the last
_TURN = 4  # iterations between changes of the step size
_ACCEPTANCE = 0.88  # high, since the curvature differs much from place to place
_JITTER = 0.5  # a shorter step lets a chain leave a place of high curvature
_DURATIONS = (0.5, 1.5)  # of the usual one, so that no period of the motion is met every time
_MOST_STEPS, _FIRST_MOST_STEPS = 256, 24
_FIRST_DEPTH, _LEAST_DEPTH = 0.3, 0.003  # of the springs at the limits, in standard deviations
_LEAST_SOLVED = 0.4  # of the trajectories; if fewer keep a solution, the step is to blame after all
_OFTEN_OUTSIDE = 0.2  # of the trajectories; if more end outside, the springs are made harder
_BETWEEN_JUMPS = 2  # iterations; a jump costs about as much as they do in a small model
_FIRST_JUMPS = 20  # before the first draw, so that the chains forget in which mode they began


@dataclass
class _State:
    chains: Chains
    dynamics: ForwardDynamics
    step: StepSize
    duration: float = np.pi / 2
    most_steps: int = _FIRST_MOST_STEPS
    depth: float = _FIRST_DEPTH


def _chance_for_step(trace: Trace) -> float:
    """A shorter step does not keep a trajectory inside the limits, or where the equations have a solution."""
    has_error = ~np.isnan(trace.error)
    tells = has_error & (trace.diverged | ~trace.outside)
    chance = float(trace.chance[tells].mean()) if tells.any() else 0.0
    return chance * min(1.0, float(has_error.mean()) / _LEAST_SOLVED)


class ForwardSampler:
    name, group_size = "hamiltonian", 64

    def __init__(self, study: Study, start: Start) -> None:
        self.limits, self.start = study.limits, start
        self.is_compiled = start.dynamics.compiled() is not None
        self.chunk = 100 if self.is_compiled else 25

    def _iterate(self, state: _State, group: Group, out: Array) -> Trace:
        usual_steps = min(state.duration / state.step.value / (1 - _JITTER / 2), state.most_steps)
        steps = np.ceil(usual_steps * group.rng.uniform(*_DURATIONS, out.shape[2]))
        times = np.full(len(steps), min(state.step.value, state.duration))
        return state.chains.advance(state.dynamics, Schedule(steps, times, _JITTER), out, group.threads)

    def _iterate_with_jumps(self, state: _State, group: Group, out: Array) -> Trace:
        traces = []
        for first in range(0, out.shape[2], _BETWEEN_JUMPS):
            traces.append(self._iterate(state, group, out[:, :, first : first + _BETWEEN_JUMPS]))
            jump(state.dynamics, self.start.modes, state.chains.points, group.rng)
        return Trace(*map(np.concatenate, zip(*traces)))

    def _refit(self, state: _State, visited: Array, outside: float) -> None:
        """Within chains, since chains in separate modes would inflate the spread."""
        centred = visited - visited.mean(axis=2, keepdims=True)
        x, offsets, gradients, *_ = point_of(state.dynamics, centred.reshape(len(visited), -1))
        mass = state.dynamics.mass.refitted(offsets, gradients)
        state.depth = max(state.depth * min(1.0, _OFTEN_OUTSIDE / (outside or 1e-9)), _LEAST_DEPTH)
        spread = x.std(axis=1)
        walls = with_depth(
            state.dynamics.walls, state.depth * np.where(spread > 0, spread, self.start.spread)
        )
        state.dynamics = replace(state.dynamics, mass=mass, walls=walls)
        # A quarter of the period of the widest coordinate
        widest = np.sqrt(np.square(mass.whitened(offsets)).mean(axis=1).max(initial=0))
        state.duration, state.most_steps = (
            np.pi / 2 * max(1.0, widest),
            min(2 * state.most_steps, _MOST_STEPS),
        )
        state.step.restart()

    def _warm_up(self, group: Group) -> _State:
        (dynamics, modes, spread, *_), chains = self.start, Chains(group.rng, group.chains)
        dynamics = replace(dynamics, walls=with_depth(dynamics.walls, _FIRST_DEPTH * spread))
        starts = [modes[k % len(modes)] for k in range(chains.count)]
        x, position = np.array([own.x for own in starts]), np.array([own.position for own in starts])
        chains.points = points_at(dynamics, x.T, position.T)
        state, done = (
            _State(chains, dynamics, StepSize(0.5 / max(dynamics.dimensions, 1) ** 0.25, _ACCEPTANCE, 1.5)),
            0,
        )
        for window, length in enumerate(_WINDOWS, start=1):
            visited, outside = np.empty((dynamics.width + 2 * dynamics.dimensions, chains.count, length)), 0.0
            for first in range(0, length, _TURN):
                group.progress("Warming up", done + first, sum(_WINDOWS))
                trace = self._iterate(state, group, visited[:, :, first : first + _TURN])
                state.step.update(_chance_for_step(trace), _TURN)
                outside += float(np.mean(trace.outside & ~trace.diverged)) * _TURN / length
            if window < len(_WINDOWS):
                self._refit(state, visited[:, :, length // 4 :], outside)
            done += length
        state.most_steps = _MOST_STEPS
        if len(modes) > 1:
            self._iterate_with_jumps(state, group, np.empty((1, chains.count, _FIRST_JUMPS * _BETWEEN_JUMPS)))
        return state

    def _check(self, state: _State) -> None:
        """Equations that seemed to follow from the others are not solved, and may fail far from the middle."""
        equations = state.dynamics.equations
        x = state.chains.points[: equations.system.shape[1]]
        if len(broken := broken_equations(equations, x)):
            system = equations.system
            message = (
                f"The equations ({listing(system.equation_names(broken))}) cannot be kept at all values of the "
                "priors. Check that none fixes a variable twice, or bound the priors."
            )
            raise ConvergenceError(
                system.report("error", "too-many-priors", message, system.spec.equations[broken[0]])
            )

    def advance(self, group: Group, out: Array) -> None:
        with np.errstate(all="ignore"):
            state = group.state = group.state or self._warm_up(group)
            trace = (self._iterate_with_jumps if len(self.start.modes) > 1 else self._iterate)(
                state, group, out
            )
        self._check(state)
        np.clip(out, *self.limits[:, : len(out), None, None], out=out)  # by no more than rounding
        group.accepted += trace.accepted.sum(axis=0)[: group.chains]
        group.divergences += int(trace.diverged[:, : group.chains].sum())
        group.proposed += out.shape[2]
