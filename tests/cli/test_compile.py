import os
import re
import subprocess
import sys

import numpy as np

from stratopt_kernels.jit import kernel

from ..conftest import ROOT
from ..rehearsed import watch


def stratopt(*arguments, **environment):
    command = [sys.executable, "-m", "stratopt", *arguments]
    return subprocess.run(command, env=os.environ | environment, capture_output=True, text=True)


def test_every_kernel_in_the_sources_is_reached():
    sources = (path.read_text(encoding="utf-8") for path in (ROOT / "kernels").rglob("*.py"))
    count = sum(len(re.findall(r"(?m)^@(kernel|brief)\b", source)) for source in sources)
    done = stratopt("compile", "--workers", "2")
    assert done.stdout.startswith(f"{count} kernels compiled"), done.stderr


def test_without_the_compiler_it_says_so():
    done = stratopt("compile", NUMBA_DISABLE_JIT="1")
    assert (done.returncode, "NUMBA_DISABLE_JIT is set" in done.stderr) == (2, True)


def test_the_watch_sees_a_new_signature_from_the_library_alone():
    @kernel
    def first(values):
        return values[0]

    library = {"__name__": "stratopt.example", "first": first}
    call, values, unrehearsed = eval("lambda values: first(values)", library), np.ones(4), []
    call(values)
    watch("first", first, unrehearsed)
    call(values), first(np.arange(4))
    assert not unrehearsed
    call(values[::2])
    assert len(unrehearsed) == 1
