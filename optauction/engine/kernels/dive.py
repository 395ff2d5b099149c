"""Depth-first branch and bound from one node, for a limited amount of work.

The simplex method proposes multipliers, and every bound is then computed from them in 64-bit integers. The
tree is written to a log, in preorder. Nodes that are left over, or that need more than this search can do,
are handed back as boxes. branch_and_cut/diver.py prepares the arrays and reads the log.
"""

import numpy as np

from optauction.engine.kernels import simplex
from optauction.engine.kernels.dive_log import BOUND, BRANCH, FRESH, LEAF, OPEN, POINT, STUCK
from optauction.engine.kernels.simplex import LOWER, REDUCED, UPPER, VALUE, WEIGHT, Lp
from optauction.runtime.compiled import kernel

_INTEGRALITY = 1e-6  # as in program.py, whose changes numba's cache would not notice
_MOST_DRIFT = 1e-9  # a basis whose inverse has drifted further is dropped
_COLUMN, _HEAD, _LEVEL = -3, -2, -1  # the kinds of branching, by their places in the history
_PRIOR_TRIALS = 3.0  # the average of a kind counts as so many trials of each
_MOST_DEPTH = 200  # of waiting siblings; a deeper node is handed back, and starts a dive of its own
_SAFE_SUM = 2.0**60  # multipliers times coefficients add up to less, so no integer sum overflows
_HOPELESS_SIZE = 1e30  # multipliers that add up to more, or to NaN, are dropped
_LEAST_LOSS = 1e-9  # so that a side with no loss does not hide the other side's in their product
_CUTOFF_MARGIN = 1e-9  # the LP stops only this far past the cutoff, so that the exact bound agrees
_LEAST_PIVOTS, _PIVOTS_PER_ROW = 100, 4  # an LP that takes more is cycling, and is left to HiGHS
_COARSENESS = 8  # a logged multiplier is rounded to the gap over this many times the number of rows


@kernel()
def _integer_bound(
    lp: Lp, costs: np.ndarray, unit: float, grain: int, mass: np.ndarray, heads: np.ndarray, exact: np.ndarray
) -> int:
    """Round the multipliers to multiples of `grain`, and bound the box. `exact` gets the reduced costs."""
    n, reduced, lower, upper = lp.n, lp.state[REDUCED], lp.state[LOWER], lp.state[UPPER]
    size = 1.0
    for r in range(lp.m):
        size += abs(reduced[n + r]) * mass[r]
    factor, total = min(unit, _SAFE_SUM / size) / grain, 0
    for r in range(lp.m):
        y = np.int64(np.rint(reduced[n + r] * factor)) * grain if size < _HOPELESS_SIZE else 0
        if y < 0 and heads[r] < 0 and lower[n + r] < upper[n + r]:  # an inequality
            y = 0
        exact[n + r] = y
        total += int(y * np.int64(upper[n + r] if y > 0 else lower[n + r]))
    for j in range(n):
        if upper[j]:
            gain = costs[j]
            for e in range(lp.column_start[j], lp.column_start[j + 1]):
                gain -= exact[n + lp.column_index[e]] * np.int64(lp.column_value[e])
            exact[j] = gain
            if gain > 0 or lower[j]:
                total += gain
    return total


@kernel()
def _fix_by_reduced_cost(lp: Lp, heads: np.ndarray, exact: np.ndarray, spare: int) -> bool:
    lower, upper, any_fixed = lp.state[LOWER], lp.state[UPPER], False
    for v in range(lp.n + lp.m):
        if lower[v] < upper[v] and abs(exact[v]) > spare and (v < lp.n or heads[v - lp.n] >= 0):
            lower[v] = upper[v] = 1.0 if exact[v] > 0 else 0.0
            any_fixed = True
    return any_fixed


@kernel()
def _fix(lp: Lp, v: int, side: int, conflicts: np.ndarray) -> bool:
    """False if that leaves no point."""
    lower, upper = lp.state[LOWER], lp.state[UPPER]
    lower[v] = upper[v] = side
    if side and v < len(conflicts):
        for j in range(lp.n):
            if conflicts[v, j >> 3] >> (j & 7) & 1:
                if lower[j]:
                    return False
                upper[j] = 0.0
    return True


@kernel()
def _learn(history: np.ndarray, v: int, kind: int, side: int, rate: float, size: float) -> None:
    """`history` has each side's losses and trials for every variable, and at its end for each kind."""
    history[side, v] += rate
    history[2 + side, v] += 1
    history[side, kind] += rate
    history[2 + side, kind] += size


@kernel()
def _score(history: np.ndarray, slot: int, kind: int, size: float, fall: float, rise: float) -> float:
    """The product of the losses that both sides should bring, if they move the point so far."""
    product = 1.0
    for side in range(2):
        usual = history[side, kind] / history[2 + side, kind] * size
        rate = (history[side, slot] + usual * _PRIOR_TRIALS) / (history[2 + side, slot] + _PRIOR_TRIALS)
        product *= (rise if side else fall) * rate + _LEAST_LOSS
    return product


@kernel()
def _choose(lp: Lp, heads: np.ndarray, history: np.ndarray, sizes: np.ndarray) -> tuple[int, float]:
    """The fractional variable with the best pseudo-costs, or -1; and its score."""
    x, best, top = lp.state[VALUE], -1, -1.0
    for i in range(lp.size[0] + lp.m):
        v = lp.basic[i] if i < lp.size[0] else lp.n + i - lp.size[0]
        if _INTEGRALITY < x[v] < 1 - _INTEGRALITY and (v < lp.n or heads[v - lp.n] >= 0):
            score = _score(history, v, _COLUMN if v < lp.n else _HEAD, sizes[v], x[v], 1 - x[v])
            if score > top and lp.state[LOWER, v] < lp.state[UPPER, v]:
                best, top = v, score
    return best, top


@kernel()
def _choose_level(
    lp: Lp, heads: np.ndarray, history: np.ndarray, sizes: np.ndarray, costs: np.ndarray, top: float
) -> tuple[int, int, float, float]:
    """A group whose dear members against its cheap ones score over `top`: barring one of many equals achieves
    nothing. Returns its row or -1, the cost above which members are dear, and each side's move.
    """
    x, best = lp.state[VALUE], (-1, 0, 0.0, 0.0)
    mass, worth, dear = lp.scratch[0], lp.scratch[1], lp.scratch[2]
    for r in range(lp.m):
        mass[r] = worth[r] = dear[r] = 0.0
    for is_second_pass in range(2):
        for j in lp.basic[: lp.size[0]]:
            for e in range(lp.column_start[j], lp.column_start[j + 1]):
                r = lp.column_index[e]
                if heads[r] >= 0 and x[j] > _INTEGRALITY:
                    if not is_second_pass:
                        mass[r], worth[r] = mass[r] + x[j], worth[r] + x[j] * costs[j]
                    elif costs[j] > np.int64(worth[r] / mass[r]) + 1:
                        dear[r] += x[j]
    for r in range(lp.m):
        if _INTEGRALITY < dear[r] < mass[r] - _INTEGRALITY:
            score = _score(history, heads[r], _LEVEL, sizes[lp.n + r], dear[r], mass[r] - dear[r])
            if score > top:
                top, best = score, (r, int(worth[r] / mass[r]) + 1, dear[r], mass[r] - dear[r])
    return best


@kernel()
def _bar_level(lp: Lp, r: int, level: int, side: int, costs: np.ndarray) -> bool:
    """Side 1 keeps the group's dear members, and side 0 its cheap ones. False if that leaves no point."""
    for j in lp.row_index[lp.row_start[r] : lp.row_start[r + 1]]:
        if (costs[j] > level) != side:
            if lp.state[LOWER, j]:
                return False
            lp.state[UPPER, j] = 0.0
    return True


@kernel()
def _log_branch(
    lp: Lp, v: int, level: int, heads: np.ndarray, costs: np.ndarray, log: np.ndarray, at: int
) -> int:
    end, r = at + 2, v - lp.n - lp.m
    if r < 0:
        log[end], end = v if v < lp.n else heads[v - lp.n], end + 1
    else:
        for j in lp.row_index[lp.row_start[r] : lp.row_start[r + 1]]:
            if costs[j] > level:
                log[end], end = j, end + 1
    log[at], log[at + 1] = BRANCH, end - at - 2
    return end


@kernel()
def _log_point(lp: Lp, heads: np.ndarray, costs: np.ndarray, log: np.ndarray, at: int) -> tuple[int, int]:
    """Write down the LP's point, rounded. Returns its value and the log's end, or -1 if it breaks a row."""
    n, x, activity, value, end = lp.n, lp.state[VALUE], lp.scratch[0], 0, at + 2
    for r in range(lp.m):
        activity[r] = 0.0
    for j in range(n):
        if x[j] > 0.5:
            value, log[end], end = value + costs[j], j, end + 1
            for e in range(lp.column_start[j], lp.column_start[j + 1]):
                activity[lp.column_index[e]] += lp.column_value[e]
    for r in range(lp.m):
        if not lp.state[LOWER, n + r] <= activity[r] <= lp.state[UPPER, n + r]:
            return 0, -1
        if heads[r] >= 0 and activity[r]:
            log[end], end = heads[r], end + 1
    log[at], log[at + 1] = POINT, end - at - 2
    return value, end


@kernel()
def _log_bound(lp: Lp, exact: np.ndarray, log: np.ndarray, at: int) -> int:
    end = at + 2
    for r in range(lp.m):
        if exact[lp.n + r]:
            log[end], log[end + 1], end = r, exact[lp.n + r], end + 2
    log[at], log[at + 1] = BOUND, end - at - 2
    return end


@kernel()
def _log_box(lp: Lp, heads: np.ndarray, bound: int, why: int, log: np.ndarray, at: int) -> int:
    """The bound, why the node is left, and then its lower and upper limits as bytes."""
    n, words = lp.n, (2 * lp.n + 7) // 8
    log[at], log[at + 1], log[at + 2], log[at + 3] = OPEN, words + 2, bound, why
    box = log[at + 4 : at + 4 + words].view(np.int8)
    for v in range(n + lp.m):
        j = v if v < n else heads[v - n]
        if j >= 0:
            box[j], box[n + j] = lp.state[LOWER, v], lp.state[UPPER, v]
    return at + 4 + words


@kernel(
    "(u4[::1], u4[::1], f8[::1], u4[::1], u4[::1], f8[::1], f8[:, ::1], i8[::1], u1[:, ::1], i8[::1], "
    "f8[::1], f8[::1], f8, f8[:, ::1], f8[:, ::1], i8[:, ::1], i8[::1], f8[:, ::1], f8[::1], i8[::1], "
    "i1[::1], i1[::1], i8, i8, i8, i8, i8, b1, b1, b1)"
)
def dive(
    row_start: np.ndarray,
    row_index: np.ndarray,
    row_value: np.ndarray,
    column_start: np.ndarray,
    column_index: np.ndarray,
    column_value: np.ndarray,
    row_limits: np.ndarray,
    heads: np.ndarray,
    conflicts: np.ndarray,
    costs: np.ndarray,
    lp_costs: np.ndarray,
    sizes: np.ndarray,
    unit: float,
    state: np.ndarray,
    inverse: np.ndarray,
    basis: np.ndarray,
    basis_size: np.ndarray,
    history: np.ndarray,
    stack: np.ndarray,
    log: np.ndarray,
    lower: np.ndarray,
    upper: np.ndarray,
    bound: int,
    needed: int,
    tie_width: int,
    least_gain: int,
    most_steps: int,
    is_root: bool,
    may_accept: bool,
    record: bool,
) -> tuple[int, int, int, bool]:
    """Returns the length of the log, the steps taken, the LPs solved, and whether the basis grew too large.

    A point counts if it is worth `needed`. One that `may_accept` raises that to `least_gain` above itself,
    and any other ends the dive. A node within `tie_width` of `needed` is left to the tie rule. Row r's
    activity stands for the variable `heads[r]`, unless that is -1. The basis ends as it was, or as the
    root's optimum.
    """
    n, m = len(lower), len(heads)
    place, exact = np.empty(n + m, np.int64), np.empty(n + m, np.int64)
    steps = np.empty(1, np.int64)
    free, scratch = np.empty((2, n + m), np.uint32), np.empty((6, n + m + 1))
    lp = Lp(
        n, m, row_start, row_index, row_value, column_start, column_index, column_value, lp_costs,
        state, inverse, basis[0], basis[1], place, basis_size, steps, free, scratch,
    )  # fmt: skip
    steps[0], x = 0, state[VALUE]
    for j in range(n):
        place[j], state[LOWER, j], state[UPPER, j] = -1, lower[j], upper[j]
    for r in range(m):
        place[n + r], state[LOWER, n + r], state[UPPER, n + r] = -1, row_limits[0, r], row_limits[1, r]
        if heads[r] >= 0:
            state[LOWER, n + r], state[UPPER, n + r] = lower[heads[r]], upper[heads[r]]
            state[LOWER, heads[r]] = state[UPPER, heads[r]] = 0.0
    for p in range(basis_size[0]):
        place[basis[0, p]] = place[n + basis[1, p]] = p
    if not simplex.start(lp) <= _MOST_DRIFT:
        basis_size[0] = 0
        for v in range(n + m):
            place[v], state[WEIGHT, v] = -1, 1.0
        simplex.start(lp)
    simplex.save(lp, stack)
    largest_frame = simplex.frame_size(lp, len(inverse))
    most_pivots = _LEAST_PIVOTS + _PIVOTS_PER_ROW * min(n, m)
    # For each waiting sibling: where its frame starts, its variable, its level and its parent's bound; then
    # its parent's LP value, and its move. The variable n + m + r stands for the cost levels of row r's group.
    waiting, before = np.empty((_MOST_DEPTH + 1, 4), np.int64), np.empty((_MOST_DEPTH + 1, 2))
    # The log must keep room to hand back a box for each waiting sibling, after one more bound and point.
    reserve = (_MOST_DEPTH + 2) * (n // 4 + 8) + 2 * m + 2 * n
    has_groups, level = (heads >= 0).any(), 0
    depth = at = solves = 0
    waiting[0, 0], v, side, parent, move = largest_frame, -1, 0, 0.0, 1.0
    ending = too_large = False
    while True:
        is_open, why = bound >= needed, FRESH
        if is_open and v >= n + m:
            is_open = _bar_level(lp, v - n - m, level, side, costs)
        elif is_open and v >= 0:
            is_open = _fix(lp, v, side, conflicts)
        if is_open and not ending:
            why, solves = STUCK, solves + 1
            status, objective = simplex.solve(lp, needed / unit - _CUTOFF_MARGIN, most_pivots)
            too_large = ending = status == simplex.TOO_LARGE
            if is_root and solves == 1 and status != simplex.CUT_OFF:
                simplex.save(lp, stack)
            if v >= 0:
                slot, size = (v, sizes[v]) if v < n + m else (heads[v - n - m], sizes[v - m])
                kind = _COLUMN if v < n else _HEAD if v < n + m else _LEVEL
                loss = max(parent - max(objective, needed / unit), 0.0)
                _learn(history, slot, kind, side, loss / move, size)
            v, grain, is_integer = -1, 1, False
            if status == simplex.OPTIMAL and _choose(lp, heads, history, sizes)[0] < 0:
                value, end = _log_point(lp, heads, costs, log, at)
                if end >= 0 and value >= needed:
                    at, is_integer, ending = end, True, not may_accept
                    needed = value + least_gain if may_accept else needed
            gap = min(abs(objective * unit - needed), unit)
            while record and 2 * grain * _COARSENESS * (basis_size[0] + 1) < gap:
                grain *= 2
            total = _integer_bound(lp, costs, unit, grain, row_limits[2], heads, exact)
            if grain > 1 and total >= needed > objective * unit:
                total = _integer_bound(lp, costs, unit, 1, row_limits[2], heads, exact)
            bound = min(bound, total)
            is_open = bound >= needed
            if is_open:
                _fix_by_reduced_cost(lp, heads, exact, total - needed)
            if record:
                at = _log_bound(lp, exact, log, at)
            if is_integer and ending:
                why = POINT
            elif is_open and status == simplex.OPTIMAL and bound >= needed + tie_width:
                frame = stack[waiting[depth, 0] :]
                v, score = _choose(lp, heads, history, sizes)
                if v >= 0 and (depth == _MOST_DEPTH or len(frame) < largest_frame):
                    v, why = -1, FRESH
                if v >= 0:
                    simplex.save(lp, frame)
                    parent, before[depth, 1], move = objective, x[v], 1 - x[v]
                if v >= 0 and has_groups:
                    r, level, fall, rise = _choose_level(lp, heads, history, sizes, costs, score)
                    if r >= 0:
                        v, before[depth, 1], move = n + m + r, fall, rise
        if is_open and v >= 0 and not ending:
            waiting[depth, 1], waiting[depth, 2], waiting[depth, 3] = v, level, bound
            before[depth, 0] = parent
            waiting[depth + 1, 0] = waiting[depth, 0] + simplex.frame_size(lp, basis_size[0])
            side, depth, at = 1, depth + 1, _log_branch(lp, v, level, heads, costs, log, at)
        else:
            if is_open:
                at = _log_box(lp, heads, bound, why, log, at)
            else:
                log[at], log[at + 1], at = LEAF, 0, at + 2
            if not depth:
                break
            depth -= 1
            simplex.restore(lp, stack[waiting[depth, 0] :])
            v, level, bound = waiting[depth, 1], waiting[depth, 2], waiting[depth, 3]
            side, parent, move = 0, before[depth, 0], before[depth, 1]
        ending = ending or steps[0] > most_steps or at + reserve > len(log)
    simplex.restore(lp, stack)
    return at, steps[0], solves, too_large
