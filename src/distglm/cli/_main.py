"""The command line. The numerical stack is imported only once there is work for it."""

import argparse
import codecs
import os
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from io import TextIOWrapper
from typing import Any

from distglm import __version__

_MODELS = ("dbglm", "dblm", "ldbglm", "ldblm", "dbplsr", "gam")
_EXAMPLES = """examples:
  distglm fit claims.csv "n ~ age + zone" --family poisson --offset "log(years)" --out n.model
  distglm fit claims.xlsx "cost ~ s(age) + zone" --model gam --family gamma --report cost.html
  distglm fit sites.csv "pH ~ site" --distances bray_curtis.csv
  distglm predict n.model new.csv --interval confidence --keep policy --out predictions.csv
"""


def _add_reading(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group(
        "reading files", "Needed only where a file is ambiguous."
    ).add_argument
    add("--encoding", help="such as utf-8 or cp1250")
    add("--separator", help="the character between cells, 'tab' or 'space'")
    add("--decimal", choices=[".", ","], metavar="MARK", help="a point or a comma")
    add("--sheet", help="the name of a workbook's sheet")


def _add_fit(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("data", metavar="DATA", help="a CSV, xlsx or Parquet file, gzipped or not")
    add("formula", metavar="FORMULA", help='such as "y ~ a + log(b) + C(c)" or "y ~ ."')
    add(
        "--model",
        choices=_MODELS,
        default="dbglm",
        help="default: dbglm; those with an l in front are local",
    )
    add(
        "--family",
        metavar="F",
        help="gaussian (default), binomial, poisson, gamma, tweedie=1.3, ...",
    )
    add("--link", metavar="L", help="log, logit, identity, ...; default: the family's")
    add(
        "--metric",
        metavar="M",
        help="default: gower if any predictor is not a number, else euclidean",
    )
    add("--weights", metavar="COL", help="the column of prior weights")
    add("--offset", metavar="COL", help='a column, or an expression such as "log(years)"')
    add(
        "--distances",
        metavar="FILE",
        help='a matrix of distances; FORMULA is then "y ~ 1" or "y ~ LABELS"',
    )
    add("--unseen", choices=["error", "neutral"], help="what a gam makes of a new level")
    add("--out", metavar="MODEL", help="save the model")
    add("--no-training-rows", action="store_true", help="leave the data out of the saved model")
    add("--report", metavar="FILE.html", help="write a report with plots")
    add = parser.add_argument_group(
        "complexity", "By default it is chosen from the data."
    ).add_argument
    add("--eff-rank", type=int, metavar="K", help="fix the rank")
    add("--rel-gvar", type=float, metavar="SHARE", help="or the share of the variability to keep")
    add(
        "--method",
        metavar="CRITERION",
        help="choose the rank or components by gcv, aic, bic or ocv",
    )
    add("--bandwidth", metavar="H", help="of a local model: a number, or gcv, aic, bic, ocv or lcv")
    add("--bandwidth-range", type=float, nargs=2, metavar="H", help="the least and greatest to try")
    add("--kernel", help="of a local model; default: epanechnikov")
    add("--components", type=int, metavar="K", help="of dbplsr")
    add("--smoothing", metavar="CRITERION", help="of a gam: reml or gcv")
    add("--penalty-scale", metavar="S", help="of a gam: a number, cv or bic")
    add("--correction", help="of non-Euclidean distances: clip, sqrt, lingoes or cailliez")
    add("--landmarks", type=int, metavar="M", help="approximate the distances from M rows")
    add("--max-iter", type=int, metavar="N", help="the most steps of the iteration")
    _add_reading(parser)


def _add_predict(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("model", metavar="MODEL", help="a file from fit --out")
    add("data", metavar="DATA", help="the new rows; or their distances, for a model of distances")
    add("--out", metavar="FILE.csv", help="default: standard output")
    add("--interval", choices=["confidence", "prediction"], help="for the mean, or a new response")
    add("--level", type=float, help="of the interval; default: 0.95")
    add("--offset", metavar="COL", help="a column, an expression or a number; default: the fit's")
    add(
        "--keep",
        metavar="COL",
        action="append",
        default=[],
        help="copy a column to the output; may be repeated",
    )
    add(
        "--distances", metavar="FILE", help="the distances to the training rows, if DATA is a table"
    )
    _add_reading(parser)


def _parser() -> argparse.ArgumentParser:
    style: dict[str, Any] = {
        "epilog": _EXAMPLES,
        "formatter_class": argparse.RawDescriptionHelpFormatter,
    }
    parser = argparse.ArgumentParser(
        "distglm", description="Distance-based and additive regression.", **style
    )
    parser.add_argument("--version", action="version", version=f"distglm {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    texts = {
        "fit": "Fit a model to a table and print its summary.",
        "predict": "Write a saved model's predictions as CSV.",
        "summary": "Print a saved model's summary.",
    }
    fit, predict, summary = (
        commands.add_parser(n, help=t, description=t, **style) for n, t in texts.items()
    )
    _add_fit(fit)
    _add_predict(predict)
    summary.add_argument("model", metavar="MODEL", help="a file from fit --out")
    summary.add_argument("--report", metavar="FILE.html", help="write a report with plots")
    return parser


def _check_outputs(options: dict[str, Any]) -> None:
    """Before any work, so that a long fit is not lost to a mistyped folder."""
    from distglm.io._atomic import require_writable

    inputs = (
        ("data", "distances") if options["command"] == "fit" else ("data", "distances", "model")
    )
    taken = {os.path.realpath(options[name]) for name in inputs if options.get(name)}
    for name in ("out", "report"):
        if options.get(name):
            if (target := str(require_writable(options[name]))) in taken:
                raise ValueError(
                    f"--{name} would overwrite {options[name]!r}, which this command also uses."
                )
            taken.add(target)


def _run(options: dict[str, Any]) -> None:
    from distglm import io
    from distglm.cli._fit import fit_file
    from distglm.cli._predict import as_csv, predict_file
    from distglm.io._atomic import replacing

    _check_outputs(options)
    command, out, report = (options.pop(name, None) for name in ("command", "out", "report"))
    if (bare := options.pop("no_training_rows", False)) and out is None:
        raise ValueError("--no-training-rows needs --out.")
    model = fit_file(**options) if command == "fit" else io.load(options.pop("model"))
    if command == "predict":
        text = as_csv(predict_file(model, **options))
        if out is None:
            _print_csv(text)
            return
        with replacing(out) as stream:
            # Without the mark, Excel reads UTF-8 as the system's code page.
            stream.write(text.encode("utf-8" if text.isascii() else "utf-8-sig"))
        return
    try:
        if out is not None:
            io.save(model, out, training_rows=not bare)
        if report is not None:
            io.report(model, report)
    finally:
        print("\n\n".join(str(each.summary()) for each in getattr(model, "estimators_", [model])))


def _print_csv(text: str) -> None:
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    try:
        text.encode(encoding)
    except UnicodeEncodeError:
        _show_warning(
            f"Characters that {encoding} lacks are shown as backslash escapes. Use --out, or "
            "redirect the output, to get them in UTF-8."
        )
    sys.stdout.write(text)


@contextmanager
def _any_character(stream: object, *, utf8_if_redirected: bool) -> Iterator[None]:
    """Let ``stream`` take any text: what its encoding lacks is escaped, never dropped."""
    if not isinstance(stream, TextIOWrapper):
        yield
        return
    encoding, errors = stream.encoding, stream.errors
    is_unicode = codecs.lookup(encoding).name.startswith("utf")
    # A terminal can only show its own code page; a file or a pipe can hold anything.
    switch = utf8_if_redirected and not is_unicode and not stream.isatty()
    stream.reconfigure(encoding="utf-8" if switch else None, errors="backslashreplace")
    try:
        yield
    finally:
        # This flushes, and a stream that cannot be written has been reported already.
        with suppress(OSError):
            stream.reconfigure(encoding=encoding if switch else None, errors=errors)


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    print(f"distglm: warning: {message}", file=sys.stderr)


def _describe(error: Exception) -> str:
    if isinstance(error, OSError) and error.filename is not None:
        return f"Cannot open {error.filename!r}: {error.strerror}."
    expected = isinstance(error, ValueError | TypeError | OSError | ImportError | MemoryError)
    text = " ".join(str(error).split())
    return (
        text
        if expected
        else f"{type(error).__name__}: {text} (Set DISTGLM_TRACEBACK=1 to see where.)"
    )


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command line.

    Redirected standard output is UTF-8 whatever the system's code page. On a terminal and on
    standard error, a character that the code page lacks is shown as a backslash escape.

    Parameters
    ----------
    arguments : sequence of str, optional
        The process's own by default.

    Returns
    -------
    int
        The exit status.
    """
    with (
        _any_character(sys.stdout, utf8_if_redirected=True),
        _any_character(sys.stderr, utf8_if_redirected=False),
    ):
        return _status(_parser().parse_args(arguments))


def _status(options: argparse.Namespace) -> int:
    """Run a command, with each warning and error as one line."""
    with warnings.catch_warnings():
        warnings.simplefilter("default", UserWarning)
        warnings.showwarning = _show_warning
        try:
            _run(vars(options))
            sys.stdout.flush()
        except BrokenPipeError:
            # The reader, such as `head`, has gone; keep Python from complaining at exit.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return 141
        except KeyboardInterrupt:
            return 130
        except Exception as error:
            if os.environ.get("DISTGLM_TRACEBACK"):
                raise
            print(f"distglm: error: {_describe(error)}", file=sys.stderr)
            return 1
    return 0
