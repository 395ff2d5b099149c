"""Chvatal-Gomory cuts: sums of rows that cut off a fractional point once they are rounded down."""

import numpy as np

from optauction.budget import Budget
from optauction.engine.branch_and_cut.pool import RowPool
from optauction.engine.branch_and_cut.relaxation import Relaxation
from optauction.engine.program import INTEGRALITY, LEAST_VIOLATION, Row, chvatal_gomory_cut
from optauction.masks import set_bits, to_mask

_CANDIDATES = 20  # of each kind in a round, and the number kept; more would slow the LP for little
_FRACTIONALS_PER_EXTRA = 8  # one more is allowed for every so many fractional variables
_LARGEST_DIVISOR = 30  # tableau rows with larger denominators give dense, shallow cuts
_LEAST_DEPTH = 0.022  # a cut nearer to the point than this hardly moves the bound
_DENSE_ENTRIES = 4_000_000  # the candidates are judged in a dense matrix of at most 32 MB
_MOST_SLACK = 0.6  # a row with more uses up most of the violation that a halved sum can have
_MOST_ODD = 4  # each odd coefficient left in a sum costs some of that violation too
_CLEAR_MARGIN = 5 * LEAST_VIOLATION  # asked of a candidate before the work of building it
# Long rows slow every later LP, so a cut has at most this many terms, and a share of the variables more.
_SHORT_ROW = 30
_VARIABLES_PER_EXTRA_TERM = 20

Recipe = tuple[dict[int, int], int]  # the multiple of each row, and the divisor


def rounding_cuts(
    relaxation: Relaxation, point: np.ndarray, knapsacks: list[int], budget: Budget
) -> list[Row]:
    """`point` must be the relaxation's latest optimum. `knapsacks` are the rows to seek covers in."""
    pool = relaxation.pool
    recipes = _zero_half_sums(pool, relaxation.rows, point, budget)
    if not relaxation.base:
        recipes += _tableau_rows(relaxation, point)
    recipes += _knapsack_covers(pool, knapsacks, point)
    ones = np.flatnonzero(point > 0.5).tolist()
    return [chvatal_gomory_cut(pool.rows, *recipe, ones) for recipe in _deepest(recipes, pool, point)]


def _zero_half_sums(pool: RowPool, usable: np.ndarray, point: np.ndarray, budget: Budget) -> list[Recipe]:
    """Caprara and Fischetti's {0, 1/2}-cuts: add some rows, halve the sum and round it down.

    Elimination modulo 2 looks for sums of tight rows that are even on the fractional variables and odd
    on the right. A variable over one half counts as its complement.
    """
    raised, distance, slack = point > 0.5, np.minimum(point, 1 - point), pool.slack(point)
    fractional = np.flatnonzero(distance > INTEGRALITY)
    fractional = fractional[np.argsort(distance[fractional], kind="stable")]
    bit = np.zeros(len(point), int)  # bit 0 is the right-hand side
    bit[fractional] = np.arange(1, len(fractional) + 1)
    is_odd = pool.value & 1
    right = (pool.bound + pool.totals(is_odd * raised[pool.column]).astype(int)) & 1
    tight = np.zeros(len(slack), bool)
    tight[usable] = slack[usable] < _MOST_SLACK
    entries = np.flatnonzero(tight[pool.row_of] & (bit[pool.column] * is_odd > 0))
    parity: dict[int, int] = {}
    for r, place in zip(pool.row_of[entries].tolist(), bit[pool.column[entries]].tolist(), strict=True):
        parity[r] = parity.get(r, 0) | 1 << place
    rows = sorted(parity, key=lambda r: (max(slack[r], INTEGRALITY), len(pool.rows[r].terms)))
    loose = to_mask(place for place, r in enumerate(rows) if slack[r] > INTEGRALITY)
    pivots: dict[int, tuple[int, int]] = {}  # by highest bit, a sum's odd places and its rows
    found: dict[int, int] = {}  # by a sum's rows, its odd places
    for place, r in enumerate(rows):
        budget.check()
        odd, used = parity[r] | int(right[r]), 1 << place
        while odd:
            if odd & 1 and odd.bit_count() <= _MOST_ODD:
                found[used] = odd
            if odd == 1:
                break
            if odd.bit_length() not in pivots:
                pivots[odd.bit_length()] = odd, used
                break
            pivot_odd, pivot_used = pivots[odd.bit_length()]
            odd, used = odd ^ pivot_odd, used ^ pivot_used
    slacks, distances = slack[rows].tolist(), distance[fractional].tolist()
    promising = []
    for used, odd in found.items():
        loss = sum(slacks[k] for k in set_bits(used & loose)) + sum(distances[k] for k in set_bits(odd >> 1))
        if loss < 1 - _CLEAR_MARGIN:
            promising.append((used.bit_count() / (1 - loss) ** 2, used))
    best = sorted(promising)[: _CANDIDATES + len(fractional) // _FRACTIONALS_PER_EXTRA]
    return [({rows[place]: 1 for place in set_bits(used)}, 2) for _, used in best]


def _knapsack_covers(pool: RowPool, knapsacks: list[int], point: np.ndarray) -> list[Recipe]:
    """Each tight row alone, divided by a coefficient in use. The largest gives an extended cover cut."""
    if not knapsacks:
        return []
    recipes: list[Recipe] = []
    values, slack = point.tolist(), pool.slack(point)
    for number in knapsacks:
        if slack[number] < _MOST_SLACK:
            used = [
                (abs(a), values[j]) for j, a in pool.rows[number].terms.items() if values[j] > INTEGRALITY
            ]
            divisors = {a for a, x in used if x < 1 - INTEGRALITY}
            if divisors:
                recipes += [({number: 1}, a) for a in sorted(divisors | {max(used)[0]}) if a > 1]
    return recipes


def _tableau_rows(relaxation: Relaxation, point: np.ndarray) -> list[Recipe]:
    """Gomory's cuts, from the tableau rows of fractional variables whose denominators are small."""
    distance = np.minimum(point, 1 - point)
    count = min(_CANDIDATES, np.count_nonzero(distance > _CLEAR_MARGIN))
    chosen = np.argsort(-distance, kind="stable")[:count]
    divisors, recipes = np.arange(2, _LARGEST_DIVISOR + 1), []
    for multipliers in relaxation.tableau_multipliers(chosen):
        used = (np.abs(multipliers - np.rint(multipliers)) > INTEGRALITY).nonzero()[0]
        scaled = divisors[:, None] * multipliers[used]
        fits = (np.abs(scaled - np.rint(scaled)) < INTEGRALITY).all(axis=1)
        if len(used) and fits.any():
            divisor, times = int(divisors[fits.argmax()]), np.rint(scaled[fits.argmax()]).astype(int)
            for sign in (1,) if divisor == 2 else (1, -1):  # modulo 2 they are the same
                multiples = zip(
                    relaxation.rows[used].tolist(), (sign * times % divisor).tolist(), strict=True
                )
                recipes.append((dict(multiples), divisor))
    return recipes


def _deepest(recipes: list[Recipe], pool: RowPool, point: np.ndarray) -> list[Recipe]:
    """Those whose cuts lie furthest from the point and are not too long, judged in floating point."""
    rows = np.array(sorted({r for multiples, _ in recipes for r in multiples}), int)
    place = np.full(len(pool.rows), -1)
    place[rows] = np.arange(len(rows))
    entries = np.flatnonzero(place[pool.row_of] >= 0)
    columns = np.flatnonzero(np.bincount(pool.column[entries]))
    if not 0 < len(rows) * len(columns) <= _DENSE_ENTRIES:
        return _deepest(recipes[: len(recipes) // 2], pool, point) if len(recipes) > 1 else []
    matrix = np.zeros((len(rows), len(columns)))
    matrix[place[pool.row_of[entries]], np.searchsorted(columns, pool.column[entries])] = pool.value[entries]
    times = np.zeros((len(recipes), len(rows)))
    for k, (multiples, _) in enumerate(recipes):
        times[k, place[list(multiples)]] = list(multiples.values())
    divisors, x = np.array([[divisor] for _, divisor in recipes]), point[columns]
    total = times @ matrix
    terms = np.where(x > 0.5, np.ceil(total / divisors), np.floor(total / divisors))
    added = (terms * divisors - total) @ (x > 0.5)
    excess = terms @ x - np.floor((times @ pool.bound[rows] + added) / divisors[:, 0])
    depth = excess / np.sqrt((terms * terms).sum(axis=1) + 1)
    short = np.count_nonzero(terms, axis=1) <= _SHORT_ROW + len(point) // _VARIABLES_PER_EXTRA_TERM
    usable = (excess > LEAST_VIOLATION) & (depth > _LEAST_DEPTH) & short
    distinct = {
        terms[k].tobytes(): recipes[k] for k in np.argsort(-depth, kind="stable").tolist() if usable[k]
    }
    fractionals = np.count_nonzero((point > INTEGRALITY) & (point < 1 - INTEGRALITY))
    return list(distinct.values())[: _CANDIDATES + fractionals // _FRACTIONALS_PER_EXTRA]
