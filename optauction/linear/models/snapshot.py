"""What a model held when `formulate` gave it out, by identity, so that edits show without reading it.

Pyomo replaces an expression and never changes it, so a row whose expression is the same object is the same
row. A clone or a pickle of the model takes the snapshot along, and keeps those identities.
"""

from collections.abc import Iterator, Sequence
from copy import deepcopy
from itertools import compress
from operator import attrgetter, is_
from typing import Any, NamedTuple

import pyomo.environ as pyo

from optauction.errors import InputError, shown
from optauction.linear.models.building import ConcreteModel, hold, is_fixed_by_user
from optauction.mechanism.origin import Origin

# These read Pyomo's slots, since its properties and iterators take five times as long.
_EXPRESSION, _IS_ACTIVE, _IS_FIXED = map(attrgetter, ("_expr", "_active", "_fixed"))
_RANGE = tuple(map(attrgetter, ("_lb", "_ub", "_domain")))


class SavedRows(NamedTuple):
    family: Any
    indices: tuple[Any, ...]
    relations: tuple[Any, ...]

    @property
    def is_intact(self) -> bool:
        rows = self.family._data.values()
        return _same(list(map(_EXPRESSION, rows)), self.relations) and all(map(_IS_ACTIVE, rows))


class SavedVariables(NamedTuple):
    family: Any
    members: tuple[Any, ...]
    ranges: tuple[tuple[Any, ...], ...]  # the lower bounds, the upper bounds and the domains

    @property
    def has_its_members(self) -> bool:
        return _same(self.family._data.values(), self.members)

    def touched(self) -> Iterator[tuple[Any, list[Any]]]:
        """Each member that may have changed, with the range that it had."""
        fixed = compress(enumerate(self.members), map(_IS_FIXED, self.members))
        places = {place for place, variable in fixed if is_fixed_by_user(variable)}
        for read, saved in zip(_RANGE, self.ranges, strict=True):
            if not _same(present := list(map(read, self.members)), saved):
                places.update(place for place, old in enumerate(saved) if present[place] is not old)
        return ((self.members[place], [saved[place] for saved in self.ranges]) for place in sorted(places))


class Snapshot:
    def __init__(self, model: Any) -> None:
        self.rows = {
            family.name: SavedRows(
                family, tuple(family._data), tuple(map(_EXPRESSION, family._data.values()))
            )
            for family in model.component_objects(pyo.Constraint)
        }
        self.variables = {}
        for family in model.component_objects(pyo.Var):
            members = tuple(family._data.values())
            ranges = tuple(tuple(map(read, members)) for read in _RANGE)
            self.variables[family.name] = SavedVariables(family, members, ranges)
        self.sums = [(named, named.args[0]) for named in model.component_data_objects(pyo.Expression)]
        self.objectives = objectives_of(model)


def mark(model: Any, origin: Origin) -> None:
    """Leaves the origin, the snapshot, and the variables `win` by the bidder's id."""
    model._formulated_from, model._snapshot = origin, Snapshot(model)
    model._wins = {origin.auction.bidders[i].id: win for i, win in getattr(model, "win", {}).items()}
    if not isinstance(model, ConcreteModel):  # that of a kind from outside the package
        vars(model).setdefault("origin", origin)
        vars(model).setdefault("wins", model._wins)


def mark_like(model: Any, fresh: Any) -> None:
    """For a model that was pickled before there were snapshots: that of a `fresh` one, in its variables.

    Its own rows then count as rewritten, so each is read and compared.
    """
    twins = {id(rows): rows for rows in fresh.component_objects(pyo.Constraint)}
    for family in fresh.component_objects((pyo.Var, pyo.Expression)):
        if (twin := model.component(family.name)) is None or set(twin) != set(family):
            raise InputError(f"{shown(family.name)} was changed or removed; formulate the model again")
        twins |= {id(family): twin, **{id(member): twin[index] for index, member in family.items()}}
    for variable in getattr(model, "held_at_zero", ()):
        if variable.fixed and isinstance(variable.value, float) and not variable.value:
            hold(variable)
    model._snapshot = deepcopy(Snapshot(fresh), twins)


def objectives_of(model: Any) -> list[tuple[Any, Any]]:
    return [(goal.sense, goal.args[0]) for goal in model.component_data_objects(pyo.Objective, active=True)]


def _same(present: Any, saved: Sequence[Any]) -> bool:
    return len(present) == len(saved) and all(map(is_, present, saved))
