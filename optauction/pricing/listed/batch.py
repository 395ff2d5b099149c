"""A batch from the listings of a market's parts, which are kept from call to call."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from optauction.mechanism.bidders import Auction, AuctionT
from optauction.mechanism.outcome import Batch, Outcome
from optauction.mechanism.settings import Settings
from optauction.mechanism.terms import WEIGHTED_CORE, Objective
from optauction.pricing.listed.choice import Contest
from optauction.pricing.listed.core import core_rises
from optauction.pricing.listed.listing import Listing
from optauction.pricing.listed.myerson import payments
from optauction.pricing.rows import reserve_row, solve_rows, weigh_table

# In the lister's steps, of about a microsecond: a vain try adds little to the solves that must follow it.
_LEAST_EFFORT, _EFFORT_PER_ROW = 10_000, 1_000
_BLOCK_CELLS, _BLOCK_ROWS = 2**20, 2**14  # of a table of rows by allocations: more would leave the cache
_MARKETS_KEPT = 16  # an audit or a simulation alternates between a few markets and mechanisms
_CELLS_KEPT = 2_000_000  # allocations times bidders, in all: about 100 MB


@dataclass(frozen=True)
class _Attempt:
    market: tuple[Auction, str]  # and the mechanism
    effort: int
    listings: list[Listing] | None


_attempts: list[_Attempt] = []  # the latest first


def solve_listed(
    auction: AuctionT,
    bids: np.ndarray,
    settings: Settings,
    list_parts: Callable[[AuctionT, Settings, int], Iterable[Listing | None]],
    solve: Callable[[AuctionT, Settings], Outcome],
    unlisted: Callable[[AuctionT, np.ndarray, Settings, Batch], np.ndarray] | None = None,
) -> Batch:
    """`list_parts` is given the market with every bid at 1, and an effort. It yields None to give up.

    `unlisted` then stands in for `price`.
    """
    listings = _listings(auction, settings, len(bids), list_parts)
    bids, back = _distinct_rows(bids)
    batch = Batch(np.zeros(bids.shape), np.zeros(bids.shape))
    if listings is not None:
        unsure = price(auction, listings, bids, settings, batch)
    else:
        unsure = unlisted(auction, bids, settings, batch) if unlisted else np.ones(len(bids), bool)
    solve_rows(auction, bids, np.flatnonzero(unsure), lambda market: solve(market, settings), batch)
    return Batch(batch.allocation[back], batch.payment[back])


def _distinct_rows(bids: np.ndarray) -> tuple[np.ndarray, np.ndarray | slice]:
    """The rows without repeats, and the place of each row among them; or all rows, if repeats are rare."""
    if len(np.unique(bids.sum(axis=1))) > len(bids) / 2:
        return bids, slice(None)
    whole_rows = np.ascontiguousarray(bids).view(f"V{bids[0].nbytes}").ravel()
    _, first, back = np.unique(whole_rows, return_index=True, return_inverse=True)
    return bids[first], back


def _listings(
    auction: AuctionT,
    settings: Settings,
    rows: int,
    list_parts: Callable[[AuctionT, Settings, int], Iterable[Listing | None]],
) -> list[Listing] | None:
    """An earlier attempt answers only if this one would end alike, so that no call affects another."""
    effort = _LEAST_EFFORT + _EFFORT_PER_ROW * rows
    market = auction.with_bids([1] * len(auction.bidders)), settings.mechanism
    for known in tuple(_attempts):
        if (
            effort <= known.effort if known.listings is None else effort >= known.effort
        ) and known.market == market:
            break
    else:
        listings: list[Listing] = []
        known = _Attempt(market, effort, listings)
        for listing in list_parts(market[0], settings, effort):
            if listing is None:
                known = replace(known, listings=None)
                break
            listings.append(listing)
    latest = [known, *(other for other in _attempts if other is not known)][:_MARKETS_KEPT]
    cells = np.cumsum([sum(part.amounts.size for part in attempt.listings or ()) for attempt in latest])
    _attempts[:] = latest[: np.searchsorted(cells, _CELLS_KEPT)]
    return known.listings


def price(
    auction: Auction, listings: Sequence[Listing], bids: np.ndarray, settings: Settings, into: Batch
) -> np.ndarray:
    """Fills in the batch, and marks the rows that are left to the exact route."""
    weights, reserves = weigh_table(auction, bids, settings.objective), reserve_row(auction)
    priors = [b.prior if settings.objective == Objective.REVENUE else None for b in auction.bidders]
    unsure, packages = np.zeros(len(bids), bool), np.ones(bids.shape)
    for listing in listings:
        own, (slopes, _, amounts) = list(listing.bidders), listing.floats
        step = min(_BLOCK_ROWS, 1 + _BLOCK_CELLS // (slopes.size if settings.is_core else len(slopes)))
        for start in range(0, len(bids), step):
            block = slice(start, start + step)
            contest = Contest(listing, [priors[i] for i in own], bids[block, own], weights[block, own])
            best = contest.best(np.arange(len(contest.bids)))
            won, given = slopes[best] * contest.admitted, amounts[best] * contest.admitted
            paid = np.zeros(won.shape)
            for column, i in enumerate(own):
                if len(rows := np.flatnonzero(won[:, column])):
                    paid[rows, column] = payments(contest, rows, column, won[rows, column], reserves[i])
            if settings.mechanism == WEIGHTED_CORE:
                packages[block, own] = np.maximum(listing.own_costs[best], reserves[own] * given)
            if settings.is_core:
                divisors = np.where(packages[block, own] > 0, packages[block, own], 1)
                paid += core_rises(contest, contest.bids * won - paid, paid, divisors)
            into.allocation[block, own], into.payment[block, own] = given, paid
            unsure[block] |= contest.unsure
    if settings.mechanism == WEIGHTED_CORE:  # `solve` refuses a row in which only some winners have a reserve
        wins = into.allocation > 0
        unsure |= (wins & (packages != 0)).any(axis=1) & (wins & ~(packages > 0)).any(axis=1)
    return unsure | ~np.isfinite(into.payment).all(axis=1)
