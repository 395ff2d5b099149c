"""A user's allocation is held against what each kind of market can supply."""

import math
from itertools import product

import numpy as np
import pyomo.environ as pyo
import pytest

import optauction as oa
from optauction.models import market_of
from tests.analysis.markets import build, five_cycle, overselling, radio_band


def fits(market, allocation):
    report = oa.audit(market, lambda bids: (allocation, np.zeros(len(bids))), bidders=[market.bidders[0].id])
    assert "undecided" not in str(report)
    assert all(violation.kind == "feasibility" and violation.replay() > 0 for violation in report.violations)
    return not report.violations


def test_two_channels_serve_any_part_of_a_five_cycle_but_not_all():
    for winners in product((0, 1), repeat=5):
        assert fits(five_cycle(), winners) == (sum(winners) < 5)


@pytest.mark.parametrize(("share", "feasible"), [(0.4, True), (0.4001, False)])
def test_a_lottery_on_an_odd_cycle_is_bounded_below_its_cliques(share, feasible):
    assert fits(five_cycle(channels=1), [share] * 5) == feasible


@pytest.mark.parametrize(
    ("allocation", "feasible"),
    [
        ([0.7, 0], True),
        ([0.56, 0.06], True),
        ([0.7, 0.2], False),  # forgets that they collide
        ([1, 0], False),  # 1 for a winner, not its chance of transmitting alone
        ([0.28, 0.13], True),  # both, or the second alone, by a fair coin
        ([0.28, 0.131], False),
        ([0.5, -0.1], False),
    ],
)
def test_overselling(allocation, feasible):
    assert fits(overselling((15, 17), (0.7, 0.2)), allocation) == feasible


@pytest.mark.parametrize(("first", "second", "feasible"), [(4, 6, True), (10, 0, True), (4, 6.0001, False)])
def test_rates_must_fit_the_band_together(first, second, feasible):
    bidders = [{"id": "a", "bid": 1, "gain": "constant(1)"}, {"id": "b", "bid": 1, "gain": "constant(30)"}]
    rates = [x and x * math.log1p(gain / x) for x, gain in ((first, 1), (second, 30))]
    assert fits(build("bandwidth", bidders, bandwidth=10), rates) == feasible


def test_a_rate_beyond_any_bandwidth_does_not_fit():
    assert not fits(radio_band(), [1e30, 0, 0])


@pytest.mark.parametrize(
    ("allocation", "feasible"),
    [
        ([2, 0, 1], True),
        ([1, 1, 1], True),
        ([2, 1, 0], False),
        ([0, 0, 2], False),
        ([1.5, 0.5, 1], True),
        ([1.5, 0.6, 0], False),
    ],
)
def test_online_channels_within_supply_and_demand(allocation, feasible):
    bidders = [{"id": "A", "bid": 3, "demand": 3}, {"id": "B", "bid": 2}, {"id": "C", "bid": 1}]
    assert fits(build("online", bidders, arrivals=[1, 1], interference=[["A", "B"]]), allocation) == feasible


@pytest.mark.parametrize("kind", ["interference", "overselling"])
@pytest.mark.parametrize("domain", [pyo.Binary, pyo.UnitInterval])
def test_lotteries_where_each_winner_needs_the_next(kind, domain):
    """Only the last few can win together. The chain runs through variables of the user's."""
    count, chance = 8, 0.125 if kind == "overselling" else 0
    request = {"transmit_probability": chance} if chance else {"demand": {"x": 1}}
    bidders = [{"id": f"b{i}", "bid": 1 + i, **request} for i in range(count)]
    model = oa.formulate(build(kind, bidders, **({} if chance else {"channels": count})))
    model.link, model.chain = pyo.Var(range(count - 1), domain=domain), pyo.ConstraintList()
    for i, link in model.link.items():
        model.chain.add(model.win[i] <= link)
        model.chain.add(link <= model.win[i + 1])
    market = market_of(model).auction
    shares = [(chance or 1) * (1 - chance) ** (count - first - 1) for first in range(count)]
    lottery = np.random.default_rng(0).dirichlet(np.ones(count)) @ np.triu(np.outer(shares, np.ones(count)))
    assert fits(market, lottery)
    lottery[4] = 0.99 * lottery[3]
    assert not fits(market, lottery)
