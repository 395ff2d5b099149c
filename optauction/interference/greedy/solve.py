"""The greedy auctions (Jia, Zhang, Zhang and Liu, section 6): first-fit by rank, at critical values.

First-fit can fail among many free channels and succeed among fewer, so the published rule is not monotone.
`greedy` serves a bidder only what would have fitted at every earlier turn as well.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction

from optauction import limits
from optauction.budget import Budget, OutOfTime
from optauction.errors import InputError, shown
from optauction.interference.auction import InterferenceAuction
from optauction.interference.feasibility import check_assignment, measures
from optauction.interference.greedy.first_fit import Request
from optauction.interference.greedy.ranked import RankedRun, rank_positive
from optauction.interference.greedy.spectrum import Spectrum, first_met
from optauction.interference.requests import DecodedRequest, decode
from optauction.mechanism.assembly import Award, assemble
from optauction.mechanism.outcome import Outcome
from optauction.mechanism.settings import Settings
from optauction.mechanism.terms import Guarantee, Objective, Status
from optauction.mechanism.weights import CloseCall, Weights, weigh
from optauction.rationals import Number
from optauction.runtime.gc_pause import collector_paused

MANIPULABLE = (
    "greedy-published is manipulable, not truthful: where a bidder's own cells interfere, a higher bid can "
    "lose, and a winner can be charged more than it bid. greedy repairs this."
)

_GRACE_SECONDS = 0.3  # no bound can be given before the requests are read, so they get a moment more

# (the rival to stay ahead of, or None where any positive weight will do; the amount that this earns)
CriticalRivals = Sequence[tuple[int | None, int]]


class Greedy:
    """One market, ready to be run under any bids."""

    def __init__(self, auction: InterferenceAuction, mechanism: str, budget: Budget) -> None:
        self.auction, self.budget = auction, budget
        self.monotone = mechanism == "greedy"
        self.decoded: list[DecodedRequest] = []
        for bidder in auction.bidders:
            budget.check(_GRACE_SECONDS)
            self.decoded.append(decode(auction, bidder))
        roaming = sum(len(request.cells) for request in self.decoded if not request.demands[0].named)
        limits.check_limit(
            roaming, limits.VARIABLES, "cells open to requests", "confine each request with cells"
        )
        self.spectrum = Spectrum(auction)
        self._free = {n: self.spectrum.allowed[n] for n in range(len(auction.cells))}
        self.requests: list[Request] = []
        for request in self.decoded:
            budget.check(_GRACE_SECONDS)
            self.requests.append(self.spectrum.request(request))
        self.sizes = [request.channels_per_bid for request in self.decoded]

    def rank(self, weights: Weights) -> list[int]:
        return rank_positive(
            [w if n == 1 else w / n for w, n in zip(weights.values, self.sizes, strict=True)]
        )

    def run(self, order: Sequence[int]) -> RankedRun:
        return RankedRun(self.spectrum.radio, self._free, [self.requests[i] for i in order], self.monotone)

    def critical_rivals(self, run: RankedRun, order: Sequence[int], turn: int) -> CriticalRivals:
        contested = [(order[rival], amount) for rival, amount in run.critical_turns(turn, self.budget)]
        rest = run.won[turn][0] - sum(amount for _, amount in contested)
        return [*contested, (None, rest)] if rest else contested

    def payment(self, weights: Weights, winner: int, critical_rivals: CriticalRivals) -> Number:
        """Each amount costs the lowest bid that ranks ahead of its rival; ties go to the earlier listed."""
        prior = self.auction.bidders[winner].prior if weights.objective == Objective.REVENUE else None
        total: Number = Fraction(0)
        is_close = False
        for rival, amount in critical_rivals:
            weight = Fraction(0)
            if rival is not None:
                weight = weights.values[rival] * self.sizes[winner] / self.sizes[rival]
            strict = rival is None or rival < winner
            if prior is not None and weight > weights.values[winner]:  # as published: more than was bid
                price = prior.threshold(weight, strict)
            else:
                price = weights.threshold(winner, weight, strict)
            total += amount * (float(price) if rival in weights.rounded else price)
            is_close |= weights.is_too_close(winner, weight)
        return CloseCall(total) if is_close else total


def refuse_undefined(auction: InterferenceAuction, mechanism: str) -> None:
    for key, is_given in (("caps", auction.caps), ("reserve_prices", auction.reserve_prices)):
        if is_given:
            raise InputError(
                f"{mechanism} is not defined for a market with {key}; use the mechanism exact, or leave "
                f"{key} out"
            )
    for bidder in auction.bidders:
        if bidder.has_several_bids:
            raise InputError(
                f"bidder {shown(bidder.id)} bids differently for its alternatives, and no greedy ranking is "
                "truthful for that; use the mechanism exact"
            )
        if mechanism != "greedy" and (bidder.demand is None or bidder.partial):
            raise InputError(
                f"greedy-published is defined only for a strict demand, which bidder {shown(bidder.id)} does "
                "not make; use the mechanism greedy or exact"
            )


@collector_paused()
def solve(auction: InterferenceAuction, settings: Settings) -> Outcome:
    if settings.solver != "auto":
        raise InputError(
            f"{settings.mechanism} runs no solver; leave the solver out, or use the mechanism exact"
        )
    refuse_undefined(auction, settings.mechanism)
    budget = settings.budget
    weights = weigh(auction.bidders, settings.objective, budget)
    greedy = Greedy(auction, settings.mechanism, budget)
    order = greedy.rank(weights)
    budget.check(_GRACE_SECONDS)
    run = greedy.run(order)
    payments: dict[int, Number] = {}
    status, served, notes = Status.COMPLETE, False, [] if greedy.monotone else [MANIPULABLE]
    try:
        run.serve(budget)
        served = True
        # Neighbours are priced together, while what they share is still in the processor's cache.
        by_place = sorted(run.won, key=lambda turn: run.won[turn][1])
        for turn in by_place if settings.payments else ():
            budget.check()
            payments[turn] = greedy.payment(weights, order[turn], greedy.critical_rivals(run, order, turn))
            budget.report("payments", len(payments), len(run.won))
    except OutOfTime:
        status = Status.LIMIT
        if served:
            notes.append(f"The time limit came after {len(payments):,} of {len(run.won):,} payments.")
        else:
            notes.append("The time limit came before all bidders had a turn.")
    granted, awards = {}, {}
    for turn, (amount, holding) in run.won.items():
        i = order[turn]
        granted[i] = greedy.spectrum.channels(holding)
        won = first_met(greedy.decoded[i], granted[i]) if greedy.decoded[i].has_alternatives else None
        details = {"channels": granted[i], "alternative": won}
        awards[i] = Award(Fraction(amount), payments.get(turn), details)
    check_assignment(auction, granted)
    outcome = assemble(
        auction,
        settings,
        weights,
        awards,
        status=Status.COMPLETE if served else status,
        guarantee=Guarantee.NONE,
        bound=None if served else _plain_bound(greedy, weights),
        loser_details={"channels": {}},
        notes=notes,
        measures=measures(auction, granted),
    )
    return replace(outcome, status=status)


def _plain_bound(greedy: Greedy, weights: Weights) -> float:
    """A bound on any allocation's value: every request granted in full."""
    amounts = (request.largest_allocation for request in greedy.decoded)
    return math.fsum(float(w) * amount for w, amount in zip(weights.values, amounts, strict=True))
