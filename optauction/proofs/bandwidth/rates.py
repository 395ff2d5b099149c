"""Rigorous enclosures of the expected Shannon rate, in outward-rounded intervals.

For the ratio z = h * snr and s = z / (1 + z), a law gives three expectations:

    R = E log(1 + z)      M = R - E s      C = E s ** 2, the derivative of M in log snr

Each rises with snr, and no faster than snr ** 2.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

from flint import arb, ctx

from optauction.budget import Budget
from optauction.proofs.balls import ZERO, Ball, ball, either_way, to_flint
from optauction.proofs.claims import Unproved
from optauction.proofs.priors.families import Component, Law
from optauction.runtime.flint_precision import working_precision

Moments = tuple[Ball, Ball, Ball]  # R, M and C
Expectations = Callable[[Ball], Moments]

_MOST_NODES = 3000  # of the trapezoid rule, on each side of the peak
_NEGLIGIBLE = 1e-23  # the rule's relative error
_LARGEST_K = 200  # of a Rician gain; the rule's step shrinks as it grows
_ACCURATE_BITS = 100  # what must be left once the formulas for M and C have cancelled at a low ratio
_MOST_BITS = 2**15


def expectations(gain: Law, budget: Budget) -> Expectations:
    terms = [(to_flint(share), _continuous(part, budget)) for share, part in gain.parts]
    if atoms := [(to_flint(value), to_flint(chance)) for value, chance in gain.atoms.items() if value]:
        terms.append((1, _without_cancelling(partial(_over_atoms, atoms, budget))))

    def mixed(snr: Ball) -> Moments:
        rows = [[moment * share for moment in term(snr)] for share, term in terms]
        rate, marginal, curvature = map(sum, zip(*rows, strict=True))
        return rate, marginal, curvature

    return mixed


def _continuous(part: Component, budget: Budget) -> Expectations:
    if part.family in ("exponential", "uniform"):
        formula: Any = _rayleigh if part.family == "exponential" else _uniform
        return _without_cancelling(partial(formula, *map(to_flint, part.parameters)))
    if part.family in _DENSITIES:
        return _trapezoid(_DENSITIES[part.family](*map(ball, part.parameters)), budget)
    raise Unproved(f"the rate under a {part.family} gain has no rigorous enclosure")


def _without_cancelling(formula: Expectations) -> Expectations:
    """Runs the formula at the ball's centre, as precisely as it takes, and then allows for the radius."""

    def enclose(snr: Ball) -> Moments:
        bits, blur = ctx.prec, _blur(snr)
        while bits <= _MOST_BITS:
            with working_precision(bits):
                moments = formula(snr.mid())
            if min([moment.rel_accuracy_bits() for moment in moments]) >= _ACCURATE_BITS:
                return moments[0] * blur, moments[1] * blur, moments[2] * blur
            bits *= 2
        raise Unproved("a signal-to-noise ratio is too extreme for a rigorous enclosure")

    return enclose


def _blur(number: Ball) -> Ball:
    """Holds the factor between R, M or C at any point of a narrow ball and at its centre."""
    return 1 + either_way(3 * number.rad() / number.lower())


def _over_atoms(atoms: list[tuple[Any, Any]], budget: Budget, snr: Ball) -> Moments:
    rate = slope = curvature = ZERO
    for start in range(0, len(atoms), 1000):  # there may be a million
        budget.check()
        for gain, chance in atoms[start : start + 1000]:
            z = snr * gain
            s = z / (1 + z)
            weighted = s * chance
            rate, slope, curvature = rate + z.log1p() * chance, slope + weighted, curvature + weighted * s
    return rate, rate - slope, curvature


def _uniform(low: Any, high: Any, snr: Ball) -> Moments:
    def antiderivatives(z: Ball) -> Moments:
        log = z.log1p()
        return (1 + z) * log - z, (2 + z) * log - 2 * z, z - 2 * log + z / (1 + z)

    pairs = zip(antiderivatives(snr * low), antiderivatives(snr * high), strict=True)
    rate, marginal, curvature = ((top - bottom) / (snr * (high - low)) for bottom, top in pairs)
    return rate, marginal, curvature


def _rayleigh(decay: Any, snr: Ball) -> Moments:
    x = decay / snr  # the reciprocal of the mean ratio
    rate = x.hypgeom_u(1, 1) if x > 1 else x.exp() * x.expint(1)  # both are exp(x) E1(x)
    marginal = (1 + x) * rate - 1
    return rate, marginal, 1 - x * (rate + marginal)


@dataclass(frozen=True)
class _Density:
    """The density g of u = log(h / scale), and what bounds the trapezoid rule's error on it."""

    scale: Ball
    peak: Ball  # a point near the mode
    at: Callable[[Ball], Ball]
    rise: Callable[[Ball], Ball]  # (log g)' is at least this left of u, for u up to the peak
    fall: Callable[[Ball], Ball]  # (log g)' is at most this right of u, for u from the peak on
    widest: Ball  # g is analytic and decays wherever |Im u| is under this
    growth: Callable[[Ball], Ball]  # the factor by which |g| at that Im u can raise R, M or C


def _gamma(shape: Ball, scale: Ball) -> _Density:
    def slope(u: Ball) -> Ball:
        return shape - arb.exp(u)

    def density(u: Ball) -> Ball:
        return arb.exp(shape * u - arb.exp(u) - log_gamma)

    log_gamma = shape.lgamma()
    return _Density(
        scale, shape.log(), density, slope, slope, arb.pi() / 2, lambda a: arb.cos(a) ** (-shape - 2)
    )


def _weibull(shape: Ball, scale: Ball) -> _Density:
    def slope(u: Ball) -> Ball:
        return shape * (1 - arb.exp(shape * u))

    def density(u: Ball) -> Ball:
        return shape * arb.exp(shape * u - arb.exp(shape * u))

    def growth(a: Ball) -> Ball:
        return arb.cos(shape * a) ** (-1 - 2 / shape)

    return _Density(scale, ZERO, density, slope, slope, arb.pi() / 2 / shape, growth)


def _lognormal(mu: Ball, sigma: Ball) -> _Density:
    def slope(u: Ball) -> Ball:
        return -u / sigma**2

    def density(u: Ball) -> Ball:
        return arb.exp(-u * u / (2 * sigma**2)) / (sigma * arb.sqrt(2 * arb.pi()))

    return _Density(
        arb.exp(mu), ZERO, density, slope, slope, 11 * sigma, lambda a: arb.exp((a / sigma) ** 2 / 2)
    )


def _rician(k: Ball, mean: Ball) -> _Density:
    """A Poisson(k) mixture of gamma laws of shapes 1, 2, ..."""
    if k > _LARGEST_K:
        raise Unproved(f"the rate under a rician gain with k over {_LARGEST_K} has no rigorous enclosure")

    def density(u: Ball) -> Ball:
        x = arb.exp(u)
        return x * arb.exp(-k - x) * (k * x).hypgeom_0f1(1)

    def fall(u: Ball) -> Ball:
        return 1 - arb.exp(u) + arb.sqrt(k * arb.exp(u))

    def growth(a: Ball) -> Ball:
        return arb.exp(k / arb.cos(a) - k) * ((k / arb.cos(a) + 2) / arb.cos(a)) ** 3

    return _Density(
        mean / (k + 1), (k + 1).log(), density, lambda u: 1 - arb.exp(u), fall, arb.pi() / 2, growth
    )


_DENSITIES: dict[str, Callable[..., _Density]] = {
    "gamma": _gamma,
    "weibull": _weibull,
    "lognormal": _lognormal,
    "rician": _rician,
}


def _trapezoid(density: _Density, budget: Budget) -> Expectations:
    """The trapezoid rule in u, as atoms with a relative error.

    On an integrand that is analytic for |Im u| <= a, with an absolute integral of at most B along each such
    line, it errs by at most 2 B / (exp(2 pi a / step) - 1). There |1 + z| >= (1 + |z|) cos(a / 2).
    """
    widest = min(density.widest.lower(), (arb.pi() / 2).lower())
    strips = [(widest * 0.95 * 0.8**j).lower() for j in range(30)]
    bounds = [(a, density.growth(a) / arb.cos(a / 2) ** 2) for a in strips]
    steps = [(2 * arb.pi() * a / (bound / _NEGLIGIBLE).log()).lower() for a, bound in bounds]
    step = max(steps)
    strip, bound = bounds[steps.index(step)]
    peak = density.peak.lower()
    top = density.at(peak)
    atoms = [(density.scale * arb.exp(peak), step * top)]
    for side in (-1, 1):
        for k in range(1, _MOST_NODES):
            budget.check()
            u = peak + side * k * step
            height = density.at(u)
            atoms.append((density.scale * arb.exp(u), step * height))
            # The terms beyond are under a geometric series, taken relative to the term at the peak.
            decay = density.rise(u) if side < 0 else -density.fall(u) - 2
            size = height if side < 0 else height * arb.exp(2 * k * step)
            if decay.lower() > 0 and (size / (decay * step * top)).upper() < _NEGLIGIBLE:
                break
        else:
            raise Unproved("a gain law is spread too widely for a rigorous enclosure")
    aliasing = 2 * bound / (arb.exp(2 * arb.pi() * strip / step) - 1)
    slack = (1 + arb(0).union(2 * _NEGLIGIBLE)) / (1 + either_way(aliasing))

    slack *= max((_blur(gain) * _blur(chance) for gain, chance in atoms), key=arb.rad)
    centres = [(gain.mid(), chance.mid()) for gain, chance in atoms]
    summed = _without_cancelling(partial(_over_atoms, centres, budget))

    def enclose(snr: Ball) -> Moments:
        rate, marginal, curvature = summed(snr)
        return rate * slack, marginal * slack, curvature * slack

    return enclose
