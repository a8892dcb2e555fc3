r"""What R's ``write.table`` does unlike CSV: spaces between cells, and ``\"`` inside them."""

import re
from itertools import islice
from statistics import mode

from distglm._core.messages import warn
from distglm.exceptions import DataWarning
from distglm.io.tables._columns import is_date
from distglm.io.tables._layout import is_value
from distglm.io.tables._numbers import is_number
from distglm.io.tables._text import SAMPLE_ROWS, SPACES, Row, lines_of, split_rows

_MARKS = "\t;|,"
_DOUBLED = r'"(?:[^"]++|"")*+"'
_ESCAPED = r'"(?:[^"\\]++|\\"?+)*+"'
#: The space within a date and time, which R does not quote.
_BEFORE_TIME = re.compile(r" (?<=\d{4}-\d\d-\d\d )(?=\d\d:\d\d)")
#: Stands for a space that separates nothing. Decoded text has no carriage return.
_JOINT = "\r"


def double_quotes(text: str, separator: str | None) -> str:
    r"""Return the text with ``""`` for ``\"``, if it is well quoted only when read in R's way.

    In CSV a backslash is an ordinary character, and may end a cell such as ``"C:\data\"``.
    """
    if '\\"' not in text or _well_quoted(text, _DOUBLED, separator):
        return text
    return text.replace('\\"', '""') if _well_quoted(text, _ESCAPED, separator) else text


def _well_quoted(text: str, cell: str, separator: str | None) -> bool:
    """Whether every quotation mark belongs to a whole cell of the pattern ``cell``."""
    inside = f"[^{re.escape(_MARKS + (separator or ''))} \n]"
    return bool(re.fullmatch(rf'(?:[^"]*+(?<!{inside}){cell}(?!{inside}))*+[^"]*+', text))


def join_times(text: str) -> str:
    """Keep `mark_spaces` from parting dates and times, unless the header has a name for each."""
    if not _BEFORE_TIME.search(text):
        return text
    lines = list(filter(str.strip, re.sub(_DOUBLED, '""', text).split("\n")))
    timed = [at for at, line in enumerate(lines) if _BEFORE_TIME.search(line)]
    if not timed or not timed[0]:
        return text
    widest = max(len(lines[at].split()) for at in timed[:SAMPLE_ROWS])
    return _BEFORE_TIME.sub(_JOINT, text) if widest > len(lines[timed[0] - 1].split()) else text


def mark_spaces(text: str, blanks: str = " ") -> str:
    """Return the text with `SPACES` for each run of ``blanks`` that stands between cells."""
    parts = text.split('"') if _well_quoted(text, _DOUBLED, None) else [text]
    # Decoded text has no NUL, which can therefore stand for what is quoted.
    outside = "\0".join(parts[::2])
    if blanks == " " and _has_empty_cells(outside):
        outside = outside.replace(" ", SPACES)
    else:
        outside = re.sub(f"[{blanks}]+", SPACES, outside)
        outside = outside.replace(SPACES + "\n", "\n").replace("\n" + SPACES, "\n")
        outside = outside.removeprefix(SPACES)
    parts[::2] = outside.split("\0")
    return '"'.join(parts).replace(_JOINT, " ")


def _has_empty_cells(text: str) -> bool:
    """Whether lines are equally long only if every space ends a cell, as under ``na = ""``."""
    if not re.search("  | \n|\n ", text):
        return False
    header, *below = [line for line in text.split("\n") if line] or [""]
    widths = {line.count(" ") + 1 for line in below}
    filled = len(header.split())
    # The header may start with an empty cell, above the row names.
    is_tight = header.removeprefix(" ").count(" ") + 1 == filled
    fits_header = is_tight and widths in ({filled}, {filled + 1})
    words = {len(line.replace(_JOINT, "T").split()) for line in below}
    return fits_header and words != {filled} and words != widths


def is_spaced(text: str) -> bool:
    """Whether spaces separate a table's cells, rather than words within them."""
    lines = list(islice(filter(str.strip, lines_of(text)), SAMPLE_ROWS))
    try:
        rows = list(split_rows(mark_spaces(join_times("".join(lines))), SPACES))
    except ValueError:
        return False
    if len(rows) < 2 or (width := mode(len(row.cells) for row in reversed(rows))) < 2:
        return False
    unquoted = re.sub(_DOUBLED, '""', "".join(lines)).splitlines()
    if any(mark in unquoted[0] for mark in _MARKS) and any(mark in unquoted[-1] for mark in _MARKS):
        return False
    if re.fullmatch(r'""( +"")*', unquoted[0].strip()) and unquoted[-1].startswith('"" '):
        return not re.match(f'"" +[{_MARKS}]', unquoted[-1])
    if any(2 * sum(mark in line for line in unquoted) >= len(unquoted) for mark in _MARKS):
        return _marks_are_inside_cells(rows, width)
    if re.fullmatch(r'""( +"")+', unquoted[0].strip()):
        return True
    last = text[text.rfind("\n", 0, len(text.rstrip())) + 1 :]
    return _is_more_than_a_column(rows, width, last.split())


def _marks_are_inside_cells(rows: list[Row], width: int) -> bool:
    """Whether this is a header over decimal commas or ``gi|12``, rather than a title over CSV."""
    header, first = rows[0].cells, rows[1].cells
    even = all(len(row.cells) == width for row in rows[1:]) and width - len(header) in (0, 1)
    loose = any("\t" in cell or cell.strip(_MARKS) != cell for cell in first)
    return even and not loose and any(map(is_number, first))


def _is_more_than_a_column(rows: list[Row], width: int, last: list[str]) -> bool:
    """One column may hold spaces too: ``New York``, ``1 234``, ``7 kg`` or ``2 Feb 2024``.

    ``last`` holds the words of the file's last line, which may lie far below the ``rows``.
    """
    start = next(at for at, row in enumerate(rows) if len(row.cells) == width)
    if start and len(rows[start - 1].cells) == width - 1:
        start -= 1
    header, below = rows[start].cells, [row.cells for row in rows[start + 1 :]]
    full = [cells for cells in below if len(cells) == width]
    if 2 * len(full) <= len(below) or all(map(_is_date_or_month, full)):
        return False
    numeric = [any(is_value(cells[at]) for cells in full) for at in range(width)]
    is_even = len(full) == len(below)
    if len(header) == 1:
        # Two cells under one name need a sign that the first is a row name.
        firsts = [cells[0] for cells in full]
        if not is_even or len(set(firsts)) < len(firsts):
            return False
        is_counted = firsts == [str(row + 1) for row in range(len(full))]
        is_measured = any(is_number(cell) and not cell.isdecimal() for _, cell, *_ in full)
        is_table = is_counted or is_measured or all(numeric)
        is_doubtful = numeric[1] or len({cells[1] for cells in full}) < len(full)
    else:
        is_table = any(numeric) or (width > 2 and is_even)
        is_doubtful = is_even
    # In "Plot 1", "Plot 2" or "7 kg", "9 kg" only one word changes, which makes no table.
    changing = sum(len(set(words)) > 1 for words in zip(*full, last, strict=False))
    if len(full) > 1 and changing < 2 and sum(numeric) < 2:
        is_table = False
    if is_table and not all(is_number(" ".join(cells)) for cells in full):
        return True
    if is_doubtful:
        warn("Read the file as one column. If it has more, give --separator space.", DataWarning)
    return False


def _is_date_or_month(words: list[str]) -> bool:
    return is_date(" ".join(words)) or is_date(" ".join(["1", *words]))
