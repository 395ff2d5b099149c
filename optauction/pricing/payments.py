"""Myerson's payment for each winner, from the answers of its session."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from optauction.mechanism.terms import Objective
from optauction.mechanism.weights import Weights
from optauction.pricing.breakpoints import Line, price_steps, priced_jumps, refuse_contradiction
from optauction.pricing.session import Session
from optauction.rationals import Number


@dataclass(frozen=True)
class Reweighted:
    """A session with one bidder's weight left open. Its lines are in the session's unit."""

    session: Session
    bidder: int

    def without(self) -> Line:
        """At a weight of 0 a bidder gets nothing, but just above it gets what suits the others.

        So the line of no allocation is drawn through their optimum, and any such share is a jump at 0.
        """
        return Line(
            Fraction(0), self.session.line_in_units(self.bidder, self.session.without(self.bidder)).others
        )

    def best_at(self, weight: Fraction, known: Line) -> Line:
        return self.session.line_in_units(
            self.bidder, self.session.optimum({self.bidder: weight}, start=known.witness)
        )

    def ruled_at(self, weight: Fraction) -> Line:
        return self.session.line_in_units(self.bidder, self.session.optimum({self.bidder: weight}, ties=True))


def payment(
    session: Session, weights: Weights, bidder: int, known: dict[Hashable, Any] | None = None
) -> Number:
    """`known` keeps what was found for one winner, for the others who are like it."""
    problem, known = Reweighted(session, bidder), {} if known is None else known
    is_vcg = weights.objective == Objective.WELFARE and not weights.bidders[bidder].reserve
    if (key := (is_vcg, session.likeness(bidder))) not in known:
        won = session.line_in_units(bidder, session.best)
        if is_vcg:  # the whole integral, from one solve
            rivals = problem.without()
            if not session.is_exact and not session.noise:
                refuse_contradiction(Fraction(0), rivals, weights.values[bidder], won)
            known[key] = max(rivals.others - won.others, Fraction(0))
        else:
            known[key] = priced_jumps(weights, bidder, problem, won, session.is_whole(bidder), session.noise)
    paid = known[key]
    if not is_vcg:
        paid = price_steps(weights, bidder, paid, lambda weight: problem.ruled_at(weight).allocation)
    return paid if session.unit == 1 else type(paid)(Fraction(paid) * session.unit)


def price_winners(session: Session, weights: Weights, waiting: list[int]) -> Iterator[tuple[int, Number]]:
    """Takes the winners off the list one by one, and yields each with its payment."""
    known: dict[Hashable, Any] = {}
    while waiting:
        place = session.next_to_price(waiting)
        amount = payment(session, weights, waiting[place], known)
        yield waiting.pop(place), amount
