"""Numbers as people write them: with a decimal point or comma, and grouped digits."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

_GROUPERS = " '’\u00a0\u2009\u202f"


def _pattern(mark: str, other: str) -> re.Pattern[str]:
    # Groups of two before the last are the Indian style, 12,34,567.
    grouper = f"[{other}{_GROUPERS}]"
    grouped = rf"[1-9]\d{{0,2}}(?:{grouper}\d{{3}})+|[1-9]\d?(?:{grouper}\d\d)+{grouper}\d{{3}}"
    digits = rf"(?:\d+(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][-+]?\d+)?"
    return re.compile(rf"[-+−]?(?:{digits}|(?:{grouped})(?:[{mark}]\d*)?|(?i:inf|infinity))")


# What a number looks like under each decimal mark. 12 and 1,234 match both.
NUMBER = {".": _pattern(".", ","), ",": _pattern(",", ".")}
TWO_READINGS = re.compile(r"[-+−]?[1-9]\d{0,2}[.,]\d{3}")


@dataclass(frozen=True)
class DecimalMark:
    """What is known of a file's decimal mark, from the surest source to the weakest."""

    given: str | None
    shown: str | None = None
    point_by_default: bool = False

    def settle(self, cell: str) -> str | None:
        """Return the mark under which to read a cell such as 1,234 or 1.234, if it can be told."""
        return self.given or self.shown or ("." if self.point_by_default and "." in cell else None)


def check_decimal(given: str | None) -> None:
    """Refuse an option that is no decimal mark."""
    if given not in (None, ".", ","):
        raise ValueError(f"--decimal takes '.' or ',', not {given!r}.")


def is_number(cell: str) -> bool:
    """Whether a cell is a number under either decimal mark."""
    return bool(NUMBER["."].fullmatch(cell) or NUMBER[","].fullmatch(cell))


def shown_mark(cells: Iterable[str]) -> str | None:
    """Return the decimal mark that cells such as 12,5 prove, unless others prove the opposite."""
    cells = set(cells)
    shown = [mark for mark in NUMBER if any(_proves(cell, mark) for cell in cells)]
    return shown[0] if len(shown) == 1 else None


def _proves(cell: str, mark: str) -> bool:
    return bool(mark in cell and NUMBER[mark].fullmatch(cell) and not TWO_READINGS.fullmatch(cell))


def parse_numbers(cells: list[str], mark: str) -> NDArray[Any]:
    """Return the values of cells that match ``NUMBER[mark]``."""
    table = str.maketrans({**dict.fromkeys(_GROUPERS + ".,", ""), mark: ".", "−": "-"})
    plain = "\n".join(cells).translate(table).split("\n")
    try:
        return np.array(list(map(int, plain)), dtype=np.int64)
    except (ValueError, OverflowError):
        return np.array(list(map(float, plain)))


def has_fraction(numbers: NDArray[Any]) -> bool:
    """Whether any number is not whole."""
    return numbers.dtype.kind == "f" and bool((numbers > np.floor(numbers)).any())


def narrowed(numbers: NDArray[Any]) -> NDArray[Any]:
    """Integers if all are whole, so that 12 and 12.0 give the same column."""
    whole = numbers.dtype.kind == "f" and (numbers == np.rint(numbers)).all()
    return numbers.astype(np.int64) if whole and np.abs(numbers).max() < 2**53 else numbers
