"""The migration of a model file from version 1, which stored every attribute of every object.

Each object is given the state that version 2 would have written, and then made and checked like
any other. A class that version 2 lacks stays a dictionary, from which its model's record is drawn.
"""

from dataclasses import is_dataclass
from typing import Any

import numpy as np
import pandas as pd

from distglm._core.messages import canonical
from distglm._data.tables import Columns, contents
from distglm._formula import Evaluator
from distglm._inputs.names import GIVEN_VALUES, Names
from distglm.io.model_file._conformity import require, shown
from distglm.io.model_file._objects import build
from distglm.io.model_file._schema import SCHEMA

State = dict[str, Any]

_DICTIONARIES = {
    *("geometry.Coordinates", "metric.GowerLayout", "term.Layout", "fit.RankChoice", "fit.Split"),
    *("fit.Predictor", "fit.Solution", "fit.Problem", "fit.State", "fit.Piece", "fit.LocalRows"),
}
#: Attributes whose field is not just their name without its underscores.
_RENAMED = {
    "_options": "learnt_options",
    "_graph": "network",
    "_metrics": "parts",
    "_closed": "includes_ends",
    "_sklearn_output_config": "output",
    "_metadata_request": "requests",
}
#: What a metric now derives.
_DERIVED = ("_layout", "_needs_checking", "_lengths", "_components", "_fitted")
_ADDED: dict[str, State] = {
    "formula.Formula": {"removed": ()},
    "formula.Evaluator": {"partitioned": False},
    "metric.Pairwise": {"levels": {}, "empty": [], "verbatim": True},
    "model.Classifier": {"design": None},
}


def migrated(tag: str, old: State) -> Any:
    """The object that a state of version 1 stands for."""
    if tag in _DICTIONARIES:
        return old
    if tag.startswith("link."):
        tag = tag.lower().replace("squared", "_squared")
    require(tag in SCHEMA, f"unknown class {shown(tag)}")
    entry, state, notes = SCHEMA[tag], {}, {}
    if is_dataclass(entry.kind):
        return build(tag, _ADDED.get(tag, {}) | {n: old[n] for n in entry.fields if n in old})
    fitted = old.get("_fitted_names", ())
    for name, value in old.items():
        field = _RENAMED.get(name, name.strip("_"))
        is_field = field in entry.fields and (field != name or tag.startswith("family."))
        if name in entry.arguments:
            state[name] = value
        elif name in fitted or name in _DERIVED:
            continue
        elif is_field or name in _RENAMED:
            state[field] = value
        else:
            notes[name] = value
    if not state.keys().isdisjoint(entry.fields):
        state = _ADDED.get(tag, {}) | state
    if fitted:
        state["record"] = _record(tag, old)
    return build(tag, state | ({"notes": notes} if notes else {}))


def _record(tag: str, old: State) -> Any:
    scores = {n: old[f"{n}_"] for n in ("deviance", "gcv", "aic", "bic", "ocv") if f"{n}_" in old}
    shared = _named(old, "family edf null_deviance selection n_iter converged", "{}_")
    shared |= {
        "n": old["_n"],
        "scores": scores,
        # It was not kept where the dispersion is known, and nothing needs it there.
        "pearson": np.nan if old["_known_dispersion"] else old["dispersion_"] * old["df_residual_"],
        "given_dispersion": old["_known_dispersion"],
        "call": old["call_"].replace(" × ", " x "),
        "warnings": tuple(old["warnings_"]),
        "reading": _reading(old),
        "rows": _rows(old) if "y_" in old else None,
    }
    if tag == "model.GAM":
        return build("record.Additive", shared | _additive(old))
    shared |= {"metric": old["metric_"], "rel_gvar": old["rel_gvar_"]}
    if tag.startswith("model.Local"):
        return build("record.Local", shared | _local(old))
    shared |= _named(old, "placement information route", "_{}")
    shared |= {"coef": old["_coef"][:, None], "row_scores": old.get("_scores")}
    shared["criterion"] = old["convergence_criterion_"]
    if tag == "model.DBPLS":
        own = {"chosen_by": old["_method"], "explained_variability": old["explained_variability_"]}
        return build("record.PLS", shared | own | _named(old, "lengths", "_{}"))
    return build("record.Global", shared | _global(old))


def _named(old: State, names: str, spelling: str = "{}") -> State:
    return {name: old[spelling.format(name)] for name in names.split()}


def _reading(old: State) -> Any:
    design, table, offsets = old["_design"], old["_table"], old.get("_file_offsets", ())
    evaluate = Evaluator(states={factor.text: {} for factor in offsets}, restricted=True)
    if "_columns" in old:
        columns, evaluate = old["_columns"], old["_linear"]["layout"]["evaluate"]
    elif design is not None:
        columns, evaluate = Columns(design.needed), design.evaluate
    else:
        columns = old["metric_"].columns
    state = {"columns": columns, "evaluate": evaluate, "table_offsets": offsets}
    state["contents"] = contents(table) if isinstance(table, pd.DataFrame) else {}
    state["names"] = _names(old)
    return build("record.Reading", state | _named(old, "design labels has_offset", "_{}"))


def _names(old: State) -> Names:
    """Version 1 kept no names, so they are what the formula and the rows show."""
    design, response = old["_design"], old["_response"] if "y_" in old else None
    known = Names.of(design, {})
    outer = GIVEN_VALUES if (design.outer_offset if design else old["_has_offset"]) else None
    outer = design.named_offset.text if design and design.named_offset else outer
    offset = " + ".join(filter(None, [known.offset, outer])) or None
    is_weighted = response and response.trials is None and (response.weights != 1).any()
    return Names(known.response, offset, GIVEN_VALUES if is_weighted else None)


def _rows(old: State) -> Any:
    state = {"labels": old["_index"], "working_weights": old["working_weights_"]}
    state |= {"dropped": old.get("dropped_rows_"), "leverage": old.get("leverage_")}
    return build("record.Rows", state | _named(old, "response eta table", "_{}"))


def _global(old: State) -> State:
    state = _named(old, "eigenvalues negative_share landmark_error", "{}_")
    state |= {"chosen_by": old["_rule"]["method"], "wanted_share": old["_rule"]["share"]}
    state |= {"landmarks": old["landmarks"], "random_state": old["random_state"]}
    state["correction"] = old["correction"] and canonical(old["correction"])
    return state | _named(old, "exact_total", "_{}")


def _local(old: State) -> State:
    state = {"ranks": old["local_ranks_"], "bandwidths": old["local_bandwidths_"]}
    state |= {"chosen_by": old["_criterion"], "left_out": old.get("_left_out")}
    return state | _named(old, "problem setting paired", "_{}") | {"coef": np.empty((0, 1))}


def _additive(old: State) -> State:
    layout, solution, scale = old["_linear"]["layout"], old["_solution"], old["penalty_scale"]
    calibration = {"means": layout["means"]} | _named(layout, "shift kept triangle", "_{}")
    parts = _named(layout, "blocks intercept evaluate")
    parts |= {"large": layout["_large"], "calibration": build("term.Calibration", calibration)}
    return {
        **_named(solution, "information precision downdate tied freedom"),
        **_named(old, "penalty_scale objective solver history", "{}_"),
        **_named(old, "lenient path", "_{}"),
        "layout": build("term.Layout", parts),
        "coef": old["_linear"]["coef"][:, None],
        "free": old["_problem"]["free"],
        "aliased": layout["aliased"],
        "lams": solution["state"]["lams"],
        "smoothing": canonical(old["smoothing"]),
        "chosen_by": canonical(scale) if isinstance(scale, str) else None,
    }
