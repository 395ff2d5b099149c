"""sympy input: a distribution function in one variable, or a `sympy.stats` random variable.

Each is written out as text and read like any other, so the same checks and limits apply.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from itertools import pairwise
from typing import Any

import numpy as np
import sympy

from optauction.errors import InputError, shown
from optauction.priors.base import Prior, from_text
from optauction.priors.deadline import SYMBOLIC_SECONDS, Overdue, within
from optauction.priors.outside.agreement import check_agreement
from optauction.priors.parsing.expressions import V, check, readable_name, with_decimals
from optauction.priors.parsing.syntax import check_terms, parse

_LEFT_OUT = 1e-8  # the mass of an endless tail that is not integrated
_VALUE = sympy.Dummy()
_KNOWN: dict[str, Callable[..., tuple[Any, ...]]] = {
    "UniformDistribution": lambda left, right: ("uniform", left, right),
    "ExponentialDistribution": lambda rate: ("exponential", rate),
    "ParetoDistribution": lambda scale, shape: ("pareto", scale, shape),
    "NormalDistribution": lambda mean, sd: ("normal", mean, sd),
    "LogNormalDistribution": lambda mu, sigma: ("lognormal", mu, sigma),
    "WeibullDistribution": lambda scale, shape: ("weibull", shape, scale),
    "GammaDistribution": lambda shape, scale: ("gamma", shape, scale),
    "ChiSquaredDistribution": lambda degrees: ("gamma", degrees / 2, 2),
    "BetaDistribution": lambda a, b: ("beta", a, b),
}
# Where sympy has no closed form that our formulas can hold, but scipy has the family.
_IN_SCIPY: dict[str, Callable[..., tuple[Any, ...]]] = {
    "BetaPrimeDistribution": lambda a, b: ("betaprime", [a, b], 0, 1),
    "ExGaussianDistribution": lambda mean, sd, rate: ("exponnorm", [1 / (sd * rate)], mean, sd),
    "StudentTDistribution": lambda degrees: ("t", [degrees], 0, 1),
    "FDistributionDistribution": lambda first, second: ("f", [first, second], 0, 1),
    "UniformSumDistribution": lambda count: ("irwinhall", [count], 0, 1),
    "ChiDistribution": lambda degrees: ("chi", [degrees], 0, 1),
    "NakagamiDistribution": lambda mu, omega: ("nakagami", [mu], 0, sympy.sqrt(omega)),
    "GammaInverseDistribution": lambda shape, scale: ("invgamma", [shape], 0, scale),
}


def read_sympy(source: sympy.Basic) -> Prior:
    from sympy.stats.rv import RandomSymbol

    variables = source.atoms(RandomSymbol)
    names = _Names(source, variables)
    try:
        return within(4 * SYMBOLIC_SECONDS, lambda: _read(source, bool(variables), names))
    except InputError:
        raise
    except Exception as error:  # sympy fails in many ways on what it cannot do
        why = " in time" if isinstance(error, Overdue) else ""
        raise InputError(
            f'sympy cannot find the distribution of {shown(source)}{why}; write it as "cdf(F, low, high)"'
        ) from error


def _read(source: sympy.Basic, is_variable: bool, names: "_Names") -> Prior:
    texts = _of_variable(source, names) if is_variable else _of_formula(source, names)
    for text in texts[:-1]:
        with suppress(InputError):
            prior = from_text(text)
            break
    else:
        prior = from_text(texts[-1])
    if prior.has_symbols:  # its formulas come back in the user's own symbols, assumptions included
        return Prior(prior._law, names.symbols)
    if is_variable and prior.law.continuous:
        check_agreement(prior.law, _integrated_density(source, prior), source)
    return prior


class _Names:
    """A name for each symbol that reads back as that symbol, and not as a constant or as the value v."""

    def __init__(self, source: sympy.Basic, variables: set[Any]) -> None:
        holders = [getattr(variable.pspace, "distribution", variable) for variable in variables] or [source]
        own = {variable.symbol for variable in variables}
        found = {symbol for holder in (source, *holders) for symbol in holder.atoms(sympy.Symbol)} - own
        self.symbols: dict[str, sympy.Symbol] = {}
        for symbol in sorted(found, key=sympy.default_sort_key):
            self.symbols[readable_name(symbol, [*self.symbols, *(["v"] if variables else [])])] = symbol

    def safe(self, expression: Any) -> Any:
        renamed = {old: sympy.Symbol(name, **old.assumptions0) for name, old in self.symbols.items()}
        return expression.xreplace(renamed)


def _integrated_density(variable: Any, prior: Prior) -> Callable[[np.ndarray], np.ndarray]:
    """The distribution function by quadrature of sympy's density, which shares no step with the reading."""
    import mpmath

    context = mpmath.MPContext()  # the user's own precision has no say
    base, stretch, shift = _affine(variable, lambda expression: expression)
    law, support = _law_of(base)
    functions = {name: getattr(context, name) for name in dir(context)} | {"floor": math.floor}
    # Compiled from sympy's own formula for the family; no text of the user's is run.
    density = sympy.lambdify(V, law.pdf(V), [functions, "mpmath"])
    cuts = (prior.law.quantile(np.linspace(_LEFT_OUT, 1 - _LEFT_OUT, 21)) - float(shift)) / float(stretch)
    cuts = np.unique([float(support.inf), *cuts, *map(float, _kinks(law)), float(support.sup)])
    cuts = cuts[np.isfinite(cuts) & (cuts >= float(support.inf)) & (cuts <= float(support.sup))]

    def finite_density(x: Any) -> Any:
        try:
            return density(x)
        except ZeroDivisionError:  # a pole at an end, which has no mass
            return 0

    def mass(low: float, high: float) -> float:
        width = high - low
        return float(width * context.quad(lambda t: finite_density(low + width * t), [0, 1]).real)

    below = np.cumsum([0, *(mass(low, high) for low, high in pairwise(cuts))])
    total = 1 if hasattr(base.pspace, "distribution") else below[-1]

    def cdf(point: float) -> float:
        point = min(max((point - float(shift)) / float(stretch), cuts[0]), cuts[-1])
        place = np.abs(cuts - point).argmin()
        return (below[place] + (mass(cuts[place], point) if point != cuts[place] else 0)) / total

    return np.vectorize(cdf)


def _kinks(law: Any) -> set[sympy.Expr]:
    density = law.pdf(V)
    tests = [test.lhs - test.rhs for test in density.atoms(sympy.Rel)]
    tests += [term.args[0] for term in density.atoms(sympy.Abs)]
    return {root for test in tests for root in _solutions(test)}


def _text(value: Any) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(_text, value))}]"
    return str(with_decimals(value)) if isinstance(value, sympy.Basic) else str(value)


def _call(family: str, *arguments: Any) -> str:
    return f"{family}({', '.join(map(_text, arguments))})"


def _of_variable(variable: Any, names: _Names) -> list[str]:
    from sympy import stats

    space = stats.pspace(variable)
    if space.is_Finite:
        density = stats.density(variable)
        masses = dict(getattr(density, "dict", density))
        values, chances = ([names.safe(sympy.S(x)) for x in column] for column in (masses, masses.values()))
        return [_call("discrete", values, chances)]
    if not space.is_Continuous:
        raise InputError(
            "a discrete variable needs finitely many values; cut it off, as discrete([...], [...])"
        )
    base, stretch, shift = _affine(variable, names.safe)
    law, support = _law_of(base)
    name, parameters = type(law).__name__, map(names.safe, law.args)
    is_whole = hasattr(base.pspace, "distribution")
    if is_whole and (stretch, shift) == (1, 0) and name in _KNOWN:
        return [_call(*_KNOWN[name](*parameters))]
    if is_whole and name in _IN_SCIPY and not names.symbols:
        family, shapes, loc, scale = _IN_SCIPY[name](*parameters)
        return [_call("scipy", family, shapes, loc * stretch + shift, scale * stretch)]
    real = sympy.Dummy(real=True)
    cdf = law.cdf(real)
    if cdf.has(sympy.Integral):
        raise NotImplementedError
    if not is_whole:
        if support.sup.is_infinite:
            cdf /= sympy.limit(_branch(cdf, real, support.inf + 1), real, support.sup)
        else:
            cdf /= cdf.subs(real, support.sup)
    ends = [names.safe(end) * stretch + shift for end in (support.inf, support.sup)]
    return _of_cdf(names.safe(cdf).xreplace({real: (V - shift) / stretch}), (ends[0], ends[1]))


def _affine(variable: Any, rename: Callable[[Any], Any]) -> tuple[Any, Any, Any]:
    """X, a and b of a X + b. sympy's own distribution functions of other transforms can be wrong."""
    from sympy import stats

    base, *others = stats.random_symbols(variable)
    value = sympy.Dummy()
    line = rename(variable.xreplace({base: value}))
    stretch = line.diff(value)
    if others or stretch.has(value) or not stretch.is_positive:
        raise InputError(
            f"{shown(variable)} is not of the form a*X + b with a > 0; "
            'write its distribution as "cdf(F, low, high)"'
        )
    return base, stretch, line.subs(value, 0)


def _law_of(base: Any) -> tuple[Any, Any]:
    """The distribution and its support. A variable from `given` has only a density, here left unscaled."""
    from sympy.stats.crv_types import ContinuousDistributionHandmade

    space = base.pspace
    support = space.domain.set
    if not isinstance(support, sympy.Interval):
        raise InputError(f"the values of {shown(base)} are not one interval; write it as a mixture")
    if hasattr(space, "distribution"):
        return space.distribution, support
    value = sympy.Dummy(real=True)
    density = space.density(value).replace(lambda part: isinstance(part, sympy.Integral), lambda _: 1)
    return ContinuousDistributionHandmade(sympy.Lambda(value, density), support), support


def _of_formula(expression: Any, names: _Names) -> list[str]:
    if not isinstance(expression, sympy.Expr) or not expression.free_symbols:
        raise InputError(
            f"{shown(expression)} is not a distribution function; pass a formula in one variable"
        )
    symbols = list(expression.free_symbols)
    named = [symbol for symbol in symbols if symbol.name == "v"] or symbols
    if len(named) > 1:
        raise InputError(f"{shown(expression)} has several symbols; call the one for the value v")
    return _of_cdf(names.safe(expression.xreplace({named[0]: _VALUE})).xreplace({_VALUE: V}), None)


def _of_cdf(cdf: sympy.Expr, support: tuple[Any, Any] | None) -> list[str]:
    """The texts that this distribution function may stand for, the likeliest first."""
    check_terms(sympy.count_ops(cdf))
    cdf = with_decimals(cdf)
    if cdf.has(sympy.Piecewise, sympy.Min, sympy.Max, sympy.Heaviside):
        return [_of_pieces(sympy.piecewise_fold(cdf.rewrite(sympy.Piecewise)), support)]
    check(parse(_text(cdf)))
    if support:
        return [_call("cdf", cdf, *support)]
    # The support runs from where F is 0 to where it is 1. Values of zero or more are tried first.
    starts = [0] if cdf.subs(V, 0) == 0 else []
    ends = [*_solutions(cdf - 1), sympy.oo] if not _tends_to_one(cdf) else [sympy.oo]
    if not starts or cdf.free_symbols == {V}:
        starts += [*_solutions(cdf), 0, -sympy.oo]
    likely = [(low, high) for low in starts for high in ends if not sympy.sympify(high - low).is_nonpositive]
    texts = [_call("cdf", cdf, *pair) for pair in likely[:12]]
    return [*texts, texts[0]]


def _tends_to_one(cdf: sympy.Expr) -> bool:
    """A parameter of unknown sign, such as a rate, is taken to be positive. `subs` checks each value."""
    unsigned = {x: sympy.Dummy(positive=True) for x in cdf.free_symbols - {V} if x.is_positive is None}
    return bool(sympy.limit(cdf.xreplace(unsigned), V, sympy.oo) == 1)


def _solutions(expression: sympy.Expr) -> list[sympy.Expr]:
    # solve() would expand exp(-18000000 v) as a polynomial, so one exponential is inverted and no more.
    if len(expression.atoms(sympy.exp)) > 1:
        return []
    if expression.has(sympy.exp):
        roots = sympy.solveset(expression, V, sympy.Reals)
    else:
        roots = sympy.solve(expression, V)
    if not isinstance(roots, list | sympy.FiniteSet):
        return []
    real = [root for root in roots if root.is_real or root.free_symbols]
    return sorted(
        real, key=lambda root: (bool(root.could_extract_minus_sign()), 0 if root.free_symbols else abs(root))
    )


def _of_pieces(cdf: sympy.Expr, support: tuple[Any, Any] | None) -> str:
    """A piecewise function is a mixture of its smooth stretches and its jumps."""
    if cdf.free_symbols != {V}:
        if support is None or len([formula for formula, _ in cdf.args if formula.has(V)]) != 1:
            raise InputError(
                "a piecewise distribution function needs numbers for its parameters; substitute them"
            )
        return _call("cdf", next(formula for formula, _ in cdf.args if formula.has(V)), *support)
    cuts = {root for test in cdf.atoms(sympy.Rel) for root in _solutions(test.lhs - test.rhs)}
    low, high = support or (-sympy.oo, sympy.oo)
    edges = [low, *sorted(cut for cut in cuts if low < cut < high), high]
    parts, reached = [], sympy.Integer(0)
    for left, right in pairwise(edges):
        inner = (left + right) / 2 if (right - left).is_finite else right - 1 if right.is_finite else left + 1
        branch = _branch(cdf, V, inner if inner.is_finite else 0)
        if branch is None:
            continue
        start, end = sympy.limit(branch, V, left, "+"), sympy.limit(branch, V, right, "-")
        if not (reached <= start <= end <= 1):
            raise InputError(
                f"{shown(cdf)} is not a distribution function: it must rise from 0 to 1; correct it"
            )
        if start > reached:
            parts.append((start - reached, _call("constant", left)))
        if end > start:
            parts.append((end - start, _call("cdf", (branch - start) / (end - start), left, right)))
        reached = end
    if len(parts) == 1 and reached == 1:
        return parts[0][1]
    return _call("mixture", [share for share, _ in parts], [text for _, text in parts])


def _branch(cdf: sympy.Expr, value: sympy.Symbol, point: Any) -> sympy.Expr | None:
    while isinstance(cdf, sympy.Piecewise):
        cdf = next((formula for formula, test in cdf.args if test.subs(value, point)), None)
    return cdf
