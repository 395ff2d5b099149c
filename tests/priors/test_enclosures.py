"""A prior's rigorous bounds hold values that are known in closed form, and `threshold` undoes `weight`."""

import math
from fractions import Fraction

import pytest

import optauction as oa
from tests.priors.examples import TWO_UNIFORMS


def test_bounds_are_points_where_the_answer_is_rational():
    prior = oa.prior(TWO_UNIFORMS)
    assert [prior.enclose_weight(Fraction(bid)) for bid in (-1, 1, 5, 9)] == [(w, w) for w in (0, 0, 2, 8)]
    assert prior.enclose_threshold(Fraction("0.76"), True) == (Fraction("2.38"),) * 2
    assert prior.enclose_threshold(Fraction("0.77"), False) == (Fraction("4.385"),) * 2


def test_bounds_hold_an_irrational_answer_and_its_float():
    low, high = oa.prior(TWO_UNIFORMS).enclose_weight(Fraction(3))
    assert (3 - high) ** 2 < 5 < (3 - low) ** 2 and high - low < 1e-11
    prior = oa.prior("power(2, 1)")
    low, high = prior.enclose_threshold(Fraction(0), True)
    assert 3 * low**2 < 1 < 3 * high**2 and low <= prior.reserve <= high < low + 1e-11


@pytest.mark.xfail(strict=True, reason="the bounds are widened by a relative 1e-12, to hold the floats too")
@pytest.mark.parametrize(
    "enclose",
    [
        lambda: oa.prior(TWO_UNIFORMS).enclose_weight(Fraction(3)),
        lambda: oa.prior("power(2, 1)").enclose_threshold(Fraction(0), True),
    ],
    ids=["weight", "threshold"],
)
def test_bounds_on_an_irrational_answer_are_nearly_as_tight_as_a_float(enclose):
    low, high = enclose()
    assert high - low < 1e-14


def test_what_cannot_be_enclosed_is_none():
    assert oa.prior("scipy(gumbel_r, [], 6, 1)").enclose_weight(Fraction(7)) is None
    assert oa.prior("uniform(0, 1)").enclose_threshold(Fraction(-1), True) is None


def test_the_thresholds_of_an_irrational_flat_level_are_the_ends_of_its_stretch():
    prior = oa.prior(TWO_UNIFORMS)
    level = prior.weight(Fraction(3))  # 3 - sqrt(5), where 2 v - 4 and 2 v - 8 reach it
    assert prior.threshold(level, False) == pytest.approx((7 - math.sqrt(5)) / 2, rel=1e-14)
    assert prior.threshold(level, True) == pytest.approx((11 - math.sqrt(5)) / 2, rel=1e-14)


def test_a_threshold_takes_any_kind_of_number():
    prior = oa.prior(TWO_UNIFORMS)
    assert [prior.threshold(weight, False) for weight in (0.5, 2, math.inf, -math.inf)] == [2.25, 5, 8, 0]
    curved = oa.prior("normal(5, 1)")
    assert curved.threshold(curved.weight(Fraction(6)), False) == pytest.approx(6, rel=1e-14)
