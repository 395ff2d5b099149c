"""Copies the user's expressions, node for node, into a `SecondLook`. It does no algebra on them."""

import math
from collections.abc import Callable, Container, Mapping
from decimal import Decimal
from fractions import Fraction
from itertools import pairwise
from numbers import Integral
from typing import Any

from pyomo.core.expr import numeric_expr as nodes
from pyomo.core.expr.relational_expr import EqualityExpression

from optauction.budget import Budget
from optauction.errors import shown
from optauction.linear.fields import Terms
from optauction.linear.models.building import is_fixed_by_user
from optauction.linear.models.expressions import from_the_leaves
from optauction.linear.rules import Quantity
from optauction.linear.second_look import SecondLook, Step

# A linear model's other operations have only constants under them.
_OPERATIONS = (
    nodes.ProductExpression,
    nodes.SumExpression,
    nodes.NegationExpression,
    nodes.DivisionExpression,
    nodes.PowExpression,
)


class Transcript:
    """Parameters are copied at their present values, and each variable brings its bounds and its fixing."""

    def __init__(self, name_of: Callable[[Any], str], budget: Budget) -> None:
        self._name_of, self._budget = name_of, budget
        self._steps: list[Step] = []
        self._places: dict[int, int] = {}  # by the id of a node
        self._constants: dict[int, Any] = {}  # the values of the nodes under other operations
        self._kept: list[Any] = []  # so that no such id is used again
        self._comparisons: list[tuple[str, int, int]] = []
        self._allocations: dict[str, int] = {}
        self.variables: dict[str, Any] = {}
        self._integers: set[str] = set()

    @property
    def content(self) -> tuple[Any, ...]:
        return self._steps, self._comparisons, self._integers

    def add_row(self, name: str, relation: Any) -> None:
        sides = [self._place(side) for side in relation.args if side is not None]
        self._in_order(f"the constraint {shown(name)}", sides, isinstance(relation, EqualityExpression))

    def add_allocation(self, bidder: str, expression: Any) -> None:
        self._allocations[bidder] = self._place(expression)

    def add_cost(self, expression: Any, charged: Terms) -> None:
        """`charged` is what the auction takes off its objective for this expression."""
        terms = [(self._step("number", a), self._step("variable", name)) for name, a in charged]
        total = self._step("SumExpression", tuple(self._step("ProductExpression", term) for term in terms))
        self._in_order("the cost", [self._place(expression), total], is_equal=True)

    def add_variable(self, variable: Any) -> int:
        if (place := self._places.get(id(variable))) is not None:
            return place
        self.variables[name := self._name_of(variable)] = variable
        place = self._places[id(variable)] = self._step("variable", name)
        if variable.is_integer():
            self._integers.add(name)
        what, fixing = f"the bounds of {shown(name)}", variable.value if is_fixed_by_user(variable) else None
        for lower, upper in (variable.domain.bounds(), (variable._lb, variable._ub), (fixing, fixing)):
            if lower is not None:
                self._comparisons.append((what, self._place(lower), place))
            if upper is not None:
                self._comparisons.append((what, place, self._place(upper)))
        return place

    def look(self, solved: Container[str], quantities: Mapping[str, Quantity]) -> SecondLook:
        """A variable that is neither `solved` nor a quantity must not matter, so it gets any value it may."""
        idle = {name for name in self.variables if name not in solved and name not in quantities}
        steps = tuple(
            ("number", _any_value(self.variables[step[1]]))
            if step[0] == "variable" and step[1] in idle
            else step
            for step in self._steps
        )
        return SecondLook(
            steps, tuple(self._comparisons), frozenset(self._integers), self._allocations, quantities
        )

    def _in_order(self, what: str, places: list[int], is_equal: bool) -> None:
        places = [*places, places[0]] if is_equal else places
        self._comparisons += [(what, *pair) for pair in pairwise(places)]

    def _place(self, root: Any) -> int:
        if id(root) in self._places:
            return self._places[id(root)]
        self._kept.append(root)
        for node in from_the_leaves(root, self._places):
            self._budget.check()
            if node.is_named_expression_type():
                place = self._known(node.args[0])
            elif operation := next((kind for kind in _OPERATIONS if isinstance(node, kind)), None):
                place = self._step(operation.__name__, tuple(map(self._known, node.args)))
            else:
                place = self._step("number", _plain(node, self._constants))
            self._places[id(node)] = place
        return self._known(root)

    def _known(self, node: Any) -> int:
        """A leaf, or a node that has been copied."""
        if id(node) not in self._places:
            if getattr(node, "is_variable_type", bool)():
                return self.add_variable(node)
            self._places[id(node)] = self._step("number", _plain(node))
        return self._places[id(node)]

    def _step(self, operation: str, content: Any) -> int:
        self._steps.append((operation, content))
        return len(self._steps) - 1


def _plain(constant: Any, known: dict[int, Any] | None = None) -> int | float | Fraction:
    """Its value, in one of Python's own types. Pyomo's `value` would work a shared node out for each use."""
    known = {} if known is None else known
    for node in from_the_leaves(constant, known):
        known[id(node)] = node._apply_operation([_plain(part, known) for part in node.args])
    number = known[id(constant)] if id(constant) in known else constant() if callable(constant) else constant
    if isinstance(number, Integral):
        return int(number)
    if isinstance(number, Fraction | str) or (isinstance(number, Decimal) and number.is_finite()):
        return Fraction(number)
    return float(str(number))  # as it prints, which for a float32 is not its value as a double


def _any_value(variable: Any) -> int | float | Fraction:
    if is_fixed_by_user(variable):
        return _plain(variable.value)
    least, most = variable.domain.bounds()
    lower = max((_plain(end) for end in (least, variable._lb) if end is not None), default=-math.inf)
    upper = min((_plain(end) for end in (most, variable._ub) if end is not None), default=math.inf)
    return min(max(0, lower), upper)
