"""The checker's reading of linear constraints: those of a linear model, and those added to an auction."""

import math
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from fractions import Fraction
from typing import Any, NamedTuple, TypeVar

from optauction.errors import shown
from optauction.proofs.claims import Refuted, Unproved, name_some
from optauction.proofs.rows import Amount, Row, Sum
from optauction.rationals import to_fraction

Item = TypeVar("Item", bound=Hashable)


class Constraint(NamedTuple):
    name: str
    terms: Sum
    least: Amount | None
    most: Amount | None

    def allows(self, amount: Amount) -> bool:
        return (self.least is None or amount >= self.least) and (self.most is None or amount <= self.most)


def read_constraint(entry: Mapping[str, Any], position: Mapping[str, int]) -> Constraint:
    least, most = (_read_amount(entry[key]) if key in entry else None for key in ("lower", "upper"))
    return Constraint(shown(entry["name"]), read_sum(entry["terms"], position), least, most)


def read_sum(terms: Mapping[str, Any], position: Mapping[str, int]) -> dict[int, Amount]:
    return {position[name]: _read_amount(a) for name, a in terms.items()}


def read_variables(entries: Sequence[Any]) -> tuple[list[str], list[Amount], list[Amount]]:
    """Their names, lower bounds and upper bounds. One that is no integer must be fixed."""
    names, lows, highs, loose = [], list[Amount](), list[Amount](), []
    for entry in entries:
        if isinstance(entry, str):
            entry = {"name": entry, "type": "integer", "lower": 0, "upper": 1}
        names.append(entry["name"])
        if "lower" not in entry or "upper" not in entry:
            loose.append(entry["name"])
            continue
        low, high = _read_amount(entry["lower"]), _read_amount(entry["upper"])
        if entry["type"] == "integer":
            low, high = math.ceil(low), math.floor(high)
        elif low != high:
            loose.append(entry["name"])
        lows.append(low)
        highs.append(high)
    if loose:
        raise Unproved(
            f"the allocation and the payments, since these are not bounded integers: {name_some(loose)}"
        )
    return names, lows, highs


def _read_amount(written: Any) -> Amount:
    if type(written) is int:
        return written
    number = to_fraction(written, "a number of a constraint")
    return int(number) if number.denominator == 1 else number


def total(terms: Sum, values: Any) -> Amount:
    return sum(coefficient * values[v] for v, coefficient in terms.items())


def whole_scale(terms: Sum) -> Fraction:
    """The positive factor that makes these coefficients coprime integers."""
    common = math.lcm(*(a.denominator for a in terms.values()))
    return Fraction(common, math.gcd(*(int(a * common) for a in terms.values())) or 1)


def integer_rows(constraint: Constraint, low: Any, high: Any) -> Iterator[Row]:
    """They count how far each variable lies above `low`. One without open variables gives none."""
    if not (terms := {v: a for v, a in constraint.terms.items() if low[v] < high[v]}):
        return
    scale, start = whole_scale(terms), total(constraint.terms, low)
    up = {v: int(a * scale) for v, a in terms.items()}
    down = {v: -a for v, a in up.items()}
    most = None if constraint.most is None else (constraint.most - start) * scale
    least = None if constraint.least is None else (constraint.least - start) * scale
    if most is not None and most == least:
        if most.denominator > 1:
            raise Refuted(f"feasibility: no whole numbers meet the constraint {constraint.name}")
        mostly_negative = sum(a < 0 for a in up.values()) > sum(a > 0 for a in up.values())
        yield Row(down, -int(most), True) if mostly_negative else Row(up, int(most), True)
        return
    for side, limit in ((up, most), (down, None if least is None else -least)):
        reachable = sum(max(a, 0) * (high[v] - low[v]) for v, a in side.items())
        if limit is not None and reachable > limit:
            yield Row(side, math.floor(limit))


def linked_groups(items: Iterable[Item], links: Iterable[Sequence[Item]]) -> list[list[Item]]:
    """The items, in the smallest groups that keep each link's together. All are in their first order."""
    leader = {item: item for item in items}

    def find(item: Item) -> Item:
        while leader[item] != item:
            leader[item] = leader[leader[item]]
            item = leader[item]
        return item

    for link in links:
        for item in link[1:]:
            leader[find(item)] = find(link[0])
    groups: dict[Item, list[Item]] = {}
    for item in leader:
        groups.setdefault(find(item), []).append(item)
    return list(groups.values())
