"""HiGHS's MIP as a source of good points. It stops by counted work, so that a run can be repeated."""

from typing import NamedTuple

import highspy
import numpy as np

from optauction.budget import Budget
from optauction.solvers.milp.backend import Answer, watch
from optauction.solvers.milp.highs import STATUSES, Highs
from optauction.solvers.milp.matrix_form import MatrixForm

_HEURISTIC_EFFORT = 0.5  # ten times the default, since only its points are wanted, and not its bound


class ProposedPoint(NamedTuple):
    values: np.ndarray | None  # within HiGHS's tolerances only
    pivots: int
    is_last: bool  # a longer search would find no better


def propose(program: MatrixForm, start: np.ndarray | None, nodes: int, budget: Budget) -> ProposedPoint:
    backend = _Proposer(program, budget, start, nodes)
    answer = watch(backend, budget)
    return ProposedPoint(answer.values, backend.pivots, answer.status != "limit")


class _Proposer(Highs):
    statuses = STATUSES | {highspy.HighsModelStatus.kSolutionLimit: "limit"}

    def __init__(self, program: MatrixForm, budget: Budget, start: np.ndarray | None, nodes: int) -> None:
        super().__init__(program, budget)
        self._start, self.pivots = start, 0
        self._highs.setOptionValue("mip_max_nodes", nodes)
        self._highs.setOptionValue("mip_heuristic_effort", _HEURISTIC_EFFORT)

    def prepare(self) -> None:
        if self._start is not None:
            self._highs.setSolution(
                len(self._start), np.arange(len(self._start), dtype=np.int32), self._start
            )

    def run(self, seconds: float) -> Answer:
        answer = super().run(seconds)
        self.pivots = max(self._highs.getInfo().simplex_iteration_count, 0)
        return answer
