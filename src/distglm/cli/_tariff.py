"""``distglm tariff``: from a saved model to a table of relativities, as CSV or a workbook."""

from pathlib import Path
from typing import Any

import pandas as pd

from distglm._core.messages import recording
from distglm._formula import Factor
from distglm.cli._columns import read_columns
from distglm.cli._predict import _needed_columns, as_csv
from distglm.inference import bootstrap as bootstrap_of
from distglm.inference import relativities
from distglm.inference._classes import records_of
from distglm.inference._held_out import named_weights, trials_of
from distglm.inference._record import FitRecord
from distglm.io._atomic import replacing
from distglm.io.tables._numbers import is_number


def tariff_of_files(
    model: Any,
    data: str | None,
    out: str | None,
    *,
    bands: list[str],
    base: list[str],
    level: float,
    weights: str | None,
    offset: str | None,
    exposure: str | None,
    bootstrap: int | None,
    approximate: bool,
    **reading: Any,
) -> str:
    """Write the tariff to ``out``; without one, return it as CSV."""
    suffix = "" if out is None else Path(out).suffix.lower()
    if suffix not in ("", ".csv", ".txt", ".xlsx"):
        raise ValueError(f"A tariff is written as .csv or .xlsx, not as {suffix}.")
    record = records_of(model)[0]
    if data is None and record.rows is None:
        raise ValueError("The model keeps no training rows, so give a table as DATA.")
    if data is None and (weights or offset or any(reading.values())):
        raise ValueError("--weights, --offset and the options for reading files need DATA.")
    per_row: dict[str, Any] = {"sample_weight": weights, "offset": offset, "exposure": exposure}
    per_row = {key: float(v) if v and is_number(v) else v for key, v in per_row.items()}
    with recording() as warnings:
        tariff = relativities(
            model,
            None if data is None else _portfolio(record, data, per_row, reading),
            bands=_bands(bands),
            base=_pairs("--base", base),
            level=level,
            bootstrap=None if bootstrap is None else bootstrap_of(model, bootstrap),
            approximate=approximate,
            **per_row,
        )
    if out is None:
        return as_csv(tariff)
    if suffix == ".xlsx":
        from distglm.io._spreadsheet import workbook

        content = workbook({"Tariff": tariff, "Notes": _notes(record, tariff, level, warnings)})
    else:
        text = as_csv(tariff)
        # Without the mark, Excel reads UTF-8 as the system's code page.
        content = text.encode("utf-8" if text.isascii() else "utf-8-sig")
    with replacing(out) as stream:
        stream.write(content)
    return ""


def _pairs(option: str, items: list[str]) -> dict[Any, str]:
    pairs = {}
    for item in items:
        column, mark, value = item.partition("=")
        if not mark or column in pairs:
            raise ValueError(f"{option} takes COLUMN=VALUE, once for a column, not {item!r}.")
        pairs[column] = value
    return pairs


def _bands(items: list[str]) -> Any:
    """``10``, or any of ``age=10`` and ``age=25,40,60``."""
    if len(items) == 1 and items[0].isdecimal():
        return int(items[0])
    return {
        column: int(text) if text.isdecimal() else _edges(text)
        for column, text in _pairs("--bands", items).items()
    }


def _edges(text: str) -> list[Any]:
    """Those that are not numbers may be dates."""
    return [float(edge) if is_number(edge) else edge for edge in text.split(",") if edge.strip()]


def _portfolio(
    record: FitRecord, path: str, per_row: dict[str, Any], reading: dict[str, Any]
) -> pd.DataFrame:
    """The columns that give the levels and the exposure."""
    for_rates = per_row["exposure"] is not None or record.reading.asks_for_rates(per_row["offset"])
    predictors, optional, text = _needed_columns(record, for_rates)
    optional += [str(name) for factor in trials_of(record) for name in factor.columns]

    def needed(header: list[str]) -> list[str]:
        named = [Factor.named(v, header) for v in per_row.values() if isinstance(v, str)]
        weights = named_weights(record)
        wanted = [*optional, *(Factor.named(weights, header).wanted if weights else ())]
        given = [name for factor in named for name in factor.wanted]
        present = [name for name in wanted if name.casefold() in map(str.casefold, header)]
        return [*(predictors or header), *present, *given]

    return read_columns(path, needed, text, reading)


def _notes(
    record: FitRecord, tariff: pd.DataFrame, level: float, warnings: list[str]
) -> pd.DataFrame:
    """What a colleague who has only the workbook needs in order to read it."""
    names, agreement = record.names, tariff.attrs
    lines = [
        ("Model", record.call),
        ("Response", names.response),
        ("Offset", names.offset),
        ("Weights", names.weights),
        ("Use", f"Multiply the first line by one {tariff.columns[3]} from each factor."),
        ("Bands", "[25, 40) includes 25 but not 40. The column 'value' is its median."),
        ("Intervals", f"{100 * level:g} %, against the base" if tariff["lower"].any() else None),
        ("Total, as a share of the model's", f"{100 * agreement['balance']:.1f} %"),
        ("Mean difference from the model", f"{100 * agreement['error']:.1f} %"),
        *(("Warning", text) for text in (*record.warnings, *warnings)),
    ]
    return pd.DataFrame(lines, columns=["item", "note"]).dropna()
