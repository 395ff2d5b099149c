"""The checker accepts true certificates, and no damage to one makes it accept a false claim."""

import copy
import json
import random
import subprocess
import sys
from fractions import Fraction
from itertools import combinations

import networkx as nx
import pytest

import optauction as oa
from optauction.budget import Budget
from optauction.cli.main import main
from optauction.engine import Engine, Goal, portfolio
from optauction.mechanism.weights import weigh
from optauction.proofs.claims import Refuted
from optauction.proofs.interference.cuts import rebuild_rows
from optauction.proofs.interference.network import Network
from optauction.proofs.interference.program import ChannelProgram
from tests.interference.exhaustive import can_assign, random_market, vcg
from tests.proofs.markets import accepts, damage


def graph_market(graph, channels, seed):
    rng = random.Random(seed)
    return {
        "kind": "interference",
        "channels": channels,
        "cells": [str(v) for v in graph],
        "interference": [[str(a), str(b)] for a, b in graph.edges],
        "bidders": [{"id": f"b{v}", "bid": rng.randint(5, 9), "demand": {str(v): 1}} for v in graph],
    }


MARKETS = {
    "covers": graph_market(nx.petersen_graph(), 1, 0),
    "odd cycles": graph_market(nx.petersen_graph(), 2, 1),
    "colouring cuts": graph_market(nx.mycielski_graph(4), 3, 2),
    "alternatives": random_market(7, forms=("alternatives",)),
    "listed channels": random_market(11, forms=("demand", "alternatives"), listed=True),
    "partial": random_market(5, forms=("partial", "partial total", "any"), most_bidders=4),
}


def proved(instance):
    auction = oa.from_dict(instance)
    return auction, json.loads(json.dumps(oa.solve(auction, prove=True).certificate))


def claims_of(certificate):
    outcome = oa.Outcome.from_dict(certificate["outcome"])
    return [[getattr(b, name) for b in outcome.bidders] for name in ("allocation", "alternative", "payment")]


@pytest.mark.parametrize("name", MARKETS)
def test_random_damage_never_yields_a_false_claim_or_a_crash(name):
    auction, certificate = proved(MARKETS[name])
    allocation, alternative, payment = vcg(MARKETS[name])
    assert accepts(auction, certificate)
    rng, refused = random.Random(name), 0
    for _ in range(300):
        damaged = copy.deepcopy(certificate)
        damage(damaged if rng.random() < 0.5 else damaged["evidence"], rng)
        if accepts(auction, damaged):
            said = claims_of(damaged)
            assert said[:2] == [allocation, alternative]
            assert all(p is None or p == float(true) for p, true in zip(said[2], payment, strict=True))
        else:
            refused += 1
    assert refused > 150


@pytest.mark.parametrize("name", MARKETS)
@pytest.mark.parametrize("linear", [False, True])
def test_a_search_that_overlooks_solutions_cannot_be_repaired_into_a_proof(name, linear, monkeypatch):
    """Forged certificates that are consistent in all but their bounds, then damaged at random."""
    auction, truth = oa.from_dict(MARKETS[name]), vcg(MARKETS[name])
    if linear:
        monkeypatch.setattr(portfolio, "is_independent_set_problem", lambda program: False)
    honest, rng, forged = Engine.pursue, random.Random(name), 0

    def careless(self, target, by_regions=False):
        start = (target.best, target.value)
        yield from honest(self, target, by_regions)
        if rng.random() < 0.3:
            target.best, target.value = start

    monkeypatch.setattr(Engine, "pursue", careless)
    monkeypatch.setattr("optauction.proofs.sealing.examine", lambda *_: oa.Verdict())
    for _ in range(25):
        try:
            certificate = json.loads(json.dumps(oa.solve(auction, prove=True).certificate))
        except oa.SolverError:
            continue
        if claims_of(certificate) != [truth[0], truth[1], list(map(float, truth[2]))]:
            forged += 1
            for _ in range(12):
                assert not accepts(auction, certificate)
                damage(certificate["evidence"], rng) if certificate["evidence"] else None
    assert forged


@pytest.mark.parametrize("name", ["covers", "odd cycles", "colouring cuts"])
def test_whatever_cut_is_accepted_holds_for_every_feasible_allocation(name):
    instance = MARKETS[name]
    auction, rng = oa.from_dict(instance), random.Random(name)
    group = list(range(len(auction.bidders)))
    model, cells = ChannelProgram(Network(auction.to_dict(), Budget()), group, Budget()), instance["cells"]
    subsets = (set(chosen) for size in range(len(cells) + 1) for chosen in combinations(group, size))
    feasible = [s for s in subsets if can_assign(instance, {cells[j]: 1 for j in s})]
    cuts, kinds = [], set()
    for _ in range(4000):
        some = rng.sample(group, rng.choice([2, 2, 3, 5, 5, len(group) - 1, len(group)]))
        rows = rng.sample(range(len(cuts)), min(len(cuts), 3))
        cut = rng.choice(
            [
                [rng.choice(["sites", "cycle", "exclusive"]), some],
                ["round", rows, [rng.randint(-1, 3) for _ in rows], rng.randint(0, 4), some],
                ["uncolourable", some, some, [some[k % len(some)] for k in range(rng.randint(0, 40))]],
            ]
        )
        try:
            row = rebuild_rows(model, [*cuts, cut], Budget())[-1]
        except Refuted:
            continue
        assert all(sum(row.terms.get(j, 0) for j in chosen) <= row.bound for chosen in feasible[::7]), cut
        cuts, kinds = [*cuts, cut] if len(cuts) < 6 else cuts, kinds | {cut[0]}
    assert {"sites", "cycle", "round"} <= kinds


def test_a_colouring_cut_is_refused_where_one_more_channel_makes_it_false():
    _, certificate = proved(MARKETS["colouring cuts"])
    (cut,) = [cut for cut in certificate["evidence"]["parts"][0]["cuts"] if cut[0] == "uncolourable"]
    roomier = oa.from_dict({**MARKETS["colouring cuts"], "channels": 4})
    with pytest.raises(Refuted, match="uncolourable"):
        rebuild_rows(
            ChannelProgram(Network(roomier.to_dict(), Budget()), range(11), Budget()), [cut], Budget()
        )


def test_an_optimum_that_breaks_the_tie_rule_is_refuted(monkeypatch):
    instance = {
        "kind": "interference",
        "channels": 1,
        "bidders": [{"id": name, "bid": 5, "demand": {"n": 1}} for name in "ab"],
    }
    auction, certificate = proved(instance)
    first, second = certificate["outcome"]["bidders"]
    certificate["outcome"]["bidders"] = [{**second, "id": "a"}, {**first, "id": "b"}]
    certificate["evidence"]["parts"][0]["solution"] = [1]
    assert "tie rule" in oa.verify(auction, certificate).failure


def test_the_first_false_claim_is_named():
    auction, certificate = proved(MARKETS["odd cycles"])
    winner = next(b for b in certificate["outcome"]["bidders"] if b["wins"])
    winner.update(payment=winner["payment"] + 1, payment_exact=str(Fraction(winner["payment_exact"]) + 1))
    assert f"the payment of '{winner['id']}'" in oa.verify(auction, certificate).failure


def test_a_certificate_of_another_instance_fails():
    auction, certificate = proved(MARKETS["odd cycles"])
    other = auction.with_bids([bidder.bid + (bidder.id == "b3") for bidder in auction.bidders])
    assert "another instance" in oa.verify(other, certificate).failure


def test_a_solver_rigged_to_stop_short_is_corrected(monkeypatch):
    from optauction.linear.search.by_solver import SolverSession
    from optauction.linear.structure import Limit

    honest = SolverSession._run

    def lazy(self, objective, held, more=()):
        """Never lets the first three bidders win, and calls the result optimal."""
        return honest(self, objective, [*held, *(Limit(s, 0, 0) for s in self.structure.shares[:3])], more)

    monkeypatch.setattr(SolverSession, "_run", lazy)
    auction = oa.from_dict(MARKETS["odd cycles"])
    assert oa.solve(auction, solver="highs").guarantee == "solver"
    outcome = oa.solve(auction, solver="highs", prove=True)
    assert [bidder.payment_exact for bidder in outcome.bidders] == vcg(MARKETS["odd cycles"])[2]
    assert any("better allocation than highs" in note for note in outcome.notes)


def test_a_linear_solver_that_talks_nonsense_cannot_change_the_answer(monkeypatch):
    from optauction.solvers.lp import WarmLp

    honest, rng = WarmLp.solve, random.Random(0)

    def noisy(self, budget, cutoff=float("-inf")):
        proposal = honest(self, budget, cutoff)
        if proposal is None or rng.random() < 0.1:
            return None
        if rng.random() < 0.4:
            proposal.duals *= rng.choice([0, -1, 0.5, 3])
            proposal.infeasible |= rng.random() < 0.3
        if proposal.point is not None and rng.random() < 0.3:
            proposal.point[:] = [rng.random() < 0.5 for _ in proposal.point]
        return proposal

    monkeypatch.setattr(WarmLp, "solve", noisy)
    monkeypatch.setattr(portfolio, "is_independent_set_problem", lambda program: False)
    for seed in range(60):
        instance = random_market(seed, forms=("demand", "alternatives"), listed=seed % 3 == 0)
        outcome = oa.solve(oa.from_dict(instance), prove=True)
        assert [bidder.payment_exact for bidder in outcome.bidders] == vcg(instance)[2]


def test_a_wrong_answer_of_the_search_is_never_called_proved(monkeypatch):
    monkeypatch.setattr(Goal, "offer", lambda self, solution, value: None)
    with pytest.raises(oa.SolverError, match="failed its own proof"):
        oa.solve(oa.from_dict(MARKETS["covers"]), prove=True)


def test_irrational_weights_are_proved_in_intervals_of_a_stated_width():
    instance = {**MARKETS["odd cycles"], "prior": "weibull(1.5, 4)"}
    auction = oa.from_dict(instance)
    assert oa.solve(auction).guarantee == "solver"
    outcome = oa.solve(auction, prove=True)
    assert outcome.guarantee == "proved"
    assert 0 < oa.verify(auction, outcome).width == outcome.stats["proof_width"] < 1e-9


def test_the_command_line_verifies_without_importing_a_solver_or_a_search(tmp_path, capsys):
    market, proof = tmp_path / "market.json", tmp_path / "proof.json"
    market.write_text(json.dumps(MARKETS["colouring cuts"]))
    with pytest.raises(SystemExit):
        main(["solve", str(market), "--prove", str(proof)])
    script = (
        "import sys, optauction as oa; "
        "assert oa.verify(oa.load(sys.argv[1]), sys.argv[2]); print(*sys.modules)"
    )
    run = subprocess.run(
        [sys.executable, "-c", script, market, proof], capture_output=True, text=True, check=True
    )
    unwanted = ("highspy", "pyomo", "cvxpy", "optauction.solvers", "optauction.engine")
    assert not [name for name in run.stdout.split() if name.startswith(unwanted)]

    def exit_code(text):
        proof.write_text(text)
        with pytest.raises(SystemExit) as stop:
            main(["verify", str(market), str(proof)])
        return stop.value.code

    text = proof.read_text()
    assert exit_code(text) == 0
    assert exit_code(text.replace('"wins":false', '"wins":true')) == 1
    assert exit_code(text[: len(text) // 2]) == exit_code("[" * 200_000) == exit_code("{}") == 2


def test_rounding_cannot_be_used_to_break_a_true_tie(monkeypatch):
    bidders = [{"id": name, "bid": 6, "demand": {"n": 1}} for name in "ab"]
    instance = {"kind": "interference", "channels": 1, "prior": "weibull(1.5, 4)", "bidders": bidders}

    def nudged(*arguments):
        weights = weigh(*arguments)
        weights.virtual[1] *= 1 + 1e-12
        weights.values[1] = Fraction(weights.virtual[1])
        return weights

    monkeypatch.setattr("optauction.interference.solve.weigh", nudged)
    monkeypatch.setattr("optauction.proofs.sealing.examine", lambda *_: oa.Verdict())
    auction, certificate = proved(instance)
    assert [bidder["wins"] for bidder in certificate["outcome"]["bidders"]] == [False, True]
    assert "for the true weights" in oa.verify(auction, certificate).failure


def test_naming_an_alternative_does_not_excuse_a_false_virtual_value():
    bidders = [{"id": name, "bid": bid, "transmit_probability": 1} for name, bid in (("a", 5), ("b", 3))]
    auction, certificate = proved({"kind": "overselling", "bidders": bidders})
    certificate["outcome"]["bidders"][1].update(alternative=0, virtual_value=99.0)
    assert not accepts(auction, certificate)
