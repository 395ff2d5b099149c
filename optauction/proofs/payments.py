"""Myerson's payment in a discrete auction: each share of the allocation costs the lowest bid that earns it.

The optimum is convex and piecewise linear in one bidder's weight, and its slope is that bidder's allocation.
So the weights at which the allocation rises follow from optima that have each been proved.
"""

from collections.abc import Iterator
from fractions import Fraction
from itertools import pairwise
from typing import NamedTuple, Protocol

from optauction.proofs.case import Case
from optauction.proofs.claims import Interval, Refuted
from optauction.proofs.weights import WeightTerm

_SLIVERS = [Fraction(1, 1000**k) for k in range(5)]
_NARROW = Fraction(1, 10**10)  # a wider range of prices suggests a tie on a flat stretch
_ZERO = Fraction(0)


class Line(NamedTuple):
    """An allocation as one bidder sees it: its own share, and the others' weighted sum."""

    share: Fraction
    others: Fraction

    def at(self, weight: Fraction) -> Fraction:
        return self.others + weight * self.share


class Jump(NamedTuple):
    weight: Fraction
    before: Fraction
    after: Fraction


class Optima(Protocol):
    """Proved answers about the market with one bidder's weight left open, and the stand-ins for the rest."""

    def without(self) -> Line:
        """An optimum that gives the bidder nothing."""

    def best_at(self, weight: Fraction) -> Line:
        """Any optimum at this weight."""

    def share_at(self, weight: Fraction, true: WeightTerm) -> Fraction:
        """The bidder's share under the tie rule and the true weights. `weight` stands in for `true`."""


def enclose_payment(
    case: Case, bidder: int, optima: Optima, won: Line, error: Fraction, whole: bool = False
) -> Interval:
    """`error` bounds how far the rivals' true sum lies from its stand-in, in any allocation.

    `won` is optimal for the stand-ins and for the true weights. `whole` says that shares are whole numbers.
    """
    low = high = _ZERO
    reserve = case.weights.reserves[bidder]
    if case.outcome.objective == "welfare" and not reserve:
        return (optima.without().others - won.others,) * 2  # the optimum's rise is the integral
    for jump in _jumps(case, bidder, optima, won, whole):
        if error:
            prices = _blurred_prices(case, bidder, optima, jump, error, whole)
        else:
            prices = _sharp_prices(case, bidder, optima, jump)
        for share, (least, most) in prices:
            if reserve:
                least, most = max(least, reserve), max(most, reserve)
            low, high = low + share * least, high + share * most
    return low, high


def _jumps(case: Case, bidder: int, optima: Optima, won: Line, whole: bool) -> list[Jump]:
    """Walks up the weights. Where two optima cross, a third either beats both or confirms a jump."""
    jumps: list[Jump] = []
    weight, line = _ZERO, optima.without()
    ahead = [(case.weights.values[bidder], won)]
    while ahead:
        next_weight, next_line = ahead[-1]
        if next_line.at(weight) > line.at(weight) or line.at(next_weight) > next_line.at(next_weight):
            raise Refuted(f"the payment of {case.name(bidder)}: the optima behind it contradict each other")
        if rise := next_line.share - line.share:
            crossing = (line.others - next_line.others) / rise
            if weight < crossing < next_weight and not (whole and rise == 1):
                between = optima.best_at(crossing)
                if between.at(crossing) > line.at(crossing):
                    ahead.append((crossing, between))
                    continue
            before = jumps.pop().before if jumps and jumps[-1].weight == crossing else line.share
            jumps.append(Jump(crossing, before, next_line.share))
        weight, line = ahead.pop()
    return jumps


def _price(case: Case, bidder: int, weight: Fraction, strict: bool) -> Interval:
    """A threshold, which for a share that was won lies from the reserve to the bid. Weight 0 never wins."""
    weights = case.weights
    schedule, bid = weights.pricings[bidder].schedule, weights.bids[bidder]
    low, high = (
        schedule.threshold(weight, strict) if weight.numerator > 0 else schedule.threshold(_ZERO, True)
    )
    if reserve := weights.reserves[bidder]:
        low, high = max(low, reserve), max(high, reserve)
    return (low, high) if high <= bid else (min(low, bid), bid)


def _sharp_prices(case: Case, bidder: int, optima: Optima, jump: Jump) -> list[tuple[Fraction, Interval]]:
    """If a stretch of bids has the jump's weight, the tie rule says how much is won at its start."""
    start, critical = _price(case, bidder, jump.weight, False), WeightTerm(None, jump.weight)
    if case.weights.terms[bidder] == critical or (end := _price(case, bidder, jump.weight, True)) == start:
        return [(jump.after - jump.before, start)]
    tied = optima.share_at(jump.weight, critical)
    return [(tied - jump.before, start), (jump.after - tied, end)]


def _blurred_prices(
    case: Case, bidder: int, optima: Optima, jump: Jump, error: Fraction, whole: bool
) -> list[tuple[Fraction, Interval]]:
    """The true critical weights lie near the jump's, and so do their prices, except across a flat stretch."""
    weights, bid = case.weights, case.weights.bids[bidder]
    prices = []
    for share, doubt in _layers(jump.after - jump.before, error, whole):
        least = _price(case, bidder, _ZERO if doubt is None else jump.weight - doubt, False)[0]
        prices.append(
            (share, (least, bid if doubt is None else _price(case, bidder, jump.weight + doubt, True)[1]))
        )
    if _is_narrow(prices):
        return prices
    # The bidder's own weight earns all that it won, and so does the lowest bid with that weight.
    if own := weights.flat_stretch(bidder, weights.terms[bidder]):
        prices = _confined(prices, _ZERO, own[0])
    for term in weights.terms_near(bidder, jump.weight):
        if not _is_narrow(prices) and (stretch := weights.flat_stretch(bidder, term)):
            tied = optima.share_at(jump.weight, term)
            early, late = _confined(prices, _ZERO, stretch[0]), _confined(prices, stretch[1], bid)
            if not jump.before < tied < jump.after:
                prices = late if tied <= jump.before else early
            elif whole:
                return [(tied - jump.before, early[0][1]), (jump.after - tied, late[0][1])]
    return prices


def _layers(rise: Fraction, error: Fraction, whole: bool) -> Iterator[tuple[Fraction, Fraction | None]]:
    """Shares of a jump, each with how far its true critical weight may lie from the jump's.

    By convexity, a share that lies d inside the jump moves by at most error/d. Whole allocations have
    d >= 1. Otherwise ever thinner slivers near the jump's ends move ever more; None means anywhere.
    """
    if whole:
        yield rise, error
        return
    for outer, inner in pairwise(_SLIVERS):
        yield rise * (outer - inner), error / (rise * inner)
    yield rise * _SLIVERS[-1], None


def _is_narrow(prices: list[tuple[Fraction, Interval]]) -> bool:
    width = sum(share * (most - least) for share, (least, most) in prices)
    return width <= _NARROW * sum(share * most for share, (_, most) in prices)


def _confined(
    prices: list[tuple[Fraction, Interval]], low: Fraction, high: Fraction
) -> list[tuple[Fraction, Interval]]:
    return [(share, (max(least, low), min(most, high))) for share, (least, most) in prices]
