"""The route through a named MILP solver. Its answers are valued exactly, and improved by local search."""

import math
from collections.abc import Mapping, Sequence
from fractions import Fraction
from functools import cached_property
from typing import Any

from pyomo.environ import Constraint

from optauction.budget import OutOfTime
from optauction.errors import SolverError
from optauction.mechanism.settings import Settings
from optauction.overselling.model import build
from optauction.overselling.search.winner_sets import SetValues, WinnerSet
from optauction.pricing.breakpoints import Line
from optauction.pricing.ties import Choice, settle_ties
from optauction.solvers.milp import precision_notes, solve_milp

# The worth of the best sole winner as the solver sees it, far above the gains that solvers overlook.
_SCALE = 1000
# How far, on that scale, a solver's bound may pass the exact worth of its answer.
_TOLERANCE = 0.1


class SolverRoute:
    """Answers the same questions as the tuned route, with a solve of the declarative model each."""

    def __init__(self, weights: Sequence[Fraction], chances: Sequence[Fraction], settings: Settings) -> None:
        self.weights, self.chances, self.settings = weights, chances, settings
        self.set_values = SetValues(weights, chances, frozenset(), settings.budget)
        self.solves, self.corrected = 0, False
        self.version: str | None = None
        self._best, self._bound = self.set_values.nobody, math.inf

    @cached_property
    def optimum(self) -> WinnerSet:
        model = _WeightedModel(self, self.weights)
        try:
            return model.ruled()
        finally:
            self._best, self._bound = model.incumbent, model.bound

    def allocate(self) -> frozenset[int]:
        return self.optimum.changes

    def precision_notes(self) -> list[str]:
        alone = (weight * chance for weight, chance in zip(self.weights, self.chances, strict=True))
        return precision_notes(self.settings.solver, alone, continuous=self.settings.mechanism == "exact")

    def best_known(self) -> tuple[frozenset[int], float]:
        return self._best.changes, self._bound

    def problem(self, bidder: int) -> "_SolverReweighted":
        return _SolverReweighted(self, bidder)

    def value(self, winners: frozenset[int], weights: Sequence[Fraction]) -> WinnerSet:
        offer = self.set_values.nobody
        for bidder in winners:
            offer = self.set_values.joined(offer, bidder, weights[bidder])
        return offer


class _WeightedModel:
    """The model under one list of weights."""

    def __init__(self, route: SolverRoute, weights: Sequence[Fraction]) -> None:
        self._route, self._weights = route, weights
        alone = {i: w * q for i, (w, q) in enumerate(zip(weights, route.chances, strict=True)) if w and q}
        self._eligible = list(alone)
        self._unit = max(alone.values(), default=Fraction(1)) / _SCALE
        scaled, prune = [weight / self._unit for weight in weights], route.settings.formulation == "strong"
        self._model = build(scaled, route.chances, route.settings, prune)
        self.incumbent, self.bound = route.set_values.nobody, math.inf

    def any_optimum(self) -> Choice:
        if not self._eligible:
            return Choice(frozenset(), Fraction(0), self.incumbent)
        choice = self._best({}, ())
        if choice is None:
            raise SolverError(
                f"{self._route.settings.solver} called a feasible model infeasible; use the default solver"
            )
        return choice

    def ruled(self) -> WinnerSet:
        first = self.any_optimum()
        offer: WinnerSet = settle_ties(first, self._eligible, self._best).witness
        self._route.corrected |= offer.worth > first.value
        return offer

    def _best(self, fixed: Mapping[int, bool], some: Sequence[int]) -> Choice | None:
        route, model = self._route, self._model
        _restrict(model, self._eligible, fixed, some)
        report = solve_milp(model, route.settings.solver, route.settings.budget)
        route.solves, route.version = route.solves + 1, report.version
        if report.status == "infeasible":
            return None
        if not fixed and not some and report.bound is not None:
            self.bound = (report.bound + _TOLERANCE) * float(self._unit)
        if not report.has_solution:
            raise OutOfTime
        winners = frozenset(i for i in self._eligible if model.win[i].value > 0.5)
        if not self._allows(winners, fixed, some):
            raise SolverError(
                f"{route.settings.solver} broke the model's constraints; use the default solver"
            )
        offer = route.value(winners, self._weights)
        self.incumbent = max(self.incumbent, offer, key=lambda known: known.worth)
        if report.status == "limit":
            raise OutOfTime
        while better := self._neighbour(offer, fixed, some):
            # With bidders held, the pruning rows may cut off the best set; that is no error.
            offer, route.corrected = better, route.corrected or not (fixed or some)
        if report.bound is not None and report.bound > offer.worth / self._unit + _TOLERANCE:
            raise SolverError(
                f"{route.settings.solver} called an allocation optimal that is worth less than its bound; "
                "use the default solver, which decides in exact arithmetic"
            )
        return Choice(offer.changes, offer.worth, offer)

    def _allows(self, winners: frozenset[int], fixed: Mapping[int, bool], some: Sequence[int]) -> bool:
        return (
            (len(winners) < 2 or self._route.settings.mechanism == "exact")
            and all((bidder in winners) == wins for bidder, wins in fixed.items())
            and not (some and winners.isdisjoint(some))
        )

    def _neighbour(
        self, offer: WinnerSet, fixed: Mapping[int, bool], some: Sequence[int]
    ) -> WinnerSet | None:
        """A better set with one winner added, dropped or exchanged: the gains that tolerances hide."""
        route, weights, best = self._route, self._weights, offer
        for kept in (offer.changes, *(offer.changes - {bidder} for bidder in offer.changes)):
            rest = route.value(kept, weights)
            route.settings.budget.check()
            added = (
                route.set_values.joined(rest, k, weights[k]) for k in self._eligible if k not in offer.changes
            )
            for other in (rest, *added):
                if other.worth > best.worth and self._allows(other.changes, fixed, some):
                    best = other
        return None if best is offer else best


def _restrict(model: Any, eligible: Sequence[int], fixed: Mapping[int, bool], some: Sequence[int]) -> None:
    for bidder in eligible:
        if bidder in fixed:
            model.win[bidder].fix(int(fixed[bidder]))
        else:
            model.win[bidder].unfix()
    if model.component("some") is not None:
        model.del_component("some")
    if some:
        model.some = Constraint(expr=sum(model.win[bidder] for bidder in some) >= 1)


class _SolverReweighted:
    def __init__(self, route: SolverRoute, bidder: int) -> None:
        self._route, self._bidder = route, bidder

    def without(self) -> Line:
        return self._line(self._model_at(Fraction(0)).any_optimum().taken)

    def best_at(self, weight: Fraction, known: Line) -> Line:
        return self._line(self._model_at(weight).any_optimum().taken)

    def ruled_at(self, weight: Fraction) -> Line:
        return self._line(self._model_at(weight).ruled().changes)

    def _model_at(self, weight: Fraction) -> _WeightedModel:
        weights = list(self._route.weights)
        weights[self._bidder] = weight
        return _WeightedModel(self._route, weights)

    def _line(self, winners: frozenset[int]) -> Line:
        route = self._route
        others = route.value(winners - {self._bidder}, route.weights)
        return (
            route.set_values.line(others, self._bidder)
            if self._bidder in winners
            else Line(Fraction(0), others.worth)
        )
