import numpy as np
import pandas as pd
import pytest

import stratopt as so
from stratopt.designs.match_frame import match
from stratopt.sampling.schemes import systematic

from .. import naive
from ..conftest import EXAMPLE
from ..designs.test_documents import STORED


@pytest.fixture
def design(farms):
    return so.stratify(farms, "area", strata=4, n=80)


def ids(sample):
    return set(sample["farm_id"])


def test_the_sample_is_the_rows_with_the_lowest_numbers(farms, design):
    sample = so.select(farms, design, seed=42, id="farm_id")
    numbers = pd.Series([naive.text_number(42, name) for name in farms["farm_id"]], dtype=np.uint64)
    stratum = design.assign(farms)
    place = numbers.groupby(stratum).rank().to_numpy()
    expected = farms[place <= design.table["sample_size"].to_numpy()[stratum - 1]]
    pd.testing.assert_frame_equal(sample[list(farms)], expected)
    assert list(sample)[-4:] == ["stratum", "stratum_size", "probability", "weight"]
    assert sample["weight"].sum() == pytest.approx(2000)


@pytest.mark.parametrize("method", ["srs", "systematic"])
def test_with_ids_row_order_does_not_matter(farms, design, method):
    draws = [
        so.select(frame, design, seed=1, id="farm_id", method=method)
        for frame in (farms, farms.sample(frac=1, random_state=0))
    ]
    assert ids(draws[0]) == ids(draws[1])
    assert draws[0].attrs == draws[1].attrs


def test_an_id_is_the_same_as_a_number_and_as_text(farms, design):
    draws = [
        so.select(farms.assign(k=np.arange(2000).astype(kind)), design, seed=1, id="k")
        for kind in (int, float, str, object)
    ]
    assert all(ids(draw) == ids(draws[0]) for draw in draws)


def test_a_larger_sample_extends_the_first_by_its_spares(farms):
    small, large = (so.allocate(farms, "region", sample_sizes=k) for k in (10, 13))
    first = so.select(farms, small, seed=7, id="farm_id")
    waiting = so.spares(farms, first, 3)
    assert waiting["spare"].tolist() == [1, 2, 3] * 4
    assert ids(so.select(farms, large, seed=7, id="farm_id")) == ids(first) | ids(waiting)


def test_permanent_random_numbers_go_round_from_the_start():
    frame = pd.DataFrame({"h": 1, "u": [0.05, 0.2, 0.5, 0.7, 0.95, 0.3]})
    design = so.allocate(frame, "h", n=3)
    assert so.select(frame, design, seed=1, prn="u", start=0.7)["u"].tolist() == [0.05, 0.7, 0.95]
    crowded = pd.DataFrame({"h": 1, "u": np.linspace(0.9, 1, 500)})
    assert so.select(crowded, so.allocate(crowded, "h", n=3), seed=1, prn="u").index.tolist() == [
        0,
        1,
        2,
    ]


@pytest.mark.parametrize("options", [{}, {"id": "id"}, {"method": "systematic", "sort_by": "y"}])
def test_inclusion_probabilities(options):
    frame = pd.DataFrame({"h": [1] * 7 + [2] * 11, "id": range(18), "y": np.arange(18) % 5})
    design, draws = so.allocate(frame, "h", sample_sizes=[3, 2]), 1500
    chosen = np.zeros((draws, 18))
    for seed in range(draws):
        chosen[seed, so.select(frame, design, seed=seed, **options).index] = 1
    p = np.repeat([3 / 7, 2 / 11], [7, 11])
    assert (np.abs(chosen.mean(axis=0) - p) < 4 * np.sqrt(p * (1 - p) / draws)).all()
    if "method" not in options:  # pairs too
        together = (chosen[:, :7].T @ chosen[:, :7] / draws)[np.triu_indices(7, 1)]
        assert np.abs(together - 1 / 7).max() < 4 * np.sqrt(6 / 49 / draws)


def test_a_systematic_draw_never_comes_up_short():
    sizes, wanted = np.array([(N, n) for N in range(2, 201) for n in range(1, N + 1)]).T
    stratum = np.repeat(np.arange(1, len(sizes) + 1), sizes)
    rows = np.unique(systematic(stratum, [], wanted, seed=5))
    assert np.array_equal(np.bincount(stratum[rows])[1:], wanted)


def test_a_one_row_stratum_gives_its_own_row():
    frame = pd.DataFrame({"h": list("aaab")})
    design = so.allocate(frame, "h", n=2, min_n=1)
    assert {so.select(frame, design, seed=seed).index[-1] for seed in range(20)} == {3}


def test_a_made_seed_is_reported_and_replays(farms, design):
    with pytest.warns(so.StratoptWarning, match="No seed was given") as caught:
        sample = so.select(farms, design)
    assert str(sample.attrs["draw"]["seed"]) in str(caught[0].message)
    pd.testing.assert_frame_equal(so.replay(farms, sample.attrs["draw"]), sample)
    with pytest.raises(so.InputError, match="same row order"):
        so.replay(farms[::-1], sample)


def test_another_frame_is_noticed_and_reuse_is_explicit(farms, design):
    nudged = farms.assign(area=farms["area"].mask(farms.index == 0, farms["area"] + 0.01))
    for frame in (nudged, farms[:1500]):
        with pytest.raises(so.InputError, match="not the frame"):
            so.select(frame, design, seed=1)
        with pytest.warns(so.StratoptWarning, match="Reusing|taken whole"):
            sample = so.select(frame, design, seed=1, reuse=True)
        assert sample["weight"].sum() == pytest.approx(len(frame))


def test_added_columns_never_replace_the_users(farms, design):
    with pytest.raises(so.InputError, match="prefix"):
        so.select(farms.assign(Weight=1), design, seed=1)
    sample = so.select(farms.assign(weight=1), design, seed=1, prefix="s_")
    assert (sample["weight"].sum(), round(sample["s_weight"].sum())) == (80, 2000)


@pytest.mark.parametrize(
    ("values", "message"), [([7, 7, 8], "duplicate id: 7"), (["a", "", None], "2 missing ids")]
)
def test_bad_ids(values, message):
    frame = pd.DataFrame({"h": 1, "id": values})
    with pytest.raises(so.InputError, match=message):
        so.select(frame, so.allocate(frame, "h", n=2), seed=1, id="id")


def test_plain_values_and_distributions_can_be_drawn_from(farms):
    from scipy import stats

    values = farms["area"].to_numpy()
    assert len(so.select(values, so.stratify(values, strata=3, n=30), seed=1)) == 30
    design = so.stratify_distribution(stats.lognorm(1.3, scale=40), strata=3, n=30)
    assert so.select(farms, design, x="area", seed=1)["weight"].sum() == pytest.approx(2000)


def test_a_frequency_table_is_told_how_to_become_a_list_of_units(tmp_path):
    frame = pd.DataFrame({"x": np.arange(1.0, 41), "count": np.arange(40) % 5})
    design = so.stratify(frame, "x", weight="count", strata=2, n=10)
    with pytest.raises(so.InputError, match="frequency table.* 80 units") as refusal:
        so.select(frame, design, seed=1)
    assert "not the frame" not in str(refusal.value)
    assert "frame.loc[frame.index.repeat(frame['count'])]" in str(refusal.value)
    units = frame.loc[frame.index.repeat(frame["count"])]
    sample = so.select(units, design, seed=1)
    assert sample["weight"].sum() == pytest.approx(80)
    so.report(units, design, tmp_path / "report.html", draw=sample)
    assert "repeated for this report, and matches" in (tmp_path / "report.html").read_text()
    with pytest.warns(so.StratoptWarning, match="takes each row as one unit"):
        so.select(frame, design, seed=1, reuse=True)


def test_a_draw_without_id_numbers_its_rows_as_messages_do(farms):
    frame = so.read_frame(EXAMPLE, where="region=West")
    sample = so.select(frame, so.stratify(frame, "area", strata=2, n=20), seed=1)
    for units in (sample, so.spares(frame, sample, 2), so.replay(frame, sample)):
        assert units["farm_id"].tolist() == farms["farm_id"][units["frame_row"] - 1].tolist()
    backwards = farms[::-1]
    sample = so.select(backwards, so.allocate(farms, "region", n=20), seed=1, prefix="s_")
    assert sample["s_frame_row"].tolist() == (2000 - sample.index).tolist()
    assert sample.attrs["draw"]["row_column"] == "s_frame_row"


def test_a_frame_keeps_its_own_frame_row(farms, design):
    frame = farms.assign(Frame_Row=-1)
    with pytest.warns(so.StratoptWarning, match="its own column 'Frame_Row'"):
        sample = so.select(frame, design, seed=1)
    assert list(sample) == [*frame, "stratum", "stratum_size", "probability", "weight"]
    assert "row_column" not in sample.attrs["draw"]


def test_a_record_without_frame_row_replays_to_the_columns_that_it_had():
    sample = so.replay(pd.read_csv(STORED / "frame.csv"), STORED / "by_row.draw.json")
    assert list(sample) == list(pd.read_csv(STORED / "by_row.csv"))


@pytest.mark.parametrize("x", ["area", ["area", "harvest"]])
@pytest.mark.parametrize("by", [None, "region"])
def test_a_frequency_table_is_the_frame_of_any_design_made_on_it(farms, x, by):
    frame = farms[:200].assign(count=np.arange(200) % 4)
    frame.loc[1, "area"] = np.nan
    asked = {"weight": "count", "strata": 2, "n": 30, "missing": "drop"}
    design = so.stratify_domains(frame, x, by=by, **asked) if by else so.stratify(frame, x, **asked)
    with pytest.raises(so.InputError, match="^The design was made from a frequency table"):
        so.select(frame, design, seed=1)
    units = frame.loc[frame.index.repeat(frame["count"])]
    assert so.select(units, design, seed=1)["weight"].sum() == pytest.approx(299)
    assert match(design, frame).weights.sum() == 299
    with pytest.raises(so.InputError, match="not the frame"):
        match(design, frame.assign(count=frame["count"].to_numpy()[::-1]))
