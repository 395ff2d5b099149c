"""The primal heuristic: fixed demands in the LP's order of preference, for as long as they fit."""

from collections.abc import Iterable, Sequence

import numpy as np

from optauction.engine import Row
from optauction.engine.rounding import rank_by_point
from optauction.interference.search.encoding import ChannelLayout, Option
from optauction.interference.search.side_room import SideRoom


class DemandRounding:
    """With several interchangeable channels it heeds only the `cliques`, so a colouring must follow."""

    def __init__(self, encoding: ChannelLayout, cliques: Sequence[Row]) -> None:
        self._encoding = encoding
        self._variables = np.array([option.variable for option in encoding.options], int)
        self._lengths = np.sqrt(
            [sum(encoding.demand[option.variable].values()) for option in encoding.options]
        )
        self._closed = [others | {site} for site, others in enumerate(encoding.adjacent)]
        self._rows_of: list[list[tuple[int, int]]] = [[] for _ in range(encoding.size)]
        self._room = [row.bound for row in cliques]
        if encoding.capacity > 1:
            for number, row in enumerate(cliques):
                for j, coefficient in row.terms.items():
                    self._rows_of[j].append((number, coefficient))
        self._side_rows = SideRoom(encoding) if encoding.side_rows else None

    def round(self, point: np.ndarray, costs: np.ndarray, allowed: np.ndarray) -> frozenset[int]:
        encoding, variables = self._encoding, self._variables
        ranking = rank_by_point(point[variables], costs[variables] / self._lengths)
        ranked = ranking[allowed[variables[ranking]] > 0].tolist()
        options: Iterable[Option] = map(encoding.options.__getitem__, ranked)
        chosen: set[int] = set()
        if self._side_rows:
            options = self._side_rows.fitting(options, chosen, point)
        if encoding.by_channel:
            return self._fill_channels(options, chosen, point.tolist())
        return (self._fill_one_channel if encoding.capacity == 1 else self._fill_loads)(options, chosen)

    def _fill_one_channel(self, options: Iterable[Option], chosen: set[int]) -> frozenset[int]:
        load, closed = self._encoding.load, self._closed
        blocked: set[int] = set()
        for option in options:
            if option.served not in chosen and blocked.isdisjoint(load[option.variable]):
                chosen.update((option.variable, option.served))
                for site in load[option.variable]:
                    blocked |= closed[site]
        return frozenset(chosen)

    def _fill_loads(self, options: Iterable[Option], chosen: set[int]) -> frozenset[int]:
        room = self._room.copy()
        for option in options:
            if option.served not in chosen:
                rows = self._rows_of[option.variable]
                for number, coefficient in rows:
                    if room[number] < coefficient:
                        break
                else:
                    chosen.update((option.variable, option.served))
                    for number, coefficient in rows:
                        room[number] -= coefficient
        return frozenset(chosen)

    def _fill_channels(
        self, options: Iterable[Option], chosen: set[int], point: Sequence[float]
    ) -> frozenset[int]:
        encoding = self._encoding
        first_use = encoding.first_use
        blocked: set[int] = set()
        for option in options:
            if option.served in chosen:
                continue
            taken, also_blocked = [option.variable, option.served], set[int]()
            for cell, count in encoding.demand[option.variable].items():
                for j in sorted(encoding.uses[cell], key=lambda j: -point[j]):
                    if count and j - first_use not in blocked and j - first_use not in also_blocked:
                        taken.append(j)
                        also_blocked |= self._closed[j - first_use]
                        count -= 1
                if count:
                    break
            else:
                chosen.update(taken)
                blocked |= also_blocked
        return frozenset(chosen)
