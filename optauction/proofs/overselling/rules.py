"""The checker's own reading of an overselling auction's added rules: which sets of winners they allow."""

import math
from collections.abc import Collection, Mapping, Sequence
from fractions import Fraction
from typing import Any, NamedTuple

from optauction.budget import Budget
from optauction.proofs.claims import StepAllowance, Unproved, name_some
from optauction.rationals import to_fraction

_STEPS = 2_000_000  # terms visited, for one set of winners: a few seconds
Ranges = dict[str, tuple[int | Fraction, int | Fraction]]


class Side(NamedTuple):
    """The three sorts of term sum to at most `limit`."""

    wins: dict[int, Fraction]
    silences: list[tuple[str, int, Fraction]]  # (family, bidder, coefficient)
    own: dict[str, Fraction]
    limit: Fraction


class AddedRules:
    """`sides` holds a constraint's upper limit at twice its position, and its lower limit after that."""

    def __init__(self, instance: Mapping[str, Any], chances: Sequence[Fraction], budget: Budget) -> None:
        rules, self._chances, self._budget = instance["rules"], chances, budget
        self.ranges = _read_ranges(rules["variables"])
        place = {entry["id"]: i for i, entry in enumerate(instance["bidders"])}
        self.sides: dict[int, Side] = {}
        for position, constraint in enumerate(rules["constraints"]):
            budget.check()
            for number, key, sign in ((2 * position, "upper", 1), (2 * position + 1, "lower", -1)):
                if key not in constraint:
                    continue
                side = self.sides[number] = Side({}, [], {}, sign * to_fraction(constraint[key], "a limit"))
                for name, written in constraint["terms"].items():
                    a = sign * to_fraction(written, "a coefficient")
                    if name in self.ranges:
                        side.own[name] = a
                        continue
                    family, who = rules["quantities"][name]
                    if family == "win":
                        side.wins[place[who]] = side.wins.get(place[who], 0) + a
                    elif family in ("silence", "win_silence"):
                        side.silences.append((family, place[who], a))
                    else:
                        raise Unproved(f"the checker does not know the quantity {family!r}")
        # A term on silence treats two bidders of equal chance alike, unless one of these lies between them.
        heard = [term for side in self.sides.values() for term in side.silences]
        self.cuts = sorted({i + 1 for _, i, _ in heard} | {i for of, i, _ in heard if of == "win_silence"})
        self._needed = {i for side in self.sides.values() for i, a in side.wins.items() if a < 0}
        for family, last, a in heard:
            if family == "win_silence" or a > 0:
                self._needed.update(range(last + 1))
        self._verdicts: dict[tuple[Fraction, ...], bool] = {}

    def may_leave(self, bidder: int) -> bool:
        """Whether every allowed set stays allowed without this bidder."""
        return bidder not in self._needed

    def allows(self, winners: Collection[int]) -> bool:
        """Whether some values of the user's variables meet every side."""
        rooms = []
        for side in self.sides.values():
            room = side.limit - sum(side.wins.get(i, 0) for i in winners)
            room -= sum(a * self._quantity(family, i, winners) for family, i, a in side.silences)
            if side.own:
                rooms.append(room)
            elif room < 0:
                return False
        if (key := tuple(rooms)) not in self._verdicts:
            forms = [side.own for side in self.sides.values() if side.own]
            self._verdicts[key] = self._can_fit(list(zip(forms, rooms, strict=True)))
        return self._verdicts[key]

    def _quantity(self, family: str, bidder: int, winners: Collection[int]) -> Fraction:
        if family == "win_silence" and bidder not in winners:
            return Fraction(0)
        last = bidder if family == "silence" else bidder - 1
        return math.prod((1 - self._chances[i] for i in winners if i <= last), start=Fraction(1))

    def _can_fit(self, rows: list[tuple[dict[str, Fraction], Fraction]]) -> bool:
        """Halves one variable's range at a time, and narrows the others by each row."""
        steps = StepAllowance(_STEPS, "finding values for the variables of the rules", self._budget)
        pending = [dict(self.ranges)]
        while pending:
            ranges = pending.pop()
            if not _narrow(ranges, rows, steps):
                continue
            unsure = (form for form, room in rows if -_least(_negated(form), ranges) > room)
            if (form := next(unsure, None)) is None:
                return True
            name = next(name for name in form if ranges[name][0] < ranges[name][1])
            low, high = ranges[name]
            middle = (low + high) // 2
            pending += [{**ranges, name: (middle + 1, high)}, {**ranges, name: (low, middle)}]
        return False

    def helpful_limit(self, side: Side) -> Fraction:
        """What the side's terms on `win` may come to, with the other terms at their least."""
        return side.limit - _least(side.own, self.ranges) - sum(a for _, _, a in side.silences if a < 0)


def _read_ranges(variables: Sequence[Any]) -> Ranges:
    ranges: Ranges = {}
    loose = []
    for entry in variables:
        if isinstance(entry, str):
            ranges[entry] = 0, 1
        elif "lower" in entry and "upper" in entry:
            low, high = to_fraction(entry["lower"], "a bound"), to_fraction(entry["upper"], "a bound")
            if entry["type"] == "integer":
                ranges[entry["name"]] = math.ceil(low), math.floor(high)
            elif low == high:
                ranges[entry["name"]] = low, high
            else:
                loose.append(entry["name"])
        else:
            loose.append(entry["name"])
    if loose:
        raise Unproved(
            "the allocation and the payments, since these variables of the rules are not bounded integers: "
            + name_some(loose)
        )
    return ranges


def _negated(form: Mapping[str, Fraction]) -> dict[str, Fraction]:
    return {name: -a for name, a in form.items()}


def _least(form: Mapping[str, Fraction], ranges: Ranges) -> Fraction:
    return sum((a * ranges[name][0 if a > 0 else 1] for name, a in form.items()), Fraction(0))


def _narrow(ranges: Ranges, rows: list[tuple[dict[str, Fraction], Fraction]], steps: StepAllowance) -> bool:
    """Drops the values that one row rules out, until there are no more. False if a row cannot hold."""
    has_changed = True
    while has_changed:
        has_changed = False
        for form, room in rows:
            steps.spend(len(form))
            spare = room - _least(form, ranges)
            if spare < 0:
                return False
            for name, a in form.items():
                (low, high), reach = ranges[name], spare // abs(a)
                if high - low > reach:
                    ranges[name] = (low, low + reach) if a > 0 else (high - reach, high)
                    has_changed = True
    return True
