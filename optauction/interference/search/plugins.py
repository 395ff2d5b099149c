"""What the engine is told about channels: conflicts, cuts, the colouring oracle and a heuristic."""

from collections.abc import Collection, Container, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from optauction.budget import Budget
from optauction.engine import Goal, Group, Plugins, Program, Row, Solution
from optauction.engine.goal import Work
from optauction.engine.program import INTEGRALITY
from optauction.interference.cliques import covering_cliques
from optauction.interference.search.colouring import Colourer
from optauction.interference.search.encoding import ChannelLayout
from optauction.interference.search.heuristics import DemandRounding
from optauction.interference.search.local_search import LocalSearch
from optauction.interference.search.separation import odd_cycle_cuts, site_clique_cuts
from optauction.masks import to_mask
from optauction.runtime.compiled import Kernels

_WAITING_MICROSECONDS = 100_000  # are passed up at a time, until the kernels are ready
_ODD_CYCLE_CHANNELS = 2  # with more channels, odd cycles seldom repay the search for them


class ChannelPlugins(Plugins):
    """The program is the encoding's rows, then any `further` ones over the same variables."""

    kernels = Kernels(
        *Plugins.kernels.names,
        "optauction.interference.search.kernels.anneal",
        "optauction.interference.search.kernels.tabu",
    )

    accepts_subsets = True

    def __init__(self, encoding: ChannelLayout, budget: Budget, further: Sequence[Row] = ()) -> None:
        super().__init__(Program(encoding.size, [*encoding.rows, *further], encoding.tie_order))
        self._encoding, self._budget = encoding, budget
        self._group_of = {j: place for place, group in enumerate(encoding.groups) for j in group.members}
        self._group_masks: dict[int, int] = {}
        self._crowding: dict[tuple[int, int], int] = {}

    def examine(self, chosen: frozenset[int]) -> Solution | list[Row]:
        """With one channel to a site the starting cuts say all. With more, the load must be coloured."""
        if self._encoding.capacity == 1:
            return Solution(chosen)
        colouring = self._colourer.colour(chosen)
        return colouring if isinstance(colouring, list) else Solution(chosen, colouring)

    def obstacles(self, chosen: frozenset[int]) -> list[Row]:
        cuts = [] if self._encoding.capacity == 1 else self._colourer.colour(chosen, may_give_up=True)
        return cuts if isinstance(cuts, list) else []

    def examine_change(
        self, chosen: Container[int], witness: Any, added: Collection[int]
    ) -> dict[int, int] | list[Row]:
        return {} if self._encoding.capacity == 1 else self._colourer.recolour(chosen, witness or {}, added)

    @property
    def conflicts_decide(self) -> bool:
        return self._encoding.capacity == 1 or not self._encoding.size

    def use_kernels(self) -> None:
        if self._encoding.capacity > 1:
            self._colourer.use_kernels()

    def starting_cuts(self) -> list[Row]:
        return self._cliques

    def separate(self, point: Mapping[int, float]) -> list[Row]:
        encoding = self._encoding
        if encoding.capacity == 1 and (encoding.by_channel or not self.has_bare_edges):
            return []
        load: dict[int, float] = {}
        for j, x in point.items():
            for site, count in encoding.load[j].items():
                load[site] = load.get(site, 0) + count * x
        fractional = [site for site, amount in load.items() if abs(amount - round(amount)) > INTEGRALITY]
        cuts = site_clique_cuts(encoding, load, self._budget, fractional)
        if encoding.capacity <= _ODD_CYCLE_CHANNELS:
            cuts += odd_cycle_cuts(encoding, load, self._budget, fractional)
        return cuts

    def round(self, goal: Goal, point: np.ndarray, costs: np.ndarray, allowed: np.ndarray) -> Solution | None:
        chosen = self._demand_rounding.round(point, costs, allowed)
        if self._encoding.capacity == 1:
            return Solution(chosen)
        if not goal.is_improved_by(chosen, goal.objective.at(chosen)):
            return None
        kept, colouring = self._colourer.colour_most(chosen, costs)
        served = {option.served for option in self._encoding.options if option.variable in kept}
        of_rules = (j for j in chosen if j >= self._encoding.first_use)
        return Solution(
            frozenset(served.union((j for j in kept if self._encoding.load[j]), of_rules)), colouring
        )

    def improve(self, goal: Goal, budget: Budget) -> Work:
        return self._anneal(goal, budget) if self._anneals else super().improve(goal, budget)

    @cached_property
    def _anneals(self) -> bool:
        return len(self.program.rows) == len(self._encoding.rows) and LocalSearch.suits(self._encoding)

    def _anneal(self, goal: Goal, budget: Budget) -> Work:
        while not goal.may_compile:
            yield _WAITING_MICROSECONDS, goal.known_bound
        return (yield from self._local_search.improve(goal, budget))

    @cached_property
    def _local_search(self) -> LocalSearch:
        return LocalSearch(self._encoding)

    def conflicts(self, j: int) -> int:
        """Two variables conflict if they overload neighbouring sites, are alternatives, or break a rule.

        A certificate's checker knows just these, so none is derived from the other rows.
        """
        if j not in self._conflicts:
            mask = self._alternatives(self._group_of[j]) if j in self._group_of else 0
            mask |= self._rules.conflicts(j) if self._encoding.rule_rows else 0
            for site, count in self._encoding.load[j].items():
                mask |= self._crowd(site, self._encoding.capacity - count)
            self._conflicts[j] = mask & ~(1 << j)
        return self._conflicts[j]

    @cached_property
    def groups(self) -> Sequence[Group]:
        return self._encoding.groups

    @property
    def has_bare_edges(self) -> bool:
        return any(self._encoding.adjacent)

    @property
    def expected_rows(self) -> int:
        return super().expected_rows + sum(1 + len(others) // 2 for others in self._encoding.adjacent)

    @cached_property
    def _cliques(self) -> list[Row]:
        """The load on each clique of sites is at most the number of channels."""
        encoding, rows = self._encoding, []
        for sites in covering_cliques(encoding.adjacent, self._budget):
            self._budget.check()
            row = encoding.load_row(sites, encoding.capacity, ("sites", sites))
            if sum(row.terms.values()) > row.bound:
                rows.append(row)
        return rows

    @cached_property
    def _rules(self) -> Plugins:
        return Plugins(Program(self._encoding.size, self._encoding.rule_rows, is_checked=True))

    @cached_property
    def _colourer(self) -> Colourer:
        return Colourer(self._encoding, self._budget, self._charge)

    def _charge(self, work: int) -> None:
        self.work += work
        if self.meanwhile is not None and self._anneals:  # which never asks the oracle
            self.meanwhile()

    @cached_property
    def _demand_rounding(self) -> DemandRounding:
        return DemandRounding(self._encoding, self._cliques)

    def _alternatives(self, group: int) -> int:
        if group not in self._group_masks:
            self._group_masks[group] = to_mask(self._encoding.groups[group].members)
        return self._group_masks[group]

    def _crowd(self, site: int, room: int) -> int:
        """The variables that put more than `room` on this site or on one that interferes with it."""
        if (site, room) not in self._crowding:
            encoding = self._encoding
            near = (encoding.users[other].items() for other in (site, *encoding.adjacent[site]))
            self._crowding[site, room] = to_mask(j for users in near for j, count in users if count > room)
        return self._crowding[site, room]
