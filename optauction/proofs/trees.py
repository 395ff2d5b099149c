"""Checks that a branching tree leaves no feasible point that beats a given one.

It serves any 0/1 program with integer rows and objective, of either sign. All arithmetic is in integers.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

from optauction.budget import Budget
from optauction.errors import shown
from optauction.proofs.claims import Refuted, Unproved, expect, expect_indices, malformed
from optauction.proofs.heavy_sets import has_heavier_set
from optauction.proofs.rows import Row, mask_of, members

_SPARE_BITS = 256  # by how much a multiplier may be longer than the objective
_CUT_BITS = 4096  # of a cut's multiples and divisor; a row of long decimals is divided by a long number
_MOST_VERTICES = 5_000  # in one search, whose table of conflicts is dense


class Space(Protocol):
    """The variables of a program. One with no known conflicts returns 0 for each."""

    size: int

    def conflicts(self, j: int) -> int:
        """As a bit mask, other variables that cannot be 1 together with variable j."""


class Dual(NamedTuple):
    """For a feasible x, 2**shift c.x = constant + reduced.x - the sum of each multiplier times its slack."""

    shift: int
    constant: int
    reduced: Sequence[int]
    multipliers: Sequence[tuple[int, Row]]

    def greatest(self, ones: int, free: Iterable[int]) -> int:
        """The greatest value of constant + reduced.x in a box."""
        reduced = self.reduced
        gains = [reduced[j] for j in free if reduced[j] > 0]
        return self.constant + sum([reduced[j] for j in members(ones)]) + sum(gains)


@dataclass(slots=True)
class Box:
    """The variables fixed at 1 and at 0, as bit masks, and an upper bound proved for the points within.

    `dual` is what proved the bound. It is kept only while near-ties are being looked for in this box.
    """

    ones: int
    zeros: int
    bound: int | float
    dual: Dual | None = None

    def copy(self) -> "Box":
        return Box(self.ones, self.zeros, self.bound, self.dual)

    def bar(self, variables: int) -> None:
        self.zeros |= variables
        if self.ones & self.zeros:
            self.bound = -math.inf

    def take(self, space: Space, variables: Iterable[int]) -> "Box":
        for j in variables:
            self.ones |= 1 << j
            self.bar(space.conflicts(j))
        return self

    def free(self, size: int) -> list[int]:
        return members(((1 << size) - 1) & ~(self.ones | self.zeros))

    def precedes(self, point: frozenset[int], order: Sequence[int]) -> bool:
        """Whether the tie rule prefers some corner of the box to this point."""
        for j in order:
            if self.zeros >> j & 1 == (j in point):  # the box's most preferred corner first differs here
                return j not in point
        return False


class TreeCheck:
    """With `order`, a point of equal value that the tie rule prefers beats `best` too.

    With a `margin`, `close` collects boxes that hold every feasible point within that much of the value.
    """

    def __init__(
        self,
        space: Space,
        rows: Sequence[Row],
        objective: Sequence[int],
        best: frozenset[int],
        order: Sequence[int],
        budget: Budget,
        margin: int = 0,
    ) -> None:
        self.space, self.rows, self.objective, self.best, self.order = space, rows, objective, best, order
        self.value = sum([objective[j] for j in best])
        self.margin = margin
        self.close: list[Box] = []
        self._budget = budget
        self._most_bits = sum(map(abs, objective)).bit_length() + _SPARE_BITS

    def check(self, tree: Any, root: Box) -> None:
        """The steps come in preorder: a variable splits the box, side 1 first, and null ends a leaf."""
        space, boxes = self.space, [root]
        if self.margin:
            root.dual = Dual(0, 0, self.objective, ())
        for place, step in enumerate(expect(tree, list, "a tree")):
            self._budget.check()
            if not boxes:
                raise Refuted(f"step {place} comes after the tree's last leaf")
            box = boxes[-1]
            if step is None:
                if boxes.pop().bound > self._target(box):
                    raise Refuted(f"the leaf at step {place} may hold a better allocation")
                if box.dual and box.bound >= self.value - self.margin:
                    self.close.append(box)
            elif type(step) is int and 0 <= step < space.size:
                boxes.append(box.copy().take(space, [step]))
                box.bar(1 << step)
            elif type(step) is list and len(step) == 2 and step[0] == "any":
                # On side 1 one of these variables is 1, which bars whatever conflicts with them all.
                variables = expect_indices(step[1], space.size, "a split's variables")
                common = (1 << space.size) - 1
                for j in variables:
                    common &= space.conflicts(j)
                boxes.append(box.copy())
                boxes[-1].bar(common)
                box.bar(mask_of(variables))
            elif type(step) is list and len(step) == 4 and step[0] == "bound":
                self._apply_multipliers(box, *step[1:])
            elif type(step) is list and len(step) == 3 and step[0] == "cover":
                self._apply_cover(box, *step[1:])
            elif type(step) is list and len(step) == 2 and step[0] == "search":
                self._apply_search(box, expect_indices(step[1], space.size, "a search's variables"))
            else:
                raise malformed(f"the step {shown(step)} is of no known kind")
        if boxes:
            raise Refuted("the tree ends with a branch still open")

    def _target(self, box: Box) -> int:
        """A box is done with once its bound is at most this."""
        return self.value - box.precedes(self.best, self.order)

    def _apply_multipliers(self, box: Box, exponent: Any, used: Any, multipliers: Any) -> None:
        used = expect_indices(used, len(self.rows), "a step's rows")
        self._expect_numbers(multipliers, len(used))
        if abs(expect(exponent, int, "an exponent")) > self._most_bits:
            raise malformed("a step's exponent is far too large")
        shift, up = max(-exponent, 0), max(exponent, 0)
        dual = self._dual(shift, [(y << up, self.rows[r]) for r, y in zip(used, multipliers, strict=True)])
        free = box.free(self.space.size)
        total = self._tighten(box, dual, free)
        spare = total - ((self._target(box) + 1) << shift)
        if spare < 0:
            return
        # Reduced-cost fixing: a variable is fixed if its other value would close the box.
        fixed = [j for j in free if abs(dual.reduced[j]) > spare]
        if box.dual:
            self._keep_close(box, dual, total, fixed)
        box.ones |= mask_of([j for j in fixed if dual.reduced[j] > 0])
        box.zeros |= mask_of([j for j in fixed if dual.reduced[j] < 0])

    def _keep_close(self, box: Box, dual: Dual, total: int, fixed: list[int]) -> None:
        """Note what the fixing cuts off by less than the margin."""
        if total >> dual.shift <= self.value + self.margin:
            self.close.append(Box(box.ones, box.zeros, box.bound, dual))
            box.dual = None  # the whole box is noted
            return
        for j in fixed:
            if (total - abs(dual.reduced[j])) >> dual.shift >= self.value - self.margin:
                one, zero = (0, 1 << j) if dual.reduced[j] > 0 else (1 << j, 0)
                self.close.append(Box(box.ones | one, box.zeros | zero, box.bound, dual))

    def _apply_cover(self, box: Box, cliques: Any, weights: Any) -> None:
        """At most one variable of a clique is 1, so each clique is a row, and its weight a multiplier."""
        self._expect_numbers(weights, len(expect(cliques, list, "a cover")))
        free = box.free(self.space.size)
        unfixed, multipliers = set(free), []
        for clique, weight in zip(cliques, weights, strict=True):
            if weight < 0 or not is_clique(self.space, expect_indices(clique, self.space.size, "a clique")):
                raise Refuted("a cover holds a negative weight, or a set that is no clique")
            if covered := unfixed.intersection(clique):
                multipliers.append((weight, Row(dict.fromkeys(covered, 1), 1)))
        self._tighten(box, self._dual(0, multipliers), free)

    def _apply_search(self, box: Box, order: list[int]) -> None:
        """Try all sets of these variables that have no conflict. Any other free variable counts in full."""
        if box.bound <= (target := self._target(box)):
            return
        gains = {j: self.objective[j] for j in box.free(self.space.size) if self.objective[j] > 0}
        vertices = [j for j in order if j in gains]
        weights = [gains.pop(j) for j in vertices]
        most = target - sum(gains.values()) - sum([self.objective[j] for j in members(box.ones)])
        if self.margin or sum(weights) >= 2**63 or len(vertices) > _MOST_VERTICES:
            raise Unproved("a search in the proof is beyond the checker's machine integers")
        conflicts, size = [self.space.conflicts(j) for j in vertices], self.space.size
        if most < 0 or (
            most < sum(weights) and has_heavier_set(conflicts, size, vertices, weights, most, self._budget)
        ):
            raise Refuted("a search finds a set without conflicts that is worth more")
        box.bound = target

    def _dual(self, shift: int, multipliers: list[tuple[int, Row]]) -> Dual:
        reduced, constant = [gain << shift for gain in self.objective], 0
        for y, row in multipliers:
            if y < 0 and not row.equal:
                raise Refuted("an inequality has a negative multiplier")
            constant += y * row.bound
            for j, coefficient in row.terms.items():
                reduced[j] -= y * coefficient
        return Dual(shift, constant, reduced, multipliers)

    def _tighten(self, box: Box, dual: Dual, free: list[int]) -> int:
        total = dual.greatest(box.ones, free)
        if total >> dual.shift <= box.bound:
            box.bound, box.dual = total >> dual.shift, box.dual and dual
        return total

    def _expect_numbers(self, numbers: Any, count: int) -> None:
        whole = set(map(type, expect(numbers, list, "multipliers"))) <= {int} and len(numbers) == count
        if not whole or max(map(int.bit_length, numbers), default=0) > self._most_bits:
            raise malformed(f"a step needs {count} whole multipliers of modest size")


def is_clique(space: Space, variables: Sequence[int]) -> bool:
    """Whether no two of these variables can both be 1."""
    earlier = 0
    for j in variables:
        if earlier & ~space.conflicts(j):
            return False
        earlier |= 1 << j
    return True


def plain_cut(space: Space, rows: Sequence[Row], cut: Any) -> Row:
    """The next row, from a reason that needs no knowledge of the auction."""
    if expect(cut, list, "a cut")[:1] == ["round"] and len(cut) == 5:
        row = rounded_row(rows, space.size, *cut[1:])
    elif cut[:1] == ["exclusive"] and len(cut) == 2:
        clique = expect_indices(cut[1], space.size, "a cut's variables")
        row = Row(dict.fromkeys(clique, 1), 1) if is_clique(space, clique) else None
    else:
        raise malformed(f"the cut {shown(cut)} is of no known kind")
    if row is None:
        raise Refuted(f"the cut that would be row {len(rows)} ({cut[0]}) does not follow from the instance")
    return row


def rounded_row(
    rows: Sequence[Row], size: int, used: Any, multiples: Any, divisor: Any, raised: Any
) -> Row | None:
    """A Chvatal-Gomory cut: add multiples of rows, divide, and round down. None if the numbers are unfit.

    Only an equality may have a negative multiple. The coefficient of a raised variable is rounded up instead,
    by adding enough of x <= 1.
    """
    used = expect_indices(used, len(rows), "a cut's rows")
    factors = [*expect(multiples, list, "multiples"), divisor]
    if len(used) != len(multiples) or not all(type(n) is int and n.bit_length() < _CUT_BITS for n in factors):
        return None
    if divisor <= 0 or not all(n > 0 or (n and rows[r].equal) for r, n in zip(used, multiples, strict=True)):
        return None
    total: dict[int, int] = {}
    bound = 0
    for r, multiple in zip(used, multiples, strict=True):
        bound += multiple * rows[r].bound
        for j, coefficient in rows[r].terms.items():
            total[j] = total.get(j, 0) + multiple * coefficient
    for j in total.keys() & expect_indices(raised, size, "a cut's variables"):
        bound += -total[j] % divisor
        total[j] += -total[j] % divisor
    row = Row({j: a // divisor for j, a in total.items() if a // divisor}, bound // divisor)
    # Cuts built on cuts could otherwise grow ever longer numbers.
    longest = max(map(abs, [bound, *total.values()])) // divisor
    return row if longest < 2**62 or longest <= max(abs(rows[r].bound) for r in used) else None
