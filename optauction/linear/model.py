"""A linear auction as a Pyomo model again, for export, for benchmarks and for further rules."""

from collections.abc import Sequence
from typing import Any

import pyomo.environ as pyo

from optauction.linear.auction import LinearAuction
from optauction.linear.fields import Rational
from optauction.linear.models.building import ConcreteModel, Rows, columns, hold, linear_sum, number
from optauction.linear.search.encoding import coprime
from optauction.linear.solve import weights_of
from optauction.linear.structure import Form, Structure, added, negated, value_of, weighted
from optauction.linear.validity import best_point, checked
from optauction.mechanism.settings import Settings


def formulate(auction: LinearAuction, settings: Settings) -> pyo.ConcreteModel:
    """`x[name]` are the market's variables, and `allocation[id]` its sums. A bidder gets nothing unless
    `win[i]` is 1. Where its allocation is discrete, the converse holds too.
    """
    structure, _ = checked(auction, settings.budget)
    bids = weighted(auction, structure, weights_of(auction, settings).values)
    model = ConcreteModel("linear")
    x = list(columns(model, "x", auction.variables).values())
    model.win = pyo.Var(range(len(auction.bidders)), domain=pyo.Binary)
    model.allocation = pyo.Expression([bidder.id for bidder in auction.bidders])
    model.market, model.served_if_wins, model.wins_if_served = Rows(), Rows(), Rows()
    for place, (row, named) in enumerate(zip(structure.rows, auction.constraints, strict=True), 1):
        settings.budget.check()
        if row.form:
            model.market[place, named.name] = (number(row.lower), _sum(row.form, x), number(row.upper))
    for i, (bidder, share) in enumerate(zip(auction.bidders, structure.shares, strict=True)):
        model.allocation[bidder.id] = allocation = _sum(share, x)
        win = model.win[i]
        model.wins_if_served[i] = allocation <= linear_sum([(_largest(structure, share, settings), win)])
        if all(auction.variables[v].is_integer for v in share):
            model.served_if_wins[i] = linear_sum([(coprime(share)[1], win)]) <= allocation
        if i not in bids.gains:
            hold(win)
    for v in bids.barred:
        hold(x[v])
    objective = added([*bids.gains.values(), negated(structure.cost)])
    model.objective = pyo.Objective(expr=_sum(objective, x), sense=pyo.maximize)
    return model


def _largest(structure: Structure, share: Form, settings: Settings) -> Rational:
    """No less than the allocation can be, and more than 0 so that its row has a variable."""
    most = structure.box_maximum(share)
    if most is None:  # a solver finds it, so it is given room
        most = 2 * value_of(share, best_point(structure, structure.rows, share, settings.budget) or [])
    return most or 1


def _sum(form: Form, x: Sequence[Any]) -> Any:
    return linear_sum((a, x[v]) for v, a in form.items() if a) if any(form.values()) else 0
