"""A law's survival function in sympy, from each knot to the next."""

from dataclasses import dataclass
from itertools import pairwise

import sympy
from sympy import Expr

from optauction.priors.law import Law, Parameter, Unspecified
from optauction.priors.parsing.expressions import V, to_sympy

MOST_POINTS = 1000
MOST_STRETCHES = 20


class NoClosedForm(Exception):
    """The message says why."""


@dataclass(frozen=True)
class Stretch:
    """P(V > v) for v from low up to high."""

    low: Expr
    high: Expr
    tail: Expr


def family_of(law: Law) -> type[Law]:
    return law.kind if isinstance(law, Unspecified) else type(law)


def parameters_of(law: Law) -> list[Expr]:
    """The single-valued parameters. A family that takes lists or names has no formula in them."""
    if not set(family_of(law).signature.values()) <= {Parameter.NUMBER, Parameter.END, Parameter.FORMULA}:
        return []
    trees = (law.tree, *law.parameters[1:]) if hasattr(law, "tree") else law.parameters
    return [to_sympy(tree) for tree in trees]


def atoms_of(law: Law) -> list[tuple[Expr, Expr]] | None:
    """The values in order and their probabilities, if the law is discrete. Symbols are taken as listed."""
    if not isinstance(law, Unspecified):
        if not law.continuous and len(law.atoms) > MOST_POINTS:
            raise NoClosedForm(f"formulas are not written out for more than {MOST_POINTS:,} values")
        atoms = None if law.continuous else list(law.atoms)
    else:
        atoms = law.kind.listed_atoms(*law.parameters)
    if atoms is None:
        return None
    pairs = [(to_sympy(value), to_sympy(mass)) for value, mass in atoms]
    return sorted(pairs) if all(value.is_number for value, _ in pairs) else pairs


def stretches_of(law: Law) -> list[Stretch]:
    """The survival function between each knot and the next."""
    if family_of(law).survival is not Law.survival:
        return [Stretch(*map(sympy.S, family_of(law).survival(V, *parameters_of(law)) or ()))]
    if (atoms := atoms_of(law)) is not None:
        steps = [Stretch(atoms[-1][0], atoms[-1][0], sympy.S.Zero)]
        for (value, _), (above, mass) in reversed(list(pairwise(atoms))):
            steps.append(Stretch(value, above, steps[-1].tail + mass))
        return steps[::-1]
    if law.family != "mixture":
        raise NoClosedForm("a scipy distribution has numerical methods only")
    parts = [
        (to_sympy(share), stretches_of(part)) for share, part in zip(*law.parameters, strict=True) if share
    ]
    ends = {end for _, own in parts for stretch in own for end in (stretch.low, stretch.high)}
    if len(ends) > MOST_STRETCHES:
        raise NoClosedForm(f"formulas are not written out for more than {MOST_STRETCHES} stretches")
    if not all(end.is_number for end in ends):
        low = sympy.Min(*(own[0].low for _, own in parts))
        high = sympy.Max(*(own[-1].high for _, own in parts))
        return [Stretch(low, high, sum(share * _everywhere(own) for share, own in parts))]
    return [
        Stretch(low, high, sum(share * _from(own, low) for share, own in parts))
        for low, high in pairwise(sorted(ends))
    ]


def _from(stretches: list[Stretch], point: Expr) -> Expr:
    if point < stretches[0].low:
        return sympy.S.One
    return next((stretch.tail for stretch in stretches if point < stretch.high), sympy.S.Zero)


def _everywhere(stretches: list[Stretch]) -> Expr:
    cases = [(stretch.tail, stretch.high > V) for stretch in stretches]
    return sympy.Piecewise((1, stretches[0].low > V), *cases, (0, True))
