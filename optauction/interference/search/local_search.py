"""Looks for better allocations of the fixed demands by annealing."""

import random
from itertools import chain, count, islice

import numpy as np

from optauction.budget import Budget
from optauction.engine import Goal, Solution
from optauction.engine.goal import Work
from optauction.interference.search.encoding import ChannelLayout
from optauction.interference.search.side_room import SideRoom

_WEIGHT_BITS = 30
_HOTTEST, _REHEATED, _COLDEST = 0.6, 0.3, 0.03  # temperatures, as shares of the mean weight
_DISTRICT = (10, 50)  # options, at least and at most
_LONGEST_CHAIN = 8  # of evictions, where channels differ; where they do not, swapping two does more
_SWAP_SHARE = 0.6  # of the winners' moves
_WORK_PER_MICROSECOND = 300
_SLICE_MICROSECONDS = 10_000
_WHOLE_MICROSECONDS = 1_000  # for each option, before the districts have their turns
_LIMIT_SHARE = 0.25  # of the time that is left: annealing for longer might not cool down in time
_MOST_CONFLICTS = 30_000_000  # between uses


class LocalSearch:
    """A use is one channel in one cell. Where a site is a cell, its uses are numbered together."""

    def __init__(self, encoding: ChannelLayout) -> None:
        self._encoding, capacity = encoding, encoding.capacity
        self._first_use = encoding.first_use
        self._side_rows = SideRoom(encoding) if encoding.side_rows else None
        if encoding.by_channel:
            ranges = {
                cell: (uses[0] - self._first_use, uses[-1] + 1 - self._first_use)
                for cell, uses in encoding.uses.items()
            }
        else:
            ranges = {cell: (s * capacity, (s + 1) * capacity) for s, cell in enumerate(encoding.sites)}
        demands = [encoding.demand[option.variable] for option in encoding.options]
        self._slot_start = np.cumsum([0, *(sum(demand.values()) for demand in demands)])
        slots = [ranges[cell] for demand in demands for cell, n in demand.items() for _ in range(n)]
        self._slot_uses = np.array(slots, np.int64).reshape(-1, 2)
        self._bidders = np.unique([option.bidder for option in encoding.options], return_inverse=True)[1]
        self._near_start, self._near = _conflicts_of_uses(encoding)
        self._chain = _LONGEST_CHAIN if encoding.by_channel else 1
        self._swap_share = 0.0 if encoding.capacity == 1 else _SWAP_SHARE
        self._seed, self._random = np.ones(1, np.uint64), random.Random(0)
        self._option_of_slot = np.repeat(np.arange(len(demands)), np.diff(self._slot_start))
        firsts, ends = np.transpose(list(ranges.values()))
        self._cell_of_use = np.repeat(firsts, ends - firsts)  # a cell is known by its first use
        self._known_rivals: dict[int, set[int]] = {}

    @staticmethod
    def suits(encoding: ChannelLayout) -> bool:
        size = encoding.capacity * (len(encoding.sites) + sum(map(len, encoding.adjacent)))
        return bool(encoding.options) and size <= _MOST_CONFLICTS and all(encoding.uses.values())

    def improve(self, goal: Goal, budget: Budget) -> Work:
        """First the whole market is annealed. Then districts of it are, and each keeps the better result."""
        from optauction.interference.search.kernels.anneal import anneal

        weights, best = self._weights(goal), np.full(len(self._slot_uses), -1)
        everyone, seats, offered = np.arange(len(weights)), best.copy(), 0
        length = max(_SLICE_MICROSECONDS, len(self._near) // 50)  # a slice must outlast its own set-up
        slices = min(_WHOLE_MICROSECONDS * len(weights), _LIMIT_SHARE * budget.remaining * 1e6) // length + 1
        cooling = np.geomspace(_HOTTEST, _COLDEST, int(slices) + 1)
        turns = count()
        while True:
            budget.check()
            turn = next(turns)
            focus, heated = (everyone, len(everyone)) if turn < slices else self._district()
            hot, cold = cooling[turn : turn + 2] if turn < slices else (_REHEATED, _COLDEST)
            mean = weights[focus[:heated]].mean() or 1.0
            anneal(
                self._slot_start, self._slot_uses, self._near_start, self._near, weights, self._bidders,
                seats if turn < slices else best.copy(), best, self._seed, focus, heated,
                hot * mean, cold * mean, self._chain, self._swap_share, length * _WORK_PER_MICROSECOND,
            )  # fmt: skip
            digits = self._keep_to_side_rows(goal, weights, best, seats)
            if (value := weights[best[self._slot_start[:-1]] >= 0].sum()) > offered:
                offered = value
                self._offer(goal, best, digits)
            yield length, goal.known_bound

    def _district(self) -> tuple[np.ndarray, int]:
        """Some options near a random one, then those that border on them; and the number of the former."""
        size = self._random.randint(*_DISTRICT)
        queue = [self._random.randrange(len(self._bidders))]
        seen = set(queue)
        for option in islice(queue, size):
            reached = list(self._rivals(option) - seen)
            self._random.shuffle(reached)
            queue += reached
            seen.update(reached)
        return np.array(queue), min(size, len(queue))

    def _rivals(self, option: int) -> set[int]:
        if option not in self._known_rivals:
            slots = self._slot_uses[self._slot_start[option] : self._slot_start[option + 1]]
            near = np.concatenate([self._near[first:end] for first, end in self._near_start[slots]])
            is_near = np.isin(self._slot_uses[:, 0], self._cell_of_use[near])
            self._known_rivals[option] = set(self._option_of_slot[is_near].tolist())
        return self._known_rivals[option]

    def _weights(self, goal: Goal) -> np.ndarray:
        """Those who must lose weigh nothing, and are never seated."""
        costs, barred = goal.objective.coefficients, set(goal.zeros)
        gains = [
            0 if barred & {o.variable, o.served} else max(goal.objective.at({o.variable, o.served}), 0)
            for o in self._encoding.options
        ]
        largest = max(map(abs, costs)) or 1
        return np.array([(gain << _WEIGHT_BITS) // largest + 1 if gain else 0 for gain in gains], np.int64)

    def _keep_to_side_rows(
        self, goal: Goal, weights: np.ndarray, best: np.ndarray, seats: np.ndarray
    ) -> set[int]:
        """The kernel knows no side row. So the lightest options that break one are unseated, and weigh
        nothing from then on. Returns the others, and the digits of the rules' own variables.
        """
        if self._side_rows is None:
            return set()
        options, point, chosen = self._encoding.options, np.zeros(self._encoding.size), set[int]()
        point[list(goal.best.chosen if goal.best else ())] = 1
        seated = np.flatnonzero(best[self._slot_start[:-1]] >= 0).tolist()
        ruled = sorted((k for k in seated if self._side_rows.concerns(options[k])), key=lambda k: -weights[k])
        for option in self._side_rows.fitting((options[k] for k in ruled), chosen, point):
            chosen.add(option.variable)
        for k in ruled:
            if options[k].variable not in chosen:
                slots = slice(self._slot_start[k], self._slot_start[k + 1])
                weights[k], best[slots], seats[slots] = 0, -1, -1
        return chosen

    def _offer(self, goal: Goal, seats: np.ndarray, chosen: set[int]) -> None:
        encoding, colouring = self._encoding, dict[int, int]()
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


def _conflicts_of_uses(encoding: ChannelLayout) -> tuple[np.ndarray, np.ndarray]:
    """In compressed rows, each use with itself."""
    capacity, adjacent = encoding.capacity, encoding.adjacent
    if encoding.by_channel:  # a lone bidder's other channels are no obstacle to its moving there
        first = encoding.first_use
        asked = dict.fromkeys(encoding.uses, 0)
        for demand in encoding.demand:
            for cell, n in demand.items():
                asked[cell] += n
        own = {cell: {j - first for j in uses} for cell, uses in encoding.uses.items() if asked[cell] == 1}
        adjacent = [
            near.difference(own.get(cell, ()))
            for near, (cell, _) in zip(adjacent, encoding.sites, strict=True)
        ]
    lengths = np.array([len(near) + 1 for near in adjacent])
    sites = np.fromiter(chain.from_iterable((site, *near) for site, near in enumerate(adjacent)), np.int64)
    owner = np.repeat(np.arange(len(adjacent)), lengths)
    channels = np.arange(capacity)[:, None]
    order = np.argsort((owner * capacity + channels).ravel(), kind="stable")
    near = (sites * capacity + channels).ravel()[order]
    return np.append(0, np.cumsum(np.repeat(lengths, capacity))), near.astype(np.uint32)
