"""``distglm test``: whether the distances in some files matter, after a formula's covariates."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from distglm._core.activity import reported
from distglm._core.messages import recording
from distglm.cli._columns import READING, read_beside
from distglm.cli._fit import (
    fit_gam,
    model_arguments,
    needed_columns,
    read_table,
    read_wrapped,
    without_labels,
)
from distglm.cli._matching import matrix_rows
from distglm.inference import TestResult, distance_test
from distglm.inference._record import record_of
from distglm.inference._summary import Summary, Table, figure, p_value_text
from distglm.metrics._matrices import Labelled, Pairs
from distglm.metrics._precomputed import Precomputed


@reported("Running test")
def distance_test_of_files(
    data: str,
    formula: str,
    distances: list[str],
    labels: str | None,
    metric: str | None,
    correction: str | None,
    **given: Any,
) -> Summary:
    """Fit ``formula`` as an additive model, and test each matrix and all of them together."""
    if len(set(distances)) < len(distances):
        raise ValueError("--distances names a file twice.")
    reading = {name: given.pop(name) for name in READING}
    options = model_arguments("gam", {k: v for k, v in given.items() if v is not None})
    named = [options[name] for name in ("weights", "offset") if name in options]
    with recording():
        table = read_table(data, formula, named, reading, labels)
        matrices = {path: read_wrapped(path, metric, reading) for path in distances}
        if labels is None:
            beside = read_beside(data, partial(needed_columns, formula, named), None, reading)
            matrices = {
                path: _in_order(each, beside, table.index) for path, each in matrices.items()
            }
        else:
            table = _with_labels(table, labels)
        null = fit_gam(without_labels(formula, labels, table), table, **options)
        rows = None if labels is None else table[[labels]]
        result = distance_test(null, matrices, rows, correction=correction)
    record = record_of(null)
    facts = {"Family": f"{record.family.name}, {record.family.link} link", "Rows": f"{record.n:,}"}
    return Summary("Score test of distances", formula, [facts, _table(result)], ())


def _with_labels(table: pd.DataFrame, labels: str) -> pd.DataFrame:
    # The reader of tables takes the label NA for a missing value.
    return table.assign(**{labels: table[labels].astype(object).fillna("NA")})


def _in_order(matrix: Pairs, table: pd.DataFrame, index: pd.Index) -> Pairs:
    """The matrix of the table's rows, in their order and under ``index``."""
    square = Precomputed(matrix.metric_name).square(matrix)
    rows = matrix_rows(square.index, table, None)
    return type(matrix)(Labelled(square.values[np.ix_(rows, rows)], index, index))


def _table(result: TestResult) -> Table:
    assert result.parts is not None
    lines = {}
    for path, part in result.parts.items():
        # A chi-square statistic is shown, like an F, over its degrees of freedom.
        df = np.ravel(part.df)[0]
        ratio = part.statistic / (df if np.ndim(part.df) == 0 else 1)
        lines[path] = [figure(ratio, 4), f"{df:.1f}", p_value_text(part.p_value)]
    if len(lines) > 1:
        lines["(any of them)"] = ["", "", p_value_text(result.p_value)]
    columns = ["Observed / expected", "df", "p-value"]
    return Table("Distances", pd.DataFrame.from_dict(lines, "index", columns=columns))
