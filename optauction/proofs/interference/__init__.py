"""Checks the certificate of an exact interference auction, one independent part of the market at a time."""

from fractions import Fraction

from optauction.proofs.added_rules import Quantity
from optauction.proofs.case import Case, Findings
from optauction.proofs.claims import Refuted, expect
from optauction.proofs.core import check_prices
from optauction.proofs.interference.cuts import colouring_effort
from optauction.proofs.interference.network import Network
from optauction.proofs.interference.parts import InterferencePart
from optauction.proofs.parts import records_of_parts


def check(case: Case, findings: Findings) -> None:
    network = Network(case.instance, case.budget)
    _check_assignment(case, network)
    has_proof = "parts" in case.evidence
    if (rules := network.rules) and (has_proof or not rules.names):
        rules.check(_Quantities(case, network), case.evidence.get("variables", {}))
        if not rules.allow_nothing():
            raise Refuted("the added rules do not let every bidder lose")
    if not has_proof:
        return
    groups = network.parts([i for i, weight in enumerate(case.weights.values) if weight], case.budget)
    records, effort = records_of_parts(case, len(groups)), colouring_effort(case.budget)
    parts = [
        InterferencePart(case, network, *group, record, effort)
        for group, record in zip(groups, records, strict=True)
    ]
    for part in parts:
        part.prove_allocation()
        part.check_outcome(findings)
    findings.gap = Fraction(0)
    check_prices(case, findings, parts)


def _check_assignment(case: Case, network: Network) -> None:
    granted = {}
    for i, stated in enumerate(case.outcome.bidders):
        holding, alternative = stated.details["channels"], stated.details["alternative"]
        for channels in expect(holding, dict, "channels").values():
            for channel in expect(channels, list, "a cell's channels"):
                expect(channel, int, "a channel")
        if alternative is not None:
            expect(alternative, int, "an alternative")
        if stated.wins:
            granted[i] = holding
        elif holding or alternative is not None:
            raise Refuted(f"feasibility: {case.name(i)} loses, yet is given something")
    if fault := network.find_fault(granted):
        raise Refuted(f"feasibility: {fault}")


class _Quantities:
    """The value, in the stated outcome, of each quantity that added rules may speak of."""

    def __init__(self, case: Case, network: Network) -> None:
        pairs = zip(case.outcome.bidders, network.requests, strict=True)
        self._winners = {stated.id: (stated.details, request) for stated, request in pairs if stated.wins}
        holdings = [details["channels"] for details, _ in self._winners.values()]
        self._in_use = {(cell, k) for holding in holdings for cell, held in holding.items() for k in held}

    def __call__(self, quantity: Quantity) -> int:
        family, subject, *place = quantity
        if family == "use":
            return int((subject, *place) in self._in_use)
        if subject not in self._winners:
            return 0
        details, request = self._winners[subject]
        channels = details["channels"]
        if family == "pick":
            return int(details["alternative"] == place[0])
        if family == "unit":
            return int((sum(map(len, channels.values())) if request.partial else 1) > place[0])
        if family == "take":
            return len(channels.get(place[0], ()))
        if family == "assign":
            return int(place[1] in channels.get(place[0], ()))
        return 1
