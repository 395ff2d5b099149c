"""From bids to the weights that an auction maximises, and back from a weight to a bid.

The searches work in exact fractions, so an irrational weight has a stand-in: a fraction with more than twice
the digits of any bid in the market, and the same one for weights that are equal.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import pairwise

from optauction.budget import Budget
from optauction.errors import shown
from optauction.mechanism.bidders import Bidder
from optauction.mechanism.terms import Objective
from optauction.priors.base import Prior
from optauction.priors.precision import GUARD_BITS, LEAST_BITS, Rounded, bits_for, digits_of
from optauction.rationals import Number
from optauction.runtime.gc_pause import collector_paused

_ZERO = Fraction(0)
_GRACE_SECONDS = 0.7  # past the time limit, since no outcome can be given without the weights
_PRICE_ROUNDING = 1e-9  # relative: how far a threshold that is a float may be off
_UNDER_RESERVE = "A bid below its reserve loses"
TOO_CLOSE = "A comparison of weights was too close to decide, so it may have fallen the other way"


def name_some(ids: Sequence[str], most: int = 5) -> str:
    names = ", ".join(map(shown, ids[:most]))
    return names if len(ids) <= most else f"{names} and {len(ids) - most:,} more"


class CloseCall(float):
    """A payment that rests on a comparison which rounding may have decided."""


@dataclass(frozen=True)
class Weights:
    """Each bidder's weight: its ironed virtual value for revenue, its bid for welfare."""

    objective: Objective
    bidders: Sequence[Bidder]
    virtual: Sequence[Number | None]  # as reported; None below the support, or where it is minus infinity
    values: Sequence[Fraction]  # as maximised: 0 for a bidder who cannot win, else the weight or its stand-in
    notes: tuple[str, ...]
    rounded: frozenset[int]  # the bidders whose weight is irrational, or rests on numerical work
    bits: int = LEAST_BITS  # of the stand-ins
    slack: Fraction = _ZERO  # sums of stand-ins this close are equal, as far as their digits can tell
    doubt: Fraction = _ZERO  # as `slack`, but counting the priors that have only floating-point methods

    def rests_on_rounding(self, bidder: int) -> bool:
        """Whether a rival's weight is rounded, and with it whatever this bidder must outweigh."""
        return len(self.rounded) > (bidder in self.rounded)

    def threshold(self, bidder: int, weight: Fraction, strict: bool) -> Number:
        """The infimum of this bidder's bids whose weight reaches `weight`, or passes it if strict.

        A bid under the bidder's reserve has no weight, so the threshold is never under the reserve.
        """
        reserve = self.bidders[bidder].reserve
        if (prior := self._prior(bidder)) is None:
            return max(weight, reserve) if reserve else weight
        slack = self._rivals_slack(bidder)
        if slack and weight and self.is_flat_at(bidder, weight):
            weight += slack if strict else -slack
        bid, own = prior.threshold(weight, strict), self.bidders[bidder].bid
        if reserve and bid < reserve:
            in_doubt = isinstance(bid, float) and bid > reserve * (1 - _PRICE_ROUNDING)
            return float(reserve) if in_doubt else reserve
        return min(float(bid), float(own)) if isinstance(bid, float) else min(bid, own)

    def bids_at(self, bidder: int, weight: Fraction) -> tuple[Number, Number]:
        """The first and the last of this bidder's bids, up to its own, at which it may reach this weight."""
        if weight <= self._rivals_slack(bidder):  # a weight of zero never wins
            return (self.threshold(bidder, _ZERO, strict=True),) * 2
        first = self.threshold(bidder, weight, strict=False)
        if self.values[bidder] - weight > self.slack and self.is_flat_at(bidder, weight):
            return first, self.threshold(bidder, weight, strict=True)
        return first, first

    def is_flat_at(self, bidder: int, weight: Fraction) -> bool:
        prior = self._prior(bidder)
        return prior is not None and bool(
            prior.schedule.flat_near(weight, self._rivals_slack(bidder), self.bits)
        )

    def level_near(self, bidder: int, weight: Fraction, noise: Fraction) -> Fraction:
        """The weight that a stretch of this bidder's bids share, if one is this near; else `weight`."""
        prior = self._prior(bidder)
        flat = prior.schedule.flat_near(weight, noise, self.bits) if prior is not None and weight else None
        return Fraction(digits_of(flat.start)) if flat else weight

    def is_too_close(self, bidder: int, weight: Fraction) -> bool:
        """Whether a critical weight is within rounding of this bidder's own, or a flat level, yet off it."""
        if not self.doubt or (prior := self._prior(bidder)) is None:
            return False
        flat = prior.schedule.flat_near(weight, self.doubt, self.bits) if weight else None
        marks = [self.values[bidder], *([digits_of(flat.start)] if flat else [])]
        return any(0 < abs(Fraction(mark) - weight) <= self.doubt for mark in marks)

    def _prior(self, bidder: int) -> Prior | None:
        return None if self.objective == Objective.WELFARE else self.bidders[bidder].prior

    def _rivals_slack(self, bidder: int) -> Fraction:
        return self.slack if self.rests_on_rounding(bidder) else _ZERO


@collector_paused()
def weigh(bidders: Sequence[Bidder], objective: Objective, budget: Budget | None = None) -> Weights:
    """Raises OutOfTime only well past the limit, since no outcome can be given without the weights."""
    barred = [i for i, bidder in enumerate(bidders) if bidder.reserve and bidder.bid < bidder.reserve]
    if not barred:
        return _weigh(bidders, objective, budget)
    # The others are weighed alone, so that an irrational weight which cannot win casts no doubt on them.
    out = set(barred)
    entrants = [i for i in range(len(bidders)) if i not in out]
    rest = _weigh([bidders[i] for i in entrants], objective, budget)
    virtual = dict(zip(entrants, rest.virtual, strict=True))
    virtual.update(zip(barred, _weigh([bidders[i] for i in barred], objective, budget).virtual, strict=True))
    values = dict(zip(entrants, rest.values, strict=True))
    return replace(
        rest,
        bidders=bidders,
        virtual=[virtual[i] for i in range(len(bidders))],
        values=[values.get(i, _ZERO) for i in range(len(bidders))],
        notes=rest.notes + _notes({_UNDER_RESERVE: [bidders[i].id for i in barred]}),
        rounded=frozenset(entrants[place] for place in rest.rounded),
    )


def _weigh(bidders: Sequence[Bidder], objective: Objective, budget: Budget | None) -> Weights:
    if objective == Objective.WELFARE:
        bids = [bidder.bid for bidder in bidders]
        values = [bid if bid.numerator > 0 else _ZERO for bid in bids]
        negative = [bidder.id for bidder in bidders if bidder.bid.numerator < 0]
        return Weights(
            objective, bidders, bids, values, _notes({"A negative bid loses": negative}), frozenset()
        )
    bits = bits_for(max((bidder.bid.numerator.bit_length() for bidder in bidders), default=0))
    virtual, rounded, notes = _ironed_values(bidders, bits, budget or Budget())
    if any(isinstance(weight, Rounded) for weight in virtual):
        longest = max((w.numerator.bit_length() for w in virtual if type(w) is Fraction), default=0)
        if bits_for(longest) > bits:
            bits = bits_for(longest)
            virtual, rounded, notes = _ironed_values(bidders, bits, budget or Budget())
        return _with_stand_ins(Weights(objective, bidders, virtual, (), notes, frozenset(rounded), bits))
    values = [weight if type(weight) is Fraction and weight.numerator > 0 else _ZERO for weight in virtual]
    return Weights(objective, bidders, virtual, values, notes, frozenset(rounded), bits)


def _ironed_values(
    bidders: Sequence[Bidder], bits: int, budget: Budget
) -> tuple[list[Number | None], list[int], tuple[str, ...]]:
    virtual: list[Number | None] = []
    rounded, below, above = [], [], []
    for i, bidder in enumerate(bidders):
        bid, prior = bidder.bid, bidder.prior
        assert prior is not None
        if bid < prior.low:
            virtual.append(None)
            below.append(bidder.id)
            continue
        weight = prior.weight(bid, bits)
        virtual.append(None if type(weight) is float and weight == -math.inf else weight)
        if bid > prior.high:
            above.append(bidder.id)
        if (isinstance(weight, Rounded) and weight.digits >= -weight.error) or not prior.is_ironing_proved:
            rounded.append(i)
        budget.check(_GRACE_SECONDS)
    remarks = {
        "A bid below its prior's support loses": below,
        "A bid above its prior's support counts as the top of the support": above,
    }
    return virtual, rounded, _notes(remarks)


def _with_stand_ins(weights: Weights) -> Weights:
    """Weights that their digits cannot tell apart, or from zero, become equal, and a note names them."""
    digits = [_ZERO if weight is None else Fraction(digits_of(weight)) for weight in weights.virtual]
    values = [max(value, _ZERO) for value in digits]
    errors = {i: w.error for i in weights.rounded if isinstance(w := weights.virtual[i], Rounded)}
    # A prior that has only floating-point methods gives a guess, which is better than calling it a tie.
    coarse = {i for i, error in errors.items() if error * 2 ** (weights.bits // 2) > _size(weights, i)}
    undecided = {i for i, error in errors.items() if abs(digits[i]) <= error}
    for i in undecided - coarse:
        values[i] = _ZERO
    rising = sorted(
        (i for i, value in enumerate(values) if value), key=lambda i: (float(values[i]), values[i])
    )
    for lower, upper in pairwise(rising):
        error = errors.get(lower, _ZERO) + errors.get(upper, _ZERO)
        if not error or weights.bidders[lower].prior == weights.bidders[upper].prior:
            values[upper] = values[lower] if digits[upper] == digits[lower] else values[upper]
        elif digits[upper] - digits[lower] <= error:
            if not coarse.isdisjoint((lower, upper)):
                undecided |= {lower, upper}
            elif values[upper] != values[lower]:
                undecided |= {lower, upper}
                values[lower] = values[upper] = values[lower if upper in errors else upper]
    names = [weights.bidders[i].id for i in sorted(undecided)]
    slack = max((errors[i] for i in errors.keys() - coarse), default=_ZERO) * 2**GUARD_BITS
    doubt = max([slack, *(errors[i] for i in coarse)])
    notes = weights.notes + _notes({TOO_CLOSE: names})
    return replace(weights, values=values, notes=notes, slack=slack, doubt=doubt)


def _size(weights: Weights, bidder: int) -> float:
    return abs(float(weights.bidders[bidder].bid)) + math.fabs(weights.virtual[bidder] or 0)


def _notes(bidders_by_remark: Mapping[str, Sequence[str]]) -> tuple[str, ...]:
    return tuple(f"{remark}: {name_some(ids)}." for remark, ids in bidders_by_remark.items() if ids)
