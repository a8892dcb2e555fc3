"""Whatever a fit accepts, `save` refuses by name or `load` gives back."""

import datetime as dt
import enum
import types
from collections import OrderedDict, deque, namedtuple
from decimal import Decimal
from fractions import Fraction
from pathlib import Path
from uuid import UUID
from zoneinfo import ZoneInfo

import networkx as nx
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from dateutil import tz
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn import config_context
from sklearn.base import clone

import distglm as dg
from distglm.inference._record import record_of
from tests.io.forgery import Forgery, node
from tests.io.specimens import EDGES, OLD

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

N = len(OLD)
CODES, X, Y = np.arange(N) % 3, OLD.x.to_numpy(), OLD.y.to_numpy()
DAYS = pd.date_range("2021-01-01", periods=3, freq="100D")
Pair = namedtuple("Pair", "left right")
Plain = enum.Enum("Plain", "a b c")
Worded = enum.Enum("Worded", {"A": "a", "B": "b", "C": "c"}, type=str)


class Text(str):
    pass


class Seasonal(dt.tzinfo):
    def utcoffset(self, when):
        return None if when is None else dt.timedelta(hours=when.month // 6)

    def dst(self, when):
        return dt.timedelta(0)


def objects(values):
    return pd.Series(list(values), dtype=object)


def arrow(values, kind=None):
    return pd.Series(pd.arrays.ArrowExtensionArray(pa.array(values, kind)))


ZONES = {
    "utc": dt.UTC,
    "zoneinfo": ZoneInfo("America/Argentina/Salta"),
    "offset": dt.timezone(-dt.timedelta(hours=3, minutes=30)),
    "named offset": dt.timezone(dt.timedelta(hours=5), "CET"),
    "tzutc": tz.tzutc(),
    "tzoffset": tz.tzoffset("mine", 3600),
    "tzfile": tz.gettz("Europe/Paris"),
    "tzlocal": tz.tzlocal(),
}
OLD_PANDAS = pd.__version__.startswith("2.")
if OLD_PANDAS:
    ZONES["tzfile"] = "Europe/Paris"  # It cannot use the zones of dateutil 4, but has pytz's.

#: Three distinct values of each type.
VALUES = {
    **{kind: pd.Series([1, 2, 4], dtype=kind) for kind in ("i1", "u8", "f4", "Int8", "Float32")},
    **{f"zone {name}": pd.Series(DAYS.tz_localize(zone)) for name, zone in ZONES.items()},
    "large Int64": pd.Series([2**62 + 1, 2**61 + 1, 1], dtype="Int64"),
    "sparse": pd.Series([1, 2, 4], dtype=pd.SparseDtype(int, 1)),
    "sparse text": pd.Series(list("abc"), dtype=pd.SparseDtype(object, "a")),
    "string": pd.Series(list("abc"), dtype="string"),
    "seconds": pd.Series(np.array(["1766-10-14", "2020-01-01", "2200-01-01"], "M8[s]")),
    "durations": pd.Series(np.array([1, 10**6, 10**10], "m8[s]")),
    "months": pd.Series(pd.period_range("0900-01", periods=3, freq="M")),
    "weeks": pd.Series(pd.period_range("2020-01-01", periods=3, freq="2W-TUE")),
    "quarters": pd.Series(pd.period_range("2020-01-01", periods=3, freq="Q-MAR")),
    "intervals": pd.Series(pd.interval_range(0, 3, closed="left")),
    "zoned intervals": pd.Series(
        pd.interval_range(pd.Timestamp("2020", tz="Asia/Tokyo"), periods=3)
    ),
    "zoned categories": pd.Series(DAYS.tz_localize(ZONES["tzfile"]), dtype="category"),
    "tuple categories": objects([(1, "a"), (1, "b"), (2, "a")]).astype("category"),
    "arrow integers": arrow([1, 2, 4], pa.uint16()),
    "arrow floats": arrow([0.1, 0.2, 0.4], pa.float32()),
    "arrow text": arrow(list("abc"), pa.large_string()),
    "arrow bytes": arrow([b"a", b"b", b"c"]),
    "arrow dates": arrow(list(DAYS.date)),
    "arrow times": arrow([dt.time(hour) for hour in range(3)]),
    "arrow timestamps": arrow(list(DAYS), pa.timestamp("ms")),
    "arrow zoned": arrow(list(DAYS), pa.timestamp("s", "Europe/Paris")),
    "arrow offset": arrow(list(DAYS), pa.timestamp("us", "+05:30")),
    "arrow durations": arrow([1, 10**5, 10**6], pa.duration("s")),
    "arrow decimals": arrow([Decimal("0.1"), Decimal("0.2"), Decimal("0.4")]),
    "arrow dictionary": arrow(list("abc"), pa.dictionary(pa.int8(), pa.string())),
    "datetimes": objects(dt.datetime(year, 1, 1) for year in (1700, 2020, 2200)),
    "own zone": objects(dt.datetime(2020, month, 1, tzinfo=Seasonal()) for month in (1, 7, 9)),
    "timedeltas": objects(dt.timedelta(days) for days in (1, 2, 4)),
    "zoned times": objects(dt.time(hour, tzinfo=dt.UTC) for hour in range(3)),
    "numpy dates": objects(np.datetime64(day, "D") for day in (1, 2, 4)),
    "numpy scalars": objects([np.float32(0.1), np.int8(2), np.longdouble(4)]),
    "numpy text": objects(np.array(list("abc"))),
    "huge integers": objects([10**30, 10**300, 1]),
    "endless integers": objects([("a", 2**3000), ("b", 1), ("c", 1)]),
    "fractions": objects(Fraction(1, k) for k in (2, 3, 4)),
    "mixed": objects([1, "1", 2.5]),
    "complex": objects([("a", 1j), ("b", 2j), ("c", complex("inf"))]),
    "frozen sets": objects(frozenset({k}) for k in range(3)),
    "named tuples": objects(Pair(k, "a") for k in range(3)),
    "uuids": objects(UUID(int=k) for k in range(3)),
    "paths": objects(map(Path, "abc")),
    "subclass": objects(map(Text, "abc")),
    "integer enumeration": objects(enum.IntEnum("Count", "a b c")),
    "text enumeration": objects(Worded),
    "long text": pd.Series([letter * 500 for letter in "abc"]),
}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "fit.model"


def assert_same(model, table, path):
    dg.save(model, path)
    loaded = dg.load(path)
    assert_allclose(loaded.predict(table), model.predict(table), rtol=1e-10)
    assert str(loaded.summary()) == str(model.summary())
    assert_allclose(loaded.influence().to_numpy(float), model.influence().to_numpy(float), 1e-8)
    assert list(loaded.influence().index) == list(model.influence().index)
    return loaded


def column(name):
    return VALUES[name].iloc[CODES].reset_index(drop=True)


@pytest.mark.parametrize("name", VALUES)
def test_columns_and_levels_of_every_type(name, path):
    if OLD_PANDAS and name == "numpy dates":
        pytest.skip("pandas 2 hashes these otherwise than its own timestamps")
    table = pd.DataFrame({"x": X, "v": column(name)})
    terms = [dg.terms.Linear("x"), dg.terms.Categorical("v")]
    for model in (dg.DBLM("gower", eff_rank=3), dg.GAM(terms=terms)):
        assert_same(model.fit(table, Y), table, path)


@pytest.mark.parametrize("name", VALUES)
def test_row_and_column_labels_of_every_type(name, path):
    if OLD_PANDAS and name == "named tuples":
        pytest.skip("pandas 2 does not find a named tuple by the plain one")
    labels = pd.Index(VALUES[name], dtype=VALUES[name].dtype, tupleize_cols=False)
    table = OLD[["x", "z", "u"]].set_axis(labels[CODES]).set_axis(labels, axis=1)
    assert_same(dg.DBLM("gower", eff_rank=3).fit(table, Y), table, path)


@pytest.mark.parametrize(
    "name", ["large Int64", "string", "months", "intervals", "zone tzfile", "arrow zoned", "mixed"]
)
def test_missing_cells_stay_missing(name, path):
    table = pd.DataFrame({"x": X, "v": column(name).mask(np.arange(N) % 7 == 0)})
    model = dg.DBLM("gower", eff_rank=3).fit(table, Y)
    stored = record_of(assert_same(model, table, path)).rows.table.v
    assert list(stored.isna()) == list(table.v.isna())
    assert list(stored.dropna()) == list(table.v.dropna())


def test_surrogates_stay_as_they_are(path):
    halves = objects(["\ud83d" + "\ude00", "\udcff", "\N{GRINNING FACE}"])[CODES]
    table = halves.to_frame("v").set_axis(pd.Index(halves, dtype=object))
    assert_same(dg.DBLM("gower", eff_rank=2).fit(table, Y), table, path)


@pytest.mark.parametrize("name", sorted(ZONES.keys() - {"tzlocal"}))
def test_a_zone_keeps_its_clock_time(name, path):
    table = pd.DataFrame({"x": X}, column(f"zone {name}"))
    loaded = assert_same(dg.DBLM().fit(table, Y), table, path)
    assert list(map(str, loaded.influence().index)) == list(map(str, table.index))


@pytest.mark.parametrize(
    ("written", "hour"),
    [
        ("tzutc()", 0),
        ("tzlocal()", 0),
        ("tzoffset(None, 7200)", 2),
        ("tzoffset('mine', -3600)", 23),
        ("pytz.FixedOffset(180)", 3),
        ("UTC+04:00", 4),
        ("tzfile('/usr/share/zoneinfo/Asia/Tokyo')", 9),
        ("tzfile('Europe/Paris')", 1),
    ],
)
def test_zones_as_the_first_format_spelt_them(written, hour, path):
    table = pd.DataFrame({"x": X}, column("zone utc"))
    dg.save(dg.DBLM().fit(table, Y), path)
    forgery = Forgery(path)
    forgery.state("record.Rows")["labels"]["parts"][0]["parts"][1] = written
    index = dg.load(forgery.write(path)).influence().index
    assert (index[0].hour, list(index)) == (hour, list(table.index))


@pytest.mark.parametrize(
    ("written", "value"),
    [
        (node("period", "2020-01-06/2020-01-12", "W-SUN"), pd.Period("2020-01-08", "W")),
        (node("period", "2020Q3", "Q-DEC"), pd.Period("2020-08", "Q")),
        (node("timestamp", "2020-01-01T01:00:00+01:00"), pd.Timestamp("2020", tz="UTC")),
        (node("duration", 10**9), pd.Timedelta(seconds=1)),
    ],
)
def test_times_as_the_first_format_spelt_them(written, value, path):
    dg.save(dg.DBLM().fit(X[:, None], Y), path)
    forgery = Forgery(path)
    forgery.state("model.DBLM")["notes"] = node("dict", ["note"], [written])
    assert dg.load(forgery.write(path)).note == value


def test_a_dok_matrix_as_the_first_format_spelt_it(path):
    dg.save(dg.DBLM().fit(X[:, None], Y), path)
    forgery = Forgery(path)
    rows = [
        node("sparse", *map(forgery.array, ([5.0], [j], [0, 1])), node("tuple", 2)) for j in (1, 0)
    ]
    forgery.state("model.DBLM")["notes"] = node("dict", ["note"], [node("dict", rows, [5.0, 5.0])])
    assert dg.load(forgery.write(path)).note.toarray().tolist() == [[0, 5], [5, 0]]


def weighted_graph():
    graph = nx.Graph()
    graph.add_weighted_edges_from(zip("abcd", "bcde", [1, 5, 2, 9], strict=True), "km")
    return graph


M = dg.metrics
NUMBERS, NODES = OLD[["x", "z", "u", "n"]], OLD[["zone"]]
ARGUMENTS = {
    "numpy scalars": ({"eff_rank": np.int8(2), "full_search": np.True_}, NUMBERS),
    "single precision": ({"eff_rank": None, "rel_gvar": np.float32(0.9)}, NUMBERS),
    "enumeration": ({"metric": enum.StrEnum("Name", "gower").gower}, NUMBERS),
    "class": ({"metric": M.Manhattan}, NUMBERS),
    "random state": ({"random_state": np.random.RandomState(1)}, NUMBERS),
    "generator": ({"random_state": np.random.default_rng(1)}, NUMBERS),
    "huge seed": ({"random_state": 2**2100, "landmarks": 20}, NUMBERS),
    "ordered dict": ({"metric": M.Gower(weights=OrderedDict(x=2))}, NUMBERS),
    "deque": ({"metric": M.Gower(weights=deque([1, 2, 3, 4]))}, NUMBERS),
    "polars series": ({"metric": M.Functional(n_basis=4, grid=pl.Series([1, 2, 4, 5]))}, NUMBERS),
    "pandas array": ({"metric": M.Functional(n_basis=4, grid=pd.array([1, 2, 4, 5]))}, NUMBERS),
    "options": ({"metric": M.Pairwise("minkowski", {"p": np.inf, "w": np.ones(4)})}, NUMBERS),
    "sets": ({"metric": M.WeightedSum([({"x"}, "gower"), (slice("z", "u"), "gower")])}, NUMBERS),
    "named lengths": ({"metric": M.ShortestPath(weighted_graph(), "km")}, NODES),
    "arrow edges": ({"metric": M.ShortestPath(pa.table(EDGES))}, NODES),
    "polars edges": ({"metric": M.ShortestPath(pl.from_pandas(EDGES))}, NODES),
    "record edges": ({"metric": M.ShortestPath(EDGES.to_records(index=False))}, NODES),
    "dok": ({"metric": M.ShortestPath(sparse.dok_array(np.eye(5, k=1)))}, OLD[["years"]]),
}


@pytest.mark.parametrize("name", ARGUMENTS)
def test_arguments_of_every_type(name, path):
    arguments, table = ARGUMENTS[name]
    model = dg.DBLM(**{"eff_rank": 2} | arguments).fit(table, Y)
    again = clone(assert_same(model, table, path)).fit(table, Y)
    assert_allclose(again.predict(table), model.predict(table))


def test_random_generators_continue_their_streams(path):
    for random in (np.random.RandomState(1), np.random.default_rng(1)):
        random.normal()
        dg.save(dg.DBLM(random_state=random).fit(NUMBERS, Y), path)
        assert_array_equal(dg.load(path).random_state.normal(size=3), random.normal(size=3))


def test_scikit_learn_settings_and_own_notes_are_kept(path):
    with config_context(enable_metadata_routing=True):
        model = dg.DBPLS(n_components=2).set_output(transform="pandas").fit(NUMBERS, Y)
        model.set_fit_request(sample_weight="exposure").set_score_request(offset=True)
        model.note = types.MappingProxyType({"by": "me"})
        loaded = assert_same(model, NUMBERS, path)
        for other in (loaded, clone(loaded)):
            assert other.get_metadata_routing().fit.requests["sample_weight"] == "exposure"
            assert other.get_metadata_routing().score.requests["offset"] is True
    pd.testing.assert_frame_equal(loaded.transform(NUMBERS), model.transform(NUMBERS))
    assert loaded.note == {"by": "me"}


class Doubled(M.Manhattan):
    pass


class Counts(dg.families.Poisson):
    pass


def with_note(note):
    model = dg.DBLM().fit(NUMBERS, Y)
    model.note = note
    return model


def endless():
    (items := []).append(items)
    return items


def with_levels(kind):
    return OLD.assign(v=objects(kind).iloc[CODES].set_axis(OLD.index))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: dg.GAM("y ~ v").fit(with_levels(Plain)), "a Plain"),
        (lambda: dg.dblm("y ~ x:v", with_levels(Worded)), "a Worded"),
        (lambda: dg.DBLM(Doubled(), eff_rank=2).fit(NUMBERS, Y), "a Doubled"),
        (lambda: dg.DBGLM(Counts()).fit(NUMBERS, OLD.n), "a Counts"),
        (lambda: with_note(np.random.Generator(np.random.Philox(0))), "a Generator"),
        (lambda: with_note(np.ma.masked_less([1, 2], 2)), "a MaskedArray"),
        (lambda: with_note(endless()), "contains itself"),
        (lambda: with_note(Decimal("sNaN")), "signalling NaN"),
    ],
)
def test_what_cannot_be_stored_is_named_and_the_old_file_kept(make, message, path):
    model = make()
    path.write_text("kept")
    with pytest.raises(TypeError, match=message):
        dg.save(model, path)
    assert [file.read_text() for file in path.parent.iterdir()] == ["kept"]
