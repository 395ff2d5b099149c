"""The mechanism as formulas in the weights: who gets what, and Myerson's payment for it."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cmp_to_key, partial
from itertools import pairwise
from typing import Any

import sympy
from sympy import And, Expr, Heaviside, S

from optauction.analysis.derivation.curves import Piece, capped, distinct
from optauction.analysis.derivation.facts import Facts
from optauction.analysis.derivation.quick import Max, Min, Piecewise

Form = tuple[Expr, ...]  # linear in the weights: a coefficient for each bidder, and then a constant


@dataclass(frozen=True)
class Allocation:
    """One thing that the seller may do: each bidder's share, and the seller's own cost."""

    shares: tuple[Expr, ...]
    cost: Expr = S.Zero

    @property
    def winners(self) -> frozenset[int]:
        return frozenset(i for i, share in enumerate(self.shares) if share != 0)

    @property
    def worth(self) -> Form:
        return (*self.shares, -self.cost)


class Rule:
    """The first of `allocations` that is worth most is taken, of those whose winners have positive weights.

    Formulas are written in whatever stands for the weights, which are never negative.
    """

    def __init__(self, allocations: Sequence[Allocation], facts: Facts) -> None:
        self.allocations, self.facts = allocations, facts
        self._comparisons: dict[tuple[Allocation, Allocation], bool] = {}
        # If any winner can be dropped at no loss to the rest, a bidder of no weight never adds worth.
        self._is_closed = all(
            any(other.winners <= one.winners - {i} and self._covers(other, one, i) for other in allocations)
            for one in allocations
            for i in one.winners
        )

    def covers(self, one: Allocation, other: Allocation) -> bool:
        """Whether `one` is worth as much at all weights."""
        if (one, other) not in self._comparisons:
            self._comparisons[one, other] = self._covers(one, other)
        return self._comparisons[one, other]

    def _covers(self, one: Allocation, other: Allocation, but: int | None = None) -> bool:
        pairs = enumerate(zip(one.worth, other.worth, strict=True))
        return all(i == but or self.facts.at_least(mine, theirs) for i, (mine, theirs) in pairs)

    def _needless(self, other: Allocation, given: Allocation) -> bool:
        """Whether beating `given` shows that `other` is beaten too."""
        return (self._is_closed or given.winners <= other.winners) and self.covers(given, other)

    def _strongest(self, allocations: Sequence[Allocation]) -> list[Allocation]:
        return [x for x in allocations if not any(y is not x and self._needless(x, y) for y in allocations)]

    def _worth(self, one: Allocation, weights: Sequence[Expr], sure: Iterable[int]) -> Expr:
        """0, as if nobody won, where a winner has no weight. Those in `sure` are known to have one."""
        return _value(one.worth, weights) * self._allowed(one, weights, sure)

    def _allowed(self, one: Allocation, weights: Sequence[Expr], sure: Iterable[int]) -> Expr:
        doubtful = () if self._is_closed else one.winners.difference(sure)
        return sympy.Mul(*(Heaviside(weights[i], 0) for i in doubtful))

    def _beats(self, one: Allocation, other: Allocation, weights: Sequence[Expr], strict: bool) -> Any:
        relation = partial(_compared, sympy.Gt if strict else sympy.Ge)
        if self._allowed(other, weights, one.winners) != 1:
            return relation(_value(one.worth, weights), self._worth(other, weights, one.winners))
        gains = [
            self.facts.factored(mine - theirs) for mine, theirs in zip(one.worth, other.worth, strict=True)
        ]
        is_loss = [self.facts.signs(gain) == {-1} for gain in gains]
        left = _value([0 if lost else gain for gain, lost in zip(gains, is_loss, strict=True)], weights)
        right = _value([-gain if lost else 0 for gain, lost in zip(gains, is_loss, strict=True)], weights)
        return relation(left, right)

    def _holds_against_later(self, place: int, weights: Sequence[Expr]) -> Any:
        one = self.allocations[place]
        later = [x for x in self._strongest(self.allocations[place + 1 :]) if not self.covers(one, x)]
        tests = [self._beats(one, other, weights, strict=False) for other in later]
        return And(*(_positive(weights[i]) for i in one.winners), *tests)

    def region(self, place: int, weights: Sequence[Expr]) -> Any:
        """The whole condition under which this allocation is taken."""
        one, tests = self.allocations[place], []
        for earlier in self.allocations[:place]:
            added = earlier.winners - one.winners
            absent = sympy.Or(*(~_positive(weights[i]) for i in added))
            if added and self.covers(earlier, one):
                tests.append(absent)
            else:
                tests.append(absent | self._beats(one, earlier, weights, strict=True))
        needed = [x for x in tests if not any(y != x and _options(y) <= _options(x) for y in tests)]
        return And(self._holds_against_later(place, weights), *needed)

    def _by_case(self, i: int, weights: Sequence[Expr], values: dict[Allocation, Expr]) -> Expr:
        """Bidder i's value in the first allocation that holds against all later ones, or else 0."""
        last = max((place for place, one in enumerate(self.allocations) if i in one.winners), default=-1)
        cases: list[tuple[Expr, Any]] = []
        for place, one in enumerate(self.allocations[: last + 1]):
            value, test = values.get(one, S.Zero), self._holds_against_later(place, weights)
            if cases and cases[-1][0] == value:
                test |= cases.pop()[1]
            cases.append((value, test))
        cases = [(value, test) for value, test in cases if test != S.false]
        if not cases or cases[0][1] == S.true:
            return cases[0][0] if cases else S.Zero
        return Piecewise(*cases, (0, True), evaluate=False)

    def allocation(self, i: int, weights: Sequence[Expr]) -> Expr:
        return self._by_case(i, weights, {one: one.shares[i] for one in self.allocations})

    def payment(self, i: int, weights: Sequence[Expr], bid: Expr, pieces: list[Piece]) -> Expr:
        """bid x allocation, less the area under the allocation. There is a case for each piece of bids."""
        pieces, area, cases = distinct(pieces), S.Zero, []
        won = [one for one in self.allocations if i in one.winners]
        if not pieces or not won:
            return S.Zero
        for piece in pieces:
            prices = {one: self._price(i, weights, piece, one) - area for one in won}
            cases.append((self._by_case(i, weights, prices), sympy.Lt(bid, piece.high, evaluate=False)))
            if piece is not pieces[-1]:
                area += self._area(i, weights, piece)
        return Piecewise(*cases[:-1], (cases[-1][0], True), evaluate=False) if cases[:-1] else cases[0][0]

    def _price(self, i: int, weights: Sequence[Expr], piece: Piece, one: Allocation) -> Expr:
        """bid x share, less the area from the start of the piece. The bid itself drops out."""
        share = one.shares[i]
        if piece.is_flat:
            return share * piece.low
        if piece.slope is None:
            steps = self._steps(i, weights)
            reached = steps[: [sympy.expand(level - share) for level, _, _ in steps].index(0) + 1]
            return sum(rise * piece.bid_at(Max(w, piece.start)) for _, rise, w in reached)
        # The optimum is convex in the weight, with the share as its slope: an area is a rise of the optimum.
        at_start = _replaced(weights, i, piece.start)
        prices = []
        for other in self._strongest(self.allocations):
            allowed = self._allowed(other, at_start, one.winners)
            gains = [
                self.facts.factored(allowed * y - x) / piece.slope
                for x, y in zip(one.worth, other.worth, strict=True)
            ]
            gains[-1], gains[i] = (
                self.facts.factored(gains[-1] + gains[i] * piece.start + share * piece.low),
                S.Zero,
            )
            prices.append(gains)
        return Max(*[_value(form, weights) for form in self._highest(prices)])

    def _highest(self, forms: list[list[Expr]]) -> list[list[Expr]]:
        def covers(one: list[Expr], other: list[Expr]) -> bool:
            plain = not any(x.has(Heaviside) for x in (*one, *other))
            return plain and all(map(self.facts.at_least, one, other))

        kept: list[list[Expr]] = []
        for form in forms:
            if not any(covers(other, form) for other in kept):
                kept = [*(other for other in kept if not covers(form, other)), form]
        return kept

    def _area(self, i: int, weights: Sequence[Expr], piece: Piece) -> Expr:
        """The integral of the allocation over the whole piece."""
        if piece.is_flat:
            return (piece.high - piece.low) * self.allocation(i, _replaced(weights, i, piece.start))
        if piece.slope is None:
            return sum(
                rise * (piece.high - piece.bid_at(capped(Max(w, piece.start), piece.end)))
                for _, rise, w in self._steps(i, weights)
            )
        start, end = (
            Max(
                *[
                    self._worth(one, _replaced(weights, i, w), [i])
                    for one in self._strongest(self.allocations)
                ]
            )
            for w in (piece.start, piece.end)
        )
        return (end - start) / piece.slope

    def _steps(self, i: int, weights: Sequence[Expr]) -> list[tuple[Expr, Expr, Expr]]:
        """For each share that bidder i may get: it, its rise over the last, and the weight that earns it."""
        by_share: dict[Expr, list[Allocation]] = {}
        for one in self.allocations:
            by_share.setdefault(self.facts.factored(one.shares[i]), []).append(one)
        shares = sorted(by_share, key=cmp_to_key(lambda x, y: 1 if self.facts.require(y, x) else -1))
        rest = {
            x: Max(*[self._rest(i, one, weights) for one in self._strongest(by_share[x])]) for x in shares
        }
        steps = []
        for place, (below, share) in enumerate(pairwise(shares), 1):
            overtakes = [
                Max(*[(rest[low] - rest[high]) / self.facts.factored(high - low) for low in shares[:place]])
                for high in shares[place:]
            ]
            steps.append((share, self.facts.factored(share - below), Min(*overtakes)))
        return steps

    def _rest(self, i: int, one: Allocation, weights: Sequence[Expr]) -> Expr:
        """What the others are worth in an allocation.

        Where it is barred, that is so little that it would lose to nobody winning at bidder i's own weight.
        """
        allowed = self._allowed(one, weights, [i])
        others = _value(one.worth, _replaced(weights, i, S.Zero))
        return others * allowed - (1 - allowed) * one.shares[i] * (weights[i] + 1)


def _value(form: Sequence[Any], weights: Sequence[Expr]) -> Expr:
    return sympy.Add(*(x * w for x, w in zip(form, [*weights, S.One], strict=True)))


def _positive(weight: Expr) -> Any:
    return _compared(sympy.Gt, weight, S.Zero)


def _compared(relation: Any, left: Expr, right: Expr) -> Any:
    """sympy is slow to find that it cannot decide, and fails later on numbers that were left undecided."""
    return relation(left, right, evaluate=bool(left.is_number and right.is_number))


def _options(test: Any) -> set[Any]:
    return set(sympy.Or.make_args(test))


def _replaced(weights: Sequence[Expr], i: int, weight: Expr) -> list[Expr]:
    return [*weights[:i], weight, *weights[i + 1 :]]
