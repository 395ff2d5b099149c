"""Every valid row known so far, in the form that the LP and the cut separators work on."""

from collections.abc import Collection, Iterable, Sequence
from itertools import chain

import numpy as np

from optauction.engine.program import Row, chvatal_gomory_cut

# Within these sizes a row's activity is exact in a float, and multipliers keep some twenty useful bits.
_COEFFICIENT_BITS = 22
_BOUND_BITS = 44


class RowPool:
    """The rows as a list and as coordinate arrays. The program's own come first, under their own numbers.

    A row whose numbers are too large for the arrays is `oversized`. It is empty there, and a weaker copy
    with rounded coefficients stands in for it as a cut. A `dormant` cut has yet to show that it is worth a
    place in the compiled search.
    """

    def __init__(self, given: Sequence[Row]) -> None:
        self.rows: list[Row] = list(given)
        self.row_of, self.column, self.value, self.bound = (np.zeros(0, np.int64) for _ in range(4))
        self.equal = np.zeros(0, bool)
        self.oversized: list[int] = []
        self.dormant: set[int] = set()
        self.version = 0  # changes with the rows that are not dormant
        self._known: dict[object, int] = {}
        self._index_from(0)

    def add(self, rows: Collection[Row], dormant: bool = False) -> np.ndarray:
        """Returns the numbers of the rows that are new."""
        start, numbers = len(self.rows), []
        if rows and not self._known:
            self._known = {_identity(row): number for number, row in enumerate(self.rows)}
        for row in rows:
            numbers.append(self._known.setdefault(_identity(row), len(self.rows)))
            if numbers[-1] == len(self.rows):
                self.rows.append(row)
        self._index_from(start)
        if dormant:
            self.dormant.update(range(start, len(self.rows)))
        elif rows:
            self.wake(numbers)
        return np.arange(start, len(self.rows))

    def wake(self, numbers: Iterable[int]) -> None:
        self.dormant.difference_update(numbers)
        self.version += 1

    def totals(self, entries: np.ndarray) -> np.ndarray:
        return np.bincount(self.row_of, entries, len(self.rows))

    def slack(self, point: np.ndarray) -> np.ndarray:
        slack = self.bound - self.totals(self.value * point[self.column])
        return np.where(self.equal, -np.abs(slack), slack)

    def unsatisfiable_row(self, lower: np.ndarray, upper: np.ndarray) -> tuple[int, int] | None:
        """A row that no point of the box meets, with 1 if its sum is always too high or -1 if too low."""
        ends = self.value * lower[self.column], self.value * upper[self.column]
        too_high = self.totals(np.minimum(*ends)) > self.bound
        too_low = self.equal & (self.totals(np.maximum(*ends)) < self.bound)
        if len(broken := np.flatnonzero(too_high | too_low)):
            number = int(broken[0])
            return number, 1 if too_high[number] else -1
        for number in self.oversized:
            for sign, (terms, bound) in zip((1, -1), self.rows[number].inequalities(), strict=False):
                if sum(a for j, a in terms.items() if (lower if a > 0 else upper)[j]) > bound:
                    return number, sign
        return None

    def _index_from(self, start: int) -> None:
        new = self.rows[start:]
        for place, row in enumerate(self.rows[start:]):
            largest = max(map(abs, row.terms.values()), default=0)
            excess = max(largest.bit_length() - _COEFFICIENT_BITS, row.bound.bit_length() - _BOUND_BITS)
            if excess > 0:
                self.oversized.append(start + place)
                new[place] = Row({}, 0)
                for sign in (1, -1) if row.equal else (1,):
                    new.append(chvatal_gomory_cut(self.rows, {start + place: sign}, 1 << excess))
                    self.rows.append(new[-1])
        if new:
            numbers = np.arange(start, len(self.rows))
            self.row_of = np.append(self.row_of, np.repeat(numbers, [len(row.terms) for row in new]))
            self.column = np.append(self.column, integers(chain.from_iterable(row.terms for row in new)))
            self.value = np.append(
                self.value, integers(chain.from_iterable(row.terms.values() for row in new))
            )
            self.bound = np.append(self.bound, integers(row.bound for row in new))
            self.equal = np.append(self.equal, [row.equal for row in new])


def _identity(row: Row) -> tuple[int, bool, frozenset[tuple[int, int]]]:
    return row.bound, row.equal, frozenset(row.terms.items())


def integers(numbers: Iterable[int]) -> np.ndarray:
    return np.fromiter(numbers, np.int64)
