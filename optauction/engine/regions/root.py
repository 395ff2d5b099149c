"""The LP of the whole program, which gives the first incumbent and the multipliers."""

from collections.abc import Generator

import numpy as np

from optauction.budget import Budget
from optauction.engine.branch_and_cut.relaxation import FRACTION_BITS
from optauction.engine.branch_and_cut.workspace import Workspace
from optauction.engine.goal import Goal
from optauction.engine.plugins import Plugins
from optauction.engine.program import INTEGRALITY
from optauction.engine.regions.prices import SCALE_BITS, Prices

_MOST_ROUNDS = 60
_ROUND_MICROSECONDS = 20  # for each variable


def price_rows(plugins: Plugins, goal: Goal, budget: Budget) -> Generator[int, None, Prices | None]:
    """Multipliers from the middle of their range leave the most room for changes. None if HiGHS fails."""
    size, shared = plugins.program.size, Workspace(plugins, budget, record=False)
    lower, upper = np.zeros(size, np.int8), np.ones(size, np.int8)
    given, relaxation = len(shared.rows), shared.relaxation(goal.objective, lower, upper)
    for round_ in range(_MOST_ROUNDS):
        dual = relaxation.solve(lower, upper, None, budget)
        if dual is None or dual.point is None:
            return None
        goal.bound = min(
            goal.bound, max(relaxation.tighten(dual, lower.copy(), upper.copy(), goal.value), goal.value)
        )
        point = dual.point
        if round_.bit_count() <= 1:
            _round(shared, goal, point)
        yield _ROUND_MICROSECONDS * size
        if relaxation.add_violated(dual.point):
            continue
        shared.pool.add(plugins.obstacles(frozenset(np.flatnonzero(dual.point > 0.5 + INTEGRALITY).tolist())))
        is_cut = shared.add_cuts(relaxation, dual.point)
        if not relaxation.add_violated(dual.point) and not is_cut:
            break
    if round_.bit_count() > 1:
        _round(shared, goal, point)
    multipliers = relaxation.central_multipliers(budget)
    if multipliers is None:
        return None
    spare = FRACTION_BITS - SCALE_BITS
    return Prices(shared.rows, given, {r: y >> spare for r, y in multipliers.items()}, goal.objective)


def _round(shared: Workspace, goal: Goal, point: np.ndarray) -> None:
    guess = shared.plugins.round(goal, point, shared.costs, np.ones(len(point), np.int8))
    if guess is not None and goal.admits(guess.chosen):
        goal.offer(guess, goal.objective.at(guess.chosen))
