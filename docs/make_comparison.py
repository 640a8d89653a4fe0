"""Rewrite the tables of docs/classical-methods.md from a folder of CSV files with a column x."""

import re
import sys
from pathlib import Path

import pandas as pd

import stratopt as so

PAGE = Path(__file__).with_name("classical-methods.md")


def percent(loss: float) -> str:
    if pd.isna(loss):
        return "–"
    return f"{loss:,.0%}" if loss >= 1 else f"{max(loss, 0):.1%}"


def markdown(table: pd.DataFrame) -> str:
    rows = [list(table.columns), ["---"] * table.shape[1], *table.to_numpy().tolist()]
    return "\n".join(f"| {' | '.join(map(str, row))} |" for row in rows)


runs = []
for path in sorted(Path(sys.argv[1]).glob("*.csv")):
    x = pd.read_csv(path)["x"]
    for strata in (3, 5, 7, 10):
        table = so.compare(x, strata=strata, n=100).set_index("method")
        assert table.loc["exact", "optimal"]
        case = {"Population": path.stem, "N": len(x), "L": strata, "CV": table.loc["exact", "cv"]}
        runs.append({**case, **table["loss"].drop("exact")})
results = pd.DataFrame(runs)
losses = results.iloc[:, 4:]
summary = pd.DataFrame(
    {
        "Method": losses.columns,
        f"Designs, of {len(results)}": losses.count().to_numpy(),
        "At the optimum": (losses <= 1e-9).sum().to_numpy(),
        "Median loss": losses.median().map(percent).to_numpy(),
        "Mean loss": losses.mean().map(percent).to_numpy(),
        "Worst loss": losses.max().map(percent).to_numpy(),
    }
)
detail = results.assign(CV=results["CV"].map("{:.2%}".format), **losses.map(percent))
detail = detail[detail["L"] == 5].drop(columns="L").rename(columns={"CV": "Optimal CV"})
tables = (
    f"With 3, 5, 7 and 10 strata:\n\n{markdown(summary)}\n\nWith 5 strata:\n\n{markdown(detail)}"
)
before, _, after = re.split("<!-- /?tables -->", PAGE.read_text(encoding="utf-8"))
PAGE.write_text(f"{before}<!-- tables -->\n{tables}\n<!-- /tables -->{after}", encoding="utf-8")
