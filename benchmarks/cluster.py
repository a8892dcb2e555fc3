"""A GAM on Parquet that outgrows a two-worker cluster's memory: python -m benchmarks.cluster."""

import argparse
import logging
import resource
import tempfile
import time
from pathlib import Path

import dask.dataframe as dd
import numpy as np
import psutil
from distributed import Client, LocalCluster

import distglm as dg
from benchmarks.timing import machine
from distglm.solvers._dask_rows import DaskRows
from tests import samples

FORMULA = "y ~ s(x0) + s(x1) + s(x2) + " + " + ".join(f"x{j}" for j in range(3, 12)) + " + g0 + g1"
PARTITIONS = 80


def write(folder, n):
    size = 0
    for part in range(PARTITIONS):
        table = samples.mixed_table(n // PARTITIONS, part, numeric=12, levels=(5, 12))
        eta = 0.5 * np.sin(table.x0) + table.x1**2 + 0.1 * table.x3 + 0.1 * table.g0.cat.codes
        table["y"] = np.random.default_rng(part).poisson(np.exp(eta))
        table.to_parquet(folder / f"{part:03}.parquet", compression=None, use_dictionary=False)
        size += table.memory_usage(deep=True).sum()
    return size


def loopback_bytes():
    return sum(
        c.bytes_sent
        for name, c in psutil.net_io_counters(pernic=True).items()
        if name.startswith("lo")
    )


def run(n, limit):
    passes, total = [], DaskRows.sum

    def measured(self, function, *arguments):
        before, start = loopback_bytes(), time.perf_counter()
        result = total(self, function, *arguments)
        if function.__name__ == "_expand" and len(arguments[1]) > 1:
            passes.append((loopback_bytes() - before, time.perf_counter() - start))
        return result

    DaskRows.sum = measured
    options = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "worker_dashboard_address": "127.0.0.1:0",
        "silence_logs": logging.ERROR,
    }
    with (
        tempfile.TemporaryDirectory() as folder,
        LocalCluster(n_workers=2, threads_per_worker=1, memory_limit=limit, **options) as cluster,
        Client(cluster) as client,
    ):
        size, start = write(Path(folder), n), time.perf_counter()
        model = dg.GAM(FORMULA, family="poisson").fit(dd.read_parquet(folder))
        seconds = time.perf_counter() - start
        peaks = client.run(lambda: 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
    DaskRows.sum = total
    moved, each = np.median(passes, axis=0)
    print(
        f"{n:>11,} rows, {size / 1e9:.2f} GB in memory, workers limited to 2 x {limit / 1e9:.2f} "
        "GB "
        f"(peak {max(peaks.values()) / 1e9:.2f}): {seconds:.0f} s, converged {model.converged_}, "
        f"slope of x3 {model.coef_[list(model.coef_names_).index('x3')]:.4f} (true 0.1); "
        f"{len(passes)} passes of {each:.1f} s, each moving {moved / 1e6:.2f} MB",
        flush=True,
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, nargs="*", default=[2_000_000, 20_000_000])
    machine()
    for rows in parser.parse_args().rows:
        run(rows, 1e9)
