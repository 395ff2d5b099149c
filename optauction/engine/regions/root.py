"""The LP of the whole program, which gives the first incumbent and the multipliers."""

from collections.abc import Generator, Sequence
from math import gcd
from statistics import median_low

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
_RUN = 8  # costs: so many seldom share a factor by chance, and seldom include one of a few long ones
_GRID_BITS = 8  # finer than the usual costs, so that rounding a multiplier seldom turns a reduced cost's sign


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
    spare, grid = FRACTION_BITS - SCALE_BITS, _grid(goal.objective.coefficients)
    return Prices(
        shared.rows, given, {r: (y >> spare) // grid * grid for r, y in multipliers.items()}, goal.objective
    )


def _grid(costs: Sequence[int]) -> int:
    """Where only a few costs have long digits, multipliers that are as short as the rest keep most regions'
    numbers short, and those are solved several times sooner.
    """
    usual = median_low(gcd(*costs[first : first + _RUN]) for first in range(0, len(costs), _RUN))
    return usual << SCALE_BITS - _GRID_BITS if usual >> _GRID_BITS else 1


def _round(shared: Workspace, goal: Goal, point: np.ndarray) -> None:
    guess = shared.plugins.round(goal, point, shared.costs, np.ones(len(point), np.int8))
    if guess is not None and goal.admits(guess.chosen):
        goal.offer(guess, goal.objective.at(guess.chosen))
