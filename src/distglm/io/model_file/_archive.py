"""The zip archive of a model file, and the limit on what it may expand to."""

import json
import zipfile
from functools import cached_property
from itertools import pairwise
from typing import Any, BinaryIO

import numpy as np

from distglm._core.memory import available_bytes
from distglm.io._npy import read_npy
from distglm.io.model_file._conformity import require, shown

_DOCUMENT = "model.json"
#: Any file may expand to this, which no computer will notice.
_ALWAYS_ALLOWED = 128_000_000
#: `save` compresses constant arrays 230 times, and some are copied as they are read. Deflate's
#: best, which a forger would use, is 1,030.
_MOST_EXPANSION = 500
#: The parts of a model share the training rows, so counted at every use they pass the limit.
_MOST_USES = 4
#: About what Python takes for an item of a list, and for a list or a dictionary.
ITEM_BYTES, _CONTAINER_BYTES = 32, 128
#: The header that `numpy.save` gives an array of few axes.
_HEADER_BYTES = 128
#: Well short of the 2 GiB from which a member needs the wider header.
_LARGE_MEMBER = 2**30


class Refused(ValueError):
    """A file that may be sound, but cannot be loaded as asked."""


class Allowance:
    """Counts what a file expands to, before the memory is taken."""

    def __init__(self, limit: float) -> None:
        self._limit = limit
        self._taken = 0
        self._heaviest = 0

    @classmethod
    def of_file(cls, size: int, max_bytes: float | None) -> "Allowance":
        """The caller's limit, or else the default for a file of ``size`` bytes."""
        return cls(max(_ALWAYS_ALLOWED, _MOST_EXPANSION * size) if max_bytes is None else max_bytes)

    @property
    def least_file_size(self) -> int:
        """The size from which the default limit admits all that has been counted."""
        return 0 if self._needed <= _ALWAYS_ALLOWED else self._needed // _MOST_EXPANSION + 1

    def take(self, n_bytes: int) -> None:
        """Count memory that is about to be allocated."""
        self._taken += n_bytes
        self._check()
        # Without a limit the model is being saved, and so is in memory already.
        if self._taken > _ALWAYS_ALLOWED and self._limit < np.inf and self._taken > self._free:
            raise MemoryError(
                f"This model file needs {self._taken / 1e9:,.1f} GB of memory or more, and "
                f"{self._free / 1e9:,.1f} GB are free."
            )

    def weigh(self, n_bytes: int) -> None:
        """Count the size of a value with nothing shared, as a copy or a printout would make it."""
        if n_bytes > self._heaviest:
            self._heaviest = n_bytes
            self._check()

    @cached_property
    def _free(self) -> int:
        return available_bytes()

    @property
    def _needed(self) -> int:
        return max(self._taken, self._heaviest // _MOST_USES)

    def _check(self) -> None:
        if self._needed > self._limit:
            raise Refused(
                f"It expands to more than the limit of {self._limit:,.0f} bytes. If you trust "
                "the file, raise max_bytes."
            )


class Archive:
    """Reads the members of a model file."""

    def __init__(self, archive: zipfile.ZipFile, allowance: Allowance) -> None:
        self._archive = archive
        self._allowance = allowance
        members = sorted(archive.infolist(), key=lambda member: member.header_offset)
        self._members = {member.filename: member for member in members}
        require(len(self._members) == len(members), "two of its parts have the same name")
        for member, following in pairwise(members):
            end = member.header_offset + member.compress_size
            require(end < following.header_offset, "its parts overlap")
        allowance.take(sum(member.file_size for member in members))

    def document(self) -> Any:
        """The parsed JSON."""
        text = self._read(_DOCUMENT)
        self._allowance.take(_parsed_bytes(text))
        try:
            # Left to guess, the parser would import the codec that the first bytes ask for.
            return json.loads(text.decode("utf-8"))
        except RecursionError:
            raise ValueError("its values are nested too deeply") from None

    def array(self, number: int) -> np.ndarray:
        """The array of that number."""
        return read_npy(self._read(f"arrays/{number}.npy"))

    def _read(self, name: str) -> bytes:
        require(name in self._members, f"it lacks {shown(name)}")
        member = self._members[name]
        require(
            member.compress_type in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED),
            "unknown compression",
        )
        with self._archive.open(member) as stream:
            # Without a size, zipfile inflates all that there is before it cuts to the stated one.
            # Reaching the end is what checks the CRC.
            data = stream.read(member.file_size)
        require(len(data) == member.file_size, f"{name} is shorter than it states")
        return data


def _parsed_bytes(text: bytes) -> int:
    containers = text.count(b"[") + text.count(b"{")
    return ITEM_BYTES * text.count(b",") + _CONTAINER_BYTES * containers


def write_archive(
    stream: BinaryIO, text: bytes, arrays: list[np.ndarray], allowance: Allowance
) -> None:
    """Write a file that the default limit admits. ``allowance`` has counted the values in it."""
    allowance.take(len(text) + _parsed_bytes(text))
    allowance.take(sum(array.nbytes + 2 * _HEADER_BYTES for array in arrays))
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr(_DOCUMENT, text)
        for number, array in enumerate(arrays):
            large = array.nbytes > _LARGE_MEMBER
            with archive.open(f"arrays/{number}.npy", "w", force_zip64=large) as member:
                np.save(member, array, allow_pickle=False)
        size = sum(member.compress_size for member in archive.infolist())
        if size < allowance.least_file_size:
            # The padding counts against the limit too, by far less than it raises it.
            padding = bytes(2 * (allowance.least_file_size - size))
            archive.writestr("padding", padding, zipfile.ZIP_STORED)
