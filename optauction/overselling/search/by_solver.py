"""The route through a named MILP solver. Its answers are valued exactly, and improved by local search."""

import math
from collections.abc import Generator, Mapping, Sequence
from fractions import Fraction
from typing import Any

from pyomo.environ import Constraint

from optauction.budget import OutOfTime
from optauction.errors import SolverError
from optauction.mechanism.settings import Settings
from optauction.overselling.model import build
from optauction.overselling.search.session import BOUND_SLACK, SetSession, WeightedChannel
from optauction.overselling.search.tuned import search_afresh
from optauction.overselling.search.winner_sets import SetValues, WinnerSet
from optauction.pricing.session import NOTHING, Fixing
from optauction.pricing.ties import Choice, settle_ties
from optauction.solvers.milp import precision_notes, solve_milp

# The worth of the best sole winner as the solver sees it, far above the gains that solvers overlook.
_SCALE = 1000
# How far, on that scale, a solver's bound may pass the exact worth of its answer.
_TOLERANCE = 0.1


class ChainSession(SetSession):
    """Answers with a solve of the declarative model. It adds to its problem's `notes` and `stats`."""

    is_exact = False

    def __init__(
        self, market: WeightedChannel, settings: Settings, notes: list[str], stats: dict[str, Any]
    ) -> None:
        super().__init__(market)
        self.settings, self.notes, self.stats = settings, notes, stats
        self.set_values = SetValues(market.weights, market.chances, frozenset(), settings.budget)
        self.best, self._bound = frozenset(), math.inf

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "searches": 0}

    def allocate(self) -> Generator[int, None, None]:
        market, model = self.market, _WeightedModel(self, self.market.weights)
        try:
            self.best = model.ruled()
        except OutOfTime:
            leader = max(range(len(market.alone)), key=market.alone.__getitem__)
            self.best, self._bound = model.incumbent.changes or frozenset([leader]), model.bound
            raise
        if model.was_corrected:
            self.notes.append(
                f"An allocation that {self.settings.solver} called optimal was corrected in exact arithmetic."
            )
        if not self.settings.prove:
            alone = (weight * chance for weight, chance in zip(market.weights, market.chances, strict=True))
            self.notes += precision_notes(self.settings.solver, alone, continuous=market.sharing)
        yield from ()

    @property
    def bound(self) -> float:
        return max([self._bound if self.market.sharing else 0.0, *self.market.alone]) * BOUND_SLACK

    def optimum(
        self,
        weights: Mapping[int, Fraction] = NOTHING,
        fixed: Mapping[int, Fixing] = NOTHING,
        *,
        ties: bool = False,
        start: WinnerSet | None = None,
    ) -> WinnerSet | None:
        # The model has no place for a winner whose weight is not positive, and prunes as if nobody were held.
        if fixed or (ties and min(weights.values(), default=1) <= 0):
            winners = search_afresh(self.market, weights, fixed, ties)
            return None if winners is None else self.set_values.of(winners)
        changed = self.market.reweighted({i: max(weight, Fraction(0)) for i, weight in weights.items()})
        model = _WeightedModel(self, changed.weights)
        return self.set_values.of(model.ruled().changes if ties else model.any_optimum().taken)

    def valued(self, winners: frozenset[int], weights: Sequence[Fraction]) -> WinnerSet:
        offer = self.set_values.nobody
        for bidder in winners:
            offer = self.set_values.joined(offer, bidder, weights[bidder])
        return offer


class _WeightedModel:
    """The model under one list of weights."""

    def __init__(self, session: ChainSession, weights: Sequence[Fraction]) -> None:
        self._session, self._weights = session, weights
        alone = {
            i: w * q for i, (w, q) in enumerate(zip(weights, session.market.chances, strict=True)) if w and q
        }
        self._eligible = list(alone)
        self._unit = max(alone.values(), default=Fraction(1)) / _SCALE
        scaled, prune = [weight / self._unit for weight in weights], session.settings.formulation == "strong"
        self._model = build(scaled, session.market.chances, session.settings, prune)
        self.incumbent, self.bound, self.was_corrected = session.set_values.nobody, math.inf, False

    def any_optimum(self) -> Choice:
        if not self._eligible:
            return Choice(frozenset(), Fraction(0), self.incumbent)
        choice = self._best({}, ())
        if choice is None:
            raise SolverError(
                f"{self._session.settings.solver} called a feasible model infeasible; use the default solver"
            )
        return choice

    def ruled(self) -> WinnerSet:
        first = self.any_optimum()
        offer: WinnerSet = settle_ties(first, self._eligible, self._best).witness
        self.was_corrected |= offer.worth > first.value
        return offer

    def _best(self, fixed: Mapping[int, bool], some: Sequence[int]) -> Choice | None:
        session, model = self._session, self._model
        _restrict(model, self._eligible, fixed, some)
        report = solve_milp(model, session.settings.solver, session.settings.budget)
        session.searches += 1
        if report.version:
            session.stats["version"] = report.version
        if report.status == "infeasible":
            return None
        if not fixed and not some and report.bound is not None:
            self.bound = (report.bound + _TOLERANCE) * float(self._unit)
        if not report.has_solution:
            raise OutOfTime
        winners = frozenset(i for i in self._eligible if model.win[i].value > 0.5)
        if not self._allows(winners, fixed, some):
            raise SolverError(
                f"{session.settings.solver} broke the model's constraints; use the default solver"
            )
        offer = session.valued(winners, self._weights)
        self.incumbent = max(self.incumbent, offer, key=lambda known: known.worth)
        if report.status == "limit":
            raise OutOfTime
        while better := self._neighbour(offer, fixed, some):
            # With bidders held, the pruning rows may cut off the best set; that is no error.
            offer, self.was_corrected = better, self.was_corrected or not (fixed or some)
        if report.bound is not None and report.bound > offer.worth / self._unit + _TOLERANCE:
            raise SolverError(
                f"{session.settings.solver} called an allocation optimal that is worth less than its bound; "
                "use the default solver, which decides in exact arithmetic"
            )
        return Choice(offer.changes, offer.worth, offer)

    def _allows(self, winners: frozenset[int], fixed: Mapping[int, bool], some: Sequence[int]) -> bool:
        return (
            (len(winners) < 2 or self._session.settings.mechanism == "exact")
            and all((bidder in winners) == wins for bidder, wins in fixed.items())
            and not (some and winners.isdisjoint(some))
        )

    def _neighbour(
        self, offer: WinnerSet, fixed: Mapping[int, bool], some: Sequence[int]
    ) -> WinnerSet | None:
        """A better set with one winner added, dropped or exchanged: the gains that tolerances hide."""
        session, weights, best = self._session, self._weights, offer
        for kept in (offer.changes, *(offer.changes - {bidder} for bidder in offer.changes)):
            rest = session.valued(kept, weights)
            session.settings.budget.check()
            added = (
                session.set_values.joined(rest, k, weights[k])
                for k in self._eligible
                if k not in offer.changes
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
