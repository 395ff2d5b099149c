"""No wrong outcome of an interference auction with added rules gets past the checker."""

import copy
import random
from fractions import Fraction
from itertools import combinations

import pytest
from scipy.optimize import linprog

import optauction as oa
from optauction.pricing.by_engine import EngineSession
from optauction.pricing.precedents import Precedents
from optauction.pricing.session import LOSES
from optauction.proofs.checker import fingerprint
from tests.interference.test_added_rules import enumerated, feasible_points, random_instance, summary
from tests.proofs.markets import accepts, certify, damage

FAMILIES = ["win", "win", "unit", "take", "use", "assign"]


def three_in_a_row(constraint, variables=()):
    """a and c are apart, and each interferes with b."""
    bids = {"a": 4, "b": 6, "c": 5}
    rules = {"quantities": {i: ["win", i] for i in bids}, "variables": variables, "constraints": [constraint]}
    bidders = [{"id": i, "bid": bid, "demand": {i: 1}} for i, bid in bids.items()]
    setting = {"kind": "interference", "channels": 1, "interference": [["a", "b"], ["b", "c"]]}
    return oa.from_dict({**setting, "bidders": bidders, "rules": rules})


def with_a_leader(seed):
    """Local and wider bidders, of whom one may win only with another, or else two may not win at all."""
    rng = random.Random(seed)
    asks = {"a": "p", "b": "q", "c": "r", "d": "pq", "e": "qr"}
    bidders = [
        {"id": i, "bid": rng.randint(3, 6) * len(cells), "demand": dict.fromkeys(cells, 2)}
        for i, cells in asks.items()
    ]
    leader, follower = rng.sample("abcde", 2)
    if seed % 2:  # the leader may keep one channel for its follower's sake, and lose the other
        bidders[0]["partial"], leader, follower = True, "a", "c"
        bidders.append({"id": "f", "bid": rng.randint(2, 4), "demand": {"p": 1}})
    rules = {
        "quantities": {"leader": ["win", leader], "follower": ["win", follower]},
        "constraints": [{"terms": {"follower": 1, "leader": rng.choice([-1, -1, 1])}, "upper": 0}],
    }
    setting = {"kind": "interference", "channels": 2, "cells": list("pqr"), "interference": []}
    return {**setting, "bidders": bidders, "rules": rules, "reserve_prices": rng.choice([0, 0, 1, 2])}


def prices_a_needed_winner_by_its_absence(monkeypatch):
    monkeypatch.setattr(EngineSession, "without", lambda self, i: self.optimum(fixed={i: LOSES}))


def requires_every_priced_winner(monkeypatch):
    honest = Precedents.needed_to_beat
    monkeypatch.setattr(Precedents, "needed_to_beat", lambda self, value: honest(self, value + 10**6))


def takes_the_allocation_as_best_at_any_weight(monkeypatch):
    honest = EngineSession._goal

    def hasty(self, engine, question, values, start):
        goal = honest(self, engine, question, values, start)
        if question.weights:
            goal.bound = goal.known_bound = goal.value
        return goal

    monkeypatch.setattr(EngineSession, "_goal", hasty)


@pytest.mark.parametrize(
    "fault",
    [
        prices_a_needed_winner_by_its_absence,
        requires_every_priced_winner,
        takes_the_allocation_as_best_at_any_weight,
    ],
)
def test_a_faulty_search_is_never_believed(fault, monkeypatch):
    fault(monkeypatch)
    monkeypatch.setattr("optauction.proofs.sealing.examine", lambda *_: oa.Verdict())
    wrong, rng = 0, random.Random(0)
    for seed in range(160):
        instance = with_a_leader(seed)
        auction = oa.from_dict(instance)
        outcome = oa.solve(auction, prove=True)
        if summary(outcome) != enumerated(instance):
            wrong += 1
            damaged = copy.deepcopy(outcome.certificate)
            damage(damaged["evidence"], rng)
            assert not accepts(auction, outcome.certificate) and not accepts(auction, damaged), seed
    assert wrong


def test_a_certificate_for_slightly_other_rules_passes_only_if_its_outcome_is_right():
    wrong = 0
    for seed in range(150):
        instance, rng = random_instance(seed, FAMILIES), random.Random(seed)
        other = copy.deepcopy(instance)
        terms = rng.choice(other["rules"]["constraints"])["terms"]
        terms[name] = -Fraction(terms[name := rng.choice(list(terms))])
        auction, outcome = oa.from_dict(instance), oa.solve(oa.from_dict(other), prove=True)
        if summary(outcome) != enumerated(instance):
            wrong += 1
            assert not accepts(auction, outcome.certificate | {"instance": fingerprint(auction)}), seed
    assert wrong > 20


def test_proved_core_prices_are_unblocked_and_raise_the_least_revenue():
    """A bidder outside a coalition pays nothing there, but may still be served."""
    above_vcg = 0
    for seed in range(60):
        instance = with_a_leader(seed)
        bidders, price, points = instance["bidders"], instance["reserve_prices"], feasible_points(instance)
        outcome = oa.solve(oa.from_dict(instance), "core", prove=True)
        won = {
            i: bidders[i]["bid"] * int(row.allocation) for i, row in enumerate(outcome.bidders) if row.wins
        }
        assert outcome.guarantee == "proved", seed

        def offer(payers, points=points, price=price):
            return max(
                sum(bid * (i not in payers) - price * len(held) for i, (*_, bid, held) in enumerate(got))
                for got in points
            )

        groups = [group for size in range(1, len(won) + 1) for group in combinations(won, size)]
        owed = [offer(group) - offer(()) + sum(map(won.get, group)) for group in groups]
        for group, amount in zip(groups, owed, strict=True):
            assert sum(outcome.bidders[i].payment_exact for i in group) >= amount, seed
        if won:
            rows = [[-(i in group) for i in won] for group in groups]
            least = linprog([1] * len(won), rows, [-x for x in owed], bounds=[(0, b) for b in won.values()])
            assert outcome.revenue == pytest.approx(least.fun), seed
        above_vcg += any(row.wins and row.payment > row.vcg_payment for row in outcome.bidders)
    assert above_vcg > 3


def test_no_outcome_is_proved_for_rules_that_force_a_winner():
    forcing = three_in_a_row({"terms": {"a": 1, "b": 1, "y": -1}, "lower": 1}, ["y"])
    certificate = certify(three_in_a_row({"terms": {"a": 1, "b": 1, "y": -1}, "lower": 0}, ["y"]))
    certificate["instance"], certificate["evidence"]["variables"] = fingerprint(forcing), {"y": 0}
    assert oa.verify(forcing, certificate).failure == "the added rules do not let every bidder lose"


def test_the_stated_variables_must_fit_the_rules():
    auction = three_in_a_row({"terms": {"a": 1, "c": 1, "y": -2}, "lower": 0, "upper": 0}, ["y"])
    certificate = certify(auction)
    assert certificate["evidence"]["variables"] == {"y": 1}
    for value, fault in ((0, "is broken"), (2, "outside its bounds")):
        certificate["evidence"]["variables"] = {"y": value}
        assert fault in oa.verify(auction, certificate).failure
    certificate["evidence"]["variables"] = {"y": 1, "z": 0}
    with pytest.raises(oa.InputError, match="has the key 'z'"):
        oa.verify(auction, certificate)
