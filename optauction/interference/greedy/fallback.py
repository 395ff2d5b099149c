"""A quick allocation for when time runs out: first-fit by weight, which may beat what a search reached."""

from collections.abc import Mapping
from contextlib import suppress
from fractions import Fraction
from itertools import islice

from optauction.budget import Budget, OutOfTime
from optauction.interference.auction import InterferenceAuction
from optauction.interference.greedy.spectrum import Spectrum, first_met
from optauction.interference.holdings import Holding
from optauction.interference.requests import DecodedRequest, Demand, decode
from optauction.interference.rules import cost_of

# A request that is open to a whole map is tried in this many cells for each channel asked, so that one
# bidder cannot use up the time. Most are spares, for cells that turn out to interfere with those taken.
_CELLS_PER_CHANNEL = 20


class _Rules:
    """Keeps first-fit within the caps, and from selling for less than the reserve prices."""

    def __init__(self, auction: InterferenceAuction, weights: Mapping[int, Fraction]) -> None:
        self._auction, self._weights = auction, weights
        self._room = [cap.channels for cap in auction.caps]

    def confine(self, i: int, request: DecodedRequest) -> DecodedRequest:
        """What is still worth offering to bidder i. It may have no demand left."""
        if request.is_fixed:
            fitting = [d for d in request.demands if self._allows(i, d.most, d.bid or self._weights[i])]
            return request._replace(demands=tuple(fitting))
        (demand,) = request.demands
        cells = [cell for cell in demand.cells if self._allows(i, {cell: 1}, self._weights[i])]
        cells.sort(key=lambda cell: self.cost({cell: 1}))
        demand = demand._replace(cells=cells, named=demand.named and {c: demand.named[c] for c in cells})
        for number in self._auction.caps_of.get(i, ()) if request.partial else ():
            if any(map(self._auction.caps[number].covers, cells)):
                demand = demand._replace(total=min(demand.total, self._room[number]))
        return request._replace(demands=(demand,) if cells else ())

    def admit(self, i: int, channels: Mapping[str, list[int]], amount: int, bid: Fraction | None) -> bool:
        """Count these channels against the caps, unless they break one or cost more than they earn."""
        counts = {cell: len(held) for cell, held in channels.items()}
        if not self._allows(i, counts, amount * (bid or self._weights[i])):
            return False
        for number in self._auction.caps_of.get(i, ()):
            self._room[number] -= self._auction.caps[number].count(counts)
        return True

    def cost(self, counts: Mapping[str, int]) -> Fraction:
        return cost_of(self._auction.reserve_prices, counts)

    def _allows(self, i: int, counts: Mapping[str, int], worth: Fraction) -> bool:
        caps = self._auction.caps
        return self.cost(counts) <= worth and all(
            caps[number].count(counts) <= self._room[number] for number in self._auction.caps_of.get(i, ())
        )


def quick_allocation(
    auction: InterferenceAuction, weights: Mapping[int, Fraction], budget: Budget
) -> dict[int, Holding]:
    """Serve these bidders in falling order of weight for each channel asked, for as long as time lasts."""
    holdings: dict[int, Holding] = {}
    spectrum = Spectrum(auction)
    rules = _Rules(auction, weights) if auction.caps or auction.reserve_prices else None
    lost: dict[int, int] = {}  # the channels that the winners so far rule out in each cell

    def free_in(cell: int) -> int:
        return spectrum.allowed[cell] & ~lost.get(cell, 0)

    def narrowed(demand: Demand, partial: bool) -> Demand:
        least = demand.each if demand.counts_cells and not partial else 1
        roomy = (cell for cell in demand.cells if free_in(spectrum.number[cell]).bit_count() >= least)
        return demand._replace(
            cells=list(islice(roomy, min(_CELLS_PER_CHANNEL * demand.total, len(demand.cells))))
        )

    with suppress(OutOfTime):
        merit = {}
        for i, weight in weights.items():
            budget.check()
            merit[i] = float(weight) / decode(auction, auction.bidders[i]).channels_per_bid
        for i in sorted(merit, key=merit.__getitem__, reverse=True):
            budget.check()
            asked = decode(auction, auction.bidders[i])
            offered = rules.confine(i, asked) if rules else asked
            if not offered.demands:
                continue
            if asked.has_alternatives:
                worthwhile = (demand for demand in offered.demands if not demand.is_worthless)
                offered = asked._replace(demands=tuple(sorted(worthwhile, key=lambda d: -(d.bid or 0))))
            elif not asked.demands[0].named:
                offered = asked._replace(demands=(narrowed(offered.demands[0], asked.partial),))
            request = spectrum.request(offered, by_name=False)
            free = {cell: free_in(cell) for cell in request.cells}
            amount, uses = request.fit(spectrum.radio, free)
            if amount:
                channels, won = spectrum.channels(uses), None
                if asked.has_alternatives:
                    won = asked.demands.index(offered.demands[first_met(offered, channels)])
                if rules and not rules.admit(i, channels, amount, asked.demands[won or 0].bid):
                    continue
                holdings[i] = Holding(channels, won)
                for cell, barred in spectrum.radio.ruled_out(uses).items():
                    lost[cell] = lost.get(cell, 0) | barred
    return holdings
