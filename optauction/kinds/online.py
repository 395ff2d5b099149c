"""The online auction's entry in the registry."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from optauction.budget import Budget
from optauction.errors import InputError
from optauction.kinds.base import Kind
from optauction.kinds.interference import Interference
from optauction.mechanism.bidders import without_reserves
from optauction.mechanism.outcome import Batch, Outcome
from optauction.mechanism.settings import Settings
from optauction.mechanism.terms import Objective
from optauction.online.auction import OnlineAuction, OnlineBidder

if TYPE_CHECKING:
    import numpy as np


class Online(Kind[OnlineAuction]):
    name = "online"
    optimal_mechanism = "offline"
    random_mechanisms = ("fair", "fair-truthful", "small")
    further_measures = ("price_variation", "winning_bidder_ratio", "eligible_satisfaction")
    can_copy_bidders = False  # a copy's interference with the others is unknown
    allocation_label = "channels received"
    request_bars = ("demand", "demand", "received", "channels")

    @property
    def auction_type(self) -> type[OnlineAuction]:
        return OnlineAuction

    def solve(self, auction: OnlineAuction, settings: Settings) -> Outcome:
        from optauction.online.solve import solve

        return solve(auction, settings)

    def solve_batch(self, auction: OnlineAuction, bids: "np.ndarray", settings: Settings) -> Batch:
        from optauction.online.batch import solve_batch
        from optauction.online.model import in_hindsight

        if settings.mechanism == "offline":
            return Interference().solve_batch(
                in_hindsight(auction), bids, replace(settings, mechanism="exact")
            )
        return solve_batch(auction, bids, settings)

    def formulate(self, auction: OnlineAuction, settings: Settings) -> Any:
        from optauction.online.model import formulate

        return formulate(auction, settings)

    def read_model(self, auction: OnlineAuction, model: Any, budget: Budget) -> OnlineAuction:
        from optauction.linear.models.edits import Edits

        if Edits(model, budget).rows_and_bounds():
            raise InputError(
                "the online mechanisms cannot follow added rules; for the optimum in hindsight, "
                "pass the model to from_model with its allocation and bids"
            )
        return auction

    def choose_objective(self, auction: OnlineAuction, asked: str | None) -> Objective:
        if asked is not None and Objective(asked) != Objective.WELFARE:
            raise InputError("an online auction always has the welfare objective; leave the objective out")
        return Objective.WELFARE

    def keep_bidders(self, auction: OnlineAuction, places: Sequence[int]) -> OnlineAuction:
        bidders = tuple(auction.bidders[place] for place in places)
        kept = {bidder.id for bidder in bidders}
        return replace(
            auction,
            bidders=bidders,
            interference=tuple(pair for pair in auction.interference if kept.issuperset(pair)),
            order=auction.order and tuple(name for name in auction.order if name in kept),
            positions={name: point for name, point in auction.positions.items() if name in kept},
        )

    def request_size(self, bidder: OnlineBidder) -> float:
        return float(bidder.demand or 1)

    def packing_market(self, auction: OnlineAuction, allocation: "np.ndarray") -> OnlineAuction | None:
        if (allocation != allocation.round()).any():
            return None
        winners = allocation.nonzero()[0].tolist()
        market = self.keep_bidders(replace(without_reserves(auction), eligible=None), winners)
        wanted = zip(market.with_bids([1] * len(winners)).bidders, allocation[winners], strict=True)
        bidders = tuple(replace(bidder, demand=min(bidder.demand, int(count))) for bidder, count in wanted)
        return replace(market, bidders=bidders)

    def needs_outcomes(self, auction: OnlineAuction) -> bool:
        return True

    def measure(self, auction: OnlineAuction, allocations: "np.ndarray") -> "dict[str, np.ndarray]":
        return {"utilisation": allocations.sum(axis=1) / max(1, auction.supply * len(auction.bidders))}
