"""Multicolouring as satisfiability. Loads are assumptions, so what one call learns serves the next."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

from optauction.budget import Budget
from optauction.interference.search.palette import Colouring, Load
from optauction.masks import set_bits, to_mask

if TYPE_CHECKING:
    from optauction.solvers.sat import Sat

# Every call pays for all the sites that the solver knows, so it starts afresh once most are of no concern.
_SPARE_SITES, _SPARE_FACTOR = 40, 2


class SatColourer:
    def __init__(self, adjacent: Sequence[set[int]], capacity: int, budget: Budget) -> None:
        self._adjacent, self._capacity, self._budget = adjacent, capacity, budget
        self.conflicts = 0  # about, so far
        self._sat: Sat | None = None
        self._holds: dict[int, range] = {}  # for each site, whether it holds each channel
        self._needs: dict[tuple[int, int], int] = {}  # for a site and a count, whether it holds so many

    def attempt(self, load: Load, barred: Mapping[int, int], conflicts: int) -> tuple[bool | None, Load]:
        """Whether the load can be coloured, without its `barred` channels; None for lack of conflicts.

        If it cannot, this also gives a part that cannot even with those channels, where it has seen one.
        """
        sat = self._solver_for(load)
        for need in load.items():
            if need not in self._needs:
                self._needs[need] = sat.at_least(self._holds[need[0]], need[1])
        before = sat.conflicts
        bars = [-self._holds[s][k] for s, mask in barred.items() if s in load for k in set_bits(mask)]
        answer = sat.solve([self._needs[need] for need in load.items()] + bars, conflicts, self._budget)
        self.conflicts += sat.conflicts - before + len(load)
        if answer is False and (core := sat.core()).isdisjoint(bars):
            return False, {site: count for site, count in load.items() if self._needs[site, count] in core}
        return answer, {}

    def colouring(self, load: Load) -> Colouring:
        """After a successful attempt at this load."""
        assert self._sat is not None
        model, colouring = self._sat.model(), {}
        for site, count in load.items():
            held = [channel for channel, holds in enumerate(self._holds[site]) if model[holds - 1] > 0]
            colouring[site] = to_mask(held[:count])
        return colouring

    def _solver_for(self, load: Load) -> "Sat":
        from optauction.solvers.sat import Sat  # loads python-sat

        new = [site for site in load if site not in self._holds]
        if self._sat is None or (new and len(self._holds) > _SPARE_SITES + _SPARE_FACTOR * len(load)):
            self._sat, self._holds, self._needs, new = Sat(), {}, {}, list(load)
        for site in new:
            self._budget.check()
            own = self._sat.new_variables(self._capacity)
            for other in self._adjacent[site] & self._holds.keys():
                for mine, theirs in zip(own, self._holds[other], strict=True):
                    self._sat.add_clause([-mine, -theirs])
            self._holds[site] = own
        return self._sat
