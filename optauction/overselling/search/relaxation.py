"""Prices for the side rows, from the market in which bidders may win in part.

Any prices give a valid bound, so nothing here has to be exact or even to converge.
"""

import numpy as np

from optauction.budget import Budget

_FEW_ROWS = 32  # so many cost little more than none; of more, only those that get broken are priced
_MOST_ROWS = 300  # a step's cost grows with their square
_MOST_STEPS = 40  # about 15 are the rule
_GAP = 1e-5  # of the logarithm: well under what separates the relaxation from the best set
_HIGHEST_PRICE = 1e3  # only an infeasible market goes higher, and rounding grows with the prices
_CENTRING = 0.1  # each step aims at this part of the gap, the usual choice of interior-point methods
_INSIDE = 0.99  # of the way to the boundary
_LEEWAY = 1e-7  # added to each limit, so that an equality has an interior


@np.errstate(all="ignore")
def price_rows(
    stakes: np.ndarray, costs: np.ndarray, offset: float, rows: np.ndarray, limits: np.ndarray, budget: Budget
) -> tuple[float, np.ndarray]:
    """1/A and the rows' multipliers, where log(A) - C is greatest for A = offset + stakes @ x."""
    unit = abs(offset) + float(stakes.sum() / (1 + costs.sum())) or 1.0
    priced = np.full(len(rows), len(rows) <= _FEW_ROWS)
    slope, prices = 1 / unit, np.zeros(len(rows))
    while stakes.any() and priced.sum() <= _MOST_ROWS:
        matrix = np.vstack((-stakes / unit, rows[priced]))
        parts, duals = _interior_point(
            costs, matrix, np.append(offset / unit, limits[priced] + _LEEWAY), budget
        )
        if not duals.max() < _HIGHEST_PRICE**2:
            break
        slope, prices[priced] = float(duals[0] / unit), duals[1:]
        broken = ~priced & (rows @ parts > limits + _GAP)
        if not broken.any():
            break
        priced |= broken
    return slope, prices


def _interior_point(
    costs: np.ndarray, rows: np.ndarray, limits: np.ndarray, budget: Budget
) -> tuple[np.ndarray, np.ndarray]:
    """Newton's method on the conditions for an optimum, in which each slack times its dual is 0.

    The first row's slack is A, and its dual the slope of the logarithm, so their product is 1 instead.
    """
    size = len(costs)
    start = np.full(size, 1 / (2 + costs.sum()))
    slacks = np.concatenate((start, 1 - start, np.ones(len(rows))))  # x, 1 - x, and those of the rows
    duals = costs.mean() * start[0] / slacks
    duals[2 * size] = 1
    low, high, own = slice(size), slice(size, 2 * size), slice(2 * size, None)
    for _ in range(_MOST_STEPS):
        budget.check()
        gap = slacks @ duals - slacks[2 * size] * duals[2 * size]
        if not gap > _GAP or duals[own].max() > _HIGHEST_PRICE:
            break
        aims = _CENTRING * gap / len(slacks) / slacks
        aims[2 * size] = 1 / slacks[2 * size]
        stiffness = duals / slacks
        give = 1 / (stiffness[low] + stiffness[high])
        pull = aims[low] - aims[high] - costs - duals[own] @ rows
        system = (rows * give) @ rows.T + np.diag(1 / stiffness[own])
        try:
            change = np.linalg.solve(
                system, rows @ (slacks[low] + give * pull) + aims[own] / stiffness[own] - limits
            )
        except np.linalg.LinAlgError:
            break
        step = give * (pull - change @ rows)
        slack_steps = np.concatenate((step, -step, (aims[own] - duals[own] - change) / stiffness[own]))
        dual_steps = aims - duals - stiffness * slack_steps
        slacks += slack_steps / max(1, -(slack_steps / slacks).min() / _INSIDE)
        duals += dual_steps / max(1, -(dual_steps / duals).min() / _INSIDE)
    return slacks[low], duals[own]
