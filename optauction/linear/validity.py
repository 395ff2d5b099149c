"""Refuses a market that can have no truthful auction: every bidder must be able to get nothing, or more."""

from bisect import bisect_left
from collections.abc import Sequence
from fractions import Fraction

from optauction.budget import Budget
from optauction.engine import Engine, Goal, LinearObjective
from optauction.errors import InputError, shown
from optauction.linear.auction import LinearAuction
from optauction.linear.fields import Rational, Variable, values_of
from optauction.linear.search.encoding import Split
from optauction.linear.search.numeric import DEFAULT_SOLVER, maximise
from optauction.linear.structure import (
    Bids,
    Form,
    Limit,
    Point,
    Structure,
    holds,
    nearly_holds,
    negated,
    size_of,
    structure_of,
    value_of,
)
from optauction.mechanism.outcome import Outcome

_TYPED_ROUNDING = Fraction(1, 10**5)  # relative: how far off data may be that were typed with six digits


def checked(auction: LinearAuction, budget: Budget) -> tuple[Structure, Point]:
    """The market's structure, and a feasible point in which nobody wins. Each market is checked once."""
    structure = structure_of(auction)
    if structure.idle is None:
        idle = _idle_point(auction, structure, budget)
        for bidder, share in zip(auction.bidders, structure.shares, strict=True):
            what = f"the allocation of {shown(bidder.id)}"
            _refuse_unbounded(structure, share, f"{what} is unbounded", budget)
            _refuse_negative(structure, share, f"{what} can be negative", budget)
        _refuse_unbounded(structure, negated(structure.cost), "the cost can fall without limit", budget)
        structure.idle = idle
    return structure, structure.idle


def best_point(structure: Structure, rows: Sequence[Limit], objective: Form, budget: Budget) -> Point | None:
    """An optimum under these rows in place of the structure's own. None if they leave no point."""
    if not structure.suits_engine:
        return maximise(structure.variables, rows, objective, DEFAULT_SOLVER, budget)
    encoding = Split(structure, rows, Bids(dict(enumerate(structure.shares))), budget)
    if encoding.is_infeasible:
        return None
    point: list[Rational] = list(encoding.lower)
    for part in encoding.parts:
        gains = part.on_digits(objective)
        goal = Goal(part.program, LinearObjective([gains.get(j, 0) for j in range(part.program.size)]))
        Engine(part.program, budget=budget).maximise(goal)
        if goal.best is None:
            return None
        part.decode(goal.best.chosen, point)
    return point


def _idle_point(auction: LinearAuction, structure: Structure, budget: Budget) -> Point:
    nobody = [Limit(share, 0, 0) for share in structure.shares]
    near_zero = structure.near_zero()
    if all(holds(row, near_zero) for row in (*nobody, *structure.rows)):
        return near_zero
    rows = [*nobody, *structure.rows]
    if (point := best_point(structure, rows, {}, budget)) is not None:
        return point
    first = bisect_left(
        range(len(rows)), True, key=lambda r: best_point(structure, rows[: r + 1], {}, budget) is None
    )
    if first < len(nobody):
        cause = f"the allocation of {shown(auction.bidders[first].id)} cannot be 0"
    else:
        cause = f"the constraint {shown(auction.constraints[first - len(nobody)].name)} cannot then hold"
        if not all(v.is_integer for v in structure.variables) and _holds_if_loosened(structure, rows, budget):
            raise InputError(
                f"the constraint {shown(auction.constraints[first - len(nobody)].name)} disagrees with the "
                "others by what looks like rounding; give the data more digits, or give it some room"
            )
    raise InputError(
        f"nobody winning is infeasible, since {cause}; a bidder who must be served has no reason to pay, "
        "so let every allocation be 0"
    )


def _holds_if_loosened(structure: Structure, rows: Sequence[Limit], budget: Budget) -> bool:
    def wider(lower: Rational | None, upper: Rational | None) -> tuple[Rational | None, Rational | None]:
        return (
            lower and lower - _TYPED_ROUNDING * size_of(lower),
            upper and upper + _TYPED_ROUNDING * size_of(upper),
        )

    variables = [
        v if v.is_integer and v.lower != v.upper else Variable(v.name, False, *wider(v.lower, v.upper))
        for v in structure.variables
    ]
    loose = [Limit(row.form, *wider(row.lower, row.upper)) for row in rows]
    return maximise(variables, loose, {}, DEFAULT_SOLVER, budget) is not None


def _refuse_unbounded(structure: Structure, form: Form, problem: str, budget: Budget) -> None:
    """A feasible model is unbounded just if some direction that no row or bound stops raises the sum."""
    if structure.box_maximum(form) is not None:
        return
    steps = [
        Variable(v.name, False, None if v.lower is None else 0, None if v.upper is None else 0)
        for v in structure.variables
    ]
    cone = [Limit(row.form, *(None if end is None else 0 for end in row[1:])) for row in structure.rows]
    if direction := maximise(steps, [*cone, Limit(form, 1, 1)], {}, DEFAULT_SOLVER, budget):
        name = structure.variables[max(form, key=lambda v: form[v] * direction[v])].name
        raise InputError(f"{problem}, since no constraint limits {shown(name)}; give that variable bounds")


def _refuse_negative(structure: Structure, share: Form, problem: str, budget: Budget) -> None:
    deficit = negated(share)
    if (most := structure.box_maximum(deficit)) is not None and most <= 0:
        return
    _refuse_unbounded(structure, deficit, problem, budget)
    point = best_point(structure, structure.rows, deficit, budget)
    if (
        point
        and value_of(deficit, point) > 0
        and (structure.is_discrete or not nearly_holds(Limit(share, 0, None), point, structure.variables))
    ):
        raise InputError(f"{problem}; add a constraint or a bound that keeps it at 0 or more")


def find_fault(auction: LinearAuction, outcome: Outcome, tolerance: float) -> str | None:
    """Why the variables that an outcome reports are not feasible, or do not give its allocations."""
    structure, values = (
        structure_of(auction),
        values_of(auction.variables, outcome.measures.get("variables", {})),
    )
    point = [Fraction(values.get(variable.name, 0)) for variable in auction.variables]
    limits = [
        (f"the constraint {shown(c.name)}", row)
        for c, row in zip(auction.constraints, structure.rows, strict=True)
    ]
    limits += [
        (f"a bound of {shown(v.name)}", Limit({j: 1}, v.lower, v.upper))
        for j, v in enumerate(auction.variables)
    ]
    for row, share in zip(outcome.bidders, structure.shares, strict=True):
        limits.append((f"the allocation of {shown(row.id)}", Limit(share, *[Fraction(row.allocation)] * 2)))
    for name, limit in limits:
        if not nearly_holds(limit, point, structure.variables, Fraction(tolerance)):
            return f"the variables do not meet {name}"
    return None
