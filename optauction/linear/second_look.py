"""Tests an answer against the model as its user wrote it, by Pyomo's operations and not by our reading."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from optauction.errors import SolverError, shown
from optauction.linear.rules import Quantity

# What a row may miss by is worked out from its own terms, so it is relative to the row's own size.
_ROUNDING = 1e-12  # of a float, with room for a long sum; whole numbers and fractions get nothing
_SOLVED = 1e-8  # of a continuous variable: ten times the tolerance to which the solvers' points are held

# ("number", n), ("variable", name), or the name of a Pyomo operation and the places of its operands
Step = tuple[str, Any]


class _Value(NamedTuple):
    number: Any
    error: float


@dataclass(frozen=True)
class SecondLook:
    """A frozen copy of the user's expressions, as `steps`. Other fields refer to them by place."""

    steps: tuple[Step, ...]
    comparisons: tuple[tuple[str, int, int], ...]  # what must hold, and two steps, the lesser first
    integers: frozenset[str]
    allocations: Mapping[str, int]  # by the bidder's id
    quantities: Mapping[str, Quantity]  # the variables that the allocation decides

    def test(self, point: Mapping[str, Any], allocations: Mapping[str, Any], others: int | None = 0) -> None:
        """A variable that `point` leaves out is `others`. None leaves it open, and its rows untested."""
        if broken := [name for name in self.integers if point.get(name, 0) % 1]:
            raise _failed(f"the domain of {shown(min(broken))}")
        values = self._values(point, others)
        for what, lesser, greater in self.comparisons:
            if not _is_at_most(values[lesser], values[greater]):
                raise _failed(what)
        for bidder, place in self.allocations.items():
            stated = _given(allocations[bidder], _SOLVED)
            if not (_is_at_most(stated, values[place]) and _is_at_most(values[place], stated)):
                raise _failed(f"the allocation of {shown(bidder)}")

    def _values(self, point: Mapping[str, Any], others: int | None) -> list[_Value]:
        from pyomo.core.expr import numeric_expr

        values: list[_Value] = []
        for operation, content in self.steps:
            if operation == "number":
                values.append(_given(content, _ROUNDING))
            elif operation == "variable":
                values.append(_given(point.get(content, others), _SOLVED))
            else:
                operands = [values[place] for place in content]
                numbers, apply = (
                    [v.number for v in operands],
                    getattr(numeric_expr, operation)._apply_operation,
                )
                result = None if others is None and None in numbers else apply(None, numbers)
                values.append(_Value(result, _error(operation, operands, result)))
        return values


def _given(number: Any, tolerance: float) -> _Value:
    return _Value(number, tolerance * abs(number) if isinstance(number, float) else 0)


def _error(operation: str, operands: list[_Value], result: Any) -> float:
    if not isinstance(result, float):
        return 0
    if operation in ("SumExpression", "NegationExpression"):
        return sum(error + _ROUNDING * abs(number) for number, error in operands)
    (left, left_error), (right, right_error) = operands
    if operation == "ProductExpression":
        inherited = abs(left) * right_error + abs(right) * left_error
    elif operation == "DivisionExpression":
        inherited = (left_error + abs(result) * right_error) / abs(right)
    else:  # a power
        inherited = abs(right * result / left) * left_error if left else left_error
    return float(inherited + _ROUNDING * abs(result))


def _is_at_most(lesser: _Value, greater: _Value) -> bool:
    if lesser.number is None or greater.number is None or lesser.number <= greater.number:
        return True
    return bool(lesser.number - greater.number <= lesser.error + greater.error)


def _failed(what: str) -> SolverError:
    return SolverError(
        f"the answer does not meet {what} as Pyomo evaluates it, so the model was misread or wrongly solved; "
        "please report this model"
    )
