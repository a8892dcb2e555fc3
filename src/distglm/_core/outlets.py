"""Where news of a long call goes: to `logging`, to a bar, or to standard error as lines."""

import logging
import multiprocessing
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Literal, TextIO

LOGGER = logging.getLogger("distglm")
#: The width of a notebook's cell, and of a terminal that does not tell.
_USUAL_WIDTH = 80


def in_notebook() -> bool:
    """Whether this is a Jupyter kernel."""
    return "ipykernel" in sys.modules


@contextmanager
def quietly() -> Iterator[None]:
    """Show no progress in this process."""
    level = LOGGER.level
    LOGGER.setLevel(logging.WARNING)
    try:
        yield
    finally:
        LOGGER.setLevel(level)


def outlet() -> Literal["log", "bar", "lines"] | None:
    """How progress is to be shown just now, if at all."""
    if os.environ.get("DISTGLM_QUIET", "0") not in ("", "0"):
        return None
    if LOGGER.isEnabledFor(logging.INFO):
        if LOGGER.hasHandlers():
            return "log"
    # The root logger starts at WARNING, so that level alone does not ask for silence.
    elif LOGGER.level or LOGGER.manager.disable or not LOGGER.isEnabledFor(logging.WARNING):
        return None
    if sys.stderr is None:
        return None
    # The bars of several workers would overwrite one another.
    is_worker = multiprocessing.parent_process() is not None
    return "bar" if (in_notebook() or sys.stderr.isatty()) and not is_worker else "lines"


def write_line(text: str) -> None:
    """One whole line, to the log or to standard error."""
    if (where := outlet()) == "log":
        LOGGER.info("%s", text)
    elif where is not None:
        line = f"distglm: {text}"
        stream: TextIO = sys.stderr
        if sys.__stderr__ is not None and stream is sys.__stderr__:
            # Text that a broken pipe left in the buffer would make the exit status 120.
            os.write(stream.fileno(), (line + os.linesep).encode("ascii", "backslashreplace"))
        else:
            stream.write(line + "\n")
            stream.flush()


def _width_of(stream: TextIO) -> int:
    try:
        return os.get_terminal_size(stream.fileno()).columns or _USUAL_WIDTH
    except (AttributeError, OSError, ValueError):
        return _USUAL_WIDTH


class Bar:
    """One line of standard error that is drawn over and over."""

    def __init__(self) -> None:
        self._stream: TextIO | None = None
        self._length = 0

    def draw(self, text: str, share: float | None) -> None:
        """Show ``text``, after a bar if the ``share`` of the work that is done is known."""
        if self._stream is not sys.stderr:
            self.erase()
        stream = self._stream = sys.stderr
        if share is not None:
            from tqdm import tqdm

            is_plain = "utf" not in str(getattr(stream, "encoding", None)).lower()
            meter = tqdm.format_meter(share, 1, 0, ascii=is_plain, bar_format="|{bar:12}|")
            text = f"{meter} {text}"
        # A line that wraps cannot be drawn over.
        text = text[: _width_of(stream) - 1]
        stream.write(f"\r{text:<{self._length}}")
        self._length = len(text)
        stream.flush()

    def erase(self) -> None:
        """Leave the line empty, with the cursor at its start."""
        stream, self._stream = self._stream, None
        length, self._length = self._length, 0
        if stream is not None:
            stream.write(f"\r{' ' * length}\r")
            stream.flush()
