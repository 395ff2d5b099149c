"""An edited overselling model, as an overselling auction with rules."""

from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import Any

from optauction.budget import Budget
from optauction.errors import InputError, shown
from optauction.linear.models.edits import Edits
from optauction.linear.rules import Quantity
from optauction.mechanism.outcome import BidderOutcome
from optauction.overselling.auction import QUANTITIES, OversellingAuction


def edited_market(auction: OversellingAuction, model: Any, budget: Budget) -> OversellingAuction:
    edits = Edits(model, budget)
    for row in edits.rows_and_bounds():
        for name, _ in row.terms:
            if (family := edits.family_of(name)[0]) in ("worth", "win_worth"):
                raise InputError(
                    f"the rule {shown(row.name)} uses {name}, which depends on the bids, so the auction "
                    "would not be truthful; state the rule with win or silence"
                )
            if family in ("silence", "win_silence") and edits.reader.variables[name].is_integer():
                raise InputError(f"{name} is a chance; equate it with an integer variable of your own")
    return edits.with_rules(auction, QUANTITIES)


def quantity_values(
    auction: OversellingAuction, rows: Sequence[BidderOutcome], quantities: Mapping[str, Quantity]
) -> dict[str, Fraction | int]:
    wanted, values = {quantity[1] for quantity in quantities.values()}, {}
    has_chances = any(quantity[0] != "win" for quantity in quantities.values())
    silence: Fraction | int = 1
    for bidder, row in zip(auction.bidders, rows, strict=True):
        before = silence
        if row.wins and has_chances:
            silence *= 1 - bidder.transmit_probability
        if row.id in wanted:
            values[row.id] = {
                "win": int(row.wins),
                "silence": silence,
                "win_silence": before if row.wins else 0,
            }
    return {name: values[bidder][family] for name, (family, bidder) in quantities.items()}
