"""Batches from a listing equal `solve` and brute force, and leave next to no row to the exact route."""

import random
from fractions import Fraction
from itertools import product

import numpy as np
import pytest

import optauction as oa
from optauction.budget import Budget
from optauction.engine import Plugins, Program, Row, Solution
from optauction.pricing.listed import batch as listed
from optauction.pricing.listed import lister
from tests.interference import exhaustive, ruled
from tests.linear import brute
from tests.linear.test_own_models import draw
from tests.overselling import reference
from tests.pricing.core import every_coalition

FORMS = ("demand", "alternatives", "total", "any", "partial", "partial total", "partial any")
PRIORS = [
    None,
    "uniform(0, 8)",
    "uniform(5, 8)",
    ruled.IRREGULAR,
    "discrete([1/3, 2, 7], [1/2, 1/4, 1/4])",
    "mixture([0.75, 0.25], [uniform(0, 3), uniform(3, 8)])",
    "mixture([0.7, 0.3], [uniform(2, 3), uniform(5, 8)])",
    "mixture([0.8, 0.2], [normal(3, 0.5), normal(6, 0.5)])",
    "mixture([0.5, 0.5], [constant(4), uniform(0, 8)])",
    "power(2, 8)",
    "lognormal(1, 0.5)",
]


@pytest.fixture
def left(monkeypatch):
    """The rows of bids that went to the exact route."""
    rows, solve_rows = [], listed.solve_rows

    def counting(auction, bids, chosen, solve, into):
        rows.extend(bids[chosen].tolist())
        return solve_rows(auction, bids, chosen, solve, into)

    monkeypatch.setattr(listed, "solve_rows", counting)
    monkeypatch.setattr(listed, "_attempts", [])
    monkeypatch.setattr(listed, "_LEAST_EFFORT", 10**6)  # as in a long batch
    return rows


def mixed_bids(seed, auction, each=2, top=9):
    """Whole numbers, tenths, long decimals, and long decimals that repeat within a row."""
    rng, shape = np.random.default_rng(seed), (each, len(auction.bidders))
    whole = rng.integers(-1, top, (2 * each, shape[1]))
    repeated = rng.choice(rng.uniform(0, top, 2), shape)
    return np.vstack([whole, rng.integers(0, 10 * top, shape) / 10, rng.uniform(0, top, shape), repeated])


def assert_equals_solve(auction, bids, mechanism=None):
    batch = oa.solve_batch(auction, bids, mechanism)
    for row, allocation, payment in zip(
        np.array(bids).tolist(), batch.allocation, batch.payment, strict=True
    ):
        solved = oa.solve(auction.with_bids(row), mechanism).bidders
        assert allocation == pytest.approx([b.allocation for b in solved], rel=1e-12, abs=0), row
        assert payment == pytest.approx([b.payment for b in solved], rel=1e-9, abs=0), row
    return batch


def packages(goods, **keys):
    bidders = [{"id": i, "bid": 1, "demand": dict.fromkeys(some, 1)} for i, some in enumerate(goods)]
    return oa.from_dict({"kind": "interference", "channels": 1, "bidders": bidders, **keys})


def test_linear_markets_equal_brute_force(left):
    for seed in range(80):
        auction, bidders, points = draw(seed)
        bids = np.random.default_rng(seed).choice([0, 3, 5, 6, 7, 7.1, 8, 10, 10, 12], (6, len(bidders)))
        batch = oa.solve_batch(auction, bids)
        for row, allocation, payment in zip(bids.tolist(), batch.allocation, batch.payment, strict=True):
            rebid = [bidder | {"bid": Fraction(repr(bid))} for bidder, bid in zip(bidders, row, strict=True)]
            _, won, paid = brute.outcome(points, rebid)
            assert allocation.tolist() == list(map(float, won)), (seed, row)
            assert payment == pytest.approx(list(map(float, paid)), rel=1e-9, abs=0), (seed, row)
    assert not left


@pytest.mark.parametrize("listed_channels", [False, True])
def test_every_form_of_request_equals_enumeration(listed_channels, left):
    for seed in range(25):
        instance = exhaustive.random_market(seed, FORMS, range(1, 7), listed_channels, most_bidders=4)
        auction = oa.from_dict(instance)
        batch = oa.solve_batch(auction, [[float(bidder.bid) for bidder in auction.bidders]])
        won, _, paid = exhaustive.vcg(instance)
        assert batch.allocation[0].tolist() == won, seed
        assert batch.payment[0] == pytest.approx(list(map(float, paid)), rel=1e-9, abs=0), seed
    assert not left


@pytest.mark.parametrize("prior", PRIORS)
def test_each_prior_equals_solve(prior, left):
    for seed in range(6):
        instance = ruled.ruled_market(seed, prior, forms=FORMS, own_bids=False, most_bidders=4)
        linear = every_coalition.linear_market(seed)[0] | ({"prior": prior} if prior else {})
        shared = reference.market([1] * 5, ["1/5", "1/5", "1/3", "1/5", "1/2"], prior)
        for auction in (oa.from_dict(instance), oa.from_dict(linear), shared):
            assert_equals_solve(auction, mixed_bids(seed, auction, each=1))
    assert not left


@pytest.mark.parametrize("mechanism", ["exact", "single-winner"])
def test_tied_overselling_markets_equal_brute_force(mechanism, left):
    for seed in range(40):
        auction, prior = reference.small_market(random.Random(seed), most=5)
        bids = np.random.default_rng(seed).integers(1, 9, (4, len(auction.bidders)))
        batch = oa.solve_batch(auction, bids, mechanism)
        for row, allocation, payment in zip(bids.tolist(), batch.allocation, batch.payment, strict=True):
            won, paid = reference.brute_force(auction.with_bids(row), prior, mechanism)
            assert allocation == pytest.approx(list(map(float, won)), rel=1e-12, abs=0), (seed, row)
            assert payment == pytest.approx(list(map(float, paid)), rel=1e-9, abs=0), (seed, row)
    assert not left


@pytest.mark.parametrize("mechanism", ["core", "core-weighted"])
def test_core_prices_equal_solve(mechanism, left):
    raised = 0
    for seed in range(12):
        for instance in (every_coalition.package_market(seed), every_coalition.linear_market(seed)[0]):
            if mechanism == "core-weighted" and instance["kind"] == "linear":
                instance["bidders"] = [b | {"reserve": 1 + i / 4} for i, b in enumerate(instance["bidders"])]
            elif mechanism == "core-weighted":
                instance["reserve_prices"] = {"w": "1/3", "x": 1, "y": 2, "z": "1/2"}
            auction = oa.from_dict(instance)
            own = np.array([float(bidder.bid) for bidder in auction.bidders])
            bids = own + mixed_bids(seed, auction, each=1, top=4) - 1
            batch = assert_equals_solve(auction, bids, mechanism)
            raised += (batch.payment > oa.solve_batch(auction, bids).payment + 1e-6).any(axis=1).sum()
    assert raised > 20 and not left


def test_core_prices_equal_those_over_every_coalition(left):
    for seed in range(15):
        instance = every_coalition.package_market(seed)
        auction = oa.from_dict(instance)
        batch = oa.solve_batch(auction, [[float(bidder.bid) for bidder in auction.bidders]], "core")
        assert batch.payment[0] == pytest.approx(every_coalition.interference_prices(instance)[1], abs=1e-5)
    assert not left


def test_weighted_core_prices_refuse_what_solve_refuses(left):
    auction = packages(["A", "B", "AB", "C"], reserve_prices={"A": 2, "B": 1})
    assert_equals_solve(auction, [[8, 6, 10, 0], [0, 0, 0, 1]], "core-weighted")
    assert not left
    with pytest.raises(oa.InputError, match="reserve price of what each winner gets"):
        oa.solve_batch(auction, [[8, 6, 10, 1]], "core-weighted")


def test_alternatives_of_a_linear_market_scale_with_the_bid(left):
    for seed in range(8):
        instance = exhaustive.random_market(seed, ("demand", "alternatives"), most_bidders=5)
        auction = oa.from_dict(instance)
        linear = oa.from_model(oa.formulate(auction))
        for mechanism in ("exact", "core"):
            assert_equals_solve(linear, mixed_bids(seed, auction, each=1), mechanism)
    assert not left


def test_what_floats_would_get_wrong_is_decided_in_integers(left):
    bids = [[0.1, 0.2, 0.3], [0.1, 0.2, 0.30000000000000004], [0.1, 0.7, 0.8], [0.1, 0.7, 0.7999999999999999]]
    batch = assert_equals_solve(packages(["A", "B", "AB"]), bids)
    assert batch.allocation[:, 2].tolist() == [0, 1, 0, 0] and not left


@pytest.mark.parametrize("mechanism", ["exact", "core"])
def test_bids_of_any_size_equal_solve(mechanism):
    rng = np.random.default_rng(0)
    for auction in (packages(["A", "B", "C", "AB", "BC"]), oa.load("models/linear/shared-band.toml")):
        for spread in (3, 8, 30):
            bids = 10.0 ** rng.uniform(-spread, spread, (15, len(auction.bidders)))
            assert_equals_solve(auction, bids, mechanism)


def test_few_maximal_sets_are_listed_however_many_subsets_they_have(left):
    cells = [f"c{i}" for i in range(40)]
    auction = packages([*([cell] for cell in cells), cells], reserve_prices="1/2")
    bids = np.random.default_rng(0).integers(0, 4, (4, 41)) * np.append(np.ones(40), 30)
    for mechanism in ("exact", "core", "core-weighted"):
        assert_equals_solve(auction, bids, mechanism)
    assert not left


def test_a_market_that_is_too_large_goes_row_by_row(left, monkeypatch):
    monkeypatch.setattr("optauction.pricing.batch._MOST_ABSENT", -1)  # so that no row stays warm
    monkeypatch.setattr(listed, "_LEAST_EFFORT", 0)
    auction = oa.from_dict(every_coalition.linear_market(3)[0])
    monkeypatch.setattr(listed, "_EFFORT_PER_ROW", 1)
    assert_equals_solve(auction, bids := mixed_bids(0, auction, each=1))
    assert sorted(left) == sorted(bids.tolist())


def test_a_market_is_listed_once_whatever_its_bids(left, monkeypatch):
    sweeps, sweep = [], lister._sweep
    monkeypatch.setattr(lister, "_sweep", lambda *given: sweeps.append(1) or sweep(*given))
    auction = packages(["A", "B", "AB"])
    for bid in range(1, 4):
        oa.solve_batch(auction.with_bids([bid, 2, 3]), [[bid, 2, 4]])
    assert len(sweeps) == 1
    for price in range(1, 20):
        paid = oa.solve_batch(packages(["A", "B", "AB"], reserve_prices=price), [[30, 0, 0]]).payment
        assert paid.tolist() == [[price, 0, 0]]
    assert len(listed._attempts) == listed._MARKETS_KEPT


class _NoThreeInARow(Plugins):
    def examine(self, chosen):
        runs = (run for j in chosen if chosen >= (run := {j, j + 1, j + 2}))
        return [Row(dict.fromkeys(run, 1), 2) for run in runs] or Solution(chosen)


def test_the_lister_honours_every_row_and_the_oracle():
    for seed in range(40):
        rng = random.Random(seed)

        def terms(choices, rng=rng):
            return {j: rng.choice(choices) for j in rng.sample(range(8), 3)}

        rows = [Row(terms([-2, -1, 1, 3]), rng.randint(0, 2)) for _ in range(2)]
        rows += [Row(terms([-1, 1]), 0, True), Row({0: 1, 1: -1}, 0)]
        forms, cost = [{0: 1}, {1: 1}, terms([1, Fraction(1, 2)])], terms([-1, 2, Fraction(1, 3)])
        cheapest = {}
        for x in product((0, 1), repeat=8):
            chosen = frozenset(j for j in range(8) if x[j])
            if all(row.is_met_by(chosen) for row in rows) and "111" not in "".join(map(str, x)):
                *amounts, paid = (sum(a * x[j] for j, a in form.items()) for form in (*forms, cost))
                cheapest[*amounts] = min(paid, cheapest.get(tuple(amounts), paid))
        shares = dict(enumerate(map(lister.Allotment, forms)))
        found = lister.list_allocations(_NoThreeInARow(Program(8, rows)), shares, cost, 10**6, Budget())
        in_units = {tuple(a * found.unit for a in x): paid * found.unit for x, paid in cheapest.items()}
        if found.unit_costs is None:
            assert dict(zip(map(tuple, found.amounts), found.costs, strict=True)) == in_units, seed
        else:
            assert set(map(tuple, found.amounts)) <= in_units.keys(), seed
            assert all((found.amounts >= x).all(axis=1).any() for x in in_units), seed
