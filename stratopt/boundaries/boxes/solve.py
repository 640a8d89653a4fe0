"""From a frame with several stratifiers to its best trees: on coarse lines, then on finer ones."""

import numpy as np

from stratopt.allocation.demands import Demands
from stratopt.boundaries.problem import Answer
from stratopt.boundaries.several.incumbent import Incumbent
from stratopt.boundaries.several.solve import answer_of, solve_domains_alone
from stratopt.requests.settings import Settings
from stratopt_kernels.incumbent import LEEWAY

from .box_problem import BoxProblem
from .cloud import Frame
from .lines import first_lines, lines_fine_on
from .search import FEW_ROUNDS, TreeSearch

_FEW_ROWS = 2**16  # up to which every unit may have a cell of its own
_CELLS = 2**18  # in the grids of all domains beyond that; more find finer cuts, and more slowly
_LEAST_CELLS = 500  # for a domain
_FINE_CELLS = 2**17  # the same for a pass with fine lines on one stratifier
_SMALL_SAMPLE = 300  # for each domain; with less, whole sample sizes are worth a search of its own


def box_problem(frame: Frame, settings: Settings) -> BoxProblem:
    rows, domains = max(len(axis.cells.x) for axis in frame.axes), len(frame.axes[0].digests)
    is_small = rows <= _FEW_ROWS and frame.axes[0].doubts is None
    cells = 2**53 if is_small else max(_CELLS / domains, _LEAST_CELLS)
    return BoxProblem(frame, *first_lines(frame.axes, cells, settings), settings)


def _search_trees(best: Incumbent) -> TreeSearch:
    search = TreeSearch(best)
    search.run()
    return search


def _on_fine_lines(best: Incumbent, axis: int) -> TreeSearch:
    """One more pass over the frame, to place the cuts on one stratifier more finely."""
    problem = best.problem
    assert isinstance(problem, BoxProblem)
    frame, settings = problem.frame, problem.settings
    ranks = [problem.ranks_cut(best.cuts, other) for other in range(len(frame.axes))]
    cells = max(_FINE_CELLS / len(problem.domains), _LEAST_CELLS)
    lines = lines_fine_on(axis, frame.axes, problem.lines, ranks, cells, settings)
    has_every_cut = np.zeros_like(problem.has_every_cut)
    finer = BoxProblem(frame, lines, has_every_cut, settings, problem.cut_counts)
    finer.latest = problem.trees_on(best.cuts, lines)
    spend = best.demands.spend
    found = Incumbent(finer.counting() if spend and spend.name == "n" else finer, best.demands)
    found.keep(finer.latest, best.sized)
    found.prices, found.is_cut_short = best.sized.prices, best.is_cut_short
    search = TreeSearch(found)
    search.polish(found.cuts, finer.domains)
    return search


def _has_time_for_a_pass(best: Incumbent) -> bool:
    assert isinstance(best.problem, BoxProblem)
    return best.deadline.remaining() > best.problem.pass_seconds


def _refined(best: Incumbent, axes: list[int]) -> Incumbent:
    """Fine lines on each stratifier in use. `axes` has first the one that does best alone."""
    main, *others = axes
    if not _has_time_for_a_pass(best):
        return best
    search = _on_fine_lines(best, main)
    search.try_single_axis(main, is_quick=False)
    search.improve(FEW_ROUNDS)
    first_value = search.best.value
    for axis in [*others, main]:
        is_used = any(map(len, search.problem.ranks_cut(search.best.cuts, axis)))
        is_settled = axis == main and search.best.value >= first_value
        if is_used and not is_settled and _has_time_for_a_pass(search.best):
            search = _on_fine_lines(search.best, axis)
            search.improve(FEW_ROUNDS)
    if best.deadline.is_set:
        search.improve(FEW_ROUNDS, fills_time=True)
    return search.best


def solve_boxes(problem: BoxProblem, demands: Demands) -> tuple[Incumbent, Answer]:
    """The answer is for the incumbent's problem, which may have finer lines."""
    best = Incumbent(problem, demands)
    search = _search_trees(best)
    is_small = best.value < np.inf and best.sized.units.sum() < _SMALL_SAMPLE * len(problem.domains)
    if not best.is_proven and (search.is_complete or (is_small and demands.is_local.all())):
        solve_domains_alone(best, _search_trees)
    if not problem.has_every_cut.all() and best.value < np.inf:
        best = _refined(best, np.argsort(search.single_values, kind="stable").tolist())
    answer = answer_of(best)._replace(grid=search.grid_bound)
    if not search.is_complete and best.value > 0:
        # Still, nothing is cheaper than min_n in every stratum.
        strata = best.problem.strata(best.problem.moments(best.cuts))
        is_least = demands.spend is None and best.value <= strata.cost @ strata.least * (1 + LEEWAY)
        answer = answer._replace(bound=best.value if is_least else None)
    return best, answer
