"""The course of an audit: which profiles are searched, and what is reported of them."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from optauction.analysis.auditing.probes import COARSE, THOROUGH, explore, suspicions
from optauction.analysis.auditing.report import (
    FEASIBILITY,
    MISREPORT,
    MONOTONICITY,
    RATIONALITY,
    AuditReport,
    Performance,
    Violation,
)
from optauction.analysis.auditing.shrinking import shrink
from optauction.analysis.auditing.supply import Supply
from optauction.analysis.auditing.trial import (
    CONFIRMING,
    EXPECTED,
    ONCE,
    SAMPLED,
    STANDARD_ERRORS,
    Evidence,
    NeedsSampling,
    Suspicion,
    Trial,
)
from optauction.analysis.candidates import has_several_bids
from optauction.analysis.markets import given_bids, stream
from optauction.budget import Budget, OutOfTime
from optauction.kinds import kind_of
from optauction.mechanism.bidders import Auction
from optauction.mechanism.outcome import Batch

_VIOLATION_KINDS = (MISREPORT, RATIONALITY, MONOTONICITY, FEASIBILITY)
_EXAMPLES = 3  # of each kind, each for another bidder
# Runs that must agree for a function to count as deterministic: a few at the start, many before the first
# accusation, so that a rare draw is not taken for a flaw, and a few before each later one.
_OPENING_REPEATS, _FIRST_REPEATS, _LATER_REPEATS = 16, 200, 4

_Cases = dict[int, tuple[Suspicion, Evidence]]  # by the bidder's position


def highest_bid(auction: Auction) -> float:
    return float(given_bids(auction).max(initial=0)) or 1.0


class Search:
    """The first of `profiles` holds the given bids. `moved` pairs a bidder with a profile of moved rivals."""

    def __init__(
        self,
        trial: Trial,
        auction: Auction,
        profiles: np.ndarray,
        moved: Sequence[tuple[int, np.ndarray]],
        places: Sequence[int],
    ) -> None:
        self.trial, self.auction, self.places = trial, auction, places
        self.profiles, self.moved = profiles, moved
        self.planned = len(profiles) * len(places) + len(moved)
        self.supply = Supply(auction, trial)
        self.as_given: dict[str, _Cases] = {kind: {} for kind in _VIOLATION_KINDS}
        self.elsewhere: dict[str, _Cases] = {kind: {} for kind in _VIOLATION_KINDS}
        self.regrets = np.zeros(profiles.shape)
        self.totals: list[list[float]] = []  # revenue, welfare and their optima, for each finished profile
        self.menus = self.bids_tried = 0
        self.repeats = _FIRST_REPEATS

    def run(self) -> AuditReport:
        complete = False
        with suppress(OutOfTime):
            self.trial.check_deterministic(self.auction, self.profiles[:1], _OPENING_REPEATS)
            for row, values in enumerate(self.profiles):
                for place in self.places:
                    self._examine(values, place, row)
                self.totals.append(self._compare(values, CONFIRMING if row == 0 else 1))
            for place, values in self.moved:
                self._examine(values, place, None)
            complete = True
        violations = []
        for kind in _VIOLATION_KINDS:
            cases = [*self.as_given[kind].values(), *self.elsewhere[kind].values()]
            violations += [self._violation(*case) for case in cases[:_EXAMPLES]]
        given = self._performance(0, 1)
        return AuditReport(
            mechanism=self.trial.candidate.name,
            objective=self.trial.candidate.objective,
            complete=complete,
            violations=tuple(violations),
            regrets={
                self.auction.bidders[i].id: float(self.regrets[0, i]) for i in self.places[: self.menus]
            },
            revenue_ratio=given.revenue_ratio,
            welfare_ratio=given.welfare_ratio,
            drawn=self._performance(1, len(self.totals)) if len(self.totals) > 1 else None,
            searched=tuple(self._describe(complete)),
        )

    def _examine(self, values: np.ndarray, place: int, row: int | None) -> None:
        """Search one bidder's bids. `row` is the profile's number, or None where its rivals were moved."""
        self.trial.budget.report("audit", self.menus, self.planned)
        menu = explore(self.trial, self.auction, values, place, COARSE if row is None else THOROUGH)
        # Scaling the rivals down must not turn the rounding of the given market into a violation.
        least_value = highest_bid(self.auction) if row is None else 0.0
        for kind in (MISREPORT, RATIONALITY, MONOTONICITY):
            for suspicion, at_own_value in suspicions(self.trial, menu, kind, least_value):
                is_regret = kind == MISREPORT and at_own_value and row is not None
                cases = (self.as_given if at_own_value and row == 0 else self.elsewhere)[kind]
                is_new = menu.place not in self.as_given[kind] | cases and len(cases) < _EXAMPLES
                if (is_regret or is_new) and (evidence := self._confirm(suspicion)):
                    if is_regret:
                        self.regrets[row, menu.place] = evidence.amount
                    if is_new:
                        cases[menu.place] = suspicion, evidence
        self.menus += 1
        self.bids_tried += len(menu.bids)
        if not self.elsewhere[FEASIBILITY]:
            # The given bids come first, since they make the most natural example.
            order = np.argsort(menu.bids != menu.values[menu.place], kind="stable")
            batch = Batch(menu.batch.allocation[:, order], menu.batch.payment[:, order])
            if misfit := self.supply.check(batch):
                suspicion = Suspicion(FEASIBILITY, self.auction, menu.rows[order[misfit[0]]], 0)
                self.elsewhere[FEASIBILITY][0] = suspicion, misfit[1]

    def _confirm(self, suspicion: Suspicion) -> Evidence | None:
        self.trial.check_deterministic(self.auction, suspicion.rows, self.repeats)
        self.repeats = _LATER_REPEATS
        evidence = self.trial.confirm(suspicion)
        if evidence is None and self.trial.judged == ONCE and not self.trial.candidate.built_in:
            raise NeedsSampling
        return evidence

    def _compare(self, values: np.ndarray, times: int) -> list[float]:
        batch = self.trial.sample(self.auction, values[None], times)
        market, objective = self.auction.with_bids(values.tolist()), self.trial.candidate.objective
        exact = kind_of(market).optimal_mechanism
        optimal = efficient = self.trial.solve(market, exact, objective)
        if objective != "welfare":
            efficient = self.trial.solve(market, exact, "welfare", payments=False)
        revenue, welfare = batch.payment.sum(axis=2).mean(), (batch.allocation @ values).mean()
        return [float(revenue), float(welfare), optimal.revenue or 0.0, efficient.welfare]

    def _performance(self, start: int, stop: int) -> Performance:
        totals = np.reshape(self.totals[start:stop], (-1, 4))
        revenue, welfare, best_revenue, best_welfare = totals.sum(axis=0)
        return Performance(
            profiles=stop - start,
            regret=float(self.regrets[start:stop].max(axis=1, initial=0).mean()),
            revenue_ratio=float(revenue / best_revenue) if best_revenue else None,
            welfare_ratio=float(welfare / best_welfare) if best_welfare else None,
        )

    def _violation(self, suspicion: Suspicion, evidence: Evidence) -> Violation:
        suspicion, evidence = shrink(self.trial, partial(_check, self.trial), suspicion, evidence)
        personal = suspicion.kind != FEASIBILITY
        return Violation(
            kind=suspicion.kind,
            bidder=suspicion.auction.bidders[suspicion.place].id if personal else None,
            value=float(suspicion.bids[suspicion.place]) if personal else None,
            bid=suspicion.other,
            amount=evidence.amount,
            standard_error=evidence.standard_error,
            allocation=evidence.allocations,
            payment=evidence.payments,
            auction=suspicion.auction.with_bids(suspicion.bids.tolist()),
            _replay=partial(_replay, replace(self.trial, budget=Budget()), suspicion),
        )

    def _describe(self, complete: bool) -> list[str]:
        trial, auction, drawn = self.trial, self.auction, len(self.profiles) - 1
        where = f"the given bids and {drawn:,} drawn profiles" if drawn else "the given bids"
        reached = min(self.menus, len(self.places))
        lines = [
            f"{reached:,} of {len(auction.bidders):,} bidders, one at a time, at {where}: "
            f"{self.bids_tried:,} bids in {trial.runs:,} runs, "
            "on a grid and around rival bids and breakpoints.",
            "Each bid was tried as a misreport, and as a true value where the prior allows it.",
            f"Differences below {trial.tolerance:.2g} of the sums at stake count as rounding; "
            "`tolerance` sets that share.",
        ]
        if (moved := self.menus - (self.planned - len(self.moved))) > 0:
            lines.insert(1, f"That includes {moved:,} profiles with all of a bidder's rivals moved together.")
        if drawn and any(bidder.prior is None for bidder in auction.bidders):
            lines.append(f"Bidders without a prior were drawn uniformly from 0 to {highest_bid(auction):g}.")
        if trial.judged == EXPECTED:
            lines.append("The mechanism was judged by its exact expectation over its own draws.")
        if trial.judged == SAMPLED:
            lines.append(
                f"The mechanism is random: each bid had {trial.draws:,} draws, and each suspicion "
                f"{trial.draws * CONFIRMING:,} fresh ones, on which it had to exceed {STANDARD_ERRORS} "
                "standard errors. Smaller gains go unseen, and regret and ratios are estimates."
            )
        if has_several_bids(auction):
            lines.append("Bids on a bidder's alternatives were only scaled together.")
        if self.supply.undecided:
            lines.append(f"Feasibility was left undecided for {self.supply.undecided:,} allocations.")
        if not complete:
            lines.append(
                f"The time limit stopped the search after {self.menus:,} of its "
                f"{self.planned:,} pairs of profile and bidder."
            )
        return [*lines, "Finding nothing is not a proof. Collusion and false demands were not tried."]


def _check(trial: Trial, suspicion: Suspicion) -> Evidence | None:
    if suspicion.kind != FEASIBILITY:
        return trial.confirm(suspicion)
    misfit = Supply(suspicion.auction, trial).check(
        trial.sample(suspicion.auction, suspicion.rows, CONFIRMING)
    )
    return misfit[1] if misfit else None


def _replay(trial: Trial, suspicion: Suspicion) -> float:
    evidence = _check(replace(trial, rng=stream(0)), suspicion)
    return evidence.amount if evidence else 0.0
