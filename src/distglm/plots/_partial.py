"""Partial dependence as numbers: the mean prediction at each value of a column, with its band."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from distglm._core.messages import silenced
from distglm._core.typing import Matrix, Vector
from distglm.families import Binomial, Family, Gaussian
from distglm.inference._linearised import multiplier
from distglm.inference._prediction import means_at
from distglm.inference._record import FitRecord
from distglm.models._joint import JointRecord
from distglm.models.additive._classes_record import AdditiveClassesRecord
from distglm.models.distance._local_record import LocalRecord
from distglm.models.distance._pls import PLSRecord
from distglm.plots._varied import Varied, is_costly

#: The other columns keep their values in so many rows; in fewer where each prediction is a fit,
#: and fewer still where that fit is iterative.
_ROWS, _LOCAL_ROWS, _ITERATED_ROWS = 100, 50, 20
#: Those rows are picked from so many.
_POOL = 4000


def why_no_band(record: FitRecord) -> str | None:
    """What keeps a model's effects from having bands, as a clause; None if they have them."""
    if isinstance(record, AdditiveClassesRecord):
        record = next(iter(record.log_odds.values()))
    if isinstance(record, LocalRecord):
        if record.family != Gaussian():
            return "each local fit has working weights of its own, and no theory joins them"
    elif isinstance(record, PLSRecord):
        return "the response shaped the components, so the usual ones would be too narrow"
    elif record.linear.obstacle:
        return f"a model with {record.linear.obstacle} has no standard errors"
    return None if np.isfinite(record.dispersion) else "no rows are left to measure the noise by"


def partial_dependence(
    varied: Varied, name: Hashable, grid: pd.Series, level: float | None
) -> list[pd.DataFrame]:
    """A table of ``effect``, and for a ``level`` ``lower`` and ``upper``; one for each class.

    With the column at one value, rows ``xᵢ`` of shares ``sᵢ`` have the mean prediction
    ``m = Σ sᵢ μ(xᵢᵀβ)``, at an offset of zero. Its gradient is ``a = Σ sᵢ μ'(xᵢᵀβ) xᵢ``, so by the
    delta method its variance is ``aᵀ Cov(β) a``. The band is symmetric on the link's scale, which
    keeps it in the mean's range. It takes the rows, and the design, as given.
    """
    record, family = varied.record, varied.record.family
    others, shares = _averaged_rows(varied, name, grid)
    table = _crossed(others, name, grid)
    index = pd.Index(grid, name=name)
    # Line j averages the rows that have the grid's value j.
    averaging = np.asarray(np.kron(np.eye(len(grid)), shares), np.float64)
    if level is None:
        eta = varied.fit_at(table)
        means = record.means(eta) if isinstance(record, JointRecord) else means_at(family, eta)
        return [pd.DataFrame({"effect": mean}, index) for mean in (averaging @ means).T]
    with silenced(), np.errstate(all="ignore"):
        if isinstance(record, AdditiveClassesRecord):
            family, found = Binomial(), _of_each_class(record, table, averaging)
        elif isinstance(record, LocalRecord):
            found = [_by_smoother(record, varied.locate(table), averaging)]
        else:
            found = [_by_delta_method(record, varied.locate(table), averaging)]
        reach = multiplier(level, record.error_df) * np.sqrt(record.dispersion)
        return [pd.DataFrame(_banded(family, *each, reach), index) for each in found]


def _crossed(rows: pd.DataFrame, name: Hashable, grid: pd.Series) -> pd.DataFrame:
    """All the rows at each value in turn."""
    table = rows.iloc[np.tile(np.arange(len(rows)), len(grid))].reset_index(drop=True)
    table[name] = grid.repeat(len(rows)).array
    return table


def _averaged_rows(varied: Varied, name: Hashable, grid: pd.Series) -> tuple[pd.DataFrame, Vector]:
    """Rows that stand for all in their other columns, and each one's share.

    They are quantiles of the fit with this column held still. Quantiles of the fit itself would be
    partly chosen by the column, and so be little better than a random sample of the others.
    """
    most = _ROWS
    if isinstance(varied.record, LocalRecord):
        most = _ITERATED_ROWS if is_costly(varied.record) else _LOCAL_ROWS
    elif len(varied.table) > most:
        pool, weights = varied.standing_for_all(_POOL)
        table = _crossed(varied.table.iloc[pool], name, grid.iloc[[len(grid) // 2]])
        varied = Varied(varied.record, table, weights, varied.fit_at(table))
    rows, shares = varied.standing_for_all(most)
    return varied.table.iloc[rows], shares


def _banded(family: Family, mean: Vector, variance: Vector, reach: float) -> dict[str, Vector]:
    """So many standard errors to either side, on the link's scale."""
    centre = family.link(mean)
    step = reach * np.sqrt(variance) / np.abs(family.link.slope(centre))
    lower, upper = np.sort([means_at(family, centre + sign * step) for sign in (-1, 1)], axis=0)
    return {"effect": mean, "lower": lower, "upper": upper}


def _by_delta_method(record: FitRecord, located: Any, averaging: Matrix) -> tuple[Vector, Vector]:
    """The means, and their variances for a dispersion of one."""
    linear, family = record.linear, record.family
    means, gradients = np.zeros(len(averaging)), np.zeros((len(record.coef), len(averaging)))
    start = 0
    for X in linear.design(located):
        eta = X @ linear.state.coef
        part = averaging[:, start : start + len(eta)]
        means += part @ means_at(family, eta)
        gradients += X.sums((part * family.link.slope(eta)).T)
        start += len(eta)
    return means, np.maximum((gradients * linear.factor.solve(gradients)).sum(axis=0), 0.0)


def _of_each_class(
    record: AdditiveClassesRecord, table: pd.DataFrame, averaging: Matrix
) -> list[tuple[Vector, Vector]]:
    """The same for each class. Its ``p_c`` has the slope ``p_c (δ_cd - p_d)`` in ``η_d``."""
    X = record.layout.finish(record.layout.raw(table, record.lenient))
    p, found = record.means(X @ record.coef), []
    for c, own in enumerate(p.T):
        slopes = (own * ((c == d) - p[:, d]) for d in range(1, p.shape[1]))
        gradients = np.vstack([X.sums((averaging * slope).T) for slope in slopes])
        variances = (gradients * (record.covariance @ gradients)).sum(axis=0)
        found.append((averaging @ own, np.maximum(variances, 0.0)))
    return found


def _by_smoother(record: LocalRecord, located: Any, averaging: Matrix) -> tuple[Vector, Vector]:
    """The same for local least squares, whose mean is ``Σ lⱼ yⱼ`` with the variance ``Σ lⱼ² / wⱼ``.

    A prediction that was reined in is no such sum, and leaves a gap in the band.
    """
    problem = record.problem
    means, variances = np.empty((2, len(averaging)))
    size = averaging.shape[1] // len(averaging)
    lines = np.empty((size, record.n))
    try:
        for j, shares in enumerate(averaging):
            own = slice(j * size, (j + 1) * size)
            outcome = problem.run(located[own], [record.setting], record.n_jobs, lines)[0]
            eta, n_bounded = problem.bounded(outcome)
            means[j] = shares[own] @ eta
            squares = (shares[own] @ lines) ** 2 / problem.response.weights
            variances[j] = np.nan if n_bounded else squares.sum()
    finally:
        problem.geometry.release()
    return means, variances
