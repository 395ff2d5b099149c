"""An interference auction as a problem for the driver, by the default route: a search for each component."""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from fractions import Fraction
from functools import cached_property
from typing import Any, cast

from optauction.budget import Budget
from optauction.errors import SolverError, shown
from optauction.interference.auction import InterferenceAuction
from optauction.interference.components import Component, find_components, rule_groups
from optauction.interference.feasibility import check_assignment, measures
from optauction.interference.greedy.fallback import quick_allocation
from optauction.interference.holdings import Holding, Holdings, Measure, worth
from optauction.interference.requests import decode
from optauction.interference.search.component import ChannelEncoding
from optauction.interference.search.encoding import ChannelLayout
from optauction.linear.fields import Rational
from optauction.linear.rule_values import idle_values
from optauction.linear.rules import Rules
from optauction.mechanism.assembly import exact_sum
from optauction.mechanism.settings import Settings
from optauction.mechanism.weights import Weights
from optauction.pricing.by_engine import EngineSession
from optauction.pricing.evidence import write_evidence
from optauction.pricing.problem import Allocation, Problem
from optauction.pricing.session import Session

_FALLBACK_SECONDS = 0.5  # past the limit, for a usable allocation; a limit may overrun by about a second
# With more pairs and conflicts than this, first-fit needs longer than that moment, and so goes first.
_LARGE_MARKET = 50_000
_FALLBACK_SHARE = 0.25  # of the time limit: the most that it may then take from the search

Values = Mapping[str, Rational]  # of the variables that added rules bring


class ChannelProblem(Problem):
    """If weights `may_rise`, a demand stays in the program even where it is worth less than it costs."""

    auction: InterferenceAuction

    def __init__(
        self, auction: InterferenceAuction, weights: Weights, settings: Settings, may_rise: bool = False
    ) -> None:
        super().__init__(auction, weights, settings)
        self.loser_details, self._may_rise = {"channels": {}}, may_rise
        self._idle: Values = idle_values(auction.rules, lambda _: 0, Budget()) if auction.rules else {}
        self._variables = self._idle  # of the last allocation that was decoded
        self._quick: Holdings | None = None
        seconds = _FALLBACK_SHARE * settings.budget.remaining
        is_large = len(auction.interference) + len(auction.conflicts) > _LARGE_MARKET
        if is_large and _FALLBACK_SECONDS < seconds < math.inf:
            self._quick = self._first_fit((), Budget(seconds))

    @cached_property
    def parts(self) -> Sequence[Collection[int]]:
        return find_components(self.auction, self.weights.values, self.settings.budget)

    @cached_property
    def _rules(self) -> dict[int, list[tuple[int, Rules]]]:
        """Each group of rules with its number, under the first bidder that it concerns."""
        by_bidder: dict[int, list[tuple[int, Rules]]] = {}
        for number, (rules, bidders) in enumerate(rule_groups(self.auction, self.weights.values)):
            by_bidder.setdefault(bidders[0], []).append((number, rules))
        return by_bidder

    def open(self, place: int) -> Session:
        return EngineSession(cast(ChannelEncoding, self.encoding(place)), self.weights, self.settings)

    def encoding(self, place: int) -> ChannelEncoding | None:
        requests, weights = cast(Component, self.parts[place]), self.weights.values
        groups = sorted(group for i in self._rules.keys() & requests.keys() for group in self._rules[i])
        program = ChannelLayout(
            self.auction,
            requests,
            self.settings.budget,
            None if self._may_rise else weights,
            [rules for _, rules in groups],
            self._idle,
        )
        return ChannelEncoding(program, weights)

    def ceiling(self, place: int | None) -> Fraction:
        """What the bidders would be worth if each had the spectrum to itself, at no cost."""
        auction, weights = self.auction, self.weights.values
        return exact_sum(
            weights[i] * decode(auction, auction.bidders[i]).largest_allocation
            if auction.bidders[i].partial
            else weights[i]
            for i in (range(len(weights)) if place is None else self.parts[place])
        )

    def read(self, points: Mapping[int, Any]) -> tuple[dict[int, Holding], Values]:
        holdings: dict[int, Holding] = {}
        values = dict(self._idle)
        for place, point in points.items():
            session = cast(EngineSession, self.sessions[place])
            encoding, solution = cast(ChannelEncoding, session.encoding), session.solution(point)
            holdings |= encoding.decode(solution)
            if encoding.program.side:
                values |= encoding.program.side.values(solution.chosen)
        return holdings, values

    def decode(self, points: Mapping[int, Any]) -> Allocation:
        return self._allocation(*self.read(points))

    def decode_unsettled(self, points: Mapping[int, Any], settled: Collection[int]) -> Allocation:
        """In each component that is still open, first-fit's allocation is taken if it is the better."""
        auction, weights, budget = self.auction, self.weights.values, Budget(_FALLBACK_SECONDS)
        holdings, values = self.read(points)
        decided = {i for place in settled for i in self.parts[place]}
        quick = self._first_fit(decided, budget) if self._quick is None else self._quick
        if not holdings:
            return self._allocation(quick, self._idle)
        for bidders in self.open_components(settled, budget):
            if worth(auction, weights, quick, bidders) > worth(auction, weights, holdings, bidders):
                for i in bidders:
                    holdings.pop(i, None)
                    for _, rules in self._rules.get(i, ()):
                        values = {**values, **{v.name: self._idle[v.name] for v in rules.variables}}
                holdings |= {i: quick[i] for i in bidders if i in quick}
        return self._allocation(holdings, values)

    def open_components(self, settled: Collection[int], budget: Budget) -> Iterable[Collection[int]]:
        return (bidders for place, bidders in enumerate(self.parts) if place not in settled)

    def evidence(self) -> dict[str, Any] | None:
        evidence = write_evidence(self.sessions, self.settings.budget)
        return evidence and (evidence | {"variables": dict(self._variables)} if self._idle else evidence)

    def _first_fit(self, decided: Collection[int], budget: Budget) -> Holdings:
        """It knows no added rule, and so leaves out the bidders that one concerns."""
        left_out = {i for _, bidders in rule_groups(self.auction, self.weights.values) for i in bidders}
        left_out.update(decided)
        entrants = {i: weight for i, weight in enumerate(self.weights.values) if weight and i not in left_out}
        return quick_allocation(self.auction, entrants, budget)

    def _allocation(self, holdings: Holdings, values: Values) -> Allocation:
        auction, granted = self.auction, {i: holding.channels for i, holding in holdings.items()}
        check_assignment(auction, granted)
        found = measures(auction, granted)
        if auction.rules:
            self._recheck(auction.rules, holdings, values)
            self._variables = values
            if used := {v.name: values[v.name] for v in auction.rules.variables if values[v.name]}:
                found["variables"] = {name: x if type(x) is int else float(x) for name, x in used.items()}
        costs = {i: holding.cost(auction) for i, holding in holdings.items() if auction.reserve_prices}
        awards = {i: holding.award(auction, i) for i, holding in holdings.items()}
        return Allocation(awards, found, exact_sum(costs.values()), costs)

    def _recheck(self, rules: Rules, holdings: Holdings, values: Values) -> None:
        if not self.has_exact_numbers:
            return  # the solver's route has checked its point, to within its tolerance
        measure = Measure(self.auction, holdings)
        known = {name: measure(quantity) for name, quantity in rules.quantities.items()} | dict(values)
        for name, terms, lower, upper in rules.constraints:
            amount = sum(a * known[term] for term, a in terms)
            if (lower is not None and amount < lower) or (upper is not None and amount > upper):
                raise SolverError(
                    f"the allocation breaks the rule {shown(name)}; please report this instance"
                )
