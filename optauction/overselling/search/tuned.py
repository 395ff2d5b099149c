"""The default route: a search in floats proposes a few sets, and exact arithmetic picks among them."""

import math
from collections.abc import Sequence
from fractions import Fraction
from functools import cached_property
from typing import Any

from optauction.budget import Budget
from optauction.overselling.search.branch_and_bound import BranchAndBound, SearchRecord
from optauction.overselling.search.pool import Pool, Sharer, list_sharers, narrow
from optauction.overselling.search.winner_sets import SetValues, WinnerSet
from optauction.pricing.breakpoints import Line
from optauction.rationals import fraction_text


class TunedRoute:
    """Finds the optimum that the tie rule picks: of the market, and with one bidder absent or reweighted.

    `leaders` are the two best sole winners, in order. Unless `sharing`, there are no other sets to try.
    """

    def __init__(
        self,
        weights: Sequence[Fraction],
        chances: Sequence[Fraction],
        leaders: Sequence[int],
        sharing: bool,
        recording: bool,
        budget: Budget,
    ) -> None:
        self.weights, self.chances, self.leaders = weights, chances, leaders
        self.sharing, self.recording, self.budget = sharing, recording, budget
        self.solves = 0
        self.answers: list[dict[str, Any]] = []
        self._first = SearchRecord(self._log_alone(None), recording)

    # Each stage is worked out on first use, so that running out of time leaves `best_known` to ask.
    @cached_property
    def _sharers(self) -> list[Sharer]:
        return list_sharers(self.weights, self.chances, self.budget) if self.sharing else []

    @cached_property
    def pool(self) -> Pool:
        return narrow(self._sharers, self.weights, self.chances, self.budget)

    @cached_property
    def _sure(self) -> frozenset[int]:
        return frozenset(sharer.bidder for sharer in self.pool.sure)

    @cached_property
    def search(self) -> BranchAndBound:
        return BranchAndBound(self.pool)

    @cached_property
    def _contested(self) -> frozenset[int]:
        """The contested bidders in the set that floats hold to be the best."""
        self.search.run(None, 0.0, self._first, self.budget)
        return next(iter(self._first.sets()), frozenset())

    @cached_property
    def set_values(self) -> SetValues:
        return SetValues(self.weights, self.chances, self._sure | self._contested, self.budget)

    @cached_property
    def optimum(self) -> WinnerSet:
        best = self._choose(None, None, self._first)
        self._first.leaves.clear()  # their chains nest too deeply to be sent to a worker process
        return best

    def allocate(self) -> frozenset[int]:
        return self.set_values.anchor ^ self.optimum.changes

    def best_known(self) -> tuple[frozenset[int], float]:
        """The best set and a bound, after `allocate` has run out of time."""
        sets = self._first.sets()
        improved = sets and self._first.best > self._log_alone(None)
        winners = self._sure | sets[0] if improved else frozenset(self.leaders[:1])
        return winners, math.exp(self._first.bound)

    def problem(self, bidder: int) -> "Reweighted":
        return Reweighted(self, bidder)

    def answer(self, bidder: int, weight: Fraction | None) -> WinnerSet:
        """The best companions of a bidder who wins with this weight; for None, the best set without it."""
        chance = self.chances[bidder]
        if weight is not None and (chance == 1 or not self.sharing):
            return self.set_values.nobody
        offset = None if weight is None else weight * chance / (1 - chance)
        found = SearchRecord(self._log_alone(bidder) if offset is None else -math.inf, self.recording)
        self.search.run(bidder, float(offset or 0), found, self.budget)
        return self._choose(bidder, weight, found)

    def evidence(self) -> dict[str, Any]:
        pool = self.pool
        return {
            "least": pool.least,
            "most": pool.most,
            "floor": pool.floor,
            "sure": sorted(self._sure),
            "order": [sharer.bidder for sharer in self.search.order],
            "answers": self.answers,
        }

    def _log_alone(self, absent: int | None) -> float:
        alone = [self.weights[k] * self.chances[k] for k in self.leaders if k != absent]
        return math.log(alone[0]) if alone else -math.inf

    def _choose(self, absent: int | None, weight: Fraction | None, found: SearchRecord) -> WinnerSet:
        set_values = self.set_values
        left = self._sure & {absent}
        offers = [set_values.offer((taken ^ self._contested) | left) for taken in found.sets()]
        if weight is None:
            alone = [k for k in self.leaders if k != absent][:1]
            offers += [set_values.joined(set_values.nobody, k, self.weights[k]) for k in alone]
        options = []
        for offer in offers:
            self.budget.check()
            options.append(self._completed(offer, absent, weight))
        best, judged = options[0]
        for offer, whole in options[1:]:
            if set_values.prefers(whole, judged):
                best, judged = offer, whole
        self.solves += 1
        if self.recording:
            self.answers.append(
                {
                    "bidder": absent,
                    "weight": None if weight is None else fraction_text(weight),
                    "changes": [] if absent is None else sorted(best.changes ^ self.optimum.changes),
                    "tree": "".join(found.tree),
                    "tangents": found.tangents,
                }
            )
        return best

    def _completed(
        self, offer: WinnerSet, absent: int | None, weight: Fraction | None
    ) -> tuple[WinnerSet, WinnerSet]:
        """The offer with the earliest bidder who changes nothing by joining, as the tie rule asks.

        It comes twice: as it is, and with the absent bidder if that has a weight.
        """
        set_values = self.set_values

        def whole(part: WinnerSet) -> WinnerSet:
            return part if absent is None or weight is None else set_values.joined(part, absent, weight)

        judged = whole(offer)
        if judged.silence:
            total = judged.worth / judged.silence
            for k in self._by_weight.get(float(total), ()):
                if k != absent and not set_values.serves(offer, k) and self.weights[k] == total:
                    offer = set_values.joined(offer, k, total)
                    return offer, whole(offer)
        return offer, judged

    @cached_property
    def _by_weight(self) -> dict[float, list[int]]:
        found: dict[float, list[int]] = {}
        for sharer in self._sharers:
            if sharer.weight >= self.pool.least:
                found.setdefault(sharer.weight, []).append(sharer.bidder)
        return found


class Reweighted:
    """The market with one winner's weight left open, in the units of the route's `set_values`."""

    def __init__(self, route: TunedRoute, bidder: int) -> None:
        self._route, self._bidder = route, bidder
        self._known: dict[Fraction, Line] = {}

    @cached_property
    def _rivals(self) -> WinnerSet:
        return self._route.answer(self._bidder, None)

    def without(self) -> Line:
        return Line(Fraction(0), self._rivals.worth)

    def best_at(self, weight: Fraction, known: Line) -> Line:
        return self.ruled_at(weight)

    def ruled_at(self, weight: Fraction) -> Line:
        if weight not in self._known:
            set_values, companions = self._route.set_values, self._route.answer(self._bidder, weight)
            wins = set_values.prefers(set_values.joined(companions, self._bidder, weight), self._rivals)
            self._known[weight] = set_values.line(companions, self._bidder) if wins else self.without()
        return self._known[weight]
