"""The bandwidth auction's entry in the registry."""

from typing import TYPE_CHECKING, Any

from optauction.bandwidth.auction import BandwidthAuction
from optauction.budget import Budget
from optauction.kinds.base import Kind
from optauction.mechanism.outcome import Batch, Outcome
from optauction.mechanism.settings import Settings

if TYPE_CHECKING:
    import numpy as np


_CONSTRAINED_ERROR = 1e-4  # of bid times rate: the usual bound on a payment under added constraints


class Bandwidth(Kind[BandwidthAuction]):
    name = "bandwidth"
    certified_mechanisms = ("exact",)
    takes_riemann_steps = True
    model_type = "concave"
    figure = "band"
    allocation_label = "expected rate"

    @property
    def auction_type(self) -> type[BandwidthAuction]:
        return BandwidthAuction

    @property
    def supply_type(self) -> Any:
        from optauction.bandwidth.supply import Band

        return Band

    def solve(self, auction: Any, settings: Settings) -> Outcome:
        from optauction.bandwidth.routes import solve

        return solve(auction, settings)

    def solve_batch(self, auction: BandwidthAuction, bids: "np.ndarray", settings: Settings) -> Batch:
        from optauction.bandwidth.batch import solve_batch

        return (super().solve_batch if _is_constrained(auction) else solve_batch)(auction, bids, settings)

    def formulate(self, auction: Any, settings: Settings) -> Any:
        from optauction.bandwidth.model import formulate

        problem = formulate(auction, settings)
        if _is_constrained(auction):
            return problem.subject_to(auction.added.over((problem.share, problem.bandwidth, problem.rate)))
        return problem

    def read_model(self, auction: BandwidthAuction, model: Any, budget: Budget) -> BandwidthAuction:
        from optauction.bandwidth.constrained.auction import edited_market

        return edited_market(auction, model)

    def accuracy(self, auction: BandwidthAuction) -> float:
        return _CONSTRAINED_ERROR if _is_constrained(auction) else 0.0

    def excess(self, auction: BandwidthAuction, allocations: "np.ndarray", tolerance: float) -> "np.ndarray":
        from optauction.bandwidth.supply import excess_of

        return excess_of(auction, allocations, tolerance)

    def measure(self, auction: BandwidthAuction, allocations: "np.ndarray") -> "dict[str, np.ndarray]":
        return {"utilisation": (allocations > 0).sum(axis=1) > 0}


def _is_constrained(auction: BandwidthAuction) -> bool:
    return hasattr(auction, "added")  # the class is not asked for, since its module loads cvxpy
