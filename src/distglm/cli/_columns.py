"""The command line's data: the columns that a model needs."""

from collections.abc import Callable, Collection, Iterable
from contextvars import Context
from typing import Any

import pandas as pd

from distglm._core.messages import listing, quote, silenced, suggestion, warn
from distglm.exceptions import DataWarning
from distglm.io.tables._bytes import MAX_BYTES, read_bytes
from distglm.io.tables._layout import Request
from distglm.io.tables._table import TableFile

READING = ("encoding", "separator", "decimal", "sheet")


def opened(path: str | TableFile, reading: dict[str, Any]) -> TableFile:
    """The file's contents, which can be read again although it may be a pipe."""
    if isinstance(path, TableFile):
        return path
    return TableFile(read_bytes(path, MAX_BYTES), **reading)


def read_columns(
    path: str | TableFile,
    needed: Callable[[list[str]], Iterable[str]],
    text: Collection[str],
    reading: dict[str, Any],
    written: Collection[str] = (),
) -> pd.DataFrame:
    """The needed columns of a file, under the spelling by which they were asked for.

    The ``written`` columns are text in which ``NA`` is a label too.
    """
    return _read(opened(path, reading), needed, text, written)


def read_beside(
    path: str | TableFile,
    needed: Callable[[list[str]], list[str]],
    label: str | None,
    reading: dict[str, Any],
    written: Collection[str] = (),
) -> pd.DataFrame:
    """The ``label`` column, or else all the others, as text; and then the needed columns.

    The file's row names, if it has any, are the index: integers if it writes them as numbers.
    """
    file = opened(path, reading)
    header = _header_of(file)
    numeric = {name.casefold() for name in needed(header)} - {str(label).casefold()}
    text = [label] if label else [name for name in header if name.casefold() not in numeric]
    table = _read(file, lambda names: needed(names) + text, text, written, row_names=True)
    return table[[*text, *table.columns.difference(text)]]


def _read(
    file: TableFile,
    needed: Callable[[list[str]], Iterable[str]],
    text: Collection[str],
    written: Collection[str],
    row_names: bool = False,
) -> pd.DataFrame:
    renamed: dict[str, str] = {}

    def choose(header: list[str]) -> list[str]:
        known = set(header)
        for name in needed(header):
            if name not in known:
                renamed[_same_but_for_case(name, header)] = name
        wanted = set(needed([renamed.get(name, name) for name in header]))
        return [name for name in header if renamed.get(name, name) in wanted]

    text = [*text, *written]
    table = file.read(Request(choose, text, row_names, written))
    if respelt := [name for name, asked in renamed.items() if asked in text]:
        keeps_na = [*written, *(name for name in respelt if renamed[name] in written)]
        table = file.read(Request(choose, [*text, *respelt], row_names, keeps_na))
    if renamed:
        warn(f"Took column {listing(renamed)} for {listing(renamed.values())}.", DataWarning)
    return table.rename(columns=renamed)


def _header_of(file: TableFile) -> list[str]:
    """The names of a file's columns."""
    names: list[str] = []

    def note(header: list[str]) -> list[str]:
        names[:] = header
        return []

    # In a context of its own, or a fit would count these warnings as given already.
    Context().run(_read_silently, file, Request(note, ()))
    return names


def _read_silently(file: TableFile, request: Request) -> None:
    with silenced():
        file.read(request)


def _same_but_for_case(name: str, header: list[str]) -> str:
    matches = [column for column in header if column.casefold() == name.casefold()]
    if len(matches) != 1:
        raise ValueError(f"The file has no column {quote(name)}. {suggestion(name, header)}")
    return matches[0]
