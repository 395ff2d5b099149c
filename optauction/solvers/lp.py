"""One HiGHS linear program, kept warm across many changes of bounds. Its answers only ever propose."""

import math
from dataclasses import dataclass
from typing import Any

import highspy
import numpy as np

from optauction.budget import Budget

_Status = highspy.HighsModelStatus
_OPTIONS: dict[str, Any] = {
    "output_flag": False,
    "threads": 1,
    "presolve": "off",
    "solver": "simplex",
    "simplex_scale_strategy": 0,
    "dual_feasibility_tolerance": 1e-9,
}
_INTERIOR: dict[str, Any] = {
    "solver": "ipx",
    "run_crossover": "off",
    "ipm_optimality_tolerance": 1e-10,
    "objective_bound": math.inf,
}
# A long solve is run in slices, between which the time limit and Ctrl-C are heard.
_SLICE_SECONDS = 0.5
# From cold, one dual pivot on a row takes time quadratic in its length, and cannot be interrupted.
_LONG_ROW = 5_000
_DUAL, _PRIMAL = 1, 4


@dataclass(slots=True)
class Proposal:
    """`point` is given only at an optimum. If `infeasible`, `duals` is a Farkas ray."""

    point: np.ndarray | None
    duals: np.ndarray
    value: float
    infeasible: bool = False


class WarmLp:
    """Maximises costs . x over x >= 0 under rows that are added as they are needed."""

    def __init__(self, upper: np.ndarray) -> None:
        self._highs: Any = highspy.Highs()
        for name, value in _OPTIONS.items():
            self._highs.setOptionValue(name, value)
        self._highs.addVars(len(upper), np.zeros(len(upper)), upper)
        self._all = np.arange(len(upper), dtype=np.int32)
        self._cutoff = -math.inf
        self._slice_end = -math.inf
        self._primal_next = self._borrows_pool = False
        self.pivots = 0

    def set_costs(self, costs: np.ndarray) -> None:
        # HiGHS honours an objective cutoff only when it minimises.
        self._highs.changeColsCost(len(costs), self._all[: len(costs)], -costs)

    def set_bounds(self, columns: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> None:
        self._highs.changeColsBounds(len(columns), columns, lower, upper)

    def add_rows(
        self,
        starts: np.ndarray,
        columns: np.ndarray,
        values: np.ndarray,
        bounds: np.ndarray,
        equal: np.ndarray,
    ) -> None:
        if len(values) > _LONG_ROW and np.diff(starts, append=len(values)).max() > _LONG_ROW:
            self._primal_next = True
            self._highs.setOptionValue("simplex_strategy", _PRIMAL)
        lower = np.where(equal, bounds, -math.inf)
        self._highs.addRows(len(bounds), lower, bounds, len(values), starts, columns, values)

    def drop_rows(self, rows: np.ndarray) -> None:
        self._highs.deleteRows(len(rows), rows.astype(np.int32))

    def tableau_multipliers(self, columns: np.ndarray) -> np.ndarray:
        """For each of these basic columns, the multiples of the rows that add up to its tableau row."""
        basic = self._highs.getBasicVariables()[1]
        places = np.flatnonzero(np.isin(basic, columns)).tolist()
        return np.array([self._highs.getBasisInverseRow(place)[1] for place in places])

    def basis(self) -> object:
        return self._highs.getBasis()

    def restore(self, basis: object) -> None:
        self._highs.setBasis(basis)

    def central_duals(self, budget: Budget) -> np.ndarray | None:
        """Optimal multipliers from the middle of their range, by an interior-point method with no crossover.

        Only those of rows that are tight in every optimum are not 0. The basis is lost.
        """
        highs = self._highs
        for name, value in _INTERIOR.items():
            highs.setOptionValue(name, value)
        highs.setOptionValue("time_limit", highs.getRunTime() + budget.remaining)
        highs.clearSolver()
        self._run()
        budget.check()
        solution = highs.getSolution()
        if not solution.dual_valid:
            return None
        duals, slack = -np.array(solution.row_dual), highs.getLp().row_upper_ - np.array(solution.row_value)
        return np.where(np.abs(duals) > slack, duals, 0.0)

    def solve(self, budget: Budget, cutoff: float = -math.inf) -> Proposal | None:
        """May stop as soon as the optimum is seen to lie under `cutoff`. None if HiGHS fails."""
        highs = self._highs
        if cutoff != self._cutoff:
            self._cutoff = cutoff
            highs.setOptionValue("objective_bound", -cutoff)
        seconds = _SLICE_SECONDS
        while True:
            budget.check()
            clock = highs.getRunTime()
            if self._slice_end < clock + seconds / 2:
                self._slice_end = clock + seconds
                highs.setOptionValue("time_limit", self._slice_end)
            self._run()
            status = highs.getModelStatus()
            self.pivots += highs.getInfoValue("simplex_iteration_count")[1]
            if status != _Status.kTimeLimit:
                break
            seconds = 2 * _SLICE_SECONDS
        if self._primal_next:
            self._primal_next = False
            highs.setOptionValue("simplex_strategy", _DUAL)
        if status == _Status.kInfeasible:
            _, found, ray = highs.getDualRay()  # which may solve again
            self._drop_pool()
            return Proposal(None, -np.asarray(ray), -math.inf, infeasible=True) if found else None
        if status not in (_Status.kOptimal, _Status.kObjectiveBound):
            highs.clearSolver()
            return None
        solution = highs.getSolution()
        point = np.array(solution.col_value) if status == _Status.kOptimal else None
        return Proposal(point, -np.array(solution.row_dual), -highs.getObjectiveValue())

    def _run(self) -> None:
        """HiGHS keeps a pool of workers for each calling thread, and refuses a run that wants another size.

        So we borrow any pool that the user's own runs have left, and leave none of ours behind.
        """
        highs = self._highs
        if highs.run() == highspy.HighsStatus.kError and highs.getModelStatus() == _Status.kNotset:
            self._borrows_pool = True
            highs.setOptionValue("threads", 0)  # any number
            highs.run()
        self._drop_pool()

    def _drop_pool(self) -> None:
        if not self._borrows_pool:
            highspy.Highs.resetGlobalScheduler(True)
