"""The checker's reading of the rules that a user has added to an auction, whatever its kind."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any

from optauction.budget import Budget
from optauction.errors import shown
from optauction.proofs.claims import Refuted, StepAllowance, expect, expect_keys
from optauction.proofs.constraints import Constraint, linked_groups, read_constraint, read_variables, total
from optauction.proofs.rows import Amount, Sum

_STEPS = 2_000_000  # terms visited, in one search for values: a few seconds
Quantity = Sequence[Any]  # its family, then its indices
Limit = tuple[Sum, Amount]  # a sum of the user's variables, and the most that it may be
Ranges = dict[int, tuple[Amount, Amount]]


class AddedRules:
    """Terms are numbered: first the user's variables, then the quantities. `low` and `high` bound each.

    A quantity lies from 0 to its family's entry in `most`, or to 1.
    """

    def __init__(self, entry: Mapping[str, Any], most: Mapping[str, int], budget: Budget) -> None:
        self._budget = budget
        self.names, self.low, self.high = read_variables(entry["variables"])
        self.quantities: dict[int, Quantity] = dict(enumerate(entry["quantities"].values(), len(self.names)))
        self.low += [0] * len(self.quantities)
        self.high += [most.get(family, 1) for family, *_ in self.quantities.values()]
        position = {name: v for v, name in enumerate([*self.names, *entry["quantities"]])}
        self.constraints = []
        for row in entry["constraints"]:
            budget.check()
            self.constraints.append(read_constraint(row, position))

    @cached_property
    def groups(self) -> list[list[Constraint]]:
        """The rules that the bounds alone do not keep, joined where they share a variable of the user's."""
        rules = list(filter(self._can_be_broken, self.constraints))
        naming: dict[int, list[int]] = {}
        for r, rule in enumerate(rules):
            for v in self.own_terms(rule):
                naming.setdefault(v, []).append(r)
        return [[rules[r] for r in group] for group in linked_groups(range(len(rules)), naming.values())]

    def own_terms(self, rule: Constraint) -> Sum:
        return {v: a for v, a in rule.terms.items() if v not in self.quantities}

    def named_in(self, group: Sequence[Constraint]) -> list[Quantity]:
        return [self.quantities[v] for rule in group for v in rule.terms if v in self.quantities]

    def check(self, measure: Callable[[Quantity], int], stated: Any) -> None:
        """That an allocation meets the rules, with the stated values of the user's variables."""
        expect_keys(stated, set(self.names), "the rules' variables")
        values = [expect(stated.get(name), int, f"the value of {shown(name)}") for name in self.names]
        for name, low, value, high in zip(self.names, self.low, values, self.high, strict=False):
            if not low <= value <= high:
                raise Refuted(f"feasibility: the variable {shown(name)} is outside its bounds")
        values += map(measure, self.quantities.values())
        for rule in self.constraints:
            if not rule.allows(total(rule.terms, values)):
                raise Refuted(f"feasibility: the rule {rule.name} is broken")

    def allow_nothing(self) -> bool:
        """Whether the rules can hold with every quantity at 0."""
        return all(
            self.can_meet(
                [
                    ({v: sign * a for v, a in self.own_terms(rule).items()}, sign * end)
                    for rule in group
                    for sign, end in ((1, rule.most), (-1, rule.least))
                    if end is not None
                ]
            )
            for group in self.groups
        )

    def can_meet(self, limits: Sequence[Limit]) -> bool:
        """Whether the user's variables have values within all the limits. It halves one range at a time."""
        steps = StepAllowance(_STEPS, "finding values for the variables of the rules", self._budget)
        pending = [{v: (self.low[v], self.high[v]) for terms, _ in limits for v in terms}]
        while pending:
            ranges = pending.pop()
            if not _narrow(ranges, limits, steps):
                continue
            lows = {v: low for v, (low, _) in ranges.items()}
            broken = next((terms for terms, most in limits if total(terms, lows) > most), None)
            if broken is None:
                return True
            v = next(v for v in broken if ranges[v][0] < ranges[v][1])
            low, high = ranges[v]
            middle = (low + high) // 2
            pending += [{**ranges, v: (middle + 1, high)}, {**ranges, v: (low, middle)}]
        return False

    def least(self, terms: Sum) -> Amount:
        """The least that a sum can be within the bounds."""
        return sum(a * (self.low if a > 0 else self.high)[v] for v, a in terms.items())

    def _can_be_broken(self, rule: Constraint) -> bool:
        most = -self.least({v: -a for v, a in rule.terms.items()})
        return not (rule.allows(self.least(rule.terms)) and rule.allows(most))


def _narrow(ranges: Ranges, limits: Sequence[Limit], steps: StepAllowance) -> bool:
    """Drops the values that one limit rules out, until there are no more. False if a limit cannot hold."""
    has_changed = True
    while has_changed:
        has_changed = False
        for terms, most in limits:
            steps.spend(len(terms))
            spare = most - sum(a * ranges[v][0 if a > 0 else 1] for v, a in terms.items())
            if spare < 0:
                return False
            for v, a in terms.items():
                (low, high), reach = ranges[v], spare // max(a, -a)
                if high - low > reach:
                    ranges[v] = (low, low + reach) if a > 0 else (high - reach, high)
                    has_changed = True
    return True
