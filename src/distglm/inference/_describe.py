"""The summary of a fit: the lines that all models share, and those that each kind adds."""

from distglm.inference._classes import class_of
from distglm.inference._record import FitRecord
from distglm.inference._residuals import residuals
from distglm.inference._summary import Facts, Summary, Table, amount, figure, percentage, quartiles

_CRITERIA = ("aic", "bic", "gcv", "ocv")


def _on_df(deviance: float, df: float) -> str:
    return f"{amount(deviance)} on {round(df, 2):.12g} degrees of freedom"


def _explained(record: FitRecord) -> str:
    """Without an intercept the null model is not the mean, which can make the share far larger."""
    share, layout = percentage(record.deviance_explained), getattr(record, "layout", None)
    if layout is None or layout.intercept:
        return share
    return f"{share}, against coefficients of 0 and not the mean (no intercept)"


def inputs_of(record: FitRecord) -> Facts:
    """The summary's lines on the response, and on any offset and weights."""
    names, response = record.names, record.response_name
    if (words := class_of(record)) is not None:
        response += f": {words}"
    facts = {"Response": response, "Offset": names.offset, "Weights": names.weights}
    return {key: text for key, text in facts.items() if text is not None}


def summarise(record: FitRecord, with_notes: bool = True) -> Summary:
    """See ``Model.summary``. The notes are the fit's warnings."""
    family = record.family
    rows = f"{record.n:,}"
    spread = []
    if record.rows is not None:
        used = record.rows.used
        rows += "" if used.all() else f" (and {(~used).sum():,} of weight zero)"
        spread = [quartiles("Deviance residuals", residuals(record, "deviance", None)[used])]
    shape = "".join(
        f" ({name} {value if isinstance(value, str) else format(value, '.5g')})"
        for name, value in family.shape_parameters().items()
    )
    head = inputs_of(record) | {"Family": f"{family.name}{shape}, {family.link} link", "Rows": rows}
    blocks: list[Facts | Table] = [head | record.structure(), *spread, *record.tables()]
    notes = record.warnings if with_notes else ()
    if not record.has_one_response:
        return Summary(record.title, record.call, blocks, notes)
    quality = {
        "Dispersion": figure(record.dispersion),
        "Null deviance": _on_df(record.null_deviance, record.df_null),
        "Residual deviance": _on_df(record.deviance, record.df_residual),
        "Deviance explained": _explained(record),
    }
    blocks.append(quality | record.convergence())
    blocks.append({n.upper(): figure(record.scores[n]) for n in _CRITERIA if n in record.scores})
    return Summary(record.title, record.call, [block for block in blocks if block], notes)
