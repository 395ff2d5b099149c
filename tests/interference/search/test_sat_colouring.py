"""The SAT solver's colourings and cores agree with enumeration."""

import random

import networkx as nx

import optauction as oa
from optauction.budget import Budget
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
