import datetime
import io
import json
import pickle
import zipfile
from decimal import Decimal

import networkx as nx
import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist
from sklearn.base import clone
from sklearn.exceptions import NotFittedError

import distglm as dg
from distglm.io.model_file._file import VERSION
from distglm.io.model_file._schema import SCHEMA
from tests import samples, surface
from tests.checks import slow
from tests.io import formula_specimens
from tests.io.forgery import Forgery
from tests.io.specimens import FOLDER, NEW, OLD, SPECIMENS, answers, fit

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "fit.model"


def through(model, path, **options):
    dg.save(model, path)
    return dg.load(path, **options)


def summaries(model):
    return [str(each.summary()) for each in getattr(model, "estimators_", [model])]


def rewrite(path, change, member="model.json"):
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    changed = change(members[member])
    assert changed != members[member]
    with zipfile.ZipFile(path, "w") as archive:
        for name, data in (members | {member: changed}).items():
            archive.writestr(name, data)


def assert_answers(found, expected):
    assert found.keys() == expected.keys()
    for key in expected:
        assert_allclose(found[key], expected[key], rtol=1e-8, atol=1e-10, err_msg=key)


@pytest.mark.parametrize("name", SPECIMENS)
def test_a_loaded_model_answers_alike_and_so_does_a_pickled_one(name, path):
    model, new = fit(name)
    expected = answers(model, new)
    twice = through(through(model, path), path)
    for other in (twice, pickle.loads(pickle.dumps(twice)), pickle.loads(pickle.dumps(model))):
        assert_answers(answers(other, new), expected)
        assert summaries(other) == summaries(model)
    assert repr(clone(twice)) == repr(clone(model))


@pytest.mark.parametrize(
    "file", sorted(FOLDER.glob("*/*.model")), ids=lambda f: f"{f.parent.name}/{f.stem}"
)
def test_files_of_every_version_still_open(file):
    model = dg.load(file)
    assert_answers(
        answers(model, fit(file.stem)[1]), json.loads(file.with_suffix(".json").read_text())
    )
    written = file.with_suffix(".txt").read_text("utf-8").replace(" × ", " x ")
    # A later summary may say more, but none of what was written may be lost or altered.
    lines = [" ".join(line.split()) for line in "\n".join(summaries(model)).splitlines()]
    for line in (" ".join(line.split()) for line in written.splitlines()):
        if line.startswith("Response: "):
            assert any(line.removeprefix("Response: ") in each for each in lines)
        else:
            assert line in lines


@pytest.mark.parametrize("file", sorted(FOLDER.glob("version1/*.model")), ids=lambda f: f.stem)
def test_a_migrated_model_has_the_releases_attributes_and_can_be_saved(file, path):
    released = json.loads((surface.FOLDER / "0.1.0.json").read_text("utf-8"))["attributes"]
    model, new = through(dg.load(file), path), fit(file.stem)[1]
    assert [name for name in released.get(file.stem, ()) if not hasattr(model, name)] == []
    assert_answers(answers(model, new), json.loads(file.with_suffix(".json").read_text()))


def test_notes_on_a_model_are_kept(path):
    forgery = Forgery(FOLDER / "version1" / "dblm.model")
    forgery.state("model.DBLM").update(author="Ana", record=3, _mine=[1])
    model = through(dg.load(forgery.write(path)), path)
    assert (model.author, model.record, model._mine) == ("Ana", 3, [1])


def test_an_argument_that_a_file_lacks_takes_its_default(path):
    forgery = Forgery(FOLDER / "version2" / "gam.model")
    del forgery.state("model.GAM")["max_iter"]
    assert dg.load(forgery.write(path)).max_iter == dg.GAM().max_iter


def test_the_guard_files_hold_what_is_written_today(path):
    """A renamed attribute, or a new one with no default, needs a new format and a migration."""

    def has_default(tag, name):
        argument = SCHEMA[tag].arguments.get(name)
        return name in SCHEMA[tag].optional or (argument and argument.default is not argument.empty)

    def attributes(file):
        with zipfile.ZipFile(file) as archive:
            objects = json.loads(archive.read("model.json"))["objects"]
        return {(entry["class"], name) for entry in objects for name in entry["state"]}

    for name in SPECIMENS:
        dg.save(fit(name)[0], path)
        now, then = attributes(path), attributes(FOLDER / f"version{VERSION}" / f"{name}.model")
        assert then <= now, name
        # A new kind of object can only have come in by a new field, which needs a default.
        kinds = {tag for tag, _ in then}
        assert all(has_default(tag, field) for tag, field in now - then if tag in kinds), name


@pytest.mark.parametrize("name", ["dbglm", "gam", "gam_penalised", "dbpls"])
def test_a_loaded_model_can_be_resampled(name, path):
    model, new = fit(name)
    a, b = (dg.inference.bootstrap(m, 4, random_state=0) for m in (model, through(model, path)))
    assert_allclose(a.predict_interval(new), b.predict_interval(new), rtol=1e-6)


DRESSES = [
    lambda t: t.set_axis(pd.date_range("2021-03-01", periods=len(t), tz="Europe/Paris")),
    lambda t: t.set_axis(pd.MultiIndex.from_arrays([t.index // 7, t.index.astype(str)])),
    lambda t: t.set_axis(pd.period_range("2001-01", periods=len(t), freq="M")),
    lambda t: t.convert_dtypes(),
    lambda t: t.convert_dtypes(dtype_backend="pyarrow"),
    lambda t: t.assign(x1=t.x1.astype("float32"), g0=t.g0.astype(object)),
    lambda t: t.assign(g1=pd.cut(t.x2, [0, 0.5, 1, 99])),
    lambda t: t.assign(g1=t.x2 > 1, x2=pd.to_timedelta(t.x2, "D")),
    lambda t: t.assign(x2=[datetime.date(2000 + int(5 * v), 1, 1) for v in t.x2]),
    lambda t: t.assign(x2=[Decimal(f"{v:.3f}") for v in t.x2]),
    lambda t: t.assign(g0=t.g0.cat.rename_categories(["None", "nan", '"\\\u2028☃'])),
    lambda t: pl.from_pandas(t),
]


@pytest.mark.parametrize("seed", [*range(12), *slow(range(12, 36))])
def test_random_models_of_oddly_typed_tables(seed, path):
    rng = np.random.default_rng(seed)
    plain = samples.mixed_table(int(rng.integers(60, 90)), seed, numeric=3, levels=(3, 2))
    family = str(rng.choice(["gaussian", "poisson", "gamma"]))
    y, weights = samples.response(plain, family, seed), rng.integers(0, 4, len(plain))
    X = DRESSES[seed % len(DRESSES)](plain)
    model = [
        dg.DBGLM(family, link="log", metric="gower", eff_rank=int(rng.integers(1, 6))),
        dg.GAM("~ s(x0, k=5) + x1 + x2 + g0 + g1", family=family, link="log"),
        dg.LocalDBLM(metric="gower", bandwidth=1.0, eff_rank=2),
    ][seed // len(DRESSES)].fit(X, y, weights)
    loaded = through(model, path)
    assert_allclose(loaded.predict_interval(X[:9]), model.predict_interval(X[:9]), rtol=1e-9)
    assert list(loaded.influence().index) == list(model.influence().index)
    assert summaries(loaded) == summaries(model)


def test_a_networkx_graph_is_stored_as_its_edges(path):
    graph = nx.path_graph("abcde")
    graph.add_node("f")
    model = dg.DBLM(dg.metrics.ShortestPath(graph, disconnected=9.0), eff_rank=2).fit(
        OLD[["zone"]], OLD.y
    )
    new = pd.DataFrame({"zone": ["a", "f"]})
    assert_array_equal(through(model, path).predict(new), model.predict(new))


def test_a_model_of_a_dask_frame(path):
    import dask.dataframe as dd

    frame = dd.from_pandas(OLD.reset_index(drop=True)[["x", "z", "zone", "y"]], 3)
    for model in (
        dg.GAM("y ~ s(z, k=4) + zone").fit(frame),
        dg.dblm("y ~ x + z", frame, eff_rank=2, landmarks=20),
    ):
        loaded = through(model, path)
        assert_allclose(loaded.predict_interval(NEW), model.predict_interval(NEW))
        assert summaries(loaded) == summaries(model)


def gap(a, b):
    return float(np.abs(a - b).sum())


def halve(values):
    return values / 2


class Own:
    def fit(self, X):
        self.X = X

    def squared_distances(self, X=None):
        return cdist(self.X if X is None else X, self.X, "sqeuclidean")


@pytest.mark.parametrize(
    ("make", "functions"),
    [
        (lambda: dg.dblm("y ~ x + z", OLD, metric=gap, eff_rank=2), {"gap": gap}),
        (lambda: dg.dblm("y ~ x + z", OLD, metric=Own(), eff_rank=2), {"Own": Own()}),
        (lambda: dg.GAM("y ~ halve(x)").fit(OLD), {"halve": halve}),
    ],
)
def test_the_caller_supplies_callables_again(make, functions, path):
    dg.save(model := make(), path)
    with pytest.raises(ValueError, match=f"your own '{next(iter(functions))}'"):
        dg.load(path)
    with pytest.raises(ValueError, match="does not use 'other'"):
        dg.load(path, functions | {"other": gap})
    assert_allclose(dg.load(path, functions).predict(NEW), model.predict(NEW))


@pytest.mark.parametrize("make", [dg.dblm, lambda formula, data: dg.GAM(formula).fit(data)])
@pytest.mark.parametrize(
    "code",
    [
        "open(NAME, 'w')",
        "np.save(NAME, z)",
        "z.to_csv(NAME)",
        "I([open(NAME, 'w') for _ in z])",
        "(lambda: z)()",
    ],
)
def test_a_stored_formula_cannot_run_code(make, code, path):
    marker = path.with_name("marker.npy")
    dg.save(make("y ~ x + sqrt(z)", OLD), path)
    text = json.dumps(code.replace("NAME", repr(marker.as_posix())))[1:-1].encode()
    rewrite(path, lambda data: data.replace(b"sqrt(z)", text))
    with pytest.raises(ValueError, match="only arithmetic and listed functions|damaged"):
        dg.load(path).predict(NEW)
    assert not marker.exists()


def test_a_formula_that_could_not_be_loaded_is_not_saved(path):
    path.write_text("kept")
    with pytest.raises(ValueError, match="Compute that column beforehand"):
        dg.save(dg.dblm("y ~ x + z.round(1)", OLD), path)
    assert [file.read_text() for file in path.parent.iterdir()] == ["kept"]


def test_a_failed_write_leaves_the_old_file(path, monkeypatch):
    def full(*_, **__):
        raise OSError("No space left on device")

    path.write_text("kept")
    monkeypatch.setattr(np, "save", full)
    with pytest.raises(OSError, match="No space"):
        dg.save(fit("dbpls")[0], path)
    assert [file.read_text() for file in path.parent.iterdir()] == ["kept"]


def test_other_classes_and_pickled_arrays_are_refused(path):
    np.save(stream := io.BytesIO(), np.array([{}]), allow_pickle=True)
    for change, member in [
        (lambda data: data.replace(b"metric.Gower", b"os.system"), "model.json"),
        (lambda _: stream.getvalue(), "arrays/0.npy"),
    ]:
        dg.save(fit("dbpls")[0], path)
        rewrite(path, change, member)
        with pytest.raises(ValueError, match="damaged"):
            dg.load(path)


def test_a_newer_file_asks_for_an_upgrade(path):
    dg.save(fit("dbpls")[0], path)
    rewrite(path, lambda data: json.dumps(json.loads(data) | {"version": VERSION + 1}))
    with pytest.raises(ValueError, match=f"format version {VERSION + 1}.*Upgrade"):
        dg.load(path)


def test_damage_is_noticed_or_harmless(path):
    model, new = fit("dbglm")
    dg.save(model, path)
    whole, rng, refused = path.read_bytes(), np.random.default_rng(0), 0
    for trial in range(200):
        data = bytearray(whole)
        data[place := rng.integers(len(data))] ^= 1 << rng.integers(8)
        path.write_bytes(data if trial % 4 else whole[:place])
        try:
            loaded = dg.load(path)
        except ValueError as error:
            refused += "damaged" in str(error)
        else:
            assert_array_equal(loaded.predict(new), model.predict(new))
    assert refused > 100


def test_only_fitted_models_are_saved(path):
    with pytest.raises(NotFittedError):
        dg.save(dg.DBLM(), path)
    with pytest.raises(TypeError, match="not str"):
        dg.save("model", path)


def test_every_kind_of_object_and_every_field_is_in_a_guard_file():
    files = FOLDER.glob(f"version{VERSION}/**/*.model")
    objects = [entry for file in files for entry in Forgery(file).document["objects"]]
    assert {entry["class"] for entry in objects} == set(SCHEMA)
    seen = {(entry["class"], field) for entry in objects for field in entry["state"]}
    assert {(tag, field) for tag in SCHEMA for field in SCHEMA[tag].fields} - seen == set()


def test_the_guard_file_of_a_users_own_metric_still_opens():
    model = dg.load(FOLDER / "version2" / "with_functions" / "own_metric.model", {"Own": Own()})
    euclidean = dg.dblm("y ~ x + z", OLD, eff_rank=2)
    assert_allclose(model.predict(NEW), euclidean.predict(NEW))


def test_every_class_of_the_first_format_is_in_one_of_its_guard_files():
    files = [*FOLDER.glob("version1/*.model"), *formula_specimens.FOLDER.glob("*.model")]
    seen = {entry["class"] for file in files for entry in Forgery(file).document["objects"]}
    assert len(seen) == 88


def test_an_old_local_model_that_had_not_converged_warns(path):
    forgery = Forgery(FOLDER / "version1" / "local_dbglm.model")
    forgery.state("model.LocalDBGLM")["converged_"] = False
    with pytest.warns(dg.exceptions.DataWarning, match="can differ from what 0.1 gave"):
        dg.load(forgery.write(path))
