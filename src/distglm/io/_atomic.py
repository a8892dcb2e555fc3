"""Writing a file so that it appears whole or not at all."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO
from uuid import uuid4


def require_writable(path: str | os.PathLike[str]) -> Path:
    """The file that ``path`` stands for, if its folder exists."""
    target = Path(path).resolve()
    if not target.parent.is_dir() or target.is_dir():
        problem = "is a folder" if target.is_dir() else "is in a folder that does not exist"
        raise OSError(f"Cannot write {os.fspath(path)!r}: it {problem}.")
    return target


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """A stream whose contents replace ``path`` once the block has ended without an error."""
    if Path(path).exists() and not (Path(path).is_file() or Path(path).is_dir()):
        # A pipe or a device, such as standard output, cannot be replaced.
        with open(path, "wb") as stream:
            yield stream
        return
    target = require_writable(path)
    draft = target.with_name(f".{target.name}.{uuid4().hex[:8]}.tmp")
    try:
        with open(draft, "xb") as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        if target.exists():
            draft.chmod(target.stat().st_mode)
        os.replace(draft, target)
    finally:
        draft.unlink(missing_ok=True)
