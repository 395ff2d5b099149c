"""The values that an outcome gives to the quantities that rules speak of."""

from collections.abc import Mapping, Sequence
from typing import Any

from optauction.interference.auction import QUANTITIES, InterferenceAuction
from optauction.linear.rules import Quantity, to_quantity
from optauction.mechanism.outcome import BidderOutcome


def quantity_of(auction: InterferenceAuction, family: str | None, index: Sequence[Any]) -> Quantity | None:
    """For a variable of the model. Where no rule uses `enter`, it may be 1 just where channels are taken."""
    return to_quantity(auction, {**QUANTITIES, "enter": ("bidder", "cell")}, family, index)


def quantity_values(rows: Sequence[BidderOutcome], quantities: Mapping[str, Quantity]) -> dict[str, int]:
    values: dict[tuple[Any, ...], int] = {}
    for row in rows:
        if row.wins:
            values["win", row.id] = values["pick", row.id, row.alternative] = 1
            values.update({("unit", row.id, n): 1 for n in range(round(row.allocation))})
            for cell, channels in (row.channels or {}).items():
                values["take", row.id, cell] = len(channels)
                values["enter", row.id, cell] = min(len(channels), 1)
                for channel in channels:
                    values["use", cell, channel] = values["assign", row.id, cell, channel] = 1
    return {name: values.get(quantity, 0) for name, quantity in quantities.items()}
