"""A primal heuristic for any 0/1 program: greedy rounding of the LP's point."""

import numpy as np

from optauction.engine.program import INTEGRALITY, Program

# The LP's values rank the variables. Merit is scaled down so that it only parts those that are nearly equal.
_MERIT_SHARE = 1e-3


def rank_by_point(point: np.ndarray, merit: np.ndarray) -> np.ndarray:
    return np.argsort(-point - _MERIT_SHARE * merit, kind="stable")


class GreedyRounding:
    """Keeps what the LP sets to 1, then takes the other variables in its order for as long as they fit.

    An equality often just defines some variables that occur nowhere else, such as the digits of a sum.
    Those are left out of the greedy pass, and filled in at the end. The result may still break a row.
    """

    def __init__(self, program: Program) -> None:
        self._bounds: list[int] = []
        self._columns: list[list[tuple[int, int]]] = [[] for _ in range(program.size)]
        # (the inequality that stands for the equality, and its (size, variable) digits, largest first)
        self._definitions: list[tuple[int, list[tuple[int, int]]]] = []
        is_free = np.ones(program.size, bool)
        for row in program.rows:
            digits = {
                j: -a for j, a in row.terms.items() if row.equal and a < 0 and len(program.columns[j]) == 1
            }
            sides = list(row.inequalities())
            if digits:
                is_free[list(digits)] = False
                largest_first = sorted(((size, j) for j, size in digits.items()), reverse=True)
                self._definitions.append((len(self._bounds), largest_first))
                rest = {j: a for j, a in row.terms.items() if j not in digits}
                sides = [(rest, row.bound + sum(digits.values()))]
            for terms, bound in sides:
                for j, coefficient in terms.items():
                    self._columns[j].append((len(self._bounds), coefficient))
                self._bounds.append(bound)
        self._is_free = is_free
        self._lengths = np.sqrt([len(column) or 1 for column in self._columns])

    def round(self, point: np.ndarray, costs: np.ndarray, allowed: np.ndarray) -> frozenset[int]:
        columns, room = self._columns, self._bounds.copy()
        is_one = point > 1 - INTEGRALITY
        chosen = np.flatnonzero(is_one & self._is_free).tolist()
        for j in chosen:
            for number, coefficient in columns[j]:
                room[number] -= coefficient
        ranking = rank_by_point(point, costs / self._lengths)
        wanted = self._is_free & ~is_one & (allowed > 0) & ((costs >= 0) | (point > 0.5))
        for j in ranking[wanted[ranking]].tolist():
            for number, coefficient in columns[j]:
                if room[number] < coefficient and coefficient > 0:
                    break
            else:
                chosen.append(j)
                for number, coefficient in columns[j]:
                    room[number] -= coefficient
        for number, digits in self._definitions:
            spare = room[number]  # with every digit at 1; those that this covers go back to 0
            for size, j in digits:
                if size <= spare:
                    spare -= size
                else:
                    chosen.append(j)
        return frozenset(chosen)
