"""The numbers of one column, whose cells settle each other's decimal mark and share a currency."""

import re
from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import cache

from optauction.errors import InputError, shown
from optauction.formats.numbers import numerals, units
from optauction.formats.numbers.angles import read_angle

_ANGLES = ("latitude", "longitude")
_BELOW_A_THOUSAND = ("transmit_probability", *_ANGLES)
_THREE_DECIMALS = re.compile(r"[.,][0-9]{3}(?![0-9])")  # the only spelling that can be in doubt
_ANGLE_MARK = re.compile(r"[0-9.] ++[0-9]|[0-9]'")  # which in other columns separates thousands


class NumberColumn:
    def __init__(
        self, key: str, cells: Sequence[str], forced_mark: str | None, point_is_usual: Callable[[], bool]
    ) -> None:
        """`point_is_usual` judges the whole table, and is asked only about a number that is in doubt."""
        self.key, self.forced_mark, self._point_is_usual = key, forced_mark, cache(point_is_usual)
        self.strange_unit = ""  # one that a workbook shows, and that is not understood
        self._cells = [self._split(cell) for cell in cells]
        self._marks = {forced_mark} if forced_mark else numerals.decimal_marks(c for c, _ in self._cells)
        self._currency = next(filter(None, (numerals.currency(cell) for cell, _ in self._cells)), None)
        self.has_units = any(scale not in (None, 1) for _, scale in self._cells)

    def read(self, row: int, column_scale: Fraction) -> Fraction | None:
        """A cell's own unit takes the place of the column's."""
        cell, scale = self._cells[row]
        if not cell:
            return None
        may_be_angle = self.key in _ANGLES and "/" not in cell
        if may_be_angle and (_ANGLE_MARK.search(cell) or not numerals.looks_numeric(cell)):
            return read_angle(cell, self.key)
        if self._currency and numerals.currency(cell) not in (None, self._currency):
            raise InputError(
                f"{shown(cell)} is not in {self._currency}, as the cells above are; "
                "convert them to one currency"
            )
        mark = next(iter(self._marks)) if len(self._marks) == 1 else None
        if self.key in _BELOW_A_THOUSAND and not self.forced_mark:
            mark = "," if "," in cell else "."
        point_is_usual = not self._marks and (not _THREE_DECIMALS.search(cell) or self._point_is_usual())
        number = numerals.read_number(cell, mark, point_is_usual, bool(self.forced_mark))
        scale = scale or (Fraction(1) if column_scale < 1 and cell.endswith("%") else column_scale)
        return number if scale == 1 else number * scale

    def _split(self, cell: str) -> tuple[str, Fraction | None]:
        if isinstance(cell, numerals.Measured):
            scale = units.scale_of(cell.unit, self.key) if cell.unit else Fraction(1)
            if scale is None:
                self.strange_unit = cell.unit
            # A currency alone says nothing of thousands, which the heading may.
            return cell, None if cell.unit and scale == 1 and self.key not in ("x", "y") else scale
        return (cell, None) if self.key in _ANGLES else units.split_unit(cell, self.key)
