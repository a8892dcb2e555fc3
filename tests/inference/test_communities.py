import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist

import distglm as dg
from distglm.inference import ordination, species_associations
from tests.plots.drawn import marked, points

rng = np.random.default_rng(0)
NAMES = pd.Index([f"site {j}" for j in range(36)])
WET = rng.uniform(-2, 2, 36)
ALL = pd.DataFrame(
    rng.poisson(1 + 9 * np.exp(-((WET[:, None] - np.linspace(-2, 2, 8)) ** 2))),
    NAMES,
    [*"abcdefgh"],
)
SPECIES, NEW = ALL[:30], ALL[30:]
DATA = pd.DataFrame({"ph": rng.normal(size=30), "w": rng.uniform(0.5, 2, 30)}, SPECIES.index)
DATA["y"] = rng.poisson(np.exp(1.5 + 0.4 * WET[:30] + 0.3 * DATA["ph"]))
DATA["kind"] = pd.qcut(WET[:30] + rng.normal(size=30), 3, ["dry", "mid", "wet"]).astype(str)
BRAY = pd.DataFrame(cdist(ALL, ALL, "braycurtis"), NAMES, NAMES)
MATRIX = dg.Dist(BRAY.iloc[:30, :30])


def literal(squared, weights, k):
    """Every eigenvalue, and the scores of all rows on the axes of the first 30."""
    w = np.asarray(weights / weights.sum())
    means = squared[:, :30] @ w
    gram = -0.5 * (squared[:, :30] - means[:, None] - means[:30] + w @ means[:30])
    values, vectors = np.linalg.eigh(gram[:30] * np.sqrt(np.outer(w, w)))
    order = np.argsort(-np.abs(values))
    values, vectors = values[order], vectors[:, order]
    leading = np.flatnonzero(values > 0)[:k]
    scores = gram @ (vectors[:, leading] * np.sqrt(w)[:, None]) / np.sqrt(values[leading])
    return values, scores * np.sign(scores[np.abs(scores[:30]).argmax(axis=0), range(k)])


def additive(family="poisson", response="y", **options):
    term = dg.terms.Distance(list(SPECIES), "braycurtis", **options)
    return dg.GAM(f"{response} ~ ph", terms=[term], family=family)


def pearson(x, y, weights=None):
    covariance = np.cov(x, y, aweights=weights)
    return covariance[0, 1] / np.sqrt(covariance[0, 0] * covariance[1, 1])


@pytest.fixture(scope="module")
def by_label():
    """Each site twice, in another order, and found in the matrix by a column."""
    visits = DATA.rename_axis("site").reset_index().iloc[[*range(29, -1, -1), *range(30)]]
    term = dg.terms.Distance("site", dg.Dist(BRAY), lam=1.0)
    return dg.GAM("y ~ ph", terms=[term]).fit(visits := visits.reset_index(drop=True)), visits


@pytest.mark.parametrize("correction", [None, "clip", "sqrt"])
@pytest.mark.parametrize("kind", ["table", "matrix", "working weights", "additive"])
def test_scores_and_shares_are_the_literal_ones(kind, correction):
    weights, new = DATA["w"], NEW
    if kind == "additive":
        model = additive(correction=correction).fit(DATA.join(SPECIES), sample_weight="w")
    elif kind == "matrix":
        model = dg.DBLM("precomputed", eff_rank=3, correction=correction)
        model, new = model.fit(MATRIX, DATA["y"], weights), BRAY.iloc[30:, :30]
    else:
        family = "gaussian" if kind == "table" else "poisson"
        model = dg.DBGLM(family, metric="braycurtis", eff_rank=1, correction=correction)
        weights = model.fit(SPECIES, DATA["y"], weights).working_weights_
    values, scores = literal(BRAY.to_numpy() ** (1 if correction == "sqrt" else 2), weights, 2)
    total = values[values > 0].sum() if correction == "clip" else np.abs(values).sum()
    found = ordination(model, 2)
    assert_allclose(found.axes["eigenvalue"], values[:2], 1e-6)
    assert_allclose(found.axes["share"], values[:2] / total, 1e-6)
    everyone = pd.concat([found.scores, found.place(new)])
    assert_allclose(everyone, scores, atol=1e-6)
    assert everyone.index.equals(NAMES)
    assert ("working weights" in repr(found)) == (kind == "working weights")
    assert ("positive eigenvalues" in repr(found)) == (correction == "clip")


def test_the_kept_axes_hold_rel_gvar_and_the_whole_fit():
    model = dg.DBGLM("poisson", metric="braycurtis", eff_rank=2).fit(SPECIES, DATA["y"])
    axes = ordination(model).axes
    assert_allclose(axes["cumulative"].iloc[1], model.rel_gvar_, 1e-6)
    assert_allclose(axes["fit_share"].cumsum().iloc[1:], 1, 1e-6)


def test_a_saved_term_finds_the_same_axes(tmp_path):
    model = additive(correction="clip", landmarks=20, random_state=3).fit(DATA.join(SPECIES))
    dg.save(model, tmp_path / "model")
    first, second = ordination(model), ordination(dg.load(tmp_path / "model"))
    assert_allclose(first.axes, second.axes)
    assert "approximate" in repr(second)
    # The term is a combination of exactly these axes.
    assert_allclose(ordination(model, len(model.coef_) - 1).axes["fit_share"].sum(), 1)


def test_species_are_correlated_with_the_term_alone():
    data = DATA.join(SPECIES).assign(w=np.r_[0.0, DATA["w"][1:]])
    model = additive().fit(data, sample_weight="w")
    part = model.predict_terms(data).iloc[:, 1]
    expected = SPECIES.apply(pearson, y=part, weights=data["w"])
    table = species_associations(model)
    assert list(table.index) == list(expected.abs().sort_values(ascending=False).index)
    assert_allclose(table["correlation"], expected[table.index])
    assert table["present"].equals((SPECIES[1:] > 0).sum()[table.index])


def test_a_separate_table_is_matched_by_label_and_the_offset_is_no_part():
    model = dg.DBGLM("poisson", metric="precomputed", eff_rank=2)
    model.fit(MATRIX, DATA["y"], offset=DATA["ph"])
    table = species_associations(model, ALL[::-1].assign(never=0))
    expected = SPECIES.apply(pearson, y=np.log(model.fitted_values_) - DATA["ph"])
    assert_allclose(table["correlation"][:-1], expected[table.index[:-1]])
    assert table.index[-1] == "never"
    assert np.isnan(table.loc["never", "correlation"])


def test_repeated_sites_are_found_by_their_column(by_label):
    model, visits = by_label
    part = model.predict_terms(visits).iloc[:, 1]
    table = species_associations(model, ALL)
    assert_allclose(
        table["correlation"], ALL.loc[visits["site"], table.index].apply(pearson, y=part)
    )
    found = ordination(model, 2)
    scores = pd.DataFrame(literal(BRAY.to_numpy() ** 2, np.ones(30), 2)[1], NAMES)
    assert_allclose(found.scores, scores.loc[found.scores.index], atol=1e-9)
    assert_allclose(found.place(pd.DataFrame({"site": NEW.index})), scores[30:], atol=1e-9)


@pytest.mark.parametrize("family", ["binomial", "multinomial"])
def test_each_class_has_its_own_ranking(family):
    term = dg.terms.Distance(list(SPECIES), "braycurtis", lam=0.1)
    model = dg.Classifier(dg.GAM(terms=[term], family=family)).fit(SPECIES, DATA["kind"])
    if family == "binomial":
        dry = model.estimators_[0].predict_terms(SPECIES).iloc[:, 0]
    else:
        logs = np.log(model.predict_proba(SPECIES))
        dry = logs[:, 0] - logs.mean(axis=1)
    table = species_associations(model).loc["dry"]
    assert_allclose(table["correlation"], SPECIES[table.index].apply(pearson, y=dry))
    ax = dg.plots.principal_coordinates(model, ax=Figure().subplots()).axes[0]
    assert [arrow.get_label() for arrow in marked(ax, "fit")] == ["dry", "mid", "wet"]


def test_arrows_are_regressions_on_the_two_axes(by_label):
    model, visits = by_label
    ax = Figure().subplots()
    dg.plots.principal_coordinates(model, (3, 1), species=ALL, n_species=3, ax=ax)
    found = ordination(model, 3)
    plane = found.scores[["axis 3", "axis 1"]].to_numpy()
    assert_allclose(points(ax).T, plane)
    assert ax.get_xlabel() == f"Axis 3 ({100 * found.axes['share'].iloc[2]:.1f} %)"
    names = list(species_associations(model, ALL).index[:3])
    assert [arrow.get_label() for arrow in marked(ax, "species")] == names
    columns = np.c_[model.predict_terms(visits).iloc[:, 1], ALL.loc[visits["site"], names]]
    slopes = np.linalg.lstsq(plane, columns - columns.mean(axis=0))[0]
    lengths = (plane @ slopes).std(axis=0) / columns.std(axis=0)
    expected = (slopes / np.linalg.norm(slopes, axis=0) * lengths).T
    tips = np.array([arrow.xy for arrow in marked(ax, "fit") + marked(ax, "species")])
    assert_allclose(tips / np.linalg.norm(tips), expected / np.linalg.norm(expected))


def test_a_term_that_was_shrunk_away_is_not_ranked_in_silence():
    with pytest.warns(dg.exceptions.SelectionWarning, match="describes noise"):
        species_associations(additive(lam=1e6).fit(DATA.join(SPECIES)))


def test_refusals(by_label):
    on_matrix = dg.dblm(MATRIX, DATA["y"], eff_rank=2)
    terms = [dg.terms.Distance(list("abcd")), dg.terms.Distance(list("efgh"))]
    two = dg.GAM(terms=terms).fit(SPECIES, DATA["y"])
    each = dg.Classifier(dg.DBGLM("binomial", eff_rank=1)).fit(SPECIES, DATA["kind"])
    for call, message in [
        (lambda: ordination(dg.GAM("y ~ ph").fit(DATA)), "measures no distances"),
        (lambda: ordination(two), "several distances"),
        (lambda: ordination(two, 5, term="dist(a, b, c, d)"), "4 dimensions"),
        (lambda: ordination(on_matrix, term="dist"), "terms of a GAM"),
        (lambda: ordination(on_matrix, 3), "only 2 of"),
        (lambda: ordination(dg.DBPLS(metric="precomputed").fit(MATRIX, DATA["y"])), "on a matrix"),
        (lambda: ordination(each), "axes of its own"),
        (lambda: species_associations(on_matrix), "site-by-species"),
        (lambda: species_associations(on_matrix, SPECIES[1:]), "lacks the rows 'site 0'"),
        (lambda: species_associations(by_label[0], SPECIES[1:]), "lacks the sites 'site 0'"),
        (lambda: species_associations(on_matrix, SPECIES.assign(id="x")), "make it the index"),
        (lambda: species_associations(on_matrix, SPECIES.where(SPECIES > 0)), "is missing"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()


def test_species_without_labels_could_be_in_either_of_two_orders():
    data = DATA.rename_axis("site").reset_index()
    model = dg.GAM("y ~ ph", terms=[dg.terms.Distance("site", MATRIX, lam=1.0)])
    expected = species_associations(model.fit(data), SPECIES.to_numpy())
    model.fit(data[::-1].reset_index(drop=True))
    with pytest.warns(dg.exceptions.DataWarning, match="not that of the matrix"):
        assert_allclose(species_associations(model, SPECIES.to_numpy()[::-1]), expected)
