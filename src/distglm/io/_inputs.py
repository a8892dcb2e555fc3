"""The command line's data: the columns that a model needs."""

from collections.abc import Callable, Collection, Iterable
from typing import Any

import pandas as pd

from distglm._formulas import Formula
from distglm._messages import listing, quote, silenced, suggestion, warn
from distglm.exceptions import DataWarning
from distglm.io._table import read_table

READING = ("encoding", "separator", "decimal", "sheet")


def read_columns(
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
    if respelt := [name for name, asked in renamed.items() if asked in text]:
        table = read_table(path, columns=choose, text=[*text, *respelt], **reading)
    if renamed:
        warn(f"Took column {listing(renamed)} for {listing(renamed.values())}.", DataWarning)
    return table.rename(columns=renamed)


def _header_of(path: str, reading: dict[str, Any]) -> list[str]:
    """The names of a file's columns."""
    names: list[str] = []

    def note(header: list[str]) -> list[str]:
        names[:] = header
        return []

    with silenced():
        read_table(path, columns=note, **reading)
    return names


def read_beside(
    path: str, needed: Callable[[list[str]], list[str]], label: str | None, reading: dict[str, Any]
) -> pd.DataFrame:
    """The ``label`` column, or else all the others, as text; and then the needed columns."""
    header = _header_of(path, reading)
    numeric = {name.casefold() for name in needed(header)} - {str(label).casefold()}
    text = [label] if label else [name for name in header if name.casefold() not in numeric]
    table = read_columns(path, lambda names: needed(names) + text, text, reading)
    return table[[*text, *table.columns.difference(text)]]


def _same_but_for_case(name: str, header: list[str]) -> str:
    matches = [column for column in header if column.casefold() == name.casefold()]
    if len(matches) != 1:
        raise ValueError(f"The file has no column {quote(name)}. {suggestion(name, header)}")
    return matches[0]


def coded_columns(formula: str) -> list[str]:
    """The columns that ``C(name)`` declares to be categories, however their cells look."""
    calls = [
        (f, f.columns([]))
        for f in Formula.parse(formula, []).factors
        if f.function in ("C", "factor")
    ]
    plain = [(f.text.replace("`", "").partition("(")[2], names[0]) for f, names in calls if names]
    return [
        name
        for inside, name in plain
        if inside.startswith((f"{name})", f"{name},")) and "levels" not in inside
    ]


def numbers_if_plain(column: pd.Series) -> pd.Series:
    """Codes that are all numbers as numbers, which keeps the order 2 < 10."""
    plain = column.dropna().astype(str).str.fullmatch(r"-?(0|[1-9]\d{0,14})(\.\d+)?").all()
    return pd.to_numeric(column).convert_dtypes() if plain else column
