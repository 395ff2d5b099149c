"""The ironed virtual value as a sequence of pieces, and its inverse, for one number or for arrays."""

import math
from bisect import bisect_left
from collections.abc import Callable
from fractions import Fraction
from functools import cached_property
from itertools import pairwise
from operator import attrgetter

import numpy as np

from optauction.priors.ironing.arcs import is_ironing_proved, is_piecewise_uniform
from optauction.priors.ironing.hull import iron
from optauction.priors.ironing.pieces import NEAR, Piece
from optauction.priors.law import Law, out_of_reach
from optauction.priors.precision import (
    MOST_BITS,
    Rounded,
    bits_for,
    digits_of,
    has_lost_digits,
    least_bid,
    restored,
)
from optauction.rationals import Number

_LOW, _HIGH, _LEVEL = map(attrgetter, ("low", "high", "start"))


class Schedule:
    """Floats decide what is far apart. What is near is decided exactly, or to as many digits as it takes."""

    def __init__(self, law: Law) -> None:
        self.law = law

    @cached_property
    def pieces(self) -> tuple[Piece, ...]:
        self.law.check_tail()
        return tuple(iron(self.law))

    @cached_property
    def is_proved(self) -> bool:
        return is_ironing_proved(self.law)

    @cached_property
    def ironed_pieces(self) -> tuple[int, ...]:
        """The positions of the flat pieces that pool several values; a lone discrete step is not one."""
        flats = [i for i in self._flats if digits_of(self.pieces[i].low) < digits_of(self.pieces[i].high)]
        if self.law.continuous:
            return tuple(flats)
        following = dict(pairwise(self.law.knots))
        return tuple(i for i in flats if following[self.pieces[i].low] < self.pieces[i].high)

    @cached_property
    def reserve(self) -> Number:
        return self.threshold(Fraction(0), strict=True)

    def weight(self, bid: Fraction, bits: int | None = None) -> Number:
        """Exact, or Rounded to `bits` bits: by default enough for the bid's own length."""
        # Comparing and multiplying Fractions would be most of the cost of a large auction. Rounding keeps
        # order, so a float that is clear of the edges settles the piece.
        top, bottom = bid.as_integer_ratio()
        rounded, edges = top / bottom, self._edges
        place = bisect_left(edges, rounded) - 1
        if not (0 <= place < len(edges) - 1 and self._clear[place][0] < rounded < self._clear[place][1]):
            if bid < self.law.low:
                return -math.inf
            if bid >= self.law.high:
                high = self.law.high
                if isinstance(high, Fraction):
                    return high
                return Rounded(Fraction(high), Fraction(math.ulp(high)))
            place = _first(range(1, len(self.pieces)), lambda place: self._starts_above(place, bid))
        if line := self._whole_lines[place]:
            return Fraction(line[0] * top + line[1] * bottom, line[2] * bottom)
        return self.pieces[place].weight(self.law, bid, bits or bits_for(top.bit_length()))

    def threshold(self, weight: Fraction, strict: bool) -> Number:
        """The inverse jumps only at flat pieces, so the side of each level is all that must be exact."""
        flats, pieces = self._flats, self.pieces
        found = _first(flats, lambda place: self._side(place, _LEVEL, weight) >= strict)
        first = flats[found - 1] + 1 if found else 0
        stop = flats[found] if found < len(flats) else len(pieces)
        if stop - first > 1:
            first += _first(range(first, stop - 1), lambda place: not self._ends_below(place, weight))
        for piece in pieces[first:stop]:
            if (bid := piece.bid(self.law, weight)) is not piece.high:
                return bid
        return pieces[stop].low if stop < len(pieces) else self.law.high

    def flat_near(self, weight: Fraction, doubt: Fraction, bits: int) -> Piece | None:
        """The flat stretch whose level, to `bits` bits, lies within `doubt` of this weight."""
        found = _first(self._flats, lambda place: self._side(place, _LEVEL, weight - doubt) >= 0)
        if found == len(self._flats) or self._side(self._flats[found], _LEVEL, weight + doubt) > 0:
            return None
        piece = self.pieces[self._flats[found]]
        return piece.refine(bits) if piece.refine else piece

    def weight_array(self, bids: np.ndarray) -> np.ndarray:
        """In floating point, so a weight is only as accurate as the last digits of its bid."""
        low, high = self.law.bid_span
        inside, place = bids.clip(low, high).ravel(), self._places(bids.ravel())
        _, top, start, end, slope, intercept = self._table[:, place]
        with np.errstate(invalid="ignore"):
            weights = np.where(slope == 0, intercept, slope * inside + intercept)
        if np.any(curved := np.isnan(slope)):
            curved = np.broadcast_to(curved, inside.shape)
            weights[curved] = self.law.virtual(np.minimum(inside, np.nextafter(top, -np.inf))[curved])
            if (lost := np.isnan(weights) & ~np.isnan(inside)).any():
                raise out_of_reach(self.law.spec, inside[lost][0])
        weights = np.where(inside >= high, self.law.span[1], weights.clip(start, end))
        weights = np.where(np.isnan(inside), np.nan, weights)
        return np.where(bids < low, -np.inf, weights.reshape(bids.shape))

    def accurate_weight_array(self, bids: np.ndarray) -> np.ndarray:
        """As `weight_array`, but a weight near zero keeps its own digits, and its sign."""
        weights = self.weight_array(bids)
        lost = has_lost_digits(weights, bids)
        lost[lost] = ~self._is_exact_flat[self._places(bids[lost])]
        return restored(weights, bids, lost, self.weight)

    def threshold_array(self, weights: np.ndarray, strict: bool) -> np.ndarray:
        wanted = weights.ravel()
        found = np.searchsorted(self._table[3], wanted, "right" if strict else "left")
        place = found.clip(max=len(self.pieces) - 1)
        low, high, start, end, slope, intercept = self._table[:, place]
        with np.errstate(all="ignore"):
            bids = ((wanted - intercept) / slope).clip(low, high)
        curved = np.isnan(slope) & (start < wanted) & (wanted < end)
        for index in np.unique(place[curved]):
            chosen = curved & (place == index)
            bids[chosen] = self.pieces[index].bids(self.law, wanted[chosen])
        bids = np.where(wanted <= start, low, np.where(wanted >= end, high, bids))
        bids = np.where(found > place, self.law.span[1], bids)
        if (at_zero := wanted == 0).any():  # a flat level within rounding of zero must not decide the reserve
            bids[at_zero] = float(self.reserve if strict else self.threshold(Fraction(0), strict))
        return np.where(np.isnan(wanted), np.nan, bids).reshape(weights.shape)

    def _starts_above(self, place: int, bid: Fraction) -> bool:
        if self.pieces[place].refine:
            return self._side(place, _LOW, bid) > 0
        return self._side(place - 1, _HIGH, bid) > 0

    def _ends_below(self, place: int, weight: Fraction) -> bool:
        """Whether this piece's weights are all clearly lower."""
        piece = self.pieces[place]
        return weight - piece.end > (0 if isinstance(piece.end, Fraction) else NEAR * _size(piece, piece.end))

    def _side(self, place: int, field: Callable[[Piece], Number], value: Fraction) -> int:
        """The sign of a flat piece's level or end, less the value.

        Where the density is piecewise constant, an inexact number is known to be irrational, so refining it
        must end. Elsewhere, a number that agrees with the value to MOST_BITS is taken to equal it.
        """
        piece = self.pieces[place]
        number, bits = field(piece), bits_for(value.numerator.bit_length())
        if piece.refine and abs(float(number) - float(value)) <= NEAR * _size(piece, number):
            while isinstance(number := field(piece.refine(bits)), Rounded):
                if abs(number.digits - value) > number.error:
                    break
                if bits >= MOST_BITS and not self._is_piecewise_uniform:
                    is_narrow = number.error * 2 ** (bits // 2) < _size(piece, number)
                    return 0 if is_narrow else _sign(number, value)
                bits = 4 * bits if self._is_piecewise_uniform else MOST_BITS
        return _sign(number, value)

    def _places(self, bids: np.ndarray) -> np.ndarray | int:
        return np.searchsorted(self._least_bids, bids, "right") if len(self.pieces) > 1 else 0

    @cached_property
    def _is_piecewise_uniform(self) -> bool:
        return is_piecewise_uniform(self.law)

    @cached_property
    def _flats(self) -> list[int]:
        return [place for place, piece in enumerate(self.pieces) if piece.shape == "flat"]

    @cached_property
    def _is_exact_flat(self) -> np.ndarray:
        return np.array([piece.shape == "flat" and not piece.refine for piece in self.pieces])

    @cached_property
    def _edges(self) -> list[float]:
        return [*(float(piece.low) for piece in self.pieces), float(self.law.high)]

    @cached_property
    def _clear(self) -> list[tuple[float, float]]:
        """For each piece, the floats between which a bid surely lies in it."""
        margins = [NEAR * _size(piece, piece.low) if piece.refine else 0.0 for piece in self.pieces]
        wider = [max(pair) for pair in pairwise([0.0, *margins, 0.0])]
        return [
            (low + below, high - above)
            for (low, high), (below, above) in zip(pairwise(self._edges), pairwise(wider), strict=True)
        ]

    @cached_property
    def _least_bids(self) -> np.ndarray:
        return np.array([least_bid(piece.low) for piece in self.pieces[1:]])

    @cached_property
    def _whole_lines(self) -> list[tuple[int, int, int] | None]:
        return [_whole_line(piece) for piece in self.pieces]

    @cached_property
    def _table(self) -> np.ndarray:
        """One row for each field of the pieces, with NaN for the slope and intercept of a curved one."""
        rows = [(p.low, p.high, p.start, p.end, p.slope, p.intercept) for p in self.pieces]
        return np.array(rows, dtype=float).T


def _first(places: range | list[int], holds: Callable[[int], bool]) -> int:
    """How many places come before the first for which it holds, given that it holds from there on."""
    return bisect_left(places, True, key=holds)


def _size(piece: Piece, number: Number) -> float:
    """The size of the terms from which a number of this piece was computed."""
    return sum(abs(float(term)) for term in (number, piece.low, piece.high) if math.isfinite(term))


def _sign(number: Number, value: Fraction) -> int:
    digits = digits_of(number)
    return (digits > value) - (digits < value)


def _whole_line(piece: Piece) -> tuple[int, int, int] | None:
    """(a, b, c) such that an affine piece's weight is (a * bid + b) / c."""
    if not piece.slope or not isinstance(piece.intercept, Fraction):
        return None
    (a, c), (b, d) = piece.slope.as_integer_ratio(), piece.intercept.as_integer_ratio()
    return a * d, b * c, c * d
