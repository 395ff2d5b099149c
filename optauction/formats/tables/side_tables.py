"""The tables that options bring to a market: --bids and --edges."""

import os
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

from optauction.errors import InputError, located, shown
from optauction.formats.tables.cells import OPENING_ROWS, Cells, Row
from optauction.formats.tables.columns import EDGE_KEYS, Headings
from optauction.formats.tables.frames import frame_rows, is_frame
from optauction.formats.tables.margins import without_notes_below
from optauction.formats.tables.rows import Content, all_rows, read_content, read_rows
from optauction.formats.tables.summaries import drop_summaries
from optauction.formats.tables.table import Table
from optauction.formats.text import Reading
from optauction.interference.fields import read_pairs
from optauction.mechanism.bidders import by_id, is_labelled, to_list, to_name
from optauction.mechanism.weights import name_some


def apply_bids(bidders: Sequence[dict[str, Any]], bids: object, reading: Reading) -> None:
    """`bids` is a table with id and bid columns, a mapping from id to bid, or a bid for each bidder."""
    ids = [to_name(bidder.get("id"), "a bidder's id") for bidder in bidders]
    given = _read_bids(bids, ids, reading)
    known = set(ids)
    strangers = [name for name in given if name not in known]
    lacking = [name for name in ids if name not in given]
    bidless = (name for name, b in zip(ids, bidders, strict=True) if not {"bid", "alternatives"} & set(b))
    unpriced = [name for name in bidless if name not in given]
    if unpriced or (strangers and lacking):
        hint = f", while there are bids for the unknown {name_some(strangers)}" if strangers else ""
        raise InputError(f"the bids have none for {name_some(unpriced or lacking)}{hint}; give each id a bid")
    if strangers:
        reading.notes.append(f"Bids for ids outside the market were left out: {name_some(strangers)}.")
    if lacking:
        reading.notes.append(f"No new bid was given for these, which keep their own: {name_some(lacking)}.")
    for name, bidder in zip(ids, bidders, strict=True):
        if name in given:
            options = bidder.get("alternatives")
            if isinstance(options, list) and any(isinstance(o, Mapping) and "bid" in o for o in options):
                raise InputError(
                    f"bidder {shown(name)} has a bid for each alternative, which one new bid cannot replace; "
                    "change them in the file"
                )
            bidder["bid"] = given[name]


def _read_bids(bids: object, ids: list[str], reading: Reading) -> Mapping[str, object]:
    if isinstance(bids, str | os.PathLike):
        with located(str(bids)):
            return _bids_in(read_content(Path(bids), reading), ids, reading)
    if is_frame(bids):
        with located("bids"):
            return _bids_in(frame_rows(bids), ids, reading)
    if hasattr(bids, "items"):
        entries = by_id(bids, "bids")
        if entries.keys() >= set(ids) or is_labelled(bids, ids, "bids"):
            return entries
    listed = to_list(bids, "bids", "[10, 8]")
    if len(listed) != len(ids):
        raise InputError(f"got {len(listed)} bids for {len(ids)} bidders; give one for each")
    return dict(zip(ids, listed, strict=True))


def _bids_in(content: Content, ids: list[str], reading: Reading) -> Mapping[str, object]:
    table = Table.read(content, ("id", "bid"), reading, known_ids=set(ids))
    drop_summaries(table, "bid")
    return dict(zip(table.ids(), table.numbers("bid"), strict=True))


def read_headed_edges(content: Content, reading: Reading) -> list[tuple[str, str]]:
    """The pairs of a table with the columns source and target."""
    table = Table.read(content, EDGE_KEYS, reading)
    return list(zip(map(str, table.texts("source")), map(str, table.texts("target")), strict=True))


def read_edges(
    edges: object, names: Collection[str], may_add: bool, reading: Reading
) -> Sequence[tuple[str, str]]:
    """`edges` is a table with two names on each row, or the pairs themselves.

    With `may_add`, it may name cells beyond `names`, as a map does where some cells have no bidder.
    """
    headings = Headings(EDGE_KEYS, reading.columns)
    if is_frame(edges):
        with located("edges"):
            rows = frame_rows(edges)
            rows = _edge_rows(rows, "", names, reading) if headings.rate(rows[:1]) == 2 else rows[1:]
            return _checked_pairs(rows, names, may_add, reading)
    if not isinstance(edges, str | os.PathLike):
        rows = [(number, Cells(list(pair))) for number, pair in enumerate(read_pairs(edges, "name"), 1)]
        return _checked_pairs(rows, names, may_add, reading)
    with located(str(edges)):
        content = read_content(Path(edges), reading)

        def rate(rows: list[Row]) -> int:
            return headings.rate(rows) + sum(len(cells) > 1 and cells[0] in names for _, cells in rows)

        rows, delimiter = read_rows(content, rate, None, reading)
        if isinstance(content, str) and not rate(rows[:OPENING_ROWS]):
            spaced = all_rows(content, " ")
            rows, delimiter = (spaced, " ") if rate(spaced[:OPENING_ROWS]) else (rows, delimiter)
        return _checked_pairs(_edge_rows(rows, delimiter, names, reading), names, may_add, reading)


def _edge_rows(rows: list[Row], delimiter: str, names: Collection[str], reading: Reading) -> list[Row]:
    headings = Headings(EDGE_KEYS, reading.columns)
    count, place = headings.find(rows)
    if count == 2 and not any(cell in names for _, cells in rows[: place + 1] for cell in cells):
        table = Table(rows[place][1], rows[place + 1 :], headings, delimiter, reading, names)
        ends = zip(table.rows, table.texts("source"), table.texts("target"), strict=True)
        return [(number, Cells([one, other])) for (number, _), one, other in ends]
    rows = [row for row in rows if row[1][0] in names or not row[1][0].startswith("#")]
    rows = without_notes_below(rows, {}, reading.notes, sure=())
    # networkx writes an edge's attributes after its ends.
    rows = [(n, Cells(cells[:2]) if "".join(cells[2:3]).startswith("{") else cells) for n, cells in rows]
    if len(rows) > 1 and not any(cell in names for cell in rows[0][1]):
        first = shown(", ".join(rows[0][1]))
        reading.notes.append(f"The edge list's first row, {first}, was taken as its header.")
        return rows[1:]
    return rows


def _checked_pairs(
    rows: list[Row], names: Collection[str], may_add: bool, reading: Reading
) -> list[tuple[str, str]]:
    added: dict[str, None] = {}
    for number, cells in rows:
        if len(cells) != 2 or not cells[0]:
            raise InputError(
                f"row {number} is not a pair; give two names, or name two columns with "
                "--column source=HEADING --column target=HEADING"
            )
        if cells[0] == cells[1]:
            raise InputError(f"row {number} pairs {shown(cells[0])} with itself; remove it")
        for column, name in enumerate(cells, 1):
            if name in names:
                continue
            if not may_add:
                raise InputError(
                    f"row {number}, column {column}: no bidder has the id {shown(name)}; correct it, or "
                    "name the bidders' id column with --column id=HEADING"
                )
            added[name] = None
    if not rows:
        reading.notes.append("The edge list has no pairs.")
    if added:
        reading.notes.append(f"The edge list has cells that no bidder names: {name_some(list(added))}.")
    return [(str(one), str(other)) for _, (one, other) in rows]
