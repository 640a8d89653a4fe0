import numpy as np
import pytest

import stratopt as so

from ..conftest import EXAMPLE
from ..estimation.samples import notice, television
from .test_plots import drawn


def test_each_label_has_its_estimate_and_its_interval():
    table = so.estimate(television(), "y", by=["stratum", "side"])
    ax = drawn(so.plot_estimates, table)
    bars, dots = ax.collections
    assert [label.get_text() for label in ax.get_yticklabels()][:2] == ["A / even", "A / odd"]
    assert dots.get_offsets()[:, 0].tolist() == table.estimate.tolist()
    assert [segment[:, 0].tolist() for segment in bars.get_segments()] == table[
        ["ci_low", "ci_high"]
    ].to_numpy().tolist()


def test_open_blank_and_many_intervals():
    sample = television().assign(first=np.arange(40) == 0)
    ax = drawn(so.plot_estimates, so.estimate(sample, "y", by="first", side="upper"))
    (bar,) = ax.collections[0].get_segments()
    assert bar[0, 0] == ax.get_xlim()[0]
    assert ax.collections[1].get_facecolors()[1].tolist() == [1, 1, 1, 1]
    with notice("first 40 of"):
        drawn(so.plot_estimates, so.estimate(sample, "y", stat="count", by="side"))
    with pytest.raises(so.InputError, match="several y"):
        so.plot_estimates(so.estimate(sample, ["x", "y"]))


@pytest.mark.parametrize(
    "options", [["--y", "area", "--by", "crop"], ["--y", "crop", "--stat", "table"]]
)
def test_the_command_draws_them(run, tmp_path, options):
    run("estimate", EXAMPLE, *options, "--population-size", 9000, "--plot", tmp_path / "p.svg")
    assert all(
        word in (tmp_path / "p.svg").read_text(encoding="utf-8")
        for word in ("with 95% intervals", "beans")
    )
