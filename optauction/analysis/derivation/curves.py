"""A bidder's weight as a function of its bid: exact pieces, from the lowest bid that can win."""

from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import pairwise
from typing import Any

import numpy as np
import sympy
from sympy import Expr, Heaviside, S, oo

from optauction.analysis.derivation.facts import Facts
from optauction.analysis.derivation.quick import Max, Min
from optauction.errors import InputError
from optauction.priors.base import Prior
from optauction.priors.parsing.expressions import to_sympy
from optauction.priors.precision import digits_of
from optauction.priors.symbolic.stretches import Stretch, atoms_of, parameters_of

BID, WEIGHT = sympy.Dummy("s", positive=True), sympy.Dummy("w")
MOST_PIECES = 12  # each piece repeats the whole allocation rule in a payment
# The parameters that must be above zero, by their places. Where a family has two ends, they are in order.
_POSITIVE = {"exponential": [0], "normal": [1], "lognormal": [1], "uniform": [], "cdf": []}


@dataclass(frozen=True)
class Piece:
    """From the bid `low` up to `high`, the weight is `weight` (in BID), and runs from `start` to `end`."""

    low: Expr
    high: Expr
    start: Expr
    end: Expr
    weight: Expr
    inverse: Expr | None = None  # the bid, in WEIGHT; None on a flat piece

    @classmethod
    def flat(cls, low: Expr, high: Expr, level: Expr) -> "Piece":
        return cls(low, high, level, level, level)

    @property
    def is_flat(self) -> bool:
        return self.inverse is None

    @property
    def slope(self) -> Expr | None:
        """None on a curved piece."""
        slope = self.weight.diff(BID)
        return None if slope.has(BID) else slope

    def weight_at(self, bid: Expr) -> Expr:
        return self.weight.xreplace({BID: bid})

    def bid_at(self, weight: Expr) -> Expr:
        assert self.inverse is not None
        ends = {self.start: self.low, self.end: self.high}
        return ends[weight] if weight in ends else self.inverse.xreplace({WEIGHT: weight})

    def between(self, low: Expr, high: Expr) -> "Piece":
        start = self.start if low == self.low else sympy.expand(self.weight_at(low))
        end = self.end if high == self.high else sympy.expand(self.weight_at(high))
        return replace(self, low=low, high=high, start=start, end=end)


class Belief:
    """A prior in sympy, in the symbols that the whole market shares. Its conditions join the facts."""

    def __init__(self, prior: Prior, symbols: dict[Expr, Expr], facts: Facts) -> None:
        self.prior, self._symbols, self._facts = prior, symbols, facts
        self._law = law = prior.symbolic.schedule.law
        if prior.has_symbols and prior.family == "mixture":
            raise InputError("the ironing of a mixture depends on its symbols; give them values")
        listed = atoms_of(law)
        self.is_discrete = listed is not None
        if listed is None:
            listed = [] if prior.has_symbols else [(to_sympy(x), to_sympy(mass)) for x, mass in law.atoms]
        self.atoms = [(self.shared(value), self.shared(mass)) for value, mass in listed if mass != 0]
        self.stretches = [
            Stretch(*map(self.shared, (stretch.low, stretch.high, stretch.tail)))
            for stretch in prior.symbolic.stretches
        ]
        self.low, self.high = self.stretches[0].low, self.stretches[-1].high
        if prior.has_symbols and not self._require_validity():
            raise InputError("no values of its symbols make it a prior with values above zero; correct it")

    def shared(self, formula: Expr) -> Expr:
        symbolic = self.prior.symbolic
        return symbolic.in_own_symbols(S(formula)).xreplace({**self._symbols, symbolic.v: BID})

    def sales(self, price: Expr) -> Expr:
        """P(V >= price). Where symbols hide its place, the price lies in the only stretch."""
        if price == oo:
            return S.Zero
        if self._facts.at_least(self.low, price):
            return S.One
        mass = sum(mass for value, mass in self.atoms if value == price)
        for stretch in self.stretches:
            if not self._facts.at_least(price, stretch.high):
                return mass + stretch.tail.xreplace({BID: price})
        return S(mass)

    def pieces(self, name: str) -> list[Piece]:
        """The ironed virtual value wherever it is positive. `name` labels an inverse with no closed form."""
        if not self.prior.has_symbols:
            places = range(len(self.prior.pieces))
            found = [piece for place in places if (piece := self._numeric_piece(place, name))]
        elif self.is_discrete:
            found = self._ironed_steps()
        else:
            found = [self._regular_piece(name)]
        if self.high != oo and self._facts.require(0, self.high):
            found.append(Piece.flat(self.high, oo, self.high))
        if any(part.has(sympy.Float, sympy.nan) for p in found for part in (p.low, p.high, p.end, p.weight)):
            raise InputError(
                "its ironed virtual value has no closed form; use a regular prior, a discrete one, or a "
                "mixture of uniforms, or simulate the auction"
            )
        return found

    def _require_validity(self) -> bool:
        if self.is_discrete:
            values, masses = zip(*self.atoms, strict=True)
            if (total := sympy.expand(sum(masses))) != 1:
                self._facts.conditions.append(sympy.Eq(total, 1))
            pairs = [*((0, mass) for mass in masses), *pairwise(values)]
            return sympy.Eq(total, 1) != S.false and all(self._facts.require(*pair) for pair in pairs)
        parameters = [self.shared(parameter) for parameter in parameters_of(self._law)]
        pairs = [(0, parameters[place]) for place in _POSITIVE.get(self.prior.family, [0, 1])]
        pairs += [(1, parameters[1])] if self.prior.family == "pareto" else []
        return all(self._facts.require(*pair) for pair in [*pairs, (self.low, self.high), (0, self.high)])

    def _numeric_piece(self, place: int, name: str) -> Piece | None:
        symbolic, piece = self.prior.symbolic, self.prior.pieces[place]
        if piece.end <= 0 or piece.low == piece.high:
            return None
        low, high, level = symbolic.piece_forms[place]
        if piece.shape == "flat":
            return Piece.flat(low, high, level)
        weight = self.shared(symbolic.virtual_forms[symbolic.stretch_at(piece.low)])
        inverse = self._inverse(weight, place, name)
        end = oo if high == oo else sympy.expand(weight.xreplace({BID: high}))
        if piece.start >= 0:
            return Piece(low, high, sympy.expand(weight.xreplace({BID: low})), end, weight, inverse)
        return Piece(self._reserve(inverse), high, S.Zero, end, weight, inverse)

    def _regular_piece(self, name: str) -> Piece:
        facts, symbolic = self._facts, self.prior.symbolic
        weight = self.shared(symbolic.virtual_forms[0])
        if not (slope := weight.diff(BID)).has(BID):
            is_regular = facts.require(0, slope)
            if self.prior.family == "cdf":  # the hazard rate must be positive
                inner = self.low if self.low.is_finite else S.Zero
                rent = sympy.factor(inner - weight.xreplace({BID: inner}))
                is_regular &= rent == 0 or facts.require(0, rent)
        elif is_regular := symbolic.regular_if not in (None, S.false):
            facts.conditions += {symbolic.regular_if.xreplace(self._symbols)} - {S.true}
        if not is_regular:
            raise InputError("its ironing depends on its symbols; give them values")
        inverse = self._inverse(weight, 0, name)
        if self.low in (0, -oo):
            return Piece(self._reserve(inverse), self.high, S.Zero, self.high, weight, inverse)
        low = facts.largest([self.low, inverse.subs(WEIGHT, 0)])
        start = facts.largest([0, sympy.expand(weight.xreplace({BID: self.low}))])
        return Piece(low, self.high, start, self.high, weight, inverse)

    def _ironed_steps(self) -> list[Piece]:
        """A step's ironed value is a max-min of the slopes of chords of the revenue curve."""
        facts, count = self._facts, len(self.atoms)
        values = [value for value, _ in self.atoms]
        sales = [sum(mass for _, mass in self.atoms[place:]) for place in range(count + 1)]
        revenue = [*(value * share for value, share in zip(values, sales, strict=False)), S.Zero]

        def slope(i: int, j: int) -> Expr:
            return sympy.factor((revenue[i] - revenue[j]) / (sales[i] - sales[j]))

        def level(k: int) -> Expr:
            chords = [facts.smallest(slope(i, j) for j in range(k + 1, count + 1)) for i in range(k + 1)]
            return facts.largest([0, *chords])

        steps = [Piece.flat(values[k], values[k + 1], level(k)) for k in range(count - 1)]
        return [step for step in steps if step.start != 0]

    def _reserve(self, inverse: Expr) -> Expr:
        """The bid of weight zero. The family may know it where the inverse has no closed form."""
        root = inverse.subs(WEIGHT, 0)
        known = self.prior.symbolic.reserve if root.has(ImplicitInverse) else None
        return root if known is None or known.has(sympy.Float) else known.xreplace(self._symbols)

    def _inverse(self, weight: Expr, place: int, name: str) -> Expr:
        if not (slope := weight.diff(BID)).has(BID):
            return sympy.expand((WEIGHT - weight.xreplace({BID: 0})) / slope)
        symbolic = self.prior.symbolic
        if (root := symbolic.inverse_on(place)) is not None:
            return root.xreplace({**self._symbols, symbolic.w: WEIGHT})
        is_alone = self.prior.has_symbols or sum(p.end > max(p.start, 0) for p in self.prior.pieces) == 1
        name = f"inverse_{name}" if is_alone else f"inverse{place + 1}_{name}"
        function = type(name, (ImplicitInverse,), {"prior": self.prior, "place": place})
        return function(WEIGHT, *(symbol.xreplace(self._symbols) for symbol in self.prior.symbols.values()))


class ImplicitInverse(sympy.Function):
    """The bid of a given weight on one rising piece, where it has no closed form. `evalf` finds the root.

    Further arguments are the prior's symbols.
    """

    prior: Prior
    place: int
    is_real = True

    @classmethod
    def eval(cls, *arguments: Expr) -> Expr | None:
        if all(argument.is_Rational for argument in arguments):
            piece, law, weight = cls._problem(arguments)
            if isinstance(bid := piece.bid(law, weight), Fraction):
                return to_sympy(bid)
        return None

    @classmethod
    def _imp_(cls, *arguments: Any) -> Any:
        """What `sympy.lambdify` calls."""
        return np.vectorize(lambda *numbers: float(cls(*(sympy.Rational(float(x)) for x in numbers))))(
            *arguments
        )

    def _eval_evalf(self, prec: int) -> Expr | None:
        if not all(argument.is_number for argument in self.args):
            return None
        digits = prec // 3 + 5
        piece, law, weight = self._problem(
            [sympy.Rational(x.evalf(digits)) if not x.is_Rational else x for x in self.args]
        )
        bid = piece.fine_bid(law, weight, max(prec, 64)) or piece.bid(law, weight)
        return sympy.Float(to_sympy(Fraction(digits_of(bid))), precision=prec)

    @classmethod
    def _problem(cls, arguments: Any) -> tuple[Any, Any, Fraction]:
        weight, *values = arguments
        prior = cls.prior.subs(dict(zip(cls.prior.symbols, values, strict=True)))
        return prior.pieces[-1 if values else cls.place], prior.law, Fraction(weight.p, weight.q)


def welfare_pieces() -> list[Piece]:
    return [Piece(S.Zero, oo, S.Zero, oo, BID, WEIGHT)]


def from_reserve(pieces: list[Piece], reserve: Expr, facts: Facts) -> list[Piece]:
    """The pieces that a bid of at least the bidder's own reserve can reach."""
    while reserve and pieces and not facts.require(reserve, pieces[0].high):
        pieces = pieces[1:]
    if not reserve or not pieces:
        return pieces
    first = pieces[0]
    if first.is_flat and not facts.at_least(reserve, first.low) and not facts.at_least(first.low, reserve):
        facts.require(reserve, first.low)
    return [first.between(facts.largest([first.low, reserve]), first.high), *pieces[1:]]


def distinct(pieces: list[Piece]) -> list[Piece]:
    """Without a last flat piece that only continues the one before: a higher bid counts as its end."""
    return (
        pieces[:-1]
        if len(pieces) > 1 and pieces[-1].is_flat and pieces[-1].start == pieces[-2].end
        else pieces
    )


def weight_formula(pieces: list[Piece], bid: Expr) -> Expr:
    """The weight of any bid, and 0 for one that cannot win.

    It is a sum of steps and ramps, since sympy expands a Piecewise inside a condition into all its cases.
    """
    total, reached = S.Zero, S.Zero
    for piece in distinct(pieces):
        if piece.slope is None:
            height = piece.weight_at(capped(Max(bid, piece.low), piece.high))
        else:
            height = piece.start if piece.is_flat else capped(piece.weight_at(bid), piece.end)
        is_ramp = piece.slope not in (None, 0) and piece.start == reached
        rise = height - reached
        total += Max(0, rise) if is_ramp else Heaviside(bid - piece.low, 1) * rise
        reached = piece.end
    return total


def capped(value: Expr, top: Expr) -> Expr:
    return value if top == oo else Min(value, top)
