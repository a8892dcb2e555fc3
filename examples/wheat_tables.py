"""Tables 3 and 4 of Boj et al. (2016): python examples/wheat_tables.py FOLDER.

Each figure is the number of the 100 wheat spectra (Kalivas 1997) that are misclassified when left
out in turn. As in the paper, a rank or bandwidth is chosen on all the rows and then fixed, except
in the row that repeats the default call. The paper leaves some settings open. They are read so:

- The curves have 18 cubic B-splines, the one size of basis that the paper names (for its FGLM).
- The link is the logit, and a row is called 1 if its probability is above a half.
- GCV searches the ranks 1 to 50.
- The local model has dbstats's defaults, and the same distance in both of its roles.
- Table 4's one stated rank, 2, holds for all three distances.
- Table 4's response is odd in the second principal component, whose sign is arbitrary. The sign
  is the one that comes nearer to the 50 ones that the paper reports.
"""

import argparse
import warnings
from collections import Counter
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd

import distglm as dg

#: For the curves and their first and second derivatives: ranks, and the two models' errors.
PAPER = {
    3: {"ranks": (6, 8, 8), "global": (29, 25, 24), "local": (27, 29, 28)},
    4: {"ranks": (2, 2, 2), "global": (48, 45, 57), "local": (19, 19, 43)},
}
N_BASIS = 18


def simulated_response(X):
    centred = X - X.mean(axis=0)
    _, _, directions = np.linalg.svd(centred, full_matrices=False)
    scores = centred @ directions[:2].T
    first, second = (scores / scores.std(axis=0, ddof=1)).T
    waves = [np.cos(2 * first) * np.sin(2 * sign * second) for sign in (1, -1)]
    responses = [(0.5 + wave / 2) ** 0.95 > 0.5 for wave in waves]
    counts = sorted(int(y.sum()) for y in responses)
    print(f"The two signs of the second component give {counts[0]} and {counts[1]} ones.")
    return min(responses, key=lambda y: abs(y.sum() - 50)).astype(float)


@contextmanager
def counting(kinds):
    """Add the kinds of warning that the block gives, each once; and "any" if there is one."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        yield
    found = {each.category.__name__.removesuffix("Warning") for each in caught}
    kinds.update(found | ({"any"} if found else set()))


def left_out(model, X, y):
    """The number of errors, and how many fits (each with its prediction) gave each warning."""
    errors, kinds = 0, Counter()
    for row in range(len(y)):
        others = np.arange(len(y)) != row
        with counting(kinds):
            probability = model.fit(X[others], y[others]).predict(X[[row]])[0]
        errors += (probability > 0.5) != y[row]
    return errors, kinds


def models(metric, rank, X, y):
    """For each row of the table: its column in the paper, and what makes its model."""

    def with_chosen_rank(**search):
        chosen = dg.DBGLM("binomial", metric=metric, **search).fit(X, y).eff_rank_
        return dg.DBGLM("binomial", metric=metric, eff_rank=chosen), f"rank {chosen}"

    def with_chosen_bandwidth():
        chosen = dg.LocalDBGLM("binomial", metric=metric, bandwidth="gcv").fit(X, y).bandwidth_
        return dg.LocalDBGLM("binomial", metric=metric, bandwidth=chosen), f"bandwidth {chosen:.3g}"

    stated = dg.DBGLM("binomial", metric=metric, eff_rank=rank), f"rank {rank}"
    searching = dg.DBGLM("binomial", metric=metric), "a search in each fit"
    return {
        "stated rank": ("global", lambda: stated),
        "GCV's rank": ("global", lambda: with_chosen_rank(method="gcv", range_eff_rank=(1, 50))),
        "default rank": ("global", with_chosen_rank),
        "default call": ("global", lambda: searching),
        "local": ("local", with_chosen_bandwidth),
    }


def describe(kinds):
    by_kind = ", ".join(f"{name} {n}" for name, n in sorted(kinds.items()) if name != "any")
    return f"{kinds['any']} warn" + (f" ({by_kind})" if by_kind else "")


def table(number, X, y, grid, words):
    print(f"Table {number}: {y.sum():.0f} ones")
    totals = {}
    for derivative, rank in enumerate(PAPER[number]["ranks"]):
        metric = dg.metrics.Functional(derivative, N_BASIS, grid)
        for name, (column, make) in models(metric, rank, X, y).items():
            if not any(word in name for word in words):
                continue
            with counting(of_choice := Counter()):
                model, setting = make()
            errors, kinds = left_out(model, X, y)
            totals.setdefault(name, Counter()).update(kinds)
            choice = "; the choice warned" if of_choice else ""
            print(
                f"  derivative {derivative}, {name} ({setting}): {errors} errors, paper "
                f"{PAPER[number][column][derivative]}; {describe(kinds)}{choice}",
                flush=True,
            )
    for name, kinds in totals.items():
        print(f"  {name}: of {3 * len(y)} fits, {describe(kinds)}")


def both_tables(folder, words):
    """The rows whose names hold one of ``words``."""
    wheat = pd.read_csv(folder / "wheat.csv")
    spectra = wheat.filter(like="nm")
    grid = spectra.columns.str.removeprefix("nm").astype(float).to_numpy()
    X = spectra.to_numpy()
    table(3, X, (wheat.protein > wheat.protein.median()).to_numpy(float), grid, words)
    table(4, X, simulated_response(X), grid, words)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path, help="a folder that holds wheat.csv")
    parser.add_argument("--only", nargs="+", default=[""], help="words in the names of rows to run")
    arguments = parser.parse_args()
    both_tables(arguments.folder, arguments.only)
