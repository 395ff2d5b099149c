"""Pictures of outcomes and priors. Figures stand alone: pyplot and its global state are never used."""

import io
import os
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

from optauction.errors import InputError, require, shown, unknown
from optauction.formats.writing import check_outputs, write_whole
from optauction.kinds import kind_of
from optauction.mechanism.bidders import Auction
from optauction.mechanism.outcome import Outcome
from optauction.models import market_of
from optauction.priors.base import Prior
from optauction.solving import solve

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FORMATS = ("png", "svg", "pdf")


def plot(
    auction: Any, outcome: Outcome | None = None, *, bidder: str | None = None, ax: Any = None
) -> "Figure":
    """Draw an outcome, one bidder's allocation curve, a prior, a simulation or a derivation.

    Parameters
    ----------
    auction : Auction, Prior or result
        The market. A prior gives its revenue curve and virtual values. Any result with a ``plot`` method,
        such as that of `simulate`, draws itself.
    outcome : Outcome, optional
        By default, that of ``solve(auction)``.
    bidder : str, optional
        The id of a bidder, to draw its allocation at each bid.
    ax : matplotlib Axes, or a sequence of them, optional
        Where to draw the first panel, or each in turn. By default, in a new figure.

    Returns
    -------
    matplotlib.figure.Figure
        Show it in Jupyter, or call its ``savefig``.

    Examples
    --------
    >>> import optauction as oa
    >>> auction = oa.load("models/overselling/two-users.toml")
    >>> oa.plot(auction).get_suptitle()
    'exact: 2 of 2 bidders win, revenue 9.3, welfare 10.2'
    """
    require("matplotlib", "plot", "plotting")
    from optauction.analysis.plots.channel_map import channel_map, timeline
    from optauction.analysis.plots.payment_curve import allocation_curve
    from optauction.analysis.plots.shares import shares

    auction, mechanism, objective = market_of(auction)
    if isinstance(auction, Prior):
        from optauction.analysis.plots.revenue_curve import plot_prior

        if outcome is not None or bidder is not None:
            raise InputError("a prior has no outcome and no bidders; pass it alone")
        return plot_prior(auction, ax)
    if not isinstance(auction, Auction) and callable(getattr(auction, "plot", None)):
        if outcome is not None or bidder is not None:
            raise InputError("this result draws itself, without an outcome or a bidder; pass it alone")
        return cast("Figure", auction.plot(ax=ax))
    if not isinstance(auction, Auction):
        raise InputError(
            f"{shown(auction)} is not an auction, a prior or a result; call plot(auction, outcome)"
        )
    if outcome is None:
        outcome = solve(auction, mechanism, objective)
    if not isinstance(outcome, Outcome) or _kind_and_ids(outcome) != _kind_and_ids(auction):
        raise InputError("the outcome is not of this auction; pass what solve(auction) returned")
    if bidder is not None:
        return allocation_curve(auction, outcome, bidder, ax)
    if kind_of(auction).figure == "channel map":
        return channel_map(cast(Any, auction), outcome, ax)
    if outcome.steps is not None:
        return timeline(outcome, ax)
    return shares(auction, outcome, ax)


def check_target(path: str | os.PathLike[str], inputs: Iterable[Any] = ()) -> str:
    """Refuse, before any long work, a figure that could not be saved. Returns its format."""
    require("matplotlib", "plot", "plotting")
    suffix = Path(path).suffix.removeprefix(".").lower()
    if suffix not in _FORMATS:
        raise unknown("ending of a figure's file name", suffix, _FORMATS)
    check_outputs([path], list(inputs))
    return suffix


def save(figure: "Figure", path: str | os.PathLike[str], inputs: Iterable[Any] = ()) -> None:
    """Write a figure whole, in the format that the file's name ends with, and never over one of `inputs`."""
    inputs, image = list(inputs), io.BytesIO()
    figure.savefig(image, format=check_target(path, inputs), dpi="figure")
    write_whole(path, image.getvalue(), inputs)


def _kind_and_ids(market: Auction | Outcome) -> tuple[str, list[str]]:
    return market.kind, [bidder.id for bidder in market.bidders]
