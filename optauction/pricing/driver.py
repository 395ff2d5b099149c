"""Runs the auction of any problem: allocates, prices, keeps the time limit, and reports what it knows."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from typing import TYPE_CHECKING

from optauction.budget import OutOfTime
from optauction.mechanism.assembly import Award, assemble, total
from optauction.mechanism.outcome import Outcome
from optauction.mechanism.terms import Guarantee, Status
from optauction.pricing.allocating import Allocator
from optauction.pricing.core.report import distance_weights, with_core_fields
from optauction.pricing.problem import Allocation, Problem
from optauction.pricing.spreading import price_parts
from optauction.rationals import Number

if TYPE_CHECKING:
    from optauction.pricing.core.pricing import CorePrices


def run_auction(problem: Problem) -> Outcome:
    run = _Run(problem)
    with suppress(OutOfTime):
        run.proceed()
    return run.outcome()


class _Run:
    """Everything is kept as soon as it is known, so that a time limit loses none of it."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._settings = problem, problem.settings
        self._allocator = Allocator(problem)
        self._part_count: int | None = None  # until the market has been split
        self._allocation: Allocation | None = None  # until it is settled
        self._payments: dict[int, Number] = {}  # under a core mechanism, those of VCG
        self._core: dict[int, CorePrices] = {}  # by the places of the parts

    def proceed(self) -> None:
        problem, settings = self._problem, self._settings
        self._part_count = len(problem.parts)
        self._allocator.run()
        self._allocation = problem.decode(self._best_points())
        if not settings.payments:
            return
        distances = self._distance_weights(self._allocation) if settings.is_core else {}
        for bidder, payment in price_parts(list(problem.sessions.values()), problem.weights, settings):
            self._payments[bidder] = payment
        if settings.is_core:
            self._price_in_core(self._allocation, distances)

    def outcome(self) -> Outcome:
        problem, settings, notes = self._problem, self._settings, self._problem.notes
        is_settled, sessions = self._allocation is not None, problem.sessions.values()
        allocation = self._allocation or problem.decode_unsettled(
            self._best_points(), self._allocator.settled
        )
        core = [self._core[place] for place in sorted(self._core)]
        charged = self._payments
        if settings.is_core:
            charged = {i: price for part in core for i, price in part.prices.items()}
        if not problem.has_exact_numbers:
            charged = {i: float(paid) if isinstance(paid, Fraction) else paid for i, paid in charged.items()}
        is_finished = is_settled and (not settings.payments or len(charged) == len(allocation.awards))
        if not is_settled:
            notes.append("The time limit came before the allocation was settled, so there are no payments.")
        elif not is_finished:
            notes.append(
                "The allocation is optimal, but the time limit came before every payment was established: "
                f"after {len(charged)} of {len(allocation.awards)} payments."
            )
        is_exact = problem.has_exact_numbers and all(session.is_exact for session in sessions)
        guarantee = Guarantee.PROVED if is_exact and not problem.weights.rounded else Guarantee.SOLVER
        outcome = assemble(
            problem.auction,
            settings,
            problem.weights,
            {
                i: Award(won.allocation, charged.get(i), won.details, won.bid)
                for i, won in allocation.awards.items()
            },
            status=Status.OPTIMAL if is_finished else Status.LIMIT,
            guarantee=guarantee if is_finished else Guarantee.NONE,
            bound=None if is_settled else self._bound(),
            cost=allocation.cost,
            loser_details=problem.loser_details,
            notes=notes,
            measures=allocation.measures,
            stats={**problem.stats, "solves": sum(session.solves for session in sessions)},
            certificate=problem.evidence() if settings.prove and is_settled else None,
        )
        if settings.is_core:
            return with_core_fields(outcome, self._payments, core, problem.has_exact_numbers)
        return outcome

    def _best_points(self) -> dict[int, object]:
        return {place: session.best for place, session in self._problem.sessions.items()}

    def _bound(self) -> Number:
        problem = self._problem
        bound = problem.ceiling(None)
        if self._part_count is not None:
            unopened = (place for place in range(self._part_count) if place not in problem.sessions)
            searched = (session.bound for session in problem.sessions.values())
            bound = min(bound, total([*map(problem.ceiling, unopened), *searched]))
        return problem.constant + bound

    def _distance_weights(self, allocation: Allocation) -> Mapping[int, Fraction]:
        """A winner's reserve price is its own reserve or, if that is more, the seller's cost of its share."""
        auction, reserves = self._problem.auction, {}
        for i, award in allocation.awards.items():
            own = (auction.bidders[i].reserve or 0) * Fraction(award.allocation)
            reserves[i] = max(own, allocation.costs.get(i, own))
        return distance_weights(auction, self._settings, reserves, self._problem.notes)

    def _price_in_core(self, allocation: Allocation, distances: Mapping[int, Fraction]) -> None:
        """The core of a market is the product of its parts' cores."""
        from optauction.pricing.core.pricing import Winner  # loads python-flint

        bidders = self._problem.auction.bidders
        for place, session in self._problem.sessions.items():
            winners = {}
            for i, share in session.served(session.best).items():
                value = (allocation.awards[i].bid or bidders[i].bid) * share.amount
                winners[i] = Winner(value, Fraction(self._payments[i]), distances[i])
            if winners:
                self._core[place] = session.core_prices(winners)


def with_second_opinion(proposed: Outcome, searched: Outcome, solver: str) -> Outcome:
    """A proof comes from the exact search, which has the last word on what a named solver proposed."""
    ours, theirs = (o.objective_value_exact or o.objective_value for o in (searched, proposed))
    solves = searched.stats["solves"] + proposed.stats["solves"]
    stats = {**proposed.stats, **searched.stats, "solves": solves}
    if ours > theirs:
        note = (
            f"The proof search found a better allocation than {solver} did "
            f"({float(ours):.17g} against {float(theirs):.17g}), and the better one is given."
        )
        return replace(searched, notes=(*searched.notes, note), stats=stats)
    if ours < theirs and searched.status == Status.LIMIT:
        given = replace(proposed, status=searched.status, guarantee=searched.guarantee, notes=searched.notes)
        return replace(given, bound=searched.bound, stats=stats)
    return replace(searched, stats=stats)
