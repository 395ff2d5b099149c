"""The SAT solver's colourings and cores agree with enumeration."""

import random

import networkx as nx

import optauction as oa
from optauction.budget import Budget, OutOfTime
from optauction.interference.components import find_components
from optauction.interference.search.colouring import Colourer
from optauction.interference.search.encoding import ChannelLayout
from optauction.interference.search.plugins import ChannelPlugins
from optauction.interference.search.sat_colouring import SatColourer
from tests.interference.exhaustive import can_assign
from tests.proofs.markets import places


def test_one_solver_answers_many_loads_as_enumeration_does():
    verdicts = set()
    for seed in range(30):
        rng, graph = random.Random(seed), nx.gnp_random_graph(7, 0.5, seed)
        channels = rng.randint(2, 4)
        instance = {"channels": channels, "interference": list(graph.edges)}
        colourer = SatColourer([set(graph[v]) for v in graph], channels, Budget())
        for _ in range(10):
            load = {v: rng.choice([1, 1, 2]) for v in rng.sample(range(7), rng.randint(1, 7))}
            fits, core = colourer.attempt(load, {}, 10**6)
            assert fits == can_assign(instance, load)
            verdicts.add(fits)
            if fits:
                masks = colourer.colouring(load)
                assert {v: mask.bit_count() for v, mask in masks.items()} == load
                assert not any(masks[u] & masks[v] for u, v in graph.subgraph(load).edges)
            else:
                assert core.items() <= load.items()
                assert not can_assign(instance, core)
    assert verdicts == {True, False}


def test_a_spent_budget_of_conflicts_gives_no_verdict():
    colourer = SatColourer([set(range(12)) - {v} for v in range(12)], 11, Budget())
    assert colourer.attempt(dict.fromkeys(range(12), 1), {}, 50) == (None, {})


def test_an_obstacle_with_no_triangle_is_cut_off_and_proved():
    """Grötzsch's graph needs four colours, and three without any one vertex; so the least bid loses."""
    graph = nx.mycielski_graph(4)
    auction = oa.from_dict(
        {
            "kind": "interference",
            "channels": 3,
            "interference": [[f"c{u}", f"c{v}"] for u, v in graph.edges],
            "bidders": [{"id": v, "bid": 5 + v, "demand": {f"c{v}": 1}} for v in graph],
        }
    )
    outcome = oa.solve(auction, prove=True)
    assert (outcome.guarantee, outcome.welfare, outcome.revenue) == ("proved", sum(range(6, 16)), 50)
    assert any(node[key] == "uncolourable" for node, key in places(outcome.certificate))


def test_a_core_is_shrunk_until_every_bidder_in_it_is_needed():
    cuts = 0
    for seed in range(40):
        graph = nx.gnp_random_graph(11, 0.42, seed)
        edges = [[f"c{u}", f"c{v}"] for u, v in graph.edges]
        instance = {"kind": "interference", "channels": 3, "interference": edges}
        if not nx.is_connected(graph) or can_assign(instance, {f"c{v}": 1 for v in graph}):
            continue
        bidders = [{"id": v, "bid": 1, "demand": {f"c{v}": 1}} for v in graph]
        auction, weights = oa.from_dict(instance | {"bidders": bidders}), [1] * len(graph)
        encoding = ChannelLayout(auction, find_components(auction, weights, Budget())[0], Budget(), weights)
        colourer = Colourer(encoding, Budget(), lambda work: None)
        core, cuts = set(colourer._cut(set(graph), encoding.load_of(graph), 10**4).terms), cuts + 1
        assert not can_assign(instance, {f"c{v}": 1 for v in core})
        assert all(can_assign(instance, {f"c{v}": 1 for v in core - {gone}}) for gone in core)
    assert cuts > 10


def test_annealing_goes_on_while_the_oracle_holds_up_the_search(kernels, monkeypatch):
    def stalled(self, chosen, may_give_up=False):
        self._charge(10**6)
        raise OutOfTime

    auction = oa.generate("geometric", bidders=60, channels=3, degree=10, seed=1)
    optimum = oa.solve(auction, objective="welfare", payments=False).welfare
    assert oa.solve(auction, "greedy", "welfare").welfare < optimum
    monkeypatch.setattr(Colourer, "colour", stalled)
    monkeypatch.setattr(ChannelPlugins, "round", lambda *_: None)
    outcome = oa.solve(auction, objective="welfare")
    assert (outcome.status, outcome.welfare) == ("limit", optimum)
