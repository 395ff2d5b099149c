"""SCIP, through PySCIPOpt."""

import numpy as np
import pyscipopt
from pyscipopt.scip import Expr, ExprCons, Term

from optauction.budget import Budget
from optauction.solvers.milp.backend import Answer, Backend
from optauction.solvers.milp.matrix_form import ROW_TOLERANCE, MatrixForm, if_finite

_OWN_SCALING_BELOW = 1e8  # SCIP compares within 1e-9, so integers that sum to less stay distinct
_STATUSES = {"optimal": "optimal", "infeasible": "infeasible", "timelimit": "limit", "userinterrupt": "limit"}


class Scip(Backend):
    name = "SCIP"

    def __init__(self, program: MatrixForm, budget: Budget) -> None:
        super().__init__(program, budget)
        self._scip = scip = pyscipopt.Model()
        scip.hideOutput()
        # Its own scaling of the objective helps it prune, but takes 10**9 and 10**9 + 1 for equal.
        is_safe = np.abs(program.gain).sum() < _OWN_SCALING_BELOW and not (program.gain % 1).any()
        scip.setParam("misc/scaleobj", bool(is_safe))
        scip.setParams({"misc/catchctrlc": False, "limits/maxorigsol": 0})
        if not program.integer.all():
            scip.setParam("numerics/feastol", 100 * ROW_TOLERANCE)  # any less, and its LP solver complains
        self._variables = []
        for gain, low, high, integer in zip(
            program.gain, program.low, program.high, program.integer, strict=True
        ):
            budget.check()
            kind = "C" if not integer else "B" if (low, high) == (0, 1) else "I"
            self._variables.append(scip.addVar(vtype=kind, lb=if_finite(low), ub=if_finite(high), obj=gain))
        scip.setMaximize()
        terms = [Term(variable) for variable in self._variables]
        for columns, entries, low, high in program.rows():
            budget.check()
            body = Expr({terms[column]: entry for column, entry in zip(columns, entries, strict=True)})
            scip.addCons(ExprCons(body, max(low, -scip.infinity()), min(high, scip.infinity())))

    @staticmethod
    def version() -> str:
        scip = pyscipopt.Model()
        return f"{scip.getMajorVersion()}.{scip.getMinorVersion()}.{scip.getTechVersion()}"

    def set_high(self, column: int, high: float) -> None:
        self._scip.freeTransform()
        self._scip.chgVarUb(self._variables[column], high)

    def run(self, seconds: float) -> Answer:
        scip = self._scip
        scip.freeTransform()
        scip.setParam("limits/time", min(seconds, scip.infinity()))
        scip.optimizeNogil()
        if scip.getStatus() not in _STATUSES:
            raise self.failure(scip.getStatus())
        values = None
        if scip.getNSols():
            best = scip.getBestSol()
            values = np.array([scip.getSolVal(best, variable) for variable in self._variables])
        return Answer(_STATUSES[scip.getStatus()], values, scip.getDualbound())

    def stop(self) -> None:
        # In its brief stages between these, SCIP prints an error if it is interrupted.
        if self._scip.getStage() in (pyscipopt.SCIP_STAGE.PRESOLVING, pyscipopt.SCIP_STAGE.SOLVING):
            self._scip.interruptSolve()
