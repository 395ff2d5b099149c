"""Turns limits on bidders' allocations into values of variables where it can, and else into rows."""

import math
from collections.abc import Iterator, Mapping
from fractions import Fraction

from optauction.engine import Row
from optauction.pricing.encoding import Shape, Stake
from optauction.pricing.session import LOSES, Fixing

IMPOSSIBLE = Row({}, -1)


def restrictions(fixed: Mapping[int, tuple[Stake, Fixing]]) -> tuple[dict[int, bool], list[Row]]:
    values: dict[int, bool] = {}
    rows: list[Row] = []
    for stake, fixing in fixed.values():
        for restriction in _restrictions(stake, fixing):
            if isinstance(restriction, Row):
                rows.append(restriction)
            elif values.setdefault(*restriction) != restriction[1]:
                rows.append(IMPOSSIBLE)
    return values, rows


def _restrictions(stake: Stake, fixing: Fixing) -> Iterator[tuple[int, bool] | Row]:
    least, most, alternatives = fixing
    if fixing == LOSES and stake.own:
        yield from ((j, False) for j in stake.own)
        return
    if alternatives is not None:
        yield from ((j, False) for a, j in stake.picks.items() if a not in alternatives)
    # In whole steps from the stake's base.
    step = Fraction(1, math.lcm(*(a.denominator for a in stake.share.values())))
    terms = {j: int(a / step) for j, a in stake.share.items()}
    lowest, highest = (sum(a for a in terms.values() if sign * a > 0) for sign in (-1, 1))
    first = math.floor(-stake.base / step) + 1 if least is None else math.ceil((least - stake.base) / step)
    last = highest if most is None else math.floor((most - stake.base) / step)
    if max(first, lowest) > min(last, highest):
        yield IMPOSSIBLE
    elif not lowest and (len(terms) == 1 or stake.shape is Shape.UNARY):
        reached = 0
        for j, size in terms.items():
            if reached < first:
                yield j, True
            reached += size
            if reached > last:
                yield j, False
    elif stake.flag is not None and (least, most) in ((None, None), (0, 0)):
        yield stake.flag, least is None
    else:
        if first > lowest:
            yield Row({j: -a for j, a in terms.items()}, -first)
        if last < highest:
            yield Row(terms, last)
