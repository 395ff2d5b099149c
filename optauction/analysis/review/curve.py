"""One bidder's allocation as its weight rises, with the tie rule's optimum on both sides of each jump."""

from collections.abc import Iterator
from fractions import Fraction
from functools import cached_property
from itertools import groupby
from typing import NamedTuple

from optauction.analysis.review.market import Market, Served, served_in
from optauction.pricing.breakpoints import Line, walk
from optauction.pricing.problem import Problem
from optauction.pricing.session import LOSES, WINS, Point
from optauction.pricing.supply import has_several_bids

_ZERO = Fraction(0)
_NOISE = Fraction(1, 10**9)  # relative: closer values are equal, where a solver gave them as floats


class Step(NamedTuple):
    """The optima just below and just above a weight."""

    weight: Fraction
    before: Line
    after: Line


class Curve:
    """Only the tie rule's optima come out, so nothing depends on what the session was asked before."""

    def __init__(self, market: Market, problem: Problem, place: int, bidder: int) -> None:
        self._market, self._problem, self._place, self._bidder = market, problem, place, bidder
        self._session, self._own = problem.session(place), problem.weights.values[bidder]
        self._known = {self._own: self._line(self._session.best)}
        self.bidders = problem.parts[place]
        if self._session not in market.optima:
            market.optima[self._session] = served_in(problem.decode({place: self._session.best}))
        self._served = {id(self._known[self._own]): market.optima[self._session]}
        self.is_exact = problem.has_exact_numbers

    def served(self, line: Line) -> Served:
        """In the bidder's own part of the market, for a line from `ruled_at`, which keeps them all."""
        if id(line) not in self._served:
            self._served[id(line)] = served_in(self._problem.decode({self._place: line.witness}))
        return self._served[id(line)]

    def ruled_at(self, weight: Fraction) -> Line:
        """With several bids, all are scaled with the highest."""
        if weight not in self._known:
            best = self._known[self._own]
            if weight < self._own and not best.allocation:
                return best
            changed, fixed = ({self._bidder: weight}, {}) if weight else ({}, {self._bidder: LOSES})
            self._known[weight] = self._line(self._session.optimum(changed, fixed, ties=True))
        return self._known[weight]

    def without(self) -> Line:
        """Just above a weight of 0, the bidder already gets what suits the others."""
        best = self._known[self._own]
        return self.best_at(_ZERO, best) if best.allocation else best

    def best_at(self, weight: Fraction, known: Line) -> Line:
        return self._line(self._session.optimum({self._bidder: weight}, start=known.witness))

    def steps(self, top: Fraction) -> Iterator[Step]:
        """The jumps up to this weight, lowest first. Each is searched for only when it is nearly due."""
        before = self.ruled_at(_ZERO)
        jumps = (weight for weight, _ in groupby(self._jumps(top)))
        weight = next(jumps, None)
        while weight is not None:
            following = next(jumps, None)
            after = self.ruled_at(top if following is None else (weight + following) / 2)
            yield Step(weight, before, after)
            weight, before = following, after

    @cached_property
    def winning_weight(self) -> Fraction | None:
        """A weight above the one at which the bidder starts to win; None if no weight is enough."""
        own, nothing = self._market.auction.bidders[self._bidder], self.ruled_at(_ZERO)
        is_settled = self._market.kind.has_fixed_share(own) and not has_several_bids(own)
        point = self._session.optimum(fixed={self._bidder: WINS}, ties=is_settled)
        if point is None:
            return None
        forced = self._line(point)
        if not self.is_exact and forced.allocation:
            # The least share is near a solver's tolerance, so it serves only to find a sound one.
            stake = abs(nothing.others) + abs(forced.others)
            forced = self.best_at(self._own + 2 * stake / forced.allocation, forced)
        if not forced.allocation:
            return None
        weight = self._own + 2 * max(nothing.others - forced.others, _ZERO) / forced.allocation
        if is_settled and self.is_exact:
            self._known[weight] = forced
        return weight if self.ruled_at(weight).allocation else None

    def _jumps(self, top: Fraction) -> Iterator[Fraction]:
        low, high, share = self.without(), self.ruled_at(top), _ZERO if self.is_exact else _NOISE
        noise = max(self._session.noise, share * abs(high.at(top)))
        if low.allocation:
            yield _ZERO
        for weight, below, above in walk(self, low, top, high, self._session.is_whole(self._bidder), noise):
            if (rise := above.allocation - below.allocation) > share * above.allocation:
                yield self._market.weights.level_near(self._bidder, weight, noise / rise) if noise else weight

    def _line(self, point: Point) -> Line:
        return self._session.line(self._bidder, point)


def curve_of(market: Market, bidder: int) -> Curve | None:
    """None if the bidder is in no part, and so gets nothing. One of weight 0 needs a problem of its own."""
    weights = market.weights.values
    if weights[bidder]:
        problem = market.problem
    else:
        bidders, own = list(market.auction.bidders), market.auction.bidders[bidder]
        weight = own.bid if own.bid > 0 else max(weights) or Fraction(1)
        if has_several_bids(own):
            bidders[bidder] = own.with_bid(weight)
        values = [*weights[:bidder], weight, *weights[bidder + 1 :]]
        problem = market.supply.problem_at(market.auction, bidders, values)
    place = next((place for place, part in enumerate(problem.parts) if bidder in part), None)
    return None if place is None else Curve(market, problem, place, bidder)
