"""A linear auction without its bids, with variables by number. It is shared by all bids on that market."""

import math
from collections.abc import Iterable, Mapping, Sequence
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple

from optauction.linear.auction import LinearAuction
from optauction.linear.fields import Constraint, Rational, Terms, Variable

Form = Mapping[int, Rational]  # a linear sum: the coefficient of each variable
Point = Sequence[Rational]  # the value of each variable
TOLERANCE = Fraction(1, 10**9)  # relative: values that are closer are equal, as far as a solver can tell
ROUNDING = Fraction(1, 10**15)  # relative: what a few operations on floats do to a model's data
_NEGLIGIBLE = 100 * ROUNDING  # of the continuous terms, which may be a small part of a row
_MARKETS_KEPT = 4  # an audit or a simulation alternates between a few


class Limit(NamedTuple):
    """A constraint. A side of None is open."""

    form: Form
    lower: Rational | None
    upper: Rational | None


class Structure:
    """`shares` holds each bidder's allocation, and `picks` the variables of its alternatives."""

    def __init__(
        self,
        variables: Sequence[Variable],
        constraints: Sequence[Constraint],
        bidders: Sequence[tuple[Terms, Sequence[str]]],
        cost: Terms,
    ) -> None:
        number = {variable.name: v for v, variable in enumerate(variables)}

        def form(terms: Terms) -> Form:
            return {number[name]: coefficient for name, coefficient in terms}

        self.variables = variables
        self.rows = [Limit(form(row.terms), row.lower, row.upper) for row in constraints]
        self.shares = [form(allocation) for allocation, _ in bidders]
        self.picks = [[number[name] for name in picks] for _, picks in bidders]
        self.cost = form(cost)
        self.is_discrete = all(v.is_integer or v.lower == v.upper is not None for v in variables)
        self.suits_engine = self.is_discrete and not any(None in v for v in variables)
        self.idle: Point | None = None  # a feasible point in which nobody wins, once the market is checked

    def near_zero(self) -> Point:
        """The point within the variables' bounds that is nearest to 0."""
        return [max(v.lower or 0, 0) or min(v.upper or 0, 0) for v in self.variables]

    def box_maximum(self, form: Form) -> Rational | None:
        """The most that the variables' bounds allow a sum; None if they set no limit."""
        total: Rational = 0
        for v, a in form.items():
            if (end := self.variables[v].upper if a > 0 else self.variables[v].lower) is None:
                return None
            total += a * end if end else 0
        return total

    def share_at(self, bidder: int, point: Point) -> Rational:
        """A bidder's allocation. Continuous terms that cancel, but for a solver's noise, give nothing."""
        share = self.shares[bidder]
        if not self.is_discrete and nearly_holds(Limit(share, None, 0), point, self.variables):
            return 0
        return value_of(share, point)

    def is_whole(self, form: Form) -> bool:
        return all(a.denominator == 1 and self.variables[v].is_integer for v, a in form.items())


class Bids(NamedTuple):
    """What the bids make of a structure.

    `gains` holds, for each bidder that may win, what it adds to the objective. The other bidders get nothing,
    and the variables in `barred`, which are worthless alternatives, are 0.
    """

    gains: Mapping[int, Form]
    barred: Sequence[int] = ()


def structure_of(auction: LinearAuction) -> Structure:
    bidders = tuple((bidder.allocation, bidder.picks) for bidder in auction.bidders)
    return _shared(auction.variables, auction.constraints, bidders, auction.cost)


_shared = lru_cache(_MARKETS_KEPT)(Structure)


def weighted(auction: LinearAuction, structure: Structure, weights: Sequence[Fraction]) -> Bids:
    gains: dict[int, Form] = {}
    barred: list[int] = []
    for i, (bidder, weight) in enumerate(zip(auction.bidders, weights, strict=True)):
        if weight and bidder.alternatives:
            own = [weight if option.bid is None else option.bid for option in bidder.alternatives]
            gains[i] = {v: bid for v, bid in zip(structure.picks[i], own, strict=True) if bid > 0}
            barred += [v for v in structure.picks[i] if v not in gains[i]]
        elif weight:
            gains[i] = {v: weight if a == 1 else weight * a for v, a in structure.shares[i].items()}
    return Bids(gains, barred)


def value_of(form: Form, point: Point | Form) -> Rational:
    """Over one denominator, since reducing a fraction after each term takes far longer."""
    terms = [(*a.as_integer_ratio(), *x.as_integer_ratio()) for v, a in form.items() if (x := point[v])]
    common = math.lcm(*(q * s for _, q, _, s in terms))
    total = sum(p * r * (common // (q * s)) for p, q, r, s in terms)
    return total if common == 1 else Fraction(total, common)


def holds(row: Limit, point: Point) -> bool:
    total = value_of(row.form, point)
    return (row.lower is None or total >= row.lower) and (row.upper is None or total <= row.upper)


def nearly_holds(
    row: Limit,
    point: Point | Form,
    variables: Sequence[Variable],
    tolerance: Rational = TOLERANCE,
    strict: bool = False,
) -> bool:
    """Whether a row holds within the tolerance, which is relative to its continuous terms at this point.

    Integer terms are exact but for the rounding of their coefficients, so a big M excuses nothing.
    If `strict`, not even that rounding excuses a row that has continuous terms here.
    """
    total = value_of(row.form, point)
    excess = max(0 if row.lower is None else row.lower - total, 0 if row.upper is None else total - row.upper)
    if excess <= 0:
        return True
    continuous = {
        v: a if (a > 0) == (point[v] > 0) else -a for v, a in row.form.items() if not variables[v].is_integer
    }
    terms = (a * point[v] for v, a in row.form.items())
    size = value_of(continuous, point)
    return excess <= tolerance * size or (
        not (strict and size) and is_rounding(excess, terms, row.form, variables)
    )


def is_rounding(rest: Rational, terms: Iterable[Rational], form: Form, variables: Sequence[Variable]) -> bool:
    """Whether what these terms of a row leave over is only the rounding of their coefficients.

    What a big M leaves over may be as small, but is not also negligible beside the row's continuous terms.
    """
    if size_of(rest) > ROUNDING * sum(map(size_of, terms)):
        return False
    spans = [size_of(a) * reach_of(variables[v]) for v, a in form.items() if not variables[v].is_integer]
    return not spans or size_of(rest) <= _NEGLIGIBLE * sum(spans)


def reach_of(variable: Variable) -> Rational:
    """The size of its larger bound, of those that it has."""
    return max(size_of(variable.lower or 0), size_of(variable.upper or 0))


def size_of(number: Rational) -> Rational:
    """As `abs`, whose type for this union is lost."""
    return abs(number)  # type: ignore[return-value]


def negated(form: Form) -> Form:
    return {v: -a for v, a in form.items()}


def added(forms: Sequence[Form]) -> dict[int, Rational]:
    total: dict[int, Rational] = {}
    for form in forms:
        for v, a in form.items():
            total[v] = total[v] + a if v in total else a
    return total
