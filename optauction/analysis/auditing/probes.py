"""Which bids to try for one bidder while the others stand still, and what looks wrong among them."""

from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from optauction import limits
from optauction.analysis.auditing.report import MISREPORT, MONOTONICITY, RATIONALITY
from optauction.analysis.auditing.trial import SAMPLED, Suspicion, Trial
from optauction.kinds import kind_of
from optauction.mechanism.bidders import Auction
from optauction.mechanism.outcome import Batch
from optauction.mechanism.terms import Objective
from optauction.mechanism.weights import weigh
from optauction.priors.precision import least_bid

_NUDGE = 1e-6  # the relative step to either side of a landmark: a hundred times the default tolerance
_JUMPS = 4  # narrowed in each round: few mechanisms give one bidder more steps than this
_DOUBLINGS = (-10, -5, -2, -1, 1, 2, 5)  # of the bidder's own value, to reach flaws far off the grid
_QUANTILES = (0.01, 0.1, 0.3, 0.5, 0.7, 0.9, 0.99)
_SMALLEST_JUMP = 1e-9  # as a share of the stakes; a smaller one is rounding, and not worth narrowing


@dataclass(frozen=True)
class Effort:
    """How closely one bidder's bids are searched."""

    grid: int  # evenly spread bids
    landmarks: int  # of each sort: rivals' bids, and points of the prior
    rounds: int  # of narrowing; each quarters the gaps around the largest jumps


# Between fifty and two hundred runs. Eight rounds take a step of the grid down to about the nudge.
THOROUGH = Effort(grid=16, landmarks=24, rounds=8)
# For the many profiles with moved rivals: enough for a bid on each side of every jump.
COARSE = Effort(grid=6, landmarks=4, rounds=1)


@dataclass(frozen=True, eq=False)
class Menu:
    """What a bidder gets at each of some rising bids: `batch` holds arrays of (draws, bids, bidders)."""

    auction: Auction
    values: np.ndarray
    place: int
    bids: np.ndarray
    batch: Batch

    @property
    def rows(self) -> np.ndarray:
        return _rows(self.values, self.place, self.bids)

    @property
    def own(self) -> tuple[np.ndarray, np.ndarray]:
        return self.batch.allocation[:, :, self.place], self.batch.payment[:, :, self.place]


def explore(trial: Trial, auction: Auction, values: np.ndarray, place: int, effort: Effort) -> Menu:
    """A grid and the landmarks first; then close in on wherever the outcome jumps."""
    bids = _first_bids(trial, auction, values, place, effort)
    menu = Menu(auction, values, place, bids, trial.sample(auction, _rows(values, place, bids)))
    # A sampled menu seems to jump everywhere, and each further bid costs a whole sample.
    for _ in range(0 if trial.judged == SAMPLED else effort.rounds):
        more = np.setdiff1d(_usable(list(_closer_bids(menu))), menu.bids)
        if not len(more):
            break
        batch = trial.sample(auction, _rows(values, place, more))
        bids = np.concatenate([menu.bids, more])
        order = np.argsort(bids)
        allocation = np.hstack([menu.batch.allocation, batch.allocation])[:, order]
        payment = np.hstack([menu.batch.payment, batch.payment])[:, order]
        menu = Menu(auction, values, place, bids[order], Batch(allocation, payment))
    return menu


def suspicions(
    trial: Trial, menu: Menu, kind: str, least_value: float = 0.0
) -> Iterator[tuple[Suspicion, bool]]:
    """The worst case at the bidder's own value (marked True), then the worst at any value it might have.

    Rounding is judged as if each value were at least `least_value`.
    """
    given = menu.bids == menu.values[menu.place]
    possible = given | _in_support(menu.auction.bidders[menu.place].prior, menu.bids)
    blocks = np.array_split(np.arange(len(menu.bids)), min(len(menu.bids), len(menu.batch.payment)))
    excess = np.vstack([_likely_amounts(menu, kind, trues) for trues in blocks])
    if kind == MONOTONICITY:
        excess *= possible
    margins = trial.margins(
        kind, menu.place, np.maximum(np.abs(menu.bids), least_value), menu.rows, menu.batch
    )
    excess[excess <= margins + np.diag(margins)[:, None]] = 0
    for allowed, at_own_value in ((given, True), (possible & ~given, False)):
        true, other = np.unravel_index(np.argmax(excess * allowed[:, None]), excess.shape)
        if allowed[true] and excess[true, other] > 0:
            values = _rows(menu.values, menu.place, menu.bids[[true]])[0]
            bid = None if kind == RATIONALITY else float(menu.bids[other])
            yield Suspicion(kind, menu.auction, values, menu.place, bid), at_own_value


def _likely_amounts(menu: Menu, kind: str, trues: np.ndarray) -> np.ndarray:
    """The mean violation less its standard error, for these true values (rows) and every bid (columns)."""
    allocation, payment = menu.own
    values = menu.bids[trues, None]
    honest = values * allocation[:, trues, None] - payment[:, trues, None]
    if kind == MONOTONICITY:
        amounts = (allocation[:, trues, None] - allocation[:, None, :]) * (menu.bids > values)
    elif kind == MISREPORT:
        amounts = values * allocation[:, None, :] - payment[:, None, :] - honest
    else:
        amounts = -honest * (menu.bids == values)
    return np.asarray(amounts.mean(axis=0) - amounts.std(axis=0) / np.sqrt(len(amounts)))


def _rows(values: np.ndarray, place: int, bids: np.ndarray) -> np.ndarray:
    rows = np.tile(values, (len(bids), 1))
    rows[:, place] = bids
    return rows


def _in_support(prior: Any, bids: np.ndarray) -> np.ndarray:
    if prior is None:
        return bids >= 0
    if sum(chance for _, chance in prior.atoms) == 1:
        return np.isin(bids, [least_bid(value) for value, _ in prior.atoms])
    return (bids >= least_bid(prior.low)) & (bids <= least_bid(prior.high))


def _first_bids(trial: Trial, auction: Auction, values: np.ndarray, place: int, effort: Effort) -> np.ndarray:
    own, prior = values[place], auction.bidders[place].prior
    top = 2 * np.abs(values).max() or 1.0
    marks = _choose_landmarks(trial, _rival_marks(trial, auction, values, place), own, effort.landmarks)
    if reserve := auction.bidders[place].reserve:
        marks.append(float(reserve))
    bids = [0.0, *(own * 2.0**power for power in _DOUBLINGS)]
    if prior is not None:
        top = 1.25 * max(own, float(prior.quantile(0.999))) or top
        bids += np.asarray(prior.quantile(np.array(_QUANTILES))).tolist()
        points = [*prior.knots, *(value for value, _ in prior.atoms), prior.threshold(Fraction(0), True)]
        marks += _choose_landmarks(trial, list(map(least_bid, points)), own, effort.landmarks)
    bids += (top * (np.arange(effort.grid) + trial.rng.random(effort.grid)) / effort.grid).tolist()
    bids += [mark * (1 + side) for mark in [own, *marks] for side in (-_NUDGE, _NUDGE)]
    return np.union1d(_usable([*map(_short, bids), *marks]), [own])


def _rival_marks(trial: Trial, auction: Auction, values: np.ndarray, place: int) -> list[float]:
    """The bids at which this bidder draws level with a rival: in bid, in weight, or for its size."""
    sizes = np.array(list(map(kind_of(auction).request_size, auction.bidders)))
    rivals = np.flatnonzero((np.arange(len(values)) != place) & (sizes > 0))
    ratios = (sizes[place] or 1.0) / sizes[rivals]
    marks = [*values[rivals], *(values[rivals] * ratios)]
    prior = auction.bidders[place].prior
    if trial.candidate.objective == Objective.REVENUE and prior is not None:
        weights = np.array(
            weigh(auction.with_bids(values.tolist()).bidders, Objective.REVENUE).values, dtype=float
        )
        levels = np.concatenate([weights[rivals], weights[rivals] * ratios])
        marks += [_short(bid) for bid in prior.threshold_array(levels)]
    return marks


def _choose_landmarks(trial: Trial, marks: list[float], own: float, count: int) -> list[float]:
    """The nearest, and a random choice of the rest."""
    ranked = sorted(_usable(marks).tolist(), key=lambda mark: abs(mark - own))
    half = count // 2
    return [*ranked[:half], *trial.rng.permutation(ranked[half:])[:half]]


def _closer_bids(menu: Menu) -> Iterator[float]:
    allocation, payment = (part[0] for part in menu.own)
    lows, highs = menu.bids[:-1], menu.bids[1:]
    rise, charge = np.diff(allocation), np.diff(payment)
    jumps = np.abs(rise) * highs + np.abs(charge)
    is_open = (highs - lows > 3 * _NUDGE * highs) & (highs > _NUDGE**1.5 * menu.bids[-1])
    is_open &= jumps > _SMALLEST_JUMP * (np.abs(allocation[1:]) * highs + np.abs(payment[1:]))
    best = int(np.argmax(menu.values[menu.place] * allocation - payment))
    for gap in {*np.argsort(-jumps * is_open)[:_JUMPS].tolist(), best - 1, best}:
        if 0 <= gap < len(jumps) and is_open[gap]:
            yield from map(_short, np.linspace(lows[gap], highs[gap], 5)[1:-1])
            # Under a truthful rule a single jump lies at its price.
            if rise[gap] and lows[gap] <= (price := charge[gap] / rise[gap]) <= highs[gap]:
                yield from (_short(price * (1 + side)) for side in (-_NUDGE, _NUDGE))


def _short(bid: float) -> float:
    return float(f"{bid:.9g}")


def _usable(bids: list[float]) -> np.ndarray:
    array = np.unique(np.array(bids, dtype=float))
    largest = 10.0**limits.EXPONENT
    return array[(array == 0) | ((array > 1 / largest) & (array < largest))]
