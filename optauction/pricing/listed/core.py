"""Core prices for many rows at once: the method of pricing/core/projection.py, in step over the rows.

The prices are continuous in the bids, so floats serve. Each row's answer is held to the conditions of
optimality of both the LP and the QP, and a row that misses them is left to the exact route. The rows of bids
run along the last axis of each array here, since NumPy is slow along a short one.
"""

from typing import NamedTuple

import numpy as np

from optauction.pricing.listed.choice import Contest
from optauction.pricing.listed.myerson import PAYMENT_ERROR, ROUNDING

_PENALTY = 1e3  # on the revenue, against rises of at most 1. More would cost the multipliers their digits
_SLACK = 10 * ROUNDING  # of the terms of a row: what several steps may add to their rounding
_NO_PIVOT = 1e-9  # the normals are of 0 and 1, so a true pivot is far above this and rounding far below
_WEIGHT_SPREAD = 1e4  # with more between a row's weights, rounding could pass for a pivot
_STEPS_PER_WINNER = 20  # some five times what is usual; only a row that cycles needs more


class _Markets(NamedTuple):
    """By winner: its `room` above VCG, its weight, and its gain in each allocation. A row's size is 1."""

    room: np.ndarray
    weights: np.ndarray
    gains: np.ndarray
    shortfalls: np.ndarray  # of each allocation, against the optimum

    def most_violated(self, rises: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The constraint normal . rises >= amount that each of these rows misses by most, and by how much."""
        rises, room, gains, shortfalls = _take(rows, rises, self.room, self.gains, self.shortfalls)
        every, count = np.arange(len(rows)), len(room)
        losses = np.maximum(np.subtract((room - rises)[:, None], gains, out=gains), 0, out=gains)
        excess = losses.sum(axis=0) - shortfalls
        rival = excess.argmax(axis=0)
        misses = np.vstack([-rises, rises - room, excess[rival, every]])
        worst, miss = misses.argmax(axis=0), misses.max(axis=0)
        bounds = np.column_stack([np.eye(count), -np.eye(count), np.zeros(count)])
        normal = bounds.take(worst, axis=1) + ((losses[:, rival, every] > 0) & (worst == 2 * count))
        return normal, miss + (normal * rises).sum(axis=0), miss


def core_rises(contest: Contest, room: np.ndarray, vcg: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """How far each price lies above VCG. `room` is a winner's value less that, and 0 for a loser."""
    movable, rises = room > ROUNDING * contest.size[:, None], np.zeros(room.shape)
    counts, slopes = movable.sum(axis=1), contest.listing.floats[0]
    smallest = np.where(contest.sizes > 0, contest.sizes, np.inf).min(axis=1)
    is_drowned = smallest * PAYMENT_ERROR < ROUNDING * contest.size
    contest.unsure |= is_drowned & ((room != 0).sum(axis=1) > 1)
    for count in np.unique(counts[counts > 1]).tolist():
        rows = np.flatnonzero(counts == count)
        cells = rows, np.nonzero(movable[rows])[1].reshape(-1, count).T.copy()
        size, values = contest.size[rows], contest.values(rows).T.copy()
        gains = np.stack([slopes.take(columns, axis=1) for columns in cells[1]])
        gains *= (contest.net[cells] / size)[:, None]
        spread = weights[cells] / weights[cells].min(axis=0)
        markets = _Markets(room[cells] / size, spread, gains, (values.max(axis=0) - values) / size)
        found, is_optimal = _project(markets)
        found[found < _SLACK] = 0
        has_digits = (found == 0) | (PAYMENT_ERROR * (found + vcg[cells] / size) > ROUNDING)
        rises[cells] = found * size
        contest.unsure[rows] |= ~(is_optimal & (has_digits & (spread <= _WEIGHT_SPREAD)).all(axis=0))
    return rises


def _project(markets: _Markets) -> tuple[np.ndarray, np.ndarray]:
    """The rises of least revenue that are nearest to 0, and the rows in which they are shown to be that."""
    count, runs = shape = markets.room.shape
    rises, amounts, normal = np.zeros(shape), np.zeros(shape), np.zeros(shape)
    # A slot for each active constraint, and its multiplier. At first they are the lower bounds.
    active, held = np.repeat(np.eye(count)[:, :, None], runs, axis=2), np.full(shape, _PENALTY)
    amount, entering = np.zeros(runs), np.zeros(runs)  # of the constraint being met, and its multiplier
    is_open, is_moved, met = np.ones(runs, bool), np.zeros(runs, bool), np.arange(runs)
    for _ in range(_STEPS_PER_WINNER * count):
        normal[:, met], amount[met], miss = markets.most_violated(rises, met)
        is_open[met], entering[met] = miss > _SLACK, 0
        if not len(rows := np.flatnonzero(is_open)):
            break
        normals, weights, wanted, now, spare = _take(rows, active, markets.weights, normal, rises, held)
        fit, rest = _decompose(normals, weights, wanted)
        # The step ends when an active multiplier reaches 0, or, in the last place, the constraint is met.
        rates = np.vstack([fit, (weights * rest * rest).sum(axis=0)])
        left = np.vstack([spare, amount[rows] - (wanted * now).sum(axis=0)])
        ends = np.divide(left, rates, out=np.full(rates.shape, np.inf), where=rates > _NO_PIVOT)
        cause, step = ends.argmin(axis=0), ends.min(axis=0)
        cause[np.isinf(step)], step[np.isinf(step)] = count + 1, 0  # a row that is stuck stays open
        rises[:, rows], held[:, rows] = now + step * weights * rest, spare - step * fit
        entering[rows] += step
        is_moved[rows], met = True, rows[cause == count]
        slot, dropping = cause[cause < count], rows[cause < count]
        active[slot, :, dropping] = amounts[slot, dropping] = held[slot, dropping] = 0
        slot = active.take(met, axis=2).any(axis=1).argmin(axis=0)
        active[slot, :, met], amounts[slot, met], held[slot, met] = normal.T[met], amount[met], entering[met]

    rows, is_optimal = np.flatnonzero(is_moved), ~is_open
    active, weights, amounts = _take(rows, active, markets.weights, amounts)
    revenue, rest = _decompose(active, weights, np.ones(weights.shape))
    distance = _multiples(active, weights, amounts)
    rises[:, rows] = found = weights * (distance[:, None] * active).sum(axis=0)
    has_sign = (revenue > _NO_PIVOT) | ((revenue > -_NO_PIVOT) & (distance * weights.max(axis=0) > -_SLACK))
    is_tight = np.abs((active * found).sum(axis=1) - amounts) <= _SLACK
    is_feasible = markets.most_violated(rises, rows)[2] <= 2 * _SLACK
    is_optimal[rows] &= is_feasible & (has_sign & is_tight & (rest == 0)).all(axis=0)
    return rises, is_optimal


def _decompose(active: np.ndarray, weights: np.ndarray, normal: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The multiples of the active normals that best fit this one, and what is left of it."""
    fit = _multiples(active, weights, (active * (weights * normal)).sum(axis=1))
    rest = normal - (fit[:, None] * active).sum(axis=0)
    return fit, rest * (np.abs(rest).max(axis=0) > _NO_PIVOT)


def _multiples(active: np.ndarray, weights: np.ndarray, products: np.ndarray) -> np.ndarray:
    """Solves the active normals' weighted Gram system by elimination. An empty slot is all 0, and gets 0."""
    gram = np.einsum("air,bir->abr", active * weights, active)
    system = np.concatenate([gram, products[:, None]], axis=1)
    for slot, equation in enumerate(system):
        scaled = equation / np.where(equation[slot] > 0, equation[slot], 1)
        system -= system[:, slot, None] * scaled
        system[slot] = scaled
    return system[:, -1]


def _take(rows: np.ndarray, *tables: np.ndarray) -> list[np.ndarray]:
    return [table.take(rows, axis=-1) for table in tables]
