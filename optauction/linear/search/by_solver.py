"""The route through a numerical solver: for continuous variables, or where a solver is named."""

import math
from collections.abc import Iterator, Sequence
from fractions import Fraction
from itertools import accumulate
from typing import Any

import numpy as np

from optauction.budget import Budget, OutOfTime
from optauction.errors import SolverError
from optauction.linear.fields import Rational, Variable
from optauction.linear.search.pricing import first_line, payment
from optauction.linear.structure import (
    NOISE,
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
from optauction.solvers.milp.backend import Answer, solve_program
from optauction.solvers.milp.matrix_form import MatrixForm

DEFAULT_SOLVER = "highs"
_LEAST_RISE = Fraction(1, 10**6)  # relative: a smaller rise in an allocation comes from a row's tolerance
_SIMPLE_DENOMINATOR = 10**5  # a vertex is read as a fraction this simple, if one lies within the next
_VERTEX_NOISE = 1e-12


def maximise(
    variables: Sequence[Variable], rows: Sequence[Limit], objective: Form, solver: str, budget: Budget
) -> tuple[Answer, Point | None]:
    """The solver's answer, and its point in fractions if it has one."""

    def ends(items: Sequence[Variable] | Sequence[Limit]) -> tuple[np.ndarray, np.ndarray]:
        lower = [-math.inf if item.lower is None else item.lower for item in items]
        upper = [math.inf if item.upper is None else item.upper for item in items]
        return np.array(lower, float), np.array(upper, float)

    program = MatrixForm(
        np.array([objective.get(v, 0) for v in range(len(variables))], float),
        *ends(variables),
        np.array([variable.is_integer for variable in variables], bool),
        np.array(list(accumulate((len(row.form) for row in rows), initial=0)), np.int32),
        np.array([v for row in rows for v in row.form], np.int32),
        np.array([a for row in rows for a in row.form.values()], float),
        *ends(rows),
    )
    answer = solve_program(program, backend_type(solver), budget)
    if answer.values is None:
        return answer, None
    values = np.clip(answer.values, program.low, program.high)
    return answer, list(map(_as_fraction, values.tolist()))


def _as_fraction(value: float) -> Rational:
    if abs(value - round(value)) <= NOISE:
        return round(value)
    simple = Fraction(value).limit_denominator(_SIMPLE_DENOMINATOR)
    return simple if abs(simple - value) <= _VERTEX_NOISE * abs(value) else Fraction(value)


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
        self._rows = [*structure.rows, *(Limit(form, 0, 0) for form in nothing)]
        self.objective = added([*bids.gains.values(), negated(structure.cost)])
        most = structure.box_maximum({v: a for v, a in self.objective.items() if a})
        self.bound: Number = math.inf if most is None else Fraction(most)

    def allocate(self) -> None:
        answer, point = self._run(self.objective, ())
        self.point, self.bound = point or self.point, self.bound if answer.bound is None else answer.bound
        self.point = self.ruled(self.objective, self._found(answer, point))

    def payments(self, settings: Settings) -> Iterator[tuple[int, Number]]:
        winners = [i for i in self.bids.gains if self.structure.share_at(i, self.point)]
        for done, i in enumerate(winners, 1):
            problem = _Reweighted(self, i)
            yield i, payment(self.weights, i, problem, problem.line(self.point), problem.trace)
            settings.budget.report("payments", done, len(winners))

    def optimum(self, objective: Form, rows: Sequence[Limit] = (), more: Sequence[Variable] = ()) -> Point:
        """`more` variables are numbered after the market's, for use in the objective and the further rows."""
        return self._found(*self._run(objective, rows, more))

    def noise(self, point: Point) -> Rational:
        """Integer points are valued exactly. With continuous variables, a smaller gain is no gain."""
        if self.structure.is_discrete:
            return 0
        return NOISE * sum(size_of(a * point[v]) for v, a in self.objective.items())

    def ruled(self, objective: Form, point: Point) -> Point:
        """The tie rule: hold the objective at its optimum, and raise each allocation in turn."""
        structure = self.structure
        forms = [structure.shares[i] for i in self.bids.gains]
        forms += [{v: 1} for i in self.bids.gains for v in structure.picks[i]]
        size = max(map(size_of, objective.values()), default=0) or 1
        scaled = {v: Fraction(a) / size for v, a in objective.items() if a}
        held = [Limit(scaled, value_of(scaled, point), None)]
        # Usually no loser is served by any optimum, and one solve shows that for them all.
        unserved = [form for form in forms if not value_of(form, point)]
        if unserved and self._raised(added(unserved), held, objective, point) is point:
            forms = [form for form in forms if value_of(form, point)]
        for form in forms:
            if value_of(form, point) != structure.box_maximum(form):
                point = self._raised(form, held, objective, point)
            held.append(Limit(form, value_of(form, point), None))
        return point

    def _raised(self, form: Form, held: Sequence[Limit], objective: Form, point: Point) -> Point:
        """An equally good point with more of this sum, or else `point` itself."""
        answer, other = self._run(form, held)
        if answer.status == "limit":
            raise OutOfTime
        if other is None or value_of(objective, other) < value_of(objective, point) - self.noise(point):
            return point
        size = max(value_of(form, other), min(map(size_of, form.values()), default=0))
        least = 0 if self.structure.is_discrete else _LEAST_RISE * size
        return other if value_of(form, other) > value_of(form, point) + least else point

    def _run(
        self, objective: Form, held: Sequence[Limit], more: Sequence[Variable] = ()
    ) -> tuple[Answer, Point | None]:
        self.stats["solves"] += 1
        return maximise(
            [*self.structure.variables, *more], [*self._rows, *held], objective, self._solver, self._budget
        )

    def _found(self, answer: Answer, point: Point | None) -> Point:
        if answer.status == "limit":
            raise OutOfTime
        if point is None:
            raise SolverError(f"{self._solver} called a feasible model infeasible; try another solver")
        if self.structure.is_discrete and not all(holds(row, point) for row in self._rows):
            raise SolverError(
                f"{self._solver} broke a constraint, within its tolerance; use the default solver, "
                "with bounds on every variable"
            )
        return point


def holds(row: Limit, point: Point) -> bool:
    total = value_of(row.form, point)
    return (row.lower is None or total >= row.lower) and (row.upper is None or total <= row.upper)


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
            start = jumps.pop().before if jumps and jumps[-1].weight == weight else low.allocation
            jumps.append(Jump(weight, start, high.allocation))
        return jumps

    def _objective(self, weight: Fraction) -> Form:
        change = weight / self._weight - 1
        return added([self._route.objective, {v: change * a for v, a in self._gain.items()}])
