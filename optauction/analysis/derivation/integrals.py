"""Definite integrals of sums of powers and exponentials. Anything else stays an unevaluated integral.

sympy's own `integrate` is too slow for thousands of small integrals, and may not end.
"""

from collections import defaultdict
from contextlib import suppress
from typing import Any

import mpmath
import sympy
from sympy import Expr, S, oo

from optauction.analysis.derivation.curves import ImplicitInverse
from optauction.analysis.derivation.facts import Facts
from optauction.analysis.derivation.names import first_free
from optauction.priors.deadline import Overdue, within

Terms = dict[tuple[Expr, Expr, Expr], Expr]  # (p, a, g): c, for the sum of c x^p exp(a x) g(x)
_PLAIN = (S.Zero, S.Zero, S.One)
_GUARD_BITS = 10  # beyond those asked for, so that the estimate of the error can meet them
_AGREEMENT = 1e-9  # relative: how closely quadrature must confirm a closed form that sympy finds


class OpenIntegral(sympy.Integral):
    """An integral that is worked out numerically only when asked.

    sympy evaluates whatever counts as a number just to order a sum for printing, which for nested
    integrals takes minutes.
    """

    is_number = False

    def _as_code(self, printer: Any) -> str:
        """One integral for each variable: `lambdify` takes a multiple integral's limits to be constants."""
        nested = self.function
        for limit in self.limits:
            nested = Expr.__new__(sympy.Integral, nested, limit)
        return printer._print_Integral(nested)

    _mpmathcode = _numpycode = _as_code

    def _eval_evalf(self, prec: int) -> Expr | None:
        if self.free_symbols:
            return None
        if len(self.limits) > 1 or self.function.has(ImplicitInverse):
            return sympy.Integral(*self.args)._evalf(prec)
        x, *ends = self.limits[0]
        # Compiled from the derived formula, which is far faster than evalf at each node.
        function = sympy.lambdify(x, self.function, "mpmath", dummify=True)
        with mpmath.workprec(prec + _GUARD_BITS):
            value, error = mpmath.quad(function, [end._to_mpmath(prec) for end in ends], error=True)
            is_accurate = error <= mpmath.ldexp(abs(value), -prec)
        return sympy.Float(value, precision=prec) if is_accurate else sympy.Integral(*self.args)._evalf(prec)


def integral(formula: Expr, x: sympy.Symbol, low: Expr, high: Expr, facts: Facts) -> Expr:
    """The integral over positive x."""
    if low == high:
        return S.Zero
    done, left = [], []
    for (power, rate, other), factor in _terms(formula, x).items():
        primitive = _primitive(x, power, rate, high == oo, facts) if other == 1 else None
        if primitive is None:
            left.append(factor * x**power * sympy.exp(rate * x) * other)
        else:
            top = 0 if high == oo else primitive.xreplace({x: high})
            done.append(factor * (top - primitive.xreplace({x: low})))
    if (rest := sympy.Add(*left)) != 0:
        # Printed forms know a variable only by its name, so it must differ from all that it encloses.
        taken = {symbol.name for symbol in sympy.Tuple(rest, low, high).atoms(sympy.Symbol) - {x}}
        inner = sympy.Dummy(first_free("u", taken), positive=True)
        done.append(OpenIntegral(rest.xreplace({x: inner}), (inner, low, high)))
    return sympy.Add(*done)


def _primitive(x: Expr, power: Expr, rate: Expr, is_endless: bool, facts: Facts) -> Expr | None:
    """An antiderivative of x^power exp(rate x). If the range is endless, it must vanish at infinity."""
    if rate == 0 and power == -1:
        return None if is_endless else sympy.log(x)
    signs = facts.signs(power + 1 if rate == 0 else rate)
    if 0 in signs or (is_endless and signs != {-1}):
        return None
    if rate == 0:
        return x ** (power + 1) / (power + 1)
    if not (power.is_Integer and power >= 0):
        return None
    by_parts = (sympy.ff(power, k) * (-1) ** k * x ** (power - k) / rate ** (k + 1) for k in range(power + 1))
    return sympy.exp(rate * x) * sympy.Add(*by_parts)


def _terms(formula: Expr, x: Expr) -> Terms:
    if not formula.has(x):
        return {_PLAIN: formula}
    if formula.is_Add:
        return _collected([item for part in formula.args for item in _terms(part, x).items()])
    base, exponent = formula.as_base_exp()
    if formula.is_Mul or (exponent.is_Integer and exponent > 1):
        product = {_PLAIN: S.One}
        parts = [_terms(y, x) for y in formula.args] if formula.is_Mul else [_terms(base, x)] * int(exponent)
        for part in parts:
            product = _collected(
                [
                    ((p + q, a + b, g * h), c * d)
                    for (p, a, g), c in product.items()
                    for (q, b, h), d in part.items()
                ]
            )
        return product
    if base is sympy.E and not (rate := exponent.diff(x)).has(x):
        return {(S.Zero, sympy.factor(rate), S.One): sympy.exp(exponent.xreplace({x: 0}))}
    scale, varying = sympy.factor_terms(base).as_independent(x, as_Add=False)
    if not exponent.has(x) and varying in (x, 1 / x):
        return {(exponent if varying == x else -exponent, S.Zero, S.One): scale**exponent}
    return {(S.Zero, S.Zero, formula): S.One}


def _collected(items: list[tuple[tuple[Expr, Expr, Expr], Expr]]) -> Terms:
    grouped = defaultdict(list)
    for key, factor in items:
        grouped[key].append(factor)
    return {key: total for key, factors in grouped.items() if (total := sympy.Add(*factors)) != 0}


def evaluated(formula: Expr, seconds: float) -> Expr:
    """With the closed form of each plain integral that sympy finds in time, and that quadrature confirms."""
    found: dict[Expr, Expr] = {}

    def work() -> None:
        for left in sorted(formula.atoms(sympy.Integral), key=sympy.count_ops):
            if not left.free_symbols and len(left.atoms(sympy.Integral)) == len(left.limits) == 1:
                with suppress(NotImplementedError, TypeError, ValueError, sympy.PolynomialError):
                    closed = sympy.Integral(*left.args).doit()
                    if not closed.has(sympy.Integral, sympy.I, sympy.exp_polar, sympy.meijerg):
                        value = complex(left.evalf())
                        if abs(complex(closed) - value) <= _AGREEMENT * abs(value):
                            found[left] = closed

    with suppress(Overdue):
        within(seconds, work)
    return formula.xreplace(dict(found))
