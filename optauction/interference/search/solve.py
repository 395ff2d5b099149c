"""The exact auction by the default route: split the market, search each component, then price the winners."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from fractions import Fraction
from functools import cache
from itertools import chain, islice

from optauction.budget import Allocating, Budget
from optauction.interference.components import find_components
from optauction.interference.result import Holding, RunningResult
from optauction.interference.search.component import ComponentAuction
from optauction.interference.search.encoding import Encoding
from optauction.interference.search.evidence import write_evidence
from optauction.masks import set_bits
from optauction.mechanism.assembly import exact_sum
from optauction.mechanism.core.report import distance_weights
from optauction.mechanism.settings import Settings
from optauction.mechanism.spreading import price_parts


def run(result: RunningResult, settings: Settings) -> None:
    auction, budget = result.auction, settings.budget
    components = result.components = find_components(auction, result.weights.values, budget)
    started: dict[int, ComponentAuction] = {}
    in_turn: list[ComponentAuction] = []
    try:
        # The smallest go first, so that a hard component cannot keep the easy ones from being solved.
        for place in sorted(range(len(components)), key=lambda place: len(components[place])):
            budget.report("allocation", len(started), len(components))
            encoding = Encoding(auction, components[place], budget, result.weights.values)
            part = started[place] = ComponentAuction(
                encoding, result.weights, budget, settings.prove, settings.is_core
            )
            in_turn.append(part)
            try:
                part.allocate(_reporter(result, in_turn, budget) if budget.is_watched else None)
            finally:
                result.holdings.update(_holdings(part))
            result.decided.update(components[place])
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


def _reporter(result: RunningResult, parts: Sequence[ComponentAuction], budget: Budget) -> Callable[[], None]:
    """Tells how the whole market stands while the last of these parts is searched."""
    components = result.components or ()

    @cache
    def others() -> tuple[Fraction, Fraction]:
        unreached = set(chain.from_iterable(components)) - result.decided - parts[-1].encoding.shares.keys()
        return exact_sum(part.value for part in parts[:-1]), result.plain_bound(unreached)

    def report() -> None:
        settled, hoped = others()
        stage = Allocating(settled + parts[-1].value, settled + parts[-1].bound + hoped)
        budget.report(stage, len(parts) - 1, len(components))

    return report


def _holdings(part: ComponentAuction) -> dict[int, Holding]:
    """Deal each cell's channels out to the winners there."""
    encoding, solution = part.encoding, part.optimum
    auction = encoding.auction
    in_use: dict[str, list[int]] = {}
    for site in sorted(encoding.load_of(solution.chosen)):
        if encoding.by_channel:
            in_use.setdefault(encoding.sites[site][0], []).append(encoding.sites[site][1])
        else:
            mask = solution.witness[site] if solution.witness else 1
            in_use[encoding.sites[site]] = [auction.channels[k] for k in set_bits(mask)]
    stock: dict[str, Iterator[int]] = {cell: iter(channels) for cell, channels in in_use.items()}
    picked = {o.bidder: o.alternative for o in encoding.options if o.variable in solution.chosen}
    holdings = {
        i: Holding({}, picked[i] if auction.bidders[i].alternatives else None) for i in part.winners()
    }
    for j in sorted(solution.chosen):
        if (owner := encoding.owner[j]) is not None:
            for cell, count in encoding.demand[j].items():
                holdings[owner].channels.setdefault(cell, []).extend(islice(stock[cell], count))
    return holdings
