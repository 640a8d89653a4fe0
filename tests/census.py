"""A made-up farm census, and the designs that a statistics office would ask of it."""

import numpy as np
import pandas as pd

import stratopt as so

# For each product: the share of farms that have it, its power of the area, and its log's noise.
PRODUCTS = {
    "cattle": (0.45, 0.8, 1.0),
    "corn": (0.35, 0.9, 1.2),
    "soy": (0.06, 1.1, 0.8),
    "coffee": (0.05, 0.5, 1.2),
    "milk": (0.25, 0.6, 1.1),
    "workers": (1.0, 0.2, 0.6),
}
SIX, STRATIFIERS = dict.fromkeys(PRODUCTS, 0.02), ["area", "cattle", "soy"]
JOBS = {
    "States": {"by": "state", "strata": 6, "cv": 0.005, "domain_cv": 0.02},
    "Districts, n": {"by": "district", "strata": 5, "n": 50_000},
    "Districts, CVs": {"by": "district", "strata": 5, "cv": 0.002, "domain_cv": 0.05},
    "One y": {"y": "cattle", "strata": 6, "cv": 0.01},
    "Six": {"strata": 8, "cv": SIX},
    "Six by state": {"by": "state", "strata": 6, "cv": SIX, "domain_cv": 0.1},
    "Boxes": {"x": STRATIFIERS, "strata": 12, "cv": SIX},
    "Boxes by state": {"x": STRATIFIERS, "by": "state", "strata": 8, "cv": SIX, "domain_cv": 0.1},
}


def census(farms, seed=0, states=27, districts=558):
    """Districts of very unequal size within states, a skewed area, and products that few have."""
    random = np.random.default_rng(seed)
    sizes = random.multinomial(farms, random.dirichlet(np.full(districts, 1.3)))
    borders = np.sort(random.choice(np.arange(1, districts), states - 1, replace=False))
    district = random.permutation(np.repeat(np.arange(districts), sizes))
    state = borders.searchsorted(district, "right")
    typical = random.normal(2.2, 0.6, states)
    area = np.ceil(100 * np.exp(typical[state] + 1.9 * random.standard_normal(farms))) / 100
    columns = {"state": state, "district": district, "area": area}
    for name, (share, power, noise) in PRODUCTS.items():
        odds = random.lognormal(0, 0.35, states)[state] * (area / 10) ** 0.12
        is_grown = random.random(farms) < share * odds / (1 - share + share * odds)
        columns[name] = np.round(
            np.where(is_grown, area**power * random.lognormal(0, noise, farms), 0.0), 1
        )
    return pd.DataFrame(columns)


def design_of(frame, job, **changes):
    options = {"x": "area", **JOBS[job], **changes}
    return (so.stratify_domains if "by" in options else so.stratify)(frame, **options)
