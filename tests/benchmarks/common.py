"""Timing, and the table of ratios that every benchmark adds to."""

import contextlib
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).parents[2]
SAMPLES = ROOT / "samples"


class Figure(NamedTuple):
    name: str
    value: float
    detail: str
    bar: float | None = None
    goal: float | None = None
    higher_is_better: bool = False

    def __str__(self):
        verdict = ""
        if self.bar is not None:
            holds = self.value >= self.bar if self.higher_is_better else self.value <= self.bar
            goal = f", goal {self.goal:g}" if self.goal else ""
            verdict = f"{'holds' if holds else 'MISSED'} (bar {self.bar:g}{goal})"
        value = f"{self.value:,.0f}" if self.value >= 1000 else f"{self.value:#.4g}"
        return f"{self.name:<62}{value:>9}  {verdict:<28}{self.detail}"


def timed(action, repeats=1):
    """The shortest time, and the last result."""
    times = []
    for _ in range(repeats):
        result = None  # or two results would be held at once
        start = time.perf_counter()
        result = action()
        times.append(time.perf_counter() - start)
    return min(times), result


def in_turns(action, peer, repeats):
    """The shortest time of each. They take turns, so that a change in the machine's speed meets both."""
    return tuple(map(min, zip(*[(timed(action)[0], timed(peer)[0]) for _ in range(repeats)])))


def python(*arguments):
    """Runs a new interpreter, and returns what it printed."""
    command = [sys.executable, *map(str, arguments)]
    return subprocess.run(command, check=True, capture_output=True, text=True, cwd=ROOT / "tests").stdout


@contextlib.contextmanager
def empty_cache():
    before = os.environ.get("RECONLANG_CACHE")
    with tempfile.TemporaryDirectory() as folder:
        os.environ["RECONLANG_CACHE"] = folder
        try:
            yield Path(folder)
        finally:
            os.environ.pop("RECONLANG_CACHE")
            os.environ.update({"RECONLANG_CACHE": before} if before else {})


# Appended to a script, to print its peak memory in MB. Linux only; ru_maxrss would count the parent's too.
PRINT_PEAK = "\nprint(int(open('/proc/self/status').read().split('VmHWM:')[1].split()[0]) / 1024)"
