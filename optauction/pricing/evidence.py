"""Writes the answers of the engine's sessions as the evidence in a certificate."""

from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING, Any, cast

from optauction.budget import Budget, OutOfTime
from optauction.engine import CertificateWriter, Change, Proof
from optauction.pricing.by_engine import EngineSession, RecordedAnswer
from optauction.pricing.session import Session
from optauction.rationals import fraction_text

if TYPE_CHECKING:
    from optauction.engine.regions.region import RegionProof
    from optauction.engine.regions.search import MapProof


def write_evidence(sessions: Mapping[int, Session], budget: Budget) -> dict[str, Any] | None:
    """The allocation first, then as many payments as time allows. None if it allows not even the first."""
    parts = [cast(EngineSession, sessions[place]) for place in sorted(sessions)]
    writers = [CertificateWriter(part.engine.program, budget) for part in parts]
    entries: list[dict[str, Any]] = []
    with suppress(OutOfTime):
        for part, writer in zip(parts, writers, strict=True):
            claims = [_written(part, part.claims[0], writer)]
            entries.append({**part.encoding.header(part.best), "cuts": writer.cuts, "claims": claims})
        for part, writer, entry in zip(parts, writers, entries, strict=True):
            for claim in part.claims[1:]:
                entry["claims"].append(_written(part, claim, writer))
            if part.coalitions:
                entry |= part.coalitions.evidence(partial(part.encoding.written, optimum=part.best))
    return {"parts": entries} if len(entries) == len(parts) else None


def _written(part: EngineSession, claim: RecordedAnswer, writer: CertificateWriter) -> dict[str, Any]:
    """A claim is about one bidder at most. With no weight for it, that bidder is absent."""
    (weights, fixed, ties), point, proof = claim
    bidder = next(iter({**weights, **fixed}), None)
    weight = next(map(fraction_text, weights.values()), None)
    entry = {"bidder": bidder, "weight": weight, "ties": ties, **part.encoding.written(point, part.best)}
    if isinstance(point, Change):
        return entry | {"region": writer.region(cast("RegionProof", proof))}
    if isinstance(proof, Proof):
        return entry | {"trees": writer.trees(proof)}
    return entry | {"regions": writer.regions(cast("MapProof", proof))}
