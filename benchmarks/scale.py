"""Many rows: python -m benchmarks.scale [PART ...] --data DIR.

Each measurement runs in a process of its own, whose peak memory is reported.
"""

import argparse
import multiprocessing
import resource
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
from scipy.spatial.distance import cdist

import distglm as dg
from benchmarks.additive_models import FRENCH
from benchmarks.timing import best_of, machine, read
from tests import literal, samples


def peak_memory():
    """The most memory that this process has held, in GB."""
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9


def _with_peak(job, *arguments):
    return *job(*arguments), peak_memory()


def isolated(job, *arguments):
    # A spawned process would start with its parent's peak; one forked from a bare server does not.
    with ProcessPoolExecutor(1, multiprocessing.get_context("forkserver")) as pool:
        return pool.submit(_with_peak, job, *arguments).result()


def _gower(n, gaps):
    table, model = samples.mixed_table(n), dg.DBGLM("poisson", metric="gower", eff_rank=30)
    y = samples.response(table, "poisson")
    if gaps:
        table = samples.with_gaps(table, 0.03, columns=("x0", "g0")).assign(flag=table.x2 > 2)
    best_of(1, lambda: model.fit(table[:15_000], y[:15_000]))
    return best_of(1 if n > 10**5 else 3, lambda: model.fit(table, y))[0], model.n_iter_


def _literal(n):
    table = samples.mixed_table(n)
    y, squared = samples.response(table, "poisson"), literal.gower(table)
    return (best_of(1, lambda: literal.dbglm(squared, y, "poisson", rank=30))[0],)


def gower(folder):
    for gaps, sizes in ((False, (10**4, 10**5, 10**6)), (True, (10**4, 10**5))):
        print(
            "Exact Gower, Poisson, rank 30"
            + (", with missing values and a boolean" if gaps else "")
        )
        last = None
        for n in sizes:
            seconds, steps, peak = isolated(_gower, n, gaps)
            growth = f", {seconds / last:.1f}x the last (target 15x)" if last else ""
            print(f"  {n:>9,} rows: {seconds:.2f} s in {steps} steps, {peak:.2f} GB{growth}")
            last = seconds
    print(
        "  the literal algorithm on 4,000 rows: {:.1f} s, {:.2f} GB".format(
            *isolated(_literal, 4000)
        )
    )


def _french(folder, name, held_out):
    data = read(folder, "freMTPL2freq.csv.gz")
    test = np.random.default_rng(0).random(len(data)) < 0.2
    train = data[~test] if held_out else data
    plain = FRENCH.replace("s(log(Density))", "log(Density)")
    for column in ("DrivAge", "VehAge", "BonusMalus"):
        plain = plain.replace(f"s({column})", column)
    seconds, model = best_of(
        1,
        {
            "GLM": lambda: dg.GAM(plain, family="poisson").fit(train),
            "GAM": lambda: dg.GAM(FRENCH, family="poisson").fit(train),
            "Gower DB-GLM": lambda: dg.dbglm(plain, train, "poisson", metric="gower"),
        }[name],
    )
    errors = literal.statsmodels_family("poisson").deviance(
        data.ClaimNb[test], model.predict(data[test])
    )
    return seconds, model.edf_, errors / test.sum()


def french_rank_100(folder):
    """One fit to 80 % of the policies, ready to be called."""
    data = read(folder, "freMTPL2freq.csv.gz")
    data = data[np.random.default_rng(0).random(len(data)) >= 0.2]
    X = data.drop(columns=["IDpol", "ClaimNb", "Exposure"]).assign(Density=np.log(data.Density))
    X = X.astype(dict.fromkeys(["Area", "VehBrand", "VehGas", "Region"], "category"))
    model = dg.DBGLM("poisson", metric="gower", eff_rank=100)
    return partial(model.fit, X, data.ClaimNb, offset=np.log(data.Exposure))


def french(folder):
    if read(folder, "freMTPL2freq.csv.gz") is None:
        return
    seconds, edf, _, peak = isolated(_french, folder, "Gower DB-GLM", False)
    print(f"All 678,013 policies, default search: {seconds:.0f} s, {peak:.2f} GB, rank {edf - 1}")
    for name in ("GLM", "GAM", "Gower DB-GLM"):
        seconds, edf, deviance, peak = isolated(_french, folder, name, True)
        print(
            f"  {name} on 80 %: {seconds:.1f} s, {peak:.2f} GB, {edf:.0f} parameters, held-out "
            f"mean deviance {deviance:.5f}"
        )


def _individuals(metric, n):
    """Species counts along two gradients, or mutated copies of 30 sequences."""
    rng = np.random.default_rng(0)
    if metric == "braycurtis":
        optima, place = rng.uniform(size=(40, 2)), rng.uniform(size=(n, 2))
        return rng.poisson(30 * np.exp(-10 * cdist(place, optima) ** 2)), np.sin(
            5 * place[:, 0]
        ) * place[:, 1]
    ancestors, effects, family = (
        rng.integers(0, 4, (30, 40)),
        rng.normal(0, 0.5, 30),
        rng.integers(0, 30, n),
    )
    letters = np.where(rng.random((n, 40)) < 0.15, rng.integers(0, 4, (n, 40)), ancestors[family])
    return ["".join(row) for row in np.array(list("acgt"))[letters]], effects[family]


def _landmarks(metric, n, landmarks):
    X, signal = _individuals(metric, n)
    y = np.random.default_rng(1).poisson(np.exp(1 + signal))
    model = dg.DBGLM("poisson", metric=metric, eff_rank=29, landmarks=landmarks)
    return (
        best_of(1, lambda: model.fit(X, y))[0],
        model.landmark_error_,
        np.log(model.fitted_values_),
    )


def landmarks(folder):
    for metric in ("braycurtis", "levenshtein"):
        seconds, error, _, peak = isolated(_landmarks, metric, 100_000, 500)
        print(
            f"{metric}, 100,000 rows, 500 landmarks: {seconds:.1f} s, {peak:.2f} GB, estimated "
            f"error {error:.3f}"
        )
        exact = _landmarks(metric, 3000, None)[2]
        for size in (100, 500):
            _, error, eta = _landmarks(metric, 3000, size)
            print(
                f"  3,000 rows, {size} landmarks: estimated error {error:.3f}; the linear "
                f"predictor is off by {np.std(eta - exact) / np.std(exact):.3f} of its spread"
            )


if __name__ == "__main__":
    parts = {"gower": gower, "french": french, "landmarks": landmarks}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; all by default")
    parser.add_argument("--data", help="a folder that holds freMTPL2freq.csv.gz")
    arguments = parser.parse_args()
    machine()
    for part in arguments.parts or parts:
        parts[part](arguments.data)
