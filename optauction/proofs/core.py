"""Checks core prices: that no coalition blocks them, that their revenue is least, and that they are nearest.

A tree shows the first. For the others, each listed allocation gives a row that every point of the core
meets, and multipliers on those rows give the optimality conditions of the LP and of the QP.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from math import lcm
from typing import Any

from optauction.proofs.case import Case, Findings
from optauction.proofs.claims import Refuted, about, expect, expect_indices, expect_keys, malformed
from optauction.proofs.parts import Part
from optauction.proofs.trees import Box, TreeCheck
from optauction.rationals import fraction_text, read_fraction_text

_ZERO = Fraction(0)
_CLAIMS = ("least revenue", "least distance")  # in the order of each pair of multipliers


def check_prices(case: Case, findings: Findings, parts: Sequence[Part]) -> None:
    """The truthful payments, and under a core mechanism the prices that start from them."""
    if not case.outcome.is_core:
        for part in parts:
            part.check_payments(findings)
        return
    for part in parts:
        part.check_payments(replace(findings, payments=findings.vcg_payments))
    is_priced = any(row.wins and row.payment.value is not None for row in case.outcome.bidders)
    coalitions, weights = [], _weights(case, findings, parts) if is_priced else {}
    for part in parts:
        coalitions += _CoreCheck(case, findings, part).run(weights)
    if coalitions != case.outcome.coalitions:
        if findings.payments.keys() == findings.allocations.keys():
            raise Refuted("the outcome's coalitions are not those that set its prices")
        findings.unproved.append("the coalitions")


def _weights(case: Case, findings: Findings, parts: Sequence[Part]) -> dict[int, Fraction]:
    """What divides each winner's squared distance: 1, or the reserve price of what it gets."""
    reserves = {
        i: max((case.weights.reserves[i] or _ZERO) * findings.allocations[i][0], part.own_cost(i))
        for part in parts
        for i in part.served(part.best)
    }
    if case.outcome.mechanism != "core-weighted" or not any(reserves.values()):
        return dict.fromkeys(reserves, Fraction(1))
    if not all(reserves.values()):
        raise Refuted("some winner has no reserve price by which to weight its distance")
    return reserves


class _CoreCheck:
    def __init__(self, case: Case, findings: Findings, part: Part) -> None:
        self._case, self._findings, self._part = case, findings, part
        self._won = {
            i: findings.allocations[i][0] * findings.bids.get(i, case.weights.bids[i])
            for i in sorted(part.served(part.best))
        }

    def run(self, weights: Mapping[int, Fraction]) -> list[dict[str, Any]]:
        """Enters the part's prices in the findings if they are proved, and returns the coalitions."""
        case, findings, won = self._case, self._findings, self._won
        if not all(i in findings.vcg_payments for i in won):
            return []
        vcg = {i: findings.vcg_payments[i][0] for i in won}  # bids are rational, so each interval is a point
        movable = [i for i in won if vcg[i] < won[i]]
        if len(movable) < 2:  # a coalition that leaves out one surplus cannot beat that winner's VCG payment
            findings.payments.update({i: (paid, paid) for i, paid in vcg.items()})
            return []
        prices = {i: paid for i in won if (paid := case.outcome.bidders[i].payment.exact) is not None}
        if self._part.core_evidence is None or len(prices) < len(won) or not weights:
            return []
        keys = ("coalitions", "bounds", "penalty", "cuts", "tree")
        evidence = expect_keys(self._part.core_evidence, keys, "the proof of core prices")
        for i, price in prices.items():
            if not vcg[i] <= price <= won[i]:
                raise Refuted(f"the core price of {case.name(i)} is not between its VCG payment and its bid")
        # The gradient of the revenue and of the distance in each price, which the multipliers must use up.
        penalty = read_fraction_text(evidence.get("penalty"), "the penalty")
        unmet = {i: [Fraction(1), (prices[i] - vcg[i]) / weights[i] + penalty] for i in movable}
        coalitions = [
            self._coalition(entry, prices, unmet)
            for entry in expect(evidence.get("coalitions"), list, "coalitions")
        ]
        if len(bounds := expect(evidence.get("bounds"), list, "bounds")) != len(movable):
            raise malformed("bounds needs an entry for each winner whose VCG payment is under its bid")
        for i, pair in zip(movable, bounds, strict=True):
            for claim, multiplier, rest in zip(_CLAIMS, _pair(pair), unmet[i], strict=True):
                # A positive multiplier is that of the lower bound, and a negative one that of the upper.
                is_at_bound = prices[i] == (vcg[i] if multiplier > 0 else won[i])
                if multiplier != rest or (multiplier and not is_at_bound):
                    raise Refuted(
                        f"the core price of {case.name(i)}: the multipliers do not show the {claim}"
                    )
        self._check_unblocked({i: won[i] - prices[i] for i in won}, evidence)
        findings.payments.update({i: (price, price) for i, price in prices.items()})
        return coalitions

    def _coalition(
        self, entry: Any, prices: Mapping[int, Fraction], unmet: Mapping[int, list[Fraction]]
    ) -> dict[str, Any]:
        """The payers must match what the others could offer, and a row that counts is met exactly."""
        part, stated = self._part, self._case.outcome.bidders
        self._case.budget.check()
        expect_keys(entry, ("payers", "multipliers", *part.point_keys), "a coalition")
        payers = expect_indices(entry.get("payers"), len(stated), "a coalition's payers")
        with about("a coalition"):
            chosen, multipliers = part.feasible_point(entry), _pair(entry.get("multipliers"))
        if not self._won.keys() >= set(payers) or min(multipliers) < 0:
            raise Refuted("a coalition has a payer who is no winner here, or a negative multiplier")
        amount = part.value(chosen) - part.value(part.best)
        amount += sum(self._won[i] - part.gain(i, chosen) for i in payers)
        if amount != sum(prices[i] for i in payers):
            raise Refuted(f"the core prices of a coalition's payers do not add up to its {float(amount)!r}")
        for i in unmet.keys() & payers:
            unmet[i][:] = [rest - y for rest, y in zip(unmet[i], multipliers, strict=True)]
        return {
            "bidders": [stated[i].id for i in sorted(set(part.served(chosen)) - set(payers))],
            "payers": [stated[i].id for i in payers],
            "amount": float(amount),
            "amount_exact": fraction_text(amount),
        }

    def _check_unblocked(self, surplus: Mapping[int, Fraction], evidence: Mapping[str, Any]) -> None:
        """No point, with each winner in it kept as well off, may leave the seller more than it gets."""
        part = self._part
        space, rows, gains, best, constant = part.lowered(surplus, evidence.get("cuts"))
        if constant + sum(gains[j] for j in best) != part.value(part.best) - sum(surplus.values()):
            raise Refuted("the core prices do not cover the seller's cost")
        unit = lcm(*{gain.denominator for gain in gains})
        objective = [gain.numerator * (unit // gain.denominator) for gain in gains]
        walk = TreeCheck(space, rows, objective, best, (), self._case.budget)
        with about("a coalition may block the core prices"):
            walk.check(evidence.get("tree"), Box(0, 0, sum(gain for gain in objective if gain > 0)))


def _pair(texts: Any) -> list[Fraction]:
    if len(expect(texts, list, "multipliers")) != 2:
        raise malformed("multipliers come in pairs, for the revenue and for the distance")
    return [read_fraction_text(text, "a multiplier") for text in texts]
