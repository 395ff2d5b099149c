"""Checks each field of a radio setting, and gives it the one form in which it is stored."""

from fractions import Fraction

from optauction import limits
from optauction.errors import InputError, shown
from optauction.mechanism.bidders import read_table, to_list, to_name
from optauction.rationals import to_count, to_fraction

# (cell, channel, cell, channel): these two may not both be in use
Conflict = tuple[str, int, str, int]


def read_cells(value: object) -> tuple[str, ...]:
    names = [to_name(cell, "an entry of cells") for cell in to_list(value, "cells", '["north", "south"]')]
    if not names:
        raise InputError("cells is empty; name some, or leave it out")
    return tuple(dict.fromkeys(names))


def read_numbers(value: object, what: str) -> tuple[int, ...]:
    listed = to_list(value, what, "[14, 15, 16]")
    limits.check_limit(len(listed), limits.CHANNELS, "channels", "sell them in blocks")
    return tuple(sorted({to_count(channel, f"a channel in {what}") for channel in listed}))


def read_channels(value: object) -> tuple[int, ...]:
    if isinstance(value, list | tuple | range):
        return read_numbers(value, "channels")
    count = to_count(value, "channels")
    limits.check_limit(count, limits.CHANNELS, "channels", "sell them in blocks")
    return tuple(range(1, count + 1))


def read_pairs(value: object, noun: str) -> tuple[tuple[str, str], ...]:
    """The edges of a conflict graph, each once, in the order given."""
    listed = to_list(value, "interference", '[["a", "b"]]')
    limits.check_limit(len(listed), limits.CONFLICTS, "interference pairs")
    pairs: dict[tuple[str, str], None] = {}
    for place, pair in enumerate(listed, 1):
        if not isinstance(pair, list | tuple) or len(pair) != 2:
            raise InputError(f'interference entry {place} is {shown(pair)}; use a pair such as ["a", "b"]')
        one, other = pair
        if not (type(one) is str and type(other) is str and one.strip() and other.strip()):
            one, other = (to_name(name, f"a {noun} in interference entry {place}") for name in pair)
        if one == other:
            raise InputError(f"interference entry {place} pairs {noun} {shown(one)} with itself; remove it")
        if (other, one) not in pairs:
            pairs[one, other] = None
    return tuple(pairs)


def read_conflicts(value: object) -> tuple[Conflict, ...]:
    example = '["north", 14, "south", 15]'
    listed = to_list(value, "conflicts", f"[{example}]")
    limits.check_limit(len(listed), limits.CONFLICTS, "conflicts")
    conflicts: dict[Conflict, None] = {}
    for place, row in enumerate(listed, 1):
        if not isinstance(row, list | tuple) or len(row) != 4:
            raise InputError(
                f"conflicts entry {place} is {shown(row)}; use cell, channel, cell, channel: {example}"
            )
        cell, channel, other, other_channel = row
        if not (type(cell) is type(other) is str and cell.strip() and other.strip()):
            cell, other = (to_name(name, f"a cell in conflicts entry {place}") for name in row[::2])
        if not (type(channel) is type(other_channel) is int and channel >= 0 and other_channel >= 0):
            channel, other_channel = (to_count(k, f"a channel in conflicts entry {place}") for k in row[1::2])
        if cell == other and channel == other_channel:
            raise InputError(f"conflicts entry {place} sets a channel against itself; use domains to bar it")
        if (other, other_channel, cell, channel) not in conflicts:
            conflicts[cell, channel, other, other_channel] = None
    return tuple(conflicts)


def read_positions(value: object) -> dict[str, tuple[float, float]]:
    return {name: (float(x), float(y)) for name, (x, y) in read_exact_positions(value).items()}


def read_exact_positions(value: object) -> dict[str, tuple[Fraction, Fraction]]:
    positions = {}
    for name, point in read_table(value, "positions", '{"north": [0, 250]}').items():
        what = f"the position of {shown(name)}"
        if len(to_list(point, what, "[0, 250]")) != 2:
            raise InputError(f"{what} is {shown(point)}; give two numbers, x and y")
        x, y = (to_fraction(coordinate, what) for coordinate in point)
        positions[to_name(name, "a name in positions")] = (x, y)
    return positions
