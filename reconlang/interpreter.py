"""Python's garbage collector and recursion limit, while a model is compiled."""

import gc
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from .runtime.problem.collector import collector_paused

_MANY_OBJECTS = 100_000  # for the garbage collector, which takes about 0.02 s over so many
_collection_is_due = threading.Event()


@contextmanager
def room_to_work() -> Iterator[None]:
    """Compiling makes millions of objects and little garbage, and sympy recurses several frames a level."""
    collecting, depth = gc.isenabled(), sys.getrecursionlimit()
    sys.setrecursionlimit(max(depth, 3000))
    with collector_paused():
        try:
            yield
        finally:
            sys.setrecursionlimit(depth)
            if collecting and gc.get_count()[0] > _MANY_OBJECTS:
                _move_to_oldest_generation()


def _move_to_oldest_generation() -> None:
    """Left to itself, the collector would go over the new objects once in each generation."""
    if gc.get_freeze_count():  # what the program has frozen must stay so
        gc.collect()
    else:
        gc.freeze()
        gc.unfreeze()
        _collection_is_due.set()


def collect_earlier_models() -> None:
    """The collector does not count the objects that were moved, so in a loop of models they would pile up."""
    if _collection_is_due.is_set():
        _collection_is_due.clear()
        gc.collect()
