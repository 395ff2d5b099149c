"""Solves a linear Pyomo model as it stands, with a named solver.

The model is compiled to matrices and passed to the solver's own API. Pyomo's plug-ins capture output
process-wide, disagree about empty models and time limits, and cannot be interrupted, so they serve only
for the solvers that have no backend here.
"""

from dataclasses import dataclass
from typing import Any

from optauction.budget import Budget, OutOfTime
from optauction.solvers.milp.catalogue import MILP_SOLVERS, backend_type, check_solver, precision_notes

__all__ = ["MILP_SOLVERS", "MilpReport", "backend_type", "check_solver", "precision_notes", "solve_milp"]


@dataclass(frozen=True)
class MilpReport:
    status: str  # "optimal", "limit" or "infeasible"
    has_solution: bool
    bound: float | None  # on the objective, in the model's own units and sense
    version: str


def solve_milp(model: Any, solver: str, budget: Budget) -> MilpReport:
    """Solve at zero gap on one thread, and load the best solution into the model's variables.

    Fixed variables and deactivated rows are respected. Running out of time is the status "limit".
    """
    from optauction.solvers.milp.backend import solve_program
    from optauction.solvers.milp.compiling import compile_model

    backend = backend_type(solver)
    try:
        program, variables = compile_model(model, budget)
    except OutOfTime:
        return MilpReport("limit", False, None, backend.version())
    answer = solve_program(program, backend, budget)
    if answer.values is not None:
        for variable, value in zip(variables, answer.values.tolist(), strict=True):
            variable.set_value(value, skip_validation=True)
    bound = None if answer.bound is None else program.sense * answer.bound + program.constant
    return MilpReport(answer.status, answer.values is not None, bound, backend.version())
