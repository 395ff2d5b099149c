"""A market too large to list keeps its sessions from row to row, and each row still equals its own solve."""

from dataclasses import replace

import numpy as np
import pytest

import optauction as oa
from optauction.engine.regions.region import LocalSolver
from optauction.pricing import batch
from optauction.pricing.listed import batch as listed
from tests.interference.test_added_rules import random_instance, route, two_winners_apart  # noqa: F401
from tests.pricing.core.every_coalition import linear_market

IRREGULAR = "discrete([1, 2, 4, 6], [0.1, 0.6, 0.1, 0.2])"


@pytest.fixture
def unlisted(monkeypatch):
    """Returns the number of rows that were solved alone."""
    alone, solve_rows = [], listed.solve_rows
    monkeypatch.setattr(listed, "_listings", lambda *_: None)
    monkeypatch.setattr(batch, "_MOST_ABSENT", 1)
    monkeypatch.setattr(listed, "solve_rows", lambda *given: alone.extend(given[2]) or solve_rows(*given))
    return alone


def wandering(auction, rng, rows, choices):
    """Each row changes one bid of the row before, or of the first."""
    table = [np.array([float(bidder.bid) for bidder in auction.bidders])]
    for _ in range(rows - 1):
        table.append(table[-rng.integers(2)].copy())
        table[-1][rng.integers(len(auction.bidders))] = choices()
    return np.array(table)


def assert_rows_equal_solves(auction, table):
    found = oa.solve_batch(auction, table)
    for row, allocation, payment in zip(table, found.allocation, found.payment, strict=True):
        rows = oa.solve(auction.with_bids(row.tolist())).bidders
        assert allocation.tolist() == [bidder.allocation for bidder in rows]
        assert payment == pytest.approx([bidder.payment for bidder in rows], rel=1e-12)


def test_small_markets_with_rules_ties_and_absent_bidders(unlisted, route):  # noqa: F811
    for seed in range(60):
        rng, instance = np.random.default_rng(seed), random_instance(seed, ["win", "win", "unit", "use"])
        if seed % 3 == 0 and all("bid" in bidder for bidder in instance["bidders"]):
            instance["prior"] = [IRREGULAR, "normal(3, 2)"][seed % 2]
        auction = oa.from_dict(instance)
        assert_rows_equal_solves(auction, wandering(auction, rng, 6, lambda r=rng: r.integers(13) / 2))
    assert len(unlisted) < 60 * 6 / 4


def test_small_linear_markets(unlisted, route):  # noqa: F811
    for seed in range(40):
        rng, auction = np.random.default_rng(seed), oa.from_dict(linear_market(seed)[0])
        assert_rows_equal_solves(auction, wandering(auction, rng, 5, lambda r=rng: r.integers(13) / 2))
    assert len(unlisted) < 40 * 5 / 2


@pytest.mark.parametrize("digits", [None, 0])
@pytest.mark.parametrize("channels", [1, 2])
def test_maps(channels, digits, unlisted, route):  # noqa: F811
    rng = np.random.default_rng(channels)
    auction = two_winners_apart(oa.generate("geometric", seed=5, bidders=110 // channels, channels=channels))
    if digits is not None:  # few distinct bids, and so many ties
        auction = auction.with_bids(rng.integers(1, 4, len(auction.bidders)).tolist())
    choices = (lambda: rng.uniform(0, 120)) if digits is None else (lambda: rng.integers(5))
    assert_rows_equal_solves(auction, wandering(auction, rng, 10, choices))
    assert not unlisted


def test_a_changed_bid_on_a_map_reopens_few_regions(monkeypatch):
    auction, rng = oa.generate("geometric", seed=2, bidders=600, channels=1), np.random.default_rng(0)
    searches, honest = [], LocalSolver.maximise
    monkeypatch.setattr(LocalSolver, "maximise", lambda *given: searches.append(1) or honest(*given))
    oa.solve(auction)
    alone = len(searches)
    oa.solve_batch(auction, wandering(auction, rng, 21, lambda: rng.integers(1, 100)))
    assert alone < len(searches) - alone < 3 * alone


def test_a_binding_rule_over_most_of_a_map(unlisted, route):  # noqa: F811
    for seed in range(6):
        rng, plain = np.random.default_rng(seed), oa.generate("packing", seed=seed, bidders=40, cells=25)
        plain = plain.with_bids(rng.integers(0, 5, 40).tolist())
        ids = [bidder.id for bidder in plain.bidders[:30]]
        quota = {"terms": dict.fromkeys(ids, 2), "upper": 9}
        auction = replace(plain, rules={"quantities": {i: ["win", i] for i in ids}, "constraints": [quota]})
        assert oa.solve(auction, prove=True).guarantee == "proved"
        assert_rows_equal_solves(auction, wandering(auction, rng, 5, lambda r=rng: r.uniform(0, 9)))
