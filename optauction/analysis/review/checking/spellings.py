"""Finds a market's names in a file, which may have trimmed, escaped or recomposed them."""

import unicodedata
from collections import defaultdict
from collections.abc import Iterable

from optauction.formats.tables.cells import Cells
from optauction.formats.writing import csv_cell, workbook_cell


class Spellings:
    """A text stands for a name if it equals that name, or else if no other name can be spelt so."""

    def __init__(self, names: Iterable[str]) -> None:
        self._names = set(names)
        self._spelt: dict[str, set[str]] = defaultdict(set)
        for name in self._names:
            for text in {name, csv_cell(name), workbook_cell(name)}:
                self._spelt[_plain(text)].add(name)

    def __contains__(self, text: object) -> bool:
        return text in self._names or _plain(str(text)) in self._spelt

    def name(self, text: str) -> str:
        """The text itself, if it stands for no name."""
        found = () if text in self._names else self._spelt.get(_plain(text), ())
        return next(iter(found)) if len(found) == 1 else text

    def may_spell(self, text: str, name: str) -> bool:
        return name in self._spelt.get(_plain(text), ())


def _plain(text: str) -> str:
    """As it is read back from a file."""
    lines = text.encode("utf-8", "backslashreplace").decode().replace("\r\n", "\n").replace("\r", "\n")
    return unicodedata.normalize("NFC", Cells([lines.removeprefix("'")]).at(0).replace("\xa0", " "))
