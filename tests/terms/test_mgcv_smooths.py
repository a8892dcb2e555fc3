"""Smooths typed as in mgcv: against its fits, and against their definitions."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from scipy.interpolate import RBFInterpolator

import distglm as dg
from distglm.exceptions import DataWarning
from tests.checks import close
from tests.terms.mgcv_data import DATA

#: From mgcv 1.8-41 by REML: ``select``, the edf, the deviance, and the prediction at `BEYOND`.
FITS = [
    ("s(x, bs='cr', sp=3)", False, 9.197, 250.060, -1.4161),
    ("s(x, bs='cc', sp=3)", False, 8.154, 256.063, 0.8530),
    ("s(z, bs='tp', sp=0.1)", False, 5.748, 464.179, -0.7059),
    ("s(z, bs='ts', sp=10)", False, 2.583, 488.234, -0.5343),
    ("s(x, bs='ps', m=c(3, 1), k=12, sp=3)", False, 6.817, 250.499, -1.3777),
    ("s(x, bs='cp', sp=3)", False, 7.988, 255.705, 0.8480),
    ("s(x, m=1)", False, 7.435, 251.101, -1.3517),
    ("x + s(x, m=c(2, 0), sp=0.1)", False, 7.080, 250.303, -1.3188),
    ("s(x, k=4, fx=TRUE, bs='tp')", False, 4.000, 250.641, -1.3069),
    ("s(x, z)", False, 24.998, 125.913, -2.8122),
    ("s(x, z, m=3, k=20, sp=0.1)", False, 12.221, 170.697, -4.2859),
    ("s(x, z, v, k=30, sp=0.1)", False, 17.192, 181.195, -4.5610),
    ("te(x, z, sp=c(1, -1))", False, 17.271, 127.447, -3.8713),
    ("te(x, z, fx=c(TRUE, FALSE))", False, 19.391, 124.192, -3.2952),
    ("te(x, z, bs=c('tp', 'ps'), sp=c(1, 20))", False, 13.328, 133.495, -3.1195),
    ("te(x, z, v, d=c(2, 1), k=c(12, 4), sp=c(1, 2))", False, 11.079, 239.514, -2.7963),
    ("ti(x) + ti(z) + ti(x, z)", False, 11.404, 129.960, -2.9294),
    ("ti(x, z, bs='tp', mc=c(0, 1), sp=c(1, 5))", False, 9.686, 426.017, -2.1514),
    ("s(x, bs='cr', id=1) + s(z, bs='cr', id=1)", False, 9.742, 166.387, -1.1187),
    ("s(x, bs='tp', id=1, sp=0.1) + s(z, bs='tp', id=1)", False, 4.773, 247.018, -2.9022),
    ("g + s(x, bs='cr', by=g, id=1)", False, 17.023, 200.185, -0.4819),
    ("o + s(x, bs='cr', sp=20) + s(x, bs='cr', by=o, sp=50)", False, 16.853, 201.465, -0.7830),
    ("s(h, bs='re') + s(v, h, bs='re')", False, 13.437, 339.153, 0.8058),
    ("s(g, h, bs='re', sp=3) + s(z, h, bs='re', sp=2)", False, 27.202, 306.448, 0.9949),
    ("s(x, bs='tp') + s(x, h, bs='fs', m=1, k=5)", False, 15.693, 174.134, -1.0350),
    ("s(x, bs='cr') + s(z, bs='tp') + s(v, bs='ps')", True, 9.917, 165.502, -2.0070),
    ("te(x, z) + s(h, bs='re')", True, 31.772, 48.836, -3.1196),
    ("g + s(x, by=g, bs='cr')", True, 16.086, 199.724, -0.3040),
]
BEYOND = DATA.iloc[[1]].assign(x=1.1, z=4.9)


def fit(terms, data=DATA, **options):
    return dg.GAM(f"y ~ {terms}", **options).fit(data)


@pytest.mark.parametrize(("terms", "select", "edf", "deviance", "beyond"), FITS)
def test_fits_are_mgcvs(terms, select, edf, deviance, beyond):
    model = fit(terms, select=select)
    assert (model.edf_, model.deviance_) == pytest.approx((edf, deviance), abs=5e-3)
    assert model.predict(BEYOND)[0] == pytest.approx(beyond, abs=1e-3)


def test_a_full_thin_plate_is_the_smoothing_spline():
    rows, new = DATA[:40], DATA[40:]
    # SciPy's kernel lacks the factor 1 / (8π) that makes its penalty the integral.
    peer = RBFInterpolator(rows[["v", "z"]], rows.y, smoothing=8 * np.pi * 0.01)
    close(fit("s(v, z, k=40, lam=0.01)", rows).predict(new), peer(new[["v", "z"]]))
    close(
        fit("s(z, bs='tp', k=40, lam=0.01)", rows).predict(new),
        fit("s(z, k=40, lam=0.01)", rows).predict(new),
        1e-6,
    )


def test_a_thin_plate_does_not_depend_on_the_maps_origin_or_orientation():
    turned = DATA.assign(x=1e5 + 0.6 * DATA.x + 0.8 * DATA.z, z=0.8 * DATA.x - 0.6 * DATA.z)
    close(fit("s(x, z)", turned).fitted_values_, fit("s(x, z)").fitted_values_, 1e-5)


def test_sp_means_the_same_in_any_units_on_evenly_spaced_values():
    edfs = [fit("s(x, bs='tp', sp=0.1)", DATA.assign(x=a * DATA.x)).edf_ for a in (1, 3, 7, 11, 13)]
    assert np.ptp(edfs) < 1e-8


def test_sampled_knots_depend_on_neither_the_rows_order_nor_their_partitions(monkeypatch):
    terms = "s(x, z, k=12, sp=0.1) + s(v, bs='tp', k=5, sp=1)"
    whole = fit(terms).fitted_values_
    monkeypatch.setattr("distglm.terms._margins._MOST_POINTS", 100)
    sampled = fit(terms).fitted_values_
    assert 1e-6 < np.std(sampled - whole) < 0.1 * np.std(whole)
    shuffled = dd.from_pandas(DATA.sample(frac=1, random_state=0), npartitions=3, sort=False)
    close(fit(terms, shuffled).predict(DATA), sampled)


def test_weights_centre_an_interaction_as_copies_of_rows_would():
    copies = 1 + np.arange(len(DATA)) % 3 * (DATA.x > 0.5)
    formula = "y ~ ti(x, z, lam=[0.01, 0.1])"
    weighted = dg.GAM(formula).fit(DATA, sample_weight=copies)
    close(
        weighted.predict(DATA),
        dg.GAM(formula).fit(DATA.loc[DATA.index.repeat(copies)]).predict(DATA),
    )
    along_x = weighted.predict_terms(DATA.assign(z=6.0)).iloc[:, 0]
    assert abs(copies @ along_x) < 1e-9 * (copies @ along_x.abs())


def test_an_unsmoothed_spline_on_given_knots_is_a_natural_regression_spline():
    spline = fit("s(x, knots=c(0, 0.2, 0.7, 1), fx=TRUE)")
    plain = fit("ns(x, knots=c(0.2, 0.7), Boundary.knots=c(0, 1))")
    close(spline.fitted_values_, plain.fitted_values_)


@pytest.mark.parametrize("bs", ["cs", "ts"])
def test_a_shrinking_basis_can_lose_its_line(bs):
    assert fit(f"s(x, bs='{bs}', sp=1e12)").edf_ == pytest.approx(1, abs=1e-4)


def test_difference_smooths_leave_the_first_level_to_the_shared_curve():
    model = fit("o + s(x) + s(x, by=o)")
    parts = model.predict_terms(DATA)["s(x):o"]
    assert not parts[DATA.o == "a"].any()
    assert parts[DATA.o != "a"].all()
    assert list(dg.inference.term_tests(model).index) == ["o", "s(x)", "s(x):ob", "s(x):oc"]


def test_an_ordered_by_without_a_shared_curve_keeps_every_level_unless_told():
    with pytest.warns(DataWarning, match=r"by=ordered\(o\)"):
        every = fit("o + s(x, by=o)")
    close(every.fitted_values_, fit("g + s(x, by=g)").fitted_values_)
    close(every.fitted_values_, fit("o + s(x, by=factor(o, ordered=FALSE))").fitted_values_)
    assert np.ptp(fit("o + s(x, by=ordered(o))").fitted_values_[DATA.o == "a"]) < 1e-12


def test_linked_smooths_share_a_basis_and_its_smoothing():
    with pytest.warns(DataWarning, match=r"s\(v\) takes the basis of s\(x\)"):
        model = fit("s(x, k=5, id='a') + s(v, id='a') + s(z)")
    first, second, third = model.smoothing_parameters_
    assert first == pytest.approx(second, rel=1e-12)
    assert third != pytest.approx(first, rel=0.1)
    assert len(model.coef_) == 4 + 4 + 9


def test_select_leaves_alone_what_is_fixed_by_fx_or_dof():
    model = fit("s(x, k=4, fx=TRUE) + s(z, dof=3)", select=True)
    close(model.term_edf_, [3, 3], 1e-4)


def test_rounding_that_spoils_a_thin_plate_is_reported():
    with pytest.raises(ValueError, match="so uneven"):
        fit("s(v, bs='tp')", DATA.assign(v=np.r_[1e9, DATA.v[1:]]))
    with pytest.warns(DataWarning, match="so uneven"):
        fit("s(v, bs='tp')", DATA.assign(v=np.r_[3e3, DATA.v[1:]]))
    with pytest.warns(DataWarning, match="4 distinct values"):
        assert len(fit("s(v, bs='tp')", DATA.assign(v=pd.Series(DATA.index % 4))).coef_) == 3


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ("s(x, I(2 * x))", "too nearly on a line"),
        ("s(x, z, m=1)", "m of at least 2"),
        ("s(x, z, k=3)", "at least 4"),
        ("s(x, bs='cr', m=1)", "write bs='tp'"),
        ("s(x, 5)", "options by name"),
        ("s(x, g)", "bs='fs'"),
        ("s(x, fx=TRUE, sp=1)", "no smoothing for"),
        ("s(x, lam=1, sp=1)", "Give one"),
        ("te(x, z, sp=c(1, 2, 3))", "sp has 3 values"),
        ("te(x, z, d=c(2, 1))", "add up"),
        ("s(x, knots=c(0, 1), bs='cc')", "cyclic="),
        ("s(x, knots=c(0, 0.5, 1), k=5)", "fix its k"),
        ("s(x, bs='ps', constraint='increasing')", "only a cubic spline"),
        ("s(x, id=1) + te(z, v, id=1)", "cannot share an id"),
        ("s(x, id=1, lam=1) + s(z, id=1, lam=2)", "different smoothing"),
        ("s(x, z, bs='gp')", r"dist\(x, z\)"),
    ],
)
def test_what_cannot_be_fitted_is_refused(terms, message):
    with pytest.raises(ValueError, match=message):
        fit(terms)
