"""Whether added rules allow an allocation: values for the user's variables, once the quantities are known."""

from collections.abc import Callable, Mapping

from optauction.budget import Budget
from optauction.errors import InputError, shown
from optauction.linear.fields import Rational, Terms, Variable
from optauction.linear.rules import Quantity, Rules
from optauction.linear.structure import Point, Structure, holds
from optauction.linear.validity import best_point

Measure = Callable[[Quantity], Rational]  # the value of each quantity in one allocation


def fitting_values(rules: Rules, measure: Measure, budget: Budget) -> dict[str, Rational] | None:
    """None if there are none."""
    structure = _structure(rules, measure)
    point: Point | None = (guess := structure.near_zero())
    if not all(holds(row, guess) for row in structure.rows):
        point = best_point(structure, structure.rows, {}, budget) if rules.variables else None
    return None if point is None else {v.name: x for v, x in zip(rules.variables, point, strict=False)}


def broken_rule(rules: Rules, measure: Measure, budget: Budget) -> str | None:
    """The name of the first rule that cannot hold along with those before it."""
    if fitting_values(rules, measure, budget) is not None:
        return None
    holding, failing = 0, len(rules.constraints)
    while failing - holding > 1:
        middle = (holding + failing) // 2
        some = Rules(rules.quantities, rules.variables, rules.constraints[:middle])
        holding, failing = (
            (holding, middle) if fitting_values(some, measure, budget) is None else (middle, failing)
        )
    return rules.constraints[holding].name


def idle_values(rules: Rules, measure: Measure, budget: Budget) -> Mapping[str, Rational]:
    """For the allocation in which nobody wins, which the rules must allow."""
    if (values := fitting_values(rules, measure, budget)) is None:
        name = shown(broken_rule(rules, measure, budget))
        raise InputError(
            f"nobody winning is infeasible, since the rule {name} cannot then hold; "
            "a bidder who must be served has no reason to pay, so let every allocation be 0"
        )
    return values


def _structure(rules: Rules, measure: Measure) -> Structure:
    known = ((name, measure(quantity)) for name, quantity in rules.quantities.items())
    fixed = [Variable(name, value.denominator == 1, value, value) for name, value in known]
    return Structure([*rules.variables, *fixed], rules.constraints, (), Terms())
