"""Caps, reserve prices and reserves equal enumeration, by every route."""

import dataclasses
import itertools
import json
import random
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest

import optauction as oa
from optauction.analysis.bench.checking import outcome_fault
from optauction.budget import Budget, OutOfTime
from optauction.interference.feasibility import find_fault, seller_cost
from optauction.interference.greedy.fallback import quick_allocation
from optauction.kinds import kind_of
from optauction.kinds.interference import Interference
from optauction.mechanism.bidders import without_reserves
from optauction.mechanism.weights import weigh
from optauction.proofs.checker import fingerprint
from tests.interference.ruled import SCHEDULES, enumerated, ruled_market
from tests.interference.test_exact import FAMILIES, summary

STORED = Path(__file__).parents[1] / "data" / "format-1"


def market(*bids, **keys):
    """Bidders a, b, c, ... who each want the one channel in a cell of their own name."""
    bidders = [{"id": n, "bid": bid, "demand": {n: 1}} for n, bid in zip("abcdef", bids, strict=False)]
    return {"kind": "interference", "channels": 1, "bidders": bidders, **keys}


def found(outcome):
    return (*summary(outcome), outcome.objective_value_exact)


@pytest.mark.parametrize("prior", SCHEDULES)
@pytest.mark.parametrize("family", FAMILIES)
def test_the_default_route_equals_enumeration_and_proves_it(family, prior):
    for seed in range(25):
        instance = ruled_market(seed, prior, **FAMILIES[family])
        outcome = oa.solve(oa.from_dict(instance), prove=True)
        assert found(outcome) == enumerated(instance), seed
        assert (outcome.status, outcome.guarantee) == ("optimal", "proved")


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize(("solver", "formulation"), [("highs", "strong"), ("scip", "paper")])
def test_named_solvers_equal_enumeration(family, solver, formulation):
    for seed, prior in zip(range(100, 106), itertools.cycle(SCHEDULES)):
        instance = ruled_market(seed, prior, **FAMILIES[family])
        outcome = oa.solve(oa.from_dict(instance), solver=solver, formulation=formulation)
        assert found(outcome) == enumerated(instance), seed


@pytest.mark.parametrize("prior", SCHEDULES)
def test_a_batch_equals_enumeration(prior):
    for seed in range(14):
        forms = ("demand", "demand", "alternatives", "total")
        instance = ruled_market(seed, prior, forms=forms, own_bids=False, most_bidders=4)
        rng = np.random.default_rng(seed)
        shape = (3, len(instance["bidders"]))
        rows = np.vstack([rng.integers(1, 9, shape), rng.uniform(1, 8, shape).round(3)])
        answers = oa.solve_batch(oa.from_dict(instance), rows)
        for row, allocation, payment in zip(rows.tolist(), answers.allocation, answers.payment, strict=True):
            for bidder, bid in zip(instance["bidders"], row, strict=True):
                bidder["bid"] = Fraction(repr(bid))
            shares, _, payments, _ = enumerated(instance)
            assert allocation.tolist() == shares, seed
            assert payment == pytest.approx([float(p) for p in payments], abs=1e-9), seed


def test_a_batch_needs_no_exact_solve_where_each_bidder_has_one_cost(monkeypatch):
    monkeypatch.setattr(Interference, "solve", None)
    instance = market(1, 1, 1, reserve_prices={"a": 2}, caps=[{"bidders": ["a", "b"], "channels": 1}])
    instance["bidders"][2]["reserve"] = "1/3"
    answers = oa.solve_batch(oa.from_dict(instance), [[6, 3, 0.3333333333333333], [4, 3, 0.5]])
    assert answers.allocation.tolist() == [[1, 0, 0], [0, 1, 1]]
    assert answers.payment == pytest.approx(np.array([[5, 0, 0], [0, 2, 1 / 3]]))


def test_what_the_totals_mean_under_reserve_prices():
    outcome = oa.solve(oa.from_dict(market(5, 2, 1, reserve_prices=2)))
    assert [(b.wins, b.payment) for b in outcome.bidders] == [(True, 2), (True, 2), (False, 0)]
    assert (outcome.objective_value, outcome.bound, outcome.welfare, outcome.revenue) == (3, 3, 7, 4)
    assert outcome.measures["seller_cost"] == 4


def test_the_model_names_each_cap_and_nets_the_objective():
    caps = [{"bidders": ["a", "b"], "channels": 1}, {"bidders": ["c"], "channels": 0, "cells": ["c"]}]
    model = oa.formulate(oa.from_dict(market(0.3, 5, 4, caps=caps, reserve_prices=0.1)))
    assert [str(model.cap[m].expr) for m in (1, 2)] == ["win[0] + win[1]  <=  1", "win[2]  <=  0"]
    assert str(model.objective.expr) == "0.2*win[0] + 4.9*win[1] + 3.9*win[2]"


def test_the_feasibility_function_names_a_broken_cap():
    auction = oa.from_dict(market(1, 1, 1, caps=[{"bidders": ["a", "b"], "channels": 1}]))
    assert find_fault(auction, {0: {"a": [1]}, 2: {"c": [1]}}) is None
    assert find_fault(auction, {0: {"a": [1]}, 1: {"b": [1]}}) == "cap 1 holds 'a', 'b' to 1, but they get 2"


@pytest.mark.parametrize("family", FAMILIES)
def test_the_fallback_keeps_the_rules(family):
    served = 0
    for seed in range(60):
        auction = oa.from_dict(ruled_market(seed, **FAMILIES[family]))
        weights = {i: w for i, w in enumerate(weigh(auction.bidders, "welfare").values) if w}
        holdings = quick_allocation(auction, weights, Budget())
        assert find_fault(auction, {i: holding.channels for i, holding in holdings.items()}) is None
        for i, holding in holdings.items():
            bidder = auction.bidders[i]
            bid = bidder.options[holding.alternative].bid if bidder.has_several_bids else bidder.bid
            amount = sum(map(len, holding.channels.values())) if bidder.partial else 1
            assert seller_cost(auction, {i: holding.channels}) <= bid * amount
        served += len(holdings)
    assert served > 20


@pytest.mark.parametrize("solver", ["auto", "highs"])
def test_a_run_cut_short_anywhere_is_feasible_and_bounded(solver, monkeypatch):
    check, cut_short = Budget.check, 0
    for seed in range(40 if solver == "auto" else 12):
        instance = ruled_market(seed, **FAMILIES["every form"])
        auction, optimum = oa.from_dict(instance), enumerated(instance)[-1]
        checks = itertools.count(-random.Random(seed).randrange(40))

        def expiring(budget, grace=0.0, checks=checks):
            if budget.remaining > 10 and not grace and next(checks) >= 0:
                raise OutOfTime
            check(budget, grace)

        monkeypatch.setattr(Budget, "check", expiring)
        outcome = oa.solve(auction, solver=solver, time_limit=1000)
        assert outcome_fault(auction, outcome) is None
        assert 0 <= outcome.objective_value <= float(optimum) <= outcome.bound * (1 + 1e-9)
        cut_short += outcome.status == "limit"
    assert cut_short > 5


@pytest.mark.parametrize("mechanism", ["greedy", "greedy-published"])
@pytest.mark.parametrize(
    "rule",
    [{"caps": [{"bidders": ["a"], "channels": 1}]}, {"reserve_prices": 1}, {"reserve_prices": {"a": 1}}],
)
def test_the_greedy_mechanisms_refuse_caps_and_reserve_prices(mechanism, rule):
    auction, message = oa.from_dict(market(3, **rule)), f"{mechanism} is not defined .* {next(iter(rule))}"
    with pytest.raises(oa.InputError, match=message):
        oa.solve(auction, mechanism)
    with pytest.raises(oa.InputError, match=message):
        oa.solve_batch(auction, [[1]], mechanism)


def test_a_reserve_is_refused_on_a_bidder_with_several_bids():
    either = [{"bid": 10, "demand": {"a": 1}}, {"bid": 6, "demand": {"b": 1}}]
    auction = oa.from_dict(market() | {"bidders": [{"id": "a", "reserve": 5, "alternatives": either}]})
    for call in (oa.solve, oa.formulate, lambda auction: oa.solve_batch(auction, [[1]])):
        with pytest.raises(oa.InputError, match="'a' have different bids, and a reserve"):
            call(auction)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"caps": {"bidders": ["a"], "channels": 1}}, "caps is .*; use a list"),
        ({"caps": [3]}, "caps entry 1: it is 3; use a table"),
        ({"caps": [{"bidders": ["a"]}]}, "'channels' is missing"),
        ({"caps": [{"channels": 1}]}, "'bidders' is missing"),
        ({"caps": [{"bidder": ["a"], "channels": 1}]}, "did you mean 'bidders'"),
        ({"caps": [{"bidders": "ab", "channels": 1}]}, "bidders is 'ab'; use a list"),
        ({"caps": [{"bidders": [], "channels": 1}]}, "bidders is empty"),
        ({"caps": [{"bidders": ["a", "z"], "channels": 1}]}, "no bidder has the id 'z'"),
        ({"caps": [{"bidders": ["a"], "channels": -1}]}, "channels is -1; use a whole number"),
        ({"caps": [{"bidders": ["a"], "channels": 1.5}]}, "channels is 3/2; use a whole number"),
        ({"caps": [{"bidders": ["a"], "channels": 1, "cells": []}]}, "cells is empty"),
        ({"caps": [{"bidders": ["a"], "channels": 1, "cells": ["z"]}]}, "has no cell 'z'"),
        ({"reserve_prices": -1}, "reserve_prices is -1; use 0 or more"),
        ({"reserve_prices": True}, "not a finite number"),
        ({"reserve_prices": [1, 2]}, "use one number, or a table"),
        ({"reserve_prices": {"a": "dear"}}, "the price in cell 'a' is 'dear'"),
        ({"reserve_prices": {"z": 1}}, "reserve_prices: the market has no cell 'z'"),
        ({"bidders": [{"id": "a", "bid": 1, "reserve": -2, "demand": {"a": 1}}]}, "'a': reserve is -2"),
    ],
)
def test_bad_rules_are_refused(keys, message):
    with pytest.raises(oa.InputError, match=message):
        oa.from_dict(market(1, 2) | keys)


def test_the_rules_survive_a_file():
    for seed in range(20):
        auction = oa.from_dict(ruled_market(seed))
        assert oa.from_dict(json.loads(json.dumps(auction.to_dict()))) == auction


def test_a_smaller_market_keeps_its_caps_on_the_bidders_that_remain():
    caps = [
        {"bidders": ["a", "b", "c"], "channels": 1, "cells": ["a", "b", "c"]},
        {"bidders": ["b"], "channels": 0},
    ]
    auction = oa.from_dict(market(3, 5, 4, caps=caps, reserve_prices={"b": 1}))
    smaller = kind_of(auction).keep_bidders(auction, [0, 2])
    assert smaller.to_dict()["caps"] == [{"bidders": ["a", "c"], "channels": 1, "cells": ["a", "b", "c"]}]
    assert [bidder.payment for bidder in oa.solve(dataclasses.replace(smaller, channels=4)).bidders] == [0, 3]


def test_without_its_reserves_a_market_keeps_its_caps():
    caps = [{"bidders": ["a", "b"], "channels": 1}]
    instance = market(3, 5, caps=caps, reserve_prices=9)
    instance["bidders"][0]["reserve"] = 4
    assert without_reserves(oa.from_dict(instance)) == oa.from_dict(market(3, 5, caps=caps))


@pytest.mark.parametrize("path", sorted(STORED.glob("*.certificate.json")), ids=lambda path: path.name)
def test_a_stored_market_keeps_its_form_digest_and_outcome(path):
    stored, source = (
        json.loads(path.read_text()),
        path.with_name(path.name.replace("certificate", "instance")),
    )
    auction, before = oa.load(source), stored["outcome"]
    assert auction.to_dict() == json.loads(source.read_text())
    assert (
        fingerprint(auction.source_market if "source" in auction.to_dict() else auction) == stored["instance"]
    )
    outcome = oa.solve(auction, before["mechanism"], before["objective"])
    assert ("seller_cost" in outcome.measures) == ("reserve_prices" in auction.to_dict())
    for key in ("objective_value", "welfare", "revenue"):
        assert getattr(outcome, key) == pytest.approx(before[key], rel=1e-9)
    for now, then in zip(outcome.bidders, before["bidders"], strict=True):
        assert (now.allocation, now.payment) == pytest.approx((then["allocation"], then["payment"]), rel=1e-9)
