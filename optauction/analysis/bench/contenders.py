"""What is timed: the default route, or a peer solver in the leanest loop that gives the same answer."""

import math
import pkgutil
import time
from contextlib import nullcontext
from dataclasses import replace
from fractions import Fraction
from importlib import import_module
from typing import Any

from optauction.analysis.bench.checking import outcome_fault
from optauction.analysis.bench.isolation import Clock
from optauction.analysis.bench.results import Run
from optauction.analysis.generators import generate
from optauction.budget import Budget
from optauction.errors import WrongAnswer
from optauction.kinds import kind_named, kind_of
from optauction.kinds.overselling import lone_chances
from optauction.linear.auction import LinearAuction
from optauction.mechanism.bidders import Auction
from optauction.mechanism.outcome import Outcome
from optauction.mechanism.terms import Objective
from optauction.mechanism.weights import Weights, weigh
from optauction.overselling.auction import OversellingAuction
from optauction.solvers.conic import CONIC_SOLVERS
from optauction.solvers.milp import backend_type
from optauction.solvers.milp.backend import LoadedProgram
from optauction.solvers.milp.compiling import compile_model
from optauction.solving import formulate, solve

Fields = dict[str, Any]  # of a Run

# Pyomo and cvxpy would add to the default route's memory. A peer's warm-up imports them.
_MODELLING_MODULES = (".model", ".declarative", ".by_solver")


def is_milp_solver(name: str) -> bool:
    return name != "auto" and name not in CONIC_SOLVERS


def is_own_solver(name: str) -> bool:
    return ":" in name


def contend(clock: Clock, auction: Auction, run: Run) -> Fields:
    is_lean = is_milp_solver(run.solver) and _one_solve_prices_a_winner(auction, run)
    route = _peer_loop if is_lean else _whole_solve
    load_code(auction.kind, kernels=run.solver == "auto")
    warm_up = run
    if is_own_solver(run.solver):  # imported now, but only called on the clock, where a hang is stopped
        backend_type(run.solver)
        warm_up = replace(run, solver="highs")
    route(None, miniature(auction.kind), warm_up)
    return route(clock, auction, run)


def load_code(kind: str, kernels: bool = True) -> None:
    """Import now what a kind's algorithms would import on the clock."""
    entry = kind_named(kind)
    for name in (*entry.lazy_imports, entry.auction_type.__module__.rpartition(".")[0]):
        package = import_module(name)
        if name.startswith("optauction."):
            for module in pkgutil.walk_packages(getattr(package, "__path__", ()), f"{name}."):
                if not module.name.endswith(_MODELLING_MODULES) and ".kernels" not in module.name:
                    import_module(module.name)
    if kernels and "optauction.engine" in entry.lazy_imports:
        from optauction.engine import Plugins

        Plugins.kernels.load()
        for plugins in Plugins.__subclasses__():
            plugins.kernels.load()


def miniature(kind: str) -> Auction:
    """An unrelated market, whose solve loads the libraries and leaves nothing cached for the real one."""
    if kind == LinearAuction.kind:
        from optauction.models import from_model

        return from_model(formulate(miniature("interference")))
    return generate(kind, bidders=5, prior="uniform(1, 7)", **kind_named(kind).warm_up_options)


def _whole_solve(clock: Clock | None, auction: Auction, run: Run) -> Fields:
    formulation = None if run.formulation == "auto" else run.formulation
    with clock or nullcontext():
        outcome = solve(
            auction, None, run.objective, run.solver, payments=run.payments, formulation=formulation
        )
    return summarise(auction, outcome, run.payments)


def summarise(auction: Auction, outcome: Outcome, payments: bool) -> Fields:
    if fault := outcome_fault(auction, outcome):
        return {"status": "wrong", "detail": fault}
    if "solver_status" in outcome.stats and "polish" not in outcome.stats:
        return {"status": "failed", "detail": f"the conic solver ended with {outcome.stats['solver_status']}"}
    if payments and outcome.revenue is None:
        return {"status": "failed", "detail": "some payments were not established"}
    utilities = {}
    for i, (bidder, row) in enumerate(zip(auction.bidders, outcome.bidders, strict=True)):
        if payments and row.wins:
            prior = bidder.prior if outcome.objective == "revenue" else None
            bid = row.virtual_value if prior is None else min(bidder.bid, prior.high)
            utilities[str(i)] = row.allocation * float(bid or 0) - (row.payment or 0)
    return {
        "objective_value": outcome.objective_value,
        "welfare": outcome.welfare,
        "utilities": utilities,
        "guarantee": str(outcome.guarantee),
        "solves": outcome.stats.get("solves"),
    }


def _one_solve_prices_a_winner(auction: Auction, run: Run) -> bool:
    """Otherwise payments need breakpoints or the tie rule, and the peer runs under `solve`."""
    kind = kind_of(auction)
    # Where one bidder's winning may help another, barring it does not give its price.
    if kind.model_type != "milp" or not kind.allows_less(auction):
        return False
    if not run.payments:
        return True
    for bidder in auction.bidders:
        if bidder.reserve and (
            not kind.has_fixed_share(bidder) or getattr(bidder, "has_several_bids", False)
        ):
            return False
    if run.objective == "welfare":
        return True
    for bidder in auction.bidders:
        pieces = bidder.prior.pieces if bidder.prior else ()
        if any(piece.shape == "flat" for piece in pieces):
            return False
        is_whole = kind.has_fixed_share(bidder)
        if not is_whole and (len(pieces) > 1 or pieces[0].shape != "affine" or pieces[0].start > 0):
            return False
    return True


def _peer_loop(clock: Clock | None, auction: Auction, run: Run) -> Fields:
    """One model, built and loaded once. Then a cold solve for the allocation, and one without each winner."""
    with clock or nullcontext():
        start = time.perf_counter()
        model = formulate(auction, None, run.objective, formulation=run.formulation)
        program, variables = compile_model(model, Budget())
        loaded = LoadedProgram(program, backend_type(run.solver))
        column_of = {
            v.index(): column for column, v in enumerate(variables) if v.parent_component() is model.win
        }
        weights = weigh(auction.bidders, Objective(run.objective))
        build_seconds = time.perf_counter() - start

        def optimum() -> tuple[float, list[int]]:
            answer = loaded.solve()
            if answer.status != "optimal" or answer.values is None:
                raise WrongAnswer(f"{run.solver} found the model {answer.status}, though nobody has to win")
            winners = [i for i, column in column_of.items() if answer.values[column] and weights.values[i]]
            if isinstance(auction, OversellingAuction):  # its continuous variables carry the solver's slack
                chances = lone_chances(auction, winners)
                return math.fsum(float(weights.values[i]) * chances[i] for i in winners), winners
            return (answer.bound or 0) + program.constant, winners

        value, winners = optimum()
        utilities = {}
        for done, i in enumerate(winners if run.payments else ()):
            if clock:
                clock.send(detail=f"it had priced {done} of {len(winners)} winners")
            loaded.set_high(column_of[i], 0)
            without = optimum()[0]
            if without > value * (1 + kind_of(auction).solver_tolerance):
                raise WrongAnswer(
                    f"its optimum is {value:.12g}, but it found {without:.12g} without a winner"
                )
            utilities[str(i)] = _utility(weights, i, value - without)
            loaded.set_high(column_of[i], 1)
    return {
        "objective_value": value,
        "utilities": utilities,
        "guarantee": "solver",
        "solves": 1 + len(utilities),
        "build_seconds": build_seconds,
    }


def _utility(weights: Weights, i: int, contribution: float) -> float:
    """What a winner keeps after paying, given what it adds to the optimum."""
    bidder = weights.bidders[i]
    if weights.objective == "welfare" or bidder.prior is None:
        return min(contribution, float(bidder.bid - bidder.reserve)) if bidder.reserve else contribution
    first, *others = bidder.prior.pieces
    if not others and first.slope and first.start <= 0 and not bidder.reserve:
        return contribution / float(first.slope)
    critical = min(max(weights.values[i] - Fraction(contribution), Fraction(0)), weights.values[i])
    return float(min(bidder.bid, bidder.prior.high) - weights.threshold(i, critical, strict=False))
