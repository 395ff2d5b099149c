"""One bidder's allocation as its weight rises, with the whole allocation on both sides of each jump.

The method is that of `pricing.breakpoints`, but through `solve` alone, and keeping what the others get.
"""

from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple

from optauction.analysis.review.market import Market, bidding, exact, has_several_bids
from optauction.interference.components import find_components
from optauction.interference.requests import decode
from optauction.interference.rules import cost_of
from optauction.linear.structure import Limit, structure_of, value_of, weighted
from optauction.linear.validity import best_point
from optauction.pricing.breakpoints import Line

_ZERO = Fraction(0)
_NOISE = Fraction(1, 10**9)  # relative: closer values are equal, where a solver gave them as floats
# A share of a weight that stands for "just above 0": with exact arithmetic, and within a solver's tolerance.
_JUST_ABOVE_ZERO = {True: Fraction(1, 10**30), False: Fraction(1, 10**6)}


class Step(NamedTuple):
    """The optima just below and just above a weight. The witness of each line is its outcome."""

    weight: Fraction
    before: Line
    after: Line


class Curve:
    def __init__(self, market: Market, bidder: int) -> None:
        self._market, self._bidder = market, bidder
        places = _places_that_matter(market, bidder)
        self.auction, self._place = market.weighted(places), places.index(bidder)
        self._known: dict[Fraction, Line] = {}
        self.is_exact = True  # until a solve answers in floats

    def at(self, weight: Fraction) -> Line:
        """The optimum that the tie rule picks. With several bids, all are scaled with the highest."""
        if weight not in self._known:
            bidders = list(self.auction.bidders)
            own = bidders[self._place] = bidding(bidders[self._place], weight)
            outcome = self._market.optimum(replace(self.auction, bidders=bidders))
            row = outcome.bidders[self._place]
            slope = exact(row, "allocation")
            if row.wins and has_several_bids(own):
                slope *= own.options[row.alternative].bid / weight
            self.is_exact &= outcome.objective_value_exact is not None
            self._known[weight] = Line(slope, exact(outcome, "objective_value") - slope * weight, outcome)
        return self._known[weight]

    def steps(self, top: Fraction) -> Iterator[Step]:
        """The jumps up to this weight, lowest first. Each is searched for only when it is asked for."""
        stretches = [(_ZERO, self.at(_ZERO), top, self.at(top))]
        noise = _ZERO if self.is_exact else _NOISE
        while stretches:
            left, low, right, high = stretches.pop()
            if (rise := high.allocation - low.allocation) <= noise * high.allocation:
                continue
            crossing = min(max((low.others - high.others) / rise, left), right)
            margin = noise * abs(high.at(right))
            if (crossing - left) * rise <= margin:
                crossing = left
            if not crossing and not low.allocation and self.auction.kind == "linear":
                # Its winning may help the others, and then the optimum itself jumps as the weight passes 0.
                least = self.at(right * _JUST_ABOVE_ZERO[self.is_exact])
                if least.allocation:
                    yield Step(_ZERO, low, least)
                    stretches.append((_ZERO, least, right, high))
                    continue
            if (
                left < crossing < right
                and (middle := self.at(crossing)).at(crossing) > high.at(crossing) + margin
            ):
                stretches += [(crossing, middle, right, high), (left, low, crossing, middle)]
            else:
                yield Step(crossing, low, high)

    @cached_property
    def winning_weight(self) -> Fraction | None:
        """A weight at which the bidder is sure to win; None if no weight is enough."""
        auction, own = self.auction, self.auction.bidders[self._place]
        stake = self.at(_ZERO).others  # the most that the others can lose
        if auction.kind == "linear":
            amount, rest = self._most_in_linear()
            stake = abs(stake - rest)
        elif auction.kind == "overselling":
            amount = own.transmit_probability
        else:
            amount = Fraction(1)
            stake += max(cost_of(auction.reserve_prices, d.most) for d in decode(auction, own).demands)
        if has_several_bids(own):
            amount *= min((option.bid / own.bid for option in own.options if option.bid > 0), default=1)
        weight = 2 * stake / amount + 1 if amount else None
        return weight if weight and self.at(weight).allocation else None

    def _most_in_linear(self) -> tuple[Fraction, Fraction]:
        """The bidder's largest allocation, and the rest of the objective at some point that gives it."""
        structure, own = structure_of(self.auction), self._place
        weights = [Fraction(1) if i == own else b.bid for i, b in enumerate(self.auction.bidders)]
        bids = weighted(self.auction, structure, weights)
        nothing = [share for i, share in enumerate(structure.shares) if i not in bids.gains]
        rows = [*structure.rows, *(Limit(form, 0, 0) for form in (*nothing, *({v: 1} for v in bids.barred)))]
        point = best_point(structure, rows, structure.shares[own], self._market.budget)
        if point is None:
            return _ZERO, _ZERO
        rest = sum(value_of(gain, point) for i, gain in bids.gains.items() if i != own)
        return Fraction(value_of(structure.shares[own], point)), Fraction(
            rest - value_of(structure.cost, point)
        )


def _places_that_matter(market: Market, bidder: int) -> list[int]:
    """In an interference auction, only the bidder's own component can react to its bid."""
    if market.auction.kind != "interference":
        return list(range(len(market.ids)))
    weights = [Fraction(1) if i == bidder else weight for i, weight in enumerate(market.weights.values)]
    components = find_components(market.auction, weights, market.budget)
    return sorted(next((component for component in components if bidder in component), [bidder]))
