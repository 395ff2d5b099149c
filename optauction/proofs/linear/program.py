"""One part of a linear market as a 0/1 program with its cuts, numbered as in docs/explanation/linear.md."""

from collections.abc import Mapping, Sequence
from copy import copy
from typing import Any, Self

from optauction.budget import Budget
from optauction.proofs.claims import expect
from optauction.proofs.constraints import whole_scale
from optauction.proofs.linear.market import Block, LinearMarket
from optauction.proofs.rows import Row, RowConflicts
from optauction.proofs.trees import plain_cut


class DigitProgram:
    """`serves` holds, for some bidders, a digit that is 1 whenever they get more than at the lower bounds."""

    def __init__(self, market: LinearMarket, group: Block) -> None:
        self._places: dict[int, dict[int, int]] = {}  # for each variable, what each of its digits is worth
        self.size, ceilings = 0, []
        for v in group.variables:
            span = int(market.high[v] - market.low[v])
            self._places[v] = {self.size + power: 2**power for power in range(span.bit_length())}
            self.size += len(self._places[v])
            if sum(self._places[v].values()) > span:
                ceilings.append(Row(self._places[v], span))
        self.rows = [Row(self.digits(row.terms), row.bound, row.equal) for row in group.rows] + ceilings
        self.serves: dict[int, int] = {}
        self._packings = [
            row for row in self.rows if row.bound == 1 and all(a > 0 for a in row.terms.values())
        ]
        ranks, ranking_digits = [], []
        for i in group.bidders:
            scale = whole_scale(share := self.digits(market.shares[i]))
            ranks.append({j: int(a * scale) for j, a in share.items()})
            ranking_digits.append(self._ranking_digits(i, ranks[-1]))
        picks = [j for i in group.bidders for v, _ in market.options[i] for j in self.digits({v: 1})]
        self.order: list[int] = []
        self.tie_sums: Sequence[Mapping[int, int]] = ()
        if None in ranking_digits:
            self.tie_sums = ranks + [{j: 1} for j in picks]
        else:
            self.order = [j for digits in ranking_digits for j in digits or ()] + picks
        self.conflicts = RowConflicts(self.size, self.rows).conflicts

    def digits(self, terms: Mapping[int, Any]) -> dict[int, Any]:
        return {j: a * worth for v, a in terms.items() for j, worth in self._places.get(v, {}).items()}

    def rises(self, chosen: frozenset[int]) -> dict[int, int]:
        return {v: sum(places[j] for j in places if j in chosen) for v, places in self._places.items()}

    def extended(self, size: int, rows: list[Row]) -> Self:
        """With more digits, which conflict with none, and more rows."""
        larger = copy(self)
        larger.size, larger.rows = size, self.rows + rows
        return larger

    def with_cuts(self, cuts: Any, budget: Budget) -> list[Row]:
        rows = list(self.rows)
        for cut in expect(cuts, list, "cuts"):
            budget.check()
            rows.append(plain_cut(self, rows, cut))
        return rows

    def _ranking_digits(self, bidder: int, share: dict[int, int]) -> list[int] | None:
        """Digits that, compared in turn, rank points as the share does. None if there are none."""
        ranked = sorted(share, key=share.__getitem__, reverse=True)
        if any(a < 0 for a in share.values()):
            return None
        if len(ranked) == 1:
            self.serves[bidder] = ranked[0]
        rest = sum(share.values())
        if all(share[j] > (rest := rest - share[j]) for j in ranked):
            return ranked
        if not any(row.terms.keys() >= share.keys() for row in self._packings):
            return None
        # At most one of the digits is 1. A further digit is their sum, and replaces a row of just them.
        alone = Row(dict.fromkeys(share, 1), 1)
        self.rows = [row for row in self.rows if row != alone]
        self.serves[bidder] = self._sum_digit(ranked)
        sizes = sorted(set(share.values()), reverse=True)
        # Once the larger sizes agree, the smallest is reached just if anything is.
        larger = [self._sum_digit([j for j in ranked if share[j] == size]) for size in sizes[:-1]]
        return [*larger, self.serves[bidder]]

    def _sum_digit(self, digits: list[int]) -> int:
        if len(digits) == 1:
            return digits[0]
        new, self.size = self.size, self.size + 1
        self.rows.append(Row({**dict.fromkeys(digits, 1), new: -1}, 0, True))
        return new
