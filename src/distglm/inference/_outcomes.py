"""What was predicted for some rows and what happened: what lift, calibration and scores read."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from distglm._core.messages import count, listing
from distglm._core.typing import Data, Indices, Matrix, Vector
from distglm._data.levels import codes
from distglm._data.tables import as_table
from distglm._formula import Formula
from distglm._inputs.design import Design
from distglm._inputs.response import RowIndex, read_response
from distglm.families import Binomial, Family
from distglm.families._base import Response
from distglm.inference._classes import Classes, ClassRows, classes_of
from distglm.inference._cross_validation import CrossValidation
from distglm.inference._held_out import (
    HeldOut,
    exposure_of,
    held_out,
    own_exposure,
    training_rows,
)
from distglm.inference._record import RowResults, record_of

#: A training row that is predicted afresh gets its fitted value back to about this much.
_SAME_FIT = 1e-6
#: Rows that repeat training rows more often than chance, by so many standard errors, are suspect.
_SUSPECT = 4.0


@dataclass(frozen=True)
class Outcomes:
    """Rows of positive weight. The vectors are of shape (n,)."""

    family: Family
    dispersion: float
    response: Response
    #: The predicted means, offset included.
    mu: Vector
    exposure: Vector
    #: Each row's place among those that were given, and its label.
    positions: Indices
    labels: pd.Index
    #: The rows as they were read, unless they are a fit's own.
    source: HeldOut | None
    #: ``"training"``, ``"held-out"``, ``"out-of-fold"``, ``"partly training"`` or ``"given"``.
    kind: str
    #: The class that the response indicates, if it came as labels.
    label: Hashable = None

    @property
    def actual(self) -> Vector:
        """Each row's total, such as its number of claims."""
        return self.response.weights * self.response.y

    @property
    def expected(self) -> Vector:
        return self.response.weights * self.mu

    @property
    def rate(self) -> Vector:
        """The prediction for a unit of exposure."""
        return self.expected / self.exposure

    @property
    def is_per_exposure(self) -> bool:
        """Whether a `rate` is anything other than the predicted mean."""
        return not np.array_equal(self.exposure, self.response.weights)

    @property
    def caption(self) -> str:
        return count(len(self.mu), f"{self.kind} row")

    def take(self, rows: Any) -> Self:
        """Some of the rows."""
        return replace(
            self,
            response=self.response.take(rows),
            mu=self.mu[rows],
            exposure=self.exposure[rows],
            positions=self.positions[rows],
            labels=self.labels[rows],
        )


def outcomes_of(
    model: Any, X: Data, y: Data, sample_weight: Data, offset: Data, exposure: Data = None
) -> list[Outcomes]:
    """Of the rows ``X``, or else the model's own; for more than two classes, one for each."""
    if X is None and not (y is None and sample_weight is None and offset is None):
        raise ValueError("y, sample_weight and offset describe the rows of X, which is not given.")
    if isinstance(model, CrossValidation):
        if X is not None:
            raise ValueError("A CrossValidation brings its own rows, so X does not apply.")
        if model.responses is not None:
            raise ValueError(
                "This needs one prediction for each row, and the CrossValidation is of several "
                "responses. Pass one of them, as its responses[name]."
            )
        return _out_of_fold(model, exposure)
    if (classes := classes_of(model)) is not None:
        if exposure is not None:
            raise ValueError("A class's probability has no exposure. Use sample_weight.")
        return _of_classes(model, classes, X, y, sample_weight, offset)
    record = record_of(model)
    if record.coef.shape[1] > 1:
        raise ValueError(
            "This needs one prediction for each row. For several classes pass the Classifier "
            "itself, and for several responses fit a model to each."
        )
    if X is None:
        own = record.per_row
        rows, response, eta = training_rows(own, exposure), own.response, own.eta
    else:
        rows = held_out(record, X, y, sample_weight, offset, exposure)
        response = read_response(
            record.family, rows.index, rows.y, rows.weights, rows.shift, record.reading.labels
        )[0]
        eta = record.linear_predictors(rows.located)[:, 0] + rows.shift
    used = response.weights > 0
    labels, marks = rows.index.labels[used], _marks(eta[used], response.y[used])
    found = Outcomes(
        family=record.family,
        dispersion=record.dispersion,
        response=response.take(used),
        mu=record.means(eta[used]),
        exposure=exposure_of(record.family, response, rows.index, rows.exposure)[used],
        positions=rows.positions[used],
        labels=labels,
        source=None if X is None else rows,
        kind="training" if X is None else _kind(record.rows, labels, marks),
        label=None if record.reading.labels is None else record.reading.labels[1],
    )
    return [found]


def _out_of_fold(result: CrossValidation, exposure: Data) -> list[Outcomes]:
    """A row that several folds held out counts once, with the mean of its predictions."""
    if isinstance(exposure, str):
        raise ValueError(
            f"A CrossValidation keeps no columns, so pass the values of {exposure!r} as exposure."
        )
    positions, first, row = np.unique(result._positions, return_index=True, return_inverse=True)
    lines, chances = result.predictions.iloc[first], result.probabilities
    predicted = result.predictions[["predicted"]] if chances is None else chances
    means = predicted.groupby(row).mean().to_numpy()
    y = lines["observed"] if chances is None else codes(lines["observed"], list(chances.columns))
    response = Response(np.asarray(y), lines["weight"].to_numpy(), lines["offset"].to_numpy())
    index, family = RowIndex(lines.index), result._family if chances is None else Binomial()
    given = own_exposure(index, exposure, None)
    found = Outcomes(
        family=family,
        dispersion=result._dispersions[0],
        response=response,
        mu=means[:, 0],
        exposure=exposure_of(family, response, index, given),
        positions=positions,
        labels=lines.index,
        source=None,
        kind="out-of-fold",
    )
    if chances is None:
        return [found.take(response.weights > 0)]
    return _by_class(found, list(chances.columns), means, result._dispersions)


def _marks(predicted: Vector, y: Vector | Indices) -> Vector:
    """A number by which to know a row again: other rows seldom have both values in common."""
    return np.asarray(predicted + np.pi * np.arcsinh(y))


def _are_same(a: Vector, b: Vector) -> Any:
    return np.isclose(a, b, rtol=_SAME_FIT, atol=_SAME_FIT)


def _kind(own: RowResults | ClassRows | None, labels: pd.Index, marks: Vector) -> str:
    """Whether given rows are training rows, as far as their labels and `_marks` show.

    The marks are of the linear predictor, or else of the probability of the last class.
    """
    if own is None:
        return "given"
    if isinstance(own, RowResults):
        known = _marks(own.eta[own.used], own.response.y[own.used])
    else:
        known = _marks(own.probabilities[own.used, -1], own.codes[own.used])
    if known.shape == marks.shape and _are_same(np.sort(known), np.sort(marks)).all():
        return "training"
    if not (seen := own.labels[own.used]).is_unique:
        return "given"
    places = seen.get_indexer(labels)
    shared = places >= 0
    if shared.any() and _are_same(known[places[shared]], marks[shared]).all():
        return "training" if shared.all() else "partly training"
    return "given" if _may_repeat(np.sort(known), marks) else "held-out"


def _may_repeat(known: Vector, marks: Vector) -> bool:
    """Whether ``marks`` may be of training rows under new labels. ``known`` is sorted.

    A new row equals some training row about as often as a training row equals another.
    """
    twins = _are_same(known[1:], known[:-1])
    chance = np.mean(np.r_[twins, False] | np.r_[False, twins])
    nearest = np.searchsorted((known[1:] + known[:-1]) / 2, marks)
    share = np.mean(_are_same(known[nearest], marks))
    error = np.sqrt(chance * (1 - chance) * (1 / len(marks) + 2 / len(known)))
    return bool(share == 1 or share > chance + _SUSPECT * error)


def _of_classes(
    model: Any, classes: Classes, X: Data, y: Data, weights: Data, offset: Data
) -> list[Outcomes]:
    if X is None:
        own = classes.per_row
        rows, found, chances = training_rows(own, None), own.codes, own.probabilities
    else:
        rows = held_out(classes.records[0], X, _labels(model, X, y), weights, offset)
        found, chances = _codes(rows, classes.labels), model.predict_proba(rows.X, rows.offset)
    used = rows.weights > 0
    labels, marks = rows.index.labels[used], _marks(chances[used, -1], found[used])
    everyone = Outcomes(
        family=Binomial(),
        dispersion=1.0,
        response=Response(found.astype(np.float64), rows.weights, rows.shift),
        mu=chances[:, 0],
        exposure=rows.weights,
        positions=rows.positions,
        labels=rows.index.labels,
        source=None if X is None else rows,
        kind="training" if X is None else _kind(classes.rows, labels, marks),
    )
    return _by_class(everyone, classes.labels, chances, [r.dispersion for r in classes.records])


def _by_class(
    rows: Outcomes, labels: list[Hashable], chances: Matrix, dispersions: list[float]
) -> list[Outcomes]:
    """A 0/1 response for each class, from one that gives the position of each row's class."""
    return [
        replace(
            rows,
            dispersion=dispersions[j if len(dispersions) > 1 else 0],
            response=replace(rows.response, y=1.0 * (rows.response.y == j)),
            mu=chances[:, j],
            label=label,
        ).take(rows.response.weights > 0)
        for j, label in enumerate(labels)
        # Of two classes, the first says nothing that the second does not.
        if j or len(labels) > 2
    ]


def _labels(model: Any, X: Data, y: Data) -> Data:
    """``y``, or else the response that the formula names."""
    text = getattr(model.estimator, "formula", None)
    if y is None and isinstance(text, str):
        table = as_table(X)
        design = Design(Formula.parse(text, table.columns))
        return design.response(table) if design.formula.response else None
    return y


def _codes(rows: HeldOut, classes: list[Hashable]) -> Indices:
    """The position of each row's label among the classes."""
    if rows.y is None:
        raise ValueError("The rows' labels are needed: pass them as y.")
    labels: pd.Series = rows.index.table("y", rows.y).iloc[:, 0]
    found = codes(labels, classes)
    rule = f"y must be one of the classes {listing(classes)}"
    rows.index.refuse((found < 0) & (rows.weights > 0), rule, labels.to_numpy())
    return found
