"""How the predictions move with each predictor."""

from collections.abc import Hashable, Iterator

import numpy as np

from distglm import plots
from distglm._core.messages import count
from distglm.inference import relativities
from distglm.inference._record import FitRecord
from distglm.io._report._html import folded, painter, paragraph, pictures, subheading, table
from distglm.io._report._predictors import Predictors, why_no_table
from distglm.io._report._subject import Part, Subject
from distglm.models.adaptive._classes import ClassesRecord
from distglm.models.adaptive._record import AdaptiveRecord
from distglm.models.additive._classes_record import AdditiveClassesRecord
from distglm.models.additive._record import AdditiveRecord
from distglm.models.distance._global import GlobalRecord
from distglm.models.distance._local_record import LocalRecord
from distglm.plots._bands import telling_columns, wide_groups
from distglm.plots._canvas import Painter, on_one_scale
from distglm.plots._dependence import MOST_PANELS, effect_painters
from distglm.plots._effects import Effect
from distglm.plots._partial import why_no_band
from distglm.plots._term_scale import ResponseScale
from distglm.plots._terms import painters
from distglm.plots._varied import is_costly

#: Every point of a local model's effect is many fits, so it gets fewer panels. So does a wide
#: table, in which few columns stand out.
_FEWER_PANELS = 6
#: Fewer still if those fits iterate.
_COSTLY_PANELS = 4
#: Beyond this ratio of variances, the bands are too narrow by about a fifth or more.
_OVERDISPERSED = 1.5
#: A table of relativities cuts each number into so many bands, and has at most so many lines.
_BANDS, _LONGEST_TARIFF = 10, 300


def effects(subject: Subject, predictors: Predictors) -> Iterator[str]:
    """The most important first."""
    # Without its rows, an additive model still has its terms.
    has_only_terms = subject.rows is None and hasattr(subject.record, "layout")
    if subject.has_many_classes and not has_only_terms:
        yield from _columns(subject, subject.parts[0], predictors, subject)
        return
    parts, others = subject.drawn_parts
    if (
        len(parts) > 1
        and not has_only_terms
        and not any(_telling(part, predictors) for part in parts)
    ):
        # Why there are none is the same for every part.
        yield from _columns(subject, parts[0], predictors, parts[0].record)
        return
    if others:
        yield paragraph(others)
    for part in parts:
        record = part.record
        if part.name:
            yield subheading(part.name)
        if isinstance(record, AdditiveClassesRecord):
            for label, odds in record.log_odds.items():
                yield subheading(f"The log odds of {label} against {record.family.classes[0]}")
                yield from _terms(odds, predictors, on_response=False)
        elif isinstance(record, AdditiveRecord):
            yield from _terms(record, predictors, on_response=True)
            yield from _tariff(record)
        else:
            yield from _columns(subject, part, predictors, record)


def _telling(part: Part, predictors: Predictors) -> list[Hashable]:
    """The columns that have an effect of their own, the most important first."""
    record, varied = part.record, part.varied
    in_curves = set() if varied is None else {name for curve in varied.curves for name in curve}
    if isinstance(record, AdaptiveRecord):
        names = telling_columns(record)
    elif varied is None or (predictors.shares is None and varied.table.shape[1] > MOST_PANELS):
        names = []
    else:
        names = list(varied.table.columns)
    names = [name for name in names if name not in in_curves]
    if isinstance(record, AdaptiveRecord) and not part.name:
        # They are in order already, and the shares may be those of groups.
        return names
    return sorted(names, key=lambda name: predictors.rank([name]))


def _chosen(subject: Subject, part: Part, predictors: Predictors) -> tuple[list[Hashable], str]:
    """The columns to draw, and a sentence on any others."""
    names, record = _telling(part, predictors), part.record
    is_short = isinstance(record, LocalRecord) or len(names) > 2 * MOST_PANELS
    most = _COSTLY_PANELS if is_costly(record) else _FEWER_PANELS if is_short else MOST_PANELS
    if len(names) > most:
        is_ranked = predictors.shares is not None or isinstance(record, AdaptiveRecord)
        which = f"{most} most important" if is_ranked else f"first {most}"
        return names[:most], f"These are the {which} of {len(names):,} columns."
    wide = wide_groups(record) if isinstance(record, AdaptiveRecord) else []
    if wide := wide or ([] if part.varied is None else part.varied.curves):
        ends = [f"the {len(group):,} columns from {group[0]} to {group[-1]}" for group in wide]
        return names, f"No single effects are drawn for {' or '.join(ends)}, which act together."
    if names:
        return names, ""
    return names, why_no_table(subject) if part.varied is None else "No column is singled out."


def _columns(subject: Subject, part: Part, predictors: Predictors, drawn: object) -> Iterator[str]:
    """The partial dependence of what is ``drawn``: the part, or all the classes together."""
    record = part.record
    names, others = _chosen(subject, part, predictors)
    if not names:
        yield paragraph(others)
        if isinstance(record, GlobalRecord) and drawn is record and record.rows and record.rank:
            caption = "The rows, placed by their distances and coloured by their response."
            yield pictures([painter(plots.principal_coordinates, record)], [caption])
        return
    if isinstance(record, AdaptiveRecord):
        text = "How the fit moves about its mean as one column varies and the others stay"
        if isinstance(record, ClassesRecord):
            text += ". The higher a class's curve, the likelier it is beside the others"
        elif (link := record.family.link.name) != "identity":
            text += f", on the {link} scale" + _READING.get(link, "")
        bands = _bands(record)
    else:
        text = "The mean prediction as one column varies and the others keep their values"
        text += ", at an offset of zero" * record.reading.has_offset
        if part.name and drawn is subject:
            text += ". Each class has its own model's probability, so they need not sum to one"
        obstacle = why_no_band(record)
        bands = f"There are no bands: {obstacle}." if obstacle else _bands(record)
    yield paragraph(f"{text}. {others}".strip())
    # One at a time, so that each picture has the legend.
    yield pictures(on_one_scale([effect_painters(drawn, [name])[0] for name in names]))
    yield paragraph(bands, "aside")


_READING = {
    "log": ": a rise of 0.1 raises the mean by about 10 %",
    "logit": ": a rise of 0.7 doubles the odds",
}


def _bands(record: FitRecord) -> str:
    given = "the axes and their number"
    if isinstance(record, AdaptiveRecord):
        given = "the learned distance"
    elif isinstance(record, LocalRecord):
        given = "the bandwidth"
    elif isinstance(record, AdditiveRecord | AdditiveClassesRecord):
        given = "the smoothing" if len(record.lams) else "the choice of terms"
    return (
        f"The pointwise 95 % bands take {given} as given, and the family's variance as right. "
        "They do not cover what the model is too simple to see." + _overdispersion(record)
    )


def _overdispersion(record: FitRecord) -> str:
    """A sentence if the variance is far from right. A 0/1 response cannot show that.

    The ratio is the sandwich variance of the overall level over the family's: ``Σ (w r)² / Σ w``,
    for working weights and residuals. Pearson's would be decided by rows of tiny exposure.
    """
    rows, known = record.rows, record.known_dispersion
    if rows is None or not known or not record.df_residual >= 1:
        return ""
    response, used = rows.response.take(rows.used), rows.used
    weights, residuals = record.family.working(response, rows.eta[used], record.mu[used])
    ratio = ((weights * residuals) ** 2).sum() / weights.sum() / known
    ratio *= record.n / record.df_residual
    if not ratio > _OVERDISPERSED or (
        record.family.is_binomial and np.isin(response.y, (0, 1)).all()
    ):
        return ""
    return (
        f" But the errors have {ratio:.1f} times that variance, so the bands are too narrow: they "
        f"should be about {np.sqrt(ratio):.1f} times as wide."
    )


def _terms(record: AdditiveRecord, predictors: Predictors, on_response: bool) -> Iterator[str]:
    blocks = record.layout.blocks
    if not blocks:
        yield paragraph("The model has no terms.")
        return
    read = [[name for factor in block.factors for name in factor.columns] for block in blocks]
    order = sorted(range(len(blocks)), key=lambda j: predictors.rank(read[j]))
    scale = ResponseScale(record) if on_response else None
    drawings: list[Painter] = []
    is_whole = True
    for j in order:
        if len(drawings) >= MOST_PANELS:
            is_whole = False
            break
        drawings += _term_painters(Effect(record, j, scale=scale))
    if not on_response:
        text = "Each term's part of the log odds."
    elif record.family.link.name == "log":
        text = "Each term as a relativity: the factor by which it multiplies the prediction."
    else:
        text = "The prediction along each term, with the other terms at their averages."
    if not is_whole or len(drawings) > MOST_PANELS:
        which = "first" if predictors.shares is None else "most important"
        text += f" These are the {MOST_PANELS} {which} panels of {count(len(blocks), 'term')}."
    yield paragraph(f"{text} Each panel has a vertical scale of its own.")
    yield pictures(drawings[:MOST_PANELS])
    obstacle = why_no_band(record)
    yield paragraph(f"There are no bands: {obstacle}." if obstacle else _bands(record), "aside")


def _tariff(record: AdditiveRecord) -> Iterator[str]:
    """The relativities of a model of rates, if they make a table that is exact and not too long."""
    if record.family.link.name != "log" or record.rows is None or not record.layout.blocks:
        return
    try:
        found = relativities(record, bands=_BANDS)
    except ValueError:
        return
    if len(found) > _LONGEST_TARIFF:
        return
    names = {"level": "Level", "relativity": "Relativity", "lower": "Lower", "upper": "Upper"}
    shown = found.set_index("factor")[[*names, "exposure"]].dropna(axis=1, how="all")
    text = (
        "The base rate times a row's relativities is its prediction at an offset of zero. A band "
        "of a number has the relativity of its median. Any limits are of 95 % intervals."
    )
    lines = table(shown.rename(columns=names | {"exposure": "Exposure"}), "Factor")
    yield folded("The relativities as a table", paragraph(text, "aside") + lines)


def _term_painters(effect: Effect) -> list[Painter]:
    """A term that has no picture raises its error in its own panel, where the page reports it."""
    try:
        return painters(effect)
    except ValueError:
        return [lambda _: painters(effect)]
