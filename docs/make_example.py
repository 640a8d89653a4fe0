"""Write docs/farms.csv: 2,000 synthetic farms. No row describes a real one.

Also docs/panel.csv: twelve harvests of 400 farms, of which a few close and open each year.
"""

from pathlib import Path

import numpy as np
import pandas as pd

FARMS = 2000
REGIONS = {"North": 0.15, "East": 0.25, "South": 0.35, "West": 0.25}
CROPS = {"corn": 0.5, "soy": 0.35, "beans": 0.14, "tea": 0.01}

random = np.random.default_rng(2026)
region = random.choice(list(REGIONS), FARMS, p=list(REGIONS.values()))
area = np.round(random.lognormal(3.5 + np.where(region == "West", 0.8, 0.0), 1.3), 1)
pd.DataFrame(
    {
        "farm_id": [f"F{number:04d}" for number in range(1, FARMS + 1)],
        "region": region,
        "crop": random.choice(list(CROPS), FARMS, p=list(CROPS.values())),
        "area": area,
        "harvest": np.round(4 * area * random.lognormal(0, 0.25, FARMS), 1),
    }
).to_csv(Path(__file__).with_name("farms.csv"), index=False, lineterminator="\n")


YEARS, ACTIVE = range(2013, 2025), 400
ids, size, years = np.arange(1, ACTIVE + 1), random.lognormal(5, 1.4, ACTIVE), []
for year in YEARS:
    noise = 0.1 + 0.6 * size**-0.3  # small farms vary most
    harvest = size * random.lognormal(0, noise * random.lognormal(0, 0.15))
    names = np.array(list(REGIONS))[ids % len(REGIONS)]
    columns = {"year": year, "farm_id": [f"P{number:04d}" for number in ids], "region": names}
    years.append(pd.DataFrame({**columns, "harvest": np.round(harvest, 1)}))
    size = size * random.lognormal(0.02, noise / 3)
    closed = random.random(ACTIVE) < 0.15 * size**-0.3
    ids = np.where(closed, ids.max() + np.cumsum(closed), ids)
    size = np.where(closed, random.lognormal(4, 1, ACTIVE), size)
pd.concat(years).to_csv(Path(__file__).with_name("panel.csv"), index=False, lineterminator="\n")
