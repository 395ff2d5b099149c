"""Chooses between the plain bandwidth auction and the one under added constraints."""

from typing import Any

from optauction.bandwidth import solve as plain
from optauction.mechanism.outcome import Outcome
from optauction.mechanism.settings import Settings


def solve(auction: Any, settings: Settings) -> Outcome:
    if not hasattr(auction, "added"):
        return plain.solve(auction, settings)
    from optauction.bandwidth.constrained import solve as constrained  # loads cvxpy

    return constrained.solve(auction, settings)
