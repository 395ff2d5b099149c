"""A market under an optimising mechanism, as checks and explanations question it: by solving variants."""

from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from fractions import Fraction
from functools import cached_property
from typing import Any, NamedTuple

from optauction import limits
from optauction.budget import Budget, OutOfTime, read_seconds
from optauction.errors import InputError, unknown
from optauction.kinds import kind_of
from optauction.mechanism.bidders import Auction, assign
from optauction.mechanism.outcome import BidderOutcome, Outcome
from optauction.mechanism.terms import CORE_MECHANISMS, Objective, Status
from optauction.mechanism.weights import Weights, weigh
from optauction.solving import solve

_KINDS = ("overselling", "interference", "bandwidth", "linear")
NOT_OPTIMISING = ("greedy", "greedy-published")
HIGHEST_BID = Fraction(10**limits.EXPONENT)


class Share(NamedTuple):
    """What one winner gets: the amount that its bid multiplies, and which alternative that is."""

    amount: Fraction
    alternative: int | None = None


class Market:
    def __init__(
        self, auction: Auction, mechanism: str | None, objective: str | None, time_limit: float | None
    ) -> None:
        kind = kind_of(auction)
        if kind.name not in _KINDS:
            raise InputError(
                f"{kind.name} auctions have no optimum to hold a result to; use audit, or one of the kinds "
                + ", ".join(_KINDS)
            )
        optimising = [name for name in auction.mechanisms if name not in NOT_OPTIMISING]
        if mechanism is not None and mechanism not in optimising:
            raise unknown(f"optimising {kind.name} mechanism", mechanism, optimising)
        self.auction: Any = auction
        self.mechanism = mechanism or optimising[0]
        self.has_core_prices = self.mechanism in CORE_MECHANISMS
        self.objective = kind.choose_objective(auction, "welfare" if self.has_core_prices else objective)
        self.budget = Budget(read_seconds(time_limit))
        self.ids = [bidder.id for bidder in auction.bidders]

    @cached_property
    def weights(self) -> Weights:
        return weigh(self.auction.bidders, self.objective, self.budget)

    def open_weights(self, bidder: int) -> Weights:
        """For thresholds that neither this bidder's reserve nor its own bid confines."""
        bidders = list(self.auction.bidders)
        bidders[bidder] = copy(bidders[bidder])
        assign(bidders[bidder], bid=HIGHEST_BID, reserve=None)
        return replace(self.weights, bidders=bidders)

    def outcome(self, payments: bool) -> Outcome:
        """The mechanism's own result, as far as time allows."""
        return solve(
            self.auction, self.mechanism, self.objective, None, self.budget.remaining, payments=payments
        )

    def optimum(self, variant: Auction) -> Outcome:
        """The allocation of a market whose bids are weights. Raises OutOfTime if it was not settled."""
        self.budget.check()
        mechanism = "exact" if self.has_core_prices else self.mechanism
        outcome = solve(variant, mechanism, Objective.WELFARE, None, self.budget.remaining, payments=False)
        if outcome.status == Status.LIMIT:
            raise OutOfTime
        return outcome

    def weighted(self, places: Sequence[int]) -> Any:
        """The market of these bidders, in which each bids its weight."""
        bidders = self.auction.bidders
        return replace(self.auction, bidders=[bidding(bidders[i], self.weights.values[i]) for i in places])

    def own_bid(self, bidder: int, share: Share) -> Fraction | None:
        """The bid of the alternative won, where alternatives have their own."""
        won = share.alternative
        return None if won is None else self.auction.bidders[bidder].options[won].bid

    def gain(self, bidder: int, share: Share) -> Fraction:
        """What this share adds to the objective, before the seller's cost."""
        own = self.own_bid(bidder, share)
        return share.amount * (self.weights.values[bidder] if own is None else own)

    def why_barred(self, bidder: int) -> str | None:
        """Why this bidder may get nothing, whatever the others bid. A weight of 0 is only a tie."""
        own, weight = self.auction.bidders[bidder], self.weights.virtual[bidder]
        if own.reserve and own.bid < own.reserve:
            return "its bid is under its reserve"
        if weight is None or weight < 0:
            if self.objective == Objective.WELFARE:
                return "its bid is negative"
            return "its bid is under the reserve price that its prior implies"
        return None


def bidding(bidder: Any, weight: Fraction) -> Any:
    """The bidder with this bid, and no prior or reserve. A weight may have more digits than an input may."""
    if has_several_bids(bidder):
        return bidder if weight == bidder.bid else bidder.with_bid(weight)
    changed = copy(bidder)
    assign(changed, bid=weight, prior=None, reserve=None)
    return changed


def has_several_bids(bidder: Any) -> bool:
    return getattr(bidder, "has_several_bids", False)


def exact(record: Outcome | BidderOutcome, name: str) -> Fraction:
    """A number of an outcome: its exact twin where there is one."""
    twin = getattr(record, f"{name}_exact")
    return Fraction(getattr(record, name)) if twin is None else twin


def shares_in(outcome: Outcome) -> dict[int, Share]:
    rows = enumerate(outcome.bidders)
    return {i: Share(exact(row, "allocation"), row.alternative) for i, row in rows if row.wins}
