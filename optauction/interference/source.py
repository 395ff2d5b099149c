"""A linear auction's `source`: the interference auction that it formulates, which is faster to solve.

It is only a hint, so one that came from a file is used only if its model turns out to be that linear auction.
"""

from collections.abc import Mapping
from dataclasses import replace
from fractions import Fraction
from typing import Any

from optauction.budget import Budget
from optauction.errors import InputError
from optauction.interference.auction import InterferenceAuction
from optauction.interference.quantities import quantity_of, quantity_values
from optauction.linear.auction import LinearAuction
from optauction.linear.fields import (
    Rational,
    Terms,
    Variable,
    implied_bounds,
    make_variable,
    to_rational,
    upper_limits,
)
from optauction.linear.rules import Quantity
from optauction.mechanism.outcome import Outcome
from optauction.mechanism.settings import Settings
from optauction.mechanism.terms import Objective

_ROUNDS = 10  # of tightening bounds; after so many, the hint is not worth more work


def confirmed_source(linear: LinearAuction, budget: Budget) -> InterferenceAuction | None:
    """The source at this auction's bids, if it can be trusted."""
    if (source := linear.source) is None:
        return None
    if source.is_confirmed is None:
        try:
            source.quantities = _rebuilt_quantities(linear, budget)
            source.is_confirmed = True
        except InputError:
            source.is_confirmed = False
    return linear.source_market if source.is_confirmed else None


def as_linear(outcome: Outcome, linear: LinearAuction) -> Outcome:
    """The source's outcome, with the linear auction's variables in the place of channels."""
    values: dict[str, Any] = quantity_values(linear.source_market, outcome.bidders, linear.source.quantities)
    chosen = outcome.measures.get("variables", {})
    if rules := linear.source_market.rules:
        values |= {name: chosen.get(name, 0) for name, *_ in rules.variables}
    return replace(
        outcome,
        kind=linear.kind,
        bidders=tuple(replace(row, channels=None) for row in outcome.bidders),
        measures={"variables": {name: values[name] for name, *_ in linear.variables if values.get(name)}},
    )


def _rebuilt_quantities(linear: LinearAuction, budget: Budget) -> dict[str, Quantity]:
    """What the variables mean. Raises InputError unless the source's model has the same feasible points."""
    from optauction.interference.edits import linear_market  # loads Pyomo

    market = linear.source_market
    is_paper = any(variable.name.startswith("assign[") for variable in linear.variables)
    settings = Settings(
        mechanism="exact",
        objective=Objective.WELFARE,
        formulation="paper" if is_paper else "strong",
        budget=budget,
    )
    rebuilt, meanings = linear_market(market, settings)
    # The rules hold their own copy of each `enter` that they use, and the model's then has a prime.
    stated = {variable.name for variable in linear.variables}
    copies = {
        name: name[:-1] for name, (family, _) in meanings.items() if family == "enter" and name not in stated
    }
    theirs, mine = _Region(rebuilt, copies), _Region(linear, {})
    if not (
        (rebuilt.bidders, rebuilt.cost, theirs.rows) == (linear.bidders, linear.cost, mine.rows)
        and theirs.lies_within(mine, budget)
        and mine.lies_within(theirs, budget)
    ):
        raise _differs()
    quantities = {name: quantity_of(market, *meaning) for name, meaning in meanings.items()}
    return {name: quantity for name, quantity in quantities.items() if quantity is not None}


class _Region:
    """A linear auction's rows without their names or order, and with rows of one term turned into bounds.

    The variables in `copies` are dropped with their rows, which the variables that they map to must meet too.
    """

    def __init__(self, auction: LinearAuction, copies: Mapping[str, str]) -> None:
        self.variables = {variable.name: variable for variable in auction.variables}
        rows = {row._replace(name="") for row in auction.constraints}
        self.rows = {row for row in rows if not any(name in copies for name, _ in row.terms)}
        for row in rows - self.rows:
            if (
                row._replace(terms=Terms.of({copies.get(name, name): a for name, a in row.terms}))
                not in self.rows
            ):
                raise _differs()
        for name, copy in copies.items():
            if copy not in self.variables or not self.variables[copy].lies_within(self.variables.pop(name)):
                raise _differs()
        for row in [row for row in self.rows if len(row.terms) == 1]:
            self.rows.remove(row)
            for ((name, a),), limit in upper_limits(row):
                _narrow(self.variables, name, a > 0, Fraction(limit) / a)

    def lies_within(self, other: "_Region", budget: Budget) -> bool:
        """For equal rows. Bounds may differ where each auction filled in a missing one from another row."""
        if self.variables.keys() != other.variables.keys():
            return False
        known = dict(self.variables)
        for _ in range(_ROUNDS):
            if not (wider := {name for name, v in known.items() if not v.lies_within(other.variables[name])}):
                return True
            for row in sorted(self.rows, key=lambda row: row.terms):
                budget.check()
                for side in upper_limits(row) if any(name in wider for name, _ in row.terms) else ():
                    for name, is_upper, bound in list(implied_bounds(known, *side)):
                        _narrow(known, name, is_upper, to_rational(bound, "a bound"))
        return False


def _narrow(known: dict[str, Variable], name: str, is_upper: bool, bound: Rational) -> None:
    _, is_integer, lower, upper = known[name]
    if is_upper:
        upper = bound if upper is None else min(upper, bound)
    else:
        lower = bound if lower is None else max(lower, bound)
    known[name] = make_variable(name, is_integer, lower, upper)


def _differs() -> InputError:
    return InputError("the source is another market")
