"""Reading NumPy's .npy format without compiling any of it.

`numpy.load` hands the header to `ast.literal_eval`, and `numpy.dtype` does the same with some
strings. Here the header must match a pattern, and only the plain codes reach `numpy.dtype`.
"""

import io
import math
import os
import re
import sys
from typing import Literal, NamedTuple

import numpy as np

MAGIC = b"\x93NUMPY"
#: By the format's major version, the bytes that state the length of the header.
_LENGTH_BYTES = {1: 2, 2: 4, 3: 4}
#: Before the header stand the magic string, two bytes of version, and that length.
_MAX_PREFIX = len(MAGIC) + 2 + max(_LENGTH_BYTES.values())
#: NumPy's own limit. The header of a plain array takes about a hundred bytes.
_MAX_HEADER = 10_000
#: The most axes that every supported NumPy allows.
_MAX_AXES = 32

_PLAIN_DTYPE = re.compile(
    r"[<>|=]?(?:b1|[iu][1248]|f(?:2|4|8|12|16)|c(?:8|16|24|32)|[SU][1-9][0-9]{0,8}"
    r"|[mM]8(?:\[(?:[1-9][0-9]{0,8})?(?:[YMWDhms]|[munpfa]s)\])?)"
)
# Python 2 wrote an L after a long integer.
_SHAPE = r"\( *(?:[0-9]{1,19}L? *(?:, *|(?=\))))*\)"
_ENTRY = re.compile(
    rf"""['"](?:descr['"] *: *['"](?P<descr>[^'"]*)['"]"""
    rf"""|fortran_order['"] *: *(?P<fortran_order>True|False)"""
    rf"""|shape['"] *: *(?P<shape>{_SHAPE})) *(?:, *|\Z)"""
)
_NOT_PLAIN = "the array holds Python objects or records, not plain numbers, dates or text"


class _Header(NamedTuple):
    """What a file says of its array."""

    dtype: np.dtype
    shape: tuple[int, ...]
    order: Literal["C", "F"]
    #: Where the values start.
    start: int

    @property
    def size(self) -> int:
        """The bytes that the values take."""
        return math.prod(self.shape) * self.dtype.itemsize

    def misfit(self, present: int) -> ValueError:
        return ValueError(
            f"an array of shape {self.shape} takes {self.size:,} bytes, but {present:,} follow"
        )


def plain_dtype(code: str) -> np.dtype:
    """The dtype of a code such as ``"<f8"``: booleans, numbers, times or text of fixed width."""
    if not _PLAIN_DTYPE.fullmatch(code):
        raise ValueError(_NOT_PLAIN)
    try:
        return np.dtype(code)
    except TypeError:
        raise ValueError(f"this computer has no array type {code!r}") from None


def read_npy(data: bytes) -> np.ndarray:
    """The array in the bytes of a .npy file, as a writable copy.

    Raises
    ------
    ValueError
        If the header is not that of a plain array, or does not agree with the length of the data.
    """
    header = _read_header(data)
    if header.size != (present := len(data) - header.start):
        raise header.misfit(present)
    values = np.frombuffer(data, header.dtype, offset=header.start).copy()
    _check_values(values)
    return values.reshape(header.shape, order=header.order)


def map_npy(file: io.BufferedReader) -> np.ndarray:
    """The array in a .npy file on disk, read-only. Its values are neither read nor checked.

    Raises
    ------
    ValueError
        If the header is not that of a plain array, or the file is too short for it.
    """
    header = _read_header(file.read(_MAX_PREFIX + _MAX_HEADER))
    if header.size > (present := os.fstat(file.fileno()).st_size - header.start):
        raise header.misfit(present)
    if not header.size:  # An empty range cannot be mapped.
        return np.empty(header.shape, header.dtype)
    return np.memmap(file, header.dtype, "r", header.start, header.shape, header.order)


def _read_header(data: bytes) -> _Header:
    text, start = _split(data)
    entries = _entries(text)
    dtype = plain_dtype(entries["descr"])
    shape = tuple(int(length) for length in re.findall("[0-9]+", entries["shape"]))
    if len(shape) > _MAX_AXES:
        raise ValueError(f"the array has {len(shape)} axes")
    return _Header(dtype, shape, "F" if entries["fortran_order"] == "True" else "C", start)


def _split(data: bytes) -> tuple[str, int]:
    """The header, and where the values start."""
    after_version = len(MAGIC) + 2
    if not data.startswith(MAGIC) or len(data) < after_version:
        raise ValueError("it is not a NumPy array")
    major = data[len(MAGIC)]
    if major not in _LENGTH_BYTES:
        raise ValueError(f"the array is in an unknown version of NumPy's format, {major}")
    first = after_version + _LENGTH_BYTES[major]
    length = int.from_bytes(data[after_version:first], "little")
    if length > _MAX_HEADER or first + length > len(data):
        raise ValueError("the array's header is too long or cut short")
    return data[first : first + length].decode("latin-1").strip(), first + length


def _entries(header: str) -> dict[str, str]:
    """The text of the header's three values. Writers differ in their order and spacing."""
    if re.search(r"""descr['"] *: *\[""", header):
        raise ValueError(_NOT_PLAIN)
    rest = header[1:-1].strip() if header.startswith("{") and header.endswith("}") else ""
    entries: dict[str, str] = {}
    while (match := _ENTRY.match(rest)) and match.lastgroup and match.lastgroup not in entries:
        entries[match.lastgroup] = match[match.lastgroup]
        rest = rest[match.end() :]
    if rest or entries.keys() != _ENTRY.groupindex.keys():
        raise ValueError("the array's header cannot be read")
    return entries


def _check_values(values: np.ndarray) -> None:
    """Compiled code assumes that a boolean is 0 or 1, and that a character is in Unicode."""
    if values.dtype.kind == "b" and values.view(np.uint8).max(initial=0) > 1:
        raise ValueError("the array's booleans are not all true or false")
    if values.dtype.kind == "U":
        characters = values.view(np.dtype(np.uint32).newbyteorder(values.dtype.byteorder))
        if characters.max(initial=0) > sys.maxunicode:
            raise ValueError("the array's text is not Unicode")
