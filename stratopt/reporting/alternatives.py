"""What else could have been done on the same frame: other methods, sizes and counts of strata."""

import math
from typing import Any

import numpy as np
import pandas as pd

from stratopt.base.errors import InfeasibleError, StratoptError
from stratopt.base.limits import MAX_STRATA
from stratopt.base.progress import tell
from stratopt.designs.describe import minimised
from stratopt.designs.design import Design
from stratopt.designs.record import StratumTable
from stratopt.models.forms import survival_of
from stratopt.planners.remake import Recipe
from stratopt.studies.comparison.study import COMPARED, compare
from stratopt.studies.precision_frontier import frontier
from stratopt.studies.result_table import RESULT_COLUMNS, result_row, result_table

RULES = ("neyman", "proportional", "equal")
_RULE_OPTIONS = ("allocation", "shares", "sample_sizes")


def _attempt(recipe: Recipe, options: dict[str, Any]) -> Design | str:
    try:
        return recipe.run(options)
    except StratoptError as error:
        return str(error)


def _rivals(design: Design, recipe: Recipe, variants: dict[str, dict[str, Any]]) -> pd.DataFrame:
    """As `compare`'s table, with the first variant as the measure of the others."""
    rows: list[dict[str, Any]] = []
    values = []
    for name, options in variants.items():
        tell(f"Running {name}")
        result = design if options == recipe.options else _attempt(recipe, options)
        if isinstance(result, str) and not rows:
            raise InfeasibleError(result)
        rows.append({"method": name, **result_row(result), "note": None})
        values.append(math.nan if isinstance(result, str) else minimised(result)[1])
    variance = design.srs_variance
    if "n" in design.settings and variance is not None:
        cv = math.sqrt(variance) / abs(design.total) if design.total else None
        figures = {"sample_size": design.sample_size, "variance": variance, "cv": cv}
        rows.append({"method": "srs", **figures, "optimal": False})
        values.append(variance)
    table = result_table(rows, ["method", *RESULT_COLUMNS])
    with np.errstate(divide="ignore", invalid="ignore"):
        table["loss"] = [0.0 if v == values[0] else np.divide(v, values[0]) - 1 for v in values]
    return table


def method_of(design: Design) -> str:
    """The row of the comparison that should be this design."""
    if design.kind in ("size", "domains"):
        return design.method
    if "max_strata" in design.settings:
        return "grouped"
    rule = str(design.settings["allocation"])
    return "given" if rule in _RULE_OPTIONS else rule


def lacked(design: Design) -> list[str]:
    """The design's options that only the searches have, so that no rule of thumb can be run."""
    return [name for name in ("take_none", "round_to") if design.settings.get(name)]


def comparison_of(design: Design, recipe: Recipe) -> pd.DataFrame:
    others = recipe.without("method")
    methods: Any = ("exact", "kozak", "srs") if lacked(design) else COMPARED
    if design.kind == "size":
        return compare(recipe.frame, methods=methods, **others)
    if design.kind == "domains":
        variants = {name: {**others, "method": name} for name in methods if name != "srs"}
        variants["exact"] = others
    elif "max_strata" in design.settings:
        variants = {"grouped": recipe.options, "ungrouped": recipe.without("max_strata", "within")}
    else:
        others = recipe.without(*_RULE_OPTIONS)
        variants = {name: {**others, "allocation": name} for name in RULES}
        if "n" in design.settings:  # where costs would turn Neyman's rule into another
            variants["neyman"].pop("cost", None)
    variants[method_of(design)] = recipe.options
    return _rivals(design, recipe, variants)


def _strata_counts(design: Design, recipe: Recipe) -> list[int]:
    options = recipe.options
    rates = options.get("cost"), options.get("response_rate"), survival_of(options.get("model"))
    chosen, reach = design.settings["strata"], 2 if design.kind == "size" else 1
    if any(isinstance(rate, list | tuple) for rate in rates):  # they fit no other count
        return [chosen]
    least = max(options.get("take_all", 0), "take_all_above" in options) + 1
    return list(range(max(chosen - reach, least), min(chosen + reach, MAX_STRATA) + 1))


def frontier_of(design: Design, recipe: Recipe) -> pd.DataFrame:
    """The exact method at half, the same and twice the sample size, and nearby counts of strata."""
    n = design.sample_size
    sizes = sorted({max(n // 2, 1), n, min(2 * n, design.population_size or n)})
    options = recipe.untargeted()
    for name in ("method", "boundaries", "strata", "assurance"):
        options.pop(name, None)
    if design.kind == "size":
        return frontier(recipe.frame, strata=_strata_counts(design, recipe), n=sizes, **options)
    if design.kind == "domains":
        variants = {count: {"strata": count} for count in _strata_counts(design, recipe)}
    else:
        variants = {design.settings.get("max_strata", StratumTable(design).count): {}}
        options = {k: v for k, v in options.items() if k not in (*_RULE_OPTIONS, "cost")}
    rows = []
    for size in sizes:
        for count, variant in variants.items():
            tell(f"Solving n={size}, {count} strata")
            result = _attempt(recipe, {**options, **variant, "n": size})
            rows.append(
                {"target": "n", "target_value": size, "strata": count, **result_row(result)}
            )
    return result_table(rows, ["target", "target_value", "strata", *RESULT_COLUMNS])
