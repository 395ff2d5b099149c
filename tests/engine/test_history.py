"""What a process has solved before changes no later outcome, channel or certificate."""

import pickle

import pytest

import optauction as oa
from optauction.budget import Budget
from optauction.engine import Plugins, Program, Row
from optauction.interference.search.plugins import ChannelPlugins
from optauction.runtime import compiled

MARKETS = {
    "covers": ("packing", {"bidders": 60, "cells": 20, "seed": 4}),
    "colouring": ("geometric", {"bidders": 70, "channels": 3}),
    "regions": ("geometric", {"bidders": 500, "channels": 1}),
}


def everything(auction, prove):
    outcome = oa.solve(auction, prove=prove)
    return {**outcome.to_dict(), "stats": None}, outcome.certificate


@pytest.mark.parametrize("prove", [False, True])
@pytest.mark.parametrize("market", MARKETS)
def test_earlier_work_changes_neither_the_outcome_nor_the_certificate(market, prove, monkeypatch):
    family, options = MARKETS[market]
    auction = oa.generate(family, **options)
    ChannelPlugins.kernels.load()
    results = []
    for earlier_work in (0, 10**9):
        monkeypatch.setattr(compiled.Kernels, "process_work", earlier_work)
        results.append(everything(auction, prove))
    assert results[0] == results[1]


def test_only_a_search_whose_route_cannot_show_gains_from_earlier_work():
    ChannelPlugins.kernels.load()
    rows, budget = [Row({0: 1, 1: 1}, 1)], Budget()
    decided, undecided = Plugins(Program(2, rows, [0, 1])), Plugins(Program(2, rows, [0]))
    assert decided.earn_kernels(budget, compiled.LOADING_WORK, ties=True, record=False)
    assert not decided.earn_kernels(budget, 0, ties=True, record=True)
    assert not undecided.earn_kernels(budget, compiled.LOADING_WORK - 1, ties=True, record=False)
    assert undecided.earn_kernels(pickle.loads(pickle.dumps(budget)), 1, ties=True, record=False)
