"""Many bid vectors on one market, from a listing of each part's allocations."""

from collections.abc import Iterator
from fractions import Fraction

import numpy as np

from optauction.engine import Plugins
from optauction.linear.auction import LinearAuction
from optauction.linear.search.encoding import Encoding
from optauction.linear.solve import solve, weights_of
from optauction.linear.structure import value_of, weighted
from optauction.linear.validity import checked
from optauction.mechanism.outcome import Batch
from optauction.mechanism.settings import Settings
from optauction.mechanism.terms import WEIGHTED_CORE
from optauction.pricing.listed.batch import solve_listed
from optauction.pricing.listed.lister import Share, list_allocations
from optauction.pricing.listed.listing import Listing


def solve_batch(auction: LinearAuction, bids: np.ndarray, settings: Settings) -> Batch:
    weights_of(auction, settings)  # refuses alternatives with their own bids under the revenue objective
    return solve_listed(auction, bids, settings, _list_parts, solve)


def _list_parts(auction: LinearAuction, settings: Settings, effort: int) -> Iterator[Listing | None]:
    structure, _ = checked(auction, settings.budget)
    if not structure.suits_engine:
        yield None
        return
    everyone = weighted(auction, structure, [Fraction(1)] * len(auction.bidders))
    encoding = Encoding(structure, structure.rows, everyone, settings.budget)
    for part in encoding.parts:
        shares = {}
        for i in part.bidders:
            amount, picks = structure.shares[i], structure.picks[i]
            own = {v: structure.cost.get(v, 0) for v in (*amount, *picks)}
            own_cost = value_of(own, encoding.lower), part.on_digits(own)
            shares[i] = Share(
                part.on_digits(amount),
                value_of(amount, encoding.lower),
                [next(iter(part.on_digits({v: 1})), None) for v in picks],
                [option.bid for option in auction.bidders[i].alternatives if option.bid is not None],
                own_cost if settings.mechanism == WEIGHTED_CORE else None,
            )
        if shares:
            cost = part.on_digits(structure.cost)
            yield list_allocations(Plugins(part.program), shares, cost, effort, settings.budget)
