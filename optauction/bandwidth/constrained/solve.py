"""The optimal truthful outcome of a bandwidth auction whose model has added constraints."""

import math
from bisect import bisect_left
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from optauction.bandwidth.auction import BandwidthAuction
from optauction.bandwidth.constrained.allocation import best_split, least_shares
from optauction.bandwidth.constrained.auction import ConstrainedAuction
from optauction.bandwidth.constrained.payments import RateHistory, payment
from optauction.bandwidth.constrained.region import RESOLUTION, Infeasible, RateCurves, Region
from optauction.bandwidth.constrained.rules import ScaledConstraints
from optauction.bandwidth.pricing.tariff import terms_of
from optauction.budget import Budget, OutOfTime
from optauction.errors import InputError, SolverError
from optauction.mechanism.assembly import Award, assemble
from optauction.mechanism.outcome import Outcome
from optauction.mechanism.settings import Settings
from optauction.mechanism.terms import Guarantee, Status
from optauction.mechanism.weights import Weights, name_some, weigh
from optauction.solvers.conic import CONE_PROGRAM_TOLERANCES, check_conic_solver

DEFAULT_SOLVER = "clarabel"
_STATED_ERROR = 1e-3  # of a rate, or of bid * rate for a payment; a larger error gets a note


@dataclass
class _Established:
    """What is established so far, kept so that the time limit loses none of it."""

    awards: dict[int, Award] = field(default_factory=dict)
    forced: dict[int, float] = field(default_factory=dict)  # the rate that a bidder gets whatever it bids
    vague: list[int] = field(default_factory=list)  # winners whose rate the solver could not resolve
    stats: dict[str, Any] = field(default_factory=dict)


def solve(auction: ConstrainedAuction, settings: Settings) -> Outcome:
    solver, budget = _choose_solver(settings), settings.budget
    weights, curves = weigh(auction.bidders, settings.objective, budget), RateCurves(auction, budget)
    rules = auction.added.scaled(float(auction.bandwidth), curves.whole)
    budget.check()
    region = Region(rules.compiled(range(len(rules)), solver), curves, solver, budget)
    known, status = _Established(), Status.OPTIMAL
    try:
        _establish(auction, settings, weights, rules, region, known)
    except Infeasible:
        raise infeasibility(rules, curves, solver, budget) from None
    except OutOfTime:
        if not known.stats:  # not even the allocation
            raise
        status = Status.LIMIT
    used = math.fsum(award.details["bandwidth"] for award in known.awards.values() if award.details)
    return assemble(
        auction,
        settings,
        weights,
        known.awards,
        status=status,
        guarantee=Guarantee.SOLVER if status is Status.OPTIMAL else Guarantee.NONE,
        loser_details={"bandwidth": 0.0},
        notes=_notes(auction, weights, curves, known),
        stats={
            "solver": solver,
            "version": check_conic_solver(solver),
            "solves": region.solves,
            **known.stats,
        },
        measures={"spectrum_utilisation": round(used / float(auction.bandwidth), 9) if used else 0.0},
    )


def _choose_solver(settings: Settings) -> str:
    if settings.riemann_steps is not None:
        raise InputError("under added constraints, payments come from re-solves; leave riemann_steps out")
    solver = DEFAULT_SOLVER if settings.solver == "auto" else settings.solver
    check_conic_solver(solver)
    if solver not in CONE_PROGRAM_TOLERANCES:
        raise InputError(
            f"the solver {solver} does not price added constraints; "
            f"use one of: auto, {', '.join(CONE_PROGRAM_TOLERANCES)}"
        )
    return solver


def _establish(
    auction: BandwidthAuction,
    settings: Settings,
    weights: Weights,
    rules: ScaledConstraints,
    region: Region,
    known: _Established,
) -> None:
    weight, curves = np.zeros(region.count), region.curves
    for i in auction.entrants(weights.values):
        weight[i] = max(float(weights.values[i]), math.ulp(0))
    least = least_shares(region, weight == 0)
    optimum = best_split(region, weight, least)
    rules.confirm(optimum.shares, optimum.rates)
    shares = np.where(weight > 0, optimum.shares * (optimum.shares > RESOLUTION), least.shares)
    band = float(auction.bandwidth)
    widths = band * shares / max(math.fsum(shares), 1)
    while math.fsum([*widths.tolist(), -band]) > 0:  # rounding must not overfill the band
        widths *= 1 - 2.0**-52
    rates = curves.whole * curves.at(widths / (band or 1))[0]
    for i in np.flatnonzero(widths).tolist():
        free = 0.0 if settings.payments and not weight[i] else None
        known.awards[i] = Award(float(rates[i]), free, {"bandwidth": float(widths[i]), "payment_error": free})
        if not weight[i]:
            known.forced[i] = float(rates[i])
    errors = region.rate_errors(optimum, weight * curves.whole)
    known.vague = [i for i in known.awards if weight[i] and errors[i] > _STATED_ERROR * optimum.rates[i]]
    known.stats["duality_gap"] = float(optimum.gap / optimum.value) if optimum.value > optimum.gap else 0.0
    paying = [i for i in known.awards if weight[i] and settings.payments]
    for done, i in enumerate(paying, 1):
        bidder, history = auction.bidders[i], RateHistory(region, weight, least, optimum, i)
        prior, reserve = terms_of(bidder, settings.objective)
        paid, error = payment(history, prior, reserve, weights.values[i], float(bidder.bid))
        details = {"bandwidth": float(widths[i]), "payment_error": error}
        known.awards[i] = replace(
            known.awards[i], payment=min(paid, float(bidder.bid) * float(rates[i])), details=details
        )
        if history.forced:
            known.forced[i] = history.forced
        settings.budget.report("payments", done, len(paying))


def infeasibility(rules: ScaledConstraints, curves: RateCurves, solver: str, budget: Budget) -> Exception:
    """The error that names the first constraint which cannot hold with those before it."""

    def is_infeasible(numbers: range) -> bool:
        region, nothing = Region(rules.compiled(numbers, solver), curves, solver, budget), 0 * curves.whole
        try:
            region.maximise(nothing + 1, nothing, nothing + 1)
        except Infeasible:
            return True
        return False

    first = bisect_left(range(len(rules)), True, key=lambda last: is_infeasible(range(last + 1)))
    if first == len(rules):
        return SolverError(
            f"{solver} lost a feasible allocation; loosen any constraint that can only just be met"
        )
    others = "" if is_infeasible(range(first, first + 1)) else " together with the constraints before it"
    return InputError(
        f"{rules.name(first)} is infeasible: no division of the band meets it{others}; loosen or remove it"
    )


def _notes(auction: BandwidthAuction, weights: Weights, curves: RateCurves, known: _Established) -> list[str]:
    bidders, notes = auction.bidders, []
    if useless := [b.id for i, b in enumerate(bidders) if weights.values[i] and not curves.whole[i]]:
        notes.append(f"A bidder with no gain, power or band gets no rate: {name_some(useless)}.")
    if unserved := [bidders[i].id for i in auction.entrants(weights.values) if i not in known.awards]:
        notes.append(
            f"The constraints leave no share, or one under {RESOLUTION:g} of the band, "
            f"for: {name_some(unserved)}."
        )
    if known.forced:
        amounts = ", ".join(f"{rate:.6g}" for _, rate in sorted(known.forced.items())[:5])
        notes.append(
            f"The constraints force service on {name_some([bidders[i].id for i in sorted(known.forced)])} "
            f"(a rate of {amounts}). A bidder pays nothing for its forced rate, which it would also get by "
            "bidding 0; it pays only for what its bid adds to that."
        )
    if known.vague:
        names = name_some([bidders[i].id for i in known.vague])
        notes.append(f"A rate that adds very little to the objective may be over 0.1% off: {names}.")
    if rough := [
        bidders[i].id
        for i, award in known.awards.items()
        if award.details and award.details["payment_error"]
        if award.details["payment_error"] > _STATED_ERROR * bidders[i].bid * award.allocation
    ]:
        notes.append(f"The payment_error is over 0.1% of bid times rate for: {name_some(rough)}.")
    return notes
