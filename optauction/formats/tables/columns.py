"""The names that people give to columns, and the units that they add to them."""

import re
from collections.abc import Collection, Mapping, Sequence

from optauction.errors import unknown
from optauction.formats.numbers.numerals import CURRENCY
from optauction.formats.numbers.units import scale_of
from optauction.formats.tables.cells import OPENING_ROWS, Row
from optauction.mechanism.bidders import read_table

# The first name of each is the key itself. Case, spaces and punctuation do not count.
SYNONYMS = {
    "id": "id, bidder id, bidder, bidder name, name, buyer, buyer id, operator, user, user id, company, "
    "facility id, station, station id, site id, site, site name, node, vertex, identifier",
    "bid": "bid, bids, bid amount, bid price, bid value, value, valuation, price, amount, offer, weight",
    "reserve": "reserve, reserve price",
    "prior": "prior, distribution, prior distribution, value distribution",
    "transmit_probability": "transmit probability, transmission probability, transmit prob, tx probability, "
    "tx prob, probability, prob, q, duty cycle",
    "gain": "gain, channel gain, power gain, gain distribution, fading",
    "power": "power, transmit power, tx power",
    "demand": "demand, channels, channels wanted, channels requested, quantity, qty, units",
    "cell": "cell, cell id, cell name",
    "cells": "cells",
    "goods": "goods, good, items, item, lots, lot, licences, licenses, licence, license",
    "package": "package, bundle, package id, package no, package number, bundle id, alternative",
    "total_channels": "total channels",
    "channels_per_cell": "channels per cell",
    "cell_count": "cell count",
    "partial": "partial",
    "latitude": "latitude, lat",
    "longitude": "longitude, lon, long, lng",
    "latitude_minutes": "latitude minutes, lat minutes, lat min",
    "latitude_seconds": "latitude seconds, lat seconds, lat sec",
    "latitude_direction": "latitude direction, lat direction, lat dir, ns",
    "longitude_minutes": "longitude minutes, lon minutes, long minutes, lon min, long min",
    "longitude_seconds": "longitude seconds, lon seconds, long seconds, lon sec, long sec",
    "longitude_direction": "longitude direction, lon direction, long direction, lon dir, long dir, ew",
    "x": "x, easting, x coordinate, x coord, pos x",
    "y": "y, northing, y coordinate, y coord, pos y",
    "sample": "sample, samples",
    "source": "source, from, src, cell 1, cell a, id 1, node 1, bidder 1, bidder a, site 1, site a",
    "target": "target, to, dst, cell 2, cell b, id 2, node 2, bidder 2, bidder b, site 2, site b",
}
EDGE_KEYS = ("source", "target")
BIDDER_KEYS = tuple(key for key in SYNONYMS if key not in ("sample", *EDGE_KEYS))
# A heading's rank is its place among its key's synonyms, and the lowest wins. Two ranks stand outside these:
CHOSEN = -1  # named by --column
GUESSED = 100  # added where a unit follows the name without brackets, as in lat_dd
_UNIT = re.compile(
    rf"(.*?)(?:[(\[]([^()\[\]]*)[)\]]|[ _](?:in )?((?i:{CURRENCY})|%|k?m|deg|(?i:db[mwi]?))|(%))"
)
_MEASURED = ("bid", "reserve", "transmit_probability", "latitude", "longitude", "x", "y")
_GAPS = re.compile(r"[\s_/.-]+")
_WIDEST_HEADER = 1000  # cells examined in a candidate header, which bounds the cost of a damaged row
_LONGEST_HEADING = 100  # a longer cell is a title or a note, and is slow to match


def _squeezed(name: str) -> str:
    return re.sub(r"[\W_]", "", name.casefold())


_MEANINGS = {
    _squeezed(name): (key, rank)
    for key, names in SYNONYMS.items()
    for rank, name in enumerate(names.split(","))
}


class Headings:
    """Which headings stand for the keys of one kind of table, by their names or by --column."""

    def __init__(self, keys: Collection[str], chosen: Mapping[str, Sequence[str]]) -> None:
        self.keys = keys
        self.chosen = [(key, heading) for key in keys for heading in chosen.get(key, ())]

    def find(self, rows: Sequence[Row]) -> tuple[int, int]:
        """How many keys the header names, and its place among the rows. Anything above it is a title."""
        counts = [len(self.match(cells[:_WIDEST_HEADER])) for _, cells in rows[:OPENING_ROWS]]
        if (most := max(counts, default=0)) > 1:
            return most, counts.index(most)
        # A lone name may be a title such as "Bids", with the real heading just below.
        for place, count in enumerate(counts):
            if count and not any(counts[place + 1 : place + 2]):
                return count, place
        return 0, 0

    def rate(self, rows: Sequence[Row]) -> int:
        return self.find(rows)[0]

    def match(self, header: Sequence[str]) -> dict[str, list[tuple[int, int]]]:
        """For each key that the header names, the rank and place of its columns, best first."""
        candidates: dict[str, list[tuple[int, int]]] = {}
        for key, heading in self.chosen:
            for column in columns_headed(heading, header):
                candidates.setdefault(key, []).append((CHOSEN, column))
        settled = set(candidates)
        taken = {column for ranked in candidates.values() for _, column in ranked}
        for column, heading in enumerate(header):
            found = None if column in taken else _meaning(heading)
            if found and found[0] in self.keys and found[0] not in settled:
                candidates.setdefault(found[0], []).append((found[1], column))
        return {key: sorted(set(ranked)) for key, ranked in candidates.items()}


def read_choices(columns: object) -> dict[str, list[str]]:
    """The headings that --column gives each key. A key may go by any of its synonyms."""
    choices: dict[str, list[str]] = {}
    for name, given in read_table(columns, "columns", '{"bid": "Opening Price"}').items():
        if (found := _MEANINGS.get(_squeezed(str(name)))) is None:
            raise unknown("key for --column", name, SYNONYMS)
        headings = given if isinstance(given, list | tuple) else [given]
        choices.setdefault(found[0], []).extend("" if h is None else str(h).strip() for h in headings)
    return choices


def columns_headed(wanted: str, header: Sequence[str]) -> list[int]:
    """As it is typed; failing that, apart from case and punctuation; failing that, apart from a unit."""
    squeezed = _squeezed(wanted)
    short = [
        (column, name) for column, name in enumerate(header) if name and not _spans_columns(name, wanted)
    ]
    return (
        [column for column, name in short if name == wanted]
        or [column for column, name in short if squeezed and _squeezed(name) == squeezed]
        or [column for column, name in short if squeezed and _squeezed(_split_unit(name)[0]) == squeezed]
    )


def unit_in(heading: str, key: str) -> str:
    """A unit in brackets, or else the longest ending that is one, as in "bid in millions of USD"."""
    unit = _split_unit(heading)[1]
    if heading.endswith((")", "]")) or (_squeezed(heading) in _MEANINGS and not unit):
        return unit
    endings = (heading[gap.end() :] for gap in _GAPS.finditer(heading[:_LONGEST_HEADING]))
    return next((ending for ending in endings if scale_of(ending, key)), unit)


def _spans_columns(name: str, wanted: str = "") -> bool:
    """A delimiter inside means that the row was split on the wrong one."""
    return name != wanted and (
        len(name) >= _LONGEST_HEADING or bool(re.search("[,;|]", _split_unit(name)[0]))
    )


def _meaning(heading: str) -> tuple[str, int] | None:
    if _spans_columns(heading):
        return None
    if found := _MEANINGS.get(_squeezed(_split_unit(heading)[0])):
        return found
    for gap in _GAPS.finditer(heading):
        found = _MEANINGS.get(_squeezed(heading[: gap.start()]))
        if found and found[0] in _MEASURED and scale_of(heading[gap.end() :], found[0]):
            return found[0], found[1] + GUESSED
    return None


def _split_unit(heading: str) -> tuple[str, str]:
    found = _UNIT.fullmatch(" ".join(heading.split())) if len(heading) < _LONGEST_HEADING else None
    return (found[1], found[2] or found[3] or found[4] or "") if found else (heading, "")
