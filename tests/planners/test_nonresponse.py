"""What a design says when not every unit will answer."""

import re
from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import stratopt as so

from ..conftest import ROOT

RATE = 0.85
SEVERAL = {"y": ["area", "harvest"], "cv": {"area": 0.08, "harvest": 0.15}}
KINDS = {
    "size": partial(so.stratify, x="area", strata=6, cv=0.06),
    "domains": partial(so.stratify_domains, x="area", by="region", strata=4, domain_cv=0.1),
    "several": partial(so.stratify, x="area", strata=6, **SEVERAL),
    "boxes": partial(so.stratify, x=["area", "harvest"], strata=6, cv=0.07),
    "categories": lambda frame, **options: so.allocate(
        frame, "region", y="area", cv=0.7, **options
    ),
}


def chance_of_too_few(design):
    return 1 - np.prod(stats.binom.sf(1, design.table["sample_size"], RATE))


@pytest.mark.parametrize("kind", KINDS)
def test_the_chance_of_too_few_answers_is_stated_with_a_min_n_that_avoids_it(farms, kind):
    design = KINDS[kind](farms, response_rate=RATE)
    chance, least = re.search(
        r"a ([\d.]+)% chance.* min_n=(\d+)", " ".join(design.notices)
    ).groups()
    assert float(chance) / 100 == pytest.approx(chance_of_too_few(design), rel=0.01)
    safer = KINDS[kind](farms, response_rate=RATE, min_n=int(least))
    assert chance_of_too_few(safer) <= 0.05
    assert "chance" not in " ".join(safer.notices)


def test_a_stratum_that_min_n_cannot_enlarge_is_named(farms):
    top = {"take_all_above": farms["area"].nlargest(3).min()}
    design = so.stratify(farms, "area", strata=3, cv=0.06, response_rate=RATE, min_n=5, **top)
    assert "cannot grow (see stratum 3)" in " ".join(design.notices)


@pytest.mark.parametrize("kind", ["size", "domains", "named"])
def test_a_limit_that_only_assurance_puts_out_of_reach_says_so(kind):
    panel = pd.read_csv(ROOT / "docs/panel.csv")
    model = so.fit_history(panel, "harvest", id="farm_id", period="year")
    asked = partial(so.stratify, panel.query("year == 2024"), "harvest", strata=3)
    factor = asked(model=model, cv=0.05, assurance=0.9).to_dict()["details"]["safety_factor"]
    limit, targets = 0.022, {"model": model, "cv": 0.022}
    if kind != "size":
        asked = partial(so.stratify_domains, *asked.args, by="region", strata=3)
        limit, targets = 0.05, {"model": model, "domain_cv": 0.05}
    if kind == "named":
        targets = {"model": {"later": model}, "domain_cv": {"later": 0.05}}
    asked(response_rate=RATE, **targets)
    with pytest.raises(so.InfeasibleError, match="Lower assurance or leave it out") as refusal:
        asked(response_rate=RATE, assurance=0.9, **targets)
    tightened = re.search(r"assurance tightens to ([\d.]+),", str(refusal.value))[1]
    assert float(tightened) == pytest.approx(limit / factor, rel=1e-4)
