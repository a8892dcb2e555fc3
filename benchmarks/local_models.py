"""Local models: python -m benchmarks.local_models --data DIR."""

import argparse
import pickle

import numpy as np

import distglm as dg
from benchmarks.timing import best_of, compare, gap, machine, peak_bytes, read
from tests import literal, samples


def motorins(data):
    X, y, w = data[["Km", "Bonus", "Make"]], data.Severity.to_numpy(), data.Claims.to_numpy()

    def every_bandwidth():
        squared, fits = literal.gower(X), []
        ends = np.quantile(squared[np.triu_indices(len(y), 1)], [0.05, 0.5]) ** 0.5
        for h in np.geomspace(*ends, 10):
            options = {"family": "gamma", "link": "log", "share": 0.95}
            eta, smoother = literal.ldbglm(squared, squared, squared, y, h, w, **options)
            deviance = literal.statsmodels_family("gamma").deviance(y, np.exp(eta), w)
            fits.append(
                (
                    np.nan_to_num(deviance, nan=np.inf) / (1 - np.trace(smoother) / len(y)) ** 2,
                    np.exp(eta),
                )
            )
        return min(fits, key=lambda fit: fit[0])[1]

    slow, expected = best_of(1, every_bandwidth)
    for n_jobs in (1, 2):
        model = dg.LocalDBGLM("gamma", link="log", metric="gower", n_jobs=n_jobs)
        fast, _ = best_of(5, lambda model=model: model.fit(X, y, w))
        label = f"motorins, 10 bandwidths, n_jobs={n_jobs}"
        compare(label, fast, slow, 20, gap(model.fitted_values_, expected))


def growth(label, model, table_of, sizes):
    print(label)
    first = None
    for n in sizes:
        table = table_of(n)
        y = samples.response(table, model.get_params().get("family", "gaussian"))
        peak, (seconds, _) = peak_bytes(lambda t=table, y=y: best_of(1, lambda: model.fit(t, y)))
        first = first or seconds
        print(
            f"  {n:>5} rows: {seconds:6.2f} s ({seconds / first:.1f}x the first), peak "
            f"{peak / 1e6:.0f} MB, kept {len(pickle.dumps(model)) / 1e6:.2f} MB "
            f"(an n x n matrix: {8 * n * n / 1e6:.0f} MB)",
            flush=True,
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", help="a folder that holds motorins.csv")
    parser.add_argument("--sizes", type=int, nargs="*", default=[500, 1000, 2000, 5000])
    arguments = parser.parse_args()
    machine()
    if (table := read(arguments.data, "motorins.csv")) is not None:
        motorins(table)
    growth(
        "Poisson, Euclidean on 3 columns, the default search over 10 bandwidths",
        dg.LocalDBGLM("poisson", rel_gvar=1.0, n_jobs=2),
        lambda n: samples.mixed_table(n, numeric=3, levels=()),
        arguments.sizes,
    )
    growth(
        "Gaussian, Gower on 5 continuous and 3 categorical columns, rank 5, bandwidth 0.45",
        dg.LocalDBLM("gower", eff_rank=5, bandwidth=0.45, n_jobs=2),
        samples.mixed_table,
        arguments.sizes,
    )
