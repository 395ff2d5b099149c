"""Core prices by constraint generation, for any market that can look for a blocking allocation.

Take an allocation that is worth `shortfall` less than the optimum, and gives each winner `gains[i]`. Without
the winners who now keep more than that, it blocks the prices if

    sum over the winners of max(surplus[i] - gains[i], 0)  >  shortfall.

Every allocation met is kept, since it may block later prices through another coalition. The market is asked
for more only when none of them blocks.
"""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, NamedTuple, Protocol

import numpy as np
from flint import fmpq

from optauction.budget import Budget
from optauction.pricing.core.projection import Multipliers, Projection, Requirement, from_flint, to_flint

Amount = int | Fraction

_FLOAT_NOISE = 1e-9  # of the largest surplus: a smaller excess is decided in fractions
_PENALTY_BITS = 40  # by which the penalty starts above the surpluses. It is squared if that proves too little


class Rival(NamedTuple):
    """A feasible allocation. `gains` leaves out the winners who get nothing in it."""

    shortfall: Amount
    gains: Mapping[int, Amount]
    witness: Any


class CoalitionFinder(Protocol):
    """Bidders are known by their positions, and amounts count in units of 1/`unit`."""

    unit: int

    def known(self) -> Iterable[Rival]:
        """The allocations met before the pricing began."""

    def challenge(self, surplus: Mapping[int, Fraction]) -> Iterable[Rival]:
        """Further allocations, among which one blocks if any does."""

    def served(self, witness: Any) -> Collection[int]:
        """The bidders who get something in an allocation."""


class Winner(NamedTuple):
    value: Fraction  # bid times allocation
    vcg: Fraction
    weight: Fraction = Fraction(1)  # by which its squared distance from VCG is divided


class Coalition(NamedTuple):
    """`bidders` would block unless `payers` together paid `amount`."""

    bidders: list[int]
    payers: list[int]
    amount: Fraction
    witness: Any
    multipliers: Multipliers


@dataclass(frozen=True)
class CorePrices:
    """`bounds` and `penalty`, the QP's multiplier on the revenue, complete the coalitions' multipliers."""

    prices: dict[int, Fraction]
    coalitions: Sequence[Coalition] = ()
    bounds: Mapping[int, Multipliers] | None = None  # None where VCG is in the core for want of two surpluses
    penalty: Fraction = Fraction(0)
    searches: int = 0


def price_in_core(market: CoalitionFinder, winners: Mapping[int, Winner], budget: Budget) -> CorePrices:
    prices = {i: winner.vcg for i, winner in winners.items()}
    movable = [i for i, winner in winners.items() if winner.vcg < winner.value]
    if len(movable) < 2:
        return CorePrices(prices)
    room = [(winners[i].value - winners[i].vcg) * market.unit for i in movable]
    weight_unit = math.lcm(*(winners[i].weight.denominator for i in movable))
    weights = [int(winners[i].weight * weight_unit) for i in movable]
    rivals = _Rivals(movable, room)
    rivals.add(market.known())
    penalty, searches = math.ceil(sum(room)) << _PENALTY_BITS, 0
    projection = Projection(room, weights, penalty, budget)
    while True:
        while row := rivals.most_blocking(projection.rises):
            projection.require(row)
        if (duals := projection.duals()) is None:
            penalty *= penalty
            projection = Projection(room, weights, penalty, budget)
            continue
        budget.report("core prices", searches, searches + 1)
        rises, searches = list(map(from_flint, projection.rises)), searches + 1
        rivals.add(market.challenge({i: room[k] - rises[k] for k, i in enumerate(movable)}))
        if not rivals.most_blocking(projection.rises):
            break
    for i, rise in zip(movable, rises, strict=True):
        prices[i] += rise / market.unit
    scale = Fraction(weight_unit, market.unit)  # brings the QP's multipliers back to the market's own units
    coalitions = []
    for row, (revenue, distance) in duals[0]:
        served = set(market.served(row.source))
        payers = {movable[k] for k in row.payers} | (winners.keys() - served - set(movable))
        amount = sum((prices[i] for i in payers), Fraction(0))
        multipliers = Multipliers(revenue, distance * scale)
        coalitions.append(Coalition(sorted(served - payers), sorted(payers), amount, row.source, multipliers))
    coalitions.sort(key=lambda coalition: coalition.payers)
    bounds = {i: Multipliers(y, held * scale) for i, (y, held) in zip(movable, duals[1], strict=True)}
    return CorePrices(prices, coalitions, bounds, penalty * scale, searches)


class _Rivals:
    """The allocations that may block. Floats rank them, and fractions decide."""

    def __init__(self, movable: Sequence[int], room: Sequence[Fraction]) -> None:
        self._movable, self._room = movable, list(map(to_flint, room))
        self._place = {i: k for k, i in enumerate(movable)}
        self._scale = max(room)
        self._flint_scale = to_flint(self._scale)
        self._cap = math.ceil(sum(room))  # larger amounts decide nothing, and might overflow a float
        self._rivals: list[Rival] = []
        self._gains, self._shortfalls = np.zeros((0, len(movable))), np.zeros(0)
        self._float_room = np.array([float(amount / self._scale) for amount in room])

    def add(self, rivals: Iterable[Rival]) -> None:
        """Prices never fall under VCG, so an allocation that does not block those is dropped."""
        cap, place = self._cap, self._place
        new = [rival for rival in rivals if rival.shortfall < cap]
        top, bottom = self._scale.as_integer_ratio()
        gains = np.zeros((len(new), len(place)))
        for row, rival in zip(gains, new, strict=True):
            for i, gain in rival.gains.items():
                if i in place:
                    row[place[i]] = min(gain, cap) * bottom / top
        shortfalls = np.array([rival.shortfall * bottom / top for rival in new], float)
        kept = np.flatnonzero(np.maximum(self._float_room - gains, 0).sum(axis=1) > shortfalls - _FLOAT_NOISE)
        self._rivals += [new[k] for k in kept]
        self._gains = np.vstack([self._gains, gains[kept]])
        self._shortfalls = np.append(self._shortfalls, shortfalls[kept])

    def most_blocking(self, rises: Sequence[fmpq]) -> Requirement | None:
        surplus = [room - rise for room, rise in zip(self._room, rises, strict=True)]
        shares = [amount / self._flint_scale for amount in surplus]  # python-flint 0.8 makes no float of one
        losses = np.maximum(np.array([int(share.p) / int(share.q) for share in shares]) - self._gains, 0)
        excess = losses.sum(axis=1) - self._shortfalls
        suspects = np.flatnonzero(excess > -_FLOAT_NOISE)
        distances = excess[suspects] / np.sqrt(
            np.maximum((losses[suspects] > 0).sum(axis=1), 1)
        )  # to each row
        for k in suspects[np.argsort(-distances, kind="stable")]:
            rival = self._rivals[k]
            gains = [to_flint(rival.gains[i]) if i in rival.gains else 0 for i in self._movable]
            payers = [place for place, gain in enumerate(gains) if surplus[place] > gain]
            amount = sum(self._room[place] - gains[place] for place in payers) - to_flint(rival.shortfall)
            if sum(rises[place] for place in payers) < amount:
                return Requirement(frozenset(payers), from_flint(amount), rival.witness)
        return None
