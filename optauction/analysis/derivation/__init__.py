"""A whole auction as formulas. sympy is imported only once one is asked for."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from optauction.budget import read_seconds
from optauction.errors import InputError, unknown
from optauction.kinds import kind_of
from optauction.mechanism.bidders import Auction
from optauction.mechanism.terms import Objective
from optauction.models import market_of
from optauction.priors.deadline import Overdue, within

if TYPE_CHECKING:
    from optauction.analysis.derivation.result import DerivedAuction

SECONDS = 30.0  # for each step: several times what the largest markets in the manual take
_MECHANISMS = {"overselling": ("exact", "single-winner"), "interference": ("exact",), "linear": ("exact",)}


def derive(
    auction: Auction | Mapping[str, Any],
    mechanism: str | None = None,
    objective: str | None = None,
    *,
    time_limit: float | None = None,
) -> "DerivedAuction":
    """Derive a small market's allocations, payments and expected revenue as sympy formulas.

    Parameters
    ----------
    auction : Auction or mapping
        An overselling, interference or linear market of up to 6 bidders and 64 allocations. In an instance
        dict, priors and transmit probabilities may hold symbols, and the bids may be left out.
    mechanism : str, optional
        "exact", which is the default, or "single-winner" for overselling.
    objective : {"revenue", "welfare"}, optional
        By default revenue if the bidders have priors, and welfare if none has.
    time_limit : float, optional
        Seconds of processor time for the formulas, and again for each average over the priors when it is
        first read. The default is 30.

    Returns
    -------
    DerivedAuction

    Raises
    ------
    InputError
        If the market is too large, of another kind, or has a prior with no exact formulas.

    Examples
    --------
    >>> import optauction as oa
    >>> bidders = [{"id": name, "demand": {"cell": 1}} for name in "ab"]
    >>> market = {"kind": "interference", "channels": 1, "prior": "uniform(0, 1)", "bidders": bidders}
    >>> derived = oa.derive(market)
    >>> derived.expected_revenue
    5/12
    >>> derived.payment["a"].subs({derived.bid["a"]: 1, derived.bid["b"]: 0})
    1/2
    """
    from optauction.analysis.derivation.allocations import MOST_BIDDERS, SMALLER
    from optauction.analysis.derivation.formulas import Formulas
    from optauction.analysis.derivation.market import read_market
    from optauction.analysis.derivation.result import DerivedAuction

    auction, mechanism, objective = market_of(auction, mechanism, objective)
    seconds = read_seconds(time_limit)
    seconds = SECONDS if seconds is None else seconds
    market = read_market(auction)
    kind, count = market.auction.kind, len(market.auction.bidders)
    if kind not in _MECHANISMS:
        raise InputError(f"derive does not cover {kind} auctions; use one of: {', '.join(_MECHANISMS)}")
    if mechanism not in (None, *_MECHANISMS[kind]):
        raise unknown("mechanism for derive", mechanism, _MECHANISMS[kind])
    if objective not in (None, *Objective):
        raise unknown("objective", objective, list(Objective))
    if count > MOST_BIDDERS:
        raise InputError(
            f"the market has {count:,} bidders, and derive takes at most {MOST_BIDDERS}; {SMALLER}"
        )
    chosen = kind_of(market.auction).choose_objective(market.auction, objective)
    try:
        return DerivedAuction(
            within(seconds, lambda: Formulas(market, mechanism or "exact", chosen)), seconds
        )
    except Overdue:
        raise InputError(
            f"the formulas were not derived within the time limit of {seconds:g} seconds; "
            f"raise it, or {SMALLER}"
        ) from None
