"""What a caller may tell the engine beyond the rows. The defaults derive it all from the rows."""

from collections.abc import Callable, Collection, Container, Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from optauction.budget import Budget
from optauction.engine.goal import Goal, Solution, Work
from optauction.engine.incumbents import mip_incumbents
from optauction.engine.program import Group, Program, Row, find_groups
from optauction.engine.rounding import GreedyRounding
from optauction.masks import to_mask
from optauction.runtime.compiled import Kernels


class Plugins:
    """Subclass this to add constraints that are too many to list, or cuts and heuristics of one's own.

    A point is feasible when it meets the program's rows and `examine` accepts it. The engine sees to the
    rows itself, so a plug-in may ignore any of them.
    """

    kernels = Kernels("optauction.engine.kernels.cover", "optauction.engine.kernels.dive")

    accepts_subsets = False  # whether `examine` accepts a point whenever it accepts one with more ones

    def __init__(self, program: Program) -> None:
        self.program = program
        self.work = 0  # rough microseconds that the oracle and the heuristic have taken, if they are slow
        # The engine sets this. A slow oracle may call it to give `improve` its turns, if that never asks it.
        self.meanwhile: Callable[[], None] | None = None
        self._conflicts: dict[int, int] = {}
        self._heavier: dict[tuple[int, int, int], int] = {}

    def examine(self, chosen: frozenset[int]) -> Solution | list[Row]:
        """The feasibility oracle: accept a point that meets all known rows, or give cuts that it violates."""
        return Solution(chosen)

    def obstacles(self, chosen: frozenset[int]) -> list[Row]:
        """Cuts that exclude every point in which these variables are 1, if the oracle can tell of any."""
        return []

    def examine_change(
        self, chosen: Container[int], witness: Any, added: Collection[int]
    ) -> dict[Any, Any] | list[Row]:
        """As `examine`, for an accepted point with this `witness` that has gained `added` and lost others.

        It accepts by giving the entries of the witness that change. The search by regions needs it.
        """
        return {}

    @property
    def conflicts_decide(self) -> bool:
        """Whether `examine` would accept, with no witness, every point in which no two variables conflict."""
        return type(self).examine is Plugins.examine

    @cached_property
    def tie_rule_decides_all(self) -> bool:
        """Whether every search must give the same answer to a goal with ties, down to the last variable."""
        return self.conflicts_decide and len(set(self.program.tie_order)) == self.program.size

    def earn_kernels(self, budget: Budget, work: int, *, ties: bool, record: bool) -> bool:
        """Counts work that a search has done or foresees, and says whether it may now use `kernels`.

        The route shows in a proof, and in whatever the tie rule leaves open. No earlier call may sway those.
        """
        if record or (ties and not self.tie_rule_decides_all):
            is_ready = self.kernels.are_earned(budget, work, insist=record)
        else:
            is_ready = self.kernels.are_ready(budget, work)
        if is_ready:
            self.use_kernels()
        return is_ready

    def use_kernels(self) -> None:
        """Is called once `kernels` are loaded, and the search has earned them."""

    def starting_cuts(self) -> list[Row]:
        """Valid rows for the first LP."""
        return []

    def separate(self, point: Mapping[int, float]) -> list[Row]:
        """Valid rows that a fractional point violates. It is given by its non-zero values."""
        return []

    def round(self, goal: Goal, point: np.ndarray, costs: np.ndarray, allowed: np.ndarray) -> Solution | None:
        """The primal heuristic: a point near the LP's that `examine` would accept.

        `costs` is the objective scaled into [-1, 1], and `allowed` is 0 for variables fixed at 0.
        """
        chosen = self._rounding.round(point, costs, allowed)
        if not goal.admits(chosen):
            return None
        verdict = self.examine(chosen)
        return verdict if isinstance(verdict, Solution) else None

    def improve(self, goal: Goal, budget: Budget) -> Work:
        """Offers the goal better points where the searches stall. It yields after each round, without end."""
        return mip_incumbents(goal, self.starting_cuts(), self.examine, budget)

    def conflicts(self, j: int) -> int:
        """As a bit mask, other variables that are 0 in every feasible point where variable j is 1.

        The relation must be symmetric. By default, two variables conflict if they overfill some row even
        when all the others are at their most helpful.
        """
        if j not in self._conflicts:
            mask = 0
            for number, coefficient in self.program.columns[j]:
                sign = 1 if coefficient > 0 else -1
                if coefficient > 0 or (coefficient and self.program.rows[number].equal):
                    mask |= self._heavier_than(number, sign, abs(coefficient))
            self._conflicts[j] = mask & ~(1 << j)
        return self._conflicts[j]

    @cached_property
    def groups(self) -> Sequence[Group]:
        """Groups that share no variable. Each group's members must conflict with one another."""
        return find_groups(self.program)

    @property
    def has_bare_edges(self) -> bool:
        """Whether conflicts come in pairs and not in large cliques, which makes the first LP weak."""
        return 2 * sum(len(row.terms) == 2 for row in self.program.rows) > len(self.program.rows)

    @property
    def expected_rows(self) -> int:
        """About how many rows the first LP will have, besides those of the groups."""
        return len(self.program.rows) - len(self.groups)

    @cached_property
    def _rounding(self) -> GreedyRounding:
        return GreedyRounding(self.program)

    def _heavier_than(self, number: int, sign: int, used: int) -> int:
        """The variables that no longer fit in `sign` times this row once `used` of it is taken."""
        key = (number, sign, used)
        if key not in self._heavier:
            row = self.program.rows[number]
            room = sign * row.bound - sum(min(sign * a, 0) for a in row.terms.values()) - used
            self._heavier[key] = to_mask(j for j, a in row.terms.items() if sign * a > max(room, 0))
        return self._heavier[key]


def packed_bits(masks: Iterable[int], size: int) -> np.ndarray:
    """A row of bytes for each mask of `size` bits, lowest bit first, as the kernels take them."""
    width = (size + 7) // 8
    packed = b"".join([mask.to_bytes(width, "little") for mask in masks])
    return np.frombuffer(bytearray(packed), np.uint8).reshape(-1, width)
