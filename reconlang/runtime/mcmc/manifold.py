"""Hamiltonian Monte Carlo on the surface of the constraints, by the RATTLE integrator (Andersen 1983).

It needs no free variables, so a fold in the surface does not trouble it. Each step is checked to be
reversible, as Lelièvre, Rousset and Stoltz (2019) showed it must be.
"""

from dataclasses import dataclass

import numpy as np

from ..arrays import TINY, Array, largest
from ..linalg.engine.sampling import BLOCK
from ..problem.diagnostics import bad_input
from .chains import Group, StepSize, acceptance_chance
from .geometry import Point, Surface
from .target import Target

_WINDOWS = (25, 35, 30)  # iterations of warm-up; the scales are fitted after all but the last
_FIRST_STEP, _ACCEPTANCE, _LONGEST_STEP = 0.4, 0.75, 1.2  # a leapfrog step of 2 would be unstable
_DURATION = (1.0, 2.2)  # around a quarter of a period, after which a normal draw has forgotten its start
_MOST_STEPS = 40  # in a trajectory; a posterior that needs more mixes slowly, and the diagnostics say so
# Now and then a much shorter step, so that a chain can leave a place where the surface bends sharply.
_SHORT_STEP, _SHORT_STEP_CHANCE = 0.25, 0.1
# A window gives a rough variance, so a scale moves by less than its root, and by a limited factor.
_RESCALING_POWER, _MOST_VARIANCE_RATIO = 0.4, 9
_SMALL = 30  # variables, up to which numpy's calls cost more than their work, so more chains are nearly free
_SMALL_GROUP = 128  # chains
_CHUNKS = (10, 100)  # the least and the most draws between reports of progress
_CHUNK_NUMBERS = 20_000  # those draws times variables; a few seconds
_PROJECTION_STEPS = 25  # one that converges takes under ten
_MIXING = (-1, 0.9)  # limits of Anderson's weight, which is erratic where two steps are nearly equal
_NUMBERS_AT_ONCE = 2**17  # of the factors of steps that are retraced together; they stay in the cache
# Lengths are in the scaled coordinates, where the posterior is about 1 wide.
_ON_SURFACE = 1e-10  # a projection has arrived when its step is this short
_ROUNDING = 1e-14  # of a coordinate; no step can be shorter
_DIVERGED = 1e3  # a projection with a longer step will not come back
_REVERSIBLE = 1e-6  # a step back must end this near its origin; another root lies much further off
# A coordinate with less freedom is fixed by the equations, and its variance says nothing.
_LEAST_FREEDOM = 1e-9


@dataclass
class _State:
    point: Point
    scale: Array  # of each coordinate; this is the mass matrix
    step: StepSize


class ManifoldSampler:
    name, is_compiled = "manifold", False

    def __init__(self, target: Target) -> None:
        self.surface, self.starts = Surface(target), target.starts()
        if not self.surface.is_well_conditioned:
            message = (
                "The units of this model differ too widely for the Euclidean metric. "
                "Use the standardized metric."
            )
            raise bad_input("metric", message, target.system.file)
        width = len(self.surface.moving)
        self.group_size = _SMALL_GROUP if width <= _SMALL else BLOCK
        self.chunk = int(np.clip(_CHUNK_NUMBERS // max(width, 1), *_CHUNKS))

    def _project(self, u: Array, factor: Array, scale: Array) -> tuple[Array, Array]:
        """Back to the surface along the normals of `factor`, by Anderson's method of depth one."""
        ends, arrived = u.copy(order="K"), np.zeros(len(u), dtype=bool)
        live, going, last_change = np.arange(len(u)), np.ones(len(u), dtype=bool), None
        last_move: Array = np.zeros(u.shape)
        for _ in range(_PROJECTION_STEPS):
            change = -self.surface.gram.least_norm(factor, self.surface.residual(u, scale))
            move, size = change, largest(change)
            if last_change is not None:
                turn = change - last_change
                mix = np.einsum("ij,ij->i", change, turn) / (np.einsum("ij,ij->i", turn, turn) + TINY)
                move = change - np.clip(mix, *_MIXING)[:, None] * (last_move + turn)
            u = u + move
            has_arrived = going & (size < _ON_SURFACE + _ROUNDING * largest(u))
            if has_arrived.any():
                ends[live[has_arrived]], arrived[live[has_arrived]] = u[has_arrived], True
            going &= ~has_arrived & (size < _DIVERGED)
            if not going.any():
                break
            last_change, last_move = change, move
            if len(live) > BLOCK and going.sum() <= len(live) // 2:  # else copying costs more than it saves
                live, u, factor, last_change, last_move, going = (
                    own[going] for own in (live, u, factor, change, move, going)
                )
        return ends, arrived

    def _are_reversible(self, steps: list[tuple[Array, Array, Array]], scale: Array) -> Array:
        """For each chain. A step is given by the guess and the factor for the way back, and by its origin."""
        guesses, factors, origins = steps[0] if len(steps) == 1 else map(np.concatenate, zip(*steps))
        returned, arrived = self._project(guesses, factors, scale)
        is_back = arrived & (largest(returned - origins) < _REVERSIBLE)
        return np.asarray(is_back.reshape(len(steps), -1).all(axis=0))

    def _iterate(self, state: _State, rng: np.random.Generator) -> tuple[Array, Array]:
        here, scale, tangent = state.point, state.scale, self.surface.gram.tangent
        longest = state.step.value * (_SHORT_STEP if rng.random() < _SHORT_STEP_CHANCE else 1)
        duration = rng.uniform(*_DURATION)
        steps = min(int(np.ceil(duration / state.step.value)), _MOST_STEPS)
        time = min(duration / steps, longest)
        momentum = tangent(here.factor, np.asarray(rng.standard_normal(here.u.shape)))
        energy = (momentum**2).sum(axis=1) / 2 - here.log_density
        sound, way_back = np.ones(len(here.u), dtype=bool), []
        for step in range(1, steps + 1):
            u, arrived = self._project(here.u + time * (momentum + time / 2 * here.force), here.factor, scale)
            sound &= arrived
            there = self.surface.point(
                u if sound.all() else np.where(sound[:, None], u, here.u), scale, step == steps
            )
            velocity = tangent(there.factor, (there.u - here.u) / time)
            way_back.append((there.u - time * velocity, there.factor, here.u))
            here, momentum = there, velocity + time / 2 * there.force
            if step == steps or len(way_back) * here.factor.size > _NUMBERS_AT_ONCE:
                sound &= self._are_reversible(way_back, scale)
                way_back.clear()
        chance = acceptance_chance(energy - (momentum**2).sum(axis=1) / 2 + here.log_density) * sound
        accepted = rng.random(len(chance)) < chance
        state.point = here.where(accepted, state.point)
        return chance, accepted

    def _tune(self, group: Group) -> _State:
        surface, scale = self.surface, self.surface.first_scale
        starts = surface.fold(self.starts[np.arange(group.chains) % len(self.starts)])
        step = StepSize(_FIRST_STEP, _ACCEPTANCE, _LONGEST_STEP)
        state = _State(surface.point(starts / scale, scale, True), scale, step)
        lengths, done = [length * max(1, BLOCK // group.chains) for length in _WINDOWS], 0
        for window, length in enumerate(lengths, start=1):
            visited, freedom = [], []
            for turn in range(length):
                group.progress("Warming up", done + turn, sum(lengths))
                state.step.update(float(self._iterate(state, group.rng)[0].mean()))
                visited.append(state.point.u)
                freedom.append(1 - state.point.leverage)
            if window < len(_WINDOWS):
                # Within chains, since chains in separate modes would inflate it.
                variance = np.var(visited[len(visited) // 4 :], axis=0).mean(axis=0)
                expected = np.mean(freedom, axis=(0, 1))
                ratio = np.where(expected > _LEAST_FREEDOM, variance / expected, 1)
                ratio = np.clip(ratio, 1 / _MOST_VARIANCE_RATIO, _MOST_VARIANCE_RATIO) ** _RESCALING_POWER
                state.scale = state.scale * ratio
                state.point = surface.point(state.point.u / ratio, state.scale, True)
                state.step.restart()
            done += length
        return state

    def advance(self, group: Group, out: Array) -> None:
        with np.errstate(all="ignore"):
            state = group.state = group.state or self._tune(group)
            for draw in range(out.shape[2]):
                group.accepted += self._iterate(state, group.rng)[1]
                out[:, :, draw] = state.point.x.T[: len(out)]
        group.proposed += out.shape[2]
