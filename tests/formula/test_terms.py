"""Formulas as models: their terms, their responses, and what they refuse."""

import io
import re
from functools import partial

import numpy as np
import pandas as pd
import polars as pl
import pytest

import distglm as dg
from distglm._formula import Formula
from distglm.exceptions import DataWarning
from tests.checks import close

RNG = np.random.default_rng(0)
DATA = pd.DataFrame(
    {
        "a": RNG.uniform(1, 5, 60),
        "b": RNG.normal(size=60),
        "k": RNG.integers(1, 5, 60),
        "g": RNG.choice(list("pqr"), 60),
        "u": RNG.random(60) < 0.5,
        "y": RNG.gamma(5, size=60),
    }
)


def least_squares(y, *columns):
    X = np.column_stack(columns).astype(float)
    return X @ np.linalg.lstsq(X, y)[0]


@pytest.mark.parametrize(
    ("right", "terms", "intercept"),
    [
        ("a * b * g - a:b:g", "a b a:b g a:g b:g", True),
        ("(a + b + g)^2 - 1", "a a:b a:g b b:g g", False),
        ("(a + b) / g + 0 + 1", "a b a:b:g", True),
        ("b %in% g", "g:b", True),
        ("a:b + b:a + a:a", "a:b a", True),
        ("a + b:(g + k) + (k - 1)", "a b:g b:k k", False),
        ("-1 + a - 0", "a", True),
        (". - (g + u) + -k", "a b", True),
        ("(. - g - u - k)**2", "a a:b b", True),
        ("a + (k>2) + {a*b}", "a k>2 a*b", True),
        ("", "", True),
    ],
)
def test_terms_are_those_of_r(right, terms, intercept):
    formula = Formula.parse(f"y ~ {right}", DATA.columns)
    found = [":".join(f.text.replace(" ", "") for f in term) for term in formula.terms]
    assert (found, formula.intercept) == (terms.split(), intercept)


@pytest.mark.parametrize(
    ("term", "label"),
    [
        ("I(a**2+1e3)", "I(a ** 2 + 1000.0)"),
        ("I(2*(a^2)+b^-1)", "I(2 * (a ^ 2) + b ^ -1)"),
        ('I((g=="p")&(a>2)|~u)', "I((g == 'p') & (a > 2) | ~u)"),
        ("np.clip(`a`,2,a_max=4)", "np.clip(`a`, 2, a_max=4)"),
        ("C(k//2)", "C(k // 2)[1]"),
        ("C(np.minimum(k,2))", "C(np.minimum(k, 2))[2]"),
        ("s(I(a^2),k=3)", "s(I(a ** 2)).1"),
    ],
)
def test_labels_are_stable(term, label):
    assert dg.GAM(f"y ~ {term}").fit(DATA).coef_names_[0] == label


@pytest.mark.parametrize("left", ["y - b", "y + b", "y / k", "y^2", "-y", "y * (k - 1)", "y > 5"])
def test_arithmetic_on_the_response(left):
    expected = DATA.eval(left.replace("^", "**"))
    close(dg.GAM(f"{left} ~ a").fit(DATA).y_, expected)
    close(dg.dblm(f"{left} ~ a", DATA).y_, expected)


def test_a_binomial_sum_that_could_be_a_proportion_warns():
    data = DATA.assign(first=DATA.k == 1, second=DATA.k == 2)
    with pytest.warns(DataWarning, match=r"cbind\(first, second\) or I\(first \+ second\)"):
        dg.GAM("first + second ~ a", family="binomial").fit(data)


@pytest.mark.parametrize(
    "labels", [["0", "1", "2"], [0, 1, 2], [900, 902.5, "k"], [("a", 1), "1e5", "TRUE"]]
)
def test_the_dot_takes_columns_of_any_label(labels):
    data = DATA[["a", "b", "k", "y"]].set_axis(pd.Index([*labels, "y"], dtype=object), axis=1)
    expected = least_squares(DATA.y, np.ones(60), DATA.a, DATA.b, DATA.k)
    close(dg.GAM("y ~ .").fit(data).predict(data), expected)
    close(dg.dblm("y ~ .", data, rel_gvar=1.0).predict(data), expected)
    without = dg.GAM(f"y ~ . - `{labels[1]}` - `{labels[0]}` + log(`{labels[0]}`)").fit(data)
    close(without.predict(data), least_squares(DATA.y, np.ones(60), np.log(DATA.a), DATA.k))


@pytest.mark.parametrize(
    "name", ["class", "area m²", "dose (µg)", "a`b", "it's", "x^2", "a ~ b", "log", "np", "."]
)
def test_backticks_quote_any_name(name):
    quoted = "`" + name.replace("`", "\\`") + "`"
    data = DATA.rename(columns={"a": name, "b": f"{name} 2"})
    for shape in ("y ~ scale({})", "y ~ s(np.log({}), k=4)", "log({}) ~ y", "y ~ g:{}"):
        expected = dg.GAM(shape.format("a")).fit(DATA).deviance_
        close(dg.GAM(shape.format(quoted)).fit(data).deviance_, expected)


def test_names_that_look_like_numbers_need_no_backticks():
    data = DATA.rename(columns={"a": "2019_01", "b": "9nm"})
    assert list(dg.GAM("y ~ 2019_01 * 9nm").fit(data).coef_names_)[2] == "2019_01:9nm"


@pytest.mark.parametrize("term", ["C(g, ref='q')", "C(g, reference='q')", "relevel(g, 'q')"])
def test_a_reference_level(term):
    model, means = dg.GAM(f"y ~ {term}").fit(DATA), DATA.groupby("g").y.mean()
    close([model.intercept_, *model.coef_], [means.q, means.p - means.q, means.r - means.q])
    close(model.predict({"g": ["r"]}), [means.r])
    with pytest.raises(ValueError, match="the level 'new', which training did not see"):
        model.predict({"g": ["new"]})


def test_a_boolean_without_its_margin_has_both_levels():
    a, u = DATA.a, DATA.u
    expected = least_squares(DATA.y, np.ones(60), u, a * u, a * ~u)
    close(dg.GAM("y ~ u + a:u").fit(DATA).predict(DATA), expected)
    close(dg.dblm("y ~ u + a:u", DATA, rel_gvar=1.0).predict(DATA), expected)
    close(dg.GAM("y ~ 0 + u + a").fit(DATA).predict(DATA), least_squares(DATA.y, u, ~u, a))
    for old, new in ((DATA, DATA.astype({"u": int})), (DATA.astype({"u": int}), DATA)):
        model = dg.dblm("y ~ b + a:u", old, rel_gvar=1.0)
        close(model.predict(new), model.fitted_values_)
    assert list(dg.GAM("y ~ a * u").fit(DATA).coef_names_) == ["a", "u", "a:u"]


@pytest.mark.parametrize(
    ("weights", "offset"), [("k^2", "-b"), ("k > 1 & u", "a - b"), ("1/a", "log(a, 2)")]
)
def test_weights_and_offsets_are_expressions(weights, offset):
    python = {"k^2": "k**2", "k > 1 & u": "(k > 1) & u", "log(a, 2)": "log(a) / log(2)"}
    w, shift = (DATA.eval(python.get(text, text)).astype(float) for text in (weights, offset))
    expected = dg.GAM("y ~ a").fit(DATA, sample_weight=w, offset=shift)
    model = dg.GAM("y ~ a").fit(DATA, sample_weight=weights, offset=offset)
    close(model.predict(DATA), expected.fitted_values_)


@pytest.mark.parametrize(
    "fit",
    [
        lambda data: dg.GAM("y ~ doors").fit(data),
        lambda data: dg.GAM("y ~ C(doors, ref='4')").fit(data),
        lambda data: dg.GAM("y ~ relevel(doors, '4')").fit(data),
        lambda data: dg.GAM("y ~ I(doors == '2') + I(doors %in% c('4'))").fit(data),
        lambda data: dg.dblm("y ~ doors", data, metric="gower", rel_gvar=1.0),
        lambda data: dg.dblm("y ~ one:doors", data, rel_gvar=1.0),
        lambda data: dg.DBLM(rel_gvar=1.0).fit(data[["doors"]], data.y),
    ],
)
def test_text_levels_that_come_back_as_numbers(fit):
    train = pd.read_csv(io.StringIO("doors,y\n2,1\n2,2\n4,5\n4,6\n5+,9\n5+,10\n")).assign(one=1)
    for doors in ([2, 4], [2.0, 4.0]):
        close(fit(train).predict(pd.DataFrame({"doors": doors, "one": 1})), [1.5, 5.5])


def test_numeric_levels_that_come_back_as_text():
    model = dg.GAM("y ~ C(k)", unseen="neutral").fit(DATA)
    found = model.predict(pd.DataFrame({"k": ["2", "4", "5+"]}))
    close(found, [*DATA.groupby("k").y.mean()[[2, 4]], DATA.y.mean()])


def test_codes_that_are_equal_as_numbers_are_kept_apart():
    data = pd.DataFrame({"code": ["1.1", "1.1", "1.10", "1.10", "1.2"], "y": [1, 2, 11, 12, 5]})
    model = dg.GAM("y ~ code").fit(data)
    close(model.predict({"code": ["1.10", "1.1"]}), [11.5, 1.5])
    close(model.predict({"code": [1.2]}), [5])
    with pytest.raises(ValueError, match="any of the levels '1.1', '1.10'. Read that column as"):
        model.predict({"code": [1.1]})


def test_feature_names_are_columns():
    for fit in (dg.dblm, dg.dbplsr, partial(dg.ldblm, user_h=9.0)):
        model = fit("y ~ log(a) + poly(b, 2) + a:g + offset(log(k))", DATA)
        assert (list(model.feature_names_in_), model.n_features_in_) == (["a", "b", "g", "k"], 4)
    assert list(dg.GAM("y ~ log(a)").fit(DATA).feature_names_in_) == list(DATA.columns)


def test_a_lazy_polars_frame_is_collected():
    expected = dg.GAM("y ~ a + g").fit(DATA).fitted_values_
    lazy = pl.from_pandas(DATA).lazy()
    close(dg.GAM("y ~ a + g").fit(lazy).predict(lazy), expected)


def test_the_call_holds_a_long_formula_whole():
    formula = "y ~ " + " + ".join(f"I(a > {1.1 + j / 10:.1f} & g == 'p')" for j in range(30))
    with pytest.warns(DataWarning, match="Aliased"):
        assert dg.GAM(formula, tol=1e-8).fit(DATA).call_ == f"GAM(formula={formula!r}, tol=1e-08)"


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ a^2", "For the power write I(a ^ 2)"),
        ("y ~ a - b", "removes 'b', which is not among its terms"),
        ("y ~ a + y", "The response 'y' is also a term"),
        ("y ~ a + k > 4", "a + k > 4 is one term"),
        ("y ~ I(u & 4)", "np.bitwise_and"),
    ],
)
def test_what_r_would_do_in_silence_warns(formula, message):
    with pytest.warns(DataWarning, match=re.escape(message)):
        assert len(dg.GAM(formula).fit(DATA).coef_) == 1


@pytest.mark.parametrize(
    ("right", "message"),
    [
        (". - A", "no column 'A'. Did you mean 'a'"),
        ("a - log(typo)", "no column 'typo'"),
        ("a - offset(b)", "offset(-x)"),
        ("offset(a):b", "must stand alone"),
        ("offset(poly(a, 2))", "must be one column"),
        ("2 * a", "I(2 * a)"),
        ("a + 900", "`900`"),
        ("k %in% c(1, 2)", "I(k %in% c(1, 2))"),
        ("I(k == c(1, 2))", "write %in%"),
        ("t2(a, b)", "Use te()"),
        ("rcs(a, 4)", "ns(x, df=4)"),
        ("a + 1 | g", "write (1 | g)"),
        ("s(g, bs='mrf')", "NetworkRidge"),
        ("s(a, pc=0)", "mean of zero"),
        ("I(a > 1 || u)", "Write |"),
        ("s(a, df=3)", "dof="),
        ("s(log(a), penalty=Lasso(1))", "Spline(column='log(a)'"),
        ("C(g, contr.sum)", "C(g, ref='level')"),
        ("C(g, ref='z')", "'z' is not among the levels 'p', 'q', 'r'"),
        ("C(g, ref='q', penalty=Ridge(1))", "no reference to choose"),
        ("relevel(factor(k), 7)", "For the level itself write '7'"),
        ("factor(k, levels=1:3)", "the value 4 is not among the levels"),
        ("I(a > 1 && b > 1)", "Write &"),
        ("I(a > 1 or u)", "Write |"),
        ("I(1 < a < 3)", "a < x & x < b"),
        ("I(if (u) a else b)", "ifelse("),
        ("data$a", "not data$x"),
        ("max(a, 2)", "pmax()"),
        ("poly(a, b, degree=2)", "poly(x, 2) * poly(z, 2)"),
        ("poly(k, 4)", "its 4 distinct values"),
        ("log(a, bas=2)", "no argument 'bas', only 'x', 'base'"),
        ("I(g * 2)", "'g' holds text"),
        ("log(.)", "the dot may only stand among the terms"),
        ("Log(a)", "Did you mean 'log'"),
        ("l(a)", "Define it where the model is fitted"),
        ("a.__class__", "private"),
        ("I(" * 70 + "a" + ")" * 70, "nested more than"),
        ("(" + "+".join(f"I(a^{j})" for j in range(400)) + ")^2", "too many interactions"),
        ("I(k %in% 1:1e12)", "within 100,000 steps"),
    ],
)
def test_a_refusal_names_the_remedy(right, message):
    with pytest.raises(ValueError, match=re.escape(message)) as caught:
        dg.GAM(f"y ~ {right}").fit(DATA)
    assert caught.type is ValueError
