"""An interference model as an auction: an interference auction with rules, or a linear auction."""

from dataclasses import replace
from typing import Any

from optauction.budget import Budget
from optauction.interference.auction import QUANTITIES, InterferenceAuction
from optauction.interference.model import formulate, seller_costs
from optauction.interference.quantities import quantity_of
from optauction.linear.auction import LinearAuction, LinearBidder, Source
from optauction.linear.fields import Terms
from optauction.linear.models.edits import Edits
from optauction.linear.models.extraction import Draft
from optauction.linear.models.reading import ModelReader
from optauction.linear.models.transcript import Transcript
from optauction.mechanism.settings import Settings

# A variable of the model: its family, and its index there. Bidders are numbered, and a variable of the
# auction's rules is ("rule_variable", (name,)).
Meaning = tuple[str, tuple[Any, ...]]


def edited_market(auction: InterferenceAuction, model: Any, budget: Budget) -> InterferenceAuction:
    return _with_rules(auction, Edits(model, budget))


def edited_draft(auction: InterferenceAuction, edits: Edits) -> Draft:
    """The edited model as a linear auction. If it has rules, the market with those rules is its source."""
    market, draft = _with_rules(auction, edits), _draft(auction, edits.reader, edits.transcript)
    if market.rules:
        meanings = {name: quantity_of(auction, *edits.family_of(name)) for name in draft.variables}
        draft.source = Source(market, True, {name: meaning for name, meaning in meanings.items() if meaning})
    return draft


def _with_rules(auction: InterferenceAuction, edits: Edits) -> InterferenceAuction:
    # The channels do not always decide `enter`, so the rules choose it, under the rows that it has here.
    entering = {i for i, _ in edits.indices_used("enter")}
    for family in ("cell_count", "channels_per_cell"):
        edits.rows += edits.built_in_rows(family, entering).values()
    return edits.with_rules(auction, QUANTITIES)


def linear_market(
    auction: InterferenceAuction, settings: Settings
) -> tuple[LinearAuction, dict[str, Meaning]]:
    """The auction's model as a linear auction, rules included, and what each of its variables means."""
    model = formulate(auction, settings)
    reader = ModelReader(model, settings.budget, dict(model.rule_variable.items()) if auction.rules else {})
    linear = _draft(auction, reader, None).auction()
    meanings = {}
    for name, *_ in linear.variables:
        variable = reader.variables[name]
        index = variable.index()
        meanings[name] = (variable.parent_component().local_name, index if type(index) is tuple else (index,))
    return linear, meanings


def _draft(auction: InterferenceAuction, reader: ModelReader, transcript: Transcript | None) -> Draft:
    model, name_of = reader.model, reader.name_of
    variables, rows = reader.all_variables(), reader.all_rows()
    units: dict[int, dict[str, int]] = {}
    for (i, _), unit in model.unit.items():
        units.setdefault(i, {})[name_of(unit)] = 1
    bidders = []
    for i, bidder in enumerate(auction.bidders):
        reader.budget.check()
        share = units.get(i, {}) if bidder.partial else {name_of(model.win[i]): 1}
        options = tuple(
            replace(option, demand={name_of(model.pick[i, a]): 1})
            for a, option in enumerate(bidder.alternatives or ())
        )
        common: dict[str, Any] = {key: getattr(bidder, key) for key in ("id", "bid", "prior", "reserve")}
        bidders.append(LinearBidder(**common, allocation=Terms.of(share), alternatives=options))
    cost: dict[str, Any] = {name_of(variable): price for variable, price in seller_costs(model, auction)}
    transcript = transcript or Transcript(name_of, reader.budget)
    return Draft(reader, transcript, variables, rows, bidders, cost, auction.notes)
