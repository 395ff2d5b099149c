"""The optima that an overselling certificate claims, under the stand-in weights."""

import heapq
from collections.abc import Iterator, Mapping
from fractions import Fraction
from functools import cached_property
from typing import Any

from optauction.proofs.case import Case
from optauction.proofs.claims import Refuted, Unproved, expect, expect_indices, expect_keys
from optauction.proofs.overselling.bounds import Bounds, log_below, read_pool
from optauction.proofs.overselling.rule_bounds import RuleBounds
from optauction.proofs.overselling.rules import WinnerRules
from optauction.proofs.payments import Line
from optauction.rationals import fraction_text, to_fraction

_MOST_BITS = 2**26  # of all the allocations in one set


class StandInMarket:
    """Chances and worths are in units of the chance that the winners with q < 1 are all silent."""

    def __init__(self, case: Case) -> None:
        self._case, self.weights = case, case.weights.values
        self.chances = chances = [
            to_fraction(entry["transmit_probability"], "a chance") for entry in case.instance["bidders"]
        ]
        self.winners = frozenset(i for i, row in enumerate(case.outcome.bidders) if row.wins)
        self.sharing = case.outcome.mechanism == "exact"
        self.rules = WinnerRules(case.instance, chances, case.budget) if "rules" in case.instance else None
        self._check_feasible(self.winners, "the allocation")
        if not self.allows(self.winners):
            raise Refuted("the allocation breaks an added rule")
        if not self.allows(frozenset()):
            raise Refuted("the added rules do not let every bidder lose")
        self._anchor = frozenset(i for i in self.winners if chances[i] < 1)
        self.unit, self._stake = Fraction(1), Fraction(0)
        for i in self._anchor:
            case.budget.check()
            self.unit *= 1 - chances[i]
            self._stake += self.weights[i] * chances[i] / (1 - chances[i])

        self.eligible = eligible = [
            i for i, (w, q) in enumerate(zip(self.weights, chances, strict=True)) if w and q
        ]
        self.sole_winners = eligible
        if self.rules:  # the trees then cover every set of sharers, however small
            alone = (i for i in eligible if chances[i] == 1 or not self.sharing)
            self.sole_winners = [i for i in alone if self.allows(frozenset([i]))]
        self._leaders = heapq.nlargest(2, self.sole_winners, key=lambda i: self.weights[i] * chances[i])
        self._by_weight: dict[tuple[int, int], list[int]] = {}
        for i in eligible:
            if chances[i] != 1:
                self._by_weight.setdefault(self.weights[i].as_integer_ratio(), []).append(i)
        self._answers: dict[tuple[Any, Any], Mapping[str, Any]] = {}
        for answer in expect(case.evidence.get("answers"), list, "answers"):
            record = {"tree": list} if self.rules else {"tree": str, "tangents": list}
            expect_keys(answer, ("bidder", "weight", "changes", *record), "an answer")
            for key, kind in record.items():
                expect(answer.get(key), kind, key)
            bidder, weight = answer.get("bidder"), answer.get("weight")
            bidder = None if bidder is None else expect(bidder, int, "an answer's bidder")
            self._answers[bidder, None if weight is None else expect(weight, str, "an answer's weight")] = (
                answer
            )
        if self.rules:
            expect_keys(case.evidence, ("answers", "by_cases", "stand_ins"), "the evidence")
        else:
            expect_keys(case.evidence, case.evidence.keys() - {"by_cases"}, "the evidence")
            read_pool(case.evidence, len(chances))  # its form is checked even where no tree needs it

    @cached_property
    def _bounds(self) -> Bounds | RuleBounds:
        case, weights = self._case, self.weights
        if self.rules:
            return RuleBounds([(w, w) for w in weights], weights, self.chances, self.rules, case)
        return Bounds(weights, self.chances, case.evidence, case.budget)

    def allows(self, members: frozenset[int], beside: int | None = None) -> bool:
        """Whether the added rules let these bidders win, together with the one `beside` them."""
        return not self.rules or self.rules.allows(members if beside is None else members | {beside})

    def record(self, absent: int | None, weight: Fraction | None, claim: str) -> Mapping[str, Any]:
        answer = self._answers.get((absent, None if weight is None else fraction_text(weight)))
        if answer is None:
            raise Unproved(f"the evidence does not cover {claim}")
        return answer

    def _check_feasible(self, members: frozenset[int], claim: str) -> None:
        if not all(self.weights[i] and self.chances[i] for i in members):
            raise Refuted(f"{claim} serves a bidder who has no positive weight, or never transmits")
        if len(members) > 1 and (not self.sharing or any(self.chances[i] == 1 for i in members)):
            raise Refuted(f"{claim} has several winners where there can be only one")
        if len(members) * sum(self.chances[i].denominator.bit_length() for i in members) > _MOST_BITS:
            raise Unproved(f"{claim} has too many winners for exact arithmetic")

    def value(self, members: frozenset[int]) -> tuple[Fraction, Fraction]:
        """The chance that a set is silent, and its worth; reckoned from the winners where that is shorter."""
        near = len(members ^ self._anchor) < len(members)
        silence, worth = (Fraction(1), self._stake) if near else (1 / self.unit, Fraction(0))
        for i in members ^ self._anchor if near else members:
            self._case.budget.check()
            w, q = self.weights[i], self.chances[i]
            if i in members:
                silence, worth = silence * (1 - q), worth * (1 - q) + w * q * silence
            else:
                silence /= 1 - q
                worth = (worth - w * q * silence) / (1 - q)
        return silence, worth

    def line(self, companions: frozenset[int], bidder: int) -> Line:
        silence, worth = self.value(companions)
        return Line(self.chances[bidder] * silence, (1 - self.chances[bidder]) * worth)

    def answer(self, absent: int | None, weight: Fraction | None) -> frozenset[int]:
        """The ruled optimum without `absent`; given a weight, that bidder's best companions instead."""
        offset = Fraction(0)
        if absent is not None and weight is not None:
            if self.chances[absent] == 1 or not self.sharing:
                return frozenset()
            offset = weight * self.chances[absent] / (1 - self.chances[absent])
        claim = "the allocation"
        if absent is not None:
            claim = f"an optimum behind the payment of {self._case.name(absent)}"
        answer = self.record(absent, weight, claim)
        best = self.winners ^ frozenset(expect_indices(answer.get("changes"), len(self.weights), "changes"))
        self._check_feasible(best, claim)
        if absent in best or (absent is None and best != self.winners):
            raise Refuted(f"{claim} is not the one that its evidence is about")
        beside = None if weight is None else absent
        if not self.allows(best, beside):
            raise Refuted(f"{claim} breaks an added rule")
        if beside is not None and any(self.chances[i] == 1 for i in best):
            raise Refuted(f"{claim} has several winners where there can be only one")
        silence, worth = self.value(best)
        score = worth + offset * silence
        for rival in self._rivals(answer, absent, beside, offset, score, claim):
            if rival != best:
                silence, worth = self.value(rival)
                gain = worth + offset * silence - score
                if (gain > 0 or (gain == 0 and min(rival ^ best) in rival)) and self.allows(rival, beside):
                    raise Refuted(f"{claim} {'is not optimal' if gain else 'breaks the tie rule'}")
        return best

    def _rivals(
        self,
        answer: Mapping[str, Any],
        absent: int | None,
        beside: int | None,
        offset: Fraction,
        score: Fraction,
        claim: str,
    ) -> Iterator[frozenset[int]]:
        """Sets among which the ruled optimum lies."""
        if beside is None:
            yield frozenset([i for i in self._leaders if i != absent][:1])
        if not self.sharing:
            return
        bounds = self._bounds
        if not score and not self.rules:  # nobody is left to win, or the sole winner above already refutes it
            return
        for members in bounds.open_sets(
            answer, absent, (offset, offset), log_below(score * self.unit), claim
        ):
            yield members
            silence, worth = self.value(members)
            for i in self._by_weight.get((offset + worth / silence).as_integer_ratio(), ()):
                if i != absent and i not in members and self.allows(members | {i}, beside):
                    yield members | {i}
                    break
