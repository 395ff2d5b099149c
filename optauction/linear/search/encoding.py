"""A market of bounded integers as independent 0/1 programs.

A variable is its lower bound plus binary digits. Stored certificates rely on the numbering of the parts,
their digits and their rows, which docs/explanation/linear.md states.
"""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from fractions import Fraction
from itertools import accumulate, groupby
from typing import Any

from optauction.budget import Budget
from optauction.engine import Program, Row
from optauction.linear.fields import Rational
from optauction.linear.structure import Bids, Form, Limit, Point, Structure, negated, value_of


class Split:
    """`lower` and `upper` are the variables' bounds once those who cannot win are left out."""

    def __init__(self, structure: Structure, rows: Sequence[Limit], bids: Bids, budget: Budget) -> None:
        self.structure = structure
        self.lower: list[Any] = [variable.lower for variable in structure.variables]
        self.upper: list[Any] = [variable.upper for variable in structure.variables]
        rows = [*rows, *self._leave_out(bids)]
        binding: list[Row] = []
        for row in rows:
            budget.check()
            binding += whole_rows(row, self.lower, self.upper)
        self.is_infeasible = not all(row.terms for row in binding)  # as far as the bounds alone show
        binding = [row for row in binding if row.terms]
        reach = {i: self._free([*structure.shares[i], *structure.picks[i]]) for i in bids.gains}
        links = [*(list(row.terms) for row in binding), *reach.values()]
        leader = _leaders(self._free(range(len(self.lower))), links)
        members: dict[int, tuple[list[int], list[Row], list[int]]] = {}
        for v, first in leader.items():
            members.setdefault(first, ([], [], []))[0].append(v)
        for whole in binding:
            members[leader[next(iter(whole.terms))]][1].append(whole)
        for i, variables in reach.items():
            if variables:
                members[leader[variables[0]]][2].append(i)
        self.parts = []
        for member in members.values():
            budget.check()
            self.parts.append(DigitLayout(self, *member))

    def _free(self, variables: Iterable[int]) -> list[int]:
        return [v for v in variables if self.lower[v] != self.upper[v]]

    def _leave_out(self, bids: Bids) -> Iterator[Limit]:
        """Holds sums at 0: by fixing their variables where that is the same thing, and else by a row."""
        nothing = [share for i, share in enumerate(self.structure.shares) if i not in bids.gains]
        for form in [*nothing, *({v: 1} for v in bids.barred)]:
            ends = {v: self.lower[v] if a > 0 else self.upper[v] for v, a in form.items()}
            if sum(a * ends[v] for v, a in form.items()):
                yield Limit(form, 0, 0)
            else:
                for v, end in ends.items():
                    self.lower[v] = self.upper[v] = end


class DigitLayout:
    """Variables that no row and no bidder joins to the others, with their bidders in listing order.

    `flags` holds, for the bidders that have one, the digit that says whether they get anything. Where an
    order of digits cannot express the tie rule, `tie_forms` lists the sums that it compares instead.
    """

    def __init__(self, whole: Split, variables: list[int], rows: list[Row], bidders: list[int]) -> None:
        self.bidders, self.lower = bidders, whole.lower
        spans = {v: whole.upper[v] - whole.lower[v] for v in variables}
        starts = list(accumulate((span.bit_length() for span in spans.values()), initial=0))
        self._digits = {v: range(starts[place], starts[place + 1]) for place, v in enumerate(variables)}
        self._size = starts[-1]
        self._rows = [row._replace(terms=self.on_digits(row.terms)) for row in rows]
        self._rows += [Row(self.on_digits({v: 1}), span) for v, span in spans.items() if span & (span + 1)]
        self._at_most_one: dict[int, list[int]] = {}  # for each digit, the rows of that form which hold it
        for number, row in enumerate(self._rows):
            if row.bound == 1 and min(row.terms.values()) > 0:
                for j in row.terms:
                    self._at_most_one.setdefault(j, []).append(number)
        self._replaced: set[int] = set()
        self.flags: dict[int, int] = {}
        shares = {i: coprime(self.on_digits(whole.structure.shares[i]))[0] for i in bidders}
        orders = [self._tie_order(i, share) for i, share in shares.items()]
        picks = [j for i in bidders for v in whole.structure.picks[i] for j in self._digits.get(v, ())]
        self.tie_forms = [*shares.values(), *({j: 1} for j in picks)] if None in orders else []
        order = [] if self.tie_forms else [*(j for digits in orders for j in digits or ()), *picks]
        kept = [row for number, row in enumerate(self._rows) if number not in self._replaced]
        self.program = Program(self._size, kept, list(dict.fromkeys(order)))

    def on_digits(self, form: Mapping[int, Any]) -> dict[int, Any]:
        """This part's terms of a sum, less their value at the lower bounds."""
        digits = self._digits
        if len(form) > len(digits):
            form = {v: form[v] for v in digits if v in form}
        return {j: a * (1 << k) if k else a for v, a in form.items() for k, j in enumerate(digits.get(v, ()))}

    def encode(self, idle: Point) -> frozenset[int]:
        """The digits of a point in which nobody wins."""
        rises = ((int(idle[v] - self.lower[v]), digits) for v, digits in self._digits.items())
        return frozenset(j for rise, digits in rises for k, j in enumerate(digits) if rise >> k & 1)

    def decode(self, chosen: frozenset[int], into: list[Rational]) -> None:
        for v, digits in self._digits.items():
            into[v] = self.lower[v] + sum(1 << k for k, j in enumerate(digits) if j in chosen)

    def _tie_order(self, bidder: int, share: Mapping[int, int]) -> list[int] | None:
        """Digits that, compared in turn, compare this bidder's allocations. None if there are none."""
        falling = sorted(share, key=lambda j: (-share[j], j))
        sizes = [share[j] for j in falling]
        if min(sizes, default=1) < 0:
            return None
        if len(falling) == 1:
            self.flags[bidder] = falling[0]
        if all(2 * size > total for size, total in zip(sizes[::-1], accumulate(sizes[::-1]), strict=True)):
            return falling
        holding = [
            r for r in self._at_most_one.get(falling[0], ()) if share.keys() <= self._rows[r].terms.keys()
        ]
        if not holding:
            return None
        # The digits are exclusive, and the engine searches far better if it is given them as a group.
        head = self.flags[bidder] = self._add_sum(falling)
        self._replaced.update(r for r in holding if self._rows[r] == Row(dict.fromkeys(share, 1), 1))
        *higher, _ = (list(level) for _, level in groupby(falling, share.__getitem__))
        return [*(level[0] if len(level) == 1 else self._add_sum(level) for level in higher), head]

    def _add_sum(self, exclusive: Sequence[int]) -> int:
        """A new digit, which says whether one of these is 1."""
        self._rows.append(Row(dict.fromkeys(sorted(exclusive), 1) | {self._size: -1}, 0, True))
        self._size += 1
        return self._size - 1


def whole_rows(row: Limit, lower: Any, upper: Any) -> Iterator[Row]:
    """Over the free variables' rises from their lower bounds, in coprime integers, where it can bind.

    A row with no terms shows that it cannot hold.
    """
    base = value_of(row.form, lower)
    terms, unit = coprime({v: a for v, a in row.form.items() if lower[v] != upper[v]})
    if terms and row.lower is not None and row.lower == row.upper:
        total = (row.lower - base) / unit
        sign = -1 if 2 * sum(a < 0 for a in terms.values()) > len(terms) else 1
        is_whole = total.denominator == 1
        yield (
            Row({v: sign * a for v, a in terms.items()}, sign * int(total), True) if is_whole else Row({}, -1)
        )
        return
    for sign, limit in ((1, row.upper), (-1, row.lower)):
        if limit is not None:
            side: Any = terms if sign > 0 else negated(terms)
            bound = sign * (limit - base) * unit.denominator // unit.numerator
            if sum(a * (upper[v] - lower[v]) for v, a in side.items() if a > 0) > bound:
                yield Row(side, bound)


def coprime(form: Form) -> tuple[dict[int, int], Fraction]:
    """The coefficients as coprime integers, and the positive unit that they count."""
    denominator = math.lcm(*{a.denominator for a in form.values()})
    whole = {v: a.numerator * (denominator // a.denominator) for v, a in form.items()}
    divisor = math.gcd(*whole.values()) or 1
    return {v: a // divisor for v, a in whole.items()} if divisor > 1 else whole, Fraction(
        divisor, denominator
    )


def _leaders(variables: Sequence[int], links: Iterable[Sequence[int]]) -> dict[int, int]:
    """For each variable, one that stands for all those that the links join it to."""
    groups = {v: [v] for v in variables}
    for link in links:
        for v in link[1:]:
            small, large = groups[v], groups[link[0]]
            if small is not large:
                small, large = sorted((small, large), key=len)
                large += small
                groups.update(dict.fromkeys(small, large))
    return {v: group[0] for v, group in groups.items()}
