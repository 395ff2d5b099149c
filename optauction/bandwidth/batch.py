"""Many bid vectors on one bandwidth market, by the same array code that solves one."""

from functools import partial

import numpy as np

from optauction.bandwidth.allocation.kkt import Links, optimal_split
from optauction.bandwidth.auction import BandwidthAuction
from optauction.bandwidth.pricing.payments import myerson_payments
from optauction.bandwidth.pricing.rivals import Rivals
from optauction.bandwidth.pricing.tariff import Tariff
from optauction.bandwidth.solve import solve
from optauction.mechanism.outcome import Batch
from optauction.mechanism.settings import Settings
from optauction.mechanism.terms import Objective
from optauction.pricing.rows import solve_rows, weigh_table

_ENTRIES = 8000  # bids at a time, which bounds the memory
_NEAR_RESERVE = 1e-4  # a weight this far under its bid has lost digits, and perhaps its sign


def solve_batch(auction: BandwidthAuction, bids: np.ndarray, settings: Settings) -> Batch:
    batch = Batch(np.zeros(bids.shape), np.zeros(bids.shape))
    weights = weigh_table(auction, bids, settings.objective)
    usable = np.array([bool(auction.snr_per_gain(i)) for i in range(len(auction.bidders))])
    positions = np.flatnonzero(usable & (weights > 0).any(axis=0))
    if len(positions):
        links = Links(auction, positions.tolist(), settings.budget)
        tariff = Tariff(links.bidders, settings.objective, settings.budget)
        size = max(1, _ENTRIES // len(positions))
        for start in range(0, len(bids), size):
            block = np.s_[start : start + size, positions]
            found = _solve_block(links, tariff, bids[block], np.maximum(weights[block], 0), settings)
            batch.allocation[block], batch.payment[block] = links.unit * found
    rows = _doubtful(auction, bids, weights, usable) if settings.objective == Objective.REVENUE else []
    return solve_rows(auction, bids, rows, partial(solve, settings=settings), batch)


def _solve_block(
    links: Links, tariff: Tariff, bids: np.ndarray, weights: np.ndarray, settings: Settings
) -> np.ndarray:
    """The normalised rates and payments, stacked."""
    rates, payments = found = np.zeros((2, *bids.shape))
    entrants = np.count_nonzero(weights, axis=1)
    alone = np.nonzero((weights > 0) & (entrants == 1)[:, None])
    rates[alone] = links.rate(alone[1], np.zeros(len(alone[1])))
    payments[alone] = tariff.reserve(alone[1]) * rates[alone]
    if len(rows := np.flatnonzero(entrants > 1)):
        split = optimal_split(links, weights[rows], settings.budget)
        rates[rows] = np.where(split.wins, split.rate, 0)
        for row, column, payment, _ in myerson_payments(Rivals(split, settings.budget), tariff, bids[rows]):
            payments[rows[row], column] = payment
    return found


def _doubtful(
    auction: BandwidthAuction, bids: np.ndarray, weights: np.ndarray, usable: np.ndarray
) -> list[int]:
    """Rows where rounding a weight could show, because it is near 0."""
    size = np.minimum(np.abs(bids), [float(b.prior.high) if b.prior else np.inf for b in auction.bidders])
    near = usable & (np.abs(weights) < _NEAR_RESERVE * size)
    # A discrete prior has its levels to the last digit, even where one is 0.
    for column in np.flatnonzero(near.any(axis=0)):
        prior = auction.bidders[column].prior
        near[:, column] &= prior is not None and prior.law.continuous
    return np.flatnonzero(near.any(axis=1)).tolist()
