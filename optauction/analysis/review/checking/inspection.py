"""The three checks in turn. Each is made only if the one before was passed, and while there is time."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction

from optauction.analysis.review.checking.claims import Stated
from optauction.analysis.review.checking.prices import Pricing
from optauction.analysis.review.checking.report import CheckReport, Finding
from optauction.analysis.review.checking.serving import Serving
from optauction.analysis.review.market import Market, Served, shares_in
from optauction.budget import OutOfTime
from optauction.errors import shown
from optauction.mechanism.display import number_text
from optauction.mechanism.outcome import Outcome
from optauction.mechanism.terms import Status
from optauction.pricing.session import Share

_FLOAT_ROUNDING = Fraction(1, 10**12)  # relative: of an optimum that is known only as a float
_MOST_HINTS = 3  # wrong payments whose cause is looked for, at a few solves each
_MOST_DECIMALS = 8  # to which a price may have been rounded


def inspect(
    market: Market, stated: Stated, tolerance: Fraction, allocation_tolerance: Fraction, may_lack_rules: bool
) -> CheckReport:
    report = CheckReport(
        mechanism=market.mechanism,
        objective=market.objective.value,
        has_payments=stated.payments is not None,
        notes=tuple(stated.notes),
    )
    try:
        if may_lack_rules:  # a model is read only as far as time allows
            market.budget.check()
        serving = Serving(market, stated.winners, allocation_tolerance)
        served = serving.serve(dict(sorted(stated.winners.items())))
        if not isinstance(served, Served):
            return replace(report, feasible=False, findings=(_finding(market, "feasible", *served()),))
        report = replace(report, feasible=True, value=float(served.value(market)))
        may_pass = not market.supply.has_steps or not any(_barred(market, served.shares))
        ours = market.outcome(payments=report.has_payments and may_pass)
        report = _with_optimality(report, serving, served, ours)
        if report.optimal and stated.payments is not None:
            pricing = Pricing(serving, ours, stated.payments, tolerance)
            report = _with_payments(report, market, stated, served, pricing)
    except OutOfTime:
        report = _noted(report, "The time limit came before every check was made.")
    return report


def _with_optimality(report: CheckReport, serving: Serving, served: Served, ours: Outcome) -> CheckReport:
    market, supply, theirs = serving.market, serving.market.supply, served.value(serving.market)
    is_settled = ours.status == Status.OPTIMAL or _is_only_unpriced(ours)
    best = _value(market, ours)
    margin = market.weights.slack
    if not supply.is_exact:
        margin += 2 * serving.tolerance * (abs(best) + abs(served.cost))
    elif any(row.allocation_exact is None for row in ours.bidders):
        margin += _FLOAT_ROUNDING * abs(best)
    # Constraints on a band may force a share on a bidder of no weight, and then our own outcome has it too.
    forced = {i: share.amount for i, share in shares_in(ours).items() if not market.weights.values[i]}
    chosen = {
        i: share
        for i, share in served.shares.items()
        if i not in forced or share.amount > forced[i] * (1 + serving.tolerance)
    }
    findings = list(_barred(market, chosen))
    unweighted = [i for i, share in chosen.items() if not market.gain(i, share)]
    if not findings and is_settled and theirs > best + margin and unweighted:
        reason = f"A bidder of weight 0 gets nothing, even if that helps others: {supply.names(unweighted)}."
        findings.append(_finding(market, "optimal", unweighted, reason))
    # An outcome with no bound is from a search that never began, and holds no allocation to compare with.
    is_beaten = theirs < best - margin and ours.bound is not None
    if is_beaten and not findings:
        findings.append(_shortfall(market, served, shares_in(ours), theirs, best))
    report = replace(report, optimum=float(best) if is_settled else None)
    if findings:
        better = {row.id: row.allocation for row in ours.bidders if row.wins}
        has_better = is_settled or is_beaten
        value = None if any(_barred(market, chosen)) else report.value
        return replace(
            report,
            optimal=False,
            value=value,
            findings=tuple(findings),
            better=better if has_better else None,
        )
    if not is_settled:
        return _noted(
            report, "The time limit came before the optimum was known, and nothing better was found."
        )
    if theirs > best + margin:
        return _noted(
            report, "The result beats the optimum that a numerical solver found, so that is in doubt."
        )
    if market.weights.doubt > market.weights.slack and 0 < abs(theirs - best) <= market.weights.doubt:
        return _noted(report, "The result is too close to the optimum for its priors' digits to decide.")
    if unweighted:
        report = _noted(
            report, f"These add nothing, and our own rule leaves them out: {supply.names(unweighted)}."
        )
    return replace(report, optimal=True)


def _is_only_unpriced(outcome: Outcome) -> bool:
    """Time ran out among the payments. While an allocation is open, not even a loser's 0 is given."""
    return any(row.payment is not None for row in outcome.bidders)


def _value(market: Market, outcome: Outcome) -> Fraction:
    """In the weights' stand-ins, as the stated result is valued, so that a tie shows as one."""
    return Served(shares_in(outcome), market.supply.cost_in(outcome)).value(market)


def _barred(market: Market, shares: dict[int, Share]) -> Iterator[Finding]:
    for i, share in shares.items():
        if reason := market.why_barred(i) or ((market.own_bid(i, share) or 0) < 0 and "its bid is negative"):
            yield _finding(
                market, "optimal", [i], f"Bidder {shown(market.ids[i])} may not win, since {reason}."
            )


def _shortfall(
    market: Market, served: Served, ours: dict[int, Share], theirs: Fraction, best: Fraction
) -> Finding:
    stated = served.shares
    groups = {
        "adds": [i for i in ours if i not in stated],
        "drops": [i for i in stated if i not in ours],
        "changes the share of": [i for i in ours if i in stated and ours[i] != stated[i]],
    }
    changes = "; it ".join(f"{verb} {market.supply.names(group)}" for verb, group in groups.items() if group)
    message = (
        f"The result is worth {number_text(theirs)}, and another is worth {number_text(best)}, which is "
        f"{number_text(best - theirs)} more. It {changes or 'uses what costs the seller less'}."
    )
    return _finding(market, "optimal", sorted(i for group in groups.values() for i in group), message)


def _with_payments(
    report: CheckReport, market: Market, stated: Stated, served: Served, pricing: Pricing
) -> CheckReport:
    supply, paid = market.supply, stated.payments or {}
    right, wrong, is_thorough = pricing.closest(stated.winners, served)
    if wrong and not is_thorough:
        return _noted(report, "Too many optima have these winners to price each; say what each winner gets.")
    if market.supply.has_steps and not pricing.is_ours(served):
        report = _noted(
            report, "The allocation ties with the one that our tie rule picks, and was priced as it stands."
        )
    findings, errors, are_rounded = [], [], bool(wrong)
    for i in wrong:
        amount, due = paid.get(i) or Fraction(0), right[i] or Fraction(0)
        errors.append(abs(amount - due))
        are_rounded &= bool(amount) and any(amount == round(due, k) for k in range(_MOST_DECIMALS + 1))
        message = (
            f"Bidder {shown(market.ids[i])} {'' if i in served.shares else 'wins nothing and '}pays "
            f"{number_text(amount)}, but should pay {number_text(due)} "
            f"({float(errors[-1]):.6g} {'less' if amount > due else 'more'})."
        )
        findings.append(_finding(market, "payments_right", [i], message))
    if are_rounded:
        advice = f"The payments look rounded, by up to {float(max(errors)):.3g}; a tolerance allows for that."
        report = _noted(report, advice)
    with suppress(OutOfTime):  # only a hint
        if hinted := [i for i in wrong[:_MOST_HINTS] if pricing.fits_another_tie_rule(i, served)]:
            hint = "These pay the other end of a flat stretch, as another tie rule would charge"
            report = _noted(report, f"{hint}: {supply.names(hinted)}. Check the order of the bidders.")
    blank = [i for i in served.shares if paid.get(i, 0) is None]
    if blank:
        report = _noted(report, f"No payment is given for these winners: {supply.names(blank)}.")
    if is_cut_short := None in right.values():
        report = _noted(report, "The time limit came before every payment was established.")
    return replace(
        report,
        payments_right=False if wrong else None if blank or is_cut_short else True,
        findings=tuple(findings),
        right_payments={market.ids[i]: float(due) for i, due in sorted(right.items()) if due is not None},
    )


def _finding(market: Market, check: str, bidders: Sequence[int], message: str) -> Finding:
    return Finding(check, tuple(market.ids[i] for i in bidders), message)


def _noted(report: CheckReport, note: str) -> CheckReport:
    return replace(report, notes=(*report.notes, note))
