"""Files made to take memory, to reach other files, or to lead compiled code astray."""

import struct
import tracemalloc
import zipfile

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from sklearn.base import clone

import distglm as dg
from distglm.io.model_file import _archive
from tests.audit import watched
from tests.io.forgery import Forgery, node
from tests.io.specimens import FOLDER, OLD

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

MB = 10**6
LIMIT = "more than the limit of .* raise max_bytes"


@pytest.fixture
def path(tmp_path):
    return tmp_path / "fit.model"


def guard(name):
    return Forgery(FOLDER / "version1" / f"{name}.model")


def assert_refused_cheaply(path, message, **options):
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=message):
            dg.load(path, **options)
        assert tracemalloc.get_traced_memory()[1] < 30 * MB
    finally:
        tracemalloc.stop()


def nested(depth):
    return [nested(depth - 1)] if depth else []


def doubling(forgery):
    """Sixty objects, each of which refers twice to the one before."""
    objects = forgery.document["objects"]
    root = objects.pop()
    for _ in range(60):
        groups = [node("object", len(objects) - 1)] * 2
        objects.append({"class": "metric.WeightedSum", "state": {"groups": groups, "normalize": 1}})
    objects.append(root)
    forgery.document["model"] = node("object", len(objects) - 1)
    return node("object", len(objects) - 2)


def wide_sparse(forgery):
    data, indices, starts = map(forgery.array, ([1.0], [0], [0, 1]))
    return node("sparse", data, indices, starts, node("tuple", 1, 10**12))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda f: node("range", 0, 10**12, 1), LIMIT),
        (lambda f: node("range index", 10**12, 0, -1, None), LIMIT),
        (lambda f: node("multi-index", [node("range index", 0, 10**7, 1, None)] * 3), LIMIT),
        (lambda f: [f.array(np.zeros(MB, np.int8))] * 5000, LIMIT),
        (lambda f: f.array(np.zeros((10**12, 0))), LIMIT),
        (wide_sparse, LIMIT),
        (doubling, LIMIT),
        (lambda f: [[]] * MB, LIMIT),
        (lambda f: nested(200), "nested too deeply"),
        (lambda f: node("objects", [1], node("tuple", 10**12)), "damaged"),
        (lambda f: node("object", -1), "missing object"),
    ],
)
def test_values_that_claim_much_are_refused(make, message, path):
    forgery = guard("dblm")
    state = forgery.state("model.DBLM")
    state["random_state"] = make(forgery)
    assert_refused_cheaply(forgery.write(path, zipfile.ZIP_DEFLATED), message)


def test_a_long_string_is_not_copied_into_every_row(path):
    forgery = guard("dblm")
    cells = node("factorized", forgery.array(np.zeros(1000, int)), ["x" * MB])
    forgery.state("model.DBLM")["note"] = node("index", cells, None)
    note = dg.load(forgery.write(path)).note
    assert note[0] is note[999]


def test_json_too_deep_for_the_parser(path):
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("model.json", "[" * 200_000)
    assert_refused_cheaply(path, "nested too deeply")


def changed_entry(path, place, value):
    """Overwrite four bytes of the last member's entry in the zip directory."""
    data = bytearray(path.read_bytes())
    struct.pack_into("<I", data, data.rindex(b"PK\1\2") + place, value)
    path.write_bytes(data)


STATED_SIZE, OFFSET = 24, 42


def test_a_member_of_zeros_is_refused_whatever_size_it_states(path):
    forgery = guard("dblm")
    forgery.state("model.DBLM")["_coef"] = forgery.array(np.zeros(150 * MB, np.int8))
    assert_refused_cheaply(forgery.write(path, zipfile.ZIP_DEFLATED), LIMIT)
    changed_entry(path, STATED_SIZE, 200)
    assert_refused_cheaply(path, "damaged")


def test_overlapping_members_are_refused(path):
    changed_entry(guard("dblm").write(path), OFFSET, 0)
    assert_refused_cheaply(path, "overlap")


def test_max_bytes_is_compared_with_the_expanded_size(path):
    X = np.resize([0.0, 1.0, 3.0], (30_000, 1))
    dg.save(dg.DBLM(eff_rank=1).fit(X, X[:, 0] ** 2), path)
    with zipfile.ZipFile(path) as archive:
        size = sum(member.file_size for member in archive.infolist())
    assert_refused_cheaply(path, f"limit of {size - 1:,} bytes", max_bytes=size - 1)
    assert dg.load(path, max_bytes=2 * size).n_features_in_ == 1
    with pytest.raises(ValueError, match="max_bytes must be a whole number"):
        dg.load(path, max_bytes="1 GB")


@pytest.mark.slow
def test_what_save_writes_is_within_the_default_limit(path):
    model = dg.DBLM().fit(OLD[["x"]], OLD.y)
    model.note = np.zeros(200 * MB, np.int8)
    dg.save(model, path)
    assert path.stat().st_size < 2 * MB
    assert_array_equal(dg.load(path).note, model.note)
    model.note = range(10**8)
    dg.save(model, path)
    assert dg.load(path).note == model.note


def test_a_file_that_would_not_fit_in_memory(path, monkeypatch):
    changed_entry(guard("dblm").write(path), STATED_SIZE, 2000 * MB)
    monkeypatch.setattr(_archive, "available_bytes", lambda: 1000 * MB)
    with pytest.raises(MemoryError, match="needs 2.0 GB .* 1.0 GB are free"):
        dg.load(path, max_bytes=10**12)


@pytest.mark.parametrize("zone", ["dateutil/{}", "{}", "../../../..{}", "tzfile('{}')"])
def test_a_time_zone_opens_no_file(zone, path):
    (bait := path.with_name("bait")).write_text("TZif")
    forgery = guard("dblm")
    times = node("zoned", forgery.array(np.zeros(2, "M8[s]")), zone.format(bait))
    forgery.state("model.DBLM")["note"] = node("index", times, None)
    forgery.write(path)
    with watched() as seen:
        if zone.startswith("tzfile"):
            assert str(dg.load(path).note.tz) == "UTC"
        else:
            assert_refused_cheaply(path, "not in this computer's zone database")
    assert not [event for event in seen if "bait" in str(event.subject)]


@pytest.mark.parametrize(
    "name", ["predict", "_title", "_doc_link_module", "_record", "__class__", "_skl_callbacks"]
)
def test_a_note_cannot_replace_what_the_class_has(name, path):
    old, new = guard("dblm"), Forgery(FOLDER / "version2" / "dblm.model")
    old.state("model.DBLM")[name.replace("_record", "fit")] = "<script>"
    new.state("model.DBLM")["notes"] = node("dict", [name], ["<script>"])
    for forgery in (old, new):
        assert_refused_cheaply(forgery.write(path), "has no attribute")


def empty_rows_that_point_outside(forgery):
    data, indices, starts = map(forgery.array, (np.zeros(0), np.zeros(0, int), [0, 10**9, 0]))
    return node("sparse", data, indices, starts, node("tuple", 2, 2))


@pytest.mark.parametrize(
    ("name", "owner", "attribute", "make"),
    [
        ("gam", "term.CategoryBlock", "values", lambda f: [*range(1000), *"abcde"]),
        ("gam", "term.CategoryBlock", "width", lambda f: 1),
        ("gam", "term.Cubic", "knots", lambda f: f.array(np.linspace(-1, 1, 1000))),
        ("gam", "term.SmoothBlock", "by_levels", lambda f: [*range(1000), *"SML"]),
        ("gam", "term.Layout", "_large", lambda f: [10**12]),
        ("gam", "fit.Symmetric", "links", empty_rows_that_point_outside),
        ("gam_surfaces", "term.ProductBlock", "categories", lambda f: [None, [*range(99), *"SML"]]),
        ("dblm", "metric.Rows", "points", lambda f: f.array(np.ones((len(OLD), 99)))),
        ("dblm_graph", "metric.Rows", "points", lambda f: f.array(np.full(len(OLD), 99))),
        ("dblm_matrix", "metric.Precomputed", "_kept", lambda f: f.array(np.full(len(OLD), 99))),
        (
            "dblm",
            "model.DBLM",
            "random_state",
            lambda f: node("random state", f.array(np.ones(624, int)), 10**9, 0, 0),
        ),
    ],
)
def test_sizes_and_positions_are_checked_before_they_are_used(name, owner, attribute, make, path):
    forgery = guard(name)
    forgery.state(owner)[attribute] = make(forgery)
    assert_refused_cheaply(forgery.write(path), "disagree|outside its shape|malformed")


@pytest.mark.parametrize(
    "model",
    [
        dg.DBLM("gower", eff_rank=2),
        dg.GAM(),
    ],
    ids=["distances", "terms"],
)
def test_names_stay_text_in_all_that_a_model_does(model, path):
    def everything(name):
        table = pd.DataFrame({f"x{name}": OLD.x, f"g{name}": OLD.zone + name}).rename_axis(name)
        table.index += name
        dg.save(model.fit(table, OLD.y.to_numpy()), path)
        with watched() as seen:
            loaded = dg.load(path)
            loaded.predict_interval(table)
            dg.inference.bootstrap(loaded, 2)
            clone(loaded).fit(table, loaded.y_)
            page = dg.report(loaded)
        return page, seen

    everything("warm")
    page, seen = everything("<xmp>$\\bait{$")
    assert "<xmp" not in page
    assert "&lt;xmp" in page
    assert "not shown" not in page
    fonts = (".ttf", ".otf")
    assert {e for e in seen if not str(e.subject).endswith(fonts)} == {("open", str(path))}
