"""What docs/architecture.md says of the package is true."""

import ast
from collections import defaultdict
from dataclasses import FrozenInstanceError, dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats

import distglm as dg
from distglm._data.tables import numbers
from distglm.families._names import FAMILIES
from distglm.inference._record import record_of
from distglm.io.model_file import _schema
from distglm.terms import _formula
from distglm.terms._base import Block
from distglm.terms._source import complete
from tests.checks import close

PACKAGE = Path(dg.__file__).parent


def is_private(name):
    return name.startswith("_") and not name.startswith("__")


def test_no_package_reaches_for_anothers_private_names():
    defined, used = defaultdict(set), set()
    for file in PACKAGE.rglob("*.py"):
        package = file.relative_to(PACKAGE).parts[0]
        defined[file.stem].add(package)
        for node in ast.walk(ast.parse(file.read_text("utf-8"))):
            if isinstance(node, ast.FunctionDef | ast.ClassDef):
                defined[node.name].add(package)
            elif isinstance(getattr(node, "ctx", None), ast.Store):
                defined[getattr(node, "attr", getattr(node, "id", None))].add(package)
            elif isinstance(node, ast.Attribute):
                used.add((package, node.attr))
            elif isinstance(node, ast.ImportFrom) and node.module.startswith("distglm."):
                used |= {(package, alias.name) for alias in node.names}
    ours = [(package, name) for package, name in used if is_private(name) and name in defined]
    assert len(ours) > 100
    assert [(package, name) for package, name in ours if package not in defined[name]] == []


RNG = np.random.default_rng(0)
DATA = pd.DataFrame({"hour": RNG.uniform(0, 24, 200), "x": RNG.normal(size=200)})
MEAN = np.exp(0.5 + np.sin(DATA.hour * np.pi / 12) + 0.3 * DATA.x)
DATA["y"] = RNG.geometric(1 / (1 + MEAN)) - 1


def test_a_record_cannot_be_patched():
    with pytest.raises(FrozenInstanceError):
        record_of(dg.DBLM().fit(DATA[["x"]], DATA.y)).edf = 0


def store(monkeypatch, tag, entry):
    monkeypatch.setitem(_schema.SCHEMA, tag, entry)
    monkeypatch.setitem(_schema.TAGS, entry.kind, tag)


def saved(model, folder):
    dg.save(model, folder / "model")
    return dg.load(folder / "model")


class Geometric(dg.families.Family):
    name = "geometric"
    _default_link = "log"
    includes_ends = has_unit_dispersion = True
    n_extra_parameters = 0

    def variance(self, mu):
        return mu + mu**2

    def unit_deviance(self, y, mu):
        return 2 * (stats.geom.logpmf(y + 1, 1 / (1 + y + 1e-12)) - self._log_mass(y, mu))

    def starting_means(self, response):
        return response.y + 0.1

    def log_likelihood(self, response, mu, dispersion):
        return response.weights @ self._log_mass(response.y, mu)

    def _log_mass(self, y, mu):
        return y * np.log(mu) - (y + 1) * np.log1p(mu)


@pytest.mark.parametrize(
    "fit",
    [
        lambda: dg.dbglm("y ~ x", DATA, "geometric"),
        lambda: dg.ldbglm("y ~ x", DATA, family="geometric", kind_of_kernel="uniform", user_h=99),
        lambda: dg.GAM("y ~ x", family="geometric").fit(DATA),
    ],
)
def test_adding_a_family(fit, monkeypatch, tmp_path):
    monkeypatch.setitem(FAMILIES, "geometric", Geometric)
    store(monkeypatch, "family.Geometric", _schema._family(Geometric))
    peer = sm.GLM(DATA.y, sm.add_constant(DATA.x), sm.families.NegativeBinomial(alpha=1.0)).fit()
    model = saved(fit(), tmp_path)
    close([model.deviance_, model.aic_], [peer.deviance, peer.aic], 1e-7)
    close(model.predict_interval(DATA).std_error, peer.get_prediction().se, 1e-4)
    assert "geometric" in dg.report(model)


@dataclass(kw_only=True)
class WaveBlock(Block):
    period: float

    def encode(self, read, lenient):
        angle = 2 * np.pi * numbers(complete(read(self.factors[0]).iloc[:, 0])) / self.period
        return np.column_stack([np.sin(angle), np.cos(angle)])


class Wave(dg.terms.Term):
    def __init__(self, columns, period=1.0):
        self.columns = columns
        self.period = period

    def columns_read(self):
        return list(self.columns)

    def build(self, source):
        factor = source.factor(self.columns[0])
        label = f"wave({factor.text})"
        names = [f"{label}.sin", f"{label}.cos"]
        return WaveBlock(label=label, factors=(factor,), names=names, period=self.period)


def test_adding_a_term(monkeypatch, tmp_path):
    monkeypatch.setitem(_formula._MAKERS, "wave", Wave)
    monkeypatch.setattr("distglm._formula.safety.TERM_FUNCTIONS", ("wave",))
    store(monkeypatch, "term.Wave", _schema._entry(Wave))
    store(monkeypatch, "term.WaveBlock", _schema._entry(WaveBlock, _schema._BLOCK + "period"))
    model = saved(dg.GAM("y ~ wave(hour, period=24) + x", family="poisson").fit(DATA), tmp_path)
    angle = DATA.hour * np.pi / 12
    design = np.column_stack([np.ones(200), np.sin(angle), np.cos(angle), DATA.x])
    peer = sm.GLM(DATA.y, design, sm.families.Poisson()).fit()
    close(model.coef_table()[["estimate", "std_error"]], np.c_[peer.params, peer.bse], 1e-6)
    close(model.predict(DATA), peer.mu, 1e-7)
    assert "not shown" not in dg.report(model)
