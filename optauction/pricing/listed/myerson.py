"""Myerson's payments for many rows at once, from the upper envelope of a listing's allocations."""

from typing import NamedTuple

import numpy as np

from optauction.pricing.listed.choice import NEAR, Contest, flats_of

ROUNDING = 2e-15  # of the terms of a sum: ten units in the last place
PAYMENT_ERROR = 2e-10  # the most that rounding may move a payment, relative to it


class _Jumps(NamedTuple):
    """In the winner's row number `place`, its slope rises from `before` to `after` at this net weight.

    `size` is that of the terms behind the weight: 0 if it is exact.
    """

    place: np.ndarray
    before: np.ndarray
    after: np.ndarray
    weight: np.ndarray
    size: np.ndarray


def payments(contest: Contest, rows: np.ndarray, column: int, won: np.ndarray, reserve: float) -> np.ndarray:
    """What one bidder pays in the `rows` in which it wins, where its weight multiplies `won`."""
    prior, slopes = contest.priors[column], contest.listing.floats[0][:, column]
    cost, least = contest.unit_costs[column], max(reserve, 0 if prior is None else prior.reserve)
    if slopes.min() == slopes.max() and not cost:  # nobody stands in its way
        return won * least
    place, before, after, weight, size = _jumps(contest, rows, column, won)
    weight, size = weight + cost, size + cost
    floor, ceiling = np.full(len(place), reserve), contest.bids[rows[place], column]

    # A jump at the level of a flat stretch is split: what is won on the stretch is paid for at its start.
    flats = flats_of(prior)
    stretch = np.searchsorted(flats.level, weight - NEAR * size)
    met = np.searchsorted(flats.level, weight + NEAR * size, "right") - stretch
    contest.unsure[rows[place[met > 1]]] = True
    if len(flat := np.flatnonzero(met)):
        stretch, every = stretch[flat], np.arange(len(flat))
        there = contest.with_bid(rows[place[flat]], column, flats.first[stretch], flats.level[stretch])
        middle = (slopes[there.best(every)] * there.admitted[:, column]).clip(before[flat], after[flat])
        contest.unsure[rows[place[flat[there.unsure]]]] = True
        place, weight, size, after, ceiling = (
            np.append(a, a[flat]) for a in (place, weight, size, after, ceiling)
        )
        before, floor = np.append(before, middle), np.append(floor, np.maximum(flats.high[stretch], reserve))
        after[flat], ceiling[flat] = middle, np.maximum(flats.low[stretch], reserve)

    prices = np.maximum(weight + ROUNDING * size * np.array([[0], [-1], [1]]), 0)
    if prior is not None:
        prices = prior.threshold_array(prices, strict=True)
    price, low, high = np.minimum(np.maximum(prices, floor), ceiling) * (after - before)
    paid, error = np.bincount(place, price, len(rows)), np.bincount(place, high - low, len(rows))

    # A payment that is lost in the rounding is known only if the bidder wins as much at any positive weight.
    if len(lost := np.flatnonzero(~(error <= PAYMENT_ERROR * paid))):
        exact = contest.listing.exact[0][:, column]
        is_free = exact[contest.best(rows[lost], faint=column)] == exact[contest.best(rows[lost])]
        paid[lost] = won[lost] * least
        contest.unsure[rows[lost]] |= ~is_free | (cost > 0)
    return paid


def _jumps(contest: Contest, rows: np.ndarray, column: int, won: np.ndarray) -> _Jumps:
    """Walks down the envelope from what was won. What is left at a net weight of 0 jumps there."""
    order, levels, starts = contest.listing.levels[column]
    others = np.maximum.reduceat(contest.values(rows, column, order), starts, axis=1)
    size = np.delete(contest.sizes[rows], column, axis=1).sum(axis=1) + contest.idle_cost
    place, level, steps = np.arange(len(rows)), np.searchsorted(levels, won), []
    while len(place):
        every, slope = np.arange(len(place)), levels[level]
        lower = slice(max(level.max(), 1))
        rise, loss = slope[:, None] - levels[lower], others[place, lower] - others[place, level][:, None]
        crossing = np.divide(loss, rise, out=np.full(rise.shape, -np.inf), where=rise > 0)
        level = crossing.argmax(axis=1)
        weight, is_last = crossing[every, level], rise[every, level] <= 0
        is_last |= loss[every, level] < -ROUNDING * size[place]
        before = np.where(is_last, 0, levels[level])
        terms = np.where(is_last, 0, size[place]) / (slope - before)
        steps.append((place, before, slope, np.maximum(weight, 0), terms))
        place, level = place[before > 0], level[before > 0]
    return _Jumps(*map(np.concatenate, zip(*steps, strict=True)))
