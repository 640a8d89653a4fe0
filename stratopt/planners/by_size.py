"""`stratify` and `stratify_domains`: boundaries and sample sizes for a size variable."""

from typing import Any

from stratopt.base.checks import as_list
from stratopt.base.errors import InputError
from stratopt.base.notices import notify
from stratopt.base.public_edge import reads_named_columns, takes
from stratopt.designs.design import Design
from stratopt.frames.pieces import as_pieces
from stratopt.requests.by_size import DomainsRequest, SizeOptions, StratifyRequest
from stratopt.requests.task import make_task

from .plan import plan


def _design(request: SizeOptions, data: Any, x: Any, by: Any) -> Design:
    data = as_pieces(data)
    design = plan(make_task(request.one_design(), data, x, by), data)
    notify(*design.notices)
    return design


@reads_named_columns
@takes(StratifyRequest)
def stratify(request: StratifyRequest) -> Design:
    """Cut a size variable into strata, and say how many units to sample from each.

    By default this minimises the variance of the estimated total,

        V = sum over h of N_h² S_h² (1/n_h - 1/N_h),

    over all boundaries and all whole n_h together, and proves that nothing is better.

    Args:
        data: A table (a Dask one too), the path of Parquet files, or the values themselves.
        x: The table's size variable; or a list of them, which cuts the units into boxes.
        strata: How many strata. A take-none stratum and certainty units come on top.
        n, cv, margin, budget: The target; give one. `cv` is a fraction. `margin` is the half-width
            of a normal interval at `confidence` for the "mean" or "total" (`margin_of`). A
            `budget` pays for `overhead` and for each unit at its `cost`.
            `cv` may also map several columns to a limit each, and `limits` is a table of such.
        allocation: "neyman" (or "optimal"), "proportional", "equal", or "power", which follows
            each stratum's total to the power `power`.
        y, model: The study variable whose variance counts, as a column or array, or as a model
            of it given x. Without either, it is x.
        assurance: With a model from a panel, the share of periods that should meet the target.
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
        certainty_response_rate: That of the certainty units; by default the top stratum's.
        round_to: Allow as boundaries only multiples of this step, or only these values.
        weight: A column with the number of units that each row stands for.
        method: "exact", "cumrootf" (with `classes`), "geometric", "lh", "kozak" (with `seed`),
            "quantile" or "equal_width"; or give `boundaries` of your own.
        missing: "error", or "drop" to leave out and count rows with a missing value.
        time_limit: Seconds after which to return the best design so far, with its gap. It takes
            the place of the default limit on a search's work.
        workers: How many threads; by default one for each core. The design is the same with any.
    """
    return _design(request, request.data, request.x, None)


@reads_named_columns
@takes(DomainsRequest)
def stratify_domains(request: DomainsRequest) -> Design:
    """Cut each domain into its own strata, and share one sample among them optimally.

    Give one overall target (`n`, `cv`, `margin` or `budget`), or `domain_cv`, or both. A domain too
    small for `strata` gets fewer. Other options are those of `stratify`.

    Args:
        by: The column, or columns, whose labels define the domains.
        domain_cv: The CV that each domain's own total must reach: one value, one by label, or
            one by variable.
        strata, response_rate, cost: Each may also be a mapping by label.
    """
    if not (by := as_list(request.by)) or len(set(map(str, by))) < len(by):
        raise InputError("Name one or more columns to group by, each once.")
    return _design(request, request.frame, request.x, by)
