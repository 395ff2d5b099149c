"""The route through a numerical solver: for continuous variables, or where a solver is named."""

import math
from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import Any

from optauction.budget import Budget, OutOfTime
from optauction.errors import SolverError
from optauction.linear.fields import Rational, Variable
from optauction.linear.search.numeric import Found, Program
from optauction.linear.search.pricing import first_line, payment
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
from optauction.mechanism.breakpoints import Jump, Line, Parametric
from optauction.mechanism.settings import Settings
from optauction.mechanism.weights import Weights
from optauction.rationals import Number
from optauction.solvers.milp import backend_type

_LEAST_RISE = Fraction(1, 10**6)  # relative: a smaller rise in an allocation comes from a row's tolerance


class SolverRoute:
    def __init__(
        self, structure: Structure, idle: Point, bids: Bids, weights: Weights, budget: Budget, solver: str
    ) -> None:
        self.structure, self.bids, self.weights = structure, bids, weights
        self.point = idle
        self.stats: dict[str, Any] = {"solves": 0, "version": backend_type(solver).version()}
        self._solver, self._budget = solver, budget
        nothing = [share for i, share in enumerate(structure.shares) if i not in bids.gains]
        nothing += [{v: 1} for v in bids.barred]
        self.objective = added([*bids.gains.values(), negated(structure.cost)])
        rows = [*structure.rows, *(Limit(form, 0, 0) for form in nothing)]
        self._program = Program(structure.variables, rows, self.objective)
        most = structure.box_maximum({v: a for v, a in self.objective.items() if a})
        self.bound: Number = math.inf if most is None else Fraction(most)

    def allocate(self) -> None:
        found = self._run(self.objective, ())
        self.point, self.bound = found.point or self.point, self.bound if found.bound is None else found.bound
        self.point = self.ruled(self.objective, self._optimal(found))

    def payments(self, settings: Settings) -> Iterator[tuple[int, Number]]:
        winners = [i for i in self.bids.gains if self.structure.share_at(i, self.point)]
        for done, i in enumerate(winners, 1):
            problem = _Reweighted(self, i)
            yield i, payment(self.weights, i, problem, problem.line(self.point), problem.trace)
            settings.budget.report("payments", done, len(winners))

    def optimum(self, objective: Form, rows: Sequence[Limit] = (), more: Sequence[Variable] = ()) -> Point:
        """`more` variables are numbered after the market's, for use in the objective and the further rows."""
        return self._optimal(self._run(objective, rows, more))

    def coefficients(self) -> list[Fraction]:
        """The objective's, in the units in which the solver sees them."""
        return [Fraction(a * self._program.units[v]) for v, a in self.objective.items()]

    def noise(self, point: Point) -> Rational:
        """Integer points are valued exactly. With continuous variables, a smaller gain is no gain."""
        if self.structure.is_discrete:
            return 0
        return TOLERANCE * sum(size_of(a * point[v]) for v, a in self.objective.items())

    def ruled(self, objective: Form, point: Point) -> Point:
        """The tie rule: hold the objective at its optimum, and raise each allocation in turn."""
        structure = self.structure
        forms = [structure.shares[i] for i in self.bids.gains]
        forms += [{v: 1} for i in self.bids.gains for v in structure.picks[i]]
        held = [Limit(objective, value_of(objective, point), None)]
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
        if other is None or value_of(objective, other) < value_of(objective, point) - self.noise(point):
            return point
        steps = (size_of(a) * self._program.units[v] for v, a in form.items())
        size = max(value_of(form, other), min(steps, default=0))
        least = 0 if self.structure.is_discrete else _LEAST_RISE * size
        return other if value_of(form, other) > value_of(form, point) + least else point

    def _run(self, objective: Form, held: Sequence[Limit], more: Sequence[Variable] = ()) -> Found:
        self.stats["solves"] += 1
        return self._program.extended(held, more).maximise(objective, self._solver, self._budget)

    def _optimal(self, found: Found) -> Point:
        if found.status == "limit":
            raise OutOfTime
        if found.point is None:
            raise SolverError(
                f"{self._solver} called a feasible model infeasible; if its equalities agree only up to "
                "rounding, give their data more digits, or else try another solver"
            )
        return found.point


class _Reweighted:
    def __init__(self, route: SolverRoute, bidder: int) -> None:
        self._route, self._bidder = route, bidder
        self._gain, self._weight = route.bids.gains[bidder], route.weights.values[bidder]

    def line(self, point: Point) -> Line:
        others = value_of(self._route.objective, point) - value_of(self._gain, point)
        return Line(Fraction(self._route.structure.share_at(self._bidder, point)), Fraction(others))

    def without(self) -> Line:
        return first_line(self.line(self._route.optimum(self._objective(Fraction(0)))))

    def best_at(self, weight: Fraction, known: Line) -> Line:
        return self.line(self._route.optimum(self._objective(weight)))

    def ruled_at(self, weight: Fraction) -> Line:
        objective = self._objective(weight)
        return self.line(self._route.ruled(objective, self._route.optimum(objective)))

    def trace(self, problem: Parametric, own: Fraction, won: Line) -> list[Jump]:
        """As `trace_steps`, for lines that carry a solver's noise."""
        route, jumps = self._route, list[Jump]()
        noise = route.noise(route.point)
        stretches = [(Fraction(0), problem.without(), own, won)]
        while stretches:
            left, low, right, high = stretches.pop()
            if (rise := high.allocation - low.allocation) <= 0:
                continue
            weight = min(max((low.others - high.others) / rise, left), right)
            if (weight - left) * rise <= noise or (right - weight) * rise <= noise:
                weight = left if weight - left < right - weight else right
            elif (middle := self.best_at(weight, high)).at(weight) > high.at(weight) + noise:
                stretches += [(weight, middle, right, high), (left, low, weight, middle)]
                continue
            if noise:  # the price leaps at an ironed level, so noise must not put a tie to one side of it
                weight = route.weights.level_near(self._bidder, weight, noise / rise)
            start = jumps.pop().before if jumps and jumps[-1].weight == weight else low.allocation
            jumps.append(Jump(weight, start, high.allocation))
        return jumps

    def _objective(self, weight: Fraction) -> Form:
        change = weight / self._weight - 1
        return added([self._route.objective, {v: change * a for v, a in self._gain.items()}])
