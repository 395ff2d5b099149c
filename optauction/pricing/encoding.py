"""A part of a market as a 0/1 program. Each kind's encoding also reads the program's points back."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping, Sequence
from enum import Enum, auto
from fractions import Fraction
from typing import Any, NamedTuple

from optauction.budget import Budget
from optauction.engine import Change, LinearObjective, Plugins, Row, Solution
from optauction.pricing.session import NOTHING

Terms = Mapping[int, int | Fraction]  # the coefficient of each variable


class Shape(Enum):
    """How the variables of a bidder's slope hang together."""

    EXCLUSIVE = auto()  # at most one is 1
    UNARY = auto()  # each is 1 only if the one before is
    GENERAL = auto()


class Stake(NamedTuple):
    """One bidder's part in a program.

    Its allocation is `base` plus the sum `share`. Its weight multiplies `base` plus the sum `slope`, which
    differs where it has alternatives. `flag`, if there is one, is 1 just if it gets anything.
    """

    share: Terms
    slope: Terms
    shape: Shape
    flag: int | None
    picks: Mapping[int, int] = NOTHING  # the variable of each alternative
    base: int | Fraction = 0
    own: Sequence[int] = ()  # all its variables, if it can be dropped from any point at no loss to the rest


class Encoding(ABC):
    bidders: Collection[int]  # in listing order
    idle: Solution  # a feasible point in which nobody wins
    costs: Terms  # the seller's own
    tie_forms: Sequence[
        Mapping[int, int]
    ] = ()  # the sums that the tie rule compares, if no order of digits does

    @abstractmethod
    def plugins(self, budget: Budget, rows: Sequence[Row] = ()) -> Plugins:
        """New plug-ins, whose program has these further rows."""

    @abstractmethod
    def objective(self, weights: Mapping[int, Fraction]) -> LinearObjective:
        """With these weights in place of the market's. Stored certificates rely on its denominator."""

    @abstractmethod
    def stake(self, bidder: int) -> Stake: ...

    @abstractmethod
    def written(self, point: Solution | Change, optimum: Solution) -> dict[str, Any]:
        """The keys that give a point in a certificate."""

    @abstractmethod
    def own_cost(self, bidder: int) -> tuple[int | Fraction, Terms]:
        """What this bidder's share costs the seller: a constant and a sum."""

    def unit_costs(self) -> list[Fraction] | None:
        """What serving each bidder costs, if each is served whole at one bid and cost, and can be dropped."""
        return None

    def header(self, optimum: Solution) -> dict[str, Any]:
        """The keys that a part's entry in a certificate has besides its cuts and claims."""
        return {}

    def holding(self, solution: Solution, bidder: int) -> Collection[int]:
        """The variables that go to 0 when a bidder is dropped."""
        return solution.chosen.intersection(self.stake(bidder).own)
