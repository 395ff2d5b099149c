"""The rules that a user has added to an overselling model, as a test on sets of winners."""

import math
from collections.abc import Sequence
from fractions import Fraction

from optauction.budget import Budget
from optauction.errors import InputError, shown
from optauction.linear.edits import EditedModel
from optauction.linear.fields import Constraint, Rational, Terms, with_implied_bounds
from optauction.linear.structure import Limit, Structure, holds, negated, value_of
from optauction.linear.validity import best_point


class SideRules:
    """The winners decide the model's own variables. The user's are free to take any values that fit.

    `rows` holds what each rule says of the winners alone: a sum over them by position, and its upper limit.
    """

    def __init__(self, edited: EditedModel, chances: Sequence[Fraction], budget: Budget) -> None:
        self._chances, self._budget = chances, budget
        self._rules = list(edited.added_rows)
        for variable in edited.changed_variables:
            if variable.name in edited.original.variables:
                self._rules.append(Constraint(variable.name, Terms.of({variable.name: 1}), *variable[2:]))
        # For each of the model's own variables that a rule uses: its family, and its bidder.
        self._own: dict[str, tuple[str, int]] = {}
        for rule in self._rules:
            for name in dict(rule.terms).keys() & edited.original.variables.keys():
                member = edited.reader.variables[name]
                self._own[name] = (member.parent_component().name, member.index())
                if self._own[name][0] in ("worth", "win_worth"):
                    raise InputError(
                        f"the rule {shown(rule.name)} uses {name}, which depends on the bids, so the auction "
                        "would not be truthful; state the rule with win or silence"
                    )
        used = dict.fromkeys(name for rule in self._rules for name, _ in rule.terms)
        variables = [edited.rules.variables[name] for name in used]
        variables = [v._replace(lower=0, upper=1) if v.name in self._own else v for v in variables]
        self._all = Structure(with_implied_bounds(variables, self._rules), self._rules, (), Terms())
        self._extra = [v for v, variable in enumerate(variables) if variable.name not in self._own]
        self._rest = Structure([self._all.variables[v] for v in self._extra], (), (), Terms())
        self.is_exact = self._rest.suits_engine
        self._wins = {
            v: self._own[name][1] for v, name in enumerate(used) if self._own.get(name, "-")[0] == "win"
        }
        self.uses_chances = len(self._wins) < len(self._own)
        self.rows = [row for rule in self._all.rows for row in self._on_winners(rule)]
        self._verdicts: dict[tuple[Rational, ...], bool] = {}

    def role(self, bidder: int) -> object:
        """Bidders with the same chance and the same role can change places without breaking a rule."""
        if self.uses_chances:
            return bidder
        own = [v for v, i in self._wins.items() if i == bidder]
        return tuple((r, row.form[v]) for v in own for r, row in enumerate(self._all.rows) if v in row.form)

    def allows(self, winners: frozenset[int]) -> bool:
        point = self._point(winners)
        if not self._extra:
            return all(holds(row, point) for row in self._all.rows)
        if point not in self._verdicts:
            self._verdicts[point] = (
                best_point(self._rest, self._remaining(point), {}, self._budget) is not None
            )
        return self._verdicts[point]

    def refuse_forced_winners(self) -> None:
        if not self.allows(frozenset()):
            rows = self._remaining(self._point(frozenset()))
            first = next(
                rule
                for count, rule in enumerate(self._rules, 1)
                if best_point(self._rest, rows[:count], {}, self._budget) is None
            )
            raise InputError(
                f"nobody winning is infeasible, since the rule {shown(first.name)} cannot then hold; "
                "a bidder who must be served has no reason to pay, so let every allocation be 0"
            )

    def _point(self, winners: frozenset[int]) -> tuple[Rational, ...]:
        """The model's own variables for these winners, with the user's at 0."""
        values: list[Rational] = []
        for variable in self._all.variables:
            family, i = self._own.get(variable.name, ("", 0))
            if family in ("silence", "win_silence"):
                before = math.prod((1 - self._chances[j] for j in winners if j < i), start=Fraction(1))
                wins = i in winners
                values.append(before * (1 - wins * self._chances[i] if family == "silence" else wins))
            else:
                values.append(int(family == "win" and i in winners))
        return tuple(values)

    def _remaining(self, point: Sequence[Rational]) -> list[Limit]:
        """The rules on the user's variables, once the model's own are known."""
        rows = []
        for form, *ends in self._all.rows:
            rest = {place: form[v] for place, v in enumerate(self._extra) if v in form}
            rows.append(Limit(rest, *(None if end is None else end - value_of(form, point) for end in ends)))
        return rows

    def _on_winners(self, rule: Limit) -> list[tuple[dict[int, Rational], Rational]]:
        """Each side of a rule, with the other variables at their most helpful."""
        rows = []
        for form, limit in ((rule.form, rule.upper), (negated(rule.form), rule.lower and -rule.lower)):
            relief = self._all.box_maximum({v: -a for v, a in form.items() if v not in self._wins})
            if limit is not None and relief is not None:
                rows.append(({self._wins[v]: a for v, a in form.items() if v in self._wins}, limit + relief))
        return rows
