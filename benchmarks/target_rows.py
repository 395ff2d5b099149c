"""Each speed target: its instances, its baseline, and the figure that is held against it."""

import subprocess
import sys
import time
from collections.abc import Iterator
from statistics import median

from benchmarks import ratios, timed_jobs
from benchmarks.comparing import (
    Line,
    Markets,
    against_loops,
    each,
    generated,
    judged,
    peer_run,
    public,
    same_optimum,
    seed_for_seed,
)
from benchmarks.measuring import Meter
from benchmarks.public_data import ROOT
from benchmarks.ratios import Pair, Ratio
from optauction.analysis.bench.checking import judge
from optauction.analysis.bench.results import Run

_ALL_IN_PLAY = "uniform(50, 100)"  # no virtual value is negative, so all N bidders share the band
_STARTUP_REPEATS = 5
_SMALL_FILES = (
    "overselling/two-users.toml",
    "interference/metro.toml",
    "bandwidth/three-links.toml",
    "online/arrivals.toml",
)


def _suite(meter: Meter) -> Markets:
    cellular = {"cells": 49, "bidders": 75, "channels": 8}
    return {
        **public(meter, "cats/", "fcc/"),
        **generated(meter, "packing", 2),
        **generated(meter, "cellular", 1, requests="scattered", **cellular),
        **generated(meter, "cellular", 1, requests="clustered", **cellular),
    }


_HIGHS_LOOP = "one cold HiGHS solve per winner"
_SUITE = "CATS, FCC, generated packing and cellular"


def cats(meter: Meter) -> Iterator[Line]:
    yield judged(
        "CATS files", _HIGHS_LOOP, against_loops(meter, public(meter, "cats/"), "highs"), ratios.mean, 5
    )


def highs(meter: Meter) -> Iterator[Line]:
    pairs = against_loops(meter, _suite(meter), "highs")
    yield judged(_SUITE, _HIGHS_LOOP, pairs, ratios.mean, 20)
    yield judged(_SUITE, _HIGHS_LOOP, pairs, ratios.least, 1)


def peers(meter: Meter) -> Iterator[Line]:
    pairs = against_loops(meter, _suite(meter), "scip", "cpsat")
    yield judged(_SUITE, "the better of SCIP and CP-SAT, re-solved per winner", pairs, ratios.mean, 5)


def cellular(meter: Meter) -> Iterator[Line]:
    pairs = against_loops(meter, generated(meter, "cellular"), "highs")
    yield judged("100 cells, 150 buyers, 8 channels", _HIGHS_LOOP, pairs, ratios.mean, 50)


def cliques(meter: Meter) -> Iterator[Line]:
    def compare(name: str, auction) -> Pair:
        baseline = peer_run(meter, name, auction, "networkx", False, timed_jobs.networkx_clique)
        return Pair(*judge([meter.ours(name, auction, payments=False), baseline]))

    pairs = each(meter, public(meter, ".clq"), compare)
    yield judged(
        "dense conflict graphs, allocation", "`networkx.max_weight_clique`", pairs, ratios.in_total, 1
    )


def _fifty(meter: Meter) -> Markets:
    return generated(meter, "overselling", bidders=50, q_low=0.02, q_high=0.2)


def _crowd(meter: Meter, bidders: int) -> Markets:
    return generated(meter, "overselling", bidders=bidders, q_low=0.01, q_high=0.3)


def overselling(meter: Meter) -> Iterator[Line]:
    def chain(name: str, auction) -> Run:
        return peer_run(meter, name, auction, "highs/paper", False)

    def compare(name: str, auction) -> Pair:
        return Pair(*same_optimum(meter.ours(name, auction), chain(name, auction)))

    pairs = each(meter, _fifty(meter), compare)
    yield judged("overselling, N = 50", "the chain MILP's allocation alone", pairs, ratios.mean, 20)
    pairs = seed_for_seed(meter, _crowd(meter, 10_000), meter.ours, _fifty(meter), chain)
    yield judged("overselling, N = 10,000", "that N = 50 MILP", pairs, ratios.mean, 3, cost=True)
    pairs = seed_for_seed(meter, _crowd(meter, 100_000), meter.ours, _crowd(meter, 10_000), meter.ours)
    yield judged("overselling, N = 100,000", "optauction at N = 10,000", pairs, ratios.mean, 15, cost=True)


def batch(meter: Meter) -> Iterator[Line]:
    def compare(name: str, auction) -> Pair:
        ours = meter.ours(name, auction, route="batch", job=timed_jobs.batch)
        milps = peer_run(meter, name, auction, "highs/paper, sampled", False, timed_jobs.chain_milps)
        return Pair(*judge([ours, milps]), timed_jobs.BATCH_AUCTIONS / timed_jobs.SAMPLED_AUCTIONS)

    markets = generated(meter, "overselling", bidders=10, q_low=0.05, q_high=0.6)
    yield judged(
        f"`solve_batch`, {timed_jobs.BATCH_AUCTIONS:,} overselling auctions, N = 10, per auction",
        f"one chain MILP per auction, timed on the first {timed_jobs.SAMPLED_AUCTIONS}",
        each(meter, markets, compare),
        ratios.mean,
        1000,
    )


def bandwidth(meter: Meter) -> Iterator[Line]:
    def compare(name: str, auction) -> Pair:
        baseline = peer_run(meter, name, auction, "clarabel", False, timed_jobs.cvxpy_allocation)
        ours = meter.ours(name, auction)
        is_behind = (baseline.objective_value or 0) > (ours.objective_value or 0)
        # Clarabel is allowed its usual inaccuracy; we are not.
        return Pair(*same_optimum(ours, baseline, None if is_behind else 1e-3))

    for bidders in (100, 1000):
        pairs = each(meter, generated(meter, "bandwidth", bidders=bidders, prior=_ALL_IN_PLAY), compare)
        yield judged(
            f"bandwidth, N = {bidders:,}, Rayleigh", "one cvxpy allocation solve", pairs, ratios.least, 1
        )


def greedy(meter: Meter) -> Iterator[Line]:
    def measure(name: str, auction) -> Run:
        return meter.ours(name, auction, route="greedy", job=timed_jobs.greedy)

    small, large = (generated(meter, "cellular", bidders=n, cells=n * 7 // 10) for n in (1000, 10_000))
    pairs = seed_for_seed(meter, large, measure, small, measure)
    yield judged(
        "`greedy`, 10,000 buyers", "`greedy`, a tenth of the buyers and cells", pairs, ratios.mean, 15, True
    )


def startup(meter: Meter) -> Iterator[Line]:
    """Whole processes, in turns, so that a drift in the machine's speed falls on all alike."""
    imports = "import pyomo.environ, cvxpy, sympy"
    commands = {"imports": ["-c", imports], "--help": ["-m", "optauction", "--help"]}
    commands |= {file: ["-m", "optauction", "solve", f"models/{file}"] for file in _SMALL_FILES}
    times: dict[str, list[float]] = {name: [] for name in commands}
    for _ in range(_STARTUP_REPEATS):
        for name, arguments in commands.items():
            start = time.perf_counter()
            subprocess.run([sys.executable, *arguments], cwd=ROOT, check=True, capture_output=True)
            times[name].append(time.perf_counter() - start)
    seconds = {name: median(found) for name, found in times.items()}
    slowest = max(_SMALL_FILES, key=seconds.__getitem__)
    for name, work, target in (
        ("--help", "`optauction --help`", 0.3),
        (slowest, f"`optauction solve`, the slowest of {len(_SMALL_FILES)} small files ({slowest})", 1),
    ):
        ratio = Ratio(*[seconds[name] / seconds["imports"]] * 2)
        measured = f"{ratio} ({seconds[name]:.2f} s against {seconds['imports']:.2f} s)"
        yield Line(
            work, f'`python -c "{imports}"`', f"at most {target}x its time", measured, ratio.at_most(target)
        )


ROWS = {
    row.__name__: row
    for row in (cats, highs, peers, cellular, cliques, overselling, batch, bandwidth, greedy, startup)
}
