"""Turns a solve's evidence into a certificate. Only the checker's verdict can call it proved."""

from dataclasses import replace

from optauction.budget import Budget, OutOfTime
from optauction.errors import InputError, SolverError
from optauction.mechanism.bidders import Auction
from optauction.mechanism.outcome import Outcome
from optauction.proofs.checker import CERTIFICATE_FORMAT, Verdict, claimed, examine

_GRACE_SECONDS = 1.0  # at a time limit, what was found still gets a moment to be checked


def seal(auction: Auction, instance: str, outcome: Outcome, budget: Budget) -> Outcome:
    """`instance` is the auction's fingerprint."""
    certificate = {
        "format": CERTIFICATE_FORMAT,
        "instance": instance,
        "outcome": claimed(outcome),
        "evidence": outcome.certificate or {},
    }
    if outcome.certificate is None:
        verdict = Verdict(unproved=("every claim, since the search left no proof of the allocation",))
    elif not (grace := _with_grace(budget)).remaining:
        verdict = Verdict(unproved=("every claim: the time limit came before the numbers were checked",))
    else:
        try:
            verdict = examine(auction.to_dict(), certificate, instance, grace, True)
        except InputError as error:  # the solver wrote the evidence, so the fault is not the user's
            verdict = Verdict(failure=str(error).partition("; ")[0])
    if verdict.failure is not None:
        raise SolverError(f"the outcome failed its own proof: {verdict.failure}; please report this instance")
    guarantee = "none"
    if outcome.status == "optimal":
        guarantee = "proved" if verdict else "solver"
    return replace(
        outcome,
        guarantee=guarantee,
        notes=(*outcome.notes, *str(verdict).splitlines()),
        stats={**outcome.stats, "proof_width": verdict.width} if verdict else outcome.stats,
        certificate=certificate,
    )


def _with_grace(budget: Budget) -> Budget:
    try:
        budget.check(_GRACE_SECONDS / 2)
    except OutOfTime:  # writing out a large outcome has used the moment up
        return Budget(0)
    return Budget(budget.remaining + _GRACE_SECONDS)
