"""A simulation's estimates with their intervals: along the sweep, or side by side where there is none."""

import math
from collections.abc import Mapping, Sequence
from fractions import Fraction
from itertools import cycle
from typing import TYPE_CHECKING, Any

from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from optauction.analysis.plots.style import GREY, LITERAL, Canvas, colours, label, tidy

if TYPE_CHECKING:
    from optauction.analysis.simulation.result import Estimate

_MARKERS = "osD^vP"  # so that the lines can be told apart in print


def plot_estimates(panels: Mapping[str, Sequence["Estimate"]], title: str, ax: Any) -> Figure:
    """A panel for each measure. The first swept key runs along the axis; any others give further lines."""
    rows = [row for panel in panels.values() for row in panel]
    across = min(2, len(panels))
    down = math.ceil(len(panels) / across)
    names, key = list(dict.fromkeys(map(_series, rows))), next(iter(rows[0].point), None)
    height = 0.8 + 0.35 * len(names) if key is None else 3
    canvas = Canvas(title, (max(6.5, 4.8 * across), 1 + height * down), ax, len(panels), across)
    styles = {
        name: {"color": colour, "marker": marker, "markersize": 4, "capsize": 3}
        for name, colour, marker in zip(names, colours(len(names)), cycle(_MARKERS))
    }
    for axes, (measure, panel) in zip(canvas.panels, panels.items(), strict=True):
        name, baseline = measure.replace("_", " "), panel[0].baseline
        if baseline is not None:
            name += f" to {label(baseline, 30)}"
            (axes.axvline if key is None else axes.axhline)(1, color=GREY, linewidth=1, zorder=0)
        if key is None:
            _side_by_side(axes, panel, styles)
            axes.set_xlabel(name, **LITERAL)
        else:
            _along_sweep(axes, panel, styles, key)
            axes.set_ylabel(name, **LITERAL)
        tidy(axes)
    if key is not None:
        canvas.legend(3)
    return canvas.figure


def _series(row: "Estimate") -> str:
    others = (f"{key} = {value}" for key, value in list(row.point.items())[1:])
    return label(", ".join([row.mechanism, *others]), 60)


def _margin(row: "Estimate") -> float:
    return 0.0 if row.high is None else row.high - row.mean


def _side_by_side(axes: Any, panel: Sequence["Estimate"], styles: Mapping[str, Any]) -> None:
    names = list(map(_series, panel))
    for row in panel:
        axes.errorbar(row.mean, names.index(_series(row)), xerr=_margin(row), **styles[_series(row)])
    axes.set_yticks(range(len(names)), [label(name, 24) for name in names], **LITERAL)
    axes.set_ylim(len(names) - 0.5, -0.5)


def _along_sweep(axes: Any, panel: Sequence["Estimate"], styles: Mapping[str, Any], key: str) -> None:
    texts = list(dict.fromkeys(str(row.point[key]) for row in panel))
    try:
        spots = {text: float(Fraction(text)) for text in texts}
        line, spread = "-", 0.0
        if all(spot.is_integer() for spot in spots.values()):
            axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    except (ValueError, ZeroDivisionError):  # such as priors, between which a line would mean nothing
        spots, line, spread = {text: place for place, text in enumerate(texts)}, "", 0.5 / len(styles)
        slant = {"rotation": 30, "ha": "right"} if len(texts) > 3 else {}
        axes.set_xticks(range(len(texts)), [label(text, 24) for text in texts], **slant, **LITERAL)
        axes.set_xlim(-0.5, len(texts) - 0.5)
    for number, (name, style) in enumerate(styles.items()):
        shift = spread * (number - (len(styles) - 1) / 2)
        own = [row for row in panel if _series(row) == name]
        if points := sorted((spots[str(row.point[key])] + shift, row.mean, _margin(row)) for row in own):
            # The space keeps a name that starts with an underscore in the legend.
            axes.errorbar(*zip(*points, strict=True), linestyle=line, label=f" {name}", **style)
    axes.set_xlabel(label(key, 40), **LITERAL)
