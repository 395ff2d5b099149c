"""Solves a cvxpy problem, or a cone program made from one, within the time limit."""

import math
import warnings
from collections.abc import Callable
from copy import copy
from dataclasses import dataclass
from importlib import metadata
from threading import Event, Thread
from typing import Any

from optauction.budget import Budget, OutOfTime
from optauction.errors import InputError, MissingDependencyError, unknown
from optauction.solvers.milp import MILP_SOLVERS

# Each solver's package, and how it is told a time limit in seconds.
_SOLVERS: dict[str, tuple[str, Callable[[float], dict[str, Any]]]] = {
    "clarabel": ("clarabel", lambda seconds: {"time_limit": seconds}),
    "scs": ("scs", lambda seconds: {"time_limit_secs": seconds}),
    "ecos": ("ecos", lambda seconds: {}),
    "mosek": ("Mosek", lambda seconds: {"mosek_params": {"MSK_DPAR_OPTIMIZER_MAX_TIME": seconds}}),
    "copt": ("coptpy", lambda seconds: {"TimeLimit": seconds}),
}
CONIC_SOLVERS = tuple(_SOLVERS)
_LEAST_SECONDS = 1e-3  # SCS reads a time limit of 0 as none
_POLL_SECONDS = 0.05  # how soon Ctrl-C and the time limit are noticed
# The solvers that take a ConeProgram, and the tolerance that each can reach. SCS is a first-order method.
CONE_PROGRAM_TOLERANCES = {"clarabel": 1e-13, "scs": 1e-10}
_SCS_ITERATIONS = 5000  # of one solve; the caller measures what accuracy they reached
# Tried in turn. Clarabel's default, the last, stalls it short of that tolerance; too little can be unstable.
_REGULARISATIONS = (1e-13, 1e-11, 1e-8)


@dataclass(frozen=True)
class ConicReport:
    status: str  # cvxpy's word, or "limit" where the time ran out
    has_solution: bool  # then it is in the problem's variables
    version: str


@dataclass(frozen=True)
class ConeProgram:
    """Minimise v P v / 2 + c v such that b - A v lies in the cones, which are in cvxpy's order."""

    quadratic: Any  # P, sparse
    linear: Any  # c
    matrix: Any  # A, sparse
    sides: Any  # b
    cones: Any  # cvxpy's ConeDims


@dataclass(frozen=True)
class ConeSolution:
    """The solver's last iterate, however accurate: the caller measures its residuals."""

    is_infeasible: bool
    primal: Any
    slack: Any
    dual: Any


def check_conic_solver(name: str) -> str:
    """The solver's version. Raises unless it is installed and takes exponential cones."""
    if name in MILP_SOLVERS:
        raise InputError(
            f"the solver {name} does not take the exponential cones of a bandwidth auction; "
            f"use one of: auto, {', '.join(CONIC_SOLVERS)}"
        )
    if name not in _SOLVERS:
        raise unknown("solver", name, ("auto", *CONIC_SOLVERS))
    package = _SOLVERS[name][0]
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        raise MissingDependencyError(
            f"the solver {name} is not installed; install it with: pip install {package}"
        ) from None


def solve_conic(problem: Any, solver: str, budget: Budget) -> ConicReport:
    """Inaccuracy and failure are reported, not raised: the caller polishes and checks the answer."""
    import cvxpy as cp

    version = check_conic_solver(solver)
    stop = Event()

    def run() -> Any:
        data, chain, inverse = problem.get_problem_data(solver.upper(), solver_opts={})
        if stop.is_set():
            return None
        options = _time_options(solver, budget)
        if solver == "clarabel":
            return _run_clarabel(data, options, stop), chain, inverse
        return chain.solve_via_data(problem, data, solver_opts=options), chain, inverse

    try:
        result = _run_interruptibly(run, budget)
        budget.check()
        if solver == "scs" and result[0]["info"]["status"] == "interrupted":  # it takes Ctrl-C for itself
            raise KeyboardInterrupt
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            problem.unpack_results(*result)
    except OutOfTime:
        return ConicReport("limit", False, version)
    except cp.SolverError:
        return ConicReport(cp.SOLVER_ERROR, False, version)
    finally:
        stop.set()
    return ConicReport(problem.status, problem.status in cp.settings.SOLUTION_PRESENT, version)


def with_inequalities(cones: Any, count: int) -> Any:
    """The cones of a program that has so many more linear inequalities."""
    wider = copy(cones)
    wider.nonneg += count
    return wider


def solve_cone_program(program: ConeProgram, solver: str, budget: Budget) -> ConeSolution:
    """For runs of small programs, where cvxpy would take longer to pass each on than the solver needs."""
    import numpy as np

    budget.check()
    tolerance, options = CONE_PROGRAM_TOLERANCES[solver], _time_options(solver, budget)
    if solver == "scs":
        import scs
        from cvxpy.reductions.solvers.conic_solvers.scs_conif import dims_to_solver_dict

        data = {"P": program.quadratic, "c": program.linear, "A": program.matrix, "b": program.sides}
        options |= {"eps_abs": tolerance, "eps_rel": tolerance, "max_iters": _SCS_ITERATIONS}
        found = scs.solve(data, dims_to_solver_dict(program.cones), verbose=False, **options)
        if found["info"]["status"] == "interrupted":
            raise KeyboardInterrupt
        solution = ConeSolution(found["info"]["status"] == "infeasible", found["x"], found["s"], found["y"])
    else:
        import clarabel
        from cvxpy.reductions.solvers.conic_solvers.clarabel_conif import CLARABEL, dims_to_solver_cones

        options |= dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), tolerance)
        parts = program.quadratic, program.linear, program.matrix, program.sides
        settings = CLARABEL.parse_solver_opts(False, options)
        for regularisation in _REGULARISATIONS:
            settings.static_regularization_constant = regularisation
            found = clarabel.DefaultSolver(*parts, dims_to_solver_cones(program.cones), settings).solve()
            budget.check()
            if str(found.status) in ("Solved", "AlmostSolved", "PrimalInfeasible"):
                break
        is_infeasible = str(found.status) in ("PrimalInfeasible", "AlmostPrimalInfeasible")
        solution = ConeSolution(is_infeasible, np.array(found.x), np.array(found.s), np.array(found.z))
    budget.check()
    return solution


def _time_options(solver: str, budget: Budget) -> dict[str, Any]:
    seconds = max(budget.remaining, _LEAST_SECONDS)
    return _SOLVERS[solver][1](seconds) if seconds < math.inf else {}


def _run_clarabel(data: dict[str, Any], options: dict[str, Any], stop: Event) -> Any:
    """cvxpy's own call, but with the callback through which Clarabel can be stopped."""
    import clarabel
    from cvxpy.reductions.solvers.conic_solvers.clarabel_conif import CLARABEL, dims_to_solver_cones
    from scipy import sparse

    linear = sparse.csc_array((len(data["c"]),) * 2)
    cones, settings = dims_to_solver_cones(data["dims"]), CLARABEL.parse_solver_opts(False, options)
    engine = clarabel.DefaultSolver(linear, data["c"], data["A"], data["b"], cones, settings)
    engine.set_termination_callback(lambda _: stop.is_set())
    return engine.solve()


def _run_interruptibly(work: Callable[[], Any], budget: Budget) -> Any:
    """Run compiled code on another thread, so that this one still sees Ctrl-C and the clock."""
    outcome: dict[str, Any] = {}
    finished = Event()

    def run() -> None:
        try:
            outcome["result"] = work()
        except BaseException as error:
            outcome["error"] = error
        finished.set()

    Thread(target=run, daemon=True).start()
    while not finished.wait(_POLL_SECONDS):
        budget.check()
    if "error" in outcome:
        raise outcome["error"]
    return outcome["result"]
