"""Hands nodes to the compiled depth-first search, and reads back what it did."""

import threading
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from optauction.engine.branch_and_cut.branching import LEAST_SIZE
from optauction.engine.branch_and_cut.pool import RowPool
from optauction.engine.goal import LinearObjective, Tree
from optauction.engine.kernels import dive_log
from optauction.engine.plugins import Plugins, packed_bits
from optauction.engine.program import find_groups

MOST_VARIABLES = 20_000  # each node costs a pass over them all

_MOST_BASIS = 700  # columns; the inverse is dense, and beyond this HiGHS's sparse factors are quicker
_COST_BITS = 44  # of each objective coefficient are kept; the multipliers are no more accurate
_SUM_BITS = 59  # the coefficients add up to less
_WORTH_PROPAGATING = 12  # a column that shares rows with fewer others, on average, bars too few to matter
_KINDS = 3  # of branching, which have pooled pseudo-costs
_GUESSED_LOSS, _GUESS_WEIGHT = 1e-4, 1e-3  # for each kind: so slight that one trial overrules them
_STATE_ROWS = 5  # see kernels/simplex.py
_LEAST_FRAMES = 10  # a dive whose stack holds fewer saved states hands back nearly every node
_BEYOND_ANY_SUM = 2**61  # and two of them still fit an int64
_MOST_NOISE = 1e-6  # of the largest cost; far above the simplex method's tolerance, so more gains nothing
_NOISE_PARTS = 8  # the noise on all the costs together is under one part in so many of the least gap
_STEPS_PER_MICROSECOND = 1000  # a step is about one multiplication
_STACK_WORDS, _LOG_WORDS = 6_000_000, 2_000_000  # reserved for each thread, but mostly never touched

_buffers = threading.local()


class LeftNode(NamedTuple):
    lower: np.ndarray
    upper: np.ndarray
    bound: int
    steps: Tree
    reason: int


class Dive(NamedTuple):
    points: list[list[int]]  # each better than the one before
    left: list[LeftNode]
    microseconds: int
    solves: int


class Diver:
    """The pool's rows as compressed arrays, with a basis and pseudo-costs that carry over between dives.

    The head of a group that occurs in no other row is taken as that row's activity, which keeps it out of the
    basis.
    """

    def __init__(self, plugins: Plugins, pool: RowPool, record: bool) -> None:
        from optauction.engine.kernels.dive import dive

        self._dive, self._plugins, self._pool, self._record = dive, plugins, pool, record
        self._size = size = plugins.program.size
        self._row_count, self._version = 0, -1
        self._groups = find_groups(plugins.program)
        self._heads = np.zeros(0, np.int64)
        self._objective: LinearObjective | None = None
        self._sizes = np.zeros(0)
        self._state, self._history = np.ones((_STATE_ROWS, size)), np.zeros((4, size + _KINDS))
        self._history[:2, size:], self._history[2:, size:] = _GUESSED_LOSS, _GUESS_WEIGHT
        room = min(size, _MOST_BASIS) + 1
        self._inverse, self._basis = np.empty((room + 1, room + 1)), np.zeros((2, room), np.int64)
        self._basis_size = np.zeros(1, np.int64)
        self._conflicts = np.zeros((0, 0), np.uint8)
        self.is_usable = True

    def learn_conflicts(self) -> None:
        """From now on, setting a variable bars its conflicts at once. Only a long search repays the table."""
        size = self._size
        if not len(self._conflicts) and (np.diff(self._matrix[0]) ** 2.0).sum() > _WORTH_PROPAGATING * size:
            self._conflicts = packed_bits(map(self._plugins.conflicts, range(size)), size)

    def dive(
        self,
        objective: LinearObjective,
        node: LeftNode,
        *,
        target: int,
        ties: bool,
        stops_at_point: bool,
        tolerance: int,
        microseconds: int,
        is_root: bool,
    ) -> Dive:
        """Search the node's box for points worth more than `target`, and add the tree to its steps."""
        if self._version != self._pool.version:
            self._read_rows()
        if objective is not self._objective:
            self._read_objective(objective)
        if not hasattr(_buffers, "stack"):
            _buffers.stack, _buffers.log = np.empty(_STACK_WORDS), np.empty(_LOG_WORDS, np.int64)
        is_exact = self._shift >= 0  # the costs have not been rounded
        length, steps, solves, too_large = self._dive(
            *self._matrix,
            self._limits,
            self._heads,
            self._conflicts,
            self._costs,
            self._lp_costs,
            self._sizes,
            self._unit,
            self._state,
            self._inverse,
            self._basis,
            self._basis_size,
            self._history,
            _buffers.stack,
            _buffers.log,
            node.lower,
            node.upper,
            self._in_units(node.bound + 1) - (1 if is_exact else 0),
            self._in_units(target + 1),
            self._in_units(1) if ties else 0,
            0 if ties else self._in_units(1 + tolerance),
            microseconds * _STEPS_PER_MICROSECOND,
            is_root,
            is_exact and self._rows_decide and not stops_at_point,
            self._record,
        )
        self.is_usable = not too_large and self._state.size < _STACK_WORDS // _LEAST_FRAMES
        return Dive(*self._read_log(_buffers.log[:length], node), steps // _STEPS_PER_MICROSECOND, solves)

    def _in_units(self, value: int) -> int:
        """Rounded up, like the costs."""
        scaled = value << self._shift if self._shift >= 0 else -(-value >> -self._shift)
        return max(-_BEYOND_ANY_SUM, min(scaled, _BEYOND_ANY_SUM))

    def _read_rows(self) -> None:
        pool, size, count = self._pool, self._size, len(self._pool.rows)
        heads = np.full(count, -1)
        row_of, column, value = pool.row_of, pool.column, pool.value.astype(float)
        bound, self._rows_decide = pool.bound.copy(), self._plugins.conflicts_decide and not pool.oversized
        if pool.dormant:  # they stay as empty rows, so that the numbers agree
            is_awake = np.ones(count, bool)
            is_awake[list(pool.dormant)] = False
            kept, bound = is_awake[row_of], bound * is_awake
            row_of, column, value = row_of[kept], column[kept], value[kept]
        if groups := self._groups:
            is_head = np.zeros(size, bool)
            occurrences = np.bincount(column, minlength=size).tolist()
            for group in groups:
                if occurrences[group.head] == 1:
                    heads[group.row], is_head[group.head] = group.head, True
            kept = ~is_head[column]
            row_of, column, value = row_of[kept], column[kept], value[kept]
            if (heads[: len(self._heads)] != self._heads).any():
                self._objective, self._basis_size[0] = None, 0
        by_column = np.argsort(column.astype(np.uint16), kind="stable")  # short integers sort by radix
        self._matrix = (
            np.searchsorted(row_of, np.arange(count + 1)).astype(np.uint32),
            column.astype(np.uint32),
            value,
            np.searchsorted(column[by_column], np.arange(size + 1)).astype(np.uint32),
            row_of[by_column].astype(np.uint32),
            value[by_column],
        )
        # An inequality gets a lower limit that no point reaches, so that all variables are bounded.
        least = np.minimum(np.bincount(row_of, np.minimum(value, 0), count), bound) - 1
        mass = np.bincount(row_of, np.abs(value), count) + np.abs(bound) + 1
        self._limits = np.array([np.where(pool.equal, bound, least), bound, mass], float)
        new = count - len(self._heads)
        self._state = np.concatenate([self._state, np.ones((_STATE_ROWS, new))], axis=1)
        self._history = np.ascontiguousarray(np.insert(self._history, np.full(new, -_KINDS), 0, axis=1))
        if self._objective is not None:
            self._sizes = np.append(self._sizes, np.zeros(new))
        self._heads, self._row_count, self._version = heads, count, pool.version

    def _read_objective(self, objective: LinearObjective) -> None:
        """In multiples of 2**-shift, rounded up so that bounds stay valid."""
        self._objective, given = objective, objective.coefficients
        largest = max(max(given, default=0), -min(given, default=0), 1)
        self._shift = shift = min(
            _COST_BITS - largest.bit_length(), _SUM_BITS - (objective.most - objective.least).bit_length()
        )
        if shift >= 0:
            costs = np.array(given, np.int64) << shift
        else:
            costs = np.array([-(-cost >> -shift) for cost in given], np.int64)
        self._unit = float(np.abs(costs).max(initial=1))
        self._sizes = np.zeros(self._size + self._row_count)
        self._moved: dict[int, int] = {}  # by row, the cost that its head has passed to the members
        if self._groups:
            for group in self._groups:
                if self._heads[group.row] >= 0 and costs[group.head]:
                    self._moved[group.row] = int(costs[group.head])
                    costs[group.members] += costs[group.head]
                    costs[group.head] = 0
            starts, columns = self._matrix[:2]
            used = np.flatnonzero(starts[1:] > starts[:-1])
            self._sizes[self._size + used] = np.maximum.reduceat(np.abs(costs)[columns], starts[used])
        self._sizes[: self._size] = np.abs(costs)
        self._sizes = self._sizes / self._unit + LEAST_SIZE
        # Equal costs make the simplex method stall. This noise is too slight to keep any node open.
        noise = min(2.0**shift / self._unit / (_NOISE_PARTS * (self._size + 1)), _MOST_NOISE)
        self._costs, self._lp_costs = costs, costs / self._unit + _jitter()[: self._size] * noise

    def _read_log(self, log: np.ndarray, node: LeftNode) -> tuple[list[list[int]], list[LeftNode]]:
        points, left, size, shift = [], [], self._size, self._shift
        at, pending = 0, [node.steps]
        words = log if self._record else log.tolist()
        while at < len(log):
            kind, start = words[at], at + 2
            at = start + int(words[at + 1])
            if kind == dive_log.BRANCH:
                sides: tuple[Tree, Tree] = ([], [])
                if self._record:
                    pending[-1].append((log[start:at].tolist(), *sides))
                pending[-1:] = reversed(sides)  # side 1 comes first, so it goes on top
            elif kind == dive_log.LEAF:
                pending.pop()
            elif kind == dive_log.BOUND:
                pending[-1].append(self._step(log[start:at:2], log[start + 1 : at : 2]))
            elif kind == dive_log.POINT:
                points.append(log[start:at].tolist())
            else:
                box, total = log[start + 2 : at].view(np.int8).copy(), int(words[start])
                bound = min(total >> shift if shift >= 0 else total << -shift, node.bound)
                left.append(
                    LeftNode(box[:size], box[size : 2 * size], bound, pending.pop(), words[start + 1])
                )
        return points, left

    def _step(self, rows: np.ndarray, multipliers: np.ndarray) -> tuple[Any, ...]:
        if self._moved:
            every = np.zeros(self._row_count, np.int64)
            every[rows] = multipliers
            every[list(self._moved)] -= list(self._moved.values())
            rows = np.flatnonzero(every)
            multipliers = every[rows]
        bits = int(np.bitwise_or.reduce(multipliers))
        zeros = (bits & -bits).bit_length() - 1 if bits else self._shift  # the low bits that all lack
        return ("bound", zeros - self._shift, rows.astype(np.int32), multipliers >> max(zeros, 0))


@cache
def _jitter() -> np.ndarray:
    return np.random.default_rng(0).uniform(0.5, 1, MOST_VARIABLES)
