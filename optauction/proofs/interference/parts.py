"""The optima that a certificate claims for one independent part of a market."""

import math
from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import Any

from optauction.proofs.case import Case, Findings
from optauction.proofs.claims import (
    Misrounded,
    Refuted,
    StepAllowance,
    Unproved,
    expect,
    expect_indices,
    expect_keys,
    malformed,
)
from optauction.proofs.interference.cuts import rebuild_rows
from optauction.proofs.interference.nearby import Nearby
from optauction.proofs.interference.network import Network
from optauction.proofs.interference.program import Program
from optauction.proofs.linear.market import Rule
from optauction.proofs.near_ties import true_rivals
from optauction.proofs.payments import Line, enclose_payment
from optauction.proofs.regions import Regions
from optauction.proofs.rows import mask_of
from optauction.proofs.trees import Box, TreeCheck
from optauction.proofs.weights import WeightTerm, sign_of
from optauction.rationals import read_fraction_text

# (bidder, its weight or None for its absence, whether the tie rule is covered)
Question = tuple[int | None, Fraction | None, bool]
# A claim's kind of proof, and the key of the channels that go with it.
_PROOFS = {"trees": "colouring", "regions": "colouring", "region": "recolour"}


class Part:
    record_keys: tuple[str, ...] = ("solution", "cuts", "claims")

    def __init__(
        self,
        case: Case,
        network: Network,
        group: list[int],
        rules: list[list[Rule]],
        record: Any,
        effort: StepAllowance,
    ) -> None:
        expect_keys(record, self.record_keys, "a part")
        self.case, self._group, self.effort = case, group, effort
        self.core_evidence = record.get("core")
        self.program = Program(network, group, case.budget, self._is_under, rules)
        self._rows = rebuild_rows(self.program, record.get("cuts"), case.budget, effort)
        self.best = frozenset(expect_indices(record.get("solution"), self.program.size, "a solution"))
        self._claims: dict[Question, dict[str, Any]] = {}
        for claim in expect(record.get("claims"), list, "claims"):
            proof = next((key for key in _PROOFS if key in expect(claim, dict, "a claim")), "trees")
            expect_keys(claim, ("bidder", "weight", "ties", "flip", proof, _PROOFS[proof]), "a claim")
            bidder, weight = claim.get("bidder"), claim.get("weight")
            bidder = None if bidder is None else expect(bidder, int, "a claim's bidder")
            weight = None if weight is None else read_fraction_text(weight, "a claim's weight")
            self._claims[bidder, weight, expect(claim.get("ties"), bool, "ties")] = claim
        self._earners = self.program.earners()
        self.objective, self.denominator = self._objective(None, None)
        self.best_value = sum([self.objective[j] for j in self.best])
        self._nearby: Nearby | None = None  # if the allocation is proved by regions
        self._optima_without: list[
            tuple[Fraction, int]
        ] = []  # (proved optimum without a bidder, its variable)
        self.own = self.program.own
        errors = case.weights.errors
        self._errors = {i: errors[i] * len(js) for i, js in self.program.shares.items() if i in errors}
        self._total_error = sum(self._errors.values(), Fraction(0))

    def _is_under(self, bidder: int, cost: Fraction) -> bool:
        """The program leaves a demand out by its stand-in, which is sound if the true weight agrees."""
        weights = self.case.weights
        if weights.values[bidder] >= cost:
            return False
        if bidder in weights.errors and sign_of([weights.terms[bidder], WeightTerm(None, -cost)]) >= 0:
            raise Unproved(f"the true weight of {self.case.name(bidder)} covers its reserve prices")
        return True

    def _objective(self, bidder: int | None, weight: Fraction | None) -> tuple[list[int], int]:
        """The stand-ins, with one bidder's replaced, less the costs: integers over a common denominator."""
        values = self.case.weights.values
        gains = {j: bid or values[i] for j, (i, bid) in self._earners.items()}
        if bidder is not None and weight is not None:
            gains |= {j: weight * slope for j, slope in self.slopes(bidder).items()}
        for j, cost in self.program.costs.items():
            gains[j] = (gains.get(j) or 0) - cost
        ratios = {j: gain.as_integer_ratio() for j, gain in gains.items() if gain}
        denominator, objective = math.lcm(*{bottom for _, bottom in ratios.values()}), [0] * self.program.size
        for j, (top, bottom) in ratios.items():
            objective[j] = top * (denominator // bottom)
        return objective, denominator

    def slopes(self, bidder: int) -> dict[int, Fraction]:
        """What its weight multiplies. The bids on its alternatives go with the highest, in proportion."""
        highest = self.case.weights.values[bidder]
        earners = ((j, self._earners[j][1]) for j in self.own[bidder] if j in self._earners)
        return {j: bid / highest if bid else Fraction(1) for j, bid in earners}

    def rivals_error(self, bidder: int | None) -> Fraction:
        """How far the stand-ins can move the difference between two allocations, this bidder's aside."""
        return self._total_error - self._errors[bidder] if bidder in self._errors else self._total_error

    def check_allocation(self, findings: Findings) -> None:
        program = self.program
        if self.optimum((None, None, True), "optimality and the tie rule"):
            raise Refuted("optimality: the proof is about another allocation")
        for i, shares in program.shares.items():
            if not (amount := len(self.best.intersection(shares))):
                continue
            request, details = program.network.requests[i], self.case.outcome.bidders[i].details
            counts = {cell: len(channels) for cell, channels in details["channels"].items()}
            won, right = None, not request.partial or sum(counts.values()) == amount
            if request.has_alternatives:
                (won,) = (program.variables[j].option or 0 for j in program.options[i] if j in self.best)
                demand, bid = request.options[won]
                right = counts == demand
                if bid is not None:
                    findings.bids[i] = bid
            if not right or details["alternative"] != won:
                raise Refuted(f"optimality: {self.case.name(i)} is not given what the optimum gives it")
            findings.allocations[i] = (Fraction(amount), Fraction(amount))
        if program.costs:
            self._check_cost(findings)

    def _check_cost(self, findings: Findings) -> None:
        """Where the seller picks the cells, the outcome's may differ from the proof's, but cost no more."""
        program, stated = self.program, self.case.outcome.bidders
        holdings = [stated[i].details["channels"] for i in self._group]
        cost = sum(program.network.cost({c: len(held) for c, held in own.items()}) for own in holdings)
        if cost != sum(program.costs.get(j, 0) for j in self.best):
            raise Refuted("optimality: the channels given do not cost the seller what the optimum's do")
        findings.cost += cost

    def check_payments(self, findings: Findings) -> None:
        """In the certificate's order, since each proof may lean on those before it."""
        for i, weight, ties in self._claims:
            if not weight and not ties and i in self.program.shares and i in findings.allocations:
                optima = _Optima(self, i)
                try:
                    findings.payments[i] = enclose_payment(
                        self.case, i, optima, optima.line(frozenset()), self.rivals_error(i), whole=True
                    )
                except Unproved as gap:
                    findings.unproved.append(f"the payment of {self.case.name(i)}: {gap}")

    def optimum(self, question: Question, name: str, true: WeightTerm | None = None) -> frozenset[int]:
        """The certificate's answer to a question, once it is seen to be feasible and unbeaten. It is given by
        the variables in which it differs from `best`.

        An answer that covers the tie rule is proved for the true weights too, with `true` as the bidder's.
        """
        if question not in self._claims:
            raise Unproved("the certificate lacks an optimum that it needs")
        (bidder, weight, ties), claim, program = question, self._claims[question], self.program
        if "trees" not in claim:
            try:
                return self._by_regions(claim, bidder, weight, ties)
            except Refuted as failure:
                raise Refuted(f"{name}: {failure}") from None
        chosen = self.allocation(claim, name)
        absent = bidder is not None and weight is None
        objective, denominator = self.objective, self.denominator
        if weight is not None:
            objective, denominator = self._objective(bidder, weight)
        banned = self.own[bidder] if bidder is not None and absent else ()
        if not chosen.isdisjoint(banned):
            raise Refuted(f"{name}: an allocation in its proof is not feasible")
        trees = expect(claim.get("trees"), list, "trees")
        if not 1 <= len(trees) <= 1 + ties:
            raise malformed(f"a claim has {len(trees)} trees")
        error = self.rivals_error(bidder) if ties else Fraction(0)
        if true and bidder is not None and weight is not None:
            error += true.distance(weight) * len(program.shares[bidder])
        # Under a lower weight no point is worth more than it was, so what has been proved before still holds.
        is_lowered = bidder is not None and not ties and (weight or 0) <= self.case.weights.values[bidder]
        bound = sum([c for c in objective if c > 0])
        if is_lowered:
            bound = min(bound, self.best_value * denominator // self.denominator)
        walks = []
        for place, tree in enumerate(trees, 1):
            order = program.order if ties and place == len(trees) else ()
            margin = math.ceil(error * denominator) if place == 1 else 0
            walk = TreeCheck(program, self._rows, objective, chosen, order, self.case.budget, margin)
            # A point that beats the optimum without some bidder must serve that bidder.
            value = Fraction(walk.value, denominator)
            required = [j for without, j in self._optima_without if without <= value] if is_lowered else []
            try:
                walk.check(tree, Box(0, mask_of(banned), bound).take(program, required))
            except Refuted as failure:
                raise Refuted(f"{name}: {failure}") from None
            bound = walk.value
            walks.append(walk)
        if error:
            self._check_true_weights(walks[0], denominator, bidder, true, name)
        if is_lowered and not weight and bidder is not None:
            self._optima_without.append((Fraction(bound, denominator), program.shares[bidder][0]))
        return chosen ^ self.best

    def _by_regions(
        self, claim: Mapping[str, Any], bidder: int | None, weight: Fraction | None, ties: bool
    ) -> frozenset[int]:
        if bidder is None and "regions" in claim:
            if self.allocation(claim, "its start") != self.best:
                raise Refuted("the proof is about another allocation")
            if self._total_error:
                raise Unproved("a proof by regions does not cover near-ties between irrational weights")
            regions = Regions(self._rows, self.objective, self.best, claim["regions"], self.case.budget)
            regions.check_ties(self.program.order)
            self._nearby = Nearby(self.program, self.best, self._colouring(claim), regions)
            return frozenset()
        if bidder is None or ties or self._nearby is None or "region" not in claim:
            raise malformed("a claim has no trees, and is not one that regions can prove")
        flip, own = self._nearby.change(claim), self.own[bidder]
        extra, fixed = {}, dict.fromkeys(own if weight is None else (), False)
        if weight is not None:
            rise = (weight - self.case.weights.values[bidder]) * self.denominator
            extra = {j: rise * slope for j, slope in self.slopes(bidder).items()}
        held = [j for j in own if (j in self.best) != (j in flip)]
        if held and weight is None:
            raise Refuted("an allocation in its proof is not feasible")
        value = self.value_after(flip) + sum([extra.get(j, 0) for j in held])
        self._nearby.regions.check_unbeaten(claim["region"], value, fixed, extra)
        return flip

    def value_after(self, flip: frozenset[int]) -> int:
        return self.best_value + sum(
            [-self.objective[j] if j in self.best else self.objective[j] for j in flip]
        )

    def allocation(self, entry: Mapping[str, Any], name: str) -> frozenset[int]:
        chosen = self.best.symmetric_difference(expect_indices(entry.get("flip"), self.program.size, "flip"))
        if not self._is_feasible(chosen, self._colouring(entry)):
            raise Refuted(f"{name}: an allocation in its proof is not feasible")
        return chosen

    def _check_true_weights(
        self, walk: TreeCheck, denominator: int, bidder: int | None, true: WeightTerm | None, name: str
    ) -> None:
        terms, program = self.case.weights.terms, self.program
        inexact = {j: terms[i] for j, (i, bid) in self._earners.items() if i in self._errors and not bid}
        inexact |= {j: true for j, (i, bid) in self._earners.items() if true and i == bidder and not bid}
        every_channel = [(1 << program.capacity) - 1] * len(program.adjacent)
        for rival in true_rivals(walk, denominator, inexact, program.order, self.case.budget, program.costs):
            if bidder is None and self._is_feasible(rival, every_channel):
                raise Misrounded(f"{name}: for the true weights, another allocation comes first")
            raise Unproved(f"{name}: a near-tie may fall the other way for the true weights")

    def _colouring(self, claim: Mapping[str, Any]) -> list[int]:
        """With one channel there is no choice, and the certificate lists none."""
        masks, sites = expect(claim.get("colouring"), list, "a colouring"), len(self.program.adjacent)
        if len(masks) != (sites if self.program.capacity > 1 else 0) or not set(map(type, masks)) <= {int}:
            raise malformed("a colouring needs a whole number for each site that has a choice of channels")
        return masks or [1] * sites

    def _is_feasible(self, chosen: frozenset[int], masks: Sequence[int]) -> bool:
        program, load = self.program, self.program.load_of(chosen)
        return all(row.holds(chosen) for row in program.rows) and all(
            0 <= masks[site] < 1 << program.capacity
            and masks[site].bit_count() >= count
            and not any(masks[site] & masks[other] for other in program.adjacent[site] & load.keys())
            for site, count in load.items()
        )


class _Optima:
    """Answers the questions about one bidder's payment from the certificate."""

    def __init__(self, part: Part, bidder: int) -> None:
        self._part, self._bidder = part, bidder
        self._name = f"the payment of {part.case.name(bidder)}"

    def line(self, flip: frozenset[int]) -> Line:
        part = self._part
        own = {j for j in part.own[self._bidder] if (j in part.best) != (j in flip)}
        others = part.value_after(flip) - sum([part.objective[j] for j in own])
        share = len(own.intersection(part.program.shares[self._bidder]))
        line = Line(Fraction(share), Fraction(others, part.denominator))
        if costs := part.program.costs:  # the seller's cost of serving the bidder does not go with its weight
            return Line(line.share, line.others - sum(costs.get(j, 0) for j in own))
        return line

    def without(self) -> Line:
        """A bidder whom others may need is served at any weight over 0, so its first jump may come there."""
        if self._part.program.can_drop(self._bidder):
            return self.line(self._part.optimum((self._bidder, None, False), self._name))
        return Line(Fraction(0), self.best_at(Fraction(0)).others)

    def best_at(self, weight: Fraction) -> Line:
        return self.line(self._part.optimum((self._bidder, weight, False), self._name))

    def share_at(self, weight: Fraction, true: WeightTerm) -> Fraction:
        return self.line(self._part.optimum((self._bidder, weight, True), self._name, true)).share
