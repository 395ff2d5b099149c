"""Finds what a user has changed in a model from `formulate`, by comparing it with a fresh one."""

from dataclasses import dataclass
from typing import Any

import pyomo.environ as pyo

from optauction.errors import InputError, shown
from optauction.linear.fields import Constraint, Terms, Variable
from optauction.linear.models.building import is_fixed_by_user
from optauction.linear.reading import ModelReader, Rules


@dataclass(frozen=True)
class EditedModel:
    """`rules` leave out the fixings that `formulate` made for the present bids."""

    reader: ModelReader
    rules: Rules
    original: Rules

    @property
    def added_rows(self) -> list[Constraint]:
        return [row for name, row in self.rules.constraints.items() if name not in self.original.constraints]

    @property
    def changed_variables(self) -> list[Variable]:
        """Those that are new, fixed or more tightly bounded."""
        return [v for name, v in self.rules.variables.items() if v != self.original.variables.get(name)]

    @property
    def is_unchanged(self) -> bool:
        return self.rules == self.original


def compare(model: Any, fresh: Any, keyed: str | None = None) -> EditedModel:
    """Rules may be added. Anything else is refused, since the outcome would not be the market's."""
    reader, reference = ModelReader(model, keyed), ModelReader(fresh, keyed)
    rules, original = (
        reader.rules(v for v in reader.variables.values() if not is_fixed_by_user(v)),
        reference.rules(reference.variables.values()),
    )
    if _objectives(model, reader) != _objectives(fresh, reference):
        raise InputError(
            "the model's objective was edited, and payments are truthful only for the auction's own; "
            "change the bids in the auction, or give a seller's cost to from_model as cost="
        )
    for name, row in original.constraints.items():
        if rules.constraints.get(name) != row:
            raise _loosened(f"the constraint {shown(name)} was changed or removed")
    for name, variable in original.variables.items():
        if name not in rules.variables or not _is_within(rules.variables[name], variable):
            raise _loosened(f"the variable {shown(name)} was widened or removed")
    return EditedModel(reader, rules, original)


def _objectives(model: Any, reader: ModelReader) -> list[tuple[Any, Terms | None]]:
    try:
        return [
            (objective.sense, Terms.of(reader.terms(objective.expr, "the objective")))
            for objective in model.component_data_objects(pyo.Objective, active=True)
        ]
    except InputError:
        return [(None, None)]


def _is_within(inner: Variable, outer: Variable) -> bool:
    return (
        inner.is_integer >= outer.is_integer
        and (outer.lower is None or (inner.lower is not None and inner.lower >= outer.lower))
        and (outer.upper is None or (inner.upper is not None and inner.upper <= outer.upper))
    )


def _loosened(change: str) -> InputError:
    return InputError(
        f"{change}, so the model no longer describes its market; only add to it, or pass it to from_model "
        "with its allocation and bids"
    )
