"""`check_consistency` for an adaptive model, whose compiled loops trust these sizes."""

from collections.abc import Callable
from typing import Any

import numpy as np

from distglm.io.model_file._conformity import require
from distglm.metrics.learned._columns import KINDS, ColumnPart
from distglm.metrics.learned._metric import LearnedDistance
from distglm.metrics.learned._space import Space
from distglm.metrics.learned._variogram import Variogram
from distglm.metrics.learned._ways import BLOCK_ROOT, Ways
from distglm.models.adaptive._record import AdaptiveRecord

_DISAGREE = "the sizes of its learned distance disagree"


def _ways(ways: Ways, _: object) -> None:
    shapes = {np.shape(each) for each in vars(ways).values()}
    require(shapes == {(len(ways),)}, _DISAGREE)
    is_known = ((ways.kind >= 0) & (ways.kind <= BLOCK_ROOT)).all()
    require(is_known and ((ways.start >= 0) & (ways.start < ways.stop)).all(), _DISAGREE)


def _variogram(variogram: Variogram, _: object) -> None:
    size, shapes = len(variogram.ways), (variogram.additive.shape, variogram.joint.shape)
    require(shapes == ((size,), (*variogram.sills.shape, size)), _DISAGREE)


def _column(part: ColumnPart, _: object) -> None:
    require(bool(part.roles) and set(part.roles) <= set(KINDS), "unknown role of a column")


def _space(space: Space, _: object) -> None:
    width = sum(max(way.stop for way in part.ways) for part in space.parts)
    members = sorted(j for parts in space.members.values() for j in parts)
    require(width == space.width and members == list(range(len(space.parts))), _DISAGREE)


def _metric(metric: LearnedDistance, _: object) -> None:
    require(isinstance(metric.space, Space) and isinstance(metric.variogram, Variogram), _DISAGREE)
    width = metric.variogram.ways.stop.max(initial=0)
    require(metric.training.points.shape[1:] == (width,) == (metric.space.width,), _DISAGREE)


def _record(record: AdaptiveRecord, _: object) -> None:
    size, width = len(record.metric.training), len(record.origin)
    held = [None if each is None else each.shape for each in (record.precision, record.root)]
    require(
        record.coef.shape == (size + 1, width)
        and held in ([(size, width), None], [None, (record.coef.size,) * 2])
        and record.typical_points.shape[1:] == (record.metric.space.width,),
        "its coefficients do not fit its learned distance",
    )


LEARNED_CHECKS: dict[type, Callable[[Any, Any], None]] = {
    Ways: _ways,
    Variogram: _variogram,
    ColumnPart: _column,
    Space: _space,
    LearnedDistance: _metric,
    AdaptiveRecord: _record,
}
