"""Pyomo expressions as exact linear sums. Pyomo's own reader would add their coefficients up in floats."""

import math
from collections.abc import Callable, Container, Iterator, Sequence
from fractions import Fraction
from functools import lru_cache
from heapq import heapify, heappop, heappush
from typing import Any, NamedTuple

from pyomo.core.expr import numeric_expr as nodes
from pyomo.core.expr.relational_expr import RelationalExpression

from optauction.budget import Budget
from optauction.errors import InputError, shown
from optauction.linear.fields import Rational, to_rational
from optauction.linear.models.building import Rounded, is_fixed_by_user
from optauction.solvers.milp.scaling import as_meant

Sum = dict[str | None, Rational]  # the coefficient of each variable, and the constant under None

_PLAIN_WHOLE = 2**53  # a smaller int needs no check of its range
_LONG_FLOAT = 10**12  # a decimal with a longer numerator and denominator was computed, not typed
_SIMPLE_FRACTION = 10**10  # numerator times denominator: one float in a million is so simple by chance
_SHORT_SUM = 32  # a sum of no more terms is copied into its users, and a longer one is shared by them
_MOST_BITS = 2**15  # of a number on the way to a coefficient; arithmetic on longer ones takes milliseconds


class _Reading(NamedTuple):
    """A node as a sum, in which an int key stands for the long sum of that number."""

    terms: dict[Any, Rational]
    value: Rational | None  # if every variable in it is fixed


class Expressions:
    """Each node is read once, however many expressions share it. A fixed variable stays a variable, except
    where only its value would be linear, as in a product.
    """

    def __init__(self, name_of: Callable[[Any, str], str], budget: Budget) -> None:
        self._name_of, self._budget = name_of, budget
        self._readings: dict[int, _Reading] = {}
        self._long: list[dict[Any, Rational]] = []  # each refers only to earlier ones
        self._kept: list[Any] = []  # so that the id of no node that was read is used again

    def sum_of(self, parts: Sequence[tuple[Any, Rational]], what: str) -> Sum:
        """The sum of each expression times its factor."""
        total: dict[Any, Rational] = {}
        for expression, factor in parts:
            _add(total, self._read(expression, what).terms, factor, what)
        # The latest long sum comes first, so each is opened once, when its whole factor is known.
        waiting = [-key for key in total if type(key) is int]
        heapify(waiting)
        while waiting:
            self._budget.check()
            terms = self._long[number := -heappop(waiting)]
            for key in terms:
                if type(key) is int and key not in total:
                    heappush(waiting, -key)
            _add(total, terms, total.pop(number), what)
        return {
            key: a if type(a) is int and abs(a) < _PLAIN_WHOLE else exact(a, what) for key, a in total.items()
        }

    def value_of(self, expression: Any, what: str) -> Rational | None:
        """None if it has a variable that is not fixed."""
        return self._read(expression, what).value

    def _read(self, root: Any, what: str) -> _Reading:
        if isinstance(root, RelationalExpression):
            raise InputError(f"{what} is a comparison; give a variable or a sum")
        self._kept.append(root)
        for node in from_the_leaves(root, self._readings):
            self._budget.check()
            reading = self._combined(node, what)
            if len(reading.terms) > _SHORT_SUM:
                self._long.append(reading.terms)
                reading = _Reading({len(self._long) - 1: 1}, reading.value)
            self._readings[id(node)] = reading
        return self._known(root, what)

    def _known(self, node: Any, what: str) -> _Reading:
        """A leaf, or a node that has been read."""
        if (reading := self._readings.get(id(node))) is not None:
            return reading
        if not hasattr(node, "is_indexed"):
            number = exact(node, what)
        elif node.is_indexed():
            raise InputError(f"{what} is the whole of {shown(node.name)}; give one member, or a sum of them")
        elif not getattr(node, "is_variable_type", bool)():
            number = exact(node(exception=False) if node.is_numeric_type() else node, what)
        else:
            name = self._name_of(node, what)
            reading = _Reading({name: 1}, fixed_value(node, name) if is_fixed_by_user(node) else None)
            return self._readings.setdefault(id(node), reading)
        return _Reading({None: number}, number)

    def _combined(self, node: Any, what: str) -> _Reading:
        parts = [self._known(part, what) for part in node.args]
        if isinstance(node, nodes.SumExpression):
            terms: dict[Any, Rational] = {}
            for part in parts:
                _add(terms, part.terms, 1, what)
            values = [part.value for part in parts if part.value is not None]
            return _Reading(terms, sum(values) if len(values) == len(parts) else None)
        if isinstance(node, nodes.ProductExpression):
            left, right = parts
            if right.value is not None and (left.value is None or right.terms.keys() == {None}):
                return _scaled(left, right.value, what)
            if left.value is not None:
                return _scaled(right, left.value, what)
        elif isinstance(node, nodes.NegationExpression):
            return _scaled(parts[0], -1, what)
        elif isinstance(node, nodes.DivisionExpression) and parts[1].value is not None:
            if not parts[1].value:
                raise InputError(f"{what} divides by zero; correct it")
            return _scaled(parts[0], 1 / Fraction(parts[1].value), what)
        elif node.is_named_expression_type() or (
            isinstance(node, nodes.PowExpression) and parts[1].value == 1
        ):
            return parts[0]
        numbers = [Fraction(part.value) for part in parts if part.value is not None]
        if len(numbers) < len(parts):
            raise InputError(f"{what} is not linear; write it as a sum of constants times variables")
        number = _applied(node, numbers, what)
        return _Reading({None: number}, number)


def from_the_leaves(root: Any, done: Container[int]) -> Iterator[Any]:
    """Each operation under `root`, after its operands. The caller adds the id of each to `done`."""
    pending = [(root, False)] if _is_operation(root) else []
    begun = set()
    while pending:
        node, is_ready = pending.pop()
        if is_ready:
            yield node
        elif id(node) not in done:
            if id(node) in begun:
                raise InputError("an Expression is defined by itself; add to one with +=, not with e = e + x")
            begun.add(id(node))
            pending.append((node, True))
            pending += [(part, False) for part in node.args if id(part) not in done and _is_operation(part)]


def _is_operation(node: Any) -> bool:
    return hasattr(node, "is_expression_type") and node.is_expression_type() and not node.is_indexed()


def exact(number: Any, what: str) -> Rational:
    if isinstance(number, int) and abs(number) < _PLAIN_WHOLE:
        return int(number)
    if isinstance(number, Rounded):
        return number.exact
    if isinstance(number, float) and math.isfinite(number):
        number = _meant(float(number))
    return to_rational(number, f"a number in {what}")


def fixed_value(variable: Any, name: str) -> Rational:
    if variable.value is None:
        raise InputError(f"the variable {shown(name)} is fixed, but has no value; give one, as in fix(0)")
    return exact(variable.value, f"the variable {shown(name)}")


@lru_cache(1024)
def _meant(number: float) -> Fraction:
    """A float is its decimal, or the simple fraction that it rounds, since Pyomo stores x/3 as 0.33..."""
    meant = as_meant(number)
    if min(abs(meant.numerator), meant.denominator) > _LONG_FLOAT:
        simple = meant.limit_denominator(math.isqrt(int(_SIMPLE_FRACTION / abs(meant))) + 1)
        return simple if float(simple) == number else meant
    return meant


def _applied(node: Any, numbers: Sequence[Fraction], what: str) -> Rational:
    """Pyomo's own operation on constants. Whole powers, `abs`, `min` and `max` are exact on fractions."""
    if isinstance(node, nodes.PowExpression) and (_bits(numbers[0]) - 1) * abs(numbers[1]) > _MOST_BITS:
        raise _too_long(what)
    try:
        result = node._apply_operation(numbers)
    except (ArithmeticError, TypeError, ValueError):
        raise InputError(f"{what} has a constant that cannot be computed; correct it") from None
    return exact(result, what)


def _scaled(reading: _Reading, factor: Rational, what: str) -> _Reading:
    terms: dict[Any, Rational] = {}
    _add(terms, reading.terms, factor, what)
    return _Reading(terms, None if reading.value is None else _product(reading.value, factor, what))


def _add(total: dict[Any, Rational], terms: dict[Any, Rational], factor: Rational, what: str) -> None:
    for key, a in terms.items():
        term = a if factor == 1 else _product(a, factor, what)
        total[key] = total[key] + term if key in total else term


def _product(one: Rational, other: Rational, what: str) -> Rational:
    if _bits(product := other if one == 1 else one * other) > _MOST_BITS:
        raise _too_long(what)
    return product


def _bits(number: Rational) -> int:
    return max(number.numerator.bit_length(), number.denominator.bit_length())


def _too_long(what: str) -> InputError:
    return InputError(f"{what} works out a number with thousands of digits; write its coefficients out")
