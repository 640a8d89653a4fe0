"""The command that goes from a pilot survey to boundaries, showing each step."""

from dataclasses import replace
from functools import partial
from typing import Annotated, Any

import typer

import stratopt

from ..errors import InputError
from ..text import short_number
from .designing import Grid, from_distribution
from .options import Count, Goal, Missing, given, option, parse_list
from .output import Output, print_table
from .plotting import Plotting
from .reading import File, Reading


def _step_rows(regression: Any, fits: Any) -> list[dict[str, Any]]:
    from ..files.cells import json_rows

    tables = {"distribution": fits}
    if regression is not None:
        anova = regression.anova.assign(r_squared=regression.r_squared)
        tables = {"coefficient": regression.coefficients, "anova": anova, **tables}
    return [{"step": step, **row} for step, table in tables.items() for row in json_rows(table)]


def _print_steps(x: str, y: str | None, regression: Any, fits: Any) -> None:
    from ..text import printable

    if regression is not None:
        print(printable(f"Regression of {y} on {x}: R-squared {regression.r_squared:.4f}") + "\n")
        print_table(regression.coefficients)
        print()
        print_table(regression.anova)
        print()
    print(printable(f"Distributions of {x}, the least AIC first") + "\n")
    described = [
        ", ".join(f"{name} {short_number(value)}" for name, value in own.items()) if own else None
        for own in fits["parameters"]
    ]
    print_table(fits.assign(parameters=described))
    print("\nks_p is too high, because the parameters were fitted to the same data.")


def _panels(
    pilot: dict[str, Any], x: str, y: str | None, distribution: Any, design: Any
) -> list[Any]:
    named = {x: pilot["x"], **({} if y is None else {y: pilot["y"]})}
    kinds = ["histogram", "qq", *["regression"] * (y is not None)]
    panels = [
        partial(stratopt.plot_fit, named, x, y, kind=kind, distribution=distribution)
        for kind in kinds
    ]
    return panels if design is None else [*panels, partial(stratopt.plot_design, design)]


def fit(
    file: File,
    *,
    x: Annotated[str, typer.Option("--x", help="The auxiliary variable.")],
    y: Annotated[str | None, typer.Option("--y", help="The study variable.")] = None,
    strata: Count = None,
    goal: Goal,
    family: Annotated[
        str | None, option("Distribution", "Use this one, not the best by AIC.")
    ] = None,
    support: Annotated[
        str | None, option("Distribution", "LOW,HIGH; by default the pilot's.")
    ] = None,
    grid: Grid,
    missing: Missing = None,
    reading: Reading,
    output: Output,
    plotting: Plotting,
) -> None:
    """Fit a regression and a distribution to a pilot survey; with --strata, find boundaries."""
    from ..document import json_text
    from ..fitting import FAMILIES, pilot_columns
    from ..options import choice

    output.check_design(file)
    plotting.check(output.out, file)
    options = given(goal, grid)
    if strata is None and (options or output.out):
        raise InputError("Give --strata to go on from the fits to a design.")
    pilot = pilot_columns(reading.read(file, [x, y]), x, y, missing or "error")
    regression = None if y is None else stratopt.fit_regression(pilot["x"], y=pilot["y"])
    fits = stratopt.fit_distributions(pilot["x"])
    chosen = (
        fits[fits["family"] == choice("family", family, FAMILIES)].iloc[0]
        if family
        else fits.iloc[0]
    )
    if chosen["distribution"] is None:
        raise InputError(f"{chosen['family']}: {chosen['error']} Choose another --family.")
    design, ends = (
        None,
        parse_list("support", support) if support else [pilot["x"].min(), pilot["x"].max()],
    )
    fits = fits.drop(columns="distribution")
    steps = _step_rows(regression, fits)
    if strata is not None:
        options.update(distribution=chosen["distribution"], model=regression and regression.model)
        design = from_distribution({**options, "strata": strata, "support": ends})
        details = {**design.details, "fit": steps}
        design = replace(design, settings={**design.settings, "x": x}, details=details)
    plotting.save(*_panels(pilot, x, y, chosen["distribution"], design))
    if not output.json and output.out != "-":
        _print_steps(x, y, regression, fits)
        if design is not None:
            print(f"\nBoundaries from the {chosen['family']} fit on {ends[0]:g} to {ends[1]:g}\n")
    if design is not None:
        output.design(design)
    elif output.json:
        print(json_text(steps), end="")
