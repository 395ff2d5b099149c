"""Branch and bound on log A - C under side rows, and with any bidders held in or out.

Each row has a price, which is added to the costs of the bidders in it. That leaves the knapsack of the plain
search, with its bound. docs/explanation/overselling.md says what remains of its other rules.
"""

import math
from bisect import bisect_right
from collections.abc import Collection
from copy import copy
from itertools import accumulate, repeat
from typing import Any

import numpy as np

from optauction.budget import Budget
from optauction.masks import set_bits
from optauction.overselling.search.branch_and_bound import NODES_PER_CHECK, SearchRecord, mask_of, unchain
from optauction.overselling.search.columns import Columns
from optauction.overselling.search.relaxation import price_rows
from optauction.overselling.search.side_rules import SideRules

_NODES_PER_PRICING = 500  # with one more for each bidder, these take about as long as pricing the rows


class _Order:
    """Some columns by falling ratio of stake to cost, where the costs include the prices of the rows."""

    # `without` adds these. The first four sum over a place and those after it.
    stakes_from: Any
    costs_from: Any
    gains_from: Any
    helps_from: list[int]
    fits: Any  # as in the plain search
    free: int

    def __init__(
        self, columns: Columns, members: np.ndarray, offset: float, limits: np.ndarray, budget: Budget
    ) -> None:
        stakes = np.maximum(columns.stakes[members], 0)  # to count a negative one as 0 only loosens a bound
        costs, rows = columns.costs[members], columns.matrix[:, members]
        self.slope, self.prices = price_rows(stakes, costs, offset, rows, limits, budget)
        costs = costs + (self.prices[:, None] * rows).sum(axis=0)  # `@` could round like bidders apart
        ratios = np.divide(stakes, costs, out=np.full(len(costs), np.inf), where=costs > 0)
        ranks = np.lexsort((-stakes, -ratios))
        self._columns, self.members = columns, members[ranks]
        self._stakes, self._costs, self._ratios = stakes[ranks], costs[ranks], np.append(ratios[ranks], 0)
        self._gains = self._stakes * self.slope - self._costs
        self.base = -math.log(self.slope) - 1
        # As in the plain search, a sum of n terms is off by at most n ulps of their sizes.
        sizes = columns.all_costs + self.prices @ (np.abs(columns.matrix).sum(axis=1) + abs(columns.limits))
        self.margin = 1e-15 * ((columns.all_sharers + len(rows) + 10) * (2 + float(sizes)) + 2000)
        self.columns, self.costs = self.members.tolist(), self._costs.tolist()
        self.ratios = self._ratios.tolist()
        self._affordable: dict[int, int] = {}
        self._spared: dict[int, int] = {}

    def without(self, held: Collection[int]) -> "_Order":
        """A copy with sums over the later columns, leaving these out."""
        order, present = copy(self), np.ones(len(self.columns), bool)
        present[[self.columns.index(k) for k in held]] = False
        parts = np.array((self._stakes, self._costs, np.maximum(self._gains, 0))) * present
        sums = np.zeros((3, len(present) + 1))
        sums[:, :-1] = parts[:, ::-1].cumsum(axis=1)[:, ::-1]
        order.stakes_from, order.costs_from, order.gains_from = (row.data for row in sums)
        order.fits, order.free = (-self._ratios[:-1] - sums[0, 1:]).data, mask_of(present)
        helps = {k: amount for k, amount in self._columns.helps.items() if k not in held}
        later = map(helps.get, reversed(self.columns), repeat(0))
        order.helps_from = list(accumulate(later, initial=0))[::-1] if helps else [0] * len(sums[0])
        return order

    def affordable(self, gap: float) -> int:
        """A bit for each column that lowers the bound at `slope` by no more than about `gap`."""
        level = math.ceil(2 * math.log2(gap))  # rounded up, so that a few masks serve all gaps
        if level not in self._affordable:
            self._affordable[level] = mask_of(self._gains >= -(2 ** (level / 2)))
        return self._affordable[level]

    def spared(self, place: int) -> int:
        """A bit for each column that may win while this one loses."""
        if place not in self._spared:
            beaten = self._columns.dominated_by(self.columns[place])
            self._spared[place] = mask_of(~beaten[self.members])
        return self._spared[place]


class SearchUnderRules:
    """The `sure` bidders must win."""

    least = -math.inf  # no weight is too low to matter

    def __init__(self, columns: Columns, rules: SideRules, sure: frozenset[int], budget: Budget) -> None:
        self._columns, self._rules, self.sure = columns, rules, sure
        # Where no winner helps a rule, a forbidden set ends its branch. Asking is slow, so every set is
        # asked about only once the rows have let one through.
        self._prunes = False
        self._column = {bidder: k for k, bidder in enumerate(columns.bidders)}
        self._served = [self._column[i] for i in sure]
        self._sure_stake = math.fsum(columns.stakes[self._served])
        members = np.delete(np.arange(len(columns.bidders)), self._served)
        self._first = _Order(columns, members, self._sure_stake, self._limits_left(self._served), budget)
        self._numbers = [x.tolist() for x in (columns.stakes, columns.costs, columns.may_join)]
        # At an optimum, the companions of a winner who may leave have stakes of at most its weight.
        self._caps = np.where(columns.may_leave, columns.weights * (1 + self._first.margin), np.inf).tolist()

    def run(self, absent: int | None, stake: float | None, found: SearchRecord, budget: Budget) -> None:
        """Maximise log A - C over the sets without `absent`. If that has a stake, it wins beside them."""
        columns, (stakes, costs, may_join), caps = self._columns, self._numbers, self._caps
        rules, guards, log, note = self._rules, columns.guards, math.log, found.note
        held = [self._column[absent]] if absent in self._column else []
        served, offset = self._served + (held if stake is not None else []), self._sure_stake + (stake or 0.0)
        inside, order = [columns.bidders[k] for k in served], self._first.without(held)
        room = columns.room - sum(map(columns.use, served))
        spent = -float(order.prices @ self._limits_left(served))
        self._note_prices(order, found)
        if rules.allows(inside):
            found.offer(log(offset) if offset > 0 else -math.inf, None, order.margin)

        # `spent` is `cost` less the price of the rooms. `since` is the count of nodes when this one was made.
        stack: list[tuple[Any, ...]] = [(order, order.free, offset, 0.0, spent, room, None, 0)]
        nodes = 0
        while stack:
            if not nodes % NODES_PER_CHECK:
                budget.check()
            nodes += 1
            order, free, total, cost, spent, room, chain, since = stack.pop()
            target, place = found.best - order.margin, (free & -free).bit_length() - 1
            gap = order.base + total * order.slope - spent + order.gains_from[place] - target
            if gap < math.inf:
                free &= order.affordable(gap if gap > order.margin else order.margin)
            while free:
                place = (free & -free).bit_length() - 1
                k = order.columns[place]
                at_best = room - columns.use(k) + order.helps_from[place + 1]
                if total <= caps[k] and at_best & guards == guards:
                    break
                free &= free - 1
            if not free:
                note("e")
                continue

            stakes_from = order.stakes_from
            reach = total + stakes_from[place]
            split = bisect_right(order.fits, -reach, place)
            filled = total + (stakes_from[place] - stakes_from[split])
            tangent = max(filled, order.ratios[split])
            filling = order.costs_from[place] - order.costs_from[split]
            bound = log(tangent) + filled / tangent - 1 - spent - filling if tangent > 0 else -math.inf
            if nodes == 1:
                found.bound = bound + order.margin
            if bound < target:
                note(tangent and 1 / tangent)
            elif nodes - since > _NODES_PER_PRICING + len(order.columns):
                # The other branch was long, so these prices suit this part of the tree badly.
                limits = self._limits_left([*served, *(self._column[i] for i in unchain(chain))])
                members = order.members[list(set_bits(free))]
                order = _Order(columns, np.sort(members), total, limits, budget).without(())
                self._note_prices(order, found)
                spent = cost - float(order.prices @ limits)
                stack.append((order, order.free, total, cost, spent, room, chain, nodes))
            else:
                free &= free - 1
                if reach > 0 or not may_join[k]:  # while A is negative, anyone who joins adds worth
                    stack.append((order, free & order.spared(place), total, cost, spent, room, chain, nodes))
                total, cost, room = total + stakes[k], cost + costs[k], room - columns.use(k)
                chain = columns.bidders[k], chain
                note(chain[0])
                value = log(total) - cost if total > 0 else -math.inf
                is_asked = (value >= target or self._prunes) and room & guards == guards
                if is_asked and not rules.rows_suffice and not rules.allows(unchain(chain).union(inside)):
                    self._prunes = not rules.needed
                    if self._prunes:
                        note("x")
                        continue
                elif is_asked and value >= target:
                    found.offer(value, chain, order.margin)
                stack.append((order, free, total, cost, spent + order.costs[place], room, chain, nodes))

    def evidence(self) -> dict[str, Any]:
        return {}

    def tree(self, found: SearchRecord) -> dict[str, Any]:
        return {"tree": found.steps}

    def _limits_left(self, taken: list[int]) -> np.ndarray:
        return self._columns.limits - self._columns.matrix[:, taken].sum(axis=1)

    def _note_prices(self, order: _Order, found: SearchRecord) -> None:
        if found.recording:
            priced = zip(self._columns.rows, order.prices.tolist(), self._columns.units.tolist(), strict=True)
            prices = [[row.side, price / unit] for row, price, unit in priced if price]
            found.steps.append({"slope": order.slope, "prices": prices})


class SearchByCases:
    """One search for each choice of the user's variables. Each prunes by the best set of those before."""

    least = -math.inf

    def __init__(self, cases: list[tuple[SearchUnderRules | None, set[int]]], sure: frozenset[int]) -> None:
        """A case has the bidders whom it bars, and no search if one of those must win."""
        self._cases, self.sure = cases, sure

    def run(self, absent: int | None, stake: float | None, found: SearchRecord, budget: Budget) -> None:
        bound = found.bound
        try:
            for search, barred in self._cases:
                if search is None or (stake is not None and absent in barred):
                    found.note("e")
                else:
                    search.run(absent, stake, found, budget)
        finally:
            found.bound = bound  # that of one case says nothing of the others

    def evidence(self) -> dict[str, Any]:
        return {"by_cases": True}

    def tree(self, found: SearchRecord) -> dict[str, Any]:
        return {"tree": found.steps}
