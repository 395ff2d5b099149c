"""Branch and cut over one warm linear program. Floats steer it; every bound and every point is exact."""

import heapq
from dataclasses import dataclass, field
from itertools import count

import numpy as np

from optauction.engine.branch_and_cut.branching import Branching
from optauction.engine.branch_and_cut.diver import Diver, LeftNode
from optauction.engine.branch_and_cut.relaxation import FRACTION_BITS, Basis, DualBound, Relaxation
from optauction.engine.branch_and_cut.workspace import SHRINK_RATIO, Workspace
from optauction.engine.goal import Goal, Solution, Tree, Work
from optauction.engine.kernels import dive_log
from optauction.engine.program import INTEGRALITY
from optauction.errors import SolverError

_EARLY_NODES = 10  # the heuristic runs at each of the first nodes, where a good incumbent saves most
_HEURISTIC_INTERVAL = 2  # and then at one node in this many, since it costs about as much as an LP
_MOST_BASES = 10_000  # are kept for waiting nodes, which bounds their memory
_LP_PRECISION_BITS = 24  # a gap this many bits under the coefficients is lost in the LP's rounding
_LEAST_REFINEMENT_BITS = 4  # a refined LP that gains fewer is not worth building
_MOST_NUDGES = 8  # the variables that a nudge lifts are dropped from the next, so a few rounds settle it
_SHRINK_COLUMNS = 600  # an LP with no more is not worth replacing by a smaller one
_LP_MICROSECONDS, _COLUMN_MICROSECONDS = 600, 5  # a fit to the time of one warm solve
_PROBE_MICROSECONDS = 40_000  # a root that a dive of this length closes is not worth a round of cuts
_DIVE_MICROSECONDS = 10_000  # enough to repay the handing over, yet it soon returns to the best node
_DIVE_OVERHEAD = 100  # microseconds of handing a node over and reading the log
_LONGEST_TURN = 100_000  # after which a node's rounds pause, so that a better incumbent may be sought
_FIRST_REVIEW = 80_000  # the dives' work on one goal before cuts are tried again: twice the root's probe
_REVIEW_GROWTH = 4  # a review may cost as much as the dives before it, so they must grow rare


@dataclass(slots=True)
class _Node:
    lower: np.ndarray
    upper: np.ndarray
    relaxation: Relaxation | None  # None until HiGHS first works on the node or on one above it
    bound: int
    steps: Tree
    depth: int = 0
    dual: DualBound | None = None  # the parent's, where its optimum lies in this box too
    origin: tuple[Branching, int, float] | None = None  # with the side taken, and the parent's LP value
    nudged: bool = False
    basis: Basis | None = None  # the parent's, for a node that has had to wait
    needs_lp: bool = False  # a dive could not finish it, or it is due a round of cuts
    is_paused: bool = False  # between two of its rounds
    rounds: list[int] = field(default_factory=list)  # its bound after each round of cuts

    @property
    def lp(self) -> Relaxation:
        assert self.relaxation is not None
        return self.relaxation


class BranchAndCut(Workspace):
    def maximise(self, goal: Goal) -> Work:
        return _TreeSearch(self, goal).run()


class _TreeSearch:
    """The tree of one goal: it dives from the open node with the best bound."""

    def __init__(self, shared: Workspace, goal: Goal) -> None:
        self._shared, self._goal = shared, goal
        self._pool, self._budget, self._record = shared.pool, shared.budget, shared.record
        self._tie_order = shared.tie_order
        self._allowed = np.ones(goal.program.size, np.int8)
        self._allowed[goal.zeros] = 0
        self._open: list[tuple[int, int, _Node]] = []  # a heap: the best bound first, then the newest
        self._ticket = count()
        self._visits = self._turn_work = self._dive_work = 0
        self._binding_rows = np.zeros(0, int)  # in the latest LP
        # What follows from the incumbent. `_target` brings it up to date.
        self._incumbent: Solution | None = None
        self._implied = np.array(goal.implied_ones(), int)
        self._incumbent_in_order = np.zeros(len(self._tie_order), bool)

    def run(self) -> Work:
        goal, shared = self._goal, self._shared
        root = self._new_root()
        node: _Node | None = root
        review = _FIRST_REVIEW
        try:
            while node is not None:
                self._turn_work = 0
                if self._dive_work > review:
                    review *= _REVIEW_GROWTH
                    node, root = self._review_cuts(node, root)
                is_refined = node.relaxation is not None and node.relaxation.base
                diver = None if node.needs_lp or is_refined else shared.diver_for(goal)
                node = self._dive(node, diver) if diver else self._visit(node)
                if node is None and self._open:
                    node = heapq.heappop(self._open)[-1]
                if diver:
                    self._dive_work += self._turn_work
                if node is not None:  # the work is never 0, which would mean giving up
                    yield self._turn_work + 1, max(node.bound, self._open_bound(goal.value))
        finally:
            proved = max(goal.target, self._open_bound(goal.target), node.bound if node else goal.target)
            goal.bound = min(goal.bound, proved)
        return [root.steps]

    def _new_root(self) -> _Node:
        return _Node(np.zeros_like(self._allowed), self._allowed.copy(), None, self._goal.known_bound, [])

    def _open_bound(self, default: int) -> int:
        """The best bound of the waiting nodes."""
        return self._open[0][-1].bound if self._open else default

    def _review_cuts(self, node: _Node, root: _Node) -> tuple[_Node, _Node]:
        """Dives make no cuts, and those of the root were judged against a poorer incumbent, if at all. So a
        fresh root gets rounds, and replaces the tree if they have done more than all the branching has.

        Returns the node to go on with, and the root.
        """
        goal, shared = self._goal, self._shared
        bound = max(node.bound, self._open_bound(node.bound))
        if bound <= goal.value:
            return node, root
        fresh = self._new_root()
        fresh.lower[goal.implied_ones()] = 1
        if (fresh.lower > fresh.upper).any():
            return node, root
        fresh.relaxation, bounds = shared.relaxation(goal.objective, fresh.lower, fresh.upper), list[int]()
        while fresh.bound > self._target(fresh):
            self._budget.check()
            if (dual := self._solve(fresh, self._target(fresh))) is None or dual.point is None:
                break
            bounds.append(fresh.bound)
            self._binding_rows = dual.rows[dual.multipliers.nonzero()]
            if self._turn_work > self._dive_work or shared.cut_policy.has_tailed_off(bounds, goal.value):
                break
            if not shared.add_cuts(fresh.lp, dual.point):
                break
        if fresh.bound >= bound:
            return node, root
        self._pool.wake(self._binding_rows.tolist())
        self._open.clear()
        fresh.depth = 1  # it has had its rounds
        return fresh, fresh

    def _target(self, node: _Node) -> int:
        """The node is closed once its bound is at most this."""
        goal = self._goal
        if goal.best is not None and self._incumbent is not goal.best:
            self._incumbent, self._implied = goal.best, np.array(goal.implied_ones(), int)
            if goal.ties:
                self._incumbent_in_order = np.isin(self._tie_order, list(goal.best.chosen))
        if not goal.ties or goal.best is None:
            return goal.target
        differs = node.upper[self._tie_order] != self._incumbent_in_order
        may_win_a_tie = differs.any() and not self._incumbent_in_order[differs.argmax()]
        return goal.value - 1 if may_win_a_tie else goal.value

    def _dive(self, node: _Node, diver: Diver) -> _Node | None:
        """Let the compiled search work under this node for a while. Returns a node to go on with."""
        self._budget.check()
        goal = self._goal
        if node.bound <= self._target(node):
            return None
        node.lower[self._implied] = 1
        if (node.lower > node.upper).any():
            return None
        is_tied = node.bound <= goal.value
        if is_tied and (branching := self._branching_for_ties(node)):
            return self._branch(node, branching, None)
        is_root, earlier_steps = not node.depth and not is_tied, len(node.steps)
        dive = diver.dive(
            goal.objective,
            LeftNode(node.lower, node.upper, node.bound, node.steps, dive_log.FRESH),
            target=goal.target - 1 if goal.ties and goal.best is not None else goal.target,
            ties=goal.ties and not is_tied,
            stops_at_point=is_tied,
            tolerance=goal.tolerance,
            microseconds=_PROBE_MICROSECONDS if is_root else _DIVE_MICROSECONDS,
            is_root=is_root,
        )
        self._shared.solves += dive.solves
        self._turn_work += dive.microseconds + _DIVE_OVERHEAD
        is_settled = False  # whether the last point will not come again
        for chosen in dive.points:
            best = goal.best
            is_settled = self._examine(frozenset(chosen)) or goal.best is not best
        reasons = {left.reason for left in dive.left}
        if dive_log.FRESH in reasons and dive_log.POINT not in reasons:
            diver.learn_conflicts()
            if is_root and self._shared.cut_policy.wants_root():
                del node.steps[earlier_steps:]
                node.needs_lp = True
                return node
        for lower, upper, bound, steps, reason in dive.left:
            is_stuck = reason == dive_log.STUCK or (reason == dive_log.POINT and not is_settled)
            if not is_tied and bound <= goal.value:
                is_stuck = False  # it is the tie rule's turn
            depth = node.depth if steps is node.steps else node.depth + 1
            self._postpone(_Node(lower, upper, None, bound, steps, depth, needs_lp=is_stuck))
        return None

    def _visit(self, node: _Node) -> _Node | None:
        """Work on a node with HiGHS until it is closed or branched on. Returns the node to go on with."""
        self._budget.check()
        if not node.is_paused:
            self._visits += 1
        node.needs_lp = node.is_paused = False
        node.relaxation = node.relaxation or self._shared.relaxation(
            self._goal.objective, node.lower, node.upper
        )
        child = self._cut_and_branch(node)
        if node.is_paused:
            return node
        bounds, node.rounds = node.rounds, []
        if len(bounds) > 1 and self._shared.cut_policy.has_paid(bounds, self._goal.value):
            self._pool.wake(self._binding_rows.tolist())
        return child

    def _cut_and_branch(self, node: _Node) -> _Node | None:
        goal, bounds = self._goal, node.rounds
        while node.bound > (target := self._target(node)):
            if self._turn_work > _LONGEST_TURN:
                node.needs_lp = node.is_paused = True
                return node
            node.lower[self._implied] = 1
            if (node.lower > node.upper).any():
                return None
            dual, node.dual = node.dual or self._solve(node, target), None
            if node.bound <= target:
                return None
            if dual is None or dual.point is None:
                return self._branch_without_lp(node)
            fractional = ((dual.point > INTEGRALITY) & (dual.point < 1 - INTEGRALITY)).nonzero()[0]
            if not len(fractional):
                if self._accept(node, dual.point > 0.5):
                    continue
            elif self._visits < _EARLY_NODES or self._visits % _HEURISTIC_INTERVAL == 0:
                self._run_heuristic(dual.point)
            if self._target(node) != target:
                self._tighten(node, dual)
                if node.bound <= self._target(node):
                    return None
            bounds.append(node.bound)
            self._binding_rows = dual.rows[dual.multipliers.nonzero()]
            may_cut = len(fractional) and self._shared.cut_policy.wants_round(
                bounds, goal.value, node.depth, self._visits
            )
            is_current = dual.is_latest and dual.source is node.lp
            if may_cut and is_current and self._shared.add_cuts(node.lp, dual.point):
                continue
            if node.bound <= goal.value < self._open_bound(goal.value):
                self._postpone(node)  # ties matter only at the optimum, which is not known yet
                return None
            if (node.bound - goal.value) << (FRACTION_BITS + _LP_PRECISION_BITS) < node.lp.scale:
                if not node.nudged and self._fix_degenerate(node, dual.point):
                    return None
                if node.bound > goal.value and self._refine(node, dual):
                    continue
            self._shrink(node)
            if node.bound <= goal.value and (tied := self._branching_for_ties(node)):
                return self._branch(node, tied, dual)
            if (node.lower[fractional] == node.upper[fractional]).any():
                continue  # a variable has been fixed since the LP was solved
            if not len(fractional):
                return self._branch_without_lp(node)
            return self._branch(node, self._shared.brancher.choose(dual.point, fractional), dual)
        return None

    def _solve(self, node: _Node, target: int) -> DualBound | None:
        relaxation = node.lp
        if node.basis is not None:
            relaxation.restore(node.basis)
            node.basis = None
        cutoff: int | None = target
        while True:
            dual = relaxation.solve(node.lower, node.upper, cutoff, self._budget)
            self._count_solve(relaxation)
            if dual is None:
                return None
            if dual.point is not None and relaxation.add_violated(dual.point):
                continue
            if node.origin is not None and dual.reduced is not None:
                branching, side, before = node.origin
                self._shared.brancher.learn(branching, side, before - dual.relative_value)
                node.origin = None
            self._tighten(node, dual)
            if node.bound <= target or dual.point is not None or cutoff is None:
                return dual
            cutoff = None  # the LP stopped early, on a bound that did not survive exact arithmetic

    def _count_solve(self, relaxation: Relaxation) -> None:
        self._shared.solves += 1
        self._turn_work += (
            _LP_MICROSECONDS + _COLUMN_MICROSECONDS * len(relaxation.columns) + relaxation.last_work
        )

    def _tighten(self, node: _Node, dual: DualBound) -> None:
        node.bound = min(node.bound, dual.source.tighten(dual, node.lower, node.upper, self._target(node)))
        if self._record:
            node.steps.append(dual.step())

    def _accept(self, node: _Node, point: np.ndarray) -> bool:
        """Offer an integer point as the incumbent. True if it had to be cut off instead."""
        meets_rows = self._pool.slack(point).min(initial=0) >= 0
        if meets_rows and not self._examine(frozenset(point.nonzero()[0].tolist())):
            return False
        return node.lp.add_violated(point)

    def _examine(self, chosen: frozenset[int]) -> bool:
        """Put a point that meets the pool's rows to the oracle. True if that has cut it off."""
        goal = self._goal
        value = goal.objective.at(chosen)
        if not goal.is_improved_by(chosen, value) or not goal.admits(chosen):
            return False
        verdict = self._shared.plugins.examine(chosen)
        if isinstance(verdict, Solution):
            goal.offer(verdict, value)
            return False
        self._pool.add(verdict)
        if all(cut.is_met_by(chosen) for cut in verdict):
            raise SolverError("the feasibility oracle refused a point without a cut that excludes it")
        return True

    def _run_heuristic(self, point: np.ndarray) -> None:
        goal = self._goal
        guess = self._shared.plugins.round(goal, point, self._shared.costs, self._allowed)
        if guess is not None and goal.admits(guess.chosen):
            goal.offer(guess, goal.objective.at(guess.chosen))

    def _fix_degenerate(self, node: _Node, point: np.ndarray) -> bool:
        """At a node whose LP ties with the incumbent, fix the variables that are 0 in every LP optimum.

        A degenerate LP leaves many of them with no reduced cost. Nudging them upwards gives multipliers
        that price each one out. Returns whether that closes the node.
        """
        node.nudged = True
        favour = np.zeros(len(point), bool)
        favour[self._tie_order] = True
        favour &= (point < INTEGRALITY) & (node.upper == 1)
        for _ in range(_MOST_NUDGES):
            if not favour.any():
                break
            nudged = node.lp.solve(node.lower, node.upper, None, self._budget, favour)
            self._count_solve(node.lp)
            if nudged is None or nudged.point is None:
                break
            if not node.lp.add_violated(nudged.point):
                if nudged.point[favour].max() < INTEGRALITY:
                    self._tighten(node, nudged)
                    break
                favour &= nudged.point < INTEGRALITY
        return self._closes_without_rows(node)

    def _closes_without_rows(self, node: _Node) -> bool:
        """Bound the box by the objective alone, and say whether that closes it."""
        costs = self._goal.objective.coefficients
        total = sum(costs[j] for j in node.upper.nonzero()[0].tolist() if costs[j] > 0 or node.lower[j])
        if total < node.bound:
            node.bound = total
            node.steps.append(("bound", 0, [], []))
        return node.bound <= self._target(node)

    def _refine(self, node: _Node, dual: DualBound) -> bool:
        """Iterative refinement: re-solve the LP on the scaled residual. False if that gains no precision."""
        if (node.lower == node.upper).all():
            return False
        finer = Relaxation(self._pool, node.lower, node.upper, dual.rows, dual.exact_multipliers())
        finer.set_objective(self._goal.objective, (node.bound + 2 - self._goal.value) << FRACTION_BITS)
        if finer.scale << _LEAST_REFINEMENT_BITS > node.lp.scale:
            return False
        node.relaxation = finer
        return True

    def _shrink(self, node: _Node) -> None:
        """Fixed columns still cost time in every pivot, so a box with few free ones gets its own LP."""
        relaxation, size = node.lp, len(node.lp.columns)
        if size <= _SHRINK_COLUMNS or relaxation.base:
            return
        if 0 < SHRINK_RATIO * np.count_nonzero(node.lower != node.upper) < size:
            node.relaxation = Relaxation(self._pool, node.lower, node.upper, relaxation.rows, {})
            node.lp.set_objective(self._goal.objective)

    def _branching_for_ties(self, node: _Node) -> Branching | None:
        """Where the tie rule turns next, if the box agrees with the incumbent so far."""
        order, incumbent = self._tie_order, self._incumbent_in_order
        differs = (node.lower[order] != incumbent) | (node.upper[order] != incumbent)
        variable = int(order[differs.argmax()])
        if node.lower[variable] == node.upper[variable]:
            return None
        members = self._shared.brancher.group_of(variable)
        taken = min(self._goal.incumbent.chosen.intersection(members), default=variable)
        if taken <= variable:
            return Branching([variable])
        # All the members before the one taken share one search.
        if any(node.upper[j] for j in members if j >= taken):
            return Branching([j for j in members if j < taken and node.upper[j]])
        return None

    def _branch_without_lp(self, node: _Node) -> _Node | None:
        """Where the LP gives no lead the search still ends, on single points."""
        if self._closes_without_rows(node):
            return None
        free = np.flatnonzero(node.lower != node.upper)
        if not len(free):
            self._accept(node, node.lower)
            if node.bound <= self._target(node):
                return None
        if broken := self._pool.unsatisfiable_row(node.lower, node.upper):
            row, sign = broken
            node.steps.append(("bound", self._goal.objective.dominating_exponent, [row], [sign]))
            return None
        return self._branch(node, Branching([int(free[self._shared.costs[free].argmax()])]), None)

    def _branch(self, node: _Node, branching: Branching, dual: DualBound | None) -> _Node:
        variables = branching.variables
        children = [
            _Node(node.lower.copy(), node.upper.copy(), node.relaxation, node.bound, [], node.depth + 1)
            for _ in (0, 1)
        ]
        children[0].upper[variables] = 0
        children[1].upper[self._shared.brancher.group_of(variables[0])] = 0
        children[1].upper[variables] = node.upper[variables]
        if len(variables) == 1:
            children[1].lower[variables] = 1
        if dual is not None and dual.point is not None:
            for side, child in enumerate(children):
                if branching.slot >= 0:
                    child.origin = (branching, side, dual.relative_value)
                elif (
                    (child.lower - INTEGRALITY < dual.point) & (dual.point < child.upper + INTEGRALITY)
                ).all():
                    child.dual, child.nudged = dual, node.nudged
        if self._record:
            node.steps.append((variables, children[1].steps, children[0].steps))
        first = int(branching.moves[0] >= branching.moves[1])  # the side nearer to the LP's point
        if node.relaxation is not None and dual is not None and len(self._open) < _MOST_BASES:
            children[1 - first].basis = node.relaxation.basis()
        self._postpone(children[1 - first])
        return children[first]

    def _postpone(self, node: _Node) -> None:
        heapq.heappush(self._open, (-node.bound, -next(self._ticket), node))
