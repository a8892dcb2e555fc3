"""Damaged files give a result or a clear error, and never make a reader run or open anything.

``DISTGLM_FUZZ=N`` multiplies the number of cases. Each is seeded by its sample and its number.
"""

import encodings
import faulthandler
import gzip
import importlib
import io
import os
import pkgutil
import random
import re
import sys
import time
import traceback
import zipfile
import zoneinfo
from contextlib import suppress
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import distglm
from distglm.io import read_distances, read_table
from tests.audit import watched

pytestmark = pytest.mark.filterwarnings("ignore::distglm.exceptions.DataWarning")

CASES = 60 * int(os.environ.get("DISTGLM_FUZZ", "1"))
#: A case takes milliseconds. One that takes the first fails, and the second ends the process.
SLOW_SECONDS, HUNG_SECONDS = 10, 120
MAX_BYTES = 1_000_000
TOKENS = [
    *(bytes([byte]) for byte in b'"\\,;|\t \n\r\0#-.09e\x1f\x0c\xff'),
    *b'NA "" \\" #q2:types sep= 1e999 inf 1,234 TRUE Total 9999-99-99 0001-01-01'.split(),
    *(text.encode() for text in ["²", "٣", "\u2028", "\u00a0", "\ufeff", "__import__('this')"]),
    b"9" * 20,
    b"9" * 5000,
    b"\xff\xff\xff\xff\x07",
]
TABLE = pd.DataFrame(
    {
        "y": [1.5, -2.25, np.nan, 4.0],
        "n": [1, 20, 300, 4],
        "g": ["u", 'say "é"', "u", "a, b"],
        "ok": [True, False, True, True],
        "day": pd.date_range("2024-01-30", periods=4),
    },
    index=list("ABCD"),
)
MATRIX = pd.DataFrame(abs(np.subtract.outer(*[[0, 1.5, 4.25, 9, 11]] * 2)), *[list("abcde")] * 2)


def saved(write):
    write(stream := io.BytesIO())
    return stream.getvalue()


def parquet(**options):
    table = TABLE.assign(kind=TABLE.g.astype("category"), utc=TABLE.day.dt.tz_localize("UTC"))
    return saved(lambda stream: pq.write_table(pa.table(table), stream, **options))


def workbook():
    book = openpyxl.Workbook()
    for row in [["Title"], list(TABLE), *TABLE.fillna(0).to_numpy().tolist(), ["=A3+1", 5, "v"]]:
        book.active.append(row)
    book.create_sheet("Notes").append(["none"])
    return zipped(unzipped(saved(book.save)))


def unzipped(data):
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    # The time of saving would make the cases differ from run to run.
    return {
        name: re.sub(rb"20[-\d]+T[\d:]+Z", b"2024-01-01T00:00:00Z", xml)
        for name, xml in members.items()
    }


def zipped(members):
    with zipfile.ZipFile(stream := io.BytesIO(), "w") as archive:
        for name, content in members.items():
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
    return stream.getvalue()


def mutated(rng, data):
    data = bytearray(data)
    for _ in range(rng.choice([1, 1, 1, 2, 3, 8])):
        start = rng.randrange(len(data) + 1)
        end = start + rng.choice([0, 1, 1, 2, 8, 40])
        match rng.randrange(7):
            case 0:
                data[start:end] = rng.choice(TOKENS)
            case 1:
                del data[start:end]
            case 2:
                data[start:start] = data[rng.randrange(len(data) + 1) :][:30]
            case 3:
                lines = data.split(b"\n")
                lines.insert(rng.randrange(len(lines)), lines.pop(rng.randrange(len(lines))))
                data = bytearray(b"\n").join(lines[: rng.choice([None, None, -2, 2])])
            case 4:
                data = data.replace(
                    rng.choice([b",", b" ", b"\t", b'"', b"0"]), rng.choice(TOKENS[:-2])
                )
            case _:
                data = overwritten(rng, data)
    return bytes(data)


def overwritten(rng, data):
    """No byte moves, so that a binary file's offsets still lead into the damage."""
    data = bytearray(data)
    for _ in range(rng.choice([1, 1, 2, 4]) if data else 0):
        at = rng.randrange(len(data))
        data[at] = rng.choice([data[at] ^ 1 << rng.randrange(8), rng.randrange(256), 0, 127, 255])
    return data


def in_place(rng, data):
    return (overwritten if rng.random() < 0.9 else mutated)(rng, data)


def inside_zip(rng, data):
    members = unzipped(data)
    name = rng.choice([*members, *["xl/worksheets/sheet1.xml"] * len(members)])
    xml = members[name]
    # Changing a value leaves the XML well formed, so that it is read to the end.
    if rng.random() < 0.7 and (values := list(re.finditer(rb'(?<==")[^"]+|(?<=>)[^<]+', xml))):
        old = rng.choice(values)
        new = rng.choice([rng.choice(values)[0], rng.choice(TOKENS), mutated(rng, old[0])])
        return zipped(members | {name: xml[: old.start()] + new + xml[old.end() :]})
    return zipped(members | {name: mutated(rng, xml)})


def inside_gzip(rng, data):
    return gzip.compress(mutated(rng, gzip.decompress(data)), mtime=0)


def some_columns(path, **options):
    return read_table(path, columns=lambda names: names[:3], text=["g", "n"], **options)


def new_rows(path, **options):
    return read_distances(path, columns=list("abcde"), **options)


CSV, SQUARE = TABLE.to_csv().encode(), MATRIX.to_csv().encode()
NPY = saved(lambda stream: np.save(stream, MATRIX.to_numpy()))
DELTAS = {"g": "DELTA_BYTE_ARRAY", "n": "DELTA_BINARY_PACKED", "y": "PLAIN"}
UPPER = MATRIX.where(np.triu(MATRIX) > 0).to_csv(sep=" ", na_rep="NA", index_label=False)
SAMPLES = {
    "csv": (read_table, CSV, mutated),
    "csv2": (some_columns, TABLE.to_csv(sep=";", decimal=",").encode("cp1252"), mutated),
    "utf-16": (read_table, TABLE.to_csv(sep="\t").encode("utf-16"), in_place),
    "write.table": (read_table, b'"y" "g"\n"1" 1.5 "5\\" nail"\n"2" NA "v"\n"3" 4 "u"\n', mutated),
    "unquoted": (read_table, b"y g n\nA 1.5 u 1\nB 2 v 20\nC 4 u 3\n", mutated),
    "qiime": (
        read_table,
        b"#a\n#SampleID\ty\tg\n#q2:types\tnumeric\tcategorical\nA\t1.5\t1\n#b\nB\t2\n",
        mutated,
    ),
    "gzip": (read_table, gzip.compress(CSV, mtime=0), in_place),
    "inside gzip": (read_table, gzip.compress(CSV, mtime=0), inside_gzip),
    "xlsx": (read_table, workbook(), in_place),
    "inside xlsx": (read_table, workbook(), inside_zip),
    "parquet": (read_table, parquet(), in_place),
    "plain parquet": (some_columns, parquet(compression="none", store_schema=False), in_place),
    "delta parquet": (
        read_table,
        parquet(
            compression="none",
            use_dictionary=False,
            column_encoding=DELTAS,
            data_page_version="2.0",
            store_schema=False,
        ),
        in_place,
    ),
    "square": (read_distances, SQUARE, mutated),
    "upper": (read_distances, UPPER.encode(), mutated),
    "bare triangle": (read_distances, b"1,5\n2;3,25\n4;5;6\n7;8;9;1\n", mutated),
    "mothur": (read_distances, b"4\n10\n11\t.5\n12\t.2\t.3\n13\t.1\t.4\t.6\n", mutated),
    "phylip": (
        read_distances,
        b" 3\nE. coli   0 1\n 2\nb         1 0\n 3\nc         2 3\n 0\n",
        mutated,
    ),
    "new rows": (new_rows, MATRIX[:2].to_csv().encode(), mutated),
    "npy": (read_distances, NPY, mutated),
    "gzipped npy": (read_distances, gzip.compress(NPY, mtime=0), inside_gzip),
}


@pytest.fixture(scope="module", autouse=True)
def _imports(tmp_path_factory):
    """Load what the readers load whatever a file says: detecting a code page tries them all."""
    for module in pkgutil.iter_modules(encodings.__path__, "encodings."):
        with suppress(ImportError):
            importlib.import_module(module.name)
    path = tmp_path_factory.mktemp("fuzz") / "file"
    zoned = saved(pd.DataFrame({"t": TABLE.day.dt.tz_localize("Asia/Tokyo")}).to_parquet)
    for reader, data, _ in [*SAMPLES.values(), (read_table, zoned, None)]:
        path.write_bytes(data)
        reader(path)
    path.write_bytes("город,n\nМосква,1\n".encode("cp1251"))
    with pytest.raises(ValueError, match="encoding"):
        read_table(path)


def is_deliberate(error):
    """Whether the package itself raised it, rather than a library or a slip such as ``int("")``."""
    last = traceback.extract_tb(error.__traceback__)[-1]
    ours = Path(last.filename).is_relative_to(Path(distglm.__file__).parent)
    return type(error) is ValueError and ours and last.line.startswith("raise ")


def is_allowed(event, path):
    return event.name == "open" and str(event.subject).startswith((str(path), *zoneinfo.TZPATH))


@pytest.mark.parametrize("name", SAMPLES)
def test_damage_ends_in_a_result_or_a_clear_error(name, tmp_path):
    reader, data, damage = SAMPLES[name]
    for case in range(CASES):
        (path := tmp_path / str(case)).write_bytes(damage(random.Random(f"{name} {case}"), data))
        started, failure = time.monotonic(), None
        faulthandler.dump_traceback_later(HUNG_SECONDS, exit=True, file=sys.__stderr__)
        try:
            with watched() as events:
                assert np.asarray(reader(path, max_bytes=MAX_BYTES), dtype=object).ndim in (1, 2)
        except Exception as error:
            failure = error
        finally:
            faulthandler.cancel_dump_traceback_later()
        if failure and not (is_deliberate(failure) and "\n" not in str(failure)):
            raise AssertionError(f"{path} gave no clear error") from failure
        assert time.monotonic() - started < SLOW_SECONDS, path
        assert [event for event in events if not is_allowed(event, path)] == [], path
        path.unlink()
