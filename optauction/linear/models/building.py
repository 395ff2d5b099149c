"""What the models from `formulate` are built with, so that their users can add to them."""

from collections.abc import Callable, Iterable
from typing import Any, Self

import pyomo.environ as pyo
from pyomo.common.numeric_types import RegisterNumericType
from pyomo.core.base.constraint import IndexedConstraint
from pyomo.core.expr import numeric_expr as nodes

from optauction.linear.fields import Rational, Variable
from optauction.linear.rules import Quantity, Rules
from optauction.mechanism.origin import origin_of


class ConcreteModel(pyo.ConcreteModel):
    """It answers to `origin` and `wins`, unless its user has given those names to something else."""

    def __getattr__(self, name: str) -> Any:
        if name == "origin" and (origin := origin_of(self)) is not None:
            return origin
        if name == "wins" and "_wins" in vars(self):
            return self._wins
        return super().__getattr__(name)


class Rows(IndexedConstraint):
    """A family of constraints under any indices, to which `add(expr)` adds as to a ConstraintList."""

    def __init__(self, doc: str | None = None) -> None:
        super().__init__(pyo.Any, doc=doc)

    def add(self, index: Any, expr: Any = None) -> Any:
        return super().add(("added", len(self) + 1), index) if expr is None else super().add(index, expr)


class Rounded(float):
    """A float for solvers, which keeps the fraction that it rounds for the reader."""

    exact: Rational

    def __new__(cls, exact: Rational) -> Self:
        number = super().__new__(cls, exact)
        number.exact = exact
        return number


RegisterNumericType(Rounded)


def number(exact: Rational | None) -> Any:
    return None if exact is None else int(exact) if exact.denominator == 1 else Rounded(exact)


def linear_sum(terms: Iterable[tuple[Rational, Any]]) -> Any:
    """Of coefficients times variables or sums. Pyomo's operators would multiply the numbers out in floats."""
    parts, is_flat = [], True
    for a, part in terms:
        is_variable = getattr(part, "is_variable_type", bool)()
        is_flat &= is_variable
        product = nodes.MonomialTermExpression if is_variable else nodes.ProductExpression
        parts.append(part if a == 1 else product((number(a), part)))
    return (nodes.LinearExpression if is_flat else nodes.SumExpression)(parts)


def hold(variable: Any) -> None:
    """Fixes at 0 a variable that cannot win at the present bids.

    Any `fix` by the user puts True in the place of this 1, and so shows even if it changes nothing else.
    """
    variable.set_value(0, skip_validation=True)
    variable._fixed = 1


def is_fixed_by_user(variable: Any) -> bool:
    return variable.fixed is True or bool(variable.fixed and variable.value != 0)


def columns(model: Any, name: str, variables: Iterable[Variable]) -> Any:
    """Adds these variables to the model as one family, indexed by their names."""
    by_name = {variable.name: variable for variable in variables}
    model.add_component(name, family := pyo.Var(list(by_name)))
    for key, column in family.items():
        column.domain = pyo.Integers if by_name[key].is_integer else pyo.Reals
        column.bounds = (number(by_name[key].lower), number(by_name[key].upper))
    return family


def add_rules(model: Any, rules: Rules, expression_of: Callable[[Quantity], Any]) -> None:
    """Adds the rules of an instance: the variables `rule_variable[name]`, and the rows `instance_rule`."""
    parts = {name: expression_of(quantity) for name, quantity in rules.quantities.items()}
    parts.update(columns(model, "rule_variable", rules.variables).items())
    model.instance_rule = Rows()
    for place, row in enumerate(rules.constraints, 1):
        body = linear_sum((a, parts[name]) for name, a in row.terms)
        model.instance_rule[place, row.name] = (number(row.lower), body, number(row.upper))
