import random
from dataclasses import replace
from itertools import product

import pyomo.environ as pyo
import pytest

import optauction as oa
from optauction.budget import Budget
from optauction.solvers.milp import solve_milp
from tests.overselling.reference import all_shares, brute_force, exact_numbers, market, small_market

# The first bidder alone is worth 9, and no one exchange improves on it; the other three are worth more.
TRAP = market([10, 23, 23, 23], [0.9, 0.3, 0.3, 0.3])


@pytest.mark.parametrize("formulation", ["strong", "paper"])
@pytest.mark.parametrize("solver", ["highs", "scip"])
def test_equals_brute_force_with_ties(solver, formulation):
    if solver == "scip":
        pytest.importorskip("pyscipopt")
    for seed in range(30):
        auction, prior = small_market(random.Random(f"{solver}{formulation}{seed}"), most=5)
        mechanism = "exact" if seed % 5 else "single-winner"
        outcome = oa.solve(auction, mechanism, solver=solver, formulation=formulation)
        assert exact_numbers(outcome) == brute_force(auction, prior, mechanism), seed
        assert (outcome.status, outcome.guarantee, outcome.stats["solver"]) == ("optimal", "solver", solver)
        assert not any("corrected" in note for note in outcome.notes)


@pytest.mark.parametrize("unit", [1e-12, 1e12])
def test_units_and_tiny_probabilities_do_not_mislead_a_solver(unit):
    auction = market([unit * bid for bid in (30, 11, 9, 12, 25)], [0.25, 1e-12, 1e-12, 1e-11, 0.01])
    assert exact_numbers(oa.solve(auction, solver="highs")) == brute_force(auction, None)


def test_the_chain_gives_every_set_its_multilinear_worth():
    bids, chances = [4, 9, 6, 5], [0.3, 0.5, 1, 0.1]
    auction = market(bids, chances)
    model = oa.formulate(auction, formulation="paper")
    table = all_shares([bidder.transmit_probability for bidder in auction.bidders], single=False)
    for (wins, shares), sense in product(table, (pyo.maximize, pyo.minimize)):
        for i, x in enumerate(wins):
            model.win[i].fix(x)
        model.objective.sense = sense
        assert solve_milp(model, "highs", Budget()).status == "optimal"
        worth = sum(bid * share for bid, share in zip(bids, shares, strict=True))
        assert pyo.value(model.objective) == pytest.approx(float(worth), abs=1e-7)


@pytest.mark.parametrize("formulation", ["strong", "paper"])
def test_the_model_is_linear_in_size(formulation):
    model = oa.formulate(market(range(1, 301), [0.1] * 300), formulation=formulation)
    rows = list(model.component_data_objects(pyo.Constraint))
    assert len(rows) <= 10 * 300 and model.nvariables() <= 5 * 300
    assert {row.body.polynomial_degree() for row in rows} == {1}


def rig(monkeypatch, winners, keep_bound=False):
    """The first solve claims that these winners are optimal."""
    calls = []

    def rigged(model, solver, budget):
        report = solve_milp(model, solver, budget)
        calls.append(report)
        if len(calls) > 1:
            return report
        for i in model.win:
            model.win[i].set_value(int(i in winners))
        return report if keep_bound else replace(report, bound=None)

    monkeypatch.setattr("optauction.overselling.search.by_solver.solve_milp", rigged)


@pytest.mark.parametrize("winners", [set(), {0}, {1}, {0, 1, 2, 3}])
@pytest.mark.parametrize("prove", [False, True])
def test_a_wrong_optimum_is_corrected(monkeypatch, winners, prove):
    rig(monkeypatch, winners)
    outcome = oa.solve(TRAP, solver="highs", prove=prove)
    assert exact_numbers(outcome) == brute_force(TRAP, None)
    assert any("corrected" in note for note in outcome.notes)
    assert outcome.guarantee == ("proved" if prove else "solver")


def test_an_optimum_below_the_solvers_own_bound_is_refused(monkeypatch):
    rig(monkeypatch, {0}, keep_bound=True)
    with pytest.raises(oa.SolverError, match="less than its bound"):
        oa.solve(TRAP, solver="highs")


def test_a_solver_that_is_always_wrong_never_gets_its_answer_proved(monkeypatch):
    def stubborn(model, solver, budget):
        held = [i for i in model.win if i and not model.win[i].fixed]
        for i in held:
            model.win[i].fix(0)
        report = solve_milp(model, solver, budget)
        for i in held:
            model.win[i].unfix()
        return report

    monkeypatch.setattr("optauction.overselling.search.by_solver.solve_milp", stubborn)
    outcome = oa.solve(TRAP, solver="highs", formulation="paper", prove=True)
    assert exact_numbers(outcome) == brute_force(TRAP, None)
    assert any("better allocation" in note for note in outcome.notes) and oa.verify(TRAP, outcome.certificate)
    with pytest.raises(oa.SolverError, match="contradict"):
        oa.solve(TRAP, solver="highs", formulation="paper")


def test_an_infeasible_answer_is_refused(monkeypatch):
    rig(monkeypatch, {0, 1})
    with pytest.raises(oa.SolverError, match="constraints"):
        oa.solve(TRAP, "single-winner", solver="highs")


def test_an_unknown_solver_is_refused_even_where_nobody_can_win():
    with pytest.raises(oa.InputError, match="unknown solver"):
        oa.solve(market([], []), solver="higs")


def test_weights_beyond_the_solvers_precision_get_a_note_unless_the_outcome_is_proved():
    def is_noted(auction, **options):
        return any("more digits than highs" in note for note in oa.solve(auction, **options).notes)

    close = market([10**10, 10**10 + 1], [0.9, 0.9])
    assert is_noted(close, solver="highs")
    assert not is_noted(close) and not is_noted(close, solver="highs", prove=True)
    assert not is_noted(close, solver="highs", mechanism="single-winner")
    assert not is_noted(TRAP, solver="highs")
