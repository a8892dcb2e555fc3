"""Every command behind docs/benchmarks.md: python -m benchmarks.everything OUT --data DIR.

Each command's output goes to a file in OUT, and a command whose file is there is skipped. The timed
ones need a quiet machine. The seeded ones give the same figures on a busy one, and take one thread
each, so that several runs of this script can share them.
"""

import argparse
import os
import re
import subprocess
import sys
import time
from pathlib import Path

TIMED = [
    *(f"adaptive {part} --data DIR" for part in ("seen", "unseen", "large", "classes", "french")),
    "dbstats --data DIR",
    "global_models --data DIR",
    "local_models --data DIR",
    "additive_models --data DIR",
    "random_effects",
    *(f"scale {part} --data DIR" for part in ("gower", "french", "landmarks")),
    "cluster",
    "prefetch",
    "releases OTHER --data DIR --seconds 3 --rounds 1",
]
#: Their times, if any, are CPU times.
SEEDED = [
    "defaults seen unseen classes",
    "adaptive spectra --data DIR",
    "adaptive strings --data DIR",
    "local_defaults",
    "lasso times",
    "lasso bic",
    "reml --first-seed 1000",
    "mgcv_models",
    "families mgcv",
    "families levels",
    "fixed_points OTHER",
    "nist --data DIR",
    "formulas_against_r 600",
    "reports DIR",
    "coverage",
    "coverage --adaptive",
    *(
        f"coverage --tests {tests} --repeats {repeats} --laws {laws}"
        for tests, repeats, laws in [
            ("distance", 1000, "gaussian binomial"),
            ("distance", 400, "poisson gamma nb tweedie tw beta rare median huber"),
            ("distance_nulls", 1200, "gaussian"),
            ("distance_nulls", 400, "binomial"),
            ("distance_power", 500, "gaussian binomial"),
            ("distance_term few_groups", 400, "gaussian binomial"),
            ("smooths", 400, "gaussian"),
            ("chosen_rank", 800, "gaussian"),
            ("chosen_rank smooths", 300, "binomial"),
            ("random_effect", 400, "gaussian binomial poisson"),
            ("many_levels", 300, "binomial poisson"),
            ("random_curves other_penalties", 300, "gaussian"),
            ("classical", 1200, "binomial"),
            ("classical", 400, "poisson tweedie"),
        ]
    ),
]


def run(command, folder, places, one_thread):
    file = folder / (re.sub(r"\W+", "-", command) + ".txt")
    module, *arguments = (places.get(word, word) for word in command.split())
    threads = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"} if one_thread else {}
    try:
        output = file.open("x", encoding="utf-8")
    except FileExistsError:
        return 0
    start = time.perf_counter()
    with output:
        call = [sys.executable, "-u", "-m", f"benchmarks.{module}", *arguments]
        environment = os.environ | threads | {"DISTGLM_QUIET": "1"}
        status = subprocess.call(call, stdout=output, stderr=output, env=environment)
    print(f"{command}: {time.perf_counter() - start:.0f} s{', FAILED' * bool(status)}", flush=True)
    return status


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out", type=Path, help="a folder for the outputs")
    parser.add_argument("--data", required=True, help="a folder that holds the public data")
    parser.add_argument("--other", required=True, help="the src folder of version 0.1.0")
    parser.add_argument("--only", choices=["timed", "seeded"])
    given = parser.parse_args()
    given.out.mkdir(parents=True, exist_ok=True)
    commands = {"timed": TIMED, "seeded": SEEDED, None: TIMED + SEEDED}[given.only]
    places = {"DIR": given.data, "OTHER": given.other}
    statuses = [run(command, given.out, places, command in SEEDED) for command in commands]
    sys.exit(any(statuses))
