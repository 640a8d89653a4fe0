import json

import numpy as np
import pandas as pd
import pytest

import stratopt as so

from ..designs.test_documents import STORED
from ..estimation.samples import notice


@pytest.fixture(scope="module")
def frame():
    return pd.DataFrame({"h": 1, "id": range(20_000)})


@pytest.fixture(scope="module")
def design(frame):
    return so.allocate(frame, "h", n=400)


def staying(earlier, later):
    return earlier["id"].isin(later["id"]).mean()


def test_a_quarter_leaves_while_n_grows_in_the_ninth_year_of_rotate(frame):
    ninth = so.select(frame, so.allocate(frame, "h", n=400), seed=1, id="id", rotate=2)
    larger = so.allocate(frame, "h", n=560)
    tenth = so.select(frame, larger, previous=ninth, replace=0.25)
    assert staying(ninth, tenth) == pytest.approx(0.75, abs=0.06)
    with notice(r"Only 0 units stayed, where about 300 .* replace=0.25 \(--replace 25%\)"):
        so.select(frame, larger, previous=ninth, rotate=2.25)


def test_every_stratum_replaces_the_share_and_the_oldest_leave_first():
    frame = pd.DataFrame(
        {"h": np.repeat([1, 2, 3, 4], [30_000, 3000, 1500, 9]), "id": range(34_509)}
    )
    design = so.allocate(frame, "h", sample_sizes=[1000, 1000, 1000, 9])
    first = sample = so.select(frame, design, seed=3, id="id")
    for _ in range(4):
        earlier, sample = sample, so.select(frame, design, previous=sample, replace=0.25)
        assert sample.attrs["draw"]["overlap"] == pytest.approx([750, 750, 750, 9], abs=50)
        assert sum(sample.attrs["draw"]["overlap"]) == earlier["id"].isin(sample["id"]).sum()
    assert staying(first[first["h"] == 1], sample) < 0.06


def test_the_share_holds_through_new_sizes_boundaries_births_and_deaths():
    random = np.random.default_rng(0)
    units = pd.DataFrame({"id": range(30_000), "x": random.lognormal(3, 0.6, 30_000)})
    sample = so.select(
        units[:20_000], so.stratify(units[:20_000], "x", strata=4, n=900), id="id", seed=1
    )
    for year in range(1, 11):
        units["x"] *= random.lognormal(0.05, 0.03, len(units))
        frame = units[800 * year : 20_000 + 1000 * year]
        design = so.stratify(frame, "x", strata=4 + year % 2, n=[900, 1100, 1000][year % 3])
        survivors = sample[sample["id"].isin(frame["id"])]
        sample = so.select(frame, design, previous=sample, replace=0.25)
        assert staying(survivors, sample) == pytest.approx(0.75, abs=0.05), year
    pd.testing.assert_frame_equal(so.replay(frame[::-1], sample).sort_index(), sample)
    assert not so.spares(frame, sample, 5)["id"].isin(sample["id"]).any()


def test_each_unit_keeps_its_chance():
    """Each of many copies of a small population is a repetition, with strata of its own."""
    copies = 500
    years = [  # each unit's stratum, "-" while it is not in the frame; and the sample sizes
        ("aaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaabbbbbb------", [2, 4]),
        ("----aaaaaaaaaaaaaaaaaaaaaaaabbbbbbbbaaabbbaaa---", [3, 5]),
        ("aa--aaaaaaaaaaaabbbbaaaaaaaaaaaabbbbbbbbbb--aaab", [2, 3]),
        ("aabbaaaaaaaaaaaaaaaaaabbbbbbaaaaaaaaaaabbbaaabbb", [4, 6]),
    ]
    options = {"seed": 1, "id": "id", "rotate": 1.5}
    for strata, sizes in years:
        frame = pd.DataFrame({"copy": np.repeat(range(copies), 48), "h": list(strata) * copies})
        frame = frame.assign(id=frame.index)[frame["h"] != "-"]
        design = so.allocate(frame, ["copy", "h"], sample_sizes=sizes * copies)
        sample = so.select(frame, design, **options)
        options = {"previous": sample, "replace": 0.4}
        chances = {"a": sizes[0] / strata.count("a"), "b": sizes[1] / strata.count("b")}
        drawn = np.bincount(sample["id"] % 48, minlength=48)
        # Units with the same past share their chance, so they are pooled.
        units = pd.DataFrame({year: list(past) for year, (past, _) in enumerate(years)})
        for members in units.groupby(list(units)).indices.values():
            p, trials = chances.get(strata[members[0]], 0), copies * len(members)
            assert abs(drawn[members].sum() - p * trials) <= 3.5 * np.sqrt(trials * p * (1 - p))


@pytest.mark.parametrize(("share", "expected"), [(0, 1), (1, 0)])
def test_none_or_all(frame, design, share, expected):
    first = so.select(frame, design, seed=1, id="id")
    second = so.select(frame, design, previous=first, replace=share)
    assert staying(first, second) == pytest.approx(expected, abs=0.1 * share)


def test_permanent_random_numbers_are_carried_over(frame, design):
    frame = frame.assign(u=np.random.default_rng(0).random(len(frame)))
    first = so.select(frame, design, seed=1, id="id", prn="u", start=0.99)
    second = so.select(frame, design, previous=first, replace=0.25)
    third = so.select(frame, design, previous=second, replace=0.25)
    assert (third.attrs["draw"]["prn"], third.attrs["draw"]["start"]) == ("u", 0.99)
    assert staying(first, third) == pytest.approx(0.5, abs=0.08)
    renewed = frame.assign(u=np.random.default_rng(1).random(len(frame)))
    with notice("Only .* units stayed"):
        afresh = so.select(renewed, design, previous=third, replace=0)
    expected = so.select(renewed, design, seed=1, id="id", prn="u", start=0.99)
    assert afresh["id"].tolist() == expected["id"].tolist()


def test_a_draw_that_does_not_follow_on_is_noticed(frame, design):
    first = so.select(frame, design, seed=1, id="id")
    with notice("only replace follows on"):
        so.select(frame, design, previous=so.select(frame, design, previous=first, replace=0.5))


@pytest.mark.parametrize(
    ("first", "options", "text"),
    [
        ({}, {"replace": 25}, "from 0 to 1, such as 0.25"),
        ({}, {"replace": "25%"}, "finite number"),
        ({}, {"rotate": 0.25}, "Omit rotate"),
        ({}, {"seed": 2}, "another seed"),
        ({}, {"previous": None}, "needs the earlier sample"),
        ({}, {"previous": pd.DataFrame({"id": [1]})}, "record of its draw"),
        ({"method": "systematic"}, {}, "must be a simple random draw"),
        ({"id": None}, {"id": "id"}, "with id or prn"),
    ],
)
def test_bad_options(frame, design, first, options, text):
    previous = so.select(frame, design, **{"seed": 1, "id": "id", **first})
    with pytest.raises(so.InputError, match=text):
        so.select(frame, design, **{"previous": previous, "replace": 0.25, **options})


def test_a_stored_draw_replays_and_is_drawn_again(run):
    ledger, record = STORED.with_name("format2"), STORED.with_name("format3") / "replaced.draw.json"
    expected = record.with_name("replaced.csv").read_text()
    assert run("select", ledger / "ledger.csv", "--replay", record).stdout == expected
    again = "--design", ledger / "audit.json", "--previous", ledger / "rotated.csv"
    assert run("select", ledger / "ledger.csv", *again, "--replace", "25%").stdout == expected
    stored = json.loads(record.read_text())
    with pytest.raises(so.InputError, match="damaged: its moved numbers"):
        so.replay(pd.read_csv(ledger / "ledger.csv"), {**stored, "moved": stored["moved"][4:]})


def test_a_collected_sample_keeps_its_format_and_can_be_followed(farms):
    design = so.stratify(farms, "area", strata=3, n=90)
    first = so.select(farms, design, seed=1, id="farm_id")
    second = so.select(farms, design, previous=first, replace=0.5)
    answered = so.collect(second, second[["farm_id"]].assign(y=1.0))
    assert answered.attrs["draw"]["format"] == 3
    assert so.estimate(answered, "y", stat="total")["estimate"][0] == pytest.approx(2000)
    third = (so.select(farms, design, previous=k, replace=0.5) for k in (second, answered))
    pd.testing.assert_frame_equal(*third)
