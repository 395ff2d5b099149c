"""Someone's result as it was stated, which may leave much open, and how it is read from Python objects."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import Any

from optauction.errors import InputError, located, shown, unknown
from optauction.kinds import kind_of
from optauction.mechanism.bidders import by_id, is_labelled, to_list, to_name
from optauction.mechanism.weights import name_some
from optauction.pricing.supply import Claim
from optauction.rationals import to_count, to_fraction

_RECORD_KEYS = ("wins", "allocation", "alternative", "channels", "bandwidth")


@dataclass
class Stated:
    """A whole result. A bidder that `payments` omits pays 0, and None there is a payment left blank."""

    winners: dict[int, Claim]
    payments: dict[int, Fraction | None] | None = None
    mechanism: str | None = None
    objective: str | None = None
    notes: list[str] = field(default_factory=list)


def may_state(auction: Any, part: str) -> bool:
    """Whether a result of this kind of auction can have "channels", or a "bandwidth"."""
    supply = kind_of(auction).supply_type
    return supply is not None and part in supply.parts


def places_of(names: Iterable[object], auction: Any) -> list[int]:
    place = {bidder.id: i for i, bidder in enumerate(auction.bidders)}
    listed = [to_name(name, "an id") for name in names]
    if strangers := [name for name in listed if name not in place]:
        raise InputError(
            f"no bidder has the id {name_some(strangers)}; use the market's ids, such as "
            f"{name_some(list(place)[:3])}"
        )
    if len(set(listed)) < len(listed):
        twice = next(name for name in listed if listed.count(name) > 1)
        raise InputError(f"the bidder {shown(twice)} is listed twice; give each bidder one entry")
    return [place[name] for name in listed]


def read_winners(allocation: Any, auction: Any) -> dict[int, Claim]:
    """From a mapping by id, an entry for each bidder in order, or a collection of the winners' ids."""
    if isinstance(allocation, set | frozenset):
        allocation = dict.fromkeys(allocation, True)
    elif not is_labelled(allocation, [bidder.id for bidder in auction.bidders], "the allocation"):
        allocation = to_list(allocation, "the allocation", '[1, 0, 1] or ["a", "c"]')
        ids = {bidder.id for bidder in auction.bidders}
        if all(isinstance(e, str) and (e in ids or "/" not in e) for e in allocation):
            return {i: Claim() for i in sorted(places_of(allocation, auction))}
    winners = {}
    for i, entry in _by_place(allocation, auction, "allocation").items():
        with located(f"the allocation of {shown(auction.bidders[i].id)}"):
            if (claim := read_claim(entry, auction, i)) is not None:
                winners[i] = claim
    return winners


def read_payments(payment: Any, auction: Any) -> dict[int, Fraction | None]:
    return {
        i: None if paid is None else to_fraction(paid, f"the payment of {shown(auction.bidders[i].id)}")
        for i, paid in _by_place(payment, auction, "payment").items()
    }


def read_claim(entry: Any, auction: Any, bidder: int) -> Claim | None:
    """None for a loser. An entry is a flag, a number, channels, or a record with an outcome's keys."""
    entry = entry.tolist() if hasattr(entry, "tolist") else entry
    if entry is None or isinstance(entry, bool):
        return Claim() if entry else None
    if isinstance(entry, list | tuple):
        entry = {"channels": entry}
    elif not isinstance(entry, Mapping):
        entry = {"allocation": entry}
    elif may_state(auction, "channels") and all(key in auction.neighbours for key in entry):
        entry = {"channels": entry}
    for key in entry:
        if key not in _RECORD_KEYS:
            raise unknown("key or cell", key, _RECORD_KEYS)
    amount, width = (
        None if entry.get(key) is None else to_fraction(entry[key], key)
        for key in ("allocation", "bandwidth")
    )
    won = None if entry.get("alternative") is None else to_count(entry["alternative"], "alternative")
    channels = None if entry.get("channels") is None else read_channels(entry["channels"], auction, bidder)
    if not isinstance(entry.get("wins"), bool | None):
        raise InputError(f"wins is {shown(entry['wins'])}; use True or False")
    return settled(Claim(amount, won, channels, None, width), entry.get("wins"), auction, bidder)


def settled(claim: Claim, wins: bool | None, auction: Any, bidder: int) -> Claim | None:
    """The claim of a winner, or None for a loser. Parts that contradict each other are refused."""
    parts = [claim.amount, claim.channels, claim.channel_count, claim.bandwidth]
    gets_some = any(parts) or (claim.alternative is not None and all(part is None for part in parts))
    if wins is False and gets_some:
        raise InputError("it is marked as a loser, but gets something; correct one or the other")
    if not (gets_some or wins):
        return None
    if claim.channels and not may_state(auction, "channels"):
        raise InputError(f"a {auction.kind} auction has no channels to assign; leave them out")
    if claim.bandwidth and not may_state(auction, "bandwidth"):
        raise InputError(f"a {auction.kind} auction has no band to divide; leave the bandwidth out")
    options = getattr(auction.bidders[bidder], "alternatives", None) or ()
    if claim.alternative is not None and claim.alternative >= max(1, len(options)):
        raise InputError(
            f"it has no alternative {claim.alternative}; they are counted from 0, and it has {len(options)}"
        )
    return replace(claim, alternative=claim.alternative if options else None, channels=claim.channels or None)


def read_channels(given: Any, auction: Any, bidder: int) -> dict[str, list[int]]:
    """{cell: channels}. A bidder that asks for one cell may give the channels alone."""
    if not isinstance(given, Mapping):
        if not len(to_list(given, "channels", "[1, 2]")):
            return {}
        cells = {cell for o in getattr(auction.bidders[bidder], "options", ()) for cell in o.demand}
        if len(cells) != 1:
            raise InputError("its channels do not say which cell they are in; name it, as in north: 1-2")
        given = {cells.pop(): given}
    held = {
        to_name(cell, "a cell"): [to_count(k, "a channel") for k in to_list(numbers, "channels", "[1, 2]")]
        for cell, numbers in given.items()
    }
    return {cell: numbers for cell, numbers in held.items() if numbers}


def _by_place(given: Any, auction: Any, what: str) -> dict[int, Any]:
    if is_labelled(given, [bidder.id for bidder in auction.bidders], f"the {what}"):
        entries = by_id(given, f"the {what}")
        return dict(sorted(zip(places_of(entries, auction), entries.values(), strict=True)))
    listed = to_list(given, f"the {what}", "[1, 0, 1]")
    if len(listed) != len(auction.bidders):
        raise InputError(
            f"the {what} has {len(listed)} entries for {len(auction.bidders)} bidders; give one for each, "
            "or a mapping by id"
        )
    return dict(enumerate(listed))
