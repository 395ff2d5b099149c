"""`check` against brute force, and on the cases that a tie or a time limit makes delicate."""

import os
import random
from dataclasses import replace
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest

import optauction as oa
from optauction.analysis.review.market import Market
from tests.analysis.review.enumerated import (
    FAMILIES,
    PRIORS,
    interference,
    one_cell,
    overselling,
    packages,
    path,
)
from tests.interference.ruled import IRREGULAR

SEEDS = range(int(os.environ.get("OPTAUCTION_SEEDS", 12)))
MODELS = Path(__file__).parents[3] / "models"


def stated(auction, shares):
    return {
        bidder.id: {"allocation": amount, "alternative": won}
        for bidder, (amount, won, _) in zip(auction.bidders, shares, strict=True)
        if amount
    }


def payments_as_it_stands(brute, shares):
    """Myerson's integral, under the usual tie rule if that picks `shares`, or else one that prefers them."""
    usual, liked = brute.rank, None if shares == brute.best(brute.weights) else shares
    brute.rank = lambda s, weights: (brute.value(s, weights), s == liked, *usual(s, weights)[1:])
    paid = [brute.payment(i, shares) if share[0] else 0 for i, share in enumerate(shares)]
    del brute.rank
    return paid


@pytest.mark.parametrize("prior", PRIORS)
@pytest.mark.parametrize("family", FAMILIES)
def test_every_optimum_passes_with_its_own_payments_and_nothing_else_does(family, prior):
    ties = 0
    for seed in range(len(SEEDS) * (3 if family is overselling else 1)):  # there, ties are rarer
        (auction, brute), rng = family(seed, prior), random.Random(seed)
        allowed = sorted(brute.allowed(brute.weights), key=repr)
        best = max(brute.value(shares, brute.weights) for shares in allowed)
        optima = [shares for shares in allowed if brute.value(shares, brute.weights) == best]
        ties += len(optima) > 1
        for shares in rng.sample(optima, min(3, len(optima))):
            paid = payments_as_it_stands(brute, shares)
            report = oa.check(auction, stated(auction, shares), paid)
            assert report and report.payments_right, (seed, shares, str(report))
            if family is interference or len(optima) > 1:
                winners = dict.fromkeys(stated(auction, shares), True)
                assert oa.check(auction, winners, paid), (seed, shares)
            culprit = rng.randrange(len(paid))
            paid[culprit] += Fraction(1, 97)
            report = oa.check(auction, stated(auction, shares), paid)
            assert report.payments_right is False and not report, seed
            assert [finding.bidders for finding in report.findings] == [(f"b{culprit}",)], seed
        for shares in rng.sample(allowed, min(3, len(allowed))):
            report, value = oa.check(auction, stated(auction, shares)), brute.value(shares, brute.weights)
            assert (report.feasible, report.optimal) == (True, value == best), (seed, shares)
            assert (report.value, report.optimum) == (float(value), float(best)), seed
            assert report or oa.check(auction, report.better), seed
    assert ties


def test_a_list_of_winners_is_feasible_just_if_some_allocation_has_them_and_a_clash_is_minimal():
    clashes = 0
    for seed in SEEDS:
        (auction, brute), rng = interference(seed), random.Random(seed)
        sets = {frozenset(stated(auction, shares)) for shares in brute.costs}
        ids = [bidder.id for bidder in auction.bidders if bidder.bid > 0 and not bidder.has_several_bids]
        for _ in range(4):
            winners = frozenset(name for name in ids if rng.random() < 0.7)
            report = oa.check(auction, winners)
            assert report.feasible == (winners in sets), (seed, winners)
            if not report.feasible:
                clash, clashes = frozenset(report.findings[0].bidders), clashes + 1
                assert clash not in sets and all(clash - {name} in sets for name in clash)
    assert clashes


def test_a_tie_on_a_flat_stretch_is_paid_at_its_start_and_not_at_the_bid():
    auction = one_cell({"a": 2, "b": 3}, prior=IRREGULAR)  # the bids 2 and 3 have one weight
    assert oa.solve(auction).bidders[0].wins
    assert oa.check(auction, ["b"], {"b": 2})
    assert oa.check(auction, ["b"], {"b": 3}).right_payments["b"] == 2


def test_our_own_allocation_is_held_to_our_own_end_of_a_flat_stretch():
    auction = one_cell({"a": 2, "b": 4}, prior=IRREGULAR)
    assert oa.check(auction, ["b"], {"b": 4})
    report = oa.check(auction, ["b"], {"b": 2})
    assert report.payments_right is False and "another tie rule" in report.notes[0]


@pytest.mark.parametrize(
    ("mechanism", "prior"), [("core", None), ("core-weighted", None), ("exact", "lognormal(0, 0.5)")]
)
def test_the_result_of_another_listing_order_passes(mechanism, prior):
    ties = 0
    for seed in SEEDS:
        rng = random.Random(seed)
        bids = [(f"b{n}", rng.sample("ABC", rng.randint(1, 2)), rng.choice([2, 2, 4])) for n in range(5)]
        keys = {"prior": prior, "cells": list("ABC"), "reserve_prices": {"A": 0.25, "B": 0.25, "C": 0.5}}
        auction, theirs = packages(*bids, **keys), oa.solve(packages(*reversed(bids), **keys), mechanism)
        report = oa.check(auction, theirs)
        assert report and report.payments_right, (seed, str(report))
        ties += any("ties" in note for note in report.notes)
    assert ties


def test_a_search_that_is_cut_short_can_fail_a_result_but_never_pass_it(monkeypatch):
    def stopped(self, payments):
        outcome = oa.solve(self.auction, payments=False)
        return replace(outcome, status="limit", guarantee="none", bound=99.0)

    monkeypatch.setattr(Market, "outcome", stopped)
    assert oa.check(path(), ["a", "c"]).optimal is None
    beaten = oa.check(path(), ["b"])
    assert (beaten.optimal, beaten.optimum, beaten.better) == (False, None, {"a": 1, "c": 1})


def test_stated_channels_are_checked_as_they_stand():
    auction = path(channels=2)
    assert oa.check(auction, {"a": [2], "b": {"b": [1]}, "c": [2]}, [0, 0, 0])
    for wrong, culprits, word in [
        ({"a": [1], "b": [1], "c": [2]}, ("a", "b"), "interfere"),
        ({"a": [3]}, ("a",), "not on sale"),
        ({"a": [1, 2]}, ("a",), "asked for"),
        ({"a": 0.5}, ("a",), "won whole"),
    ]:
        (finding,) = oa.check(auction, wrong).findings
        assert (finding.check, finding.bidders, word in finding.message) == ("feasible", culprits, True)


def test_a_cap_a_reserve_and_a_constraint_are_named():
    capped = one_cell({"a": 3, "b": 2}, 2, caps=[{"bidders": ["a", "b"], "channels": 1}])
    assert "cap 1" in oa.check(capped, ["a", "b"]).findings[0].message
    sharing = [{"id": name, "bid": 3, "allocation": name} for name in "ab"]
    rows = [
        {"name": name, "terms": {"a": 1, "b": 1}, "upper": upper} for name, upper in (("idle", 2), ("one", 1))
    ]
    linear = oa.from_dict(
        {"kind": "linear", "variables": ["a", "b"], "constraints": rows, "bidders": sharing}
    )
    assert oa.check(linear, [1, 1]).findings[0].message.endswith("the constraints 'one'.")
    sharing[0]["reserve"] = 4
    linear = oa.from_dict({"kind": "linear", "variables": ["a", "b"], "bidders": sharing})
    report = oa.check(linear, [1, 1])
    assert (report.optimal, report.better) == (False, {"b": 1}) and "reserve" in str(report)


def test_continuous_allocations_tie_too():
    auction = oa.from_dict(
        {
            "kind": "linear",
            "variables": [{"name": name, "type": "continuous", "lower": 0, "upper": 1} for name in "abc"],
            "constraints": [{"terms": dict.fromkeys("abc", 1), "upper": 1.5}],
            "bidders": [
                {"id": name, "bid": bid, "allocation": name}
                for name, bid in zip("abc", (4, 4, 1), strict=True)
            ],
        }
    )
    assert oa.check(auction, [0.75, 0.75, 0], [1.5, 1.5, 0])  # 0.25 at the rival's 4, and 0.5 at 1
    assert oa.check(auction, [0.75, 0.75, 0], [2.5, 0.5, 0]).payments_right is False
    assert oa.check(auction, [0.75, 0.5, 0.25]).optimal is False
    assert oa.check(auction, [1, 0.6, 0]).feasible is False


def test_bandwidth_by_rates_by_widths_and_by_winners():
    auction = oa.load(MODELS / "bandwidth" / "three-links.toml")
    rows = oa.solve(auction).bidders
    rates, paid = np.array([(row.allocation, row.payment) for row in rows]).T
    assert oa.check(auction, rates, paid) and oa.check(auction, rates > 0, paid)
    assert oa.check(auction, {row.id: {"bandwidth": row.bandwidth} for row in rows}, paid)
    assert oa.check(auction, rates * 1.001).feasible is False
    assert oa.check(auction, {row.id: {"bandwidth": row.bandwidth * 1.001} for row in rows}).feasible is False
    assert oa.check(auction, rates * 0.999).optimal is False
    assert oa.check(auction, [rows[0].id]).optimal is False
    assert oa.check(auction, rates, paid * 1.001).payments_right is False


def test_overselling_holds_chances_and_the_single_winner_rule():
    auction = oa.load(MODELS / "overselling" / "two-users.toml")
    assert oa.check(auction, [0.5, 0.1]).feasible is False
    assert oa.check(auction, [1, 1], mechanism="single-winner").feasible is False
    assert oa.check(auction, oa.solve(auction, "single-winner"))


def test_core_prices_are_not_vcg_payments():
    auction = packages(("west", "A", 80), ("east", "B", 60), ("both", "AB", 100))
    assert oa.check(auction, ["west", "east"], [60, 40, 0], "core")
    report = oa.check(auction, ["west", "east"], [40, 20, 0], "core")
    assert report.payments_right is False and report.right_payments == {"west": 60, "east": 40, "both": 0}
    tied = packages(("west", "A", 80), ("east", "B", 20), ("both", "AB", 100))
    assert oa.check(tied, ["both"], {"both": 100}, "core") and not oa.check(
        tied, ["both"], {"both": 99}, "core"
    )


def test_weighted_core_prices():
    bids = [("1", "A", 28), ("2", "B", 20), ("3", "AB", 32), ("4", "A", 14), ("5", "B", 12)]
    auction = packages(*bids, reserve_prices={"A": 8, "B": 4})
    assert oa.check(auction, ["1", "2"], {"1": 18, "2": 14}, "core-weighted")
    assert not oa.check(auction, ["1", "2"], {"1": 17, "2": 15}, "core-weighted")


def test_a_tolerance_allows_rounded_prices_and_large_ones_are_held_to_the_cent():
    auction = one_cell({"a": 1, "b": "1/3"})
    assert not oa.check(auction, ["a"], {"a": 0.33})
    assert oa.check(auction, ["a"], {"a": 0.33}, tolerance=0.005)
    assert not oa.check(auction, ["a"], {"a": 0.32}, tolerance=0.005)
    assert not oa.check(one_cell({"a": 9e9, "b": 8e9}), ["a"], {"a": "8000000000.01"})


def test_what_is_undecided_is_none():
    report = oa.check(path(), ["a", "c"], [1, 0, 2], time_limit=0)
    assert (report.optimal, report.payments_right, bool(report), report.findings) == (None, None, False, ())
    blank = oa.check(path(), ["a", "c"], [1, 0, None])
    assert (blank.optimal, blank.payments_right, bool(blank)) == (True, None, False)
    assert oa.check(path(), ["a", "c"]).payments_right is None


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (({"z": 1},), "no bidder has the id 'z'"),
        (([1, 0],), "2 entries for 3 bidders"),
        ((["a", "a"],), "listed twice"),
        (([1, 0, 1], [1, float("nan"), 2]), "the payment of 'b'"),
        (([1, 0, 1], None, "greedy"), "unknown optimising"),
        (({"a": {"wins": False, "allocation": 1}},), "marked as a loser"),
        (({"a": [1], "c": True},), "for all winners or none"),
    ],
)
def test_bad_input_is_refused(arguments, message):
    with pytest.raises(oa.InputError, match=message):
        oa.check(path(), *arguments)


@pytest.mark.parametrize("field", ["allocation", "bandwidth"])
@pytest.mark.parametrize("last_bid", [None, 0])
def test_bandwidth_under_added_constraints(field, last_bid):
    """The first link is capped. The last is owed a tenth of the band, even if it bids nothing."""
    auction = oa.load(MODELS / "bandwidth" / "three-links.toml")
    if last_bid is not None:
        auction = auction.with_bids([*(bidder.bid for bidder in auction.bidders[:2]), last_bid])

    def capped(share):
        problem = oa.formulate(auction)
        return problem.subject_to([problem.share[2] >= 0.1, problem.share[0] <= share])

    def checked(outcome, factor=1):
        rows = outcome.bidders
        said = {row.id: {field: getattr(row, field)} for row in rows}
        return oa.check(model, said, [row.payment * factor for row in rows])

    model = capped(0.05)
    right = oa.solve(model)
    assert right.bidders[0].bandwidth == pytest.approx(0.05 * auction.bandwidth, rel=1e-4)
    assert checked(right).payments_right and oa.check(model, right).payments_right
    assert checked(right, 1.01).payments_right is False
    assert checked(oa.solve(capped(0.02))).optimal is False
    report = checked(oa.solve(capped(0.051)))
    assert report.feasible is False and "added constraint 2" in report.findings[0].message
    assert oa.check(model, [True, True, True]).optimal
    assert oa.check(model, [True, True, False]).feasible is False
