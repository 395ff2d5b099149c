"""The checker's own reading of a linear instance, and its split into independent parts."""

from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import Any, NamedTuple

from optauction.budget import Budget
from optauction.proofs.constraints import (
    Constraint,
    integer_rows,
    linked_groups,
    read_constraint,
    read_sum,
    read_variables,
    total,
)
from optauction.proofs.rows import Amount, Row, Sum
from optauction.rationals import to_fraction


class Block(NamedTuple):
    """One part. Its rows count how far each variable lies above its lower bound."""

    variables: list[int]
    rows: list[Row]
    bidders: list[int]


class LinearMarket:
    """`low` and `high` bound each variable, given that bids of no weight get nothing."""

    def __init__(self, instance: Mapping[str, Any], weights: Sequence[Fraction], budget: Budget) -> None:
        self._weights, self._budget = weights, budget
        names, self.low, self.high = read_variables(instance["variables"])
        self._position = {name: v for v, name in enumerate(names)}
        self._constraints = []
        for entry in instance["constraints"]:
            budget.check()
            self._constraints.append(read_constraint(entry, self._position))
        self.cost = self._sum(instance.get("cost", {}))
        self.shares = [self._sum(entry["allocation"]) for entry in instance["bidders"]]
        # For each bidder, the variable and the own bid of each of its alternatives.
        self.options = [
            [(min(self._sum(option["demand"])), _bid(option)) for option in entry.get("alternatives", ())]
            for entry in instance["bidders"]
        ]
        for share, weight in zip(self.shares, weights, strict=True):
            if not weight:
                self._hold_at_zero(share)
        for options, weight in zip(self.options, weights, strict=True):
            for v, bid in options:
                if weight and bid is not None and bid <= 0:
                    self._hold_at_zero({v: 1})

    def slope(self, bidder: int) -> Sum:
        """What a bidder's weight multiplies. The bids on its alternatives go with it, in proportion."""
        if not (options := self.options[bidder]):
            return self.shares[bidder]
        return {v: bid / self._weights[bidder] if bid else 1 for v, bid in options if bid is None or bid > 0}

    def broken_rule(self, values: Sequence[Amount]) -> str | None:
        for constraint in self._constraints:
            if not constraint.allows(total(constraint.terms, values)):
                return f"the constraint {constraint.name} is broken"
        return None

    def split(self) -> list[Block]:
        """The parts, in the order of their first variables."""
        rows: list[Row] = []
        for constraint in self._constraints:
            self._budget.check()
            rows += integer_rows(constraint, self.low, self.high)
        reach = {
            i: [v for v in (*self.shares[i], *(v for v, _ in self.options[i])) if self._is_open(v)]
            for i, weight in enumerate(self._weights)
            if weight
        }
        links = [list(row.terms) for row in rows] + list(reach.values())
        variables = filter(self._is_open, range(len(self.low)))
        groups = [Block(linked, [], []) for linked in linked_groups(variables, links)]
        home = {v: group for group in groups for v in group.variables}
        for row in rows:
            home[min(row.terms)].rows.append(row)
        for i in filter(reach.__getitem__, reach):
            home[reach[i][0]].bidders.append(i)
        return groups

    def _is_open(self, v: int) -> bool:
        return self.low[v] < self.high[v]

    def _sum(self, table: Mapping[str, Any]) -> dict[int, Any]:
        self._budget.check()
        return read_sum(table, self._position)

    def _hold_at_zero(self, terms: Sum) -> None:
        """If the bounds allow this sum no less than 0, each variable is fixed. Otherwise it makes a row."""
        corner = {v: (self.high if a < 0 else self.low)[v] for v, a in terms.items()}
        if sum(terms[v] * value for v, value in corner.items()) == 0:
            for v, value in corner.items():
                self.low[v] = self.high[v] = value
        else:
            self._constraints.append(Constraint("that a bid of no weight gets nothing", terms, 0, 0))


def _bid(option: Mapping[str, Any]) -> Fraction | None:
    return to_fraction(option["bid"], "a bid") if "bid" in option else None
