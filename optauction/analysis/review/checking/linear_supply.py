"""The supply of a linear auction: the claims become constraints, and the other variables stay free."""

import math
from dataclasses import replace
from fractions import Fraction
from typing import Any

from optauction.analysis.review.checking.claims import Claim, Claims
from optauction.analysis.review.checking.supply import Clash, Served, Supply, minimal
from optauction.analysis.review.market import Market, Share
from optauction.errors import InputError, shown
from optauction.linear.structure import Form, Limit, Point, added, negated, value_of
from optauction.linear.validity import best_point, checked
from optauction.mechanism.weights import name_some

_MOST_AMOUNTS = 100  # that are tried in turn for a winner whose amount was left open


class Constraints(Supply):
    def __init__(self, market: Market, tolerance: Fraction) -> None:
        super().__init__(market, tolerance)
        self._structure = checked(self.auction, market.budget)[0]

    @property
    def is_exact(self) -> bool:
        return self._structure.is_discrete

    def serve(self, claims: Claims) -> Served | Clash:
        if (found := self.best(claims)) is not None:
            return found
        rows, everyone = self._structure.rows, range(len(self.market.ids))

        def fails(bidders: list[int], constraints: list[Limit]) -> bool:
            limits = [limit for i in bidders for limit in self._limits(i, claims.get(i), self.tolerance)]
            return best_point(self._structure, constraints + limits, {}, self.market.budget) is None

        culprits = minimal(sorted(everyone, key=lambda i: i not in claims), lambda some: fails(some, rows))
        names = self.names(sorted(culprits))
        if fails(culprits, []):
            return Clash(culprits, f"No values within the variables' bounds give the allocation of {names}.")
        broken = minimal(range(len(rows)), lambda some: fails(culprits, [rows[k] for k in some]))
        rules = name_some([self.auction.constraints[k].name for k in broken], 10)
        return Clash(sorted(culprits), f"The allocation of {names} cannot meet the constraints {rules}.")

    def best(self, claims: Claims) -> Served | None:
        structure = self._structure
        objective = added([*map(self._gain, claims), negated(structure.cost)])
        # The tolerance comes second, since the optimum would otherwise always stray to its edge.
        for tolerance in dict.fromkeys((Fraction(0), self.tolerance)):
            stated = (self._limits(i, claims.get(i), tolerance) for i in range(len(structure.shares)))
            rows = [*structure.rows, *(limit for limits in stated for limit in limits)]
            if (point := best_point(structure, rows, objective, self.market.budget)) is not None:
                shares = {
                    i: Share(
                        Fraction(value_of(structure.shares[i], point)),
                        next((a for a, v in enumerate(structure.picks[i]) if point[v]), None),
                    )
                    for i in claims
                }
                self._take_second_look(point)
                return Served(shares, Fraction(value_of(structure.cost, point)))
        return None

    def _take_second_look(self, point: Point) -> None:
        number: Any = Fraction if self._structure.is_discrete else float
        values = {
            v.name: x if v.is_integer else number(x)
            for v, x in zip(self.auction.variables, point, strict=True)
        }
        shares = [number(value_of(share, point)) for share in self._structure.shares]
        for look in self.auction._second_looks:
            look.test(values, dict(zip(self.market.ids, shares, strict=True)))

    def readings(self, bidder: int, claim: Claim) -> list[Claim]:
        own, share = self.auction.bidders[bidder], self._structure.shares[bidder]
        if own.has_several_bids and claim.alternative is None:
            return [replace(claim, alternative=won) for won in range(len(own.alternatives))]
        if claim.amount is not None:
            return [claim]
        grain, most = self._grain(bidder), self._structure.box_maximum(share)
        if most is None or most > grain * _MOST_AMOUNTS:
            raise self._needs_amount(bidder)
        return [replace(claim, amount=grain * count) for count in range(1, int(most / grain) + 1)]

    def _gain(self, bidder: int) -> Form:
        if picks := self._structure.picks[bidder]:
            return {v: self.market.gain(bidder, Share(Fraction(1), a)) for a, v in enumerate(picks)}
        weight = self.market.weights.values[bidder]
        return {v: weight * a for v, a in self._structure.shares[bidder].items()}

    def _limits(self, bidder: int, claim: Claim | None, tolerance: Fraction) -> list[Limit]:
        share, picks = self._structure.shares[bidder], self._structure.picks[bidder]
        if claim is None:
            return [Limit(share, 0, 0)]
        chosen = [] if claim.alternative is None else [Limit({picks[claim.alternative]: 1}, 1, 1)]
        if (amount := claim.amount) is None:
            return [*chosen, Limit(share, self._grain(bidder), None)]
        room = 0 if amount.denominator == 1 and self._structure.is_whole(share) else tolerance * abs(amount)
        return [*chosen, Limit(share, amount - room, amount + room)]

    def _grain(self, bidder: int) -> Fraction:
        """Every allocation of this bidder is a multiple of this."""
        share = self._structure.shares[bidder]
        if not all(self._structure.variables[v].is_integer for v in share):
            raise self._needs_amount(bidder)
        top = math.gcd(*(a.numerator for a in share.values()))
        return Fraction(top or 1, math.lcm(*(a.denominator for a in share.values())))

    def _needs_amount(self, bidder: int) -> InputError:
        return InputError(f"{shown(self.market.ids[bidder])} can win many amounts; give its allocation")
