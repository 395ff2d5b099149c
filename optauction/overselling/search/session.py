"""What the two routes have in common: a market, and sets of winners as the points of a session."""

from collections.abc import Hashable, Mapping, Sequence
from fractions import Fraction
from typing import NamedTuple

from optauction.budget import Budget
from optauction.overselling.search.side_rules import SideRules
from optauction.overselling.search.winner_sets import SetValues, WinnerSet
from optauction.pricing.breakpoints import Line
from optauction.pricing.session import Session, Share

BOUND_SLACK = 1 + 1e-12  # covers the rounding of a bound


class WeightedChannel(NamedTuple):
    """`alone` holds each wq in floats. Unless `sharing`, at most one bidder wins."""

    weights: Sequence[Fraction]
    chances: Sequence[Fraction]
    alone: Sequence[float]
    rules: SideRules | None
    sharing: bool
    budget: Budget
    inside: frozenset[int] = frozenset()  # they must win
    weightless: frozenset[int] = frozenset()  # they may win, although their weight is 0

    def reweighted(self, changed: Mapping[int, Fraction]) -> "WeightedChannel":
        weights, alone = list(self.weights), list(self.alone)
        for i, weight in changed.items():
            weights[i], alone[i] = weight, float(weight * self.chances[i])
        return self._replace(weights=weights, alone=alone)


class SetSession(Session):
    """Its points are valued at its own weights, in the unit of `set_values`."""

    set_values: SetValues

    def __init__(self, market: WeightedChannel) -> None:
        super().__init__()
        self.market, self.searches = market, 0

    @property
    def solves(self) -> int:
        return self.searches + self.solves_elsewhere

    @property
    def unit(self) -> Fraction:
        return self.set_values.unit

    def winners(self, point: WinnerSet) -> frozenset[int]:
        return self.set_values.anchor ^ point.changes

    def value(self, point: WinnerSet) -> Fraction:
        return point.worth * self.unit

    def served(self, point: WinnerSet) -> dict[int, Share]:
        silence, chances = point.silence * self.unit, self.market.chances
        return {
            i: Share(chances[i] / (1 - chances[i]) * silence if silence else chances[i])
            for i in sorted(self.winners(point))
        }

    def line(self, bidder: int, point: WinnerSet) -> Line:
        short = self.line_in_units(bidder, point)
        return Line(short.allocation * self.unit, short.others * self.unit, point)

    def line_in_units(self, bidder: int, point: WinnerSet) -> Line:
        if not self.set_values.serves(point, bidder):
            return Line(Fraction(0), point.worth, point)
        chance = self.market.chances[bidder]
        share = self.set_values.nobody.silence if chance == 1 else chance / (1 - chance) * point.silence
        return Line(share, point.worth - self.market.weights[bidder] * share, point)

    def likeness(self, bidder: int) -> Hashable:
        weight, chance = self.market.weights[bidder], self.market.chances[bidder]
        return bidder if self.market.rules else (weight.as_integer_ratio(), chance.as_integer_ratio())

    def next_to_price(self, waiting: list[int]) -> int:
        return 0  # of like bidders, the checker reads the evidence of the first
