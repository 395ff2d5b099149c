"""Whether the added constraints allow given rates, as they stand or as the mean of a lottery.

A lottery's mean shares and mean rates meet the constraints, since these are convex. Rates are concave, so a
mean share is no less than the one that gives the mean rate for sure. Nor is it more than in the lottery
between the bidder's least share and the whole band.
"""

from bisect import bisect_left

import numpy as np
from scipy import sparse

from optauction.bandwidth.constrained.auction import ConstrainedAuction
from optauction.bandwidth.constrained.region import RESOLUTION, Infeasible, RateCurves, Region
from optauction.bandwidth.constrained.rules import Cones
from optauction.bandwidth.constrained.solve import DEFAULT_SOLVER, infeasibility
from optauction.budget import Budget
from optauction.solvers.conic import ConeProgram, solve_cone_program, with_inequalities


def broken_constraint(
    auction: ConstrainedAuction, rates: np.ndarray, shares: np.ndarray, tolerance: float, budget: Budget
) -> str | None:
    """The name of the first that cannot hold, along with those before it, at just these rates and shares."""
    whole = RateCurves(auction, budget).whole
    rules = auction.added.scaled(float(auction.bandwidth), whole)
    row = np.concatenate([-shares, shares, rates / np.where(whole, whole, 1)])[None]

    def breaks(last: int) -> bool:
        return bool(_loosening(rules.compiled(range(last + 1), DEFAULT_SOLVER), row, budget)[0] > tolerance)

    if not breaks(len(rules) - 1):
        return None
    return rules.name(bisect_left(range(len(rules) - 1), True, key=breaks))


def misses(auction: ConstrainedAuction, rates: np.ndarray, needed: np.ndarray) -> np.ndarray:
    """For each row of rates and of the shares that they need, the part of the band by which it is off."""
    budget, count = Budget(), len(auction.bidders)
    curves = RateCurves(auction, budget)
    rules = auction.added.scaled(float(auction.bandwidth), curves.whole)
    cones = rules.compiled(range(len(rules)), DEFAULT_SOLVER)
    region, nothing = Region(cones, curves, DEFAULT_SOLVER, budget), np.zeros(count)
    try:
        least = np.array([-region.maximise(nothing, own, nothing + 1).value for own in np.eye(count)])
    except Infeasible:
        raise infeasibility(rules, curves, DEFAULT_SOLVER, budget) from None
    forced = curves.at(least.clip(0, 1))[0]
    rates = rates / np.where(curves.whole, curves.whole, 1)
    most = least + (1 - least) * (rates - forced) / np.maximum(1 - forced, RESOLUTION)
    most[:, curves.whole == 0] = 1
    return _loosening(cones, np.hstack([-needed, most, rates]), budget)


def _loosening(cones: Cones, rows: np.ndarray, budget: Budget) -> np.ndarray:
    """A row limits minus each share, each share and each rate. One more variable loosens them all."""
    count = rows.shape[1] // 3
    width, first = cones.matrix.shape[1], cones.dims.zero
    share, rate = sparse.eye_array(count, width), sparse.eye_array(count, width, k=count)
    given = sparse.csr_array(cones.matrix)
    limits, miss = sparse.vstack([-share, share, rate]), sparse.coo_array(-np.ones((3 * count, 1)))
    matrix = sparse.block_array([[given[:first], None], [limits, miss], [given[first:], None]], format="csc")
    quadratic, linear = sparse.csc_array((width + 1, width + 1)), np.append(np.zeros(width), 1)
    dims = with_inequalities(cones.dims, 3 * count)
    distinct, back = np.unique(rows, axis=0, return_inverse=True)
    programs = (
        ConeProgram(quadratic, linear, matrix, np.insert(cones.sides, first, x), dims) for x in distinct
    )
    found = [solve_cone_program(program, DEFAULT_SOLVER, budget).primal[-1] for program in programs]
    return np.clip(found, 0, 1)[back.ravel()]
