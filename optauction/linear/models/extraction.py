"""From a Pyomo model to a linear auction: the user's own model, or a linear auction's with rules added."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import pyomo.environ as pyo

from optauction.budget import Budget
from optauction.errors import InputError, shown
from optauction.linear.auction import LinearAuction, LinearBidder, Source
from optauction.linear.fields import ONE, Constraint, Rational, Terms, Variable
from optauction.linear.models.edits import Edits
from optauction.linear.models.reading import ModelReader, active_rows, relation_of
from optauction.linear.models.transcript import Transcript
from optauction.mechanism.bidders import with_second_looks

_UNUSED_OBJECTIVE = "The model's own objective is not used: the bids and the cost make the auction's."


@dataclass
class Draft:
    """A linear auction in the making. `transcript` holds what its answers will be tested against."""

    reader: ModelReader
    transcript: Transcript
    variables: dict[str, Variable]
    constraints: Sequence[Constraint]
    bidders: Sequence[LinearBidder] = ()
    cost: dict[str, Rational] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    earlier_looks: tuple[Any, ...] = ()
    source: Source | None = None

    def terms(self, expression: Any, what: str) -> Terms:
        """A constant becomes the coefficient of a variable that is fixed at 1."""
        terms: dict[Any, Rational] = self.reader.sum_of(expression, what)
        if constant := terms.pop(None, 0):
            name = ONE.name
            while self.variables.setdefault(name, ONE._replace(name=name))[1:] != ONE[1:]:
                name += "'"
            terms[name] = terms.get(name, 0) + constant
        return Terms.of(terms)

    def add_cost(self, expression: Any) -> None:
        terms = self.terms(expression, "the cost")
        self.transcript.add_cost(expression, terms)
        self.source = None if terms else self.source
        for name, amount in terms:
            self.cost[name] = self.cost.get(name, 0) + amount

    def auction(self) -> LinearAuction:
        """Variables that nothing uses are left out."""
        cost = Terms.of(self.cost)
        sums = [cost, *(row.terms for row in self.constraints), *(b.allocation for b in self.bidders)]
        used = {name for terms in sums for name, _ in terms}
        variables = {ONE.name: ONE, **self.variables}
        auction = LinearAuction(
            bidders=tuple(self.bidders),
            variables=tuple(variable for name, variable in variables.items() if name in used),
            constraints=tuple(self.constraints),
            cost=cost,
            notes=self.notes,
            source=self.source,
        )
        return with_second_looks(auction, (*self.earlier_looks, self.transcript.look(used, {})))


def own_draft(model: Any, allocation: Mapping[str, Any], bids: Mapping[str, Any]) -> Draft:
    reader = ModelReader(model, budget := Budget())
    draft = Draft(reader, Transcript(reader.name_of, budget), reader.all_variables(), reader.all_rows())
    draft.bidders = [
        LinearBidder(
            id=name, bid=bid, allocation=draft.terms(allocation[name], f"the allocation of {shown(name)}")
        )
        for name, bid in bids.items()
    ]
    for row in active_rows(model):
        draft.transcript.add_row(row.name, relation_of(row))
    for name, expression in allocation.items():
        draft.transcript.add_allocation(name, expression)
    if next(model.component_data_objects(pyo.Objective, active=True), None) is not None:
        draft.notes = (_UNUSED_OBJECTIVE,)
    return draft


def edited_draft(market: LinearAuction, edits: Edits, cost: Any = None) -> Draft:
    """`cost` is one that will be added."""
    rows = [*market.constraints, *_win_rows(market, edits, cost), *edits.rows]
    kept = market.bidders, dict(market.cost), market.notes, market._second_looks
    return Draft(edits.reader, edits.transcript, edits.reader.all_variables(), rows, *kept)


def edited_market(market: LinearAuction, model: Any, budget: Budget) -> LinearAuction:
    edits = Edits(model, budget, keyed="x")
    return edits.market(market, lambda: edited_draft(market, edits).auction())


def _win_rows(market: LinearAuction, edits: Edits, cost: Any) -> list[Constraint]:
    """The rows that define those variables `win` which the user's rules or cost use."""
    charged = () if cost is None else filter(None, edits.reader.sum_of(cost, "the cost"))
    bidders = {i for (i,) in edits.indices_used("win", charged)}
    served, winning = (edits.built_in_rows(link, bidders) for link in ("served_if_wins", "wins_if_served"))
    if continuous := bidders - served.keys():
        raise InputError(
            f"the allocation of {shown(market.bidders[min(continuous)].id)} is continuous, "
            "so no linear rule can say whether it wins; use model.allocation[id]"
        )
    return [link[i] for i in sorted(bidders) for link in (served, winning)]
