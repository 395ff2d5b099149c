"""Myerson's ironing: the concave hull of the revenue curve (Myerson, "Optimal Auction Design").

A seller whose cost is w does best at the price p that maximises (p - w) P(V >= p), and the ironed virtual
value is the inverse of that price. Each arc on which the virtual value rises has its own best price, and
a later arc overtakes an earlier one at just one w. There the price jumps, and the bids that it jumps over
form a flat stretch at the level w.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction

from optauction.errors import InputError, shown
from optauction.priors.deadline import Overdue, within
from optauction.priors.families.discrete import Discrete
from optauction.priors.ironing.arcs import is_ironing_proved, is_piecewise_uniform, rising_arcs
from optauction.priors.ironing.bridges import NewtonBridge, QuadraticBridge
from optauction.priors.ironing.pieces import Piece
from optauction.priors.law import Law
from optauction.priors.precision import digits_of
from optauction.rationals import Number

SCAN_SECONDS = 60


def iron(law: Law) -> list[Piece]:
    if isinstance(law, Discrete):
        return _pool(law)
    if is_ironing_proved(law):
        return list(_Hull(law).pieces())
    try:
        return within(SCAN_SECONDS, lambda: list(_Hull(law).pieces()))
    except Overdue:
        raise InputError(
            f"ironing {shown(law.spec)} takes over the limit of {SCAN_SECONDS} seconds; "
            "use a simpler distribution, or empirical with samples of this one"
        ) from None


def _pool(law: Discrete) -> list[Piece]:
    """Pool neighbouring points, averaging their virtual values by probability, until these rise."""
    pools: list[tuple[Fraction, Fraction, Fraction]] = []
    for (value, mass), level in zip(law.atoms, law.virtual_values, strict=True):
        while pools and pools[-1][2] >= level:
            value, other_mass, other_level = pools.pop()
            level = (level * mass + other_level * other_mass) / (mass + other_mass)
            mass += other_mass
        pools.append((value, mass, level))
    highs = [value for value, _, _ in pools[1:]] + [law.values[-1]]
    return [Piece.flat(low, high, level) for (low, _, level), high in zip(pools, highs, strict=True)]


class _Hull:
    def __init__(self, law: Law) -> None:
        self.law = law
        self.masses: dict[Number, Fraction] = dict(law.atoms)
        self._bridge = QuadraticBridge if is_piecewise_uniform(law) else NewtonBridge

    def pieces(self) -> Iterator[Piece]:
        first, *others = self._candidates()
        # Each arc that is on the hull so far, with the flat stretch that leads to it.
        stack = [(first, Piece.flat(first.low, first.low, -math.inf))]
        for arc in others:
            while (entry := self._flat_between(*stack[-1], arc, len(stack) == 1)) is None:
                stack.pop()
            stack.append((arc, entry))
        top = self.law.high
        exits = [entry for _, entry in stack[1:]] + [Piece.flat(top, top, top)]
        for (arc, entry), leaving in zip(stack, exits, strict=True):
            if digits_of(entry.high) < digits_of(leaving.low) and arc.low < arc.high:
                start = max(entry.start, arc.start, key=digits_of)
                end = min(leaving.end, arc.end, key=digits_of)
                yield replace(arc, low=entry.high, high=leaving.low, start=start, end=end)
            if digits_of(leaving.low) < digits_of(leaving.high):
                yield leaving
        if top in self.masses:
            yield Piece.flat(top, top, top)

    def _candidates(self) -> list[Piece]:
        """The rising arcs, and as arcs of no length the knots that none of them stands for."""
        arcs = list(rising_arcs(self.law))
        covered = {arc.high for arc in arcs} | {arc.low for arc in arcs if arc.low not in self.masses}
        arcs += [Piece.flat(knot, knot, knot) for knot in self.law.knots if knot not in covered]
        arcs.sort(key=lambda arc: (arc.low, arc.high))
        if not arcs or arcs[0].low != self.law.low or arcs[-1].high != self.law.high:
            raise InputError(
                f"the virtual value of {shown(self.law.spec)} does not rise in the tail, "
                "so it cannot be ironed; give the support finite ends"
            )
        return arcs

    def _joined(self, early: Piece, late: Piece) -> bool:
        """Whether one arc runs into the other with no atom and no fall between."""
        if early.high != late.low or early.high in self.masses:
            return False
        exact = isinstance(early.end, Fraction) and isinstance(late.start, Fraction)
        noise = 0 if exact else self.law.noise * (math.fabs(early.end) + math.fabs(early.high))
        return late.start >= early.end - noise

    def _flat_between(self, early: Piece, entry: Piece, late: Piece, is_first: bool) -> Piece | None:
        """None if the later arc overtakes the earlier one before that has ever been the best."""
        if self._joined(early, late):
            if digits_of(entry.start) >= late.start and not is_first:
                return None
            return Piece.flat(early.high, late.low, max(early.end, entry.start, key=digits_of))
        bridge = self._bridge(self.law, self.masses, early, late)
        return bridge.flat(entry.start) if is_first or bridge.lies_above(entry.start) else None
