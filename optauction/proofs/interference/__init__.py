"""Checks the certificate of an exact interference auction, one independent part of the market at a time."""

from fractions import Fraction

from optauction.proofs.case import Case, Findings
from optauction.proofs.claims import Refuted, expect
from optauction.proofs.core import check_prices
from optauction.proofs.interference.core import CorePart
from optauction.proofs.interference.cuts import colouring_effort
from optauction.proofs.interference.network import Network
from optauction.proofs.interference.parts import Part


def check(case: Case, findings: Findings) -> None:
    network = Network(case.instance, case.budget)
    _check_assignment(case, network)
    if "parts" not in case.evidence:
        return
    groups = network.parts([i for i, weight in enumerate(case.weights.values) if weight], case.budget)
    records, effort = expect(case.evidence["parts"], list, "parts"), colouring_effort(case.budget)
    if len(records) != len(groups):
        raise Refuted(f"optimality: the market has {len(groups)} independent parts, and the proof has not")
    part_type = CorePart if case.outcome.is_core else Part
    parts = [part_type(case, network, *pair, effort) for pair in zip(groups, records, strict=True)]
    for part in parts:
        part.check_allocation(findings)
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
