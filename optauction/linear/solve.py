"""Runs a linear auction, and reports what was established."""

import math
from collections.abc import Iterable, Mapping
from contextlib import suppress
from fractions import Fraction
from typing import TYPE_CHECKING, Any

from optauction.budget import OutOfTime
from optauction.errors import InputError
from optauction.linear.auction import LinearAuction
from optauction.linear.fields import ONE
from optauction.linear.search.by_engine import EngineRoute
from optauction.linear.search.by_solver import SolverRoute
from optauction.linear.search.numeric import DEFAULT_SOLVER
from optauction.linear.structure import Point, Structure, value_of, weighted
from optauction.linear.validity import checked
from optauction.mechanism.assembly import Award, assemble
from optauction.mechanism.core.report import distance_weights, with_core_fields
from optauction.mechanism.outcome import Outcome
from optauction.mechanism.settings import Settings
from optauction.mechanism.terms import Guarantee, Objective, Status
from optauction.mechanism.weights import Weights, name_some, weigh
from optauction.rationals import Number
from optauction.solvers.milp import check_solver, precision_notes

if TYPE_CHECKING:
    from optauction.mechanism.core.pricing import CorePrices


def solve(auction: LinearAuction, settings: Settings) -> Outcome:
    budget = settings.budget
    if settings.solver != "auto":
        check_solver(settings.solver)
    weights = weights_of(auction, settings)
    structure, idle = checked(auction, budget)
    bids, notes = weighted(auction, structure, weights.values), []
    route: EngineRoute | SolverRoute
    if structure.suits_engine and (settings.solver == "auto" or settings.prove):
        route = EngineRoute(structure, idle, bids, weights, budget, settings.prove, settings.is_core)
        if settings.solver != "auto":
            notes.append(f"A proof comes from the exact search, so {settings.solver} was not used.")
    else:
        solver = DEFAULT_SOLVER if settings.solver == "auto" else settings.solver
        route = SolverRoute(structure, idle, bids, weights, budget, solver)
        notes += precision_notes(solver, route.coefficients(), not structure.is_discrete)
        if not structure.suits_engine:
            loose = [
                v.name for v in auction.variables if None in v or not (v.is_integer or v.lower == v.upper)
            ]
            notes.append(f"Not every variable is a bounded integer, so {solver} decided: {name_some(loose)}.")
        if settings.scheduler is not None:
            notes.append("Only the exact search shares its payments, so the cluster was not used.")
    settled = finished = False
    payments: dict[int, Number] = {}
    core: list[CorePrices] = []
    with suppress(OutOfTime):
        route.allocate()
        settled = True
        for bidder, amount in route.payments(settings) if settings.payments else ():
            payments[bidder] = amount
        if settings.is_core and settings.payments:
            for priced in _core_prices(auction, structure, route, payments, settings, notes):
                core.append(priced)  # one by one, so that a time limit keeps the parts priced so far
        finished = True
    if not finished:
        stage = "every payment was established" if settled else "the allocation was settled"
        notes.append(f"The time limit came before {stage}.")
    point, is_exact = route.point, isinstance(route, EngineRoute) and not weights.rounded
    bound = None if settled else route.bound
    if bound == math.inf:
        raise OutOfTime  # nothing was established
    reported: Any = Fraction if structure.is_discrete else float
    charged = (
        {i: price for part in core for i, price in part.prices.items()} if settings.is_core else payments
    )
    outcome = assemble(
        auction,
        settings,
        weights,
        _awards(auction, structure, point, charged),
        status=Status.OPTIMAL if finished else Status.LIMIT,
        guarantee=Guarantee.NONE if not finished else Guarantee.PROVED if is_exact else Guarantee.SOLVER,
        bound=bound,
        cost=reported(value_of(structure.cost, point)),
        notes=notes,
        measures={"variables": _values(auction, point)},
        stats=route.stats,
        certificate=route.evidence()
        if settings.prove and settled and isinstance(route, EngineRoute)
        else None,
    )
    return with_core_fields(outcome, payments, core, structure.is_discrete) if settings.is_core else outcome


def _core_prices(
    auction: LinearAuction,
    structure: Structure,
    route: EngineRoute | SolverRoute,
    vcg: Mapping[int, Number],
    settings: Settings,
    notes: list[str],
) -> Iterable["CorePrices"]:
    """A winner's reserve price is its own reserve, or the cost of the variables in its allocation."""
    from optauction.linear.search.core import SolverCoalitions  # loads python-flint
    from optauction.mechanism.core.pricing import Winner, price_in_core

    point, values, reserves = route.point, {}, {}
    for i, award in _awards(auction, structure, point, {}).items():
        bidder, amount = auction.bidders[i], Fraction(value_of(structure.shares[i], point))
        cost = sum(structure.cost.get(v, 0) * point[v] for v in {*structure.shares[i], *structure.picks[i]})
        values[i], reserves[i] = (
            (award.bid or bidder.bid) * amount,
            Fraction(max((bidder.reserve or 0) * amount, cost)),
        )
    weights = distance_weights(auction, settings, reserves, notes)
    winners = {i: Winner(value, Fraction(vcg[i]), weights[i]) for i, value in values.items()}
    if isinstance(route, EngineRoute):
        return route.core_prices(winners)
    return [price_in_core(SolverCoalitions(route), winners, settings.budget)]


def weights_of(auction: LinearAuction, settings: Settings) -> Weights:
    several = [bidder.id for bidder in auction.bidders if bidder.has_several_bids]
    if several and settings.objective == Objective.REVENUE:
        raise InputError(
            f"the revenue objective needs one bid for each bidder, and the alternatives of "
            f"{name_some(several)} have their own; ask for the welfare objective"
        )
    return weigh(auction.bidders, settings.objective, settings.budget)


def _awards(
    auction: LinearAuction, structure: Structure, point: Point, payments: Mapping[int, Number]
) -> dict[int, Award]:
    awards = {}
    for i, bidder in enumerate(auction.bidders):
        allocation: Number = Fraction(structure.share_at(i, point))
        if allocation > 0:
            paid = payments.get(i)
            if not structure.is_discrete:
                allocation, paid = float(allocation), float(paid) if isinstance(paid, Fraction) else paid
            won = next((a for a, v in enumerate(structure.picks[i]) if point[v]), None)
            own_bid = None if won is None else bidder.alternatives[won].bid
            awards[i] = Award(allocation, paid, {"alternative": won}, own_bid)
    return awards


def _values(auction: LinearAuction, point: Point) -> dict[str, int | float]:
    """The variables that are not 0."""
    return {
        variable.name: int(value) if variable.is_integer else float(value)
        for variable, value in zip(auction.variables, point, strict=True)
        if value and variable != ONE
    }
