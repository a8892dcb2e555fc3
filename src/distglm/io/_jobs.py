"""The command line's work: from a file and options to a fitted model."""

from collections.abc import Callable, Collection, Iterable
from functools import partial
from typing import Any

import pandas as pd

from distglm._formulas import Factor, Formula
from distglm._messages import listing, quote, recording, suggestion, warn
from distglm._tables import kind_of
from distglm.exceptions import DataWarning
from distglm.io._table import read_table
from distglm.models import dbglm, dblm
from distglm.models._base import Model
from distglm.models._design import Design

_READING = ("encoding", "separator", "decimal", "sheet")


def fit_file(data: str, formula: str, model: str, **options: Any) -> Model:
    """Fit ``model`` to the table in the file ``data``."""
    reading = {name: options.pop(name) for name in _READING}
    options = {name: value for name, value in options.items() if value is not None}
    if model == "dblm" and (unused := {"family", "link"} & set(options)):
        raise ValueError(f"--{min(unused)} does not apply to --model {model}.")
    named = [options[name] for name in ("weights", "offset") if name in options]
    with recording():
        table = _read_columns(data, partial(_needed, formula, named), _coded(formula), reading)
        for name in _coded(formula):
            table[name] = _numbers_if_plain(table[name])
        options.setdefault("metric", _default_metric(formula, table))
        fitted: Model = (dbglm if model == "dbglm" else dblm)(formula, table, **options)
    return fitted


def _needed(formula: str, named: Iterable[str], header: list[str]) -> list[str]:
    columns = [name for text in named for name in Factor.named(text, header).columns(header)]
    return Formula.parse(formula, header).columns(header) + columns


def _coded(formula: str) -> list[str]:
    """The columns that ``C(name)`` declares to be categories, however their cells look."""
    factors = (factor for term in Formula.parse(formula, []).terms for factor in term)
    calls = [(f, f.columns([])) for f in factors if f.function in ("C", "factor")]
    return [names[0] for f, names in calls if f.text.replace("`", "").endswith(f"({names[0]})")]


def _numbers_if_plain(column: pd.Series) -> pd.Series:
    """Keeps the order 2 < 10 for codes that are all whole numbers."""
    plain = column.dropna().astype(str).str.fullmatch(r"-?(0|[1-9]\d{0,14})").all()
    return pd.to_numeric(column).astype("Int64") if plain else column


def _read_columns(
    path: str,
    needed: Callable[[list[str]], Iterable[str]],
    text: Collection[str],
    reading: dict[str, Any],
) -> pd.DataFrame:
    """The needed columns of a file, under the spelling by which they were asked for."""
    renamed: dict[str, str] = {}

    def choose(header: list[str]) -> list[str]:
        for name in needed(header):
            if name not in header:
                renamed[_same_but_for_case(name, header)] = name
        wanted = set(needed([renamed.get(name, name) for name in header]))
        return [name for name in header if renamed.get(name, name) in wanted]

    table = read_table(path, columns=choose, text=text, **reading)
    if renamed:
        warn(f"Took column {listing(renamed)} for {listing(renamed.values())}.", DataWarning)
    return table.rename(columns=renamed)


def _same_but_for_case(name: str, header: list[str]) -> str:
    matches = [column for column in header if column.casefold() == name.casefold()]
    if len(matches) != 1:
        raise ValueError(f"The file has no column {quote(name)}. {suggestion(name, header)}")
    return matches[0]


def _default_metric(formula: str, table: pd.DataFrame) -> str:
    predictors = Design(Formula.parse(formula, table.columns)).predictors(table)
    numeric = all(kind_of(column) == "numeric" for _, column in predictors.items())
    return "euclidean" if numeric else "gower"
