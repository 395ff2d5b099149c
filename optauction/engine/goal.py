"""One solve: what is asked of the engine, and the answer as it stands."""

from collections.abc import Callable, Collection, Container, Generator, Iterable, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from math import lcm
from typing import Any, NamedTuple, cast

import numpy as np

from optauction.engine.program import Program, Row

# Bounding steps, which may end in a branching: (variables, the tree on side 1, the tree on side 0).
Tree = list[Any]
# A search in progress: it yields the work just done and its own bound, and returns the trees that prove it.
Work = Generator[tuple[int, int], None, list[Tree]]


@dataclass(frozen=True)
class Solution:
    """A feasible point: the variables that are 1, and whatever the feasibility oracle found for them."""

    chosen: frozenset[int]
    witness: Any = None


class Change(NamedTuple):
    """A feasible point, by the variables and witness entries in which it differs from the incumbent."""

    flip: frozenset[int]
    witness: Mapping[Any, Any]


class Flipped:
    """The variables that are 1 after a change, without a copy of them all."""

    def __init__(self, chosen: Container[int], flip: Container[int]) -> None:
        self._chosen, self._flip = chosen, flip

    def __contains__(self, j: object) -> bool:
        return (j in self._chosen) != (j in self._flip)


class Proof(NamedTuple):
    """The search trees of a solved goal, and the rows and cuts that their row numbers refer to."""

    trees: list[Tree]
    rows: Sequence[Row]


class LinearObjective:
    """Coefficients of any size and sign, held as integers over one `denominator`.

    The engine's values and bounds are all in these integer units. Reuse one object for as long as the
    coefficients stay the same, since the LP is updated only when it sees another.
    """

    def __init__(self, coefficients: Sequence[int | Fraction], denominator: int = 1) -> None:
        """Only integers may come with a `denominator`."""
        self.denominator, self.coefficients = denominator, cast(list[int], list(coefficients))
        if set(map(type, coefficients)) != {int}:
            ratios = [c.as_integer_ratio() for c in coefficients]
            self.denominator = denominator = lcm(*{bottom for _, bottom in ratios})
            self.coefficients = [top * (denominator // bottom) for top, bottom in ratios]
        self.least = sum([c for c in self.coefficients if c < 0])  # over all 0/1 points
        self.most = sum(self.coefficients) - self.least

    @cached_property
    def array(self) -> np.ndarray | None:
        """The coefficients as machine integers, if any sum of them fits one."""
        return np.array(self.coefficients, np.int64) if self.most - self.least < 2**63 else None

    def at(self, chosen: Iterable[int]) -> int:
        return sum(map(self.coefficients.__getitem__, chosen))

    @property
    def dominating_exponent(self) -> int:
        """A row with the multiplier 2 to this power outweighs any difference in value."""
        return (self.most - self.least).bit_length()


class Goal:
    """Maximise `objective` over `program`. `best`, `value` and `bound` hold at every moment of the search.

    Parameters
    ----------
    program : Program
    objective : LinearObjective
    ties : bool
        Whether to find the optimum that the tie rule prefers, and not just any.
    fixed : mapping of int to bool
        Variables held at 1 or 0 in this solve.
    start : Solution
        A point to start from, which the oracle has accepted. It is ignored if it breaks a row or a fixing.
    cutoff : int
        Points worth no more than this are of no interest. It cannot go with `ties`.
    tolerance : int
        A point that beats the incumbent by no more than this may be missed. It cannot go with `ties`.
    known_bound : int
        An upper bound on the optimum that the caller has proved.
    implied : callable
        Given a value, the variables that the caller has proved to be 1 in every point worth more.
    on_solution : callable
        Is told of each feasible point met, and its value.

    Attributes
    ----------
    best : Solution or None
        The incumbent. After a finished solve it is the optimum, and None means that there is no point.
    value, bound : int
        The value to beat and the proved upper bound, in the objective's integer units.
    proof : Proof or None
        After a finished solve by an engine that records.
    """

    def __init__(
        self,
        program: Program,
        objective: LinearObjective,
        *,
        ties: bool = False,
        fixed: Mapping[int, bool] | None = None,
        start: Solution | None = None,
        cutoff: int | None = None,
        tolerance: int = 0,
        known_bound: int | None = None,
        implied: Callable[[int], list[int]] | None = None,
        on_solution: Callable[[Solution, int], None] | None = None,
    ) -> None:
        fixed = fixed or {}
        if len(objective.coefficients) != program.size:
            raise ValueError(f"the objective needs one coefficient for each of {program.size} variables")
        if ties and (cutoff is not None or implied is not None or tolerance):
            raise ValueError(
                "a cutoff, a tolerance or implied variables would hide tied points; leave ties out"
            )
        program.check_variables(fixed, "a fixing")
        self.program, self.objective = program, objective
        self.ties = ties and len(program.tie_order) > 0
        self.ones = [j for j, is_one in fixed.items() if is_one]
        self.zeros = [j for j, is_one in fixed.items() if not is_one]
        self.implied, self.on_solution, self.tolerance = implied, on_solution, tolerance
        self.best: Solution | None = None
        self.value = objective.least - 1 if cutoff is None else max(cutoff, objective.least - 1)
        self.bound = self.known_bound = objective.most if known_bound is None else known_bound
        self.proof: Proof | None = None
        self.may_compile = False  # whether the searches may use their kernels; the engine sees to it
        self._admitted: frozenset[int] | None = None  # the last point to pass, which often comes again
        if start is not None and self.admits(start.chosen):
            value = objective.at(start.chosen)
            if value > self.value:
                self.best, self.value = start, value

    @property
    def incumbent(self) -> Solution:
        """`best`, for a caller who knows that there is one."""
        if self.best is None:
            raise ValueError("no feasible point is known; test `best` for None first")
        return self.best

    @property
    def target(self) -> int:
        """Ties aside, only a point that is worth more than this is of interest."""
        return self.value if self.best is None else self.value + self.tolerance

    @property
    def optimum(self) -> Fraction | None:
        """The incumbent's value, in the units in which the objective was given."""
        return None if self.best is None else Fraction(self.value, self.objective.denominator)

    def admits(self, chosen: frozenset[int]) -> bool:
        """Whether this point keeps the fixings and every row of the program."""
        if chosen != self._admitted:
            keeps_fixings = chosen.isdisjoint(self.zeros) and chosen.issuperset(self.ones)
            if not keeps_fixings or self.program.violated_row(chosen) is not None:
                return False
            self._admitted = chosen
        return True

    def implied_ones(self) -> list[int]:
        """The variables that are 1 in every point that could still beat the incumbent."""
        return self.ones + self.implied(self.value) if self.implied else self.ones

    def is_improved_by(self, chosen: Collection[int], value: int) -> bool:
        if value != self.value or not self.ties or self.best is None:
            return value > self.value
        differing = self.best.chosen.symmetric_difference(chosen)
        return next(filter(differing.__contains__, self.program.tie_order), None) in chosen

    def offer(self, solution: Solution, value: int) -> None:
        """Make a feasible point the incumbent, if it is better."""
        if self.on_solution:
            self.on_solution(solution, value)
        if self.is_improved_by(solution.chosen, value):
            self.best, self.value = solution, value


def idle(goal: Goal) -> Work:
    """Stands in for a search that has nothing to offer. A turn with no work is its last."""
    while True:
        yield 0, goal.known_bound
