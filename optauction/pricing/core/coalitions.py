"""Looks for blocking coalitions with the engine, in any auction that is a 0/1 program.

Prices are in the core just if the optimum stays optimal when each winner's gain is lowered by its surplus,
but not under 0.
"""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import suppress
from fractions import Fraction
from math import gcd, lcm
from typing import TYPE_CHECKING, Any, NamedTuple

from optauction.budget import Budget
from optauction.engine import (
    CertificateWriter,
    Engine,
    Goal,
    LinearObjective,
    Plugins,
    Program,
    Proof,
    Row,
    Solution,
)
from optauction.engine.clique_cover import is_independent_set_problem, suits_objective
from optauction.masks import set_bits, to_mask
from optauction.pricing.core.pricing import CorePrices, Rival, Winner, price_in_core
from optauction.pricing.core.report import multiplier_evidence
from optauction.pricing.encoding import Shape, Stake

if TYPE_CHECKING:
    from optauction.pricing.by_engine import EngineSession

# Once a search has found a blocking allocation it looks at so many more, and stops: only the last search,
# which finds none, has to close its tree.
_PATIENCE = 5


class _Earnings(NamedTuple):
    """A winner's part in the objective: `offset`, and the gain of each of its variables that is 1."""

    gains: Mapping[int, int]
    shape: Shape
    offset: int | Fraction = 0


class _Blocked(Exception):
    """Ends a search that has found enough."""


class CoalitionSearch:
    """`session` has found the optimum of `objective`, and the points in `met`. `winners` have weights."""

    def __init__(
        self,
        session: "EngineSession",
        plugins: Plugins,
        objective: LinearObjective,
        winners: Mapping[int, tuple[Stake, Fraction]],
        met: Iterable[Solution],
        budget: Budget,
        record: bool,
    ) -> None:
        self._session, self._budget, self._met = session, budget, met
        engine, optimum = session.engine, session.best
        # A bid may have a denominator that its cost cancels.
        bids = (weight * a for stake, weight in winners.values() for a in stake.slope.values())
        self.unit = lcm(objective.denominator, *{bid.denominator for bid in bids})
        self._objective = [gain * (self.unit // objective.denominator) for gain in objective.coefficients]
        self._stakes = stakes = {i: self._earnings(*winner, plugins) for i, winner in winners.items()}
        self._value = sum(map(self._objective.__getitem__, optimum.chosen))
        self._seen: set[frozenset[int]] = set()
        self._offsets = {i: stake.offset for i, stake in stakes.items() if stake.offset}
        self._earners: dict[int, list[tuple[int, int]]] = {}
        for i, stake in stakes.items():
            for j, gain in stake.gains.items():
                self._earners.setdefault(j, []).append((i, gain))
        program, self._joins, self._start = _with_joining_variables(engine.program, stakes, optimum)
        self._engine = engine if program is engine.program else Engine(program, budget=budget, record=record)
        self._plugins = plugins
        self._heads = {j: group.head for group in plugins.groups for j in group.members}
        self._head_set = frozenset(self._heads.values())
        self._is_packing = (
            all(stake.shape is Shape.EXCLUSIVE for stake in stakes.values())
            and suits_objective(plugins, objective)
            and is_independent_set_problem(plugins)
        )
        self._proof: Proof | None = None
        self.priced: CorePrices | None = None

    def price(self, winners: Mapping[int, Winner]) -> CorePrices:
        self.priced = price_in_core(self, winners, self._budget)
        return self.priced

    def known(self) -> Iterator[Rival]:
        return self._rivals(self._met)

    def served(self, witness: Solution) -> Collection[int]:
        return self._session.served(witness)

    def challenge(self, surplus: Mapping[int, Fraction]) -> Iterator[Rival]:
        met: list[Solution] = []
        goal = Goal(self._engine.program, self._lowered(surplus), start=self._start)
        unblocked, patience = goal.value, _PATIENCE

        def meet(solution: Solution, value: int) -> None:
            nonlocal patience
            met.append(solution)
            patience -= goal.value > unblocked
            if patience < 0:
                raise _Blocked

        goal.on_solution = meet
        with suppress(_Blocked):
            self._engine.maximise(goal)
        self._proof = goal.proof
        return self._rivals([*met, goal.incumbent])

    def evidence(self, allocation: Callable[[Solution], dict[str, Any]]) -> dict[str, Any]:
        """The key `core` of this part's entry in a certificate; nothing where none is needed or known."""
        if self.priced is None or self._proof is None:
            return {}
        writer = CertificateWriter(self._engine.program, self._budget)
        (tree,) = writer.trees(self._proof)
        return {"core": {**multiplier_evidence(self.priced, allocation), "cuts": writer.cuts, "tree": tree}}

    def _earnings(self, stake: Stake, weight: Fraction, plugins: Plugins) -> _Earnings:
        """An option that can be dropped counts net of its cost, which keeps the lowered objective above 0."""
        if stake.own and stake.shape is Shape.EXCLUSIVE:
            return _Earnings({j: self._objective[j] for j in stake.slope}, stake.shape)
        gains = {j: int(weight * a * self.unit) for j, a in stake.slope.items()}
        shape = stake.shape
        if shape is Shape.GENERAL and not stake.base:
            digits = to_mask(gains)
            if all(gain > 0 and digits & ~plugins.conflicts(j) == 1 << j for j, gain in gains.items()):
                shape = Shape.EXCLUSIVE
        return _Earnings(gains, shape, stake.base and weight * stake.base * self.unit)

    def _lowered(self, surplus: Mapping[int, Fraction]) -> LinearObjective:
        """In integers, since fractions would take longer than an easy search."""
        scale = lcm(*(amount.denominator for amount in (*surplus.values(), *self._offsets.values())))
        coefficients = [gain * scale for gain in self._objective]
        coefficients += [0] * (self._engine.program.size - len(coefficients))
        for i, (gains, shape, offset) in self._stakes.items():
            left = int(surplus.get(i, 0) * scale)
            if shape is Shape.GENERAL:
                coefficients[self._joins[i]] = int(offset * scale) - left
                for copy, j in enumerate(sorted(gains), self._joins[i] + 1):
                    coefficients[j] -= gains[j] * scale
                    coefficients[copy] = gains[j] * scale
            elif left:
                for j, gain in gains.items():
                    coefficients[j] -= min(gain * scale, left)
                    if shape is Shape.UNARY:
                        left = max(left - gain * scale, 0)
        # A certificate's multipliers refer to the objective over its least common denominator.
        common = gcd(self.unit * scale, *coefficients)
        return LinearObjective([gain // common for gain in coefficients])

    def _rivals(self, solutions: Iterable[Solution]) -> Iterator[Rival]:
        objective = self._objective
        for found in solutions:
            self._budget.check()
            for solution in self._exchanges(found) if self._is_packing else [self._own_variables(found)]:
                if solution.chosen not in self._seen:
                    self._seen.add(solution.chosen)
                    gains = self._offsets.copy()
                    for j in self._earners.keys() & solution.chosen:
                        for i, gain in self._earners[j]:
                            gains[i] = gains.get(i, 0) + gain
                    yield Rival(
                        self._value - sum(map(objective.__getitem__, solution.chosen)), gains, solution
                    )

    def _own_variables(self, solution: Solution) -> Solution:
        if not self._joins:
            return solution
        return Solution(frozenset(j for j in solution.chosen if j < len(self._objective)))

    def _exchanges(self, solution: Solution) -> Iterator[Solution]:
        """Splits a packing's difference from the optimum into changes that can each be made alone.

        If the whole blocks then so does one of them, and their rows say more than their sum does.
        """
        kept, heads = self._start.chosen - self._head_set, self._heads
        in_optimum, changes = to_mask(kept), list[tuple[int, list[int]]]()  # (who leaves, who enters)
        for j in solution.chosen - self._start.chosen - self._head_set:
            leaving, entering, apart = self._plugins.conflicts(j) & in_optimum, [j], []
            for change in changes:
                if change[0] & leaving:
                    leaving |= change[0]
                    entering += change[1]
                else:
                    apart.append(change)
            changes = [*apart, (leaving, entering)]
        for j in kept - solution.chosen:  # one with a cost that no stake bears may block just by leaving
            if self._objective[j] < sum(gain for _, gain in self._earners.get(j, ())):
                changes.append((1 << j, []))
        for leaving, entering in changes:
            chosen = kept.difference(set_bits(leaving)).union(entering)
            yield Solution(chosen.union([heads[j] for j in chosen if j in heads]))


def _with_joining_variables(
    program: Program, stakes: Mapping[int, _Earnings], optimum: Solution
) -> tuple[Program, dict[int, int], Solution]:
    """For each general stake, a variable for joining the coalition, then its products with the stake's.

    Only the side of a product that the objective presses against needs rows. Certificates rely on the order.
    """
    size, rows, joins, chosen = program.size, list(program.rows), {}, set(optimum.chosen)
    for i, stake in sorted(stakes.items()):
        if stake.shape is Shape.GENERAL:
            joins[i] = join = size
            chosen.add(join)
            for copy, j in enumerate(sorted(stake.gains), join + 1):
                if stake.gains[j] > 0:
                    rows += [Row({copy: 1, j: -1}, 0), Row({copy: 1, join: -1}, 0)]
                else:
                    rows.append(Row({j: 1, join: 1, copy: -1}, 1))
                chosen.update([copy] if j in optimum.chosen else [])
            size += 1 + len(stake.gains)
    return (Program(size, rows), joins, Solution(frozenset(chosen))) if joins else (program, joins, optimum)
