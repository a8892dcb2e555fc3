"""What a formula may call, and the part of Python that one from a file is held to."""

import ast
from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd
from formulaic.transforms import TRANSFORMS

from distglm._messages import quote
from distglm._tables import numbers


def _as_category(values: Any, levels: Any = None) -> pd.Series:
    column = pd.Series(values)
    if levels is not None and not (known := column.isin(levels) | column.isna()).all():
        raise ValueError(f"the value {quote(column[~known].iloc[0])} is not among the levels")
    category = column.astype("category").cat.as_unordered()
    return category if levels is None else category.cat.set_categories(levels)


LEARNING = ("center", "scale", "poly", "bs", "cr", "cc")

#: What a formula may call without help. ``np.name`` reaches NumPy's element-wise functions.
FUNCTIONS: dict[str, Any] = {
    **{name: getattr(np, name) for name in ("log", "log2", "log10", "log1p", "exp", "expm1")},
    **{name: getattr(np, name) for name in ("sqrt", "abs", "sin", "cos", "tan", "floor", "ceil")},
    **{name: TRANSFORMS[name] for name in LEARNING},
    "np": np,
    "I": lambda values: values,
    "offset": lambda values: values,
    "C": _as_category,
    "factor": _as_category,
    "ordered": lambda values, levels=None: _as_category(values, levels).cat.as_ordered(),
    "cbind": lambda *columns: np.column_stack([numbers(pd.Series(column)) for column in columns]),
}

#: The calls that make terms of an additive model, and the penalties among their options.
TERM_FUNCTIONS = ("s", "te", "dist", "linear", "C")
_PENALTIES = ("Ridge", "Lasso", "Huber", "GroupLasso", "FusedLasso", "NetworkLasso", "NetworkRidge")
_FROM_NUMPY = {
    *(name for name, value in vars(np).items() if isinstance(value, np.ufunc)),
    *("where", "clip", "round", "digitize", "isin", "pi", "e", "inf", "nan"),
}
_PLAIN = (
    *(ast.Name, ast.Constant, ast.BinOp, ast.UnaryOp, ast.Compare, ast.List, ast.Tuple),
    *(ast.operator, ast.unaryop, ast.cmpop, ast.Load),
)


def require_allowed(tree: ast.AST, text: str, supplied: Collection[str], *, resolved: bool) -> None:
    """Refuse all but arithmetic, comparisons, and calls of listed or ``supplied`` functions.

    Once ``resolved``, columns have been replaced by plain names; before, ``a.b`` may be one.
    """
    callable_names = {*FUNCTIONS, *supplied, *(() if resolved else (*TERM_FUNCTIONS, *_PENALTIES))}
    called = {id(node.func) for node in ast.walk(tree) if isinstance(node, ast.Call)}
    learns = any(isinstance(node, ast.Name) and node.id in LEARNING for node in ast.walk(tree))

    def is_allowed(node: ast.AST) -> bool:
        if isinstance(node, ast.Attribute):
            root, _, rest = ast.unparse(node).partition(".")
            if root == "np" or root in supplied:
                return (
                    rest in _FROM_NUMPY if root == "np" else rest.isidentifier() and rest[0] != "_"
                )
            penalty = node.attr in _PENALTIES
            return not resolved and root.isidentifier() and (penalty or id(node) not in called)
        if isinstance(node, ast.Call):
            return (
                isinstance(node.func, ast.Attribute)
                or getattr(node.func, "id", "") in callable_names
            )
        if isinstance(node, ast.keyword):
            return node.arg is not None and node.arg != "out" and not node.arg.startswith("_")
        # formulaic pastes a learning transform's text into code of its own.
        if isinstance(node, ast.Constant) and isinstance(node.value, str | bytes) and learns:
            return isinstance(node.value, str) and node.value.isidentifier()
        return isinstance(node, _PLAIN)

    for node in ast.walk(tree):
        if not is_allowed(node):
            raise ValueError(
                f"A formula in a model file may use only arithmetic and listed functions, which "
                f"{text} does not. Compute that column beforehand, or in a function of your own."
            )
