"""The summary of a classifier."""

from dataclasses import replace

import numpy as np
import pandas as pd

from distglm._core.messages import listing, quote
from distglm._core.typing import Matrix
from distglm.inference._classes import Classes, ClassRows, class_of, confusion
from distglm.inference._describe import inputs_of
from distglm.inference._record import FitRecord
from distglm.inference._summary import Facts, Summary, Table, amount, figure, percentage

#: With more classes than this, a column for each would not fit across a page.
_MOST_ACROSS = 8
_MOST_PREDICTORS = 6


def summarise_classes(classes: Classes, with_notes: bool = True) -> Summary:
    """See ``Classifier.summary``. The notes are the fit's warnings."""
    first, rows = classes.records[0], classes.rows
    head = inputs_of(first) | {"Response": first.response_name, "Predictors": _predictors(first)}
    head |= {"Classes": _shape(classes), "Rows": f"{first.n:,}"}
    blocks: list[Facts | Table] = [head]
    if rows is not None:
        head["Rows"] += "" if rows.used.all() else f" (and {(~rows.used).sum():,} of weight zero)"
        blocks.append(_confusion_table(classes, rows))
    blocks += [_quality(classes), *_class_models(classes)]
    notes = classes.warnings if with_notes else ()
    title = f"Classifier: {first.title[0].lower()}{first.title[1:]}"
    return Summary(title, f"Classifier({first.call})", [b for b in blocks if b], notes)


def _predictors(record: FitRecord) -> str:
    columns = record.reading.columns
    if record.reading.design is None and not record.reading.contents:
        return "a matrix of distances"
    names = list(dict.fromkeys(factor.text for factor in record.factors()))
    if names and not columns.named:
        return f"{len(names):,} unnamed column" + "s" * (len(names) > 1)
    shown = ", ".join(map(str, names[:_MOST_PREDICTORS])) or "none"
    more = len(names) - _MOST_PREDICTORS
    return f"{shown} and {more:,} more" if more > 0 else shown


def _shape(classes: Classes) -> str:
    labels = classes.labels
    if classes.is_joint:
        return f"{listing(labels)}, fitted jointly"
    if classes.is_against_rest:
        return f"{listing(labels)}, each fitted against the rest"
    return f"{listing(labels)}; the model is of {quote(labels[1])}"


def weight_text(weight: float) -> str:
    """A count in full, and any other sum of weights to four digits at least."""
    return f"{weight:,.0f}" if weight.is_integer() or weight >= 1000 else figure(weight, 4)


def _confusion_table(classes: Classes, rows: ClassRows) -> Table:
    table, names = confusion(rows.response, rows.probabilities), list(map(str, classes.labels))
    is_weighted = bool((rows.response.weights[rows.used] != 1).any())
    what = "Weight of the training rows" if is_weighted else "Training rows"
    with np.errstate(invalid="ignore"):
        right = np.diag(table) / rows.totals
    margins = {"(all)": map(weight_text, rows.totals), "(right)": map(percentage, right)}
    cells = pd.DataFrame({key: list(values) for key, values in margins.items()}, names)
    if len(names) > _MOST_ACROSS:
        return Table(f"{what} by class", cells.assign(**{"(taken for)": _mistakes(table, names)}))
    across = pd.DataFrame(table, names, names).map(weight_text)
    caption = f"{what} by class (down) and predicted class (across)"
    return Table(caption, pd.concat([across, cells], axis=1))


def _mistakes(table: Matrix, names: list[str]) -> list[str]:
    """The class for which each is most often mistaken, if for any."""
    wrong = table - np.diag(np.diag(table))
    return [names[line.argmax()] if line.any() else "" for line in wrong]


def _quality(classes: Classes) -> Facts:
    deviance, null_deviance = classes.deviances
    facts = {}
    if (rows := classes.rows) is not None:
        table = confusion(rows.response, rows.probabilities)
        commonest = quote(classes.labels[rows.totals.argmax()])
        facts["Right on training rows"] = (
            f"{percentage(np.trace(table) / table.sum())} "
            f"(always {commonest}: {percentage(rows.totals.max() / table.sum())})"
        )
    if not np.isnan(deviance):
        facts["Null deviance"], facts["Residual deviance"] = amount(null_deviance), amount(deviance)
        facts["Deviance explained"] = percentage(classes.deviance_explained)
    return facts


def _facts(record: FitRecord) -> Facts:
    facts = {"Family": f"{record.family.name}, {record.family.link} link"}
    facts |= record.structure() | record.convergence()
    return {key: text for key, text in facts.items() if key != "Classes"}


def _class_models(classes: Classes) -> list[Facts | Table]:
    """What the models share is said once, and the rest for each class."""
    if not classes.is_against_rest:
        return [_facts(classes.records[0]), *classes.records[0].tables()]
    each = list(map(_facts, classes.records))
    shared = {key: text for key, text in each[0].items() if all(f.get(key) == text for f in each)}
    lines = [
        {
            "edf": f"{record.edf:.2f}",
            "deviance": amount(record.deviance),
            "explained": percentage(record.deviance_explained),
            "converged": "yes" if record.converged else "no",
        }
        for record in classes.records
    ]
    names = list(map(str, classes.labels))
    tables = [
        replace(table, caption=f"{class_of(record)}. {table.caption}")
        for record in classes.records
        for table in record.tables()
    ]
    return [shared, Table("Each class against the rest", pd.DataFrame(lines, names)), *tables]
