"""One part of a linear market: its objective, and what core prices make of it."""

import math
from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import Any

from optauction.proofs.case import Case
from optauction.proofs.claims import expect_indices
from optauction.proofs.constraints import total
from optauction.proofs.linear.market import Block, LinearMarket
from optauction.proofs.linear.program import DigitProgram
from optauction.proofs.parts import ALLOCATION, Lowered, Part, Point, Stake, sum_at
from optauction.proofs.rows import Row
from optauction.proofs.trees import is_clique


class LinearPart(Part):
    """No bidder is ever dropped. One whose bids are withdrawn may still get what the constraints give it."""

    record_keys, point_keys, change_keys = ("cuts", "claims"), ("solution",), ("flip",)
    program: DigitProgram

    def __init__(self, case: Case, market: LinearMarket, group: Block, record: Any) -> None:
        super().__init__(case, group.bidders, record)
        self._market, self.program = market, DigitProgram(market, group)
        self.rows = self.program.with_cuts(record.get("cuts"), case.budget)
        self._gains = {
            i: {j: case.weights.values[i] * a for j, a in self.stake(i).slope.items()} for i in group.bidders
        }
        rises = self.program.digits({v: market.cost[v] for v in group.variables if v in market.cost})
        sums = [{j: -cost for j, cost in rises.items()}, *self._gains.values()]
        self.unit = math.lcm(*(a.denominator for terms in sums for a in terms.values()))
        self.objective = objective = [0] * self.program.size
        for terms in sums:
            for j, a in terms.items():
                objective[j] += int(a * self.unit)
        self.best = self.stated_point(self.claim(ALLOCATION))

    def find_stake(self, bidder: int) -> Stake:
        market, digits = self._market, self.program.digits
        base = total(market.shares[bidder], market.low)
        flag = None if base > 0 else self.program.serves.get(bidder)
        return Stake(base, digits(market.shares[bidder]), digits(market.slope(bidder)), flag, None)

    def reweighted(self, bidder: int, weight: Fraction) -> tuple[Sequence[int], int]:
        ratio = weight / self.case.weights.values[bidder]
        objective = [gain * ratio.denominator for gain in self.objective]
        for j, gain in self._gains[bidder].items():
            objective[j] += int(gain * self.unit) * (ratio.numerator - ratio.denominator)
        return objective, self.unit * ratio.denominator

    def stated_point(self, entry: Mapping[str, Any]) -> Point:
        return frozenset(expect_indices(entry.get("solution"), self.program.size, "a solution"))

    def gain(self, bidder: int, point: Point) -> Fraction:
        at_lower_bounds = total(self._market.slope(bidder), self._market.low)
        return self.case.weights.values[bidder] * at_lower_bounds + sum_at(self._gains[bidder], point)

    def own_cost(self, bidder: int) -> Fraction:
        """The cost of the variables in its allocation and its alternatives."""
        market = self._market
        own = {*market.shares[bidder], *(v for v, _ in market.options[bidder])}
        costs = {v: market.cost[v] for v in own if v in market.cost}
        return Fraction(total(costs, market.low) + sum_at(self.program.digits(costs), self.best))

    def lowered(self, surplus: Mapping[int, Fraction], cuts: Any) -> Lowered:
        objective = [Fraction(gain, self.unit) for gain in self.objective]
        best, rows, constant = set(self.best), [], Fraction(0)
        for i, kept in sorted(surplus.items()):
            gains, offset = self._gains[i], self.gain(i, frozenset())
            if not offset and min(gains.values()) > 0 and is_clique(self.program, list(gains)):
                for j, gain in gains.items():
                    objective[j] -= min(gain, kept)
                continue
            # The gain is taken out. A new digit puts it back less the surplus, by a product with each digit.
            joins = len(objective)
            objective.append(offset - kept)
            best.add(joins)
            constant -= offset
            for j, gain in sorted(gains.items()):
                product = len(objective)
                objective[j] -= gain
                objective.append(Fraction(gain))
                best.update([product] if j in self.best else [])
                if gain > 0:
                    rows += [Row({product: 1, j: -1}, 0), Row({product: 1, joins: -1}, 0)]
                else:
                    rows.append(Row({j: 1, joins: 1, product: -1}, 1))
        program = self.program.extended(len(objective), rows)
        return Lowered(
            program, program.with_cuts(cuts, self.case.budget), objective, frozenset(best), constant
        )
