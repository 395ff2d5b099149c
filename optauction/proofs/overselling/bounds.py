"""Checks that a branching tree leaves out no set of winners that could be optimal.

A winner's stake is a = wq / (1 - q) and its cost c = -log(1 - q); a set is worth A exp(-C) for their sums.
Stakes, costs and logarithms are rounded outward to decimals, and all arithmetic on those is exact.
docs/explanation/overselling.md proves each rule.
"""

import heapq
import math
from bisect import bisect_left
from collections.abc import Iterator, Mapping, Sequence
from decimal import MAX_PREC, ROUND_CEILING, ROUND_FLOOR, Context, Decimal
from fractions import Fraction
from functools import lru_cache
from itertools import accumulate
from typing import Any

from optauction.budget import Budget
from optauction.errors import shown
from optauction.proofs.claims import Interval, Refuted, expect, expect_indices, malformed

EXACT = Context(prec=MAX_PREC)  # the caller makes this the current context
_DOWN, _UP = Context(prec=40, rounding=ROUND_FLOOR), Context(prec=40, rounding=ROUND_CEILING)
_ZERO, _INFINITY = Decimal(0), Decimal("Infinity")


def below(number: Fraction) -> Decimal:
    return _DOWN.divide(number.numerator, number.denominator)


def above(number: Fraction) -> Decimal:
    return _UP.divide(number.numerator, number.denominator)


@lru_cache(maxsize=4096)
def log_below(number: Fraction) -> Decimal:
    """Decimal logarithms are correctly rounded, so one step outward bounds them. That of 0 is -Infinity."""
    return _DOWN.next_minus(_DOWN.ln(below(number))) if number != 1 else _ZERO


@lru_cache(maxsize=4096)
def log_above(number: Decimal) -> Decimal:
    return _UP.next_plus(_UP.ln(number)) if number != 1 else _ZERO


def read_level(value: Any, what: str) -> Decimal:
    if not 0 <= expect(value, float, what) < math.inf:
        raise malformed(f"{what} is {shown(value)}")
    return Decimal(value)


def read_pool(evidence: Mapping[str, Any], size: int) -> tuple[list[int], list[int], list[Decimal]]:
    """The evidence's `order` and `sure`, and its three levels."""
    order, sure = (expect_indices(evidence.get(key), size, key) for key in ("order", "sure"))
    return order, sure, [read_level(evidence.get(key), key) for key in ("least", "most", "floor")]


class Bounds:
    """The bidders that the evidence keeps, once it is checked that the rest cannot matter.

    With `enclosures`, it holds for all weights in them under which bidders rank as they do under `weights`.
    """

    def __init__(
        self,
        weights: Sequence[Fraction],
        chances: Sequence[Fraction],
        evidence: Mapping[str, Any],
        budget: Budget,
        enclosures: Sequence[Interval] | None = None,
    ) -> None:
        self._weights, self._chances, self._budget = weights, chances, budget
        self._lightest = [low for low, _ in enclosures] if enclosures else weights
        self._heaviest = [high for _, high in enclosures] if enclosures else weights
        self._lows: dict[int, Decimal] = {}
        self._high, self._reach = {}, {}  # for each bidder that can share: a and w + a, rounded up
        for i, (w, q) in enumerate(zip(self._heaviest, chances, strict=True)):
            budget.check()
            if w and 0 < q.numerator < q.denominator:
                top, bottom = w.numerator, w.denominator * (q.denominator - q.numerator)
                self._high[i] = _UP.divide(top * q.numerator, bottom)
                self._reach[i] = _UP.divide(top * q.denominator, bottom)
        self._order, sure, levels = read_pool(evidence, len(weights))
        self.sure = frozenset(sure)
        kept = self.sure.union(self._order)
        if len(kept) < len(self.sure) + len(self._order) or not kept <= self._high.keys():
            raise Refuted(
                "optimality: the evidence lists a bidder twice, or one who cannot share the channel"
            )
        self._narrow(kept, *levels)

        self._costs = {i: max(below(chances[i]), log_below(1 / (1 - chances[i]))) for i in kept}
        # Raising stakes until their ratios to the costs fall along the order keeps every bound valid.
        ratios = (_UP.divide(self._high[i], self._costs[i]) for i in reversed(self._order))
        self._ratios = list(accumulate(ratios, max, initial=_ZERO))[::-1]
        self._sure_sums = [sum(map(part, self.sure), _ZERO) for part in self._parts()]
        self._spared: dict[int, int] = {}

    def _low(self, bidder: int) -> Decimal:
        if bidder not in self._lows:
            (top, bottom), (q, one) = (x[bidder].as_integer_ratio() for x in (self._lightest, self._chances))
            self._lows[bidder] = _DOWN.divide(top * q, bottom * (one - q))
        return self._lows[bidder]

    def _parts(self) -> tuple[Any, ...]:
        return self._low, self._high.__getitem__, self._costs.__getitem__

    def _narrow(self, kept: frozenset[int], least: Decimal, most: Decimal, floor: Decimal) -> None:
        weights, chances, high = self._weights, self._chances, self._high
        possible = kept.union(i for i, reach in self._reach.items() if reach > least)
        self._largest = max((high[i] for i in possible if self._reach[i] > least), default=_ZERO)
        heavy = [self._low(i) for i in possible if below(self._lightest[i]) > least]
        if least and sum(heavy) - max(heavy, default=0) <= least:
            raise Refuted("optimality: the winners' stakes need not pass `least`")
        if floor and floor + self._largest > least:
            raise Refuted("optimality: the stakes of a winner's companions need not pass `floor`")
        if sum(high[i] for i in kept if self._reach[i] > most) + self._largest > most:
            raise Refuted("optimality: the winners' stakes need not stay within `most`")
        if any(below(self._lightest[i]) <= most for i in self.sure):
            raise Refuted("optimality: a bidder called sure need not win")

        # A bidder dominates those after it here whose merit is no higher.
        self.ranking = sorted(
            sorted(possible), key=lambda i: (float(weights[i]), weights[i], chances[i]), reverse=True
        )
        self._standing: dict[int, tuple[int, Fraction]] = {}
        leaders: list[tuple[Fraction, Decimal]] = []
        level, barrier, total, largest = Fraction(floor), Fraction(0), _ZERO, _ZERO
        for rank, i in enumerate(self.ranking):
            self._budget.check()
            while total - largest > above(self._heaviest[i]):
                merit, stake = heapq.heappop(leaders)
                barrier, total = max(barrier, merit), total - stake
            merit = chances[i] * (weights[i] - level)
            if i in kept:
                self._standing[i] = rank, merit
                heapq.heappush(leaders, (merit, self._low(i)))
                total, largest = total + self._low(i), max(largest, self._low(i))
            elif merit > barrier:
                raise Refuted(f"optimality: nothing rules out bidder {i + 1}")

    def open_sets(
        self, answer: Mapping[str, Any], absent: int | None, offset: Interval, target: Decimal, claim: str
    ) -> Iterator[frozenset[int]]:
        """The sets without `absent` that the tree does not rule out.

        `target` is no more than the best log(offset + A) - C, so whatever falls short of it is ruled out.
        """
        order, ratios, size = self._order, self._ratios, len(self._order)
        costs = [_ZERO if i == absent else self._costs[i] for i in order]
        stakes = [ratio * cost for ratio, cost in zip(ratios, costs, strict=False)]
        costs_before, stakes_before = (list(accumulate(part, initial=_ZERO)) for part in (costs, stakes))
        if below(offset[1]) > self._largest:
            raise Refuted(f"{claim}: its own stake is more than any winner can have")
        low, high, cost = self._sure_sums
        if absent in self.sure:
            low, high, cost = (
                total - part(absent) for total, part in zip(self._sure_sums, self._parts(), strict=True)
            )
        free = (1 << size) - 1 - (1 << order.index(absent) if absent in order else 0)
        tangents = iter(expect(answer.get("tangents"), list, "tangents"))

        # Those left out ask for A >= need, and those taken for A <= cap.
        nodes: list[Any] = [
            (0, free, low + below(offset[0]), high + above(offset[1]), cost, _ZERO, _INFINITY, ())
        ]
        for step in expect(answer.get("tree"), str, "tree"):
            self._budget.check()
            if step not in "btxe":
                raise malformed(f"a tree has the step {shown(step)}")
            if not nodes:
                raise Refuted(f"{claim}: its tree goes on after the last leaf")
            place, free, low, high, cost, need, cap, taken = nodes.pop()
            rest = free >> place
            place = place + (rest & -rest).bit_length() - 1 if rest else size
            if step == "b" and place < size:
                i = order[place]
                asked = max(need, below(self._lightest[i]))
                nodes.append((place + 1, free & self._spare(place), low, high, cost, asked, cap, taken))
                grown = low + self._low(i), high + self._high[i], cost + costs[place]
                nodes.append((place + 1, free, *grown, need, min(cap, self._reach[i]), (i, taken)))
            elif step == "x":
                if max(low, need) <= cap and need <= high + stakes_before[size] - stakes_before[place]:
                    raise Refuted(f"{claim}: a branch called contradictory is not")
            elif step == "t":
                # log A <= log M + A / M - 1, and only bidders with a / c above M raise that less C.
                tangent = read_level(next(tangents, None), "a tangent")
                split = bisect_left(ratios, -tangent, place, size, key=Decimal.copy_negate)
                filled = high + stakes_before[split] - stakes_before[place]
                spent = cost + costs_before[split] - costs_before[place]
                if not tangent or filled >= tangent * (target + 1 + spent - log_above(tangent)):
                    raise Refuted(f"{claim}: a branch's bound does not rule it out")
            elif step == "e" and (place == size or ratios[place] < low):
                members = set(self.sure - {absent})
                while taken:
                    i, taken = taken
                    members.add(i)
                yield frozenset(members)
            else:
                raise Refuted(f"{claim}: its tree ends a branch too early or too late")
        if nodes:
            raise Refuted(f"{claim}: its tree leaves a branch open")
        if list(tangents):
            raise malformed("a tree has more tangents than steps that use one")

    def _spare(self, place: int) -> int:
        """A bit for each bidder of the order that this one does not dominate."""
        if place not in self._spared:
            rank, merit = self._standing[self._order[place]]
            others = map(self._standing.__getitem__, reversed(self._order))
            self._spared[place] = int("".join("01"[r <= rank or m > merit] for r, m in others), 2)
        return self._spared[place]
