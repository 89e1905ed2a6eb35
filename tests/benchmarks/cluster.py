"""Two jobs, and two local Dask workers, beside one job."""

import logging
from functools import partial

import networks
import numpy as np

import reconlang

from .common import SAMPLES, Figure, timed
from .rows import NAMES, readings


def mixer_rows(backend, rows, gaps=False):
    columns = dict(zip(NAMES, readings(rows)))
    if gaps:  # every row then takes the sparse engine
        columns["m2"][:] = np.nan
    return partial(reconlang.load(SAMPLES / "mixer.recon", backend).wls_rows, columns)


def workloads():
    yield "1,000,000 complete rows, Cython", mixer_rows("cython", 1_000_000)
    yield "1,000,000 complete rows, numpy", mixer_rows("numpy", 1_000_000)
    for rows in (100_000, 1_000_000):
        yield f"{rows:,} rows with gaps", mixer_rows("numpy", rows, gaps=True)
    network = reconlang.loads(networks.plant(30, bilinear=True, lognormal=True, error=0.15)[2], "numpy")
    yield "MCMC, 16 chains of 150 variables", partial(network.mcmc, seed=1, chains=16)


def run():
    import dask
    from distributed import Client, LocalCluster

    work = dict(workloads())
    # Before the cluster starts, since even idle workers take their share of two cores.
    local = {name: [timed(partial(job, jobs=jobs), 2)[0] for jobs in (1, 2)] for name, job in work.items()}
    dask.config.set({"distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None})
    cluster = LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        silence_logs=logging.ERROR,
    )
    with cluster, Client(cluster) as client:
        for name, job in work.items():
            (alone, two_jobs), (spread, _) = local[name], timed(partial(job, scheduler=client), 2)
            detail = f"two jobs {alone / two_jobs:.2f}; alone {alone:.2f} s"
            yield Figure(f"Speed on Dask: {name}", alone / spread, detail)
