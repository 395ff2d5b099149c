"""Where a table's bidders are, and so who interferes with whom."""

from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import Any

from optauction.errors import InputError, located, shown
from optauction.formats import geometry
from optauction.formats.numbers.angles import read_angle
from optauction.formats.numbers.units import scale_of
from optauction.formats.tables.side_tables import read_edges
from optauction.formats.tables.table import Table
from optauction.mechanism.weights import name_some

AXES = ("longitude", "latitude", "x", "y")
_LARGEST_ANGLE = {"latitude": 90, "longitude": 360}

Point = tuple[Fraction, Fraction]


def read_points(table: Table, options: Mapping[str, Any]) -> list[Point]:
    """One for each row, or none where the table has no coordinates."""
    if not any(axis in table for axis in AXES):
        if "range" in options:
            raise InputError(
                f"--range needs coordinates, and none are among {name_some(table.header, 10)}; name them "
                "with --column latitude=HEADING --column longitude=HEADING, or likewise x and y"
            )
        return []
    if not {"range", "edges"} & set(options):
        raise InputError(
            "the table has coordinates, but no range; say how far a site interferes with --range"
        )
    if _is_on_globe(table):
        return list(zip(_angles(table, "longitude"), _angles(table, "latitude"), strict=True))
    points = list(zip(table.numbers("x"), table.numbers("y"), strict=True))
    for one, other in ("xy", "yx"):
        if table.scale(one) != 1:
            table.check_has_unit(other, like=one)
    return points


def _is_on_globe(table: Table) -> bool:
    return "latitude" in table or "longitude" in table


def _angles(table: Table, axis: str) -> list[Fraction]:
    angles = table.numbers(axis)
    parts = [f"{axis}_{part}" for part in ("minutes", "seconds", "direction")]
    if any(part in table for part in parts) and all(angle.denominator == 1 for angle in angles):
        for row, cells in enumerate(zip(table.texts(axis), *map(table.optional_texts, parts), strict=True)):
            with located(table.place(row, axis)):
                degrees, minutes, seconds, letter = cells
                angles[row] = read_angle(
                    f"{degrees.rstrip('°')} {minutes or 0} {seconds or 0} {letter}", axis
                )
    for row, angle in enumerate(angles):
        if abs(angle) > _LARGEST_ANGLE[axis]:
            raise InputError(
                f"{table.place(row, axis)}: {float(angle):g} is not a {axis} in degrees; if the columns are "
                f"swapped, or hold metres, name them with --column {axis}=HEADING or --column x=HEADING"
            )
    return angles


def told_apart(table: Table, cells: Sequence[str], points: Sequence[Point]) -> list[str]:
    """Networks reuse cell numbers, so one name in two places is two cells."""
    names: dict[tuple[str, Point], str] = {}
    reused: dict[str, bool] = {}
    for (number, _), cell, point in zip(table.rows, cells, points, strict=True):
        if cell and (cell, point) not in names:
            reused[cell] = cell in reused
            names[cell, point] = f"{cell} (row {number})" if reused[cell] else cell
    if any(reused.values()):
        table.note(
            "These cell names stand at several places, and each place was taken as a cell of its own: "
            f"{name_some([cell for cell in reused if reused[cell]])}."
        )
    return [names.get(site, "") for site in zip(cells, points, strict=True)]


def read_conflicts(
    table: Table,
    sites: Sequence[str | None],
    points: Sequence[Point],
    names: Mapping[str, None],
    options: dict[str, Any],
) -> dict[str, Any]:
    """The instance's `interference` and `positions`. `sites` has each row's cell, and `names` every cell."""
    may_add = not any(sites) or ("cell" in table and "arrivals" not in options)
    pairs = (
        list(read_edges(options.pop("edges"), names, may_add, table.reading)) if "edges" in options else []
    )
    if not any(axis in table for axis in AXES):
        return {"interference": pairs}
    on_globe = _is_on_globe(table)
    table.reading.in_metres |= on_globe or scale_of(table.unit("x"), "x") is not None
    placed: dict[str, Point] = {}
    for row, (site, point) in enumerate(zip(sites, points, strict=True)):
        if site is not None and placed.setdefault(site, point) != point:
            raise InputError(
                f"{table.place(row, 'longitude' if on_globe else 'x')}: cell {shown(site)} lies elsewhere "
                "above; correct the row, or name the column that tells the cells apart with "
                "--column cell=HEADING"
            )
    if "range" in options:
        if unplaced := [name for name in names if name not in placed]:
            raise InputError(f"cell {shown(unplaced[0])} has no coordinates; say who interferes with --edges")
        reach = geometry.read_range(options.pop("range"))
        pairs += (geometry.pairs_on_globe if on_globe else geometry.pairs_on_plane)(placed, reach)
        if not on_globe:
            _note_degrees(table, placed, reach)
    return {"interference": pairs, "positions": geometry.flatten(placed) if on_globe else placed}


def _note_degrees(table: Table, points: geometry.Points, reach: Fraction) -> None:
    unit = table.unit("x").lower()
    if unit.startswith(("deg", "°")) or (not unit and geometry.look_like_degrees(points, reach)):
        x, y = (
            shown(f"{key}={table.heading(axis)}") for key, axis in (("longitude", "x"), ("latitude", "y"))
        )
        table.note(
            "x and y look like degrees, but were read as distances on a plane, in the unit of --range. If "
            f"they are longitude and latitude, give --column {x} --column {y}."
        )
