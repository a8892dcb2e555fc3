"""DB-GLM against the paper's literal algorithm: python -m benchmarks.global_models --data DIR."""

import argparse

import numpy as np

import distglm as dg
from benchmarks.timing import best_of, compare, gap, machine, read
from tests import literal, samples


def motorins(data):
    X, y, w = data[["Km", "Bonus", "Make"]], data.Severity, data.Claims

    def every_rank():
        squared = literal.gower(X)
        fits = [literal.dbglm(squared, y, "gamma", "log", w, rank=k) for k in range(1, 19)]
        return min(fits, key=lambda fit: fit.gcv)

    model = dg.DBGLM("gamma", link="log", metric="gower", method="gcv", range_eff_rank=(1, 18))
    slow, expected = best_of(3, every_rank)
    fast, _ = best_of(10, lambda: model.fit(X, y, w))
    difference = gap(model.fitted_values_, expected.mu)
    compare("motorins, GCV over ranks 1-18", fast, slow, 25, difference)


def two_thousand_rows():
    X = samples.mixed_table(2000)
    y, squared = samples.response(X, "poisson"), literal.gower(X)
    slow, expected = best_of(2, lambda: literal.dbglm(squared, y, "poisson", rank=30))

    model = dg.DBGLM("poisson", metric="gower", eff_rank=30)
    first, _ = best_of(1, lambda: model.fit(X, y))
    fast, _ = best_of(10, lambda: model.fit(X, y))
    compare("2,000 rows, Gower, rank 30", fast, slow, 100, gap(model.fitted_values_, expected.mu))
    print(f"  the first such fit of a process, which loads Numba: {first:.2f} s")

    distances = np.sqrt(squared)
    model = dg.DBGLM("poisson", metric="precomputed", eff_rank=30)
    fast, _ = best_of(3, lambda: model.fit(distances, y))
    compare("  as a dense matrix", fast, slow, 10, gap(model.fitted_values_, expected.mu))

    model = dg.DBGLM("poisson", metric="gower")
    fast, _ = best_of(2, lambda: model.fit(X, y))
    chosen = literal.dbglm(squared, y, "poisson", rank=model.eff_rank_)
    label = f"  The default search (chose {model.eff_rank_}), against that one literal fit"
    compare(label, fast, slow, 2, gap(model.fitted_values_, chosen.mu))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", help="a folder that holds motorins.csv")
    table = read(parser.parse_args().data, "motorins.csv")
    machine()
    if table is not None:
        motorins(table)
    two_thousand_rows()
