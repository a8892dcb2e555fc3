"""``distglm fit``: from files and options to a fitted model."""

import inspect
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import pandas as pd

from distglm import models
from distglm._core.messages import choice, listing, recording, warn
from distglm._data.tables import kind_of, text_flags
from distglm._formula import Factor, Formula
from distglm._inputs.design import Design
from distglm._inputs.training import Beside
from distglm.cli._codes import coded_columns, numbers_if_plain
from distglm.cli._columns import READING, read_beside, read_columns
from distglm.cli._matching import match_training
from distglm.exceptions import DataWarning
from distglm.families import Family
from distglm.families._names import FAMILIES
from distglm.io.tables._distances import read_distances
from distglm.metrics._matrices import PAIRS
from distglm.models._base import Model

#: Options whose argument in Python has another name.
_ARGUMENTS = {
    "components": "ncomp",
    "max_iter": "maxiter",
    "kernel": "kind_of_kernel",
    "bandwidth_range": "h_range",
}
#: Models whose function or class in Python has another name.
_MAKERS = {"gam": "GAM", "adaptive": "adaptive_dbglm"}


def _maker(model: str) -> Callable[..., Model]:
    maker: Callable[..., Model] = getattr(models, _MAKERS.get(model, model))
    return maker


def _gam(
    formula: str, data: pd.DataFrame, weights: Any = None, offset: Any = None, **options: Any
) -> Model:
    return models.GAM(formula, **options).fit(data, sample_weight=weights, offset=offset)


def fit_file(data: str, formula: str, model: str, distances: str | None, **given: Any) -> Model:
    """Fit ``model`` to the table in the file ``data``."""
    function: Callable[..., Model] = _gam if model == "gam" else _maker(model)
    reading = {name: given.pop(name) for name in READING}
    options = _arguments(model, {name: value for name, value in given.items() if value is not None})
    named = [options[name] for name in ("weights", "offset") if name in options]
    with recording():
        if distances is not None:
            if model == "gam":
                raise ValueError("--distances does not apply to --model gam. Use a dist() term.")
            return _fit_matrix(function, data, formula, distances, reading, named, options)
        coded = coded_columns(formula)
        table = read_columns(data, partial(_needed, formula, named), coded, reading)
        table = table.assign(**{n: numbers_if_plain(table[n]) for n in coded if n in table})
        _warn_of_identifiers(formula, table)
        if model not in ("gam", "adaptive") and "metric" not in options:
            options["metric"] = _default_metric(formula, table, named)
        return function(formula, table, **options)


def _arguments(model: str, options: dict[str, Any]) -> dict[str, Any]:
    parameters = inspect.signature(_maker(model)).parameters
    accepted, arguments = {*parameters, "weights", "offset"}, {}
    for option, value in options.items():
        name = option if option in accepted else _ARGUMENTS.get(option, option)
        if option in ("bandwidth", "penalty_scale"):
            value = _number_or_word(value)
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
        raise ValueError(
            "The command line does not fit several classes. In Python, use "
            "dg.Classifier(dg.AdaptiveDBGLM('multinomial'))."
        )
    if not value:
        return name
    kind: Any = FAMILIES[choice("family", name, FAMILIES)]
    if next(iter(inspect.signature(kind).parameters)) == "link":
        raise ValueError(f"The {name} family takes no value after '='.")
    family: Family = kind(_number_or_word(value))
    return family


def _needed(formula: str, named: Iterable[str], header: list[str]) -> list[str]:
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
    reserved = _needed("~ 1", named, list(table.columns))
    predictors = Design(Formula.parse(formula, table.columns, reserved)).predictors(table)
    numeric = all(kind_of(column) == "numeric" for _, column in predictors.items())
    return "euclidean" if numeric else "gower"


def _fit_matrix(
    function: Callable[..., Model],
    data: str,
    formula: str,
    path: str,
    reading: dict[str, Any],
    named: list[str],
    options: dict[str, Any],
) -> Model:
    kind = PAIRS[choice("--metric for --distances", options.pop("metric", "precomputed"), PAIRS)]
    formula = formula if "~" in formula else f"{formula} ~ 1"
    terms = Formula.parse(formula, []).terms
    if len(terms) > 1 or any(len(term) > 1 or not term[0].is_column for term in terms):
        raise ValueError(
            "With --distances the formula is 'y ~ 1', or 'y ~ LABELS' for the column of the "
            "rows' labels."
        )
    label = terms[0][0].text if terms else None
    values = read_distances(path, **{key: reading[key] for key in READING[:3]})
    table = read_beside(data, partial(_needed, formula, named), label, reading)
    return function(Beside(*match_training(kind, values, table, label), formula), **options)
