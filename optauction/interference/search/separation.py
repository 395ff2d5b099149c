"""Valid rows that a fractional point violates. Each carries the reason that a checker will test."""

import heapq
from collections import Counter
from collections.abc import Iterable, Mapping

from optauction.budget import Budget
from optauction.engine import Row
from optauction.engine.program import LEAST_VIOLATION
from optauction.interference.search.encoding import ChannelLayout

_MOST_VISITS = 8  # a site that so many searches have reached at no cost would only repeat them
_PATH_MARGIN = 5 * LEAST_VIOLATION  # a walk that leaves less is dropped early, which keeps the search local


def site_clique_cuts(
    encoding: ChannelLayout, load: Mapping[int, float], budget: Budget, starts: Iterable[int]
) -> list[Row]:
    """Sites that all interfere share the channels."""
    cuts = {}
    for first in starts:
        budget.check()
        clique, common = [first], set(encoding.adjacent[first])
        for site in sorted(common & load.keys(), key=lambda site: -load[site]):
            if site in common:
                clique.append(site)
                common &= encoding.adjacent[site]
        if sum(load[site] for site in clique) > encoding.capacity + LEAST_VIOLATION:
            while common:
                clique.append(min(common))
                common &= encoding.adjacent[clique[-1]]
            clique.sort()
            cuts[tuple(clique)] = encoding.load_row(clique, encoding.capacity, ("sites", clique))
    return list(cuts.values())


def odd_cycle_cuts(
    encoding: ChannelLayout, load: Mapping[int, float], budget: Budget, starts: Iterable[int]
) -> list[Row]:
    """Each channel serves at most (n - 1)/2 sites of an odd cycle of n.

    The cut is violated when the channels left spare on the cycle's edges add up to under the capacity,
    so it is a shortest odd closed walk.
    """
    capacity, cuts = encoding.capacity, []
    covered: set[int] = set()
    visits: Counter[int] = Counter()
    for start in starts:
        if start in covered or visits[start] > _MOST_VISITS:
            continue
        budget.check()
        came_from: dict[tuple[int, int], tuple[int, int]] = {}
        frontier = [(0.0, 0, (start, 0), (start, 0))]
        while frontier and (start, 1) not in came_from:
            spare, length, state, previous = heapq.heappop(frontier)
            if state not in came_from:
                came_from[state] = previous
                site, parity = state
                visits[site] += spare < _PATH_MARGIN
                for other in encoding.adjacent[site] & load.keys():
                    further = spare + max(0, capacity - load[site] - load[other])
                    if further < capacity - _PATH_MARGIN and (other, 1 - parity) not in came_from:
                        heapq.heappush(frontier, (further, length + 1, (other, 1 - parity), state))
        if (start, 1) in came_from:
            cycle, state = [start], came_from[start, 1]
            while state[0] not in cycle:
                cycle.append(state[0])
                state = came_from[state]
            cycle = cycle[cycle.index(state[0]) :]
            bound = capacity * (len(cycle) // 2)
            if not covered.issuperset(cycle) and sum(load[site] for site in cycle) > bound + LEAST_VIOLATION:
                covered.update(cycle)
                cuts.append(encoding.load_row(cycle, bound, ("cycle", cycle)))
    return cuts
