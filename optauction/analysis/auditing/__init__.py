"""Can a mechanism be gamed, and how far is it from the optimum?"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from optauction.analysis.auditing.report import AuditReport
from optauction.analysis.auditing.rivals import move_rivals
from optauction.analysis.auditing.search import Search, highest_bid
from optauction.analysis.auditing.trial import (
    EXPECTED,
    ONCE,
    SAMPLED,
    NeedsSampling,
    Trial,
)
from optauction.analysis.candidates import Candidate, MechanismLike, read_candidate
from optauction.analysis.markets import draw_bids, find_bidder, given_bids, stream
from optauction.budget import Budget, Progress, read_seconds
from optauction.errors import InputError
from optauction.kinds import kind_of
from optauction.limits import check_limit
from optauction.mechanism.bidders import Auction, to_list
from optauction.models import market_of
from optauction.rationals import to_count, to_fraction

_MOST_DRAWN_BIDS = 10**7  # they are held in memory at once
_LEAST_DRAWS = 10  # fewer give no usable standard error
_MOST_DRAWS = 2000  # a suspicion is retried on twenty times as many, for every bidder's allocation at once


def audit(
    auction: Auction,
    mechanism: MechanismLike = None,
    objective: str | None = None,
    *,
    samples: int = 0,
    seed: int = 0,
    bidders: Sequence[str] | None = None,
    draws: int = 100,
    tolerance: float = 1e-8,
    time_limit: float | None = None,
    progress: Progress | None = None,
) -> AuditReport:
    """Search a mechanism for ways to game it, and compare it with the optimum.

    The search looks for profitable misreports, losses by truthful bidders, allocations that fall as a bid
    rises, and allocations that the market cannot supply. It varies each bidder's bid, first against the
    given bids and then with all its rivals moved together. Finding nothing is not a proof.

    Parameters
    ----------
    auction : Auction
        The market.
    mechanism : str or callable, optional
        A built-in name, a function, or "module:function". The function is ``f(bids)`` or ``f(auction,
        bids)``, and returns ``(allocation, payment)``. By default, the first of ``auction.mechanisms``.
    objective : {"revenue", "welfare"}, optional
        By default revenue if the bidders have priors, and welfare if none has.
    samples : int
        How many further profiles to draw from the priors and search.
    seed : int
        Fixes every draw of the search.
    bidders : sequence of str, optional
        The ids whose bids are varied; by default all.
    draws : int
        Draws at each bid, for a random mechanism whose expectation cannot be enumerated.
    tolerance : float
        The share of the sums at stake that counts as rounding.
    time_limit : float, optional
        Seconds. A search that is cut short never reports `truthful` as True.
    progress : callable, optional
        Called as ``progress(stage, done, total)`` during long work.

    Returns
    -------
    AuditReport
        The violations found, the ratios to the optimum, and what was searched.

    Examples
    --------
    >>> import optauction as oa
    >>> auction = oa.load("models/overselling/two-users.toml")
    >>> oa.audit(auction, "single-winner").truthful
    True
    """
    budget = Budget(read_seconds(time_limit), progress)
    auction, mechanism, objective = market_of(auction, mechanism, objective, budget)
    candidate = read_candidate(auction, mechanism, objective)
    seed, samples = to_count(seed, "the seed"), to_count(samples, "samples")
    check_limit(samples * len(auction.bidders), _MOST_DRAWN_BIDS, "drawn bids", "draw fewer samples")
    check_limit(draws := to_count(draws, "draws", _LEAST_DRAWS), _MOST_DRAWS, "draws", "use fewer")
    if not 1e-15 <= (tolerance := float(to_fraction(tolerance, "the tolerance"))) < 1:
        raise InputError(f"the tolerance is {tolerance:g}; give a share from 1e-15 up to 1, such as 1e-8")
    tolerance = max(tolerance, kind_of(auction).accuracy(auction))
    places: Sequence[int] = range(len(auction.bidders))
    if bidders is not None:
        places = sorted({find_bidder(auction, name) for name in to_list(bidders, "bidders", '["a", "b"]')})
        if not places:
            raise InputError("bidders is empty, so nothing would be searched; name some, or leave it out")
    judged = _how_to_judge(candidate, auction)
    trial = Trial(
        candidate=candidate, judged=judged, draws=draws, tolerance=tolerance, rng=stream(seed), budget=budget
    )
    profiles = np.vstack([given_bids(auction), _draw_profiles(auction, samples, seed)])
    moved = move_rivals(auction, profiles[0], list(places), stream(seed, 2))
    try:
        return Search(trial, auction, profiles, moved, places).run()
    except NeedsSampling:
        trial.judged = SAMPLED
        return Search(trial, auction, profiles, moved, places).run()


def assert_truthful(auction: Auction, mechanism: MechanismLike = None, **options: Any) -> AuditReport:
    """Run `audit` in a test, and raise AssertionError on any violation or an unfinished search.

    Parameters
    ----------
    auction : Auction
        The market.
    mechanism : str or callable, optional
        A built-in name, a function, or "module:function". The function is ``f(bids)`` or ``f(auction,
        bids)``, and returns ``(allocation, payment)``. By default, the first of ``auction.mechanisms``.
    **options
        As for `audit`.

    Returns
    -------
    AuditReport
        The report of a finished search that found nothing.

    Examples
    --------
    >>> import optauction as oa
    >>> auction = oa.load("models/overselling/two-users.toml")
    >>> oa.assert_truthful(auction, bidders=["a"]).regret
    0.0
    """
    __tracebackhide__ = True
    report = audit(auction, mechanism, **options)
    if report.violations or not report.complete:
        raise AssertionError(str(report))
    return report


def _how_to_judge(candidate: Candidate, auction: Auction) -> str:
    """A first choice. The search starts again with sampling if it finds that this is needed."""
    if not candidate.built_in:
        return SAMPLED if candidate.takes_rng else ONCE
    return EXPECTED if candidate.built_in in kind_of(auction).random_mechanisms else ONCE


def _draw_profiles(auction: Auction, samples: int, seed: int) -> np.ndarray:
    profiles = draw_bids(auction, samples, seed, 0)
    lacking = [place for place, bidder in enumerate(auction.bidders) if bidder.prior is None]
    profiles[:, lacking] = stream(seed, 1).uniform(0, highest_bid(auction), (samples, len(lacking)))
    return profiles
