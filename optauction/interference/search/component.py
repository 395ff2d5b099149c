"""The exact auction on one component: its allocation, then parametric re-solves for each winner."""

from bisect import bisect_right, insort
from collections.abc import Generator, Iterator, Mapping
from contextlib import closing
from dataclasses import dataclass
from fractions import Fraction
from math import lcm
from typing import TYPE_CHECKING, Any

from optauction.budget import Budget
from optauction.engine import Engine, Goal, LinearObjective, Proof, Solution
from optauction.interference.search.encoding import Encoding
from optauction.interference.search.plugins import ChannelPlugins
from optauction.mechanism.breakpoints import Line, myerson_payment
from optauction.mechanism.weights import Weights
from optauction.rationals import Number

if TYPE_CHECKING:
    from optauction.engine.regions.region import RegionProof
    from optauction.engine.regions.search import Change, MapProof, RegionSearch
    from optauction.interference.search.coalitions import CoalitionSearch
    from optauction.mechanism.core.pricing import CorePrices, Winner

_NOBODY = Solution(frozenset())
_FIRST_RETRY, _RETRY_GROWTH = 1_000_000, 3  # microseconds of work on the whole


@dataclass(frozen=True)
class Claim:
    """A solved goal, as a certificate needs it. `weight` is None for the optimum without the bidder."""

    bidder: int | None
    weight: Fraction | None
    ties: bool
    solution: "Solution | Change"
    proof: "Proof | MapProof | RegionProof"


class ComponentAuction:
    """A winner is known to the engine by its first share variable, which is 1 if it gets anything."""

    def __init__(
        self, encoding: Encoding, weights: Weights, budget: Budget, record: bool, keep_points: bool = False
    ) -> None:
        self.encoding, self.weights = encoding, weights
        self.claims: list[Claim] = []
        self.solves_elsewhere = 0
        self._budget, self._record = budget, record
        self._plugins = plugins = ChannelPlugins(encoding, budget)
        self.program = plugins.program
        self._engine = Engine(self.program, plugins, budget, record)
        self._objective = encoding.objective(weights.values)
        self._allocation = Goal(self.program, self._objective, ties=True, start=_NOBODY)
        self._own: dict[int, list[int]] = {}  # each winner's variables
        self._unpriced: dict[int, tuple[int, Solution]] = {}  # the best point known without each winner
        self._priced: list[tuple[int, int]] = []  # (optimum without the winner, its first variable), rising
        self._met: list[Solution] | None = [] if keep_points else None  # the first coalitions for core prices
        self.coalitions: CoalitionSearch | None = None
        self._regions: RegionSearch | None = None  # if they found the allocation, they price it too

    def __getstate__(self) -> dict[str, Any]:
        # A worker process builds its own engine, and reports only its own claims.
        plugins = ChannelPlugins(self.encoding, self._budget)
        return self.__dict__ | {
            "program": plugins.program,
            "_plugins": plugins,
            "_engine": Engine(plugins.program, plugins, self._budget, self._record),
            "_allocation": Goal(plugins.program, self._objective, start=self.optimum),
            "claims": [],
            "solves_elsewhere": 0,
            "_met": None,
            "_regions": self._regions and self._regions.copy_for(plugins),
        }

    @property
    def solves(self) -> int:
        apart = self._regions.solves if self._regions and not self._engine.regions else 0  # in a worker
        return self._engine.solves + apart + self.solves_elsewhere

    @property
    def optimum(self) -> Solution:
        """The allocation, or the best one so far if `allocate` was cut short."""
        return self._allocation.incumbent

    @property
    def value(self) -> Fraction:
        return Fraction(self._allocation.value, self._objective.denominator)

    @property
    def bound(self) -> Fraction:
        return Fraction(self._allocation.bound, self._objective.denominator)

    def winners(self) -> list[int]:
        return self._served(self.optimum)

    def allocate(self) -> Generator[int, None, None]:
        """Pauses now and then, and yields its work so far."""
        met: list[tuple[Solution, int]] = []
        self._allocation.on_solution = lambda *found: met.append(found)
        # The checker follows near-ties between irrational weights only through a plain tree.
        by_regions = not (self._record and self.weights.rounded)
        yield from self._engine.pursue(self._allocation, by_regions)
        self._conclude(self._allocation, None, None, ties=True)
        self._regions = self._engine.regions
        if self._regions is not None and self._regions.proof is not None and self._record:
            self.claims = [Claim(None, None, True, self.optimum, self._regions.proof)]
        best, value = self.optimum, self._allocation.value
        self._own = {i: [] for i in self.winners()}
        for j, owner in enumerate(self.encoding.owner):
            if owner in self._own:
                self._own[owner].append(j)
        for i, own in self._own.items():
            others = value - self._objective.at(j for j in own if j in best.chosen)
            self._unpriced[self.encoding.shares[i][0]] = (others, best)
        for found in met if self._regions is None else ():
            self._remember(*found)

    def price(self, waiting: list[int]) -> Iterator[tuple[int, Number]]:
        """Takes the winners off the list one by one, and yields each with its payment.

        The winner whose absence seems to cost most goes first: its proof prunes the other searches.
        """
        while waiting:
            if self._regions is None:
                bidder = min(waiting, key=lambda i: self._unpriced[self.encoding.shares[i][0]][0])
                waiting.append(waiting.pop(waiting.index(bidder)))
            bidder = waiting[-1]
            outcome = self._line(self._allocation, bidder)
            payment = myerson_payment(self.weights, bidder, _Reweighted(self, bidder), outcome, whole=True)
            yield waiting.pop(), payment

    def price_in_core(self, winners: Mapping[int, "Winner"]) -> "CorePrices":
        """A fixed demand counts net of the seller's cost, which keeps the lowered objective non-negative."""
        from optauction.interference.search.coalitions import CoalitionSearch, Shape, Stake

        encoding, objective = self.encoding, self._objective
        gross, unit = objective, objective.denominator
        if encoding.costs:  # a bid may have a denominator that its cost cancels
            gross = encoding.objective(self.weights.values, net=False)
            unit = lcm(objective.denominator, gross.denominator)
            objective, gross = _in_units(objective, unit), _in_units(gross, unit)
        options: dict[int, dict[int, int]] = {}
        for option in encoding.options:
            options.setdefault(option.bidder, {})[option.variable] = objective.coefficients[option.variable]
        stakes = {
            i: Stake(options[i], Shape.EXCLUSIVE)
            if i in options
            else Stake({j: gross.coefficients[j] for j in encoding.shares[i]}, Shape.UNARY)
            for i in winners
        }
        self.coalitions = CoalitionSearch(
            self._engine,
            self._plugins,
            objective,
            unit,
            self.optimum,
            stakes,
            self._met or (),
            self._served,
            self._budget,
            self._record,
        )
        return self.coalitions.price(winners)

    def _served(self, solution: Solution) -> list[int]:
        return [i for i, shares in self.encoding.shares.items() if shares and shares[0] in solution.chosen]

    def without(self, bidder: int) -> Line:
        first = self.encoding.shares[bidder][0]
        if line := self._nearby(bidder, None, None):
            del self._unpriced[first]
            return line
        goal = Goal(
            self.program,
            self._objective,
            fixed=dict.fromkeys(self._own[bidder], False),
            start=self._withdraw(self._unpriced.pop(first)[1], bidder),
            known_bound=self._allocation.value,
            implied=self._must_win,
            on_solution=self._remember,
        )
        if line := self._solve(goal, bidder, None, None):
            return line
        insort(self._priced, (goal.value, first))
        return self._line(goal, bidder)

    def reweighted(self, bidder: int, weight: Fraction, start: "Solution | Change", ties: bool) -> Line:
        if not ties and (line := self._nearby(bidder, weight, start)):
            return line
        best, point = self.optimum, start
        if not isinstance(point, Solution):
            point = Solution(best.chosen ^ point.flip, {**(best.witness or {}), **point.witness})
        weights = {i: self.weights.values[i] for i in self.encoding.shares} | {bidder: weight}
        goal = Goal(self.program, self.encoding.objective(weights), ties=ties, start=point)
        return self._solve(goal, bidder, weight, start, ties) or self._line(goal, bidder)

    def _nearby(self, bidder: int, weight: Fraction | None, known: "Solution | Change | None") -> Line | None:
        """The optimum without the bidder, or at another weight, if a region around it settles that."""
        if self._regions is None:
            return None
        from optauction.engine.regions.search import Change

        best, objective, own = self.optimum, self._objective, self._own[bidder]
        if weight is None:
            start = Change(frozenset(self._holding(best, bidder)), {})
            found = self._regions.reoptimise(start, dict.fromkeys(own, False), {})
        else:
            start = known if isinstance(known, Change) else Change(frozenset(), {})
            rise = (weight - self.weights.values[bidder]) * objective.denominator
            found = self._regions.reoptimise(start, {}, dict.fromkeys(self.encoding.shares[bidder], rise))
        if found is None:
            return None
        change, proof = found
        if self._record:
            self.claims.append(Claim(bidder, weight, False, change, proof))
        kept = [j for j in own if (j in best.chosen) != (j in change.flip)]
        value = (
            self._allocation.value + objective.at(change.flip) - 2 * objective.at(change.flip & best.chosen)
        )
        return self._line_of(
            bidder, kept, Fraction(value - objective.at(kept), objective.denominator), change
        )

    def _withdraw(self, solution: Solution, bidder: int) -> Solution:
        """The same point without this bidder. Its channels stay in the colouring, which does no harm."""
        return Solution(solution.chosen - self._holding(solution, bidder), solution.witness)

    def _holding(self, solution: Solution, bidder: int) -> set[int]:
        """The variables that are 1 for this bidder's sake."""
        gone = {j for j in self._own[bidder] if j in solution.chosen}
        if self.encoding.by_channel:
            for j in list(gone):
                for cell, count in self.encoding.demand[j].items():
                    in_use = [
                        use for use in self.encoding.uses[cell] if use in solution.chosen and use not in gone
                    ]
                    gone.update(in_use[:count])
        return gone

    def _line(self, goal: Goal, bidder: int) -> Line:
        best = goal.incumbent
        own = [j for j in self._own[bidder] if j in best.chosen]
        others = Fraction(goal.value - goal.objective.at(own), goal.objective.denominator)
        return self._line_of(bidder, own, others, best)

    def _line_of(self, bidder: int, own: list[int], others: Fraction, witness: "Solution | Change") -> Line:
        if costs := self.encoding.costs:  # the bidder's weight does not scale the seller's cost
            others -= sum(costs.get(j, 0) for j in own)
        return Line(Fraction(len(set(own).intersection(self.encoding.shares[bidder]))), others, witness)

    def _must_win(self, value: int) -> list[int]:
        """A point that beats the optimum without some winner must serve that winner."""
        return [first for _, first in self._priced[: bisect_right(self._priced, (value, self.encoding.size))]]

    def _remember(self, solution: Solution, value: int) -> None:
        """Every point met is a start for the winners that it leaves out."""
        if self._met is not None:
            self._met.append(solution)
        for first in self._unpriced.keys() - solution.chosen:
            if value > self._unpriced[first][0]:
                self._unpriced[first] = (value, solution)

    def _solve(
        self,
        goal: Goal,
        bidder: int,
        weight: Fraction | None,
        known: "Solution | Change | None",
        ties: bool = False,
    ) -> Line | None:
        """Searches the whole. If that drags on, wider regions are tried, and a line is their answer."""
        regions, work, retry = None if ties else self._regions, 0, _FIRST_RETRY
        with closing(self._engine.pursue(goal)) as pauses:
            for work in pauses:
                if regions is not None and work > retry:
                    regions.compare_with_whole(work)
                    if line := self._nearby(bidder, weight, known):
                        return line
                    retry *= _RETRY_GROWTH
        if regions is not None:
            regions.compare_with_whole(work)
        self._conclude(goal, bidder, weight, ties)
        return None

    def _conclude(self, goal: Goal, bidder: int | None, weight: Fraction | None, ties: bool) -> None:
        goal.on_solution = None  # which frees the points that it collected
        if goal.proof is not None:
            self.claims.append(Claim(bidder, weight, ties, goal.incumbent, goal.proof))


def _in_units(objective: LinearObjective, unit: int) -> LinearObjective:
    return LinearObjective([gain * (unit // objective.denominator) for gain in objective.coefficients])


@dataclass(frozen=True)
class _Reweighted:
    part: ComponentAuction
    bidder: int

    def without(self) -> Line:
        return self.part.without(self.bidder)

    def best_at(self, weight: Fraction, known: Line) -> Line:
        return self.part.reweighted(self.bidder, weight, known.witness, ties=False)

    def ruled_at(self, weight: Fraction) -> Line:
        return self.part.reweighted(self.bidder, weight, self.part.optimum, ties=True)
