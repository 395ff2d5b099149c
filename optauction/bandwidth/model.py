"""The allocation as a concave program (Kakhbod, Nayyar and Teneketzis, problem 18):

    maximise    sum_i w_i E[x_i log(1 + h_i P_i / (N0 x_i))]
    subject to  sum_i x_i <= W,  x >= 0

The expectation runs over scenarios of each gain, and x log(1 + a / x) = -rel_entr(x, x + a).
"""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from optauction import limits
from optauction.bandwidth.allocation.gains import scenarios
from optauction.bandwidth.allocation.kkt import Links
from optauction.bandwidth.auction import BandwidthAuction
from optauction.budget import Budget
from optauction.errors import InputError
from optauction.mechanism.settings import Settings
from optauction.mechanism.weights import weigh

_TERMS_PER_SCENARIO = 10  # one exponential cone, with its affine arguments
VARIABLE_NAME = "equal_parts"


class BandwidthProblem(cp.Problem):
    """A cvxpy problem in normalised numbers, since conic solvers fail in hertz and watts.

    `optauction.formulate` makes it. `value`, which `solve()` returns too, is in the user's units.

    Parameters
    ----------
    objective : cvxpy.Maximize
        The weighted sum of rates, normalised.
    constraints : list of cvxpy.Constraint
        The first, also kept as `band_limit`, says that the shares fit in the band.
    scale : float
        What one unit of `objective` is worth in the user's units.
    share, bandwidth, rate : cvxpy.Expression
        For every bidder: its part of the band, and its bandwidth and expected rate in the user's units.
    idle : sequence of int, optional
        The positions of the bidders whose rate adds nothing to the objective.

    Examples
    --------
    >>> import optauction as oa
    >>> problem = oa.formulate(oa.load("models/bandwidth/three-links.toml"))
    >>> problem.band_limit.label, problem.share.shape
    ('band_limit', (3,))
    """

    _idle: Sequence[int] = ()  # for a problem that was pickled without it

    def __init__(
        self,
        objective: cp.Maximize | cp.Minimize,
        constraints: list[cp.Constraint],
        scale: float,
        share: cp.Expression,
        bandwidth: cp.Expression,
        rate: cp.Expression,
        idle: Sequence[int] = (),
    ) -> None:
        super().__init__(objective, constraints)
        self.band_limit = constraints[0]
        self.band_limit.label = "band_limit"
        self.scale, self.share, self.bandwidth, self.rate = scale, share, bandwidth, rate
        self.origin: Any = None  # `optauction.formulate` says here which auction this is
        self._idle, self._formulated = list(idle), objective.expr

    def subject_to(self, constraints: Iterable[cp.Constraint] | cp.Constraint) -> "BandwidthProblem":
        """A new problem with these constraints too, which `optauction.solve` allocates and prices.

        Parameters
        ----------
        constraints : cvxpy.Constraint or a list of them
            Convex constraints on `bandwidth`, `share` and `rate`. They must not depend on the bids.

        Examples
        --------
        >>> import optauction as oa
        >>> problem = oa.formulate(oa.load("models/bandwidth/three-links.toml"))
        >>> capped = problem.subject_to([problem.share <= 0.4])
        >>> len(problem.constraints), len(capped.constraints)
        (1, 2)
        """
        is_list = isinstance(constraints, Iterable) and not isinstance(constraints, str | cp.Expression)
        added = list(constraints) if is_list else [constraints]  # type: ignore[arg-type]
        for number, constraint in enumerate(added, len(self.constraints)):
            if not isinstance(constraint, cp.Constraint):
                raise InputError(
                    f"added constraint {number} is of the type {type(constraint).__name__}; "
                    "give a list of cvxpy constraints, such as [problem.bandwidth[0] <= 5e6]"
                )
        parts = self.scale, self.share, self.bandwidth, self.rate, self._idle
        problem = BandwidthProblem(self.objective, [*self.constraints, *added], *parts)
        problem.origin, problem._formulated = self.origin, self._formulated
        return problem

    def unpack(self, solution: Any) -> None:
        """Take a solver's solution. With no constraint added, an idle bidder's share is exactly 0."""
        super().unpack(solution)
        if (
            self._idle
            and len(self.constraints) == 1
            and (parts := self.band_limit.variables()[0]).value is not None
        ):
            parts.value = np.where(np.isin(np.arange(parts.size), self._idle), 0, np.maximum(parts.value, 0))

    @property
    def value(self) -> float | None:
        """The optimum in the user's units, once the problem is solved."""
        normalised = super().value
        return None if normalised is None else self.scale * normalised

    def log_price(self) -> float | None:
        """The log of the band's multiplier over the largest weight, if a solver has found one."""
        dual = self.band_limit.dual_value
        return math.log(dual) if dual is not None and 0 < dual < math.inf else None


def added_constraints(problem: BandwidthProblem) -> list[cp.Constraint]:
    """What the user added. Any other change to the problem is refused."""
    if not isinstance(problem.objective, cp.Maximize) or problem.objective.expr is not problem._formulated:
        raise InputError(
            "the problem's objective was edited, and payments are truthful only for the one from formulate; "
            "formulate it again, and add constraints with subject_to"
        )
    return [constraint for constraint in problem.constraints if constraint is not problem.band_limit]


def formulate(auction: BandwidthAuction, settings: Settings) -> BandwidthProblem:
    """Every bidder has a variable, whatever its weight, so that a constraint on any of them has a meaning."""
    weight = np.array([float(value) for value in weigh(auction.bidders, settings.objective).values])
    if usable := [i for i in range(len(weight)) if auction.snr_per_gain(i)]:
        return build(
            Links(auction, usable, settings.budget), weight[usable], len(weight), usable, settings.budget
        )
    x = cp.Variable(max(len(weight), 1), nonneg=True, name=VARIABLE_NAME)
    share, nothing = sparse.eye_array(len(weight), x.size) @ x / x.size, cp.Constant(np.zeros(len(weight)))
    bandwidth = float(auction.bandwidth) * share
    return BandwidthProblem(
        cp.Maximize(0), [cp.sum(x) <= x.size], 1.0, share, bandwidth, nothing, range(x.size)
    )


def build(
    links: Links, weight: np.ndarray, size: int, places: Sequence[int], budget: Budget
) -> BandwidthProblem:
    """The program for these links, which have these places among `size` bidders."""
    place, entrants = np.array(places), np.flatnonzero(weight)
    count, largest = max(len(entrants), 1), float(weight.max()) or 1.0
    w = np.bincount(place, weight / largest, size)
    # The unit of bandwidth is an entrant's equal part of the band, so that the variables are of order 1.
    x = cp.Variable(size, nonneg=True, name=VARIABLE_NAME)
    column, log_gain, chance = _scenarios(links, budget)
    owner, log_a = place[column], links.log_snr[column] + log_gain + math.log(count)
    counted = w[owner] > 0  # cones that the objective does not need only trouble a solver

    total = w @ _expected_rate(x, owner[counted], log_a[counted], chance[counted]) if counted.any() else 0
    band_limit = cp.sum(x) <= count

    share, rate = x / count, links.unit / count * _expected_rate(x, owner, log_a, chance)
    scale, idle = links.unit * largest / count, np.flatnonzero(w == 0).tolist()
    return BandwidthProblem(cp.Maximize(total), [band_limit], scale, share, links.band * share, rate, idle)


def _expected_rate(x: cp.Variable, owner: np.ndarray, log_a: np.ndarray, chance: np.ndarray) -> cp.Expression:
    """E[x log(1 + a / x)] for each bidder, where a = h P / N0 in each scenario of its gain h."""
    # x log(1 + a / x) = x log(k) - rel_entr(x, (x + a) / k), and k = 1 + a keeps both arguments of order 1.
    log_k = np.logaddexp(0, log_a)
    scaled = cp.multiply(np.exp(-log_k), x[owner]) + np.exp(log_a - log_k)
    shannon = cp.multiply(log_k, x[owner]) - cp.rel_entr(x[owner], scaled)
    expectation = sparse.csr_array((chance, (owner, np.arange(len(owner)))), shape=(x.size, len(owner)))
    return expectation @ shannon


def _scenarios(links: Links, budget: Budget) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The column, log gain and probability of every scenario."""
    rules = []
    for gain in links.gains:
        budget.check()
        rules.append(scenarios(gain, budget))
    sizes = np.array([len(logs) for logs, _ in rules])[links.law]
    limits.check_limit(
        _TERMS_PER_SCENARIO * int(sizes.sum()),
        limits.MODEL_TERMS,
        "terms in the model",
        "use the default solver",
    )
    logs, chances = (np.concatenate([rules[law][part] for law in links.law]) for part in (0, 1))
    return np.arange(len(sizes)).repeat(sizes), logs, chances
