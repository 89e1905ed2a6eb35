"""Two local Dask workers, and two jobs, beside one job."""

import logging

import reconlang

from .common import SAMPLES, Figure, timed
from .rows import NAMES, readings


def run():
    from distributed import Client, LocalCluster

    model = reconlang.load(SAMPLES / "mixer.recon", "numpy")
    cluster = LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        silence_logs=logging.ERROR,
    )
    with cluster, Client(cluster) as client:
        for kind, sizes in (("complete", (10_000, 1_000_000)), ("gappy", (1_000, 10_000, 40_000))):
            for rows in sizes:
                columns = dict(zip(NAMES, readings(rows)))
                if kind == "gappy":  # every row then takes the general solver
                    columns["m2"][:] = float("nan")
                ways = {}, {"jobs": 2}, {"scheduler": client}
                alone, two_jobs, dask = (
                    timed(lambda way=way, columns=columns: model.wls_rows(columns, **way), 2)[0]
                    for way in ways
                )
                yield Figure(
                    f"Speed on Dask, {rows:,} {kind} rows",
                    alone / dask,
                    f"two jobs {alone / two_jobs:.2f}; alone {alone:.2f} s",
                )
