"""The optima that a certificate claims for one independent part of a market, and the payments that follow."""

import math
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable, Mapping, Sequence
from fractions import Fraction
from functools import cached_property
from typing import Any, NamedTuple, Protocol

from optauction.proofs.case import Case, Findings
from optauction.proofs.claims import (
    Misrounded,
    Refuted,
    Unproved,
    about,
    expect,
    expect_indices,
    expect_keys,
    malformed,
)
from optauction.proofs.near_ties import true_rivals
from optauction.proofs.payments import Line, enclose_payment
from optauction.proofs.regions import Regions
from optauction.proofs.rows import Activity, Amount, Row, Sum, mask_of
from optauction.proofs.trees import Box, Space, TreeCheck
from optauction.proofs.weights import WeightTerm
from optauction.rationals import read_fraction_text

Point = frozenset[int]  # the variables that are 1
_ZERO = Fraction(0)


class Question(NamedTuple):
    """The optimum with one bidder's weight changed, or without it if there is no weight."""

    bidder: int | None
    weight: Fraction | None
    ties: bool  # whether it must be the tie rule's


ALLOCATION = Question(None, None, True)


class PartProgram(Space, Protocol):
    """Every allocation is a point that meets the `rows`.

    The tie rule prefers a 1 at the first variable of `order` that differs. If there is no such order, it
    prefers the first larger sum among `tie_sums`.
    """

    rows: list[Row]
    order: list[int]
    tie_sums: Sequence[Mapping[int, int]]


class Stake(NamedTuple):
    """A bidder's allocation is `base` plus the sum `share`. Its weight multiplies `base` plus `slope`."""

    base: Amount
    share: Sum
    slope: Sum
    flag: int | None  # a variable that is 1 whenever it gets anything
    # Its variables, if any feasible point stays so, at no loss to the others, when these are set to 0.
    droppable: Collection[int] | None


class Lowered(NamedTuple):
    """A program in which each point is worth, at its best, its value less min(gain, surplus) for each winner.

    That worth is `constant` plus the objective, and `best` stands for the optimum.
    """

    space: Space
    rows: Sequence[Row]
    objective: Sequence[Fraction]
    best: Point
    constant: Fraction = _ZERO


def records_of_parts(case: Case, count: int) -> list[Any]:
    if len(records := expect(case.evidence["parts"], list, "parts")) != count:
        raise Refuted(f"optimality: the market has {count} independent parts, and the proof has not")
    return records


class Part(ABC):
    """A kind supplies the program, the objective, and its way to state a point.

    Values count in units of 1/`unit`, from the point whose variables are all 0.
    """

    record_keys: tuple[str, ...]
    point_keys: tuple[str, ...]  # those by which a claim or a coalition states a point
    change_keys: tuple[str, ...]  # the same, for a claim that is proved in one region

    # A kind sets these before it calls `prove_allocation`.
    program: PartProgram
    rows: Sequence[Row]  # the program's, and then the cuts
    objective: Sequence[int]
    unit: int
    best: Point

    def __init__(self, case: Case, bidders: Iterable[int], record: Any) -> None:
        expect_keys(record, (*self.record_keys, *["core"] * case.outcome.is_core), "a part")
        self.case, self.bidders, self.core_evidence = case, dict.fromkeys(bidders), record.get("core")
        self._claims = dict(map(self._read_claim, expect(record.get("claims"), list, "claims")))
        self._stakes: dict[int, Stake] = {}
        self._inexact = [i for i in self.bidders if i in case.weights.errors]
        self._regions: Regions | None = None  # if they prove the allocation
        # Pairs of a value and a bidder's flag: no point with the flag at 0 is worth more than the value.
        self._optima_without: list[tuple[Fraction, int]] = []

    @abstractmethod
    def find_stake(self, bidder: int) -> Stake: ...

    @abstractmethod
    def reweighted(self, bidder: int, weight: Fraction) -> tuple[Sequence[int], int]:
        """The objective with one weight replaced, and its unit. The trees' multipliers count in that."""

    @abstractmethod
    def stated_point(self, entry: Mapping[str, Any]) -> Point: ...

    def can_realise(self, point: Point, entry: Mapping[str, Any] | None) -> bool:
        """Whether a point that meets the rows is surely feasible, with what an entry says of it, if any."""
        return True

    def can_realise_change(self, flip: Point, claim: Mapping[str, Any]) -> bool:
        """The same, for `best` with these variables flipped."""
        return True

    @abstractmethod
    def gain(self, bidder: int, point: Point) -> Fraction:
        """For core prices: the money that the objective loses here if a bidder's bids are withdrawn."""

    @abstractmethod
    def own_cost(self, bidder: int) -> Fraction:
        """For core prices: the seller's cost of what a winner is given."""

    @abstractmethod
    def lowered(self, surplus: Mapping[int, Fraction], cuts: Any) -> Lowered:
        """For core prices. `surplus` has an entry for each winner."""

    def stake(self, bidder: int) -> Stake:
        if bidder not in self._stakes:
            self._stakes[bidder] = self.find_stake(bidder)
        return self._stakes[bidder]

    def value(self, point: Point) -> Fraction:
        """In money."""
        return Fraction(sum([self.objective[j] for j in point]), self.unit)

    def served(self, point: Point) -> list[int]:
        stakes = zip(self.bidders, map(self.stake, self.bidders), strict=True)
        return [i for i, stake in stakes if stake.base + sum_at(stake.share, point) > 0]

    def claim(self, question: Question) -> dict[str, Any]:
        if question not in self._claims:
            raise Unproved("the certificate lacks an optimum that it needs")
        return self._claims[question]

    def feasible_point(self, entry: Mapping[str, Any]) -> Point:
        point = self.stated_point(entry)
        if not self.can_realise(point, entry) or not all(row.holds(point) for row in self.program.rows):
            raise Refuted("an allocation in its proof is not feasible")
        return point

    def prove_allocation(self) -> None:
        claim = self.claim(ALLOCATION)
        with about("optimality and the tie rule"):
            if self.feasible_point(claim) != self.best:
                raise Refuted("the proof is about another allocation")
            if "regions" not in claim:
                self._check_ruled(ALLOCATION, self.best, None)
            elif self._inexact or self.program.tie_sums:
                raise Unproved("a proof by regions covers neither irrational weights nor ties between sums")
            else:
                regions = Regions(self.rows, self.objective, self.best, claim["regions"], self.case.budget)
                regions.check_ties(self.program.order)
                self._regions = regions

    def check_payments(self, findings: Findings) -> None:
        """In the certificate's order, since each proof may lean on those before it."""
        for i, weight, ties in self._claims:
            if i in findings.allocations and i in self.bidders and not weight and not ties:
                whole = all(a.denominator == 1 for a in self.stake(i).share.values())
                won, error = self.line(i, frozenset()), self._rivals_error(i)
                try:
                    findings.payments[i] = enclose_payment(self.case, i, _Optima(self, i), won, error, whole)
                except Unproved as gap:
                    findings.unproved.append(f"the payment of {self.case.name(i)}: {gap}")

    def line(self, bidder: int, flip: Point) -> Line:
        """Of the point that differs from `best` in these variables."""
        stake, weight = self.stake(bidder), self.case.weights.values[bidder]
        share, slope = self._sum_after(stake.share, flip), self._sum_after(stake.slope, flip)
        value = Fraction(self._value_after(flip), self.unit)
        return Line(Fraction(stake.base + share), value - weight * slope if slope else value)

    def optimum(self, bidder: int, weight: Fraction | None) -> Point:
        """Where some optimum differs from `best`, with this bidder absent or at this weight."""
        claim, stake = self.claim(Question(bidder, weight, False)), self.stake(bidder)
        banned = (stake.droppable or ()) if weight is None else ()
        flip = self._feasible_flip(claim) if "region" in claim else self.feasible_point(claim) ^ self.best
        if any((j in self.best) != (j in flip) for j in banned):
            raise Refuted("an allocation in its proof is not feasible")
        fall = 0 if weight is None else self.case.weights.values[bidder] - weight
        if self._regions and "region" in claim:
            extra = {} if weight is None else {j: -fall * self.unit * a for j, a in stake.slope.items()}
            value = self._value_after(flip) + self._sum_after(extra, flip)
            self._regions.check_unbeaten(claim["region"], value, dict.fromkeys(banned, False), extra)
            return flip
        objective, unit = (self.objective, self.unit) if weight is None else self.reweighted(bidder, weight)
        walk = TreeCheck(self.program, self.rows, objective, flip ^ self.best, (), self.case.budget)
        # No allocation is negative, so no point gains as a weight falls, and what was proved before still
        # holds. `unseen` is what the fall takes from the base, which neither objective counts.
        assert fall >= 0
        value, ceiling = Fraction(walk.value, unit), self._best_value * unit // self.unit
        if unseen := fall * stake.base:
            value -= unseen
            ceiling = math.floor((Fraction(self._best_value, self.unit) + unseen) * unit)
        root = Box(0, mask_of(banned), min(sum([c for c in objective if c > 0]), ceiling))
        root.take(self.program, [flag for without, flag in self._optima_without if without <= value])
        walk.check(_trees(claim, most=1)[0], root)
        if not weight and stake.flag is not None:
            self._optima_without.append((value, stake.flag))
        return flip

    def ruled_optimum(self, bidder: int, weight: Fraction, true: WeightTerm) -> Point:
        """Where the tie rule's optimum differs from `best`. `weight` stands in for `true`."""
        question = Question(bidder, weight, True)
        point = self.feasible_point(self.claim(question))
        self._check_ruled(question, point, true)
        return point ^ self.best

    def _check_ruled(self, question: Question, point: Point, true: WeightTerm | None) -> None:
        """That this is the tie rule's optimum, both for the stand-ins and for the true weights."""
        (bidder, weight, _), program, weights = question, self.program, self.case.weights
        objective, unit, error = self.objective, self.unit, self._rivals_error(bidder)
        inexact = {i: (weights.terms[i], weights.values[i]) for i in self._inexact}
        if bidder is not None and weight is not None and true is not None:
            objective, unit = self.reweighted(bidder, weight)
            error += true.distance(weight) * self._reach(bidder)
            inexact[bidder] = true, weight
        # The tie sums are added as the digits of one number, which is worth less than one unit.
        bonus, radix = [0] * program.size, 1
        for terms in program.tie_sums:
            base = 1 + sum(map(abs, terms.values()))
            bonus, radix = [extra * base + terms.get(j, 0) for j, extra in enumerate(bonus)], radix * base
        if program.tie_sums:
            objective = [radix * gain + extra for gain, extra in zip(objective, bonus, strict=True)]
        trees, bound, walks = _trees(self.claim(question), most=2), sum([c for c in objective if c > 0]), []
        for place, tree in enumerate(trees, 1):
            order = program.order if place == len(trees) else ()
            margin = math.ceil(error * unit * radix) + radix - 1 if error and place == 1 else 0
            walks.append(TreeCheck(program, self.rows, objective, point, order, self.case.budget, margin))
            walks[-1].check(tree, Box(0, 0, bound))
            bound = walks[-1].value
        if error:
            self._check_true_weights(walks[0], unit * radix, bonus, inexact, question == ALLOCATION)

    def _check_true_weights(
        self,
        walk: TreeCheck,
        unit: int,
        bonus: Sequence[int],
        inexact: Mapping[int, tuple[WeightTerm, Fraction]],
        is_allocation: bool,
    ) -> None:
        """`inexact` has some bidders' true weights, each with its stand-in."""
        errors: dict[int, list[WeightTerm]] = {}
        for i, (true, stand_in) in inexact.items():
            for j, a in self.stake(i).slope.items():
                errors.setdefault(j, []).extend((true.times(a), WeightTerm(None, -stand_in * a)))
        # A true optimum that is also best with the bonus added is the tie rule's among the true optima.
        tables = [errors]
        if any(bonus):
            taken_off = (WeightTerm(None, Fraction(-extra, unit)) for extra in bonus)
            tables.append({j: [*errors.get(j, ()), term] for j, term in enumerate(taken_off)})
        for table in tables:
            for rival in true_rivals(walk, unit, table, self.program.order, self.case.budget):
                if is_allocation and not any(bonus) and self.can_realise(rival, None):
                    raise Misrounded("for the true weights, another allocation comes first")
                raise Unproved("a near-tie may fall the other way for the true weights")

    def _read_claim(self, claim: Any) -> tuple[Question, dict[str, Any]]:
        proof = next((key for key in ("regions", "region") if key in expect(claim, dict, "a claim")), "trees")
        keys = self.change_keys if proof == "region" else self.point_keys
        expect_keys(claim, ("bidder", "weight", "ties", proof, *keys), "a claim")
        bidder, weight = claim.get("bidder"), claim.get("weight")
        bidder = None if bidder is None else expect(bidder, int, "a claim's bidder")
        weight = None if weight is None else read_fraction_text(weight, "a claim's weight")
        return Question(bidder, weight, expect(claim.get("ties"), bool, "ties")), claim

    def _feasible_flip(self, claim: Mapping[str, Any]) -> Point:
        if self._regions is None:
            raise malformed("a claim has no trees, and is not one that regions can prove")
        flip = frozenset(expect_indices(claim.get("flip"), self.program.size, "flip"))
        if not self.can_realise_change(flip, claim) or not self._activity.allows(flip):
            raise Refuted("an allocation in its proof is not feasible")
        return flip

    @cached_property
    def _activity(self) -> Activity:
        return Activity(self.program.rows, self.best)

    @cached_property
    def _best_value(self) -> int:
        return sum([self.objective[j] for j in self.best])

    def _value_after(self, flip: Point) -> int:
        changes = [-self.objective[j] if j in self.best else self.objective[j] for j in flip]
        return self._best_value + sum(changes)

    def _sum_after(self, terms: Sum, flip: Point) -> Amount:
        return sum([a for j, a in terms.items() if (j in self.best) != (j in flip)])

    def _reach(self, bidder: int) -> Amount:
        """The most by which its allocation can differ between two points."""
        return sum(max(a, -a) for a in self.stake(bidder).share.values())

    def _error(self, bidder: int) -> Fraction:
        """How far its stand-in can move the difference between two points."""
        return self.case.weights.errors.get(bidder, _ZERO) * self._reach(bidder)

    @cached_property
    def _total_error(self) -> Fraction:
        return sum(map(self._error, self._inexact), _ZERO)

    def _rivals_error(self, bidder: int | None) -> Fraction:
        if not self._inexact:
            return _ZERO
        return self._total_error if bidder is None else self._total_error - self._error(bidder)


def sum_at(terms: Sum, point: Point) -> Amount:
    return sum([a for j, a in terms.items() if j in point])


def _trees(claim: Mapping[str, Any], most: int) -> list[Any]:
    if not 1 <= len(trees := expect(claim.get("trees"), list, "trees")) <= most:
        raise malformed(f"a claim has {len(trees)} trees")
    return trees


class _Optima:
    """Answers the questions about one bidder's payment from the certificate."""

    def __init__(self, part: Part, bidder: int) -> None:
        self._part, self._bidder, self._name = part, bidder, f"the payment of {part.case.name(bidder)}"

    def without(self) -> Line:
        """A bidder whom others may need can be served at any weight over 0, though not at 0.

        So its line of no allocation is drawn through the optimum at 0, where its first jump may then come.
        """
        can_drop = self._part.stake(self._bidder).droppable is not None
        return Line(_ZERO, self.best_at(None if can_drop else _ZERO).others)

    def best_at(self, weight: Fraction | None) -> Line:
        with about(self._name):
            return self._part.line(self._bidder, self._part.optimum(self._bidder, weight))

    def share_at(self, weight: Fraction, true: WeightTerm) -> Fraction:
        with about(self._name):
            return self._part.line(self._bidder, self._part.ruled_optimum(self._bidder, weight, true)).share
