"""Many bid vectors on one market, in floating point. Close calls go to a listing of the winners' sets."""

import math
from dataclasses import dataclass, replace

import numpy as np

from optauction.mechanism.outcome import Batch
from optauction.mechanism.settings import Settings
from optauction.mechanism.terms import Objective
from optauction.overselling.auction import OversellingAuction
from optauction.overselling.search.candidates import Ranking, grow_sets
from optauction.overselling.search.side_rules import side_rules
from optauction.overselling.solve import solve
from optauction.pricing.listed.batch import solve_listed
from optauction.pricing.listed.lister import MOST_ALLOCATIONS
from optauction.pricing.listed.listing import Listing, plain_listing
from optauction.pricing.rows import reserve_row, weigh_table

_CELLS = 2**20
_NEAR = 1e-10  # worths closer than this, relative to the bids, count as tied
_ROUNDING = 1e-14  # of a worth, relative to the bids behind it
_PAYMENT_ERROR = 1e-10  # the most that rounding may move a payment, relative to it
_ALMOST_NEVER = 1e-40  # stands for the silence of a bidder with q = 1, which keeps its stake finite
_MOST_LISTED_BIDDERS = 60  # the listed route works bidder by bidder, and with more is no quicker than `solve`
_LEAST_LISTED_CHANCE = 1e-20  # products of smaller ones with small bids could underflow


@dataclass(frozen=True)
class _Jumps:
    """Each is a rise of one winner's allocation by `height`, at a weight known to within `doubt`."""

    row: np.ndarray
    bidder: np.ndarray
    weight: np.ndarray
    height: np.ndarray
    doubt: np.ndarray


class _Block:
    """Some rows of bids. `unsure` marks those left to the exact route."""

    def __init__(
        self, auction: OversellingAuction, bids: np.ndarray, objective: str, chances: np.ndarray
    ) -> None:
        self.auction, self.objective, self.chances = auction, objective, chances
        raw = weigh_table(auction, bids, objective)
        self.weights = np.maximum(raw, 0) * (chances > 0)
        self.alone = self.weights * chances
        # A weight is a difference, so its rounding follows the size of the bid.
        noise = np.abs(bids) if objective == Objective.REVENUE else self.weights
        self.scale = np.where(raw > -_NEAR * noise, noise * chances, 0)
        self.near = _NEAR * self.scale.max(axis=1)
        self.unsure = self.alone.max(axis=1) < self.near
        self.allocation = np.zeros(bids.shape)

    def rival_scale(self, row: np.ndarray, bidder: np.ndarray) -> np.ndarray:
        """The size of the largest rounded term in what the bidder's rivals are worth."""
        top, first, second = _top_two(self.scale)
        return np.where(top[row] == bidder, second[row], first[row])

    def charge(self, jumps: _Jumps) -> np.ndarray:
        """Each jump is paid for at the bid that earns it. Near a flat stretch that bid is in doubt."""
        low, high = np.maximum(jumps.weight - jumps.doubt, 0), jumps.weight + jumps.doubt
        if self.objective == Objective.REVENUE:
            priors = [bidder.prior for bidder in self.auction.bidders]
            first = {prior: place for place, prior in reversed(list(enumerate(priors)))}
            group = np.array([first[prior] for prior in priors])[jumps.bidder]
            for prior, place in first.items():
                chosen = np.flatnonzero(group == place)
                if prior is not None and chosen.size:
                    # A weight of exactly zero never wins, so only a jump known to be there starts strictly.
                    at_zero = high[chosen] == 0
                    high[chosen] = prior.threshold_array(high[chosen], strict=True)
                    low[chosen] = np.where(at_zero, high[chosen], prior.threshold_array(low[chosen]))
        reserve = reserve_row(self.auction)[jumps.bidder]
        low, high = np.maximum(low, reserve), np.maximum(high, reserve)
        shape, size = self.weights.shape, self.weights.size
        cell = jumps.row * shape[1] + jumps.bidder
        payment = np.bincount(cell, jumps.height * (low + high) / 2, size).reshape(shape)
        error = np.bincount(cell, jumps.height * (high - low), size).reshape(shape)
        self.unsure |= ~((error <= _PAYMENT_ERROR * payment) & np.isfinite(payment)).all(axis=1)
        return payment


def solve_batch(auction: OversellingAuction, bids: np.ndarray, settings: Settings) -> Batch:
    if auction.rules:  # the arrays below take any set of winners as allowed
        return solve_listed(auction, bids, settings, _list_winner_sets, solve)
    exact = [bidder.transmit_probability for bidder in auction.bidders]
    chances = np.array([float(q) for q in exact])
    silences = np.array([max(float(1 - q), _ALMOST_NEVER) for q in exact])
    batch, unsure = Batch(np.zeros(bids.shape), np.zeros(bids.shape)), []
    step = max(1, min(_tasks_at_once(len(exact)), _CELLS // len(exact)))
    for start in range(0, len(bids), step):
        rows = slice(start, start + step)
        block = _Block(auction, bids[rows], settings.objective, chances)
        jumps = _share(block, silences) if settings.mechanism == "exact" else _sell_whole(block)
        batch.allocation[rows], batch.payment[rows] = block.allocation, block.charge(jumps)
        unsure += (start + np.flatnonzero(block.unsure)).tolist()
    if unsure:
        left = solve_listed(auction, bids[unsure], settings, _list_winner_sets, solve)
        batch.allocation[unsure], batch.payment[unsure] = left.allocation, left.payment
    return batch


def _list_winner_sets(auction: OversellingAuction, settings: Settings, effort: int) -> list[Listing | None]:
    """Where the probabilities add up to over 1, some winner had better leave, unless a rule keeps it."""
    rules = side_rules(auction, settings.budget) if auction.rules else None
    chances = [bidder.transmit_probability for bidder in auction.bidders]
    if len(chances) > _MOST_LISTED_BIDDERS or any(0 < q < _LEAST_LISTED_CHANCE for q in chances):
        return [None]
    unit, most = math.prod(q.denominator for q in chances), min(MOST_ALLOCATIONS, effort // len(chances))
    sets = [([0] * len(chances), unit, unit)]  # the amounts, the chance of silence, and 1 less the sum of q
    for i, q in enumerate(chances):
        top, bottom = q.as_integer_ratio()
        for amounts, silence, room in sets[: None if settings.mechanism == "exact" else 1]:
            left = room - unit // bottom * top
            may_be_needed = (
                rules and rules.needed and silence and q < 1
            )  # one who always transmits wins alone
            if top and (left >= 0 or may_be_needed):
                joined = [amount // bottom * (bottom - top) for amount in amounts]
                joined[i] = silence // bottom * top
                sets.append((joined, silence - joined[i], left))
        if len(sets) > most:
            return [None]
    table = [amounts for amounts, _, _ in sets]
    if rules:
        table = [amounts for amounts in table if rules.allows({i for i, x in enumerate(amounts) if x})]
    listing = plain_listing(range(len(chances)), unit, table)
    return [replace(listing, ties_by_amount=False)]


def _tasks_at_once(bidders: int) -> int:
    """More where markets are small, since each then has few sets of winners to hold."""
    return 12_000 if bidders <= 16 else 4000


def _sell_whole(block: _Block) -> _Jumps:
    top, first, second = _top_two(block.alone)
    block.unsure |= first - second < block.near
    row = np.flatnonzero(first > 0)
    winner = top[row]
    share = block.allocation[row, winner] = block.chances[winner]
    return _Jumps(row, winner, second[row] / share, share, _ROUNDING * block.rival_scale(row, winner) / share)


def _share(block: _Block, silences: np.ndarray) -> _Jumps:
    ranking, count = Ranking(block.weights, block.chances, silences), len(block.weights)
    sets = grow_sets(ranking, np.arange(count), np.full(count, -1), np.zeros(count))
    starts, best = _best_of_groups(sets.task, sets.worth)
    worth, silence = sets.worth[best], sets.silence[best]
    others = sets.worth.copy()
    others[best] = 0
    block.unsure |= sets.crowded | (worth - np.maximum.reduceat(others, starts) < block.near)
    row, rank = sets.members(best)
    winner = ranking.bidder[rank, row]
    block.allocation[row, winner] = block.chances[winner] / silences[winner] * silence[row]
    _mark_hidden_ties(block, worth, silence, silences)

    settled = np.flatnonzero(~block.unsure[row])
    row, rank, winner = row[settled], rank[settled], winner[settled]
    parts = [(row[:0], np.zeros(0), np.zeros(0))]
    step = _tasks_at_once(len(silences))
    for start in range(0, len(row), step):
        some = slice(start, start + step)
        for task, weight, height in _trace(block, ranking, row[some], rank[some]):
            parts.append((start + task, weight, height))
    task, weight, height = map(np.concatenate, zip(*parts, strict=True))
    doubt = _ROUNDING * block.rival_scale(row, winner)[task] / height
    return _Jumps(row[task], winner[task], weight, height, doubt)


def _mark_hidden_ties(block: _Block, worth: np.ndarray, silence: np.ndarray, silences: np.ndarray) -> None:
    """Dominance hides a set as good as the best only if some bidder is indifferent, or has a twin."""
    wins, eligible = block.allocation > 0, block.weights > 0
    # What each bidder adds by joining, or takes away by leaving.
    gain = silence[:, None] * block.alone / np.where(wins, silences, 1) - block.chances * worth[:, None]
    gain = np.where(wins, gain / silences, gain)
    block.unsure |= (eligible & (silences > _ALMOST_NEVER) & (np.abs(gain) < block.near[:, None])).any(axis=1)
    order = np.argsort(block.alone, axis=1)
    alone, wins = np.take_along_axis(block.alone, order, axis=1), np.take_along_axis(wins, order, axis=1)
    block.unsure |= ((np.diff(alone) < block.near[:, None]) & np.diff(wins)).any(axis=1)


def _trace(
    block: _Block, ranking: Ranking, row: np.ndarray, rank: np.ndarray
) -> list[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """(task, weight, height) of the jumps: a walk along the upper envelope of each winner's lines."""
    sets = grow_sets(ranking, row, rank, ranking.stake[rank, row])
    block.unsure[row[sets.crowded]] = True
    task, own = sets.task, ranking.weight[rank, row]
    slope = block.chances[ranking.bidder[rank, row]][task] * sets.silence
    others = ranking.silence[rank, row][task] * sets.worth
    share, level = np.zeros(len(row)), np.maximum.reduceat(sets.worth, _starts(task))
    jumps: list[tuple[np.ndarray, np.ndarray, np.ndarray]] = []
    while True:
        rise, fall = slope - share[task], level[task] - others
        ahead = np.flatnonzero((rise > _ROUNDING * slope) & (fall < own[task] * rise))
        if not ahead.size:
            return jumps
        task, slope, others, rise = task[ahead], slope[ahead], others[ahead], rise[ahead]
        crossing = fall[ahead] / rise
        _, first = _best_of_groups(task, -crossing)
        jumps.append((task[first], crossing[first], rise[first]))
        share[task[first]], level[task[first]] = slope[first], others[first]


def _starts(task: np.ndarray) -> np.ndarray:
    return np.flatnonzero(np.concatenate(([True], task[1:] != task[:-1])))


def _best_of_groups(task: np.ndarray, score: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Where each run of equal tasks starts, and where its highest score is."""
    starts = _starts(task)
    highest = np.repeat(np.maximum.reduceat(score, starts), np.diff(starts, append=len(task)))
    hits = np.flatnonzero(score == highest)
    return starts, hits[_starts(task[hits])]


def _top_two(table: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each row of numbers that are not negative: the place of the largest, it, and the next."""
    rows, top, rest = np.arange(len(table)), table.argmax(axis=1), table.copy()
    rest[rows, top] = 0
    return top, table[rows, top], rest.max(axis=1)
