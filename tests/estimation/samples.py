"""Small samples whose answers are known, and a short way to ask for one figure."""

import warnings

import numpy as np
import pandas as pd
import pytest

import stratopt as so

HOURS = {
    "A": (155, [35, 43, 36, 39, 28, 28, 29, 25, 38, 27, 26, 32, 29, 40, 35, 41, 37, 31, 45, 34]),
    "B": (62, [27, 15, 4, 41, 49, 25, 10, 30]),
    "Rural": (93, [8, 15, 21, 7, 14, 30, 20, 11, 12, 32, 34, 24]),
}


def sample_of(**strata):
    """From each stratum's size and sampled values."""
    rows = [(name, size, y) for name, (size, values) in strata.items() for y in values]
    return pd.DataFrame(rows, columns=["stratum", "stratum_size", "y"])


def television():
    """Scheaffer et al.'s hours of television, with made-up columns beside them."""
    sample, row = sample_of(**HOURS), np.arange(40)
    return sample.assign(
        x=sample.y + row % 7,
        heavy=sample.y > 30,
        side=np.where(row % 2, "odd", "even"),
    )


def one(sample, y="y", **options):
    table = so.estimate(sample, y, **options)
    assert len(table) == 1
    return table.iloc[0]


def quietly(sample, y="y", **options):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        return so.estimate(sample, y, **options)


def notice(text):
    return pytest.warns(so.StratoptWarning, match=text)


def notices(call, *arguments, **options):
    """The call's result, and all that it said."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        return call(*arguments, **options), " ".join(str(warning.message) for warning in caught)


def toy():
    """995 small units and five large ones, which are taken whole; x adds up to 28,015."""
    x = np.r_[10.0 + np.arange(995) % 10, 1000, 1100, 1200, 1300, 9000]
    frame = pd.DataFrame({"id": np.arange(1000), "x": x, "y": x})
    design = so.stratify(frame, "x", strata=2, n=55, take_all_above=500)
    return frame, design, so.select(frame, design, seed=1, id="id")
