"""Do fits at a given rank end where another checkout's do? python -m benchmarks.fixed_points SRC

The axes follow the working weights, so a fit can have several fixed points, or none that it finds.
"""

import argparse
import io
import os
import subprocess
import sys
import time
import warnings
from pathlib import Path

import pandas as pd

import distglm as dg
from benchmarks import public_tables
from tests import samples

RANKS = range(5, 61, 11)
#: Two fits are the same if their deviances agree to this.
SAME = 1e-8


def fits():
    """Each binomial and Poisson table, cut to 1,000 rows, at each rank."""
    # The first fit of a process loads the compiled loops.
    dg.DBLM("gower", eff_rank=2).fit(table := samples.mixed_table(600), table.x0)
    for table in public_tables.SEEN + public_tables.UNSEEN:
        if (family := table[3]) not in ("binomial", "poisson"):
            continue
        X, y = public_tables.load(*table, most=1000)[:2]
        for rank in RANKS:
            start = time.process_time()
            with warnings.catch_warnings(action="ignore"):
                model = dg.DBGLM(family, metric="gower", eff_rank=rank).fit(X, y)
            notes = " ".join(model.warnings_)
            yield {
                "fit": f"{table[0]}::{table[1]}, rank {rank}",
                "seconds": time.process_time() - start,
                "steps": model.n_iter_,
                "deviance": model.deviance_,
                "unsettled": "were held" in notes or not model.converged_,
                "separated": "separation" in notes,
            }


def fits_in(source):
    command = [sys.executable, "-m", "benchmarks.fixed_points", "serve"]
    text = subprocess.check_output(command, env=os.environ | {"PYTHONPATH": str(source)}, text=True)
    return pd.read_csv(io.StringIO(text), index_col="fit")


def compare(other):
    new, old = fits_in(Path("src").resolve()), fits_in(other)
    for name, found in (("here", new), ("there", old)):
        seconds = found.seconds
        print(
            f"{name}: {len(found)} fits, {found.unsettled.sum()} unsettled, "
            f"{found.steps.sum()} steps; CPU seconds {seconds.sum():.1f} in all, "
            f"median {seconds.median():.2f}, nine in ten "
            f"below {seconds.quantile(0.9):.2f}, most {seconds.max():.2f}"
        )
    same = ((new.deviance / old.deviance - 1).abs() < SAME) & ~new.unsettled
    same &= new.separated == old.separated
    settled = ~old.unsettled
    print(f"Of {settled.sum()} that settled there, {(same & settled).sum()} are the same.")
    if (differing := ~same & settled).any():
        print(pd.concat({"here": new, "there": old}, axis=1)[differing].to_string())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("other", help="the src folder of the other checkout")
    if (other := parser.parse_args().other) == "serve":
        pd.DataFrame(fits()).to_csv(sys.stdout, index=False)
    else:
        compare(Path(other).resolve())
