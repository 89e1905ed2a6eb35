import os

import pytest
from helpers import needs_compiler
from hypothesis import settings

settings.register_profile("repeatable", derandomize=True, deadline=None, database=None, max_examples=25)
settings.load_profile("repeatable")


def pytest_configure(config):
    """Workers inherit this. They already fill the cores, and BLAS threads that compete are tens of times slower."""
    if config.getoption("numprocesses", None):
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    """One cache for the run, shared by its workers, and never the user's."""
    base = tmp_path_factory.getbasetemp()
    os.environ["RECONLANG_CACHE"] = str(
        (base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / "cache"
    )


@pytest.fixture(params=["numpy", pytest.param("cython", marks=needs_compiler)])
def backend(request):
    return request.param


@pytest.fixture(params=["dense", "sparse"])
def algebra(request, monkeypatch):
    """Sends every problem, whatever its size, to one of the two linear solvers."""
    monkeypatch.setattr(
        "reconlang.runtime.linalg.kkt.is_dense", lambda shape, batch: request.param == "dense"
    )
