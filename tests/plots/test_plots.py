import itertools
import subprocess
import sys
from functools import partial

import numpy as np
import pandas as pd
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from scipy import stats

import stratopt as so
from stratopt.plots.canvas import painted
from stratopt.plots.comparison import ratio_text

from ..conftest import EXAMPLE


def drawn(plot, *arguments, **options):
    """The Axes, once no two of its texts are seen to overlap and none to leave the figure."""
    figure = painted([partial(plot, *arguments, **options)])
    FigureCanvasAgg(figure).draw()
    (ax,) = figure.axes
    texts = [*ax.texts, ax.xaxis.label, ax.yaxis.label, ax._left_title]
    texts += ax.get_legend().get_texts() if ax.get_legend() else []
    for axis in (ax.xaxis, ax.yaxis):
        low, high = sorted(axis.get_view_interval())
        texts += [t.label1 for t in axis.get_major_ticks() if low <= t.get_loc() <= high]
    boxes = [
        (t.get_text(), t.get_window_extent()) for t in texts if t.get_text() and t.get_visible()
    ]
    for text, box in boxes:
        assert figure.bbox.contains(*box.min), text
        assert figure.bbox.contains(*box.max), text
    for (first, one), (second, other) in itertools.combinations(boxes, 2):
        assert not one.overlaps(other), (first, second)
    return ax


def key(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


RANDOM = np.random.default_rng(7)
SHAPES = {
    "skewed": RANDOM.lognormal(3, 2, 500),
    "zeros and negatives": np.round(RANDOM.lognormal(3, 3, 500))
    * RANDOM.choice([-1, 0, 1, 1], 500),
    "all negative": -RANDOM.lognormal(3, 2, 500),
    "few values": RANDOM.integers(0, 4, 500).astype(float),
    "far from zero": 1e12 + RANDOM.normal(0, 1, 500),
    "tiny": RANDOM.lognormal(-30, 2, 500),
}


@pytest.mark.parametrize("shape", SHAPES)
def test_a_design_shows_every_unit_and_boundary(shape):
    values = SHAPES[shape]
    design = so.stratify(values, strata=3, n=40)
    ax = drawn(so.plot_design, design, values)
    assert tuple(line.get_xdata()[0] for line in ax.lines) == design.boundaries
    assert ax.get_xlim()[0] < values.min() < values.max() < ax.get_xlim()[1]
    assert len(ax.get_xticks()) >= 2
    for line, row in zip(key(ax)[1:], design.table.itertuples(), strict=True):
        assert line.removesuffix("take-all").split()[-2:] == [
            str(row.population_size),
            str(row.sample_size),
        ]


def test_a_frequency_table_is_drawn_as_its_frame():
    table = pd.DataFrame({"x": np.arange(40.0), "count": np.arange(40) % 7})
    design = so.stratify(table[table["count"] > 0], "x", weight="count", strata=3, n=20)
    heights = [patch.get_data().values for patch in drawn(so.plot_design, design, table).patches]
    each = drawn(so.plot_design, design, table["x"].repeat(table["count"])).patches
    assert [height.tolist() for height in heights] == [p.get_data().values.tolist() for p in each]
    assert np.concatenate(heights).max() == 6


def test_every_kind_of_design(farms):
    farms["must"] = farms.index % 100 == 0
    certain = so.stratify(farms, "area", strata=20, n=200, certainty="must")
    assert key(drawn(so.plot_design, certain, farms))[-1].split()[1:] == [
        "any",
        "20",
        "20",
        "certainty",
    ]
    bars = [bar.get_width() for bar in drawn(so.plot_design, certain).patches]
    assert bars == [*certain.table["population_size"], *certain.table["sample_size"]]
    domains = so.stratify_domains(farms, "area", "region", strata=3, n=100)
    spans = [list(line.get_xdata()) for line in drawn(so.plot_design, domains).lines]
    assert spans == domains.table[["lower", "upper"]].to_numpy().tolist()
    density = so.stratify_distribution(stats.lognorm(1.5), strata=4, n=50)
    assert tuple(line.get_xdata()[0] for line in drawn(so.plot_design, density).lines) == (
        density.boundaries
    )
    many = drawn(so.plot_design, so.allocate_sizes(range(10, 110), n=900))
    assert "only the 40 strata with the largest samples" in many.get_xlabel()


def test_another_frame_is_refused(farms):
    with pytest.raises(so.InputError, match="not the frame"):
        drawn(so.plot_design, so.stratify(farms, "area", strata=3, n=50), farms.iloc[1:])


def test_labels_are_plain_text(farms):
    name = r"$\nosuch{$ " + "long " * 30
    frame = farms.rename(columns={"area": name}).replace({"crop": {"soy": "$^$\n"}})
    design = so.stratify(frame, name, strata=3, n=50)
    sample = so.select(frame, design, seed=1)
    for ax in (
        drawn(so.plot_design, design, frame),
        drawn(so.plot_sample, sample, name),
        drawn(so.plot_fit, frame, name, name, kind="regression"),
    ):
        assert ax.get_xlabel().startswith(r"$\nosuch{$")
    labels = drawn(so.plot_design, so.allocate(frame, "crop", n=50)).get_yticklabels()
    assert labels[0].get_text() == r"$^$\n"
    wordy = frame.assign(region=frame["region"] + " and its neighbours" * 5)
    rows = drawn(so.plot_design, so.stratify_domains(wordy, name, "region", strata=2, n=50))
    assert rows.get_yticklabels()[0].get_text().startswith("East and")


@pytest.mark.parametrize(
    ("target", "column"), [({"n": 80}, "variance"), ({"cv": 0.02}, "sample_size")]
)
def test_comparison(farms, target, column):
    table = so.compare(
        farms, "area", strata=5, methods=["quantile", "equal_width", "srs"], **target
    )
    ax = drawn(so.plot_comparison, table)
    ratios = table[column].dropna().astype(float) / table[column][0]
    assert ax.collections[1].get_offsets()[:, 0].tolist() == pytest.approx(ratios.tolist())
    assert ax.get_xlabel().startswith(column.replace("_", " ").capitalize())
    assert ax.texts[2].get_text().strip() == "failed"


def test_a_near_miss_does_not_read_as_a_tie():
    ratios = [1, 1.00001, 1.0002, 1.0099, 1.011, 0.99999, np.inf]
    texts = ["1", "just over 1", "1.0002", "1.0099", "1.01", "just under 1", "infinite"]
    assert [ratio_text(ratio) for ratio in ratios] == texts


def test_frontier(farms):
    table = so.frontier(farms, "area", strata=[2, 3], n=[4, 50, 100])
    ax = drawn(so.plot_frontier, table)
    three = table[table["strata"] == 3].dropna(subset="cv")
    assert key(ax) == ["2 strata", "3 strata"]
    assert ax.lines[2].get_xydata().tolist() == [
        [n, 100 * cv] for n, cv in zip([50, 100], three["cv"], strict=True)
    ]
    assert key(drawn(so.plot_frontier, table.assign(optimal=False)))[-1] == "not proven optimal"
    table = so.frontier(farms, "area", strata=[2, 3, 4], cv=0.05)
    line = drawn(so.plot_frontier, table).lines[0]
    assert line.get_xydata().tolist() == table[["strata", "sample_size"]].to_numpy().tolist()
    census = so.frontier(np.arange(-5.0, 6), strata=2, n=11)
    assert drawn(so.plot_frontier, census).get_ylabel() == "Standard error of the total"


def test_fits():
    x = np.random.default_rng(1).normal(50, 5, 200_000)
    fitted = stats.norm(50, 5)
    ax = drawn(so.plot_fit, x, distribution=fitted)
    counts = ax.patches[0].get_data().values
    assert counts.sum() == len(x)
    assert ax.lines[0].get_ydata().max() == pytest.approx(counts.max(), rel=0.03)
    points = drawn(so.plot_fit, x, kind="qq", distribution=fitted).lines[1].get_xydata()
    assert len(points) < 3000
    assert points[-1].tolist() == pytest.approx([fitted.ppf(1 - 0.5 / len(x)), x.max()])
    y = 3 - 2 * x
    y[17] = 0
    dots, line = drawn(so.plot_fit, x, y=y, kind="regression").lines
    assert len(dots.get_xdata()) < 3000
    assert [x[17], 0] in dots.get_xydata().tolist()
    assert line.get_ydata() == pytest.approx(np.polyval(np.polyfit(x, y, 1), line.get_xdata()))
    assert "normal" in drawn(so.plot_fit, x[:300]).get_title("left")


def test_stratum_sizes_show_what_was_merged():
    sizes = [2, 3, 50, 52, 54, 56, 58, 60, 62, 64, 66, 300]
    frame = pd.DataFrame({"cell": np.repeat(np.arange(12), sizes)})
    design = so.allocate(frame, "cell", n=60, merge_outliers=1.5, merge_sides="both")
    ax = drawn(so.plot_stratum_sizes, design)
    lines = {line.get_label(): list(line.get_xdata()) for line in ax.lines}
    assert lines["Merged: 3 cells, 305 units"] == [2, 3, 300]
    assert lines["Kept: 9 cells"] == sizes[2:-1]
    assert [lines["Lower fence 33"][0], lines["Upper fence 81"][0]] == design.details["fences"]
    box = ax.patches[0].get_path().vertices[:, 0]
    assert [box.min(), box.max()] == design.details["quartiles"]


def test_a_sample_is_weighted_as_estimate_weights_it(farms):
    sample = so.select(farms, so.stratify(farms, "area", strata=4, n=120), seed=3)
    assert sum(b.get_height() for b in drawn(so.plot_sample, sample, "harvest").patches) == (
        pytest.approx(2000)
    )
    ax = drawn(so.plot_sample, sample, "harvest", kind="box")
    box = ax.patches[-1].get_path().vertices[:, 0]
    quartiles = so.estimate(sample, "harvest", stat="quantile", quantile=[0.25, 0.75])["estimate"]
    assert [box.min(), box.max()] == quartiles.tolist()
    assert [label.get_text() for label in ax.get_yticklabels()] == ["1", "2", "3", "4", "All"]
    x, density = drawn(so.plot_sample, sample, "harvest", kind="density").lines[0].get_data()
    assert np.trapezoid(density, np.log(x)) == pytest.approx(1, abs=1e-3)
    mean = np.average(np.log(sample["harvest"]), weights=sample["weight"])
    assert np.trapezoid(density * np.log(x), np.log(x)) == pytest.approx(mean, abs=0.02)

    sample.loc[sample.index[0], "harvest"] = np.nan
    for missing, lost in (("reweight", 0), ("drop", sample["weight"].iloc[0])):
        bars = drawn(so.plot_sample, sample, "harvest", missing=missing).patches
        assert sum(bar.get_height() for bar in bars) == pytest.approx(2000 - lost)


@pytest.mark.parametrize("kind", ["histogram", "box", "density"])
@pytest.mark.parametrize("value", [0.0, 7.5])
def test_a_sample_of_one_value(kind, value):
    ax = drawn(so.plot_sample, pd.DataFrame({"y": [value] * 5}), "y", kind=kind, population_size=50)
    assert ax.get_xlim()[0] <= value < ax.get_xlim()[1]


def test_the_axes_given_is_returned_at_its_own_size():
    design, figure = so.allocate_sizes(range(10, 40), n=100), Figure((3, 2))
    ax = figure.add_subplot()
    assert so.plot_design(design, ax=ax) is ax
    assert figure.get_size_inches().tolist() == [3, 2]


def test_bad_requests(farms):
    design = so.stratify_distribution(stats.norm(9), strata=2, n=10)
    for request, cause in [
        (partial(so.plot_design, farms), "must be a Design"),
        (partial(so.plot_design, design, ax=Figure()), "one matplotlib Axes"),
        (partial(so.plot_stratum_sizes, design), "no stratum sizes"),
        (partial(so.plot_comparison, farms), "not a table from compare"),
        (partial(so.plot_frontier, farms), "not a table from frontier"),
        (partial(so.plot_fit, farms, "area", kind="pie"), "kind must be one of"),
        (partial(so.plot_fit, farms, "area", kind="regression"), "needs y"),
        (partial(so.plot_fit, farms, "area", distribution="gamma"), "frozen"),
        (partial(so.plot_sample, farms, "area"), "stratum"),
    ]:
        with pytest.raises(so.InputError, match=cause):
            request()


DESIGN = ["--x", "area", "--strata", 3, "--n", 60]


@pytest.mark.parametrize(
    ("arguments", "title"),
    [
        (["stratify", EXAMPLE, *DESIGN], "Units in each bar"),
        (["stratify", EXAMPLE, *DESIGN, "--by", "region"], "in 4 domains"),
        (["stratify", "--distribution", "gamma:shape=2", *DESIGN[2:]], "Density"),
        (["allocate", EXAMPLE, "--stratum", "crop", "--n", 60], "4 strata of crop"),
        (
            ["allocate", EXAMPLE, "--stratum", "crop", "--n", 60, "--merge-below", 99],
            "before merging",
        ),
        (["compare", EXAMPLE, *DESIGN], "Methods compared"),
        (["frontier", EXAMPLE, *DESIGN], "would buy"),
        (["fit", EXAMPLE, "--x", "area", "--y", "harvest", "--family", "gamma"], "gamma density"),
        (["fit", EXAMPLE, *DESIGN, "--json"], "3 strata of area"),
        (["estimate", EXAMPLE, "--y", "area", "--population-size", 9000], "Weighted density"),
    ],
)
def test_each_command_plots_and_prints_the_same(arguments, title, run, tmp_path):
    printed = run(*arguments, "--plot", tmp_path / "plot.svg").stdout
    assert title in (tmp_path / "plot.svg").read_text(encoding="utf-8")
    assert arguments[0] == "compare" or printed == run(*arguments).stdout  # compare prints times


def test_plot_files_are_checked_before_the_work(run, tmp_path):
    source = tmp_path / "frame.svg"
    source.write_text("area\n1\n")
    for more, cause in [
        (["--plot", source], "is an input"),
        (["--plot", tmp_path / "plot.gif"], ".png, .svg or .pdf"),
        (["--plot", tmp_path / "a.png", "--out", tmp_path / "a.png"], "the same file"),
    ]:
        assert cause in run("stratify", source, *DESIGN, *more, status=2).stderr
    assert list(tmp_path.iterdir()) == [source]


def test_without_matplotlib_a_plot_says_how_to_install_it(run, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(so.InputError, match=r"pip install '.\[plot\]'"):
        so.plot_design(so.allocate_sizes([10, 20], n=6))
    result = run("stratify", EXAMPLE, *DESIGN, "--plot", tmp_path / "plot.png", status=2)
    assert "plot extra" in result.stderr
    assert result.stdout == ""


def test_help_loads_no_heavy_module_and_a_command_no_pyplot(tmp_path):
    script = """
import sys
from stratopt.cli import app
app(["report", "--help"], standalone_mode=False)
assert not {"pandas", "numba", "matplotlib"} & set(sys.modules)
app(sys.argv[1:], standalone_mode=False)
assert "matplotlib.pyplot" not in sys.modules
"""
    command = ["stratify", EXAMPLE, *DESIGN, "--plot", tmp_path / "plot.PNG"]
    subprocess.run([sys.executable, "-c", script, *map(str, command)], check=True)
    assert (tmp_path / "plot.PNG").read_bytes().startswith(b"\x89PNG")
