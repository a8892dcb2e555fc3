"""Models typed as in R, beside R's fits: python -m benchmarks.mgcv_models.

It needs R with mgcv, MASS and lme4. Most formulas are from those packages' help pages, on their
data; the others are usual in courses on them. R is given ``bs="cr"`` where a lone ``s(x)`` has no
basis, and ``method="REML"``.
"""

import re
import subprocess
import tempfile
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

import distglm as dg

#: Fits agree if no linear predictor differs by more than this share of their standard deviation.
AGREEMENT = 0.01


class Model(NamedTuple):
    data: str
    formula: str
    family: str = "gaussian"
    link: str | None = None
    select: bool = False


FOUR = "y ~ s(x0) + s(x1) + s(x2) + s(x3)"
MODELS = [
    Model("one()", FOUR),
    Model("one()", FOUR, select=True),
    Model("counts()", FOUR, "poisson"),
    Model("counts()", FOUR, "poisson", select=True),
    Model("counts()", FOUR, "quasipoisson"),
    Model("counts()", FOUR, "nb"),
    Model("binary()", FOUR, "binomial"),
    Model("positive()", FOUR, "Gamma", "log"),
    Model("claims()", FOUR, "tw"),
    Model("shares()", FOUR, "betar"),
    Model("one()", "y ~ s(x0) + s(I(x1^2)) + s(x2) + offset(x3)"),
    Model("one()", "y ~ s(x0) + s(I(x1/2)) + s(x2) + scale(x3)"),
    Model("one()", "y ~ s(x0, sp=0.01) + s(x1) + s(x2) + s(x3)"),
    Model("one()", "y ~ s(x0, k=4, fx=TRUE, bs='tp') + s(x1, k=12) + s(x2, k=15)"),
    Model("one()", "y ~ s(x0, bs='ts') + s(x1, bs='ts') + s(x2, bs='ts') + s(x3, bs='ts')"),
    Model("one()", "y ~ s(x2, k=40, bs='cs')"),
    Model("one()", "y ~ s(x2, m=1, k=20)"),
    Model("one()", "y ~ s(x2, m=c(2, 0)) + x2"),
    Model("one()", "y ~ s(x0, bs='cc', k=10) + s(x2)"),
    Model("counts()", "y ~ s(x0, bs='cp') + s(x2, bs='ps')", "poisson"),
    Model("one()", "y ~ s(x0, x1, k=40) + s(x2) + s(x3)"),
    Model("one()", "y ~ s(x0, x1, x2)"),
    Model("one()", "y ~ s(x1, x2, k=100, bs='ts')"),
    Model("one()", "y ~ s(x0) + s(x1) + s(x0, x1) + s(x2)"),
    Model("one()", "y ~ te(x0, x1, k=7) + s(x2) + s(x3)"),
    Model("one()", "y ~ te(x0, x1, x2, d=c(1, 2), k=c(5, 15)) + s(x3)"),
    Model("one()", "y ~ te(x1, x2, k=10, bs='cs')"),
    Model("one()", FOUR + " + ti(x1, x2, k=6)"),
    Model("surface()", "y ~ s(x, z)"),
    Model("surface()", "y ~ te(x, z)"),
    Model("surface()", "y ~ ti(x) + ti(z) + ti(x, z)"),
    Model("surface()", "y ~ ti(x) + ti(x, z, mc=c(0, 1))"),
    Model("surface()", "y ~ s(x, bs='cr', k=6) + s(z, bs='cr', k=6) + te(x, z, k=6)"),
    Model("simulated(3)", "y ~ s(x2, by=x1)"),
    Model("groups()", "y ~ fac + s(x2, by=fac) + s(x0)"),
    Model("groups()", "y ~ fac + s(x2, by=fac, id=1) + s(x0)"),
    Model("groups()", "y ~ ofac + s(x2) + s(x2, by=ofac) + s(x0)"),
    Model("groups()", "y ~ s(x2, by=as.numeric(fac==1)) + s(x2, by=as.numeric(fac==2)) - 1"),
    Model("groups()", "y ~ s(x0) + s(x2, fac, bs='fs', k=5)"),
    Model("blocks()", "y ~ s(x0, m=1) + s(x1) + s(x2) + s(x3) + s(fac, bs='re')"),
    Model(
        "blocks()",
        "y ~ s(a, bs='re') + s(fac, bs='re') + s(a, fac, bs='re') + s(x0, id=1) + s(x1, id=1)",
    ),
    Model("as_factors(nlme::Rail, 'Rail')", "travel ~ s(Rail, bs='re')"),
    Model("mcycle", "accel ~ s(times, bs='tp', k=20)"),
    Model("trees", "Volume ~ s(Height, Girth, k=25)", "Gamma", "log"),
    Model("months()", "y ~ te(month, year, bs=c('cc', 'tp'), k=c(8, 5))"),
    Model("CO2", "log(uptake) ~ s(log(conc), k=5, m=2) + s(conc, Plant, k=5, bs='fs', m=1)"),
    Model("quakes", "stations ~ s(long, lat) + s(mag)", "poisson"),
    Model("Insurance", "Claims ~ District + Group + Age + offset(log(Holders))", "poisson"),
    Model("quine", "Days ~ Sex/(Age + Eth*Lrn)", "nb"),
    Model("menarche", "cbind(Menarche, Total - Menarche) ~ Age", "binomial", "probit"),
    Model("bacteria", "y ~ trt + I(week > 2) + s(ID, bs='re')", "binomial"),
    Model(
        "as_factors(epil, 'subject')", "y ~ lbase*trt + lage + V4 + s(subject, bs='re')", "poisson"
    ),
    Model("cbpp", "cbind(incidence, size - incidence) ~ period + s(herd, bs='re')", "binomial"),
    Model("sleepstudy", "Reaction ~ Days + s(Subject, bs='re') + s(Days, Subject, bs='re')"),
    Model("sleepstudy", "Reaction ~ Days + (Days || Subject)"),
    Model("Penicillin", "diameter ~ (1 | plate) + (1 | sample)"),
    Model("Pastes", "strength ~ (1 | batch/cask)"),
    Model("InstEval[1:5000, ]", "y ~ service + (1 | s) + (1 | d)"),
    # What is refused, with a message that names the nearest model.
    Model("sleepstudy", "Reaction ~ Days + (Days | Subject)"),
    Model("surface()", "y ~ t2(x, z)"),
    Model("surface()", "y ~ s(x, z, bs='gp', k=50)"),
    Model("surface()", "y ~ s(x, z, bs='ds', m=c(1, 0.5), k=50)"),
    Model("surface()", "y ~ s(x, z, k=40, xt=list(max.knots=200, seed=2))"),
    Model("quakes", "depth ~ s(lat, long, bs='sos', k=60)"),
    Model("mcycle", "accel ~ s(times, bs='ad', k=40, m=5)"),
    Model("one()", "y ~ s(x2, bs='bs', m=c(3, 1), k=20)"),
    Model("groups()", "y ~ s(x2) + s(fac, x2, bs='sz') + s(x0)"),
    Model("groups()", "y ~ s(x2, by=fac, pc=0) + s(x0)"),
]
#: A smooth of one variable, with any options but those that choose a basis.
BARE = re.compile(r"\bs\((\w+|\w+\([^()]*\))((?:, (?!bs=|m=)\w+=(?:[\w.]+(?:\([^()]*\))?))*)\)")


def r_call(model):
    if "|" in model.formula:
        return f"lmer({model.formula}, data)"
    formula = BARE.sub(r"s(\1\2, bs='cr')", model.formula)
    family = f"{model.family}({'' if model.link is None else f'link={model.link}'})"
    return f"gam({formula}, {family}, data, method='REML', select={str(model.select).upper()})"


def table_of(folder, number):
    """The data as R had them, factors included."""
    factors = {
        path.name.split(".levels.")[1]: path.read_text("utf-8").splitlines()
        for path in folder.glob(f"{number}.levels.*")
    }
    types = {
        name: pd.CategoricalDtype(levels, kind == "ordered")
        for name, (kind, *levels) in factors.items()
    }
    return pd.read_csv(folder / f"{number}.csv", dtype=types)


def compared(model, table):
    """Whether it agrees with R, differs or is refused, and the details."""
    options = {"family": model.family, "link": model.link, "select": model.select}
    try:
        with warnings.catch_warnings(action="ignore"):
            fit = dg.GAM(model.formula, **options).fit(table)
    except ValueError as error:
        return "refused", str(error)
    gap = np.abs(fit.predict_link(table) - table[".link"]).max() / table[".link"].std()
    details = f"gap {gap:.0e}, edf {fit.edf_:.2f} against {table['.edf'][0]:.2f}"
    return "agrees" if gap <= AGREEMENT else "differs", details


def main():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        calls = {"data": [model.data for model in MODELS], "call": list(map(r_call, MODELS))}
        pd.DataFrame(calls).to_csv(folder / "models.csv", index=False)
        subprocess.run(["Rscript", Path(__file__).with_suffix(".R"), folder], check=True)
        outcomes = []
        for number, model in enumerate(MODELS, 1):
            outcome, details = compared(model, table_of(folder, number))
            outcomes.append(outcome)
            selected = ", select" * model.select
            print(f"{outcome:8}{model.formula} [{model.family}{selected}]: {details}")
    print(pd.Series(outcomes).value_counts().to_dict())


if __name__ == "__main__":
    main()
