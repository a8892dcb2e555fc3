"""A response of labels: where a request has it, and its classes."""

from dataclasses import replace

import numpy as np
import pandas as pd
from sklearn.utils import assert_all_finite
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import column_or_1d

from distglm._core.messages import quote
from distglm._core.typing import Data
from distglm._data.tables import as_table, text_flags
from distglm._formula import Factor, Formula
from distglm._formula.factor import Binder
from distglm._formula.parser import parse_formula
from distglm._formula.printer import printed
from distglm._inputs.design import Design, require_same_response
from distglm._inputs.response import RowIndex
from distglm._inputs.training import Beside, Request


def one_sided(request: Request) -> tuple[Request, Design | None]:
    """The request with its formula's response as ``y``, so that any other can take its place.

    The design is that of the whole formula, or None if no formula names a response.
    """
    X, y = request.X, request.inputs.get("y")
    text = X.formula if isinstance(X, Beside) else request.formula
    if not isinstance(text, str):
        return request, None
    left, right = parse_formula(text)
    if left is None:
        return request, None
    table = X.table if isinstance(X, Beside) else as_table(X)
    formula = Formula.parse(text, table.columns)
    design = Design(formula, columns=text_flags(table))
    response = design.response(table)
    if response.shape[1] != 1:
        raise ValueError(f"Classifier needs one column of labels, unlike {formula.text!r}.")
    if y is not None:
        require_same_response(formula, response, RowIndex(table.index).table("y", y))

    # The dot must not take in the response.
    named = {*design.needed, *(label for factor in formula.removed for label in factor.columns)}
    unused = [label for label in formula.response[0].columns if label not in named]
    if set(unused) & set(Factor.of(Binder(table.columns)(right)).columns):
        raise ValueError(f"In {formula.text!r}, the response cannot also be a term.")
    if len(unused) < table.shape[1]:
        table, text = table.drop(columns=unused), f"~ {printed(right)}"
    else:  # A table needs a column.
        text = f"~ {formula.intercept:d}"
    inputs = request.inputs | {"y": response.iloc[:, 0].rename(formula.response[0].text)}
    if isinstance(X, Beside):
        return replace(request, X=Beside(X.matrix, table, text), inputs=inputs), design
    return replace(request, X=table, formula=text, inputs=inputs), design


def read_labels(y: Data, may_lack: bool) -> tuple[np.ndarray, pd.Series]:
    """The classes in order, and each row's position among them, under the name and index of ``y``.

    A formula's response ``may_lack`` labels, whose position is then NaN, so that it drops the row.
    """
    if y is None:
        raise ValueError("Classifier requires y to be passed, but the target y is None.")
    if isinstance(y, str):
        raise ValueError(f"y is the text {y!r}. Pass the labels themselves, such as X[{y!r}].")
    labels = column_or_1d(np.asarray(y), warn=True)
    index = y.index if isinstance(y, pd.Series | pd.DataFrame) else pd.RangeIndex(len(labels))
    name = y.columns[0] if isinstance(y, pd.DataFrame) else getattr(y, "name", None)
    missing = pd.isna(labels)
    if missing.any() and not may_lack:
        raise ValueError(f"y is missing (NaN) in row {quote(index[missing.argmax()])}.")
    if missing.any():
        # Beside a gap NumPy holds whole numbers as floats, so leave the gaps out first.
        labels = np.asarray(y[~missing]).ravel()
    if labels.dtype == object:
        _refuse_text_among_others(labels)
        labels = pd.Series(labels).infer_objects().to_numpy()
    assert_all_finite(labels, input_name="y")
    check_classification_targets(labels)
    classes = np.unique(labels)
    if len(classes) < 2:
        raise ValueError("Classifier needs at least two classes, but y has only one class.")
    codes = np.full(len(missing), np.nan)
    codes[~missing] = np.searchsorted(classes, labels)
    return classes, pd.Series(codes, index, name=name)


def _refuse_text_among_others(labels: np.ndarray) -> None:
    """Such labels have no order, and 1 and "1" may be one class or two."""
    by_kind = {isinstance(label, str): label for label in labels}
    if len(by_kind) == 2:
        raise ValueError(
            f"y mixes text, such as {by_kind[True]!r}, with other labels, such as "
            f"{by_kind[False]!r}. Make them of one kind, for instance by astype(str)."
        )
