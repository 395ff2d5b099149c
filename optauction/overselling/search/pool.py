"""Narrows a market to the bidders who can matter to the allocation or to any payment.

A set of winners is worth A times the product of their (1 - q), where A sums their stakes a = wq / (1 - q).
Adding a bidder changes that by a positive multiple of q(w - A), and every rule here follows from it.
Each holds as well with one bidder taken out or its weight lowered.
docs/explanation/overselling.md has the proofs.
"""

import heapq
import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

from optauction.budget import Budget

# More than the relative rounding error of a sum of limits.BIDDERS positive floats.
_SLACK = 1 + 1e-9
_BIDDERS_PER_CHECK = 1024  # between looks at the clock: a few milliseconds of work


class Sharer(NamedTuple):
    """A bidder who may win, with 0 < q < 1, in floating point."""

    weight: float
    chance: float
    silence: float  # 1 - q, rounded once
    stake: float
    bidder: int

    @property
    def cost(self) -> float:
        return cost_of(self.chance, self.silence)


def cost_of(chance: float, silence: float) -> float:
    """-log(1 - q)."""
    return -math.log1p(-chance) if chance < 0.5 else -math.log(silence)


@dataclass(frozen=True)
class Pool:
    """At an optimum least < A <= most, and the stakes of any winner's companions sum to more than floor."""

    least: float
    most: float
    floor: float
    sure: Sequence[Sharer]  # their weights pass `most`, so they are always served
    contested: Sequence[Sharer]  # by falling weight; each dominates the later ones whose merit is no higher
    merits: Sequence[Fraction]  # q(w - floor) for each of the contested


def list_sharers(
    weights: Sequence[Fraction], chances: Sequence[Fraction], weightless: Collection[int], budget: Budget
) -> list[Sharer]:
    sharers = []
    for bidder, (weight, chance) in enumerate(zip(weights, chances, strict=True)):
        top, bottom = chance.as_integer_ratio()
        if (weight or bidder in weightless) and 0 < top < bottom:
            w, q, silence = weight.numerator / weight.denominator, top / bottom, (bottom - top) / bottom
            sharers.append(Sharer(w, q, silence, w * q / silence, bidder))
        if not bidder % _BIDDERS_PER_CHECK:
            budget.check()
    return sharers


def narrow(
    sharers: Sequence[Sharer], weights: Sequence[Fraction], chances: Sequence[Fraction], budget: Budget
) -> Pool:
    least = _least(sorted(sharers, key=lambda sharer: -sharer.weight))
    budget.check()
    possible = [sharer for sharer in sharers if (sharer.weight + sharer.stake) * _SLACK > least]
    largest = max((sharer.stake for sharer in possible), default=0.0) * _SLACK
    floor = max(0.0, least - largest) / _SLACK
    # Rounding keeps order, so fractions are compared only where floats are equal.
    possible.sort(key=lambda s: (s.weight, weights[s.bidder], s.chance, chances[s.bidder]), reverse=True)
    merits = _survivors(possible, weights, chances, floor, budget)
    most = _most(list(merits), largest)
    contested = [sharer for sharer in merits if sharer.weight <= most * _SLACK]
    sure = [sharer for sharer in merits if sharer.weight > most * _SLACK]
    return Pool(least, most, floor, sure, contested, [merits[sharer] for sharer in contested])


def _least(by_weight: Sequence[Sharer]) -> float:
    """A lower bound on A: every bidder with w > A wins, so A is at least the sum of their stakes."""
    least = largest = rest = 0.0
    for sharer in by_weight:
        if sharer.weight <= least:
            break
        rest += min(largest, sharer.stake)
        largest = max(largest, sharer.stake)
        least = max(least, min(sharer.weight, rest))
    return least / _SLACK


def _most(sharers: Sequence[Sharer], largest: float) -> float:
    """An upper bound on A: only bidders with w + a >= A win, so A is at most the sum of their stakes."""
    most, total = math.inf, largest
    for reach, stake in sorted(((s.weight + s.stake, s.stake) for s in sharers), reverse=True):
        most = min(most, max(reach, total))
        total += stake
    return min(most, total) * _SLACK


def _survivors(
    by_weight: Sequence[Sharer],
    weights: Sequence[Fraction],
    chances: Sequence[Fraction],
    floor: float,
    budget: Budget,
) -> dict[Sharer, Fraction]:
    """Drops each bidder whose dominators' stakes already exceed its weight. Returns the others' merits."""
    merits: dict[Sharer, Fraction] = {}
    leaders: list[tuple[float, Fraction, float]] = []  # a heap of the highest merits so far, with stakes
    exact_floor, barrier, rough_barrier = Fraction(floor), Fraction(0), 0.0
    total, largest = Fraction(0), 0.0  # the sum is exact because stakes of any size also leave it
    for place, sharer in enumerate(by_weight):
        if not place % _BIDDERS_PER_CHECK:
            budget.check()
        if sharer.chance * (sharer.weight * _SLACK - floor) < rough_barrier:
            continue
        room = Fraction((largest + sharer.weight) * _SLACK)
        while total > room:
            rough_barrier, barrier, stake = heapq.heappop(leaders)
            total -= Fraction(stake)
        merit = chances[sharer.bidder] * (weights[sharer.bidder] - exact_floor)
        if merit > barrier:
            merits[sharer] = merit
            heapq.heappush(leaders, (float(merit), merit, sharer.stake))
            total += Fraction(sharer.stake)
            largest = max(largest, sharer.stake)
    return merits
