"""An auction's added rules, as an exact test on sets of winners and as rows for the search."""

import math
from collections import Counter
from collections.abc import Collection, Sequence
from fractions import Fraction
from itertools import product, repeat
from typing import Any, NamedTuple

from optauction.budget import Budget
from optauction.linear.fields import Constraint, Rational, Terms
from optauction.linear.rule_values import idle_values
from optauction.linear.rules import Rules
from optauction.linear.structure import Form, Limit, Point, Structure, holds
from optauction.linear.validity import best_point
from optauction.overselling.auction import OversellingAuction
from optauction.overselling.search.pool import cost_of

_LOG_UNITS = 2**40  # to 1, in a row of logarithms: each of those, at most 700, is then off by under a unit
_MOST_CHOICES = 4096  # of the user's variables, that are listed: some hundredths of a second
_MOST_CASES = 256  # each costs every question a search, if mostly a short one


class WinnerRow(NamedTuple):
    """The winners' `terms` sum to at most `limit`, in whole numbers."""

    terms: Form
    limit: int  # of size at most `span`
    span: int  # at least the sum of the terms' sizes
    side: int  # twice its constraint's position, and 1 more for a lower limit


class SideRules:
    """The winners decide the quantities. The user's variables are free to take any values that fit."""

    def __init__(
        self, rules: Rules | None, ids: Sequence[str], chances: Sequence[Fraction], budget: Budget
    ) -> None:
        rules = rules or Rules({}, (), ())
        self._rules, self._ids = rules, ids
        self._positions: Sequence[int] = range(len(rules.constraints))  # in the auction's own rules
        self.constraints, self._chances, self._budget = rules.constraints, chances, budget
        self._own = Structure(rules.variables, (), (), Terms())
        self.is_exact = self._own.suits_engine
        place = {name: i for i, name in enumerate(ids)}
        wins = {name: place[who] for name, (family, who) in rules.quantities.items() if family == "win"}
        silences = {name: (of, place[who]) for name, (of, who) in rules.quantities.items() if of != "win"}
        own = {variable.name: v for v, variable in enumerate(rules.variables)}
        # Each constraint's terms, by their three sorts.
        self._wins: list[dict[int, Rational]] = [{} for _ in self.constraints]
        self._silences: list[list[tuple[str, int, Rational]]] = [[] for _ in self.constraints]
        self._forms: list[dict[int, Rational]] = [{} for _ in self.constraints]
        for r, constraint in enumerate(self.constraints):
            for name, a in constraint.terms:
                if name in wins:
                    self._wins[r][wins[name]] = self._wins[r].get(wins[name], 0) + a
                elif name in own:
                    self._forms[r][own[name]] = a
                else:
                    self._silences[r].append((*silences[name], a))
        # The positions at which a rule starts or stops to count a bidder's chance.
        ends = [(family, i) for terms in self._silences for family, i, _ in terms]
        self.cuts = sorted({i + 1 for _, i in ends} | {i for family, i in ends if family == "win_silence"})
        self.needed: set[int] = set()  # the bidders whose winning can help a rule to hold
        for r, (_, _, lower, upper) in enumerate(self.constraints):
            self.needed.update(i for i, a in self._wins[r].items() if (upper if a < 0 else lower) is not None)
            for family, last, a in self._silences[r]:
                if family == "win_silence" or (upper if a > 0 else lower) is not None:
                    self.needed.update(range(last + 1))
        self.rows_suffice = not ends and not any(self._forms)
        self._points: dict[frozenset[Any], Point | None] = {}

    def allows(self, winners: Collection[int]) -> bool:
        return self._point(winners) is not None

    def variables(self, winners: Collection[int]) -> dict[str, int | float]:
        """Values that fit an allowed set, leaving out those of 0."""
        values = zip(self._own.variables, self._point(winners) or (), strict=True)
        return {v.name: int(value) if v.is_integer else float(value) for v, value in values if value}

    def rows(self) -> list[WinnerRow]:
        """What each side of a rule says of the winners, with its other terms at their most helpful."""
        rows = []
        for r, (_, terms, lower, upper) in enumerate(self.constraints):
            first = 2 * self._positions[r]
            for side, sign, limit in ((first, 1, upper), (first + 1, -1, lower)):
                if limit is None:
                    continue
                if wins := self._wins[r]:
                    scale = math.lcm(*{a.denominator for a in wins.values()})
                    whole = {i: sign * scale // a.denominator * a.numerator for i, a in wins.items()}
                    span = sum(map(abs, whole.values()))
                    relief = self._own.box_maximum({v: -sign * a for v, a in self._forms[r].items()})
                    room = sign * limit + sum(max(-sign * a, 0) for _, _, a in self._silences[r])
                    # Even a row that limits nothing says which bidders the rule tells apart.
                    most = span if relief is None else min(span, math.floor((room + relief) * scale))
                    rows.append(WinnerRow(whole, max(most, -span - 1), span + 1, side))
                elif len(terms) == 1 and self._silences[r]:
                    family, last, a = self._silences[r][0]
                    if family == "silence" and sign * a < 0 < limit * a:
                        rows.append(self._silence_row(last, Fraction(limit) / a, side))
        return rows

    def cases(self) -> list[tuple["SideRules", set[int]]]:
        """The rules that remain for each choice of the user's variables, with the bidders whom they bar.

        A variable in several rules cannot be at its most helpful for each, so `rows` says too little. The
        list is empty if there is no such variable, or if there are too many choices.
        """
        uses = Counter(v for form in self._forms for v in form)
        if not self.is_exact or max(uses.values(), default=0) < 2:
            return []
        ends: list[Any] = [(variable.lower, variable.upper) for variable in self._own.variables]
        if math.prod(upper - lower + 1 for lower, upper in ends) > _MOST_CHOICES:
            return []
        rows = zip(self._forms, self.constraints, strict=True)
        own_rows = [Limit(form, row.lower, row.upper) for form, row in rows if len(form) == len(row.terms)]
        choices = product(*([lower + k for k in range(int(upper - lower) + 1)] for lower, upper in ends))
        fitting = [values for values in choices if all(holds(row, values) for row in own_rows)]
        return list(map(self._case, fitting)) if len(fitting) <= _MOST_CASES else []

    def _case(self, values: Point) -> tuple["SideRules", set[int]]:
        binding, barred = {}, set[int]()
        for r, (name, terms, lower, upper) in enumerate(self.constraints):
            self._budget.check()
            fixed, wins = sum(a * values[v] for v, a in self._forms[r].items()), self._wins[r]
            lower, upper = None if lower is None else lower - fixed, None if upper is None else upper - fixed
            least, most = sum(a for a in wins.values() if a < 0), sum(a for a in wins.values() if a > 0)
            if not self._silences[r]:
                if _within(least, lower, upper) and _within(most, lower, upper):
                    continue
                if upper is not None:
                    barred.update(i for i, a in wins.items() if least + max(a, 0) > upper)
                if lower is not None:
                    barred.update(i for i, a in wins.items() if most + min(a, 0) < lower)
                if barred.issuperset(wins) and _within(0, lower, upper):
                    continue
            left = Terms(term for term in terms if term[0] in self._rules.quantities)
            binding[r] = Constraint(name, left, lower, upper)
        rules = Rules(self._rules.quantities, (), tuple(binding.values()))
        case = SideRules(rules, self._ids, self._chances, self._budget)
        case._positions, case.cuts, case.needed = list(binding), self.cuts, self.needed
        return case, barred

    def _silence_row(self, last: int, least: Fraction, side: int) -> WinnerRow:
        """A least silence is a limit on the sum of costs, which is rounded here so that it only loosens."""
        costs = {i: cost_of(float(q), float(1 - q)) for i, q in enumerate(self._chances[: last + 1]) if q < 1}
        terms = {i: max(int(cost * _LOG_UNITS) - 1, 0) for i, cost in costs.items()}
        limit, span = math.ceil(-math.log(least) * _LOG_UNITS) + 1, sum(terms.values())
        return WinnerRow(terms, limit, max(span, limit), side)

    def _point(self, winners: Collection[int]) -> Point | None:
        """Values of the user's variables that meet the constraints, if there are any."""
        left: dict[Any, None] = {}  # what remains of the rules, each once: many sets leave the same
        for r, (_, _, lower, upper) in enumerate(self.constraints):
            total = sum(map(self._wins[r].get, winners, repeat(0)))
            for family, i, a in self._silences[r]:
                total += a * self._silence(family, i, winners)
            lower, upper = None if lower is None else lower - total, None if upper is None else upper - total
            if self._forms[r]:
                left[tuple(self._forms[r].items()), lower, upper] = None
            elif (lower or 0) > 0 or (upper or 0) < 0:
                return None
        if (key := frozenset(left)) not in self._points:
            rows = [Limit(dict(form), lower, upper) for form, lower, upper in left]
            self._points[key] = best_point(self._own, rows, {}, self._budget) if self._own.variables else ()
        return self._points[key]

    def _silence(self, family: str, bidder: int, winners: Collection[int]) -> Fraction:
        before = math.prod((1 - self._chances[j] for j in winners if j < bidder), start=Fraction(1))
        wins = bidder in winners
        return before * (1 - wins * self._chances[bidder] if family == "silence" else wins)


def _within(amount: Rational, lower: Rational | None, upper: Rational | None) -> bool:
    return (lower is None or amount >= lower) and (upper is None or amount <= upper)


def side_rules(auction: OversellingAuction, budget: Budget) -> SideRules:
    """They must let every bidder lose."""
    chances = [bidder.transmit_probability for bidder in auction.bidders]
    rules = SideRules(auction.rules, [bidder.id for bidder in auction.bidders], chances, budget)
    if auction.rules and not rules.allows(()):
        idle_values(auction.rules, lambda quantity: int(quantity[0] == "silence"), budget)  # names the rule
    return rules
