"""Does REML find mgcv's optimum? python -m benchmarks.reml. It needs R with mgcv.

Both sets of smoothing parameters are scored by `tests.dense_reml`, and by mgcv. The two scorers
agree unless a penalty's eigenvalues span more than about ten orders of magnitude, as on a very
skewed covariate. mgcv then leaves the smallest out, and so scores another model.
"""

import argparse
import io
import subprocess
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import special

import distglm as dg
from tests import dense_reml

FAMILIES = ("gaussian", "binomial", "poisson")
SHAPES = (
    lambda u: 2 * np.sin(np.pi * u),
    lambda u: np.exp(2 * u) / 2,
    lambda u: (0.2 * u**11 * (10 * (1 - u)) ** 6 + 10 * (10 * u) ** 3 * (1 - u) ** 10) / 3,
    lambda u: np.sin(12 * u) / 2,
    lambda u: u,
    lambda u: 0 * u,
)
#: From a uniform variable to the covariate that is recorded.
SKEWS = (lambda u: u, lambda u: np.exp(special.ndtri(u)), lambda u: np.exp(12 * u), lambda u: u**4)
#: The span of a penalty's eigenvalues up to which mgcv keeps them all.
WELL_CONDITIONED = 1e10


def drawn(seed):
    """A family and a table, with one to four covariates that may be skewed and correlated."""
    rng = np.random.default_rng(seed)
    family, n, size = FAMILIES[seed % 3], int(100 * 20 ** rng.random()), rng.integers(1, 5)
    shared = rng.choice([0, 0.5, 0.9])
    u = special.ndtr(
        shared**0.5 * rng.normal(size=n) + (1 - shared) ** 0.5 * rng.normal(size=(size, n))
    )
    eta = sum(rng.choice(SHAPES)(each) for each in u)
    eta -= eta.mean()
    y = {
        "gaussian": eta + rng.normal(size=n),
        "binomial": rng.binomial(1, special.expit(eta)),
        "poisson": rng.poisson(np.exp(eta / 2)),
    }[family]
    table = pd.DataFrame({f"x{j}": rng.choice(SKEWS)(each) for j, each in enumerate(u)})
    return family, table.assign(y=y)


def fitted(seed, stem):
    """Our fit, whose table and smoothing parameters are left for R."""
    family, table = drawn(seed)
    start = time.process_time()
    smooths = " + ".join(f"s({name})" for name in table.columns.drop("y"))
    model = dg.GAM(f"y ~ {smooths}", family=family).fit(table)
    seconds = time.process_time() - start
    table.to_csv(stem.with_suffix(".csv"), index=False)
    np.savetxt(stem.with_suffix(".ours"), model.smoothing_parameters_)
    found = {"edf": model.edf_, "aic": model.aic_, "converged": model.converged_}
    return found | {"family": family, "n": len(table), "seconds": seconds}


def scored(seed, stem):
    """Our excess in the dense score, and the widest span of a penalty's eigenvalues."""
    family, table = drawn(seed)
    terms = [dense_reml.spline_columns(x) for _, x in table.drop(columns="y").items()]
    ours, theirs = (
        dense_reml.fit(terms, np.loadtxt(stem.with_suffix(ending), ndmin=1), table.y, family)[0]
        for ending in (".ours", ".theirs")
    )
    return {"excess": ours - theirs, "span": max(s[1:].max() / s[1:].min() for _, s in terms)}


def compared(seeds):
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        stems = [Path(folder) / str(j) for j in range(len(seeds))]
        ours = pd.DataFrame(map(fitted, seeds, stems))
        ours.to_csv(Path(folder) / "cases.csv", index=False)
        text = subprocess.check_output(["Rscript", Path(__file__).with_suffix(".R"), folder])
        names = ["excess_by_mgcv", "their_edf", "their_aic", "their_seconds"]
        theirs = pd.read_csv(io.BytesIO(text), sep=r"\s+", names=names)
        return ours.join([theirs, pd.DataFrame(map(scored, seeds, stems))]).set_axis(seeds)


def report(label, excess):
    print(
        f"{label}: within 0.1 of mgcv or better in {(excess < 0.1).sum()} of {len(excess)}, and "
        f"better by more in {(excess < -0.1).sum()}; the worst excess is {excess.max():.3f}"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", type=int, default=200)
    parser.add_argument("--first-seed", type=int, default=0)
    arguments = parser.parse_args()
    found = compared(arguments.first_seed + np.arange(arguments.models))
    plain = found[found.span < WELL_CONDITIONED]
    report("Dense score", found.excess)
    report("mgcv's score", found.excess_by_mgcv)
    report("mgcv's score, where it keeps the whole penalty", plain.excess_by_mgcv)
    print(
        f"There the scorers differ by at most {abs(plain.excess - plain.excess_by_mgcv).max():.1g}"
    )
    gaps = (plain.aic - plain.their_aic)[plain.excess.abs() < 0.01].abs().quantile([0.5, 0.95, 1])
    print("AIC differs, at the same optimum: median {:.2f}, 95 % {:.2f}, most {:.2f}".format(*gaps))
    print(f"CPU time: {found.seconds.sum() / found.their_seconds.sum():.2f} of gam's")
    if (missed := (found.excess >= 0.1) | ~found.converged).any():
        print(found[missed].to_string())
