"""An adaptive fit: its arguments, the choice of route, and the making of its record."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from distglm._core.arguments import flag, integer
from distglm._core.memory import require_memory
from distglm._core.parallel import threads_over_rows
from distglm._core.typing import Indices, Matrix
from distglm._inputs.design import Design
from distglm._inputs.predictors import ByMetric
from distglm._inputs.training import AnyTraining, Training
from distglm.families import Family
from distglm.families._multinomial import Multinomial
from distglm.inference._classes import ClassRows
from distglm.inference._record import RowResults
from distglm.metrics._base import Encoded
from distglm.metrics._precomputed import Precomputed
from distglm.metrics.learned._metric import LearnedDistance
from distglm.metrics.learned._space import Space, by_column, needs_anchors, unusable
from distglm.models._joint import NO_OFFSET, require_classes
from distglm.models.adaptive._cautions import warn_of
from distglm.models.adaptive._classes import ClassesRecord
from distglm.models.adaptive._plan import Plan
from distglm.models.adaptive._record import AdaptiveRecord
from distglm.models.adaptive._rows import AllRows
from distglm.models.adaptive._typical import typical_rows
from distglm.solvers.adaptive._copies import Copies
from distglm.solvers.adaptive._dispersion import is_learned
from distglm.solvers.adaptive._fit import Fit, Many, fit_by_landmarks, fit_exactly
from distglm.solvers.adaptive._likelihood import Likelihood, null_model
from distglm.solvers.adaptive._prior import Prior
from distglm.solvers.adaptive._sample import draw_sample, take
from distglm.solvers.adaptive._totals import Totals
from distglm.solvers.adaptive._weights import under_weights

#: A metric without coordinates places many rows by their distances to so many.
_ANCHORS = 1000


@dataclass
class ByParts(ByMetric):
    """Rows for a learned distance, which takes gaps in any column that it weighs alone."""

    def gaps(self, design: Design, table: pd.DataFrame) -> pd.DataFrame:
        return unusable(self.metric, design.predictors(table))

    def describe(self, tags: Any) -> None:
        super().describe(tags)
        tags.allow_nan |= by_column(self.metric)


@dataclass(frozen=True)
class _Prepared:
    everyone: AllRows
    null: Likelihood
    space: Space
    #: The rows in memory: their predictors, and all that the solver needs.
    predictors: Any
    data: Many
    plan: Plan


class AdaptiveMethod:
    """The arguments of an `AdaptiveDBGLM`, checked."""

    def __init__(self, model: Any, family: Family, predictors: ByParts) -> None:
        require_classes(family, "dg.AdaptiveDBGLM('multinomial')")
        self._family, self._metric = family, predictors.metric
        self._interactions = flag("interactions", model.interactions)
        self._max_iter = integer("max_iter", model.max_iter)
        given, seed = model.landmarks, model.random_state
        self._landmarks = None if given is None else integer("landmarks", given, 2)
        fresh = int(np.random.default_rng().integers(2**32))
        self._seed = fresh if seed is None else integer("random_state", seed, 0)

    def prepare(self, training: AnyTraining) -> _Prepared:
        """Draw the rows on which to learn, and take the metric apart on them."""
        if isinstance(self._family, Multinomial) and training.reading.has_offset:
            raise ValueError(NO_OFFSET)
        everyone = AllRows.of(training, self._metric)
        null, n = null_model(everyone.rows, self._family)[0], everyone.n
        plan = Plan.of(n, null.width, self._n_columns(training), self._landmarks)
        predictors, sample = everyone.gathered(
            *draw_sample(everyone.rows, n, plan.n_sampled, null, self._seed)
        )
        anchors = np.arange(len(predictors))
        if not plan.is_exact and len(anchors) > _ANCHORS:
            anchors = np.sort(np.random.default_rng(self._seed).permutation(anchors)[:_ANCHORS])
        space = self._space(predictors, anchors)
        points = space.encode(predictors)
        null = under_weights(null, everyone.rows, points, sample.response)
        copies = Copies.none(len(points))
        if is_learned(self._family):
            copies = Copies.among(points, sample.response)
        if copies.count and len(points) == n:
            plan = Plan.of(len(copies.kept), null.width, self._n_columns(training), self._landmarks)
        data = Many(everyone.rows, space.encode, points, sample, copies)
        return _Prepared(everyone, null, space, predictors, data, plan)

    def _n_columns(self, training: AnyTraining) -> int:
        """Roughly how many coordinates a row will have."""
        in_memory = isinstance(training, Training)
        table = training.X if in_memory else training.predictors(training.table)  # type: ignore[union-attr]
        return _ANCHORS if needs_anchors(self._metric, table) else int(table.shape[1])

    def _space(self, predictors: Any, anchors: Indices) -> Space:
        if not isinstance(metric := self._metric, Precomputed):
            return Space.of_table(metric, predictors, anchors)
        # A matrix's rows are encoded by their positions in it.
        among_kept = np.searchsorted(metric.training.points, predictors.points[anchors])
        return Space.of_matrix(metric, np.sort(among_kept))

    def solve(self, prepared: _Prepared) -> AdaptiveRecord:
        """Learn the weights, and fit."""
        data, null, space = prepared.data, prepared.null, prepared.space
        prior = Prior.of(space, self._interactions)
        require_memory(
            4 * prior.size**2,
            f"Learning a weight for each of {len(space.parts):,} columns",
            "Put them in groups, with dg.metrics.WeightedSum.",
        )
        with threads_over_rows():
            if prepared.plan.is_exact:
                fit = fit_exactly(data, prior, null, self._max_iter)
            else:
                sizes = prepared.plan.n_learning, prepared.plan.n_landmarks
                fit = fit_by_landmarks(data, prior, null, self._max_iter, sizes, self._seed)
        totals = Totals.of(fit, refits_noise=not prepared.plan.is_exact)
        record = self._record(prepared, fit, totals)
        warn_of(record, fit, totals, data, self._max_iter)
        space.release()
        return record

    def _record(self, prepared: _Prepared, fit: Fit, totals: Totals) -> AdaptiveRecord:
        everyone, data, posterior = prepared.everyone, prepared.data, fit.posterior
        anchors = Encoded(posterior.anchors, pd.RangeIndex(len(posterior.anchors)))
        typical = typical_rows(
            posterior.variogram, data.points, data.sample.response.weights, self._seed
        )
        is_table = isinstance(prepared.predictors, pd.DataFrame)
        kind: type[AdaptiveRecord] = ClassesRecord if fit.likelihood.width > 1 else AdaptiveRecord
        record = kind(
            reading=everyone.training.reading,
            family=fit.likelihood.family,
            coef=posterior.coef,
            n=everyone.n,
            edf=totals.edf,
            scores=totals.scores,
            null_deviance=null_model(everyone.rows, fit.likelihood.family)[1],
            pearson=totals.pearson,
            selection=pd.DataFrame(totals.scores, index=pd.RangeIndex(1)),
            chosen_by=None,
            n_iter=fit.search.n_steps,
            converged=fit.search.converged and fit.converged,
            rows=None,
            metric=LearnedDistance(prepared.space, posterior.variogram).holding(anchors),
            rel_gvar=posterior.captured(data.points[typical]),
            precision=posterior.precision,
            root=posterior.root,
            usual_remainder=posterior.usual_remainder,
            origin=fit.likelihood.origin,
            unit=fit.likelihood.unit,
            noise=totals.dispersion,
            bounds=totals.bounds,
            loo_deviance=totals.loo_deviance,
            n_learned=len(data.points),
            typical_points=data.points[typical],
            typical_table=take(prepared.predictors, typical) if is_table else None,
        )
        if everyone.order is None:
            return record
        if isinstance(record, ClassesRecord):
            return replace(record, class_rows=_class_rows(record, everyone, fit))
        return replace(record, rows=_row_results(record, everyone, fit))


def _linear_predictors(record: AdaptiveRecord, everyone: AllRows, fit: Fit) -> Matrix:
    """Of all the training rows, in the user's order and with their offset."""
    training, back = everyone.training, np.argsort(everyone.order)  # type: ignore[arg-type]
    assert isinstance(training, Training)
    f = np.vstack(fit.rows.sum(lambda chunk: [chunk[0].f]))[back]
    eta = fit.likelihood.eta(training.response, f)
    if (others := everyone.left_out) is None:
        return eta
    placed = record.linear_predictors(record.metric.located(others))
    return training.spread(eta, placed + training.everyone.offset[~training.used, None])


def _class_rows(record: ClassesRecord, everyone: AllRows, fit: Fit) -> ClassRows:
    assert isinstance(everyone.training, Training)
    return ClassRows.of(everyone.training, record.means(_linear_predictors(record, everyone, fit)))


def _row_results(record: AdaptiveRecord, everyone: AllRows, fit: Fit) -> RowResults:
    training, back = everyone.training, np.argsort(everyone.order)  # type: ignore[arg-type]
    assert isinstance(training, Training)
    family, eta = record.family, _linear_predictors(record, everyone, fit)[:, 0]
    used = eta[training.used]
    working = family.working(training.response, used, family.link.inverse(used))[0]
    leverage = np.concatenate(fit.rows.sum(lambda chunk: [chunk[0].leverage]))[back]
    return RowResults.of(training, eta, working, leverage)
