"""The checker's own reading of a linear instance, and its split into independent parts."""

import math
from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction
from typing import Any, NamedTuple

from optauction.budget import Budget
from optauction.errors import shown
from optauction.proofs.claims import Refuted, Unproved
from optauction.proofs.rows import Row
from optauction.rationals import to_fraction

Amount = int | Fraction
Sum = Mapping[int, Amount]  # the coefficient of each variable, by its position


class Rule(NamedTuple):
    name: str
    terms: Sum
    least: Amount | None
    most: Amount | None

    def allows(self, amount: Amount) -> bool:
        return (self.least is None or amount >= self.least) and (self.most is None or amount <= self.most)


class Group(NamedTuple):
    """One part. Its rows count how far each variable lies above its lower bound."""

    variables: list[int]
    rows: list[Row]
    bidders: list[int]


def total(terms: Sum, values: Any) -> Amount:
    return sum(coefficient * values[v] for v, coefficient in terms.items())


def whole_scale(terms: Sum) -> Fraction:
    """The positive factor that makes these coefficients coprime integers."""
    common = math.lcm(*(a.denominator for a in terms.values()))
    return Fraction(common, math.gcd(*(int(a * common) for a in terms.values())) or 1)


class Market:
    """`low` and `high` bound each variable, given that bids of no weight get nothing."""

    def __init__(self, instance: Mapping[str, Any], weights: Sequence[Fraction], budget: Budget) -> None:
        self._weights, self._budget = weights, budget
        self.low: list[Amount] = []
        self.high: list[Amount] = []
        self._position: dict[str, int] = {}
        for entry in instance["variables"]:
            name, low, high = bounds_of(entry)
            self._position[name] = len(self.low)
            self.low.append(low)
            self.high.append(high)
        self._rules = [
            Rule(
                shown(row["name"]),
                self._sum(row["terms"]),
                read_number(row, "lower"),
                read_number(row, "upper"),
            )
            for row in instance["constraints"]
        ]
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

    def gain(self, bidder: int, weight: Fraction) -> Sum:
        """What a bidder adds to the objective at this weight. Its alternatives' bids scale with it."""
        if not self.options[bidder]:
            return {v: weight * a for v, a in self.shares[bidder].items()}
        scale = weight / self._weights[bidder]
        return {
            v: bid * scale if bid else weight for v, bid in self.options[bidder] if bid is None or bid > 0
        }

    def broken_rule(self, values: Sequence[Amount]) -> str | None:
        for rule in self._rules:
            if not rule.allows(total(rule.terms, values)):
                return f"the constraint {rule.name} is broken"
        return None

    def split(self) -> list[Group]:
        """The parts, in the order of their first variables."""
        rows: list[Row] = []
        for rule in self._rules:
            self._budget.check()
            rows += integer_rows(rule, self.low, self.high)
        reach = {
            i: [v for v in (*self.shares[i], *(v for v, _ in self.options[i])) if self._is_open(v)]
            for i, weight in enumerate(self._weights)
            if weight
        }
        neighbours: dict[int, list[int]] = {v: [] for v in range(len(self.low)) if self._is_open(v)}
        links = [list(row.terms) for row in rows] + [variables for variables in reach.values() if variables]
        for first, *others in links:
            neighbours[first] += others
            for v in others:
                neighbours[v].append(first)
        groups: list[Group] = []
        home: dict[int, Group] = {}
        for v in neighbours:
            if v not in home:
                groups.append(Group([], [], []))
                pending = [v]
                while pending:
                    if (u := pending.pop()) not in home:
                        home[u] = groups[-1]
                        pending += neighbours[u]
            home[v].variables.append(v)
        for row in rows:
            home[min(row.terms)].rows.append(row)
        for i in filter(reach.__getitem__, reach):
            home[reach[i][0]].bidders.append(i)
        return groups

    def _is_open(self, v: int) -> bool:
        return self.low[v] < self.high[v]

    def _sum(self, table: Mapping[str, Any]) -> dict[int, Any]:
        self._budget.check()
        return {self._position[name]: read_number(table, name) for name in table}

    def _hold_at_zero(self, terms: Sum) -> None:
        """If the bounds allow this sum no less than 0, each variable is fixed. Otherwise it is a rule."""
        corner = {v: (self.high if a < 0 else self.low)[v] for v, a in terms.items()}
        if sum(terms[v] * value for v, value in corner.items()) == 0:
            for v, value in corner.items():
                self.low[v] = self.high[v] = value
        else:
            self._rules.append(Rule("that a bid of no weight gets nothing", terms, 0, 0))


def bounds_of(entry: Any) -> tuple[str, Amount, Amount]:
    """A variable's name and bounds."""
    if isinstance(entry, str):
        return entry, 0, 1
    low, high = read_number(entry, "lower"), read_number(entry, "upper")
    if low is None or high is None or (entry["type"] != "integer" and low != high):
        raise Unproved(f"the variable {shown(entry['name'])} is not a bounded integer")
    return entry["name"], low, high


def integer_rows(rule: Rule, low: Any, high: Any) -> Iterator[Row]:
    """They count how far each variable lies above `low`. A rule without open variables gives none."""
    if not (terms := {v: a for v, a in rule.terms.items() if low[v] < high[v]}):
        return
    scale, start = whole_scale(terms), total(rule.terms, low)
    up = {v: int(a * scale) for v, a in terms.items()}
    down = {v: -a for v, a in up.items()}
    most = None if rule.most is None else (rule.most - start) * scale
    least = None if rule.least is None else (rule.least - start) * scale
    if most is not None and most == least:
        if most.denominator > 1:
            raise Refuted(f"feasibility: no whole numbers meet the constraint {rule.name}")
        mostly_negative = sum(a < 0 for a in up.values()) > sum(a > 0 for a in up.values())
        yield Row(down, -int(most), True) if mostly_negative else Row(up, int(most), True)
        return
    for side, limit in ((up, most), (down, None if least is None else -least)):
        reachable = sum(max(a, 0) * (high[v] - low[v]) for v, a in side.items())
        if limit is not None and reachable > limit:
            yield Row(side, math.floor(limit))


def read_number(table: Mapping[str, Any], key: str) -> Amount | None:
    if key not in table or type(table[key]) is int:
        return table.get(key)
    number = to_fraction(table[key], key)
    return int(number) if number.denominator == 1 else number


def _bid(option: Mapping[str, Any]) -> Fraction | None:
    return to_fraction(option["bid"], "a bid") if "bid" in option else None
