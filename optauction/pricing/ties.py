"""The tie rule, for a solver that only returns some optimum.

Of two optimal allocations, take the one that serves the earliest-listed bidder on which they differ.
It is applied by fixing and re-solving, never by perturbing weights, which tolerances would swallow.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from optauction.errors import SolverError


@dataclass(frozen=True)
class Choice:
    """A feasible allocation: the yes-or-no decisions it takes, and its exact value."""

    taken: frozenset[int]
    value: Fraction
    witness: Any = None


# (decisions held fixed, decisions of which at least one must be taken) -> the best such choice, if any
Restricted = Callable[[Mapping[int, bool], Sequence[int]], Choice | None]


def settle_ties(optimum: Choice, decisions: Sequence[int], best: Restricted) -> Choice:
    """The optimum that takes the earliest of `decisions`. A unique optimum costs one solve."""
    possible = set(optimum.taken)
    while rest := [decision for decision in decisions if decision not in possible]:
        other = best({}, rest)
        if other is None or other.value < optimum.value:
            break
        if other.taken.isdisjoint(rest):
            raise SolverError(
                "the solver returned an allocation that breaks its model; use the default solver"
            )
        if other.value > optimum.value:  # the solver had stopped short, within its tolerance
            return settle_ties(other, decisions, best)
        possible |= other.taken
    fixed: dict[int, bool] = {}
    for decision in decisions:
        if decision in possible and decision not in optimum.taken:
            other = best({**fixed, decision: True}, ())
            if other is not None and other.value > optimum.value:
                return settle_ties(other, decisions, best)
            if other is not None and other.value == optimum.value:
                optimum = other
        fixed[decision] = decision in optimum.taken
    return optimum
