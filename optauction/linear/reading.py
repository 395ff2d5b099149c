"""Reads a Pyomo model in exact numbers. Pyomo's own reader would add its coefficients up in floats."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import pyomo.environ as pyo
from pyomo.core.base.component import ActiveComponent
from pyomo.core.expr import numeric_expr as nodes

from optauction.errors import InputError, shown
from optauction.linear.fields import Constraint, Rational, Terms, Variable, make_variable, to_rational
from optauction.solvers.milp.scaling import as_meant

ONE = "1"
_UNDERSTOOD = (pyo.Constraint, pyo.Objective, pyo.Block, pyo.Suffix)
_NUMBERS = (int, float, Fraction)
_PLAIN_WHOLE = 2**53  # a smaller int needs no check of its range


@dataclass(frozen=True)
class Rules:
    """A model's variables and active constraints, each by its name."""

    variables: Mapping[str, Variable]
    constraints: Mapping[str, Constraint]


class ModelReader:
    """Fixed variables stay variables, with equal bounds, except as the factor of a product.

    The members of the indexed variable `keyed` are named by their index alone.
    """

    def __init__(self, model: Any, keyed: str | None = None) -> None:
        if not hasattr(model, "component_data_objects"):
            raise InputError(f"{shown(model)} is not a Pyomo model; pass a ConcreteModel")
        if not model.is_constructed():
            raise InputError("the model is abstract; pass model.create_instance(data)")
        for component in model.component_objects(active=True):
            if isinstance(component, ActiveComponent) and component.ctype not in _UNDERSTOOD:
                raise InputError(
                    f"{shown(component.name)} is a {component.ctype.__name__}, not a linear constraint; "
                    "state it with linear constraints, or transform the model first"
                )
        self._model = model
        self.variables = dict(getattr(model, keyed, {}).items()) if keyed else {}
        taken = set(map(id, self.variables.values()))
        for name, variable in _named(model, pyo.Var):
            while name in self.variables:
                name += "'"
            if id(variable) not in taken:
                self.variables[name] = variable
        self._names = {id(variable): name for name, variable in self.variables.items()}

    def name_of(self, variable: Any) -> str:
        return self._names[id(variable)]

    def rules(self, released: Iterable[Any] = ()) -> Rules:
        """The `released` variables are read as if they were not fixed."""
        free = set(map(id, released))
        variables = {
            name: _variable(name, v, v.fixed and id(v) not in free) for name, v in self.variables.items()
        }
        rows = (self._constraint(*named) for named in _named(self._model, pyo.Constraint, active=True))
        return Rules(variables, {row.name: row for row in rows if row[2:] != (None, None)})

    def terms(self, expression: Any, what: str) -> dict[str, Rational]:
        """The coefficient of each variable, and the constant under the name ONE."""
        total: dict[str, Rational] = {}
        pending: list[tuple[Any, Rational]] = [(expression, 1)]
        while pending:
            node, factor = pending.pop()
            if (name := self._names.get(id(node))) is not None:
                total[name] = total[name] + factor if name in total else factor
            elif isinstance(node, nodes.SumExpression):
                pending += [(part, factor) for part in node.args]
            elif isinstance(node, nodes.NegationExpression):
                pending.append((node.args[0], -factor))
            elif isinstance(node, nodes.ProductExpression | nodes.DivisionExpression):
                rest, scale = self._factorised(node, what)
                pending.append((rest, scale if factor == 1 else factor * scale))
            elif isinstance(node, nodes.PowExpression) and self._value(node.args[1], what) == 1:
                pending.append((node.args[0], factor))
            elif getattr(node, "is_named_expression_type", bool)():
                pending.append((node.expr, factor))
            else:
                total[ONE] = total.get(ONE, 0) + factor * _constant(node, what)
        return total

    def _factorised(self, node: Any, what: str) -> tuple[Any, Rational]:
        """A product or a quotient, as an expression and the constant that multiplies it."""
        left, right = node.args
        if isinstance(node, nodes.DivisionExpression):
            if not (divisor := self._value(right, what)):
                raise InputError(f"{what} divides by zero; correct it")
            return left, 1 / Fraction(divisor)
        if type(left) in _NUMBERS:
            return right, exact(left, what)
        if not pyo.is_potentially_variable(right) or not pyo.is_fixed(left):
            left, right = right, left
        return right, self._value(left, what)

    def _value(self, node: Any, what: str) -> Rational:
        if type(node) in _NUMBERS:
            return exact(node, what)
        if not pyo.is_fixed(node):
            _nonlinear(what)
        terms = self.terms(node, what).items()
        return sum(a * (1 if v == ONE else exact(self.variables[v].value, what)) for v, a in terms if a)

    def _constraint(self, name: str, row: Any) -> Constraint:
        what = f"the constraint {shown(name)}"
        lower, body, upper = row.to_bounded_expression()
        terms = self.terms(body, what)
        constant = terms.pop(ONE, 0)
        ends = (None if _is_unlimited(end) else self._value(end, what) - constant for end in (lower, upper))
        return Constraint(name, Terms.of(terms), *ends)


def exact(number: Any, what: str) -> Rational:
    """A float is its decimal, or the simple fraction that it rounds, since Pyomo stores x/3 as 0.33..."""
    if isinstance(number, int) and abs(number) < _PLAIN_WHOLE:
        return int(number)
    if isinstance(number, float) and math.isfinite(number):
        number = as_meant(float(number))
    return to_rational(number, f"a number in {what}")


def _named(model: Any, kind: type, active: bool | None = None) -> list[tuple[str, Any]]:
    """Each component once, though a Reference lists it again."""
    items = {id(item): item for item in model.component_data_objects(kind, active=active)}
    return [(item.name, item) for item in items.values()]


def _variable(name: str, variable: Any, is_fixed: bool) -> Variable:
    what, is_integer = f"the variable {shown(name)}", variable.is_integer()
    if not is_integer and not variable.is_continuous():
        raise InputError(f"{what} has gaps in its domain; use Binary, Integers or Reals, with constraints")
    if (bounds := variable.bounds) == (0, 1) and not is_fixed:
        return Variable(name, is_integer, 0, 1)
    lower, upper = (None if end is None else exact(end, what) for end in bounds)
    if is_fixed:
        value = exact(variable.value, what)
        if (lower is not None and value < lower) or (upper is not None and value > upper):
            raise InputError(f"{what} is fixed outside its bounds; fix it within them")
        lower = upper = value
    return make_variable(name, is_integer, lower, upper)


def _constant(node: Any, what: str) -> Rational:
    if getattr(node, "is_indexed", bool)():
        raise InputError(f"{what} is the whole of {shown(node.name)}; give one member, or a sum of them")
    if getattr(node, "is_variable_type", bool)():
        raise InputError(f"{what} uses {shown(node.name)}, a variable of another model; use this model's own")
    if getattr(node, "is_relational", bool)():
        raise InputError(f"{what} is a comparison; give a variable or a sum")
    if not hasattr(node, "is_fixed"):
        return exact(node, what)
    return exact(pyo.value(node, exception=False), what) if node.is_fixed() else _nonlinear(what)


def _is_unlimited(end: Any) -> bool:
    return end is None or pyo.value(end, exception=False) in (math.inf, -math.inf)


def _nonlinear(what: str) -> Any:
    raise InputError(f"{what} is not linear; write it as a sum of constants times variables")
