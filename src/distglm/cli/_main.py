"""The command line. The numerical stack is imported only once there is work for it."""

import argparse
import codecs
import os
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext, suppress
from functools import partial
from io import TextIOWrapper
from typing import Any

from distglm import __version__
from distglm._core.activity import erase_bar, working
from distglm._core.outlets import quietly

_MODELS = ("dbglm", "dblm", "ldbglm", "ldblm", "dbplsr", "gam", "adaptive")
_EXAMPLES = """examples:
  distglm fit claims.csv "n ~ age + zone" --family poisson --offset "log(years)" --out n.model
  distglm fit claims.xlsx "cost ~ s(age) + zone" --model gam --family gamma --report cost.html
  distglm fit claims.csv "cost ~ ." --model adaptive --family gamma --link log --out cost.model
  distglm fit birds.csv "species ~ ." --model adaptive --out species.model
  distglm fit sites.csv "pH ~ site" --distances bray_curtis.csv
  distglm test sites.csv "pH ~ s(depth)" --distances bray_curtis.csv unifrac.csv --labels site
  distglm predict n.model new.csv --interval confidence --keep policy --out predictions.csv
  distglm tariff n.model --bands age=25,40,60 --base zone=rural --out tariff.xlsx
"""
_CV_HELP = "judge the model in the report by K-fold cross-validation"


def _add_argument(group: Any, name: str, metavar: str | None, text: str, **settings: Any) -> None:
    """Without a ``metavar``, the help shows the choices or else the name in capitals."""
    group.add_argument(name, metavar=metavar, help=text, **settings)


def _add_reading(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("reading files", "Needed only where a file is ambiguous.")
    add = partial(_add_argument, group)
    add("--encoding", None, "such as utf-8 or cp1250")
    add("--separator", None, "the character between cells, 'tab' or 'space'")
    add("--decimal", "MARK", "a point or a comma", choices=[".", ","])
    add("--sheet", None, "the name of a workbook's sheet")


def _add_fit(parser: argparse.ArgumentParser) -> None:
    add = partial(_add_argument, parser)
    add("data", "DATA", "a CSV, xlsx or Parquet file, gzipped or not")
    add("formula", "FORMULA", 'such as "y ~ a + log(b) + C(c)" or "y ~ ."')
    on_models = "default: dbglm; those with an l in front are local; adaptive learns its distance"
    add("--model", None, on_models, choices=_MODELS, default="dbglm")
    on_families = "gaussian (default for numbers), binomial, multinomial, poisson, tweedie=1.3, ..."
    add("--family", "F", on_families)
    add("--na", None, "what NA means in a response of labels", choices=["missing", "class"])
    add("--link", "L", "log, logit, identity, ...; default: the family's")
    on_metrics = "default: gower if the model is adaptive or any predictor is not a number"
    add("--metric", "M", f"{on_metrics}, else euclidean")
    add("--weights", "COL", "the column of prior weights")
    add("--offset", "COL", 'a column, or an expression such as "log(years)"')
    add("--distances", "FILE", 'a matrix of distances; FORMULA is then "y ~ 1" or "y ~ LABELS"')
    add("--labels", "COL", "for a gam, which takes --distances as a term: the rows' labels")
    add("--unseen", None, "what a gam makes of a new level", choices=["error", "neutral"])
    add("--out", "MODEL", "save the model")
    parser.add_argument(
        "--no-training-rows", action="store_true", help="leave the data out of the saved model"
    )
    add("--report", "FILE.html", "write a report with plots")
    add("--cv", "K", _CV_HELP, type=int)
    group = parser.add_argument_group("complexity", "Chosen by default, except by dbplsr.")
    add = partial(_add_argument, group)
    add("--eff-rank", "K", "fix the rank", type=int)
    add("--rel-gvar", "SHARE", "or the share of the variability to keep", type=float)
    add("--method", "CRITERION", "choose the rank by loo, gcv, aic, bic or ocv; components by cv")
    add("--bandwidth", "H", "of a local model: a number, or gcv, aic, bic, ocv or lcv")
    add("--bandwidth-range", "H", "the least and greatest to try", type=float, nargs=2)
    add("--kernel", None, "of a local model; default: epanechnikov")
    add("--components", "K", "of dbplsr (2 for one response); with --method, the most", type=int)
    add("--folds", "K", "of --method cv; default: a row each up to 200 rows, else 10", type=int)
    add("--smoothing", "CRITERION", "of a gam: reml or gcv")
    on_select = "let a gam's smooths shrink to nothing"
    group.add_argument("--select", action="store_const", const=True, help=on_select)
    add("--penalty-scale", "S", "of a gam: a number, cv or bic")
    add("--correction", None, "of non-Euclidean distances: clip, sqrt, lingoes or cailliez")
    add("--landmarks", "M", "approximate the distances from M rows", type=int)
    group.add_argument(
        "--no-interactions",
        action="store_const",
        const=False,
        dest="interactions",
        help="keep an adaptive model additive in its columns",
    )
    add("--max-iter", "N", "the most steps of the iteration", type=int)
    _add_reading(parser)


def _add_test(parser: argparse.ArgumentParser) -> None:
    add = partial(_add_argument, parser)
    add("data", "DATA", "a CSV, xlsx or Parquet file, gzipped or not")
    add("formula", "FORMULA", 'the model without the distances, such as "y ~ age + sex" or "y ~ 1"')
    several: dict[str, Any] = {"nargs": "+", "action": "extend", "required": True}
    add("--distances", "FILE", "a matrix of distances, or several for one p-value", **several)
    add("--labels", "COL", "the column of the rows' labels; by default it is looked for")
    add("--family", "F", "gaussian (default), binomial, poisson, gamma, tweedie=1.3, ...")
    add("--link", "L", "log, logit, identity, ...; default: the family's")
    add("--weights", "COL", "the column of prior weights")
    add("--offset", "COL", 'a column, or an expression such as "log(years)"')
    add("--metric", "M", "precomputed_squared or gram, if the files hold those")
    add("--correction", None, "of non-Euclidean distances: clip, sqrt, lingoes or cailliez")
    _add_reading(parser)


def _add_predict(parser: argparse.ArgumentParser) -> None:
    add = partial(_add_argument, parser)
    add("model", "MODEL", "a file from fit --out")
    add("data", "DATA", "the new rows; or their distances, for a model of distances")
    add("--out", "FILE.csv", "default: standard output")
    add("--interval", None, "for the mean, or a new response", choices=["confidence", "prediction"])
    add("--level", None, "of the interval; default: 0.95", type=float)
    add("--offset", "COL", "a column, an expression or a number; default: the fit's")
    add(
        "--keep", "COL", "copy a column to the output; may be repeated", action="append", default=[]
    )
    add("--distances", "FILE", "the distances to the training rows, if DATA is a table")
    _add_reading(parser)


def _add_tariff(parser: argparse.ArgumentParser) -> None:
    add = partial(_add_argument, parser)
    repeated: dict[str, Any] = {"action": "append", "default": []}
    add("model", "MODEL", "a file from fit --out")
    add("data", "DATA", "the rows that give the exposure; default: the model's own", nargs="?")
    add("--out", "FILE", "a .csv or .xlsx file; default: CSV on standard output")
    on_bands = "edges such as age=25,40,60, or a number of bands such as age=5; may be repeated"
    add("--bands", "COL=EDGES", on_bands, **repeated)
    add("--base", "COL=LEVEL", "default: the level with most exposure; may be repeated", **repeated)
    add("--level", None, "of the intervals; default: 0.95", type=float, default=0.95)
    add("--weights", "COL", "of DATA; default: the fit's")
    add("--offset", "COL", "of DATA; default: the fit's")
    add("--exposure", "COL", "default: the weight, times exp(offset) under a log link")
    add("--bootstrap", "N", "take the intervals from N refits, as a lasso must", type=int)
    on_nearest = "the nearest tariff of single factors, for a model that is not a gam"
    parser.add_argument("--approximate", action="store_true", help=on_nearest)
    _add_reading(parser)


def _parser() -> argparse.ArgumentParser:
    style: dict[str, Any] = {
        "epilog": _EXAMPLES,
        "formatter_class": argparse.RawDescriptionHelpFormatter,
    }
    purpose = "Distance-based and additive regression."
    parser = argparse.ArgumentParser("distglm", description=purpose, **style)
    parser.add_argument("--version", action="version", version=f"distglm {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, text: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=text, description=text, **style)

    _add_fit(command("fit", "Fit a model to a table and print its summary."))
    _add_predict(command("predict", "Write a saved model's predictions as CSV."))
    _add_test(command("test", "Test whether distances matter, after some covariates."))
    _add_tariff(command("tariff", "Write a saved model's base rate and relativities."))
    summary = command("summary", "Print a saved model's summary.")
    summary.add_argument("model", metavar="MODEL", help="a file from fit --out")
    summary.add_argument("--report", metavar="FILE.html", help="write a report with plots")
    summary.add_argument("--cv", metavar="K", type=int, help=_CV_HELP)
    for each in commands.choices.values():
        each.add_argument("--quiet", action="store_true", help="show no progress; warnings remain")
    return parser


def _check_outputs(options: dict[str, Any]) -> None:
    """Before any work, so that a long fit is not lost to a mistyped folder."""
    from distglm.io._atomic import require_writable

    inputs = ["data", "distances"]
    if options["command"] != "fit":  # The --model of fit is a kind of model, not a file.
        inputs.append("model")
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
    from distglm.cli._tariff import tariff_of_files
    from distglm.cli._test import distance_test_of_files
    from distglm.io._atomic import replacing

    if options["command"] == "test":
        del options["command"]
        print(distance_test_of_files(**options))
        return
    _check_outputs(options)
    command, out, report = (options.pop(name, None) for name in ("command", "out", "report"))
    if (cv := options.pop("cv", None)) is not None and (report is None or cv < 2):
        raise ValueError("--cv takes 2 folds or more, and needs --report, which shows the result.")
    if cv is not None and options.get("distances") and options["model"] != "gam":
        raise ValueError("--cv refits on a table, so with --distances it needs --model gam.")
    if (bare := options.pop("no_training_rows", False)) and out is None:
        raise ValueError("--no-training-rows needs --out.")
    if bare and options["model"] == "adaptive":
        raise ValueError(
            "--no-training-rows does not apply to --model adaptive, which predicts from its "
            "distances to training rows."
        )
    model = fit_file(**options) if command == "fit" else io.load(options.pop("model"))
    if command == "tariff":
        _print_csv(tariff_of_files(model, out=out, **options))
        return
    if command == "predict":
        with working("Running predict"):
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
            io.report(model, report, cv=cv)
    finally:
        print(model.summary())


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


def _tell(text: str) -> None:
    # Without standard error, `print` would put the text among the results.
    if sys.stderr is not None:
        erase_bar()
        print(f"distglm: {text}", file=sys.stderr)


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    _tell(f"warning: {message}")


def _describe(error: Exception) -> str:
    if isinstance(error, OSError) and error.filename is not None:
        return f"Cannot open {error.filename!r}: {error.strerror}."
    text = " ".join(str(error).split())
    if isinstance(error, ValueError | TypeError | OSError | ImportError | MemoryError):
        return text
    return f"{type(error).__name__}: {text} (Set DISTGLM_TRACEBACK=1 to see where.)"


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
    with warnings.catch_warnings(), quietly() if vars(options).pop("quiet") else nullcontext():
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
            _tell(f"error: {_describe(error)}")
            return 1
    return 0
