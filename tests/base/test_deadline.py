"""One deadline serves a whole call. The clock is a mock, so nothing here is timed."""

import itertools
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import stratopt as so
from stratopt.boundaries.exact import kernel_call

X = np.random.default_rng(0).lognormal(8, 1.5, 30_000)
CALLS = {
    "frontier": lambda **limit: so.frontier(X, strata=[14, 15, 16], n=[400, 500], **limit),
    "domains": lambda **limit: so.stratify_domains(
        pd.DataFrame({"x": X, "g": np.arange(len(X)) % 4}), "x", "g", strata=14, n=900, **limit
    ),
}


@pytest.mark.parametrize("name", CALLS)
def test_no_long_search_starts_once_the_call_s_time_is_spent(name, monkeypatch):
    so.stratify(X, strata=2, n=9)
    ticks, allowed, search = itertools.count(), [], kernel_call.Searches._search

    def recorded(self, chosen):
        if self.deadline.has_passed():
            allowed.extend(self.jobs.states["max_work"][chosen])
        search(self, chosen)

    monkeypatch.setattr("stratopt.base.deadline.time", SimpleNamespace(monotonic=ticks.__next__))
    monkeypatch.setattr(kernel_call.Searches, "_search", recorded)
    CALLS[name](time_limit=0.5)
    assert len(allowed) >= 4
    assert max(allowed[1:]) <= kernel_call.BRIEF_WORK  # the first began in time, and is stopped
