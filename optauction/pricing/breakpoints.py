"""Myerson payments for any discrete allocation problem, by parametric re-solves.

The optimum is convex and piecewise linear in one bidder's weight, and its slope is that bidder's
allocation. Two known optima are two lines. A re-solve where they cross either confirms a breakpoint or
finds a line above them, so k breakpoints take about 2k solves and no epsilon.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, NamedTuple, Protocol

from optauction.errors import SolverError
from optauction.mechanism.weights import CloseCall, Weights
from optauction.rationals import Number

_ZERO = Fraction(0)


@dataclass(frozen=True)
class Line:
    """A feasible allocation as one bidder sees it: its own share, and the others' weighted sum."""

    allocation: Fraction
    others: Fraction
    witness: Any = None

    def at(self, weight: Fraction) -> Fraction:
        return self.others + weight * self.allocation


class Jump(NamedTuple):
    """At this weight the bidder's allocation jumps from `before` to `after`."""

    weight: Fraction
    before: Fraction
    after: Fraction


class Parametric(Protocol):
    """An allocation problem with one bidder's weight left open."""

    def without(self) -> Line:
        """An optimum that gives the bidder nothing."""

    def best_at(self, weight: Fraction, known: Line) -> Line:
        """Any optimum at this weight. `known` is feasible, and often optimal."""

    def ruled_at(self, weight: Fraction) -> Line:
        """The optimum that the tie rule picks at this weight."""


def refuse_contradiction(left: Fraction, low: Line, right: Fraction, high: Line) -> None:
    """`low` was called optimal at the weight `left`, and `high` at `right`."""
    if low.at(left) < high.at(left) or high.at(right) < low.at(right):
        raise SolverError(
            "the solver called two allocations optimal that contradict each other; "
            "use the default solver, which decides in exact arithmetic"
        )


def walk(
    problem: Parametric, low: Line, top: Fraction, high: Line, whole: bool = False, noise: Fraction = _ZERO
) -> Iterator[tuple[Fraction, Line, Line]]:
    """Each weight from 0 to `top` at which the optimum changes, with the optima below and above it.

    `low` and `high` are optimal at the two ends. Each weight is searched for only when it is asked for, and
    one may come twice. `whole` says that allocations are whole numbers: nothing then lies between two that
    differ by one. Values within `noise` of each other count as equal.
    """
    stretches = [(_ZERO, low, top, high)]
    while stretches:
        left, low, right, high = stretches.pop()
        if not noise:
            refuse_contradiction(left, low, right, high)
        if (rise := high.allocation - low.allocation) <= 0:
            continue
        crossing = min(max((low.others - high.others) / rise, left), right)
        if min(crossing - left, right - crossing) * rise <= noise:
            crossing = left if crossing - left < right - crossing else right
        elif not (whole and rise == 1):
            middle = problem.best_at(crossing, high)
            if middle.at(crossing) > high.at(crossing) + noise:
                stretches += [(crossing, middle, right, high), (left, low, crossing, middle)]
                continue
        yield crossing, low, high


def trace_steps(
    problem: Parametric, weight: Fraction, outcome: Line, whole: bool = False, noise: Fraction = _ZERO
) -> list[Jump]:
    """The jumps of the allocation, in order, as the weight rises from 0 to `weight`."""
    changes = walk(problem, problem.without(), weight, outcome, whole, noise)
    return _merged(Jump(crossing, low.allocation, high.allocation) for crossing, low, high in changes)


def _merged(jumps: Iterable[Jump]) -> list[Jump]:
    steps: list[Jump] = []
    for weight, before, after in jumps:
        steps.append(
            Jump(weight, steps.pop().before if steps and steps[-1].weight == weight else before, after)
        )
    return steps


def price_steps(
    weights: Weights, bidder: int, steps: Sequence[Jump], allocation_at: Callable[[Fraction], Fraction]
) -> Number:
    """Each jump is paid for at the lowest bid that earns it.

    Where a whole stretch of bids has the weight of a jump, the tie rule (`allocation_at`) says how much
    of the jump comes at the start of the stretch; the rest comes at its end.
    """
    payment: Number = Fraction(0)
    for step in steps:
        start, end = weights.bids_at(bidder, step.weight)
        tied = step.after if start == end else allocation_at(step.weight)
        for share, bid in ((tied - step.before, start), (step.after - tied, end)):
            if share:
                payment += share * bid
    if any(weights.is_too_close(bidder, step.weight) for step in steps):
        return CloseCall(payment)
    return float(payment) if weights.rests_on_rounding(bidder) else payment


def priced_jumps(
    weights: Weights,
    bidder: int,
    problem: Parametric,
    outcome: Line,
    whole: bool = False,
    noise: Fraction = _ZERO,
) -> list[Jump]:
    """The jumps under the bidder's own weight, as `price_steps` needs them."""
    steps = trace_steps(problem, weights.values[bidder], outcome, whole, noise)
    if noise:  # the price leaps at an ironed level, so noise must not put a tie to one side of it
        levels = [weights.level_near(bidder, at, noise / (after - before)) for at, before, after in steps]
        steps = _merged(step._replace(weight=level) for step, level in zip(steps, levels, strict=True))
    return steps


def myerson_payment(
    weights: Weights, bidder: int, problem: Parametric, outcome: Line, whole: bool = False
) -> Number:
    """Bid times allocation, less the integral of the allocation over lower bids."""
    steps = priced_jumps(weights, bidder, problem, outcome, whole)
    return price_steps(weights, bidder, steps, lambda weight: problem.ruled_at(weight).allocation)
