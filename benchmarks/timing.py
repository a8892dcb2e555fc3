"""Timing and reporting that the benchmarks share."""

import os
import platform
import threading
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import psutil


def best_of(repeats, job):
    """The shortest time of ``repeats`` runs, and the last result."""
    times = []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for _ in range(repeats):
            start = time.perf_counter()
            result = job()
            times.append(time.perf_counter() - start)
    return min(times), result


def gap(ours, theirs):
    """The largest difference, relative to the largest value."""
    return float(np.abs(np.asarray(ours) - theirs).max() / np.abs(theirs).max())


def read(folder, name):
    """A table from the data folder, or None after saying that it is missing."""
    path = Path(folder or "") / name
    if folder is None or not path.exists():
        print(f"skipped: needs {name} in the folder given by --data")
        return None
    return pd.read_csv(path, keep_default_na=False, na_values=[""])


def machine():
    print(f"{os.cpu_count()} cores, {platform.machine()}, NumPy {np.__version__}")


def compare(label, ours, theirs, target, difference, peer="literal"):
    verdict = "met" if theirs / ours >= target else "MISSED"
    print(
        f"{label}: distglm {ours:.3g} s, {peer} {theirs:.3g} s, {theirs / ours:.3g}x "
        f"(target {target:g}x, {verdict}); results differ by {difference:.1e}",
        flush=True,
    )


def peak_bytes(job):
    """How far the process's resident memory rose during ``job``, and its result."""
    process, done = psutil.Process(), threading.Event()
    seen = [process.memory_info().rss]

    def watch():
        while not done.wait(0.01):
            seen.append(process.memory_info().rss)

    watcher = threading.Thread(target=watch)
    watcher.start()
    try:
        result = job()
    finally:
        done.set()
        watcher.join()
    return max(seen) - seen[0], result
