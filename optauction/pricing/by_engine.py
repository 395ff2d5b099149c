"""The session of the exact engine, which keeps its cuts, basis and regions from one answer to the next."""

import math
from collections.abc import Container, Generator, Mapping, Sequence
from contextlib import closing
from fractions import Fraction
from typing import TYPE_CHECKING, Any, NamedTuple

from optauction.engine import Change, Engine, Flipped, Goal, LinearObjective, Proof, Row, Solution
from optauction.mechanism.settings import Settings
from optauction.mechanism.weights import Weights
from optauction.pricing.breakpoints import Line
from optauction.pricing.encoding import Encoding, Stake, Terms
from optauction.pricing.fixings import IMPOSSIBLE, restrictions
from optauction.pricing.precedents import Precedents
from optauction.pricing.session import LOSES, NOTHING, Fixing, Session, Share

if TYPE_CHECKING:
    from optauction.engine.regions.region import RegionProof
    from optauction.engine.regions.search import MapProof, RegionSearch
    from optauction.pricing.core.coalitions import CoalitionSearch
    from optauction.pricing.core.pricing import CorePrices, Winner

# Regions get a second try after this much work on the whole, in microseconds, and then at each tripling.
_FIRST_RETRY, _RETRY_GROWTH = 1_000_000, 3


class Question(NamedTuple):
    weights: Mapping[int, Fraction] = NOTHING
    fixed: Mapping[int, Fixing] = NOTHING
    ties: bool = False


class RecordedAnswer(NamedTuple):
    """An answer, as a certificate needs it."""

    question: Question
    point: Solution | Change
    proof: "Proof | MapProof | RegionProof"


class EngineSession(Session):
    """A point is a `Solution`, or a `Change` to `best`. Within, values count in the objective's units."""

    answers_cold = True

    def __init__(self, encoding: Encoding, weights: Weights, settings: Settings) -> None:
        super().__init__()
        self.encoding, self._weights = encoding, weights.values
        self._budget, self._record = settings.budget, settings.prove
        self._plugins = encoding.plugins(self._budget)
        self.engine = Engine(self._plugins.program, self._plugins, self._budget, self._record)
        self._objective = encoding.objective({})
        self._moved: dict[int, Fraction] = {}  # the weights that `reweigh` has changed from the encoding's
        self._absent: Mapping[int, bool] = {}  # and the values that keep out those of no weight
        self._stakes: dict[int, Stake] = {}
        self._allocation, self._tie_scale = self._ruled_goal(self.engine, self._objective, {}, encoding.idle)
        self._value, self._is_settled = 0, False  # of `best`
        # The checker follows near-ties between irrational weights only through a plain tree.
        self._may_use_regions = not encoding.tie_forms and not (settings.prove and weights.rounded)
        self._regions: RegionSearch | None = None  # if they found the allocation, they answer for changes too
        self._precedents = Precedents(self._objective, keep_all=settings.is_core)
        self.coalitions: CoalitionSearch | None = None

    def __getstate__(self) -> dict[str, Any]:
        plugins = self.encoding.plugins(self._budget)
        return vars(self) | {
            "_plugins": plugins,
            "engine": Engine(plugins.program, plugins, self._budget, self._record),
            "_allocation": Goal(plugins.program, self._objective, start=self.best),
            "_regions": self._regions and self._regions.copy_for(plugins),
            "_precedents": self._precedents.for_worker(),
            "claims": [],
            "solves_elsewhere": 0,
        }

    @property
    def best(self) -> Solution:  # type: ignore[override]
        return self._allocation.incumbent

    @property
    def bound(self) -> Fraction:
        slack = self._tie_scale - 1  # the most that the tie rule's terms can take away
        return Fraction((self._allocation.bound + slack) // self._tie_scale, self._objective.denominator)

    @property
    def solves(self) -> int:
        apart = self._regions.solves if self._regions and not self.engine.regions else 0  # in a worker
        return self.engine.solves + apart + self.solves_elsewhere

    def stake(self, bidder: int) -> Stake:
        if bidder not in self._stakes:
            self._stakes[bidder] = self.encoding.stake(bidder)
        return self._stakes[bidder]

    def allocate(self) -> Generator[int, None, None]:
        goal = self._allocation
        met: list[Solution] = []
        goal.on_solution = lambda solution, _: met.append(solution)
        yield from self.engine.pursue(goal, self._may_use_regions and not self._absent)
        self._value, self._regions = self._objective.at(self.best.chosen), self.engine.regions
        self._is_settled = True
        self._claim(Question(ties=True), self.best, self._regions.proof if self._regions else goal.proof)
        goal.on_solution, self._precedents.met = None, [] if self._regions else met

    def reweigh(self, weights: Sequence[Fraction], unit: int) -> bool:
        """On a map, an absent bidder gets a negative weight, since regions allow no fixings. Elsewhere it is
        fixed, since the search by covers allows no negative weight.
        """
        changed = {i: weights[i] for i in self.encoding.bidders if weights[i] is not self._weights[i]}
        moved = self._moved | changed
        absent = {i: (self.stake(i), LOSES) for i, weight in moved.items() if not weight}
        values, rows = restrictions(absent)
        on_map = self._may_use_regions and self.engine.is_map
        if rows or (on_map and not all(stake.own for stake, _ in absent.values())):
            return False
        self._weights, self._moved, self._absent = weights, moved, {} if on_map else values
        start, objective = self._start(dict.fromkeys(absent, LOSES), None), self._objective_at({})
        regions = self._regions
        if on_map:  # regions must count in one unit throughout
            if regions and not self._objective.denominator % objective.denominator:
                unit = self._objective.denominator
            else:
                regions, unit = None, math.lcm(unit, self._objective.denominator, objective.denominator)
            finer = unit // objective.denominator
            objective = LinearObjective([gain * finer for gain in objective.coefficients], unit)
        self._objective, self._precedents = objective, Precedents(objective, keep_all=False)
        if regions and (best := regions.rebase(objective)):
            self._allocation = Goal(self.engine.program, objective, start=best)
            self._value = self._allocation.value
            return True
        self._allocation, self._tie_scale = self._ruled_goal(self.engine, objective, self._absent, start)
        for _ in self.allocate():
            pass
        if self._regions:
            self._regions.keeps_answers = True
        return True

    def optimum(
        self,
        weights: Mapping[int, Fraction] = NOTHING,
        fixed: Mapping[int, Fixing] = NOTHING,
        *,
        ties: bool = False,
        start: Solution | Change | None = None,
    ) -> Solution | Change | None:
        self._budget.check()
        question = Question(weights, fixed, ties)
        values, rows = restrictions({i: (self.stake(i), fixing) for i, fixing in fixed.items()})
        if IMPOSSIBLE in rows:
            return None
        values |= self._absent
        if rows:
            return self._under_rows(question, values, rows)
        if change := self._nearby(question, values, start):
            return change
        goal = self._goal(self.engine, question, values, self._start(fixed, start))
        work, retry = 0, _FIRST_RETRY
        with closing(self.engine.pursue(goal)) as pauses:
            for work in pauses:
                if self._regions and not ties and work > retry:
                    self._regions.compare_with_whole(work)
                    if change := self._nearby(question, values, start):
                        return change
                    retry *= _RETRY_GROWTH
        if self._regions and not ties:
            self._regions.compare_with_whole(work)
        if goal.best is not None:
            self._claim(question, goal.best, goal.proof)
        return goal.best

    def without(self, bidder: int) -> Solution | Change:
        stake, start = self.stake(bidder), self._precedents.take_start(bidder)
        if stake.own:  # fixings leave the objective as it is, which suits a warm search
            point = self.optimum(fixed={bidder: LOSES}, start=start)
        else:
            point = self.optimum({bidder: Fraction(0)}, start=start)
        assert point is not None
        if isinstance(point, Solution) and stake.flag is not None:
            others = self.line(bidder, point).others * self._objective.denominator
            self._precedents.note_optimum_without(stake.flag, others)
        return point

    def value(self, point: Solution | Change) -> Fraction:
        objective = self._objective
        if isinstance(point, Change):
            value = self._value + objective.at(point.flip) - 2 * objective.at(point.flip & self.best.chosen)
        else:
            value = (point is self.best and self._value) or objective.at(point.chosen)
        return Fraction(value, objective.denominator)

    def served(self, point: Solution | Change) -> dict[int, Share]:
        chosen, shares = self.solution(point).chosen, {}
        for i in self.encoding.bidders:
            stake = self.stake(i)
            if (stake.flag is None or stake.flag in chosen) and (amount := _sum(stake, stake.share, chosen)):
                won = next((a for a, j in stake.picks.items() if j in chosen), None)
                shares[i] = Share(Fraction(amount), won)
        return shares

    def line(self, bidder: int, point: Solution | Change) -> Line:
        stake = self.stake(bidder)
        chosen = Flipped(self.best.chosen, point.flip) if isinstance(point, Change) else point.chosen
        slope, value = _sum(stake, stake.slope, chosen), self.value(point)
        return Line(Fraction(slope), value - slope * self._weights[bidder] if slope else value, point)

    def solution(self, point: Solution | Change) -> Solution:
        if isinstance(point, Solution):
            return point
        return Solution(self.best.chosen ^ point.flip, {**(self.best.witness or {}), **point.witness} or None)

    def is_whole(self, bidder: int) -> bool:
        return all(a.denominator == 1 for a in self.stake(bidder).slope.values())

    def next_to_price(self, waiting: list[int]) -> int:
        if self._regions:
            return super().next_to_price(waiting)
        return self._precedents.hardest(waiting, self.best, self._gains)

    def core_prices(self, winners: Mapping[int, "Winner"]) -> "CorePrices":
        from optauction.pricing.core.coalitions import CoalitionSearch

        stakes = {i: (self.stake(i), self._weights[i]) for i in winners}
        self.coalitions = CoalitionSearch(
            self, self._plugins, self._objective, stakes, self._precedents.met, self._budget, self._record
        )
        return self.coalitions.price(winners)

    def _objective_at(self, weights: Mapping[int, Fraction]) -> LinearObjective:
        out = Fraction(0 if self._absent else -1)
        return self.encoding.objective(
            {i: weight or out for i, weight in self._moved.items()} | dict(weights)
        )

    def _gains(self, bidder: int) -> tuple[Stake, Fraction]:
        """A bidder's stake, and its weight in the objective's units."""
        return self.stake(bidder), self._weights[bidder] * self._objective.denominator

    def _start(self, fixed: Mapping[int, Fixing], start: Solution | Change | None) -> Solution:
        """Without the bidders who must lose. Their channels stay in the colouring, which does no harm."""
        solution = self.best if start is None else self.solution(start)
        for bidder, fixing in fixed.items():
            if (
                fixing == LOSES
                and self.stake(bidder).own
                and (held := self.encoding.holding(solution, bidder))
            ):
                solution = Solution(solution.chosen.difference(held), solution.witness)
        return solution

    def _nearby(
        self, question: Question, values: Mapping[int, bool], start: Solution | Change | None
    ) -> Change | None:
        """The answer, if a region around the bidders in question settles it."""
        if self._regions is None or question.ties:
            return None
        extra: dict[int, Fraction] = {}
        for i, weight in question.weights.items():
            rise = (weight - self._weights[i]) * self._objective.denominator
            for j, coefficient in self.stake(i).slope.items():
                extra[j] = extra.get(j, 0) + rise * coefficient
        known: Change | None = start if isinstance(start, Change) else Change(frozenset(), {})
        if values:
            known = self._dropping(question.fixed, values)
        found = self._regions.reoptimise(known, values, extra)
        if found is None:
            return None
        self._claim(question, *found)
        return found[0]

    def _dropping(self, fixed: Mapping[int, Fixing], values: Mapping[int, bool]) -> Change | None:
        """`best` without the one bidder who must lose, if that is feasible and all that is asked."""
        (bidder, fixing), *others = fixed.items()
        if not others and fixing == LOSES and self.stake(bidder).own:
            return Change(frozenset(self.encoding.holding(self.best, bidder)), {})
        is_kept = all((j in self.best.chosen) == is_one for j, is_one in values.items())
        return Change(frozenset(), {}) if is_kept else None

    def _under_rows(
        self, question: Question, values: Mapping[int, bool], rows: Sequence[Row]
    ) -> Solution | None:
        """Fixings that need rows make another program, which is solved cold."""
        plugins = self.encoding.plugins(self._budget, rows)
        engine = Engine(plugins.program, plugins, self._budget)
        goal = self._goal(engine, question, values, self.best)
        engine.maximise(goal)
        self.solves_elsewhere += engine.solves
        return goal.best

    def _goal(self, engine: Engine, question: Question, values: Mapping[int, bool], start: Solution) -> Goal:
        weights, unit = question.weights, self._objective.denominator
        objective = self._objective_at(weights) if weights else self._objective
        if question.ties:
            return self._ruled_goal(engine, objective, values, start)[0]
        goal = Goal(engine.program, objective, fixed=values, start=start, on_solution=self._precedents.meet)
        if self._is_settled and all(weight <= self._weights[i] for i, weight in weights.items()):
            # No point is then worth more than it was, but for what the new objective leaves out of its count.
            scale = Fraction(objective.denominator, unit) if weights else 1
            left_out = unit * sum((self._weights[i] - w) * self.stake(i).base for i, w in weights.items())
            goal.bound = goal.known_bound = math.floor((self._value + left_out) * scale)
            if weights:
                goal.implied = lambda value: self._precedents.needed_to_beat(
                    value / Fraction(scale) - left_out
                )
            else:
                goal.implied = self._precedents.needed_to_beat
        return goal

    def _ruled_goal(
        self, engine: Engine, objective: LinearObjective, values: Mapping[int, bool], start: Solution
    ) -> tuple[Goal, int]:
        """With `tie_forms`, the objective is scaled up, and they go in below its unit as a mixed radix."""
        scale = 1
        if self.encoding.tie_forms:
            bonus = [0] * engine.program.size
            for form in reversed(self.encoding.tie_forms):
                for j, a in form.items():
                    bonus[j] += a * scale
                scale *= sum(map(abs, form.values())) + 1
            pairs = zip(objective.coefficients, bonus, strict=True)
            objective = LinearObjective([gain * scale + extra for gain, extra in pairs])
        return Goal(engine.program, objective, ties=True, fixed=values, start=start), scale

    def _claim(
        self, question: Question, point: Solution | Change, proof: "Proof | MapProof | RegionProof | None"
    ) -> None:
        if self._record and proof is not None:
            self.claims.append(RecordedAnswer(question, point, proof))


def _sum(stake: Stake, terms: Terms, chosen: Container[int]) -> int | Fraction:
    return stake.base + sum([a for j, a in terms.items() if j in chosen])
