"""The rows of a CSV, TSV or xlsx file, before any of them is known to be the header."""

import csv
from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import islice
from pathlib import Path

from optauction import limits
from optauction.errors import InputError
from optauction.formats.tables.cells import OPENING_ROWS, Cells, Row
from optauction.formats.text import Reading, split_lines

_OPENING_CHARACTERS = 2**18  # hold the opening rows of any real table, and bound the cost of each delimiter
_DELIMITERS = ",;\t|"

Content = str | bytes | list[Row]  # text, a workbook, or the rows of a DataFrame


def is_workbook(data: bytes) -> bool:
    return data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))


def read_rows(
    content: Content, rate: Callable[[list[Row]], int], sheet: str | None, reading: Reading
) -> tuple[list[Row], str]:
    """The rows that hold anything, and their delimiter. `rate` says how table-like opening rows are."""
    reading.saw_table = True
    if isinstance(content, list):
        return content, ""
    if isinstance(content, bytes):
        from optauction.formats.tables.workbook import read_sheet

        return read_sheet(content, rate, sheet, reading), ""
    delimiter = choose_delimiter(content, rate)
    return all_rows(content, delimiter), delimiter


def read_content(path: Path, reading: Reading) -> str | bytes:
    """A workbook's bytes, or any other file's text."""
    data = reading.read(path)
    return data if is_workbook(data) else reading.decode(data, path)


def choose_delimiter(text: str, rate: Callable[[list[Row]], int]) -> str:
    return max(_DELIMITERS, key=lambda delimiter: rate(opening_rows(text, delimiter)))


def opening_rows(text: str, delimiter: str) -> list[Row]:
    rows: list[Row] = []
    with suppress(InputError):  # a wrong delimiter can make sound quoting look broken
        rows.extend(islice(_split_rows(text[:_OPENING_CHARACTERS], delimiter), OPENING_ROWS))
    return rows


def all_rows(text: str, delimiter: str) -> list[Row]:
    limits.check_limit(text.count(delimiter) + text.count("\n"), limits.VALUES, "cells in a table")
    rows = list(islice(_split_rows(text, delimiter), limits.ROWS + 1))
    limits.check_limit(len(rows), limits.ROWS, "or more rows in a table")
    return rows


def _split_rows(text: str, delimiter: str) -> Iterator[Row]:
    has_ended = False

    def lines() -> Iterator[str]:
        nonlocal has_ended
        yield from split_lines(text)
        has_ended = True

    number = 0
    try:
        for number, cells in enumerate(csv.reader(lines(), delimiter=delimiter, skipinitialspace=True), 1):
            if has_ended:
                raise InputError(f"row {number}: a quote is never closed; close it, or the file is cut off")
            if any(cells) and (trimmed := Cells(cells)):
                yield number, trimmed
    except csv.Error as error:
        raise InputError(f"row {number + 1} cannot be read ({error}); check its quotes") from None
