"""The overselling auction (Cariappa, Brahma and Macera): who shares the channel, and what each pays."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

from optauction.errors import InputError, shown
from optauction.mechanism.assembly import Award
from optauction.mechanism.outcome import Outcome
from optauction.mechanism.settings import Settings
from optauction.mechanism.terms import Status
from optauction.mechanism.weights import Weights, weigh
from optauction.overselling.auction import OversellingAuction
from optauction.overselling.search.session import BOUND_SLACK, SetSession, WeightedChannel
from optauction.overselling.search.side_rules import side_rules
from optauction.overselling.search.tuned import TunedSession
from optauction.pricing.driver import run_auction, with_second_opinion
from optauction.pricing.problem import Allocation, Problem
from optauction.rationals import Number

_SMALLEST_WORTH = 1e-250  # floats keep their relative precision well below this
_FEW_WINNERS = 100  # so many exact shares take milliseconds, which a run that is out of time can spare


def solve(auction: OversellingAuction, settings: Settings) -> Outcome:
    weights = weigh(auction.bidders, settings.objective, settings.budget)
    if settings.solver == "auto" or not settings.prove or auction.rules:
        return run_auction(OversellingProblem(auction, weights, settings))
    named = OversellingProblem(auction, weights, replace(settings, payments=False))
    exact = OversellingProblem(auction, weights, replace(settings, solver="auto"))
    if (proposed := run_auction(named)).status == Status.OPTIMAL:
        exact.notes += named.notes
    return with_second_opinion(proposed, run_auction(exact), settings.solver)


class OversellingProblem(Problem):
    """Any two winners affect each other, so the market is one part."""

    def __init__(self, auction: OversellingAuction, weights: Weights, settings: Settings) -> None:
        super().__init__(auction, weights, settings)
        if settings.solver != "auto":
            from optauction.solvers.milp import check_solver

            check_solver(settings.solver)
            if auction.rules:
                self.notes.append(f"Added rules go to the exact search, so {settings.solver} was not used.")
        chances = [bidder.transmit_probability for bidder in auction.bidders]
        rules = side_rules(auction, settings.budget) if auction.rules else None
        alone, sharing = _worth_alone(auction, weights), settings.mechanism == "exact"
        self._market = WeightedChannel(weights.values, chances, alone, rules, sharing, settings.budget)

    @property
    def parts(self) -> Sequence[Collection[int]]:
        return [range(len(self.auction.bidders))]

    def open(self, place: int) -> SetSession:
        if self.settings.solver == "auto" or self._market.rules:
            return TunedSession(self._market, self.settings.prove)
        from optauction.overselling.search.by_solver import ChainSession

        return ChainSession(self._market, self.settings, self.notes, self.stats)

    def ceiling(self, place: int | None) -> float:
        """At most one transmission succeeds."""
        return min(float(max(self.weights.values, default=0)), math.fsum(self._market.alone)) * BOUND_SLACK

    def decode(self, points: Mapping[int, Any]) -> Allocation:
        session: Any = self.sessions[0]
        shares: dict[int, Number] = {i: share.amount for i, share in session.served(points[0]).items()}
        if self.has_exact_numbers and not session.set_values.exact:
            self.has_exact_numbers = False
            self.notes.append(
                "So many bidders can share the channel that the numbers are rounded, not exact."
            )
        return self._allocation(
            shares if self.has_exact_numbers else {i: float(x) for i, x in shares.items()}
        )

    def decode_unsettled(self, points: Mapping[int, Any], settled: Collection[int]) -> Allocation:
        """Time is up, so long fractions give way to floats."""
        chances, winners = self._market.chances, points.get(0, frozenset())
        if settled:
            return self.decode(points)
        if len(winners) <= _FEW_WINNERS:
            return self._allocation(
                {i: math.prod((1 - chances[j] for j in winners - {i}), start=chances[i]) for i in winners}
            )
        silence = math.exp(math.fsum(math.log1p(-chances[i]) for i in winners))
        return self._allocation({i: silence * float(chances[i]) / (1 - float(chances[i])) for i in winners})

    def evidence(self) -> dict[str, Any] | None:
        session = self.sessions[0]
        return session.evidence() if isinstance(session, TunedSession) and self.has_exact_numbers else None

    def _allocation(self, shares: Mapping[int, Number]) -> Allocation:
        measures: dict[str, Any] = {
            "oversold": len(shares) > 1,
            "spectrum_utilisation": math.fsum(shares.values()),
        }
        if self._market.rules and self.auction.rules.variables:
            measures["variables"] = self._market.rules.variables(shares.keys())
        return Allocation({i: Award(share, None) for i, share in shares.items()}, measures)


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
