"""Quick multicolouring, by repairing an earlier colouring. It may fail where a colouring exists."""

import random
from collections.abc import Mapping, Sequence
from functools import cached_property
from itertools import chain

import numpy as np

from optauction.budget import Budget
from optauction.interference.search.palette import Colouring, Load
from optauction.masks import set_bits

_MOVES_PER_GAP = 3  # are added for each missing channel, since placing one may evict others
_MOVES_PER_POLL = 16  # a look at the clock costs about as much as a short move
_SITES_PER_MOVE = 12  # of those that are short are compared, which bounds the cost of a move
_LEAST_TENURE, _TENURE_SPREAD = 3, 8  # moves for which an evicted channel is tabu; random, to break cycles
_MOST_KERNEL_CHANNELS = 62  # a mask must fit a machine integer
_KERNEL_SPEED = 100  # the kernel makes about so many moves in the time of one here
_KERNEL_MOVES = 60  # are added to any allowance, since a repair that fails leaves far dearer work
_MOVES_PER_CALL = 200_000  # between looks at the clock


class Repairer:
    """`barred` gives, for some sites, a mask of the channels that sites outside the load hold beside them."""

    def __init__(self, adjacent: Sequence[set[int]], capacity: int, budget: Budget) -> None:
        self._adjacent, self._capacity, self._budget = adjacent, capacity, budget
        self._random = random.Random(0)
        self.may_compile = False

    def peel(self, load: Load, barred: Mapping[int, int]) -> tuple[dict[int, int], list[int]]:
        """Set aside, over and over, the sites that have room whatever their neighbours take.

        Returns the core that is left, and the sites set aside.
        """
        adjacent, capacity, core, loaded = self._adjacent, self._capacity, dict(load), set(load)
        pressure = {site: n + sum(map(core.__getitem__, adjacent[site] & loaded)) for site, n in load.items()}
        for site, mask in barred.items():
            pressure[site] += mask.bit_count()
        easy = [site for site in load if pressure[site] <= capacity]
        for site in easy:
            count = core.pop(site)
            for other in adjacent[site]:
                if other in core:
                    pressure[other] -= count
                    if capacity - count < pressure[other] <= capacity:
                        easy.append(other)
        return core, easy

    def repair(
        self, core: Load, start: Mapping[int, int], barred: Mapping[int, int], moves: int
    ) -> tuple[Colouring, list[int]]:
        """Tabu search: give a site a channel, and evict the neighbours that hold it.

        Returns a proper partial colouring, and the sites that it leaves short, once for each channel.
        """
        if self.may_compile and self._capacity <= _MOST_KERNEL_CHANNELS and core:
            return self._repair_by_kernel(core, start, barred, moves)
        adjacent, channels = self._adjacent, range(self._capacity)
        holders: list[set[int]] = [set() for _ in channels]
        colouring, short = dict.fromkeys(core, 0), []
        for site, count in core.items():
            for channel in set_bits(start.get(site, 0) & ~barred.get(site, 0)):
                if count and holders[channel].isdisjoint(adjacent[site]):
                    holders[channel].add(site)
                    colouring[site] |= 1 << channel
                    count -= 1
            short += [site] * count
        tabu_until: dict[tuple[int, int], int] = {}
        draw = self._random.random
        for move in range(moves + _MOVES_PER_GAP * len(short)):
            if not short:
                break
            if not move % _MOVES_PER_POLL:
                self._budget.check()
            least, pick = float("inf"), None
            for site in short[:_SITES_PER_MOVE]:
                near, closed = adjacent[site], colouring[site] | barred.get(site, 0)
                for channel in channels:
                    if closed >> channel & 1 or (cost := len(holders[channel] & near)) >= least:
                        continue
                    is_open = not cost or tabu_until.get((site, channel), 0) <= move
                    if is_open and (score := cost + draw()) < least:
                        least, pick = score, (site, channel)
                if least < 1:
                    break
            if pick is None:
                continue
            site, channel = pick
            short.remove(site)
            for other in holders[channel] & adjacent[site]:
                holders[channel].remove(other)
                colouring[other] ^= 1 << channel
                tabu_until[other, channel] = move + _LEAST_TENURE + int(_TENURE_SPREAD * draw())
                short.append(other)
            holders[channel].add(site)
            colouring[site] |= 1 << channel
        return colouring, short

    def _repair_by_kernel(
        self, core: Load, start: Mapping[int, int], barred: Mapping[int, int], moves: int
    ) -> tuple[Colouring, list[int]]:
        from optauction.interference.search.kernels.tabu import repair

        columns = [
            [*core],
            [*core.values()],
            *([given.get(site, 0) for site in core] for given in (start, barred)),
        ]
        sites, missing, masks, closed = np.array(columns, np.int64)
        *graph, seed = self._arrays
        left = _KERNEL_SPEED * (moves + _KERNEL_MOVES)
        while True:
            self._budget.check()
            missing[:] = columns[1]
            left -= repair(
                *graph, sites, missing, masks, closed, self._capacity, min(left, _MOVES_PER_CALL), seed
            )
            if not left or not missing.any():
                return dict(zip(core, masks.tolist(), strict=True)), sites.repeat(missing).tolist()

    @cached_property
    def _arrays(self) -> tuple[np.ndarray, ...]:
        starts = np.cumsum([0, *map(len, self._adjacent)], dtype=np.int64)
        near = np.fromiter(chain.from_iterable(self._adjacent), np.int64)
        return starts, near, np.full(len(self._adjacent), -1, np.int64), np.ones(1, np.uint64)

    def finish(
        self, load: Load, colouring: Colouring, easy: list[int], barred: Mapping[int, int]
    ) -> Colouring:
        """Add the sites that were set aside to a colouring of the core, last first."""
        for site in reversed(easy):
            free = (1 << self._capacity) - 1 & ~barred.get(site, 0)
            for other in self._adjacent[site]:
                free &= ~colouring.get(other, 0)
            rest = free
            for _ in range(load[site]):
                rest &= rest - 1
            colouring[site] = free ^ rest
        return colouring
