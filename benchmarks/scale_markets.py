"""The generated families on which large markets are measured, each by its size and a seed."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

import optauction as oa
from benchmarks.comparing import SEEDS, Markets
from benchmarks.measuring import Meter


def city(size: int, seed: int):
    """geometric, 3 channels, degree 8"""
    return oa.generate("geometric", seed=seed, bidders=size, channels=3, degree=8)


def clusters(size: int, seed: int):
    """cellular, clustered, 1.5 bidders to a cell"""
    return oa.generate("cellular", seed=seed, cells=size, bidders=size * 3 // 2, requests="clustered")


def one_channel(size: int, seed: int):
    """geometric, 1 channel, degree 6"""
    return oa.generate("geometric", seed=seed, bidders=size, channels=1, degree=6)


def crowded(size: int, seed: int):
    """geometric, 6 channels, degree 20"""
    return oa.generate("geometric", seed=seed, bidders=size, channels=6, degree=20)


def equal_bids(size: int, seed: int):
    """random graph, 1.3 edges to a vertex, equal bids"""
    import networkx as nx

    graph = nx.gnm_random_graph(size, size * 13 // 10, seed=seed)
    market = oa.generate("geometric", bidders=size, channels=1, degree=1)
    pairs = tuple((market.cells[one], market.cells[other]) for one, other in graph.edges)
    return replace(market, interference=pairs, positions={}).with_bids([1] * size)


def large_bundles(size: int, seed: int):
    """bundles of 20 to 50 goods out of 700"""
    return _bundles(size, seed, goods=700, least=20, most=50)


def small_bundles(size: int, seed: int):
    """bundles of 1 to 8 goods out of 64"""
    return _bundles(size, seed, goods=64, least=1, most=8)


def _bundles(size: int, seed: int, goods: int, least: int, most: int):
    """A bid is roughly in proportion to its bundle, so that few bids dominate others."""
    rng = np.random.default_rng(seed)
    bidders = [
        oa.InterferenceBidder(
            id=f"b{i}",
            bid=int(count * rng.uniform(800, 1200)),
            demand={f"g{good}": 1 for good in rng.choice(goods, count, replace=False)},
        )
        for i, count in enumerate(rng.integers(least, most + 1, size).tolist())
    ]
    return oa.InterferenceAuction(bidders=tuple(bidders), channels=(1,))


def of_size(meter: Meter, family: Callable, size: int) -> Markets:
    return {
        f"{family.__name__} {size} seed={seed}": partial(family, size, seed)
        for seed in SEEDS[meter.options.seeds]
    }
