"""The derivation of a prior in sympy. Each result is worked out on first use, under a deadline."""

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from fractions import Fraction
from functools import cached_property
from itertools import islice, permutations
from typing import Any

import numpy as np
import sympy
from sympy import Expr

from optauction.errors import InputError
from optauction.priors.deadline import SYMBOLIC_SECONDS, Overdue, within
from optauction.priors.families.table import build
from optauction.priors.ironing.arcs import is_piecewise_uniform
from optauction.priors.ironing.schedule import Schedule
from optauction.priors.law import Unspecified
from optauction.priors.parsing.expressions import V, is_plain_ratio, rent_of, to_sympy
from optauction.priors.parsing.syntax import substitute
from optauction.priors.regularity import Regularity, judge
from optauction.priors.symbolic.stretches import (
    NoClosedForm,
    Stretch,
    atoms_of,
    family_of,
    parameters_of,
    stretches_of,
)
from optauction.rationals import Number

_W = sympy.Dummy("w")
_BY_ROOTS = "no closed form was found; bracketed roots give it to 1e-12"
_TRIAL_VALUES = [Fraction(text) for text in ("2", "3", "7", "1/3", "2/3", "11", "13", "17")]


class Symbolic:
    """Expressions in the value `v`, valid on the support; `inverse` is in the weight `w`.

    A result with no closed form is None, and `notes` then says why.
    """

    def __init__(self, schedule: Schedule, own_symbols: Mapping[str, sympy.Symbol]) -> None:
        law = schedule.law
        self.schedule, self._law = schedule, law
        self._names = sorted(law.symbols) if isinstance(law, Unspecified) else []
        self.v = own_symbols.get("v", V)
        self.w = sympy.Symbol("weight" if "w" in self._names else "w")
        self._renaming = {
            sympy.Symbol(name): own_symbols.get(name, sympy.Symbol(name)) for name in self._names
        }
        self._renaming |= {V: self.v, _W: self.w}
        self.notes: dict[str, str] = {}

    def _attempt(self, name: str, work: Callable[[], Any]) -> Any:
        try:
            return within(SYMBOLIC_SECONDS, lambda: self.in_own_symbols(work()))
        except NoClosedForm as error:
            self.notes[name] = str(error)
        except Overdue:
            self.notes[name] = f"sympy found no closed form within {SYMBOLIC_SECONDS:g} seconds"
        except (NotImplementedError, TypeError, ValueError, sympy.PolynomialError):
            self.notes[name] = "sympy cannot derive it"
        return None

    def in_own_symbols(self, result: sympy.Basic) -> sympy.Basic:
        changes = {old: new for old, new in self._renaming.items() if old != new}
        return result.xreplace(changes | {f: sympy.Float(f, 15) for f in result.atoms(sympy.Float)})

    @cached_property
    def support(self) -> Any:
        """The lowest and the highest value."""
        if not self._names:
            return sympy.Tuple(to_sympy(self._law.low), to_sympy(self._law.high))
        return self._attempt("support", lambda: sympy.Tuple(self.stretches[0].low, self.stretches[-1].high))

    @cached_property
    def cdf(self) -> Any:
        return self._attempt(
            "cdf", lambda: self._joined([_shortest(1 - stretch.tail) for stretch in self.stretches])
        )

    @cached_property
    def density(self) -> Any:
        """That of the continuous part."""
        return self._attempt(
            "density", lambda: self._joined([sympy.factor_terms(-s.tail.diff(V)) for s in self.stretches])
        )

    @cached_property
    def hazard_rate(self) -> Any:
        """f / (1 - F). For a discrete prior, P(V = v) / P(V >= v)."""

        def work() -> Expr:
            if self._atoms is None:
                return self._joined([_shortest(1 / rent) for rent in self._rents])
            steps = zip(self._atoms, self.stretches, strict=True)
            return self._joined([mass / (mass + step.tail) for (_, mass), step in steps])

        return self._attempt("hazard_rate", work)

    @cached_property
    def virtual_value(self) -> Any:
        return self._attempt("virtual_value", lambda: self._joined(self.virtual_forms))

    @cached_property
    def ironed_value(self) -> Any:
        def work() -> Expr:
            if self._names:
                if self.regularity is None:
                    raise NoClosedForm("the ironing depends on the values of the symbols")
                return self._joined(self.virtual_forms)
            cases = []
            for piece, (_, high, level) in zip(self.schedule.pieces, self.piece_forms, strict=True):
                formula = level if piece.shape == "flat" else self.virtual_forms[self.stretch_at(piece.low)]
                cases.append((formula, sympy.Lt(V, high, evaluate=False)))
            return _piecewise(cases)

        return self._attempt("ironed_value", work)

    @cached_property
    def inverse(self) -> Any:
        """The lowest bid whose ironed virtual value reaches w, for w within that value's range."""

        def work() -> Expr:
            if self._names:
                _ = self._specimen  # which refuses all but a single stretch or atom
                return self._root(-1) if self._atoms is None else self._atoms[0][0]
            pieces, cases = self.schedule.pieces, []
            for index, (piece, (low, _, _)) in enumerate(zip(pieces, self.piece_forms, strict=True)):
                before = pieces[index - 1].end if index else piece.start
                if before < piece.start or (piece.shape == "flat" and not index):
                    cases.append((low, self._level(index, piece.start) >= _W))
                if piece.shape != "flat":
                    cases.append((self._root(index), self._level(index, piece.end) >= _W))
            return _piecewise(cases)

        return self._attempt("inverse", work)

    @cached_property
    def reserve(self) -> Any:
        return self._attempt("reserve", self._reserve)

    @cached_property
    def flat_stretches(self) -> Any:
        """(low, high, level) for each stretch of bids that share one ironed value."""

        def work() -> sympy.Tuple:
            if self._names:
                raise NoClosedForm("the ironing depends on the values of the symbols")
            return sympy.Tuple(
                *(sympy.Tuple(*self.piece_forms[index]) for index in self.schedule.ironed_pieces)
            )

        return self._attempt("flat_stretches", work)

    @cached_property
    def regular_if(self) -> Any:
        """The condition on the symbols under which the prior is regular."""

        def work() -> Any:
            if not self._names:
                return sympy.sympify(judge(self.schedule).regular)
            if (condition := family_of(self._law).regular_if(*parameters_of(self._law))) is None:
                raise NoClosedForm("that depends on the values of the symbols")
            return sympy.true if condition is True else condition

        return self._attempt("regular_if", work)

    @cached_property
    def regularity(self) -> Regularity | None:
        """The verdict, if it holds for every value of the symbols."""
        always = self.regular_if is sympy.true
        return Regularity(True, True, "it is so for every value of the symbols") if always else None

    # What follows serves the derivation of auctions. It is in the plain symbols of the prior's text.

    def inverse_on(self, place: int) -> Expr | None:
        """The bid that has the weight `w` on one rising piece, in the user's symbols."""

        try:
            return within(SYMBOLIC_SECONDS, lambda: self.in_own_symbols(self._root(place)))
        except (NoClosedForm, Overdue, NotImplementedError, TypeError, ValueError, sympy.PolynomialError):
            return None

    @cached_property
    def stretches(self) -> list[Stretch]:
        return stretches_of(self._law)

    @cached_property
    def _atoms(self) -> list[tuple[Expr, Expr]] | None:
        return atoms_of(self._law)

    @cached_property
    def _rents(self) -> list[Expr]:
        if self._atoms is None:
            return [rent_of(stretch.tail) if stretch.tail.has(V) else sympy.oo for stretch in self.stretches]
        steps = zip(self._atoms, self.stretches, strict=True)
        return [(step.high - step.low) * step.tail / mass for (_, mass), step in steps]

    @cached_property
    def virtual_forms(self) -> list[Expr]:
        if self._atoms is None:
            return [-rent if rent.is_infinite else _shortest(V - rent) for rent in self._rents]
        return [step.low - rent for step, rent in zip(self.stretches, self._rents, strict=True)]

    def _joined(self, formulas: Sequence[Expr]) -> Expr:
        tests = [sympy.Lt(V, stretch.high, evaluate=False) for stretch in self.stretches]
        return _piecewise(list(zip(formulas, tests, strict=True)))

    def stretch_at(self, value: Number) -> int:
        point = to_sympy(value)
        return sum(bool(stretch.high <= point) for stretch in self.stretches[:-1])

    @cached_property
    def piece_forms(self) -> list[list[Expr]]:
        """Each piece's low, high and first weight: square roots where the density is piecewise constant."""
        pieces = self.schedule.pieces
        forms = [[to_sympy(number) for number in (piece.low, piece.high, piece.start)] for piece in pieces]
        if not is_piecewise_uniform(self._law):
            return forms
        for index, piece in enumerate(pieces):
            if piece.shape == "flat" and isinstance(piece.start, float):
                ends = [self._end_at_weight(piece.low), self._end_at_weight(piece.high)]
                profits = [
                    (end - _W) * self._sales(x, end)
                    for x, end in zip((piece.low, piece.high), ends, strict=True)
                ]
                levels = sympy.solve(profits[0] - profits[1], _W)
                level = min(levels, key=lambda root: abs(complex(root) - piece.start))
                forms[index] = [*(sympy.expand(end.subs(_W, level)) for end in ends), level]
                if index:
                    forms[index - 1][1] = forms[index][0]
                if index + 1 < len(forms):
                    forms[index + 1][0] = forms[index][1]
        return forms

    def _end_at_weight(self, end: Number) -> Expr:
        """An end of a flat stretch is a knot, or else the point of an affine piece that has its level."""
        if isinstance(end, Fraction):
            return to_sympy(end)
        slope, intercept = map(to_sympy, self._law.virtual_line(Fraction(end)) or ())
        return (_W - intercept) / slope

    def _sales(self, near: Number, price: Expr) -> Expr:
        point = Fraction(near)
        tail, density = map(to_sympy, self._law.exact_tail(point) or ())
        atom = to_sympy(dict(self._law.atoms).get(point, Fraction(0)))
        return tail + atom - density * (price - to_sympy(point))

    def _level(self, index: int, weight: Number) -> Expr:
        """A weight at an end of this piece, in the form of the flat stretch that has it, if one does."""
        for near in range(max(index - 1, 0), min(index + 2, len(self.piece_forms))):
            if (piece := self.schedule.pieces[near]).shape == "flat" and piece.start == weight:
                return self.piece_forms[near][2]
        return to_sympy(weight)

    @cached_property
    def _specimen(self) -> tuple[Schedule, dict[Expr, Expr]]:
        """The prior at some admissible values of its symbols, to choose the right branch of a root."""
        if not isinstance(self._law, Unspecified):
            return self.schedule, {}
        if len(self.stretches) > 1 or self._law.family == "mixture":
            raise NoClosedForm("that depends on the values of the symbols")
        for trial in islice(permutations(_TRIAL_VALUES, len(self._names)), 30):
            values = {
                name: -size if self._renaming[sympy.Symbol(name)].is_nonpositive else size
                for name, size in zip(self._names, trial, strict=True)
            }
            with suppress(InputError):
                specimen = Schedule(build(substitute(self._law.call, values)))
                _ = specimen.reserve
                return specimen, {sympy.Symbol(name): to_sympy(value) for name, value in values.items()}
        raise NoClosedForm("no values of the symbols were found that make this a prior")

    def _root(self, place: int) -> Expr:
        """The solution of virtual value = w that lies on this piece; with symbols, on the last."""
        schedule = self._specimen[0]
        piece = schedule.pieces[-1 if self._names else place]
        virtual = self.virtual_forms[0 if self._names else self.stretch_at(piece.low)]
        ends = np.array([float(piece.low), math.nextafter(float(piece.high), -math.inf)])
        low, high = np.exp(schedule.law.log_sf(ends))
        shares = np.array([0.1, 0.5, 0.9])
        bids = schedule.law.quantile(1 - shares * low - (1 - shares) * high)
        checks = zip(schedule.weight_array(bids).tolist(), bids.tolist(), strict=True)
        return self._solve(virtual - _W, [({_W: weight}, bid) for weight, bid in checks])

    def _solve(self, equation: Expr, checks: list[tuple[dict[Expr, float], float]]) -> Expr:
        """The root in v that agrees with the numbers. Only equations of low degree are put to sympy."""
        powers = [power.exp for power in equation.atoms(sympy.Pow) if power.base.has(V)]
        varying = any(call.has(V) for call in equation.atoms(sympy.Function))
        if varying or not all(power.is_Rational and max(abs(power.p), power.q) <= 3 for power in powers):
            raise NoClosedForm(_BY_ROOTS)
        for root in sympy.solve(equation, V, check=False, simplify=False, cubics=False, quartics=False):
            if not root.has(sympy.CRootOf):
                found = [complex(root.xreplace(self._specimen[1]).subs(values)) for values, _ in checks]
                if all(abs(x - bid) <= 1e-8 * abs(bid) for x, (_, bid) in zip(found, checks, strict=True)):
                    return _shortest(root)
        raise NoClosedForm(_BY_ROOTS)

    def _reserve(self) -> Expr:
        if not self._names and isinstance(exact := self.schedule.reserve, Fraction):
            return to_sympy(exact)
        if (formula := family_of(self._law).reserve_formula(*parameters_of(self._law))) is not None:
            return formula
        if not self._names:
            reserve = float(self.schedule.reserve)
            return self._solve(self.virtual_forms[self.stretch_at(reserve)], [({}, reserve)])
        specimen, low = self._specimen[0], self.stretches[0].low
        if self._atoms is not None:
            return low
        if is_plain_ratio(self.virtual_forms[0]) and not (slope := self.virtual_forms[0].diff(V)).has(V):
            root = sympy.cancel(-self.virtual_forms[0].subs(V, 0) / slope)
        else:
            root = self._solve(self.virtual_forms[0], [({}, float(specimen.reserve))])
        return root if low in (0, -sympy.oo) else low if root == 0 else sympy.Max(low, root)


def _piecewise(cases: list[tuple[Expr, Any]]) -> Expr:
    """The last case takes whatever the others leave."""
    last = cases[-1][0]
    return last if len(cases) == 1 else sympy.Piecewise(*cases[:-1], (last, True), evaluate=False)


def _shortest(formula: Expr) -> Expr:
    forms = [formula, sympy.expand_mul(formula), sympy.factor_terms(formula)]
    if is_plain_ratio(formula):
        forms += [sympy.cancel(formula), sympy.expand(sympy.cancel(formula))]
    return min(forms, key=sympy.count_ops)
