"""Real numbers for the checker: a Fraction where one is known, and otherwise an Arb ball that holds it."""

import threading
from collections.abc import Callable, Iterable
from fractions import Fraction
from typing import Any, TypeVar

from flint import arb, ctx, fmpq

from optauction.proofs.claims import Interval, Unproved
from optauction.runtime.flint_precision import working_precision

Ball = Any  # a flint.arb. A comparison of balls is true only if it holds for all their points.
Real = Any  # a Fraction or a ball
T = TypeVar("T")
ZERO, ONE = arb(0), arb(1)

_GUARD_BITS = 80  # beyond the bits asked for, so that rounding seldom forces a second try
_RETRIES = 4  # each doubles the working precision
_FARTHEST_EXPONENT = 20_000  # a ball's end is written as a fraction only within 2 ** ±this

# python-flint has one working precision for the whole process, so two checks must not interleave.
ONE_AT_A_TIME = threading.RLock()


class Imprecise(Exception):
    """The working precision was too low to decide something."""


def accurately(bits: int, compute: Callable[[], T], what: str) -> T:
    """Run `compute` at ever higher working precision until it stops raising Imprecise."""
    for retry in range(_RETRIES + 1):
        try:
            with working_precision((bits + _GUARD_BITS) << retry):
                return compute()
        except Imprecise:
            continue
    raise Unproved(f"{what} has no rigorous enclosure")


def working_bits() -> int:
    """How many bits can be asked for at the precision that `accurately` has set."""
    return int(ctx.prec) - _GUARD_BITS


def to_flint(number: Fraction | int) -> Any:
    return fmpq(number.numerator, number.denominator)


def from_flint(number: Any) -> Fraction:
    return Fraction(int(number.p), int(number.q))


def ball(low: Real, high: Real = None) -> Ball:
    """A ball that holds this number, or both and all between."""
    if high is not None:
        return ball(low).union(ball(high))
    return low if type(low) is arb else arb(fmpq(low.numerator, low.denominator))


def either_way(radius: Ball) -> Ball:
    """A ball that holds every number up to this size."""
    return arb(0, abs(radius).upper())


def common(one: Ball, other: Ball) -> Ball:
    """What two enclosures of the same number agree on."""
    if not (one.is_finite() and other.is_finite()):
        return one if one.is_finite() else other
    if not one.overlaps(other):
        raise Unproved("two enclosures of one number do not meet")
    return one.intersection(other)


def ends(number: Real) -> Interval:
    if type(number) is not arb:
        return number, number
    if not number.is_finite():
        raise Imprecise
    return _outward(number.lower(), -1), _outward(number.upper(), 1)


def middle(number: Ball) -> Fraction:
    return ends(number.mid())[0]


def _outward(point: Ball, side: int) -> Fraction:
    mantissa, exponent = map(int, point.man_exp())
    if exponent > _FARTHEST_EXPONENT:
        raise Imprecise
    if exponent + mantissa.bit_length() < -_FARTHEST_EXPONENT:
        return Fraction(side if mantissa * side > 0 else 0, 1 << _FARTHEST_EXPONENT)
    return Fraction(mantissa << exponent) if exponent >= 0 else Fraction(mantissa, 1 << -exponent)


def times(one: Real, other: Real) -> Real:
    return ball(one) * ball(other) if type(one) is arb or type(other) is arb else one * other


def total(numbers: Iterable[Real]) -> Real:
    exact, rest = Fraction(0), []
    for number in numbers:
        if type(number) is arb:
            rest.append(number)
        else:
            exact += number
    return sum(rest, ball(exact)) if rest else exact


def is_below(one: Real, other: Real) -> bool:
    """True only if that is certain."""
    return bool(ball(one) < ball(other) if type(one) is arb or type(other) is arb else one < other)
