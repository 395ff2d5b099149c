"""A probability law on the real line: what each family supplies, and what follows from that."""

import math
from collections.abc import Mapping
from enum import Enum, auto
from fractions import Fraction
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from optauction import limits
from optauction.errors import InputError, shown
from optauction.priors.parsing.syntax import Call, unparse
from optauction.priors.precision import (
    FLOAT_ERROR,
    GUARD_BITS,
    Ball,
    NoEnclosure,
    Rounded,
    ball,
    canonical,
    least_bid,
    settle,
    trusted_digits,
)
from optauction.priors.roots import invert
from optauction.rationals import Number, to_plain

# slope and intercept
SlopeAndIntercept = tuple[Fraction, Fraction]
SHAPE = 10**6  # beyond this, logarithms of the density cancel too many digits
RISING_HAZARD = "the hazard rate never falls"
FALLS_FROM_ZERO = "the density is unbounded at 0, so the virtual value starts at 0 and falls"


Expression = Any  # a sympy expression; sympy is imported only where a formula is asked for
Atoms = list[tuple[Any, Any]]  # values and their probabilities, which may hold symbols
Survival = tuple[Expression, Expression, Expression]  # the ends of the support, and P(V > v)

NOISE = 1e-11  # relative to its terms: how far rounding can move a virtual value in floating point
_VISIBLE_GAIN = 1e-9  # a virtual value above this share of the price shows that revenue is falling


class Parameter(Enum):
    """What a family's parameter may be."""

    NUMBER = auto()
    END = auto()  # a number, or infinity
    NUMBERS = auto()
    LAWS = auto()
    FORMULA = auto()
    NAME = auto()


class Law:
    """Methods that start with an underscore are only asked about points of [low, high].

    A family gives its tail and density in floats, for arrays; in fractions, where they are rational; in
    balls, to any precision; and in sympy.
    """

    family: str
    signature: ClassVar[Mapping[str, Parameter]]
    parameters: tuple[Any, ...]
    low: Number
    high: Number
    atoms: tuple[tuple[Fraction, Fraction], ...] = ()
    continuous = True  # has a density somewhere
    # Whether the virtual value never falls, where a theorem about the family says so, and that theorem.
    regular: bool | None = None
    reason = ""
    # Whether v f / (1 - F) is known to rise for v > 0. Then ironing never touches a positive weight.
    rising_elasticity = False
    portable = True  # another process can rebuild it from its spec
    # A length that a change of the unit of money scales, and that a shift leaves alone.
    unit: Fraction | None = None
    # Whether a virtual value may be rational though `exact_virtual` does not find it so.
    hides_fractions = False
    noise = NOISE
    is_costly = False  # whether each point of an array may take a series or an integral

    @classmethod
    def make(cls, *parameters: Any) -> "Law":
        return cls(*parameters)

    @staticmethod
    def survival(v: Expression, *parameters: Expression) -> Survival | None:
        """The law in sympy, for a family that has one smooth formula."""
        return None

    @staticmethod
    def listed_atoms(*parameters: Any) -> Atoms | None:
        """The points of a discrete family, as its parameters list them."""
        return None

    @staticmethod
    def reserve_formula(*parameters: Expression) -> Expression | None:
        """The reserve price, where it has a closed form that no general solver would find."""
        return None

    @classmethod
    def regular_if(cls, *parameters: Expression) -> Expression | None:
        """The condition on the parameters under which the virtual value never falls."""
        return True if cls.regular is True else None

    @cached_property
    def spec(self) -> str:
        return f"{self.family}({', '.join(map(parameter_text, self.parameters))})"

    @cached_property
    def knots(self) -> tuple[Number, ...]:
        return tuple(end for end in (self.low, self.high) if math.isfinite(end))

    @property
    def mean(self) -> Number:
        raise NotImplementedError

    def check_tail(self) -> None:
        """Refuse a law under which ever higher prices keep their revenue."""
        if self.high < math.inf:
            return
        far = np.geomspace(10.0**-limits.EXPONENT, 10.0**limits.EXPONENT, 41)
        if not self._gains_at_last(far[far >= self.span[0]]):
            # The law may be out of reach at the first of those that lies past its mass.
            middle, top = self.quantile(np.array([0.5, 0.99]))
            near = middle + (top - middle) * np.geomspace(1, 1e6, 100)
            if not self._gains_at_last(np.union1d(near[near <= far[-1]], far[far >= top])):
                raise heavy_tail(self.spec)

    def _gains_at_last(self, prices: np.ndarray) -> bool:
        """Whether the virtual value is clearly positive at the highest price where it can be computed."""
        heights = self.virtual(prices)
        return bool((heights > _VISIBLE_GAIN * np.abs(prices))[np.isfinite(heights)][-1:].any())

    def _log_sf(self, x: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    def _log_pdf(self, x: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    def _rent(self, x: np.ndarray) -> np.ndarray:
        """(1 - F) / f, the information rent."""
        return np.exp(self._log_sf(x) - self._log_pdf(x))

    def _quantile(self, p: np.ndarray) -> np.ndarray:
        return invert(lambda x: -self.log_sf(x), -np.log1p(-p), float(self.low), float(self.high))

    def log_sf(self, x: np.ndarray) -> np.ndarray:
        """log P(V > x)."""
        low, high = self.span
        with np.errstate(all="ignore"):
            return np.where(x >= high, -np.inf, np.where(x < low, 0.0, self._log_sf(x.clip(low, high))))

    def log_pdf(self, x: np.ndarray) -> np.ndarray:
        low, high = self.span
        with np.errstate(all="ignore"):
            return np.where((x < low) | (x > high) | np.isinf(x), -np.inf, self._log_pdf(x.clip(low, high)))

    def virtual(self, x: np.ndarray) -> np.ndarray:
        """v - (1 - F) / f, before ironing, at points of [low, high]. NaN is too far out to compute."""
        with np.errstate(all="ignore"):
            return np.where((x >= self.span[1]) | np.isinf(x), x, x - self._rent(x))

    def quantile(self, p: np.ndarray) -> np.ndarray:
        low, high = self.bid_span
        with np.errstate(all="ignore"):
            return np.where(p == 0, low, np.where(p == 1, high, np.clip(self._quantile(p), low, high)))

    def sample(self, rng: np.random.Generator, size: Any) -> np.ndarray:
        return self.quantile(np.asarray(rng.random(size)))

    @cached_property
    def span(self) -> tuple[float, float]:
        return float(self.low), float(self.high)

    @cached_property
    def bid_span(self) -> tuple[float, float]:
        """The least floats that reach the ends of the support when they are read as bids."""
        return least_bid(self.low), least_bid(self.high)

    def landmarks(self) -> np.ndarray:
        """Points that resolve the law's shape wherever its mass lies, both tails included."""
        tail = np.geomspace(1e-15, 0.01, 160)
        return self.quantile(np.concatenate([tail, np.linspace(0.01, 0.99, 800), 1 - tail]))

    @cached_property
    def chart(self) -> tuple[np.ndarray, np.ndarray]:
        """The landmarks in order, and the virtual value at each."""
        points = np.unique(self.landmarks())
        points = points[np.isfinite(points)]
        return points, self.virtual(points)

    def exact_tail(self, x: Fraction) -> tuple[Fraction, Fraction] | None:
        """P(V > x) and the density just right of x, where both are rational."""
        if x < self.low or x >= self.high:
            return Fraction(x < self.low), Fraction(0)
        return self._exact_tail(x)

    def _exact_tail(self, x: Fraction) -> tuple[Fraction, Fraction] | None:
        return None

    def exact_virtual(self, x: Fraction) -> Fraction | None:
        """The virtual value at a point of [low, high], where it is rational."""
        if float(x) >= self.span[1] and x >= self.high:
            return x
        if line := self.virtual_line(x):
            return line[0] * x + line[1]
        tail = self._exact_tail(x)
        return x - tail[0] / tail[1] if tail and tail[1] else None

    def balls(self, x: Fraction) -> tuple[Ball, Ball]:
        """P(V > x) and the density just right of x, at flint's present precision."""
        exact = self.exact_tail(x)
        return self._balls(x) if exact is None else (ball(exact[0]), ball(exact[1]))

    def _balls(self, x: Fraction) -> tuple[Ball, Ball]:
        raise NoEnclosure

    def fine_rent(self, x: Fraction, bits: int) -> Number | None:
        """(1 - F) / f to this many bits, or None where only floating point can give it."""

        def rent() -> Ball:
            tail, density = self.balls(x)
            return tail * math.inf if density.is_zero() else tail / density

        return settle(rent, bits)

    def float_rent(self, x: Fraction) -> float:
        with np.errstate(all="ignore"):
            return float(self._rent(np.array(min(float(x), math.nextafter(self.span[1], -math.inf)))))

    def virtual_at(self, x: Fraction, bits: int) -> Number:
        """The virtual value at a point of [low, high]: exact, or Rounded, or minus infinity."""
        if (exact := self.exact_virtual(x)) is not None:
            return exact
        unit = self.unit or abs(x) or Fraction(1)
        if (fine := self.fine_rent(x, bits + GUARD_BITS)) == math.inf:
            return -math.inf
        if isinstance(fine, Fraction):
            rent = canonical(fine, unit, bits, self.hides_fractions)
            return Rounded(x - rent, rent / 2 ** (bits - 1))
        rough = self.float_rent(x)
        if math.isnan(rough):
            raise out_of_reach(self.spec, float(x))
        if rough == math.inf:
            return -math.inf
        rent = trusted_digits(rough, unit)
        return Rounded(x - rent, (rent + abs(x) / 2**20) * Fraction(FLOAT_ERROR))

    def virtual_line(self, x: Number) -> SlopeAndIntercept | None:
        """The virtual value from x up to the next knot, if it is affine there."""
        return None

    def level_density(self, x: Number) -> bool:
        """Whether the density is constant from x up to the next knot."""
        return x < self.low or x >= self.high


def parameter_text(value: Any) -> str:
    if isinstance(value, Fraction):
        return str(to_plain(value))
    if isinstance(value, tuple):
        return f"[{', '.join(map(parameter_text, value))}]"
    return value.spec if isinstance(value, Law) else str(value)


def heavy_tail(spec: str, remedy: str = "use a lighter tail, or a top to the support") -> InputError:
    return InputError(
        f"{shown(spec)} has no finite optimal price against high enough rival bids: the revenue v (1 - F(v)) "
        f"does not fall to zero as the price v grows (up to 1e{limits.EXPONENT}); {remedy}"
    )


def out_of_reach(spec: str, bid: float) -> InputError:
    return InputError(
        f"the virtual value of {shown(spec)} cannot be computed as far out as {bid:g}; "
        "check the unit of the bids, or give the support a top"
    )


def check_positive(**parameters: Fraction) -> None:
    for name, value in parameters.items():
        if value <= 0:
            raise InputError(f"{name} is {parameter_text(value)}; use a number above zero")


def check_shapes(**shapes: Fraction) -> None:
    check_positive(**shapes)
    for name, value in shapes.items():
        if not Fraction(1, SHAPE) <= value <= SHAPE:
            raise InputError(
                f"{name} is {parameter_text(value)}, outside the limit of 1/{SHAPE:,} to {SHAPE:,}; "
                "use normal or constant for so narrow a law"
            )


def check_order(low: Number, high: Number) -> None:
    if not float(low) < float(high):
        raise InputError(
            f"low is {parameter_text(low)} and high is {parameter_text(high)}; "
            "put low below high, or use constant(x) for a single value"
        )


class Unspecified(Law):
    """A family with symbols among its parameters. It has formulas but no numbers."""

    def __init__(self, kind: type[Law], call: Call, parameters: tuple[Any, ...], symbols: set[str]) -> None:
        self.kind, self.call, self.family = kind, call, call.name
        self.parameters, self.symbols = parameters, symbols
        self.spec = unparse(call)

    def check_tail(self) -> None:
        """That depends on the values."""
