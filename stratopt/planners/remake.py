"""The call that makes a design again, worked out from what the design recorded."""

import math
from collections.abc import Callable, Hashable
from dataclasses import dataclass, fields
from typing import Any

import pandas as pd

from stratopt.base.checks import as_list
from stratopt.base.errors import StratoptError
from stratopt.designs.design import Design
from stratopt.designs.match_frame import column_of
from stratopt.designs.record import GroupedCells, Sections, StratumTable
from stratopt.frames.labels import label_key, label_text
from stratopt.models.density_cells import frozen_distribution
from stratopt.models.forms import checked_model
from stratopt.requests.by_size import StratifyRequest
from stratopt.requests.fixed_strata import CategoriesRequest
from stratopt.requests.goal import TARGET_OPTIONS
from stratopt.requests.study import is_by_variable

from .by_category import allocate
from .by_size import stratify, stratify_domains
from .from_distribution import stratify_distribution
from .from_summaries import allocate_sizes

_FUNCTIONS: dict[str, Callable[..., Design]] = {
    "size": stratify,
    "boxes": stratify,
    "categories": allocate,
    "summary": allocate_sizes,
    "distribution": stratify_distribution,
}
_DEFAULTS = {
    field.name: field.default for field in (*fields(CategoriesRequest), *fields(StratifyRequest))
}


class NoRecipe(Exception):
    """The design rests on something that it did not record. The message says what."""


@dataclass(frozen=True)
class Recipe:
    kind: str
    frame: pd.DataFrame | None
    options: dict[str, Any]  # but for those at their defaults

    @property
    def function(self) -> Callable[..., Design]:
        return stratify_domains if "by" in self.options else _FUNCTIONS[self.kind]

    def without(self, *names: str) -> dict[str, Any]:
        return {name: value for name, value in self.options.items() if name not in names}

    def untargeted(self) -> dict[str, Any]:
        return self.without(*TARGET_OPTIONS, "rate", "domain_cv")

    def run(self, options: dict[str, Any]) -> Design:
        return (
            self.function(**options) if self.frame is None else self.function(self.frame, **options)
        )


def asked(design: Design) -> dict[str, Any]:
    """The settings that are not at their defaults."""
    return {
        name: value
        for name, value in design.settings.items()
        if value is not None and value != _DEFAULTS.get(name)
    }


def _given_strata(design: Design) -> GroupedCells | StratumTable:
    """The strata that the options have a value for: the cells, where those were grouped."""
    return GroupedCells(design) or StratumTable(design)


def _allocation_options(design: Design, options: dict[str, Any]) -> None:
    """`allocate` leaves to its table whatever that shows."""
    columns = _given_strata(design)
    rule = options.pop("allocation", "neyman")
    if "rate" in options:
        del options["n"]
    if rule == "sample_sizes":
        options["sample_sizes"] = columns["sample_size"]
    elif rule != "shares":
        options["allocation"] = rule
    for name in ("min_n", "max_n", "shares"):
        if isinstance(options.get(name), dict):
            options[name] = [
                options[name].get(label) for label in map(label_text, columns.labels())
            ]
    for name in ("response_rate", "cost"):
        if name in columns and name not in options:
            options[name] = columns[name] if len(set(columns[name])) > 1 else columns[name][0]
    if Sections.of(design).variable == "summary":
        options.setdefault("sds", columns["sd"])
    if design.kind == "summary":
        sizes = columns["population_size"]
        keys = [label[0] if len(label) == 1 else label for label in columns.labels()]
        options["sizes"] = dict(zip(keys, sizes, strict=True)) if columns.label_names else sizes
        if design.total is not None:
            options.setdefault("means", columns["mean"])


def _several_options(design: Design, options: dict[str, Any]) -> None:
    variables = list(dict.fromkeys(row["y"] for row in Sections.of(design).precision))
    if isinstance(options.get("cv"), dict) and set(options["cv"]) == set(variables):
        options.pop("y", None)
    elif "model" in options:
        options["y"] = variables
    if isinstance(cvs := options.get("domain_cv"), dict):
        options["domain_cv"] = {tuple(key.split(" / ")): cv for key, cv in cvs.items()}
    if design.kind == "summary" and len(variables) > 1:
        table = _given_strata(design)
        for name in ("sd", "mean"):
            options[f"{name}s"] = {y: table.get(f"{name}_{y}") for y in variables}
    elif design.kind == "summary":
        options.update(
            sds={variables[0]: _given_strata(design)["sd"]},
            means={variables[0]: _given_strata(design)["mean"]},
        )


def _column_options(design: Design, frame: pd.DataFrame, options: dict[str, Any]) -> None:
    if Sections.of(design).variable == "y" and not design.settings.get("y"):
        raise NoRecipe("its study variable y was given as values, not as a column of the frame")
    cost = [options["cost"]] if isinstance(options.get("cost"), str) else []
    for name in (*as_list(design.settings.get("y")), *cost):
        if column_of(frame, name) is None:
            raise NoRecipe(f"it uses a column {name!r}, which this frame does not have")
    if column_of(frame, options.get("weight")) is None:  # it matched with a row for each unit
        options.pop("weight", None)
    if "x" not in options and design.kind == "size":
        options["x"] = str(frame.columns[0])
    for role in options.keys() & {"x", "y", "weight", "certainty"}:
        if (label := column_of(frame, options[role])) is not None:
            options[role] = label


def recipe_of(design: Design, frame: pd.DataFrame | None, x: Hashable | None) -> Recipe:
    options = asked(design)
    if x is not None and design.kind in ("size", "domains"):
        options["x"] = x
    if options.get("method") == "given":
        del options["method"]
    if "model" in options:
        is_mapping = is_by_variable(stored := options["model"])
        if any(
            model["name"] == "function" for model in (stored.values() if is_mapping else [stored])
        ):
            raise NoRecipe("its model is a Python function, which a design does not store")
        options["model"] = stored if is_mapping else checked_model(stored)
    if Sections.of(design).precision:
        _several_options(design, options)
    elif isinstance(options.get("domain_cv"), dict):
        rated = [
            domain for domain in Sections.of(design).domains if domain["domain_cv"] is not None
        ]
        options["domain_cv"] = {
            label_key(domain["labels"]): domain["domain_cv"] for domain in rated
        }
    if design.kind in ("categories", "summary"):
        _allocation_options(design, options)
    if design.kind == "distribution":
        options.pop("x", None)
        del options["distribution"]
        options["dist"] = frozen_distribution(design.settings["distribution"])
        if options["dist"] is None:
            raise NoRecipe("its distribution is not one of those in scipy.stats")
    if frame is not None:
        _column_options(design, frame, options)
    first = [name for name in ("x", "by", "stratum", "dist", "sizes", "strata") if name in options]
    return Recipe(design.kind, frame, {**dict.fromkeys(first), **options})


def _agree(first: Any, second: Any) -> bool:
    if isinstance(first, float) and isinstance(second, float):
        return math.isclose(first, second, rel_tol=1e-9)
    return label_key([first]) == label_key([second])


def same_design(first: Design, second: Design) -> bool:
    """Whether their strata, sample sizes and precision agree."""

    def figures(design: Design) -> list[Any]:
        cells = [cell for column in StratumTable(design).values() for cell in column]
        return [*cells, *design.boundaries, design.variance, design.cv, design.cost]

    ours, theirs = figures(first), figures(second)
    return len(ours) == len(theirs) and all(map(_agree, ours, theirs))


def remake(recipe: Recipe) -> Design:
    try:
        return recipe.run(recipe.options)
    except StratoptError as error:
        raise NoRecipe(f"its recorded settings fail here ({str(error).rstrip('.')})") from None
