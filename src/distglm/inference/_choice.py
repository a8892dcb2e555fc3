"""Choosing between models."""

from collections.abc import Mapping
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from sklearn.model_selection import KFold

from distglm._core.arguments import integer, number
from distglm._core.messages import listing, warn
from distglm._core.parallel import run_parallel
from distglm._core.typing import Data, Indices, Vector
from distglm.exceptions import DistGLMWarning
from distglm.inference._linearised import require_fitted
from distglm.inference._prediction import means_at
from distglm.inference._tests import require_same_rows

if TYPE_CHECKING:
    from distglm.models._base import Model


def mallows_cp(model: "Model", reference: Any = None) -> float:
    """Mallows's Cp: ``deviance / dispersion + 2 edf - n``.

    Parameters
    ----------
    model : fitted model
    reference : fitted model or float, optional
        The largest model under consideration, whose dispersion is used; or the dispersion
        itself. Needed unless the model's is known.

    Returns
    -------
    float
    """
    require_fitted(model)
    if reference is None and not model._known_dispersion:
        raise ValueError(
            "Cp needs a dispersion from outside the model: pass the largest model, or a number."
        )
    if isinstance(reference, Real):
        dispersion = number("The dispersion", reference, above=0)
    else:
        require_same_rows([model, reference := model if reference is None else reference])
        dispersion = reference.dispersion_
    return float(model.deviance_ / dispersion + 2 * model.edf_ - model._n)


def _held_out(model: "Model", X: Data, train: Indices, test: Indices) -> tuple[Vector, list[str]]:
    weights = np.zeros(len(model.y_))
    weights[train] = model.prior_weights_[train]
    twin = model._refitted(weights, X)
    return twin._eta[test], [note for note in twin.warnings_ if note not in model.warnings_]


def cross_validate(
    model: "Model",
    cv: Any = 5,
    *,
    X: Data = None,
    random_state: int | None = 0,
    n_jobs: int | None = None,
) -> float:
    """The weighted mean deviance of rows that are predicted by fits without them.

    Each fit chooses its own rank, bandwidth or smoothing, and keeps weights and offsets.

    Parameters
    ----------
    model : fitted model
    cv : int, splitter or iterable of (train, test), default=5
        A number of shuffled folds, or splits of the model's rows as in scikit-learn.
    X : matrix, optional
        The training matrix of a model that was fitted on one, since the model does not keep it.
    random_state : int or None, default=0
    n_jobs : int, optional

    Returns
    -------
    float
    """
    require_fitted(model)
    if isinstance(cv, Real):
        cv = KFold(integer("cv", cv, 2), shuffle=True, random_state=random_state)
    splits = list(cv.split(model.y_, model.y_) if hasattr(cv, "split") else cv)
    fits = list(run_parallel(_held_out, [(model, X, *split) for split in splits], n_jobs, "Folds"))
    if notes := [note for _, found in fits for note in found]:
        warn(f"The folds' fits gave {len(notes)} new warnings, such as: {notes[0]}", DistGLMWarning)
    held = model._response.take(
        np.concatenate([np.arange(len(model.y_))[test] for _, test in splits])
    )
    mu, used = means_at(model.family_, np.concatenate([eta for eta, _ in fits])), held.weights > 0
    with np.errstate(all="ignore"):
        mean = model.family_.deviance(held.take(used), mu[used]) / held.weights.sum()
    return np.inf if np.isnan(mean) else float(mean)


def compare(*models: Any, cv: Any = None, n_jobs: int | None = None) -> pd.DataFrame:
    """Put models of one response side by side.

    Parameters
    ----------
    *models : fitted models, or one list or dict of them
        A dict's keys label the rows. Deviance, GCV, Cp and CV compare only within one family.
    cv : int, splitter or iterable, optional
        Also run `cross_validate`, with the same folds for all.
    n_jobs : int, optional

    Returns
    -------
    DataFrame
        ``family``, ``edf``, ``deviance``, ``aic``, ``delta_aic``, ``aicc``, ``bic``, ``gcv``, and
        ``cp`` under the dispersion of the largest model of each family.
    """
    given = (
        models[0] if len(models) == 1 and isinstance(models[0], Mapping | list | tuple) else models
    )
    named = dict(given if isinstance(given, Mapping) else enumerate(given))
    if not named or not all(hasattr(model, "_linearise") for model in named.values()):
        raise ValueError(
            "compare takes fitted distglm models, not "
            f"{listing([type(m).__name__ for m in named.values()])}."
        )
    require_same_rows(list(named.values()))
    if cv is not None and not isinstance(cv, Real):
        y = next(iter(named.values())).y_
        cv = list(cv.split(y, y) if hasattr(cv, "split") else cv)
    rows = {}
    for name, model in named.items():
        largest = max(
            (m for m in named.values() if m.family_.name == model.family_.name),
            key=lambda m: m.edf_,
        )
        rows[name] = {
            "model": type(model).__name__,
            "family": model.family_.name,
            **{
                key: getattr(model, f"{key}_")
                for key in ("edf", "deviance", "aic", "aicc", "bic", "gcv")
            },
            "cp": mallows_cp(model, largest) if model.family_.is_exponential else np.nan,
            **({} if cv is None else {"cv": cross_validate(model, cv, n_jobs=n_jobs)}),
        }
    table = pd.DataFrame.from_dict(rows, "index")
    table.insert(5, "delta_aic", table["aic"] - table["aic"].min())
    return table
