"""Checks that a tree leaves out no set of winners that could be optimal under added rules.

For any slope u > 0 and any prices y >= 0 of the rows, an allowed set has
log A - C <= -log u - 1 + y . limits + the sum over its members of (u a - c - y . terms).
docs/explanation/overselling.md proves the other rules.
"""

import math
from bisect import bisect_right
from collections import Counter
from collections.abc import Hashable, Iterator, Mapping, Sequence
from decimal import Decimal
from fractions import Fraction
from typing import Any, NamedTuple

from optauction.budget import Budget
from optauction.errors import shown
from optauction.proofs.case import Case
from optauction.proofs.claims import Interval, Refuted, expect, expect_keys, malformed
from optauction.proofs.overselling.bounds import above, below, log_above, log_below, read_level
from optauction.proofs.overselling.rules import Side, WinnerRules

_LOG_UNITS = 2**40  # to 1, in the row of a rule on silence
_ZERO = Decimal(0)


class _Prices(NamedTuple):
    slope: Decimal
    limits: Decimal  # the price of all the rows' limits
    charges: Mapping[int, Decimal]  # the price of each bidder's terms


class _Node(NamedTuple):
    """The sets that hold all of `taken`, and any of `free`. The rest describes the `taken`."""

    taken: tuple[int, ...]
    free: list[int]
    low: Decimal  # their stakes, rounded down and up
    high: Decimal
    cost: Decimal
    prices: _Prices


class RuleBounds:
    """It holds for all weights within the `enclosures`, if those with equal `names` are equal.

    An allowed set is allowed in one of the cases, so a tree for each case covers them all.
    """

    def __init__(
        self,
        enclosures: Sequence[Interval],
        names: Sequence[Hashable],
        chances: Sequence[Fraction],
        rules: WinnerRules,
        case: Case,
    ) -> None:
        by_cases = expect(case.evidence.get("by_cases", False), bool, "by_cases")
        cases = rules.cases() if by_cases else [rules]
        self._walkers = [_TreeWalker(enclosures, names, chances, each, case.budget) for each in cases]

    def open_sets(
        self, answer: Mapping[str, Any], absent: int | None, offset: Interval, target: Decimal, claim: str
    ) -> Iterator[frozenset[int]]:
        """As for `Bounds`. If the answer has a weight, then `absent` wins beside each set."""
        beside = () if absent is None or answer.get("weight") is None else (absent,)
        steps = iter(expect(answer.get("tree"), list, "tree"))
        for walker in self._walkers:
            yield from walker.open_sets(steps, absent, beside, offset, target, claim)
        if list(steps):
            raise Refuted(f"{claim}: its tree goes on after the last leaf")


class _TreeWalker:
    def __init__(
        self,
        enclosures: Sequence[Interval],
        names: Sequence[Hashable],
        chances: Sequence[Fraction],
        rules: WinnerRules,
        budget: Budget,
    ) -> None:
        self._weights, self._names, self._chances = enclosures, names, chances
        self._rules, self._budget = rules, budget
        self._low, self._high, self._costs, self._caps = {}, {}, {}, {}
        for i, ((lightest, heaviest), q) in enumerate(zip(enclosures, chances, strict=True)):
            budget.check()
            if heaviest and 0 < q < 1:
                self._low[i], self._high[i] = below(lightest * q / (1 - q)), above(heaviest * q / (1 - q))
                self._costs[i] = max(below(q), log_below(1 / (1 - q)))
                self._caps[i] = above(heaviest) if rules.may_leave(i) else Decimal("Infinity")
        self._limits: dict[int, int] = {}
        self._columns: list[dict[int, int]] = [{} for _ in chances]
        for number, side in rules.sides.items():
            terms, self._limits[number] = self._whole_row(side)
            for i, a in terms.items():
                self._columns[i][number] = a
        self._unmet = {number: 0 for number, limit in self._limits.items() if limit < 0}  # if nobody wins
        self._known: dict[str, _Prices] = {}

    def _whole_row(self, side: Side) -> tuple[dict[int, int], int]:
        """A row in whole numbers that every allowed set of sharers keeps."""
        if side.wins:
            scale = math.lcm(*(a.denominator for a in side.wins.values()))
            terms = {i: int(a * scale) for i, a in side.wins.items()}
            return terms, min(
                math.floor(self._rules.helpful_limit(side) * scale), sum(map(abs, terms.values()))
            )
        if len(side.silences) == 1 and not side.own:
            family, last, a = side.silences[0]
            if family == "silence" and a < 0 and side.limit < 0:  # the silence is at least limit / a
                terms = {i: math.floor(cost * _LOG_UNITS) for i, cost in self._costs.items() if i <= last}
                return terms, math.ceil(log_above(above(Fraction(a, side.limit))) * _LOG_UNITS)
        return {}, 0

    def open_sets(
        self,
        steps: Iterator[Any],
        absent: int | None,
        beside: tuple[int, ...],
        offset: Interval,
        target: Decimal,
        claim: str,
    ) -> Iterator[frozenset[int]]:
        """Takes the steps of one tree."""
        free, unpriced = [i for i in self._costs if i != absent], _Prices(Decimal(1), _ZERO, {})
        # None stands for a node that holds no optimum, of whose subtree only the shape matters.
        nodes: list[_Node | None] = [_Node(beside, free, below(offset[0]), above(offset[1]), _ZERO, unpriced)]
        for step in steps:
            self._budget.check()
            node = nodes.pop()
            node = node and self._narrowed(node, target)
            if type(step) is dict:
                prices = self._read_prices(step)
                nodes.append(node and node._replace(prices=prices))
            elif type(step) is int:
                if step not in self._costs or step == absent or (node and step in node.taken):
                    raise Refuted(f"{claim}: its tree branches on a bidder who is not open")
                nodes += [node and self._refusing(node, step), node and self._taking(node, step)]
            elif type(step) is float:
                slope = _read_slope(step)
                if node and self._bound(node, slope) >= target:
                    raise Refuted(f"{claim}: a branch's bound does not rule it out")
            elif step == "x":
                if node and (
                    self._rules.allows(node.taken) or not all(map(self._rules.may_leave, node.free))
                ):
                    raise Refuted(f"{claim}: a branch called forbidden is not")
            elif step != "e":
                raise malformed(f"a tree has the step {shown(step)}")
            elif node and node.free:
                raise Refuted(f"{claim}: its tree ends a branch too early")
            elif node:
                yield frozenset(node.taken) - {absent}
            if not nodes:
                return
        raise Refuted(f"{claim}: its tree leaves a branch open")

    def _read_prices(self, step: dict[str, Any]) -> _Prices:
        expect_keys(step, ("slope", "prices"), "a step of a tree")
        if (key := repr(step)) not in self._known:
            prices = {}
            for pair in expect(step.get("prices"), list, "prices"):
                if (
                    len(expect(pair, list, "a price")) != 2
                    or expect(pair[0], int, "a row") not in self._limits
                ):
                    raise malformed(f"{shown(pair)} is not a side of a rule with its price")
                prices[pair[0]] = read_level(pair[1], "a price")
            charges = {
                i: sum((prices.get(number, _ZERO) * a for number, a in column.items()), _ZERO)
                for i, column in enumerate(self._columns)
                if column
            }
            limits = sum((price * self._limits[number] for number, price in prices.items()), _ZERO)
            self._known[key] = _Prices(_read_slope(step.get("slope")), limits, charges)
        return self._known[key]

    def _gain(self, bidder: int, slope: Decimal, prices: _Prices) -> Decimal:
        return slope * self._high[bidder] - self._costs[bidder] - prices.charges.get(bidder, _ZERO)

    def _bound(self, node: _Node, slope: Decimal) -> Decimal:
        spent = node.cost + sum(node.prices.charges.get(i, _ZERO) for i in node.taken) - node.prices.limits
        gains = sum(max(self._gain(i, slope, node.prices), _ZERO) for i in node.free)
        return slope * node.high - log_below(Fraction(slope)) - 1 - spent + gains

    def _narrowed(self, node: _Node, target: Decimal) -> _Node | None:
        """Drops each bidder who would bring the bound under the target, gain by leaving, or break a row."""
        slope = node.prices.slope
        gap = self._bound(node, slope) - target
        free = [
            i for i in node.free if gap + self._gain(i, slope, node.prices) >= 0 and node.low <= self._caps[i]
        ]
        while gap >= 0:
            least = Counter(self._unmet)  # what each row's terms must come to
            for i in node.taken:
                least.update(self._columns[i])
            for i in free:
                least.update({number: a for number, a in self._columns[i].items() if a < 0})
            if any(total > self._limits[number] for number, total in least.items()):
                break
            fitting = [
                i for i in free if all(least[r] + a <= self._limits[r] for r, a in self._columns[i].items())
            ]
            if len(fitting) == len(free):
                return node._replace(free=free)
            free = fitting
        return None

    def _taking(self, node: _Node, bidder: int) -> _Node | None:
        if bidder not in node.free:
            return None
        free = [i for i in node.free if i != bidder]
        low, high = node.low + self._low[bidder], node.high + self._high[bidder]
        return _Node((*node.taken, bidder), free, low, high, node.cost + self._costs[bidder], node.prices)

    def _refusing(self, node: _Node, bidder: int) -> _Node:
        return node._replace(free=[i for i in node.free if i != bidder and not self._dominates(bidder, i)])

    def _dominates(self, j: int, i: int) -> bool:
        is_heavier, is_as_heavy = self._weights[j][0] > self._weights[i][1], self._names[j] == self._names[i]
        if not is_heavier and not is_as_heavy:
            return False
        ours, theirs, cuts = self._columns[j], self._columns[i], self._rules.cuts
        if bisect_right(cuts, j) != bisect_right(cuts, i):
            return False
        if any(ours.get(number, 0) > theirs.get(number, 0) for number in ours.keys() | theirs.keys()):
            return False
        if self._chances[j] == self._chances[i]:
            return is_heavier or j < i
        is_worth_more = self._weights[j][0] * self._chances[j] > self._weights[i][1] * self._chances[i]
        return is_worth_more and self._rules.may_leave(i) and bisect_right(cuts, i) == len(cuts)


def _read_slope(value: Any) -> Decimal:
    if not (slope := read_level(value, "a slope")):
        raise malformed("a slope is 0")
    return slope
