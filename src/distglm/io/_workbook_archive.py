"""The zip archive of a workbook, measured before openpyxl expands any of it."""

import io
import re
import zipfile
import zlib
from collections.abc import Iterator

from distglm.io._bytes import check_size, damaged

_PIECE_BYTES = 1 << 16
_ENTITY = b"<!ENTITY"
_DECLARED = re.compile(rb"""<\?xml[^>]*?encoding\s*=\s*["']([^"']*)""")
#: For any other name, the XML parser would import a codec.
_ENCODINGS = {b"utf-8", b"utf-16", b"utf-16le", b"utf-16be", b"us-ascii", b"iso-8859-1"}
_ENCODINGS |= {b"utf8", b"windows-1252"}
_ZIP_ERRORS = (zipfile.BadZipFile, zlib.error, EOFError, OverflowError, RuntimeError, ValueError)


def check_archive(data: bytes, max_bytes: int) -> None:
    """Refuse a workbook whose parts expand beyond the limit, whatever sizes it declares."""
    size, previous = 0, b""
    for name, is_first, piece in _pieces(data, max_bytes):
        size += len(piece)
        check_size(size, max_bytes)
        # Pictures are never parsed, and SVG has entities of its own.
        if name.startswith("xl/media/"):
            continue
        # Without its zeros, markup in UTF-16 reads as ASCII.
        text = piece.replace(b"\0", b"")
        if _ENTITY in previous + text:
            raise damaged("xlsx", f"{name!r} defines XML entities, which could expand without end")
        previous = text[-len(_ENTITY) :]
        if is_first and (declared := _DECLARED.search(text, 0, 1000)):
            if declared[1].lower() not in _ENCODINGS:
                raise damaged("xlsx", f"{name!r} is not in UTF-8 or UTF-16")


def _pieces(data: bytes, max_bytes: int) -> Iterator[tuple[str, bool, bytes]]:
    """Each part's name, whether this is its first piece, and the piece."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            for member in archive.infolist():
                # zipfile cannot expand the other methods piece by piece.
                if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                    raise zipfile.BadZipFile("it is not compressed as workbooks are")
                # Or zipfile would stop at the declared size here, but not in openpyxl's one read.
                member.file_size = max_bytes + 2 * _PIECE_BYTES
                with archive.open(member) as part:
                    is_first = True
                    while piece := part.read(_PIECE_BYTES):
                        yield member.filename, is_first, piece
                        is_first = False
    except _ZIP_ERRORS as error:
        raise damaged("xlsx", error) from error
