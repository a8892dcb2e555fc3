import io

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from distglm.io._npy import MAGIC, read_npy
from tests.audit import watched


def written(array, version=None):
    np.lib.format.write_array(stream := io.BytesIO(), array, version)
    return stream.getvalue()


def forged(header, values=b""):
    return MAGIC + b"\1\0" + len(header).to_bytes(2, "little") + header.encode() + values


def header(descr="'<f8'", shape="(1,)"):
    return f"{{'descr': {descr}, 'fortran_order': False, 'shape': {shape}, }}\n"


@pytest.mark.parametrize(
    "dtype", ["?", "i1", ">u4", "f2", "f8", "g", "c16", "S3", "U5", ">U2", "M8[ns]", "m8[15m]"]
)
def test_what_numpy_writes_is_read_without_compiling(dtype):
    block = np.arange(24).astype(dtype).reshape(2, 3, 4)
    for array in (block, np.asfortranarray(block), block[:0], block[0, 0], block[1, 1, 1, ...]):
        for version in ((1, 0), (2, 0), (3, 0)):
            data = written(array, version)
            with watched() as seen:
                found = read_npy(data)
            assert_array_equal(found, array, strict=True)
            assert found.flags.writeable
            assert not seen


def test_the_headers_of_other_writers():
    text = '{"shape":(2L,1L),"fortran_order":True,"descr":"|u1"}'
    assert read_npy(forged(text, b"\7\3")).tolist() == [[7], [3]]


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"", "not a NumPy array"),
        (MAGIC + b"\4\0\0\0", "unknown version"),
        (written(np.ones(3))[:40], "cut short"),
        (written(np.ones(3))[:-1], "takes 24 bytes, but 23"),
        (written(np.ones(3)) + b"\0", "takes 24 bytes, but 25"),
        (written(np.array([{}])), "Python objects"),
        (written(np.zeros(1, [("a", "f8")])), "records"),
        (forged(header("'(2,3)f8,i4'")), "records"),
        (forged(header("'<U0'", f"({10**12},)")), "records"),
        (forged(header(shape=f"({10**12},)")), "takes 8,000,000,000,000 bytes"),
        (forged(header(shape=f"(0, {10**19 - 1})")), "dimension"),
        (forged(header(shape="(-1,)")), "header"),
        (forged(header(shape="(1+1,)")), "header"),
        (forged(header(shape=str((1,) * 99))), "99 axes"),
        (forged("{'descr': '<f8', 'shape': ()}"), "header"),
        (forged(header("'|b1'"), b"\2"), "booleans"),
        (forged(header("'<U1'"), b"\xff" * 4), "Unicode"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_anything_else_is_refused(data, message):
    with pytest.raises(ValueError, match=message):
        read_npy(data)
