"""HiGHS, through highspy."""

from typing import Any

import highspy
import numpy as np

from optauction.budget import Budget
from optauction.solvers.milp.backend import Answer, Backend
from optauction.solvers.milp.matrix_form import ROW_TOLERANCE, MatrixForm

_SMALLEST_ENTRY = 1e-12  # the least that HiGHS allows; by default it drops matrix entries under 1e-9
_Status = highspy.HighsModelStatus
STATUSES = {
    _Status.kOptimal: "optimal",
    _Status.kInfeasible: "infeasible",
    _Status.kTimeLimit: "limit",
    _Status.kInterrupt: "limit",
}


class Highs(Backend):
    name = "HiGHS"
    largest_whole = 2**12  # it is faster on small costs, and still finds their common unit
    statuses = STATUSES

    def __init__(self, program: MatrixForm, budget: Budget) -> None:
        super().__init__(program, budget)
        self._low, self._is_mip = program.low, bool(program.integer.any())
        self._stopping = False
        self._highs = highs = highspy.Highs()
        options: dict[str, Any] = {"output_flag": False, "threads": 1, "mip_rel_gap": 0.0, "mip_abs_gap": 0.0}
        if not program.integer.all():
            # A continuous variable turns any slack allowed in a row into objective value.
            options |= {"mip_feasibility_tolerance": ROW_TOLERANCE, "small_matrix_value": _SMALLEST_ENTRY}
            options["primal_feasibility_tolerance"] = ROW_TOLERANCE
        for option, value in options.items():
            highs.setOptionValue(option, value)
        loaded = highs.passModel(
            len(program.gain),
            len(program.row_low),
            len(program.entries),
            int(highspy.MatrixFormat.kRowwise),
            int(highspy.ObjSense.kMaximize),
            0.0,
            program.gain,
            program.low,
            program.high,
            program.row_low,
            program.row_high,
            program.starts,
            program.columns,
            program.entries,
            program.integer.astype(np.int32),
        )
        if loaded == highspy.HighsStatus.kError:
            raise self.failure("model refused")

    @staticmethod
    def version() -> str:
        return str(highspy.Highs().version())

    def set_high(self, column: int, high: float) -> None:
        self._highs.changeColBounds(column, self._low[column], high)

    def run(self, seconds: float) -> Answer:
        highs = self._highs
        self.so_far = Answer("limit")
        highs.clearSolver()
        self.prepare()
        highs.setOptionValue("time_limit", seconds)
        highs.cbMipInterrupt.subscribe(self._poll)
        highs.cbMipImprovingSolution.subscribe(self._keep)
        try:
            highs.run()  # on a thread of its own, whose pool of workers is not the user's
            if highs.getModelStatus() == _Status.kNotset:  # a benchmark shares its thread with an earlier run
                highspy.Highs.resetGlobalScheduler(True)
                highs.run()
        finally:
            highs.clearCallbacks()  # or the backend and the solver keep each other alive
        status, info = highs.getModelStatus(), highs.getInfo()
        if status not in self.statuses:
            raise self.failure(highs.modelStatusToString(status))
        found = info.primal_solution_status == int(highspy.SolutionStatus.kSolutionStatusFeasible)
        values = np.array(highs.getSolution().col_value) if found else None
        return Answer(self.statuses[status], values, info.mip_dual_bound if self._is_mip else None)

    def prepare(self) -> None:
        """Is called between forgetting the last run and starting the next."""

    def stop(self) -> None:
        self._stopping = True

    def _poll(self, event: Any) -> None:
        self.so_far = Answer("limit", self.so_far.values, event.data_out.mip_dual_bound)
        if self._stopping:
            event.interrupt()

    def _keep(self, event: Any) -> None:
        self.so_far = Answer("limit", np.array(event.data_out.mip_solution), self.so_far.bound)
