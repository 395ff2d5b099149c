"""Chooses the variable to branch on, by pseudo-costs that are learnt across all the goals of a search."""

from dataclasses import dataclass

import numpy as np

from optauction.engine.plugins import Plugins
from optauction.engine.program import INTEGRALITY

# Pseudo-costs are pooled by kind of branching, to judge those that have not been tried.
_OTHER, _IN_TIE_ORDER, _COST_LEVEL = range(3)
_FIRST_GUESS = 0.01  # an untried kind is taken to lower the bound by this share of the objective's range
_GUESS_WEIGHT = 1e-3  # so little that the first real trial overrules the guess
_POOLED_WEIGHT = 0.5  # the kind's average counts as half a trial of each variable
LEAST_SIZE = 0.05  # of the largest coefficient; a variable with none still moves the others
_NOISE = 1e-12  # floats that are closer are equal


@dataclass(slots=True)
class Branching:
    """On side 1 one of `variables` is 1, and on side 0 none is. They are members of one group,
    unless there is just one.
    """

    variables: list[int]
    slot: int = -1  # where its statistics are kept
    moves: tuple[float, float] = (0.0, 0.0)  # how far each side is from the LP's point


class Brancher:
    def __init__(self, plugins: Plugins) -> None:
        size = plugins.program.size
        self._head = np.full(size, -1)
        self._members = {group.head: group.members for group in plugins.groups}
        for head, members in self._members.items():
            self._head[members] = head
        # A slot for each variable, then one for the cost levels of the group that it heads.
        self._kind = np.repeat([_OTHER, _COST_LEVEL], size)
        self._kind[[j for j in plugins.program.tie_order if self._head[j] < 0]] = _IN_TIE_ORDER
        self._losses, self._trials = np.zeros((2, 2, 2 * size))
        self._kind_losses, self._kind_sizes = np.zeros((2, 2, 3))
        self._costs, self._size = np.zeros(size), np.zeros(2 * size)

    def set_costs(self, costs: np.ndarray) -> None:
        self._costs = costs
        sizes, linked = np.abs(costs), self._head >= 0
        np.maximum.at(sizes, self._head[linked], sizes[linked])
        self._size = np.tile(sizes + LEAST_SIZE, 2)

    def group_of(self, j: int) -> list[int]:
        """The members of this variable's group, if it is in one."""
        return list(self._members.get(int(self._head[j]), ()))

    def learn(self, branching: Branching, side: int, loss: float) -> None:
        rate, kind = max(loss, 0.0) / branching.moves[side], self._kind[branching.slot]
        self._losses[side, branching.slot] += rate
        self._trials[side, branching.slot] += 1
        self._kind_losses[side, kind] += rate
        self._kind_sizes[side, kind] += self._size[branching.slot]

    def choose(self, point: np.ndarray, fractional: np.ndarray) -> Branching:
        levels = self._cost_levels(point, fractional[self._head[fractional] >= 0])
        slots, moves = fractional, np.array([point[fractional], 1 - point[fractional]])
        if levels:
            slots = np.append(slots, [level.slot for level in levels])
            moves = np.hstack([moves, np.transpose([level.moves for level in levels])])
        usual = (self._kind_losses + _GUESS_WEIGHT * _FIRST_GUESS) / (self._kind_sizes + _GUESS_WEIGHT)
        prior = usual[:, self._kind[slots]] * self._size[slots]
        losses = self._losses[:, slots] + prior * _POOLED_WEIGHT
        loss = moves * losses / (self._trials[:, slots] + _POOLED_WEIGHT) + _NOISE
        best = int((loss[0] * loss[1]).argmax())
        if best >= len(fractional):
            return levels[best - len(fractional)]
        return Branching([int(slots[best])], int(slots[best]), (moves[0, best], moves[1, best]))

    def _cost_levels(self, point: np.ndarray, fractional: np.ndarray) -> list[Branching]:
        """A group's dear members against its cheap ones. Barring one of many equals achieves nothing."""
        mixes: dict[int, list[tuple[float, float, int]]] = {}
        columns = (self._head[fractional], self._costs[fractional], point[fractional], fractional)
        for head, *entry in zip(*(column.tolist() for column in columns), strict=True):
            mixes.setdefault(head, []).append(tuple(entry))
        branchings = []
        for head, mix in mixes.items():
            mass = sum(x for _, x, _ in mix)
            mean = sum(cost * x for cost, x, _ in mix) / mass
            dear = sum(x for cost, x, _ in mix if cost > mean + _NOISE)
            if INTEGRALITY < dear < mass - INTEGRALITY:
                above = [j for j in self._members[head] if self._costs[j] > mean + _NOISE]
                if len(above) > 1:
                    branchings.append(Branching(above, len(point) + head, (dear, mass - dear)))
        return branchings
