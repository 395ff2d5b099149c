"""What the seller may do in each kind of market, in the order of the tie rule."""

from collections.abc import Iterator, Sequence
from fractions import Fraction
from functools import partial
from itertools import product
from typing import Any

import sympy
from sympy import S

from optauction.analysis.derivation.facts import Facts
from optauction.analysis.derivation.linear import least_costs
from optauction.analysis.derivation.market import SymbolicMarket
from optauction.analysis.derivation.rule import Allocation
from optauction.analysis.markets import find_bidder, open_problem
from optauction.budget import Budget
from optauction.errors import InputError, shown
from optauction.linear.rule_values import broken_rule
from optauction.linear.rules import Quantity
from optauction.mechanism.bidders import Auction
from optauction.mechanism.weights import name_some
from optauction.pricing.session import Fixing, Point, Session
from optauction.solving import solve

MOST_BIDDERS = 6  # formulas grow with the square of the allocations, and those with 2 to this power
MOST_ALLOCATIONS = 2**MOST_BIDDERS
_MOST_WAYS = 1000  # to serve partial requests, each of which takes a few solves to find
SMALLER = "derive a smaller market, or use solve and simulate"
Costs = dict[tuple[Any, ...], Fraction]  # the seller's least cost for each vector of shares


def list_allocations(market: SymbolicMarket, mechanism: str, facts: Facts) -> list[Allocation]:
    auction = market.auction
    if several := [bidder.id for bidder in auction.bidders if getattr(bidder, "has_several_bids", False)]:
        raise InputError(
            f"the alternatives of {name_some(several)} have different bids, and derive has one symbol for "
            "each bidder's bid; give them one shared bid"
        )
    if auction.kind == "overselling":
        return list(_overselling(market, mechanism, facts))
    return _in_order(_linear(auction) if auction.kind == "linear" else _whole_shares(auction))


def _overselling(market: SymbolicMarket, mechanism: str, facts: Facts) -> Iterator[Allocation]:
    chances, rules = market.chances, getattr(market.auction, "rules", None)
    for bidder, q in zip(market.auction.bidders, chances, strict=True):
        if q.free_symbols and not (facts.require(0, q) and facts.require(q, 1)):
            raise InputError(f"bidder {shown(bidder.id)}: {q} cannot lie between 0 and 1; correct it")
    for wins in product(*([1, 0] if q != 0 else [0] for q in chances)):
        winners = [i for i, won in enumerate(wins) if won]
        if rules and broken_rule(rules, partial(_quantity, market, wins), Budget()):
            continue
        # A winner who always transmits silences the others, and so wins alone or not at all.
        if len(winners) <= 1 or (mechanism == "exact" and all(chances[i] != 1 for i in winners)):
            yield Allocation(
                tuple(
                    sympy.Mul(won, chances[i], *(1 - chances[j] for j in winners if j != i))
                    for i, won in enumerate(wins)
                )
            )


def _quantity(market: SymbolicMarket, wins: Sequence[int], quantity: Quantity) -> Fraction:
    """The value, for these winners, of something that a rule of an overselling auction speaks of."""
    family, name = quantity
    place = find_bidder(market.auction, name)
    silent = [1 - won * q for won, q in zip(wins, market.chances, strict=True)]
    value = {
        "win": S(wins[place]),
        "silence": sympy.Mul(*silent[: place + 1]),
        "win_silence": sympy.Mul(wins[place], *silent[:place]),
    }[family]
    if not value.is_Rational:
        raise InputError(
            f"a rule uses the {family} of {shown(name)}, which is {value}, so the symbols would decide "
            "what is feasible; give those transmit probabilities as numbers"
        )
    return Fraction(value.p, value.q)


def _whole_shares(auction: Auction) -> Costs:
    """Fixes one bidder's share after another, for as long as the sessions find a point."""
    count = len(auction.bidders)
    problem = open_problem(auction, [True] * count, Budget())
    assert problem is not None
    found: Costs = {(0,) * count: Fraction(0)}
    for place, part in enumerate(problem.parts):
        session, before, found = problem.session(place), found, {}
        for point in _points(session, list(part), {}):
            won = {i: share.amount for i, share in session.served(point).items()}
            cost = sum(won.values()) - session.value(point)  # every weight is 1
            for shares, spent in before.items():
                found[tuple(won.get(i, x) for i, x in enumerate(shares))] = spent + cost
            if len(found) > _MOST_WAYS:
                raise InputError(f"the market has over {_MOST_WAYS:,} ways to share its channels; {SMALLER}")
    return found


def _points(session: Session, bidders: list[int], fixed: dict[int, Fixing]) -> Iterator[Point]:
    """The cheapest point for each way to give these bidders whole shares."""
    if not bidders:
        if (point := session.optimum(fixed=fixed)) is not None:
            yield point
        return
    (bidder, *later), amount = bidders, Fraction(0)
    while session.optimum(fixed=fixed | {bidder: Fixing(amount)}) is not None:
        yield from _points(session, later, fixed | {bidder: Fixing(amount, amount)})
        amount += 1


def _linear(auction: Auction) -> Costs:
    solve(auction, objective="welfare", payments=False)  # refuses a model that is no valid auction
    return least_costs(auction)


def _in_order(costs: Costs) -> list[Allocation]:
    """Without those that always lose to an earlier one with the same winners. Nobody winning costs 0."""
    kept: list[Allocation] = []
    idle = costs[min(costs)]
    for shares in sorted(costs, reverse=True):
        one = Allocation(tuple(map(S, shares)), S(costs[shares] - idle))
        if not any(
            other.winners == one.winners and all(x >= y for x, y in zip(other.worth, one.worth, strict=True))
            for other in kept
        ):
            kept.append(one)
        if len(kept) > MOST_ALLOCATIONS:
            raise InputError(
                f"the market has more allocations than the limit of {MOST_ALLOCATIONS}; {SMALLER}"
            )
    return kept
