"""What the winners of an interference auction hold, and what that is worth."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction

from optauction.interference.auction import InterferenceAuction
from optauction.interference.rules import cost_of
from optauction.linear.rules import Quantity
from optauction.mechanism.assembly import Award, exact_sum


@dataclass(frozen=True)
class Holding:
    """One winner's channels in each cell, and which of its alternatives they serve."""

    channels: dict[str, list[int]]
    alternative: int | None = None

    def award(self, auction: InterferenceAuction, bidder: int) -> Award:
        own, won = auction.bidders[bidder], self.alternative
        amount = sum(map(len, self.channels.values())) if own.partial else 1
        details = {"channels": self.channels, "alternative": won}
        return Award(Fraction(amount), None, details, None if won is None else own.options[won].bid)

    def cost(self, auction: InterferenceAuction) -> Fraction:
        """What these channels are worth to the seller."""
        return cost_of(auction.reserve_prices, {cell: len(held) for cell, held in self.channels.items()})


Holdings = Mapping[int, Holding]  # by the winners' positions


def worth(
    auction: InterferenceAuction, weights: Sequence[Fraction], holdings: Holdings, bidders: Iterable[int]
) -> Fraction:
    """What these bidders add to the objective, net of the seller's cost."""
    awards = {i: holdings[i].award(auction, i) for i in bidders if i in holdings}
    gross = exact_sum(Fraction(award.allocation) * (award.bid or weights[i]) for i, award in awards.items())
    return gross - exact_sum(holdings[i].cost(auction) for i in awards if auction.reserve_prices)


class Measure:
    """Gives the value, in one allocation, of each quantity that added rules may speak of."""

    def __init__(self, auction: InterferenceAuction, holdings: Holdings) -> None:
        self._auction = auction
        self._by_id = {auction.bidders[i].id: (i, holding) for i, holding in holdings.items()}
        self._in_use = {
            (cell, k) for h in holdings.values() for cell, held in h.channels.items() for k in held
        }

    def __call__(self, quantity: Quantity) -> int:
        if quantity[0] == "use":
            return int(quantity[1:] in self._in_use)
        if quantity[1] not in self._by_id:
            return 0
        bidder, holding = self._by_id[quantity[1]]
        match quantity:
            case ("pick", _, alternative):
                return int(holding.alternative == alternative)
            case ("unit", _, count):
                return int(holding.award(self._auction, bidder).allocation > count)
            case ("take", _, cell):
                return len(holding.channels.get(cell, ()))
            case ("assign", _, cell, channel):
                return int(channel in holding.channels.get(cell, ()))
        return 1
