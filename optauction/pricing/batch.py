"""Many bid vectors on one market: from a listing where it is small, and else by sessions that stay warm."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from fractions import Fraction
from functools import partial

import numpy as np

from optauction.mechanism.bidders import AuctionT, Bidder
from optauction.mechanism.outcome import Batch, Outcome
from optauction.mechanism.settings import Settings
from optauction.mechanism.terms import WEIGHTED_CORE, Objective
from optauction.mechanism.weights import Weights, weigh
from optauction.pricing.encoding import Encoding, Shape
from optauction.pricing.listed.batch import solve_listed
from optauction.pricing.listed.lister import Allotment, list_allocations
from optauction.pricing.listed.listing import Listing
from optauction.pricing.payments import price_winners
from optauction.pricing.problem import Problem
from optauction.rationals import to_fraction

ProblemOf = Callable[[AuctionT, Weights, Settings], Problem]

# Of the bidders in the sessions. With more left out, a row's own market falls apart and is solved sooner.
_MOST_ABSENT = 0.1
_BIDS_SAMPLED = 1_000  # for their common denominator: a millisecond's work, and a miss costs only one solve


def solve_batch(
    auction: AuctionT,
    bids: np.ndarray,
    settings: Settings,
    problem_of: ProblemOf[AuctionT],
    solve: Callable[[AuctionT, Settings], Outcome],
) -> Batch:
    unlisted = None if settings.is_core else partial(price_warm, problem_of)
    return solve_listed(auction, bids, settings, partial(_list_parts, problem_of), solve, unlisted)


def _list_parts(
    problem_of: ProblemOf[AuctionT], auction: AuctionT, settings: Settings, effort: int
) -> Iterator[Listing | None]:
    ones = [Fraction(1)] * len(auction.bidders)
    problem = problem_of(
        auction, Weights(Objective.WELFARE, auction.bidders, ones, ones, (), frozenset()), settings
    )
    for place, bidders in sorted(enumerate(problem.parts), key=lambda part: -len(part[1])):  # to fail soon
        if (encoding := problem.encoding(place)) is None:
            yield None
        elif bidders:
            allotments = {i: _allotment(encoding, auction, i, settings) for i in bidders}
            plugins = encoding.plugins(settings.budget)
            yield list_allocations(
                plugins, allotments, encoding.costs, effort, settings.budget, encoding.unit_costs()
            )


def _allotment(encoding: Encoding, auction: AuctionT, bidder: int, settings: Settings) -> Allotment:
    stake, options = encoding.stake(bidder), getattr(auction.bidders[bidder], "alternatives", None) or ()
    return Allotment(
        dict.fromkeys(stake.slope, 1) if stake.shape is Shape.EXCLUSIVE else stake.share,
        stake.base,
        [stake.picks.get(number) for number in range(len(options))],
        [option.bid for option in options if option.bid is not None],
        encoding.own_cost(bidder) if settings.mechanism == WEIGHTED_CORE else None,
    )


def price_warm(
    problem_of: ProblemOf[AuctionT], auction: AuctionT, bids: np.ndarray, settings: Settings, into: Batch
) -> np.ndarray:
    """Fills in the batch, and marks the rows that are left to be solved alone.

    The sessions are opened at each bidder's highest bid, so they hold whoever has a weight in any row. From
    row to row, only the parts in which some bid changes are solved again.
    """
    highest, unsolved = bids.max(axis=0), np.ones(len(bids), bool)
    if len(bids) < 2:
        return unsolved
    market = auction.with_bids(highest.tolist())
    weights = weigh(market.bidders, settings.objective, settings.budget)
    problem = problem_of(market, weights, settings)
    parts = [list(bidders) for bidders in problem.parts]
    distinct = np.unique(bids[:, (bids != highest).any(axis=0)])
    some = distinct[:: 1 + len(distinct) // _BIDS_SAMPLED].tolist()
    unit = math.lcm(*(to_fraction(bid, "a bid").denominator for bid in some))
    given, last = highest, None  # `last` is a row whose answers the sessions hold
    for row, offered in enumerate(bids):
        changed = np.flatnonzero(offered != given).tolist()
        given, weights = (
            offered,
            _rebid(weights, {i: market.bidders[i].with_bid(float(offered[i])) for i in changed}),
        )
        absent = sum(not weights.values[i] for part in parts for i in part)
        if absent > _MOST_ABSENT * sum(map(len, parts)):
            continue
        for place, part in enumerate(parts):
            if last is not None and (offered[part] == bids[last, part]).all():
                into.allocation[row, part] = into.allocation[last, part]
                into.payment[row, part] = into.payment[last, part]
            elif not _price_part(problem, place, weights, unit, into.allocation[row], into.payment[row]):
                last = None
                break
        else:
            unsolved[row], last = False, row
    return unsolved


def _rebid(weights: Weights, changed: Mapping[int, Bidder]) -> Weights:
    """A rational weight is the bidder's own affair. A stand-in depends on the whole market."""
    bidders, virtual, values = list(weights.bidders), list(weights.virtual), list(weights.values)
    new = weigh(list(changed.values()), weights.objective)
    for place, (i, bidder) in enumerate(changed.items()):
        bidders[i], virtual[i], values[i] = bidder, new.virtual[place], new.values[place]
    if weights.rounded or new.rounded:
        return weigh(bidders, weights.objective)
    return replace(weights, bidders=bidders, virtual=virtual, values=values, bits=max(weights.bits, new.bits))


def _price_part(
    problem: Problem, place: int, weights: Weights, unit: int, amounts: np.ndarray, paid: np.ndarray
) -> bool:
    if place not in problem.sessions:
        problem.sessions[place] = problem.open(place)
    session = problem.sessions[place]
    if not session.reweigh(weights.values, unit):
        return False
    served = session.served(session.best)
    for i, payment in price_winners(session, weights, list(served)):
        amounts[i], paid[i] = served[i].amount, payment
    return True
