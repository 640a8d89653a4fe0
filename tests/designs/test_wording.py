"""Sentences that put a number on a gap or a price."""

import re
from dataclasses import replace

import pytest

import stratopt as so


@pytest.mark.parametrize(("below", "units"), [(4, "4 units"), (4.7, "4 units"), (0.4, "1 unit")])
def test_a_gap_in_the_sample_size_is_given_in_units(farms, below, units):
    best = so.stratify(farms, "area", strata=3, cv=0.03)
    size = best.sample_size
    text = repr(replace(best, optimal=False, lower_bound=size - below, gap=below / size))
    assert f"within {units} of the least possible" in text
    assert f"fewer than {size - int(units[0])}." in text
    assert "optimal" not in text


def test_the_stated_easing_saves_what_is_said():
    def design(cv, **cost):
        sds, means = {"a": [30, 90], "b": [1, 1]}, {"a": [50, 100], "b": [50, 100]}
        return so.allocate_sizes([40_000, 15_000], sds, means=means, cv={"a": cv, "b": 0.1}, **cost)

    said = re.search(r"on a, from 2% to 2.1% would save about (\d+) units", repr(design(0.02)))
    assert int(said[1]) == pytest.approx(
        design(0.02).sample_size - design(0.021).sample_size, abs=2
    )
    dear, eased = design(0.02, cost=[2, 5]), design(0.021, cost=[2, 5])
    said = re.search(r"would save about (\d+) of the cost", repr(dear))
    assert int(said[1]) == pytest.approx(dear.cost - eased.cost, rel=0.02)
