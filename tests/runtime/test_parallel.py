import os
import sys

import pytest

from reconlang.runtime.parallel import thread_count


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="needs Linux")
@pytest.mark.parametrize("has_loky", [True, False])
def test_all_cores_means_those_that_the_process_may_use(has_loky, monkeypatch):
    monkeypatch.setattr(os, "cpu_count", lambda: 64)
    if not has_loky:
        monkeypatch.setitem(sys.modules, "loky", None)
    allowed = os.sched_getaffinity(0)
    os.sched_setaffinity(0, [min(allowed)])
    try:
        assert (thread_count(0), thread_count(3)) == (1, 3)
    finally:
        os.sched_setaffinity(0, allowed)


@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux")
def test_all_cores_means_no_more_than_the_limit_of_the_container(monkeypatch, tmp_path):
    limit = tmp_path / "cpu.max"
    limit.write_text("300000 100000\n")  # as `docker run --cpus 3` sets it
    moved, exists, real_open = {"/sys/fs/cgroup/cpu.max": limit}, os.path.exists, open
    monkeypatch.setattr(os, "cpu_count", lambda: 64)
    monkeypatch.setattr(os, "sched_getaffinity", lambda process: range(64))
    monkeypatch.setattr(os.path, "exists", lambda path: exists(moved.get(path, path)))
    monkeypatch.setattr("builtins.open", lambda path, *a, **k: real_open(moved.get(path, path), *a, **k))
    assert thread_count(0) == 3
