"""Any other solver that Pyomo's SolverFactory knows, such as CBC or GLPK."""

import math
import subprocess
from functools import cache
from typing import Any

import numpy as np
import pyomo.environ as pyo

from optauction.budget import Budget
from optauction.errors import MissingDependencyError
from optauction.solvers.milp.backend import Answer, Backend
from optauction.solvers.milp.matrix_form import MatrixForm, if_finite

_Ending = pyo.TerminationCondition
_LIMITS = (_Ending.maxTimeLimit, _Ending.intermediateNonInteger)
_NOT_WHOLE = 1e-4  # ten times the loosest usual integrality tolerance
# For each family of solvers, by a word in its name, the options that close the gap.
ZERO_GAP: dict[str, dict[str, float]] = {
    "cbc": {"ratioGap": 0, "allowableGap": 0},
    "glpk": {"mipgap": 0},
    "cplex": {"mip_tolerances_mipgap": 0, "mip_tolerances_absmipgap": 0},
    "gurobi": {"MIPGap": 0, "MIPGapAbs": 0},
    "highs": {"mip_rel_gap": 0, "mip_abs_gap": 0},
    "scip": {"limits/gap": 0},
}
_PACKAGES = {"cbc": "coinor-cbc", "glpk": "glpk-utils"}


def known_names() -> list[str]:
    return sorted(name for name in pyo.SolverFactory if not name.startswith("_"))


def gap_options(name: str) -> dict[str, float] | None:
    return next((options for family, options in ZERO_GAP.items() if family in name), None)


@cache
def backend_for(solver_name: str) -> type[Backend]:
    """Raises unless the solver is installed."""
    try:
        is_installed = bool(pyo.SolverFactory(solver_name).available(exception_flag=False))
    except Exception:  # each of Pyomo's plug-ins fails in its own way
        is_installed = False
    if not is_installed:
        package = _PACKAGES.get(solver_name)
        raise MissingDependencyError(
            f"Pyomo knows the solver {solver_name}, but cannot run it here; install it"
            + (f" (on Debian: apt install {package})" if package else ", or name another")
        )

    class Named(_PyomoBackend):
        name = solver_name

        @staticmethod
        def version() -> str:
            return _version(solver_name)

    return Named


@cache
def _version(name: str) -> str:
    found = getattr(pyo.SolverFactory(name), "version", lambda: None)()
    return ".".join(map(str, found)) if isinstance(found, tuple) else str(found or "unknown")


class _PyomoBackend(Backend):
    """Pyomo cannot interrupt a solver, so a run ends by the time limit that it was given."""

    def __init__(self, program: MatrixForm, budget: Budget) -> None:
        super().__init__(program, budget)
        self._program = program
        self._model = model = pyo.ConcreteModel()
        model.x = x = pyo.Var(range(len(program.gain)))
        for j, (low, high) in enumerate(zip(program.low.tolist(), program.high.tolist(), strict=True)):
            x[j].domain, x[j].bounds = pyo.Integers if program.integer[j] else pyo.Reals, (low, high)
        # With this variable no row, and no model, is empty: each solver has its own trouble with those.
        model.zero = pyo.Var(bounds=(0, 0))
        model.rows = pyo.ConstraintList()
        model.rows.add(model.zero <= 0)
        for columns, entries, low, high in program.rows():
            budget.check()
            terms = [a * x[j] for j, a in zip(columns, entries, strict=True) if a]
            total = pyo.quicksum(terms) if terms else model.zero
            if math.isfinite(low) or math.isfinite(high):
                model.rows.add(total == low if low == high else (if_finite(low), total, if_finite(high)))
        gains = pyo.quicksum(gain * x[j] for j, gain in enumerate(program.gain.tolist()))
        model.objective = pyo.Objective(expr=model.zero - gains)  # minimised, which every solver can do

    def set_high(self, column: int, high: float) -> None:
        self._model.x[column].setub(high)

    def run(self, seconds: float) -> Answer:
        model, program, solver = self._model, self._program, pyo.SolverFactory(self.name)
        for option, value in (gap_options(self.name) or {}).items():
            solver.options[option] = value
        limit: dict[str, Any] = {} if seconds == math.inf else {"timelimit": math.ceil(seconds)}
        try:
            results = solver.solve(model, load_solutions=False, **limit)
        except subprocess.TimeoutExpired:
            return Answer("limit")
        ending = results.solver.termination_condition
        if ending in (_Ending.infeasible, _Ending.infeasibleOrUnbounded):
            return Answer("infeasible")
        if ending != _Ending.optimal:
            if limit and (ending in _LIMITS or ending == _Ending.feasible):
                return Answer("limit")
            raise self.failure(ending)
        for variable in model.x.values():
            variable.set_value(None)
        model.solutions.load_from(results)
        # A solver leaves out a variable that is in no row, and some leave out those that are 0.
        values = [_nearest_zero(v) if v.value is None else v.value for v in model.x.values()]
        point = np.array(values, float)
        if np.abs(point - np.rint(point))[program.integer].max(initial=0) > _NOT_WHOLE:
            raise self.failure("fractional values for integer variables")
        return Answer("optimal", point)

    def stop(self) -> None:
        return


def _nearest_zero(variable: Any) -> float:
    return float(max(variable.lb or 0, 0) or min(variable.ub or 0, 0))
