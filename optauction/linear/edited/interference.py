"""An edited interference model is solved as a linear auction, and its variables are read back as channels."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from optauction.budget import Budget
from optauction.interference import solve as plain
from optauction.interference.auction import InterferenceAuction
from optauction.interference.edits import edited_draft
from optauction.interference.feasibility import check_assignment, measures
from optauction.linear import solve as linear
from optauction.linear.auction import LinearAuction
from optauction.linear.models.edits import Edits
from optauction.linear.reading import ModelReader
from optauction.mechanism.outcome import Outcome
from optauction.mechanism.settings import Settings

_OWN_VARIABLES = ("win", "pick", "take", "enter", "unit", "use", "assign")


def market_of(auction: InterferenceAuction, model: Any) -> InterferenceAuction | LinearAuction:
    edits = Edits(model, Budget())
    return edited_draft(auction, edits).auction() if edits.rows_and_bounds() else auction


def solve(auction: InterferenceAuction, model: Any, settings: Settings) -> Outcome:
    market = market_of(auction, model)
    if not isinstance(market, LinearAuction):
        return plain.solve(auction, replace(settings, formulation=model.origin.settings.formulation))
    outcome = linear.solve(market, settings)
    variables = ModelReader(model).variables
    values: dict[str, dict[Any, int]] = {name: {} for name in _OWN_VARIABLES}
    added = {}
    for name, value in outcome.measures["variables"].items():
        if (family := variables[name].parent_component().name) in values:
            values[family][variables[name].index()] = value
        else:
            added[name] = value
    granted = _channels(auction, outcome, values)
    check_assignment(auction, granted)
    return replace(
        outcome,
        kind=auction.kind,
        bidders=tuple(replace(row, channels=granted.get(i, {})) for i, row in enumerate(outcome.bidders)),
        measures=measures(auction, granted) | ({"variables": added} if added else {}),
    )


def _channels(
    auction: InterferenceAuction, outcome: Outcome, values: Mapping[str, Mapping[Any, int]]
) -> dict[int, dict[str, list[int]]]:
    granted: dict[int, dict[str, list[int]]] = {i: {} for i, row in enumerate(outcome.bidders) if row.wins}
    if values["assign"]:
        for i, cell, channel in sorted(values["assign"]):
            granted[i].setdefault(cell, []).append(channel)
        return granted
    # A cell's channels in use are dealt out in listing order. Where the model names none, any will do.
    in_use: dict[str, list[int]] = {}
    for cell, channel in sorted(values["use"]):
        in_use.setdefault(cell, []).append(channel)
    taken: dict[int, dict[str, int]] = {}
    for (i, cell), count in values["take"].items():
        taken.setdefault(i, {})[cell] = count
    for i, holding in granted.items():
        counts = taken.get(i) or auction.bidders[i].options[outcome.bidders[i].alternative or 0].demand
        for cell, count in counts.items():
            stock = in_use.setdefault(cell, list(auction.allowed(cell)))
            holding[cell], in_use[cell] = stock[:count], stock[count:]
    return granted
