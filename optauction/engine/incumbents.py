"""Where the exact searches stall, HiGHS's MIP proposes points. The rows and the oracle then judge each."""

from collections.abc import Callable, Sequence
from contextlib import suppress

import numpy as np

from optauction.budget import Budget
from optauction.engine.goal import Goal, Solution, Work, idle
from optauction.engine.program import Row
from optauction.errors import SolverError
from optauction.solvers.milp.matrix_form import MatrixForm

_PATIENCE = 1_000_000  # microseconds of work that pass first, since HiGHS's root alone may take as long
_FIRST_NODES = 20  # most of its good points come from the root's heuristics
_GROWTH = 4  # each call starts afresh, so the earlier ones together cost a third of the last
_MOST_NODES = 2**30  # its option is a 32-bit integer
_GAIN_BITS = 10  # the largest gain is 2 to this power, well clear of its absolute tolerances
_MOST_ENTRIES = 200_000  # beyond which its root takes minutes
_LARGEST_ENTRY = 10**12  # a longer coefficient is no use to it
_CALL_MICROSECONDS, _PIVOT_MICROSECONDS, _ENTRIES_PER_MICROSECOND = 50_000, 30, 100  # a fit to its time


def mip_incumbents(
    goal: Goal, cuts: Sequence[Row], examine: Callable[[frozenset[int]], Solution | list[Row]], budget: Budget
) -> Work:
    yield _PATIENCE, goal.known_bound
    from optauction.solvers.milp.proposals import propose

    rows, nodes = [*goal.program.rows, *cuts], _FIRST_NODES
    with suppress(SolverError):  # its failure leaves the searches no worse off
        while (program := _in_floats(goal, rows)) is not None:
            start = None
            if goal.best is not None:
                start = np.isin(range(goal.program.size), list(goal.best.chosen)).astype(float)
            values, pivots, is_last = propose(program, start, nodes, budget)
            budget.check()
            chosen = None if values is None else frozenset(np.flatnonzero(values > 0.5).tolist())
            verdict = examine(chosen) if chosen is not None and goal.admits(chosen) else []
            if isinstance(verdict, Solution):
                goal.offer(verdict, goal.objective.at(verdict.chosen))
            per_pivot = _PIVOT_MICROSECONDS + len(program.entries) // _ENTRIES_PER_MICROSECOND
            yield _CALL_MICROSECONDS + pivots * per_pivot, goal.known_bound
            if isinstance(verdict, list) and verdict:
                rows += verdict
            elif is_last:
                break
            else:
                nodes = min(nodes * _GROWTH, _MOST_NODES)
    return (yield from idle(goal))


def _in_floats(goal: Goal, rows: Sequence[Row]) -> MatrixForm | None:
    entries, size = [a for row in rows for a in row.terms.values()], goal.program.size
    numbers = [*entries, *(row.bound for row in rows)]
    if len(entries) > _MOST_ENTRIES or max(map(abs, numbers), default=0) > _LARGEST_ENTRY:
        return None
    low, high = np.zeros(size), np.ones(size)
    low[goal.ones], high[goal.zeros] = 1, 0
    largest = max(map(abs, goal.objective.coefficients), default=0) or 1
    return MatrixForm(
        gain=np.array([(c << _GAIN_BITS) / largest for c in goal.objective.coefficients]),
        low=low,
        high=high,
        integer=np.ones(size, bool),
        starts=np.cumsum([0, *(len(row.terms) for row in rows)], dtype=np.int32),
        columns=np.array([j for row in rows for j in row.terms], np.int32),
        entries=np.array(entries, float),
        row_low=np.array([row.bound if row.equal else -np.inf for row in rows], float),
        row_high=np.array([row.bound for row in rows], float),
    )
