"""The zip archive of a workbook, measured before openpyxl expands any of it."""

import io
import re
import zipfile
import zlib
from collections.abc import Iterator

from distglm.io.tables._bytes import check_size, damaged

_PIECE_BYTES = 1 << 16
_DOCTYPE = b"<!DOCTYPE"
#: The bytes of the byte-order marks, and white space.
_BEFORE_MARKUP = b"\xef\xbb\xbf\xfe\xff \t\r\n"
#: The elements of cells and their strings, which are read as a stream.
_CELL_ELEMENT = re.compile(rb"<(?:\w{1,20}:)?(?:row|c|v|f|is|si|t)[\s/>]")
#: About what one of those takes in an ordinary sheet, so that only empty ones count for more.
_CELL_ELEMENT_BYTES = 20
#: openpyxl keeps an object of some 600 bytes for any other element, such as a style.
_ELEMENT_BYTES = 100
_DECLARED = re.compile(rb"""encoding\s*=\s*["']([^"']*)""")
#: For any other name, the XML parser would import a codec.
_ENCODINGS = {b"utf-8", b"utf-16", b"utf-16le", b"utf-16be", b"us-ascii", b"iso-8859-1"}
_ENCODINGS |= {b"utf8", b"windows-1252"}
_ZIP_ERRORS = (zipfile.BadZipFile, zlib.error, EOFError, OverflowError, RuntimeError, ValueError)


def check_archive(data: bytes, max_bytes: int) -> None:
    """Refuse a workbook whose parts expand beyond the limit, whatever sizes it declares."""
    size = element_size = 0
    is_xml, previous = False, b""
    for name, is_first, piece in _pieces(data, max_bytes):
        size += len(piece)
        check_size(size, max_bytes)
        # Without its zeros, markup in UTF-16 reads as ASCII.
        text = piece.replace(b"\0", b"")
        if is_first:
            # A part of any name may be a sheet, but a parser stops at the first byte of a picture.
            start = text.lstrip(_BEFORE_MARKUP)
            is_xml, previous = start[:1] in (b"<", b""), b""
            _check_encoding(name, start)
        if not is_xml:
            continue
        if _DOCTYPE in previous + text:
            raise damaged("xlsx", f"{name!r} has a DOCTYPE, which could expand without end")
        previous = text[-len(_DOCTYPE) :]
        element_size += _element_size(text)
        check_size(element_size, max_bytes)


def _check_encoding(name: str, start: bytes) -> None:
    if not start.startswith(b"<?xml"):
        return
    declaration, closed, _ = start.partition(b">")
    if not closed:
        raise damaged("xlsx", f"the XML declaration of {name!r} does not end")
    if (declared := _DECLARED.search(declaration)) and declared[1].lower() not in _ENCODINGS:
        raise damaged("xlsx", f"{name!r} is not in UTF-8 or UTF-16")


def _element_size(text: bytes) -> int:
    """What the elements that start in ``text`` count for."""
    elements = text.count(b"<") - text.count(b"</")
    of_cells = len(_CELL_ELEMENT.findall(text))
    return _CELL_ELEMENT_BYTES * of_cells + _ELEMENT_BYTES * (elements - of_cells)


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
