"""Added rules as rows over an encoding's variables. Stored certificates rely on their order."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

from optauction.engine import Row
from optauction.linear.rules import Quantity, Rules
from optauction.linear.search.encoding import whole_rows
from optauction.linear.structure import Limit, added

if TYPE_CHECKING:
    from optauction.interference.search.encoding import ChannelLayout


class SideRows:
    """Adds variables to the encoding: binary digits for each of the user's, and any that `assign` needs.

    `digits` holds the lower bound and the digits of each variable of the user's.
    """

    def __init__(self, encoding: "ChannelLayout", groups: Sequence[Rules]) -> None:
        self._encoding = encoding
        self._position = {encoding.auction.bidders[i].id: i for i in encoding.own}
        self.rows: list[Row] = []
        self.digits: dict[str, tuple[int, list[int]]] = {}
        self.assigned: dict[str, dict[tuple[int, int], int]] = {}  # by cell, then by (bidder, channel)
        for rules in groups:
            self._add(rules)

    def values(self, chosen: frozenset[int]) -> dict[str, int]:
        return {
            name: lower + sum(1 << k for k, j in enumerate(digits) if j in chosen)
            for name, (lower, digits) in self.digits.items()
        }

    def digits_of(self, values: Mapping[str, int]) -> frozenset[int]:
        return frozenset(
            j
            for name, (lower, digits) in self.digits.items()
            for k, j in enumerate(digits)
            if (values[name] - lower) >> k & 1
        )

    def _add(self, rules: Rules) -> None:
        forms: dict[str, Mapping[int, int]] = {}
        for name, _, lower, upper in rules.variables:
            assert isinstance(lower, int) and isinstance(upper, int)
            span = upper - lower
            digits = [self._encoding.new_variable(None, {}) for _ in range(span.bit_length())]
            self.digits[name], forms[name] = (lower, digits), {j: 1 << k for k, j in enumerate(digits)}
            if sum(forms[name].values()) > span:
                self.rows.append(Row(forms[name], span))
        for row in rules.constraints:
            for name, _ in row.terms:
                if name not in forms:
                    forms[name] = self._form(rules.quantities[name])
            form = added([{j: a * b for j, b in forms[name].items()} for name, a in row.terms])
            start = sum(a * self.digits[name][0] for name, a in row.terms if name in self.digits)
            ends = (None if end is None else end - start for end in (row.lower, row.upper))
            form = {j: a for j, a in form.items() if a}
            self.rows += whole_rows(Limit(form, *ends), dict.fromkeys(form, 0), dict.fromkeys(form, 1))

    def _form(self, quantity: Quantity) -> Mapping[int, int]:
        """Whoever is not in this part has no weight, and gets nothing."""
        encoding = self._encoding
        if quantity[0] == "use":
            return dict.fromkeys(self._uses(quantity[1]).get(quantity[2], ()), 1)
        if (i := self._position.get(quantity[1])) not in encoding.shares:
            return {}
        options = encoding.options_of.get(i, ())
        match quantity:
            case ("win", _) | ("unit", _, 0):
                # As a sum of its options, since the clique-cover search needs their head in no other row.
                return dict.fromkeys([option.variable for option in options] or encoding.shares[i][:1], 1)
            case ("unit", _, count):
                return dict.fromkeys(encoding.shares[i][count : count + 1], 1)
            case ("pick", _, alternative) if encoding.auction.bidders[i].alternatives:
                return {option.variable: 1 for option in options if option.alternative == alternative}
            case ("take", _, cell):
                return self._taken(i, cell)
            case ("assign", _, cell, channel) if (i, channel) in self._assignment(cell):
                return {self.assigned[cell][i, channel]: 1}
        return {}

    def _taken(self, bidder: int, cell: str) -> dict[int, int]:
        demand = self._encoding.demand
        return {j: demand[j][cell] for j in self._encoding.own[bidder] if cell in demand[j]}

    def _uses(self, cell: str) -> dict[int, list[int]]:
        """The variable of each channel, if anybody in this part asks for the cell."""
        uses = self._encoding.uses.get(cell, ())
        return {channel: [j] for channel, j in zip(self._encoding.auction.allowed(cell), uses, strict=False)}

    def _assignment(self, cell: str) -> Mapping[tuple[int, int], int]:
        """Each bidder gets as many channels of the cell as it takes, and each one in use has one holder."""
        if cell not in self.assigned:
            uses = self._uses(cell)
            takers = {i: taken for i in self._encoding.own if (taken := self._taken(i, cell))}
            given = {(i, k): self._encoding.new_variable(None, {}) for i in takers for k in uses}
            for i, taken in takers.items():
                self.rows.append(
                    Row({given[i, k]: 1 for k in uses} | {j: -n for j, n in taken.items()}, 0, True)
                )
            for k, (use,) in uses.items():
                self.rows.append(Row({given[i, k]: 1 for i in takers} | {use: -1}, 0, True))
            self.assigned[cell] = given
        return self.assigned[cell]
