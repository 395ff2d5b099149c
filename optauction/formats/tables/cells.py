"""The cells and rows of a table, whether it came from text or from a workbook."""

import re

_ERROR_VALUE = re.compile(r"#(?:N/?[ADV]|NB|Н/Д|[^\Wa-z\d]{3,}(?:/0)?[!?]|[¡¿][A-Z/0]+[!?])|Err:\d{3}")  # noqa: RUF001
OPENING_ROWS = 50  # the header is looked for among these


class Cells(list[str]):
    """A row's cells, trimmed, up to the last that holds anything. `width` also counts the empty rest.

    `covered` has the columns whose value comes from a merged cell that begins in a row above.
    """

    __slots__ = ("covered", "width")

    def __init__(self, cells: list[str]) -> None:
        super().__init__(cell.strip().strip("\u200b\ufeff") if type(cell) is str else cell for cell in cells)
        self.width = len(cells)
        self.covered: tuple[int, ...] = ()
        while self and not self[-1]:
            self.pop()

    def at(self, column: int) -> str:
        return self[column] if column < len(self) else ""

    def put(self, column: int, cell: str) -> None:
        self.extend([""] * (column + 1 - len(self)))
        self[column] = cell


Row = tuple[int, Cells]  # with its number, as an editor shows it


class Uncomputed(str):
    """Stands for a workbook's formula whose result was not saved."""

    __slots__ = ()


class ListCell(str):
    """A DataFrame's cell that holds several things. Its `parts` are whole, whatever signs are in them."""

    parts: list[str]

    def __new__(cls, parts: list[str]) -> "ListCell":
        cell = super().__new__(cls, "; ".join(parts))
        cell.parts = parts
        return cell


def is_error_value(cell: str) -> bool:
    """Such as #N/A or #DIV/0!, in a workbook or in the text that a spreadsheet of any language exported."""
    return cell.startswith(("#", "Err:")) and bool(_ERROR_VALUE.fullmatch(cell))
