"""Finds the allocation of each component of a market, and shares the time between the hard ones."""

from collections.abc import Generator, Iterator, Mapping, Sequence
from fractions import Fraction
from itertools import chain, islice

from optauction.budget import Allocating
from optauction.interference.requests import DecodedRequest
from optauction.interference.result import Holding, RunningResult
from optauction.interference.search.component import ComponentAuction
from optauction.interference.search.encoding import Encoding
from optauction.masks import set_bits
from optauction.mechanism.settings import Settings

_FIRST_TURN = 1_000_000  # microseconds of work, in which all but a hard component are solved


class Allocator:
    """The smallest components go first, and the hard ones then share the time in proportion to their sizes.

    So under a time limit a hard component keeps no other from being searched.
    """

    def __init__(
        self, result: RunningResult, components: Sequence[Mapping[int, DecodedRequest]], settings: Settings
    ) -> None:
        self._result, self._components, self._settings = result, components, settings
        self.started: dict[int, ComponentAuction] = {}
        self._searches: dict[int, Generator[int, None, None]] = {}  # those that are unfinished
        self._spent: dict[int, int] = {}
        # For the progress bar: what the finished components are worth, and the most that the unreached are.
        self._settled = Fraction(0)
        self._hoped = result.plain_bound(chain(*components)) if settings.budget.is_watched else Fraction(0)

    def run(self) -> None:
        sizes = [len(bidders) for bidders in self._components]
        try:
            for place in sorted(range(len(sizes)), key=sizes.__getitem__):
                self._start(place)
                while place in self._searches and self._spent[place] < _FIRST_TURN:
                    self._advance(place)
            while self._searches:
                self._advance(min(self._searches, key=lambda place: self._spent[place] / sizes[place]))
        finally:
            for place, search in self._searches.items():
                search.close()
                self._result.holdings.update(_holdings(self.started[place]))

    def _start(self, place: int) -> None:
        result, settings, bidders = self._result, self._settings, self._components[place]
        budget, weights = settings.budget, result.weights
        if not self._searches:
            budget.report("allocation", len(self.started), len(self._components))
        encoding = Encoding(result.auction, bidders, budget, weights.values)
        part = ComponentAuction(encoding, weights, budget, settings.prove, settings.is_core)
        self.started[place], self._searches[place], self._spent[place] = part, part.allocate(), 0
        if budget.is_watched:
            self._hoped -= result.plain_bound(bidders)

    def _advance(self, place: int) -> None:
        part, budget = self.started[place], self._settings.budget
        if (spent := next(self._searches[place], None)) is None:
            self._result.holdings.update(_holdings(part))
            self._result.decided.update(self._components[place])
            self._settled += part.value if budget.is_watched else 0
            del self._searches[place]
            return
        self._spent[place] = spent
        if budget.is_watched:
            searching = [self.started[other] for other in self._searches]
            best = self._settled + sum(other.value for other in searching)
            bound = self._settled + self._hoped + sum(other.bound for other in searching)
            budget.report(Allocating(best, bound), len(self.started) - len(searching), len(self._components))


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
