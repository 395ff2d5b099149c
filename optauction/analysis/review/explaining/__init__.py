"""`explain`: what a loser would have had to bid, and who or what set a winner's price."""

from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction

from optauction.analysis.review.curve import Curve, curve_of
from optauction.analysis.review.explaining.causes import (
    causes_of,
    lowest_bid,
    prior_reserve_cause,
    reserve_cause,
    rival_cause,
)
from optauction.analysis.review.explaining.explanation import Cause, Explanation
from optauction.analysis.review.explaining.thresholds import Entry, entry_of
from optauction.analysis.review.market import Market, exact, kept_warm
from optauction.budget import Budget, OutOfTime, read_seconds
from optauction.errors import InputError, shown
from optauction.mechanism.bidders import Auction, to_name
from optauction.mechanism.display import number_text
from optauction.mechanism.outcome import Outcome, exact_part
from optauction.mechanism.terms import Objective, Status
from optauction.mechanism.weights import name_some
from optauction.models import market_of
from optauction.pricing.supply import MOST_NAMED, has_several_bids
from optauction.rationals import Number
from optauction.runtime.one_core import one_core
from optauction.solving import source_of


def explain(
    auction: Auction,
    id: str | int,
    mechanism: str | None = None,
    objective: str | None = None,
    *,
    time_limit: float | None = None,
) -> Explanation:
    """Say why a bidder lost and what bid would have won, or who and what set its price.

    Parameters
    ----------
    auction : Auction
        The market: overselling, interference, bandwidth or linear.
    id : str
        The bidder's id.
    mechanism : str, optional
        An optimising mechanism, such as "exact" or "core"; by default "exact".
    objective : {"revenue", "welfare"}, optional
        By default revenue if the bidders have priors, and welfare if none has.
    time_limit : float, optional
        Seconds for the whole call. If they run out, the explanation is not `complete`.

    Returns
    -------
    Explanation
        It prints as sentences, and holds the same as data.

    Examples
    --------
    >>> import optauction as oa
    >>> bidders = [oa.InterferenceBidder(id=c, bid=b, demand={c: 1}) for c, b in zip("abc", (3, 5, 4))]
    >>> path = oa.InterferenceAuction(bidders=bidders, channels=1, interference=[("a", "b"), ("b", "c")])
    >>> why = oa.explain(path, "b")
    >>> why.threshold, why.rivals
    (7.0, ('a', 'c'))
    """
    budget = Budget(read_seconds(time_limit))
    auction, mechanism, objective = market_of(auction, mechanism, objective, budget)
    market, name = Market(auction, mechanism, objective, budget.remaining), to_name(id, "the id")
    if name not in market.ids:
        raise InputError(
            f"no bidder has the id {shown(name)}; use one of {name_some(market.ids, MOST_NAMED)}"
        )
    if (source := source_of(auction, market.settings)) is not None:
        market = Market(source, mechanism, objective, market.budget.remaining)
    bidder = market.ids.index(name)
    known = Explanation(
        id=name,
        mechanism=market.mechanism,
        objective=market.objective.value,
        bid=float(auction.bidders[bidder].bid),
    )
    stages = [known]
    try:
        with one_core, kept_warm(market) as market:
            market.budget.check()
            stages.extend((_by_steps if market.supply.has_steps else _in_band)(market, bidder, known))
    except OutOfTime:
        return _saying(
            replace(stages[-1], complete=False), "The time limit came before the explanation was complete."
        )
    return stages[-1]


def _by_steps(market: Market, bidder: int, known: Explanation) -> Iterator[Explanation]:
    """Yields more and more of the explanation, so that a time limit loses none of it."""
    weight = market.weights.values[bidder]
    curve = curve_of(market, bidder) if weight else None
    share = curve.served(curve.ruled_at(weight)).shares.get(bidder) if curve else None
    amount, won = share or (0, None)
    yield (known := _opening(market, bidder, known, float(amount), won))
    entry = entry_of(market, bidder, curve if weight else curve_of(market, bidder), share is not None)
    yield (known := _with_entry(market, bidder, known, entry))
    if curve is None or share is None:
        return
    parts = list(_price_parts(market, bidder, curve))
    payment = sum((amount * bid for amount, bid, _ in parts), Fraction(0))
    causes = [cause for *_, own in parts for cause in own]
    if market.has_core_prices:
        outcome = _priced(market)
        vcg, payment = payment, exact(outcome.bidders[bidder], "payment")
        known = _saying(
            known, f"Its core price is {number_text(payment)}, and its VCG payment is {number_text(vcg)}."
        )
        if payment - vcg > 0:
            coalitions = list(_coalitions(outcome, known.id))
            yield _caused(replace(known, payment=float(payment)), coalitions)
            return
    else:
        known = _saying(known, f"It pays {number_text(payment)}.")
    known = replace(known, payment=float(payment))
    is_split = len(parts) > 1 or parts[0][0] != 1
    for amount, bid, own in parts:
        if is_split and not has_several_bids(market.auction.bidders[bidder]):
            known = _saying(
                known,
                f"Of its allocation, {number_text(amount)} costs {number_text(bid)} a unit, "
                "the lowest bid that earns it.",
            )
        known = _caused(known, own)
    yield known if causes or payment else _saying(known, "Nobody loses anything by its winning.")


def _price_parts(market: Market, bidder: int, curve: Curve) -> Iterator[tuple[Fraction, Number, list[Cause]]]:
    """Myerson's integral in parts: so much of the allocation, at this bid, for these causes."""
    weights = market.weights
    steps = list(curve.steps(weights.values[bidder]))
    if has_several_bids(market.auction.bidders[bidder]):  # Clarke's rule: one price for the alternative won
        payment = sum(
            (step.weight * (step.after.allocation - step.before.allocation) for step in steps), Fraction(0)
        )
        whole = steps[0]._replace(weight=payment, after=steps[-1].after)
        yield Fraction(1), payment, list(causes_of(market, bidder, curve, whole, payment, is_held=True))
        return
    parts: dict[Number, tuple[Fraction, list[Cause]]] = {}
    for step in steps:
        start, end = weights.bids_at(bidder, step.weight)
        tied = step.after if start == end else curve.ruled_at(step.weight)
        for part, bid in ((step._replace(after=tied), start), (step._replace(before=tied), end)):
            if (rise := part.after.allocation - part.before.allocation) > 0:
                amount, causes = parts.get(bid, (Fraction(0), []))
                found = causes_of(market, bidder, curve, part, bid, is_held=True)
                parts[bid] = amount + rise, list(dict.fromkeys([*causes, *found]))
    yield from ((amount, bid, causes) for bid, (amount, causes) in parts.items())


def _in_band(market: Market, bidder: int, known: Explanation) -> Iterator[Explanation]:
    """Any positive weight earns some of the band, unless added constraints leave none."""
    reason = market.supply.why_never(bidder, ())
    outcome, own = _priced(market), market.auction.bidders[bidder]
    row = outcome.bidders[bidder]
    known = _opening(market, bidder, known, row.allocation, None)
    floor = lowest_bid(market, bidder, Fraction(0))
    if reason:
        yield _with_entry(market, bidder, known, Entry(None, (), (Cause("supply", reason),)))
        return
    free, rivals = market.supply.free_share_and_rivals(bidder, outcome)
    others = tuple(market.ids[i] for i in rivals)
    causes = [rival_cause(others, row.wins)] if others else []
    if own.reserve and own.reserve >= floor:
        causes.insert(0, reserve_cause(own.reserve))
    elif market.objective == Objective.REVENUE:
        causes.insert(0, prior_reserve_cause(floor))
    if free:
        message = f"The added constraints give it a rate of {number_text(free)} at any bid, free of charge."
        known = _caused(replace(known, threshold=0.0), [Cause("rule", message, (), free)])
    else:
        entry = Entry(max(floor, own.reserve or floor), others, tuple(causes))
        known = _with_entry(market, bidder, known, entry)
    if row.wins:
        price = (
            f"It pays {number_text(row.payment)}: each part of its rate costs the lowest bid that earns it."
        )
        known = _caused(_saying(replace(known, payment=row.payment), price), causes)
    elif market.weights.values[bidder]:
        known = _saying(known, "Its bid is over that, but earns a share too small for floating point.")
    yield known


def _priced(market: Market) -> Outcome:
    if (outcome := market.outcome(payments=True)).status == Status.LIMIT:
        raise OutOfTime
    return outcome


def _opening(
    market: Market, bidder: int, known: Explanation, allocation: float, won: int | None
) -> Explanation:
    name, bid = shown(known.id), number_text(known.bid)
    if not allocation:
        known = replace(known, wins=False, allocation=0.0, payment=0.0)
        return _saying(known, f"Bidder {name} loses with its bid of {bid}.")
    what = "" if allocation == 1 else f" an allocation of {number_text(allocation)}"
    if won is not None:
        what = f" its alternative {won} (counted from 0)"
        bid = number_text(market.auction.bidders[bidder].options[won].bid or known.bid)
    return _saying(
        replace(known, wins=True, allocation=allocation), f"Bidder {name} wins{what} with its bid of {bid}."
    )


def _with_entry(market: Market, bidder: int, known: Explanation, entry: Entry) -> Explanation:
    if entry.bid is None:
        return replace(_caused(_saying(known, "No bid could have won."), list(entry.causes)), rivals=())
    known = replace(known, threshold=float(entry.bid), threshold_exact=exact_part(entry.bid))
    own, threshold = market.auction.bidders[bidder], number_text(entry.bid)
    if has_several_bids(own) and own.bid > 0:
        sentence = f"If its bids changed in proportion, it would win once the highest was above {threshold}."
    else:
        sentence = f"Any bid above {threshold} {'wins' if known.wins else 'would have won'}."
    known = _saying(known, sentence)
    if known.wins:
        return known
    if entry.bid == own.bid and market.weights.values[bidder] and market.supply.has_steps:
        known = _saying(known, "Its bid only ties, and a tie goes to the bidder listed first.")
    known = replace(_caused(known, list(entry.causes)), rivals=entry.rivals)
    return known if entry.rivals else _saying(known, "It would displace nobody.")


def _coalitions(outcome: Outcome, name: str) -> Iterator[Cause]:
    for coalition in outcome.coalitions or ():
        if name in coalition["payers"]:
            payers, members = (name_some(coalition[key], MOST_NAMED) for key in ("payers", "bidders"))
            message = (
                f"The coalition of {members or 'the seller alone'} could outbid {payers}, unless these pay "
                f"{number_text(coalition['amount'])} in all."
            )
            yield Cause("coalition", message, tuple(coalition["bidders"]), coalition["amount"])


def _caused(known: Explanation, causes: list[Cause]) -> Explanation:
    rivals = (name for cause in causes if cause.kind in ("rival", "coalition") for name in cause.bidders)
    return replace(
        _saying(known, *(cause.message for cause in causes)),
        causes=tuple(dict.fromkeys([*known.causes, *causes])),
        rivals=tuple(dict.fromkeys([*known.rivals, *rivals])),
    )


def _saying(known: Explanation, *sentences: str) -> Explanation:
    return replace(known, sentences=(*known.sentences, *sentences))
