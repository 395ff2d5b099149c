"""Audits, simulations, plots and benchmarks of linear markets, and of markets with the seller's own rules."""

import json
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest

import optauction as oa
from optauction.analysis.bench import running
from optauction.analysis.bench.checking import outcome_fault
from optauction.analysis.bench.contenders import contend
from optauction.models import market_of
from tests.analysis.bench.bench_jobs import NoClock
from tests.analysis.markets import one_channel

TWO_UNIFORM = one_channel(0.9, 0.7, prior="uniform(0, 1)")


def one_item(cost=0):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(2), domain=pyo.Binary)
    model.supply = pyo.Constraint(expr=model.x[0] + model.x[1] <= 1)
    shares, bids = {"a": model.x[0], "b": model.x[1]}, {"a": 0.9, "b": 0.7}
    return oa.from_model(model, shares, bids, "uniform(0, 1)", cost=cost * (model.x[0] + model.x[1]))


@pytest.mark.parametrize(
    ("market", "key"), [(TWO_UNIFORM, "reserve"), (TWO_UNIFORM, "reserve_prices"), (one_item(), "reserve")]
)
def test_a_sweep_of_the_reserve_gives_the_closed_form(market, key):
    result = oa.simulate(market, "exact/welfare", runs=400, sweep={key: [0, 0.8]}, confidence=0.999)
    for r in (0, 0.8):
        revenue = result.estimate("revenue", at={key: r})
        assert revenue.low < 1 / 3 + r**2 - 4 * r**3 / 3 < revenue.high


@pytest.mark.parametrize("market", [replace(TWO_UNIFORM, reserve_prices=2), one_item(cost=2)])
def test_what_fits_does_not_depend_on_what_it_costs(market):
    def flaws(share):
        report = oa.audit(
            market, lambda bids: (np.full(2, share), np.zeros(2)), bidders=[market.bidders[0].id]
        )
        return [violation.kind for violation in report.violations]

    assert (flaws(0.5), flaws(0.6), flaws(1)) == ([], ["feasibility"], ["feasibility"])


@pytest.mark.parametrize("solver", ["auto", "highs"])
def test_a_linear_market_is_benchmarked_net_of_its_cost(solver):
    market = one_item(cost=0.75)
    run = replace(running.plan("item", market, 60, True, "welfare"), solver=solver)
    answer = contend(NoClock(), market, replace(run, formulation="auto" if solver == "auto" else "strong"))
    assert (answer["objective_value"], answer["utilities"]) == (
        pytest.approx(0.15),
        {"0": pytest.approx(0.15)},
    )


def test_a_linear_market_is_drawn_with_its_payment():
    pytest.importorskip("matplotlib")
    market = one_item(cost=0.5)
    assert "1 of 2 bidders win, revenue 0.75" in oa.plot(market).get_suptitle()
    assert "payment 0.75" in [text.get_text() for text in oa.plot(market, bidder="a").legends[0].get_texts()]


def test_a_sweep_says_when_it_adds_bidders_outside_the_caps():
    market = replace(TWO_UNIFORM, caps=[{"bidders": ["b1", "b2"], "channels": 0}])
    result = oa.simulate(market, runs=30, sweep={"bidders": [2, 3]})
    assert [result.estimate("winners", at={"bidders": count}).mean > 0 for count in (2, 3)] == [False, True]
    assert "No cap covers the copies" in result.notes[0]


def needy(kind, a, b):
    """Two bidders who fit together, of whom the first may win only if the second does."""
    bidders = [{"id": "a", "bid": 5, **a}, {"id": "b", "bid": 1, **b}]
    model = oa.formulate(oa.from_dict({"kind": kind, "bidders": bidders, **SETTINGS[kind]}))
    model.needs = pyo.Constraint(expr=model.wins["a"] <= model.wins["b"])
    return model


SETTINGS = {"interference": {"channels": 2}, "overselling": {}}
NEEDY = [("interference", {"demand": {"x": 1}}), ("overselling", {"transmit_probability": 0.25})]


@pytest.mark.parametrize(("kind", "request_"), NEEDY)
def test_a_benchmark_keeps_added_rules(kind, request_):
    market = market_of(needy(kind, request_, request_)).auction
    run = replace(running.plan("needy", market, 60, True, "welfare"), solver="highs", formulation="strong")
    share = 1 if kind == "interference" else 3 / 16
    # Even the least bid of b wins, for the sake of a. In overselling, a must outweigh b's winning alone.
    kept = {"0": 5, "1": 1} if kind == "interference" else {"0": share * (5 - 1 / 3), "1": share}
    assert contend(NoClock(), market, run)["utilities"] == pytest.approx(kept)
    assert "rule" in outcome_fault(market, oa.solve(replace(market, rules=None).with_bids([5, 0])))


@pytest.mark.parametrize(("kind", "request_"), NEEDY)
def test_a_token_share_does_not_meet_a_rule(kind, request_):
    answer = np.array([0.15, 0.01]), np.zeros(2)
    report = oa.audit(needy(kind, request_, request_), lambda bids: answer, bidders=["a"])
    assert [violation.kind for violation in report.violations] == ["feasibility"]


def test_a_bound_that_the_channels_imply_grows_with_them(tmp_path):
    request = {"total_channels": 6, "cells": ["x"], "partial": True, "prior": "uniform(4, 5)"}
    model = needy("interference", request, {"demand": {"y": 1}, "prior": "constant(1)"})
    model.count = pyo.Var(domain=pyo.NonNegativeIntegers)
    model.counts = pyo.Constraint(expr=model.count == model.take[0, "x"])
    result = oa.simulate(model, runs=2, sweep={"channels": [1, 4]})
    for channels in (1, 4):
        assert result.estimate("revenue", at={"channels": channels}).mean == pytest.approx(4 * channels + 1)
    (path := tmp_path / "market.json").write_text(json.dumps(market_of(model).auction.to_dict()))
    grown = oa.simulate(model, runs=2, sweep={"bidders": [3]})
    for notes in (result.notes, grown.notes, oa.load(path, channels=4).notes):
        assert "cover no bidder or channel that they do not name" in notes[0]
    assert "2 added rules" in oa.load(path).notes[-1]


def test_derive_follows_a_rule_on_silence_unless_symbols_decide_it():
    model = needy("overselling", {"transmit_probability": 0.25}, {"transmit_probability": 0.25})
    model.quiet = pyo.Constraint(expr=model.silence[1] >= 0.7)
    derived = oa.derive(model)
    at = {derived.bid["a"]: 5, derived.bid["b"]: 1}
    assert [4 * derived.allocation[name].subs(at) for name in "ab"] == [0, 1]
    instance = market_of(model).auction.to_dict()
    instance["bidders"][0]["transmit_probability"] = "q"
    with pytest.raises(oa.InputError, match="a rule uses the silence of 'b'"):
        oa.derive(instance)


def test_derive_follows_a_rule_with_a_continuous_variable():
    model = needy("interference", {"demand": {"x": 2}, "partial": True}, {"demand": {"y": 1}})
    model.room = pyo.Var(bounds=(0, 1.5))
    model.fits = pyo.Constraint(expr=model.take[0, "x"] <= model.room)
    derived = oa.derive(model)
    for bids, shares in (((5, 1), [1, 1]), ((5, 0), [0, 0]), ((0, 1), [0, 1])):
        at = dict(zip(derived.bid.values(), bids, strict=True))
        assert [derived.allocation[name].subs(at) for name in "ab"] == shares
