"""Follows what one variable's value forces on the others, among points as good as the incumbent."""

from collections import deque
from collections.abc import Callable, Container, Mapping
from typing import NamedTuple

from optauction.engine.regions.prices import Prices


class Consequences(NamedTuple):
    """`flip` holds the variables that are forced to differ from the incumbent. `rows` are those that forced
    anything, in turn. With `is_contradicted`, the last of them cannot hold.
    """

    flip: list[int]
    rows: list[int]
    is_contradicted: bool


def propagate(
    prices: Prices,
    chosen: Container[int],
    assumed: Mapping[int, bool],
    given: Callable[[int], bool | None],
    spare: Callable[[int], int],
) -> Consequences:
    """`given` says which variables are held where. No optimum loses over `spare` at a variable or its rows.

    Only changes are followed, since the incumbent already meets the other rows. Where every row has two
    terms, they lead to a contradiction or to another optimum.
    """
    known: dict[int, bool | None] = dict(assumed)
    flip = [j for j, is_one in assumed.items() if is_one != (j in chosen)]
    waiting, used = deque(prices.touching(flip)), list[int]()
    while waiting:
        terms, bound, equal, _ = prices.rows[r := waiting.popleft()]
        if r in prices.long:  # it seldom forces anything, and is slow to visit
            continue
        free, slack = [], bound
        for j, a in terms.items():
            if j not in known:
                known[j] = given(j)
            if known[j] is None:
                free.append((j, a))
            elif known[j]:
                slack -= a
        is_tight = equal or (r in prices.multipliers and any(prices.multipliers[r] > spare(j) for j in terms))
        has_forced = False
        for sign in (1, -1) if is_tight else (1,):
            room = sign * slack - sum([min(sign * a, 0) for _, a in free])
            if room < 0:
                return Consequences(flip, [*used, r], True)
            for j, a in free:
                if abs(a) > room:
                    known[j] = sign * a < 0
                    has_forced = True
                    if known[j] != (j in chosen):
                        flip.append(j)
                        waiting += prices.rows_of[j]
        if has_forced:  # even if it was the last to do so: a second visit may force more
            used.append(r)
    return Consequences(flip, used, False)
