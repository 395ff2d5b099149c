"""Reads the causes of a bid off the two allocations between which it decides."""

from collections.abc import Iterator, Sequence
from fractions import Fraction

from optauction.analysis.review.curve import Curve, Step
from optauction.analysis.review.explaining.explanation import Cause
from optauction.analysis.review.market import Market, Served
from optauction.errors import shown
from optauction.mechanism.display import number_text
from optauction.mechanism.terms import Objective
from optauction.mechanism.weights import name_some
from optauction.pricing.session import LOSES, Fixing, Share
from optauction.pricing.supply import MOST_NAMED, Restriction
from optauction.rationals import Number

_NOISE = Fraction(1, 10**7)  # relative: a smaller change in a solver's floats is none
_NOTHING = Share(Fraction(0))


def displaced(market: Market, bidder: int, curve: Curve, step: Step) -> list[int]:
    """The others who get less afterwards, or an alternative for which they bid less."""
    before, after = curve.served(step.before).shares, curve.served(step.after).shares
    kept = 1 if curve.is_exact else 1 - _NOISE
    return [
        i
        for i, share in before.items()
        if i != bidder and market.gain(i, after.get(i, _NOTHING)) < market.gain(i, share) * kept
    ]


def causes_of(
    market: Market, bidder: int, curve: Curve, step: Step, bid: Number, is_held: bool
) -> Iterator[Cause]:
    """Why this jump of the allocation comes at this bid. `is_held` says that the bidder has made it."""
    own = market.auction.bidders[bidder]
    floor = lowest_bid(market, bidder, step.weight)
    if own.reserve and bid <= own.reserve and (floor < own.reserve or not step.weight):
        yield reserve_cause(own.reserve)
        return
    if not step.weight and market.objective == Objective.REVENUE:
        yield prior_reserve_cause(bid)
        return
    if not step.weight:
        return
    before, after = curve.served(step.before), curve.served(step.after)
    if rivals := displaced(market, bidder, curve, step):
        yield rival_cause([market.ids[i] for i in rivals], is_held)
    yield from _restrictions(market, curve, before, after, [bidder, *rivals[:MOST_NAMED]])
    rounding = 0 if curve.is_exact else _NOISE * abs(step.after.at(step.weight) + after.cost)
    if abs(cost := after.cost - before.cost) > rounding:
        change = "adds {} to" if cost > 0 else "takes {} off"
        message = f"Serving it {change.format(number_text(abs(cost)))} the seller's own cost."
        yield Cause("seller_cost", message, (), float(cost))
    if market.weights.is_flat_at(bidder, step.weight):
        end = lowest_bid(market, bidder, step.weight, strict=True)
        if floor < end:
            yield Cause(
                "flat_stretch",
                f"Its prior gives all bids from {number_text(floor)} up to {number_text(end)} one weight, "
                f"which only ties. The listing order settles that {'for' if bid < end else 'against'} it.",
                (),
                float(bid),
            )


def lowest_bid(market: Market, bidder: int, weight: Fraction, strict: bool = False) -> Number:
    """The lowest bid that reaches this weight, or passes it, whatever the bidder's own bid and reserve."""
    return market.open_weights(bidder).threshold(bidder, weight, strict or not weight)


def reserve_cause(reserve: Fraction) -> Cause:
    return Cause(
        "reserve", f"Its reserve is {number_text(reserve)}, and a lower bid loses.", (), float(reserve)
    )


def prior_reserve_cause(price: Number) -> Cause:
    message = (
        f"Its prior implies a reserve price of {number_text(price)}: selling to a lower bid would not raise "
        "the expected revenue."
    )
    return Cause("prior_reserve", message, (), float(price))


def rival_cause(rivals: Sequence[str], is_held: bool) -> Cause:
    names = name_some(rivals, MOST_NAMED)
    message = f"What it gets comes at the expense of {names}." if is_held else f"It would displace {names}."
    return Cause("rival", message, tuple(rivals))


def _restrictions(
    market: Market, curve: Curve, before: Served, after: Served, movers: Sequence[int]
) -> Iterator[Cause]:
    """The caps and rules that would be broken if only one bidder's share changed."""
    named: set[Restriction] = set()
    for mover in movers if (suspects := market.supply.restrictions(movers[:1])) else ():
        source = {i: after if i == mover else before for i in curve.bidders}
        awards = {i: served.awards[i] for i, served in source.items() if i in served.awards}
        if (caps := market.supply.broken_caps(awards)) is not None:
            broken = caps + market.broken_rules(awards)
        else:
            fixed = {i: _just(served.shares.get(i)) for i, served in source.items()}
            broken = market.supply.blamed({**market.supply.barred, **fixed}, suspects)
        name, change = shown(market.ids[mover]), "more" if mover == movers[0] else "less"
        for one in broken:
            if one not in named:
                named.add(one)
                yield restriction_cause(
                    one,
                    f"does not let {name} get {change} while the others keep their shares"
                    if one.channels is None
                    else f"which leaves no room for both {name} and them",
                )


def _just(share: Share | None) -> Fixing:
    if share is None:
        return LOSES
    return Fixing(share.amount, share.amount, None if share.alternative is None else (share.alternative,))


def restriction_cause(one: Restriction, effect: str) -> Cause:
    if one.channels is None:
        return Cause("rule", f"The rule {shown(one.name)} {effect}.")
    limit = f"{one.channels:,} channel{'s' * (one.channels != 1)}"
    message = f"Cap {one.place + 1} holds {name_some(one.bidders, MOST_NAMED)} to {limit}, {effect}."
    return Cause("cap", message, one.bidders, float(one.channels))
