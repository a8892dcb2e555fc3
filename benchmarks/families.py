"""The families with a shape or many zeros: agreement with mgcv, and the level of their tests.

python -m benchmarks.families mgcv      # needs R with mgcv
python -m benchmarks.families levels
"""

import subprocess
import sys
import tempfile
import warnings

import numpy as np
import pandas as pd
from scipy import special

import distglm as dg

N_SEEDS, N_TRIALS = 20, 400
CURVES = '~ s(x, bs="cr") + s(z, bs="cr")'
#: The rows, our family, and mgcv's.
CASES = {
    "tweedie": (1000, dg.families.Tweedie(1.5), "Tweedie(1.5)"),
    "tw": (1000, "tw", "tw()"),
    "beta": (200, "beta", "betar()"),
    "nb": (200, "nb", "nb()"),
    "multinomial": (500, "multinomial", "multinom(2)"),
    # The counts are Poisson, so that is the fit to agree with.
    "quasipoisson": (2000, "quasipoisson", "poisson()"),
}


def sample(name, n, seed, curved=True):
    """``z`` is noise. Of the Tweedie responses about 87 % are zero, and of the counts 95 %."""
    rng = np.random.default_rng(seed)
    x, z = rng.random((2, n))
    eta = np.sin(5 * x) if curved else x - 0.5
    if name in ("tweedie", "tw"):
        y = rng.gamma(rng.poisson(0.13 * np.exp(eta / 2)), 400 * np.exp(eta / 2))
    elif name == "beta":
        y = rng.beta(8 * special.expit(eta), 8 * special.expit(-eta))
    elif name == "nb":
        y = rng.negative_binomial(2, 2 / (2 + 3 * np.exp(eta)))
    elif name == "multinomial":
        y = (np.column_stack([0 * x, eta, 2 * x**2 - 1]) + rng.gumbel(size=(n, 3))).argmax(axis=1)
    else:
        y = rng.poisson(0.04 * np.exp(eta))
    return pd.DataFrame({"x": x, "z": z, "y": y})


def fit(formula, family, data):
    model = dg.GAM(formula, family=family)
    if family == "multinomial":
        return dg.Classifier(model).fit(data).estimators_[0]
    return model.fit(data)


def in_mgcv(family, tables):
    """For each table, the degrees of freedom and any estimated shape."""
    formula = f"list(y {CURVES}, {CURVES})" if family.startswith("multinom") else f"y {CURVES}"
    with tempfile.NamedTemporaryFile(suffix=".csv") as file:
        pd.concat(tables, keys=range(len(tables)), names=["seed", "row"]).to_csv(file.name)
        script = f"""
            suppressMessages(library(mgcv))
            all <- read.csv("{file.name}")
            for (d in split(all, all$seed)) {{
                m <- gam({formula}, family = {family}, data = d, method = "REML")
                shape <- if (is.null(m$family$getTheta)) NaN else m$family$getTheta(TRUE)
                cat(sum(m$edf), shape, "\\n")
            }}"""
        done = subprocess.run(["Rscript", "-"], input=script, text=True, capture_output=True)
    done.check_returncode()
    return np.loadtxt(done.stdout.splitlines())


def against_mgcv():
    for name, (n, family, theirs) in CASES.items():
        tables = [sample(name, n, seed) for seed in range(N_SEEDS)]
        models = [fit(f"y {CURVES}", family, table) for table in tables]
        edf, shapes = in_mgcv(theirs, tables).T
        gaps = np.abs([model.edf_ for model in models] - edf)
        line = f"{name:13} edf within 0.1 in {(gaps < 0.1).sum()} of {N_SEEDS}"
        line += f" (median gap {np.median(gaps):.3f}, largest {gaps.max():.2f})"
        if np.isfinite(shapes).all():
            ours = np.array([next(iter(m.family_.shape_parameters().values())) for m in models])
            line += f"; shape within {np.abs(ours / shapes - 1).max():.2%}"
        print(line, flush=True)


def levels():
    """How often noise is significant at 5 %, and a 95 % interval holds the true slope."""
    for name, (n, family, _) in CASES.items():
        found = []
        for seed in range(N_TRIALS):
            data = sample(name, n, seed, curved=False)
            smooth = fit("y ~ x + s(z)", family, data)
            part = smooth.log_odds(1) if name == "multinomial" else smooth
            row = {
                "edf of noise": part.term_edf_["s(z)"],
                "term_tests": dg.inference.term_tests(part)["p_value"]["s(z)"] < 0.05,
            }
            slope = part.coef_table().loc["x"]
            row["slope covered"] = slope["lower"] < 1 < slope["upper"]
            if name != "multinomial":
                pair = (fit(formula, family, data) for formula in ("y ~ x", "y ~ x + z"))
                row["anova"] = dg.inference.anova(*pair).p_value < 0.05
            found.append(row)
        print(f"{name:13}", pd.DataFrame(found).mean().round(3).to_dict(), flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    {"mgcv": against_mgcv, "levels": levels}[sys.argv[1]]()
