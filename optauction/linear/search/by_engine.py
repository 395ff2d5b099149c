"""The exact route: the engine solves each independent part, then re-solves it for each winner."""

import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing, suppress
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

from optauction.budget import Allocating, Budget, OutOfTime
from optauction.engine import CertificateWriter, Engine, Goal, LinearObjective, Plugins, Proof, Solution
from optauction.linear.fields import Rational
from optauction.linear.search.encoding import Encoding, Part
from optauction.linear.search.pricing import first_line, payment
from optauction.linear.structure import Bids, Point, Structure, added, negated, value_of
from optauction.masks import to_mask
from optauction.mechanism.breakpoints import Line, trace_steps
from optauction.mechanism.settings import Settings
from optauction.mechanism.spreading import price_parts
from optauction.mechanism.weights import Weights
from optauction.rationals import Number, fraction_text

if TYPE_CHECKING:
    from optauction.interference.search.coalitions import CoalitionSearch
    from optauction.mechanism.core.pricing import CorePrices, Winner


class EngineRoute:
    def __init__(
        self,
        structure: Structure,
        idle: Point,
        bids: Bids,
        weights: Weights,
        budget: Budget,
        record: bool,
        keep_points: bool = False,
    ) -> None:
        encoding = Encoding(structure, structure.rows, bids, budget)
        self._lower, self._budget = encoding.lower, budget
        self._base = sum(
            value_of(form, self._lower) for form in (*bids.gains.values(), negated(structure.cost))
        )
        self._parts = [
            _PartAuction(part, encoding, idle, bids, weights, budget, record, keep_points)
            for part in encoding.parts
        ]

    @property
    def point(self) -> Point:
        """The optimum, or the best point so far."""
        values: list[Rational] = list(self._lower)
        for part in self._parts:
            part.part.decode(part.optimum.chosen, values)
        return values

    @property
    def bound(self) -> Number:
        return sum((part.bound for part in self._parts), Fraction(self._base))

    @property
    def stats(self) -> dict[str, Any]:
        return {"solves": sum(part.solves for part in self._parts)}

    def allocate(self) -> None:
        """The smallest parts go first, so that a hard one cannot keep the easy ones from being solved."""
        for done, part in enumerate(sorted(self._parts, key=lambda part: part.program.size)):
            self._budget.report("allocation", done, len(self._parts))
            part.allocate(partial(self._report, done) if self._budget.is_watched else None)

    def _report(self, done: int) -> None:
        best = self._base + sum(part.value for part in self._parts)
        self._budget.report(Allocating(best, self.bound), done, len(self._parts))

    def payments(self, settings: Settings) -> Iterator[tuple[int, Number]]:
        return price_parts(self._parts, settings)

    def core_prices(self, winners: Mapping[int, "Winner"]) -> Iterator["CorePrices"]:
        """The core of a market is the product of its parts' cores."""
        for part in self._parts:
            if own := {i: winners[i] for i in part.part.bidders if i in winners}:
                yield part.price_in_core(own)

    def evidence(self) -> dict[str, Any] | None:
        """The allocation first, then as many payments as time allows."""
        writers = [CertificateWriter(part.program, self._budget) for part in self._parts]
        entries: list[dict[str, Any]] = []
        with suppress(OutOfTime):
            for part, writer in zip(self._parts, writers, strict=True):
                entries.append({"cuts": writer.cuts, "claims": [part.claims[0].written(writer)]})
            for part, writer, entry in zip(self._parts, writers, entries, strict=True):
                for claim in part.claims[1:]:
                    entry["claims"].append(claim.written(writer))
                if part.coalitions:
                    entry |= part.coalitions.evidence(lambda point: {"solution": sorted(point.chosen)})
        return {"parts": entries} if len(entries) == len(writers) else None


@dataclass(frozen=True)
class _Claim:
    bidder: int | None
    weight: Fraction | None
    ties: bool
    solution: Solution
    proof: Proof

    def written(self, writer: CertificateWriter) -> dict[str, Any]:
        return {
            "bidder": self.bidder,
            "weight": None if self.weight is None else fraction_text(self.weight),
            "ties": self.ties,
            "solution": sorted(self.solution.chosen),
            "trees": writer.trees(self.proof),
        }


class _PartAuction:
    """Values are integers over `_denominator`, counted from the point whose digits are all 0."""

    def __init__(
        self,
        part: Part,
        whole: Encoding,
        idle: Point,
        bids: Bids,
        weights: Weights,
        budget: Budget,
        record: bool,
        keep_points: bool,
    ) -> None:
        self.part, self.program, self.weights = part, part.program, weights
        self.claims: list[_Claim] = []
        self.solves_elsewhere = 0
        self._structure, self._lower, self._budget, self._record = (
            whole.structure,
            whole.lower,
            budget,
            record,
        )
        gains = {i: part.on_digits(bids.gains[i]) for i in part.bidders}
        cost = part.on_digits(whole.structure.cost)
        denominator = math.lcm(*{a.denominator for form in (cost, *gains.values()) for a in form.values()})
        self._denominator = denominator
        self._gains = {i: _times(form, denominator) for i, form in gains.items()}
        # What each bidder adds where all digits are 0.
        self._offsets = {i: value_of(bids.gains[i], self._lower) * denominator for i in part.bidders}
        total = added([*self._gains.values(), _times(cost, -denominator)])
        self._coefficients = [int(total.get(j, 0)) for j in range(self.program.size)]
        self._met: list[Solution] = []
        self._kept: list[Solution] | None = (
            [] if keep_points else None
        )  # the first coalitions for core prices
        self.coalitions: CoalitionSearch | None = None
        self._allocation, self._tie_scale = self._ruled_goal(self._coefficients, Solution(part.encode(idle)))
        self._value = 0  # of the optimum
        self._earners: dict[int, list[tuple[int, int]]] = {}  # for each digit, (winner, its gain)
        self._unpriced: dict[int, tuple[Rational, Solution]] = {}  # the best point known at a weight of 0
        self._priced: list[tuple[Rational, int]] = []  # (the optimum at a weight of 0, the winner's flag)

    def __getstate__(self) -> dict[str, Any]:
        # A worker process builds its own engine, and reports only its own claims.
        state = {key: value for key, value in vars(self).items() if key not in ("_plugins", "_engine")}
        allocation = Goal(self.program, self._allocation.objective, start=self.optimum)
        return state | {"claims": [], "solves_elsewhere": 0, "_kept": None, "_allocation": allocation}

    @cached_property
    def _plugins(self) -> Plugins:
        return Plugins(self.program)

    @cached_property
    def _engine(self) -> Engine:
        return Engine(self.program, self._plugins, self._budget, self._record)

    @property
    def solves(self) -> int:
        return self.solves_elsewhere + (self._engine.solves if "_engine" in vars(self) else 0)

    @property
    def optimum(self) -> Solution:
        return self._allocation.incumbent

    @property
    def value(self) -> Fraction:
        return Fraction(sum(self._coefficients[j] for j in self.optimum.chosen), self._denominator)

    @property
    def bound(self) -> Fraction:
        slack = self._tie_scale - 1  # the most that the tie rule's terms can take away
        return Fraction((self._allocation.bound + slack) // self._tie_scale, self._denominator)

    def allocate(self, on_progress: Callable[[], None] | None = None) -> None:
        self._allocation.on_solution = lambda solution, _: self._met.append(solution)
        with closing(self._engine.pursue(self._allocation)) as pauses:
            for _ in pauses:
                if on_progress:
                    on_progress()
        self._conclude(self._allocation, None, None, ties=True)
        self._value = sum(self._coefficients[j] for j in self.optimum.chosen)

    @cached_property
    def _won(self) -> dict[int, Line]:
        return {i: line for i in self.part.bidders if (line := self.line(i, self.optimum)).allocation}

    def winners(self) -> list[int]:
        return list(self._won)

    def price(self, waiting: list[int]) -> Iterator[tuple[int, Number]]:
        """The winner whose absence seems to cost most goes first: its optimum prunes the other searches."""
        for i in waiting:
            if i not in self._unpriced:
                self._unpriced[i] = (math.floor(self._won[i].others * self._denominator), self.optimum)
                for j, gain in self._gains[i].items():
                    self._earners.setdefault(j, []).append((i, gain))
        while self._met:
            self._remember(self._met.pop())
        while waiting:
            bidder = min(waiting, key=lambda i: self._unpriced[i][0])
            amount = self._price(bidder, self._won[bidder])
            waiting.remove(bidder)
            yield bidder, amount

    def price_in_core(self, winners: Mapping[int, "Winner"]) -> "CorePrices":
        from optauction.interference.search.coalitions import CoalitionSearch, Shape, Stake

        stakes = {}
        for i in winners:
            gains, offset = self._gains[i], self._offsets[i]
            digits = to_mask(gains)
            exclusive = all(
                gain > 0 and digits & ~self._plugins.conflicts(j) == 1 << j for j, gain in gains.items()
            )
            stakes[i] = Stake(gains, Shape.EXCLUSIVE if exclusive and not offset else Shape.GENERAL, offset)
        self.coalitions = CoalitionSearch(
            self._engine,
            self._plugins,
            LinearObjective(self._coefficients),
            self._denominator,
            self.optimum,
            stakes,
            self._kept or (),
            self._served,
            self._budget,
            self._record,
        )
        return self.coalitions.price(winners)

    def _served(self, solution: Solution) -> list[int]:
        values: list[Rational] = list(self._lower)
        self.part.decode(solution.chosen, values)
        return [i for i in self.part.bidders if value_of(self._structure.shares[i], values) > 0]

    def _price(self, bidder: int, won: Line) -> Number:
        problem = _Reweighted(self, bidder, self._unpriced.pop(bidder)[1])
        whole = self._structure.is_whole(self._structure.shares[bidder])
        return payment(self.weights, bidder, problem, won, partial(trace_steps, whole=whole))

    def line(self, bidder: int, solution: Solution) -> Line:
        chosen, share = solution.chosen, self._structure.shares[bidder]
        digits = self.part.on_digits(share)
        allocation = value_of(share, self._lower) + sum(digits[j] for j in chosen.intersection(digits))
        own = self._offsets[bidder] + sum(gain for j, gain in self._gains[bidder].items() if j in chosen)
        total = self._value if solution is self.optimum else sum(self._coefficients[j] for j in chosen)
        return Line(Fraction(allocation), Fraction(total - own) / self._denominator, solution)

    def reweighted(self, bidder: int, weight: Fraction, start: Solution, ties: bool) -> Line:
        """An optimum with this bidder's weight lowered. No point is then worth more than it was."""
        top, bottom = (weight / self.weights.values[bidder]).as_integer_ratio()
        coefficients = self._coefficients.copy() if bottom == 1 else [bottom * c for c in self._coefficients]
        for j, gain in self._gains[bidder].items():
            coefficients[j] -= (bottom - top) * gain
        lost = (bottom - top) * self._offsets[bidder]  # at the point of no digits, where the goal counts 0

        def must_win(value: int) -> list[int]:
            """A point that beats the optimum at some winner's weight of 0 must serve that winner."""
            return [flag for optimum, flag in self._priced if optimum * bottom <= value - lost]

        if ties:
            goal = self._ruled_goal(coefficients, start)[0]
        else:
            goal = Goal(
                self.program,
                LinearObjective(coefficients),
                start=start,
                known_bound=math.floor(bottom * self._value + lost),
                implied=must_win,
                on_solution=self._remember,
            )
        self._solve(goal, bidder, weight, ties)
        if not weight and bidder in self.part.flags:
            self._priced.append((goal.value - lost, self.part.flags[bidder]))
        return self.line(bidder, goal.incumbent)

    def _ruled_goal(self, coefficients: list[int], start: Solution) -> tuple[Goal, int]:
        """With `tie_forms`, the objective is scaled up, and they go in below its unit as a mixed radix."""
        bonus, scale = [0] * len(coefficients), 1
        for form in reversed(self.part.tie_forms):
            for j, a in form.items():
                bonus[j] += a * scale
            scale *= sum(map(abs, form.values())) + 1
        objective = LinearObjective([c * scale + extra for c, extra in zip(coefficients, bonus, strict=True)])
        return Goal(self.program, objective, ties=True, start=start), scale

    def _remember(self, solution: Solution, value: int = 0) -> None:
        """Every point met is a start for each winner that is still to be priced."""
        if self._kept is not None:
            self._kept.append(solution)
        total, own = 0, dict[int, int]()
        for j in solution.chosen:
            total += self._coefficients[j]
            for i, gain in self._earners.get(j, ()):
                own[i] = own.get(i, 0) + gain
        for i, (known, _) in self._unpriced.items():
            if (others := total - own.get(i, 0) - self._offsets[i]) > known:
                self._unpriced[i] = (others, solution)

    def _solve(self, goal: Goal, bidder: int | None, weight: Fraction | None, ties: bool) -> None:
        self._engine.maximise(goal)
        self._conclude(goal, bidder, weight, ties)

    def _conclude(self, goal: Goal, bidder: int | None, weight: Fraction | None, ties: bool) -> None:
        goal.on_solution = None
        if goal.proof is not None:
            self.claims.append(_Claim(bidder, weight, ties, goal.incumbent, goal.proof))


class _Reweighted:
    """One winner's view of its part."""

    def __init__(self, part: _PartAuction, bidder: int, start: Solution) -> None:
        self._part, self._bidder, self._start = part, bidder, start

    def without(self) -> Line:
        return first_line(self._part.reweighted(self._bidder, Fraction(0), self._start, ties=False))

    def best_at(self, weight: Fraction, known: Line) -> Line:
        return self._part.reweighted(self._bidder, weight, known.witness, ties=False)

    def ruled_at(self, weight: Fraction) -> Line:
        return self._part.reweighted(self._bidder, weight, self._part.optimum, ties=True)


def _times(form: dict[int, Rational], factor: int) -> dict[int, int]:
    """`factor` is a multiple of every denominator."""
    return {j: a.numerator * (factor // a.denominator) for j, a in form.items()}
