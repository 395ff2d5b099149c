"""The rows and digits by which added rules enter the program of an interference market."""

from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from optauction.proofs.added_rules import AddedRules
from optauction.proofs.constraints import Constraint, integer_rows, total
from optauction.proofs.rows import Amount, Row

if TYPE_CHECKING:
    from optauction.proofs.interference.program import ChannelProgram


class RuleRows:
    """Adds the variables that these groups of rules need to a program, and gives their `rows`."""

    def __init__(
        self, program: "ChannelProgram", rules: AddedRules, groups: Sequence[Sequence[Constraint]]
    ) -> None:
        self._program, self._rules = program, rules
        self._position = {program.network.requests[i].id: i for i in program.shares}
        self._given: dict[str, dict[tuple[int, int], int]] = {}  # by cell: whether a bidder gets a channel
        self.rows: list[Row] = []
        for group in groups:
            self._add(group)

    def _add(self, group: Sequence[Constraint]) -> None:
        rules, sums = self._rules, dict[int, Mapping[int, int]]()
        for v in sorted({v for rule in group for v in rule.terms} - rules.quantities.keys()):
            span = int(rules.high[v] - rules.low[v])
            sums[v] = {self._program.new_digit(): 2**power for power in range(span.bit_length())}
            if sum(sums[v].values()) > span:
                self.rows.append(Row(sums[v], span))
        for name, terms, least, most in group:
            digits: dict[int, Amount] = {}
            for v, a in terms.items():
                if v not in sums:
                    sums[v] = dict(self._sum_for(*rules.quantities[v]))
                for j, size in sums[v].items():
                    digits[j] = digits.get(j, 0) + a * size
            start = total(terms, rules.low)
            least, most = (None if end is None else end - start for end in (least, most))
            rule = Constraint(name, {j: a for j, a in digits.items() if a}, least, most)
            self.rows += integer_rows(rule, dict.fromkeys(digits, 0), dict.fromkeys(digits, 1))

    def _sum_for(self, family: str, subject: str, *place: Any) -> Iterator[tuple[int, int]]:
        """A quantity, as variables with their coefficients. A bidder outside the program gets nothing."""
        program = self._program
        if family == "use":
            if (subject, *place) in program.uses:
                yield program.uses[subject, place[0]], 1
            return
        if (i := self._position.get(subject)) is None:
            return
        options, shares = program.options.get(i, []), program.shares[i]
        if family == "win" or (family, *place) == ("unit", 0):
            yield from ((j, 1) for j in options or shares[:1])
        elif family == "unit":
            yield from ((j, 1) for j in shares[place[0] : place[0] + 1])
        elif family == "pick" and program.network.requests[i].has_alternatives:
            yield from ((j, 1) for j in options if program.variables[j].option == place[0])
        elif family == "take":
            yield from self._taken(i, place[0]).items()
        elif family == "assign" and (i, place[1]) in (given := self._assignment(place[0])):
            yield given[i, place[1]], 1

    def _taken(self, bidder: int, cell: str) -> dict[int, int]:
        variables = self._program.variables
        return {
            j: variables[j].demand[cell] for j in self._program.own[bidder] if cell in variables[j].demand
        }

    def _assignment(self, cell: str) -> Mapping[tuple[int, int], int]:
        """Each bidder gets as many channels of the cell as it takes, and each one in use has one holder."""
        if cell not in self._given:
            program = self._program
            channels = [k for k in program.network.allowed(cell) if (cell, k) in program.uses]
            takers = [i for i in program.own if self._taken(i, cell)]
            given = self._given[cell] = {(i, k): program.new_digit() for i in takers for k in channels}
            for i in takers:
                taken = {j: -count for j, count in self._taken(i, cell).items()}
                self.rows.append(Row({given[i, k]: 1 for k in channels} | taken, 0, True))
            for k in channels:
                self.rows.append(Row({given[i, k]: 1 for i in takers} | {program.uses[cell, k]: -1}, 0, True))
        return self._given[cell]
