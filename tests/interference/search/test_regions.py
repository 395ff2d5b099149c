"""The search by regions equals enumeration and the plain search, and its certificates cannot be forged."""

import copy
import random
from dataclasses import replace
from fractions import Fraction

import networkx as nx
import pytest

import optauction as oa
from benchmarks.scale_markets import equal_bids
from optauction.engine import portfolio
from optauction.engine.regions import search
from optauction.engine.regions.region import LocalSolver
from optauction.pricing import by_engine
from tests.interference.exhaustive import myerson, random_market, vcg
from tests.interference.test_exact import FAMILIES, IRONED, IRREGULAR, summary
from tests.proofs.markets import accepts, certify, damage, places


@pytest.fixture
def regions(monkeypatch):
    """Even the smallest market is solved by regions alone, as far as they can."""
    monkeypatch.setattr(portfolio, "is_map", lambda plugins: True)
    monkeypatch.setattr(portfolio, "TUNING", replace(portfolio.TUNING, head_start=10**9))
    monkeypatch.setattr(search, "_WIDE_SHARE", 1)
    monkeypatch.setattr(search, "_WHOLE_SHARE", 1)


def keys_of(certificate):
    return {key for node, key in places(certificate["evidence"]) if isinstance(key, str) and node[key]}


def plainly(auction, monkeypatch, **options):
    with monkeypatch.context() as patch:
        patch.setattr(portfolio, "is_map", lambda plugins: False)
        return oa.solve(auction, **options)


@pytest.mark.parametrize("route", ["kernels", "no_kernels"])
@pytest.mark.parametrize("family", FAMILIES)
def test_regions_equal_enumeration_and_prove_it(family, route, regions, request):
    request.getfixturevalue(route)
    seen = set()
    for seed in range(2000, 2050):
        instance = random_market(seed, **FAMILIES[family])
        outcome = oa.solve(oa.from_dict(instance), prove=True)
        assert (summary(outcome), outcome.guarantee) == (vcg(instance), "proved"), seed
        seen |= keys_of(outcome.certificate)
    assert {"regions", "region"} <= seen


def test_regions_price_an_ironed_prior(regions):
    for seed in range(40):
        instance = random_market(seed, ("demand", "partial"), bids=list(IRONED), most_bidders=5)
        outcome = oa.solve(oa.from_dict(instance | {"prior": IRREGULAR}), prove=True)
        assert (summary(outcome), outcome.guarantee) == (myerson(instance, IRONED), "proved"), seed


def few_bids(auction, *amounts):
    rng = random.Random(0)
    bidders = [replace(bidder, bid=rng.choice(amounts), prior=None) for bidder in auction.bidders]
    return replace(auction, bidders=bidders)


def geometric(seed, bidders, channels):
    return oa.generate("geometric", seed=seed, bidders=bidders, channels=channels, degree=7)


def cellular(seed):
    return oa.generate("cellular", seed=seed, cells=25, bidders=40, channels=4, requests="clustered")


MAPS = {
    "one channel": lambda seed: geometric(seed, 150, 1),
    "two channels": lambda seed: geometric(seed, 70, 2),
    "three channels, many ties": lambda seed: few_bids(geometric(seed, 50, 3), 1, 2, 3),
    "cellular": cellular,
    "equal bids": lambda seed: equal_bids(120, seed),
    "long bids": lambda seed: few_bids(geometric(seed, 50, 1), 10**30, 10**30 + 1, Fraction(10**30, 3)),
    "partial": lambda seed: replace(
        (market := cellular(seed)), bidders=[replace(b, partial=True) for b in market.bidders[:25]]
    ),
}


@pytest.mark.parametrize("name", MAPS)
def test_on_maps_regions_equal_the_plain_search(name, regions, monkeypatch):
    for seed in range(2):
        auction = MAPS[name](seed)
        outcome = oa.solve(auction, prove=True)
        assert (summary(outcome), outcome.guarantee) == (summary(plainly(auction, monkeypatch)), "proved")
        assert name == "long bids" or "region" in keys_of(outcome.certificate)


def test_the_tie_rule_on_a_large_tree_equals_a_choice_by_matchings():
    """In order, a vertex wins if a largest independent set still allows it. A matching gives that size."""
    graph = nx.random_labeled_tree(400, seed=1)
    auction = oa.from_dict(
        {
            "kind": "interference",
            "channels": 1,
            "interference": [[f"c{u}", f"c{v}"] for u, v in graph.edges],
            "bidders": [{"id": v, "bid": 1, "demand": {f"c{v}": 1}} for v in range(400)],
        }
    )
    left = {v for v, side in nx.bipartite.color(graph).items() if side}

    def largest(vertices):
        return (
            len(vertices) - len(nx.bipartite.maximum_matching(graph.subgraph(vertices), left & vertices)) // 2
        )

    free, winners = set(graph), []
    needed = largest(free)
    for v in range(400):
        if v in free and largest(rest := free - {v, *graph[v]}) == needed - 1:
            free, needed = rest, needed - 1
            winners.append(v)
        free.discard(v)
    outcome = oa.solve(auction, prove=True, payments=False)
    assert [i for i, bidder in enumerate(outcome.bidders) if bidder.wins] == winners
    assert outcome.guarantee == "proved"
    assert "regions" in keys_of(outcome.certificate)


def test_a_payment_looks_at_no_more_of_a_larger_map():
    def mean_region(bidders):
        auction = oa.generate("geometric", seed=1, bidders=bidders, channels=1, degree=6)
        found = [node[key] for node, key in places(certify(auction)["evidence"]) if key == "region"]
        return sum(len(region["variables"]) for region in found) / len(found)

    assert mean_region(2400) < 2 * mean_region(600)


@pytest.mark.parametrize("name", ["one channel", "two channels", "partial"])
def test_workers_price_by_regions_too(name, regions, monkeypatch):
    auction = MAPS[name](3)
    monkeypatch.setattr("optauction.pricing.spreading._WORTH_SHARING_SECONDS", 0)
    shared = oa.solve(auction, jobs=2, prove=True)
    assert (summary(shared), shared.guarantee) == (summary(plainly(auction, monkeypatch)), "proved")


@pytest.mark.parametrize("name", ["one channel", "two channels", "three channels, many ties"])
def test_a_careless_search_of_regions_gets_no_wrong_outcome_past_the_checker(name, regions, monkeypatch):
    """Now and then a region's better point is passed over. Damage to such a proof does not mend it."""
    auction, rng = MAPS[name](1), random.Random(name)
    truth, honest, forged = summary(oa.solve(auction)), LocalSolver.maximise, 0

    def careless(self, region, gains, ceiling, *others):
        best, found, proof = yield from honest(self, region, gains, ceiling, *others)
        return (None, ceiling, proof) if rng.random() < 0.2 else (best, found, proof)

    monkeypatch.setattr(LocalSolver, "maximise", careless)
    monkeypatch.setattr("optauction.proofs.sealing.examine", lambda *_: oa.Verdict())
    for _ in range(4):
        try:
            outcome = oa.solve(auction, prove=True)
        except oa.SolverError:
            continue
        if summary(outcome) != truth:
            forged += 1
            assert not accepts(auction, outcome.certificate)
            for _ in range(8):
                damaged = copy.deepcopy(outcome.certificate)
                damage(damaged["evidence"], rng)
                assert not accepts(auction, damaged)
    assert forged


def test_an_optimum_that_the_tie_rule_does_not_pick_is_refused(regions, monkeypatch):
    def unsettled(self):
        yield 1
        return []

    auction = MAPS["equal bids"](2)
    truth = summary(oa.solve(auction, payments=False))
    monkeypatch.setattr(search.RegionSearch, "_settle_ties", unsettled)
    with monkeypatch.context() as unchecked:
        unchecked.setattr("optauction.proofs.sealing.examine", lambda *_: oa.Verdict())
        outcome = oa.solve(auction, prove=True, payments=False)
    assert summary(outcome) != truth
    assert "the tie rule prefers" in oa.verify(auction, outcome.certificate).failure


def test_a_nearby_allocation_must_be_coloured_properly(regions):
    auction = MAPS["two channels"](1)
    certificate = certify(auction)
    assert accepts(auction, certificate)
    for node, key in places(certificate["evidence"]):
        if key == "recolour":
            node[key] = [[site, 3] for site, _ in node[key]]
    assert "not feasible" in oa.verify(auction, certificate).failure


def test_wide_regions_take_over_from_a_search_of_the_whole_that_drags_on(regions, no_kernels, monkeypatch):
    honest = search.RegionSearch.reoptimise

    def only_when_told(self, *question):
        found = honest(self, *question) if self._patience else None
        self._patience = 0
        return found

    monkeypatch.setattr(search.RegionSearch, "reoptimise", only_when_told)
    monkeypatch.setattr(by_engine, "_FIRST_RETRY", -1)
    seen = set()
    for seed in range(4):
        outcome = oa.solve(cellular(seed), prove=True)
        assert summary(outcome) == summary(plainly(cellular(seed), monkeypatch))
        assert outcome.guarantee == "proved"
        seen |= keys_of(outcome.certificate)
    assert {"region", "trees"} <= seen
