"""Holds a law that was read from another library's object against that object."""

from collections.abc import Callable

import numpy as np

from optauction.errors import InputError, shown
from optauction.priors.law import Law

_LEVELS = np.array([0.01, 0.1, 0.3, 0.5, 0.7, 0.9, 0.99])
_TOLERANCE = 1e-6  # in probability: above the error of a numerical integral, and far below any misreading
_STEP = 1e-12  # relative: enough to step over an atom that the two sides round differently


def check_agreement(law: Law, cdf: Callable[[np.ndarray], np.ndarray], source: object) -> None:
    """The source's distribution function must pass each level at our quantile, and end at 0 and 1."""
    levels = np.array([0, *_LEVELS, 1])
    points = law.quantile(levels)
    levels, points = levels[np.isfinite(points)], points[np.isfinite(points)]
    step = _STEP * (np.abs(points) + np.ptp(points))
    below, above = cdf(points - step), cdf(points + step)
    wrong = (below > levels + _TOLERANCE) | ~(above >= levels - _TOLERANCE)
    if wrong.any():
        level, point, found = levels[wrong][0], points[wrong][0], above[wrong][0]
        raise InputError(
            f"{shown(source)} was read as {shown(law.spec)}, but the two disagree: at {point:g} the "
            f"distribution function is {found:.6g} in the source and {level:g} as read; "
            'write it as "cdf(F, low, high)", or as "discrete([...], [...])"'
        )
