"""Variations on a market: other settings, and bids drawn from the priors."""

from collections.abc import Iterable, Mapping
from dataclasses import fields, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from optauction import limits
from optauction.budget import Budget
from optauction.errors import InputError, located, shown, unknown
from optauction.formats.ranges import parse_channels
from optauction.kinds import kind_of
from optauction.linear.rules import RULES_AS_WRITTEN
from optauction.mechanism.bidders import Auction
from optauction.mechanism.settings import Settings
from optauction.mechanism.terms import Objective
from optauction.mechanism.weights import weigh
from optauction.rationals import to_count

if TYPE_CHECKING:
    from optauction.pricing.problem import Problem


def given_bids(auction: Auction) -> np.ndarray:
    return np.array([float(bidder.bid) for bidder in auction.bidders])


def stream(seed: int, *place: int) -> np.random.Generator:
    """Random numbers that depend on the seed and the place alone."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=place))


def draw_seeds(rng: np.random.Generator, count: int) -> list[int]:
    seeds: list[int] = rng.integers(2**32, size=count).tolist()
    return seeds


def draw_bids(auction: Auction, rows: int, seed: int, block: int) -> np.ndarray:
    """A bidder without a prior keeps its bid. Each has its own stream, which other bidders do not disturb."""
    bids = np.tile(given_bids(auction), (rows, 1))
    for column, bidder in enumerate(auction.bidders):
        if bidder.prior is not None:
            bids[:, column] = bidder.prior.sample(stream(seed, block, column), rows)
    bids[np.abs(bids) < 10.0**-limits.EXPONENT] = 0
    return bids


def find_bidder(auction: Auction, name: object) -> int:
    ids = [bidder.id for bidder in auction.bidders]
    if str(name) not in ids:
        listed = ", ".join(map(shown, ids[:8])) + (", ..." if len(ids) > 8 else "")
        raise InputError(f"no bidder has the id {shown(name)}; use one of: {listed}")
    return ids.index(str(name))


def open_problem(auction: Auction, able: Iterable[bool], budget: Budget) -> "Problem | None":
    """The sessions in which these bidders have the weight 1, whatever their reserves, and the rest lose."""
    bidders = (
        replace(bidder, reserve=None).with_bid(int(can))
        for bidder, can in zip(auction.bidders, able, strict=True)
    )
    market, kind = replace(auction, bidders=tuple(bidders)), kind_of(auction)
    settings = Settings(mechanism=kind.optimal_mechanism, objective=Objective.WELFARE, budget=budget)
    return kind.problem(market, weigh(market.bidders, settings.objective), settings)


def vary(auction: Auction, point: Mapping[str, Any]) -> Auction:
    """Set top-level keys, a key of every bidder, "ID.key" of one, or the number of `bidders`."""
    setting = [item.name for item in fields(auction) if item.name not in ("bidders", "notes")]
    own = [item.name for item in fields(auction.bidder_type) if item.name != "id"]
    listed = len(auction.bidders)
    # The count comes first and single bidders last, so that the more specific setting prevails.
    for key, value in sorted(point.items(), key=lambda item: (item[0] != "bidders", "." in item[0])):
        name, _, field = key.rpartition(".")
        with located(f"sweep {shown(key)} = {shown(value)}"):
            if key == "bidders":
                auction = _resized(auction, to_count(value, "the number of bidders", 1))
            elif key in setting:
                change: dict[str, Any] = {key: parse_channels(value) if key == "channels" else value}
                auction = replace(auction, **change)
            elif field in own:
                only = find_bidder(auction, name) if name else None
                bidders = [
                    replace(bidder, **{field: value}) if only in (None, place) else bidder
                    for place, bidder in enumerate(auction.bidders)
                ]
                auction = replace(auction, bidders=tuple(bidders))
            else:
                raise unknown("parameter", field, own if name else dict.fromkeys(["bidders", *setting, *own]))
    has_grown = len(auction.bidders) > listed or "channels" in point
    if has_grown and getattr(auction, "rules", None):
        return replace(auction, notes=(*auction.notes, RULES_AS_WRITTEN))
    return auction


def _resized(auction: Auction, count: int) -> Auction:
    """The first `count` bidders; beyond the list, copies of them in turn."""
    listed = len(auction.bidders)
    if count <= listed:
        smaller: Auction = kind_of(auction).keep_bidders(auction, range(count))
        return smaller
    if not listed or not kind_of(auction).can_copy_bidders:
        raise InputError(
            f"the market lists {listed} bidders, and more cannot be inferred; list at least {count}"
        )
    limits.check_limit(count, limits.BIDDERS, "bidders")
    originals = (auction.bidders[place % listed] for place in range(listed, count))
    copies = (replace(bidder, id=f"{bidder.id}#{2 + k // listed}") for k, bidder in enumerate(originals))
    notes = (
        ("No cap covers the copies of bidders that the sweep adds.",) if getattr(auction, "caps", ()) else ()
    )
    return replace(auction, bidders=(*auction.bidders, *copies), notes=auction.notes + notes)
