"""Whether stated winners can all be served, and the best way to fill in what was left open."""

from collections.abc import Callable, Collection
from contextlib import suppress
from fractions import Fraction
from functools import cached_property, partial

from optauction.analysis.review.market import Market, Served, served_in
from optauction.budget import OutOfTime
from optauction.models import take_second_look
from optauction.pricing.minimal import minimal
from optauction.pricing.problem import Allocation, Problem
from optauction.pricing.session import LOSES, Share
from optauction.pricing.supply import (
    Claims,
    Clash,
    Fixings,
    absent,
    has_several_bids,
    is_feasible,
    rule_names,
    session_for_fixings,
)

_ZERO = Fraction(0)
Failure = Callable[[], Clash]  # its cause costs further solves, and is not always wanted


class Serving:
    """For claims about these winners. `tolerance` is relative, for amounts that are not whole numbers."""

    def __init__(self, market: Market, winners: Collection[int], tolerance: Fraction) -> None:
        self.market, self.tolerance, self._supply, self._winners = market, tolerance, market.supply, winners

    def serve(self, claims: Claims) -> Served | Failure:
        """The best allocation that serves just these bidders, each as it is claimed."""
        market, found = self.market, self._supply.settle(claims, self.tolerance)
        if isinstance(clash := found, Clash):
            return lambda: clash
        if not isinstance(found, Allocation):
            if not isinstance(completed := self._completed(claims), Allocation):
                return completed
            found = completed
        elif market.rule_places:
            if (values := market.rule_values(found.awards, market.rule_places)) is None:
                return self._read_otherwise(claims) or partial(self._rule_clash, found)
            found = found._replace(measures={"variables": values})
        if market.auction._second_looks:
            take_second_look(market.auction, market.rows(found.awards), found.measures.get("variables", {}))
        served = served_in(found)
        return served._replace(shares={i: served.shares.get(i, Share(_ZERO)) for i in claims})

    def _read_otherwise(self, claims: Claims) -> Served | None:
        """Where stated channels suit several alternatives, a rule may bar the dearest and allow another."""
        for i, claim in claims.items():
            if len(ways := self._supply.readings(i, claim)) > 1:
                self.market.budget.check()
                tried = (self.serve({**claims, i: way}) for way in ways)
                fitting = (served for served in tried if isinstance(served, Served))
                return max(fitting, key=lambda served: served.value(self.market), default=None)
        return None

    def _rule_clash(self, allocation: Allocation) -> Clash:
        market, rules = self.market, self.market.auction.rules
        with suppress(OutOfTime):
            broken = market.broken_rules(allocation.awards)
            terms = (name for rule in broken for name, _ in rules.constraints[rule.place].terms)
            named = {rules.quantities[name][1] for name in terms if name in rules.quantities}
            bidders = [i for i, name in enumerate(market.ids) if name in named] or list(allocation.awards)
            return Clash(bidders, f"The result breaks {rule_names(broken)}.")
        return Clash(list(allocation.awards), "The result breaks the added rules.")

    @cached_property
    def _problem(self) -> Problem:
        """Losers are in it only where their losing may be the cause of a clash."""
        return self._supply.problem_among({*self._winners, *self._supply.helpers}, self.market.auction)

    def _completed(self, claims: Claims) -> Allocation | Failure:
        market, problem, points = self.market, self._problem, {}
        # The tolerance comes second, since the optimum would otherwise always stray to its edge.
        strict, loose = (
            {i: self._supply.fixing(i, claim, room) for i, claim in claims.items()}
            for room in (_ZERO, self.tolerance)
        )
        for i in absent(problem, claims):
            if loose[i].least != 0:
                return partial(self._named, {i: loose[i]})
        for place in sorted(range(len(problem.parts)), key=lambda place: len(problem.parts[place])):
            part, session = problem.parts[place], session_for_fixings(problem, place)
            unweighted = (i for i in part if i in claims and not market.weights.values[i])
            weights = {i: _ZERO for i in unweighted if not has_several_bids(market.auction.bidders[i])}
            first, second = ({i: fixed.get(i, LOSES) for i in part} for fixed in (strict, loose))
            points[place] = session.optimum(weights, first)
            if points[place] is None and second != first:
                points[place] = session.optimum(weights, second)
            if points[place] is None:
                return partial(self._narrowed, place, second)
        return problem.decode(points)

    def _narrowed(self, place: int, fixed: Fixings) -> Clash:
        """If time runs out, the smallest set that was seen to fail is the clash."""
        helpers, smallest = self._supply.helpers, sorted(fixed, key=lambda i: fixed[i] == LOSES)
        needless = {i: LOSES for i in fixed if i not in helpers}  # as good as free, and quicker

        def fails(some: list[int]) -> bool:
            nonlocal smallest
            if is_feasible(self._problem, place, needless | {i: fixed[i] for i in some}):
                return False
            smallest = min(smallest, some, key=len)
            return True

        with suppress(OutOfTime):
            smallest = minimal(smallest, fails)
        return self._named({i: fixed[i] for i in sorted(smallest)})

    def _named(self, fixed: Fixings) -> Clash:
        supply = self._supply
        with suppress(OutOfTime):
            self.market.budget.check()
            return Clash(list(fixed), supply.why_not(fixed, supply.blamed(fixed, supply.restrictions(fixed))))
        reason = "The time limit came before the cause was found."
        return Clash(list(fixed), f"What is stated of these cannot all hold: {supply.names(fixed)}. {reason}")
