"""A 0/1 program: its variables, integer rows and tie order. Objectives come later, one for each solve."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from itertools import chain
from math import isqrt
from typing import Any, NamedTuple

import numpy as np

# An LP value this near 0 or 1 is not fractional: ten times HiGHS's feasibility tolerance.
INTEGRALITY = 1e-6
# A cut that a point violates by less moves the bound too little to repay a row in the LP.
LEAST_VIOLATION = 0.02
_MANY_ROWS = 40  # from here on, arrays test a point sooner than a loop does
_EXACT_FLOATS = 2**53  # integer sums under this are exact in floating point


class Row(NamedTuple):
    """The sum of coefficient times variable is at most `bound`, or equals it.

    A cut has a `reason`, from which a checker derives it again. A program's own rows have none.
    """

    terms: Mapping[int, int]
    bound: int
    equal: bool = False
    reason: tuple[Any, ...] = ()

    def is_met_by(self, chosen: frozenset[int]) -> bool:
        total = sum([a for j, a in self.terms.items() if j in chosen])
        return total == self.bound if self.equal else total <= self.bound

    def inequalities(self) -> Iterator[tuple[Mapping[int, int], int]]:
        """The row as (terms, upper bound) pairs: two for an equality."""
        yield self.terms, self.bound
        if self.equal:
            yield {j: -a for j, a in self.terms.items()}, -self.bound


class Group(NamedTuple):
    """At most one of `members` is 1, and `head` says whether one is.

    The program's row number `row` says so: the members, less the head, add up to 0.
    """

    members: Sequence[int]
    head: int
    row: int


class Program:
    """Variables 0 to `size` - 1, each 0 or 1, under `rows`.

    Of two points of equal value, the tie rule prefers the one that has a 1 at the first variable of
    `tie_order` on which they differ. Rows taken from another program are `is_checked` already.
    """

    def __init__(
        self, size: int, rows: Sequence[Row], tie_order: Sequence[int] = (), is_checked: bool = False
    ) -> None:
        self.size, self.rows, self.tie_order = size, rows, tie_order
        for number, row in enumerate(() if is_checked else rows):
            if {type(row.bound), *map(type, row.terms.values())} != {int}:
                raise ValueError(f"row {number} holds a number that is no int; clear its denominators")
            self.check_variables(row.terms, f"row {number}")
        self.check_variables(tie_order, "the tie order")

    def check_variables(self, variables: Collection[int], place: str) -> None:
        if variables and not 0 <= min(variables) <= max(variables) < self.size:
            raise ValueError(f"{place} names a variable that the program lacks; use 0 to {self.size - 1}")

    @cached_property
    def columns(self) -> list[list[tuple[int, int]]]:
        """For each variable, its (row number, coefficient) pairs."""
        columns: list[list[tuple[int, int]]] = [[] for _ in range(self.size)]
        for number, row in enumerate(self.rows):
            for j, coefficient in row.terms.items():
                columns[j].append((number, coefficient))
        return columns

    def violated_row(self, chosen: Iterable[int]) -> int | None:
        """The number of a row that is broken when just these variables are 1, if there is one."""
        if not self.rows:
            return None
        if self._arrays is not None:
            row_of, column, value, lowest, highest = self._arrays
            point = np.zeros(self.size)
            point[list(chosen)] = 1
            sums = np.bincount(row_of, value * point[column], len(self.rows))
            return next(map(int, np.flatnonzero((sums < lowest) | (sums > highest))), None)
        totals, columns = [0] * len(self.rows), self.columns
        for j in chosen:
            for number, coefficient in columns[j]:
                totals[number] += coefficient
        for number, (_, bound, equal, _) in enumerate(self.rows):
            if totals[number] > bound or (equal and totals[number] < bound):
                return number
        return None

    @cached_property
    def _arrays(self) -> tuple[np.ndarray, ...] | None:
        """Each entry's row, column and value, and each row's limits; None if a loop is quicker or needed."""
        rows = self.rows
        if len(rows) < _MANY_ROWS:
            return None
        values = list(chain.from_iterable(row.terms.values() for row in rows))
        bounds = [row.bound for row in rows]
        if sum(map(abs, values + bounds)) >= _EXACT_FLOATS:
            return None
        row_of = np.repeat(np.arange(len(rows)), [len(row.terms) for row in rows])
        column = np.fromiter(chain.from_iterable(row.terms for row in rows), int)
        highest = np.array(bounds, float)
        lowest = np.where([row.equal for row in rows], highest, -np.inf)
        return row_of, column, np.array(values, float), lowest, highest


def longest_local_row(size: int) -> int:
    """A map is about the root of its size across, so a row with several times more terms spans it."""
    return 4 * isqrt(size)


def find_groups(program: Program) -> list[Group]:
    """Rows of the form x1 + ... + xn - head = 0, as far as they share no variable."""
    groups, taken = [], set[int]()
    for number, row in enumerate(program.rows):
        if row.equal and not row.bound and len(row.terms) > 2 and taken.isdisjoint(row.terms):
            members = sorted(j for j, a in row.terms.items() if a == 1)
            heads = [j for j, a in row.terms.items() if a == -1]
            if len(heads) == 1 and len(members) == len(row.terms) - 1:
                groups.append(Group(members, heads[0], number))
                taken.update(row.terms)
    return groups


def chvatal_gomory_cut(
    rows: Sequence[Row], times: Mapping[int, int], divisor: int, raised: Iterable[int] = ()
) -> Row:
    """Add multiples of some rows, divide the sum, and round everything down.

    For each raised variable, enough of x <= 1 is added first that its coefficient divides evenly.
    """
    total: dict[int, int] = {}
    for r, multiple in times.items():
        for j, coefficient in rows[r].terms.items():
            total[j] = total.get(j, 0) + multiple * coefficient
    bound = sum(multiple * rows[r].bound for r, multiple in times.items())
    up = [j for j in raised if total.get(j, 0) % divisor]
    for j in up:
        extra = -total[j] % divisor
        total[j], bound = total[j] + extra, bound + extra
    terms = {j: a // divisor for j, a in total.items() if a // divisor}
    return Row(terms, bound // divisor, False, ("round", list(times), list(times.values()), divisor, up))
