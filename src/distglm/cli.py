"""The command line. The numerical stack is imported only once there is work for it."""

import argparse
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from distglm import __version__

__all__ = ["main"]


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="distglm", description="Regression when the predictors are distances."
    )
    parser.add_argument("--version", action="version", version=f"distglm {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    fit = commands.add_parser(
        "fit",
        help="fit a model to a table and print its summary",
        description="Fit a model to a table and print its summary.",
        epilog='Example: distglm fit claims.csv "claims ~ age + zone" --family poisson',
    )
    fit.add_argument("data", metavar="DATA", help="a CSV, xlsx or Parquet file, gzipped or not")
    fit.add_argument(
        "formula", metavar="FORMULA", help='such as "y ~ a + log(b) + C(c)" or "y ~ ."'
    )
    fit.add_argument("--model", choices=["dbglm", "dblm"], default="dbglm", help="default: dbglm")
    fit.add_argument(
        "--family", metavar="F", help="gaussian (default), binomial, poisson, gamma, ..."
    )
    fit.add_argument("--link", metavar="L", help="log, logit, identity, ...; default: the family's")
    fit.add_argument(
        "--metric",
        metavar="M",
        help="default: gower if any predictor is not a number, else euclidean",
    )
    fit.add_argument("--weights", metavar="COL", help="the column of prior weights")
    fit.add_argument("--offset", metavar="COL", help='a column, or an expression like "log(years)"')
    fit.add_argument(
        "--eff-rank", type=int, metavar="K", help="fix the rank instead of choosing it"
    )
    reading = fit.add_argument_group("reading DATA", "Needed only where a file is ambiguous.")
    reading.add_argument("--encoding", help="such as utf-8 or cp1250")
    reading.add_argument("--separator", help="the character between cells")
    reading.add_argument("--decimal", choices=[".", ","], metavar="MARK", help="a point or a comma")
    reading.add_argument("--sheet", help="the name of a workbook's sheet")
    return parser


def _fit(options: argparse.Namespace) -> None:
    from distglm.io._jobs import fit_file

    print(fit_file(**{k: v for k, v in vars(options).items() if k != "command"}).summary())


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    print(f"distglm: warning: {message}", file=sys.stderr)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command line.

    Parameters
    ----------
    arguments : sequence of str, optional
        The process's own by default.

    Returns
    -------
    int
        The exit status.
    """
    options = _parser().parse_args(arguments)
    with warnings.catch_warnings():
        warnings.simplefilter("default", UserWarning)
        warnings.showwarning = _show_warning
        try:
            _fit(options)
        except (ValueError, TypeError, OSError, ImportError, MemoryError) as error:
            print(f"distglm: error: {' '.join(str(error).split())}", file=sys.stderr)
            return 1
        except KeyboardInterrupt:
            return 130
    return 0
