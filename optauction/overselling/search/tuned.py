"""The default route: a search in floats proposes a few sets, and exact arithmetic picks among them."""

import heapq
import math
from collections.abc import Collection, Generator, Mapping
from fractions import Fraction
from functools import cached_property
from typing import Any

from optauction.overselling.search.branch_and_bound import BranchAndBound, SearchRecord
from optauction.overselling.search.columns import Columns
from optauction.overselling.search.pool import Sharer, list_sharers, narrow
from optauction.overselling.search.session import BOUND_SLACK, SetSession, WeightedChannel
from optauction.overselling.search.side_rules import SideRules
from optauction.overselling.search.under_rules import SearchByCases, SearchUnderRules
from optauction.overselling.search.winner_sets import SetValues, WinnerSet
from optauction.pricing.session import LOSES, NOTHING, WINS, Fixing
from optauction.rationals import fraction_text

_ZERO = Fraction(0)


class TunedSession(SetSession):
    """Questions about one winner's lower weights reuse the first search's work. Others start afresh.

    Each stage is worked out on first use, so that running out of time leaves `best` and `bound` to ask.
    """

    def __init__(self, market: WeightedChannel, recording: bool = False) -> None:
        super().__init__(market)
        self.is_exact = market.rules is None or market.rules.is_exact
        self._recording, self._leaders = recording, _leaders(market)
        self._first = SearchRecord(self._log_alone(None), recording)
        self._optimum: Any = None
        self._answers: dict[int, dict[Fraction | None, WinnerSet]] = {}  # for the last bidder asked about

    def __getstate__(self) -> dict[str, Any]:
        state = {**self.__dict__, "claims": [], "searches": 0, "solves_elsewhere": 0, "_answers": {}}
        return {key: value for key, value in state.items() if key != "search"}

    @cached_property
    def _sharers(self) -> list[Sharer]:
        market = self.market
        if not market.sharing:
            return []
        return list_sharers(market.weights, market.chances, market.weightless, market.budget)

    @cached_property
    def search(self) -> BranchAndBound | SearchUnderRules | SearchByCases:
        weights, chances, _, rules, _, budget, inside, _ = self.market
        if rules is None:
            return BranchAndBound(narrow(self._sharers, weights, chances, budget))

        def under(rules: SideRules, barred: Collection[int]) -> SearchUnderRules:
            columns = Columns(self._sharers, weights, chances, rules, barred)
            return SearchUnderRules(columns, rules, inside, budget)

        cases = [(None if inside & barred else under(case, barred), barred) for case, barred in rules.cases()]
        return SearchByCases(cases, inside) if cases else under(rules, ())

    def allocate(self) -> Generator[int, None, None]:
        market = self.market
        self.search.run(None, None, self._first, market.budget)
        # The contested bidders in the set that floats hold to be the best.
        self._contested = next(iter(self._first.sets()), frozenset())
        anchor = self.search.sure | self._contested
        self.set_values = SetValues(market.weights, market.chances, anchor, market.budget)
        self._optimum = self._choose(None, None, self._first)
        self._first.leaves.clear()  # their chains nest too deeply to be sent to a worker process
        yield from ()

    @property
    def best(self) -> Any:
        """Until it is settled, just the set of its winners."""
        if self._optimum or self._first.best <= self._log_alone(None):
            return self._optimum or frozenset(self._leaders[:1])
        return self.search.sure | self._first.sets()[0]

    @property
    def bound(self) -> float:
        searched = math.exp(self._first.bound) if self.market.sharing else 0.0
        return max([searched, *self.market.alone]) * BOUND_SLACK

    def optimum(
        self,
        weights: Mapping[int, Fraction] = NOTHING,
        fixed: Mapping[int, Fixing] = NOTHING,
        *,
        ties: bool = False,
        start: WinnerSet | None = None,
    ) -> WinnerSet | None:
        if not weights and not fixed:
            return self._optimum
        set_values, (bidder, *others) = self.set_values, [*weights, *fixed]
        is_winner = not others and set_values.serves(self._optimum, bidder)
        if is_winner and fixed.get(bidder) == LOSES:
            return self._answer(bidder, None)
        weight, own = weights.get(bidder), self.market.weights[bidder]
        if not is_winner or weight is None or not 0 <= weight <= own or (ties and not weight):
            self.searches += 1
            winners = search_afresh(self.market, weights, fixed, ties)
            return None if winners is None else set_values.of(winners)
        rivals, rules = self._answer(bidder, None), self.market.rules
        if not weight and (rules is None or bidder not in rules.needed):
            return rivals
        companions = self._answer(bidder, weight)
        whole = set_values.joined(companions, bidder, weight)
        wins = set_values.prefers(whole, rivals) if ties else whole.worth > rivals.worth
        return set_values.joined(companions, bidder, own) if wins else rivals

    def evidence(self) -> dict[str, Any]:
        return {**self.search.evidence(), "answers": self.claims}

    def _answer(self, bidder: int, weight: Fraction | None) -> WinnerSet:
        """The best companions of a bidder who wins with this weight; for None, the best set without it."""
        chance = self.market.chances[bidder]
        if weight is not None and (chance == 1 or not self.market.sharing):
            return self.set_values.nobody
        known = self._answers.get(bidder, {})
        if (answer := known.get(weight)) is None:
            stake = None if weight is None else float(weight * chance / (1 - chance))
            found = SearchRecord(self._log_alone(bidder) if weight is None else -math.inf, self._recording)
            self.search.run(bidder, stake, found, self.market.budget)
            answer = known[weight] = self._choose(bidder, weight, found)
            self._answers = {bidder: known}
        return answer

    def _log_alone(self, absent: int | None) -> float:
        worth = next((self.market.alone[k] for k in self._leaders if k != absent), 0.0)
        return math.log(worth) if worth > 0 else -math.inf

    def _choose(self, absent: int | None, weight: Fraction | None, found: SearchRecord) -> Any:
        """The best of the sets that were found. There may be none only if some bidders must win."""
        set_values = self.set_values
        left = self.search.sure & {absent}
        offers = [set_values.offer((taken ^ self._contested) | left) for taken in found.sets()]
        if weight is None:
            alone = [k for k in self._leaders if k != absent][:1]
            offers += [set_values.joined(set_values.nobody, k, self.market.weights[k]) for k in alone]
        best = judged = None
        for offer in offers:
            self.market.budget.check()
            completed, whole = self._completed(offer, absent, weight)
            if judged is None or set_values.prefers(whole, judged):
                best, judged = completed, whole
        self.searches += 1
        if self._recording and best:
            self.claims.append(
                {
                    "bidder": absent,
                    "weight": None if weight is None else fraction_text(weight),
                    "changes": [] if absent is None else sorted(best.changes ^ self._optimum.changes),
                    **self.search.tree(found),
                }
            )
        return best

    def _completed(
        self, offer: WinnerSet, absent: int | None, weight: Fraction | None
    ) -> tuple[WinnerSet, WinnerSet]:
        """The offer with the earliest bidder who changes nothing by joining, as the tie rule asks.

        It comes twice: as it is, and with the absent bidder if that has a weight.
        """
        set_values, market = self.set_values, self.market

        def whole(part: WinnerSet) -> WinnerSet:
            return part if absent is None or weight is None else set_values.joined(part, absent, weight)

        judged = whole(offer)
        if judged.silence:
            total = judged.worth / judged.silence
            for k in self._by_weight.get(float(total), ()):
                is_indifferent = (
                    k != absent and not set_values.serves(offer, k) and market.weights[k] == total
                )
                if is_indifferent and (not market.rules or market.rules.allows(self.winners(judged) | {k})):
                    offer = set_values.joined(offer, k, total)
                    return offer, whole(offer)
        return offer, judged

    @cached_property
    def _by_weight(self) -> dict[float, list[int]]:
        found: dict[float, list[int]] = {}
        for sharer in self._sharers:
            if sharer.weight >= self.search.least:
                found.setdefault(sharer.weight, []).append(sharer.bidder)
        return found


def search_afresh(
    market: WeightedChannel, weights: Mapping[int, Fraction], fixed: Mapping[int, Fixing], ties: bool
) -> frozenset[int] | None:
    """The winners for any weights and fixings, if any set keeps to those."""
    if any(fixing not in (WINS, LOSES) for fixing in fixed.values()):
        raise NotImplementedError(
            "an overselling bidder can be made to win or to lose, but not given a share"
        )
    inside = frozenset(i for i, fixing in fixed.items() if fixing == WINS)
    if not all(market.chances[i] and (market.weights[i] or i in weights) for i in inside):
        return None
    if inside and (not market.sharing or any(market.chances[i] == 1 for i in inside)):
        return inside if len(inside) == 1 and (not market.rules or market.rules.allows(inside)) else None
    out = fixed.keys() - inside
    unwanted = {i for i, weight in weights.items() if weight <= 0} - out
    if market.rules or inside or (ties and unwanted):
        rules = market.rules or SideRules(None, (), market.chances, market.budget)
        market = market._replace(rules=rules, inside=inside, weightless=frozenset(unwanted))
    else:
        out |= unwanted
    session = TunedSession(market.reweighted({**weights, **dict.fromkeys(out, _ZERO)}))
    next(session.allocate(), None)
    return session.winners(session.best) if isinstance(session.best, WinnerSet) else None


def _leaders(market: WeightedChannel) -> list[int]:
    """The two best sole winners, the earlier first among equals."""
    weights, chances, alone, rules, sharing, _, inside, weightless = market
    able = [i for i, worth in enumerate(alone) if worth or (i in weightless and chances[i])]
    if rules:  # its search covers every set of sharers, however small
        able = [i for i in able if not inside and (chances[i] == 1 or not sharing) and rules.allows((i,))]
    second = min(heapq.nlargest(2, map(alone.__getitem__, able)), default=0.0)
    return heapq.nlargest(2, (i for i in able if alone[i] >= second), key=lambda i: weights[i] * chances[i])
