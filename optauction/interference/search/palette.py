"""Exhaustive multicolouring, up to renaming of channels. It writes the refutations that a checker follows.

A palette holds, for each channel, the mask of uncoloured sites that can no longer use it. Channels with
equal masks are interchangeable, so only how many of each are taken matters. A certificate's `uncolourable`
cuts rely on the order in which the choices come.
"""

from collections.abc import Iterator, Mapping, Sequence
from functools import reduce
from operator import or_
from typing import NamedTuple

from optauction.budget import Budget
from optauction.masks import set_bits, to_mask

Load = Mapping[int, int]  # the number of channels wanted at each site
Colouring = dict[int, int]  # each site's channels, as a bit mask
Palette = tuple[int, ...]


class Attempt(NamedTuple):
    """It ends in a colouring, in a refutation, or in neither for lack of effort."""

    colouring: Colouring | None = None
    refutation: list[int] | None = None  # the site branched on at each new palette, in the order met


def exhaust(
    adjacent: Sequence[set[int]], capacity: int, load: Load, effort: float, budget: Budget
) -> Attempt:
    """Backtracking over palettes, the most constrained site first, remembering the dead ends."""
    sites = sorted(load)  # renumbered in the same order, which keeps the masks short
    counts, place = [load[site] for site in sites], {site: s for s, site in enumerate(sites)}
    neighbours = [to_mask(place[other] for other in adjacent[site] & load.keys()) for site in sites]
    seen: set[tuple[int, Palette]] = set()
    picks: list[int] = []
    colouring: Colouring = {}
    path: list[tuple[int, Palette, int, Iterator[list[int]]]] = []
    uncoloured, palette = (1 << len(sites)) - 1, (0,) * capacity
    while uncoloured:
        key = (uncoloured, tuple(sorted(palette)))
        if key not in seen:
            budget.check()
            if len(picks) >= effort + len(load):
                return Attempt()
            seen.add(key)
            pick = max(
                set_bits(reduce(or_, palette) or uncoloured),
                key=lambda s: (
                    counts[s] + sum(barred >> s & 1 for barred in palette),
                    (neighbours[s] & uncoloured).bit_count(),
                ),
            )
            picks.append(sites[pick])
            path.append((uncoloured ^ 1 << pick, palette, pick, channel_choices(palette, pick, counts[pick])))
        while (channels := next(path[-1][3], None)) is None:
            path.pop()
            if not path:
                return Attempt(refutation=picks)
        uncoloured, before, pick, _ = path[-1]
        colouring[sites[pick]] = to_mask(channels)
        palette = paint(before, channels, neighbours[pick], uncoloured)
    return Attempt(colouring=colouring)


def channel_choices(palette: Palette, site: int, count: int) -> Iterator[list[int]]:
    """Each essentially different set of `count` channels that is open to this site."""
    alike: dict[int, list[int]] = {}
    for channel, barred in enumerate(palette):
        if not barred >> site & 1:
            alike.setdefault(barred, []).append(channel)
    # Channels that are already barred in many places cost the least, so they come first.
    classes = [alike[barred] for barred in sorted(alike, key=lambda mask: (-mask.bit_count(), mask))]
    pending: list[tuple[int, int, list[int]]] = [(0, sum(map(len, classes)), [])]
    while pending:
        position, available, taken = pending.pop()
        missing = count - len(taken)
        if not missing:
            yield taken
        elif missing <= available:
            channels = classes[position]
            rest = available - len(channels)
            for size in range(max(0, missing - rest), min(missing, len(channels)) + 1):
                pending.append((position + 1, rest, taken + channels[:size]))


def paint(palette: Palette, channels: Sequence[int], neighbours: int, uncoloured: int) -> Palette:
    """The palette once a site with these neighbours has taken these channels."""
    return tuple(
        (barred | neighbours if channel in channels else barred) & uncoloured
        for channel, barred in enumerate(palette)
    )
