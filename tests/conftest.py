import gc
import os
from pathlib import Path

import pandas as pd
import pytest
from threadpoolctl import threadpool_limits

PENGUINS = Path(__file__).parents[1] / "examples" / "penguins.csv"
# On a slow machine, progress would turn up in the output that tests compare.
os.environ["DISTGLM_QUIET"] = "1"
# For the processes that tests start; see `one_blas_thread`.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


def pytest_collection_finish():
    # Or every full collection of garbage would walk through all the modules and all the tests.
    gc.freeze()


@pytest.fixture(scope="session", autouse=True)
def one_blas_thread():
    # The tests run in several processes, whose BLAS threads would fight for the cores.
    import scipy.linalg  # noqa: F401

    with threadpool_limits(1):
        yield


@pytest.fixture
def penguins():
    return pd.read_csv(PENGUINS)
