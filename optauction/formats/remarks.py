"""Notes on a market that was read: what is legal but suspicious, and one line on what it holds."""

import math
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

from optauction.errors import shown
from optauction.mechanism.bidders import Auction
from optauction.mechanism.weights import name_some

_SHORTEST_NAME, _LONGEST_NAME = 4, 60  # shorter names differ by one letter on purpose
_MOST_MISSPELLINGS = 5


def remarks(auction: Auction, source: str) -> list[str]:
    """`source` says what kind of file it came from. The last note says what was read."""
    market: Any = auction  # each kind has only some of the attributes below
    notes = [] if auction.bidders else ["There are no bidders; if there should be, check the file."]
    counts = [_counted(len(auction.bidders), "bidder")]
    if hasattr(market, "cells"):
        counts += [_counted(len(market.cells), "cell"), _counted(len(market.channels), "channel")]
        notes += _on_cells(market)
    elif hasattr(market, "arrivals"):
        counts.append(_counted(sum(market.arrivals), "channel"))
        notes += _on_density(len(auction.bidders), len(market.interference), not market.interference)
    elif hasattr(market, "variables"):
        counts += [
            _counted(len(market.variables), "variable"),
            _counted(len(market.constraints), "constraint"),
        ]
    if hasattr(market, "interference"):
        counts.append(_counted(len(market.interference), "interfering pair"))
    if getattr(market, "conflicts", None):
        counts.append(_counted(len(market.conflicts), "channel conflict"))
    if rules := getattr(getattr(market, "rules", None), "constraints", None):
        counts.append(_counted(len(rules), "added rule"))
    return [*notes, f"Read {', '.join(counts)} from {source} ({auction.kind} auction)."]


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def _on_density(sites: int, pairs: int, are_all_apart: bool) -> Iterator[str]:
    if sites > 1 and are_all_apart:
        yield "Nobody interferes with anybody else; if some should, check the range, its unit and the names."
    if sites > 2 and pairs == math.comb(sites, 2):
        yield "Everybody interferes with everybody else; if not all should, check the range and its unit."


def _on_cells(market: Any) -> Iterator[str]:
    wanted = Counter(
        cell for bidder in market.bidders for cell in {c for option in bidder.options for c in option.demand}
    )
    is_shared = any(count > 1 for count in wanted.values()) or not all(b.options for b in market.bidders)
    are_all_apart = not (is_shared or market.interference or market.conflicts) and len(market.bidders) > 1
    yield from _on_density(len(market.cells), len(market.interference), are_all_apart)
    paired = {cell for pair in market.interference for cell in pair}
    paired.update(cell for conflict in market.conflicts for cell in conflict[::2])
    lone = [cell for cell in market.cells if cell not in paired and cell not in market.positions]
    if near := _near_names(lone, market.cells):
        listed = "; ".join(f"{shown(cell)} and {shown(other)}" for cell, other in near)
        yield f"A cell in no interference pair has a name near another's, so may be misspelt: {listed}."
    supply = len(market.channels)
    if greedy := [
        bidder.id
        for bidder in market.bidders
        if bidder.options
        and not bidder.partial
        and all(max(o.demand.values()) > supply for o in bidder.options)
    ]:
        yield f"These ask for more channels in a cell than are on sale, and cannot win: {name_some(greedy)}."


def _near_names(lone: Sequence[str], cells: Sequence[str]) -> list[tuple[str, str]]:
    """Names that are equal once each has lost a letter at most. A table of such forms keeps this linear."""
    owners: dict[str, list[str]] = {}
    for cell in lone:
        for form in _shortened(cell):
            if len(sharing := owners.setdefault(form, [])) < 2:  # one of two is another cell
                sharing.append(cell)
    near: dict[frozenset[str], tuple[str, str]] = {}
    for other in cells if owners else ():
        for cell in (cell for form in _shortened(other) for cell in owners.get(form, ())):
            if _could_be_a_slip(cell, other):
                near.setdefault(frozenset((cell, other)), (cell, other))
        if len(near) >= _MOST_MISSPELLINGS:
            break
    return list(near.values())


def _shortened(name: str) -> list[str]:
    """Digits stay, since cell 12 is no slip for cell 13."""
    name = name.casefold()
    if not _SHORTEST_NAME <= len(name) <= _LONGEST_NAME:
        return [name] * (len(name) == _SHORTEST_NAME - 1 and name.isalpha())
    return [name, *(name[:k] + name[k + 1 :] for k, letter in enumerate(name) if not letter.isdigit())]


def _could_be_a_slip(one: str, other: str) -> bool:
    """Not "Block A" and "Block B"; nor a difference of case or spaces, which has a note of its own."""
    if "".join(one.casefold().split()) == "".join(other.casefold().split()):
        return False
    words = [set(re.findall(r"[^\W\d_]+", name.casefold())) for name in (one, other)]
    different = words[0] ^ words[1]
    return not different or max(map(len, different)) >= _SHORTEST_NAME
