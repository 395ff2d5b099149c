"""Timed work beyond a plain solve. Each job runs in a process of its own, and returns fields of a Run."""

import json
import math
import time
from pathlib import Path

import numpy as np

import optauction as oa
from optauction.analysis.bench.contenders import load_code, miniature, summarise
from optauction.budget import Budget
from optauction.formats.writing import write_whole
from optauction.kinds.overselling import lone_chances
from optauction.pricing.rows import weigh_table
from optauction.solvers.milp import backend_type
from optauction.solvers.milp.backend import LoadedProgram
from optauction.solvers.milp.compiling import compile_model

BATCH_AUCTIONS = 100_000
SAMPLED_AUCTIONS = 200  # the first of the batch, which the MILP solves one by one


def greedy(clock, auction, run):
    oa.solve(miniature(auction.kind), "greedy")
    with clock:
        outcome = oa.solve(auction, "greedy")
    return summarise(auction, outcome, payments=True)


def networkx_clique(clock, auction, run):
    import networkx as nx

    graph = nx.complement(auction.graph)
    for bidder in auction.bidders:
        (cell,) = bidder.demand
        graph.nodes[cell]["weight"] = int(bidder.bid)
    nx.max_weight_clique(graph.subgraph(list(graph)[:2]))
    with clock:
        _, weight = nx.max_weight_clique(graph)
    return {"objective_value": weight}


def cvxpy_allocation(clock, auction, run):
    """The value reported is what its split is really worth, since the model only samples the fading."""
    import cvxpy

    from optauction.bandwidth.allocation.kkt import expected_rates

    oa.formulate(miniature(auction.kind)).solve(solver="CLARABEL")
    problem = oa.formulate(auction)
    start = time.perf_counter()
    try:
        with clock:
            problem.solve(solver="CLARABEL")
    except cvxpy.SolverError:  # a solve that succeeded would have cost at least this much
        spent = time.perf_counter() - start
        return {"status": "limit", "time_limit": spent, "detail": "Clarabel gave up at this point"}
    widths = np.maximum(problem.bandwidth.value, 0)
    rates = expected_rates(auction, widths * float(auction.bandwidth) / widths.sum())
    weights = weigh_table(auction, np.array([[float(b.bid) for b in auction.bidders]]), run.objective)[0]
    return {"objective_value": float(np.maximum(weights, 0) @ rates)}


def _batch_bids(auction, run):
    rng = np.random.default_rng(int(run.digest[:8], 16))
    return auction.bidders[0].prior.sample(rng, (BATCH_AUCTIONS, len(auction.bidders)))


def batch(clock, auction, run):
    bids = _batch_bids(auction, run)
    load_code(auction.kind)
    oa.solve_batch(miniature(auction.kind), np.linspace(1, 7, 10).reshape(2, 5))
    with clock:
        solved = oa.solve_batch(auction, bids)
    values = weigh_table(auction, bids, run.objective) * solved.allocation
    return {"objective_value": float(values[:SAMPLED_AUCTIONS].sum())}


def chain_milps(clock, auction, run):
    """Only HiGHS's solves are timed: every model is built and loaded beforehand."""
    bids = _batch_bids(auction, run)[:SAMPLED_AUCTIONS]
    models = []
    for row in bids.tolist():
        model = oa.formulate(auction.with_bids(row), formulation="paper")
        program, variables = compile_model(model, Budget())
        wins = {k: v.index() for k, v in enumerate(variables) if v.parent_component() is model.win}
        models.append((LoadedProgram(program, backend_type("highs")), wins))
    with clock:
        solutions = [(loaded.solve().values, wins) for loaded, wins in models]
    values = [
        weights[i] * chance
        for weights, (values, wins) in zip(weigh_table(auction, bids, run.objective), solutions, strict=True)
        for i, chance in lone_chances(auction, (i for k, i in wins.items() if values[k])).items()
    ]
    return {"objective_value": math.fsum(values)}


def prove(certificate: Path, clock, auction, run):
    load_code(auction.kind)
    oa.solve(miniature(auction.kind), prove=True)
    with clock:
        outcome = oa.solve(auction, prove=True, payments=run.payments)
    if outcome.guarantee != "proved" or outcome.certificate is None:
        return {"status": "failed", "detail": f"not proved: {' '.join(outcome.notes)}"}
    write_whole(certificate, json.dumps(outcome.certificate, separators=(",", ":")))
    return summarise(auction, outcome, run.payments)


def prove_core(clock, auction, run):
    load_code(auction.kind)
    with clock:
        outcome = oa.solve(auction, "core", prove=True)
    if outcome.guarantee != "proved":
        return {"status": "failed", "detail": f"core prices not proved: {' '.join(outcome.notes)}"}
    return summarise(auction, outcome, payments=True)


def verify(certificate: Path, clock, auction, run):
    small = miniature(auction.kind)
    oa.verify(small, oa.solve(small, prove=True).certificate)
    document = json.loads(certificate.read_text())
    with clock:
        verdict = oa.verify(auction, document)
    if not verdict:
        return {"status": "wrong", "detail": f"not verified: {verdict.failure or verdict.unproved}"}
    return {"objective_value": document["outcome"]["objective_value"], "guarantee": "proved"}
