"""The bandwidth auction's entry in the registry."""

from typing import TYPE_CHECKING, Any

from optauction.bandwidth.auction import BandwidthAuction
from optauction.kinds.base import Kind
from optauction.mechanism.outcome import Batch, Outcome
from optauction.mechanism.settings import Settings

if TYPE_CHECKING:
    import numpy as np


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

    def solve(self, auction: BandwidthAuction, settings: Settings) -> Outcome:
        from optauction.bandwidth.solve import solve

        return solve(auction, settings)

    def solve_batch(self, auction: BandwidthAuction, bids: "np.ndarray", settings: Settings) -> Batch:
        from optauction.bandwidth.batch import solve_batch

        return solve_batch(auction, bids, settings)

    def formulate(self, auction: BandwidthAuction, settings: Settings) -> Any:
        from optauction.bandwidth.model import formulate

        return formulate(auction, settings)

    def solve_model(self, auction: BandwidthAuction, model: Any, settings: Settings) -> Outcome:
        from optauction.bandwidth.constrained.solve import solve_model

        return solve_model(auction, model, settings)

    def auction_of_model(self, auction: BandwidthAuction, model: Any) -> BandwidthAuction | None:
        from optauction.bandwidth.model import added_constraints

        return None if added_constraints(model) else auction

    def excess(self, auction: BandwidthAuction, allocations: "np.ndarray", tolerance: float) -> "np.ndarray":
        from optauction.bandwidth.supply import excess_of

        return excess_of(auction, allocations, tolerance)

    def measure(self, auction: BandwidthAuction, allocations: "np.ndarray") -> "dict[str, np.ndarray]":
        return {"utilisation": (allocations > 0).sum(axis=1) > 0}

    def outcome_fault(self, auction: BandwidthAuction, outcome: Outcome) -> str | None:
        import numpy as np

        from optauction.bandwidth.allocation.kkt import expected_rates

        widths = np.array([row.bandwidth or 0.0 for row in outcome.bidders])
        if widths.sum() > auction.bandwidth * (1 + self.solver_tolerance):
            return "more than the whole band is given out"
        rates, is_sold = [row.allocation for row in outcome.bidders], any(row.wins for row in outcome.bidders)
        if is_sold and not np.allclose(rates, expected_rates(auction, widths), self.solver_tolerance, atol=0):
            return "an allocation is not the expected rate of the winner's bandwidth"
        return None
