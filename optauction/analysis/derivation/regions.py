"""The plane of two bids, coloured by who gets what."""

from typing import Any

import numpy as np
import sympy
from matplotlib.colors import ListedColormap, to_rgb
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from optauction.analysis.derivation.formulas import Formulas
from optauction.analysis.derivation.rule import Allocation
from optauction.analysis.plots.style import LITERAL, colours, label, new_figure, tidy
from optauction.errors import InputError

_PIXELS = 600  # along each axis: about one for each dot of the figure
_TIE = 1e-12  # relative: worths that are this close in floating point go by the tie rule
_NOBODY = "#eeeeee"


def draw_regions(formulas: Formulas, ax: Any) -> Figure:
    market, allocations = formulas.market, formulas.rule.allocations
    if len(formulas.ids) != 2:
        raise InputError(f"regions are drawn for two bidders, and there are {len(formulas.ids)}; derive two")
    used = {x.name for formula in (*formulas.weights, *market.chances) for x in formula.free_symbols}
    if symbols := sorted(used - {bid.name for bid in formulas.bids}):
        raise InputError(
            f"regions need numbers in place of {', '.join(symbols)}; derive the market with them"
        )
    (left, right), (bottom, top) = spans = [_span(formulas, i) for i in (0, 1)]
    across, up = (_weights(formulas, i, *spans[i]) for i in (0, 1))
    chosen = _chosen(allocations, np.meshgrid(across, up))
    seen = np.unique(chosen)
    palette = [0.35 + 0.65 * np.array(to_rgb(colour)) for colour in colours(len(allocations))]
    fills = [palette[place] if allocations[place].winners else _NOBODY for place in seen]
    if ax is None:
        ax = new_figure(f"Who gets what, for {formulas.objective}", 7, 4.5).add_subplot()
    ax.imshow(
        np.searchsorted(seen, chosen),
        cmap=ListedColormap(fills),
        vmin=-0.5,
        vmax=len(seen) - 0.5,
        origin="lower",
        extent=(left, right, bottom, top),
        aspect="auto",
        interpolation="nearest",
    )
    names = [_name(allocations[place], formulas.ids) for place in seen]
    handles = [Patch(facecolor=fill, edgecolor="grey") for fill in fills]
    if market.has_bids:
        handles += ax.plot(*(float(b.bid) for b in market.auction.bidders), "ko", clip_on=False)
        names.append("the bids")
    legend = ax.legend(
        handles, names, title="allocation", loc="upper left", bbox_to_anchor=(1.02, 1), frameon=False
    )
    for text in legend.get_texts():
        text.set(**LITERAL)
    tidy(ax)
    ax.set_xlabel(f"bid of {label(formulas.ids[0])}", **LITERAL)
    ax.set_ylabel(f"bid of {label(formulas.ids[1])}", **LITERAL)
    return ax.figure


def _span(formulas: Formulas, i: int) -> tuple[float, float]:
    """The bids to show: the prior's support, or most of it, and the bid itself."""
    market = formulas.market
    prior, bidder = market.priors[i], market.auction.bidders[i]
    own = [float(bidder.bid)] if market.has_bids else []
    if prior is None or prior.has_symbols:
        amounts = [max(b.bid, b.reserve or 0) for b in market.auction.bidders]
        top = 1.5 * float(max(*amounts, *(one.cost for one in formulas.rule.allocations))) or 1.0
    else:  # a top that has a probability of its own needs some room to show
        top = float(prior.quantile(0.99) if prior.high == np.inf else prior.high) * (
            1.2 if prior.atoms else 1
        )
    return min([0.0, *own]), max([top if top > 0 else 1.0, 1.2 * float(bidder.reserve or 0), *own])


def _weights(formulas: Formulas, i: int, low: float, high: float) -> np.ndarray:
    bids = low + (high - low) * (np.arange(_PIXELS) + 0.5) / _PIXELS
    # Compiled from sympy's own formula, under a dummy name; no text of the user's is run.
    weight = sympy.lambdify(formulas.bids[i], formulas.weights[i].evalf(), "scipy", dummify=True)
    with np.errstate(all="ignore"):
        return np.broadcast_to(np.asarray(weight(bids), dtype=float), bids.shape)


def _chosen(allocations: Any, weights: Any) -> np.ndarray:
    worths = []
    for one in allocations:
        worth = sum(float(share) * weight for share, weight in zip(one.shares, weights, strict=True))
        is_allowed = np.all([weights[i] > 0 for i in one.winners], axis=0)
        worths.append(np.where(is_allowed, worth - float(one.cost), -np.inf))
    best = np.max(worths, axis=0)
    return np.argmax(worths >= best - _TIE * np.abs(best), axis=0)


def _name(one: Allocation, ids: list[str]) -> str:
    shares = [(label(ids[i]), one.shares[i]) for i in sorted(one.winners)]
    return ", ".join(f"{name}: {float(share):.4g}" for name, share in shares) or "nobody"
