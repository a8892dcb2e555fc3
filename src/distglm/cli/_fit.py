"""``distglm fit``: from files and options to a fitted model."""

import inspect
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import pandas as pd

from distglm import models
from distglm._core.activity import reported
from distglm._core.messages import choice, listing, recording, silenced, warn
from distglm._data.tables import kind_of, text_flags
from distglm._formula import Factor, Formula
from distglm._inputs.design import Design
from distglm._inputs.training import Beside
from distglm.cli._classes import Asked, fit_classifier, read_with_response
from distglm.cli._codes import coded_columns, numbers_if_plain
from distglm.cli._columns import READING, opened, read_beside, read_columns
from distglm.cli._matching import match_training
from distglm.exceptions import DataWarning
from distglm.families import Family
from distglm.families._names import FAMILIES
from distglm.io.tables._distances import read_distances
from distglm.io.tables._table import TableFile
from distglm.metrics._matrices import PAIRS, Pairs
from distglm.models import Classifier
from distglm.models._base import Model
from distglm.terms import Distance

#: Options whose argument in Python has another name.
_ARGUMENTS = {
    "components": "ncomp",
    "folds": "cv",
    "max_iter": "maxiter",
    "kernel": "kind_of_kernel",
    "bandwidth_range": "h_range",
}
_NUMBER_OR_WORD = ("bandwidth", "penalty_scale")
#: Options that go to the term that --distances adds to a gam.
_TERM_OPTIONS = ("metric", "correction", "eff_rank", "rel_gvar", "landmarks")
#: Models whose function or class in Python has another name.
_MAKERS = {"gam": "GAM", "adaptive": "adaptive_dbglm"}


def _maker(model: str) -> Callable[..., Model]:
    maker: Callable[..., Model] = getattr(models, _MAKERS.get(model, model))
    return maker


def fit_gam(
    formula: str, data: pd.DataFrame, weights: Any = None, offset: Any = None, **options: Any
) -> Model:
    """A `GAM`, called as the other models' functions are."""
    return models.GAM(formula, **options).fit(data, sample_weight=weights, offset=offset)


@reported("Running fit")
def fit_file(
    data: str,
    formula: str,
    model: str,
    distances: str | None,
    labels: str | None,
    na: str | None = None,
    **given: Any,
) -> Model | Classifier:
    """Fit ``model`` to the table in the file ``data``; inside a classifier if it is of classes."""
    reading = {name: given.pop(name) for name in READING}
    is_term = model == "gam" and distances is not None
    if is_term != (labels is not None):
        raise ValueError(
            "With --model gam, --distances needs --labels, the column of the rows' labels."
            if is_term
            else "--labels is for --model gam with --distances. Other models take 'y ~ LABELS'."
        )
    of_term = {name: given.pop(name) for name in _TERM_OPTIONS} if is_term else {}
    is_matrix = distances is not None and not is_term
    formula = f"{formula} ~ 1" if is_matrix and "~" not in formula else formula
    asked = Asked(formula, model, given["family"], na)
    flags = _flags(given, asked)
    arguments = model_arguments(model, flags)
    named = [flags[name] for name in ("weights", "offset") if name in flags]
    X: pd.DataFrame | Beside
    found: dict[str, Any] = {}
    with recording():
        if distances is not None and is_matrix:
            kind = _kind_of_matrix(arguments.pop("metric", None))
            X, is_classes = _read_matrix(kind, data, asked, distances, reading, named)
            found["metric"] = kind.metric_name
        else:
            read = partial(read_table, opened(data, reading), formula, named, reading, labels)
            X, is_classes = read_with_response(read, asked)
            if distances is not None:
                matrix = read_wrapped(distances, of_term.pop("metric"), reading)
                found["terms"] = [Distance(labels, matrix, **of_term)]
                formula = without_labels(formula, labels, X)
            if model not in ("gam", "adaptive") and "metric" not in flags:
                found["metric"] = _default_metric(formula, X, named)
        if is_classes:
            return fit_classifier(asked, X, None if is_matrix else formula, flags | found)
        function: Callable[..., Model] = fit_gam if model == "gam" else _maker(model)
        return function(*((X,) if is_matrix else (formula, X)), **arguments | found)


def _flags(given: dict[str, Any], asked: Asked) -> dict[str, Any]:
    """The options that were given. The multinomial family is left to `fit_classifier`."""
    flags = {name: value for name, value in given.items() if value is not None}
    if asked.is_multinomial:
        del flags["family"]
    return {
        name: _number_or_word(value) if name in _NUMBER_OR_WORD else value
        for name, value in flags.items()
    }


def read_table(
    data: str | TableFile,
    formula: str,
    named: list[str],
    reading: dict[str, Any],
    labels: str | None,
    written: str | None = None,
) -> pd.DataFrame:
    """The columns that the formula and the ``named`` options read; and the ``labels``, as text.

    The column ``written`` has its cells as the file writes them.
    """
    text = [] if labels is None else [labels]
    coded = [name for name in coded_columns(formula) if name != labels]
    table = read_columns(
        data,
        lambda header: needed_columns(formula, named, header) + text,
        coded + text,
        reading,
        [] if written is None else [written],
    )
    table = table.assign(**{n: numbers_if_plain(table[n]) for n in coded if n in table})
    _warn_of_identifiers(formula, table.drop(columns=text))
    return table


def _kind_of_matrix(metric: str | None) -> type[Pairs]:
    return PAIRS[choice("--metric for --distances", metric or "precomputed", PAIRS)]


def read_wrapped(path: str, metric: str | None, reading: dict[str, Any]) -> Pairs:
    """The matrix in a file, as the kind that ``--metric`` names."""
    return _kind_of_matrix(metric)(
        read_distances(path, **{key: reading[key] for key in READING[:3]})
    )


def without_labels(formula: str, labels: str | None, table: pd.DataFrame) -> str:
    """The formula, with the column of labels kept out of any dot."""
    others = table.columns.drop([] if labels is None else [labels])
    with silenced():
        with_it, without = (Formula.parse(formula, c).wanted for c in (table.columns, others))
    return f"{formula} - `{labels}`" if labels in with_it and labels not in without else formula


def model_arguments(model: str, options: dict[str, Any]) -> dict[str, Any]:
    """The options under their names in Python; one that the model does not take is an error."""
    parameters = inspect.signature(_maker(model)).parameters
    accepted, arguments = {*parameters, "weights", "offset"}, {}
    for option, value in options.items():
        name = option if option in accepted else _ARGUMENTS.get(option, option)
        if option == "bandwidth":
            name = "method_h" if isinstance(value, str) else "user_h"
        if name not in accepted:
            flag = "no-interactions" if option == "interactions" else option.replace("_", "-")
            raise ValueError(f"--{flag} does not apply to --model {model}.")
        arguments[name] = _family(value) if option == "family" else value
    return arguments


def _number_or_word(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def _family(text: str) -> str | Family:
    name, _, value = text.partition("=")
    if name.casefold() == "multinomial":
        raise ValueError("Only distglm fit takes --family multinomial, and with no value after it.")
    if not value:
        return name
    kind: Any = FAMILIES[choice("family", name, FAMILIES)]
    if next(iter(inspect.signature(kind).parameters)) == "link":
        raise ValueError(f"The {name} family takes no value after '='.")
    family: Family = kind(_number_or_word(value))
    return family


def needed_columns(formula: str, named: Iterable[str], header: list[str]) -> list[str]:
    """Those of ``header`` that the formula and the ``named`` options read."""
    columns = [name for text in named for name in Factor.named(text, header).wanted]
    return Formula.parse(formula, header).wanted + columns


def _warn_of_identifiers(formula: str, table: pd.DataFrame) -> None:
    texts = [name for name, is_text in text_flags(table).items() if is_text]
    found = [name for name in texts if str(name) not in formula and table[name].is_unique]
    if found:
        warn(
            f"The dot takes in {listing(found)}, whose text differs in every row. To leave out "
            f"an identifier, write '. - {found[0]}'.",
            DataWarning,
        )


def _default_metric(formula: str, table: pd.DataFrame, named: list[str]) -> str:
    reserved = needed_columns("~ 1", named, list(table.columns))
    predictors = Design(Formula.parse(formula, table.columns, reserved)).predictors(table)
    numeric = all(kind_of(column) == "numeric" for _, column in predictors.items())
    return "euclidean" if numeric else "gower"


def _read_matrix(
    kind: type[Pairs], data: str, asked: Asked, path: str, reading: dict[str, Any], named: list[str]
) -> tuple[Beside, bool]:
    """The matrix with the table of its rows, and whether they are for a classifier."""
    terms = Formula.parse(asked.formula, []).terms
    if len(terms) > 1 or any(len(term) > 1 or not term[0].is_column for term in terms):
        raise ValueError(
            "With --distances the formula is 'y ~ 1', or 'y ~ LABELS' for the column of the "
            "rows' labels."
        )
    label = terms[0][0].text if terms else None
    values = read_distances(path, **{key: reading[key] for key in READING[:3]})
    file, needed = opened(data, reading), partial(needed_columns, asked.formula, named)
    table, is_classes = read_with_response(
        lambda name: read_beside(file, needed, label, reading, [] if name is None else [name]),
        asked,
    )
    return Beside(*match_training(kind, values, table, label), asked.formula), is_classes
