"""Irrational weights carry the digits that they claim, by values found independently in mpmath."""

import math
from fractions import Fraction

import flint
import mpmath as mp
import numpy as np
import pytest

from optauction.priors.base import Prior
from optauction.priors.families.table import build
from optauction.priors.parsing.syntax import parse
from optauction.priors.reading import prior
from tests.priors.examples import TWO_UNIFORMS


@pytest.fixture(autouse=True)
def many_digits():
    with mp.workdps(60):
        yield


def holds(weight, value):
    digits, error = (mp.mpf(x.numerator) / x.denominator for x in (weight.digits, weight.error))
    return abs(digits - value) <= error <= 1e-35 * (1 + abs(value))


def virtual(tail, x):
    return x + tail(x) / mp.diff(tail, x)


def _rician_tail(x):
    return mp.fsum(
        mp.exp(-3) * 3**n / mp.factorial(n) * mp.gammainc(n + 1, 2 * x, regularized=True) for n in range(90)
    )


@pytest.mark.parametrize(
    ("spec", "bid", "tail"),
    [
        ("power(2.5, 20)", "17", lambda x: 1 - (x / 20) ** 2.5),
        ("power(0.5, 20)", "17", lambda x: 1 - (x / 20) ** 0.5),
        ("normal(10, 3, 1, 16)", "9.5", lambda x: mp.ncdf(2) - mp.ncdf((x - 10) / 3)),
        ("normal(9, 2, 0, 4)", "3.5", lambda x: mp.ncdf(-2.5) - mp.ncdf((x - 9) / 2)),
        ("normal(0, 1)", "30", lambda x: mp.ncdf(-x)),
        ("lognormal(0, 2)", "50", lambda x: mp.ncdf(-mp.log(x) / 2)),
        ("weibull(1.5, 3)", "5", lambda x: mp.exp(-((x / 3) ** 1.5))),
        ("gamma(2.5, 2)", "7", lambda x: mp.gammainc(2.5, x / 2)),
        ("gamma(0.5, 2)", "150", lambda x: mp.gammainc(0.5, x / 2)),
        ("beta(2.5, 1.5)", "0.55", lambda x: mp.betainc(2.5, 1.5, x, 1)),
        ("beta(0.5, 1.5)", "0.9", lambda x: mp.betainc(0.5, 1.5, x, 1)),
        ("rician(3, 2)", "4", _rician_tail),
        ("cdf(sin(v)/sin(1), 0, 1)", "0.8", lambda x: mp.sin(1) - mp.sin(x)),
        (
            "mixture([0.9, 0.1], [exponential(1), exponential(0.05)])",
            "25",
            lambda x: 9 * mp.exp(-x) + mp.exp(-x / 20),
        ),
        ("mixture([0.5, 0.5], [constant(1), pareto(2, 2.5)])", "7", lambda x: x**-2.5),
    ],
)
def test_a_weight_is_within_its_stated_error(spec, bid, tail):
    weight, true = prior(spec).weight(Fraction(bid)), virtual(tail, mp.mpf(bid))
    assert holds(weight, true) if isinstance(weight, float) else abs(true - mp.mpf(str(weight))) < 1e-50


def test_the_level_of_a_flat_stretch_is_within_its_stated_error():
    assert holds(prior(TWO_UNIFORMS).weight(Fraction(3)), 3 - mp.sqrt(5))

    def tail(x):
        return 9 * mp.exp(-x) + mp.exp(-x / 20)

    def mismatch(low, high):
        chord = (low * tail(low) - high * tail(high)) / (tail(low) - tail(high))
        return virtual(tail, low) - chord, virtual(tail, high) - chord

    level = virtual(tail, mp.findroot(mismatch, (0.5, 19))[0])
    assert holds(prior("mixture([0.9, 0.1], [exponential(1), exponential(0.05)])").weight(Fraction(5)), level)


def test_a_rational_flat_stretch_has_two_exact_thresholds():
    """The atoms earn the same at the cost 2: (4 - 2) * 1/2 = (6 - 2) * 1/4."""
    ours = prior("mixture([0.5, 0.25, 0.25], [uniform(0, 1), constant(4), constant(6)])")
    assert ours.weight(Fraction(5)) == 2
    assert [ours.threshold(Fraction(2), strict) for strict in (False, True)] == [4, 6]


def test_the_precision_of_other_libraries_is_neither_used_nor_changed(monkeypatch):
    usual = Prior(build(parse("beta(2.5, 3.5)")))
    expected = usual.reserve, usual.ironed_value(0.7)
    monkeypatch.setattr(flint.ctx, "prec", 10)
    with mp.workdps(5):
        again = Prior(build(parse("beta(2.5, 3.5)")))
        assert (again.reserve, again.ironed_value(0.7)) == expected
        assert (flint.ctx.prec, mp.mp.dps) == (10, 5)


@pytest.mark.parametrize(
    "spec",
    [
        "power(0.001, 1e-9)",
        "power(5000, 1e9)",
        "normal(1e9, 1e-3)",
        "normal(-500, 1, 0, inf)",
        "lognormal(0, 8)",
        "lognormal(-20, 0.0001)",
        "weibull(0.05, 1)",
        "weibull(800, 1e-9)",
        "gamma(0.0001, 1e9)",
        "gamma(5000.5, 1)",
        "beta(0.01, 0.01)",
        "beta(0.5, 100000)",
        "beta(3000, 2000)",
        "rician(0, 1e-9)",
        "rician(300, 1)",
    ],
)
def test_floats_and_balls_agree_at_extreme_parameters(spec):
    ours = prior(spec)
    reserve = Fraction(ours.reserve)
    below, above = (ours.weight(reserve * (1 + side * Fraction(1, 10**10))) for side in (-1, 1))
    assert below < 0 < above
    bid = Fraction(ours.threshold(reserve / 2, True))
    assert getattr(ours.weight(bid), "error", 0) <= 1e-30 * bid
    assert ours.weight_array(float(bid)) == pytest.approx(ours.weight(bid), rel=1e-9)


@pytest.mark.parametrize("shape", ["1.25", "1.35", "2.25", "2.5", "3.05"])
@pytest.mark.parametrize("side", [-math.inf, None, math.inf])
def test_a_bid_at_the_reserve_price_has_a_weight_of_the_true_sign(shape, side):
    ours = prior(f"gamma({shape}, 3)")
    text = repr(ours.reserve if side is None else math.nextafter(ours.reserve, side))
    true = virtual(lambda x: mp.gammainc(mp.mpf(shape), x / 3), mp.mpf(text))
    assert max(ours.weight(Fraction(text)), 0) == pytest.approx(float(max(true, 0)), rel=1e-9, abs=0)


@pytest.mark.parametrize("point", [2**53 - 1, 2**53, 2**60, 2**70, 3 * 2**80, -(2**70)])
def test_a_large_whole_point_is_drawn_as_the_least_bid_that_reaches_it(point):
    belief = prior(f"constant({point})")
    (drawn,) = belief.sample(np.random.default_rng(0), 1).tolist()
    assert Fraction(repr(math.nextafter(drawn, -math.inf))) < point <= Fraction(repr(drawn))
    for bid in (float(point), drawn):
        weight = float(point) if Fraction(repr(bid)) >= point else -math.inf
        assert belief.ironed_value([bid]).tolist() == [weight]
