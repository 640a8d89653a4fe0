"""Tallies of cells against exact fractions."""

from fractions import Fraction

import numpy as np
import pytest

import stratopt as so
from stratopt.boundaries.buckets.counting import ranges_of, shifts_of
from stratopt.boundaries.buckets.work import Tallier, Wanted
from stratopt.frames.domains import Domains, Split
from stratopt.frames.fingerprints import values_digest
from stratopt.frames.units import Units
from stratopt.models.forms import conditional_moments
from stratopt.models.variables import Variable
from stratopt_kernels.segments import BUCKET
from stratopt_kernels.tallies import fill_buckets

from ..hard_inputs import HARD

SIZE = 2**15  # from which values are counted, and not sorted


def buckets_of(tallies):
    fill_buckets(tallies, out := np.empty(len(tallies), BUCKET))
    return out


def units(x, **others):
    return Split(Domains([], [()], 0, []), Units({"x": x, **others}, {}), None)


def tally(split, shift, variable=Variable("x")):  # noqa: B008
    return Tallier([variable], None, "upper").tally(shift, split)


def assert_exact(tallies, x, weights, mean=None, noise=None):
    mean, noise = x if mean is None else mean, 0 * x if noise is None else noise
    assert (tallies["x_low"][1:] > tallies["x_high"][:-1]).all()
    assert tallies["units"].sum() == weights.sum()
    crowded = np.argsort(tallies["units"])[[*range(0, len(tallies), len(tallies) // 9 + 1), -1]]
    for cell, bucket in zip(tallies[crowded], buckets_of(tallies)[crowded], strict=True):
        inside = (x >= cell["x_low"]) & (x <= cell["x_high"])
        pairs = [(int(w), Fraction(v)) for w, v in zip(weights[inside], mean[inside], strict=True)]
        count = sum(w for w, _ in pairs)
        centre = sum(w * v for w, v in pairs) / count
        squares = sum(w * (v - centre) ** 2 for w, v in pairs)
        assert (cell["x_low"], cell["x_high"]) == (x[inside].min(), x[inside].max())
        assert (cell["low"], cell["high"]) == (mean[inside].min(), mean[inside].max())
        assert (cell["units"], cell["least_noise"]) == (count, noise[inside].min())
        offset = float(centre - Fraction(cell["low"]))
        assert bucket["offset"] == pytest.approx(offset, rel=4e-16, abs=1e-300)
        assert bucket["squares"] == pytest.approx(float(squares), rel=4e-16, abs=1e-300)
        assert cell["noise"] == pytest.approx(weights[inside] @ noise[inside], rel=1e-13)


@pytest.mark.parametrize("bits", [42, 44])
@pytest.mark.parametrize("shape", HARD)
def test_counting_is_exact_and_equals_sorting_in_pieces(shape, bits):
    x = HARD[shape](np.random.default_rng(bits), SIZE)
    counted = tally(units(x), bits)
    assert_exact(counted.tallies[0], x, np.ones(SIZE))
    one, *others = (tally(units(piece), bits) for piece in np.array_split(x[::-1], 5))
    joined = sum(others, one)
    assert counted.digests[0] % 2**64 == joined.digests[0] % 2**64 == values_digest(x)
    assert buckets_of(counted.tallies[0]).tolist() == buckets_of(joined.tallies[0]).tolist()


@pytest.mark.parametrize("shape", HARD)
def test_weights_and_models(shape):
    random = np.random.default_rng(1)
    x, weights = HARD[shape](random, 3000), random.choice([1.0, 7.0, 1e12], 3000)
    study = Variable("x", so.Linear(3, -0.7, 0.1, power=2))
    halves = [tally(units(x[k::2], weight=weights[k::2]), 44, study) for k in range(2)]
    assert_exact(
        (halves[0] + halves[1]).tallies[0], x, weights, *conditional_moments(study.model, x)
    )


@pytest.mark.parametrize("shape", HARD)
def test_a_column_of_any_shape_beside_the_sizes(shape):
    random = np.random.default_rng(3)
    x, y = HARD["heavy ties"](random, 3000), HARD[shape](random, 3000)
    halves = [tally(units(x[k::2], y=y[k::2]), 50, Variable("y")) for k in range(2)]
    assert_exact((halves[0] + halves[1]).tallies[0], x, np.ones(3000), y)


def test_too_many_cells_are_widened_alike_in_any_pieces(monkeypatch):
    monkeypatch.setattr("stratopt.boundaries.buckets.tallying.MOST_TALLIES", 100)
    x = HARD["skewed"](np.random.default_rng(0), 3000)
    whole, (one, *others) = (
        tally(units(x), 42),
        (tally(units(part), 42) for part in np.split(np.sort(x), 6)),
    )
    assert 50 <= len(whole.keys) <= 100
    assert buckets_of(sum(others, one).tallies[0]).tolist() == buckets_of(whole.tallies[0]).tolist()


@pytest.mark.parametrize("is_counted", [True, False])
@pytest.mark.parametrize("shape", HARD)
def test_ranges_take_their_own_values_and_no_others(shape, is_counted):
    random, tallier = np.random.default_rng(2), Tallier([Variable("x")], None, "upper")
    x = chosen = HARD[shape](random, SIZE)
    tallies = tally(units(x), 44).tallies[0]
    for _ in range(3):
        assert_exact(tallies, chosen, np.ones(len(chosen)))
        tallies = tallies[(random.random(len(tallies)) < 0.5) | (tallies["x_low"] == 0)]
        if not len(tallies):
            break
        lows, highs = tallies["x_low"].copy(), tallies["x_high"].copy()
        ranges, starts = (
            ranges_of(lows, highs, 5) if is_counted else None,
            np.array([0, *[len(lows)] * 3]),
        )
        wanted = Wanted([()], starts, lows, highs, shifts_of(lows, highs, 5), ranges)
        chosen = x[lows.searchsorted(x, "right") > highs.searchsorted(x)]
        assert tallier.gather(wanted, units(x)).columns[0]["x"].tolist() == chosen.tolist()
        tallies = tallier.divide(wanted, units(x)).tallies[0]


def test_a_cell_too_full_for_whole_sums():
    ends = np.array([1.0, np.nextafter(1 + 2**-8, 0)])
    (bucket,) = buckets_of(tally(units(np.tile(ends, 1_500_000)), 44).tallies[0])
    assert bucket["offset"] == np.ptp(ends) / 2
    assert bucket["squares"] == pytest.approx(750_000 * np.ptp(ends) ** 2, rel=1e-15)
