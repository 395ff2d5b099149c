"""Looks for better allocations of the fixed demands by annealing, in rounds of growing length."""

from itertools import chain

import numpy as np

from optauction.budget import Budget
from optauction.engine import Goal, Solution
from optauction.engine.goal import Work
from optauction.interference.search.encoding import Encoding

import os
_WEIGHT_BITS = 30
_HOTTEST, _COLDEST = float(os.environ.get('HOT',0.15)), float(os.environ.get('COLDT',0.01))  # temperatures, as shares of the mean weight
_LONGEST_CHAIN = int(os.environ.get('CHAIN',8))
_WORK_PER_MICROSECOND = 400
_SLICE_MICROSECONDS, _LEAST_SLICES = 10_000, 4
_LIMIT_SHARE = 0.3  # of the time that is left: a longer round might not cool down in time
_MOST_CONFLICTS = 30_000_000  # between uses; 4 bytes each


class LocalSearch:
    """A use is one channel in one cell. Where a site is a cell, its uses are numbered together."""

    def __init__(self, encoding: Encoding) -> None:
        self._encoding, capacity = encoding, encoding.capacity
        self._first_use = encoding.size - len(encoding.sites)  # as a variable, if the sites are uses
        if encoding.by_channel:
            ranges = {
                cell: (uses[0] - self._first_use, uses[-1] + 1 - self._first_use)
                for cell, uses in encoding.uses.items()
            }
        else:
            ranges = {cell: (s * capacity, (s + 1) * capacity) for s, cell in enumerate(encoding.sites)}
        demands = [encoding.demand[option.variable] for option in encoding.options]
        self._slot_start = np.cumsum([0, *(sum(demand.values()) for demand in demands)])
        slots = [ranges[cell] for demand in demands for cell, count in demand.items() for _ in range(count)]
        self._slot_uses = np.array(slots, np.int64).reshape(-1, 2)
        self._bidders = np.unique([option.bidder for option in encoding.options], return_inverse=True)[1]
        self._near_start, self._near = _conflicts_of_uses(encoding)
        self._chain = _LONGEST_CHAIN if len(encoding.auction.channels) > 1 else 1
        self._seed = np.ones(1, np.uint64)

    @staticmethod
    def suits(encoding: Encoding) -> bool:
        size = encoding.capacity * (len(encoding.sites) + sum(map(len, encoding.adjacent)))
        return bool(encoding.options) and size <= _MOST_CONFLICTS and all(encoding.uses.values())

    def improve(self, goal: Goal, budget: Budget) -> Work:
        from optauction.interference.search.kernels.anneal import anneal

        weights = self._weights(goal)
        mean = weights.sum() / max(np.count_nonzero(weights), 1)
        length = max(_SLICE_MICROSECONDS, len(self._near) // 50)  # a slice must outlast its own set-up
        slices, best = _LEAST_SLICES, np.full(len(self._slot_uses), -1)
        while True:
            seats = best.copy()
            temperatures = np.geomspace(_HOTTEST, _COLDEST, slices + 1) * mean
            for hot, cold in zip(temperatures, temperatures[1:], strict=False):
                budget.check()
                before = best.copy()
                anneal(
                    self._slot_start, self._slot_uses, self._near_start, self._near, weights, self._bidders,
                    seats, best, self._seed, hot, cold, self._chain, length * _WORK_PER_MICROSECOND,
                )  # fmt: skip
                if (best != before).any():
                    self._offer(goal, best)
                yield length, goal.known_bound
            if os.environ.get('DEBUG'): print('sa',slices,goal.value,goal.bound,weights[seats[self._slot_start[:-1]]>=0].sum()/weights[best[self._slot_start[:-1]]>=0].sum(),budget.elapsed)
            slices = int(max(min(2 * slices, _LIMIT_SHARE * budget.remaining * 1e6 / length), _LEAST_SLICES))

    def _weights(self, goal: Goal) -> np.ndarray:
        """Those who must lose weigh nothing, and are never seated."""
        costs, barred = goal.objective.coefficients, set(goal.zeros)
        gains = [
            0 if barred & {o.variable, o.served} else max(goal.objective.at({o.variable, o.served}), 0)
            for o in self._encoding.options
        ]
        largest = max(map(abs, costs)) or 1
        return np.array([(gain << _WEIGHT_BITS) // largest + 1 if gain else 0 for gain in gains], np.int64)

    def _offer(self, goal: Goal, seats: np.ndarray) -> None:
        encoding, chosen, colouring = self._encoding, set[int](), dict[int, int]()
        starts, uses = self._slot_start.tolist(), seats.tolist()
        for k in np.flatnonzero(seats[self._slot_start[:-1]] >= 0).tolist():
            chosen.update((encoding.options[k].variable, encoding.options[k].served))
            for use in uses[starts[k] : starts[k + 1]]:
                if encoding.by_channel:
                    chosen.add(self._first_use + use)
                elif encoding.capacity > 1:
                    site, channel = divmod(use, encoding.capacity)
                    colouring[site] = colouring.get(site, 0) | 1 << channel
        point = frozenset(chosen)
        if goal.admits(point):
            goal.offer(Solution(point, colouring or None), goal.objective.at(point))


def _conflicts_of_uses(encoding: Encoding) -> tuple[np.ndarray, np.ndarray]:
    """In compressed rows, each use with itself."""
    capacity, adjacent = encoding.capacity, encoding.adjacent
    if encoding.by_channel:  # a lone bidder's other channels are no obstacle to its moving there
        first = encoding.size - len(adjacent)
        asked = dict.fromkeys(encoding.uses, 0)
        for demand in encoding.demand:
            for cell, count in demand.items():
                asked[cell] += count
        own = {cell: {j - first for j in uses} for cell, uses in encoding.uses.items() if asked[cell] == 1}
        adjacent = [near.difference(own.get(cell, ())) for near, (cell, _) in zip(adjacent, encoding.sites, strict=True)]
    lengths = np.array([len(near) + 1 for near in adjacent])
    sites = np.fromiter(chain.from_iterable((site, *near) for site, near in enumerate(adjacent)), np.int64)
    owner = np.repeat(np.arange(len(adjacent)), lengths)
    channels = np.arange(capacity)[:, None]
    order = np.argsort((owner * capacity + channels).ravel(), kind="stable")
    near = (sites * capacity + channels).ravel()[order]
    return np.append(0, np.cumsum(np.repeat(lengths, capacity))), near.astype(np.uint32)
