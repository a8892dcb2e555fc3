"""GAM against mgcv, glum and cvxpy: python -m benchmarks.additive_models --data DIR."""

import argparse
import importlib.util
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import xlogy

import distglm as dg
from benchmarks.timing import best_of, compare, machine, read
from tests import samples

T, P = dg.terms, dg.penalties
FRENCH = (
    "ClaimNb ~ s(DrivAge) + s(VehAge) + s(BonusMalus) + s(log(Density)) + VehBrand + VehGas"
    " + Region + offset(log(Exposure))"
)


def has(package):
    if importlib.util.find_spec(package) is None:
        print(f"skipped: {package} is not installed")
        return False
    return True


def against_bam(label, data, formula, target):
    fast, model = best_of(3, lambda: dg.GAM(formula, family="poisson").fit(data))
    print(f"{label}: deviance {model.deviance_:.1f}, {model.edf_:.1f} degrees of freedom")
    probe = shutil.which("Rscript") and subprocess.run(
        ["Rscript", "-e", "library(mgcv)"], capture_output=True
    )
    if not probe or probe.returncode:
        return print(f"  distglm {fast:.3g} s; skipped: R with mgcv is not installed")
    terms = [t[:-1] + ", bs='cr')" if t.startswith("s(") else t for t in formula.split(" ")]
    with tempfile.TemporaryDirectory() as folder:
        data.to_csv(path := Path(folder) / "data.csv", index=False)
        command = ["Rscript", Path(__file__).with_name("bam.R"), path, " ".join(terms)]
        slow, deviance = map(float, subprocess.check_output(command, text=True).split())
    return compare("  time", fast, slow, target, abs(model.deviance_ / deviance - 1), "bam")


def french_memory(folder):
    code = (
        "import sys, pandas, distglm;"
        "distglm.GAM(sys.argv[2], family='poisson').fit(pandas.read_csv(sys.argv[1]));"
        "print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
    )
    if sys.platform == "linux":
        command = [sys.executable, "-c", code, Path(folder) / "freMTPL2freq.csv.gz", FRENCH]
        peak = 1024 * int(subprocess.check_output(command))
        print(f"  a whole process that reads the file and fits: {peak / 1e9:.2f} GB (target 0.6)")


def lasso(data):
    from glum import GeneralizedLinearRegressor

    numbers, groups = (
        ["VehPower", "VehAge", "DrivAge", "BonusMalus", "Density"],
        ["Area", "VehBrand", "VehGas", "Region"],
    )
    X = (
        data[numbers + groups]
        .astype(dict.fromkeys(groups, "category"))
        .assign(Density=np.log(data.Density))
    )
    y, offset, penalty = data.ClaimNb.to_numpy(), np.log(data.Exposure.to_numpy()), P.Lasso(30.0)
    terms = [
        T.Linear(numbers, penalty=penalty),
        *(T.Categorical(g, penalty=penalty) for g in groups),
    ]
    fast, model = best_of(3, lambda: dg.GAM(terms=terms, family="poisson").fit(X, y, offset=offset))
    # glum gets its loosest tolerance that reaches the same objective.
    for tolerance in (1e-3, 1e-4, 1e-5, 1e-6, 1e-7):
        peer = GeneralizedLinearRegressor(
            family="poisson", alpha=30 / len(y), l1_ratio=1, gradient_tol=tolerance
        )
        slow, _ = best_of(3, lambda peer=peer: peer.fit(X, y, offset=offset))
        mu = peer.predict(X, offset=offset)
        objective = (xlogy(y, y / mu) - y + mu).sum() + 30 * np.abs(peer.coef_).sum()
        if (difference := abs(objective / model.objective_ - 1)) < 1e-8:
            break
    compare("French lasso", fast, slow, 1, difference, "glum")


def network(nodes, edges):
    import cvxpy as cp

    def optimum(loss, strength):
        effects = cp.Variable(len(nodes))
        gaps = effects[edges.source.to_numpy()] - effects[edges.target.to_numpy()]
        return cp.Problem(cp.Minimize(loss(effects) + strength * cp.norm1(gaps))).solve(cp.CLARABEL)

    y, x = nodes.pc_turnout.to_numpy(), nodes.pc_college.to_numpy()
    terms = [T.Categorical("node", penalty=P.NetworkLasso(0.025, edges)), T.Linear("pc_college")]
    fast, model = best_of(5, lambda: dg.GAM(terms=terms).fit(nodes, y))
    slow, value = best_of(
        5, lambda: optimum(lambda b: cp.sum_squares(y - b - cp.Variable() * x) / 2, 0.025)
    )
    compare(
        "Network lasso, 3,107 counties",
        fast,
        slow,
        0.5,
        abs(model.objective_ / value - 1),
        "Clarabel",
    )

    rng = np.random.default_rng(0)
    rows = pd.DataFrame(
        {"node": rng.integers(0, len(nodes), 200_000), "x": rng.normal(size=200_000)}
    )
    node, x = rows.node.to_numpy(), rows.x.to_numpy()
    counts = rng.poisson(np.exp(3 * (y[node] - y.mean()) + 0.2 * x))

    def poisson(effects):
        eta = effects[node] + cp.Variable() * x
        return cp.sum(cp.exp(eta)) - counts @ eta + (xlogy(counts, counts) - counts).sum()

    terms = [T.Categorical("node", penalty=P.NetworkLasso(2.0, edges)), T.Linear("x")]
    fast, model = best_of(3, lambda: dg.GAM(terms=terms, family="poisson").fit(rows, counts))
    slow, value = best_of(1, lambda: optimum(poisson, 2.0))
    compare(
        "  Poisson, 200,000 rows", fast, slow, 10, abs(model.objective_ / value - 1), "Clarabel"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", help="a folder that holds freMTPL2freq.csv.gz and elect80_*.csv")
    folder = parser.parse_args().data
    machine()
    table = samples.mixed_table(100_000, numeric=4, levels=())
    table["y"] = samples.response(table, "poisson")
    against_bam("100,000 rows, four splines", table, "y ~ s(x0) + s(x1) + s(x2) + s(x3)", 1)
    if (french := read(folder, "freMTPL2freq.csv.gz")) is not None:
        against_bam("French policies", french, FRENCH, 4)
        french_memory(folder)
        if has("glum"):
            lasso(french)
    if (counties := read(folder, "elect80_nodes.csv")) is not None and has("cvxpy"):
        network(counties, read(folder, "elect80_edges.csv"))
