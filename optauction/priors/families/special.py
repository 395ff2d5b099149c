"""The Weibull, gamma, beta and Rician families, arranged to keep their digits in the far tail."""

import math
from fractions import Fraction
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from scipy import special

from optauction.errors import InputError
from optauction.priors.families.tails import TailFromDensity, patched
from optauction.priors.law import (
    FALLS_FROM_ZERO,
    RISING_HAZARD,
    SHAPE,
    Expression,
    Law,
    Parameter,
    SlopeAndIntercept,
    Survival,
    check_positive,
    check_shapes,
    parameter_text,
)
from optauction.priors.parsing.syntax import tame_exponent, tame_shape
from optauction.priors.precision import Ball, NoEnclosure, ball, rational_power, settle
from optauction.rationals import Number

_EXACT_SHAPE = 30  # up to here, a whole shape gives a short rational function
_MOST_TERMS = 20_000  # of the Rician tail's series, which needs about k of them


class _ShapeAndScale(Law):
    """A family that is the exponential law at shape 1."""

    signature: ClassVar = {"shape": Parameter.NUMBER, "scale": Parameter.NUMBER}
    rising_elasticity = True

    def __init__(self, shape: Fraction, scale: Fraction) -> None:
        check_shapes(shape=shape)
        check_positive(scale=scale)
        self.parameters, self.low, self.high = (shape, scale), Fraction(0), math.inf
        self.unit, self.shape, self.scale = scale, float(shape), float(scale)
        self.regular = shape >= 1
        self.reason = RISING_HAZARD if self.regular else FALLS_FROM_ZERO

    @staticmethod
    def regular_if(*parameters: Expression) -> Expression:
        return parameters[0] >= 1

    def virtual_line(self, x: Number) -> SlopeAndIntercept | None:
        shape, scale = self.parameters
        return (Fraction(1), -scale) if shape == 1 else None


class Weibull(_ShapeAndScale):
    family = "weibull"

    @staticmethod
    def survival(v: Expression, *parameters: Expression) -> Survival:
        import sympy

        shape, scale = parameters
        return 0, sympy.oo, sympy.exp(-((v / scale) ** tame_shape(shape)))

    @staticmethod
    def reserve_formula(*parameters: Expression) -> Expression:
        shape, scale = parameters
        return scale * shape ** tame_exponent(-1 / shape)

    @property
    def mean(self) -> Number:
        return self.scale * float(special.gamma(1 + 1 / self.shape))

    def _log_sf(self, x: np.ndarray) -> np.ndarray:
        return -((x / self.scale) ** self.shape)

    def _log_pdf(self, x: np.ndarray) -> np.ndarray:
        log_hazard = math.log(self.shape / self.scale) + special.xlogy(self.shape - 1, x / self.scale)
        return log_hazard + self._log_sf(x)

    def _rent(self, x: np.ndarray) -> np.ndarray:
        return self.scale / self.shape * (x / self.scale) ** (1 - self.shape)

    def _quantile(self, p: np.ndarray) -> np.ndarray:
        return self.scale * (-np.log1p(-p)) ** (1 / self.shape)

    def _balls(self, x: Fraction) -> tuple[Ball, Ball]:
        shape, scale = self.parameters
        tail = (-(ball(x / scale) ** ball(shape))).exp()
        return tail, tail * ball(shape / scale) * ball(x / scale) ** ball(shape - 1)

    def fine_rent(self, x: Fraction, bits: int) -> Number | None:
        shape, scale = self.parameters
        return settle(lambda: ball(scale / shape) * ball(x / scale) ** ball(1 - shape), bits)

    def exact_virtual(self, x: Fraction) -> Fraction | None:
        shape, scale = self.parameters
        power = Fraction(1) if shape == 1 else rational_power(x / scale, 1 - shape)
        return None if power is None else x - scale / shape * power


class Gamma(_ShapeAndScale, TailFromDensity):
    family = "gamma"

    @staticmethod
    def survival(v: Expression, *parameters: Expression) -> Survival:
        import sympy

        shape, scale = tame_shape(parameters[0]), parameters[1]
        return 0, sympy.oo, sympy.uppergamma(shape, v / scale) / sympy.gamma(shape)

    @property
    def mean(self) -> Number:
        return self.parameters[0] * self.parameters[1]

    def _sf(self, x: np.ndarray) -> np.ndarray:
        return special.gammaincc(self.shape, x / self.scale)

    def _log_pdf(self, x: np.ndarray) -> np.ndarray:
        y = x / self.scale
        return special.xlogy(self.shape - 1, y) - y - math.lgamma(self.shape) - math.log(self.scale)

    def _quantile(self, p: np.ndarray) -> np.ndarray:
        return self.scale * special.gammaincinv(self.shape, p)

    def _balls(self, x: Fraction) -> tuple[Ball, Ball]:
        shape, scale = self.parameters
        y = ball(x / scale)
        density = y ** ball(shape - 1) * (-y).exp() / (ball(shape).gamma() * ball(scale))
        return y.gamma_upper(ball(shape), regularized=1), density

    def exact_virtual(self, x: Fraction) -> Fraction | None:
        shape, scale = self.parameters
        if shape.denominator != 1 or shape > _EXACT_SHAPE or (x == 0 and shape > 1):
            return None
        rent = scale
        for order in range(1, int(shape)):
            rent = scale * (1 + order * rent / x)
        return x - rent


class Beta(TailFromDensity):
    family = "beta"
    signature: ClassVar = {"a": Parameter.NUMBER, "b": Parameter.NUMBER}
    rising_elasticity = True

    def __init__(self, a: Fraction, b: Fraction) -> None:
        check_shapes(a=a, b=b)
        self.parameters, self.low, self.high = (a, b), Fraction(0), Fraction(1)
        self.unit, self.a, self.b = Fraction(1), float(a), float(b)
        # scipy's betaln loses digits when one shape is far larger than the other.
        self.log_norm = float(settle(self._log_norm, 60, Fraction(1)) or 0)
        self.regular = a >= 1
        self.reason = RISING_HAZARD if self.regular else FALLS_FROM_ZERO

    @staticmethod
    def survival(v: Expression, *parameters: Expression) -> Survival:
        import sympy

        a, b = map(tame_shape, parameters)
        if a == 1 or b == 1:
            return 0, 1, (1 - v) ** b if a == 1 else 1 - v**a
        if a.is_Integer and b.is_Integer:
            n = a + b - 1
            return 0, 1, sympy.factor(sum(sympy.binomial(n, j) * v**j * (1 - v) ** (n - j) for j in range(a)))
        return 0, 1, sympy.betainc_regularized(a, b, v, 1)

    @staticmethod
    def regular_if(*parameters: Expression) -> Expression:
        return parameters[0] >= 1

    @property
    def mean(self) -> Number:
        return self.parameters[0] / sum(self.parameters)

    def _sf(self, x: np.ndarray) -> np.ndarray:
        cdf = special.betainc(self.a, self.b, x)  # many times faster than its complement
        return patched(1 - cdf, cdf > 0.99, lambda x: special.betaincc(self.a, self.b, x), x)

    def _log_pdf(self, x: np.ndarray) -> np.ndarray:
        return special.xlogy(self.a - 1, x) + special.xlog1py(self.b - 1, -x) - self.log_norm

    def _far_rent(self, x: np.ndarray) -> np.ndarray:
        """The continued fraction of the incomplete beta function, which is short this far out."""
        a, b, y = self.b, self.a, 1 - x
        rest = np.ones_like(x)
        for m in range(40, -1, -1):
            rest = 1 + (m + 1) * (b - m - 1) * y / ((a + 2 * m + 1) * (a + 2 * m + 2)) / rest
            rest = 1 - (a + m) * (a + b + m) * y / ((a + 2 * m) * (a + 2 * m + 1)) / rest
        return x * y / a / rest

    def _quantile(self, p: np.ndarray) -> np.ndarray:
        return special.betaincinv(self.a, self.b, p)

    def _log_norm(self) -> Ball:
        a, b = map(ball, self.parameters)
        return a.lgamma() + b.lgamma() - (a + b).lgamma()

    def _balls(self, x: Fraction) -> tuple[Ball, Ball]:
        a, b = self.parameters
        density = ball(x) ** ball(a - 1) * ball(1 - x) ** ball(b - 1) / self._log_norm().exp()
        # Blurred in the last place, since flint takes a far slower route for large whole shapes.
        blurred = [ball(shape) + ball(Fraction(1, 3)) * 3 - 1 for shape in (b, a)]
        return ball(1 - x).beta_lower(*blurred, regularized=1), density

    def _exact_tail(self, x: Fraction) -> tuple[Fraction, Fraction] | None:
        a, b = self.parameters
        if a.denominator != 1 or b.denominator != 1 or a + b > _EXACT_SHAPE:
            return None
        a, b, n = int(a), int(b), int(a + b) - 1
        top, rest, scale = x.numerator, x.denominator - x.numerator, x.denominator**n
        tail = sum(math.comb(n, j) * top**j * rest ** (n - j) for j in range(a))
        density = a * math.comb(n, a) * top ** (a - 1) * rest ** (b - 1) * x.denominator
        return Fraction(tail, scale), Fraction(density, scale)

    def virtual_line(self, x: Number) -> SlopeAndIntercept | None:
        a, b = self.parameters
        return (1 + 1 / b, -1 / b) if a == 1 else None

    def level_density(self, x: Number) -> bool:
        return self.parameters == (1, 1) or super().level_density(x)


class Rician(TailFromDensity):
    """The power gain of a Rician channel: k is the ratio of direct to scattered power."""

    family = "rician"
    signature: ClassVar = {"k": Parameter.NUMBER, "mean": Parameter.NUMBER}
    regular, reason = True, RISING_HAZARD
    trusted = 1e-100

    def __init__(self, k: Fraction, mean: Fraction) -> None:
        check_positive(mean=mean)
        if not 0 <= k <= SHAPE:
            raise InputError(f"k is {parameter_text(k)}; use a ratio of powers (not dB) from 0 to {SHAPE:,}")
        self.parameters, self.low, self.high = (k, mean), Fraction(0), math.inf
        self.unit, self.k, self.scattered = mean, float(k), float(mean / (k + 1))

    @staticmethod
    def survival(v: Expression, *parameters: Expression) -> Survival:
        import sympy

        k, mean = parameters
        return 0, sympy.oo, sympy.marcumq(1, sympy.sqrt(2 * k), sympy.sqrt(2 * (k + 1) * v / mean))

    @property
    def mean(self) -> Number:
        return self.parameters[1]

    @cached_property
    def _chi_square(self) -> Any:
        from scipy.stats import ncx2

        return ncx2(2, 2 * self.k, scale=self.scattered / 2)

    def _sf(self, x: np.ndarray) -> np.ndarray:
        # Far from the direct path's amplitude the answer is 1 or 0, and the series behind ncx2 overflows.
        offset = np.sqrt(x / self.scattered) - math.sqrt(self.k)
        return patched(offset < 0, (offset > -7) & (offset < 16), self._chi_square.sf, x)

    def _log_pdf(self, x: np.ndarray) -> np.ndarray:
        amplitude, direct = np.sqrt(x / self.scattered), math.sqrt(self.k)
        return np.log(special.i0e(2 * amplitude * direct) / self.scattered) - (amplitude - direct) ** 2

    def _quantile(self, p: np.ndarray) -> np.ndarray:
        return self._chi_square.ppf(p)

    def _balls(self, x: Fraction) -> tuple[Ball, Ball]:
        """A Poisson mixture of gamma laws: 1 - F = P(Poisson(y) <= Poisson(k)), with y = x (k + 1) / mean."""
        from flint import arb, ctx

        rate = (self.parameters[0] + 1) / self.parameters[1]
        k, y = ball(self.parameters[0]), ball(x * rate)
        density = ball(rate) * (-k - y).exp() * (2 * (k * y).sqrt()).bessel_i(0)
        tail, chance, step = arb(0), (-k).exp(), (-y).exp()
        below, negligible = step, arb(2) ** -ctx.prec
        for n in range(1, _MOST_TERMS):
            tail += chance * below
            chance, step = chance * k / n, step * y / n
            below += step
            # From here each term is under half the one before, since `below` grows by at most 1 + y/n.
            if 2 * k * (n + y) < n * n and chance * below <= negligible * tail:
                return tail + chance * below * arb(1, 1), density
        raise NoEnclosure

    def sample(self, rng: np.random.Generator, size: Any) -> np.ndarray:
        return np.asarray(rng.noncentral_chisquare(2, 2 * self.k, size)) * self.scattered / 2


FAMILIES = (Weibull, Gamma, Beta, Rician)
