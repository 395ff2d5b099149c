"""The interference auction's entry in the registry."""

from typing import TYPE_CHECKING, Any, ClassVar

from optauction.budget import Budget
from optauction.errors import InputError, shown
from optauction.interference.auction import InterferenceAuction, InterferenceBidder
from optauction.kinds.base import Kind
from optauction.mechanism.outcome import Batch, Outcome
from optauction.mechanism.settings import Settings
from optauction.mechanism.terms import CORE_MECHANISMS
from optauction.mechanism.weights import Weights

if TYPE_CHECKING:
    import numpy as np

    from optauction.pricing.problem import Problem


class Interference(Kind[InterferenceAuction]):
    name = "interference"
    certified_mechanisms = ("exact", *CORE_MECHANISMS)
    figure = "channel map"
    solver_tolerance = 1e-9  # the model has no continuous variables, so only rounding remains
    warm_up_options: ClassVar[dict[str, int]] = {"cells": 4, "channels": 2}
    spreads_payments = True
    lazy_imports = ("networkx", "optauction.solvers.sat", "optauction.engine")

    @property
    def auction_type(self) -> type[InterferenceAuction]:
        return InterferenceAuction

    @property
    def supply_type(self) -> Any:
        from optauction.interference.supply import Channels

        return Channels

    def solve(self, auction: InterferenceAuction, settings: Settings) -> Outcome:
        from optauction.interference.solve import solve

        _refuse_unheeded_rules(auction, settings)
        return solve(auction, settings)

    def problem(self, auction: InterferenceAuction, weights: Weights, settings: Settings) -> "Problem":
        from optauction.interference.solve import problem_of

        return problem_of(auction, weights, settings, may_rise=True)

    def solve_batch(self, auction: InterferenceAuction, bids: "np.ndarray", settings: Settings) -> Batch:
        from optauction.interference.greedy import batch as greedy
        from optauction.interference.requests import refuse_several_bids
        from optauction.pricing.batch import solve_batch

        _refuse_unheeded_rules(auction, settings)
        if settings.mechanism != "exact" and not settings.is_core:
            return greedy.solve_batch(auction, bids, settings)
        refuse_several_bids(auction, settings.objective)
        return solve_batch(auction, bids, settings, self.problem, self.solve)

    def formulate(self, auction: InterferenceAuction, settings: Settings) -> Any:
        from optauction.interference.model import formulate

        return formulate(auction, settings)

    def read_model(self, auction: InterferenceAuction, model: Any, budget: Budget) -> InterferenceAuction:
        from optauction.interference.edits import edited_market

        return edited_market(auction, model, budget)

    def point_of(self, auction: InterferenceAuction, bidders: Any, variables: Any, quantities: Any) -> Any:
        from optauction.interference.quantities import quantity_values

        return {**variables, **quantity_values(auction, bidders, quantities)}

    def request_size(self, bidder: InterferenceBidder) -> float:
        return float(sum(bidder.demand.values())) if bidder.demand else 1.0

    def needs_outcomes(self, auction: InterferenceAuction) -> bool:
        return None in map(_channels_per_unit, auction.bidders)

    def measure(self, auction: InterferenceAuction, allocations: "np.ndarray") -> "dict[str, np.ndarray]":
        if self.needs_outcomes(auction):
            return {}
        used = (allocations * list(map(_channels_per_unit, auction.bidders))).sum(axis=1)
        return {"utilisation": used / max(1, sum(len(auction.allowed(cell)) for cell in auction.cells))}

    def has_fixed_share(self, bidder: InterferenceBidder) -> bool:
        return not bidder.partial


def _refuse_unheeded_rules(auction: InterferenceAuction, settings: Settings) -> None:
    if auction.rules and settings.mechanism != "exact" and not settings.is_core:
        raise InputError(
            f"the mechanism {settings.mechanism} cannot follow added rules, such as "
            f"{shown(auction.rules.constraints[0].name)}; use exact, or leave the rules out"
        )


def _channels_per_unit(bidder: Any) -> int | None:
    """The channels in one unit of this bidder's allocation; None if that depends on the alternative won."""
    sizes = {sum(option.demand.values()) for option in bidder.options}
    if len(sizes) > 1 or bidder.has_several_bids:
        return None
    if bidder.partial:
        return 1
    return int(
        sizes.pop() if sizes else bidder.total_channels or bidder.channels_per_cell * bidder.cell_count
    )
