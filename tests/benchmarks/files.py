"""A million rows of the mixer from CSV to CSV, beside pandas only reading and writing the same two files."""

import tempfile
from pathlib import Path

import pandas as pd

from .common import PRINT_PEAK, SAMPLES, Figure, python, timed
from .rows import NAMES, readings

ROWS = 1_000_000
_COMMAND = "import sys\nfrom reconlang.cli import run\nassert run(sys.argv[1:]) == 0"


def run():
    with tempfile.TemporaryDirectory() as name:
        given, written, again = (Path(name) / file for file in ("in.csv", "out.csv", "again.csv"))
        times = pd.date_range("2026-01-01", periods=ROWS, freq="min").strftime("%Y-%m-%d %H:%M")
        pd.DataFrame({"time": times, **dict(zip(NAMES, readings(ROWS).round(3)))}).to_csv(given, index=False)
        arguments = "wls", SAMPLES / "mixer.recon", "--data", given, "-o", written
        seconds, printed = timed(lambda: python("-c", _COMMAND + PRINT_PEAK, *arguments))
        reading, _ = timed(lambda: pd.read_csv(given))
        results = pd.read_csv(written)
        writing, _ = timed(lambda: results.to_csv(again, index=False))
    assert len(results) == ROWS and (results["m1"] - results["m2"] - results["m3"]).abs().max() < 1e-9
    detail = f"{seconds:.0f} against {reading + writing:.0f} s; peak {float(printed.split()[-1]):.0f} MB"
    yield Figure("File to file, over pandas", seconds / (reading + writing), detail, 1.5)
