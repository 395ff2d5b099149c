"""An outcome as an xlsx workbook. Numbers are numbers, and text is stored as text, never as a formula."""

import io
import math
from collections.abc import Iterable, Sequence
from typing import Any

from optauction.analysis.reports.columns import Cell, OtherColumns, input_columns, result_columns
from optauction.errors import InputError, require, shown
from optauction.formats.writing import workbook_cell
from optauction.mechanism.display import headline
from optauction.mechanism.outcome import Outcome
from optauction.rationals import fraction_text

_LONGEST_CELL = 32_767  # characters: the format's own limit
_NARROWEST, _WIDEST = 10, 60  # columns, in characters
_MEASURED_ROWS = 200  # enough to choose a column's width

Rows = Sequence[Sequence[Cell]]


def check_available() -> Any:
    return require("openpyxl", "xlsx", "writing a workbook")


def outcome_workbook(auction: Any, outcome: Outcome, other: OtherColumns) -> bytes:
    columns = result_columns(auction, outcome)
    twins = [
        None if row.payment_exact is None else fraction_text(row.payment_exact) for row in outcome.bidders
    ]
    columns["payment_exact"] = [twin if twin and len(twin) <= _LONGEST_CELL else None for twin in twins]
    columns |= input_columns(outcome, other)
    figures = {key: getattr(outcome, key) for key in ("revenue", "welfare", "objective_value", "bound")}
    figures |= {key: value for key, value in outcome.measures.items() if isinstance(value, int | float)}
    summary = [
        ["summary", headline(outcome)],
        *map(list, figures.items()),
        *(["note", n] for n in outcome.notes),
    ]
    sheets: dict[str, Rows] = {
        "Bidders": [list(columns), *zip(*columns.values(), strict=True)],
        "Summary": summary,
    }
    if outcome.coalitions:
        sheets["Coalitions"] = [
            ["coalition", "payers", "amount"],
            *([", ".join(c["bidders"]), ", ".join(c["payers"]), c["amount"]] for c in outcome.coalitions),
        ]
    return workbook(sheets)


def workbook(sheets: dict[str, Rows]) -> bytes:
    """The first row of each sheet is its header."""
    book = check_available().Workbook(write_only=True)
    # All text is checked first, since a sheet that is abandoned half written leaves a scratch file behind.
    cleaned = {title: [list(map(_storable, row)) for row in rows] for title, rows in sheets.items()}
    from openpyxl.utils import get_column_letter

    for title, rows in cleaned.items():
        sheet = book.create_sheet(title)
        sheet.freeze_panes = "A2"
        for place, cells in enumerate(zip(*rows[:_MEASURED_ROWS], strict=True), 1):
            longest = max(len(str(cell or "")) for cell in cells)
            sheet.column_dimensions[get_column_letter(place)].width = min(
                max(longest + 2, _NARROWEST), _WIDEST
            )
        for number, row in enumerate(rows):
            sheet.append(list(_cells(sheet, row, is_header=not number)))
    data = io.BytesIO()
    book.save(data)
    return data.getvalue()


def _storable(value: Cell) -> Cell:
    if value is None or (isinstance(value, int | float) and math.isfinite(value)):
        return value
    text = workbook_cell(str(value))
    if len(text) > _LONGEST_CELL:
        raise InputError(f"{shown(text)} is too long for a cell of a workbook; write CSV or JSON instead")
    return text


def _cells(sheet: Any, row: Sequence[Cell], is_header: bool) -> Iterable[Any]:
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.styles import Font

    for value in row:
        if not isinstance(value, str):
            yield value
            continue
        cell = WriteOnlyCell(sheet, value)
        cell.data_type, cell.number_format = "s", "@"  # the format keeps it text when someone edits it
        if is_header:
            cell.font = Font(bold=True)
        yield cell
