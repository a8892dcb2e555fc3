"""Runs a page of the manual, and compares or rewrites what the page says that its code prints.

A ``python`` block, or an indented ``distglm`` command, is an example. A ``text`` block right after
it is its output, warnings included. A line ``...`` in it stands for lines that are left out, and is
kept for as long as the rest is true. To write the outputs and the pictures
afresh:

    python -m tests.pages docs/PAGE.md ...
"""

import contextlib
import io
import os
import re
import shlex
import shutil
import sys
import tempfile
import textwrap
import warnings
from decimal import Decimal
from pathlib import Path

import matplotlib as mpl
from matplotlib import pyplot
from PIL import Image

from distglm.cli import main
from distglm.exceptions import ConvergenceWarning, DistGLMWarning

ROOT = Path(__file__).parents[1]
EXAMPLE = re.compile(
    r"(?ms)^(?P<source>```python\n(?P<code>.*?)^```\n|(?P<commands>(?:    distglm [^\n]*\n)+))"
    r"(?:\n```text\n(?P<output>.*?)^```\n)?"
)
NUMBER = re.compile(r"-?\d+\.\d+(?:e[-+]?\d+)?|-?\d+e[-+]?\d+")
PICTURE = re.compile(r"!\[[^\]]*\]\(((?:\.\./|docs/)?images/[^)]+)\)")
#: Another machine's rounding may move the last digit shown, or an iterative fit's fourth.
RELATIVE_ERROR = Decimal("0.001")
WIDTH = 96
LEFT_OUT = "..."


def _print_warning(message, category, *_):
    if not issubclass(category, DistGLMWarning | ConvergenceWarning):
        raise message
    print(textwrap.fill(f"{category.__name__}: {message}", WIDTH, subsequent_indent="  "))


def _run(example, names, page):
    printed = io.StringIO()
    with (
        contextlib.redirect_stdout(printed),
        contextlib.redirect_stderr(printed),
        warnings.catch_warnings(),
    ):
        warnings.simplefilter("always", UserWarning)
        warnings.simplefilter("ignore", ResourceWarning)
        warnings.showwarning = _print_warning
        if example["commands"]:
            for command in example["commands"].splitlines():
                assert main(shlex.split(command)[1:]) == 0, f"{command}\n{printed.getvalue()}"
        else:
            exec(compile(example["code"], page.name, "exec"), names)
    return "".join(f"{line.rstrip()}\n" for line in printed.getvalue().rstrip().splitlines())


def run(page, folder):
    """Each example of the page with what it prints, when they run in turn in ``folder``."""
    shutil.copytree(ROOT / "examples", folder / "examples")
    mpl.use("agg")
    names, examples = {"__name__": "__main__"}, EXAMPLE.finditer(page.read_text("utf-8"))
    try:
        with contextlib.chdir(folder):
            return [(example, _run(example, names, page)) for example in examples]
    finally:
        pyplot.close("all")


def _is_close(shown, printed):
    shown, printed = Decimal(shown), Decimal(printed)
    last_digit = Decimal(10) ** max(shown.as_tuple().exponent, printed.as_tuple().exponent)
    return abs(shown - printed) <= max(last_digit, RELATIVE_ERROR * abs(shown))


def _is_same_line(shown, printed):
    if NUMBER.sub(" # ", shown).split() != NUMBER.sub(" # ", printed).split():
        return False
    return all(map(_is_close, NUMBER.findall(shown), NUMBER.findall(printed)))


def _lines_agree(shown, printed):
    if shown[:1] == [LEFT_OUT]:
        return any(_lines_agree(shown[1:], printed[j:]) for j in range(len(printed) + 1))
    if not shown or not printed:
        return shown == printed
    return _is_same_line(shown[0], printed[0]) and _lines_agree(shown[1:], printed[1:])


def agrees(shown, printed):
    """Whether two outputs have the same words and whole numbers, and nearly the same decimals."""
    return _lines_agree(shown.splitlines(), printed.splitlines())


def refresh(page):
    """Write the page's outputs, and the pictures that it both saves and shows."""
    text = page.read_text("utf-8")
    with tempfile.TemporaryDirectory() as folder:
        results = run(page, Path(folder))
        for picture in PICTURE.findall(text):
            if (saved := Path(folder, Path(picture).name)).exists():
                # A palette of 256 colours makes the file a third of the size.
                Image.open(saved).convert("RGB").quantize(256).save(page.parent / picture)
    for example, printed in reversed(results):
        shown = example["output"] or ""
        if LEFT_OUT in shown.splitlines() and agrees(shown, printed):
            continue
        output = f"\n```text\n{printed}```\n" if printed else ""
        text = text[: example.start()] + example["source"] + output + text[example.end() :]
    page.write_text(text, "utf-8")


if __name__ == "__main__":
    os.environ["DISTGLM_QUIET"] = "1"
    for name in sys.argv[1:]:
        refresh(Path(name).resolve())
