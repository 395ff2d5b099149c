"""Irrational numbers to as many digits as a decision needs, from python-flint's ball arithmetic.

A number here is a Fraction only if it is exact. Otherwise it is a float, and a `Rounded` one where more
digits are known than a float holds.
"""

import math
from collections.abc import Callable, Iterator
from fractions import Fraction
from typing import Any, Self

import numpy as np

from optauction.rationals import Number
from optauction.runtime.flint_precision import working_precision

Ball = Any  # flint.arb, which is imported on first use

LEAST_BITS = 128
MOST_BITS = 1024  # enough to tell a fraction of the longest allowed input from an irrational number
GUARD_BITS = 24  # computed beyond those kept, so that equal numbers round alike however they were found
FLOAT_ERROR = 1e-9  # relative: what is trusted of a law that has only floating-point methods
EXACT_BITS = 20_000  # a longer exact power would slow every sum that it enters
_SHORT_DENOMINATOR, _FLOAT_NOISE = 1000, 1e-13  # by chance, one float in ten million is this near one
_EXACT_WHOLE = 2**53  # a smaller whole number is a float that prints with all its digits
_CANCELLED = 1e-3  # three digits lost
_WORKING_BITS = 5000  # cancellation that costs more than this counts as out of reach
_LARGEST = 2**1000  # a ball beyond this counts as infinite, and one under its inverse as that small


class NoEnclosure(Exception):
    """The law has no form in ball arithmetic."""


class Rounded(float):
    """The float nearest to a number that lies within `error` of `digits`."""

    __slots__ = ("digits", "error")
    digits: Fraction
    error: Fraction

    def __new__(cls, digits: Fraction, error: Fraction) -> Self:
        number = super().__new__(cls, digits)
        number.digits, number.error = digits, error
        return number

    def __reduce__(self) -> tuple[Any, ...]:
        return Rounded, (self.digits, self.error)


def digits_of(number: Number) -> Number:
    """All that is known of a number, in a form that compares and adds without rounding."""
    if isinstance(number, Rounded):
        return number.digits
    return Fraction(number) if isinstance(number, float) and math.isfinite(number) else number


def bits_for(length: int) -> int:
    """The precision that separates an irrational number from fractions whose numerators have this length.

    A fraction p/q can come within 1/q^2 of it. Few distinct answers keep the caches useful.
    """
    return min(max(LEAST_BITS, -(-(2 * length + 40) // 32) * 32), MOST_BITS)


def shortened(number: Fraction, bits: int) -> Fraction:
    """Rounded to this many significant bits."""
    top, bottom = number.as_integer_ratio()
    shift = bits + bottom.bit_length() - top.bit_length()
    top, bottom = (top << shift, bottom) if shift >= 0 else (top, bottom << -shift)
    if abs(top) >= bottom << bits:  # the lengths place the leading bit only to within one
        shift, bottom = shift - 1, 2 * bottom
    whole = (2 * top + bottom) // (2 * bottom)
    return Fraction(whole, 1 << shift) if shift >= 0 else Fraction(whole << -shift)


def simple_fractions(number: float) -> Iterator[Fraction]:
    """The short decimal and the small fraction that a computed number may stand for."""
    if math.isfinite(number):
        for guess in (Fraction(f"{number:.12e}"), Fraction(number).limit_denominator(10**6)):
            if abs(guess - number) <= 1e-12 * abs(number):
                yield guess


def canonical(number: Fraction, unit: Fraction, bits: int, may_be_rational: bool) -> Fraction:
    """The same fraction for every close enough approximation of one number.

    It is rounded as a multiple of `unit`, so a change of the unit of money changes it in exact proportion,
    and a tie between one large bidder and several small ones survives.
    """
    for guess in simple_fractions(float(number)) if may_be_rational else ():
        if abs(guess - number) * 2**bits <= abs(number):
            return guess
    return unit * shortened(number / unit, bits)


def trusted_digits(number: float, unit: Fraction) -> Fraction:
    """As `canonical`, for a number known only as a float: a short fraction if it looks like one."""
    ratio = float(Fraction(number) / unit)
    short = Fraction(ratio).limit_denominator(_SHORT_DENOMINATOR)
    return unit * (short if abs(short - ratio) <= _FLOAT_NOISE * abs(ratio) else Fraction(ratio))


def ball(number: Fraction) -> Ball:
    from flint import arb

    return arb(number.numerator) / number.denominator


def settle(compute: Callable[[], Ball], bits: int, size: Fraction = Fraction(0)) -> Number | None:
    """A number to `bits` bits of the larger of itself and `size`, or None if that is out of reach.

    The working precision doubles until the ball is narrow enough, and is then put back as it was.
    """
    working = bits + GUARD_BITS
    while working <= _WORKING_BITS:
        with working_precision(working):
            try:
                value = compute()
            except NoEnclosure:
                return None
            if abs(value) > _LARGEST:
                return math.inf if value > 0 else -math.inf
            if abs(value) * _LARGEST < 1 and not value.is_zero() and not size:
                return Fraction(-1 if value < 0 else 1, _LARGEST)
            if value.rel_accuracy_bits() >= bits or (size and value.rad() * 2**bits < ball(size)):
                mantissa, exponent = map(int, value.mid().man_exp())
                return mantissa * Fraction(2) ** exponent if exponent > -2 * _WORKING_BITS else Fraction(0)
        working *= 2
    return None


def rational_power(base: Fraction, exponent: Fraction) -> Fraction | None:
    """base ** exponent for a base of zero or more, if that is rational and of a workable size."""
    if base in (0, 1):
        return base if base or exponent > 0 else None
    bits = max(base.numerator, base.denominator).bit_length()
    if abs(exponent.numerator) * bits > EXACT_BITS * exponent.denominator:
        return None
    top = _whole_root(base.numerator, exponent.denominator)
    bottom = top and _whole_root(base.denominator, exponent.denominator)
    return Fraction(top, bottom) ** exponent.numerator if top and bottom else None


def _whole_root(number: int, degree: int) -> int | None:
    if degree == 1 or number == 1:
        return number
    if degree > number.bit_length():
        return None
    root = 1 << -(-number.bit_length() // degree)
    while (better := ((degree - 1) * root + number // root ** (degree - 1)) // degree) < root:
        root = better
    return root if root**degree == number else None


def has_lost_digits(weights: np.ndarray, bids: np.ndarray) -> np.ndarray:
    """A weight is its bid less a rent, so a small one has lost digits in floating point, or its sign."""
    return np.asarray(np.abs(weights) < _CANCELLED * np.abs(bids))


def restored(
    weights: np.ndarray, bids: np.ndarray, lost: np.ndarray, exactly: Callable[[Fraction], Number]
) -> np.ndarray:
    """The weights, with those marked `lost` computed again from each bid's own decimal."""
    if lost.any():
        values, back = np.unique(bids[lost], return_inverse=True)
        weights[lost] = np.array([float(exactly(Fraction(repr(bid)))) for bid in values.tolist()])[back]
    return weights


def least_bid(number: Number) -> float:
    """The least float that reaches this number when it is read as a decimal, as every bid is.

    The float nearest to 1/3 prints as 0.3333333333333333, which is a lower bid than 1/3.
    """
    nearest = float(number)
    if isinstance(number, float) or (number.denominator == 1 and abs(nearest) < _EXACT_WHOLE):
        return nearest
    return nearest if Fraction(repr(nearest)) >= number else math.nextafter(nearest, math.inf)
