"""Finds the true optimum where weights are irrational, by walking the same trees with their enclosures."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Iterator
from fractions import Fraction
from functools import cached_property
from itertools import pairwise

from optauction.proofs.case import Case
from optauction.proofs.claims import Refuted, Unproved
from optauction.proofs.overselling.bounds import Bounds, log_below
from optauction.proofs.overselling.market import StandInMarket
from optauction.proofs.overselling.rule_bounds import RuleBounds
from optauction.proofs.weights import WeightTerm, collected, sign_of

_NEAR_TIE = "a near-tie may fall the other way for the true weights"


class TrueMarket:
    """`error` bounds how far the stand-ins move any set's worth, and any difference of two worths."""

    def __init__(self, case: Case, market: StandInMarket) -> None:
        self._case, self._market, self._terms = case, market, case.weights.terms
        self._errors = {i: error * market.chances[i] for i, error in case.weights.errors.items()}
        self.error = sum(self._errors.values(), Fraction(0))

    def rivals_error(self, bidder: int) -> Fraction:
        return self.error - self._errors.get(bidder, 0)

    def optimum(self) -> frozenset[int]:
        return self._first(self._contenders(None, None, Fraction(0)), {}, self.error)

    def optimum_at(self, bidder: int, weight: Fraction, true: WeightTerm) -> frozenset[int]:
        """The optimum when one bidder has the weight `true`, for which `weight` stands in."""
        error = true.distance(weight)
        sets = [*self._contenders(bidder, None, Fraction(0))]
        sets += [companions | {bidder} for companions in self._contenders(bidder, weight, error)]
        return self._first(sets, {bidder: (weight, true)}, self.error + error)

    def _first(
        self, sets: Iterable[frozenset[int]], changed: dict[int, tuple[Fraction, WeightTerm]], error: Fraction
    ) -> frozenset[int]:
        """The set that the true weights and the tie rule put first. `changed` has at most one bidder."""
        market, worths = self._market, {}
        for members in set(sets):
            worths[members] = market.value(members - changed.keys())[1]
            for i in changed.keys() & members:
                worths[members] = market.line(members - {i}, i).at(changed[i][0])
        floor = max(worths.values()) - error / market.unit
        best, *close = [members for members, worth in worths.items() if worth >= floor]

        def true_worth(members: frozenset[int], sign: int) -> Iterator[WeightTerm]:
            for i in members:
                term = changed[i][1] if i in changed else self._terms[i]
                yield term.times(sign * market.line(members - {i}, i).share)

        for rival in close:
            sign = sign_of([*true_worth(rival, 1), *true_worth(best, -1)])
            if sign > 0 or (sign == 0 and min(rival ^ best) in rival):
                best = rival
        return best

    def _contenders(
        self, absent: int | None, weight: Fraction | None, error: Fraction
    ) -> list[frozenset[int]]:
        """Sets among which the true answer to one of the evidence's questions lies."""
        market, chances = self._market, self._market.chances
        best = market.winners if absent is None else market.answer(absent, weight)
        sets, offset, spread = [best], Fraction(0), Fraction(0)
        if absent is None or weight is None:
            sets += self._sole_winners(absent)
        elif chances[absent] == 1:
            return sets
        else:
            offset, spread = (x * chances[absent] / (1 - chances[absent]) for x in (weight, error))
        if not market.sharing:
            return sets
        silence, worth = market.value(best)
        least = (worth + offset * silence) * market.unit - self.error - spread
        if least <= 0 and not market.rules:
            raise Unproved(_NEAR_TIE)
        offsets = max(offset - spread, Fraction(0)), offset + spread
        answer = market.record(absent, weight, "")
        target, beside = log_below(max(least, Fraction(0))), None if weight is None else absent
        try:
            for members in self._bounds.open_sets(answer, absent, offsets, target, ""):
                if market.allows(members, beside):
                    sets += [members, *self._with_indifferent(members, absent, beside, offset, spread)]
        except Refuted:  # the tree holds for the stand-ins, by too little
            raise Unproved(_NEAR_TIE) from None
        return sets

    def _sole_winners(self, absent: int | None) -> list[frozenset[int]]:
        market = self._market
        worths = {i: market.weights[i] * market.chances[i] for i in market.sole_winners if i != absent}
        floor = max(worths.values(), default=Fraction(0)) - self.error
        close = [i for i, worth in worths.items() if worth >= floor]
        earliest = {self._terms[i].times(market.chances[i]): i for i in reversed(close)}
        return [frozenset([i]) for i in earliest.values()]

    def _with_indifferent(
        self,
        members: frozenset[int],
        absent: int | None,
        beside: int | None,
        offset: Fraction,
        spread: Fraction,
    ) -> list[frozenset[int]]:
        """The set with the earliest bidder of each true weight that may equal the set's stake."""
        market, errors = self._market, self._errors
        silence, worth = market.value(members)
        stake = offset + worth / silence
        doubt = (
            spread
            + self._worst_error
            + sum(errors[i] / (1 - market.chances[i]) for i in errors.keys() & members)
        )
        weights, bidders = self._by_weight
        close = bidders[bisect_left(weights, stake - doubt) : bisect_right(weights, stake + doubt)]
        earliest: dict[WeightTerm, frozenset[int]] = {}
        for i in sorted(set(close) - members - {absent}):
            if self._terms[i] not in earliest and market.allows(members | {i}, beside):
                earliest[self._terms[i]] = members | {i}
        return list(earliest.values())

    @cached_property
    def _worst_error(self) -> Fraction:
        return max(self._case.weights.errors.values(), default=Fraction(0))

    @cached_property
    def _by_weight(self) -> tuple[list[Fraction], list[int]]:
        market = self._market
        sharers = [i for i in market.eligible if market.chances[i] < 1]
        sharers.sort(key=lambda i: (float(market.weights[i]), market.weights[i]))
        return [market.weights[i] for i in sharers], sharers

    @cached_property
    def _bounds(self) -> Bounds | RuleBounds:
        """Dominance compares bidders exactly, so it runs on centres that rank as the true weights do."""
        chances, terms = self._market.chances, self._terms
        enclosures = [term.enclose() for term in terms]
        if any(low <= 0 < high for low, high in enclosures):
            raise Unproved(_NEAR_TIE)
        if self._market.rules:
            return RuleBounds(enclosures, terms, chances, self._market.rules, self._case)
        centres = [(low + high) / 2 for low, high in enclosures]
        bounds = Bounds(centres, chances, self._case.evidence, self._case.budget, enclosures)
        width, floor = max(high - low for low, high in enclosures), Fraction(self._case.evidence["floor"])
        weights = [(centres[i], [terms[i]]) for i in bounds.ranking]
        merits = [
            (
                chances[i] * (centres[i] - floor),
                [terms[i].times(chances[i]), WeightTerm(None, -floor * chances[i])],
            )
            for i in bounds.ranking
        ]
        for numbers in (weights, [*merits, (Fraction(0), [])]):
            for (lower, one), (upper, other) in pairwise(sorted(numbers, key=lambda n: (float(n[0]), n[0]))):
                if upper - lower <= width:
                    difference = collected([*other, *(term.times(-1) for term in one)])
                    if difference and sign_of(difference) != (upper > lower):
                        raise Unproved(_NEAR_TIE)
        return bounds
