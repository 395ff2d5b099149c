"""Which sets of winners an overselling auction's added rules allow."""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from copy import copy
from fractions import Fraction
from itertools import product
from typing import Any, NamedTuple

from optauction.budget import Budget
from optauction.proofs.added_rules import AddedRules
from optauction.proofs.claims import Unproved
from optauction.proofs.constraints import total
from optauction.proofs.rows import Amount

_MOST_CHOICES = 4096  # of the user's variables, that are listed: as many as the search lists


class Side(NamedTuple):
    """The three sorts of term sum to at most `limit`."""

    wins: dict[int, Amount]
    silences: list[tuple[str, int, Amount]]  # (family, bidder, coefficient)
    own: dict[int, Amount]
    limit: Amount


class WinnerRules:
    """`sides` holds a constraint's upper limit at twice its position, and its lower limit after that."""

    def __init__(self, instance: Mapping[str, Any], chances: Sequence[Fraction], budget: Budget) -> None:
        self._rules = rules = AddedRules(instance["rules"], {}, budget)
        self._chances, self._budget = chances, budget
        place = {entry["id"]: i for i, entry in enumerate(instance["bidders"])}
        self.sides: dict[int, Side] = {}
        for r, rule in enumerate(rules.constraints):
            budget.check()
            for number, sign, limit in ((2 * r, 1, rule.most), (2 * r + 1, -1, rule.least)):
                if limit is None:
                    continue
                side = self.sides[number] = Side({}, [], {}, sign * limit)
                for v, a in rule.terms.items():
                    if v not in rules.quantities:
                        side.own[v] = sign * a
                        continue
                    family, who = rules.quantities[v]
                    if family == "win":
                        side.wins[place[who]] = side.wins.get(place[who], 0) + sign * a
                    elif family in ("silence", "win_silence"):
                        side.silences.append((family, place[who], sign * a))
                    else:
                        raise Unproved(f"the checker does not know the quantity {family!r}")
        # A term on silence treats two bidders of equal chance alike, unless one of these lies between them.
        heard = [term for side in self.sides.values() for term in side.silences]
        self.cuts = sorted({i + 1 for _, i, _ in heard} | {i for of, i, _ in heard if of == "win_silence"})
        self._needed = {i for side in self.sides.values() for i, a in side.wins.items() if a < 0}
        for family, last, a in heard:
            if family == "win_silence" or a > 0:
                self._needed.update(range(last + 1))
        self._verdicts: dict[tuple[Amount, ...], bool] = {}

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
            self._verdicts[key] = self._rules.can_meet(list(zip(forms, rooms, strict=True)))
        return self._verdicts[key]

    def cases(self) -> Iterator["WinnerRules"]:
        """What remains of the rules for each choice of the user's variables, in lexicographic order.

        A choice is left out if it breaks a rule on these variables alone.
        """
        rules = self._rules
        ends = list(zip(rules.low, rules.high, strict=True))[: len(rules.names)]
        if math.prod(high - low + 1 for low, high in ends) > _MOST_CHOICES:
            raise Unproved("the variables of the rules have too many values to be taken case by case")
        own_sides = [side for side in self.sides.values() if not side.wins and not side.silences]
        for values in product(*([low + k for k in range(int(high - low) + 1)] for low, high in ends)):
            self._budget.check()
            if all(total(side.own, values) <= side.limit for side in own_sides):
                case = copy(self)
                case.sides = {number: _fixed(side, values) for number, side in self.sides.items()}
                case._verdicts = {}
                yield case

    def _quantity(self, family: str, bidder: int, winners: Collection[int]) -> Fraction:
        if family == "win_silence" and bidder not in winners:
            return Fraction(0)
        last = bidder if family == "silence" else bidder - 1
        return math.prod((1 - self._chances[i] for i in winners if i <= last), start=Fraction(1))

    def helpful_limit(self, side: Side) -> Amount:
        """What the side's terms on `win` may come to, with the other terms at their least."""
        return side.limit - self._rules.least(side.own) - sum(a for _, _, a in side.silences if a < 0)


def _fixed(side: Side, values: Sequence[Amount]) -> Side:
    """With the user's variables at these values. It has no terms if no set of winners can then break it."""
    limit = side.limit - total(side.own, values)
    if not side.silences and sum(a for a in side.wins.values() if a > 0) <= limit:
        return Side({}, [], {}, 0)
    return Side(side.wins, side.silences, {}, limit)
