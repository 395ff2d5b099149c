"""The checker's bounds on one weight or threshold, which a `Prior` offers to its users."""

from collections.abc import Callable
from fractions import Fraction

from optauction.budget import Budget
from optauction.errors import shown
from optauction.proofs.balls import ONE_AT_A_TIME, Imprecise
from optauction.proofs.claims import Interval, Unproved
from optauction.proofs.priors.schedules import Schedule, schedule_of
from optauction.proofs.priors.spec import parse

_ZERO = Fraction(0)
_MARGIN = Fraction(1, 10**12)  # relative: the error of a prior's floats, which the bounds are to hold too


def enclose_weight(spec: str, bid: Fraction) -> Interval | None:
    def cut_off(schedule: Schedule) -> Interval:
        low, high = (schedule.weight(bid) if bid > 0 else None) or (_ZERO, _ZERO)
        return max(low, _ZERO), max(high, _ZERO)

    return _within_reach(spec, cut_off)


def enclose_threshold(spec: str, weight: Fraction, strict: bool) -> Interval | None:
    return None if weight < 0 else _within_reach(spec, lambda schedule: schedule.threshold(weight, strict))


def _within_reach(spec: str, enclose: Callable[[Schedule], Interval]) -> Interval | None:
    try:
        with ONE_AT_A_TIME:
            low, high = enclose(schedule_of(parse(spec, Budget()), shown(spec), Budget()))
    except (Unproved, Imprecise):
        return None
    return (low, high) if low == high else (low - abs(low) * _MARGIN, high + abs(high) * _MARGIN)
