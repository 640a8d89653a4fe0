"""The command that cuts a size variable into strata."""

import inspect
from dataclasses import dataclass
from functools import partial
from typing import Annotated, Any

import typer

import stratopt

from ..errors import InputError
from .cluster import Cluster
from .options import (
    By,
    Constraints,
    Count,
    Density,
    Goal,
    Method,
    Size,
    given,
    option,
    parse_number,
)
from .output import Output
from .plotting import Plotting
from .reading import Reading
from .running import announce_compiling


@dataclass(frozen=True)
class Grid:
    population_size: Annotated[int | None, option("Distribution", "So that n_h <= N_h.")] = None
    tolerance: Annotated[float | None, option("Distribution", "For the boundaries.")] = None
    grid: Annotated[int | None, option("Distribution", "Cells in the first grid.")] = None


def _domain_cv(texts: list[str]) -> Any:
    if len(texts) == 1 and "=" not in texts[0]:
        return parse_number("domain_cv", texts[0])
    pairs = [text.rpartition("=") for text in texts]
    if not all(label for label, _, _ in pairs):
        raise InputError("Give --domain-cv once with one CV, or as LABEL=CV for each domain.")
    return {tuple(label.split(" / ")): parse_number("domain_cv", cv) for label, _, cv in pairs}


def from_distribution(options: dict[str, Any]) -> "stratopt.Design":
    dist = options.pop("distribution")
    if (
        unfit := options.keys()
        - inspect.signature(stratopt.stratify_distribution).parameters.keys()
    ):
        flag = min(unfit).replace("_", "-")
        raise InputError(f"--{flag} needs a frame, not a distribution. Leave it out.")
    announce_compiling()
    return stratopt.stratify_distribution(dist, **options)


def stratify(
    file: Annotated[str | None, typer.Argument(help="The frame; - reads standard input.")] = None,
    *,
    x: Size = None,
    strata: Count = None,
    by: By = None,
    goal: Goal,
    domain_cv: Annotated[
        list[str] | None, option("Target", "With --by: the CV of every domain, or LABEL=CV.")
    ] = None,
    constraints: Constraints,
    method: Method,
    density: Density,
    grid: Grid,
    reading: Reading,
    cluster: Cluster,
    output: Output,
    plotting: Plotting,
) -> None:
    """Find the best stratum boundaries and sample sizes, and prove that none are better."""
    output.check_design(file)
    plotting.check(output.out, file)
    options = {"strata": strata, **given(goal, constraints, method, density, grid)}
    if (file is None) == (density.distribution is None):
        raise InputError("Give a file or a --distribution: one of them.")
    if domain_cv and not by:
        raise InputError("--domain-cv needs domains. Name their column with --by.")
    if file is None:
        design = from_distribution({**options, **({"by": by} if by else {})})
        output.design(design)
        plotting.save(partial(stratopt.plot_design, design))
        return
    if unfit := given(density, grid):
        raise InputError(f"--{min(unfit).replace('_', '-')} needs a --distribution. Leave it out.")
    if by and x is None:
        raise InputError("Name the size variable with --x.")
    columns = None if x is None else [x, *(by or ()), *constraints.columns()]
    with cluster.frame(file, reading, columns, as_text=bool(by)) as frame:
        announce_compiling()
        if by:
            own = _domain_cv(domain_cv) if domain_cv else None
            design = stratopt.stratify_domains(frame, x, by, domain_cv=own, **options)
        else:
            design = stratopt.stratify(frame, x, **options)
    output.design(design, reading.options())
    in_memory = cluster == Cluster()
    plotting.save(partial(stratopt.plot_design, design, frame if in_memory else None))
