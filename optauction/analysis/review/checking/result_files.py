"""Reads a result from a table, a list of winners or a stored outcome."""

import re
from collections.abc import Mapping
from fractions import Fraction
from pathlib import Path
from typing import Any

from optauction.analysis.review.checking.claims import Stated, may_state, places_of, read_channels, settled
from optauction.analysis.review.checking.headings import PAYMENT, SYNONYMS, ResultHeadings
from optauction.analysis.review.checking.spellings import Spellings
from optauction.analysis.review.market import exact
from optauction.errors import InputError, located, shown
from optauction.formats.documents import parse_json
from optauction.formats.ranges import parse_channels
from optauction.formats.tables.cells import Cells, Row
from optauction.formats.tables.rows import Content, read_content, read_rows
from optauction.formats.tables.summaries import drop_summaries
from optauction.formats.tables.table import Table
from optauction.formats.text import Reading
from optauction.interference.requests import decode
from optauction.mechanism.outcome import Outcome
from optauction.mechanism.weights import name_some
from optauction.pricing.supply import Claim
from optauction.rationals import read_fraction_text, to_count

_YES = "yes, y, true, t, 1, x, ✓, win, wins, won, winner, winning, awarded, accepted, selected, successful"
_NO = "no, n, false, f, 0, -, lose, loses, lost, loser, losing, not awarded, rejected, unsuccessful"
_FLAGS = dict.fromkeys(_YES.split(", "), True) | dict.fromkeys(_NO.split(", "), False)
_BLANKS = ("-", "\N{EN DASH}", "\N{EM DASH}", "n/a", "none")
_NUMBERS = r"[0-9][0-9, \N{EN DASH}-]*"
_HOLDING = re.compile(rf"\s*(?:(.+?):)?\s*\[?({_NUMBERS})\]?(?:;|$)", re.DOTALL)
_FLOAT_ROUNDING = Fraction(1, 10**14)  # relative: how far a saved decimal may be from its exact twin


def read_file(
    path: Path, auction: Any, reading: Reading, columns: Mapping[str, str], sheet: str | None
) -> Stated:
    with located(str(path)):
        content = read_content(path, reading)
        if sheet is not None and not isinstance(content, bytes):
            raise InputError("this is not a workbook; leave --result-sheet out")
        if isinstance(content, str) and content.lstrip().startswith("{"):
            document: Any = parse_json(content)
            return read_outcome(Outcome.from_dict(document), auction)
        return read_table(content, auction, reading, columns, sheet)


def read_outcome(outcome: Outcome, auction: Any) -> Stated:
    if outcome.kind != auction.kind:
        raise InputError(
            f"the outcome is of a {outcome.kind} auction, not a {auction.kind} one; give its market"
        )
    stated = Stated({}, None, outcome.mechanism, outcome.objective)
    payments: dict[int, Fraction | None] = {}
    for i, row in zip(places_of((row.id for row in outcome.bidders), auction), outcome.bidders, strict=True):
        with located(f"bidder {shown(row.id)}"):
            amount = _agreed(Fraction(row.allocation), exact(row, "allocation"))
            width = None if row.bandwidth is None else Fraction(row.bandwidth)
            channels = read_channels(row.channels or {}, auction, i)
            if claim := settled(Claim(amount, row.alternative, channels, None, width), row.wins, auction, i):
                stated.winners[i] = claim
            payments[i] = (
                None if row.payment is None else _agreed(Fraction(row.payment), exact(row, "payment"))
            )
    stated.payments = payments if any(paid is not None for paid in payments.values()) else None
    return stated


def read_table(
    content: Content, auction: Any, reading: Reading, columns: Mapping[str, str], sheet: str | None = None
) -> Stated:
    known = Spellings(bidder.id for bidder in auction.bidders)
    table = _open(content, auction, known, reading, ResultHeadings(columns), sheet)
    for _, cells in table.rows:
        for column in table.columns.values():
            if cells.at(column).casefold() in _BLANKS and column != table.columns["id"]:
                cells.put(column, "")
    if not all(cell in known for cell in table.column(table.columns["id"])):
        drop_summaries(table, PAYMENT)
    names = [known.name(str(cell)) for cell in table.texts("id")]
    ids = [bidder.id for bidder in auction.bidders]
    if set(names) != set(ids) and len(names) == len(ids) and all(map(known.may_spell, names, ids)):
        names = ids
        reading.notes.append("Some ids look alike in the file, and were told apart by the order of the rows.")
    with located(f"column {shown(table.heading('id'))}"):
        places = places_of(names, auction)
    flags, claims = _flags(table), _claims(table, auction, places)
    stated = Stated({}, _payments(table, places), notes=reading.notes)
    for (number, _), i, flag, claim in zip(table.rows, places, flags, claims, strict=True):
        with located(f"row {number}"):
            if winner := settled(claim, flag, auction, i):
                stated.winners[i] = winner
    if unused := [name for c, name in enumerate(table.header) if name and c not in table.columns.values()]:
        hint = "" if stated.payments else " If one holds the payments, give --result-column payment=HEADING."
        reading.notes.append(f"These columns of the result were not used: {name_some(unused, 10)}.{hint}")
    return stated


def _open(
    content: Content,
    auction: Any,
    known: Spellings,
    reading: Reading,
    headings: ResultHeadings,
    sheet: str | None,
) -> Table:
    def holds_only_ids(rows: list[Row]) -> bool:
        return bool(rows) and all(cell in known for _, cells in rows for cell in cells)

    def rate(rows: list[Row]) -> int:
        return headings.rate(rows) or int(holds_only_ids(rows))

    rows, delimiter = read_rows(content, rate, sheet, reading)
    count, place = headings.find(rows)
    if holds_only_ids(rows) and (len(rows) == 1 or all(len(cells) == 1 for _, cells in rows)):
        listed = [(number, Cells([name])) for number, cells in rows for name in cells]
        return Table(Cells(["id"]), listed, ResultHeadings({}), "", reading, known)
    found = headings.candidates(rows[place][1]) if count else {}
    if "id" not in found:
        raise InputError(
            "no heading marks the column of bidders, and this is no plain list of the market's ids; "
            "head that column with id, or name it with --result-column id=HEADING"
        )
    header = rows[place][1]
    for key, heading in headings.named.items():
        if heading and key not in found:
            raise InputError(f"no column is headed {shown(heading)}; use one of {name_some(header, 10)}")
    for key, ((best, column), *others) in found.items():
        if others and key != "id" and (best > 0 or best == others[0][0]):
            raise InputError(
                f"columns {shown(header[column])} and {shown(header[others[0][1]])} could both be the {key}; "
                f"name one with --result-column {key}=HEADING"
            )
    table = Table(header, rows[place + 1 :], headings, delimiter, reading, known)
    # Of several columns of names, the market's ids show which is meant.
    table.columns["id"] = max(
        (c for _, c in found["id"]), key=lambda c: sum(cell in known for cell in set(table.column(c)))
    )
    for part, keys in (("bandwidth", ["bandwidth"]), ("channels", ["channel", "channels", "channel_count"])):
        for key in () if may_state(auction, part) else keys:
            table.columns.pop(key, None)
    return table


def _flags(table: Table) -> list[bool | None]:
    if "wins" in table:
        cells = [cell.casefold() or "no" for cell in table.optional_texts("wins")]
        for row, cell in enumerate(cells):
            if cell not in _FLAGS:
                raise InputError(
                    f"{table.place(row, 'wins')}: {shown(cell)} does not say whether the bidder wins; write "
                    "yes or no, or name another column with --result-column wins=HEADING"
                )
        return [_FLAGS[cell] for cell in cells]
    if any(key in table for key in ("allocation", "channel", "channels", "channel_count", "bandwidth")):
        return [None] * len(table.rows)
    for column in table.spare_columns():
        if {_FLAGS.get(cell.casefold() or "no") for cell in table.column(column)} == {True, False}:
            name = table.header[column]
            raise InputError(
                f"column {shown(name)} may say who wins; if it does, give --result-column "
                f"{shown('wins=' + name)}, and if every row is a winner, remove it"
            )
    table.reading.notes.append(
        "No column of the result says who wins, so every row was taken as a winner; "
        f"such a column is headed with any of: {SYNONYMS['wins']}."
        if len(table.header) > 1
        else "The result was read as a list of the winners."
    )
    return [True] * len(table.rows)


def _claims(table: Table, auction: Any, places: list[int]) -> list[Claim]:
    keys = {key: key for key in ("allocation", "channel", "channel_count", "bandwidth")}  # the column of each
    if "channels" in table and (meaning := _meaning_of_channels(table, auction, places)) not in table:
        keys[meaning] = "channels"
    if may_state(auction, "channels") and "allocation" in table and _is_quantity(table.heading("allocation")):
        keys["allocation"], keys["channel_count"] = "", "allocation"
    held, cells = [], Spellings(getattr(auction, "neighbours", ()))
    for row, cell in enumerate(table.optional_texts(keys["channel"])):
        with located(table.place(row, keys["channel"]) if cell else ""):
            held.append(_read_holding(cell, auction, cells, places[row]) if cell else None)
    won = []
    for row, number in enumerate(table.optional_numbers("alternative")):
        won.append(None if number is None else to_count(number, table.place(row, "alternative")))
    amounts, counts, widths = (table.optional_numbers(keys[key]) for key in keys if key != "channel")
    return list(map(Claim, amounts, won, held, counts, widths))


def _is_quantity(heading: str) -> bool:
    return heading.casefold().startswith(("quantity", "qty", "units"))


def _meaning_of_channels(table: Table, auction: Any, places: list[int]) -> str:
    """Under "channels", a bare 2 is a channel's number or a count. Counts must be what the winners asked."""
    cells = {i: cell for i, cell in zip(places, table.optional_texts("channels"), strict=True) if cell}
    if not cells or not all(re.fullmatch("[0-9]{1,9}", cell) for cell in cells.values()):
        return "channel"
    requests = [(decode(auction, auction.bidders[i]), int(cell)) for i, cell in cells.items()]
    are_counts = all(
        not count or any(count == d.total or (request.partial and count < d.total) for d in request.demands)
        for request, count in requests
    )
    key, other = ("channel_count", "channel") if are_counts else ("channel", "channel_count")
    heading = table.heading("channels")
    table.reading.notes.append(
        f"Column {shown(heading)} was read as {'how many channels' if are_counts else 'which channel'} each "
        f"winner gets; if that is wrong, give --result-column {shown(f'{other}={heading}')}."
    )
    return key


def _read_holding(text: str, auction: Any, cells: Spellings, bidder: int) -> dict[str, list[int]]:
    """Such as "north: 1-3; south: 5", or "1, 4" for a bidder with one cell."""
    if text == "0" and 0 not in auction.channels:
        return {}
    by_cell: dict[str, list[int]] = {}
    position, cell = 0, ""
    while position < len(text):
        if not (part := _HOLDING.match(text, position)):
            raise InputError(f"{shown(text)} is not a list of channels; write 1-3, or north: 1-3; south: 5")
        position, cell = part.end(), part[1] or cell
        numbers: Any = parse_channels(re.sub(r"(?<=[0-9]) +(?=[0-9])", ",", part[2].strip(", ")))
        by_cell.setdefault(cell and cells.name(cell), []).extend(
            numbers if isinstance(numbers, list) else [numbers]
        )
    return read_channels(by_cell[""] if list(by_cell) == [""] else by_cell, auction, bidder)


def _payments(table: Table, places: list[int]) -> dict[int, Fraction | None] | None:
    paid = table.optional_numbers(PAYMENT)
    for row, text in enumerate(table.optional_texts("payment_exact")):
        # A spreadsheet may have turned the fraction into a date, and then the decimal stands.
        if re.fullmatch("-?[0-9]+(/[1-9][0-9]*)?", text):
            twin, decimal = read_fraction_text(str(text), "payment_exact"), paid[row]
            paid[row] = twin if decimal is None else _agreed(decimal, twin)
    return dict(zip(places, paid, strict=True)) if any(amount is not None for amount in paid) else None


def _agreed(decimal: Fraction, twin: Fraction) -> Fraction:
    """The exact twin, unless the decimal beside it was edited: that is the number that people read."""
    return twin if abs(decimal - twin) <= _FLOAT_ROUNDING * abs(twin) else decimal
