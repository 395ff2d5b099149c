"""Many bid vectors under a greedy auction. Winners and their rivals depend on the ranking alone."""

from functools import lru_cache

import numpy as np

from optauction.interference.auction import InterferenceAuction
from optauction.interference.greedy.solve import CriticalRivals, Greedy, refuse_undefined
from optauction.mechanism.outcome import Batch
from optauction.mechanism.settings import Settings
from optauction.mechanism.weights import weigh
from optauction.pricing.rows import weigh_table

_NEAR = 1e-9  # floats decide nothing that is closer than this, relatively
_FREE = -1  # in place of a rival: any positive weight will do


def solve_batch(auction: InterferenceAuction, bids: np.ndarray, settings: Settings) -> Batch:
    refuse_undefined(auction, settings.mechanism)
    greedy = Greedy(auction, settings.mechanism, settings.budget)

    @lru_cache(maxsize=2**14)
    def winners(order: tuple[int, ...]) -> dict[int, CriticalRivals]:
        run = greedy.run(order)
        run.serve(settings.budget)
        return {order[turn]: greedy.critical_rivals(run, order, turn) for turn in run.won}

    sizes = np.array(greedy.sizes, dtype=float)
    weights = np.maximum(weigh_table(auction, bids, settings.objective), -np.abs(bids) - 1)
    scores, noise = weights / sizes, _NEAR * (np.abs(bids) + np.abs(weights)) / sizes
    orders = np.argsort(-scores, axis=1, kind="stable")
    ranked, slack = (np.take_along_axis(table, orders, axis=1) for table in (scores, noise))
    tied = (ranked[:, :-1] - ranked[:, 1:] < slack[:, :-1] + slack[:, 1:]) & (ranked[:, 1:] > 0)
    doubtful = tied.any(axis=1) | (np.abs(scores) < noise).any(axis=1)

    claims: list[list[tuple[int, int, int]]] = [[] for _ in auction.bidders]
    for row in np.flatnonzero(~doubtful).tolist():
        for i, own in winners(tuple(orders[row, ranked[row] > 0].tolist())).items():
            claims[i] += [(row, _FREE if rival is None else rival, amount) for rival, amount in own]
    batch = Batch(np.zeros(bids.shape), np.zeros(bids.shape))
    for i, bidder in enumerate(auction.bidders):
        rows, rivals, amounts = np.array(claims[i], dtype=int).reshape(-1, 3).T
        price = np.where(rivals == _FREE, 0, scores[rows, rivals] * sizes[i])
        if settings.objective == "revenue" and bidder.prior is not None and len(rows):
            margin = np.where(rivals == _FREE, 0, noise[rows, rivals] * sizes[i])
            low, high = (bidder.prior.threshold_array(price + side * margin, True) for side in (-1, 1))
            doubtful[rows[high - low > 1e3 * _NEAR * np.abs(high)]] = True  # a flat stretch is near
            price = bidder.prior.threshold_array(price, True)
        np.add.at(batch.allocation[:, i], rows, amounts)
        np.add.at(batch.payment[:, i], rows, amounts * np.maximum(price, float(bidder.reserve or 0)))

    for row in np.flatnonzero(doubtful).tolist():
        bidders = [
            bidder.with_bid(bid) for bidder, bid in zip(auction.bidders, bids[row].tolist(), strict=True)
        ]
        exact = weigh(bidders, settings.objective)
        batch.allocation[row] = batch.payment[row] = 0
        for i, own in winners(tuple(greedy.rank(exact))).items():
            batch.allocation[row, i] = sum(amount for _, amount in own)
            batch.payment[row, i] = greedy.payment(exact, i, own)
    return batch
