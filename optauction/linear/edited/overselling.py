"""An edited overselling model. Its floats are only an approximation, so the added rules are taken out of it,
and a search of its own values each set of winners exactly.
"""

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

from optauction.budget import Budget, OutOfTime
from optauction.linear.edited.side_rules import SideRules
from optauction.linear.edited.winner_search import Winners, WinnerSearch
from optauction.linear.edits import EditedModel, compare
from optauction.mechanism.assembly import Award, assemble
from optauction.mechanism.outcome import Outcome
from optauction.mechanism.settings import Settings
from optauction.mechanism.terms import Guarantee, Status
from optauction.mechanism.weights import Weights, weigh
from optauction.overselling import solve as plain
from optauction.overselling.auction import OversellingAuction
from optauction.overselling.model import formulate
from optauction.pricing.breakpoints import Line
from optauction.pricing.breakpoints import myerson_payment as payment
from optauction.rationals import Number
from optauction.solvers.milp import check_solver


def changes(auction: OversellingAuction, model: Any) -> EditedModel:
    return compare(model, formulate(auction, replace(model.origin.settings, budget=Budget())))


def solve(auction: OversellingAuction, model: Any, settings: Settings) -> Outcome:
    edited, budget, notes = changes(auction, model), settings.budget, []
    if edited.is_unchanged:
        return plain.solve(auction, replace(settings, formulation=model.origin.settings.formulation))
    if settings.solver != "auto":
        check_solver(settings.solver)
        notes.append(
            f"An edited overselling model has an exact search of its own, so {settings.solver} was not used."
        )
    weights = weigh(auction.bidders, settings.objective, budget)
    chances = [bidder.transmit_probability for bidder in auction.bidders]
    market = _Market(weights, chances, SideRules(edited, chances, budget), settings)
    market.rules.refuse_forced_winners()
    search, payments = market.search({}), dict[int, Number]()
    settled = finished = False
    with suppress(OutOfTime):
        winners = search.run(ties=True).members
        settled = True
        for bidder in sorted(winners) if settings.payments else ():
            payments[bidder] = _Reweighted(market, bidder, winners).price()
            budget.report("payments", len(payments), len(winners))
        finished = True
    if not finished:
        notes.append(
            f"The time limit came before {'every payment' if settled else 'the allocation'} was established."
        )
    shares = {bidder: market.share(search.best.members, bidder) for bidder in sorted(search.best.members)}
    guarantee = Guarantee.PROVED if market.rules.is_exact and not weights.rounded else Guarantee.SOLVER
    return assemble(
        auction,
        settings,
        weights,
        {bidder: Award(share, payments.get(bidder)) for bidder, share in shares.items()},
        status=Status.OPTIMAL if finished else Status.LIMIT,
        guarantee=guarantee if finished else Guarantee.NONE,
        bound=None if settled else max(weights.values),  # at most one transmission succeeds
        notes=notes,
        measures={"oversold": len(shares) > 1, "spectrum_utilisation": math.fsum(shares.values())},
        stats={"solves": market.solves},
    )


@dataclass
class _Market:
    weights: Weights
    chances: list[Fraction]
    rules: SideRules
    settings: Settings
    solves: int = 0

    def search(self, changed: dict[int, Fraction]) -> WinnerSearch:
        self.solves += 1
        eligible = {i: w for i, w in enumerate(self.weights.values) if w and self.chances[i]} | changed
        sharing = self.settings.mechanism == "exact"
        return WinnerSearch(eligible, self.chances, self.rules, sharing, self.settings.budget)

    def share(self, winners: frozenset[int], bidder: int) -> Fraction:
        """Its chance of transmitting alone."""
        own = self.chances[bidder] if bidder in winners else Fraction(0)
        return math.prod((1 - self.chances[j] for j in winners - {bidder}), start=own)


@dataclass(frozen=True)
class _Reweighted:
    market: _Market
    bidder: int
    winners: frozenset[int]

    def price(self) -> Number:
        return payment(self.market.weights, self.bidder, self, self._line(self.winners))

    def without(self) -> Line:
        return Line(Fraction(0), self._optimum(Fraction(0), self.winners, ties=False).others)

    def best_at(self, weight: Fraction, known: Line) -> Line:
        return self._optimum(weight, known.witness, ties=False)

    def ruled_at(self, weight: Fraction) -> Line:
        return self._optimum(weight, self.winners, ties=True)

    def _optimum(self, weight: Fraction, start: frozenset[int], ties: bool) -> Line:
        return self._line(self.market.search({self.bidder: weight}).run(ties, start).members)

    def _line(self, members: frozenset[int]) -> Line:
        market, others = self.market, Winners()
        for i in members:
            others = others.joined(
                i, Fraction(0) if i == self.bidder else market.weights.values[i], market.chances[i]
            )
        return Line(market.share(members, self.bidder), others.worth, members)
