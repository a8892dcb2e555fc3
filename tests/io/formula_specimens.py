"""Files of version 1 whose formulas meant something else than today, or need migrating.

They and their predictions were written by release 0.1.0 (commit e0df6cb): with that release
installed, `python -m tests.io.formula_specimens` adds those that are lacking.
"""

import json
import math
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

import distglm as dg

FOLDER = Path(__file__).with_name("formula_files")


def rows(start, stop):
    i = np.arange(start, stop)
    table = pd.DataFrame(
        {
            "a": 3 + 2 * np.sin(1.7 * i),
            "b": np.cos(0.9 * i),
            "k": i % 4,
            "price": 10**6 * (1 + i * 7 % 5),
            "u": i % 3 == 0,
            "v": i % 5 < 3,
            "size": pd.Categorical.from_codes(i % 3, ["S", "M", "L"], ordered=True),
        }
    )
    return table.assign(y=(table.a - 3) ** 2 + table.k + np.sin(i**2))


OLD, NEW = rows(0, 30), rows(0, 30)[:10].assign(b=lambda table: table.b / 2)


def tenths(values):
    return values / 10


class Gap:
    def fit(self, X):
        self.X = X

    def squared_distances(self, X=None):
        return cdist(self.X if X is None else X, self.X, "cityblock")


def partitioned():
    import dask.dataframe as dd

    return dd.from_pandas(OLD, 2)


def gam(formula):
    return lambda: dg.GAM(formula).fit(OLD)


def dblm(formula):
    return lambda: dg.dblm(formula, OLD, metric="gower", eff_rank=2)


def with_wavelength(table):
    return table.rename(columns={"a": 900})


#: Each fit, and what loading must warn of.
MISTAKEN = {
    "caret": (gam("y ~ I((a-3)^2) + s(scale((b-1)^2), k=4)"), r"misread.*I\(a - 3 \^ 2\)"),
    "caret_dblm": (dblm("y ~ b + offset((a-3)^2)"), "misread"),
    "precedence": (gam("y ~ I(k > 1 & u) + I(k == 2 | v)"), "misread"),
    "precedence_term": (
        lambda: dg.GAM(terms=[dg.terms.Linear("I(k > 1 & u)")]).fit(OLD, OLD.y),
        r"computed I\(k > 1 & u\) wrongly",
    ),
    "response": (gam("y - b ~ a"), "misread.*'y ~ a'"),
    "subtracted_offset": (gam("y ~ a - offset(b)"), "misread.*'y ~ a'"),
    "misspelt": (gam("y ~ a + b - B"), "misread"),
    "dot": (lambda: dg.GAM("y ~ .").fit(with_wavelength(OLD[["a", "b", "y"]])), "misread.*'y ~ b'"),
    "overflow": (gam("y ~ I(price^3 / 1e18) + poly(k, 2, raw=True)"), "computed I.price"),
    "overflow_dblm": (dblm("y ~ I(price^3) + a"), "computed I.price"),
    "or": (gam("y ~ I(u + v)"), r"computed I\(u \+ v\)"),
    "or_dblm": (dblm("y ~ I(u + v) + a"), r"computed I\(u \+ v\)"),
    "one_slope": (gam("y ~ u + a:u"), "booleans as numbers"),
    "no_intercept": (gam("y ~ 0 + u + a"), "booleans as numbers"),
    "binned_gap": (gam("y ~ np.digitize(np.sqrt(b), [0.5])"), "computed np.digitize"),
    "pooled_scales": (
        lambda: dg.dblm("y ~ a + b + k", OLD, metric=dg.metrics.Pairwise("mahal"), eff_rank=2),
        "takes its scales from new rows too",
    ),
    "short_cycle": (gam("y ~ cc(a, df=2)"), "computed cc"),
}
#: Each fit, and the functions that loading needs.
SOUND = {
    "learning": (gam("y ~ scale(bs(a, df=4)) + I(center(b) * scale(k^2)) + cr(b, df=3)"), {}),
    "python": (dblm("y ~ np.where((a > 3) & ~u, b, 0) + I(size > 'S') + C(k // 2) + {a*b}"), {}),
    "functions": (
        gam("y ~ tenths(a) + I(b * math.pi) + pd.cut(k, [-1, 1, 9])"),
        {"tenths": tenths, "math": math, "pd": pd},
    ),
    "own_metric": (
        lambda: dg.dblm("y ~ log(a) + b", OLD, metric=Gap(), eff_rank=2),
        {"Gap": Gap()},
    ),
    "dask": (lambda: dg.GAM("y ~ s(log(a), k=4) + I(k^2) + C(k > 1)").fit(partitioned()), {}),
    # Its file has no rows that show the mistake.
    "hidden": (dblm("y ~ I((u + v) * a)"), {}),
}


def new_rows(name):
    return with_wavelength(NEW) if name == "dot" else NEW


if __name__ == "__main__":
    assert dg.__version__ == "0.1.0"
    warnings.simplefilter("ignore")
    FOLDER.mkdir(exist_ok=True)
    for name, (fit, _) in (MISTAKEN | SOUND).items():
        if not (path := FOLDER / f"{name}.model").exists():
            dg.save(model := fit(), path)
            predictions = model.predict(new_rows(name)).tolist()
            path.with_suffix(".json").write_text(json.dumps(predictions) + "\n")
