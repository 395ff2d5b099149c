"""A law given by its distribution function, as in cdf(1 - exp(-v^2), 0, inf)."""

import math
from collections.abc import Callable
from contextlib import suppress
from fractions import Fraction
from functools import cached_property
from itertools import pairwise
from operator import methodcaller
from typing import Any, ClassVar

import numpy as np
import sympy
from flint import arb
from scipy import special
from sympy.codegen.cfunctions import expm1

from optauction.errors import InputError, shown
from optauction.priors.deadline import SYMBOLIC_SECONDS, Overdue, within
from optauction.priors.law import (
    Expression,
    Law,
    Parameter,
    SlopeAndIntercept,
    Survival,
    check_order,
    parameter_text,
)
from optauction.priors.parsing.expressions import (
    FUNCTIONS,
    Arithmetic,
    V,
    compile_formula,
    exactly,
    is_plain_ratio,
    never_negative,
    rent_of,
    to_sympy,
)
from optauction.priors.parsing.syntax import Node, unparse
from optauction.priors.precision import Ball, ball, settle
from optauction.priors.roots import invert
from optauction.rationals import Number

_CANCELLED = 1e-4  # below this, 1 - F has lost too many digits in floating point
_UNDERFLOW = 1e-290  # and below this, so has the density
_FLOAT_BITS = 56
_HAIR = Fraction(1, 10**300)  # a step inside the support, since a formula may be 0/0 at its very end
_NEGLIGIBLE = Fraction(1, 10**30)  # a smaller value is not refined, since an exact zero would never settle
_MOST_REMEMBERED = 100_000
_FLOATS = Arithmetic(
    np.float64,
    np.power,
    {name: getattr(special if "erf" in name else np, name) for name in FUNCTIONS}
    | {"pi": lambda: np.float64(np.pi), "rounded": np.float64},
)


_BALLS = Arithmetic(
    ball,
    pow,
    {name: methodcaller(name) for name in (*FUNCTIONS, "expm1")} | {"pi": arb.pi, "rounded": ball},
)


def _in_balls(preferred: Expression, plain: Expression) -> Callable[[Ball], Ball]:
    """The preferred form, except where that has no value, as when it is infinity over infinity."""
    second = compile_formula(plain, _BALLS)
    try:
        first = compile_formula(preferred, _BALLS)
    except KeyError:
        return second
    return lambda x: value if (value := first(x)).is_finite() else second(x)


class Formula(Law):
    family = "cdf"
    signature: ClassVar = {"expression": Parameter.FORMULA, "low": Parameter.END, "high": Parameter.END}
    hides_fractions = True

    def __init__(self, expression: Node, low: Number, high: Number) -> None:
        check_order(low, high)
        self.tree, self.low, self.high = expression, low, high
        self.parameters = (unparse(expression), low, high)
        self.unit = high - low if isinstance(high, Fraction) and isinstance(low, Fraction) else None
        try:
            self.tail, self.density, self._floats = within(SYMBOLIC_SECONDS, self._differentiate)
        except Overdue:
            raise InputError(
                "the expression is too large to differentiate in time; write a simpler one"
            ) from None
        except KeyError as error:
            raise InputError(
                f"the expression involves {error}, which cannot be evaluated; rewrite it"
            ) from None
        self.far_forms, self.rent = (self.tail, self.density), self.tail / self.density
        self.line: SlopeAndIntercept | None = None
        self._remembered: dict[float, tuple[float, float, float]] = {}
        with suppress(Overdue):
            within(SYMBOLIC_SECONDS, self._simplify)
        self._exact = [exactly(formula) for formula in (self.tail, self.density, self.rent)]
        self._ball_forms = [
            _in_balls(far, plain)
            for far, plain in zip(self.far_forms, (self.tail, self.density), strict=True)
        ]
        try:
            within(4 * SYMBOLIC_SECONDS, self._validate)
        except Overdue:
            raise InputError("the expression is too costly to evaluate; write a simpler one") from None

    def __reduce__(self) -> tuple[Any, ...]:
        return Formula, (self.tree, self.low, self.high)

    @staticmethod
    def survival(v: Expression, *parameters: Expression) -> Survival:
        cdf, low, high = parameters
        return low, high, 1 - cdf

    def _differentiate(self) -> tuple[Expression, Expression, list[Callable[[Any], Any]]]:
        cdf = to_sympy(self.tree)
        tail, density = 1 - cdf, cdf.diff(V)
        if density == 0:
            raise self._invalid("it is constant")
        return tail, density, [compile_formula(formula, _FLOATS) for formula in (cdf, tail, density)]

    def _simplify(self) -> None:
        if self.high == math.inf:
            # Cancel the 1 in 1 - F by algebra, since no precision is enough for exp(-v) at v = 1e9.
            tail = self.tail.replace(sympy.erf, lambda x: 1 - sympy.erfc(x))
            tail = tail.replace(sympy.tanh, lambda x: 1 - 2 / (sympy.exp(2 * x) + 1))
            top, bottom = sympy.fraction(sympy.together(tail))
            if isinstance(1 - tail, sympy.exp):
                self.far_forms = -expm1((1 - tail).exp), self.density
            elif all(abs(power.exp) <= 30 for power in top.atoms(sympy.Pow) if power.exp.is_number):
                tail = sympy.expand(top, power_exp=False, power_base=False, log=False) / bottom
                self.far_forms = tail, -tail.diff(V)
        self.rent = rent_of(self.tail)
        if is_plain_ratio(self.rent) and not self.rent.has(sympy.NumberSymbol):
            slope = sympy.cancel(1 - self.rent.diff(V))
            if slope.is_Rational:
                self.line = Fraction(str(slope)), -Fraction(str(self.rent.subs(V, 0)))
            self.regular = never_negative(slope, self.low, self.high)
            self.reason = (
                "the virtual value is a ratio of polynomials, and its slope's sign changes were counted"
            )

    def _invalid(self, why: str) -> InputError:
        return InputError(
            f"{shown(self.parameters[0])} is not a distribution function from {parameter_text(self.low)} to "
            f"{parameter_text(self.high)}: {why}; give a formula in v that rises from 0 to 1 over that range"
        )

    def _validate(self) -> None:
        for end, inward, wanted in ((self.low, 1, 0), (self.high, -1, 1)):
            value = 1 - self._tail_at_end(end, inward)
            if not abs(value - wanted) <= (1e-14 if math.isfinite(end) else 1e-9):
                found = "not a real number" if math.isnan(value) else f"{value:.15g}, not {wanted}"
                raise self._invalid(f"at {parameter_text(end)} it is {found}")
        low, high = self.span
        marks = np.unique(self.landmarks())
        left, right = (low if math.isfinite(low) else marks[1]), (high if math.isfinite(high) else marks[-2])
        spread = np.geomspace(1e-100, 1e100, 2001)
        with np.errstate(all="ignore"):
            points = np.unique(np.concatenate([marks, np.linspace(left, right, 20_001), spread, -spread]))
        points = points[(low < points) & (points < high)]
        cdf, _, density = self._in_floats(points)
        for point in points[np.isnan(cdf) & (marks[2] < points) & (points < marks[-3])][:20]:
            if math.isnan(self._far_point(point)[0]):
                raise self._invalid(f"at {point:g} it is not a real number")
        peak = np.fmax.accumulate(cdf)
        central = (cdf > 1e-9) & (cdf < 1 - 1e-9)
        wrong = (cdf < peak - 1e-9) | (cdf < -1e-9) | (cdf > 1 + 1e-9) | (central & (density < 0))
        for point in points[wrong][:: 1 + wrong.sum() // 50]:
            tail, slope = (self._settled(form, Fraction(point)) for form in self._ball_forms)
            if not (0 <= tail <= 1 and slope >= 0) and abs(tail) > 1e-14:
                raise self._invalid(f"near {point:g} it {'falls' if slope < 0 else 'is outside 0 to 1'}")
        plain = is_plain_ratio(self.density) and not self.density.has(sympy.NumberSymbol)
        if plain and not never_negative(self.density, self.low, self.high):
            raise self._invalid("it falls somewhere")

    def _tail_at_end(self, end: Number, inward: int) -> float:
        if isinstance(end, Fraction):
            points = [end, end + inward * _HAIR, end + abs(end) * inward / 10**29]
        else:
            exponents = (300, 100, 30, 10, 5, 3, 2, 1, 0, -2, -5, -9)
            points = [-inward * Fraction(10) ** exponent for exponent in exponents]
        tails = (self._settled(self._ball_forms[0], x) for x in points if self.low <= x <= self.high)
        return next((tail for tail in tails if not math.isnan(tail)), math.nan)

    def _in_floats(self, x: np.ndarray) -> list[np.ndarray]:
        with np.errstate(all="ignore"):
            return [formula(x) + np.zeros(np.shape(x)) for formula in self._floats]

    @staticmethod
    def _settled(form: Callable[[Ball], Ball], x: Fraction) -> float:
        """The form's value, or NaN where it has no real one or cannot be reached."""
        value = settle(lambda: form(ball(x)), _FLOAT_BITS, _NEGLIGIBLE)
        return math.nan if value is None else float(value)

    def _balls(self, x: Fraction) -> tuple[Ball, Ball]:
        tail, density = self._ball_forms
        inside = ball(x + _HAIR if x == self.low else x)
        return tail(inside), density(inside)

    def _far_point(self, x: float) -> tuple[float, float, float]:
        """log(1 - F), log f and their ratio, from ball arithmetic, whose exponents cannot overflow."""
        if x not in self._remembered:
            if len(self._remembered) > _MOST_REMEMBERED:
                self._remembered.clear()
            self._remembered[x] = self._from_balls(x) if math.isfinite(x) else (math.nan,) * 3
        return self._remembered[x]

    def _from_balls(self, x: float) -> tuple[float, float, float]:
        point = Fraction(min(max(Fraction(x), self.low), self.high - _HAIR))
        found = [math.nan] * 3

        def rent() -> Ball:
            tail, density = self._balls(point)
            found[:2] = (
                float(part.log()) if part.rel_accuracy_bits() > 50 else math.nan for part in (tail, density)
            )
            if tail > 0.5 and abs(density) < _UNDERFLOW:  # so far down the lower tail that nothing is sold
                return arb(math.inf)
            return tail / density if tail > 0 else arb(math.nan)

        if (ratio := settle(rent, _FLOAT_BITS)) is not None:
            found[2] = float(ratio)
        return found[0], found[1], found[2]

    def _evaluate(self, x: np.ndarray, column: int) -> np.ndarray:
        _, tail, density = self._in_floats(x)
        values = np.array((np.log(np.minimum(tail, 1)), np.log(density), tail / density)[column])
        lost = ~((tail >= _CANCELLED) & ((density > _UNDERFLOW) | (column == 0)))
        values[lost] = [self._far_point(point)[column] for point in np.asarray(x)[lost].tolist()]
        return values

    def _log_sf(self, x: np.ndarray) -> np.ndarray:
        return np.nan_to_num(self._evaluate(x, 0), nan=-np.inf, neginf=-np.inf)

    def _log_pdf(self, x: np.ndarray) -> np.ndarray:
        return np.nan_to_num(self._evaluate(x, 1), nan=-np.inf, neginf=-np.inf, posinf=np.inf)

    def _rent(self, x: np.ndarray) -> np.ndarray:
        return self._evaluate(x, 2)

    def _quantile(self, p: np.ndarray) -> np.ndarray:
        def cdf(x: np.ndarray) -> np.ndarray:
            values = self._floats[0](x)
            return np.where(np.isfinite(values), values, x > max(self.span[0], 1e-100))

        return invert(cdf, p, *self.span)

    @cached_property
    def mean(self) -> Number:
        from scipy.integrate import tanhsinh

        try:
            self.check_tail()
        except InputError:
            return math.inf
        cuts = self.quantile(np.linspace(0, 1, 17))
        unit = cuts[-2] - cuts[1]
        parts = (
            tanhsinh(lambda y: y * np.exp(self.log_pdf(y * unit)) * unit, *ends)
            for ends in pairwise(cuts / unit)
        )
        return float(unit * sum(part.integral for part in parts))

    def _exact_tail(self, x: Fraction) -> tuple[Fraction, Fraction] | None:
        tail, density = self._exact[0](x), self._exact[1](x)
        return None if tail is None or density is None else (tail, density)

    def exact_virtual(self, x: Fraction) -> Fraction | None:
        rent = Fraction(0) if x >= self.high else self._exact[2](x)
        return None if rent is None else x - rent

    def virtual_line(self, x: Number) -> SlopeAndIntercept | None:
        return self.line

    def level_density(self, x: Number) -> bool:
        return bool(self.density.is_Rational and self.line) or super().level_density(x)
