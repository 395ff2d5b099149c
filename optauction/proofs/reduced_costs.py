"""The objective less multiples of rows, in machine integers wherever no sum can overflow them."""

from collections.abc import Sequence
from typing import Any

from optauction.proofs.rows import Row

_WORTH_ARRAYS = 500  # terms; with fewer, a loop is quicker
_PLAIN_CALLS = 2  # a tree with no more steps would not repay building the arrays


class ReducedCosts:
    def __init__(self, objective: Sequence[int]) -> None:
        self._objective, self._largest = objective, max(map(abs, objective), default=0)
        self._largest_in: dict[int, tuple[int, Row]] = {}  # by id; holding the row keeps its id unique
        self._arrays: dict[int, Any] = {}
        self._gains: Any = None
        self._calls = 0

    def of(self, shift: int, multipliers: Sequence[tuple[int, Row]], are_lasting: bool) -> list[int]:
        """2**shift times the objective, less each row times its multiplier. Lasting rows will come again."""
        self._calls += are_lasting
        is_repaid = are_lasting and self._calls > _PLAIN_CALLS
        is_long = is_repaid and sum([len(row.terms) for _, row in multipliers]) >= _WORTH_ARRAYS
        if is_long and self._greatest_size(shift, multipliers) < 2**63:
            return self._in_arrays(shift, multipliers)
        reduced = [gain << shift for gain in self._objective]
        for y, row in multipliers:
            for j, coefficient in row.terms.items():
                reduced[j] -= y * coefficient
        return reduced

    def _greatest_size(self, shift: int, multipliers: Sequence[tuple[int, Row]]) -> int:
        """Of any factor, product or partial sum."""
        total = (self._largest + 1) << shift
        for y, row in multipliers:
            if id(row) not in self._largest_in:
                self._largest_in[id(row)] = (max([1, *map(abs, row.terms.values())]), row)
            total += (abs(y) + 1) * self._largest_in[id(row)][0]
        return total

    def _in_arrays(self, shift: int, multipliers: Sequence[tuple[int, Row]]) -> list[int]:
        import numpy as np

        if self._gains is None:
            self._gains = np.array(self._objective, np.int64)
        for _, row in multipliers:
            if id(row) not in self._arrays:
                self._arrays[id(row)] = np.array([[*row.terms], [*row.terms.values()]], np.int64)
        columns, coefficients = np.concatenate([self._arrays[id(row)] for _, row in multipliers], axis=1)
        factors = np.array([y for y, _ in multipliers], np.int64)
        reduced = self._gains << shift
        np.subtract.at(
            reduced, columns, coefficients * factors.repeat([len(r.terms) for _, r in multipliers])
        )
        return reduced.tolist()
