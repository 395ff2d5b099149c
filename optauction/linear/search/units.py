"""Restates a model so that a solver's absolute tolerances mean the same in whatever units it was written.

Every step is exact, and compares only numbers of one dimension. So a model whose rows and continuous
variables are rescaled gives the solver the same program.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from fractions import Fraction
from statistics import median_low

from optauction.budget import Budget
from optauction.linear.fields import Rational, Variable
from optauction.linear.structure import Form, Limit, negated, reach_of, size_of

_PASSES = 2  # over the rows: enough to size a variable by one that is itself sized by a third
_UNIT_BITS = 16  # a unit is at most 2**this times a variable's least size, since a bound of 1e30 means none
_ROW_BITS = 10  # a row's entries stay under 2**this, so that rounding stays far below a solver's tolerance


# What some terms of a sum leave of a limit. Where floats were rounded, a remainder of that size is none.
Net = Callable[[Rational, Sequence[Rational], Form], Rational]


def tightened(
    variables: Sequence[Variable], rows: Sequence[Limit], net: Net
) -> tuple[list[Variable], list[Limit]]:
    """The same feasible points, with loose bounds drawn in and each big M cut to what is needed."""
    tight = list(variables)
    for _ in range(_PASSES):
        for row in rows:
            for form, limit in _sides(row):
                _draw_in(tight, form, limit, net)
    kept = []
    for row in rows:
        if row.lower == row.upper:
            kept.append(row)
        else:
            kept += [cut for side in _sides(row) if (cut := _cut_down(tight, *side, net))]
    return tight, kept


def _sides(row: Limit) -> Iterator[tuple[Form, Rational]]:
    """The row as sums that are at most a limit."""
    form = {v: a for v, a in row.form.items() if a}
    if row.upper is not None:
        yield form, row.upper
    if row.lower is not None:
        yield negated(form), -row.lower


def _draw_in(variables: list[Variable], form: Form, limit: Rational, net: Net) -> None:
    """A continuous bound is worth taking if it halves the range. An empty range is left to the solver."""
    ends = {v: variables[v].lower if a > 0 else variables[v].upper for v, a in form.items()}
    endless = [v for v, end in ends.items() if end is None]
    terms = [form[v] * end for v, end in ends.items() if end]
    room = net(limit, terms, form)
    if len(endless) > 1 or (room < 0 and not endless):
        return
    for v in endless or form:
        a, (name, is_integer, lower, upper) = form[v], variables[v]
        needed = room if is_integer else 2 * room
        if lower is not None and upper is not None and needed >= size_of(a) * (upper - lower):
            continue
        step: Rational = Fraction(room) / size_of(a)
        if is_integer:
            step = math.floor(step)
            if net(limit, [*terms, size_of(a) * (step + 1)], form) >= 0:
                step += 1
        bound = (ends[v] or 0) + (step if a > 0 else -step)
        if a > 0 and (upper is None or bound < upper):
            variables[v] = Variable(name, is_integer, lower, bound)
        elif a < 0 and (lower is None or bound > lower):
            variables[v] = Variable(name, is_integer, bound, upper)


def _cut_down(variables: Sequence[Variable], form: Form, limit: Rational, net: Net) -> Limit | None:
    """None if the bounds imply the row. One step of an integer need do no more than make it so."""
    highest = ((v, variables[v].upper if a > 0 else variables[v].lower) for v, a in form.items())
    ends = {v: end for v, end in highest if end is not None}
    if len(ends) < len(form):
        return Limit(form, None, limit)
    excess = -net(limit, [form[v] * ends[v] for v in form], form)
    if excess <= 0:
        return None
    cut = dict(form)
    for v, a in form.items():
        if variables[v].is_integer and size_of(a) > excess:
            cut[v] = excess if a > 0 else -excess
            limit -= (a - cut[v]) * ends[v]
    return Limit(cut, None, limit)


def units_of(variables: Sequence[Variable], sizes: Sequence[Rational]) -> list[Rational]:
    """An integer's natural unit is 1. A continuous variable's lies between its least size and its bounds."""
    sized = zip(variables, sizes, strict=True)
    return [1 if v.is_integer else size * _half_way(size, reach_of(v), _UNIT_BITS) for v, size in sized]


def near_box(variables: Sequence[Variable], sizes: Sequence[Rational], objective: Form) -> list[Variable]:
    """The variables, with any bound drawn in that is huge beside a row or the rest of the objective."""
    box = list(variables)
    terms = {v: size_of(a) * sizes[v] for v, a in objective.items() if a and not is_fixed(variables[v])}
    usual = median_low([t for v, t in terms.items() if variables[v].is_integer] or [*terms.values()] or [0])
    for j, (v, size) in enumerate(zip(variables, sizes, strict=True)):
        cap = size * 2**_UNIT_BITS * (min(Fraction(usual) / terms[j], 1) if j in terms else 1)
        if not v.is_integer and (v.upper or 0) > cap > (v.lower or 0):
            box[j] = box[j]._replace(upper=cap)
        if not v.is_integer and (v.lower or 0) < -cap < (v.upper or 0):
            box[j] = box[j]._replace(lower=-cap)
    return box


def least_sizes(
    variables: Sequence[Variable], rows: Sequence[Limit], known: Sequence[Rational], budget: Budget
) -> list[Rational]:
    """For a continuous variable, the least that a row could ask it to balance, or that its bounds allow.

    Those of the first few are `known`, and are left out.
    """
    least = [*known, *(1 if v.is_integer else reach_of(v) for v in variables[len(known) :])]
    sought = {j for j, v in enumerate(variables) if j >= len(known) and not (v.is_integer or is_fixed(v))}
    passes = 0
    while sought:
        before, passes = list(least), passes + 1
        for row in rows:
            budget.check()
            for v, size in _balanced(row, before, variables) if not sought.isdisjoint(row.form) else ():
                if v in sought:
                    least[v] = min(least[v] or size, size)
        if passes >= _PASSES:
            sought = {v for v in sought if not least[v]}
            if sought and least == before:  # rows with no constant fix only the ratios of their variables
                least[sought.pop()] = 1
    return [size or 1 for size in least[len(known) :]]


def _balanced(
    row: Limit, sizes: Sequence[Rational], variables: Sequence[Variable]
) -> Iterator[tuple[int, Rational]]:
    """For each variable, the value at which its term matches the largest other part of the row."""
    terms = {v: size_of(a) * sizes[v] for v, a in row.form.items() if not is_fixed(variables[v])}
    fixed = sum(a * (variables[v].lower or 0) for v, a in row.form.items() if v not in terms)
    limits = [size_of(end - fixed) for end in (row.lower, row.upper) if end is not None]
    first, second, *_ = sorted([*terms.values(), max(limits, default=0), 0], reverse=True)
    for v, term in terms.items():
        if (other := second if term == first else first) and row.form[v]:
            yield v, Fraction(other) / size_of(row.form[v])


def is_fixed(variable: Variable) -> bool:
    return variable.lower is not None and variable.lower == variable.upper


def row_unit(entries: Sequence[Rational]) -> Fraction:
    """What to divide a row by, so that its entries lie on both sides of 1."""
    sizes = list(map(size_of, entries))
    return Fraction(max(sizes)) / _half_way(min(sizes), max(sizes), _ROW_BITS)


def _half_way(small: Rational, large: Rational, most_bits: int) -> int:
    """A power of two near the square root of their ratio."""
    return 1 << min(int(large // small).bit_length() // 2, most_bits)
