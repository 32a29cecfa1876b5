"""A fault in the cache of compiled code costs one compilation."""

import shutil

import numba
import pytest

from pyomo_dopf.base.deadline import OutOfTime, deadline
from pyomo_dopf.solvers.native.compiled import kernel


def double(x):
    return 2 * x


def was_cached():
    compiled = kernel(double)
    assert compiled(21) == 42
    return bool(compiled.stats.cache_hits)


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    return tmp_path / "cache"


def test_damaged_entries_are_compiled_again_and_mended(cache):
    assert not was_cached()
    for pattern, cut in ("*.nbi", True), ("*.nbc", True), ("*.nbc", False):
        [file] = cache.rglob(pattern)
        content = bytearray(file.read_bytes())
        content[len(content) // 2] ^= 1
        file.write_bytes(content[:40] if cut else content)
        assert not was_cached()
        assert was_cached()


def test_a_cache_that_cannot_be_written(cache):
    compiled = kernel(double)
    shutil.rmtree(cache)
    cache.write_text("")
    assert compiled(21) == 42


def test_a_compilation_is_given_up_at_the_deadline_and_can_be_taken_up_again(cache):
    compiled = kernel(double)
    with pytest.raises(OutOfTime), deadline(-1, is_alone=True):
        compiled(21)
    assert compiled(21) == 42
