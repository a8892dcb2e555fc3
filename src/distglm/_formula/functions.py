"""The language's own functions, by their names in R."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial, reduce
from keyword import iskeyword
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from distglm._core.arguments import flag, integer
from distglm._core.messages import listing, quote
from distglm._core.typing import Vector
from distglm._data.levels import meaning
from distglm._formula import bases, categories
from distglm._formula.memory import Memory, Sight
from distglm._formula.operators import infix, positions, sequence
from distglm._formula.values import (
    LONGEST_VECTOR,
    Value,
    constants,
    elementwise,
    floats,
    is_vector,
    is_whole,
    kind,
    logical,
    plain,
    texts,
    truth,
    varies,
    vector,
    whole,
)

#: float64 has no digits beyond this many on either side of the point.
_MOST_DECIMALS = 308


@dataclass(frozen=True)
class Function:
    """A function of the language. One that learns from a whole column takes a ``memory``."""

    apply: Callable[..., Value]
    #: How many of its first arguments may be columns; None for all that have no name.
    n_columns: int | None = 1
    #: What to add to the refusal of a column in another place.
    advice: str = ""

    @cached_property
    def _parameters(self) -> dict[str, inspect.Parameter]:
        return dict(inspect.signature(self.apply).parameters)

    def __call__(self, arguments: list[Value], keywords: dict[str, Value], memory: Memory) -> Value:
        """Match arguments as R does, those with a name first, and apply the function."""
        parameters = {name: p for name, p in self._parameters.items() if name != "memory"}
        known = [name for name, p in parameters.items() if p.kind != p.VAR_POSITIONAL]
        given = {}
        for written, value in keywords.items():
            name = written.lower().replace(".", "_") + "_" * iskeyword(written)
            if name not in known:
                names = listing([name.rstrip("_") for name in known], 12)
                others = f", only {names}" if known else ""
                raise ValueError(f"it has no argument {written!r}{others}")
            given[name] = value
        places = [n for n, p in parameters.items() if p.kind == p.POSITIONAL_OR_KEYWORD]
        free = [name for name in places if name not in given]
        given.update(zip(free, arguments, strict=False))
        rest = arguments[len(free) :]
        if rest and len(known) == len(parameters):
            raise ValueError("it has too many arguments")
        for name in places:
            if name not in given and parameters[name].default is inspect.Parameter.empty:
                raise ValueError(f"its argument {name!r} is missing")
        for name, value in given.items():
            if varies(value) and name not in places[: self.n_columns]:
                raise ValueError(f"{name} must be a constant, not a column{self.advice}")
        if "memory" in self._parameters:
            given["memory"] = memory
        return self.apply(*rest, **given)


def _numeric(function: Callable[[Vector], Vector], keeps_whole: bool = False) -> Function:
    def on_column(column: pd.Series) -> Any:
        result = function(floats(column))
        return whole(result) if keeps_whole and is_whole(column) else result

    return Function(lambda x: elementwise(on_column, x))


def _log(x: Value, base: Value = None) -> Value:
    def logarithm(column: pd.Series, bases: pd.Series) -> Vector:
        values, b = floats(column), floats(bases)
        # A ratio of logarithms would leave log(1000, 10) just short of 3.
        exact = [np.log10(values), np.log2(values)]
        return np.select([b == 10, b == 2], exact, np.log(values) / np.log(b))

    if base is None:
        return elementwise(lambda column: np.log(floats(column)), x)
    return elementwise(logarithm, x, base)


def _round(x: Value, digits: Value = 0) -> Value:
    """To the nearer neighbour as float64 holds it, and to the even one on a tie."""
    unit = 10.0 ** integer("digits", digits, -_MOST_DECIMALS, _MOST_DECIMALS)

    def rounded(column: pd.Series) -> Any:
        values = floats(column)
        steps = np.floor(values * unit)
        low, high = steps / unit, np.ceil(values * unit) / unit
        below, above = values - low, high - values
        result = np.where((below < above) | ((below == above) & (steps % 2 == 0)), low, high)
        result = np.where(np.isfinite(result), result, values)
        return whole(result) if is_whole(column) else result

    return elementwise(rounded, x)


def _ifelse(test: Value, yes: Value, no: Value) -> Value:
    """Missing where ``test`` is. A gap in the branch that a row does not take costs nothing."""

    def choose(condition: pd.Series, *branches: pd.Series) -> Any:
        true, false = truth(condition)
        kinds = {kind(branch) for branch in branches if branch.notna().any()}
        if kinds & {"text", "category"}:
            chosen = np.where(true, *map(texts, branches))
            chosen[~(true | false)] = None
            return chosen
        values = np.select([true, false], [floats(branch) for branch in branches], np.nan)
        if kinds == {"logical"}:
            return logical(values == 1, np.isnan(values))
        return whole(values) if all(map(is_whole, branches)) else values

    return elementwise(choose, test, yes, no)


def _parallel(keeping: np.ufunc, skipping: np.ufunc) -> Function:
    """``pmin`` or ``pmax``, from the NumPy functions that keep and that skip missing values."""

    def apply(*values: Value, na_rm: Value = False) -> Value:
        def extreme(*columns: pd.Series) -> Any:
            result = reduce(skipping if flag("na.rm", na_rm) else keeping, map(floats, columns))
            return whole(result) if all(map(is_whole, columns)) else result

        if not values:
            raise ValueError("it needs an argument")
        return elementwise(extreme, *values)

    return Function(apply, None)


def _summary(statistic: Callable[..., Any], advice: str = "") -> Function:
    """A number from a whole column, which is that of the training rows ever after."""

    def apply(*values: Value, na_rm: Value = True, memory: Memory) -> Value:
        if len(values) != 1 and not (advice and values and not any(map(varies, values))):
            raise ValueError(f"it takes one column{advice}")
        return _summarised(statistic, values[0] if len(values) == 1 else values, na_rm, memory)

    return Function(apply, None)


def _quantile(
    x: Value, probs: Value = (0, 0.25, 0.5, 0.75, 1), na_rm: Value = True, *, memory: Memory
) -> Value:
    shares = floats(probs)
    if not ((shares >= 0) & (shares <= 1)).all():
        raise ValueError("probs must lie between 0 and 1")
    found = _summarised(lambda values: np.quantile(values, shares), x, na_rm, memory)
    return vector(found) if is_vector(probs) else found[0]


def _summarised(statistic: Callable[..., Any], x: Value, na_rm: Value, memory: Memory) -> Any:
    def learn() -> Any:
        values = floats(x)
        known = values[~np.isnan(values)]
        if len(known) < len(values) and not flag("na.rm", na_rm):
            raise ValueError("it has missing values, and na.rm is FALSE")
        if not len(known):
            raise ValueError("it has no values")
        return np.asarray(statistic(known)).tolist()

    return memory.recall("value", learn) if varies(x) else learn()


def _variance(values: Vector) -> float:
    return float(np.var(values, ddof=1)) if len(values) > 1 else np.nan


def _as_numeric(x: Value, *, memory: Memory) -> Value:
    """As in R, a category gives its levels' positions, from 1."""

    def convert(column: pd.Series) -> Vector:
        if memory.is_category("levels", column):
            levels = memory.recall("levels", lambda: list(column.cat.categories), Sight.LEVELS)
            return positions(column, levels) + 1
        column = plain(column)
        if kind(column) != "text":
            return floats(column)
        found, distinct = pd.factorize(column)
        values = [meaning(str(text)) for text in distinct]
        if None in values:
            raise ValueError(
                f"{quote(distinct[values.index(None)])} is not a number. For the positions of "
                "levels write as.numeric(factor(g))"
            )
        return np.asarray(np.take(np.array([*values, np.nan]), found), dtype=np.float64)

    return elementwise(convert, x)


def _as_integer(x: Value, *, memory: Memory) -> Value:
    return elementwise(lambda c: whole(np.trunc(floats(c))), _as_numeric(x, memory=memory))


def _as_date(x: Value) -> Value:
    def convert(column: pd.Series) -> Any:
        if kind(column) in ("number", "logical"):
            return pd.to_datetime(floats(column), unit="D")
        dates = pd.to_datetime(column.astype(object), format="ISO8601", errors="coerce")
        if (stray := dates.isna().to_numpy() & column.notna().to_numpy()).any():
            raise ValueError(f"{quote(column[stray].iloc[0])} is not a date such as '2020-12-31'")
        return dates.dt.tz_localize(None).dt.normalize().array

    return elementwise(convert, x)


def _combine(*values: Value) -> Value:
    entries = [entry for value in values if value is not None for entry in constants(value)]
    return entries[0] if len(entries) == 1 else vector(entries)


def _seq(from_: Value, to: Value, by: Value = None, length_out: Value = None) -> Value:
    if length_out is None:
        return sequence(from_, to, by)
    if by is not None:
        raise ValueError("give by or length.out, not both")
    first, last = floats([from_, to])
    size = integer("length.out", length_out, 1, LONGEST_VECTOR)
    return vector(np.linspace(first, last, size).tolist())


def _cbind(*values: Value) -> pd.DataFrame:
    columns = [value for value in values if varies(value)]
    if not columns:
        raise ValueError("it needs a column")
    zero = pd.Series(0.0, columns[0].index)
    return pd.concat([infix("+", zero, value) for value in values], axis=1, ignore_index=True)


_PLAIN: dict[str, Callable[[Vector], Vector]] = {
    **{name: getattr(np, name) for name in ("log2", "log10", "log1p", "exp", "expm1", "sqrt")},
    **{name: getattr(np, name) for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
    **{f"a{name}": getattr(np, f"arc{name}") for name in ("sin", "cos", "tan")},
    **{f"a{name}": getattr(np, f"arc{name}") for name in ("sinh", "cosh", "tanh")},
    "plogis": special.expit,
    "qlogis": special.logit,
    "pnorm": special.ndtr,
    "qnorm": special.ndtri,
    "lgamma": special.gammaln,
}
_WHOLE: dict[str, Callable[[Vector], Vector]] = {
    **{name: getattr(np, name) for name in ("abs", "floor", "ceil", "trunc", "sign")},
    "ceiling": np.ceil,
}

FUNCTIONS: dict[str, Function] = {
    **dict.fromkeys(("I", "offset"), Function(lambda x: x)),
    **{name: _numeric(function) for name, function in _PLAIN.items()},
    **{name: _numeric(function, keeps_whole=True) for name, function in _WHOLE.items()},
    "log": Function(_log, 2),
    "atan2": Function(lambda y, x: elementwise(lambda *c: np.arctan2(*map(floats, c)), y, x), 2),
    "round": Function(_round),
    "pmin": _parallel(np.minimum, np.fmin),
    "pmax": _parallel(np.maximum, np.fmax),
    "ifelse": Function(_ifelse, 3),
    "is.na": Function(lambda x: elementwise(lambda column: column.isna().to_numpy(), x)),
    "xor": Function(lambda x, y: infix("!=", infix("|", x, False), infix("|", y, False)), 2),
    "c": Function(_combine, None),
    "seq": Function(_seq, 0),
    "cbind": Function(_cbind, None),
    **dict.fromkeys(("as.numeric", "as.double"), Function(_as_numeric)),
    "as.integer": Function(_as_integer),
    "as.logical": Function(lambda x: infix("|", x, False)),
    "as.character": Function(lambda x: elementwise(texts, x)),
    "as.Date": Function(_as_date),
    "C": Function(categories.category),
    **dict.fromkeys(("factor", "as.factor"), Function(categories.factor)),
    **dict.fromkeys(("ordered", "as.ordered"), Function(categories.ordered)),
    "Treatment": Function(categories.Treatment, 0),
    "relevel": Function(categories.relevel),
    "interaction": Function(categories.interaction, None),
    "cut": Function(categories.cut),
    "mean": _summary(np.mean),
    "median": _summary(np.median),
    "sum": _summary(np.sum),
    "var": _summary(_variance),
    "sd": _summary(lambda values: np.sqrt(_variance(values))),
    "min": _summary(np.min, ". For the least in each row write pmin()"),
    "max": _summary(np.max, ". For the greatest in each row write pmax()"),
    "quantile": Function(_quantile),
    "center": Function(bases.center),
    "scale": Function(bases.scale),
    "poly": Function(bases.poly, 1, ". For two columns write poly(x, 2) * poly(z, 2)"),
    "bs": Function(bases.bs),
    "ns": Function(bases.ns),
    "cr": Function(partial(bases.cardinal, bases.natural)),
    "cc": Function(partial(bases.cardinal, bases.cyclic)),
}
#: The calls that are whole terms of an additive model.
TERM_FUNCTIONS = ("s", "te", "ti", "dist", "linear")
#: The caller's functions come before the language's of the same name, except for these.
RESERVED = (
    *("I", "offset", "C", "factor", "ordered", "cbind"),
    *("log", "log2", "log10", "log1p", "exp", "expm1", "sqrt", "abs"),
    *("sin", "cos", "tan", "floor", "ceil", "center", "scale", "poly", "bs", "cr", "cc"),
)
