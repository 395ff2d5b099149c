"""Stated results of a bandwidth auction: the widths, or those that the rates need, must fit in the band."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from typing import Any

import numpy as np

from optauction.bandwidth.allocation.kkt import expected_rates
from optauction.bandwidth.routes import solve
from optauction.budget import OutOfTime
from optauction.errors import InputError, shown
from optauction.mechanism.assembly import Award
from optauction.mechanism.display import number_text
from optauction.mechanism.outcome import Outcome
from optauction.mechanism.terms import Objective, Status
from optauction.pricing.problem import Allocation
from optauction.pricing.supply import Claims, Clash, Restriction, Supply, bidding

_CONE_ERROR = Fraction(1, 10**6)  # of the band: a cone solver cannot tell a smaller miss from none
_RATE_ERROR = 1e-4  # relative: the accuracy of a rate under added constraints
_HALVINGS = 32  # bounds each width to 5e-10 of the band, which is below the default tolerance of an audit


class Band(Supply):
    parts = ("bandwidth",)
    has_steps = is_exact = False

    def settle(self, claims: Claims, tolerance: Fraction) -> Allocation | Clash:
        everyone, band = range(len(self.auction.bidders)), self.auction.bandwidth
        rates = {i: claim.amount for i, claim in claims.items() if claim.amount is not None}
        widths = {i: claim.bandwidth for i, claim in claims.items() if claim.bandwidth is not None}
        if negative := [i for i in claims if min(rates.get(i, 0), widths.get(i, 0)) < 0]:
            return Clash(negative, f"These get less than nothing: {self.names(negative)}.")
        if not rates and not widths:
            return self._best_among(claims)
        if len(widths) == len(claims):
            if (total := sum(widths.values())) > band * (1 + tolerance):
                reason = f"The widths add up to {number_text(total)}, in a band of {number_text(band)}."
                return Clash(list(claims), reason)
            given = np.array([float(widths.get(i, 0)) for i in everyone])
            reached = expected_rates(self.auction, given)
            for i, rate in rates.items():
                if rate > reached[i] * (1 + tolerance):
                    return Clash(
                        [i],
                        f"The width of {shown(self.auction.bidders[i].id)} gives it an expected rate of "
                        f"{number_text(reached[i])}, and not {number_text(rate)}.",
                    )
            return self._constrained(
                {i: rates.get(i, Fraction(reached[i])) for i in claims}, given, tolerance
            )
        if len(rates) < len(claims):
            raise InputError("only some winners have a rate or a bandwidth; give the same for every winner")
        table = np.array([[float(rates.get(i, 0)) for i in everyone]])
        _, (excess,) = _least_widths(self.auction, table, float(tolerance))
        if excess > tolerance:
            needed = number_text(float(band) / (1 - excess)) if band else "more than 0"
            return Clash(
                list(claims), f"These rates need a band of at least {needed}, and it is {number_text(band)}."
            )
        return self._constrained(rates, _least_widths(self.auction, table, 0)[0][0], tolerance)

    def _constrained(
        self, rates: Mapping[int, Fraction], widths: np.ndarray, tolerance: Fraction
    ) -> Allocation | Clash:
        if hasattr(self.auction, "added"):
            from optauction.bandwidth.constrained.supply import broken_constraint  # loads cvxpy

            row = np.array([float(rates.get(i, 0)) for i in range(len(widths))])
            shares, room = widths / float(self.auction.bandwidth or 1), float(max(tolerance, _CONE_ERROR))
            if name := broken_constraint(self.auction, row, shares, room, self.settings.budget):
                return Clash(list(rates), f"The result breaks {name}.")
        return _at_rates(rates)

    def why_never(self, bidder: int, broken: Sequence[Restriction]) -> str | None:
        if not self.auction.snr_per_gain(bidder):
            return "It has no gain, power or band, so no width would give it any rate."
        if hasattr(self.auction, "added") and not self._rates_at({bidder: self._ample_weight})[bidder]:
            return "The added constraints leave it no bandwidth, with the bidders that may win."
        return None

    def free_share_and_rivals(self, bidder: int, outcome: Outcome) -> tuple[float, list[int]]:
        weights = self.weights.values
        if not hasattr(self.auction, "added"):
            return 0.0, [i for i, row in enumerate(outcome.bidders) if row.wins and i != bidder]
        before, after = (
            self._rates_at({bidder: w}) for w in (Fraction(0), weights[bidder] or self._ample_weight)
        )
        losing = (i for i, rate in enumerate(before) if after[i] < rate * (1 - _RATE_ERROR))
        return before[bidder], list(losing)

    @property
    def _ample_weight(self) -> Fraction:
        """Any positive weight earns some width if the constraints allow any, and this a visible one."""
        return max(self.weights.values) or Fraction(1)

    def _best_among(self, claims: Claims) -> Allocation | Clash:
        losers = [i for i in range(len(self.auction.bidders)) if i not in claims]
        rates = self._rates_at(dict.fromkeys(losers, Fraction(0)))
        if forced := [i for i in losers if rates[i]]:
            return Clash(forced, f"The added constraints do not let these lose: {self.names(forced)}.")
        return _at_rates({i: Fraction(rates[i]) for i in claims})

    def _rates_at(self, changed: Mapping[int, Fraction]) -> list[float]:
        """The optimal rates once these bidders have these weights."""
        self.settings.budget.check()
        bidders = [
            bidding(b, changed.get(i, self.weights.values[i])) for i, b in enumerate(self.auction.bidders)
        ]
        settings = replace(self.settings, objective=Objective.WELFARE, payments=False)
        if (outcome := solve(replace(self.auction, bidders=bidders), settings)).status == Status.LIMIT:
            raise OutOfTime
        return [row.allocation for row in outcome.bidders]


def excess_of(auction: Any, allocations: np.ndarray, tolerance: float) -> np.ndarray:
    widths, excess = _least_widths(auction, allocations, tolerance)
    if hasattr(auction, "added") and auction.bandwidth and (fits := excess <= tolerance).any():
        from optauction.bandwidth.constrained.supply import misses  # loads cvxpy

        excess[fits] = misses(auction, allocations[fits], widths[fits] / float(auction.bandwidth))
    return excess


def _least_widths(auction: Any, rates: np.ndarray, tolerance: float) -> tuple[np.ndarray, np.ndarray]:
    """The width that each rate needs, which bisection bounds from below, and each row's excess."""
    band, widths = float(auction.bandwidth), np.zeros(rates.shape)
    if not band:
        return widths, np.asarray(rates.any(axis=1), dtype=float)
    for halving in range(_HALVINGS):
        wider = widths + band / 2**halving
        widths = np.where(expected_rates(auction, wider) < rates * (1 - tolerance), wider, widths)
    return widths, 1 - band / np.maximum(widths.sum(axis=1), band)


def _at_rates(rates: Mapping[int, Fraction]) -> Allocation:
    return Allocation({i: Award(rate, None) for i, rate in rates.items()}, {})
