"""Formulas: built in sympy from a parsed tree and a fixed list of functions; evaluated by a plain walk."""

import math
import operator
import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from fractions import Fraction
from functools import reduce
from typing import Any

import sympy

from optauction.errors import InputError, shown, unknown
from optauction.priors.parsing.syntax import (
    OPERATORS,
    Call,
    Node,
    check_power,
    check_terms,
    tame_exponent,
    unparse,
)
from optauction.priors.precision import rational_power
from optauction.rationals import Number, to_fraction

V = sympy.Symbol("v")
FUNCTIONS = (
    "exp",
    "log",
    "sqrt",
    "sin",
    "cos",
    "tan",
    "asin",
    "acos",
    "atan",
    "sinh",
    "cosh",
    "tanh",
    "erf",
    "erfc",
)
_CONSTANTS = {"pi": sympy.pi, "e": sympy.E, "E": sympy.E, "inf": sympy.oo, "oo": sympy.oo}


def check(tree: Node) -> None:
    """Refuse anything but a formula of a workable size."""
    if isinstance(tree, tuple):
        raise InputError("a formula cannot hold a list; remove the square brackets")
    if isinstance(tree, Call):
        check_terms(tree.terms)
        if tree.name.lower() in ("min", "max", "abs", "piecewise"):
            raise InputError(
                f"{tree.name} would hide a kink; write a mixture with a cdf for each smooth stretch"
            )
        if tree.name not in OPERATORS:
            if tree.name not in FUNCTIONS:
                raise unknown("function", tree.name, FUNCTIONS)
            if len(tree.arguments) != 1 or tree.keywords:
                raise InputError(f"{tree.name} takes one argument; write {tree.name}(x)")
        for argument in tree.arguments:
            check(argument)
        check_power(_degree(tree))


def _degree(tree: Node) -> Fraction:
    """Powers of powers multiply."""
    if not isinstance(tree, Call):
        return Fraction(1)
    inner, last = max(map(_degree, tree.arguments)), tree.arguments[-1]
    return inner * max(abs(last), Fraction(1)) if tree.name == "^" and isinstance(last, Fraction) else inner


def to_sympy(tree: Node | Number) -> sympy.Expr:
    if isinstance(tree, Fraction):
        return sympy.Rational(tree.numerator, tree.denominator)
    if isinstance(tree, float):
        return sympy.Float(tree)
    if isinstance(tree, str):
        return _CONSTANTS[tree] if tree in _CONSTANTS else sympy.Symbol(tree)
    assert isinstance(tree, Call)
    arguments = [to_sympy(argument) for argument in tree.arguments]
    if tree.name in ("^", "exp"):
        # sympy works out constant powers at once, and turns exp(c log x) into one.
        for term in sympy.Add.make_args(arguments[-1]):
            if (tree.name == "^" and term.is_number) or term.has(sympy.log):
                check_power(Fraction(float(min(abs(term.as_coeff_Mul()[0]), 1e300))))
    if tree.name == "^":
        arguments[1] = tame_exponent(arguments[1])
    value = (OPERATORS.get(tree.name) or getattr(sympy, tree.name))(*arguments)
    if value.has(sympy.zoo, sympy.nan) or (value.is_number and not _is_ordinary(value)):
        raise InputError(f"{shown(unparse(tree))} is not a real number of a workable size; correct it")
    return value


def readable_name(symbol: sympy.Symbol, taken: Collection[str]) -> str:
    """A name that reads back as a symbol, and not as a constant or as one of those taken."""
    name = re.sub(r"^[^A-Za-z]+|\W", "", symbol.name) or "p"
    while name in (*_CONSTANTS, "nan", "NaN", *taken):
        name += "_"
    return name


def with_decimals(expression: sympy.Basic) -> sympy.Basic:
    """Each float becomes the decimal that it prints as."""
    return expression.xreplace({f: sympy.Rational(repr(float(f))) for f in expression.atoms(sympy.Float)})


def _is_ordinary(number: sympy.Expr) -> bool:
    rounded = number.evalf()
    return number.is_infinite or bool(rounded.is_real and abs(rounded) < 1e300)


def to_number(tree: Node, name: str) -> Fraction:
    """A parameter such as log(10). If it is irrational it is rounded to a float, as the spec then shows."""
    value = to_sympy(tree)
    return to_fraction(str(value) if value.is_Rational else float(value), name)


@dataclass(frozen=True)
class Arithmetic:
    """One kind of number: how to make it from a fraction, and its functions. `pi` is one of no arguments."""

    number: Callable[[Fraction], Any]
    power: Callable[[Any, Any], Any]
    functions: Mapping[str, Callable[..., Any]]


def compile_formula(expression: sympy.Expr, arithmetic: Arithmetic) -> Callable[[Any], Any]:
    """The formula as a function of v. It raises KeyError if this arithmetic lacks one of its functions."""
    if expression == V:
        return lambda x: x
    if expression.is_Rational:
        fraction = Fraction(expression.p, expression.q)
        return lambda x: arithmetic.number(fraction)
    if expression.is_Float:
        rounded, stored = arithmetic.functions["rounded"], sympy.Rational(expression)
        return lambda x: rounded(Fraction(stored.p, stored.q))
    if expression is sympy.E:
        return compile_formula(sympy.exp(1, evaluate=False), arithmetic)
    parts = [compile_formula(argument, arithmetic) for argument in expression.args]
    if expression.is_Add or expression.is_Mul:
        join = operator.add if expression.is_Add else operator.mul
        return lambda x: reduce(join, [part(x) for part in parts])
    if expression.is_Pow and expression.exp.is_Integer and arithmetic is not EXACT:
        whole = int(expression.exp)
        return lambda x: parts[0](x) ** whole
    name = "pi" if expression is sympy.pi else type(expression).__name__
    function = arithmetic.power if expression.is_Pow else arithmetic.functions[name]
    return lambda x: function(*[part(x) for part in parts])


def _exact_power(base: Fraction, exponent: Fraction) -> Fraction:
    size = rational_power(abs(base), exponent)
    if size is None or (base < 0 and exponent.denominator != 1):
        raise ArithmeticError
    return -size if base < 0 and exponent.numerator % 2 else size


EXACT = Arithmetic(Fraction, _exact_power, {})


def exactly(expression: sympy.Expr) -> Callable[[Fraction], Fraction | None]:
    """The formula in rational arithmetic, giving None where the result is not plainly rational."""
    try:
        function = compile_formula(expression, EXACT)
    except KeyError:
        return lambda x: None

    def value(x: Fraction) -> Fraction | None:
        try:
            return function(x)
        except ArithmeticError:
            return None

    return value


def rent_of(tail: sympy.Expr) -> sympy.Expr:
    """(1 - F) / f, with common factors cancelled.

    Only a rational function goes to `cancel`, which would expand exp(-18000000 v) as a polynomial.
    """
    rent = sympy.factor_terms(tail) / sympy.factor_terms(-tail.diff(V))
    if not rent.is_rational_function(V) and not rent.has(sympy.Function):
        rent = sympy.powsimp(sympy.together(rent))
    return sympy.cancel(rent) if is_plain_ratio(rent) else rent


def is_plain_ratio(expression: sympy.Expr) -> bool:
    """Whether it is a ratio of polynomials of low degree, in all its symbols."""
    powers = expression.atoms(sympy.Pow)
    plain = not expression.has(sympy.Function, sympy.Float, sympy.Piecewise)
    return plain and all(power.exp.is_Integer and abs(power.exp) <= 30 for power in powers)


def never_negative(ratio: sympy.Expr, low: Number, high: Number) -> bool:
    """Decide it for a ratio of polynomials with rational coefficients, by counting sign changes (Sturm)."""
    top, bottom = sympy.fraction(sympy.together(ratio))
    sign, factors = sympy.Poly(top * bottom, V).sqf_list()
    odd = math.prod((factor for factor, times in factors if times % 2), start=sympy.Poly(sign, V))
    if odd.is_ground:
        return bool(odd.LC() >= 0)
    ends = [to_sympy(end) if isinstance(end, Fraction) else None for end in (low, high)]
    if odd.count_roots(*ends) > sum(end is not None and odd.eval(end) == 0 for end in ends):
        return False
    left, right = ends
    inner = (left or 0) + 1 if right is None else right - 1 if left is None else (left + right) / 2
    return bool(odd.eval(inner) > 0)
