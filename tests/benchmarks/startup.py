"""A warm `recon wls` of a small model, beside importing numpy and scipy.sparse.linalg."""

from .common import SAMPLES, Figure, python, timed


def run():
    command = "-m", "reconlang", "wls", SAMPLES / "flowsheet.recon"
    python(*command)
    pairs = [
        (
            timed(lambda: python(*command))[0],
            timed(lambda: python("-c", "import numpy, scipy.sparse.linalg"))[0],
        )
        for _ in range(10)
    ]
    seconds, peer = map(min, zip(*pairs))
    yield Figure("Warm run, over the imports", seconds / peer, f"{seconds:.2f} against {peer:.2f} s", 1.5)
