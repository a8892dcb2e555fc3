"""What expressions compute. Values marked as R's are from R 4.2."""

import math

import formulaic
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special  # noqa: F401  (named in a formula)

from distglm._formula import Evaluator, Factor
from distglm.exceptions import DataWarning

NA = np.nan
TABLE = pd.DataFrame(
    {
        "a": [1.0, 2.0, 4.0, 9.0],
        "m": [NA, 2.0, NA, -1.0],
        "k": np.array([0, 1, 2, 3], dtype="uint8"),
        "big": [10**7, 2 * 10**7, 1, 2],
        "u": [True, True, False, False],
        "v": [True, False, True, False],
        "g": ["x", "y", None, "x"],
        "size": pd.Categorical(["S", "L", "M", "S"], ["S", "M", "L"], ordered=True),
        "day": pd.to_datetime(["2020-01-01", "2020-03-01", None, "2020-01-11"]),
    }
)
OLD = pd.DataFrame({"x": [1, 2, 2.5, 4, 7, 8, 9.5, 12]})
NEW = pd.DataFrame({"x": [-1.0, 3, 15]})


def evaluated(text, old, new=None):
    evaluate, factor = Evaluator(), Factor.named(text, old.columns)
    result = evaluate(factor, old)
    return result if new is None else evaluate(factor, new)


def values(text, old=TABLE, new=None):
    return evaluated(text, old, new).to_numpy(float, na_value=NA).squeeze()


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("(a - 3)^2", [4, 1, 1, 36]),
        ("-a^2", [-1, -4, -16, -81]),
        ("2^-k^2 * 2", [2, 1, 1 / 8, 1 / 256]),
        ("a^(1/2)", [1, 2**0.5, 2, 3]),
        ("-a %% 4", [3, 2, 0, 3]),
        ("2 * a %/% 4", [0, 0, 2, 4]),
        ("2 * a // 4", [0, 1, 2, 4]),
        ("k > 1 & v", [0, 0, 1, 0]),
        ("k == 2 | u", [1, 1, 1, 0]),
        ("!k == 2 & !u", [0, 0, 0, 1]),
        ("u | v & FALSE", [1, 1, 0, 0]),
        ("~u & v", [0, 0, 1, 0]),
        ("2 * k %in% c(1, 3)", [0, 2, 0, 2]),
        ("!k %in% 1:2", [1, 0, 0, 1]),
        ("k - 2", [-2, -1, 0, 1]),
        ("big^3", [1e21, 8e21, 1, 8]),
        ("np.power(big, 3) + np.square(k - 2)", [1e21, 8e21, 1, 9]),
        ("big.pow(3)", [1e21, 8e21, 1, 8]),
        ("u + v", [2, 1, 1, 0]),
        ("np.add(u, v) - u", [1, 0, 1, 0]),
        ("-u", [-1, -1, 0, 0]),
        ("m > 0", [NA, 1, NA, 0]),
        ("m > 0 & u", [NA, 1, 0, 0]),
        ("m > 0 | u", [1, 1, NA, 0]),
        ("m %in% c(2, 5)", [0, 1, 0, 0]),
        ("g %in% c('y', NA)", [0, 1, 1, 0]),
        ("g != 'x'", [0, 1, NA, 0]),
        ("ifelse(is.na(m), 0, m)", [0, 2, 0, -1]),
        ("np.where(u, a, m)", [1, 2, NA, -1]),
        ("np.select([m > 1], [5], 7)", [NA, 5, NA, 7]),
        ("np.digitize(m, [0])", [NA, 1, NA, 0]),
        ("m.between(0, 5)", [NA, 1, NA, 0]),
        ("m.fillna(0)", [0, 2, 0, -1]),
        ("pmin(m, a, 1.5)", [NA, 1.5, NA, -1]),
        ("pmax(m, k, na.rm = TRUE)", [0, 2, 2, 3]),
        ("log(a, 2) + log(base = a + 1, a + 1)", [1, 2, 3, math.log2(18)]),
        ("floor(log(big * 100, 10))", [9, 9, 2, 2]),
        ("sin(pi * k / 2) + T + 1L", [2, 3, 2, 1]),
        ("a * math.pi / special.expit(0)", [2 * math.pi * a for a in (1, 2, 4, 9)]),
        ("k == '2'", [0, 0, 1, 0]),
        ("size >= 'M'", [0, 1, 1, 0]),
        ("as.numeric(size)", [1, 3, 2, 1]),
        ("as.numeric(factor(big))", [3, 4, 1, 2]),
        ("as.numeric(as.character(factor(k)))", [0, 1, 2, 3]),
        ("as.integer(m * 0.7)", [NA, 1, NA, 0]),
        ("day - min(day)", [0, 60, NA, 10]),
        ("day > '2020-01-05'", [0, 1, NA, 1]),
        ("(day - as.Date('2020-01-01')).dt.days", [0, 60, NA, 10]),
        ("day + 30 > '2020-02-05'", [0, 1, NA, 1]),
        ("day.dt.month", [1, 3, NA, 1]),
        ("g.map({'x': 1, 'y': 5})", [1, 5, NA, 1]),
        ("(a > 2).astype(int)", [0, 0, 1, 1]),
        ("cbind(a, k) @ [1, 10]", [1, 12, 24, 39]),
        ("poly(a, 2, raw = TRUE)[:, 1]", [1, 4, 16, 81]),
    ],
)
def test_operators_and_functions(text, expected):
    before = TABLE.copy()
    assert_allclose(values(text), expected, atol=1e-12)
    pd.testing.assert_frame_equal(TABLE, before)


def test_rounding_is_that_of_r():
    table = pd.DataFrame({"x": [0.15, 0.25, 0.35, 2.5, -1.5, 1234.567]})
    assert values("round(x, 1)", table).tolist() == [0.1, 0.2, 0.3, 2.5, -1.5, 1234.6]


def test_a_function_cannot_write_into_the_data():
    def spoil(x):
        x.iloc[:] = 0.0
        return x

    table = TABLE.copy()
    Evaluator()(Factor.named("spoil(a)", ["a"]), table)
    with pytest.raises(ValueError, match=r"For a base write log\(x, base\)"):
        values("np.log(a, m)", table)
    pd.testing.assert_frame_equal(table, TABLE)


def test_a_column_hides_a_constant_as_in_training():
    assert_allclose(values("pi * T", pd.DataFrame({"pi": [1, 2], "T": [3, 4]})), [3, 8])
    assert_allclose(values("x * pi", OLD, NEW.assign(pi=0)), NEW.x * np.pi)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (
            "ns(x, df = 3)",
            [
                *(0.17546061, -0.093235153, -0.86469175, -0.53987881, 0.45470956, 0.58366693),
                *(0.3644182, -0.30692895, 1.2810248),
            ],
        ),
        (
            "splines::ns(x, knots = c(3, 8), Boundary.knots = c(2, 10), intercept = TRUE)",
            [
                *(-1.523112, 0.31703184, 0, -0.28711251, -0.060694526, -1.8955224, 1.2920063),
                *(0.36687537, 1.0298507, -1.0048938, -0.28534751, 1.8656716),
            ],
        ),
        (
            "bs(x, df = 4)",
            [
                *(-2.3067487, 0.63671507, -0.034329307, 0.3077237, 0.17712478, 0.50437674),
                *(-0.014692378, 0.014692378, -2.592032, 0, 0, 3.1219845),
            ],
        ),
        (
            "bs(x, df = 3, degree = 2, Boundary.knots = c(2, 10))",
            [
                -2.7704082,
                0.45408163,
                0.69444444,
                0.32142857,
                0.035714286,
                -4.1512346,
                0,
                0,
                4.45679,
            ],
        ),
        ("poly(x, 2)", [-0.64358725, -0.26220221, 0.8819529, 1.2486268, -0.11068784, 2.0220173]),
    ],
)
@pytest.mark.filterwarnings("ignore:bs.. goes on as a polynomial")
def test_bases_predict_as_in_r(text, expected):
    assert_allclose(values(text, OLD, NEW).ravel("F"), expected, atol=2e-7)


def test_b_splines_warn_beyond_their_boundary():
    with pytest.warns(DataWarning, match="beyond 1 and 12, for 2 rows"):
        values("bs(x, 4)", OLD, NEW)


@pytest.mark.parametrize(
    "text",
    [
        *("scale(x)", "center(x)", "scale(x, center=False, ddof=0)", "scale(x, center=2, scale=3)"),
        *("bs(x, df=6, include_intercept=True, extrapolation='clip')", "cr(x, df=4)"),
        *("bs(x, knots=[3, 3, 12], degree=2, extrapolation='zero')", "cc(x, df=4)"),
        *("cr(x, knots=[3, 8], constraints='center')", "cc(x, df=3, constraints='center')"),
    ],
)
def test_bases_are_those_of_formulaic(text):
    matrix = formulaic.model_matrix(f"0 + {text}", OLD, ensure_full_rank=False)
    expected = matrix.model_spec.get_model_matrix(NEW).to_numpy().squeeze()
    assert_allclose(values(text, OLD, NEW), expected, atol=1e-12)


def test_a_short_cyclic_spline_is_smooth_at_its_ends():
    near = pd.DataFrame({"x": [1 - 1e-6, 1, 1 + 1e-6]})
    basis = values("cc(x, df=2)", OLD, near)
    assert_allclose(basis[1], [1, 0], atol=1e-12)
    assert_allclose(np.diff(basis, 2, axis=0), 0, atol=1e-10)


@pytest.mark.parametrize(
    ("text", "levels", "found"),
    [
        ("cut(x, 3)", ["(0.989,4.67]", "(4.67,8.33]", "(8.33,12]"], [0, 0, 0, 0, 1, 1, 2, 2]),
        ("cut(x, c(1, 2.5, 8, Inf))", ["(1,2.5]", "(2.5,8]", "(8,Inf]"], [-1, 0, 0, 1, 1, 1, 2, 2]),
        (
            "cut(x, c(1, 2.5, 8, 12), right = FALSE, include.lowest = TRUE)",
            ["[1,2.5)", "[2.5,8)", "[8,12]"],
            [0, 0, 1, 1, 1, 2, 2, 2],
        ),
        (
            "cut(x * 1000, c(0, 2500, 2501, 20000))",
            ["(0,2500]", "(2500,2501]", "(2501,2e+04]"],
            [0, 0, 0, 2, 2, 2, 2, 2],
        ),
        (
            "cut(x, quantile(x), include.lowest = TRUE)",
            ["[1,2.38]", "(2.38,5.5]", "(5.5,8.38]", "(8.38,12]"],
            [0, 0, 1, 1, 2, 2, 3, 3],
        ),
        ("cut(x, seq(0, 12, by = 4), c('a', 'b', 'a'))", ["a", "b"], [0, 0, 0, 0, 1, 1, 0, 0]),
        ("factor(x > 3, c(TRUE, FALSE), c('hi', 'lo'))", ["hi", "lo"], [1, 1, 1, 0, 0, 0, 0, 0]),
        (
            "interaction(x > 8, ifelse(x > 2, 10, 2))",
            ["FALSE.2", "FALSE.10", "TRUE.10"],
            [0, 0, 1, 1, 1, 1, 2, 2],
        ),
        ("relevel(factor(x %/% 5), ref = 3)", [2, 0, 1], [1, 1, 1, 1, 2, 2, 2, 0]),
        ("relevel(factor(x %/% 5), ref = '1')", [1, 0, 2], [1, 1, 1, 1, 0, 0, 0, 2]),
        ("C(x %/% 5, ref = 2)", [2, 0, 1], [1, 1, 1, 1, 2, 2, 2, 0]),
        ("C(x %/% 5, Treatment(reference=1))", [1, 0, 2], [1, 1, 1, 1, 0, 0, 0, 2]),
    ],
)
@pytest.mark.filterwarnings("ignore:cut.. has no interval for 1,")
def test_categories_are_those_of_r(text, levels, found):
    column = evaluated(text, OLD).iloc[:, 0]
    assert (list(column.cat.categories), list(column.cat.codes)) == (levels, found)
    for row in (1, 7):
        assert evaluated(text, OLD, OLD[row : row + 1]).iloc[0, 0] == levels[found[row]]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("x - median(x)", NEW.x - 5.5),
        ("(x - mean(x)) / sd(x)", (NEW.x - OLD.x.mean()) / OLD.x.std()),
        ("(x - min(x)) / (max(x) - min(x))", (NEW.x - 1) / 11),
        ("x / sum(x) + var(x)", NEW.x / 46 + OLD.x.var()),
        ("pmin(x, quantile(x, 0.5))", [-1, 3, 5.5]),
        ("as.numeric(factor(x > 0 & x < 4))", [1, 2, 1]),
    ],
)
def test_functions_of_a_whole_column_remember_the_training_rows(text, expected):
    assert_allclose(values(text, OLD, NEW), expected)


def test_a_category_keeps_its_order_when_it_comes_back_as_text():
    new = pd.DataFrame({"size": ["L", "S"]})
    assert values("size > 'M'", TABLE, new).tolist() == [1, 0]
    assert values("as.numeric(size)", TABLE, new).tolist() == [3, 1]
    for rows in (new, new.astype("category")):
        assert values("size.cat.codes", TABLE, rows).tolist() == [2, 0]


@pytest.mark.parametrize("text", ["g.str.len()", "g > 'x'", "as.numeric(k)", "k.pow(2)"])
def test_a_plain_column_may_come_back_as_a_category(text):
    old = TABLE[["g", "k"]].dropna()
    new = old.astype({"g": pd.CategoricalDtype(["y", "x"], ordered=True), "k": "category"})
    assert_allclose(values(text, old, new), values(text, old))


def test_a_constant_beside_a_float32_column_is_what_the_column_would_hold():
    table = pd.DataFrame({"p": np.array([0.1, 0.2, 0.3], "float32")})
    assert values("p > 0.2", table).tolist() == [0, 0, 1]
    assert values("p %in% c(0.1, 0.3)", table).tolist() == [1, 0, 1]
    assert values("cut(p, c(0, 0.2, 1), labels = FALSE)", table).tolist() == [1, 1, 2]


def test_a_value_outside_the_breaks_is_named():
    with pytest.warns(DataWarning, match="no interval for -1, as its breaks run from 0.989 to"):
        assert_allclose(values("cut(x, 2, labels = FALSE)", OLD, NEW), [NA, 1, NA])


@pytest.mark.parametrize(
    "text",
    [
        *("a + np.add([[1], [2]] * 9000, [1] * 9000)", "np.add(poly(a, 1), 1:90000)"),
        "a + " + " + ".join(["sum(1:90000)"] * 9),
    ],
)
def test_short_text_cannot_fill_the_memory(text):
    with pytest.raises(ValueError, match="more than|holds only numbers"):
        values(text)


def above(x):
    return x > x.median()


def imputed(x):
    return x.fillna(x.mean())


def winsorised(x):
    return x.clip(upper=x.quantile(0.99))


@pytest.mark.parametrize(
    "text",
    [
        *("x > x.median()", "x - np.mean(x)", "above(x)", "imputed(gappy)", "winsorised(x)"),
        *("x.rank()", "x.shift()", "x.cumsum()", "x.sort_values()", "x - x[0]", "pd.qcut(x, 2)"),
        *("pd.cut(x, 2)", "pd.get_dummies(g)", "x.groupby(g).transform('mean')"),
        *("imputed(x)", "x.ffill()", "x.interpolate()", "x.fillna(x.max())"),
        *("g.astype('category').cat.codes", "cut(x, np.quantile(x, [0, 0.5, 1]))"),
    ],
)
def test_python_that_looks_at_other_rows_is_refused(text):
    x = np.array([7.0, 8, 6, 30, 1, 2, 9])
    table = pd.DataFrame({"x": x, "gappy": np.where(x == 1, NA, x), "g": list("abaaaaa")})
    with pytest.raises(ValueError, match=r"depends on the other rows.*median\(x\)"):
        evaluated(text, table)


def test_the_callers_function_comes_before_a_newer_one_of_the_language():
    def cut(x, at):
        return x > at

    def log(x):
        return x

    found = Evaluator()(Factor.named("cut(log(a), 1)", ["a"]), TABLE)
    assert found.iloc[:, 0].tolist() == [False, False, True, True]


def test_a_long_sum():
    table = pd.DataFrame(np.arange(3000).reshape(2, -1)).add_prefix("x")
    assert_allclose(values(" + ".join(table.columns), table), table.sum(axis=1))
