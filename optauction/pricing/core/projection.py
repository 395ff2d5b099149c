"""The LP for the least revenue and the QP for the nearest point, solved together in exact fractions.

With q the rises above VCG, it minimises  sum of q[i]^2 / (2 weight[i])  +  penalty * sum of q[i].
Past a finite penalty, that is the nearest of the points of least revenue (Mangasarian and Meyer, "Nonlinear
perturbation of linear programs"). The method is Goldfarb and Idnani's dual active set, which takes violated
rows one at a time and keeps its work between them, as constraint generation needs.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
from flint import fmpq, fmpz_mat

from optauction.budget import Budget

_ZERO = fmpq(0)
_MACHINE_LIMIT = 2**62  # sums under this fit NumPy's integers


class Requirement(NamedTuple):
    """The rises of these payers add up to at least `amount`."""

    payers: frozenset[int]
    amount: Fraction
    source: Any


class Multipliers(NamedTuple):
    """Of one row or bound: in the LP for the least revenue, and in the QP for the least distance."""

    revenue: Fraction
    distance: Fraction


@dataclass(slots=True)
class _Active:
    row: Requirement
    pattern: np.ndarray  # 1 for each payer
    multiplier: fmpq


def to_flint(number: Fraction | int) -> fmpq:
    return fmpq(number.numerator, number.denominator)


def from_flint(number: fmpq) -> Fraction:
    return Fraction(int(number.p), int(number.q))


class Projection:
    """`rises` is optimal for the active rows. Each lies between 0 and its `room`, which is positive."""

    def __init__(
        self, room: Sequence[Fraction], weights: Sequence[int], penalty: int, budget: Budget
    ) -> None:
        self._room, self._weights, self._budget = list(map(to_flint, room)), weights, budget
        self._weight_array = np.array(weights, np.int64 if sum(weights) < _MACHINE_LIMIT else object)
        self.rises = [fmpq(0)] * len(room)
        self._active: list[_Active] = []
        self._side = dict.fromkeys(range(len(room)), 1)  # the active bounds: 1 at 0, and -1 at the room
        self._held = dict.fromkeys(self._side, fmpq(penalty))  # and their multipliers

    def require(self, row: Requirement) -> None:
        """Move to the optimum with this row, which must be violated. Rows that go slack are forgotten."""
        multiplier = self._meet(dict.fromkeys(row.payers, 1), to_flint(row.amount))
        pattern = np.zeros(len(self.rises), np.int64)
        pattern[list(row.payers)] = 1
        self._active.append(_Active(row, pattern, multiplier))
        while broken := self._broken_bound():
            i, side = broken
            self._held[i] = self._meet({i: side}, fmpq(0) if side > 0 else -self._room[i])
            self._side[i] = side

    def duals(self) -> tuple[list[tuple[Requirement, Multipliers]], list[Multipliers]] | None:
        """The multipliers of the rows and of each rise's bounds, an upper bound's being negative.

        None if they do not show that the revenue is least, in which case the penalty was too small.
        """
        of_rows, rest = self._decompose(dict.fromkeys(range(len(self.rises)), 1))
        if any(y < 0 for y in of_rows) or any(
            y * self._side[i] < 0 if i in self._side else y != 0 for i, y in enumerate(rest)
        ):
            return None
        rows = [
            (active.row, Multipliers(from_flint(y), from_flint(active.multiplier)))
            for active, y in zip(self._active, of_rows, strict=True)
            if y or active.multiplier
        ]
        held = {i: from_flint(self._held[i]) * side for i, side in self._side.items()}
        return rows, [Multipliers(from_flint(y), held.get(i, Fraction(0))) for i, y in enumerate(rest)]

    def _broken_bound(self) -> tuple[int, int] | None:
        """The bound that is missed by most, and its side."""
        misses = [
            (-rise, i, 1) if rise < 0 else (rise - room, i, -1)
            for i, (rise, room) in enumerate(zip(self.rises, self._room, strict=True))
            if not 0 <= rise <= room
        ]
        return max(misses)[1:] if misses else None

    def _meet(self, normal: Mapping[int, int], amount: fmpq) -> fmpq:
        """Raise the multiplier of normal . rises >= amount until that holds, and return it."""
        multiplier, rises = fmpq(0), self.rises
        while True:
            self._budget.check()
            of_rows, rest = self._decompose(normal)
            moves = {i: self._weights[i] * a for i, a in enumerate(rest) if a and i not in self._side}
            falls = {i: rest[i] * side for i, side in self._side.items() if rest[i]}
            # The step ends when the row is met (0), or the multiplier of a row (1) or a bound (2) reaches 0.
            ends = [(self._active[k].multiplier / a, 1, k) for k, a in enumerate(of_rows) if a > 0]
            ends += [(self._held[i] / a, 2, i) for i, a in falls.items() if a > 0]
            if moves:
                missing = amount - sum(a * rises[i] for i, a in normal.items())
                ends.append((missing / sum(a * moves[i] for i, a in normal.items() if i in moves), 0, 0))
            step, cause, place = min(ends)
            if step:
                multiplier += step
                for i, a in moves.items():
                    rises[i] += step * a
                for i, a in falls.items():
                    self._held[i] -= step * a
                for active, a in zip(self._active, of_rows, strict=True):
                    active.multiplier -= step * a
            if cause == 0:
                return multiplier
            if cause == 1:
                del self._active[place]
            else:
                del self._side[place], self._held[place]

    def _decompose(self, normal: Mapping[int, int]) -> tuple[list[fmpq], list[fmpq]]:
        """The multiples of the active rows that best fit a normal on the free rises, and what is left."""
        size, count = len(self.rises), len(self._active)
        if not count:
            return [], [fmpq(normal.get(i, 0)) for i in range(size)]
        # Small integers are multiplied in NumPy, since each entry handed to FLINT has a cost.
        rows, target = np.array([active.pattern for active in self._active]), np.zeros(size, np.int64)
        target[list(normal)] = list(normal.values())
        weighted = rows * self._weight_array
        weighted[:, list(self._side)] = 0
        gram = fmpz_mat(count, count, (weighted @ rows.T).ravel().tolist())
        multiples: Any = gram.solve(fmpz_mat(count, 1, (weighted @ target).tolist()))
        numerators, denominator = multiples.numer_denom()
        tops, bottom = [int(top) for top in numerators.entries()], int(denominator)
        whole = np.int64 if sum(map(abs, tops)) + bottom < _MACHINE_LIMIT else object
        rest = target.astype(whole) * bottom - np.array(tops, whole) @ rows
        return multiples.entries(), [fmpq(top, denominator) if top else _ZERO for top in rest.tolist()]
