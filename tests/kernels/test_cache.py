import os
import platform
import subprocess
import sys

import numpy as np
import pytest
from numba.core.caching import IndexDataCacheFile

from stratopt_kernels.disk_cache import writable_folder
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


ON_A_PROCESSOR = """
import sys
import llvmlite.binding
llvmlite.binding.get_host_cpu_name = lambda: sys.argv[1]
import numpy as np
from stratopt_kernels.extremes import add_extremes
add_extremes(np.ones(1), np.zeros(1, np.int64), np.zeros((1, 3)))
print(sum(add_extremes.stats.cache_hits.values()), end="")
"""


@pytest.mark.skipif(platform.machine() != "x86_64", reason="It names processors of x86")
@pytest.mark.parametrize(("chosen", "hits"), [({}, "00"), ({"NUMBA_CPU_NAME": "generic"}, "01")])
def test_generic_code_serves_another_processor(tmp_path, monkeypatch, chosen, hits):
    monkeypatch.delenv("NUMBA_CPU_NAME", raising=False)
    environment = {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path), **chosen}
    commands = ([sys.executable, "-c", ON_A_PROCESSOR, name] for name in ("nocona", "k8"))
    assert "".join(subprocess.check_output(k, env=environment, text=True) for k in commands) == hits


def test_a_chosen_folder_is_still_read_when_no_folder_can_be_written(tmp_path, monkeypatch):
    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path))
    compiled_anew()(np.array([7]))

    def refuse(**_):
        raise PermissionError("Read-only file system")

    monkeypatch.setattr("tempfile.TemporaryFile", refuse)  # with which Numba tries a folder
    assert writable_folder() is None
    later = compiled_anew()
    assert (later(np.array([7])), sum(later.stats.cache_hits.values())) == (7, 1)
    assert later(np.array([1.5])) == 1.5
