"""On a real Dask cluster on the loopback address. Its workers have no C compiler and no cache."""

import logging
import os
import shutil
import signal
import socket
import subprocess
import sys
import sysconfig
import threading
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
from benchmarks.rows import NAMES, readings
from helpers import SAMPLES, load, needs_compiler, recon

import reconlang
from reconlang.runtime import cluster as cluster_module

distributed = pytest.importorskip("distributed")


@pytest.fixture(scope="module")
def client():
    nowhere = {"CC": "absent", "RECONLANG_CACHE": os.path.join(os.devnull, "cache")}
    options = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "silence_logs": logging.CRITICAL,
        "env": nowhere,
    }
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client


def killing_a_worker(client, plant):
    """The first finished block kills one. Returns the list of victims."""
    victims = []

    def kill(task, done, total):
        if done and not victims:
            client.wait_for_workers(2)
            victims.append(min(client.run(os.getpid).values()))
            os.kill(victims[0], signal.SIGTERM if os.name == "nt" else signal.SIGKILL)

    plant.progress = kill
    return victims


def test_rows_survive_a_killed_worker(client):
    table = readings(500_000)
    table[1, ::1000] = np.nan
    columns, plant = dict(zip(NAMES, table)), load("mixer")
    alone = plant.wls_rows(columns)
    victims = killing_a_worker(client, plant)
    spread = plant.wls_rows(columns, scheduler=client)
    assert victims and all(
        np.array_equal(spread.values[n], alone.values[n]) and np.array_equal(spread.sd[n], alone.sd[n])
        for n in NAMES
    )


@pytest.mark.parametrize(
    ("name", "sampler", "draws"),
    [("substance_splitter", "independence", 1_200_000), ("nine_flows", "hamiltonian", 12_000)],
)
def test_chains_survive_a_killed_worker(client, name, sampler, draws):
    plant, options = load(name), {"sampler": sampler, "draws": draws, "chains": 4, "seed": 1}
    alone = plant.mcmc(**options)
    victims = killing_a_worker(client, plant)
    spread = plant.mcmc(scheduler=client, **options)
    assert victims and all(
        np.array_equal(spread.draws[variable], alone.draws[variable]) for variable in alone
    )


@needs_compiler
def test_the_command_line_with_a_compiled_back_end(client, tmp_path, monkeypatch):
    monkeypatch.setenv("RECONLANG_CACHE", str(tmp_path))  # the workers' numpy source is then still to be made
    arguments = "wls", SAMPLES / "steam_plant.recon", "--data", SAMPLES / "steam_plant.csv"
    spread = recon(*arguments, "--backend", "cython", "--scheduler", client.scheduler.address)
    assert (spread.status, spread.out) == (0, recon(*arguments).out)


@needs_compiler
@pytest.mark.filterwarnings("error:Sending large graph")
def test_tasks_are_small_enough_for_dask(client):
    result = load("mixer", "cython").wls_rows(dict(zip(NAMES, readings(200_000))), scheduler=client)
    assert np.allclose(result.values["m1"], result.values["m2"] + result.values["m3"])


ROWS = "wls", SAMPLES / "mixer.recon", "--data", SAMPLES / "mixer_rows.csv", "--backend", "numpy"


@pytest.fixture
def empty(monkeypatch):
    """A cluster with no workers yet. Those that it starts are threads of this process."""
    monkeypatch.setattr(cluster_module, "_POLL_SECONDS", 0.05)
    options = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0", "processes": False}
    with distributed.LocalCluster(
        n_workers=0, threads_per_worker=1, silence_logs=logging.CRITICAL, **options
    ) as cluster:
        yield cluster


@contextmanager
def once_it_waits(action):
    """Acts when the program says that there are no workers."""
    handler, thread = logging.Handler(), threading.Thread(target=action)
    handler.emit = lambda record: thread.start()
    logging.getLogger("reconlang").addHandler(handler)
    try:
        yield
    finally:
        logging.getLogger("reconlang").removeHandler(handler)
    thread.join()  # which fails if it never started


def failure(address):
    done = recon(*ROWS, "--scheduler", address, "--json")
    assert done.status == 2
    return done.json["diagnostics"][0]["message"]


def test_no_workers_is_said_at_once_and_is_an_error_in_the_end(empty, monkeypatch, caplog):
    monkeypatch.setenv("RECONLANG_WORKER_WAIT", "0.2")
    assert f"no workers for 0.2 s. Start one with 'dask worker {empty.scheduler_address}'" in failure(
        empty.scheduler_address
    )
    assert caplog.text.count("has no workers. Waiting up to 0.2 s") == 1
    monkeypatch.setenv("RECONLANG_WORKER_WAIT", "long")
    assert "must be a number of seconds" in failure(empty.scheduler_address)


def test_a_cluster_may_grow_from_no_workers(empty):
    with once_it_waits(lambda: empty.adapt(minimum=0, maximum=1, interval="50ms")):
        spread = recon(*ROWS, "--scheduler", empty.scheduler_address)
    assert (spread.status, spread.out) == (0, recon(*ROWS).out)


def test_losing_every_worker_ends_the_run(empty, monkeypatch):
    monkeypatch.setenv("RECONLANG_WORKER_WAIT", "0.2")
    plant = load("mixer")
    empty.scale(1)
    empty.wait_for_workers(1)
    worker = empty.workers[0]
    plant.progress = lambda task, done, total: empty.sync(worker.close)  # once the first block is done
    with pytest.raises(reconlang.InputError, match="has had no workers"):
        plant.wls_rows(dict(zip(NAMES, readings(500_000))), scheduler=empty.scheduler_address)


def test_losing_the_scheduler_ends_the_run(empty, monkeypatch):
    monkeypatch.setattr(cluster_module, "_CONNECT_SECONDS", 1)
    with once_it_waits(empty.close):
        assert "stopped answering" in failure(empty.scheduler_address)


def test_a_wrong_address_is_bad_input(monkeypatch):
    monkeypatch.setattr(cluster_module, "_CONNECT_SECONDS", 0.2)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))  # ours, and not listening
        address = f"127.0.0.1:{closed.getsockname()[1]}"
        for scheme in ("tcp", "http"):
            assert f"No Dask scheduler answers at {scheme}://{address}" in failure(f"{scheme}://{address}")
    assert "must be a Dask client, or an address" in failure("")


@pytest.mark.skipif(os.name == "nt", reason="under Wine, Dask does not start with -S; see try_windows.py")
def test_workers_without_our_version_are_named(empty, tmp_path):
    changed = shutil.copytree(Path(reconlang.__file__).parent, tmp_path / "other" / "reconlang")
    (changed / "runtime" / "added.py").write_text("# a later commit\n")
    (tmp_path / "none").mkdir()
    # -S keeps the editable install out of sight, so a worker has only the reconlang in its own folder.
    command = [sys.executable, "-S", "-m", "distributed.cli.dask_worker", empty.scheduler_address]
    command += ["--no-nanny", "--no-dashboard", "--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0"]
    environment = os.environ | {"PYTHONPATH": sysconfig.get_path("purelib")}
    workers = [
        subprocess.Popen([*command, "--name", name], cwd=tmp_path / name, env=environment)
        for name in ("none", "other")
    ]
    try:
        empty.wait_for_workers(2, timeout=120)
        addresses = {worker.name: address for address, worker in empty.scheduler.workers.items()}
        said = failure(empty.scheduler_address)
    finally:
        for worker in workers:
            worker.kill()
            worker.wait()
    assert f"reconlang is not installed on the Dask worker at {addresses['none']}." in said
    assert f"Another version of reconlang is installed on the Dask worker at {addresses['other']}." in said
