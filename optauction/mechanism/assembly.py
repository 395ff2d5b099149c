"""Builds an Outcome from what a mechanism decided, so that every kind totals it the same way."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from operator import truediv
from typing import Any

from optauction.mechanism.bidders import Auction
from optauction.mechanism.outcome import BidderOutcome, Outcome, exact_part
from optauction.mechanism.settings import Settings
from optauction.mechanism.terms import Guarantee, Status
from optauction.mechanism.weights import TOO_CLOSE, CloseCall, Weights, name_some
from optauction.rationals import Number, fraction_text
from optauction.runtime.gc_pause import collector_paused

_ZERO = Fraction(0)


@dataclass(frozen=True)
class Award:
    """What one winner gets. `details` are further BidderOutcome fields."""

    allocation: Number
    payment: Number | None
    details: Mapping[str, Any] | None = None
    bid: Fraction | None = None  # the bid and weight of the alternative won, where these differ


@collector_paused()
def assemble(
    auction: Auction,
    settings: Settings,
    weights: Weights,
    awards: Mapping[int, Award],
    *,
    status: str,
    guarantee: str,
    bound: Number | None = None,
    cost: Number = _ZERO,
    loser_details: Mapping[str, Any] | None = None,
    notes: Sequence[str] = (),
    **fields: Any,
) -> Outcome:
    """`awards` holds the winners by position. `bound` is given only where the allocation is not known
    to be optimal. `cost` is the seller's own for this allocation: it comes off the objective value, but not
    off the welfare. `fields` are further Outcome fields: stats, measures, draws, steps, certificate.
    """
    # While the allocation is open a loser may yet be a winner, so not even its 0 is established.
    settled = settings.payments and not (status == Status.LIMIT and bound is not None)
    loser = Award(_ZERO, _ZERO if settled else None, loser_details)
    rows = tuple(
        _row(bidder.id, weights.virtual[i], awards.get(i, loser), i in awards)
        for i, bidder in enumerate(auction.bidders)
    )
    value = total(award.allocation * (award.bid or weights.virtual[i] or 0) for i, award in awards.items())
    if cost:  # the stand-ins have the digits that a float would lose in this difference
        net = total(award.allocation * (award.bid or weights.values[i]) for i, award in awards.items()) - cost
        value = float(net) if isinstance(value, float) else net
    welfare = total(award.allocation * (award.bid or auction.bidders[i].bid) for i, award in awards.items())
    payments = [award.payment for award in awards.values() if award.payment is not None]
    revenue = total(payments) if settled and len(payments) == len(awards) else None
    if bound is None and status != Status.COMPLETE:
        bound = value
    if close := [
        auction.bidders[i].id for i, award in awards.items() if isinstance(award.payment, CloseCall)
    ]:
        notes = [*notes, f"{TOO_CLOSE}, for the payment of: {name_some(close)}."]
    if weights.rounded and fields.get("certificate") is not None:
        stand_ins = {str(i): fraction_text(weights.values[i]) for i in sorted(weights.rounded)}
        fields["certificate"] = {**fields["certificate"], "stand_ins": stand_ins}
    return Outcome(
        kind=auction.kind,
        mechanism=settings.mechanism,
        objective=settings.objective,
        status=status,
        guarantee=guarantee,
        objective_value=float(value),
        objective_value_exact=exact_part(value),
        bound=None if bound is None else float(max(bound, value)),
        revenue=None if revenue is None else float(revenue),
        revenue_exact=exact_part(revenue),
        welfare=float(welfare),
        welfare_exact=exact_part(welfare),
        bidders=rows,
        notes=(*auction.notes, *weights.notes, *notes),
        **fields,
    )


def unstarted(auction: Auction, settings: Settings) -> Outcome:
    """The outcome when time ran out while the market was still being prepared."""
    count = len(auction.bidders)
    note = "The time limit came before anything was established."
    weights = Weights(
        settings.objective, auction.bidders, [None] * count, [_ZERO] * count, (note,), frozenset()
    )
    outcome = assemble(
        auction, settings, weights, {}, status=Status.LIMIT, guarantee=Guarantee.NONE, bound=_ZERO
    )
    return replace(outcome, bound=None)


def exact_sum(numbers: Iterable[Fraction]) -> Fraction:
    """Adds numerators where denominators agree, which is many times faster than adding fractions."""
    totals: dict[int, int] = {}
    for number in numbers:
        top, bottom = number.as_integer_ratio()
        totals[bottom] = totals.get(bottom, 0) + top
    return sum((Fraction(top, bottom) for bottom, top in totals.items()), _ZERO)


def total(numbers: Iterable[Number]) -> Number:
    listed = list(numbers)
    exact = [number for number in listed if type(number) is Fraction]
    return exact_sum(exact) if len(exact) == len(listed) else sum(listed, _ZERO)


def _nearest(number: Number) -> float:
    """As float(number), which is slow for fractions; the rows are built after the time limit."""
    return truediv(*number.as_integer_ratio()) if type(number) is Fraction else float(number)


def _row(name: str, weight: Number | None, award: Award, wins: bool) -> BidderOutcome:
    weight = award.bid or weight
    return BidderOutcome(
        id=name,
        wins=wins,
        virtual_value=None if weight is None else _nearest(weight),
        allocation=_nearest(award.allocation),
        allocation_exact=exact_part(award.allocation),
        payment=None if award.payment is None else _nearest(award.payment),
        payment_exact=exact_part(award.payment),
        **(award.details or {}),
    )
