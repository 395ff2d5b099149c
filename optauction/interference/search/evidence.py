"""Writes the searches of a market's components as the evidence in a certificate."""

from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING, Any, cast

from optauction.budget import Budget, OutOfTime
from optauction.engine import CertificateWriter, Proof, Solution
from optauction.interference.search.component import Claim, ComponentAuction
from optauction.rationals import fraction_text

if TYPE_CHECKING:
    from optauction.engine.regions.region import RegionProof
    from optauction.engine.regions.search import MapProof


def write_evidence(parts: Sequence[ComponentAuction], budget: Budget) -> dict[str, Any] | None:
    """The allocation first, then as many payments as time allows. None if it allows not even the first."""
    writers = [CertificateWriter(part.program, budget) for part in parts]
    entries: list[dict[str, Any]] = []
    with suppress(OutOfTime):
        for part, writer in zip(parts, writers, strict=True):
            claims = [_write_claim(part, part.claims[0], writer)]
            entries.append({"solution": sorted(part.optimum.chosen), "cuts": writer.cuts, "claims": claims})
        for part, writer, entry in zip(parts, writers, entries, strict=True):
            for claim in part.claims[1:]:
                entry["claims"].append(_write_claim(part, claim, writer))
            if part.coalitions:
                entry |= part.coalitions.evidence(partial(_write_allocation, part))
    return {"parts": entries} if len(entries) == len(parts) else None


def _write_claim(part: ComponentAuction, claim: Claim, writer: CertificateWriter) -> dict[str, Any]:
    weight = None if claim.weight is None else fraction_text(claim.weight)
    entry: dict[str, Any] = {"bidder": claim.bidder, "weight": weight, "ties": claim.ties}
    solution, proof = claim.solution, claim.proof
    if not isinstance(solution, Solution):
        entry |= {"flip": sorted(solution.flip), "recolour": sorted(map(list, solution.witness.items()))}
        return entry | {"region": writer.region(cast("RegionProof", proof))}
    entry |= _write_allocation(part, solution)
    if isinstance(proof, Proof):
        return entry | {"trees": writer.trees(proof)}
    return entry | {"regions": writer.regions(cast("MapProof", proof))}


def _write_allocation(part: ComponentAuction, solution: Solution) -> dict[str, Any]:
    colouring = solution.witness or {}
    coloured_sites = len(part.encoding.sites) if part.encoding.capacity > 1 else 0
    return {
        "flip": sorted(solution.chosen ^ part.optimum.chosen),
        "colouring": [colouring.get(site, 0) for site in range(coloured_sites)],
    }
