"""Cuts from odd families of cliques hold for every colourable load, and the checker rebuilds them."""

import random
from itertools import combinations, product

import networkx as nx
import pytest

import optauction as oa
from optauction.budget import Budget
from optauction.interference.components import find_components
from optauction.interference.search.clique_families import family_cut
from optauction.interference.search.encoding import ChannelLayout
from optauction.proofs.claims import Refuted
from optauction.proofs.interference.cuts import rebuild_rows
from optauction.proofs.interference.program import ChannelProgram, Network
from tests.interference.exhaustive import can_assign


def market(graph, channels, demands):
    """With the solver's and the checker's readings, and the sets of bidders that can be served."""
    instance = {
        "kind": "interference",
        "channels": channels,
        "cells": [f"c{v}" for v in graph],
        "interference": [[f"c{u}", f"c{v}"] for u, v in graph.edges],
        "bidders": [{"id": v, "bid": 1, "demand": {f"c{v}": demands[v]}} for v in graph],
    }
    auction, weights = oa.from_dict(instance), [1] * len(graph)
    (component,) = find_components(auction, weights, Budget())
    subsets = ([v for v in graph if bits[v]] for bits in product((0, 1), repeat=len(graph)))
    return (
        ChannelLayout(auction, component, Budget(), weights),
        ChannelProgram(Network(auction.to_dict(), Budget()), list(graph), Budget()),
        [chosen for chosen in subsets if can_assign(instance, {f"c{v}": demands[v] for v in chosen})],
    )


def holds(row, chosen):
    return sum(row.terms.get(j, 0) for j in chosen) <= row.bound


def test_a_cut_excludes_its_load_and_nothing_feasible():
    found = 0
    for seed in range(80):
        rng, graph = random.Random(seed), nx.cycle_graph(5 + 2 * (seed % 2))
        graph.add_edges_from(rng.sample(list(combinations(graph, 2)), 2))
        channels = rng.randint(2, 4)
        demands = [rng.choice([channels // 2, (channels + 1) // 2]) for _ in graph]
        encoding, program, feasible = market(graph, channels, demands)
        if cut := family_cut(encoding, encoding.load_of(graph), 8, Budget()):
            found += 1
            assert not holds(cut, graph)
            assert all(holds(cut, chosen) for chosen in feasible)
            rebuilt = rebuild_rows(program, [list(cut.reason)], Budget())[-1]
            assert (rebuilt.terms, rebuilt.bound) == (cut.terms, cut.bound)
    assert found > 15


def test_the_checker_takes_only_families_of_true_cliques():
    rng, graph = random.Random(0), nx.wheel_graph(6)
    _, program, feasible = market(graph, 3, [1] * 6)
    accepted = 0
    for _ in range(1500):
        family = [rng.sample(range(6), rng.choice([1, 2, 2, 3])) for _ in range(rng.randint(0, 5))]
        if all(graph.has_edge(*pair) for sites in family for pair in combinations(sites, 2)):
            row, accepted = rebuild_rows(program, [["cliques", family]], Budget())[-1], accepted + 1
            assert all(holds(row, chosen) for chosen in feasible), family
        else:
            with pytest.raises(Refuted):
                rebuild_rows(program, [["cliques", family]], Budget())
    assert 300 < accepted < 1200
    with pytest.raises((Refuted, oa.InputError)):  # a site listed twice would count twice
        rebuild_rows(program, [["cliques", [[0, 0]]]], Budget())
