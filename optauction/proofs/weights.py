"""Each bidder's true weight, beside the rational stand-in for which the evidence was made."""

import math
from collections.abc import Iterable, Mapping, Sequence
from fractions import Fraction
from typing import Any, NamedTuple

from optauction.budget import Budget
from optauction.errors import shown
from optauction.proofs.claims import Interval, Misrounded, Refuted, Unproved, expect_keys, malformed
from optauction.proofs.priors.families import in_own_unit
from optauction.proofs.priors.schedules import BITS, Schedule, schedule_of
from optauction.proofs.priors.spec import parse
from optauction.rationals import read_fraction_text, to_fraction

TOLERANCE = Fraction(1, 10**9)  # relative: how far a rounded number may lie from its enclosure
_REFINEMENTS = (BITS, 2 * BITS, 8 * BITS)  # the last separates any two bids of 100 digits
_LONGEST_STAND_IN = 2000  # characters
_ZERO = Fraction(0)


class Level:
    """An irrational weight, in its law's own unit of money. Weights known to be proportional share one."""

    def __init__(self, schedule: Schedule, bid: Fraction, unit: Fraction, weight: Interval) -> None:
        self._schedule, self._bid, self._unit = schedule, bid, unit
        self._weights = {BITS: weight}

    def enclose(self, bits: int = BITS) -> Interval:
        if bits not in self._weights:
            self._weights[bits] = self._schedule.weight(self._bid, bits) or self._weights[BITS]
        return self._weights[bits][0] / self._unit, self._weights[bits][1] / self._unit

    def is_weight_of(self, bid: Fraction) -> bool:
        """True only if this bid, in the law's own unit, surely has this weight."""
        return self._schedule.is_level(self._bid, self._weights[BITS], bid * self._unit)


class WeightTerm(NamedTuple):
    """A true weight: `factor` times a level, or the rational number `factor` if there is no level."""

    level: Level | None
    factor: Fraction

    def enclose(self, bits: int = BITS) -> Interval:
        if self.level is None:
            return self.factor, self.factor
        low, high = (self.factor * end for end in self.level.enclose(bits))
        return min(low, high), max(low, high)

    def distance(self, number: Fraction) -> Fraction:
        """At least as far as the number lies from this weight."""
        low, high = self.enclose()
        return max(high - number, number - low)

    def times(self, factor: Fraction | int) -> "WeightTerm":
        return WeightTerm(self.level, self.factor * factor)


def collected(terms: Iterable[WeightTerm]) -> list[WeightTerm]:
    """The same sum with like terms added up. It is empty if they all cancel."""
    factors: dict[Level | None, Fraction] = {}
    for level, factor in terms:
        factors[level] = factors[level] + factor if level in factors else factor
    return [WeightTerm(level, factor) for level, factor in factors.items() if factor]


def sign_of(terms: Iterable[WeightTerm]) -> int:
    """The sign of a sum of true weights, by enclosures that are refined until they leave out 0."""
    if not (remaining := collected(terms)):
        return 0
    for bits in _REFINEMENTS:
        low, high = map(sum, zip(*(term.enclose(bits) for term in remaining), strict=True))
        if low > 0 or high < 0:
            return 1 if low > 0 else -1
    raise Unproved("a near-tie between irrational weights is too close to decide")


class Pricing:
    """One prior: its schedule, and its shape and unit, by which proportional priors are recognised."""

    def __init__(self, spec: str | None, budget: Budget) -> None:
        self.schedule, self.shape, self.unit = Schedule(), "", Fraction(1)
        if spec is not None:
            tree = parse(spec, budget)
            self.schedule = schedule_of(tree, shown(spec), budget)
            if not self.schedule.plain:
                shape, self.unit = in_own_unit(tree)
                self.shape = repr(shape)


class Weights:
    """For each bidder: `terms` holds its true weight, cut off at 0, and `values` its stand-in.

    Both are 0 for a bid under the bidder's entry in `reserves`.
    `errors` bounds the distance between the two, for the bidders where there may be one. With
    `prefer_floats`, a stated float stands in even for a rational weight, if that took a search to find.
    """

    def __init__(
        self,
        entries: Sequence[Mapping[str, Any]],
        objective: str,
        stated: Sequence[float | None],
        stand_ins: Any,
        budget: Budget,
        prefer_floats: bool = False,
    ) -> None:
        self.bids = list(map(_bid, entries))
        self.reserves = [to_fraction(e["reserve"], "a reserve") if "reserve" in e else _ZERO for e in entries]
        self.pricings: list[Pricing] = []
        self.virtual: list[Interval | None] = []  # before it is cut off; None is minus infinity
        self.terms: list[WeightTerm] = []
        self.values: list[Fraction] = []
        self.errors: dict[int, Fraction] = {}
        self.floats_differ = False  # whether `prefer_floats` changes anything
        self._levels: dict[tuple[str, str], list[Level]] = {}  # by shape, and by their first digits
        self._known: dict[tuple[str, Fraction], Level] = {}  # by shape and bid
        given = _read_stand_ins(stand_ins, len(entries))
        if (
            objective == "welfare"
        ):  # its payments and core prices are read off `values`, so these must be true
            given = {}
        pricings: dict[str | None, Pricing] = {}
        for i, (entry, bid, said) in enumerate(zip(entries, self.bids, stated, strict=True)):
            budget.check()
            spec = entry["prior"] if objective == "revenue" else None
            if spec not in pricings:
                pricings[spec] = Pricing(spec, budget)
            pricing = pricings[spec]
            virtual, term = self._weigh(pricing, bid, said)
            value = term.factor
            if "reserve" in entry and bid < self.reserves[i]:
                term, value = WeightTerm(None, _ZERO), given.get(i, _ZERO)
            elif i in given:
                value = given[i]
            elif term.level or not (pricing.schedule.plain or value == max(said or 0, 0)):
                self.floats_differ |= not term.level and said == float(value)
                if term.level or prefer_floats or said != float(value):
                    value = Fraction(max(said or 0, 0))
            self.pricings.append(pricing)
            self.virtual.append(virtual)
            self.terms.append(term)
            self.values.append(value)
            if term.level or value is not term.factor:
                self._bound_stand_in(i, shown(entry["id"]))

    def _weigh(
        self, pricing: Pricing, bid: Fraction, said: float | None
    ) -> tuple[Interval | None, WeightTerm]:
        """The stated weight only says where to look."""
        schedule, shape, unit = pricing.schedule, pricing.shape, pricing.unit
        if said and not schedule.plain:
            if said < 0 and (coarse := schedule.confirm_negative(bid, Fraction(said))):
                return coarse, WeightTerm(None, _ZERO)
            level = self._known.get((shape, bid / unit)) or next(
                (near for near in self._levels_near(pricing, said) if near.is_weight_of(bid / unit)), None
            )
            if level:
                self._known[shape, bid / unit] = level
                return WeightTerm(level, unit).enclose(), WeightTerm(level, unit)
        virtual = schedule.weight(bid)
        if virtual is None or virtual[1].numerator <= 0:
            return virtual, WeightTerm(None, _ZERO)
        if virtual[0] == virtual[1]:
            return virtual, WeightTerm(None, virtual[0])
        level = Level(schedule, bid, unit, virtual)
        if sign_of([WeightTerm(level, unit)]) < 0:
            return virtual, WeightTerm(None, _ZERO)
        self._known[shape, bid / unit] = level
        self._levels.setdefault((shape, _digits(virtual[1], unit)), []).append(level)
        return virtual, WeightTerm(level, unit)

    def _levels_near(self, pricing: Pricing, weight: Fraction | float) -> list[Level]:
        return self._levels.get((pricing.shape, _digits(weight, pricing.unit)), [])

    def _bound_stand_in(self, i: int, name: str) -> None:
        term, value = self.terms[i], self.values[i]
        if error := term.distance(value):
            self.errors[i] = error
        if error > TOLERANCE * max(abs(self.bids[i]), term.enclose()[1]):
            raise Refuted(f"the virtual value of {name} is not near its stand-in, {shown(_rounded(value))}")
        if bool(value) != bool(term.factor):
            raise Misrounded(f"the virtual value of {name} is {'not ' * bool(value)}positive")

    def enclosure(self, i: int) -> Interval:
        """Holds the true weight and the stand-in."""
        value = self.values[i]
        if i not in self.errors:
            return value, value
        low, high = self.terms[i].enclose()
        return max(min(low, value), _ZERO), max(high, value)

    def terms_near(self, i: int, weight: Fraction) -> list[WeightTerm]:
        """The true weights, under bidder i's prior, for which this number may stand."""
        pricing = self.pricings[i]
        return [
            WeightTerm(None, weight),
            *(WeightTerm(level, pricing.unit) for level in self._levels_near(pricing, weight)),
        ]

    def flat_stretch(self, i: int, term: WeightTerm) -> Interval | None:
        """Bids at the start and the end of a stretch on which bidder i surely has this weight, if any."""
        schedule, (low, high) = self.pricings[i].schedule, term.enclose()
        if term.level is None:
            start, end = schedule.threshold(low, False)[1], schedule.threshold(low, True)[0]
            return (start, end) if start < end else None
        step = (high - low) * 2**24  # far enough from the level for one price to be clearly the best
        start, end = schedule.threshold(low - step, True)[1], schedule.threshold(high + step, False)[0]
        # Profit falls with the square of the distance from an end, and that must outweigh the enclosure.
        inset = (end - start) / 2 ** (BITS // 3 + 4)
        inner = start + inset, end - inset
        return inner if start < end and all(term.level.is_weight_of(b / term.factor) for b in inner) else None


def _bid(entry: Mapping[str, Any]) -> Fraction:
    if "bid" in entry:
        return to_fraction(entry["bid"], "a bid")
    return max(to_fraction(option["bid"], "a bid") for option in entry["alternatives"])


def _rounded(number: Fraction | float) -> float:
    return float(number) if -1e308 < number < 1e308 else math.inf


def _digits(weight: Fraction | float, unit: Fraction) -> str:
    return f"{_rounded(weight) / float(unit):.7e}"


def _read_stand_ins(stand_ins: Any, count: int) -> dict[int, Fraction]:
    given = {}
    positions = set(map(str, range(count))) if stand_ins else ()
    for key, text in expect_keys(stand_ins, positions, "stand_ins").items():
        given[int(key)] = read_fraction_text(text, "a stand-in")
        if given[int(key)] < 0 or len(text) > _LONGEST_STAND_IN:
            raise malformed(f"the stand-in {shown(text)} is negative or too long")
    return given
