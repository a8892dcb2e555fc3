"""Small files that would expand to a great deal are refused before they do."""

import gzip
import io
import tracemalloc
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from distglm.io import read_distances, read_table

LIMIT = 10**6
#: Each file here expands to 40 times the limit or more.
ALLOWED = 8 * LIMIT
LONG = "x" * 50_000
_POOLS = []  # Arrow must not outlive a pool that it has used.


@pytest.fixture
def refuse(tmp_path):
    def refuse(data, message="limit of 1,000,000", reader=read_table, **options):
        assert len(data) < LIMIT
        (tmp_path / "file").write_bytes(data)
        usual = pa.default_memory_pool()
        _POOLS.append(pool := pa.proxy_memory_pool(usual))
        pa.set_memory_pool(pool)
        tracemalloc.start()
        try:
            with pytest.raises(ValueError, match=message):
                reader(tmp_path / "file", max_bytes=LIMIT, **options)
            peak = tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()
            pa.set_memory_pool(usual)
        assert peak + pool.max_memory() < ALLOWED

    read_table(write(tmp_path / "first", parquet([1])))  # Imports take memory too.
    read_table(write(tmp_path / "first", workbook([["a"], [1]])))
    return refuse


def write(path, data):
    path.write_bytes(data)
    return path


def parquet(values, **options):
    pq.write_table(pa.table({"a": values}), stream := io.BytesIO(), **options)
    return stream.getvalue()


def repeated(value, rows):
    return pa.DictionaryArray.from_arrays(np.zeros(rows, "int32"), [value])


def encoded(values, encoding, **options):
    return parquet(values, use_dictionary=False, column_encoding=encoding, **options)


def varint(value, length):
    """Seven bits to a byte, padded to ``length`` so that no offset in the file moves."""
    return bytes(value >> 7 * at & 127 | 128 * (at < length - 1) for at in range(length))


BOMBS = {
    "dictionary": lambda: parquet(repeated(LONG, 4096), store_schema=False),
    "runs": lambda: parquet(np.zeros(5_000_000, bool)),
    "nulls": lambda: parquet(pa.nulls(5_000_000, pa.float64())),
    "wide nulls": lambda: parquet(pa.nulls(1000, pa.binary(50_000))),
    "integer deltas": lambda: encoded(np.arange(5_000_000), "DELTA_BINARY_PACKED"),
    "string deltas": lambda: encoded([LONG] * 1000, "DELTA_BYTE_ARRAY"),
    "compression": lambda: encoded([LONG * 1000], "PLAIN", compression="zstd"),
}


@pytest.mark.parametrize("kind", BOMBS)
def test_parquet_encodings(refuse, kind):
    refuse(BOMBS[kind]())


def test_categories_count_as_codes_until_they_are_spelled_out(refuse, tmp_path):
    data = parquet(repeated(LONG, 4096))
    assert len(read_table(write(tmp_path / "t", data), max_bytes=LIMIT)) == 4096
    refuse(data, text=["a"])


def test_a_list_is_refused_unread(refuse):
    refuse(parquet(pa.ListArray.from_arrays([0, 5_000_000], np.zeros(5_000_000))), "lists")


def test_a_footer_that_understates_a_page(refuse):
    data = BOMBS["compression"]()
    declared = pq.read_metadata(io.BytesIO(data)).row_group(0).column(0).total_uncompressed_size
    forged = data.replace(varint(2 * declared, 4), varint(2 * 100, 4))
    assert pq.read_metadata(io.BytesIO(forged)).row_group(0).total_byte_size == 100
    refuse(forged)


def test_a_footer_that_understates_the_rows(refuse):
    data = BOMBS["wide nulls"]()
    forged = data.replace(b"\x16" + varint(2 * 1000, 2), b"\x16" + varint(2 * 10, 2))
    assert pq.read_metadata(io.BytesIO(forged)).num_rows == 10
    refuse(forged)


@pytest.mark.parametrize("version", ["1.0", "2.0"])
def test_deltas_that_overstate_their_count(refuse, version):
    options = {"compression": "none", "data_page_version": version}
    data = encoded(["abc", "abd"], "DELTA_LENGTH_BYTE_ARRAY", **options)
    start = data.index(b"\x80\x01\x04\x02") + 3  # Blocks of 128 in four parts; two values.
    refuse(data[:start] + varint(10**8, 4) + data[start + 4 :], "deltas do not agree")


@pytest.mark.parametrize("compression", ["none", "snappy", "gzip", "brotli", "zstd", "lz4"])
@pytest.mark.parametrize("version", ["1.0", "2.0"])
@pytest.mark.parametrize("encoding", ["PLAIN", "DELTA_BYTE_ARRAY", "DELTA_LENGTH_BYTE_ARRAY"])
def test_honest_files_are_read_whole(tmp_path, compression, version, encoding):
    words = [None if k % 7 == 0 or k > 2500 else f"word {k**3}" for k in range(3000)]
    table = pa.table({"s": words, "n": np.arange(3000) ** 2, "g": ["u", "v", "w"] * 1000})
    pq.write_table(
        table,
        tmp_path / "t",
        row_group_size=1300,
        data_page_size=2000,
        write_batch_size=300,
        compression=compression,
        data_page_version=version,
        use_dictionary=["g"],
        column_encoding={"s": encoding, "n": "DELTA_BINARY_PACKED"},
    )
    pd.testing.assert_frame_equal(read_table(tmp_path / "t", max_bytes=200_000), table.to_pandas())


def test_a_footer_that_lists_a_million_columns(refuse):
    footer = b"\x49\x1c\x19\xfc" + varint(999_999, 3) + bytes(20)
    refuse(b"PAR1\x15" + footer + len(footer).to_bytes(4, "little") + b"PAR1", "more records")


def test_statistics_that_contradict_the_schema_do_not_abort(refuse):
    data = parquet([1, None, 3])
    optional, required = (b"\x25" + kind + b"\x18\x01a" for kind in (b"\x02", b"\x00"))
    if int(pa.__version__.split(".")[0]) < 20:
        pytest.skip("older versions write no histogram of levels")
    refuse(data.replace(optional, required), "not a readable")


def test_a_time_zone_is_not_a_path(refuse, tmp_path):
    refuse(parquet(pa.array([0], pa.timestamp("ms", "dateutil/../zone"))), "unknown time zone")
    data = parquet(pa.array([0], pa.timestamp("ms", "Asia/Tokyo")))
    assert read_table(write(tmp_path / "t", data))["a"][0].hour == 9


SHEET = "xl/worksheets/sheet1.xml"


def workbook(rows, edit=lambda xml: xml, method=zipfile.ZIP_DEFLATED, understate=False):
    book, plain, edited = openpyxl.Workbook(), io.BytesIO(), io.BytesIO()
    for row in rows:
        book.active.append(row)
    book.save(plain)
    with zipfile.ZipFile(plain) as source, zipfile.ZipFile(edited, "w", method) as target:
        for name in source.namelist():
            content = source.read(name)
            target.writestr(name, edit(content) if name == SHEET else content)
            if understate and name == "xl/workbook.xml":
                target.filelist.pop()
                target.NameToInfo.pop(name)
                target.writestr(name, content + b" " * 40 * LIMIT)
                target.getinfo(name).file_size = len(content)
    return edited.getvalue()


def test_a_part_that_understates_its_size(refuse):
    refuse(workbook([["a"], [1]], understate=True))


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda xml: xml + b" " * 40 * LIMIT, "limit of"),
        (lambda xml: xml.replace(b'<row r="2"', b'<row r="2000000000"'), "limit of"),
        (lambda xml: b'<!DOCTYPE a [<!ENTITY b "c">]>' + xml, "DOCTYPE"),
        (lambda xml: b'<!DOCTYPE a [<!ATTLIST c b CDATA "d">]>' + xml, "DOCTYPE"),
        (lambda xml: (" " * 70_000 + "<!DOCTYPE a>").encode("utf-16") + xml, "DOCTYPE"),
        (lambda xml: xml.replace(b"<sheetData>", b"<xf/>" * 180_000 + b"<sheetData>"), "limit of"),
        (lambda xml: xml.replace(b"</row>", b"<c/>" * 100_000 + b"</row>"), "limit of"),
        (lambda xml: b"<?xml" + b" " * 1100 + b'encoding="cp866"?>' + xml, "not in UTF-8"),
        (lambda xml: b"<?xml" + b" " * 70_000 + b'encoding="cp866"?>' + xml, "does not end"),
        (lambda xml: b'<?xml version="1.0" encoding="koi8-r"?>' + xml, "not in UTF-8"),
    ],
)
def test_a_forged_sheet(refuse, edit, message):
    refuse(workbook([["a"], [1]], edit), message)


def with_media(content):
    with zipfile.ZipFile(stream := io.BytesIO(workbook([["a"], [1]])), "a") as archive:
        archive.writestr("xl/media/image1.png", content)
    return stream.getvalue()


def test_a_part_is_known_by_its_contents_and_not_its_folder(refuse, tmp_path):
    refuse(with_media(b"<!DOCTYPE a><a/>"), "DOCTYPE")
    refuse(with_media(b'<?xml version="1.0" encoding="koi8_u"?><a/>'), "not in UTF-8")
    picture = with_media(b"\x89PNG<!DOCTYPE a>" + b"<" * 50_000)
    assert read_table(write(tmp_path / "t", picture), max_bytes=LIMIT)["a"].tolist() == [1]


def test_a_compression_that_cannot_be_measured(refuse):
    refuse(workbook([["a"], [1]], method=zipfile.ZIP_BZIP2), "not compressed as workbooks are")


def test_a_shared_string_counts_for_each_cell(refuse):
    strings = b'<sst xmlns="http://schemas.openxmlformats.org/spreadsheetml/2006/main"><si><t>'
    strings += LONG.encode() + b"</t></si></sst>"
    part = (
        b'<Override PartName="/xl/sharedStrings.xml" ContentType="application/vnd.openxmlformats-'
        b'officedocument.spreadsheetml.sharedStrings+xml"/></Types>'
    )
    data = workbook([["a"], *[[0]] * 1000], lambda xml: xml.replace(b't="n"', b't="s"'))
    with zipfile.ZipFile(io.BytesIO(data)) as source:
        members = {name: source.read(name) for name in source.namelist()}
    members["xl/sharedStrings.xml"] = strings
    members["[Content_Types].xml"] = members["[Content_Types].xml"].replace(b"</Types>", part)
    with zipfile.ZipFile(forged := io.BytesIO(), "w") as target:
        for name, content in members.items():
            target.writestr(name, content)
    refuse(forged.getvalue())


@pytest.mark.parametrize("reader", [read_table, read_distances])
def test_gzip(refuse, reader):
    refuse(gzip.compress(b"0,1\n" * 10 * LIMIT, 1), reader=reader)


def test_a_gzipped_array(refuse):
    np.save(stream := io.BytesIO(), np.zeros((2500, 2500)))
    refuse(gzip.compress(stream.getvalue(), 1), reader=read_distances)


def test_a_count_of_rows_allocates_nothing(refuse):
    refuse(b"999999999\na\nb 1\nc 2 3\nd 4 5 6\n", "announces", reader=read_distances)
