"""Wherever time runs out, an outcome says only what is true; and the public files come out right."""

import csv
import shlex
from fractions import Fraction

import pytest

import optauction as oa
from optauction.budget import Budget, OutOfTime
from optauction.engine import Engine, portfolio
from optauction.interference.feasibility import find_fault
from optauction.interference.greedy.fallback import quick_allocation
from optauction.interference.greedy.first_fit import Request
from optauction.linear.search import numeric
from optauction.pricing.allocating import Allocator
from tests.interference.exhaustive import random_market


def market(channels):
    return oa.generate("geometric", seed=3, bidders=36, channels=channels, degree=7)


@pytest.mark.parametrize("channels", [1, 2])
@pytest.mark.parametrize("solver", ["auto", "highs"])
def test_wherever_time_runs_out_only_established_things_are_said(channels, solver, monkeypatch):
    auction = market(channels)
    truth, stages = oa.solve(auction), set()
    for polls in [0, *(round(1.5**k) for k in range(3, 22))]:
        left = iter(range(polls))

        def check(budget, grace=0, left=left):
            if not grace and next(left, None) is None:
                raise OutOfTime

        monkeypatch.setattr(Budget, "check", check)
        outcome = oa.solve(auction, solver=solver)
        if outcome.status == "optimal":
            break
        assert (outcome.status, outcome.guarantee, outcome.revenue) == ("limit", "none", None)
        assert outcome.objective_value <= truth.objective_value <= outcome.bound * (1 + 1e-12)
        for cut_short, full in zip(outcome.bidders, truth.bidders, strict=True):
            assert cut_short.payment_exact in (None, full.payment_exact)
        stages.add(any(bidder.payment is not None for bidder in outcome.bidders))
    assert False in stages
    assert True in stages or solver == "highs"


def test_with_no_time_at_all_the_allocation_is_still_a_useful_one():
    outcome = oa.solve(market(2), time_limit=0)
    assert outcome.status == "limit"
    assert outcome.objective_value > 0.7 * oa.solve(market(2)).objective_value


def test_a_proof_cut_short_says_what_stands_unproved():
    outcome = oa.solve(market(2), time_limit=0, prove=True)
    assert outcome.guarantee == "none"
    assert any(note.startswith("Unproved") for note in outcome.notes)
    assert not oa.verify(market(2), outcome)


def test_two_jobs_give_the_same_payments_and_a_sound_proof(monkeypatch):
    monkeypatch.setattr("optauction.pricing.spreading._WORTH_SHARING_SECONDS", 0)
    auction = oa.generate("cellular", seed=1, bidders=30, cells=9, channels=4)
    shared = oa.solve(auction, jobs=2, prove=True)
    assert (shared.bidders, shared.guarantee) == (oa.solve(auction).bidders, "proved")


def test_the_public_files_give_their_known_optima_and_revenues(shared_data):
    slow = ("14-18", "14-20")  # benchmarks.expected runs these
    with (shared_data / "expected.csv").open() as table:
        rows = [row for row in csv.DictReader(table) if not row["options"].endswith(slow)]
    for row in rows:
        words = shlex.split(row["options"].replace("--complement", "--complement yes"))
        options = {
            flag[2:]: value == "yes" or value for flag, value in zip(words[::2], words[1::2], strict=True)
        }
        outcome = oa.solve(oa.load(shared_data / row["file"], **options))
        assert outcome.guarantee == "proved"
        assert outcome.objective_value == pytest.approx(float(row["objective_value"]), rel=1e-11), row
        assert not row["revenue"] or outcome.revenue_exact == Fraction(row["revenue"]), row


def star(leaves, hubs=1, hub_bid=2):
    cells = [f"c{v}" for v in range(hubs + leaves)]
    return oa.from_dict(
        {
            "kind": "interference",
            "channels": 1,
            "interference": [[hub, leaf] for hub in cells[:hubs] for leaf in cells[hubs:]],
            "bidders": [
                {"id": cell, "bid": hub_bid if v < hubs else 1, "demand": {cell: 1}}
                for v, cell in enumerate(cells)
            ],
        }
    )


def test_the_limit_is_heard_between_the_payments_of_tiny_parts(monkeypatch):
    def progress(stage, done, total):
        if stage == "payments":
            monkeypatch.setattr(Budget, "check", expired)

    def expired(budget, grace=0):
        if not grace:
            raise OutOfTime

    outcome = oa.solve(star(40, hubs=0), progress=progress)
    assert outcome.status == "limit"
    assert sum(bidder.payment is not None for bidder in outcome.bidders) == 1


def test_as_many_winners_as_python_has_stack_frames(monkeypatch):
    monkeypatch.setattr(portfolio, "choose_methods", lambda *_: [portfolio.Method.CLIQUE_COVER])
    assert oa.solve(star(995), payments=False).objective_value == 995


def test_thousands_of_bidders_in_one_cell_pay_the_highest_losing_bid():
    bidders = [{"id": i, "bid": i * 7919 % 6007 + 1, "demand": {"c": 1}} for i in range(6007)]
    outcome = oa.solve(oa.from_dict({"kind": "interference", "channels": 3, "bidders": bidders}), prove=True)
    assert (outcome.guarantee, outcome.objective_value, outcome.revenue) == ("proved", 3 * 6006, 3 * 6004)


@pytest.mark.parametrize("listed", [False, True])
def test_the_allocation_given_with_no_time_is_feasible_for_every_form_of_request(listed):
    forms, served = ("demand", "alternatives", "total", "any", "partial", "partial total", "partial any"), 0
    for seed in range(150):
        auction = oa.from_dict(random_market(seed, forms=forms, listed=listed))
        hurried, full = oa.solve(auction, time_limit=0), oa.solve(auction, payments=False)
        granted = {i: bidder.channels for i, bidder in enumerate(hurried.bidders) if bidder.wins}
        assert find_fault(auction, granted) is None
        assert hurried.objective_value <= full.objective_value <= hurried.bound
        served += hurried.objective_value == full.objective_value
    assert served > 75


def trap(name):
    """A path whose middle first-fit takes for 4, where the two ends give 6."""
    cells = [f"{name}{n}" for n in range(3)]
    bidders = [{"id": c, "bid": bid, "demand": {c: 1}} for c, bid in zip(cells, (3, 4, 3), strict=True)]
    return bidders, [cells[:2], cells[1:]]


@pytest.mark.parametrize("hard_first", [True, False])
def test_a_time_limit_keeps_the_best_point_known_in_each_component(hard_first, monkeypatch):
    """Time runs out just as the hard component's search has its optimum, but has not yet said so."""
    hard = market(1).to_dict()
    hard = {**hard, "bidders": [{k: b[k] for k in ("id", "bid", "demand")} for b in hard["bidders"]]}
    alone = oa.from_dict(hard)
    optimum, greedy = (oa.solve(alone, m, objective="welfare").welfare for m in ("exact", "greedy"))
    assert greedy < optimum
    easy = [{"id": f"easy{n}", "bid": 1000, "demand": {f"easy{n}": 1}} for n in range(20)]
    bidders = hard["bidders"] + easy if hard_first else easy + hard["bidders"]
    honest = Engine.pursue

    def interrupted(self, goal, by_regions=False):
        yield from honest(self, goal, by_regions)
        if len(goal.best.chosen) > 5:
            raise OutOfTime

    monkeypatch.setattr(Engine, "pursue", interrupted)
    outcome = oa.solve(oa.from_dict({**hard, "bidders": bidders}), objective="welfare")
    assert outcome.status == "limit"
    assert outcome.welfare == pytest.approx(optimum + 20_000, rel=1e-12)


def test_in_a_large_market_first_fit_goes_before_the_search(monkeypatch):
    """Past the limit it would have only a moment, here none, and place nobody."""
    monkeypatch.setattr("optauction.interference.problem._FALLBACK_SECONDS", 0)
    monkeypatch.setattr("optauction.interference.problem._LARGE_MARKET", 0)

    def stalled(allocator):
        raise OutOfTime

    monkeypatch.setattr(Allocator, "run", stalled)
    auction = oa.generate("geometric", bidders=30, seed=1)
    outcome = oa.solve(auction, objective="welfare", time_limit=1000)
    assert outcome.status == "limit"
    assert outcome.welfare == oa.solve(auction, "greedy", "welfare").welfare > 0


def test_a_named_solver_cut_short_keeps_its_better_components(monkeypatch):
    bidders, pairs = trap("c")
    bidders.append({"id": "alone", "bid": 100, "demand": {"far": 1}})
    auction = oa.from_dict({"kind": "interference", "channels": 1, "interference": pairs, "bidders": bidders})
    honest = numeric.ScaledProgram.maximise

    def unfinished(program, *question):
        _, point, bound = honest(program, *question)
        return numeric.Found("limit", [*point[:3], 0], bound)

    monkeypatch.setattr(numeric.ScaledProgram, "maximise", unfinished)
    outcome = oa.solve(auction, solver="highs")
    assert (outcome.status, outcome.welfare) == ("limit", 106)


def test_with_no_time_a_request_open_to_a_large_map_looks_at_few_cells(monkeypatch):
    bidders = [{"id": n, "bid": 1, "total_channels": 2} for n in range(5)]
    auction = oa.from_dict(
        {"kind": "interference", "channels": 1, "cells": list(range(5000)), "bidders": bidders}
    )
    honest, offered = Request.fit, []
    monkeypatch.setattr(
        Request, "fit", lambda self, *rest: offered.append(len(self.cells)) or honest(self, *rest)
    )
    assert len(quick_allocation(auction, dict.fromkeys(range(5), Fraction(1)), Budget())) == 5
    assert max(offered) < 100


def test_a_hard_component_does_not_starve_a_larger_one(monkeypatch):
    honest, turns = Engine.pursue, iter(range(200))

    def endless_if_small(self, goal, by_regions=False):
        while self.program.size == 2:
            if (turn := next(turns, None)) is None:
                raise OutOfTime
            yield 100_000 * turn
        yield from honest(self, goal, by_regions)

    monkeypatch.setattr(Engine, "pursue", endless_if_small)
    demands = {"p": (2, "x"), "q": (1, "x"), "ab": (3, "ab"), "a": (2, "a"), "b": (2, "b")}
    bidders = [
        {"id": i, "bid": bid, "demand": dict.fromkeys(cells, 1)} for i, (bid, cells) in demands.items()
    ]
    outcome = oa.solve(oa.from_dict({"kind": "interference", "channels": 1, "bidders": bidders}))
    assert (outcome.status, outcome.welfare) == ("limit", 2 + 4)  # first-fit would give 2 + 3
