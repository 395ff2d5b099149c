"""Exact values of sets of winners.

With many winners these are very long fractions. So a set is kept as its difference from one anchor set,
and its numbers in units of the chance that the anchor is silent, which is the long factor they all share.
"""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

from optauction.budget import Budget

# The bits of one exact allocation, times the number of winners, beyond which an outcome is given in floats.
EXACT_BITS = 2**24
_LONG_BITS = 2**14  # in such an outcome, a sum with a longer denominator is slow to add to, and is rounded
_ROUNDED_BITS = 256  # what rounding keeps: a million roundings still leave far more than a float shows


@dataclass(frozen=True)
class WinnerSet:
    """A set of winners: where it differs from the anchor, its chance of silence, and its worth."""

    changes: frozenset[int]
    silence: Fraction
    worth: Fraction


class SetValues:
    """Values sets of winners relative to the set `anchor`, which holds no bidder with q = 1."""

    def __init__(
        self, weights: Sequence[Fraction], chances: Sequence[Fraction], anchor: frozenset[int], budget: Budget
    ) -> None:
        self.weights, self.chances, self.anchor, self._budget = weights, chances, anchor, budget
        bits = sum(chances[bidder].denominator.bit_length() for bidder in anchor)
        self.exact = bits * len(anchor) <= EXACT_BITS
        self.unit, self._stake = Fraction(1), Fraction(0)
        if self.exact:
            counts = Counter(chances[bidder] for bidder in anchor)
            self.unit = math.prod(((1 - q) ** count for q, count in counts.items()), start=self.unit)
        rounded = False
        for bidder in sorted(anchor):
            self._stake += self.stake(bidder)
            if not self.exact:
                budget.check()
                self.unit = _shortened(self.unit * (1 - chances[bidder]))
                # A sum that stays short stays exact, and with it the ties among like bidders.
                rounded = rounded or self._stake.denominator.bit_length() > _LONG_BITS
                self._stake = _shortened(self._stake) if rounded else self._stake
        self.nobody = WinnerSet(anchor, 1 / self.unit, Fraction(0))

    def stake(self, bidder: int) -> Fraction:
        top, bottom = self.chances[bidder].as_integer_ratio()
        weight = self.weights[bidder]
        return Fraction(weight.numerator * top, weight.denominator * (bottom - top))

    def offer(self, changes: frozenset[int]) -> WinnerSet:
        """The anchor with these bidders, who all have q < 1, put in or taken out."""
        if changes == self.anchor:
            return self.nobody
        silence, change = Fraction(1), Fraction(0)
        for bidder in changes:
            self._budget.check()
            if bidder in self.anchor:
                silence, change = silence / (1 - self.chances[bidder]), change - self.stake(bidder)
            else:
                silence, change = silence * (1 - self.chances[bidder]), change + self.stake(bidder)
        return WinnerSet(changes, silence, silence * (self._stake + change))

    def of(self, winners: frozenset[int]) -> WinnerSet:
        """Any set. A bidder with q = 1 must be alone in it."""
        for bidder in winners:
            if self.chances[bidder] == 1:
                return self.joined(self.nobody, bidder, self.weights[bidder])
        return self.offer(winners ^ self.anchor)

    def joined(self, offer: WinnerSet, bidder: int, weight: Fraction) -> WinnerSet:
        """The offer with one more winner, of this weight."""
        chance = self.chances[bidder]
        worth = (1 - chance) * offer.worth + weight * chance * offer.silence
        return WinnerSet(offer.changes ^ {bidder}, offer.silence * (1 - chance), worth)

    def serves(self, offer: WinnerSet, bidder: int) -> bool:
        return (bidder in offer.changes) != (bidder in self.anchor)

    def prefers(self, one: WinnerSet, other: WinnerSet) -> bool:
        """Whether `one` is worth more, or as much and serves the earliest bidder on which they differ."""
        if one.worth != other.worth:
            return one.worth > other.worth
        return one.changes != other.changes and self.serves(one, min(one.changes ^ other.changes))


def _shortened(number: Fraction) -> Fraction:
    scale = Fraction(2) ** (_ROUNDED_BITS + number.denominator.bit_length() - number.numerator.bit_length())
    return round(number * scale) / scale
