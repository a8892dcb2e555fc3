"""Whether prefetching pays in the Gower product: python -m benchmarks.prefetch.

The loop is compiled twice from the same source, once with its prefetching switched off. The two
take turns, so that a busy machine slows both alike, and each reports its best time.
"""

import argparse
import sys
import time
from types import FunctionType
from unittest.mock import patch

import numba
import numpy as np

from benchmarks.timing import best_of, gap, machine
from distglm._core.compiled import _OPTIONS
from distglm.geometry import _sweep
from distglm.geometry._kernels import GowerKernel
from distglm.metrics import Gower
from tests import samples


def recompiled(**constants):
    """The loop with other module constants. Not cached on disk, where it would pass for ours."""
    source = _sweep.add_spread.py_func
    assert constants.keys() <= source.__globals__.keys()
    return numba.njit(**_OPTIONS)(FunctionType(source.__code__, source.__globals__ | constants))


def timed_product(kernel, block, loop):
    """The seconds in ``loop`` for each column, the seconds of the whole product, and its value."""
    calls = []

    def timed_loop(*arguments):
        start = time.perf_counter()
        loop(*arguments)
        calls.append(time.perf_counter() - start)

    with patch.object(_sweep, "add_spread", timed_loop):
        seconds, product = best_of(1, lambda: kernel.product(block))
    return np.mean(calls), seconds, product


def measure(n, width, repeats, loops):
    kernel = GowerKernel(Gower().fit(samples.mixed_table(n)))
    block = np.random.default_rng(0).normal(size=(n, width))
    # The first run compiles.
    difference = gap(*(timed_product(kernel, block, loop)[2] for loop in loops))
    times = [[timed_product(kernel, block, loop)[:2] for loop in loops] for _ in range(repeats)]
    for part, (on, off) in zip(("loop", "product"), np.min(times, axis=0).T, strict=True):
        print(
            f"{n:,} rows × {width}, {part}: {1e3 * on:.1f} ms with prefetching, "
            f"{1e3 * off:.1f} ms without, {1 - on / off:.0%} saved"
        )
    print(f"results differ by {difference:.1e}", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, nargs="+", default=[100_000, 1_000_000])
    parser.add_argument("--width", type=int, default=40)
    parser.add_argument("--repeats", type=int, default=9)
    options = parser.parse_args()
    machine()
    loops = recompiled(), recompiled(_CACHED_ROWS=sys.maxsize)
    for n in options.rows:
        measure(n, options.width, options.repeats, loops)


if __name__ == "__main__":
    main()
