"""The tabu search of search/repair.py, for loads that take it many moves."""

import numpy as np

from optauction.interference.search.kernels.anneal import draw
from optauction.runtime.compiled import kernel

_SITES_PER_MOVE = 12  # of those that are short are compared, which bounds the cost of a move
_LEAST_TENURE, _TENURE_SPREAD = 3, 10  # moves for which an evicted channel is tabu; random, to break cycles


@kernel("(i8[::1], i8[::1], i8[::1], i8[::1], i8[::1], i8[::1], i8[::1], i8, i8, u8[::1])")
def repair(
    near_start: np.ndarray,
    near: np.ndarray,
    place: np.ndarray,
    sites: np.ndarray,
    missing: np.ndarray,
    masks: np.ndarray,
    barred: np.ndarray,
    capacity: int,
    moves: int,
    seed: np.ndarray,
) -> int:
    """For each of the `sites`, `missing` starts as its load and `masks` as the channels that it would like.

    They end as a proper partial colouring and what that lacks. `place` has -1 for every site of the market,
    before and after. Returns the moves made.
    """
    size, total = len(sites), 0
    for s in range(size):
        place[sites[s]], total = s, total + near_start[sites[s] + 1] - near_start[sites[s]]
    start, others = np.zeros(size + 1, np.int64), np.empty(total, np.int64)
    for s in range(size):
        start[s + 1] = start[s]
        for e in range(near_start[sites[s]], near_start[sites[s] + 1]):
            if place[near[e]] >= 0:
                others[start[s + 1]] = place[near[e]]
                start[s + 1] += 1
    holders, tabu_until = np.zeros((size, capacity), np.int64), np.zeros((size, capacity), np.int64)
    short, count = np.empty(size, np.int64), 0
    for s in range(size):
        place[sites[s]], wanted, masks[s] = -1, masks[s] & ~barred[s], 0
        for channel in range(capacity):
            if wanted >> channel & 1 and missing[s] and not holders[s, channel]:
                masks[s], missing[s] = masks[s] | 1 << channel, missing[s] - 1
                for e in range(start[s], start[s + 1]):
                    holders[others[e], channel] += 1
        if missing[s]:
            short[count], count = s, count + 1
    for move in range(moves):
        if not count:
            return move
        least, picked, channel, first = np.inf, -1, 0, int(draw(seed) * count)
        for turn in range(min(count, _SITES_PER_MOVE)):
            k = (first + turn) % count
            s = short[k]
            for c in range(capacity):
                cost = holders[s, c]
                if (
                    cost < least
                    and not (masks[s] | barred[s]) >> c & 1
                    and (not cost or tabu_until[s, c] <= move)
                ):
                    score = cost + draw(seed)
                    if score < least:
                        least, picked, channel = score, k, c
        if picked < 0:
            continue
        s = short[picked]
        masks[s], missing[s] = masks[s] | 1 << channel, missing[s] - 1
        if not missing[s]:
            short[picked], count = short[count - 1], count - 1
        for other in others[start[s] : start[s + 1]]:
            holders[other, channel] += 1
            if masks[other] >> channel & 1:
                masks[other], missing[other] = masks[other] ^ 1 << channel, missing[other] + 1
                tabu_until[other, channel] = move + _LEAST_TENURE + int(_TENURE_SPREAD * draw(seed))
                if missing[other] == 1:
                    short[count], count = other, count + 1
                for e in range(start[other], start[other + 1]):
                    holders[others[e], channel] -= 1
    return moves
