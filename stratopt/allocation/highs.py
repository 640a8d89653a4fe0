"""Linear and integer programmes, solved by HiGHS so that the deadline and Ctrl-C can stop it."""

from typing import Any, NamedTuple

import numpy as np

from stratopt.base.array_types import Floats, Mask
from stratopt.base.deadline import Deadline
from stratopt.base.progress import tell
from stratopt.base.threads import in_threads

# With no time limit. A simplex step costs about as much as the programme has rows and columns.
_SIMPLEX_WORK = 2e9


class Programme(NamedTuple):
    """The least costs · x, with x from 0 to `most`, and `rows` times x at least `needed`."""

    costs: Floats
    most: Floats
    rows: Any  # a sparse array
    needed: Floats
    is_whole: Mask | None = None


class ProgrammeSolution(NamedTuple):
    """Where the solver failed, nothing here claims anything."""

    x: Floats | None = None
    duals: Any = None
    bound: float = 0.0
    is_optimal: bool = False
    is_infeasible: bool = False
    is_cut_short: bool = False


def _model(highspy: Any, programme: Programme) -> Any:
    model, rows = highspy.HighsLp(), programme.rows.tocsc()
    model.num_row_, model.num_col_ = rows.shape
    model.col_cost_, model.col_upper_ = programme.costs, programme.most
    model.col_lower_ = np.zeros(len(programme.costs))
    model.row_lower_, model.row_upper_ = programme.needed, np.full(rows.shape[0], np.inf)
    matrix = model.a_matrix_
    matrix.start_, matrix.index_, matrix.value_ = rows.indptr, rows.indices, rows.data
    if programme.is_whole is not None:
        kinds = highspy.HighsVarType.kContinuous, highspy.HighsVarType.kInteger
        model.integrality_ = [kinds[is_whole] for is_whole in programme.is_whole.tolist()]
    return model


def solve_programme(
    programme: Programme, deadline: Deadline, most_nodes: int = 0
) -> ProgrammeSolution:
    """Solve a linear or integer programme with HiGHS.

    `most_nodes` limits an integer programme, unless there is a time limit.
    """
    import highspy

    solver: Any = highspy.Highs()  # type: ignore[no-untyped-call]
    options: dict[str, Any] = {"output_flag": False, "mip_rel_gap": 0.0}
    if programme.is_whole is not None:
        options["presolve"] = "off"  # it can print, and it is not stopped promptly
    if deadline.is_set:
        options["time_limit"] = max(deadline.remaining(), 0.1)
    elif programme.is_whole is None:
        options["simplex_iteration_limit"] = int(_SIMPLEX_WORK / sum(programme.rows.shape))
    else:
        options["mip_max_nodes"] = most_nodes
    for name, value in options.items():
        solver.setOptionValue(name, value)
    if solver.passModel(_model(highspy, programme)) == highspy.HighsStatus.kError:
        return ProgrammeSolution()
    solver.HandleUserInterrupt = True

    def watch() -> None:
        tell("Proving the allocation")
        if deadline.is_cancelled:
            solver.cancelSolve()

    in_threads(lambda _: solver.run(), [None], 1, deadline, watch)
    status, solution = solver.getModelStatus().name, solver.getSolution()
    is_cut_short = status in ("kTimeLimit", "kIterationLimit", "kSolutionLimit", "kInterrupt")
    if status != "kOptimal" and not is_cut_short:
        return ProgrammeSolution(is_infeasible=status == "kInfeasible")
    x = np.array(solution.col_value) if solution.value_valid else None
    bound = 0.0 if programme.is_whole is None else max(solver.getInfo().mip_dual_bound, 0.0)
    return ProgrammeSolution(
        x, np.array(solution.row_dual), bound, not is_cut_short, False, is_cut_short
    )
