"""Implicit enumeration for programs with a few long rows, such as multi-dimensional knapsacks.

There cuts achieve little, the tree is large, and an LP at each node is wasted. This search decides the
variables in one order, for thousands of partial points at once. For multipliers y >= 0, a partial point is
worth at most its value, plus y times its room in the rows, plus the positive reduced costs still to come.
The least such bound over a pool of multipliers is nearly the LP's, and takes one matrix product.

The arrays hold floats for speed, but only integers whose sums stay under 2**53, so each bound is exact.
"""

from collections.abc import Generator

import numpy as np

from optauction.budget import Budget
from optauction.engine.goal import Goal, Solution, Work
from optauction.engine.plugins import Plugins

_MOST_ROWS = 16  # with more, a small pool no longer approximates the LP; it also keeps the sums exact
_MOST_VARIABLES = 600  # a sweep costs a step for each
_SUM_BITS = 46  # the objective, and each row times its multiplier, add up to less than 2 to this power
_ROW_BITS = 24  # a row that adds up to more is rounded down, which leaves 22 bits for its multiplier
_SPARE_BITS = 4  # are left above the costs, for multipliers that are larger than usual
_MASK_BITS = 48  # decisions in one float, which holds 53 bits exactly
# The first sweep keeps few points, to find a good incumbent soon. Later ones widen to what the cache holds.
_FIRST_WIDTH, _WIDENING, _FULL_WIDTH = 128, 8, 16_384
_MOST_WAITING = 1_000_000  # points, about 100 MB; beyond this the deepest are finished first
_BLOCK = 1024  # points in one matrix product; BLAS would start threads for a larger one
# Once a level has this many points, the pool is refitted: each of a sample picks from random variations.
_WORTH_FITTING, _SAMPLE, _VARIATIONS, _SPREAD = 400, 32, 192, 0.3
_STEP_MICROSECONDS, _POINTS_PER_MICROSECOND, _LEAF_MICROSECONDS = 60, 8, 100  # fits to measured times


def has_few_long_rows(plugins: Plugins) -> bool:
    """Whether the rows say everything, are few, and include a knapsack."""
    rows = plugins.program.rows
    return (
        type(plugins).examine is Plugins.examine
        and plugins.program.size <= _MOST_VARIABLES
        and sum(2 if row.equal else 1 for row in rows) <= _MOST_ROWS
        and any(abs(a) > 1 for row in rows for a in row.terms.values())
    )


class Enumeration:
    """The rows as a dense matrix of inequalities, and the LP that gives the first multipliers."""

    def __init__(self, plugins: Plugins, budget: Budget) -> None:
        from optauction.solvers.lp import WarmLp  # loads HiGHS

        self.rows, self.budget, self.solves = plugins.program.rows, budget, 0
        size, sides = plugins.program.size, [side for row in self.rows for side in row.inequalities()]
        self.matrix, self.limits = np.zeros((len(sides), size)), np.zeros(len(sides))
        for r, (terms, bound) in enumerate(sides):
            mass = sum(map(abs, terms.values()))
            shift = max(0, mass.bit_length() - _ROW_BITS)
            self.matrix[r, list(terms)] = [a >> shift for a in terms.values()]
            self.limits[r] = max(-mass - 1, min(bound, mass)) >> shift
        self._sizes = np.abs(self.matrix).sum(axis=1) + 1
        self.largest = np.floor(2.0**_SUM_BITS / self._sizes)  # the multiplier allowed on each row
        self.random = np.random.default_rng(0)
        self._lp, self._columns = WarmLp(np.ones(size)), np.arange(size, dtype=np.int32)
        self._lp.add_rows(
            np.arange(len(sides)) * size,
            np.tile(self._columns, len(sides)),
            (self.matrix * (size / self._sizes[:, None])).ravel(),
            self.limits * size / self._sizes,
            np.zeros(len(sides), bool),
        )

    def maximise(self, goal: Goal) -> Work:
        if not set(goal.zeros) & set(goal.implied_ones()):
            for work in _Sweeps(self, goal).run():
                yield work, goal.known_bound
        return []

    def holds_at(self, chosen: frozenset[int]) -> bool:
        return bool((self.matrix[:, list(chosen)].sum(axis=1) <= self.limits).all())

    def multipliers(self, costs: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
        self.solves += 1
        unit = np.abs(costs).max() or 1.0
        self._lp.set_costs(costs / unit)
        self._lp.set_bounds(self._columns, lower, upper)
        proposal = self._lp.solve(self.budget)
        if proposal is None or proposal.infeasible:
            return np.zeros(len(self.limits))
        return np.rint(proposal.duals * unit * len(costs) / self._sizes).clip(0, self.largest)


class _Sweeps:
    """One goal. A partial point is a column: its value, its room in each row, then its decisions as bits.

    A sweep carries the most promising points down to the leaves, and leaves the others waiting.
    """

    def __init__(self, shared: Enumeration, goal: Goal) -> None:
        self._shared, self._goal, matrix = shared, goal, shared.matrix
        self._shift = (goal.objective.most - goal.objective.least).bit_length() - _SUM_BITS + _SPARE_BITS
        costs = np.array([self._scaled(cost) for cost in goal.objective.coefficients], float)
        lower, upper = np.zeros(len(costs)), np.ones(len(costs))
        if not goal.ties:  # a variable that earns nothing and frees no room is never needed
            upper[(costs <= 0) & (matrix >= 0).all(axis=0)] = 0
        upper[goal.zeros] = 0
        lower[goal.implied_ones()] = upper[goal.implied_ones()] = 1
        self._first = shared.multipliers(costs, lower, upper)
        reduced = costs - self._first @ matrix
        bound = self._first @ shared.limits + reduced @ np.where(reduced > 0, upper, lower)
        unscaled = int(bound) << self._shift if self._shift > 0 else int(bound) >> -self._shift
        goal.bound = min(goal.bound, max(goal.value, unscaled))
        settled = (np.abs(reduced) > bound - self._needed()) & (lower != upper)  # reduced-cost fixing
        lower[settled] = upper[settled] = reduced[settled] > 0
        free = np.flatnonzero(lower != upper)
        # The variables that the LP is surest of come first, which keeps the upper levels narrow.
        self._order = order = free[np.argsort(-np.abs(reduced[free]), kind="stable")]
        self._ones, self._costs, self._matrix = np.flatnonzero(lower).tolist(), costs[order], matrix[:, order]
        levels, self._height = np.arange(len(order)), 1 + len(matrix)
        bits = np.zeros((len(order) // _MASK_BITS + 1, len(order)))
        bits[levels // _MASK_BITS, levels] = 2.0 ** (levels % _MASK_BITS)
        self._steps = np.vstack([self._costs, -self._matrix, bits])
        self._least_rooms = _suffix_sums(np.minimum(self._matrix, 0))
        root = np.concatenate([[costs @ lower], shared.limits - matrix @ lower, np.zeros(len(bits))])
        self._waiting: dict[int, list[np.ndarray]] = {0: [root[:, None]]}

    def run(self) -> Generator[int, None, None]:
        width, goal = _FIRST_WIDTH, self._goal
        while self._waiting and (goal.ties or goal.value < goal.bound):
            stored = sum(points.shape[1] for blocks in self._waiting.values() for points in blocks)
            start = max(self._waiting) if stored > _MOST_WAITING else min(self._waiting)
            yield from self._sweep(start, width)
            width = min(width * _WIDENING, _FULL_WIDTH)

    def _sweep(self, start: int, width: int) -> Generator[int, None, None]:
        points, last = self._steps[:, :0], len(self._order)
        pool, tails = self._with_tails(self._first[None, :])
        for level in range(start, last + 1):
            self._shared.budget.check()
            if level in self._waiting:
                points = np.hstack([points, *self._waiting.pop(level)])
            if not (count := points.shape[1]):
                continue
            if count >= _WORTH_FITTING:
                pool, tails = self._refitted(pool, points, level)
            bounds = self._bounds(pool, tails[:, level, None], points)
            fits = (points[1 : self._height] >= self._least_rooms[:, level, None]).all(axis=0)
            kept = (fits & (bounds >= self._needed())).nonzero()[0]
            if level == last:
                yield from self._offer(points[:, kept])
                return
            if len(kept) > width:
                kept = kept[np.argpartition(-bounds[kept], width)]
                self._waiting[level], kept = [points.take(kept[width:], axis=1)], kept[:width]
            points = points.take(kept, axis=1)
            points = np.concatenate([points, points + self._steps[:, level, None]], axis=1)
            self._shared.solves += 1
            yield _STEP_MICROSECONDS + count // _POINTS_PER_MICROSECOND

    def _bounds(self, pool: np.ndarray, tails: np.ndarray, points: np.ndarray) -> np.ndarray:
        bounds = np.empty(points.shape[1])
        for first in range(0, len(bounds), _BLOCK):
            each = pool @ points[1 : self._height, first : first + _BLOCK]
            each += tails
            each.min(axis=0, out=bounds[first : first + _BLOCK])
        bounds += points[0]
        return bounds

    def _with_tails(self, pool: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The multipliers, and for each the positive reduced costs that remain at each level."""
        return pool, _suffix_sums(np.maximum(self._costs - pool @ self._matrix, 0))

    def _refitted(self, pool: np.ndarray, points: np.ndarray, level: int) -> tuple[np.ndarray, np.ndarray]:
        random, largest = self._shared.random, self._shared.largest
        parents = pool[random.integers(len(pool), size=_VARIATIONS)]
        typical = (parents / largest).mean(axis=1, keepdims=True) * largest
        moves = random.standard_normal(parents.shape) * (_SPREAD * random.random((_VARIATIONS, 1)))
        trials = np.vstack([pool, np.rint(parents + moves * typical).clip(0, largest)])
        tails = np.maximum(self._costs[level:] - trials @ self._matrix[:, level:], 0).sum(axis=1)
        sample = points[1 : self._height, random.integers(points.shape[1], size=_SAMPLE)]
        return self._with_tails(trials[np.unique((trials @ sample + tails[:, None]).argmin(axis=0))])

    def _offer(self, leaves: np.ndarray) -> Generator[int, None, None]:
        """The arrays were rounded in the leaves' favour, so each is valued and tested again."""
        goal, levels = self._goal, np.arange(len(self._order))
        for leaf in leaves.T[np.argsort(-leaves[0], kind="stable")]:
            if leaf[0] < self._needed():
                return
            self._shared.budget.check()
            taken = leaf[self._height :].astype(np.int64)[levels // _MASK_BITS] >> levels % _MASK_BITS & 1
            chosen = frozenset([*self._ones, *self._order[taken > 0].tolist()])
            if goal.is_improved_by(chosen, value := goal.objective.at(chosen)) and goal.admits(chosen):
                goal.offer(Solution(chosen), value)
            yield _LEAF_MICROSECONDS

    def _needed(self) -> int:
        """The least scaled value of a point that could replace the incumbent."""
        goal = self._goal
        value = min(goal.value, goal.objective.most)
        return self._scaled(value if goal.ties and goal.best is not None else value + 1)

    def _scaled(self, value: int) -> int:
        """Rounded up, so that bounds stay valid."""
        return -(-value >> self._shift) if self._shift > 0 else value << -self._shift


def _suffix_sums(table: np.ndarray) -> np.ndarray:
    """For each row, the sum from each column on, and then 0."""
    sums = np.zeros((len(table), table.shape[1] + 1))
    sums[:, :-1] = table[:, ::-1].cumsum(axis=1)[:, ::-1]
    return sums
