"""The seller's own rules in an interference auction: caps on groups of bidders, and reserve prices."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from typing import Any

from optauction import limits
from optauction.errors import InputError, located, shown, unknown
from optauction.interference.fields import read_cells
from optauction.mechanism.bidders import read_table, to_list, to_name, to_price
from optauction.mechanism.weights import name_some
from optauction.rationals import to_count

# What a channel is worth to the seller: everywhere, or in each named cell and nothing elsewhere.
ReservePrices = Fraction | Mapping[str, Fraction] | None

_CAP_KEYS = ("bidders", "channels", "cells")
_CAP_EXAMPLE = '{"bidders": ["a", "b"], "channels": 2}'


@dataclass(frozen=True)
class Cap:
    """These bidders together get at most `channels`, summed over `cells`, or over all cells if None."""

    bidders: tuple[str, ...]
    channels: int
    cells: tuple[str, ...] | None = None

    def covers(self, cell: str) -> bool:
        return self.cells is None or cell in self._cell_set

    def count(self, channels_by_cell: Mapping[str, int]) -> int:
        """How many of these channels count against the cap."""
        return sum(count for cell, count in channels_by_cell.items() if self.covers(cell))

    def to_dict(self) -> dict[str, Any]:
        entry = {"bidders": list(self.bidders), "channels": self.channels}
        return entry if self.cells is None else entry | {"cells": list(self.cells)}

    @cached_property
    def _cell_set(self) -> frozenset[str]:
        return frozenset(self.cells or ())


def caps_by_bidder(caps: Sequence[Cap], ids: Sequence[str]) -> dict[int, list[int]]:
    """For each capped bidder's position, the positions of its caps."""
    place = {name: i for i, name in enumerate(ids)}
    found: dict[int, list[int]] = {}
    for number, cap in enumerate(caps):
        for name in cap.bidders:
            found.setdefault(place[name], []).append(number)
    return found


def cost_of(prices: ReservePrices, channels_by_cell: Mapping[str, int]) -> Fraction:
    """What these channels are worth to the seller."""
    if isinstance(prices, Mapping):
        return sum((prices[cell] * n for cell, n in channels_by_cell.items() if cell in prices), Fraction(0))
    return (prices or Fraction(0)) * sum(channels_by_cell.values())


def read_caps(value: object, ids: Collection[str], cells: Collection[str]) -> tuple[Cap, ...]:
    """An unknown name is refused, since a misspelt one would loosen its cap unseen.

    A `Cap` was checked when it was read, and comes back only from a copy of that market. If the copy
    has fewer bidders, the cap holds for those that remain.
    """
    caps = []
    for place, entry in enumerate(to_list(value, "caps", f"[{_CAP_EXAMPLE}]"), 1):
        with located(f"caps entry {place}"):
            cap = entry if isinstance(entry, Cap) else _read_cap(entry, ids)
            _check_cells(cap.cells or (), cells)
        if present := tuple(name for name in cap.bidders if name in ids):
            caps.append(cap if present == cap.bidders else replace(cap, bidders=present))
    limits.check_limit(sum(len(cap.bidders) for cap in caps), limits.MODEL_TERMS, "bidders named in caps")
    return tuple(caps)


def read_reserve_prices(value: object, cells: Collection[str]) -> ReservePrices:
    if isinstance(value, list | tuple):
        raise InputError(
            f'reserve_prices is {shown(value)}; use one number, or a table of cells such as {{"north": 2}}'
        )
    if not isinstance(value, Mapping):
        return to_price(value, "reserve_prices")
    with located("reserve_prices"):
        prices = {
            to_name(cell, "a cell"): to_price(price, f"the price in cell {shown(cell)}")
            for cell, price in value.items()
        }
        if len(prices) < len(value):
            raise InputError("one cell is named twice, as a number and as text; keep one")
        _check_cells(prices, cells)
    return prices or None


def _read_cap(entry: object, ids: Collection[str]) -> Cap:
    table = {key: value for key, value in read_table(entry, "it", _CAP_EXAMPLE).items() if value is not None}
    for key in table:
        if key not in _CAP_KEYS:
            raise unknown("key", key, _CAP_KEYS)
    for key in ("bidders", "channels"):
        if key not in table:
            raise InputError(f"{key!r} is missing; add it, as in {_CAP_EXAMPLE}")
    listed = to_list(table["bidders"], "bidders", '["a", "b"]')
    names = tuple(dict.fromkeys(to_name(name, "an entry of bidders") for name in listed))
    if not names:
        raise InputError("bidders is empty; name some, or remove the cap")
    if strangers := [name for name in names if name not in ids]:
        raise InputError(f"no bidder has the id {name_some(strangers)}; use the bidders' ids")
    cells = read_cells(table["cells"]) if "cells" in table else None
    return Cap(names, to_count(table["channels"], "channels"), cells)


def _check_cells(named: Collection[str], cells: Collection[str]) -> None:
    if strangers := [cell for cell in named if cell not in cells]:
        raise InputError(
            f"the market has no cell {name_some(strangers)}; correct the name, or list it among its cells"
        )
