"""What the vectorised routes share: weights for a table of bids, and the exact route for chosen rows."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import TypeVar

import numpy as np

from optauction import limits
from optauction.errors import InputError
from optauction.mechanism.bidders import Auction, in_order
from optauction.mechanism.outcome import Batch, Outcome
from optauction.mechanism.settings import Settings
from optauction.mechanism.terms import Objective
from optauction.priors.precision import least_bid
from optauction.rationals import to_fraction
from optauction.runtime.processes import map_jobs

Kind = TypeVar("Kind", bound=Auction)


def weigh_table(auction: Auction, bids: np.ndarray, objective: str) -> np.ndarray:
    """Weights in floating point, not clipped at zero; minus infinity below a prior's support or a reserve."""
    weights = bids.copy()
    for column, bidder in enumerate(auction.bidders):
        if objective == Objective.REVENUE and bidder.prior is not None:
            weights[:, column] = bidder.prior.ironed_value(bids[:, column])
        if bidder.reserve:
            weights[bids[:, column] < least_bid(bidder.reserve), column] = -np.inf
    return weights


def reserve_row(auction: Auction) -> np.ndarray:
    """The least that each bidder pays for a unit of allocation."""
    return np.array([float(bidder.reserve or 0) for bidder in auction.bidders])


def solve_rows(
    auction: Kind, bids: np.ndarray, rows: Iterable[int], solve: Callable[[Kind], Outcome], into: Batch
) -> Batch:
    """Overwrite these rows of a batch with the outcome of one full solve each."""
    known: dict[bytes, int] = {}
    for row in rows:
        same = known.setdefault(bids[row].tobytes(), row)
        if same != row:
            into.allocation[row], into.payment[row] = into.allocation[same], into.payment[same]
            continue
        outcome = solve(auction.with_bids(bids[row].tolist()))
        into.allocation[row] = [bidder.allocation for bidder in outcome.bidders]
        into.payment[row] = [bidder.payment for bidder in outcome.bidders]
    return into


def read_bid_table(auction: Auction, bids: object) -> np.ndarray:
    """A DataFrame or a mapping has a column for each id. A list may hold a Series or a mapping per run."""
    columns = in_order(bids, auction.bidders, "the columns of bids")
    is_by_column = columns is not bids
    if isinstance(bids, list | tuple):
        bids = [in_order(row, auction.bidders, "a row of bids") for row in bids]
    try:
        table = np.array(columns, dtype=float).T.copy() if is_by_column else np.array(bids, dtype=float)
        table += 0.0  # turns -0.0 into 0.0
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"bids is not a table of numbers ({error}); pass a (runs, bidders) array") from None
    if table.ndim != 2 or table.shape[1] != len(auction.bidders):
        raise InputError(f"bids has the shape {table.shape}; pass an array of (runs, {len(auction.bidders)})")
    size = np.abs(table)
    usable = (size == 0) | ((size >= 10.0**-limits.EXPONENT) & (size <= 10.0**limits.EXPONENT))
    if not usable.all():
        row, column = np.argwhere(~usable)[0]
        to_fraction(float(table[row, column]), f"bids[{row}, {column}]")
    return table


def split_rows(
    route: Callable[[Auction, np.ndarray, Settings], Batch],
    auction: Auction,
    bids: np.ndarray,
    settings: Settings,
) -> Batch:
    """Run a vectorised route, on as many processes as were asked for."""
    if bids.size == 0:
        return Batch(np.zeros(bids.shape), np.zeros(bids.shape))
    blocks = np.array_split(bids, min(settings.jobs, len(bids)))
    tasks = [(auction, block, replace(settings, jobs=1)) for block in blocks]
    parts = list(map_jobs(route, tasks, settings.jobs))
    return Batch(np.vstack([part.allocation for part in parts]), np.vstack([part.payment for part in parts]))
