"""The linear auction's entry in the registry."""

from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from typing import TYPE_CHECKING, Any

from optauction.budget import Budget
from optauction.kinds.base import Kind
from optauction.linear.auction import LinearAuction
from optauction.linear.fields import Constraint, Terms, values_of
from optauction.linear.structure import structure_of
from optauction.mechanism.outcome import Batch, Outcome
from optauction.mechanism.settings import Settings
from optauction.mechanism.terms import CORE_MECHANISMS
from optauction.mechanism.weights import Weights

if TYPE_CHECKING:
    import numpy as np

    from optauction.pricing.problem import Problem

_ROUNDING = Fraction(1, 10**12)  # relative: how far an allocation given as a float may be from the exact one


class Linear(Kind[LinearAuction]):
    name = "linear"
    certified_mechanisms = ("exact", *CORE_MECHANISMS)
    can_copy_bidders = False
    spreads_payments = True
    lazy_imports = ("optauction.engine",)

    @property
    def auction_type(self) -> type[LinearAuction]:
        return LinearAuction

    @property
    def supply_type(self) -> Any:
        from optauction.linear.supply import Constraints

        return Constraints

    def solve(self, auction: LinearAuction, settings: Settings) -> Outcome:
        from optauction.linear.solve import solve

        return solve(auction, settings)

    def problem(self, auction: LinearAuction, weights: Weights, settings: Settings) -> "Problem":
        from optauction.linear.solve import LinearProblem

        return LinearProblem(auction, weights, settings)

    def solve_batch(self, auction: LinearAuction, bids: "np.ndarray", settings: Settings) -> Batch:
        from optauction.linear.solve import weights_of
        from optauction.pricing.batch import solve_batch

        weights_of(auction, settings)  # refuses alternatives with their own bids under the revenue objective
        return solve_batch(auction, bids, settings, self.problem, self.solve)

    def formulate(self, auction: LinearAuction, settings: Settings) -> Any:
        from optauction.linear.model import formulate

        return formulate(auction, settings)

    def read_model(self, auction: LinearAuction, model: Any, budget: Budget) -> LinearAuction:
        from optauction.linear.models.extraction import edited_market

        return edited_market(auction, model, budget)

    def point_of(self, auction: LinearAuction, bidders: Any, variables: Any, quantities: Any) -> Any:
        return values_of(auction.variables, variables)

    def decided_by(self, auction: LinearAuction, amounts: Any, quantities: Any) -> Any:
        alone = ((b.id, *b.allocation[0]) for b in auction.bidders if len(b.allocation) == 1)
        return {name: amounts[bidder] for bidder, name, factor in alone if factor == 1}

    def keep_bidders(self, auction: LinearAuction, places: Sequence[int]) -> LinearAuction:
        """The variables of a bidder who is left out remain, so its allocation is held at 0."""
        kept = set(places)
        absent = tuple(
            Constraint(f"{bidder.id} is absent", bidder.allocation, 0, 0)
            for place, bidder in enumerate(auction.bidders)
            if place not in kept
        )
        return replace(super().keep_bidders(auction, places), constraints=auction.constraints + absent)

    def allows_less(self, auction: LinearAuction) -> bool:
        return False

    def packing_market(self, auction: LinearAuction, allocation: "np.ndarray") -> LinearAuction | None:
        """A fraction of a whole-number allocation can only be the mean of a lottery."""
        structure, amounts = structure_of(auction), allocation.tolist()
        if any(
            structure.is_whole(share) and x % 1 for share, x in zip(structure.shares, amounts, strict=True)
        ):
            return None
        bidders = tuple(replace(b, bid=Fraction(1), reserve=None, alternatives=()) for b in auction.bidders)
        ceilings = tuple(
            Constraint(f"{bidder.id} at most", bidder.allocation, None, Fraction(amount) * (1 + _ROUNDING))
            for bidder, amount in zip(bidders, amounts, strict=True)
        )
        return replace(auction, bidders=bidders, constraints=auction.constraints + ceilings, cost=Terms())

    def outcome_fault(self, auction: LinearAuction, outcome: Outcome) -> str | None:
        from optauction.linear.validity import find_fault

        return find_fault(auction, outcome, self.solver_tolerance)
