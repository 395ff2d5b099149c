"""Added rules reach the built-in search as side rows. The outcomes equal enumeration, and are proved."""

import copy
import itertools
import random
from dataclasses import replace
from fractions import Fraction

import pytest

import optauction as oa
from optauction.engine import portfolio
from optauction.engine.regions import search
from tests.proofs.markets import places

CELLS = "pqr"


def random_instance(seed, families):
    rng = random.Random(seed)
    cells = CELLS[: rng.randint(1, 3)]
    bidders = []
    for name in "abcd"[: rng.randint(2, 4)]:
        demand = {cell: rng.randint(1, 2) for cell in rng.sample(cells, rng.randint(1, min(2, len(cells))))}
        options = [{"demand": {rng.choice(cells): rng.randint(1, 2)}, "bid": rng.randint(1, 6)} for _ in "12"]
        request = rng.choice(
            [
                {"demand": demand},
                {"demand": demand},
                {"demand": demand, "partial": True},
                {"total_channels": rng.randint(1, 2), "partial": rng.random() < 0.5},
                {"alternatives": options},
            ]
        )
        bidders.append(
            {"id": name, **request} | ({} if "alternatives" in request else {"bid": rng.randint(0, 6)})
        )
    indices = {"b": [b["id"] for b in bidders], "c": cells, "k": [1, 2], "n": [0, 1]}
    shapes = {"win": "b", "pick": "bn", "unit": "bn", "take": "bc", "use": "ck", "assign": "bck"}
    quantities = {}
    for k in range(4):
        family = rng.choice(families)
        quantities[f"q{k}"] = [family, *(rng.choice(indices[what]) for what in shapes[family])]
    variables = [{"name": "y", "type": "integer", "lower": -1, "upper": 1}] if rng.random() < 0.4 else []
    names = [*quantities, *(v["name"] for v in variables)]
    constraints = []
    for _ in range(rng.randint(1, 3)):
        terms = {name: rng.choice([-2, -1, 1, 1, 1, "1/2"]) for name in rng.sample(names, rng.randint(1, 3))}
        ends = rng.choice([{"upper": 0}, {"upper": 1}, {"upper": 1}, {"lower": 0}, {"lower": 0, "upper": 0}])
        constraints.append({"terms": terms, **ends})
    return {
        "kind": "interference",
        "channels": 2,
        "cells": list(cells),
        "interference": [list(pair) for pair in itertools.combinations(cells, 2) if rng.random() < 0.5],
        "bidders": bidders,
        "rules": {"quantities": quantities, "variables": variables, "constraints": constraints},
    } | ({"reserve_prices": rng.choice([1, 2])} if rng.random() < 0.3 else {})


def ways(bidder, cells):
    """Each (allocation, alternative, bid for it, uses) that a bidder may get."""
    yield 0, None, 0, ()
    uses = list(itertools.product(cells, (1, 2)))
    for held in (some for size in range(1, 5) for some in itertools.combinations(uses, size)):
        counts = {cell: n for cell in cells if (n := sum(c == cell for c, _ in held))}
        if "alternatives" in bidder:
            options = enumerate(bidder["alternatives"])
            yield from ((1, a, o["bid"], held) for a, o in options if o["demand"] == counts)
        elif bidder["bid"] and bidder.get("partial"):
            most = bidder.get("demand") or dict.fromkeys(cells, 2)
            if len(held) <= bidder.get("total_channels", 4) and all(
                n <= most.get(c, 0) for c, n in counts.items()
            ):
                yield len(held), None, len(held) * bidder["bid"], held
        elif bidder["bid"] and (counts == bidder.get("demand") or len(held) == bidder.get("total_channels")):
            yield 1, None, bidder["bid"], held


def meets_rules(instance, got):
    by_id = dict(zip((b["id"] for b in instance["bidders"]), got, strict=True))

    def value(family, subject, *place):
        if family == "use":
            return any((subject, *place) in held for *_, held in got)
        amount, won, _, held = by_id[subject]
        return {
            "win": lambda: amount > 0,
            "pick": lambda: won == place[0],
            "unit": lambda: amount > place[0],
            "take": lambda: sum(cell == place[0] for cell, _ in held),
            "assign": lambda: tuple(place) in held,
        }[family]()

    known = {name: value(*quantity) for name, quantity in instance["rules"]["quantities"].items()}
    return any(
        all(
            row.get("lower", -99)
            <= sum(Fraction(a) * (known | {"y": y})[name] for name, a in row["terms"].items())
            <= row.get("upper", 99)
            for row in instance["rules"]["constraints"]
        )
        for y in (-1, 0, 1)
    )


def feasible_points(instance):
    pairs = {frozenset(pair) for pair in instance["interference"]}

    def clash(one, other):
        return one[1] == other[1] and (one[0] == other[0] or {one[0], other[0]} in pairs)

    points = [()]
    for bidder in instance["bidders"]:
        points = [
            (*got, way)
            for way in ways(bidder, instance["cells"])
            if not any(clash(*pair) for pair in itertools.combinations(way[3], 2))
            for got in points
            if not any(clash(use, other) for use in way[3] for *_, held in got for other in held)
        ]
    return [got for got in points if meets_rules(instance, got)]


def enumerated(instance):
    """Each bidder's allocation, alternative and VCG payment."""
    points = feasible_points(instance)

    def welfare(got, without=None):
        cost = instance.get("reserve_prices", 0) * sum(len(held) for *_, held in got)
        return sum(way[2] for i, way in enumerate(got) if i != without) - cost

    best = max(points, key=lambda got: (welfare(got), [w[0] for w in got], [-(w[1] or 0) for w in got]))
    return [
        (amount, won, amount and max(welfare(got, i) for got in points) - welfare(best, i))
        for i, (amount, won, *_) in enumerate(best)
    ]


def summary(outcome):
    return [(row.allocation, row.alternative, row.payment_exact) for row in outcome.bidders]


@pytest.fixture(params=["whole", "regions"])
def route(request, monkeypatch):
    if request.param == "regions":
        monkeypatch.setattr(portfolio, "is_map", lambda plugins: True)
        monkeypatch.setattr(portfolio, "TUNING", replace(portfolio.TUNING, head_start=10**9))
        monkeypatch.setattr(search, "_WIDE_SHARE", 1)
        monkeypatch.setattr(search, "_WHOLE_SHARE", 1)


@pytest.mark.parametrize(
    "families", [["win"], ["win", "pick", "unit", "take"], ["win", "use"], ["take", "assign"]]
)
def test_random_rules_equal_enumeration_and_are_proved(families, route):
    bound = 0
    for seed in range(60):
        instance = random_instance(seed, families)
        auction = oa.from_dict(instance)
        outcome = oa.solve(auction, prove=True)
        assert (summary(outcome), outcome.guarantee) == (enumerated(instance), "proved"), seed
        assert oa.verify(oa.from_dict(auction.to_dict()), outcome).payments, seed
        bound += summary(outcome) != summary(oa.solve(replace(auction, rules=None)))
    assert bound > 10


@pytest.mark.parametrize("mechanism", ["core", "exact"])
def test_core_prices_and_revenue_under_rules_are_proved(mechanism, route):
    for seed in range(80):
        instance = random_instance(seed, ["win", "win", "unit", "take", "use"])
        if mechanism == "exact":
            instance["prior"] = ["discrete([1, 2, 4, 6], [0.1, 0.6, 0.1, 0.2])", "normal(3, 2)"][seed % 2]
            for bidder in instance["bidders"]:
                for option in bidder.get("alternatives", ()):
                    option["bid"] = bidder["alternatives"][0]["bid"]
        outcome = oa.solve(oa.from_dict(instance), mechanism, prove=True)
        assert outcome.guarantee == "proved", (seed, outcome.notes)


def two_winners_apart(auction):
    first, *_, last = (row.id for row in oa.solve(auction, payments=False).bidders if row.wins)
    quantities = {"a": ["win", first], "b": ["win", last]}
    return replace(
        auction, rules={"quantities": quantities, "constraints": [{"terms": {"a": 1, "b": 1}, "upper": 1}]}
    )


def test_a_map_with_a_rule_is_still_priced_by_regions():
    auction = two_winners_apart(oa.generate("geometric", seed=1, bidders=500, channels=1))
    outcome = oa.solve(auction, prove=True)
    assert outcome.guarantee == "proved"
    assert {"regions", "region"} <= {key for _, key in places(outcome.certificate["evidence"])}


def test_a_dense_auction_with_a_rule_is_still_searched_by_covers():
    outcome = oa.solve(two_winners_apart(oa.generate("packing", seed=1, bidders=25, cells=10)), prove=True)
    assert outcome.guarantee == "proved"
    assert any(node[key] == "cover" for node, key in places(outcome.certificate["evidence"]))


def test_an_outcome_that_ignores_a_rule_is_refuted_and_so_is_one_that_invents_it():
    from optauction.proofs.checker import fingerprint

    plain = oa.generate("packing", seed=1, bidders=12, cells=8)
    ruled = two_winners_apart(plain)
    for solved, other in ((plain, ruled), (ruled, plain)):
        forged = copy.deepcopy(oa.solve(solved, prove=True).certificate) | {"instance": fingerprint(other)}
        assert oa.verify(other, forged).failure


def test_rules_that_force_a_winner_are_refused_by_name():
    rules = {"quantities": {"a": ["win", "a"]}, "constraints": [{"name": "must", "terms": "a", "lower": 1}]}
    auction = oa.from_dict(random_instance(0, ["win"]) | {"rules": rules})
    with pytest.raises(oa.InputError, match="nobody winning is infeasible, since the rule 'must'"):
        oa.solve(auction)


def test_with_no_time_the_allocation_still_keeps_the_rules():
    for seed in range(60):
        instance = random_instance(seed, ["win", "take", "use", "unit"])
        outcome = oa.solve(oa.from_dict(instance), time_limit=0)
        held = [[(c, k) for c, own in row.channels.items() for k in own] for row in outcome.bidders]
        got = [
            (row.allocation, row.alternative, 0, uses)
            for row, uses in zip(outcome.bidders, held, strict=True)
        ]
        assert meets_rules(instance, got), seed
