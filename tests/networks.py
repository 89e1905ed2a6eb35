"""Seeded plant networks with recycles and a known true state, for tests and benchmarks.

python tests/networks.py 4000 --bilinear > plant.recon
"""

import argparse
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

OUTSIDE = -1


@dataclass(frozen=True)
class Network:
    incidence: sparse.csr_array  # processes x flows: +1 enters, -1 leaves
    mass: np.ndarray
    grade: np.ndarray  # mass fraction of one substance in each flow


def network(processes: int, seed: int = 0) -> Network:
    """A chain of processes with bypasses, recycles, feeds and products; about 2.5 flows to a process."""
    rng = np.random.default_rng(seed)
    edges = [(OUTSIDE, 0)]
    for node in range(processes):
        edges.append((node, node + 1 if node + 1 < processes else OUTSIDE))
        other = node + int(rng.integers(2, 12)) * (1 if rng.random() < 0.75 else -1)
        if rng.random() < 0.6 and 0 <= other < processes:
            edges.append((node, other))
        if rng.random() < 0.45:
            edges.append((OUTSIDE, node))
        if rng.random() < 0.45:
            edges.append((node, OUTSIDE))
    source, target = np.array(edges).T

    def touching(ends: np.ndarray) -> sparse.csr_array:
        (flows,) = np.nonzero(ends != OUTSIDE)
        return sparse.csr_array((np.ones(flows.size), (ends[flows], flows)), (processes, len(edges)))

    enters, leaves = touching(target), touching(source)

    def steady_state(feed: np.ndarray, weight: np.ndarray) -> np.ndarray:
        split = sparse.diags_array(weight) @ leaves.T @ sparse.diags_array(1 / (leaves @ weight))
        return spsolve((sparse.eye_array(len(edges)) - split @ enters).tocsc(), feed)

    feed = np.where(source == OUTSIDE, rng.uniform(50, 150, len(edges)), 0)
    weight = rng.uniform(1, 2, len(edges))
    mass = steady_state(feed, weight)
    substance = steady_state(
        feed * rng.uniform(0.02, 0.1, len(edges)), weight * rng.uniform(0.7, 1.3, len(edges))
    )
    return Network(enters - leaves, mass, substance / mass)


def measure(net: Network, bilinear: bool, error: float, seed: int = 0) -> dict[str, tuple[float, float]]:
    """A reading and a standard deviation for each variable; `error` is relative."""
    rng = np.random.default_rng(seed)
    truth = {f"m{k}": v for k, v in enumerate(net.mass)}
    if bilinear:
        truth |= {f"c{k}": v for k, v in enumerate(net.grade)}
    return {
        name: (float(f"{v * np.exp(error * rng.standard_normal()):.6g}"), float(f"{error * v:.4g}"))
        for name, v in truth.items()
    }


def equations(net: Network, bilinear: bool) -> list[str]:
    lines = []
    for term in ("m{0}", "m{0}*c{0}")[: 1 + bilinear]:
        rows = net.incidence.tolil()
        for flows, signs in zip(rows.rows, rows.data):
            sides = ([term.format(k) for k, s in zip(flows, signs) if s == side] for side in (1, -1))
            lines.append(" = ".join(" + ".join(terms) for terms in sides))
    return lines


def model_text(
    net: Network, readings: dict[str, tuple[float, float]], bilinear: bool, prior: str = "{} +- {}"
) -> str:
    """Variables without a reading are declared as unknowns."""
    names = [f"{letter}{k}" for letter in "mc"[: 1 + bilinear] for k in range(net.mass.size)]
    lines = [f"{n} ~ {prior.format(*readings[n])}" if n in readings else f"var {n}" for n in names]
    return "\n".join(lines + equations(net, bilinear)) + "\n"


def plant(processes, bilinear=False, lognormal=False, error=0.03, unmeasured=0.0, seed=0):
    """The network, its readings, and the model's text."""
    net = network(processes, seed)
    dice = np.random.default_rng(seed + 1)
    readings = measure(net, bilinear, error, seed)
    kept = {name: r for name, r in readings.items() if dice.random() >= unmeasured}
    form = "lognormal(mean={}, sd={})" if lognormal else "{} +- {}"
    return net, kept, model_text(net, kept, bilinear, form)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("processes", type=int)
    parser.add_argument("--bilinear", action="store_true", help="add substance balances")
    parser.add_argument("--lognormal", action="store_true")
    parser.add_argument("--error", type=float, default=0.03)
    parser.add_argument("--unmeasured", type=float, default=0.0, help="share of variables")
    parser.add_argument("--seed", type=int, default=0)
    print(plant(**vars(parser.parse_args()))[2], end="")
