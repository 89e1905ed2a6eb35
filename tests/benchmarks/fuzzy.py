"""The whole fuzzy job on 250 flows, beside scipy's linprog for the supports alone."""

import networks
import numpy as np
from scipy.optimize import linprog

import reconlang

from .common import PRINT_PEAK, Figure, empty_cache, python, timed

_LARGE = """
import sys, time, reconlang
model = reconlang.load(sys.argv[1])
start = time.perf_counter()
model.fuzzy(spread=4)
print(time.perf_counter() - start)"""


def supports_by_linprog(net, readings):
    mean, sd = np.array(list(readings.values())).T
    problem = {
        "A_eq": net.incidence,
        "b_eq": np.zeros(net.incidence.shape[0]),
        "bounds": np.c_[mean - 4 * sd, mean + 4 * sd],
    }
    return [[sign * linprog(sign * cost, **problem).fun for sign in (1, -1)] for cost in np.eye(len(mean))]


def run():
    net, readings, text = networks.plant(100, error=0.05)
    peer, expected = timed(lambda: supports_by_linprog(net, readings), 2)
    model = reconlang.loads(text)
    seconds, result = timed(lambda: model.fuzzy(spread=4), 5)
    assert np.allclose([result[name].support for name in readings], expected, rtol=1e-7)
    yield Figure(
        "Speed of the whole job, over linprog's supports",
        peer / seconds,
        f"{seconds:.3f} against {peer:.2f} s",
        5,
        25,
        True,
    )
    with empty_cache() as folder:
        (folder / "plant.recon").write_text(networks.plant(1000, error=0.05)[2])
        seconds, peak = map(float, python("-c", _LARGE + PRINT_PEAK, folder / "plant.recon").split())
    yield Figure("Seconds at 2,500 flows", seconds, f"peak {peak:.0f} MB")
