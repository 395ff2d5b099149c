"""The exact auction by the default route: split the market, search each component, then price the winners."""

from collections.abc import Mapping, Sequence
from fractions import Fraction
from itertools import chain

from optauction.interference.components import find_components
from optauction.interference.result import RunningResult
from optauction.interference.search.allocator import Allocator
from optauction.interference.search.component import ComponentAuction
from optauction.interference.search.evidence import write_evidence
from optauction.mechanism.assembly import exact_sum
from optauction.mechanism.core.report import distance_weights
from optauction.mechanism.settings import Settings
from optauction.mechanism.spreading import price_parts


def run(result: RunningResult, settings: Settings) -> None:
    budget = settings.budget
    components = result.components = find_components(result.auction, result.weights.values, budget)
    allocator = Allocator(result, components, settings)
    started = allocator.started
    try:
        allocator.run()
        result.settled = True
        if settings.payments:
            if settings.is_core:
                _price_in_core(started, result, settings)
            else:
                _price_all(list(started.values()), result, settings)
    finally:
        parts = [started[place] for place in sorted(started)]
        unreached = (bidders for place, bidders in enumerate(components) if place not in started)
        result.bound = result.plain_bound(chain.from_iterable(unreached)) + exact_sum(
            part.bound for part in parts
        )
        result.stats["solves"] = result.stats.get("solves", 0) + sum(part.solves for part in parts)
        if settings.prove and result.settled:
            result.evidence = write_evidence(parts, budget)


def _price_in_core(parts: Mapping[int, ComponentAuction], result: RunningResult, settings: Settings) -> None:
    """The core of a market is the product of its components' cores."""
    from optauction.mechanism.core.pricing import Winner  # loads python-flint

    bidders, holdings = result.auction.bidders, result.holdings
    reserves = {
        i: max(result.cost(held), (bidders[i].reserve or Fraction(0)) * result.allocation(i, held))
        for i, held in holdings.items()
    }
    weights = distance_weights(result.auction, settings, reserves, result.notes)
    _price_all(list(parts.values()), result, settings)
    priced = {}
    try:
        for place, part in parts.items():
            values = {i: result.worth(i, holdings[i]) + result.cost(holdings[i]) for i in part.winners()}
            winners = {
                i: Winner(value, Fraction(result.payments[i]), weights[i]) for i, value in values.items()
            }
            priced[place] = part.price_in_core(winners)
    finally:
        result.core = [priced[place] for place in sorted(priced)]


def _price_all(parts: Sequence[ComponentAuction], result: RunningResult, settings: Settings) -> None:
    for bidder, payment in price_parts(parts, settings):  # one by one, so that a time limit keeps them
        result.payments[bidder] = payment
