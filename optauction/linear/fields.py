"""The variables, constraints and sums of a linear auction, and how each is read and written."""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from fractions import Fraction
from heapq import heappop, heappush
from typing import Any, NamedTuple

from optauction import limits
from optauction.errors import InputError, located, shown, unknown
from optauction.mechanism.bidders import read_table, to_name
from optauction.rationals import to_fraction, to_plain

Rational = int | Fraction  # whole numbers stay ints, which are many times faster
TYPES = ("binary", "integer", "continuous")


class Terms(tuple[tuple[str, Rational], ...]):
    """A linear sum, as (variable, coefficient) pairs in the order of the names. No coefficient is 0."""

    @classmethod
    def of(cls, coefficients: Mapping[str, Rational]) -> "Terms":
        return cls(sorted(term for term in coefficients.items() if term[1]))

    def to_dict(self) -> dict[str, Any]:
        return {name: _plain(coefficient) for name, coefficient in self}


class Variable(NamedTuple):
    """A bound of None is no bound."""

    name: str
    is_integer: bool
    lower: Rational | None
    upper: Rational | None

    def lies_within(self, outer: "Variable") -> bool:
        return (
            self.is_integer >= outer.is_integer
            and (outer.lower is None or (self.lower is not None and self.lower >= outer.lower))
            and (outer.upper is None or (self.upper is not None and self.upper <= outer.upper))
        )

    def to_plain(self) -> str | dict[str, Any]:
        if self[1:] == (True, 0, 1):
            return self.name
        return {"name": self.name, "type": "integer" if self.is_integer else "continuous", **_limits(self)}


ONE = Variable("1", True, 1, 1)  # its coefficient is a sum's constant


class Constraint(NamedTuple):
    name: str
    terms: Terms
    lower: Rational | None
    upper: Rational | None

    def to_plain(self) -> dict[str, Any]:
        return {"name": self.name, "terms": self.terms.to_dict(), **_limits(self)}


def to_rational(value: object, what: str) -> Rational:
    number = to_fraction(value, what)
    return number.numerator if number.denominator == 1 else number


def make_variable(name: str, is_integer: bool, lower: Rational | None, upper: Rational | None) -> Variable:
    """An integer variable's bounds are rounded inwards."""
    if is_integer:
        lower = None if lower is None else math.ceil(lower)
        upper = None if upper is None else math.floor(upper)
    if lower is not None and upper is not None and lower > upper:
        raise InputError(f"the variable {shown(name)} has no value within its bounds; widen them")
    return Variable(name, is_integer, lower, upper)


def read_terms(value: object, what: str) -> Terms:
    """A table of coefficients, or the name of one variable."""
    if isinstance(value, Terms):
        return value
    table = {value: 1} if isinstance(value, str) else read_table(value, what, '{"x": 1, "y": 2}')
    return Terms.of(
        {
            to_name(name, f"a variable in {what}"): to_rational(number, f"{shown(name)} in {what}")
            for name, number in table.items()
        }
    )


def read_variable(entry: object, place: int) -> Variable:
    """A bare name is a binary variable."""
    if isinstance(entry, Variable):
        return entry
    with located(f"variable {place}"):
        table = {"name": entry} if isinstance(entry, str) else entry
        table = read_entry(table, ("name", "type", "lower", "upper"), '{"name": "x", "type": "integer"}')
        if (kind := table.get("type", "binary")) not in TYPES:
            raise unknown("type", kind, TYPES)
        lower, upper = _read_limits(table)
        if kind == "binary":
            lower, upper = lower or 0, 1 if upper is None else upper
            if lower < 0 or upper > 1:
                raise InputError("a binary variable lies from 0 to 1; give the type integer or continuous")
        return make_variable(to_name(table.get("name"), "its name"), kind != "continuous", lower, upper)


def read_constraint(entry: object, place: int) -> Constraint:
    if isinstance(entry, Constraint):
        return entry
    with located(f"constraint {place}"):
        table = read_entry(
            entry, ("name", "terms", "lower", "upper"), '{"terms": {"x": 1, "y": 1}, "upper": 1}'
        )
        lower, upper = _read_limits(table)
        if lower is None and upper is None:
            raise InputError("it limits nothing; give lower, upper or both")
        name = to_name(table.get("name", f"constraint {place}"), "its name")
        return Constraint(name, read_terms(table.get("terms"), "terms"), lower, upper)


def with_implied_bounds(variables: Sequence[Variable], rows: Sequence[Constraint]) -> tuple[Variable, ...]:
    """Each missing bound is filled in where one constraint and the other variables' bounds imply it.

    The first row to imply a bound gives it, in rounds through the rows. A row can imply something only once
    it lacks at most one of the bounds that it needs, so it is looked at three times at most.
    """
    known = {variable.name: variable for variable in variables}
    if not any(None in variable for variable in variables):
        return tuple(variables)
    sides = [side for row in rows for side in upper_limits(row)]
    lacking = [0] * len(sides)
    waiting: dict[tuple[str, bool], list[int]] = {}  # the sides that need a variable's upper or lower bound
    for place, (terms, _) in enumerate(sides):
        for name, a in terms:
            if (known[name].upper if a < 0 else known[name].lower) is None:
                lacking[place] += 1
                waiting.setdefault((name, a < 0), []).append(place)
    due = [(0, place) for place, count in enumerate(lacking) if count < 2]
    while due:
        turn, place = heappop(due)
        for name, is_upper, bound in implied_bounds(known, *sides[place]):
            _, is_integer, lower, upper = known[name]
            if (upper if is_upper else lower) is None:
                bound = _storable(bound, is_upper, name)
                known[name] = make_variable(
                    name, is_integer, *((lower, bound) if is_upper else (bound, upper))
                )
                for other in waiting.get((name, is_upper), ()):
                    lacking[other] -= 1
                    if lacking[other] < 2:
                        heappush(due, (turn + (other <= place), other))
    return tuple(known.values())


def upper_limits(row: Constraint) -> list[tuple[Terms, Rational]]:
    """Each side of a row, as terms whose sum is at most a limit."""
    sides = [] if row.upper is None else [(row.terms, row.upper)]
    return sides if row.lower is None else [*sides, (Terms((name, -a) for name, a in row.terms), -row.lower)]


def implied_bounds(
    known: Mapping[str, Variable], terms: Sequence[tuple[str, Rational]], limit: Rational
) -> Iterator[tuple[str, bool, Rational]]:
    """What follows from the sum being at most `limit`: a variable, whether from above, and its bound."""
    ends = [known[name].lower if a > 0 else known[name].upper for name, a in terms]
    unlimited = ends.count(None)
    room = limit - sum(a * end for (_, a), end in zip(terms, ends, strict=True) if end)
    if unlimited or room >= 0:  # else the row is infeasible, which is reported later
        for (name, a), end in zip(terms, ends, strict=True):
            if unlimited == (end is None):
                yield name, a > 0, (room if a == 1 else Fraction(room) / a) + (end or 0)


def _storable(bound: Rational, is_upper: bool, name: str) -> Rational:
    """Along a chain of rows the digits pile up, so a bound with too many is rounded outwards."""
    if max(abs(bound.numerator), bound.denominator) >= 10**limits.DIGITS:
        digits = limits.DIGITS // 2
        outwards = Context(digits, ROUND_CEILING if is_upper else ROUND_FLOOR, digits - 1 - limits.EXPONENT)
        bound = Fraction(outwards.divide(bound.numerator, bound.denominator))
    if abs(bound) > 10**limits.EXPONENT:
        raise InputError(
            f"the rows let {shown(name)} pass the limit of 1e{limits.EXPONENT} in size; give it bounds"
        )
    return to_rational(bound, "a bound")


def values_of(variables: Collection[Variable], reported: Mapping[str, Any]) -> Mapping[str, Any]:
    """The values that an outcome reports, and the constant that it leaves out."""
    return {**reported, ONE.name: 1} if ONE in variables else reported


def read_entry(entry: object, keys: Collection[str], example: str) -> dict[str, Any]:
    table = read_table(entry, "it", example)
    for key in table:
        if key not in keys:
            raise unknown("key", key, keys)
    return {key: value for key, value in table.items() if value is not None}


def _read_limits(table: Mapping[str, Any]) -> list[Rational | None]:
    return [to_rational(table[key], key) if key in table else None for key in ("lower", "upper")]


def _limits(item: Variable | Constraint) -> dict[str, Any]:
    ends = {"lower": item.lower, "upper": item.upper}
    return {key: _plain(end) for key, end in ends.items() if end is not None}


def _plain(number: Rational) -> int | float | str:
    return to_plain(Fraction(number))
