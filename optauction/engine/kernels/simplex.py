"""A dual simplex method for small bases, in floating point. It only ever proposes multipliers.

Variable j < n is a column, and variable n + r is the activity of row r. All have finite bounds, so any basis
is dual feasible once each nonbasic variable sits at the bound that its reduced cost prefers. Only the square
block of basic columns and binding rows is inverted, so slack rows cost next to nothing. Pricing is by dual
steepest edge, and the ratio test is Harris's with bound flipping.
"""

from typing import NamedTuple

import numpy as np

from optauction.runtime.compiled import kernel

VALUE, REDUCED, WEIGHT, LOWER, UPPER = range(5)  # the rows of `state`
OPTIMAL, CUT_OFF, GAVE_UP, TOO_LARGE = range(4)

_PRIMAL_TOLERANCE = 1e-7  # as in HiGHS, whose nodes these are too
_DUAL_TOLERANCE = 1e-12  # costs lie in [-1, 1], and an optimum must be told from a point worth 1e-10 less
_CLEARLY_NEGATIVE = -100 * _DUAL_TOLERANCE  # a multiplier that is less so is the noise of an old inverse
_LEAST_PIVOT = 1e-7  # dividing by less would ruin the inverse, which is never computed afresh
_ZERO = 1e-11  # smaller entries are rounding noise, and skipping them keeps updates sparse
_LEAST_WEIGHT = 1e-4  # rounding can drive an updated edge weight to 0 or below


class Lp(NamedTuple):
    """`inverse[p, q]` is the change in column `basic[p]` for a unit change in the row `binding[q]`.

    `place` gives p for a basic column and q for a binding row, and is otherwise -1. `size[0]` counts either.
    """

    n: int
    m: int
    row_start: np.ndarray
    row_index: np.ndarray
    row_value: np.ndarray
    column_start: np.ndarray
    column_index: np.ndarray
    column_value: np.ndarray
    cost: np.ndarray
    state: np.ndarray
    inverse: np.ndarray
    basic: np.ndarray
    binding: np.ndarray
    place: np.ndarray
    size: np.ndarray
    steps: np.ndarray  # so far: about one for each multiplication, and more for a pivot's overhead
    free: np.ndarray  # scratch: lists of variables
    scratch: np.ndarray


@kernel()
def start(lp: Lp) -> float:
    """Price the present basis under new costs and bounds. Returns how far its inverse has drifted."""
    n, k, state = lp.n, lp.size[0], lp.state
    reduced, x = state[REDUCED], state[VALUE]
    for j in range(n + lp.m):
        reduced[j] = lp.cost[j] if j < n else 0.0
    for q in range(k):
        y, r = 0.0, lp.binding[q]
        for p in range(k):
            y += lp.cost[lp.basic[p]] * lp.inverse[p, q]
        reduced[n + r] = y
        x[n + r] = state[UPPER, n + r] if y > _CLEARLY_NEGATIVE else state[LOWER, n + r]
        for e in range(lp.row_start[r], lp.row_start[r + 1]):
            reduced[lp.row_index[e]] -= y * lp.row_value[e]
    drift = 0.0
    for j in range(n):
        x[j] = state[UPPER, j] if reduced[j] > 0 else state[LOWER, j]
        if lp.place[j] >= 0:
            drift, reduced[j] = max(drift, abs(reduced[j])), 0.0
    return drift


@kernel()
def _basic_values(lp: Lp) -> float:
    """Work out the basic variables from the nonbasic ones, and return the objective."""
    n, k, x, activity, residual = lp.n, lp.size[0], lp.state[VALUE], lp.scratch[0], lp.scratch[1]
    objective = 0.0
    for r in range(lp.m):
        activity[r] = 0.0
    for j in range(n):
        if x[j] != 0 and lp.place[j] < 0:
            objective += lp.cost[j]
            for e in range(lp.column_start[j], lp.column_start[j + 1]):
                activity[lp.column_index[e]] += lp.column_value[e]
    for q in range(k):
        residual[q] = x[n + lp.binding[q]] - activity[lp.binding[q]]
    for p in range(k):
        j, value, row = lp.basic[p], 0.0, lp.inverse[p]
        for q in range(k):
            value += row[q] * residual[q]
        x[j] = value
        objective += lp.cost[j] * value
        if abs(value) > _ZERO:
            for e in range(lp.column_start[j], lp.column_start[j + 1]):
                activity[lp.column_index[e]] += lp.column_value[e] * value
    for r in range(lp.m):
        if lp.place[n + r] < 0:
            x[n + r] = activity[r]
    return objective


@kernel()
def _leaving(lp: Lp) -> int:
    """The basic variable that is furthest outside its bounds, in the steepest-edge norm, or -1."""
    k, state = lp.size[0], lp.state
    x, lower, upper, weight = state[VALUE], state[LOWER], state[UPPER], state[WEIGHT]
    best, score = -1, 0.0
    for i in range(k + lp.m):
        v = lp.basic[i] if i < k else lp.n + i - k
        excess = max(x[v] - upper[v], lower[v] - x[v])
        if excess > _PRIMAL_TOLERANCE and excess * excess > score * weight[v]:
            best, score = v, excess * excess / weight[v]
    return best


@kernel()
def _tableau_row(lp: Lp, leaving: int, count: int, entries: int) -> None:
    """How `leaving` depends on the binding rows (scratch 2) and on the `count` free columns (scratch 3)."""
    n, k, rho, alpha, times = lp.n, lp.size[0], lp.scratch[2], lp.scratch[3], lp.scratch[0]
    for q in range(k):
        rho[q] = lp.inverse[lp.place[leaving], q] if leaving < n else 0.0
    for r in range(lp.m):
        times[r] = 0.0
    if leaving >= n:
        times[leaving - n] = 1.0
        for e in range(lp.row_start[leaving - n], lp.row_start[leaving - n + 1]):
            p = lp.place[lp.row_index[e]]
            if p >= 0:
                row, a = lp.inverse[p], lp.row_value[e]
                for q in range(k):
                    rho[q] += a * row[q]
    by_rows = n // 4  # its cost; clearing an entry takes about a quarter of a step
    for q in range(k):
        r = lp.binding[q]
        alpha[n + r] = rho[q]
        if abs(rho[q]) > _ZERO:
            times[r] = -rho[q]
            by_rows += lp.row_start[r + 1] - lp.row_start[r]
    lp.steps[0] += min(by_rows, entries)
    if entries < by_rows:
        for i in range(count):
            j, total = lp.free[0, i], 0.0
            for e in range(lp.column_start[j], lp.column_start[j + 1]):
                total += times[lp.column_index[e]] * lp.column_value[e]
            alpha[j] = total
        return
    for j in range(n):
        alpha[j] = 0.0
    for q in range(k + (leaving >= n)):
        r = lp.binding[q] if q < k else leaving - n
        multiple = times[r]
        if multiple != 0:
            for e in range(lp.row_start[r], lp.row_start[r + 1]):
                alpha[lp.row_index[e]] += multiple * lp.row_value[e]


@kernel()
def _ratio_test(lp: Lp, count: int, sign: float, slope: float) -> tuple[int, bool, float, float]:
    """The entering variable, or -1 if the LP is infeasible; whether others were flipped to their far bounds;
    the length of the dual step; and the infeasibility that the flips have left.
    """
    n, state, alpha, candidates = lp.n, lp.state, lp.scratch[3], lp.free[1]
    x, lower, upper, reduced = state[VALUE], state[LOWER], state[UPPER], state[REDUCED]
    sizes, ratios, found = lp.scratch[0], lp.scratch[1], 0
    for i in range(count + lp.size[0]):
        j = lp.free[0, i] if i < count else n + lp.binding[i - count]
        side = 1.0 if x[j] == upper[j] else -1.0
        size = alpha[j] * sign * side
        if size > _LEAST_PIVOT and (lp.place[j] < 0 if i < count else lower[j] < upper[j]):
            candidates[found], sizes[found], ratios[found] = j, size, max(reduced[j] * side, 0.0) / size
            found += 1
    flipped, step = False, 0.0
    while found:
        limit = 1e300
        for i in range(found):
            limit = min(limit, ratios[i] + _DUAL_TOLERANCE / sizes[i])
        best, relief = -1, 0.0
        for i in range(found):
            if ratios[i] <= limit:
                relief += sizes[i] * (upper[candidates[i]] - lower[candidates[i]])
                if best < 0 or sizes[i] > sizes[best]:
                    best = i
        step = ratios[best]
        if relief >= slope - _PRIMAL_TOLERANCE:
            return candidates[best], flipped, step, slope
        flipped, slope, kept = True, slope - relief, 0
        for i in range(found):
            j = candidates[i]
            if ratios[i] <= limit:
                x[j] = lower[j] + upper[j] - x[j]
            else:
                candidates[kept], sizes[kept], ratios[kept] = j, sizes[i], ratios[i]
                kept += 1
        found = kept
    return -1, flipped, step, slope


@kernel()
def _exchange(lp: Lp, leaving: int, entering: int, bound: float) -> float:
    """Pivot: update the values, the edge weights and the inverse. Returns how far `entering` has moved."""
    n, k, inverse, place = lp.n, lp.size[0], lp.inverse, lp.place
    x, weight, rho, pivot = lp.state[VALUE], lp.state[WEIGHT], lp.scratch[2], lp.scratch[3, entering]
    row_change, row_overlap, column, own = lp.scratch[0], lp.scratch[1], lp.scratch[4], lp.scratch[5]
    move, norm = (bound - x[leaving]) / pivot, 1.0 if leaving >= n else 0.0
    for r in range(lp.m):
        row_change[r] = row_overlap[r] = 0.0
    for q in range(k):
        own[q] = 0.0
        norm += rho[q] * rho[q]
    if entering >= n:
        own[place[entering]] = 1.0
    else:
        for e in range(lp.column_start[entering], lp.column_start[entering + 1]):
            r = lp.column_index[e]
            row_change[r] = lp.column_value[e]
            if place[n + r] >= 0:
                own[place[n + r]] = -lp.column_value[e]
    for p in range(k):
        j, row, change, overlap = lp.basic[p], inverse[p], 0.0, 0.0
        for q in range(k):
            change += row[q] * own[q]
            overlap += row[q] * rho[q]
        column[p] = ratio = change / pivot
        if abs(change) > _ZERO or abs(overlap) > _ZERO:
            lp.steps[0] += lp.column_start[j + 1] - lp.column_start[j]
            for e in range(lp.column_start[j], lp.column_start[j + 1]):
                row_change[lp.column_index[e]] += lp.column_value[e] * change
                row_overlap[lp.column_index[e]] += lp.column_value[e] * overlap
        if abs(change) > _ZERO:
            x[j] += change * move
            weight[j] = max(weight[j] + ratio * (ratio * norm - 2 * overlap), _LEAST_WEIGHT)
            for q in range(k):
                row[q] -= ratio * rho[q]
    for r in range(lp.m):
        if place[n + r] < 0 and row_change[r] != 0:
            ratio = row_change[r] / pivot
            x[n + r] += row_change[r] * move
            weight[n + r] = max(weight[n + r] + ratio * (ratio * norm - 2 * row_overlap[r]), 1.0)
    x[entering] += move
    x[leaving], weight[entering] = bound, max(norm / (pivot * pivot), _LEAST_WEIGHT)

    # Border the block with the entering column and the leaving row, then drop what is no longer in it.
    rows = columns = k
    if entering < n:
        for q in range(k):
            inverse[k, q] = -rho[q] / pivot
        lp.basic[k], place[entering], column[k] = entering, k, 1 / pivot
        rows += 1
    if leaving >= n:
        for p in range(rows):
            inverse[p, k] = column[p]
        lp.binding[k], place[leaving] = leaving - n, k
        columns += 1
    else:
        p, rows = place[leaving], rows - 1
        for q in range(k):
            inverse[p, q] = inverse[rows, q]
        lp.basic[p] = lp.basic[rows]
        place[lp.basic[p]], place[leaving] = p, -1
    if entering >= n:
        q, columns = place[entering], columns - 1
        for p in range(rows):
            inverse[p, q] = inverse[p, columns]
        lp.binding[q] = lp.binding[columns]
        place[n + lp.binding[q]], place[entering] = q, -1
    lp.size[0] = rows
    return move


@kernel()
def solve(lp: Lp, cutoff: float, most_pivots: int) -> tuple[int, float]:
    """The status and the dual objective. An infeasible LP is followed along its ray to under `cutoff`."""
    n, state, alpha = lp.n, lp.state, lp.scratch[3]
    x, lower, upper, reduced = state[VALUE], state[LOWER], state[UPPER], state[REDUCED]
    count = entries = 0
    for j in range(n + lp.m):
        if lower[j] == upper[j]:
            is_nonbasic = lp.place[j] < 0 if j < n else lp.place[j] >= 0
            if is_nonbasic:
                x[j] = lower[j]
        elif j < n:
            lp.free[0, count] = j
            count += 1
            entries += lp.column_start[j + 1] - lp.column_start[j]
    objective = _basic_values(lp)
    lp.steps[0] += 4 * (n + lp.m) + entries
    for _ in range(most_pivots):
        if objective < cutoff:
            return CUT_OFF, objective
        leaving, k = _leaving(lp), lp.size[0]
        if leaving < 0:
            return OPTIMAL, objective
        if k == len(lp.basic):
            return TOO_LARGE, objective
        lp.steps[0] += k * k // 3 + 3 * lp.m + 4 * count + 200
        sign, bound = (1.0, upper[leaving]) if x[leaving] > upper[leaving] else (-1.0, lower[leaving])
        _tableau_row(lp, leaving, count, entries)
        entering, flipped, step, slope = _ratio_test(lp, count, sign, abs(x[leaving] - bound))
        if entering < 0:
            step += (objective - cutoff + 1) / slope
        for i in range(count + k):
            j = lp.free[0, i] if i < count else n + lp.binding[i - count]
            reduced[j] -= sign * step * alpha[j]
        reduced[leaving] = sign * step
        if entering < 0:
            return CUT_OFF, cutoff - 1
        reduced[entering] = 0.0
        if flipped:
            objective = _basic_values(lp)
        objective += sign * step * alpha[entering] * _exchange(lp, leaving, entering, bound)
    return GAVE_UP, objective


@kernel()
def frame_size(lp: Lp, k: int) -> int:
    """The words that `save` writes for a basis of size k."""
    return lp.state.size + k * (k + 2) + 1


@kernel()
def save(lp: Lp, frame: np.ndarray) -> None:
    k, flat = lp.size[0], lp.state.reshape(-1)
    frame[0] = k
    for p in range(k):
        row, saved = lp.inverse[p], frame[1 + p * (k + 2) :]
        for q in range(k):
            saved[q] = row[q]
        saved[k], saved[k + 1] = lp.basic[p], lp.binding[p]
    saved = frame[1 + k * (k + 2) :]
    for i in range(len(flat)):
        saved[i] = flat[i]


@kernel()
def restore(lp: Lp, frame: np.ndarray) -> None:
    for p in range(lp.size[0]):
        lp.place[lp.basic[p]] = lp.place[lp.n + lp.binding[p]] = -1
    k, flat = int(frame[0]), lp.state.reshape(-1)
    lp.size[0] = k
    for p in range(k):
        row, saved = lp.inverse[p], frame[1 + p * (k + 2) :]
        for q in range(k):
            row[q] = saved[q]
        lp.basic[p], lp.binding[p] = int(saved[k]), int(saved[k + 1])
        lp.place[lp.basic[p]] = lp.place[lp.n + lp.binding[p]] = p
    saved = frame[1 + k * (k + 2) :]
    for i in range(len(flat)):
        flat[i] = saved[i]
