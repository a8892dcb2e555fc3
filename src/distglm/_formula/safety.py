"""The part of the language that a model file may hold.

That is the language's own operators and functions, NumPy's element-wise functions, the fields
of dates, and the functions that the reader of the file supplies by name.
"""

import re
from collections.abc import Collection as Names

import numpy as np

from distglm._core.messages import excerpt
from distglm._formula.factor import CONSTANTS
from distglm._formula.functions import FUNCTIONS, TERM_FUNCTIONS
from distglm._formula.groups import BAR
from distglm._formula.printer import printed
from distglm._formula.tree import (
    Attribute,
    Call,
    Collection,
    Dictionary,
    Index,
    Keyword,
    Literal,
    Name,
    Node,
    called,
    children,
)

PENALTIES = ("Ridge", "Lasso", "Huber", "GroupLasso", "FusedLasso", "NetworkLasso", "NetworkRidge")
#: As in ``Ridge``, ``P.Ridge`` or ``dg.penalties.Ridge``.
_PENALTY = re.compile(rf"(?!np\.)(\w+\.)?(penalties\.)?({'|'.join(PENALTIES)})")
_NUMPY_FUNCTIONS = {
    f"np.{name}"
    for name, value in vars(np).items()
    if isinstance(value, np.ufunc) or name in ("where", "clip", "round", "digitize", "isin")
}
_NUMBER_TYPE = re.compile(r"(u?int|float|[fiu])[0-9]*|double|bool")
_NUMPY_CONSTANTS = {"np.pi", "np.e", "np.inf", "np.nan"}
#: Attributes that only read a column.
_FIELDS = {
    *("dt", "year", "quarter", "month", "day", "hour", "minute", "second", "date"),
    *("weekday", "dayofweek", "day_of_week", "dayofyear", "day_of_year", "days", "seconds"),
    *("days_in_month", "is_month_start", "is_month_end", "is_leap_year", "cat", "codes", "values"),
}


def is_safe(tree: Node, supplied: Names[str]) -> bool:
    """Whether a bound ``tree`` can do no more than compute columns."""
    return _unsafe_part(tree, supplied) is None


def require_safe(tree: Node, supplied: Names[str]) -> None:
    """Refuse a bound ``tree`` that could do more than compute columns."""
    if (part := _unsafe_part(tree, supplied)) is not None:
        raise ValueError(
            "A formula in a model file may use only arithmetic and listed functions, which "
            f"{excerpt(printed(part))} does not. Compute that column beforehand, or in a function "
            "of your own."
        )


def _unsafe_part(node: Node, supplied: Names[str]) -> Node | None:
    if not _is_allowed(node, supplied):
        return node
    parts = list(children(node))[isinstance(node, Call) :]
    return next((bad for part in parts if (bad := _unsafe_part(part, supplied)) is not None), None)


def _is_allowed(node: Node, supplied: Names[str]) -> bool:
    match node:
        case Call():
            name = called(node) or ""
            own = name in FUNCTIONS or name in (*TERM_FUNCTIONS, BAR, "list")
            penalty = _PENALTY.fullmatch(name) is not None
            return own or penalty or name in _NUMPY_FUNCTIONS or name in supplied
        case Name(text):
            # Any other plain name is a column that the data lack.
            dotted = "." in text.strip(".") and not node.quoted
            known = text in CONSTANTS or text in _NUMPY_CONSTANTS or text in supplied
            return known or not dotted
        case Attribute(_, name):
            return name in _FIELDS
        case Keyword("dtype", value):
            # NumPy compiles the text of a compound type, and objects' arithmetic has no bounds.
            return isinstance(value, Literal) and bool(_NUMBER_TYPE.fullmatch(str(value.value)))
        case Keyword("tz", value):
            # pandas opens any path that follows "dateutil/".
            return isinstance(value, Literal) and "dateutil" not in str(value.value)
        case Keyword(name):
            return name not in ("out", "signature", "sig") and not name.startswith("_")
        case Collection("{}", items):
            return len(items) == 1
    return not isinstance(node, Index | Dictionary)
