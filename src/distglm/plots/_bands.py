"""The effects of an adaptive model's columns, and which of them are worth drawing."""

from collections.abc import Hashable

import pandas as pd

from distglm._core.messages import silenced
from distglm.metrics.learned._groups import GroupPart
from distglm.models.adaptive._classes import ClassesRecord
from distglm.models.adaptive._record import AdaptiveRecord
from distglm.plots._shares import shares_of
from distglm.plots._varied import WIDEST_GROUP, Varied


def seen_rows(record: AdaptiveRecord) -> pd.DataFrame:
    """The training rows' predictors, or those of the typical rows if the model keeps no others."""
    if record.typical_table is None:
        raise ValueError("The model was fitted on a matrix, so it has no columns to vary.")
    varied = Varied.of(record)
    return record.typical_table if varied is None else varied.table


def _groups(record: AdaptiveRecord) -> list[list[Hashable]]:
    """The columns behind each importance, the largest first, less those that have no values."""
    if record.typical_table is None:
        return []
    space, has_values = record.metric.space, seen_rows(record).notna().any().to_dict()
    groups = []
    for name in shares_of(record).index:
        columns = [name] if name in has_values else []
        for part in (space.parts[j] for j in space.members[name]):
            columns += part.metric.columns.names if isinstance(part, GroupPart) else [part.name]
        groups.append([column for column in dict.fromkeys(columns) if has_values[column]])
    return groups


def telling_columns(record: AdaptiveRecord) -> list[Hashable]:
    """The columns outside wide groups, the most important first."""
    narrow = [group for group in _groups(record) if len(group) <= WIDEST_GROUP]
    return list(dict.fromkeys(column for group in narrow for column in group))


def wide_groups(record: AdaptiveRecord) -> list[list[Hashable]]:
    """The columns of each wide group, the most important first."""
    return [group for group in _groups(record) if len(group) > WIDEST_GROUP]


def effect_label(record: AdaptiveRecord) -> str:
    """What the vertical axis shows."""
    if isinstance(record, ClassesRecord):
        return "Effect (centred log odds)"
    link = str(record.family.link)
    return f"Effect on {record.response_name}" + ("" if link == "identity" else f" ({link})")


def learned_effect(
    record: AdaptiveRecord, name: Hashable, grid: pd.Series | None, level: float
) -> list[pd.DataFrame]:
    """``model.effect`` as a table for each linear predictor."""
    # These rows are made up, so what is said of them would not be about the user's data.
    with silenced():
        found = record.effect(name, grid, level)
    if not isinstance(record, ClassesRecord):
        return [found]
    # By position, since pandas takes the classes True and False for a mask.
    width = found.shape[1] // len(record.family.classes)
    starts = range(0, found.shape[1], width)
    return [found.iloc[:, j : j + width].droplevel(0, axis=1) for j in starts]
