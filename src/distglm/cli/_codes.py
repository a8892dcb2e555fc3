"""Columns that a formula declares to be categories, however their cells look."""

import pandas as pd

from distglm._core.messages import listing, quote, warn
from distglm._formula.parser import parse_formula
from distglm._formula.tree import Call, Name, Node, called, walk
from distglm.exceptions import DataWarning

_CATEGORY_FUNCTIONS = (
    *("C", "factor", "as.factor", "ordered", "as.ordered"),
    *("relevel", "interaction", "as.character"),
)
#: Without leading zeros, and short enough for float64 to hold.
_PLAIN_NUMBER = r"-?(0|[1-9]\d{0,14})(\.\d+)?"


def coded_columns(formula: str) -> list[str]:
    """The names that stand directly inside ``C()``, ``factor()`` and their kin."""
    nodes = [node for side in parse_formula(formula) if side is not None for node in walk(side)]
    arguments: list[Node] = []
    for node in nodes:
        if isinstance(node, Call) and called(node) in _CATEGORY_FUNCTIONS:
            arguments += node.arguments if called(node) == "interaction" else node.arguments[:1]
    return [argument.text for argument in arguments if isinstance(argument, Name)]


def numbers_if_plain(column: pd.Series) -> pd.Series:
    """Codes as numbers, which keeps the order 2 < 10, unless that would merge two of them."""
    distinct = pd.Series(column.dropna().unique()).astype(str)
    if not distinct.str.fullmatch(_PLAIN_NUMBER).all():
        return column
    merged = distinct[distinct.astype(float).duplicated(keep=False)]
    if len(merged):
        warn(
            f"Column {quote(column.name)} has the codes {listing(sorted(merged))}, of which some "
            "are equal as numbers. They are kept apart, as text.",
            DataWarning,
        )
        return column
    return pd.to_numeric(column).convert_dtypes()
