"""The lasso on more columns than rows: python -m benchmarks.lasso [times] [bic].

``times`` sets the whole of ``GAM.fit`` with ``penalty_scale="cv"`` against two calls of R's
``cv.glmnet``, by the least CPU time of several runs. Neither side's loading is timed.

- distglm reads a data frame, fits all rows and 5 folds at six scales to a decade until the fit
  interpolates and is past its best, gives each scale's criteria, and fits the best afresh.
- The *default* call standardises a matrix, and fits all rows and 10 folds at up to 100 scales.
- The *like-for-like* call is handed distglm's folds and scales, and does not standardise.

``bic`` shows what ``penalty_scale="bic"`` selects in seeded simulations.
"""

import shutil
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import distglm as dg
from benchmarks.timing import gap, machine

T, P = dg.terms, dg.penalties
REPEATS, TARGET, N_SEEDS = 7, 3, 20


def sample(family, n, p, seed=0, effects=(2, -1.5, 1, 1, -0.5), correlation=0.0):
    """Normal columns of which the first few matter, the response, and the true coefficients."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, p))
    for j in range(1, p if correlation else 0):
        X[:, j] = correlation * X[:, j - 1] + np.sqrt(1 - correlation**2) * X[:, j]
    coef = np.pad(effects, (0, p - len(effects))) / (3 if family in ("poisson", "gamma") else 1)
    eta = X @ coef
    y = {
        "gaussian": lambda: eta + rng.normal(size=n),
        "poisson": lambda: rng.poisson(np.exp(1 + eta)),
        "gamma": lambda: rng.gamma(5, np.exp(eta) / 5),
        "binomial": lambda: rng.random(n) < 1 / (1 + np.exp(-eta)),
    }[family]()
    return pd.DataFrame(X).add_prefix("x"), y.astype(float), coef


def model_of(X, family, penalty, criterion):
    names = list(X)
    groups = [names[j : j + 5] for j in range(0, len(names), 5)]
    terms = [
        T.Linear(g, penalty=penalty(1.0)) for g in (groups if penalty is P.GroupLasso else [names])
    ]
    link = "log" if family == "gamma" else None
    return dg.GAM(terms=terms, family=family, link=link, penalty_scale=criterion)


def cpu_seconds(job):
    start = time.process_time()
    job()
    return time.process_time() - start


def glmnet(X, y, family, scales):
    """The default call's time and number of scales; the like-for-like call's time and curve."""
    folds = np.random.default_rng(0).permutation(len(y)) % 5 + 1.0
    arrays = {"x": X.to_numpy(), "y": y, "folds": folds, "lambda": scales / len(y)}
    with tempfile.TemporaryDirectory() as folder:
        for name, values in arrays.items():
            values.tofile(Path(folder) / name)
        script = Path(__file__).with_name("glmnet.R")
        command = ["Rscript", script, folder, family, str(len(y)), str(REPEATS)]
        default, n_scales, alike, *curve = map(float, subprocess.check_output(command).split())
    return default, int(n_scales), alike, np.array(curve)


def has_glmnet():
    command = ["Rscript", "-e", "library(glmnet)"]
    return shutil.which("Rscript") and not subprocess.run(command, capture_output=True).returncode


def times():
    if not (with_r := has_glmnet()):
        print("skipped: R with glmnet is not installed, so distglm is timed alone")
    cases = [
        ("gaussian", P.Lasso, 150, 1500, 0.0),
        ("gaussian", P.Lasso, 150, 1500, 0.9),
        ("poisson", P.Lasso, 150, 1500, 0.0),
        ("binomial", P.Lasso, 150, 1500, 0.0),
        ("gaussian", P.Lasso, 200, 10_000, 0.0),
        ("gaussian", P.GroupLasso, 150, 1500, 0.0),
    ]
    for family, penalty, n, p, correlation in cases:
        X, y, _ = sample(family, n, p, correlation=correlation)
        model = model_of(X, family, penalty, "cv")
        ours = min(cpu_seconds(lambda m=model, X=X, y=y: m.fit(X, y)) for _ in range(REPEATS))
        table = model.selection_
        print(
            f"{penalty.__name__}, {family}, {n} x {p:,}, neighbours' correlation {correlation:g}: "
            f"distglm {ours:.3f} s ({model.solver_}, {len(table)} scales)",
            flush=True,
        )
        if with_r and penalty is P.Lasso:
            default, n_scales, alike, curve = glmnet(X, y, family, table.index.to_numpy())
            print(f"  default cv.glmnet, {n_scales} scales: {verdict(ours, default)}")
            print(f"  like for like: {verdict(ours, alike)}", end="; ")
            print(f"the CV curves differ by {gap(table.cv.iloc[: len(curve)], curve):.0e}")


def verdict(ours, theirs):
    side = "within" if ours <= TARGET * theirs else "OVER"
    return f"{theirs:.3f} s; distglm takes {ours / theirs:.1f} times that ({side} {TARGET})"


def bic():
    """Beside each choice is what BIC without its correction would take from the same path."""
    cases = [
        ("gaussian", P.Lasso, 100, 200),
        ("gaussian", P.Lasso, 150, 1500),
        ("gaussian", P.Lasso, 60, 55),
        ("gaussian", P.Lasso, 500, 20),
        ("gaussian", P.GroupLasso, 80, 200),
        ("gaussian", P.Ridge, 40, 37),
        ("gamma", P.Lasso, 60, 200),
        ("poisson", P.Lasso, 100, 200),
        ("binomial", P.Lasso, 100, 200),
        ("binomial", P.Lasso, 30, 8),
    ]
    print(f"Five true effects, {N_SEEDS} seeds: edf (median, most); mean squared error of coef_")
    for family, penalty, n, p in cases:
        found = {"bic": [], "cv": []}
        plain, n_changed = [], 0
        for seed in range(N_SEEDS):
            X, y, coef = sample(family, n, p, seed)
            for criterion, results in found.items():
                model = model_of(X, family, penalty, criterion).fit(X, y)
                results.append((model.edf_, np.sum((model.coef_ - coef) ** 2)))
                if criterion == "bic":
                    table = model.selection_
                    plain.append(table.edf[table.bic.idxmin()])
                    n_changed += table.bic.idxmin() != model.penalty_scale_
        cells = [
            f"{name} {np.median(edf):.0f}, {max(edf):.0f}; {np.mean(errors):.2f}"
            for name, (edf, errors) in ((k, zip(*v, strict=True)) for k, v in found.items())
        ]
        cells.append(f"uncorrected {np.median(plain):.0f}, {max(plain):.0f} ({n_changed} differ)")
        print(f"{penalty.__name__}, {family}, {n} x {p:,}: {' | '.join(cells)}", flush=True)


if __name__ == "__main__":
    machine()
    warnings.simplefilter("ignore", dg.exceptions.SelectionWarning)
    with threadpool_limits(1):
        for part in sys.argv[1:] or ["times", "bic"]:
            {"times": times, "bic": bic}[part]()
