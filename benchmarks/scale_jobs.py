"""What the targets for large markets time. Each job runs in a process of its own."""

import optauction as oa
from optauction.analysis.bench.contenders import load_code, miniature, summarise
from optauction.budget import Budget
from optauction.solvers.milp import backend_type
from optauction.solvers.milp.backend import LoadedProgram
from optauction.solvers.milp.compiling import compile_model

_BOUND = "bound "  # a run that stops at a limit keeps its bound in its detail


def peer_at_limit(seconds, clock, auction, run):
    """The peer has all of the time for its search, since its model is built beforehand."""
    program, _ = compile_model(oa.formulate(auction), Budget())
    budget = Budget()
    loaded = LoadedProgram(program, backend_type(run.solver), budget)
    with clock:
        budget.__init__(seconds)  # starts its clock only now
        answer = loaded.solve()
    value = 0.0 if answer.values is None else float(program.gain @ answer.values)
    return {"objective_value": value, "detail": f"{_BOUND}{answer.bound or 'inf'}"}


def ours_at_limit(seconds, clock, auction, run):
    load_code(auction.kind)
    oa.solve(miniature(auction.kind))
    with clock:
        outcome = oa.solve(auction, time_limit=seconds, payments=False)
    bound = outcome.objective_value if outcome.bound is None else outcome.bound
    return {"detail": f"{_BOUND}{bound}"} | summarise(auction, outcome, payments=False)


def gap(run) -> float:
    """What the bound leaves open, as a share of the value."""
    if run.status != "solved" or not run.objective_value:
        return float("inf")
    return max(float(run.detail.removeprefix(_BOUND)) / run.objective_value - 1, 0)


def networkx_packing(clock, auction, run):
    """The graph joins the bids that can win together, and is built beforehand."""
    import networkx as nx

    bids = [(bidder.bid, set(bidder.demand)) for bidder in auction.bidders]
    reach = [cells.union(*(auction.neighbours[cell] for cell in cells)) for _, cells in bids]
    unit = max(bid.denominator for bid, _ in bids)
    while any((bid * unit).denominator > 1 for bid, _ in bids):
        unit *= 10
    graph = nx.Graph()
    graph.add_nodes_from((i, {"weight": int(bid * unit)}) for i, (bid, _) in enumerate(bids))
    graph.add_edges_from((i, j) for i in graph for j in range(i) if reach[i].isdisjoint(bids[j][1]))
    nx.max_weight_clique(graph.subgraph(list(graph)[:2]))
    with clock:
        _, weight = nx.max_weight_clique(graph)
    return {"objective_value": weight / unit}


def gurobi_loop(clock, auction, run):
    """One model. Each winner is barred in turn, and the other winners are the start."""
    import gurobipy

    from benchmarks.core_jobs import GurobiPacking

    with gurobipy.Env(params={"OutputFlag": 0, "Threads": 1, "MIPGap": 0}) as environment:
        GurobiPacking(oa.generate("packing", bidders=20), environment).solve({}, set())
        with clock:
            packing = GurobiPacking(auction, environment)
            best = packing.solve({}, set())[0]
            optimum = sum(packing.gains(best).values())
            without = {i: packing.solve({i: float("inf")}, best)[0] for i in packing.gains(best)}
    utilities = {str(i): optimum - sum(packing.gains(found).values()) for i, found in without.items()}
    return {"objective_value": optimum, "welfare": optimum, "utilities": utilities}
