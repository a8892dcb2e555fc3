"""The meaning that formulas had in model files of version 1.

That was Python's: arithmetic in each column's own type, so that integers wrap round and the sum
of two booleans is their "or"; ``&`` and ``|`` on bits; and NumPy's ``log``, which has no base.
A model that was fitted under that meaning has to predict under it.
"""

import operator
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from distglm._core.typing import Matrix, Vector
from distglm._formula import bases
from distglm._formula.factor import Factor
from distglm._formula.functions import FUNCTIONS, Function
from distglm._formula.interpreter import Interpreter
from distglm._formula.operators import ARITHMETIC, COMPARISON
from distglm._formula.python import Excursion, refuse_expansion
from distglm._formula.tree import Attribute, Call, Infix, Level, Node, called, walk
from distglm._formula.values import Value, agree, kind, varies

_INFIX = ARITHMETIC | COMPARISON | {"&": operator.and_, "|": operator.or_}
_PREFIX: dict[str, Callable[[Any], Any]] = {"-": operator.neg, "+": operator.pos, "~": operator.inv}
ONE_ARGUMENT = (
    *("log", "log2", "log10", "log1p", "exp", "expm1"),
    *("sqrt", "abs", "sin", "cos", "tan", "floor", "ceil"),
)
#: Columns of float32 and small integers were computed to fewer digits, which is no mistake.
_AGREEMENT = 1e-3


def _is_numeric(value: Value) -> bool:
    """Whether it is numbers or booleans. For text and dates the meaning has not changed."""
    if isinstance(value, pd.Series):
        return value.dtype.kind in "iufb"
    return isinstance(value, pd.DataFrame | int | float | np.number)


class _NativeExcursion(Excursion):
    def handed(self, value: Value, computed: bool) -> Any:
        if not isinstance(value, pd.Series) or value.dtype == object:
            return super().handed(value, computed)
        self.has_rows = True
        return value.fillna(False) if computed and value.dtype == "boolean" else value.copy()

    def call(self, function: Any, arguments: list[Any], keywords: dict[str, Any]) -> Any:
        refuse_expansion(function, [*arguments, *keywords.values()], len(self._index))
        if isinstance(function, np.ufunc):
            if not all(map(_is_numeric, arguments)):
                return super().call(function, arguments, keywords)
            arguments = arguments[: function.nin]  # The rest was where the result was written.
        return function(*arguments, **keywords)


def _cyclic(values: Vector, knots: Vector) -> Matrix:
    """With two intervals or one, the curvature at a knot took account of only one neighbour."""
    if len(knots) > 3:
        return bases.cyclic(values, knots)
    widths, size = np.diff(knots), len(knots) - 1
    own = np.eye(size) * (size == 2)
    curvatures = np.linalg.solve(
        own * widths.sum() / 3 + (1 - own) * widths[0] / 6,
        -own * (1 / widths).sum() + (1 - own) / widths[0],
    )
    wrapped = knots[0] + (values - knots[0]) % widths.sum()
    interval = np.minimum(np.searchsorted(knots, wrapped, side="right") - 1, size - 1)
    width = widths[interval, None]
    share = (wrapped - knots[interval])[:, None] / width
    ends = ((interval, 1 - share), ((interval + 1) % size, share))
    left, right = (t * np.eye(size)[j] + width**2 / 6 * (t**3 - t) * curvatures[j] for j, t in ends)
    return np.asarray(left + right)


class LegacyInterpreter(Interpreter):
    """Python's operators and NumPy's functions, on columns as they are."""

    library = FUNCTIONS | {"cc": Function(partial(bases.cardinal, _cyclic))}
    excursion = _NativeExcursion

    def prefix(self, symbol: str, value: Value) -> Value:
        if symbol in _PREFIX and varies(value) and _is_numeric(value):
            return _natively(_PREFIX, symbol, value)
        return super().prefix(symbol, value)

    def infix(self, symbol: str, left: Value, right: Value) -> Value:
        series = isinstance(left, pd.Series) or isinstance(right, pd.Series)
        tables = isinstance(left, pd.DataFrame) or isinstance(right, pd.DataFrame)
        if symbol in _INFIX and series and not tables and _is_numeric(left) and _is_numeric(right):
            return _natively(_INFIX, symbol, left, right)
        if symbol in ("==", "!=") and series and _is_text(left) != _is_text(right):
            if _is_numeric(left) or _is_numeric(right):
                return _natively(_INFIX, symbol, left, right)  # Text never equalled a number.
        return super().infix(symbol, left, right)

    def call(self, node: Call, arguments: list[Value], keywords: dict[str, Value]) -> Value:
        name, first = called(node), arguments[0] if arguments else None
        if name in ONE_ARGUMENT and isinstance(first, pd.Series) and _is_numeric(first):
            return getattr(np, name)(first)
        if name in ONE_ARGUMENT:
            return super().call(node, arguments[:1], {})
        result = super().call(node, arguments, keywords)
        is_raw = name == "poly" and (arguments[2:] or [keywords.get("raw")])[0]
        if is_raw and isinstance(first, pd.Series) and _is_numeric(first):
            return pd.concat([first ** (k + 1) for k in range(result.shape[1])], axis=1)
        return result

    def in_order(self, node: Node) -> Value:
        return self.value(node)  # No order was remembered.

    def with_levels(self, node: Node, value: Value) -> Value:
        return value  # Nor were levels.

    def value(self, node: Node) -> Value:
        if any(isinstance(part, Attribute) and part.name == "codes" for part in walk(node)):
            raise ValueError("its file does not hold the levels' codes. Fit the model again")
        return super().value(node)


def _natively(table: dict[str, Callable[..., Any]], symbol: str, *values: Value) -> Value:
    try:
        return table[symbol](*values)
    except (TypeError, NotImplementedError):
        raise ValueError(f"under distglm 0.1, {symbol} had no meaning for these types") from None


def _is_text(value: Value) -> bool:
    return isinstance(value, str) or (isinstance(value, pd.Series) and kind(value) == "text")


def with_gaps(factor: Factor, table: pd.DataFrame, result: pd.DataFrame) -> pd.DataFrame:
    """An expression with a comparison was missing wherever any of its columns was."""
    if not any(isinstance(n, Infix) and n.level == Level.COMPARISON for n in walk(factor.tree)):
        return result
    known = table[list(factor.columns)].notna().all(axis=1)
    return result if known.all() else result.convert_dtypes().where(known, axis=0)


def differs(old: pd.DataFrame, new: pd.DataFrame) -> bool:
    """Whether a factor's values under the two meanings differ, where it had one."""
    for j in range(min(old.shape[1], new.shape[1])):
        known = old.iloc[:, j].notna().to_numpy()
        a, b = old.iloc[known, j], new.iloc[known, j]
        if not agree(a, b, _AGREEMENT, among=b):
            return True
    return False
