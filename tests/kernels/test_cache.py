import numpy as np
import pytest
from numba.core.caching import IndexDataCacheFile

from stratopt_kernels.jit import kernel


def compiled_anew():
    """As in another run: a new kernel, which finds the cache that an earlier one left."""

    def first(values):
        return values[0]

    return kernel(first)


def test_a_save_that_fails_after_the_index_does_not_serve_other_code(tmp_path, monkeypatch):
    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path))
    assert compiled_anew()(np.array([1.5])) == 1.5
    (index,) = tmp_path.rglob("*.nbi")
    index.unlink()  # so that the next signature is given the same file of code

    def fail(*_):
        raise OSError("No space left on device")

    with pytest.MonkeyPatch.context() as disk:
        disk.setattr(IndexDataCacheFile, "_save_data", fail)
        assert compiled_anew()(np.array([7])) == 7
    assert compiled_anew()(np.array([7])) == 7
    mended = compiled_anew()
    assert (mended(np.array([7])), sum(mended.stats.cache_hits.values())) == (7, 1)
