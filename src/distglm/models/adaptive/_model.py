"""The adaptive estimator."""

from collections.abc import Hashable
from typing import Any

import pandas as pd

from distglm._core.activity import reported
from distglm._core.typing import Data
from distglm.families import Family, Link
from distglm.inference._record import record_as
from distglm.metrics import Metric
from distglm.models._base import Method, Model
from distglm.models.adaptive._method import AdaptiveMethod, ByParts
from distglm.models.adaptive._record import AdaptiveRecord
from distglm.models.distance._record import metric_under


class AdaptiveDBGLM(Model):
    """A distance-based GLM that learns its distance, and needs no tuning.

    `DBGLM` regresses on the leading axes of a distance that you give it. This model learns the
    distance from the response: how much each column or group matters, how curved its effect is, and
    how much they interact. It keeps every axis, and shrinks the minor ones most.

    It is a Gaussian process, in which the prior variance of ``η(x) - η(x')``, the difference
    between two rows' linear predictors, is the squared learned distance

    ``d²(x, x') ∝ Σ_w a_w δ_w + Σ_k s_k (1 - M(√(Σ_w q_kw δ_w)))``,

    where each ``δ_w`` is a difference in one column or group, and ``M`` is Matérn's correlation.
    There are two terms ``k``, which start at a long and a short range. The weights ``a``, ``q``
    and ``s`` maximise the marginal likelihood, under a weak prior.

    Parameters
    ----------
    family : str or Family, default="gaussian"
        As for `DBGLM`; or ``"multinomial"`` inside a `Classifier`.
    link : str, optional
        The family's default, as in R, unless given.
    metric : str, callable or Metric, default="gower"
        As for `DBGLM`. Under Gower's, the Euclidean or the Manhattan distance, each column gets its
        own weights and may have missing values. Under a `WeightedSum`, each group gets its own. Any
        other metric, or a matrix, is taken whole. Weights given to the metric are only starting
        values.
    interactions : bool, default=True
        False gives a model that is additive in the columns or groups.
    landmarks : int, optional
        Save time by comparing each row with at most this many rows, which is approximate. By
        default the fit is exact up to 3,000 rows, and has 1,000 to 2,000 landmarks beyond (both
        fewer for several classes). As many landmarks as rows make it exact.
    random_state : int or None, default=0
        Seeds the choice of landmarks, and of the rows on which a large fit learns its weights.
    max_iter : int, default=100
        The most steps of each of the two searches for the weights, a rough and a fine one.

    Attributes
    ----------
    importances_ : Series
        Each column's or group's share of the variation of the linear predictor, its interactions
        included (Sobol's total effects, scaled to add up to one).
    interaction_share_ : float
        The share of that variation that is due to interactions (Friedman's H²). NaN for a distance
        that is taken whole, since it has no columns to interact.
    metric_ : Metric
        The learned distance. Pass it as the ``metric`` of another model.
    loo_deviance_ : float
        The deviance with each row left out in turn, found without refitting: exactly for a
        Gaussian linear predictor, and else by one Newton step. The weights are not learned again,
        so it is a little optimistic.
    dispersion_ : float
        Estimated for Poisson and binomial counts too, where it is at least 1 without weights.
    n_landmarks_ : int or None
        None for an exact fit.
    rel_gvar_ : float
        The share of the learned distance's variability that the landmarks hold.
    edf_ : float
        The effective degrees of freedom: the trace of the hat matrix.
    fitted_values_, leverage_, deviance_, null_deviance_, aic_, n_iter_, converged_, warnings_
        As for `DBGLM`.

    Examples
    --------
    >>> import numpy as np
    >>> random = np.random.default_rng(0)
    >>> X = pd.DataFrame(random.uniform(-2, 2, (300, 3)), columns=["dose", "age", "noise"])
    >>> y = np.sin(2 * X.dose) + X.dose * X.age / 2 + random.normal(0, 0.2, 300)
    >>> AdaptiveDBGLM().fit(X, y).importances_.round(1).to_dict()
    {'dose': 0.7, 'age': 0.3, 'noise': 0.0}
    """

    _title = "Adaptive distance-based generalised linear model"
    _takes_classes = True

    def __init__(
        self,
        family: str | Family = "gaussian",
        *,
        link: str | Link | None = None,
        metric: str | Metric | Any = "gower",
        interactions: bool = True,
        landmarks: int | None = None,
        random_state: int | None = 0,
        max_iter: int = 100,
    ) -> None:
        self.family = family
        self.link = link
        self.metric = metric
        self.interactions = interactions
        self.landmarks = landmarks
        self.random_state = random_state
        self.max_iter = max_iter

    def _predictors(self, family: Family) -> ByParts:
        return ByParts(metric_under(family, self.metric), takes_dask=True)

    def _method(self, family: Family, predictors: ByParts) -> Method:
        return AdaptiveMethod(self, family, predictors)

    @property
    def importances_(self) -> pd.Series:
        """Each column's or group's share of the variation of the fit."""
        return record_as(self, AdaptiveRecord, "importances").shares.importances.copy()

    @property
    def interaction_share_(self) -> float:
        """The share of the variation of the fit that is interaction."""
        return record_as(self, AdaptiveRecord, "interactions").shares.interaction

    @reported("Finding an effect")
    def effect(self, column: Hashable, values: Data = None, level: float = 0.95) -> pd.DataFrame:
        """How the linear predictor moves with one column, with a pointwise band.

        This is the partial dependence: the mean over 40 typical rows as the column is set to each
        value. It averages to zero over the training rows' values. `distglm.plots.effects` draws it.

        Parameters
        ----------
        column : column name
            After a formula, the term as it was written, such as ``"log(density)"``.
        values : array, optional
            By default up to 48 of a number's observed values, or a category's 24 commonest levels.
        level : float, default=0.95

        Returns
        -------
        DataFrame
            ``effect``, ``std_error``, ``lower`` and ``upper``, with a row for each value. For
            several classes each class has these four columns, and its effect is measured from the
            mean of all the classes' effects.
        """
        return record_as(self, AdaptiveRecord, "effects").effect(column, values, level)
