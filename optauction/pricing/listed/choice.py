"""The optimum of a listing for many rows of bids. Floats find the contenders, and integers decide."""

from collections.abc import Sequence
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from optauction.pricing.listed.listing import Listing
from optauction.priors.base import Prior
from optauction.priors.ironing.pieces import NEAR as NEAR_END
from optauction.priors.precision import bits_for, digits_of, least_bid

NEAR = 1e-10  # of the terms of a sum: far above what rounding does to it, even through a numerical prior
_BITS = bits_for(64)  # of every stand-in, so that equal irrational weights have the same one
_NO_SIGN = 1e-15  # of a bid: a weight under this may be an irrational one that `solve` counts as 0


class Flats(NamedTuple):
    """A prior's flat stretches of positive weight. Bids from `first` to under `stop` are surely on one."""

    level: np.ndarray
    low: np.ndarray
    high: np.ndarray
    first: np.ndarray
    stop: np.ndarray


@lru_cache(maxsize=64)  # more than the priors of any part that can be listed
def flats_of(prior: Prior | None) -> Flats:
    rows = []
    for piece in prior.pieces if prior else ():
        if piece.shape == "flat" and piece.start > 0:
            low, high = float(piece.low), float(piece.high)
            margin = NEAR_END * (abs(low) + abs(high)) if piece.refine else 0
            first, stop = least_bid(piece.low) + margin, least_bid(piece.high) - margin
            rows.append(
                (float(piece.start), low, high, min(first, (low + high) / 2) if margin else first, stop)
            )
    return Flats(*np.array(rows).reshape(-1, 5).T)


class Contest:
    """Rows of bids, and their weights, on one listing. `unsure` marks the rows that it cannot decide.

    Each bidder has None for a prior if its bid is its weight. `net` is the weight less any unit cost, and 0
    for a bidder who is shut out. `sizes` bounds the terms from which each bidder's gain is computed.
    """

    def __init__(
        self, listing: Listing, priors: Sequence[Prior | None], bids: np.ndarray, weights: np.ndarray
    ) -> None:
        self.listing, self.priors, self.bids, self.weights = listing, priors, bids, weights
        self.unsure = ((weights != 0) & (np.abs(weights) < _NO_SIGN * np.abs(bids))).any(axis=1)
        self.unit_costs = np.array(listing.unit_costs, float) if listing.unit_costs else np.zeros(len(priors))
        net = weights - self.unit_costs
        for column in np.flatnonzero(self.unit_costs).tolist():
            rows = np.flatnonzero(np.abs(net[:, column]) <= NEAR * np.abs(bids[:, column]))
            top, bottom, rounded = self._exact_net(rows, column)
            net[rows, column] = top / bottom
            self.unsure[rows[rounded]] = True
        # The one rule on signs: a bidder whose weight is 0 or less gets nothing, whoever needs it to win.
        self.admitted = (weights > 0) & (net >= 0)
        self.net = np.where(self.admitted, net, 0)
        slopes, costs, _ = listing.floats
        tops = [np.inf if prior is None else float(prior.high) for prior in priors]
        self.sizes = np.where(self.admitted, np.minimum(bids, tops), 0) * slopes.max(axis=0)
        self.idle_cost = costs[listing.tie_codes[0].argmin()]
        self.size = self.sizes.sum(axis=1) + self.idle_cost
        self._scored = self.net
        if listing.unit_costs is None:  # serving one who is shut out must be worse than serving nobody
            least = np.where(slopes > 0, slopes, np.inf).min(axis=0)
            self._scored = np.where(self.admitted, net, -(4 * self.size[:, None] + 1) / least)

    def values(
        self, rows: np.ndarray | slice, muted: int | None = None, order: np.ndarray | slice = slice(None)
    ) -> np.ndarray:
        """What each allocation is worth in these rows, without the gain of the column `muted`."""
        (slopes, costs, _), weights = self.listing.floats, self._scored[rows].copy()
        if muted is not None:
            weights[:, muted] = 0
        values = weights @ slopes[order].T
        if costs.any():
            values -= costs[order]
        return values

    def with_bid(self, rows: np.ndarray, column: int, bids: np.ndarray, weights: np.ndarray) -> "Contest":
        """These rows, with one bidder's bids and weights changed."""
        tables = self.bids[rows], self.weights[rows]
        tables[0][:, column], tables[1][:, column] = bids, weights
        return Contest(self.listing, self.priors, *tables)

    def best(self, rows: np.ndarray, faint: int | None = None) -> np.ndarray:
        """The optimum that the tie rule picks; or an optimum as the net weight of `faint` falls to 0."""
        if len(self.listing.amounts) == 1:
            return np.zeros(len(rows), int)
        values, size = self.values(rows, faint), self.size[rows]
        best = values.argmax(axis=1)
        near = values >= (values[np.arange(len(rows)), best] - NEAR * size)[:, None]
        place, rival = np.divmod(np.flatnonzero(near), near.shape[1])
        (codes, masks), counted = self.listing.tie_codes, self.admitted[rows]
        if faint is not None:
            counted[:, faint] = False
        # Maximal allocations that differ only in bidders who do not count are one and the same.
        key = codes[rival] if self.listing.unit_costs is None else codes[rival] & (counted @ masks)[place]
        rank = key if faint is None else self.listing.exact[0][rival, faint]
        while len(place):
            leader = first_highest(place, rank)
            best[place] = rival[leader]
            other = np.flatnonzero(key != key[leader])
            one, two = rival[other], rival[leader[other]]
            ahead = other[self._beats(rows[place[other]], counted[place[other]], one, two)]
            place, rival, key, rank = place[ahead], rival[ahead], key[ahead], rank[ahead]
        return best

    def _beats(self, rows: np.ndarray, counted: np.ndarray, one: np.ndarray, two: np.ndarray) -> np.ndarray:
        """Whether `one` is worth strictly more. Only the bidders on whom they differ need exact weights."""
        slopes, costs, _ = self.listing.exact
        gaps = (slopes[one] - slopes[two]) * counted
        top, bottom = (costs[two] - costs[one]).astype(object), np.ones(len(rows), object)
        inexact = np.zeros(len(rows), bool)
        for column in np.flatnonzero((gaps != 0).any(axis=0)).tolist():
            some = np.flatnonzero(gaps[:, column])
            above, below, rounded = self._exact_net(rows[some], column)
            top[some] = top[some] * below + above * gaps[some, column] * bottom[some]
            bottom[some] *= below
            inexact[some] |= rounded
        self.unsure[rows[inexact][top[inexact] != 0]] = True  # equal irrational weights cancel exactly
        return np.asarray(top > 0, bool)

    def _exact_net(self, rows: np.ndarray, column: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The numerators and denominators of one bidder's net weights, and which of them are stand-ins."""
        prior, bids = self.priors[column], self.bids[rows, column]
        if len((flats := flats_of(prior)).level):  # one bid stands for its whole flat stretch
            stretch = np.searchsorted(flats.first, bids, "right") - 1
            bids = np.where((stretch >= 0) & (bids < flats.stop[stretch]), flats.first[stretch], bids)
        distinct, back = np.unique(bids, return_inverse=True)
        cost = self.listing.unit_costs[column] if self.listing.unit_costs else 0
        table = np.array([_exact_weight(prior, bid, cost) for bid in distinct.tolist()], object).reshape(
            -1, 3
        )
        return table[back, 0], table[back, 1], table[:, 2].astype(bool)[back]


@lru_cache(maxsize=4096)  # bids that tie are mostly the same few
def _exact_weight(prior: Prior | None, bid: float, cost: Fraction) -> tuple[int, int, bool]:
    weight = Fraction(repr(bid)) if prior is None else prior.weight(Fraction(repr(bid)), _BITS)
    return *(Fraction(digits_of(weight)) - cost).as_integer_ratio(), not isinstance(weight, Fraction)


def first_highest(group: np.ndarray, score: np.ndarray) -> np.ndarray:
    """For each entry, the place of the first highest score in its run of equal groups."""
    is_start = np.concatenate(([True], group[1:] != group[:-1]))
    starts, run = np.flatnonzero(is_start), is_start.cumsum() - 1
    hits = np.flatnonzero(score == np.maximum.reduceat(score, starts)[run])
    return hits[np.searchsorted(hits, starts)][run]
