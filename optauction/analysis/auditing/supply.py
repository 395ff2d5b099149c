"""Can the market supply an allocation? The exact auction is the judge.

An allocation x, or a lottery with mean x, can be supplied unless some weights w give w.x more than the
optimum for w. Least squares over the optima seen so far either reaches x or points to the next w to try.
Where one bidder's winning may need another's, nothing may be thrown away, and w has either sign.
"""

from dataclasses import replace
from fractions import Fraction
from typing import Any

import numpy as np

from optauction.analysis.auditing.trial import Evidence, Trial
from optauction.analysis.candidates import has_several_bids
from optauction.analysis.markets import open_problem
from optauction.kinds import kind_of
from optauction.mechanism.bidders import without_reserves
from optauction.mechanism.outcome import Batch
from optauction.pricing.problem import Problem

# Exact solves for one allocation, past which it is undecided. A lottery may need an outcome for each winner.
_ROUNDS, _ROUNDS_PER_WINNER = 100, 3
_STIFFNESS = 1e3  # how firmly least squares holds the chances of a lottery to a sum of 1


class Supply:
    def __init__(self, auction: Any, trial: Trial) -> None:
        auction = without_reserves(auction)  # they decide who wins, and not what fits
        self._winners_only = has_several_bids(auction)
        self._auction = _with_one_bid_each(auction) if self._winners_only else auction
        self._kind = kind_of(auction)
        self._trial, self._allows_less = trial, self._kind.allows_less(auction)
        self._optima = np.zeros((1, len(auction.bidders)))
        self._seen: dict[bytes, float] = {}
        self.undecided = 0

    def check(self, batch: Batch) -> tuple[int, Evidence] | None:
        """The first row in which some draw does not fit, with the share of it that cannot be supplied."""
        draws, _, bidders = batch.allocation.shape
        allocations, payments = (
            table.swapaxes(0, 1).reshape(-1, bidders) for table in (batch.allocation, batch.payment)
        )
        largest = np.abs(allocations).max(axis=1)
        negative = -allocations.min(axis=1) / np.where(largest, largest, 1)
        wanted = np.ceil(allocations) if self._winners_only else np.maximum(allocations, 0)
        by_formula = self._kind.excess(self._auction, wanted, self._trial.tolerance)
        for place, allocation in enumerate(wanted):
            excess = np.nan if by_formula is None else by_formula[place]
            if np.isnan(excess):
                excess = self._excess(allocation)
            if (worst := max(excess, negative[place])) > self._trial.tolerance:
                shown = (tuple(table[place].tolist()) for table in (allocations, payments))
                return place // draws, Evidence(float(worst), None, *shown)
        return None

    def _excess(self, allocation: np.ndarray) -> float:
        key = allocation.tobytes()
        if key not in self._seen:
            self._seen[key] = self._excess_new(allocation)
        return self._seen[key]

    def _excess_new(self, allocation: np.ndarray) -> float:
        if self._is_met(allocation, self._optima):
            return 0.0
        if (market := self._kind.packing_market(self._auction, allocation)) is not None:
            served = self._trial.solve(market, self._kind.optimal_mechanism, "welfare", payments=False)
            return float(1 - served.welfare / allocation.sum())
        return self._excess_lottery(allocation)

    def _is_met(self, allocation: np.ndarray, supplies: np.ndarray) -> bool:
        spare = supplies - allocation
        misses = -spare if self._allows_less else np.abs(spare)
        return bool((misses <= allocation * self._trial.tolerance).all(axis=-1).any())

    def _excess_lottery(self, allocation: np.ndarray) -> float:
        winners, tolerance = allocation > 0, self._trial.tolerance
        problem, weights = open_problem(self._auction, winners, self._trial.budget), winners.astype(float)
        for _ in range(_ROUNDS + _ROUNDS_PER_WINNER * winners.sum()):
            optimum = self._by_solving(weights) if problem is None else _by_sessions(problem, weights)
            excess = weights @ (allocation - optimum) / (np.abs(weights) @ allocation)
            if excess > tolerance:
                return float(excess)
            self._optima = np.unique(np.vstack([self._optima, optimum]), axis=0)
            if self._is_met(allocation, optimum):
                return 0.0
            shortfall = self._shortfall(allocation)
            if (largest := np.abs(shortfall).max()) <= tolerance:
                return 0.0
            weights = (shortfall / largest).round(12)
        self.undecided += 1
        return 0.0

    def _by_solving(self, weights: np.ndarray) -> np.ndarray:
        market = self._auction.with_bids(weights.tolist())
        outcome = self._trial.solve(market, self._kind.optimal_mechanism, "welfare", payments=False)
        return np.array([bidder.allocation for bidder in outcome.bidders])

    def _shortfall(self, allocation: np.ndarray) -> np.ndarray:
        """What the nearest lottery over known optima lacks, as a share of the largest allocation."""
        from scipy.optimize import nnls

        count, scale, optima = len(allocation), allocation.max(), self._optima
        if self._allows_less:
            supplies = np.hstack([optima.T / scale, -np.eye(count)])  # the second part throws spectrum away
        else:
            optima = optima[~optima[:, allocation == 0].any(axis=1)]
            supplies = optima.T / scale
        total = _STIFFNESS * (np.arange(supplies.shape[1]) < len(optima))
        target = np.append(allocation / scale, _STIFFNESS)
        mix, _ = nnls(np.vstack([supplies, total]), target, maxiter=30 * supplies.shape[1])
        shortfall: np.ndarray = (allocation / scale - supplies @ mix) * (allocation > 0)
        return np.maximum(shortfall, 0) if self._allows_less else shortfall


def _by_sessions(problem: Problem, weights: np.ndarray) -> np.ndarray:
    """An optimal allocation at these weights."""
    optimum = np.zeros(len(weights))
    for place, part in enumerate(problem.parts):
        session, own = problem.session(place), problem.weights.values
        changed = {i: Fraction(str(weights[i])) for i in part if own[i] and own[i] != weights[i]}
        for i, share in session.served(session.optimum(changed) if changed else session.best).items():
            optimum[i] = share.amount
    return optimum


def _with_one_bid_each(auction: Any) -> Any:
    bidders = [
        replace(bidder, alternatives=[replace(option, bid=None) for option in bidder.alternatives])
        if bidder.has_several_bids
        else bidder
        for bidder in auction.bidders
    ]
    return replace(auction, bidders=bidders)
