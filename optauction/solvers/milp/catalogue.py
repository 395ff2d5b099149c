"""The table of named MILP solvers: how each is loaded, and how precise it is."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from fractions import Fraction
from importlib import import_module
from typing import TYPE_CHECKING

from optauction.errors import InputError, MissingDependencyError, require, unknown

if TYPE_CHECKING:
    from optauction.solvers.milp.backend import Backend


@dataclass(frozen=True)
class NamedSolver:
    """`load` imports the solver, or says how to install it.

    `precision` is the largest sum of weights, counted in their common unit, at which the solver is trusted
    to find a gain of one unit. It is at most a tenth of the least sum at which a miss has been seen;
    docs/benchmarks.md has the measurements. `continuous_precision` takes its place in a model with
    continuous variables, and is the reciprocal of the feasibility tolerance that the backend sets.
    """

    load: Callable[[], type["Backend"]]
    precision: int
    continuous_precision: int = 10**9


def _highs() -> type["Backend"]:
    from optauction.solvers.milp.highs import Highs

    return Highs


def _scip() -> type["Backend"]:
    require("pyscipopt", "scip", "the solver scip")
    from optauction.solvers.milp.scip import Scip

    return Scip


def _gurobi() -> type["Backend"]:
    try:
        import_module("gurobipy")
    except ImportError as error:
        raise MissingDependencyError(
            f"the solver gurobi needs Gurobi ({error}); install it with: pip install gurobipy "
            "(large models need a licence too)"
        ) from None
    from optauction.solvers.milp.gurobi import Gurobi

    return Gurobi


def _cpsat() -> type["Backend"]:
    require("ortools.sat.python.cp_model", "cpsat", "the solver cpsat")
    from optauction.solvers.milp.cpsat import CpSat

    return CpSat


_SOLVERS = {
    "highs": NamedSolver(_highs, precision=10**13),
    "scip": NamedSolver(_scip, precision=10**11, continuous_precision=10**7),
    "gurobi": NamedSolver(_gurobi, precision=10**9),
    "cpsat": NamedSolver(_cpsat, precision=10**13),
}
MILP_SOLVERS = tuple(_SOLVERS)
# Not measured: GLPK's default tolerance on the objective is 1e-7 of its value, and CBC prints eight digits.
_OTHER_PRECISION = 10**6


def backend_type(name: str) -> type["Backend"]:
    """One of ours, the user's own module:function, or any that Pyomo knows."""
    if name in _SOLVERS:
        return _SOLVERS[name].load()
    if ":" in name:
        from optauction.solvers.milp.user_solver import user_backend

        return user_backend(name)
    from optauction.solvers.milp import through_pyomo

    if name not in through_pyomo.known_names():
        error = unknown("solver", name, ("auto", *MILP_SOLVERS, "cbc", "glpk"))
        raise InputError(f"{error}, another name that Pyomo's SolverFactory knows, or module:function")
    return through_pyomo.backend_for(name)


def check_solver(name: str) -> None:
    """Raise unless this solver is known and installed."""
    backend_type(name)


def precision_of(name: str, continuous: bool) -> int:
    if name not in _SOLVERS:
        return _OTHER_PRECISION
    return _SOLVERS[name].continuous_precision if continuous else _SOLVERS[name].precision


def precision_notes(name: str, coefficients: Iterable[Fraction], continuous: bool = False) -> list[str]:
    """A note for the outcome, if these objective coefficients have more digits than the solver can use."""
    if name not in _SOLVERS:
        from optauction.solvers.milp.through_pyomo import gap_options

        if ":" not in name and gap_options(name) is None:
            return [f"{name} ran with its own default gap, so it may have stopped short of the optimum."]
    precision = precision_of(name, continuous)
    total, numerator, denominator = Fraction(0), 0, 1
    for coefficient in coefficients:
        total += abs(coefficient)
        numerator = math.gcd(numerator, coefficient.numerator)
        denominator = math.lcm(denominator, coefficient.denominator)
        if total * denominator > precision * numerator:
            return [
                f"The weights have more digits than {name} can tell apart, so it may have missed a gain "
                f"under about {1 / precision:.0e} of their sum; the default solver is exact."
            ]
    return []
