"""What carries over from one goal to the next, and so makes re-solves cheap."""

from functools import cached_property

import numpy as np

from optauction.budget import Budget
from optauction.engine.branch_and_cut.branching import Brancher
from optauction.engine.branch_and_cut.cuts import CutPolicy, clique_cuts
from optauction.engine.branch_and_cut.diver import MOST_VARIABLES, Diver
from optauction.engine.branch_and_cut.pool import RowPool
from optauction.engine.branch_and_cut.relaxation import Relaxation
from optauction.engine.branch_and_cut.rounding_cuts import rounding_cuts
from optauction.engine.goal import Goal, LinearObjective
from optauction.engine.plugins import Plugins
from optauction.engine.program import INTEGRALITY

_CUTS_PER_VARIABLE = 2  # with more starting cuts than this, each enters the LP only once it is violated
SHRINK_RATIO = 3  # a box gets an LP of its own when under one in so many columns are still free


class Workspace:
    """What the goals on one program share: the cuts, the root LP and the branching statistics."""

    def __init__(self, plugins: Plugins, budget: Budget, record: bool) -> None:
        program = plugins.program
        self.plugins, self.budget, self.record = plugins, budget, record
        self.solves = 0
        self.pool = RowPool(program.rows)
        self.rows = self.pool.rows
        self._knapsacks = [
            number
            for number, row in enumerate(self.rows)
            if not row.equal
            and number not in self.pool.oversized
            and any(abs(a) > 1 for a in row.terms.values())
        ]
        first, cuts = np.arange(len(self.rows)), self.pool.add(plugins.starting_cuts())
        if len(cuts) <= _CUTS_PER_VARIABLE * program.size:
            first = np.append(first, cuts)
        self._first_rows = first
        self.cut_policy = CutPolicy()
        self.tie_order = np.array(program.tie_order, int)
        self.costs = np.zeros(program.size)  # the objective, scaled into [-1, 1]
        self._objective: LinearObjective | None = None
        self._root: Relaxation | None = None
        self._root_objective: LinearObjective | None = None
        self._diver: Diver | None = None

    @cached_property
    def brancher(self) -> Brancher:
        return Brancher(self.plugins)

    def relaxation(self, objective: LinearObjective, lower: np.ndarray, upper: np.ndarray) -> Relaxation:
        """An LP that serves this box: the root's, unless the box has far fewer free variables."""
        if objective is not self._objective:
            self._objective, costs = objective, objective.array
            if costs is None:
                costs = np.array(objective.coefficients, object)
            self.costs = (costs / (np.abs(costs).max(initial=0) or 1)).astype(float)
            self.brancher.set_costs(self.costs)
        rows = self._first_rows if self._root is None else self._root.rows
        if self._root is None and 0 < SHRINK_RATIO * np.count_nonzero(lower != upper) < len(lower):
            small = Relaxation(self.pool, lower, upper, rows, {})
            small.set_objective(objective)
            return small
        if self._root is None:
            self._root = Relaxation(self.pool, np.zeros_like(lower), np.ones_like(upper), rows, {})
        if objective is not self._root_objective:
            self._root_objective = objective
            self._root.set_objective(objective)
        return self._root

    def diver_for(self, goal: Goal) -> Diver | None:
        if self._diver is None and goal.program.size <= MOST_VARIABLES and goal.may_compile:
            self._diver = Diver(self.plugins, self.pool, self.record)
        return self._diver if self._diver and self._diver.is_usable else None

    def holds_at(self, chosen: frozenset[int]) -> bool:
        """Whether this point meets every row and cut of the pool."""
        point = np.zeros(len(self.costs), bool)
        point[list(chosen)] = True
        return bool(self.pool.slack(point).min(initial=0) >= 0)

    def add_cuts(self, relaxation: Relaxation, point: np.ndarray) -> bool:
        """One round of separation. Returns whether it found anything."""
        support = np.flatnonzero(point > INTEGRALITY)
        values = dict(zip(support.tolist(), point[support].tolist(), strict=True))
        cuts = clique_cuts(self.plugins.conflicts, values, self.costs, self.budget)
        cuts += self.plugins.separate(values)
        new = self.pool.add(
            cuts + rounding_cuts(relaxation, point, self._knapsacks, self.budget), dormant=True
        )
        if not len(new):
            return False
        relaxation.drop_idle_rows(point, len(self.plugins.program.rows))
        relaxation.add_rows(new)
        return True
