"""What each row of an interference table asks for."""

import re
from collections.abc import Mapping
from fractions import Fraction
from typing import Any

from optauction.errors import InputError, located, shown
from optauction.formats.documents import parse_json
from optauction.formats.ranges import split_list
from optauction.formats.tables.cells import ListCell
from optauction.formats.tables.table import Table
from optauction.interference.fields import read_channels
from optauction.mechanism.weights import name_some

OPEN_REQUESTS = ("total_channels", "channels_per_cell", "cell_count")
_YES, _NO = ("true", "yes", "y", "1"), ("false", "no", "n", "0", "")
_MARKS = {**dict.fromkeys((*_YES, "x", "✓", "✔"), 1), **dict.fromkeys((*_NO, "-", "\N{EN DASH}"), 0)}
_COUNT = re.compile(r"([0-9]{1,9})(?:[.,]0+)?")
_BETWEEN_GOODS = re.compile(r"[;,+|&\n]")

Demand = dict[str, Any]


def read_flags(table: Table, key: str) -> list[bool]:
    cells = table.optional_texts(key)
    for row, cell in enumerate(cells):
        if cell.lower() not in _YES + _NO:
            raise InputError(f"{table.place(row, key)}: the cell is {shown(cell)}; write yes or no")
    return [cell.lower() in _YES for cell in cells]


def parse_demand(cell: str, count: object = None) -> Demand:
    """Read "north: 2; south: 1", or the same as a JSON object. A bare name asks for `count`, if given."""
    if cell.startswith('{"') and not isinstance(cell, ListCell):
        return dict(parse_json(cell))
    inner = cell.removeprefix("{").removesuffix("}")
    if count is not None and not re.search("[:=]", inner):
        inner = _BETWEEN_GOODS.sub(";", inner)
        inner = ";".join(inner.split()) if inner.replace(" ", "").isdigit() else inner
    demand: Demand = {}
    for item in cell.parts if isinstance(cell, ListCell) else split_list(inner):
        name, colon, number = (part.strip() for part in item.replace("=", ":").rpartition(":"))
        name, wanted = (name, number) if colon or count is None else (number, count)
        if not name or ":" in name or name in demand:
            raise InputError(
                f"the cell is {shown(cell)}; give a number, or each cell once, as in 'north: 2; south: 1'"
            )
        demand[name] = wanted
    return demand


def read_goods(table: Table, options: Mapping[str, Any]) -> list[Demand] | None:
    """Each row's package, from a column that lists goods or from a column for each good; None without."""
    supply = len(read_channels(options.get("channels", 1)))
    if len(table.chosen("goods")) > 1:
        return _from_columns(table, {column: table.column(column) for column in table.chosen("goods")})
    spare = {} if table.chosen("goods") or "demand" in table else _columns_of_counts(table)
    too_large = [
        table.header[column]
        for column, cells in spare.items()
        if any((_count(cell) or 0) > supply for cell in cells)
    ]
    key = next((key for key in ("goods", "cells", "package") if key in table), None)
    if len(spare) > 1 and not too_large:
        return _from_columns(table, spare)
    if key:
        return _from_lists(table, key)
    if len(spare) > 1:
        raise InputError(
            f"the columns {name_some(too_large)} could be goods, but hold more than the {supply:,} on sale "
            "of each; give the supply with --channels, or name each good with --column goods=HEADING"
        )
    return None


def _count(cell: str) -> int | None:
    found = _COUNT.fullmatch(cell)
    return int(found[1]) if found else _MARKS.get(cell.lower())


def _columns_of_counts(table: Table) -> dict[int, list[str]]:
    """The spare columns that hold mostly counts or ticks, so that a slip in one does not hide the good."""
    columns = {column: table.column(column) for column in table.spare_columns()}
    return {
        column: cells
        for column, cells in columns.items()
        if 2 * sum(_count(cell) is not None for cell in cells if cell) >= sum(map(bool, cells))
    }


def _from_columns(table: Table, columns: Mapping[int, list[str]]) -> list[Demand]:
    names = [table.header[column] for column in columns]
    if len(set(names)) < len(names):
        raise InputError(f"two of the goods {name_some(names, 10)} have one heading; give each its own")
    demands: list[Demand] = [{} for _ in table.rows]
    for name, (column, cells) in zip(names, columns.items(), strict=True):
        table.mark_used(column)
        for row, cell in enumerate(cells):
            if (count := _count(cell)) is None:
                raise InputError(
                    f"row {table.rows[row][0]}, column {shown(name)}: the cell is {shown(cell)}; write a "
                    "count, or if the column is not a good, name each that is with --column goods=HEADING"
                )
            if count:
                demands[row][name] = count
    table.note(f"Each of these columns was read as a good: {name_some(names, 10)}.")
    return demands


def _from_lists(table: Table, key: str) -> list[Demand]:
    counts = table.numbers("demand") if "demand" in table else [Fraction(1)] * len(table.rows)
    demands = []
    for row, cell in enumerate(table.texts(key)):
        with located(table.place(row, key)):
            demands.append(parse_demand(cell, counts[row]))
    table.note(f"Column {shown(table.heading(key))} was read as the goods that a row asks for.")
    return demands


def lists_names(cells: list[Any]) -> bool:
    """Whether a demand column holds packages such as "north; south", and not misspelt numbers."""
    return all(isinstance(cell, str) and not cell[0].isdigit() for cell in cells) and any(
        _BETWEEN_GOODS.search(cell) for cell in cells
    )


def note_joined_names(table: Table, cells: list[str]) -> None:
    known = set(cells)
    joined = [
        cell
        for cell in dict.fromkeys(cells)
        if len(parts := _BETWEEN_GOODS.split(cell)) > 1 and any(part.strip() in known for part in parts)
    ]
    if joined:
        table.note(
            f"Each of these was read as the name of one cell: {name_some(joined)}. If they list several, "
            f"give --column {shown('goods=' + table.heading('cell'))}."
        )
