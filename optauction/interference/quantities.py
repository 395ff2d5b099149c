"""The values that an outcome gives to the quantities that rules speak of."""

from collections.abc import Mapping, Sequence
from typing import Any

from optauction.interference.auction import QUANTITIES, InterferenceAuction
from optauction.interference.holdings import Holding, Measure
from optauction.linear.rules import Quantity, to_quantity
from optauction.mechanism.outcome import BidderOutcome


def quantity_of(auction: InterferenceAuction, family: str | None, index: Sequence[Any]) -> Quantity | None:
    """For a variable of the model. Where no rule uses `enter`, it may be 1 just where channels are taken."""
    return to_quantity(auction, {**QUANTITIES, "enter": ("bidder", "cell")}, family, index)


def quantity_values(
    auction: InterferenceAuction, rows: Sequence[BidderOutcome], quantities: Mapping[str, Quantity]
) -> dict[str, int]:
    holdings = {
        i: Holding(dict(row.channels or {}), row.alternative) for i, row in enumerate(rows) if row.wins
    }
    measure = Measure(auction, holdings)
    return {
        name: min(measure(("take", *quantity[1:])), 1) if quantity[0] == "enter" else measure(quantity)
        for name, quantity in quantities.items()
    }
