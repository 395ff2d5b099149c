"""A market under an optimising mechanism, as checks and explanations question it: through its sessions."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from copy import copy
from dataclasses import replace
from fractions import Fraction
from functools import cached_property
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

from optauction import limits
from optauction.budget import Budget, read_seconds
from optauction.errors import InputError, unknown
from optauction.kinds import KINDS, kind_of
from optauction.mechanism.assembly import Award, exact_sum
from optauction.mechanism.bidders import Auction, assign
from optauction.mechanism.outcome import BidderOutcome, Outcome, exact_part
from optauction.mechanism.settings import Settings
from optauction.mechanism.terms import CORE_MECHANISMS, Objective, Status
from optauction.mechanism.weights import Weights, weigh
from optauction.pricing.minimal import minimal
from optauction.pricing.problem import Allocation, Problem
from optauction.pricing.session import NOTHING, Session, Share
from optauction.pricing.supply import Restriction, Supply
from optauction.solving import solve

NOT_OPTIMISING = ("greedy", "greedy-published")
HIGHEST_BID = Fraction(10**limits.EXPONENT)
_MARKETS_KEPT = 2  # each holds its searches' memory, and a caller seldom alternates between more
_WARM: dict[tuple[int, str, Objective], "Market"] = {}  # the least recently used first


class Served(NamedTuple):
    """A feasible allocation, and what it costs the seller. `costs` divides that among the winners."""

    shares: dict[int, Share]
    cost: Fraction = Fraction(0)
    costs: Mapping[int, Fraction] = NOTHING
    awards: Mapping[int, Award] = NOTHING

    def value(self, market: "Market") -> Fraction:
        return exact_sum(market.gain(i, share) for i, share in self.shares.items()) - self.cost


class Market:
    def __init__(
        self, auction: Auction, mechanism: str | None, objective: str | None, time_limit: float | None
    ) -> None:
        kind = self.kind = kind_of(auction)
        if (supply_type := kind.supply_type) is None:
            raise InputError(
                f"{kind.name} auctions have no optimum to hold a result to; use audit, or one of the kinds "
                + ", ".join(name for name, other in KINDS.items() if other.supply_type)
            )
        optimising = [name for name in auction.mechanisms if name not in NOT_OPTIMISING]
        if mechanism is not None and mechanism not in optimising:
            raise unknown(f"optimising {kind.name} mechanism", mechanism, optimising)
        self.auction: Any = auction
        self.mechanism = mechanism or optimising[0]
        self.has_core_prices = self.mechanism in CORE_MECHANISMS
        self.objective = kind.choose_objective(auction, "welfare" if self.has_core_prices else objective)
        self.budget = Budget(read_seconds(time_limit))
        self.settings = Settings(mechanism=self.mechanism, objective=self.objective, budget=self.budget)
        self.ids = [bidder.id for bidder in auction.bidders]
        self.optima: WeakKeyDictionary[Session, Served] = WeakKeyDictionary()  # each one's `best`, decoded
        self._supply_type = supply_type
        self._priced: Outcome | None = None

    @cached_property
    def weights(self) -> Weights:
        return weigh(self.auction.bidders, self.objective, self.budget)

    @cached_property
    def supply(self) -> Supply:
        return self._supply_type(self.auction, self.weights, self.settings, self.kind.problem)

    @cached_property
    def problem(self) -> Problem:
        return self.supply.problem_at(self.auction, self.auction.bidders, self.weights.values)

    def open_weights(self, bidder: int) -> Weights:
        """For thresholds that neither this bidder's reserve nor its own bid confines."""
        bidders = list(self.auction.bidders)
        bidders[bidder] = copy(bidders[bidder])
        assign(bidders[bidder], bid=HIGHEST_BID, reserve=None)
        return replace(self.weights, bidders=bidders)

    def outcome(self, payments: bool) -> Outcome:
        """The mechanism's own result, as far as time allows. One that is whole is kept."""
        if self._priced is not None:
            return self._priced
        outcome = solve(
            self.auction, self.mechanism, self.objective, None, self.budget.remaining, payments=payments
        )
        self._priced = outcome if payments and outcome.status == Status.OPTIMAL else None
        return outcome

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

    def rows(self, awards: Mapping[int, Award]) -> list[BidderOutcome]:
        """The allocation as an outcome would list it."""
        rows = []
        for i, name in enumerate(self.ids):
            amount, details = (
                (awards[i].allocation, awards[i].details) if i in awards else (Fraction(0), None)
            )
            known: Any = {
                "allocation": float(amount),
                "allocation_exact": exact_part(amount),
                **(details or {}),
            }
            rows.append(BidderOutcome(id=name, wins=i in awards, virtual_value=None, payment=None, **known))
        return rows

    def rule_values(self, awards: Mapping[int, Award], places: Sequence[int]) -> Mapping[str, Any] | None:
        """Values of the user's variables with which this allocation keeps these added rules, if any do."""
        from optauction.linear.rule_values import fitting_values  # loads the engine

        rules = self.auction.rules
        known = self.kind.point_of(self.auction, self.rows(awards), {}, rules.quantities)
        measured = {quantity: known[name] for name, quantity in rules.quantities.items()}
        some = replace(rules, constraints=tuple(rules.constraints[k] for k in places))
        return fitting_values(some, measured.__getitem__, self.budget)

    @property
    def rule_places(self) -> range:
        rules = getattr(self.auction, "rules", None)
        return range(len(rules.constraints) if rules else 0)

    def broken_rules(self, awards: Mapping[int, Award]) -> list[Restriction]:
        """A minimal set of the added rules that this allocation, just as it stands, cannot keep."""
        if not self.rule_places or self.rule_values(awards, self.rule_places) is not None:
            return []
        broken = minimal(self.rule_places, lambda some: self.rule_values(awards, some) is None)
        return [Restriction(k, self.auction.rules.constraints[k].name) for k in broken]


@contextmanager
def kept_warm(fresh: Market) -> Iterator[Market]:
    """The same market from an earlier call, if it was kept, under the time limit of this one.

    A market in use is out of the table, so no two threads share one, and an interruption drops it. Each
    holds its auction, so no other auction can take that one's id.
    """
    key = (id(fresh.auction), fresh.mechanism, fresh.objective)
    market = _WARM.pop(key, fresh)
    market.budget.end_with(fresh.budget)
    yield market
    _WARM[key] = market
    for stale in list(_WARM)[:-_MARKETS_KEPT]:
        _WARM.pop(stale, None)


def served_in(allocation: Allocation) -> Served:
    awards = allocation.awards
    shares = {
        i: Share(Fraction(awards[i].allocation), (awards[i].details or {}).get("alternative"))
        for i in sorted(awards)
    }
    return Served(shares, Fraction(allocation.cost), allocation.costs, awards)


def exact(record: Outcome | BidderOutcome, name: str) -> Fraction:
    """A number of an outcome: its exact twin where there is one."""
    twin = getattr(record, f"{name}_exact")
    return Fraction(getattr(record, name)) if twin is None else twin


def shares_in(outcome: Outcome) -> dict[int, Share]:
    rows = enumerate(outcome.bidders)
    return {i: Share(exact(row, "allocation"), row.alternative) for i, row in rows if row.wins}
