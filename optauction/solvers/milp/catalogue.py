"""The named MILP solvers: how each is loaded, and how precise it is."""

import math
from collections.abc import Iterable
from fractions import Fraction
from importlib import import_module
from typing import TYPE_CHECKING

from optauction.errors import InputError, MissingDependencyError, require, unknown

if TYPE_CHECKING:
    from optauction.solvers.milp.backend import Backend


MILP_SOLVERS = ("highs", "scip", "gurobi", "cpsat")
# The largest sum of weights, counted in their common unit, at which a solver is trusted to find a gain of one
# unit. It is at most a tenth of the least sum at which a miss has been seen, as docs/benchmarks.md shows.
_PRECISION = {"highs": 10**13, "scip": 10**11, "gurobi": 10**9, "cpsat": 10**13}
# The same in a model with continuous variables: one over the feasibility tolerance that the backend sets.
_CONTINUOUS_PRECISION = {"highs": 10**9, "scip": 10**7, "gurobi": 10**9, "cpsat": 10**9}
# Not measured: GLPK's default tolerance on the objective is 1e-7 of its value, and CBC prints eight digits.
_OTHER_PRECISION = 10**6


def backend_type(name: str) -> type["Backend"]:
    """One of ours, the user's own module:function, or any that Pyomo knows."""
    if name == "highs":
        from optauction.solvers.milp.highs import Highs

        return Highs
    if name == "scip":
        require("pyscipopt", "scip", "the solver scip")
        from optauction.solvers.milp.scip import Scip

        return Scip
    if name == "gurobi":
        try:
            import_module("gurobipy")
        except ImportError as error:
            raise MissingDependencyError(
                f"the solver gurobi needs Gurobi ({error}); install it with: pip install gurobipy "
                "(large models need a licence too)"
            ) from None
        from optauction.solvers.milp.gurobi import Gurobi

        return Gurobi
    if name == "cpsat":
        require("ortools.sat.python.cp_model", "cpsat", "the solver cpsat")
        from optauction.solvers.milp.cpsat import CpSat

        return CpSat
    if ":" in name:
        from optauction.solvers.milp.user_solver import user_backend

        return user_backend(name)
    from optauction.solvers.milp import through_pyomo

    if name not in through_pyomo.known_names():
        refusal = unknown("solver", name, ("auto", *MILP_SOLVERS, "cbc", "glpk"))
        raise InputError(f"{refusal}, another name that Pyomo's SolverFactory knows, or module:function")
    return through_pyomo.backend_for(name)


def check_solver(name: str) -> None:
    """Raise unless this solver is known and installed."""
    backend_type(name)


def precision_of(name: str, continuous: bool) -> int:
    return (_CONTINUOUS_PRECISION if continuous else _PRECISION).get(name, _OTHER_PRECISION)


def precision_notes(name: str, coefficients: Iterable[Fraction], continuous: bool = False) -> list[str]:
    """A note for the outcome, if these objective coefficients have more digits than the solver can use."""
    if name not in MILP_SOLVERS:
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
