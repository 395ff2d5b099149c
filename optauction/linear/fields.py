"""The variables, constraints and sums of a linear auction, and how each is read and written."""

import math
from collections.abc import Collection, Mapping, Sequence
from fractions import Fraction
from typing import Any, NamedTuple

from optauction.errors import InputError, located, shown, unknown
from optauction.mechanism.bidders import read_table, to_name
from optauction.rationals import to_fraction, to_plain

Rational = int | Fraction  # whole numbers stay ints, which are many times faster
ONE = "1"  # the name of a variable fixed at 1, whose coefficient is a sum's constant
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

    def to_plain(self) -> str | dict[str, Any]:
        if self[1:] == (True, 0, 1):
            return self.name
        return {"name": self.name, "type": "integer" if self.is_integer else "continuous", **_limits(self)}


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
    """Each missing bound is filled in where one constraint and the other variables' bounds imply it."""
    known = {variable.name: variable for variable in variables}
    is_open = any(None in variable for variable in variables)
    while is_open:
        is_open = False
        for row in rows:
            for sign, limit in ((1, row.upper), (-1, row.lower)):
                if limit is not None:
                    is_open |= _fill_bounds(known, [(name, sign * a) for name, a in row.terms], sign * limit)
    return tuple(known.values())


def _fill_bounds(known: dict[str, Variable], terms: list[tuple[str, Rational]], limit: Rational) -> bool:
    """From the sum of `terms` being at most `limit`. Returns whether any bound was found."""
    ends = [known[name].lower if a > 0 else known[name].upper for name, a in terms]
    unlimited, found = ends.count(None), False
    room = limit - sum(a * end for (_, a), end in zip(terms, ends, strict=True) if end is not None)
    for (name, a), end in zip(terms, ends, strict=True):
        _, is_integer, lower, upper = known[name]
        if (upper if a > 0 else lower) is None and unlimited == (end is None):
            bound = Fraction(room) / a + (end or 0)
            if end is None or (bound - end) * a >= 0:  # else the row is infeasible, which is reported later
                known[name] = make_variable(name, is_integer, *((lower, bound) if a > 0 else (bound, upper)))
                found = True
    return found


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
