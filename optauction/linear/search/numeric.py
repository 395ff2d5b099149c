"""Maximises a linear sum with a numerical solver, and returns only points that meet every row.

The solver sees the model in natural units, and its point is checked in fractions. If its tolerances bought
it something, the continuous part is solved again with the integers fixed, and the search branches on one.
"""

import math
from collections.abc import Sequence
from contextlib import suppress
from copy import copy
from fractions import Fraction
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from optauction.budget import Budget, OutOfTime
from optauction.errors import SolverError
from optauction.linear.fields import Rational, Variable
from optauction.linear.search.units import is_fixed, least_sizes, near_box, row_unit, tightened, units_of
from optauction.linear.structure import (
    ROUNDING,
    TOLERANCE,
    Form,
    Limit,
    Point,
    holds,
    is_rounding,
    nearly_holds,
    size_of,
    value_of,
)
from optauction.solvers.milp.backend import solve_program
from optauction.solvers.milp.catalogue import backend_type, precision_of
from optauction.solvers.milp.matrix_form import MatrixForm

DEFAULT_SOLVER = "highs"
_DUST = 1e-11  # in natural units: a solver's value this near to 0, a bound or a simple fraction is that
_SIMPLE_DENOMINATOR = 1000  # by chance, one float in 100,000 is within _DUST of so simple a fraction
_LARGEST_WHOLE = 2**20  # up to this, a step of 1 in a row of whole numbers clears every solver's tolerance
_REFINEMENTS = 4  # each gains about nine digits
_MOST_BRANCHES = 2000  # so many mean that the solver sees nothing of some row


class Found(NamedTuple):
    """`status` is "optimal", "infeasible" or "limit". At a limit, `bound` may bound the optimum."""

    status: str
    point: Point | None = None
    bound: float | None = None


def maximise(
    variables: Sequence[Variable], rows: Sequence[Limit], objective: Form, solver: str, budget: Budget
) -> Point | None:
    """An optimum, or None if there is no feasible point."""
    found = ScaledProgram(variables, rows, objective, budget).maximise(objective, solver)
    if found.status == "limit":
        raise OutOfTime
    return found.point


class ScaledProgram:
    """Variables and rows, prepared once for many objectives. `units` holds each variable's natural unit."""

    def __init__(
        self, variables: Sequence[Variable], rows: Sequence[Limit], usual_objective: Form, budget: Budget
    ) -> None:
        self._stated, self._stated_rows, self._budget = list(variables), list(rows), budget
        self._rounding = 0 if all(v.is_integer or is_fixed(v) for v in variables) else ROUNDING
        self._prepare(variables)
        # Under a huge bound or big M, a solver can overlook the points of ordinary size. They get a search
        # of their own.
        box = near_box(self._variables, self._sizes, usual_objective)
        self._near = None if box == self._variables else self._within(box)

    def _net(self, limit: Rational, terms: Sequence[Rational], form: Form) -> Rational:
        self._budget.check()
        rest = limit - sum(terms)
        return 0 if self._rounding and is_rounding(rest, terms, form, self._stated) else rest

    def _prepare(self, variables: Sequence[Variable]) -> None:
        self._variables, self._rows = tightened(variables, self._stated_rows, self._net)
        self._sizes = least_sizes(self._variables, self._rows, (), self._budget)
        self.units = units_of(self._variables, self._sizes)
        self._scaled: list[Limit] = []  # the first rows, as a solver has been given them

    def extended(self, rows: Sequence[Limit], variables: Sequence[Variable] = ()) -> "ScaledProgram":
        """With further rows, and further variables numbered after these. The units so far are kept."""
        other = copy(self)
        other._stated, other._variables = [*self._stated, *variables], [*self._variables, *variables]
        other._stated_rows, other._rows = [*self._stated_rows, *rows], [*self._rows, *rows]
        other._rounding = self._rounding if all(v.is_integer for v in variables) else ROUNDING
        sizes = least_sizes(other._variables, rows, self.units, self._budget)
        other.units = [*self.units, *units_of(variables, sizes)]
        other._scaled = list(self._scaled_rows())
        other._near = self._near and self._near.extended(rows, variables)
        return other

    def maximise(self, objective: Form, solver: str) -> Found:
        objective = {v: a for v, a in objective.items() if a}
        best = bound = None
        with suppress(SolverError):  # the whole search below covers these points too
            best = self._near.maximise(objective, solver).point if self._near else None
        branches: list[list[Variable]] = []
        with suppress(OutOfTime):
            for count in range(_MOST_BRANCHES):
                node = self._within(branches.pop()) if count else self
                try:
                    status, claim, ceiling = node._ask(objective, solver)
                except SolverError:
                    # HiGHS gives up on some rows of very mixed sizes, which fixing an integer makes even.
                    somewhere = [v.lower or min(v.upper or 0, 0) for v in node._variables]
                    if (
                        solver != DEFAULT_SOLVER
                        or not self._rounding
                        or not (parts := node._branches(somewhere))
                    ):
                        raise
                    branches += parts
                    continue
                bound = bound if count else ceiling
                if claim is not None and not node._is_matched(claim, best, objective, solver):
                    point = node._made_feasible(claim, objective, solver)
                    if best is None or (point and value_of(objective, point) > value_of(objective, best)):
                        best = point
                    if not node._is_matched(claim, best, objective, solver):
                        branches += node._branches(claim)
                if status == "limit":
                    break
                if not branches:
                    if best is None:
                        return Found("infeasible")
                    return Found("optimal", best, float(value_of(objective, best)))
            else:
                raise _too_wide(solver)
        return Found("limit", best, bound)

    def _within(self, variables: Sequence[Variable]) -> "ScaledProgram":
        other = copy(self)
        other._prepare(variables)
        other._near = None
        return other

    def _broken(self, point: Point, strict: bool = False) -> list[Limit]:
        if not self._rounding:
            return [row for row in self._stated_rows if not holds(row, point)]
        return [
            row for row in self._stated_rows if not nearly_holds(row, point, self._stated, TOLERANCE, strict)
        ]

    def _is_matched(self, claim: Point, point: Point | None, objective: Form, solver: str) -> bool:
        """Whether a feasible point is as good as the solver's, as far as that solver can tell."""
        if point is None or point is claim:
            return point is claim
        moving = [v for v in objective if not self._stated[v].is_integer]
        size = sum(size_of(objective[v] * claim[v]) for v in moving)
        size += min((size_of(objective[v]) * self.units[v] for v in moving), default=0)
        margin = Fraction(size) / precision_of(solver, continuous=True)
        return value_of(objective, point) >= value_of(objective, claim) - margin

    def _made_feasible(self, claim: Point, objective: Form, solver: str) -> Point | None:
        """The best point with the claim's integers. Other solvers' continuous values have too few digits."""
        is_clean = not self._broken(claim, strict=True)
        is_feasible = is_clean or not self._broken(claim)
        if not self._rounding or (is_clean and solver == DEFAULT_SOLVER):
            return claim if is_feasible else None
        fixed = [
            v._replace(lower=x, upper=x) if v.is_integer else v
            for v, x in zip(self._variables, claim, strict=True)
        ]
        point = self._within(fixed)._refined(objective)
        if point is None:
            return claim if is_feasible else None
        swept = [0 if size_of(x) < _DUST * unit else x for x, unit in zip(point, self.units, strict=True)]
        in_bounds = all(holds(Limit({j: 1}, v.lower, v.upper), swept) for j, v in enumerate(fixed))
        return swept if swept != point and in_bounds and not self._broken(swept, strict=True) else point

    def _refined(self, objective: Form) -> Point | None:
        """Solves a linear program, then magnifies what its point breaks and solves for a correction.

        A point that needs the excuse of rounding is taken only if no other is found.
        """
        program, excused = self, None
        point: Point = [0] * len(self.units)
        for _ in range(_REFINEMENTS):
            status, step, _ = program._ask(objective, DEFAULT_SOLVER)
            if status == "limit":
                raise OutOfTime
            if step is None:
                return excused
            point = [
                x + d if size_of(x + d) > TOLERANCE * size_of(x) else 0
                for x, d in zip(point, step, strict=True)
            ]
            if not (broken := self._broken(point, strict=True)):
                return point
            program, excused = self._around(point, broken), excused if self._broken(point) else point
        if excused is None:
            raise _too_wide(DEFAULT_SOLVER)
        return excused

    def _around(self, point: Point, broken: Sequence[Limit]) -> "ScaledProgram":
        """The program for a step from this point, in units as small as its faults."""

        def moved(row: Limit) -> Limit:
            # A little of the tolerance is given away, since rounded data may leave no exact solution.
            terms = (a * point[v] for v, a in row.form.items() if not self._stated[v].is_integer)
            total, room = value_of(row.form, point), TOLERANCE / 1000 * sum(map(size_of, terms))
            lower = None if row.lower is None else row.lower - total - room
            return Limit(row.form, lower, None if row.upper is None else row.upper - total + room)

        fault = max(
            Fraction(max(row.lower or 0, -(row.upper or 0)))
            / max((size_of(a) * self.units[v] for v, a in row.form.items() if a), default=1)
            for row in map(moved, broken)
        )
        other = copy(self)
        other._variables = [
            Variable(v.name, False, *(None if end is None else end - x for end in (v.lower, v.upper)))
            for v, x in zip(self._variables, point, strict=True)
        ]
        other._stated, other._rows, other._scaled = other._variables, list(map(moved, self._rows)), []
        other.units = [unit * fault for unit in self.units]
        return other

    def _branches(self, claim: Point) -> list[list[Variable]]:
        """Splits on the integer that weighs most in a broken row: below, above and at its claimed value."""
        free = {j for j, v in enumerate(self._variables) if v.is_integer and not is_fixed(v)}
        weight = dict.fromkeys(sorted(free), Fraction(0))
        for row in self._broken(claim):
            total = sum(size_of(a) * self.units[v] for v, a in row.form.items())
            for v in free.intersection(row.form):
                weight[v] += Fraction(size_of(row.form[v])) / (total or 1)
        if not weight:
            return []
        j = max(weight, key=weight.__getitem__)
        (name, _, lower, upper), at = self._variables[j], claim[j]
        return [
            [*self._variables[:j], Variable(name, True, low, high), *self._variables[j + 1 :]]
            for low, high in ((lower, at - 1), (at + 1, upper), (at, at))
            if low is None or high is None or low <= high
        ]

    def _ask(self, objective: Form, solver: str) -> Found:
        """The solver's own answer, in the model's units. Fixed variables are handed over as empty columns."""
        rows = [row for row in self._scaled_rows() if row.form or not holds(row, ())]
        if not all(row.form for row in rows):
            return Found("infeasible")
        gains, constant = self._in_units(objective)
        is_whole = all(self._variables[v].is_integer for v in gains)
        worth = 1 if is_whole else max(map(size_of, gains.values()))  # whole gains are scaled by the backend
        columns = [
            Limit({}, 0, 0) if is_fixed(v) else _divided(Limit({}, v.lower, v.upper), unit)
            for v, unit in zip(self._variables, self.units, strict=True)
        ]
        is_discrete = all(v.is_integer or is_fixed(v) for v in self._variables)
        if solver == "cpsat" and is_discrete:
            rows = [_whole(self._net_row(row), 0, math.inf) for row in self._rows]
        matrix = MatrixForm(
            np.array([gains.get(v, 0) / worth for v in range(len(columns))], float),
            *_ends(columns),
            np.array([is_discrete or (v.is_integer and not is_fixed(v)) for v in self._variables], bool),
            np.array(list(accumulate((len(row.form) for row in rows), initial=0)), np.int32),
            np.array([v for row in rows for v in row.form], np.int32),
            np.array([a for row in rows for a in row.form.values()], float),
            *_ends(rows),
        )
        answer = solve_program(matrix, backend_type(solver), self._budget, checked=False)
        bound = None if answer.bound is None else float(answer.bound * worth + constant)
        if answer.values is None:
            return Found(answer.status, None, bound)
        point = map(_read, answer.values.tolist(), self._variables, self.units, matrix.low, matrix.high)
        return Found(answer.status, list(point), bound)

    def _in_units(self, form: Form) -> tuple[Form, Rational]:
        """A sum's terms in natural units, and the part of it that is fixed."""
        free = {v: a * self.units[v] for v, a in form.items() if a and not is_fixed(self._variables[v])}
        return free, sum(a * (self._variables[v].lower or 0) for v, a in form.items() if v not in free)

    def _net_row(self, row: Limit) -> Limit:
        """In natural units, without its fixed variables."""
        form = self._in_units(row.form)[0]
        fixed = {v: self._variables[v].lower or 0 for v in row.form if v not in form}
        if not form and self._rounding and nearly_holds(row, fixed, self._stated):
            return Limit({}, None, None)
        terms = [row.form[v] * x for v, x in fixed.items()]
        return Limit(form, *(None if end is None else self._net(end, terms, row.form) for end in row[1:]))

    def _scaled_rows(self) -> list[Limit]:
        for row in map(self._net_row, self._rows[len(self._scaled) :]):
            if all(self._variables[v].is_integer for v in row.form):
                self._scaled.append(_whole(row, self._rounding, _LARGEST_WHOLE))
            else:
                self._scaled.append(_divided(row, row_unit(list(row.form.values()))))
        return self._scaled


def _whole(row: Limit, rounding: Rational, largest: float) -> Limit:
    """A row of integer variables, in whole numbers if these are small enough."""
    if not (entries := list(row.form.values())):
        return row
    unit = Fraction(math.gcd(*(a.numerator for a in entries)), math.lcm(*(a.denominator for a in entries)))
    if max(map(size_of, entries)) / unit > largest:
        return _divided(row, row_unit(entries))
    form, lower, upper = _divided(row, unit)
    return Limit(
        form,
        None if lower is None else math.ceil(lower - rounding * size_of(lower)),
        None if upper is None else math.floor(upper + rounding * size_of(upper)),
    )


def _divided(row: Limit, unit: Rational) -> Limit:
    if unit == 1:
        return row
    factor = 1 / Fraction(unit)
    ends = (None if end is None else end * factor for end in row[1:])
    return Limit({v: a * factor for v, a in row.form.items()}, *ends)


def _ends(items: Sequence[Limit]) -> tuple[np.ndarray, np.ndarray]:
    lower = [-math.inf if item.lower is None else item.lower for item in items]
    upper = [math.inf if item.upper is None else item.upper for item in items]
    return np.array(lower, float), np.array(upper, float)


def _read(value: float, variable: Variable, unit: Rational, low: float, high: float) -> Rational:
    """A solver's value, which counts natural units, as the fraction that it stands for."""
    if variable.lower is not None and value <= low + _DUST:
        return variable.lower
    if variable.upper is not None and value >= high - _DUST:
        return variable.upper
    if variable.is_integer or value.is_integer():
        return round(value) * unit
    simple = Fraction(value).limit_denominator(_SIMPLE_DENOMINATOR)
    return unit * (simple if abs(simple - value) <= _DUST * (abs(simple) or 1) else Fraction(value))


def _too_wide(solver: str) -> SolverError:
    return SolverError(
        f"{solver} keeps breaking a constraint within its tolerance, since the terms of one row differ too "
        "much in size; give the variables tighter bounds, and each big M the least value that works"
    )
