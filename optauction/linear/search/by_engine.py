"""One part of a linear market, as the engine's session sees it."""

import math
from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import Any

from optauction.budget import Budget
from optauction.engine import Change, LinearObjective, Plugins, Program, Row, Solution
from optauction.linear.search.encoding import DigitLayout
from optauction.linear.structure import Bids, Point, Structure, added, negated, value_of
from optauction.pricing.encoding import Encoding, Shape, Stake, Terms


class DigitEncoding(Encoding):
    """Values are counted from the point whose digits are all 0."""

    def __init__(
        self, part: DigitLayout, structure: Structure, bids: Bids, weights: Sequence[Fraction], idle: Point
    ) -> None:
        self.part, self.bidders, self.tie_forms = part, part.bidders, part.tie_forms
        self.idle = Solution(part.encode(idle))
        self._shares = {i: structure.shares[i] for i in part.bidders}
        self._picks = {i: structure.picks[i] for i in part.bidders}
        self._weights = {i: weights[i] for i in part.bidders}
        self._gains = {i: part.on_digits(bids.gains[i]) for i in part.bidders}
        self._cost, self.costs = structure.cost, part.on_digits(structure.cost)
        forms = [negated(self.costs), *self._gains.values()]
        self._unit = math.lcm(*{a.denominator for form in forms for a in form.values()})
        total = added(forms)
        self._coefficients = [self._in_units(total.get(j, 0)) for j in range(part.program.size)]

    def plugins(self, budget: Budget, rows: Sequence[Row] = ()) -> Plugins:
        own = self.part.program
        return Plugins(Program(own.size, [*own.rows, *rows], own.tie_order) if rows else own)

    def objective(self, weights: Mapping[int, Fraction]) -> LinearObjective:
        ratios = {i: weight / self._weights[i] for i, weight in weights.items()}
        scale = math.lcm(*(ratio.denominator for ratio in ratios.values()))
        coefficients = self._coefficients.copy() if scale == 1 else [scale * c for c in self._coefficients]
        for i, ratio in ratios.items():
            rise = int((ratio - 1) * scale)
            for j, gain in self._gains[i].items():
                coefficients[j] += rise * self._in_units(gain)
        return LinearObjective(coefficients, self._unit * scale)

    def stake(self, bidder: int) -> Stake:
        part, form = self.part, self._shares[bidder]
        share = slope = part.on_digits(form)
        picks = {a: j for a, v in enumerate(self._picks[bidder]) for j in part.on_digits({v: 1})}
        if self._picks[bidder]:
            slope = {j: gain / self._weights[bidder] for j, gain in self._gains[bidder].items()}
        base = value_of(form, part.lower)
        return Stake(share, slope, Shape.GENERAL, None if base else part.flags.get(bidder), picks, base)

    def own_cost(self, bidder: int) -> tuple[int | Fraction, Terms]:
        own = {v: self._cost.get(v, 0) for v in (*self._shares[bidder], *self._picks[bidder])}
        return value_of(own, self.part.lower), self.part.on_digits(own)

    def written(self, point: Solution | Change, optimum: Solution) -> dict[str, Any]:
        return (
            {"flip": sorted(point.flip)} if isinstance(point, Change) else {"solution": sorted(point.chosen)}
        )

    def _in_units(self, amount: int | Fraction) -> int:
        return amount.numerator * (self._unit // amount.denominator)
