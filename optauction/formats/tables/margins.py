"""What stands among a table's rows without being data: a row of units, comments, and notes underneath."""

import re
from collections.abc import Collection, Mapping

from optauction.errors import shown
from optauction.formats.numbers.units import is_unit
from optauction.formats.tables.cells import Cells, Row, Uncomputed, is_error_value

_COMMENT_MARK = re.compile(r"(?:#+|//|%+|;+|--+|REM(?= ))(\s|$)?")
_PROSE = re.compile(r"[*†‡©(]|[^:]*+:|(?:\S++\s++){3}\S")  # a footnote mark, a colon, or four words
_HAS_VALUE = re.compile(r"\W*+\w{0,3}\W*+\d")  # a digit near the start, as in "-5", "CHF 5" or "N 48"
_DATE = re.compile(r"\d{1,4}([./-])\d\d?\1\d{4}|\d{4}([./-])\d\d?\2\d")
_UNIT_WITH_DIGITS = re.compile(r"[^\d.,]+000s?|000s|0-1|WGS ?84")


def read_units(header: Cells, cells: Cells, numeric: Mapping[str, int]) -> dict[int, str]:
    """The unit of each numeric column, if these cells are a row of units; else nothing."""
    units = {}
    is_sure = 0 not in numeric.values() and cells[0] in ("", "-")  # the row has no name
    for key, column in numeric.items():
        cell = cells.at(column)
        if cell and cell != header[column]:  # a heading may be merged over both rows
            unit = cell.strip("()[] ")
            if any(map(str.isdigit, unit)) and not _UNIT_WITH_DIGITS.fullmatch(unit):
                return {}
            units[column] = unit
            is_sure |= unit != cell or (unit != "-" and is_unit(unit, key))
    return units if is_sure else {}


def without_comments(
    rows: list[Row], numeric: Mapping[str, int], notes: list[str], sure: Collection[int]
) -> list[Row]:
    """An id may begin with "#" too, so a row that could be data is left out only if a space follows.

    `sure` has the numbers of the rows that are known to be data.
    """
    marked = {
        number: (cells, mark)
        for number, cells in rows
        if (mark := _COMMENT_MARK.match(cells[0])) and not is_error_value(cells[0]) and number not in sure
    }
    comments, kept = {}, {}
    for number, (cells, mark) in marked.items():
        could_be_data = 0 not in numeric.values() and any(cells.at(column) for column in numeric.values())
        is_numbered = cells[0][mark.end() :].strip().isdigit()
        if could_be_data and (mark[1] is None or is_numbered or len(marked) == len(rows)):
            kept[number] = cells
        elif numeric or mark[1] is not None:
            comments[number] = cells
    if comments:
        notes.append(f"Rows that are commented out were left out: {_listed(comments)}.")
    if 0 < len(kept) < len(rows) - len(comments):
        notes.append(
            f"These rows look commented out, but were read, since an id may begin so: {_listed(kept)}. "
            "To leave one out, begin it with '# ' and a word."
        )
    return [row for row in rows if row[0] not in comments]


def without_notes_below(
    rows: list[Row], numeric: Mapping[str, int], notes: list[str], sure: Collection[int]
) -> list[Row]:
    """Notes hold no data. They begin after an empty row, or read like a sentence; a cut-off row does not."""
    start = end = len(rows)
    while start > 1 and rows[start - 1][0] not in sure and not _holds_data(rows[start - 1][1], numeric):
        start -= 1
    for place in range(start, end):
        number, cells = rows[place]
        filled = list(filter(None, cells))
        is_set_apart = number > rows[place - 1][0] + 1
        if (is_set_apart and all(map(_DATE.match, filled[1:]))) or (
            _PROSE.match(filled[0]) and (is_set_apart or bool(cells[0]))
        ):
            notes.append(f"Notes under the table were left out: {_listed(dict(rows[place:]))}.")
            return rows[:place]
    return rows


def _holds_data(cells: Cells, numeric: Mapping[str, int]) -> bool:
    if not numeric:
        return len(cells) > 1
    values = [cells.at(column) for column in numeric.values()]
    if any(isinstance(value, Uncomputed) or is_error_value(value) for value in values):
        return True
    if cells[0].endswith(":") and not all(values):  # such as "Exported:", with a date beside it
        return False
    if not all(values) and all(_DATE.match(value) for value in values if value):
        return False
    return any(_HAS_VALUE.match(value) and not _PROSE.match(value.lstrip("(")) for value in values) or (
        len(values) > 1 and all(values) and not _PROSE.match(cells[0])
    )


def _listed(rows: Mapping[int, Cells], most: int = 3) -> str:
    texts = [f"row {number}, {shown(next(filter(None, rows[number])))}" for number in list(rows)[:most]]
    return "; ".join(texts) + f" and {len(rows) - most:,} more" * (len(rows) > most)
