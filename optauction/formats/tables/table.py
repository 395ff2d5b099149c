"""A table with named columns, however it was saved. Every error names its row and column."""

from collections.abc import Collection, Container, Mapping
from contextlib import suppress
from fractions import Fraction
from itertools import accumulate
from typing import Self

from optauction.errors import InputError, shown
from optauction.formats.numbers import numerals, units
from optauction.formats.numbers.column import NumberColumn
from optauction.formats.tables import margins
from optauction.formats.tables.cells import Cells, Row, Uncomputed, is_error_value
from optauction.formats.tables.columns import (
    BIDDER_KEYS,
    CHOSEN,
    GUESSED,
    SYNONYMS,
    Headings,
    columns_headed,
    unit_in,
)
from optauction.formats.tables.rows import Content, read_rows
from optauction.formats.text import Reading
from optauction.mechanism.weights import name_some

_WITH_DECIMALS = ("bid", "transmit_probability", "power", "gain", "latitude", "longitude", "x", "y", "sample")
_NAMING = ("id", "source", "target")
_NUMERIC = (*_WITH_DECIMALS, "demand", "reserve")


class Table:
    def __init__(
        self,
        header: Cells,
        rows: list[Row],
        headings: Headings,
        delimiter: str,
        reading: Reading,
        known_ids: Container[str] = (),
    ) -> None:
        """A row with one of `known_ids` is data, though the id may look like a comment or an error."""
        self._known_ids = known_ids
        self.header, self.rows, self.delimiter, self.reading = header, rows, delimiter, reading
        self._candidates = headings.match(header)
        for key, heading in headings.chosen:
            if columns_headed(heading, header):
                reading.columns_found.add((key, heading))
            elif not heading and headings.keys == BIDDER_KEYS:  # the table is to have no such column
                reading.columns_found.add((key, heading))
                self._candidates.pop(key, None)
        self.columns = {key: ranked[0][1] for key, ranked in self._candidates.items()}
        self._used: set[int] = set()
        self._unconverted: set[str] = set()
        self._units: dict[int, str] = {}  # from a row of units
        if delimiter:
            self._rejoin_brackets()
        self._trim_margins()
        if delimiter:
            self._check_widths()

    @classmethod
    def read(
        cls,
        content: Content,
        keys: Collection[str],
        reading: Reading,
        sheet: str | None = None,
        known_ids: Container[str] = (),
    ) -> Self:
        headings = Headings(keys, reading.columns)
        rows, delimiter = read_rows(content, headings.rate, sheet, reading)
        count, place = headings.find(rows[:1] if isinstance(content, list) else rows)
        if not count:
            raise InputError(
                "there is no header row with a known heading; name the columns on top, such as id and bid, "
                "or say which is which with --column KEY=HEADING"
            )
        if headings.rate(rows[:place]) > 1:
            reading.notes.append(f"Row {rows[place][0]} was taken as the header, and all above it left out.")
        return cls(rows[place][1], rows[place + 1 :], headings, delimiter, reading, known_ids)

    def __contains__(self, key: str) -> bool:
        return key in self.columns

    def heading(self, key: str) -> str:
        return self.header[self.columns[key]]

    def place(self, row: int, key: str) -> str:
        return f"row {self.rows[row][0]}, column {shown(self.heading(key))}"

    def note(self, text: str) -> None:
        self.reading.notes.append(text)

    def empty_cell(self, row: int, key: str) -> InputError:
        return InputError(f"{self.place(row, key)}: the cell is empty; fill it in")

    def check_has_unit(self, key: str, like: str) -> None:
        """For a column that goes with the column `like`, whose unit was converted."""
        if not self.unit(key):
            raise InputError(
                f"column {shown(self.heading(like))} has a unit, but {shown(self.heading(key))} has none; "
                "put its unit in its heading"
            )

    def chosen(self, key: str) -> list[int]:
        """The columns that --column names for the key."""
        return [column for rank, column in self._candidates.get(key, ()) if rank == CHOSEN]

    def spare_columns(self) -> list[int]:
        """Those whose heading stands for no key."""
        keyed = {column for ranked in self._candidates.values() for _, column in ranked}
        return [column for column, name in enumerate(self.header) if name and column not in keyed]

    def is_guessed(self, key: str) -> bool:
        return key in self and self._candidates[key][0][0] >= GUESSED

    def forget_guesses(self, keys: Collection[str]) -> None:
        for key in keys:
            if self.is_guessed(key):
                del self.columns[key]

    def is_covered(self, row: int, key: str) -> bool:
        return self.columns.get(key) in self.rows[row][1].covered

    def column(self, column: int) -> list[str]:
        return [cells[column] if column < len(cells) else "" for _, cells in self.rows]

    def optional_texts(self, key: str) -> list[str]:
        """The cells of a column that may be absent, or have empty ones."""
        if key not in self:
            return [""] * len(self.rows)
        self._check_unrivalled(key)
        self.mark_used(self.columns[key])
        cells = self._cells(key)
        for row, cell in enumerate(cells):
            if isinstance(cell, Uncomputed):
                raise InputError(
                    f"{self.place(row, key)}: the formula has no stored result; open the workbook in a "
                    "spreadsheet, recalculate it and save it"
                )
            if is_error_value(cell) and not (key in _NAMING and cell in self._known_ids):
                raise InputError(f"{self.place(row, key)}: the cell holds the error {cell[:20]}; correct it")
        return cells

    def texts(self, key: str) -> list[str]:
        if key not in self:
            raise InputError(
                f"there is no {key} column among {name_some(self.header, 10)}; name it with "
                f"--column {key}=HEADING, or head it with any of: {SYNONYMS[key]}"
            )
        cells = self.optional_texts(key)
        if "" in cells:
            raise self.empty_cell(cells.index(""), key)
        return cells

    def numbers(self, key: str) -> list[Fraction]:
        return [number for number in self._numbers(key, self.texts(key)) if number is not None]

    def optional_numbers(self, key: str) -> list[Fraction | None]:
        return self._numbers(key, self.optional_texts(key))

    def numbers_or_texts(self, key: str) -> list[Fraction | str | None]:
        """For a column that may be absent, and whose cells may be empty or hold more than a number."""
        cells = self.optional_texts(key)
        numeric = [c if c and numerals.looks_numeric(units.split_unit(c, key)[0]) else "" for c in cells]
        numbers = self._numbers(key, numeric)
        return [
            cell or None if number is None else number for cell, number in zip(cells, numbers, strict=True)
        ]

    def estimates(self, key: str) -> list[float | None]:
        """The column's numbers as typed, roughly; None for each cell that holds none."""
        column = NumberColumn(key, self._cells(key), self.reading.decimal, self._point_is_usual)
        estimates: list[float | None] = [None] * len(self.rows)
        scale = units.scale_of(self.unit(key), key) or Fraction(1)
        for row in range(len(self.rows)):
            with suppress(InputError):
                number = column.read(row, scale)
                estimates[row] = None if number is None else float(number / scale if scale != 1 else number)
        return estimates

    def ids(self) -> list[str]:
        """Unique ids, from another id column if the first repeats."""
        if self.repeats_ids() and (other := self.other_unique_id()) is not None:
            self.note(
                f"Column {shown(self.heading('id'))} repeats, so {shown(self.header[other])} gives the ids, "
                "and each row is a bidder of its own; --column id=HEADING chooses another."
            )
            self.columns["id"] = other
        names = list(map(str, self.texts("id")))
        first: dict[str, int] = {}
        for row, name in enumerate(names):
            if first.setdefault(name, row) != row:
                raise InputError(
                    f"{self.place(row, 'id')}: duplicate id {shown(name)}, also in row "
                    f"{self.rows[first[name]][0]}; if the rows are different bidders, name the column that "
                    "tells them apart with --column id=HEADING, and if they are one bidder's alternatives in "
                    "an interference auction, give --repeated alternatives"
                )
        return names

    def repeats_ids(self) -> bool:
        return "id" in self and _has_repeats(self._cells("id"))

    def other_unique_id(self) -> int | None:
        others = {column: self.column(column) for _, column in self._candidates["id"][1:]}
        return next(
            (column for column, cells in others.items() if all(cells) and not _has_repeats(cells)), None
        )

    def note_repeating_names(self) -> None:
        for _, column in self._candidates["id"][1:]:
            if _has_repeats(self.column(column)):
                self.note(
                    f"Each row was read as a bidder, though column {shown(self.header[column])} repeats. If "
                    f"its rows are alternatives, give --column {shown('id=' + self.header[column])}."
                )

    def mark_used(self, column: int) -> None:
        self._used.add(column)

    def is_used(self, key: str) -> bool:
        return self.columns.get(key) in self._used

    def keep_unused(self, ids: Mapping[int, str]) -> None:
        """Name the unused columns in a note, and keep their cells. `ids` has each bidder by its first row."""
        unused = {
            column: name for column, name in enumerate(self.header) if name and column not in self._used
        }
        for column, name in unused.items():
            cells = self.column(column)
            heading = f"{name} (column {column + 1})" if name in self.reading.unused_columns else name
            self.reading.unused_columns[heading] = {ids[row]: str(cells[row]) for row in ids}
        if unused:
            self.note(
                f"These columns were not used: {name_some(list(unused.values()), 10)}. "
                "To use one, give --column KEY=HEADING."
            )

    def unit(self, key: str) -> str:
        own, below = unit_in(self.heading(key), key), self._units.get(self.columns[key], "")
        scales = [units.column_scale(unit, key, self.heading(key)) for unit in (own, below)]
        # A currency above and thousands below agree; two different lengths or multiples do not.
        stated = set(scales) if own and below and key in ("x", "y") else set(scales) - {1}
        if len(stated - {None}) > 1:
            raise InputError(
                f"column {shown(self.heading(key))} has the other unit {shown(below)} under it; "
                "keep the right one"
            )
        return below if below and (not own or (scales[0] == 1 and scales[1] != 1)) else own

    def scale(self, key: str) -> Fraction:
        """What the column's unit multiplies its numbers by. A note tells of any that is not plain."""
        heading, unit = self.heading(key), self.unit(key)
        scale = units.column_scale(unit, key, heading)
        if scale is None or (scale > 1 and key in self._unconverted):
            meaning = ", as a number of channels" if key == "demand" else ""
            self.note(
                f"Column {shown(heading)} was read as typed{meaning}; "
                f"its unit, {shown(unit)}, was not converted."
            )
            return Fraction(1)
        if scale != 1 and (target := units.plain_unit(key)):
            self.note(f"Column {shown(heading)} was converted to {target}.")
        return scale

    def leave_unconverted(self, *keys: str) -> None:
        self._unconverted.update(keys)

    def _cells(self, key: str) -> list[str]:
        return self.column(self.columns[key])

    def _numbers(self, key: str, cells: list[str]) -> list[Fraction | None]:
        if not any(cells):
            return [None] * len(cells)
        column = NumberColumn(key, cells, self.reading.decimal, self._point_is_usual)
        scale = self.scale(key)
        numbers: list[Fraction | None] = []
        try:
            for row in range(len(cells)):
                numbers.append(column.read(row, scale))
        except InputError as error:
            raise InputError(f"{self.place(len(numbers), key)}: {error}") from None
        if column.has_units and (target := units.plain_unit(key)):
            self.note(f"Units in the cells of {shown(self.heading(key))} were converted to {target}.")
        if column.strange_unit:
            self.note(
                f"Column {shown(self.heading(key))} shows the unit {shown(column.strange_unit)}, "
                "which was not converted."
            )
        return numbers

    def _check_unrivalled(self, key: str) -> None:
        """The key's own name beats a synonym. Among names for the id, the choice changes no number."""
        (best, column), *others = self._candidates[key]
        for rank, other in others[:1]:
            is_as_good = best % GUESSED and key != "id" and (rank < GUESSED or best >= GUESSED)
            if rank == best or is_as_good:
                raise InputError(
                    f"columns {shown(self.header[column])} and {shown(self.header[other])} could both be the "
                    f"{key}; name one with --column {key}=HEADING, or head just one with {key!r}"
                )

    def _trim_margins(self) -> None:
        numeric = {key: self.columns[key] for key in _NUMERIC if key in self}
        named = [column for key in _NAMING for _, column in self._candidates.get(key, ()) if self._known_ids]
        sure = {number for c in named for number, cells in self.rows if cells.at(c) in self._known_ids}
        self.rows = margins.without_comments(self.rows, numeric, self.reading.notes, sure)
        if self.rows and self.rows[0][0] not in sure:
            self._units = margins.read_units(self.header, self.rows[0][1], numeric)
        if self._units:
            self.note(f"Row {self.rows[0][0]} was taken as the units of the columns.")
            del self.rows[0]
        self.rows = margins.without_notes_below(self.rows, numeric, self.reading.notes, sure)

    def _point_is_usual(self) -> bool:
        """Whether "1.234" may be taken at face value: not in a file that shows signs of decimal commas."""
        cells = (cell for key in _WITH_DECIMALS if key in self for cell in self._cells(key))
        marks = numerals.decimal_marks(cells)
        return "," not in marks and (self.delimiter != ";" or "." in marks)

    def _rejoin_brackets(self) -> None:
        """Mend a distribution such as uniform(0, 20) that was typed without quotes."""
        for column in sorted(self.columns[key] for key in ("prior", "gain") if key in self):
            for _, cells in self.rows:
                depths = accumulate(cell.count("(") - cell.count(")") for cell in cells[column:])
                if spill := next((k for k, depth in enumerate(depths) if depth <= 0), 0):
                    whole = slice(column, column + spill + 1)
                    cells[whole] = [f"{self.delimiter} ".join(cells[whole])]
                    cells.width -= spill

    def _check_widths(self) -> None:
        """An unquoted 1,234 shifts the rest of its row, which may show only as one more empty cell."""
        header = self.header
        usual = min((cells.width for _, cells in self.rows if cells.width >= header.width), default=0)
        first_spare = max(self.columns.values(), default=0) + 1
        for number, cells in self.rows:
            reaches_the_end = len(cells) >= len(header) and len(cells) > first_spare
            if len(cells) > header.width or (cells.width > usual > 0 and reaches_the_end):
                raise InputError(
                    f"row {number} has {cells.width} cells under {header.width} headings; name every column, "
                    f"and put quotes around a cell that holds {self.delimiter!r}"
                )


def _has_repeats(cells: list[str]) -> bool:
    filled = list(filter(None, cells))
    return len(set(filled)) < len(filled)
