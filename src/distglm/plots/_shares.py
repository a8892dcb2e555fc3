"""How much of a fit's variation each predictor accounts for, in any model of a table."""

from collections.abc import Hashable
from contextlib import suppress

import numpy as np
import pandas as pd

from distglm._core.typing import Indices, Mask
from distglm.inference._prediction import means_at
from distglm.inference._record import FitRecord
from distglm.models.adaptive._record import AdaptiveRecord
from distglm.models.distance._local_record import LocalRecord
from distglm.plots._varied import Varied, group_name, is_costly

#: Each predictor costs a prediction of every pair, which is too much for more than so many.
MOST_PREDICTORS = 300
#: So many pairs of rows put a share within a few points of its value over all pairs. Many
#: predictors get fewer, to keep within the last number of predictions; so does a local model.
_PAIRS, _FEWEST_PAIRS, _PREDICTIONS = 2000, 250, 60_000
#: A local model whose fits iterate gets fewer still.
_COSTLY_PAIRS = 100
#: Changed tables are predicted together, up to about so many cells.
_CELLS = 4_000_000
#: A fit that moves by less than this share of its size is flat, but for rounding.
_FLAT = 1e-9
#: A mean that is nearer to the end of its range than this share of the average is held there.
_NEXT_TO_NOTHING = 1e-3


def shares_of(record: FitRecord) -> pd.Series:
    """The predictors' shares, the largest first. They sum to one, or are all zero.

    A predictor's importance is Sobol's total effect on the linear predictor ``f``, by Jansen's
    estimate: the mean of ``(f(x) - f(x'))²``, where ``x'`` is the row ``x`` with that predictor's
    value taken from another row. Rows are drawn by their weights. The columns of a curve are
    exchanged together. An adaptive model has the same measure of its own.
    """
    if isinstance(record, AdaptiveRecord):
        shares = record.shares.importances
    elif (varied := Varied.of(record)) is None:
        raise ValueError("The model keeps no table of predictors, so it has no importances.")
    else:
        shares = _total_effects(varied)
    return shares.sort_values(ascending=False, kind="stable")


def _total_effects(varied: Varied) -> pd.Series:
    groups = varied.groups
    names = pd.Index([group_name(group) for group in groups], tupleize_cols=False)
    if len(groups) > MOST_PREDICTORS:
        raise ValueError(
            f"Importances are found for up to {MOST_PREDICTORS} predictors, not {len(groups):,}."
        )
    size = int(np.clip(_PREDICTIONS // len(groups), _FEWEST_PAIRS, _PAIRS))
    if isinstance(varied.record, LocalRecord):
        size = _COSTLY_PAIRS if is_costly(varied.record) else _FEWEST_PAIRS
    rows = varied.draws(size)
    donors = np.random.default_rng(0).permutation(rows)
    limits = _limits(varied)
    fit = varied.fit_at(varied.table.iloc[rows]).clip(*limits)
    step = max(_CELLS // (len(rows) * varied.table.shape[1]), 1)
    totals = np.empty(len(groups))
    for start in range(0, len(groups), step):
        batch = groups[start : start + step]
        # A row whose donor has the same value cannot move, so is not predicted again.
        changes = np.concatenate([_differs(varied.table, group, rows, donors) for group in batch])
        moved = np.tile(fit, (len(batch), 1))
        if changes.any():
            table = _exchanged(varied.table, batch, rows, donors)[changes]
            moved[changes] = varied.fit_at(table).clip(*limits)
        moves = moved.reshape(len(batch), *fit.shape) - fit
        totals[start : start + step] = (moves**2).mean(axis=(1, 2))
    is_flat = totals.sum() <= (_FLAT * np.abs(fit).max()) ** 2
    return pd.Series(0.0 if is_flat else totals / totals.sum(), names, name="importance")


def _limits(varied: Varied) -> tuple[float, float]:
    """Where a chance or a rate is next to nothing, and a further move of ``f`` means nothing.

    Under separation ``f`` runs away in a few rows, whose moves would outweigh all the others.
    """
    family = varied.record.family
    if varied.fit.shape[1] > 1:
        return np.log(_NEXT_TO_NOTHING), -np.log(_NEXT_TO_NOTHING)
    if not family.includes_ends or np.isfinite(family.eta_range).any():
        return -np.inf, np.inf
    mean = np.average(means_at(family, varied.fit[:, 0]), weights=varied.weights)
    most = 1 - _NEXT_TO_NOTHING * (1 - mean) if family.is_binomial else np.inf
    with np.errstate(all="ignore"):
        low, high = family.link(np.array([_NEXT_TO_NOTHING * mean, most]))
    return (low, high) if low < high else (-np.inf, np.inf)


def _differs(table: pd.DataFrame, group: list[Hashable], rows: Indices, donors: Indices) -> Mask:
    """Whether each row may differ from its donor in these columns."""
    codes = np.r_[rows, donors]
    if len(group) == 1:
        # Cells that cannot be hashed, such as sets, are told apart by their rows.
        with suppress(TypeError):
            codes = pd.factorize(table[group[0]].iloc[codes])[0]
    return np.asarray(codes[: len(rows)] != codes[len(rows) :])


def _exchanged(
    table: pd.DataFrame, groups: list[list[Hashable]], rows: Indices, donors: Indices
) -> pd.DataFrame:
    """For each group in turn, the ``rows`` with that group's columns from the ``donors``."""
    turn = {name: j for j, group in enumerate(groups) for name in group}
    columns = {}
    for place, (name, column) in enumerate(table.items()):
        sources = [donors if turn.get(name) == j else rows for j in range(len(groups))]
        columns[place] = column.iloc[np.concatenate(sources)].reset_index(drop=True)
    return pd.DataFrame(columns).set_axis(table.columns, axis=1)
