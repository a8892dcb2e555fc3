"""Compiled functions give their results whatever becomes of the cache."""

import errno
import os
import shutil

import numba
import pytest

from distglm._core.compiled import compiled


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    return tmp_path / "cache"


def double(x):
    return 2 * x


def cached():
    """Whether a new process would read `double` from the disk."""
    function = compiled(double)
    assert function(21) == 42
    return bool(function.stats.cache_hits)


def full_disk(*_):
    raise OSError(errno.ENOSPC, "No space left on device")


def test_the_cache_is_used(folder):
    assert [cached(), cached()] == [False, True]


def test_a_full_disk_under_nested_functions(folder, monkeypatch):
    inner = compiled(double)
    outer = compiled(lambda x: inner(x) + 1)
    monkeypatch.setattr(os, "replace", full_disk)
    assert outer(3) == 7
    assert not list(folder.rglob("*.nb?"))


def test_a_failed_save_leaves_no_index_to_stale_code(folder, monkeypatch):
    compiled(double)(1.5)
    next(folder.rglob("*.nbi")).unlink()
    replace = os.replace
    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", lambda a, b: (full_disk if b.endswith("c") else replace)(a, b))
        assert not cached()
    assert not cached()


@pytest.mark.parametrize("blocked", [False, True])
def test_a_folder_that_vanishes(folder, blocked):
    function = compiled(double)
    shutil.rmtree(folder)
    if blocked:
        folder.touch()
    assert function(4) == 8


def test_no_folder_can_be_made(folder, monkeypatch):
    monkeypatch.setattr(os, "makedirs", lambda *_, **__: full_disk())
    assert not cached()


def zeroed_code(content):
    start = len(content) // 8
    return content[:start] + bytes(64) + content[start + 64 :]


@pytest.mark.parametrize(
    ("suffix", "damage"),
    [
        ("nbi", lambda content: b""),
        ("nbi", lambda content: content[:-9]),
        ("nbc", lambda content: content[: len(content) // 2]),
        ("nbc", lambda content: bytes(len(content))),
        ("nbc", zeroed_code),
    ],
)
def test_a_damaged_file_is_replaced(folder, suffix, damage):
    cached()
    (file,) = folder.rglob(f"*.{suffix}")
    file.write_bytes(damage(file.read_bytes()))
    assert [cached(), cached()] == [False, True]
