"""Linear rules that a user has added to a built-in auction, as part of its instance."""

import math
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from optauction.errors import InputError, located, shown, unknown
from optauction.linear.fields import (
    Constraint,
    Terms,
    Variable,
    read_constraint,
    read_entry,
    read_variable,
    with_implied_bounds,
)
from optauction.mechanism.bidders import read_table, to_list, to_name
from optauction.rationals import to_count

# A number that the auction's allocation decides: its family, then its indices, as in ("win", "a").
Quantity = tuple[Any, ...]
# For each family, what its indices are: "bidder", "cell" or "number".
Families = Mapping[str, Sequence[str]]

RULES_AS_WRITTEN = (
    "The added rules, and the bounds of their variables, stay as they were written: "
    "they cover no bidder or channel that they do not name."
)
_EXAMPLE = '{"quantities": {"a": ["win", "a"]}, "constraints": [{"terms": {"a": 1}, "upper": 0}]}'


@dataclass(frozen=True)
class Rules:
    """An allocation is feasible only if some values of the user's own `variables` meet the `constraints`.

    The terms of those name variables, or `quantities` of the allocation.
    """

    quantities: Mapping[str, Quantity]
    variables: tuple[Variable, ...]
    constraints: tuple[Constraint, ...]
    # The variables before any bound was implied, and the most that each family could then be, if known.
    declared: tuple[tuple[Variable, ...], Mapping[str, int] | None] | None = field(
        default=None, compare=False, repr=False
    )

    def to_dict(self) -> dict[str, Any]:
        return {
            "quantities": {name: list(quantity) for name, quantity in self.quantities.items()},
            "variables": [variable.to_plain() for variable in self.variables],
            "constraints": [row.to_plain() for row in self.constraints],
        }

    def binding_groups(self, most: Mapping[str, int]) -> list["Rules"]:
        """The constraints that the bounds alone do not keep, in groups that share no variable of the user's.

        A quantity lies from 0 to its family's `most`, or to 1.
        """
        bounds = {v.name: v for v in (*self.variables, *_as_variables(self.quantities, most))}
        rows = [row for row in self.constraints if _can_bind(row, bounds)]
        rows_of: dict[str, list[int]] = {variable.name: [] for variable in self.variables}
        for number, row in enumerate(rows):
            for name in rows_of.keys() & dict(row.terms):
                rows_of[name].append(number)
        place = {variable.name: k for k, variable in enumerate(self.variables)}
        groups, taken = [], set[int]()
        for first in range(len(rows)):
            numbers, names, pending = [], set[str](), [first]
            while pending:
                if (number := pending.pop()) not in taken:
                    taken.add(number)
                    numbers.append(number)
                    names.update(dict(rows[number].terms))
                    pending += [other for name, _ in rows[number].terms for other in rows_of.pop(name, ())]
            if numbers:
                quantities = {name: self.quantities[name] for name in sorted(names - place.keys())}
                own = (self.variables[k] for k in sorted(place[name] for name in names & place.keys()))
                groups.append(Rules(quantities, tuple(own), tuple(rows[k] for k in sorted(numbers))))
        return groups


def read_rules(
    value: object, families: Families, names: Mapping[str, Collection[str]], most: Mapping[str, int]
) -> Rules | None:
    """`names` holds the market's bidders and cells. A quantity lies from 0 to its family's `most`, or to 1.

    `Rules` need no checks, since they come from this market's model or from a copy of it. If the copy has
    fewer bidders, those who left get nothing. If its quantities can be larger, so can the bounds they imply.
    """
    if isinstance(value, Rules):
        if value.declared and value.declared[1] != most:
            value = _bounded(value.quantities, value.declared[0], value.constraints, most)
        return _among(value, families, names["bidder"])
    with located("rules"):
        table = read_entry(value, ("quantities", "variables", "constraints"), _EXAMPLE)
        listed = read_table(table.get("quantities", {}), "quantities", '{"a": ["win", "a"]}')
        quantities = {
            to_name(name, "a quantity's name"): _read_quantity(name, entry, families, names)
            for name, entry in listed.items()
        }
        entries = to_list(table.get("variables", ()), "variables", '["y"]')
        own = [read_variable(entry, place) for place, entry in enumerate(entries, 1)]
        entries = to_list(table.get("constraints", ()), "constraints", '[{"terms": {"a": 1}, "upper": 0}]')
        rows = tuple(read_constraint(entry, place) for place, entry in enumerate(entries, 1))
        known = Counter([*map(str, listed), *(variable.name for variable in own)])
        if twice := [name for name, count in known.items() if count > 1]:
            raise InputError(f"two variables or quantities are named {shown(twice[0])}; rename one")
        for row in rows:
            if strangers := [name for name, _ in row.terms if name not in known]:
                raise InputError(
                    f"the constraint {shown(row.name)} uses {shown(strangers[0])}, which is not among the "
                    "quantities or the variables; add it there"
                )
        return _bounded(quantities, own, rows, most) if rows else None


def _bounded(
    quantities: Mapping[str, Quantity],
    own: Sequence[Variable],
    rows: tuple[Constraint, ...],
    most: Mapping[str, int],
) -> Rules:
    variables = with_implied_bounds([*own, *_as_variables(quantities, most)], rows)[: len(own)]
    return Rules(quantities, variables, rows, (tuple(own), most))


def to_quantity(
    auction: Any, families: Families, family: str | None, index: Sequence[Any]
) -> Quantity | None:
    """The quantity, if any, that a variable of the auction's model is. The model numbers the bidders."""
    if family is None or family not in families:
        return None
    return (family, auction.bidders[index[0]].id if families[family][0] == "bidder" else index[0], *index[1:])


def _as_variables(quantities: Mapping[str, Quantity], most: Mapping[str, int]) -> list[Variable]:
    return [Variable(name, False, 0, most.get(family, 1)) for name, (family, *_) in quantities.items()]


def _can_bind(row: Constraint, bounds: Mapping[str, Variable]) -> bool:
    for sign, limit in ((1, row.upper), (-1, row.lower)):
        ends = [
            (sign * a, bounds[name].upper if sign * a > 0 else bounds[name].lower) for name, a in row.terms
        ]
        reach = sum(math.inf if end is None else a * end for a, end in ends)
        if limit is not None and reach > sign * limit:
            return True
    return False


def _read_quantity(
    name: object, entry: object, families: Families, names: Mapping[str, Collection[str]]
) -> Quantity:
    with located(f"the quantity {shown(name)}"):
        family, *indices = to_list(entry, "it", '["win", "a"]') or [None]
        if not isinstance(family, str) or family not in families:
            raise unknown("family", family, families)
        if len(indices) != len(families[family]):
            raise InputError(f"it has {len(indices)} indices; give the {' and '.join(families[family])}")
        read: list[str | int] = []
        for what, index in zip(families[family], indices, strict=True):
            read.append(to_name(index, f"its {what}") if what in names else to_count(index, f"its {what}"))
            if what in names and read[-1] not in names[what]:
                raise InputError(f"the market has no {what} {shown(index)}; correct the name")
        return (family, *read)


def _among(rules: Rules, families: Families, ids: Collection[str]) -> Rules:
    kept = {
        name: quantity
        for name, quantity in rules.quantities.items()
        if families[quantity[0]][0] != "bidder" or quantity[1] in ids
    }
    if not (gone := rules.quantities.keys() - kept.keys()):
        return rules
    rows = (row._replace(terms=Terms(t for t in row.terms if t[0] not in gone)) for row in rules.constraints)
    return replace(rules, quantities=kept, constraints=tuple(rows))
