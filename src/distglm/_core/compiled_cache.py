"""A disk cache of machine code that can only save time: if it fails, the code is compiled.

Numba's own lets a full disk or a damaged file end the call that needed the code. Catching that
round the call would miss the functions that compiled code calls, so the cache itself gives way.
"""

import os
import pickle
import zlib
from contextlib import suppress
from typing import Any

from numba.core.caching import CompileResultCacheImpl, FunctionCache
from numba.core.serialize import dumps


class _Checksummed(CompileResultCacheImpl):  # type: ignore[misc]
    """Entries that reveal damage, since damaged machine code would crash the process."""

    def get_filename_base(self, fullname: str, abiflags: str) -> str:
        # Apart from Numba's plain entries, which have another layout.
        return f"checked-{super().get_filename_base(fullname, abiflags)}"

    def reduce(self, result: Any) -> tuple[int, bytes]:
        content = dumps(super().reduce(result))
        return zlib.crc32(content), content

    def rebuild(self, target_context: Any, entry: tuple[int, bytes]) -> Any:
        checksum, content = entry
        if zlib.crc32(content) != checksum:
            raise ValueError("The cached machine code is damaged.")
        return super().rebuild(target_context, pickle.loads(content))


class OptionalCache(FunctionCache):  # type: ignore[misc]
    """One function's cache, to which a failure to read or write is a miss."""

    _impl_class = _Checksummed

    def load_overload(self, signature: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(signature, target_context)
        except Exception:  # Unpickling a damaged file can raise anything.
            self._forget()
            return None

    def save_overload(self, signature: Any, result: Any) -> None:
        try:
            super().save_overload(signature, result)
        except Exception:  # Saving reads the index first.
            self._forget()

    def _forget(self) -> None:
        """Remove the index, which needs no free space, so that the next save starts afresh.

        Numba writes the index before the code, so after a failed save it could point to the
        code of an earlier version of the function.
        """
        with suppress(OSError):
            os.remove(self._cache_file._index_path)
