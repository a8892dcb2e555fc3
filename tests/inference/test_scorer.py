"""The deviance scorer keeps offsets and weights, by every route that scikit-learn has."""

import pickle

import numpy as np
import pytest
import sklearn
import statsmodels.formula.api as smf
from sklearn.compose import ColumnTransformer
from sklearn.metrics import log_loss, mean_poisson_deviance
from sklearn.model_selection import GridSearchCV, KFold, cross_val_score
from sklearn.pipeline import make_pipeline
from statsmodels.genmod.families import Poisson

import distglm as dg
from distglm.inference import DevianceScorer
from tests.checks import close
from tests.portfolio import portfolio

DATA, FOLDS = portfolio(200, 0), KFold(2)
X, OFFSET = DATA[["age"]], np.log(DATA.years)
LINE = dg.GAM("~ age", family="poisson")


@pytest.fixture(scope="module")
def expected():
    """Each fold's score for the counts, and for the rates weighted by exposure."""
    counts, rates = [], []
    for train, test in (map(DATA.take, split) for split in FOLDS.split(DATA)):
        glm = smf.glm("claims ~ age", train, family=Poisson(), exposure=train.years).fit()
        rate = glm.predict(test)
        counts.append(-mean_poisson_deviance(test.claims, rate * test.years))
        rates.append(-mean_poisson_deviance(test.rate, rate, sample_weight=test.years))
    return counts, rates


def scores(model, X, y=None, scorer=None, **params):
    scorer = pickle.loads(pickle.dumps(scorer or DevianceScorer()))
    return cross_val_score(
        model, X, y, scoring=scorer, cv=FOLDS, params=params, error_score="raise"
    )


def test_columns_that_the_fit_or_the_scorer_names(expected):
    counts, rates = expected
    close(scores(dg.GAM("claims ~ age + offset(log(years))", family="poisson"), DATA), counts)
    close(scores(LINE, DATA, DATA.claims, offset="log(years)"), counts)
    close(scores(LINE, DATA, DATA.rate, sample_weight="years"), rates)
    scorer = DevianceScorer(offset="log(years)")
    close(scores(LINE, DATA, DATA.claims, scorer, offset=OFFSET), counts)


def test_arrays_through_metadata_routing(expected):
    with sklearn.config_context(enable_metadata_routing=True):
        model = sklearn.clone(LINE).set_fit_request(offset=True, sample_weight=True)
        close(scores(model, X, DATA.claims, offset=OFFSET), expected[0])
        search = GridSearchCV(model, {"link": ["log"]}, scoring=DevianceScorer(), cv=FOLDS)
        search.fit(X, DATA.rate, sample_weight=DATA.years)
    close(search.best_score_, np.mean(expected[1]))


def test_a_search_with_several_scorers_passes_weights_on(expected):
    scoring = {"ours": DevianceScorer(), "theirs": "neg_mean_poisson_deviance"}
    search = GridSearchCV(LINE, {"link": ["log"]}, scoring=scoring, cv=FOLDS, refit=False)
    search.fit(X, DATA.rate, sample_weight=DATA.years)
    close(search.cv_results_["mean_test_ours"], [np.mean(expected[1])])


def test_a_pipeline_that_drops_the_exposure(expected):
    keep = ColumnTransformer([("age", "passthrough", ["age"])], verbose_feature_names_out=False)
    pipeline = make_pipeline(keep.set_output(transform="pandas"), LINE)
    scorer = DevianceScorer(offset="log(years)")
    close(scores(pipeline, DATA, DATA.claims, scorer, gam__offset=OFFSET), expected[0])


@pytest.mark.parametrize("labels", ["fuel", "zone"])
def test_a_classifier_gets_twice_its_log_loss(labels):
    model = dg.Classifier(dg.GAM("~ age", family="binomial")).fit(X, DATA[labels])
    loss = log_loss(DATA[labels], model.predict_proba(X))
    close(DevianceScorer()(model, X, DATA[labels]), -2 * loss)


def test_it_never_scores_without_what_the_fit_had():
    with pytest.raises(ValueError, match="fitted with an offset"):
        scores(LINE, X, DATA.claims, offset=OFFSET)
    with pytest.raises(ValueError, match="fitted with weights"):
        scores(LINE, DATA, DATA.rate, sample_weight=DATA.years**2)
    with pytest.raises(ValueError, match="the fit had none"):
        scores(LINE, DATA, DATA.claims, DevianceScorer(offset="log(years)"))
    model = dg.GAM("claims ~ offset(log(years))", family="poisson")
    with pytest.raises(ValueError, match="rates against"):
        scores(model, DATA, None, DevianceScorer(offset=0))
    with pytest.raises(ValueError, match="must name a column"):
        DevianceScorer(offset=OFFSET)
