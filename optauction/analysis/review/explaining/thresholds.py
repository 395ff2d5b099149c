"""The bid at which a bidder starts to win, or why there is none."""

import math
from collections.abc import Iterator
from fractions import Fraction
from typing import NamedTuple

from optauction.analysis.review.curve import Curve, Step
from optauction.analysis.review.explaining.causes import (
    causes_of,
    displaced,
    lowest_bid,
    restriction_cause,
    rival_cause,
)
from optauction.analysis.review.explaining.explanation import Cause
from optauction.analysis.review.market import HIGHEST_BID, Market
from optauction.mechanism.display import number_text
from optauction.mechanism.terms import Objective
from optauction.pricing.session import WINS
from optauction.pricing.supply import Restriction
from optauction.priors.precision import digits_of
from optauction.rationals import Number


class Entry(NamedTuple):
    """How a bidder could start to win. `bid` is None if it cannot."""

    bid: Number | None
    rivals: tuple[str, ...]
    causes: tuple[Cause, ...]


def entry_of(market: Market, bidder: int, curve: Curve | None, wins: bool) -> Entry:
    top = market.weights.values[bidder] if wins or curve is None else curve.winning_weight
    if curve is None or top is None:
        return Entry(None, (), tuple(_why_never(market, bidder)))
    step = next(curve.steps(top))
    is_flat = bool(step.weight) and market.weights.is_flat_at(bidder, step.weight)
    wins_tie = is_flat and bool(curve.ruled_at(step.weight).allocation)
    bid = lowest_bid(market, bidder, step.weight, strict=is_flat and not wins_tie)
    if not wins and _is_out_of_reach(market, bidder, curve, step, bid):
        rivals = tuple(market.ids[i] for i in displaced(market, bidder, curve, step))
        return Entry(None, (), tuple(_beyond_prior(market, bidder, step, rivals)))
    bid = max(bid, market.auction.bidders[bidder].reserve or bid)
    # A reserve, or a gap in the prior, may lift the first winning bid well over the critical weight.
    weight = (
        step.weight
        if wins_tie and bid <= lowest_bid(market, bidder, step.weight)
        else _weight(market, bidder, bid)
    )
    is_lifted = isinstance(bid, Fraction) and weight > step.weight + market.weights.slack
    if (wins_tie or is_lifted) and (first := curve.ruled_at(weight if is_lifted else step.weight)).allocation:
        step = step._replace(after=first)
    causes = tuple(causes_of(market, bidder, curve, step, bid, is_held=False))
    rivals = tuple(market.ids[i] for i in displaced(market, bidder, curve, step))
    if rivals and not any(cause.kind == "rival" for cause in causes):
        causes += (rival_cause(rivals, is_held=False),)
    return Entry(
        bid if curve.is_exact and not market.weights.rests_on_rounding(bidder) else float(bid), rivals, causes
    )


def _weight(market: Market, bidder: int, bid: Number) -> Fraction:
    if market.objective == Objective.WELFARE:
        return Fraction(bid)
    weight = market.auction.bidders[bidder].prior.weight(Fraction(bid), market.weights.bits)
    return Fraction(0) if weight == -math.inf else Fraction(digits_of(weight))


def _is_out_of_reach(market: Market, bidder: int, curve: Curve, step: Step, bid: Number) -> bool:
    """A bid above the prior's support counts as its top, which may weigh too little."""
    if market.objective == Objective.WELFARE:
        return False
    high = market.auction.bidders[bidder].prior.high
    if high == math.inf:
        return bid >= float(HIGHEST_BID)
    most = _weight(market, bidder, high)
    if abs(most - step.weight) <= market.weights.slack:
        return not (step.weight and curve.ruled_at(step.weight).allocation)
    return most < step.weight


def _beyond_prior(market: Market, bidder: int, step: Step, rivals: tuple[str, ...]) -> list[Cause]:
    high = market.auction.bidders[bidder].prior.high
    need = f"it would need a virtual value over {number_text(step.weight)}"
    if high == math.inf:
        return [Cause("prior_top", f"Its prior gives no bid enough weight: {need}.", rivals)]
    message = (
        f"Any bid above {number_text(high)}, the top of its prior, counts as {number_text(high)}. That has "
        f"the virtual value {number_text(_weight(market, bidder, high))}, and {need}."
    )
    return [Cause("prior_top", message, rivals, float(high))]


def _why_never(market: Market, bidder: int) -> Iterator[Cause]:
    suspects, groups = market.supply.restrictions([bidder]), list[list[Restriction]]()
    while suspects and (group := market.supply.blamed({**market.supply.barred, bidder: WINS}, suspects)):
        groups.append(group)
        suspects = [one for one in suspects if one not in group]
    if reason := market.supply.why_never(bidder, groups[0] if groups else ()):
        yield Cause("supply", reason)
    for group in groups:
        for one in group:
            if one.channels is None:
                effect = "bars it" if len(group) == 1 else "is one of several that together bar it"
                yield restriction_cause(one, f"{effect}, whichever of the others with a weight win")
            elif len(group) == 1:
                yield restriction_cause(one, "which is too few for its request")
            else:
                limits = "caps" if all(other.channels is not None for other in group) else "caps and rules"
                yield restriction_cause(one, f"and its {limits} together bar its request")
