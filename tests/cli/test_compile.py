import os
import re
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import stratopt as so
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


def frozen(values):
    values = values.copy()
    values.flags.writeable = False
    return values


LAYOUTS = {
    "writable": np.array,
    "frozen": frozen,
    "strided": lambda values: np.repeat(values, 2)[::2],
    "integers": lambda values: values.astype(np.int32),
}


def designs_and_samples(layout):
    x, y = np.exp(np.random.default_rng(0).normal(4, 1, (2, 200))).round()
    x, y, count, group = map(layout, (x, x + y, 1.0 + np.arange(200) % 3, np.arange(200.0) % 2))
    columns = {"x": x, "y": y, "count": count, "group": group, "id": np.arange(200)}
    frame, asked = pd.DataFrame(columns, copy=False), {"strata": 3, "n": 40}
    on_values = [
        so.stratify(x, **asked),
        so.stratify(x, y=y, **asked),
        so.stratify(x, method="lh", **asked),
        so.stratify(x, boundaries=layout(np.array([30.0, 90.0])), n=40),
        so.stratify(x, round_to=layout(np.arange(10.0, 300, 10)), **asked),
    ]
    on_frame = [
        so.stratify_domains(frame, "x", "group", **asked),
        so.stratify(frame, ["x", "y"], strata=2, cv={"x": 0.1, "y": 0.1}),
        so.allocate(frame, "group", y="y", n=40),
        so.allocate(frame, ["group", "count"], y="y", n=40, max_strata=3),
    ]
    weighted = [so.stratify(x, weight=count, method=name, **asked) for name in ("exact", "kozak")]
    samples = [so.select(x, design, seed=1) for design in on_values]
    samples += [so.select(frame, design, seed=1, id="id") for design in on_frame]
    variances = [design.variance for design in (*on_values, *on_frame, *weighted)]
    return variances, [sample.index.tolist() for sample in samples]


@pytest.mark.parametrize("layout", LAYOUTS)
def test_an_array_s_layout_changes_nothing(layout):
    """Numba compiles a kernel anew for each layout, which --rehearsed would show here."""
    assert designs_and_samples(LAYOUTS[layout]) == designs_and_samples(np.array)
