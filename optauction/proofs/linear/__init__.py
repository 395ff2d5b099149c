"""Checks the certificate of a linear auction of bounded integers, one independent part at a time."""

from fractions import Fraction

from optauction.proofs.case import Case, Findings
from optauction.proofs.claims import Refuted, expect
from optauction.proofs.constraints import total
from optauction.proofs.core import check_prices
from optauction.proofs.linear.market import LinearMarket
from optauction.proofs.linear.parts import LinearPart
from optauction.proofs.parts import records_of_parts


def check(case: Case, findings: Findings) -> None:
    if "parts" not in case.evidence:
        return
    market = LinearMarket(case.instance, case.weights.values, case.budget)
    groups = market.split()
    records = records_of_parts(case, len(groups))
    parts = [LinearPart(case, market, group, record) for group, record in zip(groups, records, strict=True)]
    values = list(market.low)
    for part in parts:
        part.prove_allocation()
        for v, rise in part.program.rises(part.best).items():
            values[v] += rise
    if broken := market.broken_rule(values):
        raise Refuted(f"feasibility: {broken}")
    in_a_part = {i for group in groups for i in group.bidders}
    for i, share in enumerate(market.shares):
        amount, won = Fraction(total(share, values)), None
        if amount < 0 or (amount and i not in in_a_part):
            raise Refuted(f"feasibility: {case.name(i)} cannot have the allocation {amount}")
        if amount:
            findings.allocations[i] = (amount, amount)
        for place, (v, bid) in enumerate(market.options[i]):
            if values[v]:
                won = place
                findings.bids.update({} if bid is None else {i: bid})
        stated = case.outcome.bidders[i].details["alternative"]
        if (stated if stated is None else expect(stated, int, "an alternative")) != won:
            raise Refuted(
                f"optimality: {case.name(i)} is not given the alternative that the optimum gives it"
            )
    findings.cost, findings.gap = Fraction(total(market.cost, values)), Fraction(0)
    check_prices(case, findings, parts)
