"""OR-Tools CP-SAT, which takes whole variables and whole coefficients only."""

import math
from fractions import Fraction
from importlib import metadata

import numpy as np
from ortools.sat.python import cp_model

from optauction.budget import Budget
from optauction.errors import InputError
from optauction.solvers.milp.backend import Answer, Backend
from optauction.solvers.milp.matrix_form import MatrixForm
from optauction.solvers.milp.scaling import as_meant, to_integers

_FLOAT_BITS = 52  # CP-SAT reports its objective as a float, so the sum must fit one
_STATUSES = {"OPTIMAL": "optimal", "INFEASIBLE": "infeasible", "FEASIBLE": "limit", "UNKNOWN": "limit"}


class CpSat(Backend):
    name = "CP-SAT"

    def __init__(self, program: MatrixForm, budget: Budget) -> None:
        super().__init__(program, budget)
        reach = np.maximum(np.abs(program.low), np.abs(program.high))
        if not (program.integer.all() and np.isfinite(reach).all()):
            raise _misfit("continuous or unbounded variables")
        self._model = model = cp_model.CpModel()
        self._solver = cp_model.CpSolver()
        x = [
            model.new_int_var(math.ceil(low), math.floor(high), "")
            for low, high in zip(program.low.tolist(), program.high.tolist(), strict=True)
        ]
        for columns, entries, low, high in program.rows():
            budget.check()
            whole, unit = _whole_row(entries)
            model.add_linear_constraint(
                cp_model.LinearExpr.weighted_sum([x[column] for column in columns], whole),
                cp_model.INT_MIN if low == -math.inf else math.ceil(as_meant(low) / unit),
                cp_model.INT_MAX if high == math.inf else math.floor(as_meant(high) / unit),
            )
        gain = program.gain
        finest = math.ldexp(1, math.frexp(np.abs(gain) @ np.maximum(reach, 1))[1] - _FLOAT_BITS)
        self._unit = finest if (gain % 1).any() else 1.0
        rounded = np.rint(gain / self._unit)
        self._rounding = float(np.abs(gain - rounded * self._unit) @ reach)
        model.maximize(cp_model.LinearExpr.weighted_sum(x, rounded.astype(np.int64).tolist()))

    @staticmethod
    def version() -> str:
        return metadata.version("ortools")

    def set_high(self, column: int, high: float) -> None:
        self._model.proto.variables[column].domain[1] = math.floor(high)

    def run(self, seconds: float) -> Answer:
        solver = self._solver
        parameters = solver.parameters
        parameters.max_time_in_seconds = seconds
        parameters.num_workers = 1
        parameters.linearization_level = 2  # a lone worker otherwise leaves most rows out of its LP
        parameters.absolute_gap_limit = 0
        parameters.catch_sigint_signal = False
        status = solver.status_name(solver.solve(self._model))
        if status not in _STATUSES:
            raise self.failure(status)
        if status in ("INFEASIBLE", "UNKNOWN"):
            return Answer(_STATUSES[status])
        values = np.array(list(solver.response_proto.solution), dtype=float)
        return Answer(_STATUSES[status], values, solver.best_objective_bound * self._unit + self._rounding)

    def stop(self) -> None:
        self._solver.stop_search()


def _whole_row(entries: list[float]) -> tuple[list[int], Fraction]:
    if all(entry.is_integer() for entry in entries):
        return list(map(int, entries)), Fraction(1)
    if found := to_integers(entries):
        return found
    raise _misfit("a constraint with coefficients that no scale makes whole")


def _misfit(what: str) -> InputError:
    return InputError(f"cpsat takes whole numbers only, and this model has {what}; use highs or scip")
