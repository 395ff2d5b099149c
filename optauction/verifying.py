"""The entry to the checker. It finds the market that a certificate is about, where a model has two forms."""

from collections.abc import Mapping
from dataclasses import replace
from functools import wraps
from os import PathLike
from typing import Any

from optauction.budget import Budget, OutOfTime, read_seconds
from optauction.mechanism.bidders import Auction
from optauction.mechanism.outcome import Outcome
from optauction.proofs import checker


@wraps(checker.verify, assigned=["__doc__"])
def verify(
    auction: Auction | Any,
    certificate: Mapping[str, Any] | Outcome | str | PathLike[str],
    time_limit: float | None = None,
) -> checker.Verdict:
    if isinstance(auction, Auction) and getattr(auction, "source", None) is None:
        return checker.verify(auction, certificate, time_limit)
    # Only a model or a source needs more than the checker.
    from optauction.interference.source import confirmed_source
    from optauction.models import from_model, market_of

    budget, certificate = Budget(read_seconds(time_limit)), checker.loaded(certificate)
    stated = _stated_outcome(certificate.certificate if isinstance(certificate, Outcome) else certificate)
    market = market_of(auction, budget=budget).auction
    kinds = (getattr(market, "kind", None), stated.get("kind"))
    try:
        budget.check()
        if kinds == ("interference", "linear"):
            market = from_model(auction)
        elif kinds == ("linear", "interference"):
            market = confirmed_source(market, budget) or market
    except OutOfTime:
        return checker.Verdict(unproved=("every claim: the time limit came before the model was read",))
    if isinstance(certificate, Outcome) and (certificate.kind, kinds[1]) == ("linear", "interference"):
        certificate = _with_channels(certificate, stated)
    return checker.verify(market, certificate, None if time_limit is None else budget.remaining)


def _stated_outcome(certificate: Any) -> Mapping[str, Any]:
    """A malformed certificate is left for the checker to refuse."""
    outcome = certificate.get("outcome") if isinstance(certificate, Mapping) else None
    return outcome if isinstance(outcome, Mapping) else {}


def _with_channels(outcome: Outcome, stated: Mapping[str, Any]) -> Outcome:
    """A linear outcome names no channels, so it is checked with those of its certificate."""
    channels = {row.id: row.channels for row in Outcome.from_dict(stated).bidders}
    rows = tuple(replace(row, channels=channels.get(row.id)) for row in outcome.bidders)
    return replace(outcome, kind="interference", bidders=rows)
