"""One small fit of every kind of model, metric, family, term and penalty.

`python -m tests.io.specimens` adds the guard files that the current format version lacks. It never
replaces one: each stands for the files that users hold.
"""

import contextlib
import copy
import datetime
import functools
import io
import json
import tempfile
import warnings
from decimal import Decimal
from pathlib import Path
from uuid import UUID
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist
from sklearn import config_context

import distglm as dg
from distglm.cli import main
from distglm.inference._record import record_of
from distglm.io.model_file._file import VERSION

FOLDER = Path(__file__).with_name("model_files")
M, F, T, P = dg.metrics, dg.families, dg.terms, dg.penalties
EDGES = pd.DataFrame({"source": list("abcd"), "target": list("bcde")})


def rows(start, stop):
    """Made without a generator, whose streams NumPy may change."""
    i = np.arange(start, stop)
    x, z, noise = np.sin(1.7 * i), (0.618 * i) % 1, np.sin(i**2)
    table = pd.DataFrame(
        {
            "x": x,
            "z": z,
            "u": np.cos(0.9 * i),
            "zone": np.array(list("abcde"))[i % 5],
            "größe": pd.Categorical.from_codes(i % 3, ["S", "M", "L"], ordered=True),
            "word": [format(k * 37, "b") for k in i],
            "day": pd.Timestamp("2020-01-01") + pd.to_timedelta(i * 7 % 41, "D"),
            "years": 1 + i % 4,
        },
        index=[f"row {k}" for k in i],
    )
    y = np.exp(1 + 0.5 * x + np.sin(3 * z) + 0.3 * noise)
    return table.assign(y=y, n=np.round(y * (1 + noise)), hit=x + 2 * noise > 0)


OLD, NEW = rows(0, 48), rows(48, 53)


def on(model, columns, y="y"):
    return model.fit(OLD[columns], OLD[y]), NEW[columns]


def gam(formula, **options):
    return dg.GAM(formula, **options).fit(OLD), NEW


def distances(a):
    return pd.DataFrame(cdist(a[["x", "z"]], OLD[["x", "z"]]), a.index, OLD.index)


def penalised():
    terms = [
        T.Linear(["x", "u"], penalty=[P.Lasso(0.5), P.Ridge(1.0), P.Huber(1.0, 0.1)]),
        T.Categorical("zone", penalty=[P.NetworkLasso(0.3, EDGES), P.NetworkRidge(1.0, EDGES)]),
        T.Categorical("größe", penalty=P.FusedLasso(0.2), constraint="increasing"),
        T.Spline("z", dof=3, penalty=P.GroupLasso(0.1), constraint="concave"),
        T.Linear("years", constraint=(0, 1)),
    ]
    return dg.GAM(terms=terms).fit(OLD, OLD.y), NEW


def default_terms():
    def table(rows):
        gaps = rows[["z", "größe"]].mask(rows.u.abs() > 0.9, axis=0)
        return rows[["x", "zone", "day", "hit"]].assign(**gaps, same=1.0)

    return dg.GAM(family="gamma", link="log").fit(table(OLD), OLD.y), table(NEW)


def from_files():
    with tempfile.TemporaryDirectory() as folder:
        data, matrix, model = (f"{folder}/{name}" for name in ("data", "matrix", "model"))
        OLD.to_csv(data)
        distances(OLD).to_csv(matrix)
        options = ["--family", "poisson", "--offset", "log(years)", "--out", model]
        with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
            main(["fit", data, "n", "--distances", matrix, *options])
        return dg.load(model), distances(NEW)


def labelled():
    both = pd.concat([OLD, NEW])
    apart = dg.Dist(
        pd.DataFrame(cdist(both[["z", "u"]], both[["z", "u"]], "cityblock"), both.index, both.index)
    )
    terms = [
        T.Distance("id", matrix, eff_rank=3, correction=correction)
        for matrix, correction in [
            (apart, "sqrt"),
            (apart.to_d2(), "lingoes"),
            (apart.to_gram(), "clip"),
        ]
    ]
    model = dg.GAM("y ~ x", terms=terms).fit(OLD.assign(id=OLD.index))
    return model, NEW.assign(id=NEW.index)


def summed():
    groups = [(["x", "z"], "manhattan", 1.0), (["word"], M.StringDistance("jaro"), 0.5)]
    return on(dg.DBLM(M.WeightedSum(groups), eff_rank=3, correction="lingoes"), ["x", "z", "word"])


SPECIMENS = {
    "dblm": lambda: on(dg.DBLM("gower"), ["x", "z", "zone", "größe", "day"]),
    "dblm_array": lambda: (
        dg.DBLM().fit(OLD[["x", "z"]].values, OLD.y.values),
        NEW[["x", "z"]].values,
    ),
    "dblm_matrix": lambda: (dg.dblm(dg.Dist(distances(OLD)), OLD.y), distances(NEW)),
    "dbglm_files": from_files,
    "dblm_sum": summed,
    "dblm_graph": lambda: on(dg.DBLM(M.ShortestPath(EDGES), eff_rank=1), ["zone"]),
    "dblm_landmarks": lambda: on(
        dg.DBLM("chebyshev", eff_rank=2, landmarks=20, random_state=0), ["x", "z"]
    ),
    "dblm_curves": lambda: on(
        dg.DBLM(M.Functional(n_basis=4), eff_rank=2), ["x", "z", "u", "years", "n"]
    ),
    "dbglm": lambda: (
        dg.dbglm(
            "n ~ scale(x) + zone + offset(log(years))", OLD, "poisson", metric="gower", eff_rank=5
        ),
        NEW,
    ),
    "dbglm_tweedie": lambda: on(dg.DBGLM(F.Tweedie(1.3), rel_gvar=1.0), ["x", "z"], "n"),
    "dbpls_cv": lambda: on(dg.DBPLS("gower", method="cv", cv=4), ["x", "z", "zone"]),
    "dbpls_responses": lambda: on(dg.DBPLS(cv=4), ["x", "z", "zone"], ["y", "n"]),
    "dbpls_classes": lambda: on(dg.Classifier(dg.DBPLS(n_components=2, cv=4)), ["x", "y"], "größe"),
    "dbpls_two_classes": lambda: (
        dg.Classifier(dg.DBPLS(cv=4)).fit(OLD[["x", "z"]], OLD["y"] > OLD["y"].median()),
        NEW[["x", "z"]],
    ),
    "dbpls": lambda: on(dg.DBPLS("gower", n_components=2), ["x", "z", "zone"]),
    "local_dblm": lambda: on(dg.LocalDBLM(n_bandwidths=3), ["x", "z"]),
    "local_dbglm": lambda: on(
        dg.LocalDBGLM(
            "gamma",
            link="log",
            metric="gower",
            neighborhood_metric="euclidean",
            bandwidth=1.5,
            eff_rank=2,
        ),
        ["x", "z"],
    ),
    "gam": lambda: gam(
        "y ~ s(z, k=5) + s(u, k=4, by=größe) + poly(x, 2) + zone", family="gamma", link="log"
    ),
    "gam_surfaces": lambda: gam(
        "n ~ te(x, z, k=3) + u:größe + dist(zone, years)", family="negative_binomial"
    ),
    "gam_mgcv": lambda: gam(
        "y ~ ti(x, z, k=3) + s(u, k=4, bs='ps') + s(u, k=4, by=größe, id=1) + größe + (1 | years)"
    ),
    "gam_random": lambda: on(
        dg.GAM(
            terms=[
                T.ThinPlate(["x", "z"], k=6),
                T.Random(["zone", "größe"], slope="x"),
                T.RandomCurves("u", "years", k=3),
            ]
        ),
        ["x", "z", "u", "zone", "größe", "years"],
    ),
    "gam_labelled": labelled,
    "dblm_hellinger": lambda: on(dg.DBLM("hellinger", eff_rank=2), ["z", "years", "n"]),
    "dblm_aitchison": lambda: on(dg.DBLM(M.Aitchison(0.5), eff_rank=2), ["z", "years", "n"]),
    "gam_quantile": lambda: gam("y ~ x + s(z, k=4, dof=2, cyclic=True)", family=F.Quantile(0.7)),
    "gam_penalised": penalised,
    "gam_default": default_terms,
    "gam_huber": lambda: on(
        dg.GAM(terms=[T.Tensor("x", "z", k=3), T.Distance(["u"], eff_rank=1)], family=F.Huber(1.0)),
        ["x", "z", "u"],
    ),
    "gam_multinomial": lambda: (
        dg.Classifier(dg.GAM("größe ~ s(x, k=4) + z", family="multinomial")).fit(OLD),
        NEW,
    ),
    "gam_tw": lambda: gam("I(y * (n > 0)) ~ s(x, k=4)", family="tw"),
    "gam_beta": lambda: gam("I(y / (1 + y)) ~ s(x, k=4)", family="betar"),
    "gam_quasi": lambda: gam("y ~ x", family=F.Quasi("mu^2", "log")),
    "gam_quasipoisson": lambda: gam("n ~ x", family="quasipoisson", link="sqrt"),
    "gam_quasibinomial": lambda: gam("hit ~ x", family="quasibinomial", link="probit"),
    "gam_cloglog": lambda: gam("hit ~ x", family="binomial", link="cloglog"),
    "dbglm_cauchit": lambda: on(dg.DBGLM("binomial", link="cauchit", eff_rank=1), ["x"], "hit"),
    "dbglm_inverse": lambda: on(dg.DBGLM("gamma", link="inverse", eff_rank=2), ["x", "z"]),
    "dbglm_inverse_gaussian": lambda: on(dg.DBGLM("inverse_gaussian", eff_rank=1), ["u"]),
    "local_weighted": lambda: (
        dg.LocalDBLM(bandwidth=1.0).fit(OLD[["x", "z"]], OLD.y, OLD.years - 1),
        NEW[["x", "z"]],
    ),
    "classifier": lambda: on(dg.Classifier(dg.DBGLM("binomial", eff_rank=2)), ["x", "z"], "größe"),
    "adaptive": lambda: (
        dg.adaptive_dbglm("n ~ x + zone + größe + day + offset(log(years))", OLD, "poisson"),
        NEW,
    ),
    "adaptive_landmarks": lambda: on(
        dg.AdaptiveDBGLM(
            metric=M.WeightedSum([(["x", "z"], "euclidean", 1.0), (["word"], "levenshtein", 1.0)]),
            landmarks=20,
        ),
        ["x", "z", "word"],
    ),
    "adaptive_matrix": lambda: (dg.adaptive_dbglm(dg.Dist(distances(OLD)), OLD.y), distances(NEW)),
    "adaptive_classes": lambda: on(
        dg.Classifier(dg.AdaptiveDBGLM("multinomial")), ["x", "y"], "größe"
    ),
    "dblm_learned": lambda: on(
        dg.DBLM(on(dg.AdaptiveDBGLM(), ["x", "z"])[0].metric_, eff_rank=3), ["x", "z"]
    ),
}


def odd_model():
    """Values that are stored as text to be parsed. It has no guard file."""
    i = np.arange(len(OLD))
    levels = {
        "decimal": [Decimal("1.5"), Decimal("2.25")],
        "date": [datetime.date(2020, 1, 1), datetime.date(2021, 1, 1)],
        "time": [datetime.time(1), datetime.time(2)],
        "moment": [
            datetime.datetime(2020, month, 1, tzinfo=ZoneInfo("Asia/Tokyo")) for month in (1, 2)
        ],
        "bytes": [b"a", b"b"],
        "path": [Path("a"), Path("b")],
        "uuid": [UUID(int=1), UUID(int=2)],
    }
    table = pd.DataFrame(
        {name: pd.Series(values, dtype=object)[i % 2].array for name, values in levels.items()}
        | {
            "period": pd.period_range("2001-01", periods=3, freq="M")[i % 3],
            "band": pd.cut(OLD.x, 3).array,
            "zoned": pd.date_range("2021-03-01", periods=len(i), tz="Europe/Paris"),
            "x": OLD.x.array,
        }
    )
    model = dg.DBPLS("gower", n_components=2).set_output(transform="pandas")
    with config_context(enable_metadata_routing=True):
        model.set_score_request(offset="exposure")
    return model.fit(table, OLD.y.to_numpy()), table[:5]


def fit(name):
    """The model and some new rows: a copy, since many tests use each and a few change it."""
    return copy.deepcopy(_fitted(name))


@functools.cache
def _fitted(name):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        return SPECIMENS[name]()


def answers(model, new):
    """What must be the same after loading, as plain numbers."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        if isinstance(model, dg.Classifier):
            return {"probabilities": model.predict_proba(new).tolist()}
        found = {"predictions": model.predict(new), "residuals": model.residuals("response")}
        found["deviance"] = model.deviance_
        if isinstance(model, dg.AdaptiveDBGLM):
            found["intervals"], found["importances"] = (
                model.predict_interval(new),
                model.importances_,
            )
        elif record_of(model).has_one_response and (
            isinstance(model, dg.LocalDBLM | dg.LocalDBGLM) or not record_of(model).linear.obstacle
        ):
            found["intervals"] = model.predict_interval(new)
            found["leverages"] = model.influence().iloc[:, 0]
    return {key: np.asarray(value).tolist() for key, value in found.items()}


if __name__ == "__main__":
    (folder := FOLDER / f"version{VERSION}").mkdir(exist_ok=True)
    for name in SPECIMENS:
        if not (path := folder / f"{name}.model").exists():
            model, new = fit(name)
            dg.save(model, path)
            path.with_suffix(".json").write_text(json.dumps(answers(model, new)) + "\n")
            texts = (str(each.summary()) for each in getattr(model, "estimators_", [model]))
            path.with_suffix(".txt").write_text("\n\n".join(texts) + "\n", "utf-8")
