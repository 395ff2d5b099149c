"""Keeps the heuristics, which seat fixed demands one by one, within the caps and the added rules."""

from collections.abc import Iterable, Iterator

import numpy as np

from optauction.interference.search.encoding import ChannelLayout, Option


class SideRoom:
    """Rules on channels are beyond it, and so is any that needs several winners at once."""

    def __init__(self, encoding: ChannelLayout) -> None:
        self._idle = encoding.idle
        self._digits = (
            [j for _, digits in encoding.side.digits.values() for j in digits] if encoding.side else []
        )
        self._bounds: list[int] = []
        self._columns: dict[int, list[tuple[int, int]]] = {}
        for row in encoding.side_rows:
            for terms, bound in row.inequalities():
                for j, coefficient in terms.items():
                    self._columns.setdefault(j, []).append((len(self._bounds), coefficient))
                self._bounds.append(bound)

    def concerns(self, option: Option) -> bool:
        return option.variable in self._columns

    def fitting(self, options: Iterable[Option], chosen: set[int], point: np.ndarray) -> Iterator[Option]:
        """The options for which the rows still have room, as the caller adds some of them to `chosen`.

        It first adds the digits of the rules' own variables: those nearest to `point`, if those fit.
        """
        digits: Iterable[int] = [j for j in self._digits if point[j] > 0.5]
        if min(room := self._room_after(digits), default=0) < 0:
            digits, room = self._idle, self._room_after(self._idle)
        chosen.update(digits)
        for option in options:
            counts = self._columns.get(option.variable, ())
            if all(count <= room[number] for number, count in counts):
                yield option
                for number, count in counts if option.variable in chosen else ():
                    room[number] -= count

    def _room_after(self, variables: Iterable[int]) -> list[int]:
        room = self._bounds.copy()
        for j in variables:
            for number, coefficient in self._columns.get(j, ()):
                room[number] -= coefficient
        return room
