"""`stratopt run`, as another program sees it."""

import json
import statistics
import subprocess
import sys

import pandas as pd
import pytest

import stratopt as so
from tests.conftest import EXAMPLE, require
from tests.test_recipes import has_r_packages

from .conftest import duration, seconds

RUN = [sys.executable, "-m", "stratopt", "run"]
FROM_R = """
library(jsonlite)
arguments <- commandArgs(trailingOnly = TRUE)
area <- read.csv(arguments[1])$area
requests <- vapply(101:200, function(n) toJSON(
  list(call = "stratify", data = area, options = list(strata = 5, n = n)),
  auto_unbox = TRUE, digits = I(17)), "")
lines <- system2(arguments[2], arguments[-(1:2)], input = requests, stdout = TRUE)
designs <- lapply(lines, function(line) parse_json(line)$result)
stopifnot(sapply(designs, `[[`, "sample_size") == 101:200, sapply(designs, `[[`, "optimal"))
"""


@pytest.mark.parametrize("form", ["values", "a file"])
def test_small_request(figure, form):
    area, options = pd.read_csv(EXAMPLE)["area"].to_numpy(), {"strata": 5, "n": 200}
    request = {"call": "stratify", "data": area.tolist(), "options": options}
    if form == "a file":
        request.update(data=str(EXAMPLE), options={"x": "area", **options})
    line = json.dumps(request)
    with subprocess.Popen(RUN, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as server:

        def ask():
            print(line, file=server.stdin, flush=True)
            assert json.loads(server.stdout.readline())["result"]["optimal"]

        rounds = [(seconds(ask), seconds(lambda: so.stratify(area, **options))) for _ in range(201)]
    ours, in_python = map(statistics.median, zip(*rounds[1:], strict=True))
    detail = f"{ours / in_python:.2g} times the call on an array in Python, {duration(in_python)}"
    figure(f"A request to `run` with 2,000 units as {form}", ours * 1000, "ms", 10, detail=detail)


def test_designs_from_r(figure, tmp_path):
    require(has_r_packages(), "R, with jsonlite,")
    (script := tmp_path / "designs.R").write_text(FROM_R)
    command = [*RUN[:-1], "stratify", EXAMPLE, "--x", "area", "--strata", "5", "--n", "200"]

    def timed(*arguments):
        return seconds(lambda: subprocess.run(arguments, capture_output=True, check=True))

    rounds = [(timed("Rscript", script, EXAMPLE, *RUN), timed(*command)) for _ in range(4)]
    ours, one = map(statistics.median, zip(*rounds[1:], strict=True))
    detail = f"{ours / one:.2g} times one `stratify` command, {duration(one)}"
    figure("An R script that gets 100 designs, from start to end", ours, "s", 5, detail=detail)
