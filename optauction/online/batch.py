"""Many bid vectors on one online market. A seed gives every row the same draws, as `solve` would."""

from itertools import accumulate, pairwise

import numpy as np

from optauction.mechanism.outcome import Batch
from optauction.mechanism.settings import Settings
from optauction.online.auction import OnlineAuction
from optauction.online.mechanisms.draws import Draws
from optauction.online.mechanisms.sellers import open_seller, refuse_reserves
from optauction.rationals import to_fraction


def solve_batch(auction: OnlineAuction, bids: np.ndarray, settings: Settings) -> Batch:
    refuse_reserves(auction, settings.mechanism)
    totals = pairwise(accumulate(auction.arrivals, initial=0))
    arrivals = [range(before + 1, after + 1) for before, after in totals if after > before]
    batch = Batch(np.zeros(bids.shape), np.zeros(bids.shape))
    for row, floats in enumerate(bids.tolist()):
        # Floats rank as their decimals do. Only SMALL decides by arithmetic, and so needs them exactly.
        own = [to_fraction(bid, "a bid") for bid in floats] if settings.mechanism == "small" else floats
        seller = open_seller(auction, own, settings.mechanism, Draws(auction, settings.seed), settings.budget)
        received, paid = [0] * len(own), [0.0] * len(own)
        for arrived in arrivals:
            for grant in seller.sell(arrived):
                received[grant.bidder] += 1
                paid[grant.bidder] += float(grant.price)
        batch.allocation[row], batch.payment[row] = received, paid
    return batch
