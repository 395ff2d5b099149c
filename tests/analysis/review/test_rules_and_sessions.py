"""`check` and `explain` under added rules of any sign, and from one call to the next."""

import os
import random
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from fractions import Fraction

import pytest

import optauction as oa
from optauction.analysis.review import market as markets
from optauction.analysis.review.checking import serving
from optauction.budget import OutOfTime
from optauction.pricing.by_engine import EngineSession
from optauction.pricing.supply import Supply
from tests.analysis.review.enumerated import one_cell, packages, path
from tests.interference.test_added_rules import enumerated, feasible_points, random_instance

SEEDS = range(int(os.environ.get("OPTAUCTION_SEEDS", 12)))
FAMILIES = [["win"], ["win", "pick", "unit", "take"], ["win", "use"], ["take", "assign"]]
STEP = Fraction(1, 1000)


def channels(held):
    return {cell: [k for other, k in held if other == cell] for cell, _ in held}


def worth(instance, got):
    return sum(bid - instance.get("reserve_prices", 0) * len(held) for _, _, bid, held in got)


@pytest.mark.parametrize("families", FAMILIES, ids="-".join)
def test_winners_and_channels_are_feasible_and_optimal_just_as_enumeration_says(families):
    refused = 0
    for seed in SEEDS:
        instance, rng = random_instance(seed, families), random.Random(seed)
        auction, allowed = oa.from_dict(instance), feasible_points(instance)
        unruled = feasible_points({**instance, "rules": {"quantities": {}, "constraints": []}})
        ids, optimum = [b.id for b in auction.bidders], max(worth(instance, got) for got in allowed)
        for got in rng.sample(unruled, min(6, len(unruled))) + rng.sample(allowed, 1):
            for said, same in (
                ([bool(way[0]) for way in got], lambda one, other: bool(one[0]) == bool(other[0])),
                ([channels(way[3]) for way in got], lambda one, other: one[3] == other[3]),
            ):
                values = [worth(instance, other) for other in allowed if all(map(same, got, other))]
                report = oa.check(auction, dict(zip(ids, said, strict=True)))
                assert report.feasible == bool(values), (seed, said)
                if values:
                    assert (report.value, report.optimal) == (max(values), max(values) == optimum), seed
                else:
                    refused += 1
                    assert "the rule" in report.findings[0].message, (seed, said)
        outcome = oa.solve(auction)
        assert oa.check(auction, outcome).payments_right, seed
    assert refused


@pytest.mark.parametrize("families", FAMILIES, ids="-".join)
def test_explanations_equal_enumeration_in_any_order(families):
    for seed in SEEDS:
        instance = random_instance(seed, families)
        auction, whys = oa.from_dict(instance), []
        for i, (amount, _, paid) in enumerate(enumerated(instance)):
            whys.append(why := oa.explain(auction, auction.bidders[i].id))
            assert (why.allocation, why.payment) == (amount, paid), (seed, i)

            def wins_at(bid, i=i, instance=instance, own=auction.bidders[i]):
                bidders = list(instance["bidders"])
                if "alternatives" in bidders[i]:
                    options = [{**o, "bid": o["bid"] * bid / own.bid} for o in bidders[i]["alternatives"]]
                    bidders[i] = {**bidders[i], "alternatives": options}
                else:
                    bidders[i] = {**bidders[i], "bid": bid}
                return bool(enumerated({**instance, "bidders": bidders})[i][0])

            if (threshold := why.threshold_exact) is None:
                assert not wins_at(Fraction(10**6)) and why.causes, (seed, i)
            else:
                assert wins_at(threshold + STEP) and not (threshold and wins_at(threshold - STEP)), (seed, i)
        assert [oa.explain(replace(auction), why.id) for why in whys] == whys, seed


def needing(auction, **more):
    """With the rule that a wins only if b does."""
    rules = {
        "quantities": {name: ["win", name] for name in "ab"},
        "constraints": [{"name": "needs b", "terms": {"a": 1, "b": -1}, "upper": 0}],
    }
    return oa.from_dict({**auction.to_dict(), "rules": rules | more})


def test_a_rule_is_named_where_it_is_broken_sets_a_price_or_bars_a_bidder():
    auction = needing(packages(("a", "A", 2), ("b", "B", 1), ("c", "B", 5)))
    assert oa.check(auction, ["a", "c"]).findings[0].message == "Serving 'a', 'c' breaks the rule 'needs b'."
    (finding,) = oa.check(auction, ["a"]).findings
    assert (finding.bidders, finding.message) == (
        ("a", "b"),
        "Serving 'a' without 'b' breaks the rule 'needs b'.",
    )
    why = oa.explain(auction, "a")
    assert (why.threshold, why.rivals, [cause.kind for cause in why.causes]) == (4, ("c",), ["rival", "rule"])
    assert "'needs b'" in why.causes[1].message
    for barred in (needing(one_cell({"a": 3, "b": 2})), auction.with_bids([2, 0, 5])):
        why = oa.explain(barred, "a")
        assert (why.threshold, [cause.kind for cause in why.causes]) == (None, ["rule"])


def test_a_rule_with_a_continuous_variable():
    rows = [
        {"name": "low", "terms": {"a": 1, "y": -2}, "upper": 0},
        {"name": "high", "terms": {"y": 2, "b": -1}, "upper": 0},
    ]
    variables = [{"name": "y", "type": "continuous", "lower": 0, "upper": 1}]
    auction = needing(
        packages(("a", "A", 2), ("b", "B", 0), ("c", "B", 5)), constraints=rows, variables=variables
    )
    assert oa.check(auction, ["a", "c"]).findings[0].message.endswith("the rules 'low', 'high'.")
    report = oa.check(auction, ["a", "b"])
    assert (report.feasible, report.optimal, report.better) == (True, False, {"c": 1})
    assert (oa.explain(auction, "b").threshold, oa.explain(auction, "a").threshold) == (3, None)


@pytest.mark.parametrize("kind", ["interference", "linear"])
def test_a_worthless_alternative_can_be_served_but_may_not_win(kind):
    options = [{"demand": {"x": 1}, "bid": 3}, {"demand": {"y": 1}, "bid": -2}]
    bidder, market = {"id": "a", "alternatives": options}, {"channels": 1}
    if kind == "linear":
        bidder |= {"bid": 3, "allocation": "z"}
        either = {"terms": {"x": 1, "y": 1, "z": -1}, "lower": 0, "upper": 0}
        market = {"variables": list("xyz"), "constraints": [either]}
    auction = oa.from_dict({"kind": kind, **market, "bidders": [bidder]})
    report = oa.check(auction, {"a": {"alternative": 1}})
    assert (report.feasible, report.optimal) == (True, False) and "negative" in str(report)
    assert oa.check(auction, ["a"], [0])


@pytest.fixture
def work(monkeypatch):
    """The sessions opened and the questions asked."""
    counts = {"__init__": 0, "optimum": 0}
    for name in counts:
        method = getattr(EngineSession, name)

        def counted(*given, name=name, method=method, **named):
            counts[name] += 1
            return method(*given, **named)

        monkeypatch.setattr(EngineSession, name, counted)
    return counts


def knapsacks(count):
    names = [f"x{i}" for i in range(2 * count)]
    rows = [
        {"name": f"room {k}", "terms": dict.fromkeys(names[2 * k : 2 * k + 2], 2), "upper": 3}
        for k in range(count)
    ]
    bidders = [{"id": name, "bid": 2 - i % 2, "allocation": name} for i, name in enumerate(names)]
    return oa.from_dict({"kind": "linear", "variables": names, "constraints": rows, "bidders": bidders})


def test_a_clash_costs_one_question_for_each_part_and_a_few_for_its_own(work):
    (finding,) = oa.check(knapsacks(100), [*(f"x{2 * k}" for k in range(100)), "x199"]).findings
    assert finding.bidders == ("x198", "x199") and finding.message.endswith("the constraints 'room 99'.")
    assert work["__init__"] <= 100 and work["optimum"] <= 105


def test_a_clash_is_kept_if_time_runs_out_while_it_is_narrowed(monkeypatch):
    def late(*_):
        raise OutOfTime

    monkeypatch.setattr(serving, "is_feasible", late)
    monkeypatch.setattr(Supply, "blamed", late)
    report = oa.check(knapsacks(3), ["x0", "x2", "x3"])
    assert (report.feasible, report.findings[0].bidders) == (False, ("x2", "x3"))


def test_each_loser_costs_one_question_and_no_session(work):
    auction = oa.generate("geometric", bidders=40, channels=2, seed=1)
    losers = [row.id for row in oa.solve(auction, objective="welfare").bidders if not row.wins]
    sessions, work["optimum"] = work["__init__"], 0
    for name in losers:
        oa.explain(auction, name, objective="welfare")
    assert 5 < work["optimum"] <= len(losers) and work["__init__"] <= 2 * sessions


def test_core_prices_are_solved_once(monkeypatch):
    auction, solves = packages(("west", "A", 80), ("east", "B", 60), ("both", "AB", 100)), []
    monkeypatch.setattr(
        markets, "solve", lambda *given, **named: solves.append(1) or oa.solve(*given, **named)
    )
    assert [oa.explain(auction, name, "core").payment for name in ("west", "east")] == [60, 40]
    assert len(solves) == 1


def test_a_kept_market_takes_each_calls_time_limit_and_is_dropped_if_interrupted(monkeypatch, work):
    auction = path()
    assert oa.explain(auction, "b", time_limit=100).threshold == 7
    assert not oa.explain(auction, "b", time_limit=0).complete
    assert oa.explain(auction, "b").threshold == 7

    def interrupted(*_, **__):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(EngineSession, "optimum", interrupted)
        oa.explain(auction, "a")
    opened = work["__init__"]
    assert oa.explain(auction, "a").payment == 1 and work["__init__"] == opened + 1


def test_threads_and_ties_change_no_explanation():
    auction = oa.generate("geometric", bidders=24, channels=2, seed=2).with_bids([1, 2] * 12)
    ids = [bidder.id for bidder in auction.bidders]
    cold = [oa.explain(replace(auction), name, objective="welfare") for name in ids]
    with ThreadPoolExecutor(3) as pool:
        warm = list(pool.map(lambda name: oa.explain(auction, name, objective="welfare"), ids[::-1]))
    assert warm[::-1] == cold


def test_a_linear_constraint_is_named_and_a_source_is_explained_in_its_place():
    why = oa.explain(knapsacks(2), "x3")
    assert (why.threshold, [cause.kind for cause in why.causes]) == (2, ["rival", "rule"])
    assert "'room 1'" in why.causes[1].message
    ruled = needing(packages(("a", "A", 2), ("b", "B", 1), ("c", "B", 5)))
    linear = oa.from_model(oa.formulate(ruled))
    assert linear.kind == "linear" and oa.explain(linear, "a") == oa.explain(ruled, "a")
