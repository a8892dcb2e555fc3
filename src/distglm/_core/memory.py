"""Refusing a job that cannot fit in memory before it allocates anything."""

from pathlib import Path

import psutil

# A container's limit is not what the operating system reports as installed.
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
_ALWAYS_FITS = 2**26


def available_bytes() -> int:
    """The memory that this process may still take."""
    available = int(psutil.virtual_memory().available)
    for name in _CONTAINER_LIMITS:
        try:
            limit = int(Path(name).read_text(encoding="ascii"))
        except (OSError, ValueError):
            continue
        available = min(available, limit - int(psutil.Process().memory_info().rss))
    return available


def require_memory(n_floats: float, what: str, way_out: str) -> None:
    """Raise `MemoryError` unless ``n_floats`` doubles fit."""
    needed = 8 * n_floats
    if needed > _ALWAYS_FITS and needed > (available := available_bytes()):
        raise MemoryError(
            f"{what} needs {needed / 1e9:,.1f} GB of memory, and {available / 1e9:,.1f} GB "
            f"are free. {way_out}"
        )
