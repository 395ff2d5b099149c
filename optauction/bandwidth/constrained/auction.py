"""A bandwidth auction that carries the constraints which were added to its model."""

from dataclasses import dataclass, fields
from typing import Any

from optauction.bandwidth.auction import BandwidthAuction
from optauction.bandwidth.constrained.rules import AddedConstraints
from optauction.bandwidth.model import BandwidthProblem, added_constraints
from optauction.errors import InputError
from optauction.mechanism.weights import name_some


@dataclass(frozen=True, kw_only=True)
class ConstrainedAuction(BandwidthAuction):
    """Its bids, priors and links may be changed. Its list of bidders may not."""

    added: AddedConstraints

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.added, AddedConstraints):
            raise InputError("constraints are added to the model from formulate; use its subject_to")
        if [bidder.id for bidder in self.bidders] != self.added.ids:
            raise InputError(
                f"the added constraints are written for the bidders {name_some(self.added.ids)} in turn; "
                "formulate the other market, and add constraints to that"
            )

    def _setting(self) -> dict[str, Any]:
        raise InputError(
            "no certificate covers an edited bandwidth model, and no instance or checkpoint holds its cvxpy "
            "constraints; leave prove out, drop the checkpoint, or store the auction without the constraints"
        )


def edited_market(auction: BandwidthAuction, problem: BandwidthProblem) -> BandwidthAuction:
    if not (constraints := added_constraints(problem)):
        return auction
    if not (ids := [bidder.id for bidder in auction.bidders]):
        raise InputError("the auction has no bidders to constrain; add some, or leave the constraints out")
    plain = {item.name: getattr(auction, item.name) for item in fields(BandwidthAuction)}
    return ConstrainedAuction(**plain, added=AddedConstraints(problem, constraints, ids))
