"""The normal and lognormal families, arranged to keep their digits in the far tail."""

import math
from fractions import Fraction
from typing import Any, ClassVar

import numpy as np
from scipy import special

from optauction import limits
from optauction.errors import InputError
from optauction.priors.law import (
    RISING_HAZARD,
    Expression,
    Law,
    Parameter,
    Survival,
    check_order,
    check_positive,
    check_shapes,
    parameter_text,
)
from optauction.priors.precision import Ball, ball
from optauction.rationals import Number

_LOG_ROOT_TAU = math.log(math.tau) / 2
# With h the normal hazard rate, the virtual value's slope has the sign of 2 h(z) - z - sigma.
# The least value of 2 h(z) - z lies between these.
LOGNORMAL_TURN = Fraction("1.5176"), Fraction("1.5177")


def _mills(z: np.ndarray) -> np.ndarray:
    return math.sqrt(math.pi / 2) * special.erfcx(z / math.sqrt(2))


def _log_normal_mass(left: Any, right: Any) -> np.ndarray:
    """log P(left < Z < right), computed on the side of zero where nothing cancels."""
    flip = left > 0
    near, far = (special.log_ndtr(np.where(flip, -a, b)) for a, b in ((left, right), (right, left)))
    rest = np.where(far - near < -1, np.log1p(-np.exp(far - near)), np.log(-np.expm1(far - near)))
    return np.where(near == -np.inf, near, near + rest)


def _bell(z: Ball) -> tuple[Ball, Ball]:
    """P(Z > z) and the density of a standard normal Z."""
    return (z / type(z)(2).sqrt()).erfc() / 2, (-z * z / 2).exp() / (2 * z.pi()).sqrt()


class Normal(Law):
    family = "normal"
    signature: ClassVar = {
        "mean": Parameter.NUMBER,
        "sd": Parameter.NUMBER,
        "low": Parameter.END,
        "high": Parameter.END,
    }
    regular, reason = True, RISING_HAZARD

    def __init__(self, mean: Fraction, sd: Fraction, low: Number, high: Number) -> None:
        check_positive(sd=sd)
        check_order(low, high)
        self.parameters, self.low, self.high = (mean, sd, low, high), low, high
        self.unit, self.centre, self.sd = sd, float(mean), float(sd)
        self.left, self.right = float((low - mean) / sd), float((high - mean) / sd)
        if self.left > 1000 or self.right < -1000 or self.right - self.left < 1e-4:
            raise InputError(
                "the range from low to high is a sliver of the bell, or over 1,000 sd from its mean; "
                "check the units, or use uniform or exponential"
            )
        with np.errstate(all="ignore"):
            self.log_mass = float(_log_normal_mass(self.left, self.right))

    @staticmethod
    def survival(v: Expression, *parameters: Expression) -> Survival:
        import sympy

        mean, sd, low, high = parameters

        def beyond(x: Expression) -> Expression:
            return sympy.erfc(x if x.is_infinite else (x - mean) / (sd * sympy.sqrt(2)))

        return low, high, (beyond(v) - beyond(high)) / (beyond(low) - beyond(high))

    @property
    def mean(self) -> Number:
        at_low, at_high = np.exp(self.log_pdf(np.array(self.span)))
        return self.centre + self.sd**2 * float(at_low - at_high)

    def _log_sf(self, x: np.ndarray) -> np.ndarray:
        z = np.clip((x - self.centre) / self.sd, self.left, self.right)
        return np.minimum(_log_normal_mass(z, self.right) - self.log_mass, 0)

    def _log_pdf(self, x: np.ndarray) -> np.ndarray:
        return -(((x - self.centre) / self.sd) ** 2) / 2 - _LOG_ROOT_TAU - math.log(self.sd) - self.log_mass

    def _rent(self, x: np.ndarray) -> np.ndarray:
        z = (x - self.centre) / self.sd
        if self.right == math.inf:
            return self.sd * _mills(z)
        side = np.where(z + self.right > 0, 1, -1)
        fall = np.exp((z - self.right) * (z + self.right) / 2)
        return self.sd * side * (_mills(side * z) - _mills(side * self.right) * fall)

    def _quantile(self, p: np.ndarray) -> np.ndarray:
        below = np.logaddexp(special.log_ndtr(self.left), np.log(p) + self.log_mass)
        above = np.logaddexp(special.log_ndtr(-self.right), np.log1p(-p) + self.log_mass)
        z = np.where(below < above, 1, -1) * special.ndtri_exp(np.minimum(below, above))
        return self.centre + self.sd * z

    def _balls(self, x: Fraction) -> tuple[Ball, Ball]:
        mean, sd, low, high = self.parameters
        side = -1 if high < mean else 1  # the side of the bell on which nothing cancels

        def beyond(end: Number) -> Ball:
            return int(side * end < 0) if math.isinf(end) else _bell(ball(side * (end - mean) / sd))[0]

        top, (tail, density) = beyond(high), _bell(ball(side * (x - mean) / sd))
        mass = beyond(low) - top
        return (tail - top) / mass, density / (side * mass * ball(sd))


class Lognormal(Law):
    family = "lognormal"
    signature: ClassVar = {"mu": Parameter.NUMBER, "sigma": Parameter.NUMBER}
    rising_elasticity = True

    def __init__(self, mu: Fraction, sigma: Fraction) -> None:
        check_shapes(sigma=sigma)
        if abs(mu) > limits.EXPONENT * math.log(10):
            raise InputError(
                f"mu is {parameter_text(mu)}; give the mean of log(v), which is at most 230 in size"
            )
        self.parameters, self.low, self.high = (mu, sigma), Fraction(0), math.inf
        self.mu, self.sigma = float(mu), float(sigma)
        if not LOGNORMAL_TURN[0] < sigma < LOGNORMAL_TURN[1]:
            self.regular = sigma <= LOGNORMAL_TURN[0]
            self.reason = "a lognormal law is regular just when sigma is below 1.5176..."

    @staticmethod
    def survival(v: Expression, *parameters: Expression) -> Survival:
        import sympy

        mu, sigma = parameters
        return 0, sympy.oo, sympy.erfc((sympy.log(v) - mu) / (sigma * sympy.sqrt(2))) / 2

    @staticmethod
    def regular_if(*parameters: Expression) -> Expression:
        return parameters[1] <= float(LOGNORMAL_TURN[0])

    @property
    def mean(self) -> Number:
        exponent = self.mu + self.sigma**2 / 2
        return math.exp(exponent) if exponent < 709 else math.inf

    def _score(self, x: np.ndarray) -> np.ndarray:
        return (np.log(x) - self.mu) / self.sigma

    def _log_sf(self, x: np.ndarray) -> np.ndarray:
        return special.log_ndtr(-self._score(x))

    def _log_pdf(self, x: np.ndarray) -> np.ndarray:
        return np.where(x > 0, -(self._score(x) ** 2) / 2 - _LOG_ROOT_TAU - np.log(x * self.sigma), -np.inf)

    def _rent(self, x: np.ndarray) -> np.ndarray:
        return np.where(x > 0, x * self.sigma * _mills(self._score(x)), np.inf)

    def _quantile(self, p: np.ndarray) -> np.ndarray:
        return np.exp(self.mu + self.sigma * special.ndtri(p))

    def _exact_tail(self, x: Fraction) -> tuple[Fraction, Fraction] | None:
        return None if x else (Fraction(1), Fraction(0))

    def _balls(self, x: Fraction) -> tuple[Ball, Ball]:
        mu, sigma = self.parameters
        tail, density = _bell((ball(x).log() - ball(mu)) / ball(sigma))
        return tail, density / ball(x * sigma)


FAMILIES = (Normal, Lognormal)
