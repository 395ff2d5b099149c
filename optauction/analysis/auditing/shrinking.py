"""Makes a violation easy to read: fewer bidders, and shorter numbers."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from optauction.analysis.auditing.report import FEASIBILITY, MONOTONICITY
from optauction.analysis.auditing.trial import SAMPLED, Evidence, Suspicion, Trial
from optauction.budget import OutOfTime
from optauction.errors import InputError
from optauction.kinds import kind_of

Check = Callable[[Suspicion], Evidence | None]

# Shrinking only makes an example easier to read, so it gets about the runs of one bidder's search. A sampled
# check takes thousands of runs, and gets fewer tries.
_TRIES, _SAMPLED_TRIES = 120, 16
_NEAREST_SHORT_BIDS = [(digits, shift) for digits in (2, 3, 5) for shift in (0, -1, 1)]


def shrink(
    trial: Trial, check: Check, suspicion: Suspicion, evidence: Evidence
) -> tuple[Suspicion, Evidence]:
    """Keep each simplification under which at least half of the violation remains."""
    least = evidence.amount / 2
    tries = _SAMPLED_TRIES if trial.judged == SAMPLED else _TRIES

    def attempt(change: Callable[..., Suspicion], *details: object) -> bool:
        nonlocal suspicion, evidence, tries
        # The smaller market may be no market, or one that the user's function refuses.
        with suppress(InputError):
            simpler = change(suspicion, *details)
            if np.array_equal(simpler.rows, suspicion.rows):
                return True
            tries -= 1
            if tries >= 0 and (found := check(simpler)) and found.amount >= least:
                suspicion, evidence = simpler, found
                return True
        return False

    with suppress(OutOfTime):
        # A user's function is written for one market, so its bidders stay, with their lowest bids.
        remove = _without if trial.candidate.built_in else _at_lowest_bids
        spared = None if suspicion.kind == FEASIBILITY else suspicion.place
        groups = [[bidder.id for place, bidder in enumerate(suspicion.auction.bidders) if place != spared]]
        while groups and tries > 0:
            group = groups.pop(0)
            if group and not attempt(remove, set(group)) and len(group) > 1:
                groups += [group[: len(group) // 2], group[len(group) // 2 :]]
        if not attempt(_rounded_values, 3):
            attempt(_rounded_values, 5)
        for digits, shift in _NEAREST_SHORT_BIDS:
            if attempt(_rounded_bid, digits, shift):
                break
    return suspicion, evidence


def _without(suspicion: Suspicion, ids: set[str]) -> Suspicion:
    kept = [place for place, bidder in enumerate(suspicion.auction.bidders) if bidder.id not in ids]
    if suspicion.place not in kept:
        return suspicion
    auction = kind_of(suspicion.auction).keep_bidders(suspicion.auction, kept)
    return replace(suspicion, auction=auction, bids=suspicion.bids[kept], place=kept.index(suspicion.place))


def _at_lowest_bids(suspicion: Suspicion, ids: set[str]) -> Suspicion:
    bids = suspicion.bids.copy()
    for place, bidder in enumerate(suspicion.auction.bidders):
        if bidder.id in ids:
            bids[place] = 0 if bidder.prior is None else max(0, bidder.prior.low)
    return replace(suspicion, bids=bids)


def _rounded_values(suspicion: Suspicion, digits: int) -> Suspicion:
    """Values stay where their priors put them: between its ends, or on an atom."""
    bids = suspicion.bids.copy()
    for place, bidder in enumerate(suspicion.auction.bidders):
        short, prior = float(f"{bids[place]:.{digits}g}"), bidder.prior
        if prior is None or (not prior.atoms and prior.low <= short <= prior.high):
            bids[place] = short
    return _if_meaningful(replace(suspicion, bids=bids))


def _rounded_bid(suspicion: Suspicion, digits: int, shift: int) -> Suspicion:
    if not suspicion.other:
        return suspicion
    leading, _, exponent = f"{suspicion.other:.{digits - 1}e}".partition("e")
    short = float(f"{int(leading.replace('.', '')) + shift}e{int(exponent) - digits + 1}")
    return _if_meaningful(replace(suspicion, other=short))


def _if_meaningful(suspicion: Suspicion) -> Suspicion:
    if suspicion.kind == MONOTONICITY and (suspicion.other or 0) <= suspicion.bids[suspicion.place]:
        raise InputError("the raised bid is no longer the higher one")
    return suspicion
