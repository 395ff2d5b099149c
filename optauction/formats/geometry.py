"""Conflict graphs from positions: two sites interfere when they are no further apart than the range."""

import math
from collections.abc import Mapping
from fractions import Fraction
from typing import TYPE_CHECKING

from optauction import limits
from optauction.errors import InputError, shown
from optauction.rationals import to_fraction

if TYPE_CHECKING:
    import numpy as np
    from scipy.spatial import KDTree

Points = Mapping[str, tuple[Fraction, Fraction]]

EARTH_RADIUS = 6_371_008.8  # metres, the mean radius
_ROUNDING = 1e-14  # generously above the relative error of a distance in floats
_POINTS_PER_COUNT = 256  # sites whose neighbours are counted between checks of the limit on pairs


def read_range(value: object) -> Fraction:
    reach = to_fraction(value, "range")
    if reach < 0:
        raise InputError(f"range is {shown(value)}; use a distance, 0 or more")
    return reach


def pairs_on_plane(points: Points, reach: Fraction) -> list[tuple[str, str]]:
    """Floats find the candidates, and fractions decide those near the boundary."""
    import numpy as np

    if not points:
        return []
    names, exact = list(points), list(points.values())
    x0, y0 = exact[0]
    rounded = np.array([(float(x - x0), float(y - y0)) for x, y in exact])
    doubt = _ROUNDING * (float(reach) + float(np.abs(rounded).max()))
    pairs = _close_pairs(rounded, float(reach) + doubt)
    distances = np.hypot(*(rounded[pairs[:, 0]] - rounded[pairs[:, 1]]).T)
    within = distances < float(reach) - doubt
    for k in np.flatnonzero(~within):
        (x1, y1), (x2, y2) = (exact[i] for i in pairs[k])
        within[k] = (x1, y1) == (x2, y2) or (x1 - x2) ** 2 + (y1 - y2) ** 2 <= reach**2
    return _named(pairs[within], names)


def pairs_on_globe(points: Points, reach: Fraction) -> list[tuple[str, str]]:
    """`points` are (longitude, latitude) in degrees, and `reach` is metres along a great circle."""
    import numpy as np

    if not points:
        return []
    longitude, latitude = np.radians(np.array(list(points.values()), dtype=float)).T
    on_sphere = np.column_stack(
        (np.cos(latitude) * np.cos(longitude), np.cos(latitude) * np.sin(longitude), np.sin(latitude))
    )
    chord = 2 * math.sin(min(float(reach) / EARTH_RADIUS, math.pi) / 2)
    return _named(_close_pairs(on_sphere, chord + _ROUNDING), list(points))


def look_like_degrees(points: Points, reach: Fraction) -> bool:
    """Coordinates within the globe's that have many decimals, or that a range as if in metres all joins."""
    if len(points) < 2:
        return False
    axes = [[float(value) for value in axis] for axis in zip(*points.values(), strict=True)]
    smaller, larger = sorted(max(map(abs, axis)) for axis in axes)
    if smaller > 90 or larger > 360:
        return False
    denominators = {value.denominator for point in points.values() for value in point}
    has_many_decimals = larger > 1 and any(100 % denominator for denominator in denominators)
    joins_all = math.hypot(*(max(axis) - min(axis) for axis in axes)) <= reach
    return has_many_decimals or (joins_all and denominators != {1})


def flatten(points: Points) -> dict[str, tuple[float, float]]:
    """Metres east and north of the first site: good enough for a map, and not used for distances."""
    longitude0, latitude0 = map(float, next(iter(points.values()), (0, 0)))
    degree = math.radians(EARTH_RADIUS)
    narrowing = math.cos(math.radians(latitude0))
    return {
        name: (
            round(math.remainder(float(longitude) - longitude0, 360) * degree * narrowing, 2),
            round((float(latitude) - latitude0) * degree, 2),
        )
        for name, (longitude, latitude) in points.items()
    }


def _close_pairs(points: "np.ndarray", radius: float) -> "np.ndarray":
    import numpy as np
    from scipy.spatial import KDTree

    tree = KDTree(points)
    if math.comb(len(points), 2) > limits.CONFLICTS:
        _check_pair_count(tree, points, radius)
    pairs = tree.query_pairs(radius, output_type="ndarray")
    return pairs[np.lexsort((pairs[:, 1], pairs[:, 0]))]


def _check_pair_count(tree: "KDTree", points: "np.ndarray", radius: float) -> None:
    """Count in blocks, so that a range which joins everything is refused after the first few."""
    ends = 0
    for start in range(0, len(points), _POINTS_PER_COUNT):
        block = points[start : start + _POINTS_PER_COUNT]
        ends += int(tree.query_ball_point(block, radius, return_length=True).sum()) - len(block)
        if ends > 2 * limits.CONFLICTS:
            raise InputError(
                f"the range joins more pairs than the limit of {limits.CONFLICTS:,}; check its unit"
            )


def _named(pairs: "np.ndarray", names: list[str]) -> list[tuple[str, str]]:
    import numpy as np

    labels = np.array(names, dtype=object)
    return list(zip(labels[pairs[:, 0]], labels[pairs[:, 1]], strict=True))
