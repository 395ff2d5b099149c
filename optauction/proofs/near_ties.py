"""Carries a tree's proof over from the stand-in weights to the true ones.

Only a point that comes within the stand-ins' total error of the optimum can truly beat it, and the tree
leaves all such points in a few boxes. There may be very many, so they are not listed one by one. In each box
they meet the rows with large multipliers exactly. If those equations fix the stand-ins' error at what it is
for the optimum, the true weights rank the box just as the stand-ins do. Otherwise the box is split.
"""

from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction

from flint import fmpz_mat

from optauction.budget import Budget
from optauction.proofs.claims import StepAllowance
from optauction.proofs.rows import Row, mask_of, members
from optauction.proofs.trees import Box, Dual, TreeCheck
from optauction.proofs.weights import WeightTerm, collected, sign_of

_STEPS = 20_000_000  # entries of matrices and boxes; some seconds' worth
_STEPS_PER_BOX = 200  # the least that a box costs, however small the program


def true_rivals(
    walk: TreeCheck,
    denominator: int,
    errors: Mapping[int, Sequence[WeightTerm]],
    order: Sequence[int],
    budget: Budget,
) -> Iterator[frozenset[int]]:
    """The points that meet all rows, and that beat `walk.best` for the true weights or by the tie rule.

    The stand-ins are `walk.objective` over `denominator`, and the tie rule must already be proved for them.
    `errors` holds the terms that, added to a coefficient, make it the true one.
    """
    effort = StepAllowance(_STEPS, "telling near-ties between irrational weights apart", budget)
    size, best, pending = walk.space.size, mask_of(walk.best), list(walk.close)
    equations = [row for row in walk.rows if row.equal]
    effort.grant(len(pending) * (size + _STEPS_PER_BOX) * 10)  # a longer tree earns more
    while pending:
        box = pending.pop()
        effort.spend(size + _STEPS_PER_BOX)
        if (tight := _narrow(walk, box)) is None:
            continue
        free = box.free(size)
        if (pivots := _solve([*tight, *equations], box, free, effort)) is None:
            continue
        # The error of a point, less the optimum's: `constant`, plus `slopes[k]` for each unsolved x[k] at 1.
        constant = [
            term.times(1 if box.ones >> j & 1 else -1)
            for j in members(box.ones ^ best)
            for term in errors.get(j, ())
        ]
        slopes = {j: list(errors.get(j, ())) for j in free if j not in pivots}
        for j in pivots.keys() & errors.keys():
            effort.spend(len(pivots[j]))
            for k, factor in pivots[j].items():
                (constant if k is None else slopes[k]).extend(term.times(factor) for term in errors[j])
        split = next((k for k in slopes if collected(slopes[k])), None)
        if split is None and _cannot_help(constant):
            continue
        if free:
            split = free[0] if split is None else split
            pending += [Box(box.ones, box.zeros | 1 << split, 0, box.dual), box.take(walk.space, [split])]
        elif _meets(walk.rows, point := frozenset(members(box.ones))):
            lead = Fraction(sum(walk.objective[j] for j in point) - walk.value, denominator)
            sign = sign_of([*constant, WeightTerm(None, lead)])
            if sign > 0 or (sign == 0 and box.precedes(walk.best, order)):
                yield point


def _cannot_help(error: list[WeightTerm]) -> bool:
    """Whether it is surely 0 or negative. No point is ahead under the stand-ins, so then none is truly."""
    terms = collected(error)
    return not terms or sum(term.enclose()[1] for term in terms) < 0


def _narrow(walk: TreeCheck, box: Box) -> list[Row] | None:
    """Fixes what the close points of a box share, and gives the rows that they all meet exactly.

    None if there is no close point.
    """
    dual = box.dual
    assert isinstance(dual, Dual)
    taken = members(box.ones)
    while not box.take(walk.space, taken).ones & box.zeros:
        free = box.free(walk.space.size)
        spare = dual.greatest(box.ones, free) - ((walk.value - walk.margin) << dual.shift)
        if spare < 0:
            break
        box.zeros |= mask_of([j for j in free if -dual.reduced[j] > spare])
        if not (taken := [j for j in free if dual.reduced[j] > spare]):
            return [row for y, row in dual.multipliers if y > spare and not row.equal]
    return None


def _solve(
    rows: list[Row], box: Box, free: list[int], effort: StepAllowance
) -> dict[int, dict[int | None, Fraction]] | None:
    """Solves the rows, as equations, for as many free variables as it can. None if they have no solution.

    Each is given as a sum of multiples of the unsolved ones, and of 1 under the key None.
    """
    unfixed, equations = set(free), []
    for row in rows:
        rest = row.bound - sum([a for j, a in row.terms.items() if box.ones >> j & 1])
        if terms := {j: row.terms[j] for j in unfixed.intersection(row.terms)}:
            equations.append((terms, rest))
        elif rest:
            return None
    if not equations:
        return {}
    columns = sorted({j for terms, _ in equations for j in terms})
    place = {j: column for column, j in enumerate(columns)}
    effort.spend(len(equations) * len(columns) // 4)  # an entry costs less here than a variable of a box
    matrix = fmpz_mat(len(equations), len(columns) + 1)
    for r, (terms, rest) in enumerate(equations):
        matrix[r, len(columns)] = -rest
        for j, a in terms.items():
            matrix[r, place[j]] = a
    echelon, _, rank = matrix.rref()
    labels: list[int | None] = [*columns, None]
    pivots = {}
    for entries in echelon.tolist()[:rank]:
        (pivot, lead), *others = [(label, int(a)) for label, a in zip(labels, entries, strict=True) if a]
        if pivot is None:
            return None
        pivots[pivot] = {label: Fraction(-a, lead) for label, a in others}
    return pivots


def _meets(rows: Sequence[Row], point: frozenset[int]) -> bool:
    return all(row.holds(point) for row in rows)
