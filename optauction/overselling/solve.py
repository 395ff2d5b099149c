"""The overselling auction (Cariappa, Brahma and Macera): who shares the channel, and what each pays."""

import heapq
import math
from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction
from functools import partial
from typing import TYPE_CHECKING, Any, TypeAlias

from optauction.budget import Budget, OutOfTime
from optauction.errors import InputError, shown
from optauction.mechanism.assembly import Award, assemble
from optauction.mechanism.outcome import Outcome
from optauction.mechanism.settings import Settings
from optauction.mechanism.terms import Guarantee, Status
from optauction.mechanism.weights import CloseCall, Weights, weigh
from optauction.overselling.auction import OversellingAuction
from optauction.overselling.search.tuned import TunedRoute
from optauction.overselling.search.winner_sets import SetValues
from optauction.pricing.breakpoints import Jump, Line, Parametric, price_steps, trace_steps
from optauction.processes import map_jobs
from optauction.rationals import Number

if TYPE_CHECKING:
    from optauction.overselling.search.by_solver import SolverRoute

Route: TypeAlias = "TunedRoute | SolverRoute"

_SMALLEST_WORTH = 1e-250  # floats keep their relative precision well below this
_NODES_FOR_JOBS = 200_000  # less search than this is over before a process has started
_NODES_PER_WINNER = 100  # what the exact arithmetic of one payment costs, counted in search nodes
_FEW_WINNERS = 100  # so many exact shares take milliseconds, which a run that is out of time can spare
_BOUND_SLACK = 1 + 1e-12  # covers the rounding of a bound


def solve(auction: OversellingAuction, settings: Settings) -> Outcome:
    weights = weigh(auction.bidders, settings.objective, settings.budget)
    chances = [bidder.transmit_probability for bidder in auction.bidders]
    alone = _worth_alone(auction, weights)
    leaders = _leaders(alone, weights, chances)
    named = None if settings.solver == "auto" else _named_route(weights, chances, settings)
    sharing = settings.mechanism == "exact"
    tuned = TunedRoute(weights.values, chances, leaders, sharing, settings.prove, settings.budget)
    # With a proof to give, a named solver only proposes the allocation; the exact search decides.
    routes: list[Route] = [tuned] if named is None else [named, tuned] if settings.prove else [named]

    notes: list[str] = []
    try:
        proposals = []
        for route in routes:
            proposals.append(route.allocate())
    except OutOfTime:
        winners, bound = route.best_known()
        shares = _unsettled_shares(winners or frozenset(leaders[:1]), chances)
        return assemble(
            auction,
            settings,
            weights,
            {bidder: Award(share, None) for bidder, share in shares.items()},
            status=Status.LIMIT,
            guarantee=Guarantee.NONE,
            bound=_bound(bound if sharing else 0.0, alone, weights),
            notes=["The time limit came before the allocation was known to be optimal."],
            measures=_measures(shares),
            stats=_stats(named, tuned),
        )
    set_values, winners = route.set_values, proposals[-1]
    if proposals[0] != winners or (named is not None and named.corrected):
        notes.append(
            f"An allocation that {settings.solver} called optimal was corrected in exact arithmetic."
        )
    if named is not None and route is named:
        notes += named.precision_notes()
    if not set_values.exact:
        notes.append("So many bidders can share the channel that the numbers are rounded, not exact.")

    payments = dict(_payments(route, weights, sorted(winners), settings)) if settings.payments else {}
    finished = not settings.payments or len(payments) == len(winners)
    if not finished:
        notes.append("The time limit came before every payment was established.")
    shares = {bidder: _reported(_share(route, bidder), set_values) for bidder in sorted(winners)}
    exact = route is tuned and set_values.exact
    guarantee = Guarantee.PROVED if exact and not weights.rounded else Guarantee.SOLVER
    return assemble(
        auction,
        settings,
        weights,
        {bidder: Award(share, payments.get(bidder)) for bidder, share in shares.items()},
        status=Status.OPTIMAL if finished else Status.LIMIT,
        guarantee=guarantee if finished else Guarantee.NONE,
        notes=notes,
        measures=_measures(shares),
        stats=_stats(named, tuned),
        certificate=tuned.evidence() if settings.prove and exact else None,
    )


def _named_route(weights: Weights, chances: Sequence[Fraction], settings: Settings) -> "SolverRoute":
    from optauction.solvers.milp import check_solver

    check_solver(settings.solver)
    from optauction.overselling.search.by_solver import SolverRoute

    return SolverRoute(weights.values, chances, settings)


def _worth_alone(auction: OversellingAuction, weights: Weights) -> list[float]:
    """wq for each bidder, correctly rounded."""
    alone = []
    for bidder, weight in zip(auction.bidders, weights.values, strict=True):
        top, bottom = weight.as_integer_ratio()
        chance, certainty = bidder.transmit_probability.as_integer_ratio()
        alone.append(top * chance / (bottom * certainty))
        if alone[-1] < _SMALLEST_WORTH and top and chance:
            raise InputError(
                f"bidder {shown(bidder.id)}: its weight times transmit_probability is above 0 but under the "
                f"limit of {_SMALLEST_WORTH:g}; change the unit of the bids, or round them"
            )
    return alone


def _leaders(alone: Sequence[float], weights: Weights, chances: Sequence[Fraction]) -> list[int]:
    """The two best sole winners, the earlier first among equals."""
    second = min(heapq.nlargest(2, alone), default=0.0)
    close = [bidder for bidder, worth in enumerate(alone) if worth >= second and worth]
    return heapq.nlargest(2, close, key=lambda bidder: weights.values[bidder] * chances[bidder])


def _share(route: Route, winner: int) -> Fraction:
    """A winner's chance of transmitting alone, in the units of `set_values`."""
    chance = route.chances[winner]
    return route.set_values.nobody.silence if chance == 1 else chance / (1 - chance) * route.optimum.silence


def _reported(number: Number, set_values: SetValues) -> Number:
    if isinstance(number, float) or not set_values.exact:
        kind = CloseCall if isinstance(number, CloseCall) else float
        return kind(Fraction(number) * set_values.unit)
    return number * set_values.unit


def _payments(
    route: Route, weights: Weights, winners: Sequence[int], settings: Settings
) -> Iterator[tuple[int, Number]]:
    """The payments that there was time for."""
    is_alone = (settings.jobs == 1 and settings.scheduler is None) or len(winners) < 2
    if is_alone or (isinstance(route, TunedRoute) and _is_light(route, len(winners))):
        yield from _price(route, weights, winners, settings.budget)
        return
    shifts = min(settings.jobs, len(winners))
    tasks = [(route, weights, winners[start::shifts], settings.budget) for start in range(shifts)]
    results = list(map_jobs(_price_apart, tasks, shifts, settings.scheduler, settings.budget))
    for payments, solves, answers in results:
        yield from payments
        route.solves += solves
        if isinstance(route, TunedRoute):
            route.answers += answers


def _is_light(route: TunedRoute, winners: int) -> bool:
    return (route.search.nodes + _NODES_PER_WINNER) * winners < _NODES_FOR_JOBS


def _price_apart(
    route: Route, weights: Weights, winners: Sequence[int], budget: Budget
) -> tuple[list[tuple[int, Number]], int, list[dict[str, Any]]]:
    """What a worker process adds to its copy of the route."""
    answers = route.answers if isinstance(route, TunedRoute) else []
    solves, known = route.solves, len(answers)
    return list(_price(route, weights, winners, budget)), route.solves - solves, answers[known:]


def _price(
    route: Route, weights: Weights, winners: Sequence[int], budget: Budget
) -> Iterator[tuple[int, Number]]:
    # Like bidders have the same jumps, though the tie rule may price them apart.
    traced: dict[tuple[Fraction, Fraction], list[Jump]] = {}
    try:
        for done, winner in enumerate(winners):
            budget.report("payments", done, len(winners))
            budget.check()
            weight, problem = weights.values[winner], route.problem(winner)
            kind = (weight, route.chances[winner])
            if kind not in traced:
                share = _share(route, winner)
                traced[kind] = trace_steps(problem, weight, Line(share, route.optimum.worth - weight * share))
            payment = price_steps(weights, winner, traced[kind], partial(_ruled_share, problem))
            yield winner, _reported(payment, route.set_values)
        budget.report("payments", len(winners), len(winners))
    except OutOfTime:
        return


def _ruled_share(problem: Parametric, weight: Fraction) -> Fraction:
    return problem.ruled_at(weight).allocation


def _unsettled_shares(winners: frozenset[int], chances: Sequence[Fraction]) -> dict[int, Number]:
    """Time is up, so long fractions give way to floats."""
    if len(winners) <= _FEW_WINNERS:
        return {i: math.prod((1 - chances[j] for j in winners - {i}), start=chances[i]) for i in winners}
    silence = math.exp(math.fsum(math.log1p(-chances[i]) for i in winners))
    return {i: silence * float(chances[i]) / (1 - float(chances[i])) for i in winners}


def _bound(searched: float, alone: Sequence[float], weights: Weights) -> float:
    """The least of three upper bounds: the highest weight, the sum of wq, and the search's own."""
    heaviest = float(max(weights.values, default=0))
    return min(heaviest, math.fsum(alone), max([searched, *alone])) * _BOUND_SLACK


def _measures(shares: Mapping[int, Number]) -> dict[str, Any]:
    return {"oversold": len(shares) > 1, "spectrum_utilisation": math.fsum(shares.values())}


def _stats(named: "SolverRoute | None", tuned: TunedRoute) -> dict[str, Any]:
    stats: dict[str, Any] = {"solves": tuned.solves + (named.solves if named else 0)}
    return stats | {"version": named.version} if named and named.version else stats
