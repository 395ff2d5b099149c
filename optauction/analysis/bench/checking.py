"""Whether an answer counts: first against the instance, then against the other answers to it."""

import math
from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction

from optauction.analysis.bench.results import Run
from optauction.analysis.bench.suites import known_answer
from optauction.analysis.review.market import Market
from optauction.kinds import kind_named, kind_of
from optauction.mechanism.bidders import Auction
from optauction.mechanism.outcome import Outcome
from optauction.pricing.supply import Claim, Clash, rule_names


def outcome_fault(auction: Auction, outcome: Outcome) -> str | None:
    kind, cost = kind_of(auction), 0.0
    close = kind.solver_tolerance
    if fault := kind.outcome_fault(auction, outcome):
        return fault
    if kind.supply_type:
        market = Market(auction, None, outcome.objective, None)
        if fault := _supply_fault(market, outcome):
            return fault
        cost = float(market.supply.cost_in(outcome))
    value = math.fsum(row.allocation * (row.virtual_value or 0) for row in outcome.bidders if row.wins)
    if not math.isclose(value, outcome.objective_value + cost, rel_tol=close):
        return f"the allocation is worth {value - cost:.12g}, not {outcome.objective_value:.12g}"
    for bidder, row in zip(auction.bidders, outcome.bidders, strict=True):
        if row.payment and not 0 <= row.payment <= row.allocation * bidder.bid * (1 + close):
            return f"a payment of {row.payment:.12g} is not between 0 and what the bid is worth"
    return None


def _supply_fault(market: Market, outcome: Outcome) -> str | None:
    """What the winners hold is read as `check` reads it, with no search. It must give them their shares."""
    supply, close = market.supply, market.kind.solver_tolerance
    claims = {
        i: Claim(None, row.alternative, row.channels, None, Fraction(row.bandwidth or 0) or None)
        for i, row in enumerate(outcome.bidders)
        if row.wins
    }
    for part in supply.parts:
        if lacking := [i for i, claim in claims.items() if not getattr(claim, part)]:
            return f"there is no word of the {part} of {supply.names(lacking)}"
    if (found := supply.settle(claims, Fraction(close))) is None:
        return None
    if isinstance(found, Clash):
        return found.reason.removesuffix(".")
    for i, award in found.awards.items():
        if not math.isclose(outcome.bidders[i].allocation, award.allocation, rel_tol=close):
            return f"the {market.kind.allocation_label} of {supply.names([i])} is not as stated"
    broken = market.broken_rules(found.awards)
    return f"the allocation breaks {rule_names(broken)}" if broken else None


def judge(runs: Sequence[Run], shortfall: float | None = None) -> list[Run]:
    """The runs of one problem, with those that the others refute marked "wrong".

    Every solved run is feasible, so a higher value refutes one that is lower by over `shortfall` of it.
    Payments go by how many solvers agree, then by an exact guarantee; failing that, neither camp counts.
    """
    runs = list(map(_against_known_answer, runs))
    best = max((run.objective_value or 0 for run in runs if run.status == "solved"), default=0)
    enough = best * (1 - (shortfall or kind_named(runs[0].kind).solver_tolerance))
    runs = [
        replace(run, status="wrong", detail=f"its optimum is {value:.12g}, but {best:.12g} is feasible")
        if run.status == "solved" and (value := run.objective_value or 0) < enough
        else run
        for run in runs
    ]
    solved = [run for run in runs if run.status == "solved"]

    def support(run: Run) -> tuple[int, bool]:
        camp = [other for other in solved if _same_payments(run, other)]
        return len({other.solver for other in camp}), any(other.guarantee == "proved" for other in camp)

    def judged(run: Run) -> Run:
        rivals = [other for other in solved if not _same_payments(run, other)]
        for rival in rivals:
            if support(rival) >= support(run):
                return replace(
                    run, status="wrong", detail=f"its payments differ from those of {rival.method}"
                )
        return run

    return [judged(run) if run.status == "solved" else run for run in runs]


def _against_known_answer(run: Run) -> Run:
    """A market of a shipped suite needs no second solver to refute an answer."""
    known = known_answer(run.digest)
    if known is None or run.status != "solved":
        return run
    value, margin = run.objective_value or 0, kind_named(run.kind).solver_tolerance * known.upper
    revenue = value - math.fsum(run.utilities.values())
    if value < known.lower - margin:
        fault = f"its optimum is {value:.12g}, but {known.lower:.12g} is feasible"
    elif value > known.upper + margin:
        fault = f"its optimum is {value:.12g}, above the known bound of {known.upper:.12g}"
    elif run.payments and known.revenue is not None and abs(revenue - known.revenue) > margin:
        fault = f"its revenue is {revenue:.12g}, but the proved one is {known.revenue:.12g}"
    else:
        return run
    return replace(run, status="wrong", detail=fault)


def _same_payments(one: Run, other: Run) -> bool:
    scale = max(one.objective_value or 0, one.welfare or 0, other.welfare or 0)
    margin = kind_named(one.kind).solver_tolerance * scale
    return all(
        abs(one.utilities.get(i, 0) - other.utilities.get(i, 0)) <= margin
        for i in {*one.utilities, *other.utilities}
    )
