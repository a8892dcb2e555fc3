"""A response of labels on the command line: when it is one, its model, and its predictions."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from distglm import models
from distglm._core.messages import canonical, listing, quote, recording, unheard, warn
from distglm._core.typing import Data
from distglm._data.tables import kind_of
from distglm._formula import Formula
from distglm._formula.parser import parse_formula
from distglm._formula.tree import Name
from distglm._inputs.design import Design
from distglm._inputs.training import Beside, Request
from distglm.exceptions import DataWarning
from distglm.models import Classifier
from distglm.models._classifier import fit_classes

#: For each ``--model`` that takes classes, its estimator and the family that it gives them unasked.
_ESTIMATORS: dict[str, tuple[Any, str | None]] = {
    "dbglm": (models.DBGLM, "binomial"),
    "ldbglm": (models.LocalDBGLM, "binomial"),
    "gam": (models.GAM, "multinomial"),
    "adaptive": (models.AdaptiveDBGLM, "multinomial"),
    "dbplsr": (models.DBPLS, None),
}
#: Options whose parameter in an estimator has another name.
_PARAMETERS = {"components": "n_components", "folds": "cv"}
_PER_ROW = {"weights": "sample_weight", "offset": "offset"}
#: Such as ``3+``, ``<0.1`` or ``$12``: a label that may be a number with something wrong.
_LIKE_A_NUMBER = re.compile(r"\W*\d")
_WHOLE_NUMBER = r"0|-?[1-9]\d{0,14}"
_TWO_CAPITALS = "[A-Z]{2}"


@dataclass(frozen=True)
class Asked:
    """What a command says about its response."""

    formula: str
    model: str
    family: str | None
    #: What the cell ``NA`` in it means: "missing", "class", or None to judge by the other labels.
    na: str | None

    @property
    def is_multinomial(self) -> bool:
        return canonical(self.family or "") == "multinomial"

    @property
    def column(self) -> str | None:
        """The response, if it is just a column."""
        left = parse_formula(self.formula)[0]
        return left.text if isinstance(left, Name) else None


def read_with_response(
    read: Callable[[str | None], pd.DataFrame], asked: Asked
) -> tuple[pd.DataFrame, bool]:
    """The table, and whether it is for a classifier.

    ``read(name)`` gives the table with that column's cells as they are written.
    """
    if not asked.is_multinomial and asked.na != "class":
        # What this reading guesses is beside the point if the response turns out to be labels.
        with unheard(), recording() as notes:
            table = read(None)
        if not _wants_classes(asked, table):
            if asked.na is not None:
                raise ValueError("--na is for a response that is fitted as classes.")
            return read(None) if notes else table, False
    table = read(asked.column)
    if asked.column is not None:
        table = table.assign(**{asked.column: _as_written(table[asked.column], asked.na)})
    elif asked.na is not None:
        raise ValueError("--na needs the name of a column, alone, on the left of the formula.")
    _require_repeats(_response(asked.formula, table))
    return table, True


def _response(formula: str, table: pd.DataFrame) -> pd.Series | None:
    """The formula's left side, if that is one column."""
    with unheard():
        if not (parsed := Formula.parse(formula, table.columns)).response:
            return None
        response = Design(parsed).response(table)
    return response.iloc[:, 0] if response.shape[1] == 1 else None


def _wants_classes(asked: Asked, table: pd.DataFrame) -> bool:
    """Only where a model of one response would refuse it, so that no command changes meaning."""
    family = canonical(asked.family or "")
    if family not in ("", "binomial", "quasibinomial"):
        return False
    response = _response(asked.formula, table)
    if response is None or kind_of(response) in ("numeric", "boolean"):
        return False
    labels = pd.Series(response.dropna().unique()).astype(str)
    if family:
        return len(labels) > 2
    if pd.to_numeric(labels, errors="coerce").notna().all():
        return False
    if odd := [label for label in labels if _LIKE_A_NUMBER.match(label)]:
        raise ValueError(
            f"The response {quote(response.name)} holds text, such as {quote(odd[0])}, that could "
            "be meant as numbers. Correct it; or, if these are classes, say so with --family "
            f"{_ESTIMATORS.get(asked.model, (None, 'binomial'))[1] or 'multinomial'}."
        )
    return True


def _as_written(cells: pd.Series, na: str | None) -> pd.Series:
    """Text; or whole numbers, which keeps the order 2 < 10, if all of them print as written."""
    is_na = (cells == "NA").fillna(False).astype(bool)
    if is_na.any() and na is None:
        # Among such codes it is Namibia or North America. Elsewhere it is what R writes for a gap.
        is_code = cells.dropna().str.fullmatch(_TWO_CAPITALS).all()
        na, other = ("class", "missing") if is_code else ("missing", "class")
        warn(
            f"Read 'NA' in {quote(cells.name)} as {'a class' if is_code else 'a missing label'}. "
            f"If it is not, give --na {other}.",
            DataWarning,
        )
    if na == "missing":
        cells = cells.mask(is_na)
    if not cells.dropna().astype(str).str.fullmatch(_WHOLE_NUMBER).all():
        return cells
    return pd.Series([None if pd.isna(c) else int(c) for c in cells], cells.index, dtype=object)


def _require_repeats(response: pd.Series | None) -> None:
    """Measurements or identifiers would each become a class, and take hours to fit."""
    if response is not None and 2 * response.nunique() > max(response.count(), 4):
        raise ValueError(
            f"The response {quote(response.name)} has {response.nunique():,} different values in "
            f"{response.count():,} rows, which is too many to be classes."
        )


def fit_classifier(
    asked: Asked, X: pd.DataFrame | Beside, formula: str | None, options: dict[str, Any]
) -> Classifier:
    """``options`` are under the names of their flags, and all apply to the model."""
    kind, family = _estimator(asked)
    inputs = {name: options.get(flag) for flag, name in _PER_ROW.items()}
    settings = {_PARAMETERS.get(k, k): v for k, v in options.items() if k not in _PER_ROW}
    settings |= {} if family is None else {"family": family}
    settings |= {"formula": formula} if kind is models.GAM else {}
    return fit_classes(Classifier(kind(**settings)), Request(X, inputs, formula))


def _estimator(asked: Asked) -> tuple[Any, str | None]:
    if asked.model not in _ESTIMATORS:
        raise ValueError(
            f"The response holds labels, and --model {asked.model} is for numbers. For classes, "
            f"choose from {listing(_ESTIMATORS)}."
        )
    kind, usual = _ESTIMATORS[asked.model]
    if asked.is_multinomial and usual == "binomial":
        raise ValueError(
            f"--model {asked.model} cannot fit classes jointly. Use --model adaptive or gam; or "
            "--family binomial, which fits each class against the rest."
        )
    return kind, usual and (asked.family or usual)


def class_predictions(
    model: Classifier, X: Data, offset: Data, interval: str | None, level: float
) -> pd.DataFrame:
    """The likeliest class, each class's probability, and any interval of that."""
    if interval == "prediction":
        raise ValueError(
            "A class has no prediction interval. For intervals of the probabilities, use "
            "--interval confidence."
        )
    if interval is not None and model.__distglm_classes__().is_against_rest:
        raise ValueError(
            "This classifier has a model for each class against the rest, so its probabilities "
            "have no --interval. Fit it with --model gam or adaptive, and --family multinomial."
        )
    probabilities, labels = model.predict_proba(X, offset), model.classes_
    # As objects, or a row without a prediction would turn the label 1 into 1.0.
    columns = [pd.Series(labels[probabilities.argmax(axis=1)], dtype=object, name="prediction")]
    names = list(map(str, labels))
    columns.append(pd.DataFrame(probabilities, columns=names).add_prefix("probability_"))
    if interval is not None:
        found = model.predict_interval(X, level, offset=offset)
        for end in ("lower", "upper"):
            ends = np.asarray(found.xs(end, axis=1, level=1))
            columns.append(pd.DataFrame(ends, columns=names).add_prefix(f"{end}_"))
    return pd.concat(columns, axis=1)
