"""Reads the variables and constraints of a Pyomo model. Each is known by its identity, and then named."""

import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import pyomo.environ as pyo
from pyomo.core.base.block import BlockData
from pyomo.core.base.component import ActiveComponent
from pyomo.core.expr import relational_expr as relations
from pyomo.core.kernel.base import ICategorizedObject

from optauction import limits
from optauction.budget import Budget
from optauction.errors import InputError, shown
from optauction.linear.fields import Constraint, Rational, Terms, Variable, make_variable
from optauction.linear.models.building import is_fixed_by_user
from optauction.linear.models.expressions import Expressions, Sum, exact, fixed_value

_UNDERSTOOD = (pyo.Constraint, pyo.Objective, pyo.Block, pyo.Suffix)


class Names:
    """Gives out each name once. A second "x" becomes "x'", and a third "x'2"."""

    def __init__(self, taken: Iterable[str] = ()) -> None:
        self._repeats = dict.fromkeys(taken, 0)

    def new(self, wanted: str) -> str:
        name = wanted
        while name in self._repeats:
            count = self._repeats[wanted] = self._repeats[wanted] + 1
            name = f"{wanted}'{count if count > 1 else ''}"
        self._repeats[name] = 0
        return name


class ModelReader:
    """`variables` holds the Pyomo variables that have been named so far.

    It begins with those in `named`. The others take their Pyomo names.
    """

    def __init__(self, model: Any, budget: Budget, named: Mapping[str, Any] | None = None) -> None:
        check_model(model)
        self.model, self.budget = model, budget
        self.variables = dict(named or {})
        self._names = {id(variable): name for name, variable in self.variables.items()}
        self._variable_names, self._row_names = Names(self.variables), Names()
        families = list(model.component_objects(pyo.Var))
        limits.check_limit(sum(map(len, families)), limits.VARIABLES, "variables in the model")
        self._families = {id(family): family.name for family in families}
        self._borrowed = {id(v) for family in families if family.is_reference() for v in family.values()}
        self._expressions, self._terms_read = Expressions(self.name_of, budget), 0

    def name_of(self, variable: Any, what: str = "the model") -> str:
        if (name := self._names.get(id(variable))) is None:
            family = self._families.get(id(getattr(variable, "parent_component", bool)()))
            if family is None and id(variable) not in self._borrowed:
                raise InputError(
                    f"{what} uses {shown(variable.name)}, a variable of another model; use this model's own"
                )
            is_numbered = family and type(variable._index) is int  # Pyomo is slow to spell out that name
            wanted = f"{family}[{variable._index}]" if is_numbered else variable.name
            name = self._names[id(variable)] = self._variable_names.new(wanted)
            self.variables[name] = variable
        return name

    def all_variables(self) -> dict[str, Variable]:
        listed = {id(v): v for v in self.model.component_data_objects(pyo.Var)}
        return {variable.name: variable for variable in map(self.variable, listed.values())}

    def all_rows(self) -> list[Constraint]:
        self._row_names, self._terms_read = Names(), 0
        return [found for row in active_rows(self.model) for found in self.rows(row.name, relation_of(row))]

    def variable(self, variable: Any) -> Variable:
        """A variable that its user has fixed gets equal bounds."""
        self.budget.check()
        name = self.name_of(variable)
        free = self.unfixed(name, variable._lb, variable._ub, variable.domain)
        if not is_fixed_by_user(variable):
            return free
        value = fixed_value(variable, name)
        if (free.lower is not None and value < free.lower) or (free.upper is not None and value > free.upper):
            raise InputError(f"the variable {shown(name)} is fixed outside its bounds; fix it within them")
        return make_variable(name, free.is_integer, value, value)

    def unfixed(self, name: str, lower: Any, upper: Any, domain: Any) -> Variable:
        """The bounds are as they were given. Pyomo's `bounds` would work them out in floats."""
        if domain is pyo.Binary and lower is None and upper is None:
            return Variable(name, True, 0, 1)
        what = f"the variable {shown(name)}"
        least, most, step = domain.get_interval() or (None, None, None)
        if step not in (0, 1) or (step and any(end % 1 for end in (least, most) if end is not None)):
            raise InputError(
                f"{what} has gaps in its domain; use Binary, Integers or Reals, with constraints"
            )
        lower = self._tightest(max, (lower, least), -math.inf, what)
        upper = self._tightest(min, (upper, most), math.inf, what)
        return make_variable(name, step == 1, lower, upper)

    def sum_of(self, expression: Any, what: str) -> Sum:
        return self._expressions.sum_of([(expression, 1)], what)

    def rows(self, name: str, relation: Any) -> list[Constraint]:
        """One row; none if it limits nothing, and two if it has a variable at the end of a range."""
        self.budget.check()
        what, rows = f"the constraint {shown(name)}", []
        for lower, parts, upper in self._sides(relation, what):
            terms: dict[Any, Rational] = self._expressions.sum_of(parts, what)
            self._terms_read += len(terms)
            limits.check_limit(self._terms_read, limits.MODEL_TERMS, "terms in the model")
            constant = terms.pop(None, 0)
            ends = [self._end(lower, -math.inf, what), self._end(upper, math.inf, what)]
            if ends != [None, None]:
                ends = [None if end is None else exact(end - constant, what) for end in ends]
                rows.append(Constraint(self._row_names.new(name), Terms.of(terms), *ends))
        return rows

    def _sides(self, relation: Any, what: str) -> list[tuple[Any, list[tuple[Any, Rational]], Any]]:
        """A relation as rows of a lower end, expressions with their factors, and an upper end."""
        if isinstance(relation, relations.RangedExpression):
            lower, body, upper = relation.args
            if any(
                _may_vary(end) and self._expressions.value_of(end, what) is None for end in (lower, upper)
            ):
                return [_side(lower, body, False), _side(body, upper, False)]
            return [(lower, [(body, 1)], upper)]
        if not isinstance(relation, relations.EqualityExpression | relations.InequalityExpression):
            raise InputError(f"{what} is not linear; compare two sums with <=, >= or ==")
        return [_side(relation.args[0], relation.args[1], isinstance(relation, relations.EqualityExpression))]

    def _tightest(self, pick: Callable[..., Any], ends: Iterable[Any], unlimited: float, what: str) -> Any:
        values = (self._end(end, unlimited, what) for end in ends)
        return pick((value for value in values if value is not None), default=None)

    def _end(self, end: Any, unlimited: float, what: str) -> Rational | None:
        try:
            return None if end is None else self._expressions.value_of(end, what)
        except InputError:
            if _is_constant(end, unlimited):
                return None
            raise


def active_rows(model: Any) -> list[Any]:
    """Each once, though a Reference lists it again."""
    return list({id(row): row for row in model.component_data_objects(pyo.Constraint, active=True)}.values())


def relation_of(row: Any) -> Any:
    if row._linear_canonical_form:  # a row of a matrix has no expression
        return relations.RangedExpression((row.lb, row.body, row.ub), (False, False))
    return row.expr


def _side(left: Any, right: Any, is_equal: bool) -> tuple[Any, list[tuple[Any, Rational]], Any]:
    if not _may_vary(right):
        return right if is_equal else None, [(left, 1)], right
    if not _may_vary(left):
        return left, [(right, 1)], left if is_equal else None
    return 0 if is_equal else None, [(left, 1), (right, -1)], 0


def _may_vary(expression: Any) -> bool:
    return getattr(expression, "is_potentially_variable", bool)()


def _is_constant(end: Any, number: float) -> bool:
    """Whether an end that could not be read is this infinity. Only a short expression is looked into."""
    if any(getattr(part, "args", ()) for part in getattr(end, "args", ())):
        return False
    try:
        return bool((end(exception=False) if callable(end) else end) == number)
    except (ArithmeticError, ValueError):
        return False


def check_model(model: Any) -> None:
    if any(
        isinstance(part, ICategorizedObject) for part in (model, *getattr(model, "__dict__", {}).values())
    ):
        raise InputError("the model is made with pyomo.kernel; build it as a pyomo.environ.ConcreteModel")
    if not isinstance(model, BlockData):
        raise InputError(f"{shown(model)} is not a Pyomo model; pass a ConcreteModel")
    if not model.is_constructed():
        raise InputError("the model is abstract; pass model.create_instance(data)")
    if not model.active:
        raise InputError("the model is deactivated, so none of its constraints would hold; activate it")
    for component in model.component_objects(active=True):
        if isinstance(component, ActiveComponent) and component.ctype not in _UNDERSTOOD:
            raise InputError(
                f"{shown(component.name)} is a {component.ctype.__name__}, not a linear constraint; "
                "state it with linear constraints, or transform the model first"
            )
