"""A warm `recon wls` of a small model, beside importing numpy and scipy.sparse.linalg."""

from .common import SAMPLES, Figure, in_turns, python


def run():
    command = "-m", "reconlang", "wls", SAMPLES / "flowsheet.recon"
    python(*command)
    seconds, peer = in_turns(
        lambda: python(*command), lambda: python("-c", "import numpy, scipy.sparse.linalg"), 10
    )
    yield Figure("Warm run, over the imports", seconds / peer, f"{seconds:.2f} against {peer:.2f} s", 1.5)
