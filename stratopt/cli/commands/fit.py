"""`stratopt fit`."""

from dataclasses import replace
from functools import partial
from typing import Any

import stratopt
from stratopt.base.errors import InputError
from stratopt.base.formatting import short_number
from stratopt.base.notices import notify
from stratopt.cli.flags.design import GridFlags, Target
from stratopt.cli.flags.history import PanelFlags, learn
from stratopt.cli.flags.output import Output, print_table
from stratopt.cli.flags.parsing import flag, given, parse_list
from stratopt.cli.flags.plotting import Plotting
from stratopt.cli.flags.reading import File, Reading
from stratopt.cli.runner import announce_compiling


def _step_rows(regression: Any, fits: Any) -> list[dict[str, Any]]:
    from stratopt.files.write.cell_text import json_rows

    tables = {"distribution": fits}
    if regression is not None:
        anova = regression.anova.assign(r_squared=regression.r_squared)
        tables = {"coefficient": regression.coefficients, "anova": anova, **tables}
    return [{"step": step, **row} for step, table in tables.items() for row in json_rows(table)]


def _print_steps(x: str, y: str | None, regression: Any, fits: Any) -> None:
    from stratopt.base.formatting import printable

    if regression is not None:
        print(printable(f"Regression of {y} on {x}: R-squared {regression.r_squared:.4f}") + "\n")
        print_table(regression.coefficients)
        print()
        print_table(regression.anova)
        print()
    print(printable(f"Distributions of {x}, the least AIC first") + "\n")
    described = [
        ", ".join(f"{name} {short_number(value)}" for name, value in parameters.items())
        if parameters
        else None
        for parameters in fits["parameters"]
    ]
    print_table(fits.assign(parameters=described))
    print("\nks_p is too high, because the parameters were fitted to the same data.")


def _panels(
    pilot: dict[str, Any], x: str, y: str | None, distribution: Any, design: Any
) -> list[Any]:
    named = {x: pilot["x"], **({} if y is None else {y: pilot["y"]})}
    kinds: list[Any] = ["histogram", "qq"]
    if y is not None:
        kinds.append("regression")
    panels = [
        partial(stratopt.plot_fit, named, x, y, kind=kind, distribution=distribution)
        for kind in kinds
    ]
    return panels if design is None else [*panels, partial(stratopt.plot_design, design)]


def fit(
    file: File,
    *,
    x: str | None = flag("The auxiliary variable."),
    y: str | None = flag("The study variable."),
    strata: int | None = flag("The number of strata."),
    goal: Target,
    family: str | None = flag("Use this one, not the best by AIC.", "Distribution"),
    support: str | None = flag("LOW,HIGH; by default the pilot's.", "Distribution"),
    grid: GridFlags,
    panel: PanelFlags,
    weight: str | None = flag("The sampling weights, where the file is a sample.", "History"),
    by: list[str] | None = flag("A column of domains, each with its own curve.", "History"),
    missing: str | None = flag("error (default), or drop rows with a missing value.", "Data"),
    reading: Reading,
    output: Output,
    plotting: Plotting,
) -> None:
    """Fit a regression and a distribution to a pilot survey; with --strata, find boundaries.

    Given a panel, or --y and --out without --strata, it learns a model for --model instead.

    Example:
      stratopt fit farms.csv --x area --y harvest --strata 4 --n 200
    """
    from stratopt.base.checks import choice
    from stratopt.base.json_file import json_text
    from stratopt.designs.build import with_sections
    from stratopt.frames.units import pilot_columns
    from stratopt.models.fit_distribution import FAMILIES
    from stratopt.models.history import model_document

    output.check_design(file)
    plotting.check(output.out, file)
    options = given(goal, grid)
    if given(panel) or weight or by or (y and output.out and strata is None):
        if strata is not None or options or family or support:
            raise InputError("A learned model is for a frame. Save it, and give it to stratify.")
        frame = reading.read(file, as_text=True)
        model = learn(frame, x, panel, y=y, weight=weight, by=by, missing=missing)
        output.document(model_document(model), repr(model))
        layout = {**panel.columns(), "blank": panel.blank or "closed"}
        plotting.save(partial(stratopt.plot_history, model, frame, **layout))
        return
    if x is None:
        raise InputError("Name the auxiliary variable with --x.")
    if strata is None and (options or output.out):
        raise InputError("Give --strata to go on from the fits to a design.")
    if strata is None and support:
        notify("--support has no effect here: it needs --strata.")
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
    ends = parse_list("support", support) if support else [pilot["x"].min(), pilot["x"].max()]
    design = None
    fits = fits.drop(columns="distribution")
    steps = _step_rows(regression, fits)
    if strata is not None:
        options.update(strata=strata, support=ends, model=regression and regression.model)
        announce_compiling()
        design = stratopt.stratify_distribution(chosen["distribution"], **options)
        design = with_sections(replace(design, settings={**design.settings, "x": x}), fit=steps)
    plotting.save(*_panels(pilot, x, y, chosen["distribution"], design))
    if not output.json and output.out != "-":
        _print_steps(x, y, regression, fits)
        if design is not None:
            print(f"\nBoundaries from the {chosen['family']} fit on {ends[0]:g} to {ends[1]:g}\n")
    if design is not None:
        output.design(design)
    elif output.json:
        print(json_text(steps), end="")
