"""A pandas DataFrame as the rows of a table. Its header is row 1, as in the CSV file that it would write."""

import numbers
from collections.abc import Iterable, Mapping, Set
from typing import Any

from optauction import limits
from optauction.formats.numbers.numerals import Stored
from optauction.formats.tables.cells import Cells, ListCell, Row


def is_frame(source: object) -> bool:
    return hasattr(source, "columns") and hasattr(source, "itertuples")


def frame_rows(frame: Any) -> list[Row]:
    """An index that has a name is a column. One that holds text is the id column of last resort."""
    limits.check_limit(len(frame), limits.ROWS, "rows in a table")
    limits.check_limit(frame.size, limits.VALUES, "cells in a table")
    header = [" ".join(map(str, name)) if isinstance(name, tuple) else str(name) for name in frame.columns]
    columns = [frame.iloc[:, place] for place in range(len(header))]
    for level, name in enumerate(frame.index.names):
        labels = frame.index.get_level_values(level)
        if str(name) not in header and (name is not None or labels.inferred_type == "string"):
            header.append("identifier" if name is None else str(name))
            columns.append(labels)
    # A column's own array keeps a float32 as short as it was typed.
    texts = [
        ["" if is_missing else _text(value) for value, is_missing in zip(c.array, c.isna(), strict=True)]
        for c in columns
    ]
    rows = enumerate(map(Cells, [header, *map(list, zip(*texts, strict=True))]), 1)
    return [(number, cells) for number, cells in rows if cells]


def _text(value: Any) -> str:
    if isinstance(value, numbers.Number) and not isinstance(value, bool):
        return Stored(str(value).removesuffix(".0"))  # one missing value turns whole numbers into floats
    if hasattr(value, "as_py"):  # an Arrow scalar
        return _text(value.as_py())
    if isinstance(value, str | bytes) or not isinstance(value, Iterable):
        return str(value)
    array: Any = value
    if getattr(array, "ndim", 1) == 0:
        return _text(array[()])
    if isinstance(array, Mapping) or _has_own_index(array):
        return ListCell([f"{_text(cell)}: {_text(count)}" for cell, count in array.items()])
    parts = [_text(part) for part in array if not _is_missing(part)]
    return ListCell(sorted(parts) if isinstance(array, Set) else parts)


def _has_own_index(value: Any) -> bool:
    """A Series from `value_counts` has one. A slice of a column has only the numbers of its rows."""
    index = value.keys() if hasattr(value, "keys") else None
    return index is not None and (index.name is not None or index.inferred_type != "integer")


def _is_missing(part: object) -> bool:
    return part is None or (not isinstance(part, str) and str(part) in ("nan", "<NA>"))
