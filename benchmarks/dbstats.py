"""Against R's dbstats, where it is installed: python -m benchmarks.dbstats --data DIR.

dbstats is a black box here: `dbstats.R` calls it as its manual and the paper's appendix say. Both
sides are timed from the table to the fit, distances included, and without starting the interpreter.
The exit status is 1 if R fails or the two disagree.

The last job needs only R's own packages: `daisy`, `cmdscale` and `glm`. That is a one-step
approximation of the model, as its axes are not found again under each step's working weights.
"""

import argparse
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import distglm as dg
from benchmarks.timing import best_of, gap, machine, read
from tests import samples

#: Both stop when the deviance changes by 1e-10 of itself, which settles the means to its root.
AGREEMENT = 1e-4


class Missing(Exception):
    """R, or one of its packages, is not installed."""


def in_r(job, X, y, weights, repeats):
    """R's fitted values, with its rank or bandwidth, time and version in each line."""
    if shutil.which("Rscript") is None:
        raise Missing("R")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        X.assign(y=y, w=1.0 if weights is None else weights).to_csv(
            folder / "data.csv", index=False
        )
        command = ["Rscript", Path(__file__).with_suffix(".R"), folder, job, str(repeats)]
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
        if (folder / "missing").exists():
            raise Missing(f"the R package {(folder / 'missing').read_text().strip()}")
        return pd.read_csv(folder / "result.csv")


def compare(label, job, model, X, y, weights, repeats):
    """Print both times and how far the results differ. False if R fails or they disagree."""
    # R would read a category that is coded by numbers as a number.
    categories = X.select_dtypes(exclude="number")
    for_r = X.assign(**{name: "level " + X[name].astype(str) for name in categories})
    try:
        theirs = in_r(job, for_r, y, weights, repeats)
    except Missing as missing:
        print(f"{label}: skipped, needs {missing}")
        return True
    except subprocess.CalledProcessError:
        print(f"{label}: FAILED in R, whose message is above")
        return False
    first, _ = best_of(1, lambda: model.fit(X, y, weights))
    seconds, _ = best_of(5, lambda: model.fit(X, y, weights))
    peer = theirs.iloc[0]
    setting = model.bandwidth_ if job == "local" else model.eff_rank_
    difference = gap(model.fitted_values_, theirs.fitted)
    agrees = difference < AGREEMENT and np.isclose(setting, peer.setting)
    if job == "cmdscale":
        deviance = model.family_.unit_deviance(y, theirs.fitted.to_numpy()).sum()
        verdict = f"another model, of deviance {deviance:.1f} against {model.deviance_:.1f}"
    else:
        verdict = "they agree" if agrees else "THEY DISAGREE"
    print(
        f"{label}: distglm {seconds:.3g} s (first call {first:.3g} s), R {peer.seconds:.3g} s "
        f"({peer.version}, {peer.blas}), {peer.seconds / seconds:.3g}x\n"
        f"  {'bandwidth' if job == 'local' else 'rank'} {setting:.6g} and {peer.setting:.6g}; "
        f"fitted values differ by {difference:.1e}: {verdict}",
        flush=True,
    )
    return agrees or job == "cmdscale"


def jobs(motorins):
    """Each one's label, name in the R script, model, predictors, response and weights."""
    if motorins is not None:
        data = motorins[["Km", "Bonus", "Make"]], motorins.Severity, motorins.Claims
        gamma = {"family": "gamma", "link": "log", "metric": "gower"}
        model = dg.DBGLM(**gamma, method="gcv", range_eff_rank=(1, 18))
        yield "motorins, GCV over ranks 1-18", "search", model, *data
        model = dg.LocalDBGLM(**gamma, bandwidth="gcv", rel_gvar=0.95)
        yield "motorins, GCV over 10 bandwidths", "local", model, *data
    X = samples.mixed_table(2000)
    data = X, samples.response(X, "poisson"), None
    model = dg.DBGLM("poisson", metric="gower", eff_rank=30)
    yield "2,000 rows, Gower, Poisson, rank 30", "poisson", model, *data
    yield "The same by daisy, cmdscale and glm", "cmdscale", model, *data


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--data", help="a folder that holds motorins.csv")
    parser.add_argument("--repeats", type=int, default=1, help="of each job in R; the best counts")
    arguments = parser.parse_args()
    machine()
    results = [
        compare(*job, arguments.repeats) for job in jobs(read(arguments.data, "motorins.csv"))
    ]
    sys.exit(0 if all(results) else 1)
