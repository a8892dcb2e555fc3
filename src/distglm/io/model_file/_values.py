"""Python and NumPy values as JSON with arrays beside it, and back.

Anything but null, booleans, integers, finite floats, strings and lists is an object with a
``"type"`` and its ``"parts"``. Only the functions in `READERS` are ever called on what a file says,
and only on parts of the types that they declare.
"""

import datetime
import re
from collections import deque
from collections.abc import Callable, Hashable, KeysView, Mapping, ValuesView
from decimal import Decimal
from fractions import Fraction
from pathlib import PurePath, PurePosixPath, PureWindowsPath
from typing import Any, Literal, NamedTuple
from uuid import UUID

import numpy as np
from scipy import sparse

from distglm._core.typing import Indices
from distglm.io._npy import plain_dtype
from distglm.io.model_file._conformity import require
from distglm.io.model_file._zones import read_zone, zone_name

Parts = tuple[str, list[Any]]
Writers = list[tuple[Any, Callable[[Any], Parts | None]]]

#: Python can be set to refuse decimal integers of over 640 digits, which is 2,126 bits.
_MOST_BITS = 2000
#: JSON would join two halves that stand side by side into one character.
_SURROGATE = re.compile("[\ud800-\udfff]")
_TWISTER_WORDS = 624
_ITEM_SIZE = np.dtype(np.intp).itemsize


class Maker(NamedTuple):
    """How to make a value of its parts."""

    make: Callable[..., Any]
    #: The annotation of the tuple of parts.
    takes: Any
    #: From the parts, the bytes beyond their own that the value takes at once.
    allocates: Callable[..., int] | None = None
    #: Likewise, the bytes that it takes once it is used.
    stands_for: Callable[..., int] | None = None


def simplified(value: Any) -> Any:
    """The built-in value that equals a NumPy scalar, or an instance of a subclass."""
    if isinstance(value, np.float64 | np.integer | np.bool_ | np.void):
        # A duration is an integer to NumPy.
        return value if isinstance(value, np.timedelta64) else value.item()
    if isinstance(value, str):
        return str.__str__(value)
    if isinstance(value, float):
        return float.__float__(value)
    if isinstance(value, int) and not isinstance(value, bool):
        return int.__int__(value)
    return list(value) if isinstance(value, deque | KeysView | ValuesView) else value


def is_json(value: Any) -> bool:
    """Whether a simplified value is a scalar that JSON holds exactly."""
    if isinstance(value, str):
        return value.isascii() or not _SURROGATE.search(value)
    if isinstance(value, int):
        return value.bit_length() <= _MOST_BITS
    return value is None or (isinstance(value, float) and bool(np.isfinite(value)))


def _sparse_parts(value: Any) -> Parts:
    matrix = sparse.csr_array(value)
    return "sparse", [matrix.data, matrix.indices, matrix.indptr, matrix.shape]


def _datetime_parts(value: datetime.datetime) -> Parts:
    zone = None
    if value.tzinfo is not None and (offset := value.utcoffset()) is not None:
        zone = zone_name(value.tzinfo) or str(datetime.timezone(offset))
        value = value.astimezone(read_zone(zone))
    return "datetime", [value.replace(tzinfo=None).isoformat(), zone, value.fold]


def _generator_parts(value: np.random.Generator) -> Parts | None:
    state: Any = value.bit_generator.state
    if state["bit_generator"] != "PCG64":
        return None
    words = state["state"]
    return "generator", [words["state"], words["inc"], state["has_uint32"], state["uinteger"]]


def _twister_parts(value: np.random.RandomState) -> Parts | None:
    state: Any = value.get_state(legacy=False)
    if state["bit_generator"] != "MT19937":
        return None
    words = state["state"]
    return "random state", [words["key"], words["pos"], state["has_gauss"], state["gauss"]]


#: The first that fits is used, so subclasses come before their bases.
WRITERS: Writers = [
    (sparse.sparray | sparse.spmatrix, _sparse_parts),
    (float, lambda v: ("float", [repr(v)])),
    (int, lambda v: ("integer", [hex(v)])),
    (str, lambda v: ("text", [v.encode("utf-8", "surrogatepass").hex()])),
    (bytes | bytearray, lambda v: ("bytes", [v.hex()])),
    (np.generic, lambda v: ("scalar", [v.dtype.str, v.tobytes().hex()])),
    (complex, lambda v: ("complex", [v.real, v.imag])),
    (tuple, lambda v: ("tuple", list(v))),
    (Mapping, lambda v: ("dict", [list(v), list(v.values())])),
    (set, lambda v: ("set", list(v))),
    (frozenset, lambda v: ("frozen set", list(v))),
    (slice, lambda v: ("slice", [v.start, v.stop, v.step])),
    (range, lambda v: ("range", [v.start, v.stop, v.step])),
    (np.ndarray, lambda v: ("objects", [list(v.ravel()), v.shape])),
    (datetime.datetime, _datetime_parts),
    (datetime.date, lambda v: ("date", [v.isoformat()])),
    (datetime.time, lambda v: ("time", [v.isoformat()])),
    (datetime.timedelta, lambda v: ("timedelta", [v.days, v.seconds, v.microseconds])),
    (Decimal, lambda v: ("decimal", [str(v)])),
    (Fraction, lambda v: ("fraction", [v.numerator, v.denominator])),
    (UUID, lambda v: ("uuid", [v.hex])),
    (PureWindowsPath, lambda v: ("windows path", [str(v)])),
    (PurePath, lambda v: ("posix path", [str(v)])),
    (np.random.Generator, _generator_parts),
    (np.random.RandomState, _twister_parts),
]


def object_array(items: list[Any], shape: tuple[int, ...] = (-1,)) -> np.ndarray:
    """An array of these very items, even if they are sequences."""
    return np.fromiter(items, dtype=object, count=len(items)).reshape(shape)


def range_bytes(start: int, stop: int, step: int, *_: Any) -> int:
    """The size of a range as an array."""
    require(step, "a range has no step")
    return _ITEM_SIZE * max((stop - start) // step, 0)


def _sparse(data: Any, indices: Indices, starts: Indices, shape: tuple[int, ...]) -> Any:
    n_rows, n_columns = (1, *shape) if len(shape) == 1 else shape
    # Compiled code trusts the indices, and SciPy's own check passes over a matrix without entries.
    require(
        data.dtype.kind in "biuf"
        and data.ndim == indices.ndim == starts.ndim == 1
        and len(starts) == n_rows + 1 > 0
        and starts[0] == 0
        and (starts[1:] >= starts[:-1]).all()
        and starts[-1] <= len(indices) == len(data)
        and ((indices >= 0) & (indices < n_columns)).all(),
        "a sparse matrix has entries outside its shape",
    )
    return sparse.csr_array((data, indices, starts), shape=(n_rows, n_columns))


def _dict(keys: list[Any], values: list[Any]) -> Any:
    if keys and sparse.issparse(keys[0]):
        # Format 1 holds a DOK matrix as a dictionary whose keys are its rows.
        return sparse.vstack(keys, format="csr")
    return dict(zip(keys, values, strict=True))


def _scalar(code: str, digits: str) -> Any:
    dtype, data = plain_dtype(code), bytes.fromhex(digits)
    require(dtype.kind in "fcmM" and len(data) == dtype.itemsize, "a number is malformed")
    return np.frombuffer(data, dtype)[0]


def _datetime(text: str, zone: str | None, fold: int) -> datetime.datetime:
    tzinfo = None if zone is None else read_zone(zone)
    return datetime.datetime.fromisoformat(text).replace(tzinfo=tzinfo, fold=fold)


def _decimal(text: str) -> Decimal:
    try:
        value = Decimal(text)
    except ArithmeticError:
        raise ValueError("a decimal number is malformed") from None
    require(not value.is_snan(), "a decimal number is a signalling NaN")
    return value


def _generator(state: int, increment: int, has_spare: int, spare: int) -> np.random.Generator:
    bits = np.random.PCG64(0)
    bits.state = {
        "bit_generator": "PCG64",
        "state": {"state": state, "inc": increment},
        "has_uint32": has_spare,
        "uinteger": spare,
    }
    return np.random.Generator(bits)


def _twister(key: Any, position: int, has_spare: int, spare: float) -> np.random.RandomState:
    # NumPy reads the key at this position unchecked.
    fits = key.shape == (_TWISTER_WORDS,) and 0 <= position <= _TWISTER_WORDS
    require(fits, "a random state is malformed")
    random = np.random.RandomState(0)
    random.set_state(("MT19937", key, position, has_spare, spare))
    return random


_TEXT = tuple[str]

READERS: dict[str, Maker] = {
    "float": Maker(float, tuple[Literal["nan", "inf", "-inf"]]),
    "integer": Maker(lambda digits: int(digits, 16), _TEXT),
    "text": Maker(lambda digits: bytes.fromhex(digits).decode("utf-8", "surrogatepass"), _TEXT),
    "bytes": Maker(bytes.fromhex, _TEXT),
    "scalar": Maker(_scalar, tuple[str, str]),
    "complex": Maker(complex, tuple[float, float]),
    "tuple": Maker(lambda *items: items, Any),
    "dict": Maker(_dict, tuple[list[Hashable] | list[sparse.csr_array], list[Any]]),
    "set": Maker(lambda *items: set(items), tuple[Hashable, ...]),
    "frozen set": Maker(lambda *items: frozenset(items), tuple[Hashable, ...]),
    "slice": Maker(slice, tuple[Hashable, Hashable, Hashable]),
    "range": Maker(range, tuple[int, int, int], stands_for=range_bytes),
    "objects": Maker(object_array, tuple[list[Any], tuple[int, ...]]),
    "sparse": Maker(
        _sparse,
        tuple[np.ndarray, Indices, Indices, tuple[int] | tuple[int, int]],
        stands_for=lambda data, indices, starts, shape: range_bytes(0, shape[-1], 1),
    ),
    "datetime": Maker(_datetime, tuple[str, str | None, int]),
    "date": Maker(datetime.date.fromisoformat, _TEXT),
    "time": Maker(datetime.time.fromisoformat, _TEXT),
    "timedelta": Maker(datetime.timedelta, tuple[int, int, int]),
    "decimal": Maker(_decimal, _TEXT),
    "fraction": Maker(Fraction, tuple[int, int]),
    "uuid": Maker(UUID, _TEXT),
    # Pure paths equal the ones that were saved, and have no method that opens them.
    "windows path": Maker(PureWindowsPath, _TEXT),
    "posix path": Maker(PurePosixPath, _TEXT),
    "generator": Maker(_generator, tuple[int, int, int, int]),
    "random state": Maker(_twister, tuple[Indices, int, int, float]),
}
