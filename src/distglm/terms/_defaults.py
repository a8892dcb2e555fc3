"""The terms of a model that has neither formula nor terms: one shrunk effect for each column.

Every penalty is scaled so that ``dispersion / lam`` is the prior variance of its part of the
effect. The smoothing parameters of all the columns can then be compared, and so pooled.
"""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from distglm._core.messages import listing, warn
from distglm._core.typing import Matrix, Vector
from distglm._data.tables import kind_of
from distglm._formula import Evaluator, Factor
from distglm.exceptions import DataWarning
from distglm.terms._base import LARGE_CATEGORY, Block, Smoother
from distglm.terms._default_blocks import (
    GAP,
    CurveBlock,
    IdleBlock,
    ShrunkBlock,
    even_spline,
    raw_entries,
)
from distglm.terms._source import Source
from distglm.terms._warp import Distribution, Warp

#: A spline has this multiple of ``n^(1/5)`` knots, the rate at which a curve's degrees of freedom
#: grow: 12 for 1,000 rows. They stop at the second number.
_KNOT_RATE, _MOST_KNOTS = 3.0, 20
#: All the splines together have at most about this many coefficients, since time grows as its cube.
#: With more columns than that, all the terms share one smoothing parameter.
_MOST_COEFFICIENTS = 500
#: Nor do they have more than this many for each row, since the rest would be shrunk away.
_COEFFICIENTS_PER_ROW = 2
#: With this few rows for each column, the smoothing parameters are pooled as firmly as they ever
#: are: each ``log(lam)`` has a prior variance of one. With twice the rows it has four.
_CROWDED = 5.0
#: Text with more than this many levels for each row names the rows, rather than grouping them.
_IDENTIFYING = 0.9
#: Fewer gaps in a number get the average effect: their own variance would rest on too few rows.
_LEAST_GAPS = 5
_CONSTANT, _EMPTY, _IDENTIFIER = "constant", "no values", "an identifier"
_REMEDIES = {_IDENTIFIER: " To give each level an effect, name the column in a formula."}


@dataclass(frozen=True)
class Setting:
    """What the default terms need to know of the model."""

    #: Whether a number's straight line is shrunk too.
    select: bool
    #: Whether the link is not the identity, so that lines are cut short beyond the data.
    is_cautious: bool
    #: The number of rows that the response is worth, and of linear predictors.
    n_effective: float
    n_predictors: int = 1


@dataclass(frozen=True)
class _Recipe:
    """What is alike for every column."""

    setting: Setting
    n_knots: int
    pooling: float
    #: If set, all the terms have one smoothing parameter.
    id: str | None

    def applied(self, smoother: Smoother) -> Smoother:
        return replace(smoother, pooling=self.pooling, id=self.id)


@dataclass(frozen=True)
class _Levels:
    """What training saw of a category."""

    values: list[Any]
    n_gaps: int


def default_blocks(source: Source, names: Sequence[Hashable], setting: Setting) -> list[Block]:
    """A block for each column."""
    factors = [Factor.column(name) for name in names]
    surveys = [_survey(source, factor) for factor in factors]
    _warn_of_idle([survey for survey in surveys if isinstance(survey, IdleBlock)])
    recipe = _recipe(surveys, setting)
    blocks: list[Block] = []
    for factor, seen in zip(factors, surveys, strict=True):
        if isinstance(seen, Distribution):
            blocks.append(_curve(seen, factor, recipe))
        elif isinstance(seen, _Levels):
            blocks.append(_category(seen, factor, recipe))
        else:
            blocks.append(seen)
    return blocks


def _survey(source: Source, factor: Factor) -> Distribution | _Levels | IdleBlock:
    """What the column holds, or why it is left out."""
    if kind_of(source.sample(factor).iloc[:, 0]) == "numeric":
        if (seen := Distribution.of(source, factor)) is None:
            return _idle(factor, _EMPTY)
        varies = len(seen.values) > 1 or seen.n_gaps >= _LEAST_GAPS
        return seen if varies else _idle(factor, _CONSTANT)
    levels = source.levels(factor, skip_gaps=True)
    n_gaps = sum(source.over_chunks(partial(_count_gaps, source.evaluate, factor)))
    if len(levels) + bool(n_gaps) < 2:
        return _idle(factor, _CONSTANT if levels else _EMPTY)
    if len(levels) > max(_IDENTIFYING * (source.n - n_gaps), 2):
        return _idle(factor, _IDENTIFIER)
    return _Levels(levels, n_gaps)


def _recipe(surveys: list[Any], setting: Setting) -> _Recipe:
    n, n_columns = setting.n_effective, sum(not isinstance(s, IdleBlock) for s in surveys)
    n_splines = sum(isinstance(s, Distribution) and len(s.values) > 2 for s in surveys)
    affordable = _MOST_COEFFICIENTS // (max(n_splines, 1) * setting.n_predictors)
    # Two knots make a trend in the ranks, which a skewed column needs however few the rows are.
    supported = max(int(_COEFFICIENTS_PER_ROW * n / max(n_splines, 1)), 2)
    return _Recipe(
        setting,
        n_knots=min(round(_KNOT_RATE * n**0.2), _MOST_KNOTS, affordable, supported),
        pooling=min(_CROWDED * n_columns / n, 1.0) ** 2,
        id="default" if n_columns * setting.n_predictors > _MOST_COEFFICIENTS else None,
    )


def _idle(factor: Factor, reason: str) -> IdleBlock:
    return IdleBlock(label=str(factor.text), factors=(factor,), names=[], reason=reason)


def _warn_of_idle(blocks: list[IdleBlock]) -> None:
    for reason in dict.fromkeys(block.reason for block in blocks):
        labels = listing([block.label for block in blocks if block.reason == reason])
        warn(f"Left out of the model ({reason}): {labels}.{_REMEDIES.get(reason, '')}", DataWarning)


def _count_gaps(evaluate: Evaluator, factor: Factor, table: pd.DataFrame, _: Vector) -> int:
    return int(evaluate(factor, table).iloc[:, 0].isna().sum())


def _category(seen: _Levels, factor: Factor, recipe: _Recipe) -> Block:
    shown = [*seen.values, GAP] if seen.n_gaps else seen.values
    size = len(shown)
    # The levels' mean is the intercept's, so their effects vary by this share of their variance.
    shape, label = np.full(size, 1 - 1 / size), str(factor.text)
    is_random = size > LARGE_CATEGORY
    return ShrunkBlock(
        label=label,
        factors=(factor,),
        names=[f"{label}[{level}]" for level in shown],
        width=size,
        smoothers=[recipe.applied(Smoother(label, shape, slice(0, size), is_random=is_random))],
        values=seen.values,
        n_gaps=seen.n_gaps,
        shares=np.zeros(size),
    )


def _curve(seen: Distribution, factor: Factor, recipe: _Recipe) -> Block:
    """The coefficients are the line's slope, the spline's, and any effect of the gaps."""
    n_values = len(seen.values)
    has_spline = n_values > 2 and recipe.n_knots >= 2
    n_knots = min(recipe.n_knots, n_values) if has_spline else 2
    warp = Warp.of(seen, 2 * n_knots - 1, recipe.setting.is_cautious)
    spline = even_spline(n_knots)
    label = f"s({factor.text})" if n_values > 2 else str(factor.text)
    # Each part's functions in raw columns, and their penalties, by the name of its smoother.
    raw, parts = np.eye(spline.width + 2), {}
    line = f"{label}, line" if n_values > 2 else label
    if n_values > 1:
        parts[line] = raw[:, [-2]], np.ones(1)
    if has_spline:
        parts[label] = np.pad(spline.transform[:, 1:], ((0, 2), (0, 0))), _roughness(n_knots)
    if has_gap_effect := seen.n_gaps >= _LEAST_GAPS:
        parts[f"{label}, missing"] = raw[:, [-1]], np.ones(1)
    single = np.hstack([functions for functions, _ in parts.values()])
    entries = raw_entries(seen.values, warp, n_knots)
    columns = np.einsum("ij,ijk->ik", entries.values, single[entries.slots])
    # Over the rows alone, a function of a few rare values would seem small, and go unshrunk.
    variances = np.diagonal(_covariance(columns, (seen.shares + 1 / n_values) / 2))
    smoothers = _smoothers({name: shape for name, (_, shape) in parts.items()}, variances)
    names = [f"{label}.{j + 1}" for j in range(single.shape[1] - has_gap_effect)]
    names = [label] if n_values == 2 else names
    return CurveBlock(
        label=label,
        factors=(factor,),
        names=names + [f"{label}[{GAP}]"] * has_gap_effect,
        width=len(raw),
        smoothers=[
            recipe.applied(smoother)
            for smoother in smoothers
            if recipe.setting.select or smoother.name != line
        ],
        n_gaps=seen.n_gaps,
        warp=warp,
        n_knots=n_knots,
        single=single,
        covariance=_covariance(columns, seen.shares),
    )


def _roughness(n_knots: int) -> Vector:
    """Of the spline's functions but the constant. Its trend is as likely as its first bend."""
    bends = even_spline(n_knots).roughness[2:]
    return np.r_[1.0, bends / bends[0]] if len(bends) else np.ones(1)


def _covariance(columns: Matrix, shares: Vector) -> Matrix:
    centred = columns - shares @ columns
    return np.asarray(centred.T * shares @ centred)


def _smoothers(shapes: dict[str, Vector], variances: Vector) -> list[Smoother]:
    """Consecutive penalties, scaled so that each part has a prior variance of ``1 / lam``."""
    smoothers, start, size = [], 0, len(variances)
    for name, shape in shapes.items():
        own, scaled = slice(start, start + len(shape)), np.zeros(size)
        # The gaps' indicator does not vary among the values, and its effect is taken as it is.
        scaled[own] = shape * ((variances[own] / shape).sum() or 1.0)
        smoothers.append(Smoother(name, scaled, slice(0, size)))
        start = own.stop
    return smoothers
