"""Write docs/farms.csv: 2,000 synthetic farms. No row describes a real one."""

from pathlib import Path

import numpy as np
import pandas as pd

FARMS = 2000
REGIONS = {"North": 0.15, "East": 0.25, "South": 0.35, "West": 0.25}
CROPS = {"corn": 0.5, "soy": 0.35, "beans": 0.14, "tea": 0.01}

random = np.random.default_rng(2026)
region = random.choice(list(REGIONS), FARMS, p=list(REGIONS.values()))
area = np.round(random.lognormal(3.5 + 0.8 * (region == "West"), 1.3), 1)
pd.DataFrame(
    {
        "farm_id": [f"F{number:04d}" for number in range(1, FARMS + 1)],
        "region": region,
        "crop": random.choice(list(CROPS), FARMS, p=list(CROPS.values())),
        "area": area,
        "harvest": np.round(4 * area * random.lognormal(0, 0.25, FARMS), 1),
    }
).to_csv(Path(__file__).with_name("farms.csv"), index=False, lineterminator="\n")
