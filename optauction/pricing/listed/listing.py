"""The feasible allocations of one independent part of a market, as plain data that knows no kind."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np

_MACHINE_BITS = 62  # the difference of two such integers still fits NumPy's


@dataclass(frozen=True, eq=False)
class Listing:
    """Each table has a row for each allocation, nobody winning among them, and a column for each bidder.

    Attributes
    ----------
    bidders
        Their positions in the market, rising.
    unit, amounts, costs
        Each bidder's allocation, and the seller's least cost, as Python integers that count 1 / `unit`.
    alternatives
        Which one is won, counted from 1. It is 0 for none, and where it makes no difference.
    scales
        For a column whose alternatives have their own bids, the ratio of each to the bidder's bid.
    own_costs
        As floats, the cost of what each bidder gets, for weighted core prices. NaN where ties leave it open.
    unit_costs
        If given, any winner can be dropped, and the whole cost is so much for each unit that a bidder gets.
        Only maximal allocations need then be listed: each stands for all that dropping makes of it.
    ties_by_amount
        Whether the tie rule compares amounts, or only who is served.
    """

    bidders: Sequence[int]
    unit: int
    amounts: np.ndarray
    costs: np.ndarray
    alternatives: np.ndarray
    scales: dict[int, Sequence[Fraction]]
    own_costs: np.ndarray
    unit_costs: Sequence[Fraction] | None = None
    ties_by_amount: bool = True

    @cached_property
    def exact(self) -> tuple[np.ndarray, np.ndarray, int]:
        """What each weight multiplies, and the costs less the least of them, as integers; and their unit."""
        finer = math.lcm(*(ratio.denominator for ratios in self.scales.values() for ratio in ratios))
        slopes = self.amounts * finer
        for column, ratios in self.scales.items():
            whole = np.array([0, *(int(ratio * finer) for ratio in ratios)], object)
            slopes[:, column] = self.amounts[:, column] * whole[self.alternatives[:, column]]
        return _narrowed(slopes), _narrowed((self.costs - self.costs.min()) * finer), self.unit * finer

    @cached_property
    def floats(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The slopes and costs of `exact`, and the amounts."""
        slopes, costs, unit = self.exact
        tables = (slopes.astype(object) / unit, costs.astype(object) / unit, self.amounts / self.unit)
        return tables[0].astype(float), tables[1].astype(float), tables[2].astype(float)

    @cached_property
    def levels(self) -> list[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """For each column: the allocations by rising slope, the distinct slopes, and where each starts."""
        orders = self.floats[0].argsort(axis=0, kind="stable").T
        columns = zip(orders, self.floats[0].T, strict=True)
        return [(order, *np.unique(slopes[order], return_index=True)) for order, slopes in columns]

    @cached_property
    def tie_codes(self) -> tuple[np.ndarray, np.ndarray]:
        """For each allocation a number, of which the tie rule prefers the highest; and each column's bits."""
        compared = _narrowed(self.amounts) if self.ties_by_amount else self.amounts > 0
        digits: list[Any] = [np.searchsorted(sorted({0, *column.tolist()}), column) for column in compared.T]
        digits += [np.where(won, won.max() + 1 - won, 0) for won in self.alternatives.T]
        widths = [int(digit.max()).bit_length() for digit in digits]
        kind = np.int64 if sum(widths) <= _MACHINE_BITS else object
        codes, masks = np.zeros(len(compared), kind), np.zeros(len(self.bidders), kind)
        for place, (digit, width) in enumerate(zip(digits, widths, strict=True)):
            codes, masks = codes << width | digit.astype(kind), masks << width
            masks[place % len(masks)] |= (1 << width) - 1
        return codes, masks

    def maximal(self, with_own_costs: bool) -> "Listing":
        """Only the maximal allocations, if this list shows that any winner can be dropped at no loss."""
        (codes, masks), slopes = self.tie_codes, self.exact[0]
        if not set(codes.tolist()).issuperset((codes[:, None] & ~masks).ravel().tolist()):
            return self
        extra, rates = self.costs - self.costs[codes.argmin()], []
        for amounts, mask in zip(self.amounts.T, masks, strict=True):
            alone = np.where(codes & ~mask, 0, codes).argmax()
            rates.append(Fraction(extra[alone], amounts[alone]) if codes[alone] & mask else Fraction(0))
        common = math.lcm(*(rate.denominator for rate in rates))
        own = self.amounts * np.array([int(rate * common) for rate in rates], object)
        if (
            min(rates) < 0
            or any(rates[column] for column in self.scales)
            or (own.sum(axis=1) != extra * common).any()
            or (with_own_costs and (own / (common * self.unit) != self.own_costs).any())
        ):
            return self
        kept = np.ones(len(codes), bool)
        for column, mask in enumerate(masks):
            order = np.lexsort((codes, slopes[:, column], others := codes & ~mask))
            kept[order[:-1]] &= others[order[:-1]] != others[order[1:]]
        return replace(
            self,
            amounts=self.amounts[kept],
            costs=np.zeros(kept.sum(), object),
            alternatives=self.alternatives[kept],
            own_costs=self.own_costs[kept],
            unit_costs=rates,
        )


def plain_listing(bidders: Sequence[int], unit: int, amounts: Sequence[Sequence[int]]) -> Listing:
    """Allocations with no costs and no alternatives."""
    table = np.array(amounts, object)
    nothing = np.zeros(table.shape, int)
    return Listing(bidders, unit, table, np.zeros(len(table), object), nothing, {}, nothing * 0.0)


def _narrowed(integers: np.ndarray) -> np.ndarray:
    return integers.astype(np.int64) if np.abs(integers).max() < 1 << _MACHINE_BITS else integers
