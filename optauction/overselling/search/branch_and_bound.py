"""Branch and bound on log A - C, the logarithm of a set's worth, where C sums the costs -log(1 - q).

A node is pruned in floating point only by a margin that covers rounding. The caller compares the
remaining leaves exactly.
"""

import math
from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from itertools import accumulate
from typing import Any

import numpy as np

from optauction.budget import Budget
from optauction.overselling.search.pool import Pool

_CACHED_MASK_BITS = 2**29  # 64 MB of dominance masks
NODES_PER_CHECK = 256  # between looks at the clock: about a millisecond of work


@dataclass
class SearchRecord:
    """What a search has found so far. `steps` are its record for a certificate."""

    best: float  # the logarithm of the best worth known
    recording: bool = False
    bound: float = math.inf  # on that logarithm
    leaves: list[tuple[float, Any]] = field(default_factory=list)  # (logarithm, chain of bidders taken)
    steps: list[Any] = field(default_factory=list)

    def note(self, step: Any) -> None:
        if self.recording:
            self.steps.append(step)

    def offer(self, value: float, chain: Any, margin: float) -> None:
        if value > self.best:
            self.best = value
            self.leaves = [leaf for leaf in self.leaves if leaf[0] >= value - margin]
        self.leaves.append((value, chain))

    def sets(self) -> list[frozenset[int]]:
        """The sets of contested bidders that floats cannot tell from the best, the likeliest first."""
        return [unchain(chain) for _, chain in sorted(self.leaves, key=lambda leaf: -leaf[0])]


class BranchAndBound:
    """Takes the contested bidders by falling ratio of stake to cost, as a knapsack search does."""

    def __init__(self, pool: Pool) -> None:
        # Weight times a function of q alone: rounding then keeps bidders of equal q in order of weight.
        ratios = [s.weight * (s.chance / s.silence / s.cost) for s in pool.contested]
        ranks = sorted(range(len(ratios)), key=lambda rank: -ratios[rank])
        self.order = [pool.contested[rank] for rank in ranks]
        self.sure, self.least, self._pool = frozenset(sharer.bidder for sharer in pool.sure), pool.least, pool
        self._ratios = [*(ratios[rank] for rank in ranks), 0.0]
        self._costs = [sharer.cost for sharer in self.order]
        self._stakes = [sharer.stake for sharer in self.order]
        self._weights = [sharer.weight for sharer in self.order]
        self._place = {sharer.bidder: place for place, sharer in enumerate(self.order)}

        levels = sorted(set(pool.merits), key=lambda merit: (float(merit), merit))
        level = {merit: height for height, merit in enumerate(levels)}
        self._ranks = np.array(ranks)
        self._levels = np.array([level[pool.merits[rank]] for rank in ranks])
        self._spared: dict[int, int] = {}

        self._sure = {sharer.bidder: sharer for sharer in pool.sure}
        self._sure_stake = sum(Fraction(sharer.stake) for sharer in pool.sure)
        self._sure_cost = math.fsum(sharer.cost for sharer in pool.sure)
        # A sum of n terms is off by at most n ulps of its total, which in a bound comes to n ulps of the
        # total cost; a logarithm, at most 700, adds a few ulps of its own. 1e-15 is over four ulps.
        self._margin = 1e-15 * ((len(ranks) + 10) * (2 + self._sure_cost + sum(self._costs)) + 2000)

    def run(self, absent: int | None, offset: float | None, found: SearchRecord, budget: Budget) -> None:
        """Maximise log(offset + A) - C over the sets that leave out the bidder `absent`."""
        size, ratios, weights, margin = len(self.order), self._ratios, self._weights, self._margin
        stakes, costs, free = self._stakes.copy(), self._costs.copy(), (1 << size) - 1
        stake, cost = self._sure_stake, self._sure_cost
        if absent in self._place:
            place = self._place[absent]
            stakes[place] = costs[place] = 0.0
            free ^= 1 << place
        elif absent in self._sure:
            stake, cost = stake - Fraction(self._sure[absent].stake), cost - self._sure[absent].cost
        stakes_from, costs_from = _suffix_sums(stakes), _suffix_sums(costs)
        # The relaxation takes a bidder whole as long as A then stays below the bidder's ratio.
        fits = [-ratio - later for ratio, later in zip(ratios, stakes_from[1:], strict=False)]
        slack, log, recording = 1 + margin, math.log, found.recording

        # At an optimum, the bidders left out imply A >= need, and those taken imply A <= cap.
        stack: list[tuple[Any, ...]] = [(0, free, (offset or 0.0) + float(stake), cost, 0.0, math.inf, None)]
        nodes = 0
        while stack:
            if not nodes % NODES_PER_CHECK:
                budget.check()
            nodes += 1
            place, free, total, cost, need, cap, chain = stack.pop()
            rest = free >> place
            place = place + (rest & -rest).bit_length() - 1 if rest else size
            reach = total + stakes_from[place]
            if total > cap or need > cap or need > reach * slack:
                if recording:
                    found.steps.append("x")
                continue
            split = bisect_right(fits, -reach, place)
            filled = total + (stakes_from[place] - stakes_from[split])
            tangent = filled if filled > ratios[split] else ratios[split]
            spent = cost + (costs_from[place] - costs_from[split])
            bound = log(tangent) + filled / tangent - 1 - spent if tangent else -math.inf
            if nodes == 1:
                found.bound = bound + margin
            if tangent and bound < found.best - margin:
                if recording:
                    found.steps.append(tangent)
            elif place == size or ratios[place] * slack < total:
                found.offer(bound, chain, margin)
                if recording:
                    found.steps.append("e")
            else:
                weight, own = weights[place], stakes[place]
                spared = self._spared.get(place) or self._spare(place)
                limit = (weight + own) * slack
                stack += (
                    (place + 1, free & spared, total, cost, weight if weight > need else need, cap, chain),
                    (
                        place + 1,
                        free,
                        total + own,
                        cost + costs[place],
                        need,
                        limit if limit < cap else cap,
                        (self.order[place].bidder, chain),
                    ),
                )
                if recording:
                    found.steps.append("b")

    def evidence(self) -> dict[str, Any]:
        levels = {"least": self.least, "most": self._pool.most, "floor": self._pool.floor}
        return {**levels, "sure": sorted(self.sure), "order": [sharer.bidder for sharer in self.order]}

    def tree(self, found: SearchRecord) -> dict[str, Any]:
        letters = (step if isinstance(step, str) else "t" for step in found.steps)
        return {
            "tree": "".join(letters),
            "tangents": [step for step in found.steps if not isinstance(step, str)],
        }

    def _spare(self, place: int) -> int:
        """A bit for each bidder that this one does not dominate, and who may so win while it loses."""
        if len(self._spared) * len(self.order) > _CACHED_MASK_BITS:
            self._spared.clear()
        spared = (self._ranks <= self._ranks[place]) | (self._levels > self._levels[place])
        mask = self._spared[place] = mask_of(spared)
        return mask


def mask_of(flags: np.ndarray) -> int:
    return int.from_bytes(np.packbits(flags, bitorder="little").tobytes(), "little")


def _suffix_sums(numbers: Sequence[float]) -> list[float]:
    """Summed from the end, so that a huge stake does not swamp the sums of those that follow it."""
    return list(accumulate(reversed(numbers), initial=0.0))[::-1]


def unchain(chain: Any) -> frozenset[int]:
    bidders = []
    while chain:
        bidder, chain = chain
        bidders.append(bidder)
    return frozenset(bidders)
