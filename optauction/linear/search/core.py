"""Blocking coalitions of a linear auction, by a numerical solver. The engine has its own search."""

from collections.abc import Iterable, Mapping
from fractions import Fraction
from typing import TYPE_CHECKING

from optauction.linear.fields import Rational, Variable
from optauction.linear.structure import Form, Limit, Point, added, negated, value_of
from optauction.pricing.core.pricing import Rival

if TYPE_CHECKING:
    from optauction.linear.search.by_solver import SolverSession


class SolverCoalitions:
    """For each winner, a binary says whether it joins, and a further variable is its gain if it does."""

    unit = 1

    def __init__(self, session: "SolverSession") -> None:
        self._session = session
        self._value = value_of(session.objective, session.best)
        self._most_gain: dict[int, Rational] = {}

    def known(self) -> Iterable[Rival]:
        return ()

    def served(self, witness: Point) -> list[int]:
        return [i for i, share in enumerate(self._session.structure.shares) if value_of(share, witness) > 0]

    def challenge(self, surplus: Mapping[int, Fraction]) -> Iterable[Rival]:
        session, gains = self._session, self._session.bids.gains
        first = len(session.structure.variables)
        objective: list[Form] = [session.objective]
        variables: list[Variable] = []
        rows: list[Limit] = []
        for i, kept in surplus.items():
            if i not in self._most_gain:
                self._most_gain[i] = value_of(gains[i], session.maximise(gains[i]))
            joins, earns = first + len(variables), first + len(variables) + 1
            variables += [
                Variable(name=f"joins {i}", is_integer=True, lower=0, upper=1),
                Variable(name=f"earns {i}", is_integer=False, lower=0, upper=self._most_gain[i]),
            ]
            rows += [
                Limit({**negated(gains[i]), earns: 1}, None, 0),
                Limit({earns: 1, joins: -self._most_gain[i]}, None, 0),
            ]
            objective += [negated(gains[i]), {earns: 1, joins: -kept}]
        point = session.maximise(added(objective), rows, variables)
        earned: dict[int, Rational] = {i: max(value_of(gains[i], point), 0) for i in surplus}
        shortfall = max(self._value - value_of(session.objective, point), 0)
        excess = sum(kept - earned[i] for i, kept in surplus.items() if kept > earned[i]) - shortfall
        return [Rival(shortfall, earned, point)] if excess > session.noise else []
