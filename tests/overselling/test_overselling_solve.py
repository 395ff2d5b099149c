import json
import math
import random
from fractions import Fraction
from pathlib import Path

import pytest

import optauction as oa
from benchmarks.overselling_bisection import bisection_payments
from optauction.budget import Budget, OutOfTime
from tests.overselling.reference import (
    DISCRETE,
    brute_force,
    exact_numbers,
    frontier_optimum,
    market,
    medium_market,
    small_market,
)

WORKED = [
    case
    for case in json.loads((Path(__file__).parents[1] / "data" / "worked.json").read_text(encoding="utf-8"))
    if case["instance"]["kind"] == "overselling"
]


def winners(outcome):
    return [i for i, bidder in enumerate(outcome.bidders) if bidder.wins]


def knapsack(size, seed=0):
    """Every bidder has the same ratio of stake to cost, so bounds rule out almost nothing."""
    rng = random.Random(seed)
    chances = [rng.uniform(0.02, 0.2) for _ in range(size)]
    return market([-math.log1p(-q) * (1 - q) / q for q in chances], chances)


@pytest.mark.parametrize("solver", ["auto", "highs"])
@pytest.mark.parametrize("case", WORKED, ids=[case["name"] for case in WORKED])
def test_worked_cases(case, solver):
    outcome = oa.solve(oa.from_dict(case["instance"]), solver=solver, **case.get("options", {}))
    expected = case["expected"]
    assert outcome.objective_value == pytest.approx(float(Fraction(expected["objective_value"])))
    for bidder in outcome.bidders:
        assert bidder.allocation_exact == Fraction(expected["allocation"][bidder.id])
        payment = expected["payment"][bidder.id]
        if isinstance(payment, str):
            assert bidder.payment_exact == Fraction(payment)
        else:
            assert bidder.payment == pytest.approx(payment, rel=1e-9)


@pytest.mark.parametrize("mechanism", ["exact", "single-winner"])
def test_equals_brute_force_with_ties(mechanism):
    for seed in range(300):
        auction, prior = small_market(random.Random(seed))
        outcome = oa.solve(auction, mechanism)
        assert exact_numbers(outcome) == brute_force(auction, prior, mechanism), seed
        assert (outcome.status, outcome.guarantee) == ("optimal", "proved")


def test_equals_a_frontier_search_on_larger_markets():
    """With bids as weights, a winner pays what the others lose by its presence."""
    for seed in range(40):
        rng = random.Random(seed)
        auction = medium_market(rng)
        bids, chances = [b.bid for b in auction.bidders], [b.transmit_probability for b in auction.bidders]
        outcome = oa.solve(auction)
        worth, wins = frontier_optimum(bids, chances)
        assert (outcome.objective_value_exact, tuple(b.wins for b in outcome.bidders)) == (worth, wins), seed
        i = rng.choice(winners(outcome))
        without, _ = frontier_optimum([*bids[:i], 0, *bids[i + 1 :]], chances)
        own = outcome.bidders[i]
        assert own.payment_exact == without - (worth - bids[i] * own.allocation_exact), seed


@pytest.mark.parametrize("mechanism", ["exact", "single-winner"])
def test_no_misreport_pays_and_no_winner_overpays(mechanism):
    for seed in range(40):
        rng = random.Random(seed)
        auction, _ = small_market(rng)
        bids, i = [bidder.bid for bidder in auction.bidders], rng.randrange(len(auction.bidders))
        honest = oa.solve(auction, mechanism).bidders
        for bid, row in zip(bids, honest, strict=True):
            assert 0 <= row.payment_exact <= bid * row.allocation_exact
        for lie in (Fraction(k, 2) for k in range(19)):
            row = oa.solve(auction.with_bids([*bids[:i], lie, *bids[i + 1 :]]), mechanism).bidders[i]
            gain = bids[i] * (row.allocation_exact - honest[i].allocation_exact)
            assert gain <= row.payment_exact - honest[i].payment_exact, (seed, lie)


@pytest.mark.parametrize(
    ("bids", "chances", "expected"),
    [
        ([5, 5], [1, 1], [0]),
        ([4, 8], ["0.9", "0.45"], [0]),  # equal alone, though the second dominates
        ([1, 1, 1], [0.1, 0.3, 0.5], [0, 2]),  # anyone may join the third at no gain, so the first does
        ([1, 1, 1, 1], ["1/3"] * 4, [0, 1, 2]),  # two are worth as much as three
        ([0, -1, 9], [0.5, 0.5, 0], []),
        ([], [], []),
    ],
)
def test_tie_rule_and_empty_sales(bids, chances, expected):
    assert winners(oa.solve(market(bids, chances))) == expected


def test_thousands_of_identical_bidders():
    """n like bidders are worth n q (1 - q)^(n - 1), which is as high at 1/q as at 1/q - 1."""
    outcome = oa.solve(market([7] * 3000, ["1/50"] * 3000))
    share = Fraction(1, 50) * Fraction(49, 50) ** 49
    assert winners(outcome) == list(range(50))
    assert {(b.allocation_exact, b.payment_exact) for b in outcome.bidders[:50]} == {(share, 7 * share)}


def test_equal_bids_follow_the_odds_rule():
    """The chance of exactly one transmission peaks with the likeliest bidders whose odds first sum past 1."""
    chances = [Fraction(k, 20011) for k in range(1, 2001)]
    count = next(k for k in range(1, 99) if sum(q / (1 - q) for q in chances[-k:]) > 1)
    assert winners(oa.solve(market([3] * 2000, chances))) == list(range(2000 - count, 2000))


def test_gains_far_below_rounding_are_decided():
    """Beside a bidder of stake 10, one who hardly transmits is worth adding just if it bids above 10."""
    bids = [30, *(Fraction(101 + 2 * k, 20) for k in range(100))]
    outcome = oa.solve(market(bids, ["1/4", *(Fraction(200 - k, 10**60) for k in range(100))]))
    assert winners(outcome) == [i for i, bid in enumerate(bids) if bid > 10]
    close = oa.solve(market([1, 1 + Fraction(1, 10**40)], [0.9, 0.9]))
    assert exact_numbers(close) == ([0, Fraction(9, 10)], [0, Fraction(9, 10)])


def test_extreme_numbers_equal_brute_force():
    near_one, tiny = 1 - Fraction(1, 10**60), Fraction(1, 10**90)
    for seed in range(80):
        rng = random.Random(seed)
        bids = [rng.choice(["1e-90", "1e-20", 1, 1, 1 + tiny, 2, "1e20", "1e90"]) for _ in range(5)]
        auction = market(bids, [rng.choice([tiny, "1e-20", 0.5, 0.25, near_one, 1]) for _ in bids])
        outcome = oa.solve(auction, prove=True)
        assert exact_numbers(outcome) == brute_force(auction, None), seed
        assert outcome.guarantee == "proved"


def test_very_many_winners_get_rounded_numbers_and_say_so():
    outcome = oa.solve(market([2] * 1500, [1e-4] * 1500))
    assert (outcome.status, outcome.guarantee) == ("optimal", "solver")
    assert "rounded" in outcome.notes[0]
    for bidder in outcome.bidders:
        assert (bidder.allocation_exact, bidder.payment_exact) == (None, None)
        assert bidder.allocation == pytest.approx(1e-4 * 0.9999**1499, rel=1e-12)
        # It lowers the worth of the other 1,499 by the factor 1 - q.
        assert bidder.payment == pytest.approx(1e-4 * 1499 * 2e-4 * 0.9999**1498, rel=1e-12)


def test_measures():
    auction = market([15, 30], [0.7, 0.2])
    assert oa.solve(auction.with_bids([10, 30])).measures == {
        "oversold": True,
        "spectrum_utilisation": pytest.approx(0.7 * 0.8 + 0.2 * 0.3),
    }
    assert oa.solve(auction, "single-winner").measures == {"oversold": False, "spectrum_utilisation": 0.7}


def test_without_payments():
    outcome = oa.solve(market([10, 30], [0.7, 0.2]), payments=False)
    assert (outcome.status, outcome.revenue, winners(outcome)) == ("optimal", None, [0, 1])
    assert [bidder.payment for bidder in outcome.bidders] == [None, None]


@pytest.mark.parametrize("solver", ["auto", "highs"])
@pytest.mark.parametrize("mechanism", ["exact", "single-winner"])
def test_stopping_at_any_point_leaves_only_true_claims(monkeypatch, solver, mechanism):
    auction = market([9, 8, 8, 7, 6, 5], [0.1, 0.2, 0.15, 0.3, 0.4, 0.7])
    full, stages = oa.solve(auction, mechanism), set()
    for allowed in [*range(30), *range(30, 300, 15)]:
        polls = iter(range(allowed))

        def check(self, grace=0, polls=polls):
            if not grace and next(polls, None) is None:
                raise OutOfTime

        monkeypatch.setattr(Budget, "check", check)
        outcome = oa.solve(auction, mechanism, solver=solver)
        assert outcome.objective_value <= full.objective_value <= outcome.bound
        for row, right in zip(outcome.bidders, full.bidders, strict=True):
            assert row.payment_exact in (None, right.payment_exact)
        if outcome.status == "limit":
            assert (outcome.guarantee, outcome.revenue) == ("none", None)
            stages.add("allocation" if all(row.payment is None for row in outcome.bidders) else "payments")
    assert stages == {"allocation", "payments"}


def test_a_hard_market_stops_at_the_time_limit():
    """With equal ratios the optimum is about 1/e."""
    outcome = oa.solve(knapsack(300), time_limit=0.05)
    assert outcome.status == "limit"
    assert 0 < outcome.objective_value <= 1 / math.e + 1e-9 and outcome.bound >= 1 / math.e - 1e-6


def test_two_processes_give_the_same_outcome_and_proof(monkeypatch):
    monkeypatch.setattr("optauction.pricing.spreading._WORTH_SHARING_SECONDS", 0)
    auction = market([6, 6, 5, 6, 5, 4], [0.1, 0.1, 0.2, 0.1, 0.2, 0.3], list(DISCRETE)[2])
    outcome = oa.solve(auction, jobs=2, prove=True)
    assert exact_numbers(outcome) == brute_force(auction, list(DISCRETE)[2])
    assert outcome.guarantee == "proved"


@pytest.mark.parametrize("chance", [1.5, -0.1, float("nan"), "often", None])
def test_a_bad_probability_names_the_bidder(chance):
    with pytest.raises(oa.InputError, match="bidder 'b0': transmit_probability is"):
        market([1], [chance])


def test_a_worth_too_small_for_floats_is_refused():
    bid = Fraction(1, 2) + Fraction(1, 10**190)
    with pytest.raises(oa.InputError, match=r"bidder 'b0'.*change the unit"):
        oa.solve(market([bid], ["1e-90"], "uniform(0, 1)"))


def test_the_published_bisection_approaches_the_exact_payments():
    auction = market([15, 18, 12, 19], [0.3, 0.2, 0.1, 0.25], "uniform(0, 20)")
    exact = oa.solve(auction)
    payments, solves = bisection_payments(auction, 1e-7)
    assert payments == pytest.approx([bidder.payment for bidder in exact.bidders], abs=1e-6)
    assert solves > 5 * exact.stats["solves"]


@pytest.mark.parametrize("chances", [(0.5, 0.1), (0.1, 0.5)])
def test_a_tie_goes_by_who_is_served_and_not_by_who_gets_more(chances):
    """The busier bidder alone is worth 6 * 0.5, and both together 6 * 0.45 + 6 * 0.05."""
    bidders = [{"id": k, "bid": 6, "transmit_probability": q} for k, q in enumerate(chances)]
    outcome = oa.solve(oa.from_dict({"kind": "overselling", "bidders": bidders}), prove=True)
    assert (outcome.welfare, [row.wins for row in outcome.bidders]) == (3, [True, True])
