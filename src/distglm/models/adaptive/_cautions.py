"""What an adaptive fit warns of."""

import numpy as np

from distglm._core.messages import count, quote, warn
from distglm.exceptions import (
    ApproximationWarning,
    ConvergenceWarning,
    DataWarning,
    SeparationWarning,
)
from distglm.metrics.learned._ways import ROLES
from distglm.models.adaptive._record import AdaptiveRecord
from distglm.solvers._edges import edge_warning
from distglm.solvers.adaptive._fit import Fit, Many
from distglm.solvers.adaptive._totals import Totals

#: Landmarks that hold less than this share of the variability draw a warning. The share errs low:
#: nothing in the search holds down a rough term that they cannot represent.
_LEAST_HELD = 0.5
#: So do levels without a landmark, if their own rows would have shown this share of the variance
#: of the levels' effects, on average over all the rows.
_MOST_LOST = 0.05


def warn_of(record: AdaptiveRecord, fit: Fit, totals: Totals, data: Many, max_iter: int) -> None:
    """Whatever a user should know before trusting the fit."""
    family = record.family
    if totals.is_one_sided:
        warn(
            f"Every response is at one end of the range of a {family.name} mean, so the fit runs "
            "to that end, and there is nothing to learn a distance from.",
            SeparationWarning,
        )
        return
    if n_copies := data.copies.count:
        outcome = "They are counted once: as replicates they would show that there is no noise."
        if record.n_landmarks:
            outcome = "If they are copies, drop them: as replicates they make intervals too narrow."
        where = "data" if record.n_learned == record.n else "sampled rows"
        warn(
            f"The {where} have {count(n_copies, 'row')} with exactly another's predictors and "
            f"response. {outcome}",
            DataWarning,
        )
    if not fit.search.converged:
        warn(
            f"The weights of the distance did not settle in {count(max_iter, 'step')}. The fit at "
            "the last ones is used; raise max_iter.",
            ConvergenceWarning,
        )
    if totals.is_on_edge:
        warn(edge_warning(family), ConvergenceWarning)
    elif not fit.converged:
        warn("The fit at the learned weights did not converge.", ConvergenceWarning)
    if any(group.hides_new_rows for group in record.metric.space.groups):
        warn(
            "A Gram matrix of full rank does not say how far a new row lies from the span of the "
            "training rows. It is taken to lie in it, so intervals are too narrow. Fit on "
            "dg.Gram(G).to_d2(), and predict from D2.",
            ApproximationWarning,
        )
    if record.n_landmarks and record.null_deviance:
        _warn_of_landmarks(record, fit, data)


def _warn_of_landmarks(record: AdaptiveRecord, fit: Fit, data: Many) -> None:
    if record.rel_gvar < _LEAST_HELD:
        warn(
            f"The {record.n_landmarks:,} landmarks hold only {100 * record.rel_gvar:.0f} % of the "
            "learned distance's variability. The rest is taken for noise, so intervals for means "
            "may be too narrow, and more landmarks may predict better.",
            ApproximationWarning,
        )
    space, variogram = record.metric.space, record.metric.variogram
    precision = fit.likelihood.working(data.sample.response, fit.search.f).precision.mean(axis=1)
    for way in np.flatnonzero(space.ways.role == ROLES.index("level")):
        column = space.ways.start[way]
        levels, which, sizes = np.unique(data.points[:, column], False, True, True)
        signal = variogram.additive[way] * np.bincount(which, precision)
        # A level of one row cannot be told from noise, with a landmark or without.
        is_lost = ~np.isin(levels, fit.posterior.anchors[:, column]) & (sizes > 1)
        if np.average(is_lost * signal / (1 + signal), weights=sizes) > _MOST_LOST:
            name = next(n for n, parts in space.members.items() if space.ways.part[way] in parts)
            warn(
                f"{is_lost.sum():,} of the {len(levels):,} levels of {quote(name)} have no "
                "landmark, and so no effect of their own; intervals there are too narrow. Raise "
                "landmarks above the number of levels, or give the column a ridge in a GAM.",
                ApproximationWarning,
            )
