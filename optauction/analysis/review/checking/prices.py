"""The right payments for an optimal allocation, which need not be the one that our tie rule picks.

In a tie, the bidder's allocation changes at its own weight. So its payment differs from ours by the change
in its allocation, priced at the lowest bid that has that weight: the start of a flat stretch, if its bid
lies on one. A flat stretch further down is paid for at its start or its end, as the tie rule says; a result
that shows another tie rule may take either.
"""

from collections.abc import Iterator
from fractions import Fraction
from functools import cache
from itertools import islice

from optauction.analysis.review.checking.serving import Serving
from optauction.analysis.review.curve import curve_of
from optauction.analysis.review.market import Served, exact, shares_in
from optauction.mechanism.outcome import Outcome
from optauction.mechanism.terms import WEIGHTED_CORE, Objective
from optauction.pricing.core.given import core_prices
from optauction.pricing.session import Share
from optauction.pricing.supply import Claims, has_several_bids

Prices = dict[int, Fraction | None]  # None where time ran out

_NOTHING = Share(Fraction(0))
_MOST_READINGS = 64  # tied ways to fill in a result that are priced before the check gives up
_MOST_ENDS = 4096  # sums over the ends of flat stretches that are tried for one bidder
# A payment may always be off by this share of the bid's worth, but by no more than the next, which is far
# under a cent; the last is the share that floats themselves lose.
_ROUNDING, _LARGEST_ROUNDING, _FLOAT_ROUNDING = Fraction(1, 10**9), Fraction(1, 10**4), Fraction(1, 10**14)


class Pricing:
    def __init__(self, serving: Serving, ours: Outcome, stated: Prices, tolerance: Fraction) -> None:
        self._serving, self._market, self._supply = serving, serving.market, serving.market.supply
        self._ours, self._stated, self._tolerance = ours, stated, tolerance
        self._our_shares = shares_in(ours)
        self._ends = cache(self._ends_of)

    def closest(self, claims: Claims, served: Served) -> tuple[Prices, list[int], bool]:
        """The right prices, who pays otherwise, and whether every tied reading of the claims was tried."""
        best = self._priced(served)
        # A loser that pays is wrong on any reading.
        others = self._tied(claims, served) if best[1] and set(best[1]) <= set(claims) else iter(())
        for other in islice(others, _MOST_READINGS):
            best = min(best, self._priced(other), key=lambda priced: len(priced[1]))
            if not best[1]:
                return *best, True
        return *best, next(others, None) is None

    def is_ours(self, served: Served) -> bool:
        """Whether each bidder gets what our tie rule gives it."""
        slack = 0 if self._supply.is_exact else self._serving.tolerance
        for i in {*served.shares, *self._our_shares}:
            theirs, ours = served.shares.get(i, _NOTHING), self._our_shares.get(i, _NOTHING)
            if (
                abs(theirs.amount - ours.amount) > slack * ours.amount
                or theirs.alternative != ours.alternative
            ):
                return False
        return True

    def fits_another_tie_rule(self, bidder: int, served: Served) -> bool:
        share, paid = served.shares.get(bidder, _NOTHING), self._stated.get(bidder) or Fraction(0)
        ends = self._ends(bidder, share.amount) if self._supply.is_exact else ()
        return any(abs(paid - end) <= self._allowance(bidder, share) for end in ends)

    def _priced(self, served: Served) -> tuple[Prices, list[int]]:
        market, is_ours = self._market, self.is_ours(served)
        if market.mechanism == WEIGHTED_CORE and (not is_ours or len(set(served.costs.values())) > 1):
            right = self._weighted_core(served)
        else:
            right = {i: self._adjusted(i, share) for i, share in served.shares.items()}
        wrong = []
        for i in range(len(market.ids)):
            share, paid = served.shares.get(i, _NOTHING), self._stated.get(i, Fraction(0))
            due = right.setdefault(i, Fraction(0))
            if paid is None or due is None or abs(paid - due) <= (allowance := self._allowance(i, share)):
                continue
            ends = () if is_ours or not self._supply.is_exact else self._ends(i, share.amount)
            if near := [end for end in ends if abs(paid - end) <= allowance]:
                right[i] = near[0]
            else:
                wrong.append(i)
        return right, wrong

    def _weighted_core(self, served: Served) -> Prices:
        """These depend on the reserve price of just what each winner gets, so they are found anew."""
        market, bidders = self._market, self._market.auction.bidders
        values = {i: market.gain(i, share) for i, share in served.shares.items()}
        reserves = {
            i: max((bidders[i].reserve or 0) * share.amount, served.costs.get(i, Fraction(0)))
            for i, share in served.shares.items()
        }
        found = core_prices(market.kind.solve, market.auction, market.settings, values, reserves)
        return {i: Fraction(price) for i, price in found.items()}

    def _adjusted(self, bidder: int, share: Share) -> Fraction | None:
        """Our payment, changed for the bidder's other share. In the core, all optima leave it one surplus."""
        market, row = self._market, self._ours.bidders[bidder]
        if row.payment is None:
            return None
        paid, ours = exact(row, "payment"), self._our_shares.get(bidder, _NOTHING)
        if share == ours or not self._supply.has_steps:
            return paid
        if market.has_core_prices or has_several_bids(market.auction.bidders[bidder]):
            return paid + market.gain(bidder, share) - market.gain(bidder, ours)
        lowest = market.weights.threshold(bidder, market.weights.values[bidder], strict=False)
        return paid + (share.amount - ours.amount) * Fraction(lowest)

    def _ends_of(self, bidder: int, amount: Fraction) -> set[Fraction]:
        """The payments for this amount under every tie rule that ignores bids."""
        weights = self._market.weights
        if weights.objective == Objective.WELFARE or not amount or not weights.values[bidder]:
            return set()
        own, reached, sums = weights.values[bidder], Fraction(0), {Fraction(0)}
        curve = curve_of(self._market, bidder)
        for weight, _, after in curve.steps(own) if curve else ():
            if weight < own:
                ends = {Fraction(bid) for bid in weights.bids_at(bidder, weight)}
                rise, reached = after.allocation - reached, after.allocation
                # Part of a jump of several channels may come at each end.
                parts = (
                    range(int(rise) + 1)
                    if rise.denominator == 1 and self._is_divisible(bidder)
                    else (0, rise)
                )
                costs = {part * min(ends) + (rise - part) * max(ends) for part in parts}
                sums = set(islice((total + cost for total in sums for cost in costs), _MOST_ENDS))
        last = (amount - reached) * Fraction(weights.threshold(bidder, own, strict=False))
        return {total + last for total in sums}

    def _is_divisible(self, bidder: int) -> bool:
        return getattr(self._market.auction.bidders[bidder], "partial", False)

    def _allowance(self, bidder: int, share: Share) -> Fraction:
        row = self._ours.bidders[bidder]
        worth = abs(self._market.auction.bidders[bidder].bid) * share.amount
        rounding = max(min(_ROUNDING * worth, _LARGEST_ROUNDING), _FLOAT_ROUNDING * worth)
        numerical = 0 if self._supply.is_exact else self._serving.tolerance * worth
        return self._tolerance + rounding + numerical + Fraction(row.payment_error or 0)

    def _tied(self, claims: Claims, served: Served) -> Iterator[Served]:
        """Each equally good way to settle what the claims leave open, where that could change a payment."""
        supply, value = self._supply, served.value(self._market)
        choices = {i: ways for i in claims if len(ways := supply.readings(i, claims[i])) > 1}
        order = list(choices)
        stack = [(0, claims, served)] if order else []
        while stack:
            depth, fixed, found = stack.pop()
            if depth == len(order):
                yield found
                continue
            for reading in choices[order[depth]]:
                narrowed = {**fixed, order[depth]: reading}
                other = self._serving.serve(narrowed)
                if (
                    isinstance(other, Served)
                    and other.value(self._market) >= value - self._market.weights.slack
                ):
                    stack.append((depth + 1, narrowed, other))
