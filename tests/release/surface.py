"""What a release offers and writes, as JSON. `python -m tests.release.surface FOLDER` stores it."""

import dataclasses
import inspect
import json
import pickle
import sys
import warnings
from pathlib import Path

import pandas as pd
import typer
from scipy import stats

import stratopt as so
import stratopt_kernels
from stratopt.cli import app

from ..conftest import EXAMPLE


def _parameters(function):
    return [
        [
            parameter.name,
            parameter.kind.name,
            None if parameter.default is parameter.empty else repr(parameter.default),
        ]
        for parameter in inspect.signature(
            getattr(function, "py_func", function)
        ).parameters.values()
        if not parameter.name.startswith("_")
    ]


def signatures():
    found = {}
    for module in (so, stratopt_kernels):
        for name in module.__all__:
            value = getattr(module, name)
            is_record = dataclasses.is_dataclass(value)
            takes_arguments = is_record or (callable(value) and not isinstance(value, type))
            found[f"{module.__name__}.{name}"] = _parameters(value) if takes_arguments else []
    for name, method in inspect.getmembers(so.Design, inspect.isroutine):
        if not name.startswith("_"):
            found[f"stratopt.Design.{name}"] = _parameters(method)
    return found


def flags():
    """Whether each takes a value, may be repeated, and must be given."""
    return {
        verb: {
            flag: [not getattr(option, "is_flag", False), option.multiple, option.required]
            for option in command.params
            for flag in option.opts
        }
        for verb, command in typer.main.get_command(app).commands.items()
    }


def farms():
    frame = pd.read_csv(EXAMPLE)
    return frame.assign(big=frame["harvest"] > 6000, count=frame.index % 3, fee=frame.index % 7 + 1)


def _size(**options):
    return lambda frame: so.stratify(frame, "area", **{"strata": 4, **options})


def _domains(**options):
    return lambda frame: so.stratify_domains(frame, "area", "region", strata=3, **options)


def _cells(**options):
    return lambda frame: so.allocate(frame, ["region", "crop"], **options)


def _sample(frame, **options):
    return so.select(frame, _size(n=40)(frame), seed=7, **options)


def _estimate(y="harvest", **options):
    return lambda frame: so.estimate(_sample(frame), y, **options)


METHODS = ("cumrootf", "geometric", "lh", "kozak", "quantile", "equal_width")
CALLS = {
    "n": _size(n=100),
    "cv": _size(cv=0.03, closed="lower", ddof=0, min_n=1),
    "margin": _size(margin=9000, margin_of="total", confidence=0.9, y="harvest"),
    "budget": _size(budget=300, overhead=20, cost=[1, 1, 2, 4], response_rate=0.8),
    "aside": _size(n=90, take_all_above=1500, certainty="big", round_to=10),
    "take_none": _size(n=30, take_none=True, bias_penalty=0.3),
    "weight": _size(n=60, weight="count", allocation="proportional"),
    "power": _size(n=60, allocation="power", power=0.7),
    "linear": _size(cv=0.04, model=so.Linear(0, 4, 1, 2)),
    "survival": _size(cv=0.05, model=so.LogLinear(0, 1, 0.1, (0.6, 0.8, 0.9, 1))),
    "replacement": _size(n=80, model=so.RandomReplacement(0.05)),
    "given": _size(n=80, boundaries=[20, 100, 500]),
    **{method: _size(n=120, strata=3, method=method) for method in METHODS},
    "domains": _domains(n=150),
    "domain_cv": _domains(domain_cv=0.08, certainty="big"),
    "both": _domains(cv=0.03, domain_cv={"North": 0.04}),
    "domains by rule": _domains(n=150, allocation="proportional"),
    "cells": _cells(y="area", n=150, merge_below=30, merge_outliers=1.5),
    "proxies": _cells(y=["area", "harvest"], cv=0.06, cost="fee"),
    "shares": _cells(n=150),
    "summary": lambda _: so.allocate_sizes(
        {"a": 155, "b": 62, "c": 93}, [5, 15, 10], cost=[9, 9, 16], margin=2, means=[30, 25, 19]
    ),
    "distribution": lambda _: so.stratify_distribution(
        stats.gamma(2, scale=9), strata=3, n=50, population_size=900, model=so.Linear(1, 2, 3)
    ),
    "compare": lambda frame: so.compare(frame, "area", strata=3, n=120).drop(columns="seconds"),
    "frontier": lambda frame: so.frontier(frame, "area", strata=[2, 3], cv=[0.03, 0.05]),
    "batch": lambda frame: so.stratify_many(frame, "area", by="region", strata=2, n=20).table,
    "evaluate": lambda frame: _size(n=100)(frame).evaluate(frame, ["area", "harvest"]),
    "by row": lambda frame: _sample(frame).attrs["draw"],
    "by id": lambda frame: _sample(frame, id="farm_id")[["farm_id", "stratum", "weight"]],
    "systematic": lambda frame: _sample(frame, method="systematic", sort_by="crop")[["farm_id"]],
    "spares": lambda frame: so.spares(frame, _sample(frame, id="farm_id"), 2)[["farm_id", "spare"]],
    "total": _estimate(stat="total", by="region"),
    "quantile": _estimate(stat="quantile", side="upper"),
    "table": _estimate("crop", stat="table", interval="normal"),
    "regression": _estimate(x="area", estimator="regression", x_total=198_000),
    "post": _estimate(post_stratum="count", post_stratum_size={0: 667, 1: 667, 2: 666}),
    "simulate": lambda frame: so.simulate(frame, _size(n=40)(frame), "harvest", draws=20, seed=1),
    "fit": lambda frame: so.fit_regression(frame, "area", "harvest").anova,
}


def result(name):
    with warnings.catch_warnings(action="ignore"):
        found = CALLS[name](farms())
    if isinstance(found, pd.DataFrame):
        return json.loads(found.to_json(orient="records", double_precision=15))
    return found.to_dict() if isinstance(found, so.Design) else found


def objects():
    frame = farms()
    return {
        "design": CALLS["both"](frame),
        "model": so.LogLinear(0, 1, 0.1, (0.6, 0.8)),
        "error": so.InputError("A message."),
    }


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    results = {name: result(name) for name in CALLS}
    for stem, value in (("signatures", signatures()), ("flags", flags()), ("results", results)):
        lines = (f"{json.dumps(key)}: {json.dumps(entry)}" for key, entry in value.items())
        (folder / f"{stem}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
    (folder / "objects.pickle").write_bytes(pickle.dumps(objects()))
