"""The session of a numerical solver: for continuous variables, or where a solver is named."""

import math
from collections.abc import Generator, Iterator, Mapping, Sequence
from fractions import Fraction
from typing import TYPE_CHECKING

from optauction.budget import Budget, OutOfTime
from optauction.errors import SolverError
from optauction.linear.fields import Rational, Variable
from optauction.linear.search.encoding import coprime
from optauction.linear.search.numeric import Found, ScaledProgram
from optauction.linear.structure import (
    TOLERANCE,
    Bids,
    Form,
    Limit,
    Point,
    Structure,
    added,
    negated,
    size_of,
    value_of,
)
from optauction.mechanism.weights import Weights
from optauction.pricing.breakpoints import Line
from optauction.pricing.session import NOTHING, Fixing, Session, Share
from optauction.rationals import Number

if TYPE_CHECKING:
    from optauction.pricing.core.pricing import CorePrices, Winner

_LEAST_RISE = Fraction(1, 10**6)  # relative: a smaller rise in an allocation comes from a row's tolerance


class SolverSession(Session):
    """The whole market. A point gives the value of each variable."""

    is_exact, answers_cold = False, True
    can_be_shared = False  # a user's own solver may exist only in this process

    def __init__(
        self, structure: Structure, idle: Point, bids: Bids, weights: Weights, budget: Budget, solver: str
    ) -> None:
        super().__init__()
        self.structure, self.bids, self.best = structure, bids, idle
        self._weights, self._solver, self._budget, self._solves = weights.values, solver, budget, 0
        nothing = [share for i, share in enumerate(structure.shares) if i not in bids.gains]
        nothing += [{v: 1} for v in bids.barred]
        self.objective = added([*bids.gains.values(), negated(structure.cost)])
        rows = [*structure.rows, *(Limit(form, 0, 0) for form in nothing)]
        self._program = ScaledProgram(structure.variables, rows, self.objective, budget)
        most = structure.box_maximum({v: a for v, a in self.objective.items() if a})
        self._bound: Number = math.inf if most is None else Fraction(most)

    @property
    def bound(self) -> Number:
        return self._bound

    @property
    def solves(self) -> int:
        return self._solves + self.solves_elsewhere

    @property
    def noise(self) -> Fraction:
        return Fraction(self._noise_at(self.best))

    def allocate(self) -> Generator[int, None, None]:
        found = self._run(self.objective, ())
        self.best, self._bound = found.point or self.best, self._bound if found.bound is None else found.bound
        self.best = self._ruled(self.objective, (), self._optimal(found))
        yield from ()

    def optimum(
        self,
        weights: Mapping[int, Fraction] = NOTHING,
        fixed: Mapping[int, Fixing] = NOTHING,
        *,
        ties: bool = False,
        start: Point | None = None,
    ) -> Point | None:
        rises = {i: weight / self._weights[i] - 1 for i, weight in weights.items()}
        objective = added([self.objective, *(_times(self.bids.gains[i], rise) for i, rise in rises.items())])
        rows = [row for i, fixing in fixed.items() for row in self._rows_for(i, fixing)]
        found = self._run(objective, rows)
        if rows and found.status == "infeasible":
            return None
        return self._ruled(objective, rows, self._optimal(found)) if ties else self._optimal(found)

    def value(self, point: Point) -> Fraction:
        return Fraction(value_of(self.objective, point))

    def served(self, point: Point) -> dict[int, Share]:
        structure, shares = self.structure, {}
        for i in self.bids.gains:
            if amount := structure.share_at(i, point):
                won = next((a for a, v in enumerate(structure.picks[i]) if point[v]), None)
                shares[i] = Share(Fraction(amount), won)
        return shares

    def line(self, bidder: int, point: Point) -> Line:
        gain = value_of(self.bids.gains[bidder], point)
        slope = gain / self._weights[bidder] if self.structure.share_at(bidder, point) else Fraction(0)
        return Line(slope, self.value(point) - gain, point)

    def is_whole(self, bidder: int) -> bool:
        return self.structure.is_whole(_times(self.bids.gains[bidder], 1 / self._weights[bidder]))

    def core_prices(self, winners: Mapping[int, "Winner"]) -> "CorePrices":
        from optauction.linear.search.core import SolverCoalitions  # loads python-flint
        from optauction.pricing.core.pricing import price_in_core

        return price_in_core(SolverCoalitions(self), winners, self._budget)

    def maximise(self, objective: Form, rows: Sequence[Limit] = (), more: Sequence[Variable] = ()) -> Point:
        """`more` variables are numbered after the market's, for use in the objective and the further rows."""
        return self._optimal(self._run(objective, rows, more))

    def coefficients(self) -> list[Fraction]:
        """The objective's, in the units in which the solver sees them."""
        return [Fraction(a * self._program.units[v]) for v, a in self.objective.items()]

    def _rows_for(self, bidder: int, fixing: Fixing) -> Iterator[Limit]:
        """More than 0 is one step at least. A continuous allocation takes a small share of its unit."""
        share, (least, most, alternatives) = self.structure.shares[bidder], fixing
        if least is None and all(self.structure.variables[v].is_integer for v in share):
            least = coprime(share)[1]
        elif least is None:
            least = _LEAST_RISE * min(size_of(a) * self._program.units[v] for v, a in share.items())
        yield Limit(share, least, most)
        for place, v in enumerate(self.structure.picks[bidder]):
            if alternatives is not None and place not in alternatives:
                yield Limit({v: 1}, 0, 0)

    def _noise_at(self, point: Point) -> Rational:
        """Integer points are valued exactly. With continuous variables, a smaller gain is no gain."""
        if self.structure.is_discrete:
            return 0
        return TOLERANCE * sum(size_of(a * point[v]) for v, a in self.objective.items())

    def _ruled(self, objective: Form, rows: Sequence[Limit], point: Point) -> Point:
        """The tie rule: hold the objective at its optimum, and raise each allocation in turn."""
        structure = self.structure
        forms = [structure.shares[i] for i in self.bids.gains]
        forms += [{v: 1} for i in self.bids.gains for v in structure.picks[i]]
        held = [*rows, Limit(objective, value_of(objective, point), None)]
        # Usually no loser is served by any optimum, and one solve shows that for them all.
        unserved = [self._in_own_unit(form) for form in forms if not value_of(form, point)]
        if unserved and self._raised(added(unserved), held, objective, point) is point:
            forms = [form for form in forms if value_of(form, point)]
        for form in forms:
            if value_of(form, point) != structure.box_maximum(form):
                point = self._raised(form, held, objective, point)
            held.append(Limit(form, value_of(form, point), None))
        return point

    def _in_own_unit(self, form: Form) -> Form:
        """Scaled so that allocations in different units can be added."""
        unit = max((size_of(a) * self._program.units[v] for v, a in form.items()), default=1)
        return form if self.structure.is_discrete else {v: Fraction(a) / unit for v, a in form.items()}

    def _raised(self, form: Form, held: Sequence[Limit], objective: Form, point: Point) -> Point:
        """An equally good point with more of this sum, or else `point` itself."""
        status, other, _ = self._run(form, held)
        if status == "limit":
            raise OutOfTime
        if other is None or value_of(objective, other) < value_of(objective, point) - self._noise_at(point):
            return point
        steps = (size_of(a) * self._program.units[v] for v, a in form.items())
        size = max(value_of(form, other), min(steps, default=0))
        least = 0 if self.structure.is_discrete else _LEAST_RISE * size
        return other if value_of(form, other) > value_of(form, point) + least else point

    def _run(self, objective: Form, held: Sequence[Limit], more: Sequence[Variable] = ()) -> Found:
        self._solves += 1
        return self._program.extended(held, more).maximise(objective, self._solver)

    def _optimal(self, found: Found) -> Point:
        if found.status == "limit":
            raise OutOfTime
        if found.point is None:
            raise SolverError(
                f"{self._solver} called a feasible model infeasible; if its equalities agree only up to "
                "rounding, give their data more digits, or else try another solver"
            )
        return found.point


def _times(form: Form, factor: Fraction) -> Form:
    return {v: factor * a for v, a in form.items()}
