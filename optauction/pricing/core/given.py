"""Core prices for an optimal allocation that someone else chose."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from fractions import Fraction
from typing import TYPE_CHECKING, Any

from optauction.budget import OutOfTime
from optauction.mechanism.settings import Settings
from optauction.mechanism.terms import Status
from optauction.rationals import Number

if TYPE_CHECKING:
    from optauction.mechanism.outcome import Outcome


def core_prices(
    solve: Callable[[Any, Settings], "Outcome"],
    auction: Any,
    settings: Settings,
    values: Mapping[int, Number],
    reserves: Mapping[int, Fraction] | None = None,
) -> dict[int, Number]:
    """The price of each winner, given by position with its bid times its allocation.

    The core limits surpluses, and both those limits and the VCG surpluses are the same for all optima. So
    only `reserves`, which `core-weighted` divides by, can make a surplus depend on the optimum taken.
    """
    outcome = solve(auction, replace(settings, payments=True, prove=False, package_reserves=reserves))
    if outcome.status != Status.OPTIMAL:
        raise OutOfTime
    prices = dict(values)
    for i in values:
        if (row := outcome.bidders[i]).wins:
            bidder = auction.bidders[i]
            own_bid = None if row.alternative is None else bidder.options[row.alternative].bid
            amount: Any = row.allocation if row.allocation_exact is None else row.allocation_exact
            paid = row.payment if row.payment_exact is None else row.payment_exact
            prices[i] -= (own_bid or bidder.bid) * amount - paid
    return prices
