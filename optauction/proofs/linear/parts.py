"""The optima that a certificate claims for one part of a linear market, and the payments that follow."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from fractions import Fraction
from typing import Any

from optauction.proofs.case import Case, Findings
from optauction.proofs.claims import (
    Interval,
    Refuted,
    Unproved,
    expect,
    expect_indices,
    expect_keys,
    malformed,
)
from optauction.proofs.linear.market import Amount, Group, Market, Sum, total
from optauction.proofs.linear.program import Program
from optauction.proofs.near_ties import true_rivals
from optauction.proofs.payments import Line, enclose_payment
from optauction.proofs.priors.schedules import BITS
from optauction.proofs.regions import Regions
from optauction.proofs.rows import Activity
from optauction.proofs.trees import Box, TreeCheck
from optauction.proofs.weights import Level, WeightTerm, collected
from optauction.rationals import read_fraction_text

_ZERO = Fraction(0)
# A claim's kind of proof, and the key that gives its point.
_PROOFS = {"trees": "solution", "regions": "solution", "region": "flip"}


class Part:
    """Values are counted in units of 1/`_unit`, from the point whose digits are all 0."""

    record_keys: tuple[str, ...] = ("cuts", "claims")

    def __init__(self, case: Case, market: Market, group: Group, record: Any) -> None:
        expect_keys(record, self.record_keys, "a part")
        self.core_evidence = record.get("core")
        self.case, self.market, self.program = case, market, Program(market, group)
        self._rows = self.program.with_cuts(record.get("cuts"), case.budget)
        self._claims: dict[tuple[int | None, Fraction | None, bool], dict[str, Any]] = {}
        for claim in expect(record.get("claims"), list, "claims"):
            proof = next((key for key in _PROOFS if key in expect(claim, dict, "a claim")), "trees")
            expect_keys(claim, ("bidder", "weight", "ties", proof, _PROOFS[proof]), "a claim")
            ties, subject = (
                expect(claim.get("ties"), bool, "ties"),
                (claim.get("bidder"), claim.get("weight")),
            )
            if subject != (None, None):
                subject = (
                    expect(subject[0], int, "a claim's bidder"),
                    read_fraction_text(subject[1], "a weight"),
                )
            self._claims[*subject, ties] = claim
        self._bidders = group.bidders
        self._cost = self.program.digits(market.cost)
        self._gains = {i: self.program.digits(market.gain(i, case.weights.values[i])) for i in group.bidders}
        self._unit = math.lcm(
            *(a.denominator for terms in (self._cost, *self._gains.values()) for a in terms.values())
        )
        self._objective = [-int(self._cost.get(j, 0) * self._unit) for j in range(self.program.size)]
        for gains in self._gains.values():
            for j, gain in gains.items():
                self._objective[j] += int(gain * self._unit)
        self._errors = {
            i: error * sum(map(abs, self.program.digits(market.shares[i]).values()))
            for i in group.bidders
            if (error := case.weights.errors.get(i))
        }
        self._floors: list[tuple[Amount, int]] = []  # (the optimum at a bidder's weight of 0, its digit)
        self._nearby: tuple[Regions, Activity] | None = None  # if the allocation is proved by regions
        claim, name = self._claims.get((None, None, True), {}), "optimality and the tie rule"
        self.best = (
            self._by_regions(claim, name) if "regions" in claim else self.ruled(None, None, None, name)
        )
        self._best_value = sum(self._objective[j] for j in self.best)

    def _by_regions(self, claim: Mapping[str, Any], name: str) -> frozenset[int]:
        if self._errors or self.program.order is None:
            raise Unproved("a proof by regions covers neither irrational weights nor ties between sums")
        best = self.allocation(claim, name)
        with _about(name):
            regions = Regions(self._rows, self._objective, best, claim["regions"], self.case.budget)
            regions.check_ties(self.program.order)
        self._nearby = regions, Activity(self.program.rows, best)
        return best

    def _by_region(
        self, claim: Mapping[str, Any], bidder: int, weight: Fraction, name: str
    ) -> frozenset[int]:
        """The claim's flip, once it is seen to give an optimum at this weight."""
        if self._nearby is None:
            raise malformed("a claim has no trees, and is not one that regions can prove")
        regions, activity = self._nearby
        flip = frozenset(expect_indices(claim.get("flip"), self.program.size, "flip"))
        if not activity.allows(flip):
            raise Refuted(f"{name}: an allocation in its proof is not feasible")
        rise = (weight / self.case.weights.values[bidder] - 1) * self._unit
        extra = {j: rise * gain for j, gain in self._gains[bidder].items()}
        value = self._value_after(flip) + sum(a for j, a in extra.items() if (j in self.best) != (j in flip))
        with _about(name):
            regions.check_unbeaten(claim["region"], value, {}, extra)
        return flip

    def _value_after(self, flip: frozenset[int]) -> int:
        return self._best_value + sum(
            -self._objective[j] if j in self.best else self._objective[j] for j in flip
        )

    def line(self, bidder: int, flip: frozenset[int]) -> Line:
        """Of the point that differs from `best` in these digits."""
        share, gain = self.market.shares[bidder], self.market.gain(bidder, self.case.weights.values[bidder])
        own = {*self.program.digits(share), *self._gains[bidder]}
        chosen = frozenset(j for j in own if (j in self.best) != (j in flip))
        others = Fraction(self._value_after(flip), self._unit) - self._amount(gain, chosen)
        return Line(Fraction(self._amount(share, chosen)), others)

    def check_payments(self, findings: Findings) -> None:
        """In the certificate's order, since each proof may lean on those before it."""
        for i, weight, ties in self._claims:
            if weight == 0 and not ties and i in self._gains and i in findings.allocations:
                try:
                    findings.payments[i] = self._payment(i)
                except Unproved as gap:
                    findings.unproved.append(f"the payment of {self.case.name(i)}: {gap}")

    def _payment(self, bidder: int) -> Interval:
        case, optima, won = self.case, _Optima(self, bidder), self.line(bidder, frozenset())
        whole = all(a.denominator == 1 for a in self.program.digits(self.market.shares[bidder]).values())
        error = sum((error for i, error in self._errors.items() if i != bidder), _ZERO)
        return enclose_payment(case, bidder, optima, won, error, whole)

    def optimum(self, bidder: int, weight: Fraction, name: str) -> frozenset[int]:
        """Any optimum with this bidder's weight lowered, by the digits in which it differs from `best`.

        No allocation is negative, so none gains by a lower weight.
        """
        if "region" in (claim := self._claims.get((bidder, weight, False), {})):
            return self._by_region(claim, bidder, weight, name)
        objective, scale = self._reweighted(bidder, weight)
        chosen, trees = self._answer((bidder, weight, False), name, most_trees=1)
        walk = TreeCheck(self.program, self._rows, objective, chosen, (), self.case.budget)
        # What the lower weight takes from the point of no digits, which `objective` counts as 0.
        drop = (
            total(self.market.gain(bidder, self.case.weights.values[bidder] - weight), self.market.low)
            * self._unit
        )
        value = Fraction(walk.value, scale) - drop
        ceiling = math.floor((self._best_value + drop) * scale)
        # A point that beats the optimum at some bidder's weight of 0 must serve that bidder.
        served = [digit for floor, digit in self._floors if floor <= value]
        with _about(name):
            walk.check(trees[0], Box(0, 0, ceiling).take(self.program, served))
        if not weight and bidder in self.program.serves:
            self._floors.append((value, self.program.serves[bidder]))
        return chosen ^ self.best

    def ruled(
        self, bidder: int | None, weight: Fraction | None, true: WeightTerm | None, name: str
    ) -> frozenset[int]:
        """The tie rule's optimum, for the stand-ins and for the true weights, with `true` as the bidder's."""
        program, (plain, scale) = self.program, self._reweighted(bidder, weight)
        chosen, trees = self._answer((bidder, weight, True), name, most_trees=2)
        # Without an order, the ranks are added as one number in a mixed radix, worth under one unit.
        bonus, radix = [0] * program.size, 1
        for rank in program.ranks if program.order is None else ():
            base = 1 + sum(map(abs, rank.values()))
            bonus, radix = [extra * base + rank.get(j, 0) for j, extra in enumerate(bonus)], radix * base
        objective = [radix * gain + extra for gain, extra in zip(plain, bonus, strict=True)]
        error = sum((error for i, error in self._errors.items() if i != bidder), _ZERO)
        if true and bidder is not None and weight is not None:
            error += true.distance(weight) * sum(
                map(abs, program.digits(self.market.shares[bidder]).values())
            )
        unit, bound, walks = self._unit * scale * radix, sum(max(gain, 0) for gain in objective), []
        for place, tree in enumerate(trees, 1):
            order = program.order or () if place == len(trees) else ()
            margin = math.ceil(error * unit) + radix - 1 if error and place == 1 else 0
            walks.append(TreeCheck(program, self._rows, objective, chosen, order, self.case.budget, margin))
            with _about(name):
                walks[-1].check(tree, Box(0, 0, bound))
            bound = walks[-1].value
        if not error:
            return chosen
        # A true optimum that is also best with the bonus added is the tie rule's among the true optima.
        bonuses = [[0] * program.size]
        if any(bonus):
            bonuses.append(bonus)
        for extras in bonuses:
            terms = self._true_objective(bidder, true, [Fraction(extra, unit) for extra in extras])
            for _ in true_rivals(walks[0], unit, terms, program.order or (), self.case.budget):
                raise Unproved(f"{name}: a near-tie may fall the other way for the true weights")
        return chosen

    def _true_objective(
        self, bidder: int | None, true: WeightTerm | None, extras: Sequence[Fraction]
    ) -> dict[int, WeightTerm]:
        sums = [[WeightTerm(None, extra - self._cost.get(j, 0))] for j, extra in enumerate(extras)]
        for i in self._bidders:
            weight = true if true and i == bidder else self.case.weights.terms[i]
            for j, gain in self._gains[i].items():
                sums[j].append(weight.times(gain / self.case.weights.values[i]))
        levels: dict[frozenset[WeightTerm], Level] = {}
        objective = {}
        for j, terms in enumerate(map(collected, sums)):
            if len(terms) > 1:
                terms = [WeightTerm(levels.setdefault(frozenset(terms), _Sum(terms)), Fraction(1))]
            objective[j] = terms[0] if terms else WeightTerm(None, _ZERO)
        return objective

    def _amount(self, terms: Sum, chosen: frozenset[int]) -> Amount:
        return total(terms, self.market.low) + sum(
            a for j, a in self.program.digits(terms).items() if j in chosen
        )

    def _reweighted(self, bidder: int | None, weight: Fraction | None) -> tuple[list[int], int]:
        """The objective in finer units, and how many of them make one of the part's."""
        if bidder is None or weight is None:
            return self._objective, 1
        ratio = weight / self.case.weights.values[bidder]
        objective = [gain * ratio.denominator for gain in self._objective]
        for j, gain in self._gains[bidder].items():
            objective[j] += int(gain * self._unit) * (ratio.numerator - ratio.denominator)
        return objective, ratio.denominator

    def allocation(self, entry: Mapping[str, Any], name: str) -> frozenset[int]:
        chosen = frozenset(expect_indices(entry.get("solution"), self.program.size, "a solution"))
        if not all(row.holds(chosen) for row in self.program.rows):
            raise Refuted(f"{name}: an allocation in its proof is not feasible")
        return chosen

    def _answer(self, question: Any, name: str, most_trees: int) -> tuple[frozenset[int], list[Any]]:
        if (claim := self._claims.get(question)) is None:
            raise Unproved("the certificate lacks an optimum that it needs")
        chosen = self.allocation(claim, name)
        if not 1 <= len(trees := expect(claim.get("trees"), list, "trees")) <= most_trees:
            raise malformed(f"a claim has {len(trees)} trees")
        return chosen, trees


@contextmanager
def _about(name: str) -> Iterator[None]:
    """Says which claim a refutation is of."""
    try:
        yield
    except Refuted as failure:
        raise Refuted(f"{name}: {failure}") from None


class _Sum(Level):
    """Several weights on one variable, or a weight less a cost, taken as one irrational number."""

    def __init__(self, terms: Iterable[WeightTerm]) -> None:
        self._terms = list(terms)

    def enclose(self, bits: int = BITS) -> Interval:
        lows, highs = zip(*(term.enclose(bits) for term in self._terms), strict=True)
        return sum(lows, _ZERO), sum(highs, _ZERO)


class _Optima:
    """Answers the questions about one bidder's payment from the certificate.

    At a weight of 0 the bidder gets nothing, but just above it gets what the others' optimum gives it. So
    the line of no allocation is drawn through that optimum, and the first jump comes at 0.
    """

    def __init__(self, part: Part, bidder: int) -> None:
        self._part, self._bidder, self._name = part, bidder, f"the payment of {part.case.name(bidder)}"

    def without(self) -> Line:
        return Line(_ZERO, self.best_at(_ZERO).others)

    def best_at(self, weight: Fraction) -> Line:
        return self._part.line(self._bidder, self._part.optimum(self._bidder, weight, self._name))

    def share_at(self, weight: Fraction, true: WeightTerm) -> Fraction:
        chosen = self._part.ruled(self._bidder, weight, true, self._name)
        return self._part.line(self._bidder, chosen ^ self._part.best).share
