"""A Dask frame as training data: read, checked and surveyed where its partitions are."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import Any

import dask
import numpy as np
import pandas as pd

from distglm._core.messages import silenced
from distglm._core.typing import Data, Indices, Vector
from distglm._data.levels import levels_of
from distglm._data.tables import contents, is_dask, kind_of, numbers, require_columns, text_flags
from distglm._formula import Evaluator, Factor, side_by_side
from distglm._inputs.booleans import with_booleans
from distglm._inputs.design import Reader, report_dropped, series_label
from distglm._inputs.names import Names
from distglm._inputs.predictors import Predictors
from distglm._inputs.reading import Reading
from distglm._inputs.response import NO_WEIGHT, NoWeightError, RowIndex, read_response
from distglm._linalg.design_matrix import DesignMatrix
from distglm.families import Family
from distglm.geometry._base import Geometry
from distglm.geometry._landmarks import Nystrom, draw, stand_in
from distglm.metrics import Metric
from distglm.solvers._dask_rows import DaskRows, Partition, shared
from distglm.solvers._rows import Chunk, local_parts
from distglm.terms._source import Source, complete, knot_positions

#: The distinct values that one task sorts, at most and roughly.
_BUCKET = 2_000_000
#: Enough rows to tell the columns' types.
_SAMPLE_ROWS = 1000
#: The levels that occur in a partition, and the order that its type states, if any.
Levels = tuple[list[Any], list[Any] | None]
Measured = Callable[[pd.DataFrame], pd.DataFrame]


def _with_series(frame: Any, inputs: dict[str, Data]) -> tuple[Any, dict[str, Data]]:
    """The frame with per-row Dask series as columns of its own, and the inputs by name."""
    if not hasattr(frame, "columns"):
        raise TypeError("Pass a Dask DataFrame, not another kind of collection.")
    inputs = dict(inputs)
    if inputs.pop("mustart", None) is not None:
        raise ValueError("mustart is not supported on a Dask frame.")
    for key, values in inputs.items():
        if is_dask(values) and getattr(values, "ndim", 0) == 1:
            inputs[key] = series_label(key)
            frame = frame.assign(**{series_label(key): values})
        elif not (values is None or isinstance(values, str | int | float)):
            raise ValueError(f"With a Dask frame, {key} must be a column's name or a Dask series.")
    return frame, inputs


def _response_labels(tables: list[Any], reader: Reader) -> list[Any] | None:
    found = dask.compute(*(dask.delayed(_labels)(table, shared(reader)) for table in tables))
    stated = [part for part in found if part is not None]
    return (_merged_levels(stated) or None) if stated else None


def _labels(table: pd.DataFrame, reader: Reader) -> Levels | None:
    """A partition's labels, if the response has any. A category's two count even if unused."""
    y = reader(table)[0].inputs["y"] if len(table) else table.iloc[:, :0]
    if y.shape[1] != 1 or kind_of(y.iloc[:, 0]) not in ("nominal", "ordinal"):
        return None
    seen, stated = _levels(y.iloc[:, 0])
    return stated if stated is not None and len(stated) == 2 else seen, stated


def _levels(column: pd.Series) -> Levels:
    return levels_of(column), list(column.cat.categories) if column.dtype == "category" else None


def _prepare(table: pd.DataFrame, job: tuple[Reader, Family, list[Any] | None]) -> Partition:
    """A partition's rows of positive weight, in chunks.

    Its notes are the numbers of rows used, given and dropped, the columns for which rows were
    dropped, and whether there is an offset.
    """
    reader, family, labels = job
    if not len(table):
        return Partition([], (0, 0, 0, [], False))
    with silenced():
        sample, culprits = reader(table)
    tally = (len(table), len(sample.dropped), culprits)
    nothing = Partition([], (0, *tally, False))
    if not len(sample.table):
        return nothing
    y, weights, offset = map(sample.inputs.get, ("y", "sample_weight", "offset"))
    rows = RowIndex(sample.table.index)
    try:
        response, _ = read_response(family, rows, y, weights, offset, labels)
    except NoWeightError:
        return nothing
    used = response.weights > 0
    notes = (int(used.sum()), *tally, bool(response.offset.any()))
    return Partition(local_parts(sample.table[used], response.take(used)).chunks, notes)


def _distinct_rows(frame: Any, factor: Factor) -> pd.DataFrame:
    parts = frame[list(factor.columns)].map_partitions(pd.DataFrame.drop_duplicates)
    return parts.compute().drop_duplicates()


def _on_table(part: Partition, function: Callable[..., Any], *arguments: Any) -> Any:
    return function(pd.concat([table for table, _ in part.chunks]), *arguments)


def _merged_levels(found: Sequence[Levels]) -> list[Any]:
    """In the categories' order if every partition states the same one, and otherwise sorted."""
    seen = {level for levels, _ in found for level in levels}
    _, order = found[0]
    if order is not None and all(stated == order for _, stated in found):
        return [level for level in order if level in seen]
    return levels_of(pd.Series(list(seen), dtype=object))


def _within_parts(positions: Indices, sizes: Sequence[int]) -> list[Indices]:
    """Sorted positions in a whole, as positions in each of its consecutive parts."""
    ends = pairwise(np.cumsum([0, *sizes]))
    return [positions[(low <= positions) & (positions < high)] - low for low, high in ends]


class DaskSource(Source):
    """The usable rows of a Dask frame. Only summaries, and a landmark model's few rows, travel."""

    def __init__(
        self,
        frame: Any,
        text: str | None,
        inputs: dict[str, Data],
        family: Family,
        predictors: Predictors,
    ) -> None:
        given = inputs
        frame, inputs = _with_series(frame, given)
        empty = predictors.table(frame._meta)
        gaps = predictors.gaps if text else None
        reader = Reader.of(text or "~ 1", empty, inputs, gaps, family.is_binomial)
        named = {name for factor in reader.named.values() for name in factor.columns}
        free = [name for name in frame.columns if name not in named]
        design, factors, columns = predictors.of_partitions(reader.design, empty, free, bool(text))
        formula = design.formula
        every = [*factors, *formula.response, *formula.offsets, *reader.named.values()]
        # Asking for the needed columns alone lets Parquet skip the others.
        needed = list(dict.fromkeys(name for factor in every for name in factor.columns))
        require_columns(empty, needed)
        frame = with_booleans(frame[needed], needed)
        design = replace(design, columns=design.columns | text_flags(frame._meta))
        reader = replace(reader, design=design)
        for factor in every:
            distinct = partial(_distinct_rows, frame, factor)
            design.evaluate.prepare_partitions(factor, frame._meta, distinct)
        tables = frame.to_delayed()
        labels = _response_labels(tables, reader) if family.is_binomial else None
        job = shared((reader, family, labels))
        parts = dask.persist(*(dask.delayed(_prepare)(table, job) for table in tables))
        notes = dask.compute(*(part.notes for part in parts))
        sizes, totals, dropped, culprits, offsets = zip(*notes, strict=True)
        if not sum(totals):
            raise ValueError("The Dask frame has no rows.")
        report_dropped(sum(dropped), sum(totals), [name for names in culprits for name in names])
        self._parts = [part for part, size in zip(parts, sizes, strict=True) if size]
        self._sizes = [size for size in sizes if size]
        if not self._parts:
            raise ValueError(NO_WEIGHT)
        self.rows = DaskRows(self._parts)
        head = self._parts[0].chunks[0][0].head(_SAMPLE_ROWS).compute()
        super().__init__(head, np.empty(0), design.evaluate, columns.names)
        self.predictors = design.predictors
        held = contents(predictors.of_formula(design, head))
        names = Names.of(design, given)
        self.reading = Reading(
            columns, held, design, design.evaluate, labels, any(offsets), names=names
        )

    @property
    def n(self) -> int:
        return sum(self._sizes)

    def _each(self, function: Callable[..., Any], *arguments: Any) -> list[Any]:
        return [dask.delayed(_on_table)(part, function, *arguments) for part in self._parts]

    def levels(self, factor: Factor, skip_gaps: bool = False) -> list[Any]:
        tasks = self._each(_column_levels, shared((self.evaluate, factor)), skip_gaps)
        return _merged_levels(dask.compute(*tasks))

    def over_chunks(self, function: Callable[[pd.DataFrame, Vector], Any]) -> list[Any]:
        return list(self.rows.sum(lambda part: [function(part[0], part[1].weights)]))

    def knots(self, factor: Factor, count: int, skip_gaps: bool = False) -> Vector:
        """Exact: the distinct values are sorted into ranges, each on one worker, and counted."""
        distinct = dask.persist(*self._each(_distinct, shared((self.evaluate, factor)), skip_gaps))
        tasks = [(dask.delayed(len)(values), dask.delayed(_thinned)(values)) for values in distinct]
        counts, samples = zip(*dask.compute(*tasks), strict=True)
        if not sum(counts):
            return np.empty(0)
        n_buckets = 1 + sum(counts) // _BUCKET
        cuts = np.quantile(np.concatenate(samples), np.arange(1, n_buckets) / n_buckets)
        ranges = pairwise([-np.inf, *cuts, np.inf])
        buckets = dask.persist(*(_bucket(distinct, low, high) for low, high in ranges))
        sizes = dask.compute(*map(dask.delayed(len), buckets))
        positions = knot_positions(sum(sizes), count)
        wanted = np.unique(np.r_[np.floor(positions), np.ceil(positions)]).astype(np.intp)
        local = _within_parts(wanted, sizes)
        picks = [bucket[own] for bucket, own in zip(buckets, local, strict=True)]
        return np.asarray(np.interp(positions, wanted, np.concatenate(dask.compute(*picks))))

    def landmarks(
        self,
        metric: Metric,
        predictors: Measured,
        landmarks: object,
        seed: object,
        correction: str | None,
    ) -> tuple[Nystrom, DaskRows]:
        """The landmarks that a fit in memory would draw, and every row's coordinates."""
        if landmarks is None:
            raise ValueError("On a Dask frame distances need landmarks, such as landmarks=500.")
        chosen, probes = draw(self.n, landmarks, seed)
        wanted = np.sort(np.r_[chosen, probes])
        job = shared((metric, predictors))
        local = zip(self._parts, _within_parts(wanted, self._sizes), strict=True)
        tasks = [dask.delayed(_on_table)(part, _pick, own, job) for part, own in local]
        drawn, defining = zip(*dask.compute(*tasks), strict=True)
        metric.fit(_stacked([*drawn, *defining]))
        chosen, probes = np.searchsorted(wanted, chosen), np.searchsorted(wanted, probes)
        nystrom = Nystrom.of(metric, chosen, probes, correction)
        return nystrom, self.rows.map(_placed, predictors, nystrom.placement)

    @staticmethod
    def stacked(tables: list[pd.DataFrame]) -> pd.DataFrame:
        """Rows from several partitions as one table."""
        return _stacked(tables)

    def geometry(
        self,
        metric: Metric,
        factors: Sequence[Factor],
        landmarks: object,
        seed: object,
        correction: str | None = None,
    ) -> tuple[Geometry, Vector]:
        predictors = partial(side_by_side, self.evaluate, factors)
        nystrom, rows = self.landmarks(metric, predictors, landmarks, seed, correction)
        return stand_in(nystrom, rows.sum(_moments), correction == "clip")


def _column_levels(table: pd.DataFrame, job: tuple[Evaluator, Factor], skip_gaps: bool) -> Levels:
    evaluate, factor = job
    return _levels(complete(evaluate(factor, table).iloc[:, 0], skip_gaps))


def _distinct(table: pd.DataFrame, job: tuple[Evaluator, Factor], skip_gaps: bool) -> Vector:
    evaluate, factor = job
    return np.unique(numbers(complete(evaluate(factor, table).iloc[:, 0], skip_gaps)))


def _thinned(values: Vector) -> Vector:
    return values[:: max(1, len(values) // 100)].copy()


def _between(values: Vector, low: float, high: float) -> Vector:
    return values[slice(*np.searchsorted(values, [low, high]))]


def _union(*parts: Vector) -> Vector:
    return np.unique(np.concatenate(parts))


def _bucket(parts: Sequence[Any], low: float, high: float) -> Any:
    """A task for all the parts' distinct values from ``low`` up to ``high``."""
    return dask.delayed(_union)(*(dask.delayed(_between)(part, low, high) for part in parts))


def _pick(
    table: pd.DataFrame, rows: Indices, job: tuple[Metric, Measured]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The predictors of ``rows``, and of the rows that define the metric's ranges and levels."""
    metric, measured = job
    predictors = measured(table)
    return predictors.iloc[rows], predictors.iloc[metric.defining_rows(predictors)]


def _stacked(tables: list[pd.DataFrame]) -> pd.DataFrame:
    """Categories that differ between partitions must stay categories, even if they are numbers."""
    stacked = pd.concat(tables)
    for name, column in tables[0].items():
        if column.dtype == "category" and stacked[name].dtype != "category":
            levels = _merged_levels([_levels(table[name]) for table in tables])
            stacked[name] = pd.Categorical(stacked[name], levels, ordered=column.cat.ordered)
    return stacked


def _placed(part: Any, predictors: Measured, placement: Any) -> Chunk:
    table, response = part
    coordinates = placement(placement.metric.locate(predictors(table)))
    return Chunk(DesignMatrix.of_dense(coordinates), response)


def _moments(chunk: Chunk) -> Any:
    return chunk.X.gram(chunk.response.weights).dense
