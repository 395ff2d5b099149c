"""The rows of a 0/1 program, and sets of its variables as bit masks."""

from collections.abc import Iterable, Mapping, Sequence
from fractions import Fraction
from typing import NamedTuple

Amount = int | Fraction
Sum = Mapping[int, Amount]  # the coefficient of each variable, by its position


class Row(NamedTuple):
    """The sum of coefficient times variable is at most `bound`, or equals it. All are integers."""

    terms: Mapping[int, int]
    bound: int
    equal: bool = False

    def holds(self, chosen: frozenset[int]) -> bool:
        return self.allows(sum(self.terms[j] for j in chosen.intersection(self.terms)))

    def allows(self, total: int) -> bool:
        return total == self.bound if self.equal else total <= self.bound


class Activity:
    """The rows' totals at a feasible point, so that a change to it is checked only where it differs."""

    def __init__(self, rows: Sequence[Row], chosen: frozenset[int]) -> None:
        self._rows, self._chosen = rows, chosen
        self._totals = [sum([a for j, a in row.terms.items() if j in chosen]) for row in rows]
        self._rows_of: dict[int, list[int]] = {}
        for r, row in enumerate(rows):
            for j in row.terms:
                self._rows_of.setdefault(j, []).append(r)

    def allows(self, flip: Iterable[int]) -> bool:
        totals: dict[int, int] = {}
        for j in flip:
            sign = -1 if j in self._chosen else 1
            for r in self._rows_of.get(j, ()):
                totals[r] = totals.get(r, self._totals[r]) + sign * self._rows[r].terms[j]
        return all(self._rows[r].allows(total) for r, total in totals.items())


class RowConflicts:
    """Two variables conflict if they overfill a row even when all the others help."""

    def __init__(self, size: int, rows: Sequence[Row]) -> None:
        self.size = size
        self._sides: dict[int, list[tuple[Mapping[int, int], int]]] = {}
        for row in rows:
            for sign in (1, -1) if row.equal else (1,):
                using = {j: sign * a for j, a in row.terms.items() if sign * a > 0}
                room = sign * row.bound + sum(abs(a) for j, a in row.terms.items() if j not in using)
                for j in using:
                    self._sides.setdefault(j, []).append((using, room))
        self._conflicts: dict[int, int] = {}

    def conflicts(self, j: int) -> int:
        if j not in self._conflicts:
            sides = self._sides.get(j, ())
            rivals = (k for using, room in sides for k, a in using.items() if a + using[j] > room)
            self._conflicts[j] = mask_of(set(rivals) - {j})
        return self._conflicts[j]


def mask_of(variables: Iterable[int]) -> int:
    mask = 0
    for j in variables:
        mask |= 1 << j
    return mask


def members(mask: int) -> list[int]:
    """The positions of the set bits, lowest first."""
    digits, found = f"{mask:b}"[::-1], []
    place = digits.find("1")
    while place >= 0:
        found.append(place)
        place = digits.find("1", place + 1)
    return found
