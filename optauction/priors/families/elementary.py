"""The families whose virtual value is affine or a sum of powers. They need numpy alone."""

import math
from fractions import Fraction
from typing import ClassVar

import numpy as np

from optauction.priors.law import (
    FALLS_FROM_ZERO,
    Expression,
    Law,
    Parameter,
    SlopeAndIntercept,
    Survival,
    check_order,
    check_positive,
    heavy_tail,
)
from optauction.priors.parsing.syntax import tame_exponent, tame_shape
from optauction.priors.precision import EXACT_BITS, Ball, ball, rational_power
from optauction.rationals import Number


class Uniform(Law):
    family = "uniform"
    signature: ClassVar = {"low": Parameter.NUMBER, "high": Parameter.NUMBER}
    regular, reason = True, "the virtual value is affine with slope 2"
    low: Fraction
    high: Fraction

    def __init__(self, low: Fraction, high: Fraction) -> None:
        check_order(low, high)
        self.parameters = self.low, self.high = low, high
        self.unit, self.width = high - low, float(high - low)

    @staticmethod
    def survival(v: Expression, *parameters: Expression) -> Survival:
        low, high = parameters
        return low, high, (high - v) / (high - low)

    @property
    def mean(self) -> Number:
        return (self.low + self.high) / 2

    def _log_sf(self, x: np.ndarray) -> np.ndarray:
        low, high = self.span
        return np.log((high - x) / (high - low))

    def _log_pdf(self, x: np.ndarray) -> np.ndarray:
        return np.full(np.shape(x), -math.log(self.width))

    def _rent(self, x: np.ndarray) -> np.ndarray:
        return self.span[1] - x

    def _quantile(self, p: np.ndarray) -> np.ndarray:
        return self.span[0] + p * self.width

    def _exact_tail(self, x: Fraction) -> tuple[Fraction, Fraction]:
        return (self.high - x) / (self.high - self.low), 1 / (self.high - self.low)

    def virtual_line(self, x: Number) -> SlopeAndIntercept:
        return Fraction(2), -self.high

    def level_density(self, x: Number) -> bool:
        return True


class Exponential(Law):
    family = "exponential"
    signature: ClassVar = {"rate": Parameter.NUMBER}
    regular, reason = True, "the hazard rate is constant"
    rising_elasticity = True

    def __init__(self, rate: Fraction) -> None:
        check_positive(rate=rate)
        self.parameters, self.low, self.high = (rate,), Fraction(0), math.inf
        self.unit, self.rate = 1 / rate, float(rate)

    @staticmethod
    def survival(v: Expression, *parameters: Expression) -> Survival:
        import sympy

        (rate,) = parameters
        return 0, sympy.oo, sympy.exp(-rate * v)

    @property
    def mean(self) -> Fraction:
        return 1 / self.parameters[0]

    def _log_sf(self, x: np.ndarray) -> np.ndarray:
        return -self.rate * x

    def _log_pdf(self, x: np.ndarray) -> np.ndarray:
        return math.log(self.rate) - self.rate * x

    def _rent(self, x: np.ndarray) -> np.ndarray:
        return np.full(np.shape(x), float(self.mean))

    def _quantile(self, p: np.ndarray) -> np.ndarray:
        return -np.log1p(-p) / self.rate

    def _balls(self, x: Fraction) -> tuple[Ball, Ball]:
        tail = ball(-x / self.mean).exp()
        return tail, tail / ball(self.mean)

    def virtual_line(self, x: Number) -> SlopeAndIntercept:
        return Fraction(1), -self.mean


class Power(Law):
    family = "power"
    signature: ClassVar = {"k": Parameter.NUMBER, "high": Parameter.NUMBER}
    rising_elasticity = True
    high: Fraction

    def __init__(self, k: Fraction, high: Fraction) -> None:
        check_positive(k=k, high=high)
        self.parameters, self.low, self.high = (k, high), Fraction(0), high
        self.unit, self.k = high, float(k)
        self.regular = k >= 1
        self.reason = "the density is log-concave" if self.regular else FALLS_FROM_ZERO

    @staticmethod
    def survival(v: Expression, *parameters: Expression) -> Survival:
        k, high = parameters
        return 0, high, 1 - (v / high) ** tame_shape(k)

    @staticmethod
    def reserve_formula(*parameters: Expression) -> Expression:
        k, high = parameters
        return high * (k + 1) ** tame_exponent(-1 / k)

    @staticmethod
    def regular_if(*parameters: Expression) -> Expression:
        return parameters[0] >= 1

    @property
    def mean(self) -> Number:
        k, high = self.parameters
        return high * k / (k + 1)

    def _log_sf(self, x: np.ndarray) -> np.ndarray:
        log_cdf = self.k * np.log(x / self.span[1])
        return np.where(log_cdf < -1, np.log1p(-np.exp(log_cdf)), np.log(-np.expm1(log_cdf)))

    def _log_pdf(self, x: np.ndarray) -> np.ndarray:
        return math.log(self.k / self.span[1]) + np.log((x / self.span[1]) ** (self.k - 1))

    def _rent(self, x: np.ndarray) -> np.ndarray:
        share = x / self.span[1]
        return -np.expm1(self.k * np.log(share)) * share ** (1 - self.k) * self.span[1] / self.k

    def _quantile(self, p: np.ndarray) -> np.ndarray:
        return self.span[1] * p ** (1 / self.k)

    def _exact_tail(self, x: Fraction) -> tuple[Fraction, Fraction] | None:
        k, share = self.parameters[0], x / self.high
        power = Fraction(1) if k == 1 else rational_power(share, k - 1)
        return None if power is None else (1 - power * share, k * power / self.high)

    def _balls(self, x: Fraction) -> tuple[Ball, Ball]:
        k, share = self.parameters[0], ball(x / self.high)
        return 1 - share ** ball(k), ball(k / self.high) * share ** ball(k - 1)

    def exact_virtual(self, x: Fraction) -> Fraction | None:
        k, (top, bottom) = self.parameters[0], x.as_integer_ratio()
        bid, high = top * self.high.denominator, bottom * self.high.numerator
        if k.denominator != 1 or not bid or k.numerator * high.bit_length() > EXACT_BITS:
            return super().exact_virtual(x)
        k = k.numerator  # in whole numbers this is several times faster
        return Fraction(top * ((k + 1) * bid**k - high**k), bottom * k * bid**k)

    def virtual_line(self, x: Number) -> SlopeAndIntercept | None:
        return (Fraction(2), -self.high) if self.parameters[0] == 1 else None

    def level_density(self, x: Number) -> bool:
        return self.parameters[0] == 1 or super().level_density(x)


class Pareto(Law):
    family = "pareto"
    signature: ClassVar = {"scale": Parameter.NUMBER, "shape": Parameter.NUMBER}
    rising_elasticity = True

    def __init__(self, scale: Fraction, shape: Fraction) -> None:
        check_positive(scale=scale, shape=shape)
        self.parameters, self.low, self.high = (scale, shape), scale, math.inf
        self.unit, self.scale, self.shape = scale, float(scale), float(shape)
        self.regular, self.reason = shape >= 1, "the virtual value is affine with slope 1 - 1/shape"

    @staticmethod
    def survival(v: Expression, *parameters: Expression) -> Survival:
        import sympy

        scale, shape = parameters
        return scale, sympy.oo, (scale / v) ** tame_shape(shape)

    @staticmethod
    def reserve_formula(*parameters: Expression) -> Expression:
        return parameters[0]

    @staticmethod
    def regular_if(*parameters: Expression) -> Expression:
        return parameters[1] >= 1

    @property
    def mean(self) -> Number:
        scale, shape = self.parameters
        return scale * shape / (shape - 1) if shape > 1 else math.inf

    def check_tail(self) -> None:
        if self.parameters[1] <= 1:
            raise heavy_tail(self.spec, "use a shape above 1")

    def _log_sf(self, x: np.ndarray) -> np.ndarray:
        return -self.shape * np.log(x / self.scale)

    def _log_pdf(self, x: np.ndarray) -> np.ndarray:
        return self._log_sf(x) + np.log(self.shape / x)

    def _rent(self, x: np.ndarray) -> np.ndarray:
        return x / self.shape

    def _quantile(self, p: np.ndarray) -> np.ndarray:
        return self.scale * np.exp(-np.log1p(-p) / self.shape)

    def _exact_tail(self, x: Fraction) -> tuple[Fraction, Fraction] | None:
        scale, shape = self.parameters
        tail = rational_power(scale / x, shape)
        return None if tail is None else (tail, tail * shape / x)

    def _balls(self, x: Fraction) -> tuple[Ball, Ball]:
        scale, shape = self.parameters
        tail = ball(scale / x) ** ball(shape)
        return tail, tail * ball(shape / x)

    def virtual_line(self, x: Number) -> SlopeAndIntercept:
        return 1 - 1 / self.parameters[1], Fraction(0)


FAMILIES = (Uniform, Exponential, Power, Pareto)
