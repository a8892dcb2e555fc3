"""A file's bytes, within a limit on their number."""

import gzip
import io
import os
import zlib

MAX_BYTES = 500_000_000


def read_bytes(path: str | os.PathLike[str], max_bytes: int) -> bytes:
    """Return the contents of a file or pipe, expanded if they are gzip."""
    with open(path, "rb") as file:
        return read_stream(file, max_bytes)


def read_stream(file: io.BufferedIOBase, max_bytes: int) -> bytes:
    """As `read_bytes`, for a file that is open already."""
    check_size(os.fstat(file.fileno()).st_size, max_bytes)
    data = _read_within(file, max_bytes)
    if not data.startswith(b"\x1f\x8b"):
        return data
    try:
        with gzip.GzipFile(fileobj=io.BytesIO(data)) as expanded:
            return _read_within(expanded, max_bytes)
    except (OSError, EOFError, zlib.error) as error:
        raise damaged("gzip", error) from error


def check_size(size: int, max_bytes: int) -> None:
    """Refuse contents of ``size`` bytes if they pass the limit."""
    if size > max_bytes:
        raise ValueError(
            f"The file holds more than the limit of {max_bytes:,} bytes, counted uncompressed. "
            "Save fewer rows or columns, or raise max_bytes."
        )


def damaged(kind: str, cause: Exception | str) -> ValueError:
    """Return the error for a file that its format's library cannot open."""
    reason = " ".join(str(cause).split())
    return ValueError(f"The file is not a readable {kind} file ({reason}). Save it again.")


def _read_within(stream: io.BufferedIOBase, max_bytes: int) -> bytes:
    # In pieces, because pipes and gzip streams do not tell their length.
    contents = io.BytesIO()
    while piece := stream.read(1 << 20):
        contents.write(piece)
        check_size(contents.tell(), max_bytes)
    return contents.getvalue()
