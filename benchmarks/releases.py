"""The fits of the other benchmarks, here and in another checkout, turn about in one run."""

import argparse
import os
import subprocess
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import distglm as dg
from benchmarks.additive_models import FRENCH
from benchmarks.scale import _individuals, french_rank_100, peak_memory
from benchmarks.timing import best_of, machine, read
from tests import samples

T, P = dg.terms, dg.penalties


def simulated(model, n, **shape):
    X = samples.mixed_table(n, **shape)
    return partial(model.fit, X, samples.response(X, getattr(model, "family", "gaussian")))


def motorins(model, folder):
    data = read(folder, "motorins.csv")
    return partial(model.fit, data[["Km", "Bonus", "Make"]], data.Severity, data.Claims)


def dense():
    X = samples.mixed_table(2000)
    distances = np.sqrt(dg.metrics.Gower().fit(X).squared_distances())
    model = dg.DBGLM("poisson", metric="precomputed", eff_rank=30)
    return partial(model.fit, distances, samples.response(X, "poisson"))


def french(formula, folder):
    return partial(dg.GAM(formula, family="poisson").fit, read(folder, "freMTPL2freq.csv.gz"))


def counties(folder):
    nodes, edges = read(folder, "elect80_nodes.csv"), read(folder, "elect80_edges.csv")
    terms = [T.Categorical("node", penalty=P.NetworkLasso(0.025, edges)), T.Linear("pc_college")]
    return partial(dg.GAM(terms=terms).fit, nodes, nodes.pc_turnout)


def landmarks(on_dask):
    X, signal = _individuals("braycurtis", 20_000)
    table = (
        pd.DataFrame(X)
        .add_prefix("s")
        .assign(y=np.random.default_rng(1).poisson(np.exp(1 + signal)))
    )
    model = dg.DBGLM("poisson", metric="braycurtis", eff_rank=29, landmarks=500)
    if on_dask:
        return partial(model.fit, partitioned(table), "y")
    return partial(model.fit, table.drop(columns="y"), table.y)


def partitioned(table):
    import dask.dataframe as dd

    return dd.from_pandas(table, npartitions=8)


def additive_on_dask():
    X = samples.mixed_table(200_000)
    frame = partitioned(X.assign(y=samples.response(X, "poisson")))
    return partial(dg.GAM("y ~ s(x0) + s(x1) + x2 + g0", family="poisson").fit, frame)


def jobs(folder):
    """What makes each fit ready. Those that need ``folder`` come last."""
    gower = partial(dg.DBGLM, "poisson", metric="gower")
    local = dg.LocalDBGLM("poisson", rel_gvar=1.0, n_jobs=2)
    local_gower = dg.LocalDBLM("gower", eff_rank=5, bandwidth=0.45, n_jobs=2)
    found = {
        "Gower, 2,000 rows, rank 30": lambda: simulated(gower(eff_rank=30), 2000),
        "The same from a dense matrix": dense,
        "The same, ranks 1-100": lambda: simulated(gower(method="gcv"), 2000),
        "Gower, 100,000 rows": lambda: simulated(gower(eff_rank=30), 100_000),
        "Local Poisson, 1,000 rows": lambda: simulated(local, 1000, numeric=3, levels=()),
        "Local Gower, 1,000 rows": lambda: simulated(local_gower, 1000),
        "Four splines, 100,000 rows": lambda: simulated(
            dg.GAM("~ s(x0) + s(x1) + s(x2) + s(x3)", family="poisson"),
            100_000,
            numeric=4,
            levels=(),
        ),
        "Landmarks, 20,000 rows": lambda: landmarks(False),
        "The same on Dask": lambda: landmarks(True),
        "Splines on Dask, 200,000 rows": additive_on_dask,
    }
    gamma = {"family": "gamma", "link": "log", "metric": "gower"}
    lasso = "ClaimNb ~ linear(VehAge, DrivAge, penalty=Lasso(30)) + C(Region, penalty=Lasso(30))"
    public = {
        "motorins, ranks 1-18": lambda: motorins(dg.DBGLM(**gamma, method="gcv"), folder),
        "motorins, local": lambda: motorins(dg.LocalDBGLM(**gamma), folder),
        "French policies, splines": lambda: french(FRENCH, folder),
        "French policies, lasso": lambda: french(lasso, folder),
        "Network lasso, counties": lambda: counties(folder),
    }
    large = {"A million rows, Gower": lambda: simulated(gower(eff_rank=30), 1_000_000)}
    public["French policies, Gower, rank 100"] = lambda: french_rank_100(folder)
    return found | large | (public if folder else {})


def serve(folder):
    """For each name on standard input, answer with one fit's seconds and deviance, and the peak."""
    name = fit = None
    for line in sys.stdin:
        if line.strip() != name:
            fit = jobs(folder)[name := line.strip()]()
        seconds, model = best_of(1, fit)
        print(seconds, model.deviance_, peak_memory(), flush=True)


def worker(source, folder):
    command = [
        sys.executable,
        "-m",
        "benchmarks.releases",
        "serve",
        *(["--data", folder] * bool(folder)),
    ]
    environment = os.environ | {"PYTHONPATH": str(source)}
    return subprocess.Popen(
        command, -1, None, subprocess.PIPE, subprocess.PIPE, env=environment, text=True
    )


def ask(process, name):
    print(name, file=process.stdin, flush=True)
    return [float(word) for word in process.stdout.readline().split()]


def compare(other, folder, seconds, words, least):
    for name in (name for name in jobs(folder) if words in name):
        # Fresh processes, so that their peaks belong to this fit. The first round warms them up.
        with worker(Path("src").resolve(), folder) as here, worker(other, folder) as there:
            rounds = []
            while len(rounds) <= least or np.sum(rounds, axis=0)[:, 0].sum() < seconds:
                rounds.append([ask(here, name), ask(there, name)])
        (new, deviance, _), (old, before, _) = np.min(rounds[1:], axis=0)
        (*_, memory), (*_, old_memory) = rounds[0]
        print(
            f"{name}: {new:.3g} s against {old:.3g} s, ratio {new / old:.2f} (best of "
            f"{len(rounds) - 1}); first fit's peak {memory:.2f} GB against {old_memory:.2f}; "
            f"deviances differ by {abs(deviance / before - 1):.0e}",
            flush=True,
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("other", help="the src folder of the other checkout")
    parser.add_argument("--data", help="a folder that holds the public data")
    parser.add_argument("--seconds", type=float, default=10, help="the least time for each fit")
    parser.add_argument("--only", default="", help="words that a fit's name must have")
    parser.add_argument("--rounds", type=int, default=3, help="the fewest timed fits of each")
    arguments = parser.parse_args()
    if arguments.other == "serve":
        serve(arguments.data)
    else:
        machine()
        options = arguments.data, arguments.seconds, arguments.only, arguments.rounds
        compare(Path(arguments.other).resolve(), *options)
