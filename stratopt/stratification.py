"""`stratify`: boundaries and sample sizes for a size variable."""

from collections.abc import Hashable, Sequence
from typing import Any

from .design import Design
from .errors import notify
from .models import Model
from .partitions import is_partitioned
from .planning import plan
from .population import Population, make_population
from .settings import Settings, make_settings
from .units import complete_units, read_units


def prepare(data: Any, x: Hashable | None, options: dict[str, Any]) -> tuple[Population, Settings]:
    settings = make_settings(options)
    units = complete_units(read_units(data, x, options), settings.missing)
    return make_population(units, settings), settings


def stratify(
    data: Any,
    x: Hashable | None = None,
    *,
    strata: int | None = None,
    n: int | None = None,
    cv: float | None = None,
    margin: float | None = None,
    budget: float | None = None,
    margin_of: str = "mean",
    confidence: float = 0.95,
    overhead: float = 0.0,
    allocation: str = "neyman",
    power: float = 0.5,
    y: Any = None,
    model: Model | None = None,
    min_n: int = 2,
    max_n: int | None = None,
    min_size: int = 2,
    min_distinct: int = 1,
    ddof: int = 1,
    closed: str = "upper",
    take_all: int = 0,
    take_all_above: float | None = None,
    certainty: Any = None,
    take_none: bool = False,
    bias_penalty: float = 1.0,
    response_rate: float | Sequence[float] = 1.0,
    cost: float | Sequence[float] | None = None,
    round_to: float | Sequence[float] | None = None,
    weight: Any = None,
    method: str = "exact",
    boundaries: Sequence[float] | None = None,
    classes: int | None = None,
    seed: int = 0,
    missing: str = "error",
    time_limit: float | None = None,
) -> Design:
    """Cut a size variable into strata, and say how many units to sample from each.

    By default this minimises the variance of the estimated total,

        V = sum over h of N_h² S_h² (1/n_h - 1/N_h),

    over all boundaries and all whole n_h together, and proves that nothing is better.

    Args:
        data: A table (a Dask one too), or the values themselves as any 1-D array-like.
        x: The table's size variable.
        strata: How many strata. A take-none stratum and certainty units come on top.
        n, cv, margin, budget: The target; give one. `cv` is a fraction. `margin` is the half-width
            of a normal interval at `confidence` for the "mean" or "total" (`margin_of`). A
            `budget` pays for `overhead` and for each unit at its `cost`.
        allocation: "neyman" (or "optimal"), "proportional", "equal", or "power", which follows
            each stratum's total to the power `power`.
        y, model: The study variable whose variance counts, as a column or array, or as a model
            of it given x. Without either, it is x.
        min_n, max_n: Limits on each n_h. `max_n` does not bind strata that are forced take-all.
        min_size, min_distinct: The fewest units, and distinct values of x, in a stratum.
        ddof: S_h² has the divisor N_h - ddof.
        closed: Which stratum a value on a boundary is in: "upper" closes each at its upper end.
        take_all: How many top strata must be taken whole. Others may turn out so.
        take_all_above: Units past this value form the top stratum, taken whole.
        certainty: A yes/no column of units that are always taken, in a stratum of their own.
        take_none, bias_penalty: Allow a stratum of the smallest units with no sample, at the price
            (bias_penalty * its total)². The mean squared error then replaces the variance.
        response_rate, cost: One value, or one for each stratum from the smallest up.
        round_to: Allow as boundaries only multiples of this step, or only these values.
        weight: A column with the number of units that each row stands for.
        method: "exact", "cumrootf" (with `classes`), "geometric", "lh", "kozak" (with `seed`),
            "quantile" or "equal_width"; or give `boundaries` of your own.
        missing: "error", or "drop" to leave out and count rows with a missing value.
        time_limit: Seconds after which to return the best design so far, with its gap.
    """
    options = {name: value for name, value in locals().items() if name not in ("data", "x")}
    if is_partitioned(data):
        from .partitions.buckets import stratify_partitions

        design = stratify_partitions(data, x, options)
    else:
        design = plan(*prepare(data, x, options))
    notify(*design.notices)
    return design
