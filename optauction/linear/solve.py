"""A linear auction as a problem for the driver: which session each part gets, and what its points mean."""

import math
from collections.abc import Collection, Mapping, Sequence
from fractions import Fraction
from typing import Any, cast

from optauction.budget import OutOfTime
from optauction.errors import InputError
from optauction.linear.auction import LinearAuction
from optauction.linear.fields import ONE, Rational
from optauction.linear.search.by_engine import DigitEncoding
from optauction.linear.search.by_solver import SolverSession
from optauction.linear.search.encoding import Split
from optauction.linear.search.numeric import DEFAULT_SOLVER
from optauction.linear.structure import Point, added, negated, value_of, weighted
from optauction.linear.validity import checked
from optauction.mechanism.assembly import Award
from optauction.mechanism.outcome import Outcome
from optauction.mechanism.settings import Settings
from optauction.mechanism.terms import Objective
from optauction.mechanism.weights import Weights, name_some, weigh
from optauction.pricing.by_engine import EngineSession
from optauction.pricing.driver import run_auction
from optauction.pricing.evidence import write_evidence
from optauction.pricing.problem import Allocation, Problem
from optauction.pricing.session import Session
from optauction.rationals import Number
from optauction.solvers.milp import backend_type, check_solver, precision_notes


def solve(auction: LinearAuction, settings: Settings) -> Outcome:
    return run_auction(LinearProblem(auction, weights_of(auction, settings), settings))


def weights_of(auction: LinearAuction, settings: Settings) -> Weights:
    refuse_several_bids(auction, settings.objective)
    return weigh(auction.bidders, settings.objective, settings.budget)


def refuse_several_bids(auction: LinearAuction, objective: Objective) -> None:
    several = [bidder.id for bidder in auction.bidders if bidder.has_several_bids]
    if several and objective == Objective.REVENUE:
        raise InputError(
            f"the revenue objective needs one bid for each bidder, and the alternatives of "
            f"{name_some(several)} have their own; ask for the welfare objective"
        )


class LinearProblem(Problem):
    """The engine takes a market of bounded integers part by part. A numerical solver takes a market whole."""

    def __init__(self, auction: LinearAuction, weights: Weights, settings: Settings) -> None:
        super().__init__(auction, weights, settings)
        if settings.solver != "auto":
            check_solver(settings.solver)
        self._structure, self._idle = structure, _ = checked(auction, settings.budget)
        self._bids = weighted(auction, structure, weights.values)
        self._objective = added([*self._bids.gains.values(), negated(structure.cost)])
        self.has_exact_numbers = structure.is_discrete
        self._solver = DEFAULT_SOLVER if settings.solver == "auto" else settings.solver
        self._split: Split | None = None
        if structure.suits_engine and (settings.solver == "auto" or settings.prove):
            self._split = Split(structure, structure.rows, self._bids, settings.budget)
            self.constant = Fraction(value_of(self._objective, self._split.lower))
            if settings.solver != "auto":
                self.notes.append(f"A proof comes from the exact search, so {settings.solver} was not used.")
        else:
            self._note_the_solver()
        self._parts = [part.bidders for part in self._split.parts] if self._split else [self._bids.gains]

    @property
    def parts(self) -> Sequence[Collection[int]]:
        return self._parts

    def open(self, place: int) -> Session:
        if encoding := self.encoding(place):
            return EngineSession(encoding, self.weights, self.settings)
        structure, budget = self._structure, self.settings.budget
        session = SolverSession(structure, self._idle, self._bids, self.weights, budget, self._solver)
        self.notes += precision_notes(self._solver, session.coefficients(), not structure.is_discrete)
        return session

    def encoding(self, place: int) -> DigitEncoding | None:
        if self._split is None:
            return None
        part = self._split.parts[place]
        return DigitEncoding(part, self._structure, self._bids, self.weights.values, self._idle)

    def ceiling(self, place: int | None) -> Number:
        if place is not None and self._split:
            gains = self._split.parts[place].on_digits(self._objective)
            return Fraction(sum(gain for gain in gains.values() if gain > 0))
        most = self._structure.box_maximum({v: a for v, a in self._objective.items() if a})
        return math.inf if most is None else most - self.constant

    def values(self, points: Mapping[int, Any]) -> Point:
        """Of the market's variables."""
        if self._split is None:
            return cast(Point, points.get(0, self._idle))
        values: list[Rational] = list(self._split.lower)
        for place, part in enumerate(self._split.parts):
            if place in points:
                part.decode(cast(EngineSession, self.sessions[place]).solution(points[place]).chosen, values)
            else:
                part.decode(part.encode(self._idle), values)
        return values

    def decode(self, points: Mapping[int, Any]) -> Allocation:
        structure, values = self._structure, self.values(points)
        reported: Any = Fraction if structure.is_discrete else float
        awards, costs = {}, {}
        for i, bidder in enumerate(self.auction.bidders):
            if (amount := structure.share_at(i, values)) > 0:
                won = next((a for a, v in enumerate(structure.picks[i]) if values[v]), None)
                own_bid = None if won is None else bidder.alternatives[won].bid
                awards[i] = Award(reported(amount), None, {"alternative": won}, own_bid)
                own = structure.cost.keys() & {*structure.shares[i], *structure.picks[i]}
                costs[i] = Fraction(sum(structure.cost[v] * values[v] for v in own))
        variables = {
            variable.name: int(value) if variable.is_integer else float(value)
            for variable, value in zip(self.auction.variables, values, strict=True)
            if value and variable != ONE
        }
        return Allocation(awards, {"variables": variables}, reported(value_of(structure.cost, values)), costs)

    def decode_unsettled(self, points: Mapping[int, Any], settled: Collection[int]) -> Allocation:
        if not self._split and (self.sessions[0].bound if points else self.ceiling(None)) == math.inf:
            raise OutOfTime  # nothing was established
        return self.decode(points)

    def evidence(self) -> dict[str, Any] | None:
        return write_evidence(self.sessions, self.settings.budget) if self._split else None

    def _note_the_solver(self) -> None:
        structure, solver = self._structure, self._solver
        self.stats["version"] = backend_type(solver).version()
        if not structure.suits_engine:
            loose = [
                v.name for v in structure.variables if None in v or not (v.is_integer or v.lower == v.upper)
            ]
            self.notes.append(
                f"Not every variable is a bounded integer, so {solver} decided: {name_some(loose)}."
            )
        if self.settings.scheduler is not None:
            self.notes.append("Only the exact search shares its payments, so the cluster was not used.")
