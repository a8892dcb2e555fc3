"""Thrift's compact protocol, in which Parquet writes its footer and the headers of its pages."""

from dataclasses import dataclass
from typing import Any

_TRUE, _FALSE, _BYTE, _I16, _I32, _I64, _DOUBLE, _BINARY, _LIST, _SET = range(1, 11)
_STRUCT = 12
#: Twice as deep as any of Parquet's records.
_MAX_DEPTH = 16
#: Ten groups of seven bits hold any 64-bit integer.
_VARINT_SHIFTS = range(0, 70, 7)
#: A list's length of this value in its tag means that the length follows.
_LONG_LIST = 15


class MalformedError(Exception):
    """Bytes that contradict themselves or the rest of the file."""


class Long(int):
    """An integer written as 64 bits. Arrow skips a field that has another type than it expects."""


@dataclass
class Cursor:
    """A position in bytes, which moves past what is read."""

    data: memoryview
    position: int = 0
    #: How many more structs the lists may hold.
    allowance: int = 0

    def take(self, size: int) -> memoryview:
        """Return the next ``size`` bytes."""
        start = self.position
        self.position += size
        if not 0 <= start <= self.position <= len(self.data):
            raise MalformedError("a page or the footer is cut short")
        return self.data[start : self.position]

    def varint(self) -> int:
        """Return an integer that is written seven bits to a byte."""
        value = 0
        for shift in _VARINT_SHIFTS:
            byte = self.take(1)[0]
            value |= (byte & 0x7F) << shift
            if byte < 0x80:
                return value
        raise MalformedError("an integer is too long")

    def struct(self, depth: int = 0) -> dict[int, Any]:
        """Return a struct's fields by their numbers."""
        fields: dict[int, Any] = {}
        number = 0
        while tag := self.take(1)[0]:
            step, kind = divmod(tag, 16)
            number = number + step if step else self._signed()
            # Where a field repeats, Arrow might not keep the same value as is kept here.
            if number in fields or abs(number) >= 2**15:
                raise MalformedError("a record repeats a field")
            is_flag = kind in (_TRUE, _FALSE)
            fields[number] = kind == _TRUE if is_flag else self._value(kind, depth + 1)
        return fields

    def _signed(self) -> int:
        zigzag = self.varint()
        return (zigzag >> 1) ^ -(zigzag & 1)

    def _value(self, kind: int, depth: int) -> Any:
        if kind in (_I16, _I32):
            return self._signed()
        if kind == _I64:
            return Long(self._signed())
        if kind in (_TRUE, _FALSE, _BYTE, _DOUBLE, _BINARY):
            # Nothing that is read here needs these.
            self.take(self.varint() if kind == _BINARY else 8 if kind == _DOUBLE else 1)
            return None
        if kind == _STRUCT and depth < _MAX_DEPTH:
            return self.struct(depth)
        if kind in (_LIST, _SET) and depth < _MAX_DEPTH:
            return self._list(depth)
        raise MalformedError("a record cannot be read")

    def _list(self, depth: int) -> list[Any]:
        length, kind = divmod(self.take(1)[0], 16)
        if length == _LONG_LIST:
            length = self.varint()
        self.allowance -= length if kind in (_STRUCT, _LIST, _SET) else 0
        if self.allowance < 0:
            raise MalformedError("it lists more records than the limit on its size allows")
        return [self._value(kind, depth + 1) for _ in range(length)]


def field(struct: object, number: int, kind: type) -> Any:
    """Return a field that must be there. Integers are sizes, counts or offsets, so not negative."""
    value: Any = struct.get(number) if isinstance(struct, dict) else None
    end = 2**63 if kind is Long else 2**31
    if type(value) is not kind or (isinstance(value, int) and not 0 <= value < end):
        raise MalformedError("a size, a count or an offset is missing")
    return value
