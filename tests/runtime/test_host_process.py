"""A solve shares its process with the user's own code, and must leave it as it was."""

import json
import os
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction
from itertools import combinations

import flint
import highspy
import numpy as np
import pytest

import optauction as oa
from optauction.budget import Budget
from optauction.interference.search.sat_colouring import SatColourer
from optauction.priors.precision import settle
from optauction.proofs.balls import accurately

needs_posix = pytest.mark.skipif(os.name != "posix", reason="it sends signals")


def run_python(code, *arguments, **variables):
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)} | variables
    command = [sys.executable, "-c", code, *map(str, arguments)]
    return subprocess.run(command, env=environment, capture_output=True, text=True, timeout=300)


def colour_pigeons(budget):
    """Fourteen sites that all interfere, on thirteen channels: no SAT solver refutes that in hours."""
    adjacent = [set(range(14)) - {site} for site in range(14)]
    return SatColourer(adjacent, 13, budget).attempt(dict.fromkeys(range(14), 1), {}, 10**9)


def interrupt_soon():
    """From another process, since no thread of this one runs while CaDiCaL does."""
    return subprocess.Popen(["sh", "-c", f"sleep 0.3; kill -INT {os.getpid()}"])


@needs_posix
@pytest.mark.parametrize("on_main_thread", [True, False])
def test_ctrl_c_during_sat_colouring_reaches_the_hosts_handler_every_time(on_main_thread):
    heard, budget = [], Budget(60)

    def handler(*_):
        heard.append(True)
        raise KeyboardInterrupt

    before = signal.signal(signal.SIGINT, handler)
    try:
        for _ in range(2):
            with ThreadPoolExecutor(1) as pool:
                with interrupt_soon(), pytest.raises(KeyboardInterrupt):
                    colour_pigeons(budget) if on_main_thread else pool.submit(colour_pigeons, budget).result()
                budget._end = 0  # which ends the other thread
            budget = Budget(60)
            assert signal.SIGINT not in signal.pthread_sigmask(signal.SIG_BLOCK, [])
    finally:
        signal.signal(signal.SIGINT, before)
    assert len(heard) == 2


STUCK_IN_SAT = """
import sys
from optauction.cli.main import main
from optauction.interference.search.colouring import Colourer
from tests.runtime.test_host_process import *

signal.signal(signal.SIGINT, signal.default_int_handler)
Colourer.colour = lambda *_, **__: interrupt_soon() and colour_pigeons(Budget(60))
main(["solve", sys.argv[1]])
"""


@needs_posix
def test_ctrl_c_during_sat_colouring_gives_130(tmp_path):
    market = tmp_path / "market.json"
    market.write_text(json.dumps(oa.generate("geometric", bidders=40, channels=3).to_dict()))
    done = run_python(STUCK_IN_SAT, market)
    assert (done.returncode, done.stdout) == (130, ""), done.stderr


def own_highs_run(threads):
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("threads", threads)
    highs.addVars(1, np.zeros(1), np.ones(1))
    highs.run()
    return highs.getModelStatus() == highspy.HighsModelStatus.kOptimal


@pytest.mark.parametrize("solver", [None, "highs"])
@pytest.mark.parametrize("is_first", [False, True], ids=["we run first", "the user runs first"])
@pytest.mark.parametrize("threads", [1, 2, 3])
def test_the_users_own_highs_runs_with_any_number_of_threads(threads, is_first, solver):
    auction = oa.generate("geometric", bidders=25, channels=2)

    def session():
        assert not is_first or own_highs_run(threads)
        outcome = oa.solve(auction, solver=solver)
        assert own_highs_run(threads)
        return outcome.revenue_exact

    with ThreadPoolExecutor(1) as fresh_thread:  # HiGHS keeps a pool for each thread
        assert fresh_thread.submit(session).result() == oa.solve(auction).revenue_exact


def test_threads_neither_see_nor_leave_each_others_flint_precision():
    """The solver's thread enters first and would leave first, an order that spoils the saved values."""
    before, entered, overtaken, seen = flint.ctx.prec, threading.Event(), threading.Event(), []

    def slow_third():
        entered.set()
        overtaken.wait(0.3)
        seen.append(flint.ctx.prec)
        return flint.arb(1) / 3

    with ThreadPoolExecutor(1) as pool:
        third = pool.submit(settle, slow_third, 200)
        entered.wait()
        accurately(10, lambda: overtaken.set() or third.result(60), "a third")
    assert abs(third.result() - Fraction(1, 3)) < Fraction(1, 2**200)
    assert len(seen) == 1 and seen[0] > 200
    assert flint.ctx.prec == before


LOW_PRECISION = """
import sys, flint, optauction as oa
flint.ctx.prec = int(sys.argv[1])
priors = {"overselling": "lognormal(0, 1)", "packing": "gamma(2, 3)", "bandwidth": "weibull(2, 1)"}
for kind, prior in priors.items():
    outcome = oa.solve(oa.generate(kind, bidders=4, prior=prior), prove=True)
    print(outcome.revenue, outcome.guarantee, outcome.certificate)
assert flint.ctx.prec == int(sys.argv[1])
"""


def test_the_users_flint_precision_is_kept_and_changes_nothing():
    low, high = (run_python(LOW_PRECISION, bits) for bits in (5, 500))
    assert (low.returncode, high.returncode) == (0, 0), low.stderr + high.stderr
    assert low.stdout == high.stdout


CHANNELS = """
import sys, optauction as oa
sys.modules["numba"] = None  # or the first run might fill its cache for the second
plain = oa.generate("geometric", bidders=120, channels=3)
small = oa.generate("geometric", bidders=50, channels=3).to_dict()
cells = sorted(oa.from_dict(small).neighbours)
listed = oa.from_dict(small | {"domains": dict.fromkeys(cells[::2], [1, 3])})
for auction, mechanism in [(plain, "exact"), (plain, "greedy"), (listed, "exact"), (listed, "greedy")]:
    print([bidder.channels for bidder in oa.solve(auction, mechanism, payments=False).bidders])
print(oa.solve(listed, prove=True).certificate)
"""


def test_channels_and_certificates_do_not_depend_on_the_hash_seed():
    runs = [run_python(CHANNELS, PYTHONHASHSEED=seed) for seed in "123"]
    assert [run.returncode for run in runs] == [0, 0, 0], runs[0].stderr
    assert all(one.stdout == other.stdout for one, other in combinations(runs, 2))
