"""Rows that sum up the others. A row of totals would otherwise be the highest bid of all.

Arithmetic finds such a row in any language, but a real bid can be a sum too. So a row is left out only
where its label or its empty cells agree, and is otherwise pointed out.
"""

import math
import re
import statistics
from collections.abc import Callable, Sequence
from contextlib import suppress
from itertools import accumulate

from optauction.errors import InputError, shown
from optauction.formats.numbers.numerals import looks_numeric
from optauction.formats.tables.summary_words import statistic_mentioned, statistic_named
from optauction.formats.tables.table import Table

_STATISTICS: dict[str, Callable[[Sequence[float]], float]] = {
    "sum": math.fsum,
    "mean": statistics.fmean,
    "min": min,
    "max": max,
    "median": statistics.median,
    "count": len,
}
_TOTAL = re.compile(r"(?i)(?:grand )?(?:totals?|sum)[: ]*")
_MENTIONS_TOTAL = re.compile(r"(?i)\b(?:totals?|sum|(?P<partial>sub-?totals?))\b")
_ALWAYS_FILLED = ("transmit_probability", "gain", "latitude", "longitude", "x", "y")
_LONGEST_FOOT = 10  # rows of statistics under a table
_SHOWN_ROUNDING = 1e-3  # relative; how far a displayed total may be from the sum of its rows

Numbers = Sequence[float | None]


def drop_summaries(table: Table, key: str) -> None:
    if len(table.rows) < 2 or key not in table:
        return
    numbers = table.estimates(key)
    foot = range(max(1, len(numbers) - _LONGEST_FOOT), len(numbers))
    start = next((row for row in foot if _begins_the_foot(table, numbers, row)), len(numbers))
    for row in range(start, len(numbers)):
        table.note(f"{_described(table, row)} sums up the other rows, and was left out.")
    del table.rows[start:]
    _refuse_sums_inside(table, numbers[:start])
    if "id" in table or (key == "bid" and len(table.columns) > 1):
        _point_out(table, numbers[:start])


def _label(table: Table, row: int) -> str:
    return next((cell for cell in table.rows[row][1] if cell and not looks_numeric(cell)), "")


def _described(table: Table, row: int) -> str:
    label = _label(table, row)
    return f"Row {table.rows[row][0]}" + (f", {shown(label)}," if label else "")


def _begins_the_foot(table: Table, numbers: Numbers, start: int) -> bool:
    labels = [_label(table, row) for row in range(start, len(numbers))]
    names = list(map(statistic_mentioned, labels))
    above = [number for number in numbers[:start] if number is not None]
    if len(names) == 1 and not names[0]:
        return _lacks_a_cell(table, start) and bool(_what_it_equals(numbers[start], above))
    if not above or not all(name in _STATISTICS for name in names):
        return False
    is_bare = [len(label.split()) == 1 or bool(_TOTAL.fullmatch(label)) for label in labels]
    fits = [
        bare if number is None else _shows(number, _STATISTICS[str(name)](above))
        for name, number, bare in zip(names, numbers[start:], is_bare, strict=True)
    ]
    if not all(fits) or not {"sum", "mean"} & set(names):
        return False
    if _TOTAL.fullmatch(labels[0]):
        return True
    return len(above) > 1 and (bool(_MENTIONS_TOTAL.search(labels[0])) or not _has_own_data(table, start))


def _lacks_a_cell(table: Table, row: int) -> bool:
    cells = table.rows[row][1]
    return any(not cells.at(table.columns[key]) for key in ("id", *_ALWAYS_FILLED) if key in table)


def _has_own_data(table: Table, row: int) -> bool:
    """Whether another of the row's numbers is no statistic of its column, as a real bidder's would be."""
    for key in (key for key in _ALWAYS_FILLED if key in table):
        with suppress(InputError):
            numbers = table.estimates(key)
            own, above = numbers[row], [number for number in numbers[:row] if number is not None]
            if own and above and not any(_is_near(own, find(above)) for find in _STATISTICS.values()):
                return True
    return False


def _refuse_sums_inside(table: Table, numbers: Numbers) -> None:
    """A bidder may be called Total too."""
    above = [0.0, *accumulate(number or 0.0 for number in numbers)]
    for row, (place, cells) in enumerate(table.rows):
        label, number = next(filter(None, cells)), numbers[row]
        found, name = _MENTIONS_TOTAL.search(label), statistic_named(label)
        if not found and name not in ("sum", "subtotal"):
            continue
        sums = [above[row]] * (row > 1) + [above[-1] - (number or 0)] * (len(numbers) > 2)
        if row == len(numbers) - 1 > 0 and _TOTAL.fullmatch(label):
            raise InputError(
                f"row {place} looks like totals, but is not the sum of the rows above; if it is not a "
                "bidder, remove it, and if it is, rename it"
            )
        is_sum = any(_is_near(number, total) for total in sums) and (found or not _has_own_data(table, row))
        if is_sum or name == "subtotal" or (found and found["partial"]):
            raise InputError(
                f"row {place}, {shown(label)}, looks like a sum of other rows; if it is not a bidder, "
                "remove it and any other summary, and if it is, rename it"
            )
        if not found:
            _note_kept(table, row, "is named like a total")


def _point_out(table: Table, numbers: Numbers) -> None:
    present = [number for number in numbers if number is not None]
    if len(present) < 3 or min(present) == max(present):
        return
    total, last = math.fsum(present), len(numbers) - 1
    for row, number in enumerate(numbers):
        if number is None:
            continue
        # Some bid is always near the mean, so look for that only where a summary would stand.
        is_at_an_end = row == 0 or row >= last - 1
        if _is_near(number, total - number):
            _note_kept(table, row, "bids the sum of all the other rows")
        elif is_at_an_end and (name := _what_it_equals(number, _others(numbers, row))):
            _note_kept(table, row, f"bids the {name} of the {'rows above' if row else 'other rows'}")
        elif row == last and statistic_mentioned(_label(table, row)) in ("sum", "mean"):
            _note_kept(table, row, "is named like a summary")


def _others(numbers: Numbers, row: int) -> list[float]:
    return [number for number in (numbers[:row] if row else numbers[1:]) if number is not None]


def _what_it_equals(number: float | None, others: Sequence[float]) -> str | None:
    names = ("sum", "mean") if len(others) > 1 else ()
    return next((name for name in names if _is_near(number, _STATISTICS[name](others))), None)


def _note_kept(table: Table, row: int, reason: str) -> None:
    table.note(f"{_described(table, row)} {reason}. It was read as a bidder; if it is a summary, remove it.")


def _shows(number: float, exact: float) -> bool:
    """Under a label, a statistic may also have been rounded to a whole number."""
    return _is_near(number, exact) or (number % 1 == 0 and abs(number - exact) <= 0.5)


def _is_near(number: float | None, exact: float) -> bool:
    """A spreadsheet rounds the numbers that it shows."""
    if number is None:
        return False
    is_rounded = number % 1 != 0 and number in (round(exact, 1), round(exact, 2))
    return is_rounded or abs(number - exact) <= abs(number) * _SHOWN_ROUNDING
