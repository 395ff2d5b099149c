"""Runs an interference auction by the route that its mechanism, its solver and its rules call for."""

from dataclasses import replace

from optauction.errors import InputError
from optauction.interference.auction import InterferenceAuction
from optauction.interference.greedy import solve as greedy
from optauction.interference.problem import ChannelProblem
from optauction.interference.requests import refuse_several_bids
from optauction.mechanism.outcome import Outcome
from optauction.mechanism.settings import Settings
from optauction.mechanism.weights import Weights, weigh
from optauction.pricing.driver import run_auction, with_second_opinion


def solve(auction: InterferenceAuction, settings: Settings) -> Outcome:
    if settings.is_core and settings.solver != "auto" and not auction.rules:
        raise InputError(f"core prices come from the exact search; leave the solver {settings.solver} out")
    if settings.mechanism != "exact" and not settings.is_core:
        return greedy.solve(auction, settings)
    refuse_several_bids(auction, settings.objective)
    weights = weigh(auction.bidders, settings.objective, settings.budget)
    if settings.solver == "auto" or not settings.prove or not _suits_engine(auction):
        return run_auction(problem_of(auction, weights, settings))
    proposed = run_auction(problem_of(auction, weights, replace(settings, payments=False, prove=False)))
    return with_second_opinion(
        proposed, run_auction(ChannelProblem(auction, weights, settings)), settings.solver
    )


def problem_of(
    auction: InterferenceAuction, weights: Weights, settings: Settings, may_rise: bool = False
) -> ChannelProblem:
    if settings.solver == "auto" and _suits_engine(auction):
        return ChannelProblem(auction, weights, settings, may_rise)
    from optauction.interference.declarative import ModelProblem  # loads Pyomo
    from optauction.solvers.milp import check_solver

    if settings.solver != "auto":
        check_solver(settings.solver)
    return ModelProblem(auction, weights, settings)


def _suits_engine(auction: InterferenceAuction) -> bool:
    return all(v.is_integer and None not in v for v in (auction.rules.variables if auction.rules else ()))
