"""What the searches for one payment leave to those for the next: good starts, and proved optima."""

from bisect import bisect_right, insort
from collections.abc import Callable
from copy import copy
from fractions import Fraction
from operator import itemgetter
from typing import Self

from optauction.engine import LinearObjective, Solution
from optauction.pricing.encoding import Stake

Amount = int | Fraction


class Precedents:
    """Values count in the units of `objective`. `met` holds the points met on the way to the allocation
    and, with `keep_all`, ever since.
    """

    def __init__(self, objective: LinearObjective, keep_all: bool) -> None:
        self._objective, self._keep_all = objective, keep_all
        self.met: list[Solution] = []
        self._is_pricing = False
        self._starts: dict[int, tuple[Amount, Solution]] = {}  # for each unpriced winner, the others' best
        self._by_flag: dict[int, int] = {}  # the unpriced winners that have a flag
        self._flagless: dict[int, tuple[Stake, Fraction]] = {}  # and the others, with their weights
        self._optima: list[tuple[Amount, int]] = []  # (the optimum without a winner, its flag), rising

    def for_worker(self) -> Self:
        other = copy(self)
        other.met, other._keep_all = [], False
        return other

    def meet(self, solution: Solution, _: int = 0) -> None:
        """A point is a start for each unpriced winner whose rivals do well in it."""
        if self._keep_all:
            self.met.append(solution)
        if self._starts:
            self._offer(solution)

    def hardest(
        self, waiting: list[int], optimum: Solution, stake_of: Callable[[int], tuple[Stake, Fraction]]
    ) -> int:
        """The place of the winner whose absence seems to cost most. Its proof prunes the other searches."""
        if not self._is_pricing:
            self._is_pricing, value = True, self._objective.at(optimum.chosen)
            for i in waiting:
                stake, weight = stake_of(i)
                self._starts[i] = (value - int(_gain(stake, weight, optimum)), optimum)
                if stake.flag is None:
                    self._flagless[i] = (stake, weight)
                else:
                    self._by_flag[stake.flag] = i
            for solution in self.met:
                self._offer(solution)
            self.met = self.met if self._keep_all else []
        return min(range(len(waiting)), key=lambda place: self._starts[waiting[place]][0])

    def take_start(self, bidder: int) -> Solution | None:
        self._flagless.pop(bidder, None)
        return self._starts.pop(bidder)[1] if bidder in self._starts else None

    def note_optimum_without(self, flag: int, value: Fraction) -> None:
        self._by_flag.pop(flag, None)
        insort(self._optima, (value.numerator if value.denominator == 1 else value, flag))

    def needed_to_beat(self, value: Amount) -> list[int]:
        """A point that beats the optimum without some winner must serve that winner."""
        return [flag for _, flag in self._optima[: bisect_right(self._optima, value, key=itemgetter(0))]]

    def _offer(self, solution: Solution) -> None:
        value, starts = self._objective.at(solution.chosen), self._starts
        for flag in self._by_flag.keys() - solution.chosen:
            if (i := self._by_flag[flag]) in starts and value > starts[i][0]:
                starts[i] = (value, solution)
        for i, (stake, weight) in self._flagless.items():
            if (others := value - _gain(stake, weight, solution)) > starts[i][0]:
                starts[i] = (others, solution)


def _gain(stake: Stake, weight: Fraction, solution: Solution) -> Amount:
    slope = stake.base + sum([a for j, a in stake.slope.items() if j in solution.chosen])
    return slope and slope * weight
