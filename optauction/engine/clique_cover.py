"""Weighted independent sets by clique covers, for small or dense conflict graphs.

Linear relaxations are weak there, and slow for what they give. The bound covers each vertex's weight
with weighted cliques, as in Tavares's colouring bound for the maximum weight clique. All is in integers.
Each variable is a vertex, except the head of a group, which follows its members.
"""

from collections.abc import Generator
from functools import cached_property, reduce
from operator import or_
from typing import Any, NamedTuple

import numpy as np

from optauction.budget import Budget
from optauction.engine.goal import Goal, LinearObjective, Solution, Tree, Work
from optauction.engine.plugins import Plugins, packed_bits
from optauction.masks import set_bits, to_mask

_TRIVIAL_NODE = 8  # vertices; a node with no more is quicker than a look at the clock
_WORTH_ORDERING = 12  # vertices; with no more, the search is quicker than ordering them
_WORTH_A_KERNEL = 6  # vertices; with no more, the search is quicker than the call
_STEPS_PER_MICROSECOND, _CALL_MICROSECONDS = 200, 12  # a fit to the kernel's time
_NODE_MICROSECONDS, _PAIRS_PER_MICROSECOND = 20, 50  # and to that of a node in Python
# A call may take as long as all before it, within these limits. The work of one that is cut short is lost.
_LEAST_CALL, _LONGEST_CALL = 3_000, 200_000
_SPELT_OUT_MICROSECONDS = 400_000  # of search go into a proof node by node; later subtrees are the checker's


def is_independent_set_problem(plugins: Plugins) -> bool:
    """Whether the conflicts and the groups say all that the rows and the oracle do."""
    if not plugins.conflicts_decide:
        return False
    links, heads = {group.row for group in plugins.groups}, {group.head for group in plugins.groups}
    if any(map(plugins.conflicts, heads)):
        return False
    for number, row in enumerate(plugins.program.rows):
        if number in links:
            continue
        if row.equal or max([0, *row.terms.values()]) > row.bound:
            return False
        using = [j for j, a in row.terms.items() if a > 0]
        if sum(row.terms[j] for j in using) > row.bound:
            clique = to_mask(using)
            if any(clique & ~plugins.conflicts(j) != 1 << j for j in using):
                return False
    return True


def suits_objective(plugins: Plugins, objective: LinearObjective) -> bool:
    """Covers bound only non-negative weights on vertices."""
    return objective.least == 0 and not any(objective.coefficients[group.head] for group in plugins.groups)


class CliqueCover:
    """The conflict graph, with its vertices in branching order."""

    def __init__(self, plugins: Plugins, objective: LinearObjective, budget: Budget, record: bool) -> None:
        self.solves = self.plain_work = self.kernel_steps = 0
        self.rows = plugins.program.rows
        self.budget, self.record = budget, record
        self.link = {group.head: group.row for group in plugins.groups}
        self.head = {j: group.head for group in plugins.groups for j in group.members}
        variables = [j for j in range(plugins.program.size) if j not in self.link]
        self.variables, self.conflicts = _order_vertices(plugins, variables, objective)
        self.vertices: dict[int, int] = {}  # for each variable, the vertices that set it
        for vertex, variable in enumerate(self.variables):
            for j in (variable, self.head.get(variable, variable)):
                self.vertices[j] = self.vertices.get(j, 0) | 1 << vertex
        self._plugins = plugins

    def maximise(self, goal: Goal) -> Work:
        return _CoverSearch(self, goal).run()

    @cached_property
    def table(self) -> np.ndarray:
        """The conflicts as packed bits."""
        return packed_bits(self.conflicts, len(self.variables))

    def holds_at(self, chosen: frozenset[int]) -> bool:
        """Whether no two of these variables conflict."""
        mask, conflicts = to_mask(chosen), self._plugins.conflicts
        return not mask & reduce(or_, map(conflicts, chosen), 0)


class _Leaf(NamedTuple):
    value: int
    chosen: int
    steps: Tree


class _CoverSearch:
    """Branch and bound for one goal. Sets of vertices are bit masks."""

    def __init__(self, graph: CliqueCover, goal: Goal) -> None:
        self._graph, self._goal = graph, goal
        self._conflicts, self._vertices, self._link = graph.conflicts, graph.vertices, graph.link
        self._weights = [goal.objective.coefficients[j] for j in graph.variables]
        self._needed: list[int] = []  # the heads that are fixed at 1
        self._best_leaf = _Leaf(-1, 0, [])
        self._tied_at: int | None = None  # the last value that two leaves have had
        self._settling = False  # in the second pass, which applies the tie rule
        self._bound = goal.known_bound  # on what the root has still to search
        self._machine_weights = (
            None if goal.objective.array is None else goal.objective.array[graph.variables]
        )

    def run(self) -> Work:
        goal, root = self._goal, list[Any]()
        free, chosen = (1 << len(self._weights)) - 1, 0
        for j in sorted(goal.zeros, key=lambda j: j in self._link):  # heads last
            if j in self._link and free & self._vertices[j]:
                root.append(self._link_step(j, 1))
            free &= ~self._vertices[j]
        for j in dict.fromkeys(goal.implied_ones()):
            if not free & self._vertices[j] and j not in self._link:
                return [root]
            free, chosen = self._take(j, free, chosen)
        value = self._worth(chosen)
        if goal.ties:
            goal.bound = min(goal.bound, value + sum(weight for _, weight in self._cover(free)[1]))
        tree = yield from self._expand(free, chosen, value)
        goal.bound = goal.value
        if not goal.ties or goal.best is None:
            return [root + tree]
        if self._tied_at == goal.value:
            return [root + tree, root + (yield from self._settle_ties(free, chosen))]
        if self._graph.record:  # the optimum is unique, and the tie rule has only its own leaf to cover
            self._best_leaf.steps.extend((yield from self._settle_ties(0, self._best_leaf.chosen)))
        return [root + tree]

    def _settle_ties(self, free: int, chosen: int) -> Generator[tuple[int, int], None, Tree]:
        """In the tie order, set each variable to 1 if the rest can still make up the optimum."""
        root: Tree = []
        tree, goal, self._settling = root, self._goal, True
        for j in goal.program.tie_order:
            if j in self._link or free & self._vertices[j]:
                inside: Tree = []
                outside: Tree = []
                with_it = self._take(j, free, chosen)
                if j not in goal.incumbent.chosen:
                    try:
                        inside = yield from self._expand(*with_it, self._worth(with_it[1]))
                    except _TieFound:
                        inside = []
                tree.append(([j], inside, outside))
                if j in goal.incumbent.chosen:
                    tree, (free, chosen) = inside, with_it
                else:
                    tree, free = outside, free & ~self._vertices[j]
                    if j in self._link:
                        tree.append(self._link_step(self._needed.pop(), 1))
        return root

    def _take(self, j: int, free: int, chosen: int) -> tuple[int, int]:
        if j in self._link:
            self._needed.append(j)
            return free, chosen
        vertex = self._vertices[j]
        return free & ~self._conflicts[vertex.bit_length() - 1] & ~vertex, chosen | vertex

    def _link_step(self, head: int, sign: int) -> tuple[Any, ...]:
        """A multiplier on a group's row, so large that a checker sees the members follow their head."""
        return ("bound", self._goal.objective.dominating_exponent + 2, [self._link[head]], [sign])

    def _worth(self, chosen: int) -> int:
        return sum(self._weights[vertex] for vertex in set_bits(chosen))

    def _target(self) -> int:
        """Equal values are searched too, until the first tie shows that the rule needs a pass of its own."""
        goal = self._goal
        wants_equals = self._settling or (goal.ties and self._tied_at != goal.value)
        return goal.value - 1 if wants_equals else goal.value

    def _cover(self, free: int) -> tuple[list[tuple[int, int, int]], list[tuple[list[int], int]]]:
        """Each vertex, with the weight and number of the cliques that cover it and those before it; and
        the weighted cliques.
        """
        conflicts, left = self._conflicts, self._weights.copy()
        covered, cliques, total = [], [], 0
        while free:
            vertex = free.bit_length() - 1
            clique, common, least = [vertex], free & conflicts[vertex], left[vertex]
            while common:
                vertex = common.bit_length() - 1
                common &= conflicts[vertex]
                clique.append(vertex)
                if left[vertex] < least:
                    least = left[vertex]
            total += least
            cliques.append((clique, least))
            for vertex in clique:
                left[vertex] -= least
                if not left[vertex]:
                    free ^= 1 << vertex
                    covered.append((vertex, total, len(cliques)))
        return covered, cliques

    def _expand(self, free: int, chosen: int, value: int) -> Generator[tuple[int, int], None, Tree]:
        """Runs the nodes on a stack of its own: with many winners they nest deeper than Python allows."""
        stack, tree = [self._node(free, chosen, value, is_root=True)], None
        while True:
            try:
                asked = stack[-1].send(tree)
            except StopIteration as finish:
                stack.pop()
                if not stack:
                    return finish.value
                tree = finish.value
                continue
            tree = None
            if isinstance(asked, int):
                yield asked, self._bound
                continue
            if self._may_use_kernel(asked[0]):
                work, tree = self._search_by_kernel(*asked)
                yield work, self._bound
            if tree is None:
                stack.append(self._node(*asked))

    def _may_use_kernel(self, free: int) -> bool:
        graph = self._graph
        return (
            self._goal.may_compile
            and self._machine_weights is not None
            and free.bit_count() > _WORTH_A_KERNEL
            and (not graph.record or graph.plain_work > _SPELT_OUT_MICROSECONDS)
        )

    def _search_by_kernel(self, free: int, chosen: int, value: int) -> tuple[int, Tree | None]:
        """The work done, and the node's tree if that has closed it. Ties and long searches are left open."""
        from optauction.engine.kernels.cover import heaviest

        graph, goal = self._graph, self._goal
        graph.budget.check()
        members = np.empty(len(self._weights), np.int64)
        allowed = np.frombuffer(bytearray(free.to_bytes(graph.table.shape[1], "little")), np.uint8)
        room = max(min(self._target() - value, goal.objective.most), -1)
        microseconds = min(_LEAST_CALL + graph.kernel_steps // _STEPS_PER_MICROSECOND, _LONGEST_CALL)
        most = microseconds * _STEPS_PER_MICROSECOND
        size, steps, nodes = heaviest(graph.table, self._machine_weights, allowed, room, most, members)
        graph.solves += nodes
        graph.kernel_steps += steps
        is_closed = steps <= most
        if size >= 0:
            found = chosen | to_mask(members[:size].tolist())
            if not self._settling and all(self._vertices[j] & found for j in self._needed):
                goal.offer(self._solution(found), self._worth(found))
            is_closed = is_closed and self._worth(found) <= self._target()
        order = [graph.variables[vertex] for vertex in set_bits(free)][::-1] if graph.record else []
        work = _CALL_MICROSECONDS + steps // _STEPS_PER_MICROSECOND
        return work, [("search", order)] if is_closed else None

    def _node(
        self, free: int, chosen: int, value: int, is_root: bool = False
    ) -> Generator[int | tuple[int, int, int], Any, Tree]:
        """Yields the work it has done, or the arguments of a child, whose tree it is then sent."""
        graph = self._graph
        graph.solves += 1
        for j in self._needed:
            if not self._vertices[j] & (free | chosen):
                return [self._link_step(j, -1)]
        size = free.bit_count()
        if size > _TRIVIAL_NODE:
            graph.budget.check()
            work = _NODE_MICROSECONDS + size + size * size // _PAIRS_PER_MICROSECOND
            graph.plain_work += work
            yield work
        covered, cliques = self._cover(free)
        root: Tree = []
        tree = root
        for vertex, total, count in reversed(covered):
            if value + total <= self._target():
                if graph.record:
                    named = [
                        [graph.variables[v] for v in clique if free >> v & 1] for clique, _ in cliques[:count]
                    ]
                    tree.append(("cover", named, [weight for _, weight in cliques[:count]]))
                return root
            free ^= 1 << vertex
            if is_root and not self._settling:
                self._bound = value + total
            compatible = free & ~self._conflicts[vertex]
            inside = yield compatible, chosen | 1 << vertex, value + self._weights[vertex]
            if graph.record:
                outside: Tree = []
                tree.append(([graph.variables[vertex]], inside, outside))
                tree = outside
        tree.append(("cover", [], []))
        if value > self._target():
            unserved = [j for j in self._needed if not self._vertices[j] & chosen]
            if unserved:
                tree.append(self._link_step(unserved[0], -1))
            else:
                self._offer(chosen, value, tree)
        return root

    def _solution(self, chosen: int) -> Solution:
        members = [self._graph.variables[vertex] for vertex in set_bits(chosen)]
        heads = [self._graph.head[j] for j in members if j in self._graph.head]
        return Solution(frozenset(members + heads))

    def _offer(self, chosen: int, value: int, leaf: Tree) -> None:
        self._goal.offer(self._solution(chosen), value)
        if self._settling:
            raise _TieFound
        if value == self._best_leaf.value:
            self._tied_at = value
        self._best_leaf = _Leaf(value, chosen, leaf)


class _TieFound(Exception):
    """A tied optimum has turned up, which is all that the tie rule asked."""


def _order_vertices(
    plugins: Plugins, variables: list[int], objective: LinearObjective
) -> tuple[list[int], list[int]]:
    """The variables in branching order, and their conflicts as masks in that order.

    The vertex whose compatible vertices weigh least is branched on first, and so on with the rest.
    """
    if len(variables) <= _WORTH_ORDERING:
        masks = map(plugins.conflicts, variables)
        return variables, [to_mask(v for v, j in enumerate(variables) if mask >> j & 1) for mask in masks]
    packed = packed_bits(map(plugins.conflicts, variables), plugins.program.size)
    conflicts = np.unpackbits(packed, axis=1, bitorder="little")[:, variables]
    largest = max(objective.coefficients) or 1
    compatible = (1.0 - conflicts) * [objective.coefficients[j] / largest for j in variables]
    totals, order = compatible.sum(axis=1), []
    for _ in variables:
        order.append(int(totals.argmin()))
        totals -= compatible[:, order[-1]]
        totals[order[-1]] = np.inf
    rows = np.packbits(conflicts[np.ix_(order, order)], axis=1, bitorder="little")
    return [variables[v] for v in order], [int.from_bytes(row.tobytes(), "little") for row in rows]
