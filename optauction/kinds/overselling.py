"""The overselling auction's entry in the registry."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from optauction import limits
from optauction.budget import Budget
from optauction.kinds.base import Kind
from optauction.mechanism.outcome import Batch, Outcome
from optauction.mechanism.settings import Settings
from optauction.mechanism.weights import Weights
from optauction.overselling.auction import OversellingAuction, OversellingBidder, rules_among

if TYPE_CHECKING:
    import numpy as np

    from optauction.pricing.problem import Problem


class Overselling(Kind[OversellingAuction]):
    name = "overselling"
    spreads_payments = True
    certified_mechanisms = ("exact", "single-winner")
    further_measures = ("oversold",)
    allocation_label = "chance of transmitting alone"
    request_bars = ("transmit_probability", "wants to transmit", "transmits alone", "probability")

    @property
    def auction_type(self) -> type[OversellingAuction]:
        return OversellingAuction

    @property
    def supply_type(self) -> Any:
        from optauction.overselling.supply import SharedChannel

        return SharedChannel

    def solve(self, auction: OversellingAuction, settings: Settings) -> Outcome:
        from optauction.overselling.solve import solve

        return solve(auction, settings)

    def problem(self, auction: OversellingAuction, weights: Weights, settings: Settings) -> "Problem":
        from optauction.overselling.solve import OversellingProblem

        return OversellingProblem(auction, weights, settings)

    def solve_batch(self, auction: OversellingAuction, bids: "np.ndarray", settings: Settings) -> Batch:
        from optauction.overselling.batch import solve_batch

        return solve_batch(auction, bids, settings)

    def formulate(self, auction: OversellingAuction, settings: Settings) -> Any:
        from optauction.overselling.model import formulate

        return formulate(auction, settings)

    def read_model(self, auction: OversellingAuction, model: Any, budget: Budget) -> OversellingAuction:
        from optauction.overselling.edits import edited_market

        return edited_market(auction, model, budget)

    def point_of(self, auction: OversellingAuction, bidders: Any, variables: Any, quantities: Any) -> Any:
        from optauction.overselling.edits import quantity_values

        return {**variables, **quantity_values(auction, bidders, quantities)}

    def decided_by(self, auction: OversellingAuction, amounts: Any, quantities: Any) -> Any:
        """Nothing, where rivals could leave a winner a share that is too small for a float."""
        silence = math.prod(float(1 - bidder.transmit_probability) or 1 for bidder in auction.bidders)
        can_vanish = not silence * 10.0**-limits.EXPONENT
        return {} if can_vanish else super().decided_by(auction, amounts, quantities)

    def keep_bidders(self, auction: OversellingAuction, places: Sequence[int]) -> OversellingAuction:
        return super().keep_bidders(replace(auction, rules=rules_among(auction, places)), places)

    def request_size(self, bidder: OversellingBidder) -> float:
        return float(bidder.transmit_probability and 1 / bidder.transmit_probability)

    def excess(
        self, auction: OversellingAuction, allocations: "np.ndarray", tolerance: float
    ) -> "np.ndarray":
        """A row fits if serving all its winners at once gives each enough. Others may fit as lotteries."""
        import numpy as np

        sending = (allocations > 0) * [float(bidder.transmit_probability) for bidder in auction.bidders]
        silent = np.pad(1 - sending, ((0, 0), (1, 1)), constant_values=1)
        before, after = silent.cumprod(axis=1)[:, :-2], silent[:, ::-1].cumprod(axis=1)[:, -3::-1]
        spare = sending * before * after - allocations
        fits = ((np.abs(spare) if auction.rules else -spare) <= allocations * tolerance).all(axis=1)
        if auction.rules:
            from optauction.overselling.search.side_rules import side_rules

            allows = side_rules(auction, Budget()).allows
            sets, which = np.unique(allocations > 0, axis=0, return_inverse=True)
            fits &= np.array([allows(set(np.flatnonzero(row).tolist())) for row in sets], bool)[which.ravel()]
        return np.where(fits, 0.0, np.nan)

    def measure(self, auction: OversellingAuction, allocations: "np.ndarray") -> "dict[str, np.ndarray]":
        return {"utilisation": allocations.sum(axis=1), "oversold": (allocations > 0).sum(axis=1) > 1}


def lone_chances(auction: OversellingAuction, winners: Iterable[int]) -> dict[int, float]:
    """Each winner's chance of transmitting while no other does."""
    q = {i: float(auction.bidders[i].transmit_probability) for i in winners}
    return {i: q[i] * math.prod(1 - q[j] for j in q if j != i) for i in q}
