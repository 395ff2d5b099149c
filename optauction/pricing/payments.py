"""Myerson's payment for each winner, from the answers of its session."""

from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction

from optauction.mechanism.terms import Objective
from optauction.mechanism.weights import Weights
from optauction.pricing.breakpoints import Line, myerson_payment
from optauction.pricing.session import Session
from optauction.rationals import Number


@dataclass(frozen=True)
class Reweighted:
    """A session with one bidder's weight left open."""

    session: Session
    bidder: int

    def without(self) -> Line:
        """At a weight of 0 a bidder gets nothing, but just above it gets what suits the others.

        So the line of no allocation is drawn through their optimum, and any such share is a jump at 0.
        """
        return Line(Fraction(0), self.session.line(self.bidder, self.session.without(self.bidder)).others)

    def best_at(self, weight: Fraction, known: Line) -> Line:
        return self.session.line(
            self.bidder, self.session.optimum({self.bidder: weight}, start=known.witness)
        )

    def ruled_at(self, weight: Fraction) -> Line:
        return self.session.line(self.bidder, self.session.optimum({self.bidder: weight}, ties=True))


def payment(session: Session, weights: Weights, bidder: int) -> Number:
    problem, won = Reweighted(session, bidder), session.line(bidder, session.best)
    if weights.objective == Objective.WELFARE and not weights.bidders[bidder].reserve:
        return max(problem.without().others - won.others, Fraction(0))  # the whole integral, from one solve
    return myerson_payment(weights, bidder, problem, won, session.is_whole(bidder), session.noise)


def price_winners(session: Session, weights: Weights, waiting: list[int]) -> Iterator[tuple[int, Number]]:
    """Takes the winners off the list one by one, and yields each with its payment."""
    while waiting:
        place = session.next_to_price(waiting)
        amount = payment(session, weights, waiting[place])
        yield waiting.pop(place), amount
