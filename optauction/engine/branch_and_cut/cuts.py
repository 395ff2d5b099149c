"""Clique cuts from the conflict graph, and the policy that says when cuts are worth seeking."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from optauction.budget import Budget
from optauction.engine.program import LEAST_VIOLATION, Row
from optauction.masks import set_bits, to_mask

_NEARLY_ONE = 0.999  # what conflicts with such a variable is too near 0 to violate a clique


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


@dataclass
class CutPolicy:
    """Cuts close nearly all the gap in some programs and none in others, so they must earn their rounds.

    Attributes
    ----------
    node_interval
        Below the root, one node in this many may have a round, since a round costs several LP solves.
    most_credit, penalty
        Each chance of a round earns one credit, up to the most. A round that does not pay loses the
        penalty, so useless cuts are soon tried at only one chance in that many.
    paying_part
        A node's first round pays if it closes one part in this many of the gap.
    tailing_part, most_rounds
        A root goes on while two rounds close one part in this many, up to so many rounds.
    """

    node_interval: int = 5
    most_credit: int = 10
    penalty: int = 5
    paying_part: int = 4
    tailing_part: int = 20
    most_rounds: int = 50
    _credit: int = 0
    _root_credit: int = 0
    _nodes: int = 0

    def wants_root(self) -> bool:
        """Whether a goal that a first dive has not closed should have rounds at its root."""
        self._root_credit += 1
        return self._root_credit > 0

    def has_paid(self, bounds: list[int], value: int) -> bool:
        """Whether a node's rounds have gained enough to burden the dives with their cuts."""
        paid = self._pays(bounds, value)
        self._root_credit = 0 if paid else -self.most_credit
        return paid

    def wants_round(self, bounds: list[int], value: int, depth: int, visits: int) -> bool:
        """`bounds` are one node's, after each round so far; `value` is the incumbent's."""
        if bounds[-1] <= value:
            return False
        if len(bounds) == 1:
            self._nodes += 1
            if depth and visits % self.node_interval:
                return False
            self._credit = min(self._credit + 1, self.most_credit)
            return self._credit > 0
        if len(bounds) == 2 and self._nodes > 1:
            paid = self._pays(bounds, value)
            self._credit -= 0 if paid else self.penalty
            return paid and not depth
        return not self.has_tailed_off(bounds, value)

    def _pays(self, bounds: list[int], value: int) -> bool:
        gain, gap = bounds[0] - bounds[-1], bounds[0] - value
        return self.paying_part * gain >= gap

    def has_tailed_off(self, bounds: list[int], value: int) -> bool:
        if len(bounds) < 3:
            return False
        gain, gap = bounds[-3] - bounds[-1], bounds[-3] - value
        return len(bounds) > self.most_rounds or self.tailing_part * gain < gap
