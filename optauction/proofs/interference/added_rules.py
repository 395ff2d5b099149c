"""The checker's reading of the rules added to an interference instance, and their rows in a program."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from optauction.errors import shown
from optauction.proofs.claims import Refuted, expect
from optauction.proofs.linear.market import Amount, Rule, bounds_of, integer_rows, read_number, total
from optauction.proofs.rows import Row

if TYPE_CHECKING:
    from optauction.proofs.interference.program import Program


class AddedRules:
    """Terms are numbered: first the user's variables, then the quantities. `low` and `high` bound each."""

    def __init__(self, entry: Mapping[str, Any], channel_count: int) -> None:
        variables = [bounds_of(variable) for variable in entry["variables"]]
        self.names = [name for name, _, _ in variables]
        self.quantities = dict(enumerate(entry["quantities"].values(), len(variables)))
        self.low = [low for _, low, _ in variables] + [0] * len(self.quantities)
        self.high = [high for _, _, high in variables]
        self.high += [channel_count if family == "take" else 1 for family, *_ in self.quantities.values()]
        number = {name: v for v, name in enumerate([*self.names, *entry["quantities"]])}
        self._rules = []
        for row in entry["constraints"]:
            terms: dict[int, Any] = {number[name]: read_number(row["terms"], name) for name in row["terms"]}
            self._rules.append(
                Rule(shown(row["name"]), terms, read_number(row, "lower"), read_number(row, "upper"))
            )

    def groups(self) -> list[list[Rule]]:
        """The rules that the bounds alone do not keep, joined where they share a variable of the user's."""
        rules = [rule for rule in self._rules if self._can_be_broken(rule)]
        leader = list(range(len(rules)))

        def find(r: int) -> int:
            while leader[r] != r:
                leader[r] = leader[leader[r]]
                r = leader[r]
            return r

        first_rule: dict[int, int] = {}
        for r, rule in enumerate(rules):
            for v in rule.terms.keys() - self.quantities.keys():
                leader[find(r)] = find(first_rule.setdefault(v, r))
        groups: dict[int, list[Rule]] = {}
        for r, rule in enumerate(rules):
            groups.setdefault(find(r), []).append(rule)
        return list(groups.values())

    def named_in(self, group: Sequence[Rule]) -> list[list[Any]]:
        return [self.quantities[v] for rule in group for v in rule.terms if v in self.quantities]

    def check(self, measure: Callable[[list[Any]], int], stated: Any) -> None:
        """That an allocation meets the rules, with the stated values of the user's variables."""
        stated = expect(stated, dict, "the rules' variables")
        values = [expect(stated.get(name), int, f"the value of {shown(name)}") for name in self.names]
        for v, value in enumerate(values):
            if not self.low[v] <= value <= self.high[v]:
                raise Refuted(f"feasibility: the variable {shown(self.names[v])} is outside its bounds")
        values += map(measure, self.quantities.values())
        for rule in self._rules:
            if not rule.allows(total(rule.terms, values)):
                raise Refuted(f"feasibility: the rule {rule.name} is broken")

    def _can_be_broken(self, rule: Rule) -> bool:
        ends = [sorted((a * self.low[v], a * self.high[v])) for v, a in rule.terms.items()]
        return not (rule.allows(sum(low for low, _ in ends)) and rule.allows(sum(high for _, high in ends)))


class RuleRows:
    """Adds the variables that these groups of rules need to a program, and gives their `rows`."""

    def __init__(self, program: "Program", rules: AddedRules, groups: Sequence[Sequence[Rule]]) -> None:
        self._program, self._rules = program, rules
        self._position = {program.network.requests[i].id: i for i in program.shares}
        self._given: dict[str, dict[tuple[int, int], int]] = {}  # by cell: whether a bidder gets a channel
        self.rows: list[Row] = []
        for group in groups:
            self._add(group)

    def _add(self, group: Sequence[Rule]) -> None:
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
            rule = Rule(name, {j: a for j, a in digits.items() if a}, least, most)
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
