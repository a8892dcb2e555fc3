"""Random intercepts, slopes and curves."""

import dask.dataframe as dd
import pytest
import statsmodels.formula.api as smf

import distglm as dg
from tests.checks import close
from tests.terms.mgcv_data import DATA


def fit(terms, data=DATA, **options):
    return dg.GAM(f"y ~ {terms}", **options).fit(data)


def test_independent_intercepts_and_slopes_are_a_mixed_models():
    peer = smf.mixedlm("y ~ x", DATA, groups="h", re_formula="1", vc_formula={"v": "0 + v"})
    peer = peer.fit(method="bfgs", gtol=1e-7)
    model = fit("x + (1 + v || h)")
    close(model.fitted_values_, peer.fittedvalues, 1e-4)
    variances = model.dispersion_ / model.smoothing_parameters_
    assert list(variances.index) == ["(1 | h)", "(0 + v | h)"]
    close(variances, [peer.cov_re.iloc[0, 0], peer.vcomp[0]], 1e-3)


@pytest.mark.parametrize(
    ("terms", "same"),
    [
        ("(1 | code)", "s(h, bs='re')"),
        ("s(code, bs='re')", "s(h, bs='re')"),
        ("(0 + v | code)", "s(h, v, bs='re')"),
        ("(v - 1 | h)", "s(h, bs='re', by=v)"),
        ("(1 | h/g)", "s(h, bs='re') + s(g, h, bs='re')"),
        ("(1 | g:h)", "s(interaction(g, h), bs='re')"),
        ("(0 + x:v | h)", "s(I(x * v), h, bs='re')"),
        ("s(x, code, bs='fs', k=4)", "s(h, x, bs='fs', k=4)"),
        ("s(v, bs='re', lam=3)", "linear(v, penalty=Ridge(3))"),
    ],
)
def test_spellings_agree(terms, same):
    close(fit(terms).fitted_values_, fit(same).fitted_values_, 1e-5)


def test_nested_groups_have_only_the_combinations_that_occur():
    data = DATA.assign(school=DATA.code // 40)
    model = dg.GAM(terms=[dg.terms.Random(["school", "h"])]).fit(data, data.y)
    assert model.coef_names_[[0, -1]].tolist() == ["school[0]:h[h00]", "school[2]:h[h11]"]
    close(model.fitted_values_, fit("(1 | h)").fitted_values_)
    with pytest.raises(ValueError, match="group '2:h00'"):
        model.predict(data[:1].assign(school=2))


def test_a_new_group_has_no_effect_if_it_is_allowed():
    terms = "x + (v || h) + (1 | g:h) + s(z, h, bs='fs', k=3)"
    # Unequal groups, so that the rows' mean effect is not zero.
    data = DATA[(DATA.code < 30) | (DATA.index < 80)]
    new = DATA[:5].assign(h="new")
    model = fit(terms, data, unseen="neutral")
    close(model.predict(new), model.intercept_ + model.coef_[0] * new.x)
    with pytest.raises(ValueError, match="unseen='neutral'"):
        fit("(1 | h)").predict(new)


def test_random_curves_that_cannot_bend_are_intercepts_and_centred_slopes():
    model = fit("s(v, h, bs='fs', lam=[1e12, 2, 5])")
    data = DATA.assign(v=(DATA.v - DATA.v.mean()) / DATA.v.std(ddof=0))
    lines = fit("s(h, bs='re', lam=2) + s(v, h, bs='re', lam=5)", data)
    close(model.fitted_values_, lines.fitted_values_, 1e-6)


def test_on_dask_and_from_a_file(tmp_path):
    terms = "(1 | g:code) + s(z, h, bs='re', sp=1) + s(x, g, bs='fs', xt=list(bs='cr'), k=4)"
    frame = dd.from_pandas(DATA.sort_values("h", ignore_index=True), npartitions=3)
    dg.save(fit(terms, frame), tmp_path / "model")
    close(dg.load(tmp_path / "model").predict(DATA), fit(terms).fitted_values_, 1e-5)


def test_a_bar_inside_an_expression_is_still_or():
    data = DATA.assign(a=DATA.x > 0.7, b=DATA.v > 0.7)
    expected = fit("either", data.assign(either=data.a | data.b)).fitted_values_
    close(fit("I(a | b)", data).fitted_values_, expected)
    close(fit("{a | b}", data).fitted_values_, expected)


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ("(x | h)", r"correlated.*\(x \|\| h\)"),
        ("(0 + x + v | h)", "correlated"),
        ("(g || h)", "is a category"),
        ("(0 + poly(x, 2) | h)", "2 columns"),
        ("(0 | h)", "must name its effects"),
        ("(0 + s(x) | h)", "no offset or smooth"),
        ("x:(1 | h)", "cannot be in an interaction"),
        ("s(x, code, bs='re')", r"factor\(code\)"),
        ("s(code, x, bs='fs')", "neither a category nor whole"),
        ("s(x, h, bs='fs', sp=1)", "lam="),
    ],
)
def test_what_cannot_be_fitted_is_refused(terms, message):
    with pytest.raises(ValueError, match=message):
        fit(terms)


def test_a_distance_model_has_no_random_effects():
    with pytest.raises(ValueError, match="term of a GAM"):
        dg.dblm("y ~ x + (1 | h)", DATA)
