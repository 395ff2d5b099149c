"""Clique cuts from the conflict graph, and the policy that says when cuts are worth seeking."""

from collections.abc import Callable, Mapping

import numpy as np

from optauction.budget import Budget
from optauction.engine.program import LEAST_VIOLATION, Row
from optauction.masks import set_bits, to_mask

_NEARLY_ONE = 0.999  # what conflicts with such a variable is too near 0 to violate a clique
_NODE_INTERVAL = 5  # below the root, one node in this many may have a round, which costs several LP solves
# Each chance of a round earns one credit, up to the most. A round that does not pay loses the penalty, so
# useless cuts are soon tried at only one chance in that many.
_MOST_CREDIT, _PENALTY = 10, 5
_PAYING_PART = 4  # a node's first round pays if it closes one part in this many of the gap
_TAILING_PART, _MOST_ROUNDS = 20, 50  # a root goes on while two rounds close one such part, up to the most


def clique_cuts(
    conflicts: Callable[[int], int], point: Mapping[int, float], costs: np.ndarray, budget: Budget
) -> list[Row]:
    """Of variables that all conflict, at most one is 1. A violated clique is extended, dearest first."""
    fractional = sorted((j for j, x in point.items() if x < _NEARLY_ONE), key=lambda j: -point[j])
    support = to_mask(fractional)
    cuts, covered = [], 0
    for first in fractional:
        budget.check()
        if covered >> first & 1:
            continue
        clique, common = [first], conflicts(first)
        for j in fractional:
            if common >> j & 1:
                clique.append(j)
                common &= conflicts(j)
                if not common & support:
                    break
        if sum(point[j] for j in clique) > 1 + LEAST_VIOLATION:
            covered |= to_mask(clique)
            for j in sorted(set_bits(common), key=lambda j: -costs[j]):
                if common >> j & 1:
                    clique.append(j)
                    common &= conflicts(j)
            clique.sort()
            cuts.append(Row(dict.fromkeys(clique, 1), 1, False, ("exclusive", clique)))
    return cuts


class CutPolicy:
    """Cuts close nearly all the gap in some programs and none in others, so they must earn their rounds."""

    def __init__(self) -> None:
        self._credit = self._root_credit = self._nodes = 0

    def wants_root(self) -> bool:
        """Whether a goal that a first dive has not closed should have rounds at its root."""
        self._root_credit += 1
        return self._root_credit > 0

    def has_paid(self, bounds: list[int], value: int) -> bool:
        """Whether a node's rounds have gained enough to burden the dives with their cuts."""
        paid = self._pays(bounds, value)
        self._root_credit = 0 if paid else -_MOST_CREDIT
        return paid

    def wants_round(self, bounds: list[int], value: int, depth: int, visits: int) -> bool:
        """`bounds` are one node's, after each round so far; `value` is the incumbent's."""
        if bounds[-1] <= value:
            return False
        if len(bounds) == 1:
            self._nodes += 1
            if depth and visits % _NODE_INTERVAL:
                return False
            self._credit = min(self._credit + 1, _MOST_CREDIT)
            return self._credit > 0
        if len(bounds) == 2 and self._nodes > 1:
            paid = self._pays(bounds, value)
            self._credit -= 0 if paid else _PENALTY
            return paid and not depth
        return not self.has_tailed_off(bounds, value)

    def _pays(self, bounds: list[int], value: int) -> bool:
        gain, gap = bounds[0] - bounds[-1], bounds[0] - value
        return _PAYING_PART * gain >= gap

    def has_tailed_off(self, bounds: list[int], value: int) -> bool:
        if len(bounds) < 3:
            return False
        gain, gap = bounds[-3] - bounds[-1], bounds[-3] - value
        return len(bounds) > _MOST_ROUNDS or _TAILING_PART * gain < gap
