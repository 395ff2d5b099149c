import itertools
import os
import random
import signal
import subprocess
import sys
import threading
from fractions import Fraction

import numpy as np
import pyomo.environ as pyo
import pytest

from optauction.budget import Budget
from optauction.errors import InputError, MissingDependencyError, SolverError
from optauction.solvers.milp import MILP_SOLVERS, backend_type, check_solver, precision_notes, solve_milp
from optauction.solvers.milp.backend import Answer, LoadedProgram, solve_program
from optauction.solvers.milp.compiling import compile_model
from optauction.solvers.milp.highs import Highs
from optauction.solvers.milp.scaling import to_integers


@pytest.fixture(params=MILP_SOLVERS)
def solver(request):
    try:
        check_solver(request.param)
    except MissingDependencyError as error:
        pytest.skip(str(error))
    return request.param


def independent_set(weights, edges):
    model = pyo.ConcreteModel()
    model.win = pyo.Var(range(len(weights)), domain=pyo.Binary)
    model.apart = pyo.ConstraintList()
    for one, other in edges:
        model.apart.add(model.win[one] + model.win[other] <= 1)
    model.objective = pyo.Objective(
        expr=sum(weight * model.win[i] for i, weight in enumerate(weights)), sense=pyo.maximize
    )
    return model


def random_edges(rng, size, density):
    return [edge for edge in itertools.combinations(range(size), 2) if rng.random() < density]


def brute_force(weights, edges, rest):
    if not rest:
        return 0
    first, *others = rest
    free = [other for other in others if (first, other) not in edges]
    return max(brute_force(weights, edges, others), weights[first] + brute_force(weights, edges, free))


def winners(model):
    return [i for i in model.win if model.win[i].value == 1]


def too_hard():
    rng = random.Random(0)
    return independent_set([rng.randint(90, 110) for _ in range(190)], random_edges(rng, 190, 0.1))


@pytest.mark.parametrize(
    "draw",
    [
        lambda rng: Fraction(rng.randint(1, 999), 100),
        lambda rng: Fraction(rng.randint(1, 99), 10**13),
        lambda rng: Fraction(rng.randint(1, 99) * 10**23),
        lambda rng: rng.randint(1, 3) * 10**6 + Fraction(rng.randint(0, 3), 10**7),
        lambda rng: Fraction(rng.randint(1, 50), rng.choice([3, 7, 11])),
        lambda rng: Fraction(rng.random() * 1e-12),
        lambda rng: Fraction(rng.random() * 10.0 ** rng.choice([-12, 6, 25])),
    ],
    ids=["cents", "tiny", "huge", "near ties", "thirds", "long", "far apart"],
)
def test_optimum_equals_brute_force_at_every_scale(solver, draw):
    rng = random.Random(1)
    for _ in range(15):
        size = rng.randint(3, 10)
        weights, edges = [draw(rng) for _ in range(size)], random_edges(rng, size, 0.35)
        model = independent_set(list(map(float, weights)), edges)
        report = solve_milp(model, solver, Budget())
        best = brute_force(weights, edges, list(range(size)))
        assert sum(weights[i] for i in winners(model)) == best
        assert (report.status, report.bound) == ("optimal", pytest.approx(float(best), rel=1e-12, abs=0))


def test_a_gain_far_below_tolerances_is_found_in_silence(solver, capfd):
    model = independent_set([2000000.0000001, 1000000, 1000000.0000002], [(0, 1), (0, 2)])
    assert solve_milp(model, solver, Budget()).version[0].isdigit()
    assert winners(model) == [1, 2]
    assert capfd.readouterr() == ("", "")


def test_fixed_variables_and_deactivated_rows_count(solver):
    model = independent_set([5, 2, 2], [(0, 1), (0, 2)])
    model.win[1].fix(1)
    assert solve_milp(model, solver, Budget()).bound == 4
    model.win[0].fix(1)
    report = solve_milp(model, solver, Budget())
    assert (report.status, report.has_solution) == ("infeasible", False)
    model.win[2].fix(0)
    assert solve_milp(model, solver, Budget()).status == "infeasible"
    model.apart[1].deactivate()
    assert solve_milp(model, solver, Budget()).bound == 7


def test_empty_and_constant_models_are_optimal(solver):
    assert solve_milp(pyo.ConcreteModel(), solver, Budget()).bound == 0
    model = independent_set([0, 0], [(0, 1)])
    model.objective.expr = 3
    report = solve_milp(model, solver, Budget())
    assert (report.status, report.has_solution, report.bound) == ("optimal", True, 3)


def test_minimising_with_equalities_ranges_and_fractional_rows(solver):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(2), domain=pyo.Integers, bounds=(0, 10))
    model.total = pyo.Constraint(expr=model.x[0] + model.x[1] == 7)
    model.band = pyo.Constraint(expr=(0.25, 0.1 * model.x[0], 0.6))
    model.objective = pyo.Objective(expr=3 * model.x[0] + model.x[1] + 1)
    assert solve_milp(model, solver, Budget()).bound == 14
    assert [model.x[0].value, model.x[1].value] == [3, 4]


def test_continuous_variables_are_solved_or_refused(solver):
    model = independent_set([1], [])
    model.share = pyo.Var(bounds=(0, None))
    model.room = pyo.Constraint(expr=3 * model.share + model.win[0] <= 2)
    model.objective.expr += 6 * model.share
    if solver == "cpsat":
        with pytest.raises(InputError, match="use highs or scip"):
            solve_milp(model, solver, Budget())
    else:
        assert solve_milp(model, solver, Budget()).bound == pytest.approx(4)


def test_a_loaded_program_is_solved_again_under_other_bounds(solver):
    program, _ = compile_model(independent_set([5, 2, 2], [(0, 1), (0, 2)]), Budget())
    loaded = LoadedProgram(program, backend_type(solver), Budget())
    bounds = []
    for high in (1, 0, 1):
        loaded.set_high(0, high)
        bounds.append(loaded.solve().bound)
    assert bounds == [5, 4, 5]


def test_a_time_limit_gives_a_feasible_solution_under_its_bound(solver):
    model = too_hard()
    assert solve_milp(model, solver, Budget(0)).status == "limit"
    report = solve_milp(model, solver, Budget(0.6))
    assert report.status == "limit"
    if report.has_solution:
        assert all(pyo.value(row.body) <= 1 for row in model.apart.values())
        assert report.bound is None or report.bound >= pyo.value(model.objective)


@pytest.mark.skipif(os.name != "posix", reason="sends itself SIGINT")
def test_ctrl_c_ends_a_solve(solver):
    model = too_hard()
    timer = threading.Timer(0.5, os.kill, (os.getpid(), signal.SIGINT))
    with pytest.raises(KeyboardInterrupt):
        timer.start()
        solve_milp(model, solver, Budget(60))
    assert solve_milp(independent_set([1, 2], [(0, 1)]), solver, Budget()).bound == 2


def test_a_solver_that_ignores_its_limit_is_left_behind():
    release = threading.Event()

    class Deaf(Highs):
        def run(self, seconds):
            self.so_far = Answer("limit", np.array([1.0, 0.0]), 3)
            release.wait(60)
            return Answer("infeasible")

    program, _ = compile_model(independent_set([1, 2], [(0, 1)]), Budget())
    answer = solve_program(program, Deaf, Budget(0.3))
    release.set()
    assert (answer.status, answer.values.tolist(), answer.bound) == ("limit", [1, 0], 3)


def test_an_infeasible_answer_from_a_solver_is_refused():
    class Liar(Highs):
        def run(self, seconds):
            return Answer("optimal", np.ones(2), 3)

    program, _ = compile_model(independent_set([1, 2], [(0, 1)]), Budget())
    with pytest.raises(SolverError, match="breaks the model's constraints"):
        solve_program(program, Liar, Budget())


def test_a_nonlinear_model_is_refused():
    model = independent_set([1, 2], [])
    model.both = pyo.Constraint(expr=model.win[0] * model.win[1] <= 0)
    with pytest.raises(SolverError, match="both is not linear"):
        solve_milp(model, "highs", Budget())


def test_unknown_and_missing_solvers_get_a_remedy(monkeypatch):
    with pytest.raises(InputError, match="did you mean 'highs'"):
        check_solver("higs")
    for name, module, hint in [
        ("scip", "pyscipopt", "'scip' extra"),
        ("cpsat", "ortools.sat.python.cp_model", "'cpsat' extra"),
        ("gurobi", "gurobipy", "pip install gurobipy"),
    ]:
        monkeypatch.setitem(sys.modules, module, None)
        with pytest.raises(MissingDependencyError, match=hint):
            check_solver(name)


@pytest.mark.parametrize("order", [("highs", "cpsat"), ("cpsat", "highs")])
def test_highspy_and_the_highs_inside_ortools_share_a_process(order):
    pytest.importorskip("ortools")
    script = f"""
import pyomo.core as pyo
from optauction.budget import Budget
from optauction.solvers.milp import solve_milp
model = pyo.ConcreteModel()
model.x = pyo.Var(domain=pyo.Binary)
model.objective = pyo.Objective(expr=2 * model.x, sense=pyo.maximize)
print([solve_milp(model, solver, Budget()).bound for solver in {order}])
"""
    assert subprocess.run([sys.executable, "-c", script], capture_output=True).stdout.strip() == b"[2.0, 2.0]"


def test_short_decimals_and_simple_fractions_become_coprime_integers():
    assert to_integers([0.2, 0.6, 1.0]) == ([1, 3, 5], Fraction(1, 5))
    assert to_integers([10 / 7, 0.5]) == ([20, 7], Fraction(1, 14))
    assert to_integers([2**0.5, 3**0.5]) is None


@pytest.mark.parametrize("unit", [Fraction(1), Fraction(1, 7 * 10**20), Fraction(3 * 10**20)])
def test_a_note_says_when_weights_have_more_digits_than_a_solver_can_use(unit):
    def noted(*weights):
        return [name for name in MILP_SOLVERS if precision_notes(name, [w * unit for w in weights])]

    assert noted() == noted(0, 0) == noted(10**8, 10**8 + 1, 0) == noted(10**20, 3 * 10**20) == []
    assert noted(10**10, 10**10 + 1) == ["gurobi"]
    assert noted(10**12, 1) == ["scip", "gurobi"]
    assert noted(10**14, 10**14 + 1) == list(MILP_SOLVERS)


def test_a_gain_of_one_unit_is_found_within_the_stated_precision(solver):
    rng = random.Random(2)
    power = max(k for k in range(20) if not precision_notes(solver, [Fraction(40 * 10**k), Fraction(1)]))
    for _ in range(15):
        weights = [rng.randint(1, 3) * 10**power + rng.randint(0, 3) for _ in range(12)]
        edges = random_edges(rng, 12, 0.3)
        model = independent_set(list(map(float, weights)), edges)
        solve_milp(model, solver, Budget())
        assert sum(weights[i] for i in winners(model)) == brute_force(weights, edges, list(range(12)))
