"""Many bid vectors on one market, from a listing of each component's allocations."""

from collections.abc import Iterator
from fractions import Fraction

import numpy as np

from optauction.interference.auction import InterferenceAuction
from optauction.interference.components import Component, find_components
from optauction.interference.greedy import batch as greedy_batch
from optauction.interference.requests import refuse_several_bids
from optauction.interference.rules import cost_of
from optauction.interference.search.encoding import Encoding
from optauction.interference.search.plugins import ChannelPlugins
from optauction.interference.solve import solve
from optauction.mechanism.outcome import Batch
from optauction.mechanism.settings import Settings
from optauction.mechanism.terms import WEIGHTED_CORE
from optauction.pricing.listed.batch import solve_listed
from optauction.pricing.listed.lister import Share, list_allocations
from optauction.pricing.listed.listing import Listing


def solve_batch(auction: InterferenceAuction, bids: np.ndarray, settings: Settings) -> Batch:
    if settings.mechanism != "exact" and not settings.is_core:
        return greedy_batch.solve_batch(auction, bids, settings)
    refuse_several_bids(auction, settings.objective)
    return solve_listed(auction, bids, settings, _list_parts, solve)


def _list_parts(auction: InterferenceAuction, settings: Settings, effort: int) -> Iterator[Listing | None]:
    budget = settings.budget
    if auction.rules:
        yield None
    for component in find_components(auction, [Fraction(1)] * len(auction.bidders), budget):
        encoding = Encoding(auction, component, budget)
        variables: dict[int, dict[int, int]] = {i: {} for i in component}  # of each bidder's alternatives
        for option in encoding.options:
            variables[option.bidder][option.alternative] = option.variable
        shares = {}
        for i, request in component.items():
            shares[i] = Share(
                dict.fromkeys(list(variables[i].values()) or encoding.shares.get(i, []), 1),
                alternatives=[variables[i].get(number) for number in range(len(request.demands))],
                scales=[demand.bid for demand in request.demands if demand.bid is not None],
            )
            if settings.mechanism == WEIGHTED_CORE:
                own = {j: cost for j, cost in encoding.costs.items() if encoding.owner[j] == i}
                shares[i] = shares[i]._replace(own_cost=(0, own))
        plugins = ChannelPlugins(encoding, budget)
        yield list_allocations(
            plugins, shares, encoding.costs, effort, budget, _unit_costs(auction, component)
        )


def _unit_costs(auction: InterferenceAuction, component: Component) -> list[Fraction] | None:
    """What serving each bidder costs the seller, if each is served whole, at one bid and at one cost."""
    costs = []
    for i, request in component.items():
        ways = ([d.named] if d.named else [{cell: d.total} for cell in d.cells] for d in request.demands)
        possible = {cost_of(auction.reserve_prices, counts) for way in ways for counts in way}
        if request.partial or auction.bidders[i].has_several_bids or len(possible) != 1:
            return None
        costs.append(possible.pop())
    return costs
