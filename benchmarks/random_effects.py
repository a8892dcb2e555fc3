"""Random effects of many levels beside lme4: python -m benchmarks.random_effects.

glmer cannot choose a spline's smoothing, so it gets an unpenalised spline of the same size.
"""

import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import distglm as dg
from benchmarks.timing import best_of, machine

CASES = {
    "5,000 levels": "(1|g)",
    "5,000 intercepts and slopes": "(1|g) + (0 + z|g)",
    "5,000 levels nested in 500": "(1|g) + (1|block)",
    "5,000 levels crossed with 1,000": "(1|g) + (1|h)",
}


def counts(effects, n=50_000):
    """Poisson counts with a curve in x, and the random effects that the formula names."""
    rng = np.random.default_rng(0)
    g, h = rng.integers(0, 5000, n), rng.integers(0, 1000, n)
    table = pd.DataFrame({"x": rng.random(n), "z": rng.normal(size=n), "g": g, "h": h})
    eta = np.sin(6 * table.x) + rng.normal(0, 0.5, 5000)[g]
    eta += ("z|g" in effects) * rng.normal(0, 0.2, 5000)[g] * table.z
    eta += ("block" in effects) * rng.normal(0, 0.3, 500)[g // 10]
    eta += ("|h" in effects) * rng.normal(0, 0.3, 1000)[h]
    return table.assign(block=g // 10, y=rng.poisson(np.exp(eta)))


def beside_glmer(label, effects):
    table, model = counts(effects), dg.GAM(f"y ~ s(x) + {effects}", family="poisson")
    ours = best_of(2, lambda: model.fit(table))[0]
    with tempfile.TemporaryDirectory() as folder:
        table.to_csv(path := Path(folder) / "data.csv", index=False)
        command = [
            "Rscript",
            Path(__file__).with_name("glmer.R"),
            path,
            f"y ~ ns(x, 9) + {effects}",
        ]
        theirs, deviation = map(float, subprocess.check_output(command, text=True).split())
    print(
        f"{label}: {ours:.2f} s against {theirs:.2f} s, {theirs / ours:.1f}x; standard deviation "
        f"{model.smoothing_parameters_.iloc[1] ** -0.5:.4f} against {deviation:.4f}",
        flush=True,
    )


if __name__ == "__main__":
    machine()
    for case in CASES.items():
        beside_glmer(*case)
