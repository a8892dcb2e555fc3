"""Random tables, written in random dialects, come back as they were."""

import csv
import gzip
import io
import random

import numpy as np
import pandas as pd
import pytest

from distglm.io import read_table

WORDS = ["None", "café", "a, b", "c;d", 'say "hi"', "two\nlines", "null", "São Tomé", "x|y"]


def random_column(rng, rows, decimal, grouper):
    """Values and the cells that spell them."""

    def number(value, digits):
        return f"{value:,.{digits}f}".translate({ord(","): grouper, ord("."): decimal})

    draw, spell, dtype = rng.choice(
        [
            (lambda: rng.randint(-99_999, 99_999), lambda value: number(value, 0), None),
            (lambda: rng.randrange(-(10**7) + 1, 10**7, 2) / 100, lambda x: number(x, 2), None),
            (lambda: rng.choice(WORDS), str, None),
            (lambda: f"{rng.randrange(999):04}", str, None),
            (lambda: rng.random() < 0.5, lambda value: str(value).upper(), "boolean"),
            (lambda: np.datetime64(rng.randrange(20_000), "D"), str, "datetime64[us]"),
        ]
    )
    gaps = rng.choice([0, 0.3])
    values = [np.nan if row and rng.random() < gaps else draw() for row in range(rows)]
    cells = [rng.choice(["", "NA"]) if value is np.nan else spell(value) for value in values]
    series = pd.Series(values, dtype=dtype)
    return series.astype(bool) if dtype == "boolean" and not series.hasnans else series, cells


@pytest.mark.filterwarnings("ignore::distglm.exceptions.DataWarning")
@pytest.mark.parametrize("seed", range(150))
def test_round_trip(tmp_path, seed):
    rng = random.Random(seed)
    decimal, grouper = rng.choice([(".", ""), (".", ","), (",", ""), (",", "."), (",", "\u00a0")])
    rows = rng.choice([1, 2, 7, 80])
    # This column shows the decimal mark, and keeps any row from being empty.
    expected = {"share": pd.Series([0.5] * rows)}
    cells = {"share": [f"0{decimal}5"] * rows}
    for name in rng.sample(["y", "año", "net cost", "a.b", "n (kg)"], rng.randint(1, 5)):
        expected[name], cells[name] = random_column(rng, rows, decimal, grouper)

    pad = rng.choice(["", " "])
    table = [
        [pad + cell + pad for cell in row] for row in [cells, *zip(*cells.values(), strict=True)]
    ]
    if rng.random() < 0.3:
        table = [[str(index or ""), *row] for index, row in enumerate(table)]
    for _ in range(rng.choice([0, 0, 3])):
        table.insert(rng.randint(0, len(table)), [""] * rng.choice([0, len(cells)]))
    if rng.random() < 0.3:
        table.insert(0, ["Results of 2024"] + [""] * rng.choice([0, len(cells) - 1]))

    text = io.StringIO()
    quoting = rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
    writer = csv.writer(text, delimiter=rng.choice(",;\t"), quoting=quoting, lineterminator="\n")
    writer.writerows(table)
    data = text.getvalue().replace("\n", rng.choice(["\n", "\r\n", "\r"]))
    data = data.encode(rng.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))
    path = tmp_path / "table"
    path.write_bytes(gzip.compress(data) if rng.random() < 0.2 else data)

    pd.testing.assert_frame_equal(read_table(path), pd.DataFrame(expected), check_exact=True)
