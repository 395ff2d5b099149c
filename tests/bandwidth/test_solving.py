"""Units, degenerate markets, bad input, the declarative model, named solvers and limits."""

import _thread
import math
import subprocess
import sys
import threading
from fractions import Fraction
from importlib import metadata

import numpy as np
import pytest

import optauction as oa
from optauction.bandwidth import solve as solving
from optauction.bandwidth.pricing.tariff import Tariff
from optauction.budget import Budget, OutOfTime
from optauction.solvers import conic
from tests.bandwidth.reference import market, numbers


def fading(size, hertz=1, watts=1, money=1, **setting):
    rng = np.random.default_rng(size)
    top, laws = Fraction(money), ("exponential({})", "gamma(2, {})", "rician(3, {})", "constant({})")
    bidders = [
        {
            "bid": Fraction(int(rng.integers(75, 100)), 100) * top,
            "prior": (f"uniform(0, {top})", f"power(2, {top})")[i % 2],
            "gain": laws[i % 4].format(round(rng.uniform(0.2, 5), 2)),
        }
        for i in range(size)
    ]
    return market(
        bidders,
        size * Fraction(hertz),
        power=30 * Fraction(watts),
        noise=Fraction(watts) / Fraction(hertz),
        **setting,
    )


@pytest.mark.parametrize(
    "units", [("1e7", "1e-3", "1e-9"), ("1e-40", "1e50", "1e40"), ("1e60", "1e9", "1e-70")]
)
@pytest.mark.parametrize("solver", ["auto", "clarabel"])
def test_units_change_nothing(units, solver):
    hertz, money = float(units[0]), float(units[2])
    expected = np.array(numbers(oa.solve(fading(5)))) * np.tile([hertz, hertz * money], 5)
    outcome = oa.solve(fading(5, *units), solver=solver)
    assert numbers(outcome) == pytest.approx(expected, rel=1e-11, abs=0)
    assert outcome.notes == ()


def test_bits_are_nats_over_log_two():
    nats, bits = oa.solve(fading(3)), oa.solve(fading(3, rate_unit="bits"))
    assert numbers(bits) == pytest.approx(np.array(numbers(nats)) / math.log(2), rel=1e-14)
    assert [b.bandwidth for b in bits.bidders] == [b.bandwidth for b in nats.bidders]


def test_equal_bidders_split_the_band_evenly():
    outcome = oa.solve(market([{"bid": 2, "gain": 3}, {"bid": 2, "gain": 1, "power": 3}] * 2, bandwidth=8))
    rate, without = 2 * math.log(1 + 3 / 2), 8 * math.log(1 + 9 / 8)
    assert numbers(outcome) == pytest.approx([rate, 2 * (without - 3 * rate)] * 4, rel=1e-12)
    assert sum(Fraction(b.bandwidth) for b in outcome.bidders) <= 8


def test_a_lone_winner_takes_the_band_at_the_reserve_price():
    auction = market([{"bid": 0.9, "gain": 6}, {"bid": 0.5, "gain": 6}], bandwidth=2, prior="uniform(0, 1)")
    assert numbers(oa.solve(auction)) == pytest.approx([2 * math.log(4), math.log(4), 0, 0])
    assert numbers(oa.solve(auction.with_bids([0.9, 0]), objective="welfare"))[1] == 0


@pytest.mark.parametrize(
    ("bidder", "setting"),
    [
        ({"gain": 0}, {}),
        ({"gain": "discrete([0], [1])"}, {}),
        ({"power": 0}, {}),
        ({}, {"power": 0}),
        ({}, {"bandwidth": 0}),
    ],
)
@pytest.mark.parametrize("solver", ["auto", "clarabel"])
def test_a_bidder_without_a_rate_loses_and_is_told(bidder, setting, solver):
    auction = market([{"bid": 1, "gain": 1, **bidder}], **setting)
    outcome = oa.solve(auction, solver=solver)
    assert (outcome.status, outcome.revenue, outcome.measures) == ("optimal", 0, {"spectrum_utilisation": 0})
    assert (outcome.bidders[0].wins, outcome.bidders[0].bandwidth) == (False, 0)
    assert "gets no rate" in outcome.notes[0]
    assert not oa.solve_batch(auction, [[1], [2]]).allocation.any()
    assert oa.formulate(auction).solve() == 0


@pytest.mark.parametrize("tiny", [1e-3, 1e-30, 1e-100])
def test_a_share_that_underflows_is_a_loss_that_still_sets_the_price(tiny):
    outcome = oa.solve(market([{"bid": 1e10, "gain": 3}, {"bid": tiny, "gain": 8}]))
    assert numbers(outcome) == pytest.approx([math.log(4), tiny * math.log(9), 0, 0], rel=1e-11, abs=0)
    assert not outcome.bidders[1].wins
    assert "too small for floating point" in outcome.notes[0]


@pytest.mark.parametrize(
    ("bidder", "setting", "message"),
    [
        ({"gain": -3}, {}, "not in dB"),
        ({"gain": "uniform(-1, 1)"}, {}, "can be negative"),
        ({"gain": "rayleigh"}, {}, "gain"),
        ({"gain": True}, {}, "gain"),
        ({"gain": "pareto(1, 0.001)"}, {}, "outside the range"),
        ({"gain": 1e90}, {"power": 1e90}, "check the units"),
        ({"power": -1}, {}, "power is -1"),
        ({}, {"noise": 0}, "noise is 0"),
        ({}, {"bandwidth": math.nan}, "bandwidth is nan"),
        ({}, {"rate_unit": "bit"}, "did you mean 'bits'"),
    ],
)
def test_bad_input_is_named(bidder, setting, message):
    with pytest.raises(oa.InputError, match=message):
        oa.solve(market([{"bid": 1, "gain": 1, **bidder}], **setting))


def test_an_auction_survives_its_own_format():
    auction = market([{"bid": "1/3", "gain": 2, "power": 0.5}], bandwidth=2e7, noise=4e-21, rate_unit="bits")
    assert oa.from_dict(auction.to_dict()) == auction


@pytest.mark.parametrize("units", [(), ("2e7", "1e-12", "1e-15")])
def test_the_model_alone_is_right_in_the_users_units(units):
    auction = fading(8, *units, rate_unit="bits")
    auction = auction.with_bids([0, *(bidder.bid for bidder in auction.bidders[1:])])
    problem, outcome = oa.formulate(auction), oa.solve(auction)
    assert problem.is_dcp()
    assert problem.solve(solver="SCS", eps=1e-8) == pytest.approx(outcome.objective_value, rel=1e-5, abs=0)
    assert problem.bandwidth.value == pytest.approx([b.bandwidth for b in outcome.bidders], rel=1e-3)
    assert problem.rate.value == pytest.approx([b.allocation for b in outcome.bidders], rel=1e-3)


@pytest.mark.parametrize(("solver", "size"), [("clarabel", 1), ("clarabel", 60), ("scs", 4)])
def test_named_solvers_agree_with_auto(solver, size):
    outcome = oa.solve(fading(size), solver=solver)
    assert numbers(outcome) == pytest.approx(numbers(oa.solve(fading(size))), rel=1e-11, abs=0)
    assert outcome.stats["polish"] < 1e-3  # so the solver's own answer was near it
    assert outcome.stats["version"] == metadata.version(solver)


def test_a_rigged_solver_is_corrected(monkeypatch):
    def rigged(problem, solver, budget):
        problem.variables()[0].value = np.array([3.0, 0, 0])
        problem.constraints[0].save_dual_value(np.array(1e9))
        return conic.ConicReport("optimal", True, "0")

    monkeypatch.setattr(solving, "solve_conic", rigged)
    outcome = oa.solve(fading(3), solver="clarabel")
    assert numbers(outcome) == pytest.approx(numbers(oa.solve(fading(3))), rel=1e-11)
    assert "was corrected" in outcome.notes[0]


def test_a_failed_solver_is_reported(monkeypatch):
    monkeypatch.setattr(solving, "solve_conic", lambda *_: conic.ConicReport("solver_error", False, "0"))
    outcome = oa.solve(fading(3), solver="clarabel")
    assert numbers(outcome) == pytest.approx(numbers(oa.solve(fading(3))), rel=1e-11)
    assert "clarabel failed" in outcome.notes[0]


def test_unfit_and_missing_solvers_say_what_to_do(monkeypatch):
    with pytest.raises(oa.InputError, match="exponential cones"):
        oa.solve(fading(2), solver="highs")
    with pytest.raises(oa.InputError, match="did you mean 'clarabel'"):
        oa.solve(fading(2), solver="clarabell")
    monkeypatch.setitem(conic._SOLVERS, "ecos", ("a-solver-that-is-absent", None))
    with pytest.raises(oa.MissingDependencyError, match="pip install"):
        oa.solve(fading(2), solver="ecos")


def test_auto_imports_no_modelling_library():
    instance = market([{"bid": 1, "gain": "exponential(1)"}] * 2, prior="uniform(0, 1)").to_dict()
    script = f"import sys, optauction as oa; oa.solve(oa.from_dict({instance})); print(*sys.modules)"
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert not {"cvxpy", "pyomo", "sympy", "scipy.stats"} & set(run.stdout.split())


@pytest.mark.parametrize("solver", ["auto", "clarabel"])
@pytest.mark.parametrize("polls", [0, 3, 9, 12, 16, 25, 40])
def test_wherever_time_runs_out_only_true_things_are_said(monkeypatch, solver, polls):
    auction = fading(4)
    full, left = oa.solve(auction), iter(range(polls))

    def check(budget, grace=0):
        if not grace and budget.remaining == math.inf and next(left, None) is None:
            raise OutOfTime

    monkeypatch.setattr(Budget, "check", check)
    outcome = oa.solve(auction, solver=solver)
    assert (outcome.status, outcome.guarantee, outcome.revenue) == ("limit", "none", None)
    assert outcome.objective_value * (1 - 1e-12) <= full.objective_value <= outcome.bound * (1 + 1e-12)
    assert sum(b.bandwidth for b in outcome.bidders) <= 4 * (1 + 1e-15)
    assert all(b.payment is None for b in outcome.bidders)


def test_no_time_at_all_still_bounds_a_gain_without_a_mean():
    auction = market([{"bid": 1, "gain": "pareto(1, 0.9)"}, {"bid": 1, "gain": 4}])
    outcome = oa.solve(auction, time_limit=0, prove=True)
    assert (outcome.status, outcome.guarantee) == ("limit", "none")
    assert oa.solve(auction).objective_value <= outcome.bound < math.inf


def test_a_bound_that_would_overrun_the_time_limit_is_left_out(monkeypatch):
    monkeypatch.setattr(solving, "_BOUND_SECONDS", 0)
    outcome = oa.solve(market([{"bid": 1, "gain": "pareto(1, 0.9)"}, {"bid": 1, "gain": 4}]), time_limit=0)
    assert (outcome.status, outcome.bound) == ("limit", None)
    assert [bidder.payment for bidder in outcome.bidders] == [None, None]


def test_ctrl_c_reaches_a_running_solver_and_stops_it(monkeypatch):
    stopped = threading.Event()

    def endless(data, options, stop):
        _thread.interrupt_main()
        if stop.wait(30):
            stopped.set()

    monkeypatch.setattr(conic, "_run_clarabel", endless)
    with pytest.raises(KeyboardInterrupt):
        oa.solve(fading(2), solver="clarabel")
    assert stopped.wait(30)


def test_payments_can_be_left_out_and_report_progress():
    assert [b.payment for b in oa.solve(fading(2), payments=False).bidders] == [None, None]
    calls = []
    oa.solve(fading(3), progress=lambda *call: calls.append(call))
    assert calls[-1] == ("payments", 3, 3)


def test_long_loops_over_priors_and_atoms_keep_the_time_limit():
    auction, late = market([{"bid": 1, "gain": "empirical([1, 2, 3])"}]), Budget(0)
    with pytest.raises(OutOfTime):
        Tariff(auction.bidders, "welfare", late)


def test_a_problem_with_only_the_first_releases_attributes_is_still_solved():
    """Unpickling restores the attributes that were stored, and runs no `__init__`."""
    auction = oa.load("models/bandwidth/three-links.toml")
    problem = oa.formulate(auction)
    for name in ("band_limit", "origin", "_idle", "_formulated"):
        delattr(problem, name)
    assert problem.solve() == pytest.approx(oa.solve(auction).objective_value, rel=1e-4)
