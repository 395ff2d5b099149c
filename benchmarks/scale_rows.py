"""The speed targets for many channels, large maps and dense bids. "Whole" includes all payments."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from benchmarks import ratios, scale_jobs, timed_jobs
from benchmarks import scale_markets as families
from benchmarks.comparing import Line, Markets, against_loops, each, judged, peer_run, public, seed_for_seed
from benchmarks.measuring import Meter
from benchmarks.public_data import HARD, Case
from benchmarks.ratios import Pair
from benchmarks.scale_markets import of_size
from optauction.analysis.bench.checking import judge
from optauction.analysis.bench.report import megabytes_text
from optauction.solvers.milp import check_solver

CAP = 100  # seconds, for each baseline of these rows
_LONG_LIMIT = 600  # for our own runs where a target only asks that they finish
_PEERS = ("cpsat", "highs")


def _files(meter: Meter, file: str, *bands: str) -> Markets:
    chosen = [Case(meter.options.data, file, f"--channels {band}") for band in bands]
    return {case.name: case.load for case in chosen}


def _whole(meter: Meter, markets: Markets, allocations: list[Pair]) -> list[Pair]:
    """Our whole auction, against the same runs of the baseline."""
    baselines = {pair.ours.instance: pair.baseline for pair in allocations}

    def compare(name: str, auction) -> Pair:
        ours = meter.ours(name, auction, limit=CAP)
        return Pair(*judge([replace(ours, utilities={}), baselines[name]]))

    return each(meter, markets, compare)


def channels(meter: Meter) -> Iterator[Line]:
    against = "the better of HiGHS and CP-SAT, allocation"
    for family, size in ((families.city, 1000), (families.clusters, 400)):
        markets, work = of_size(meter, family, size), f"{family.__doc__}, size {size:,}"
        pairs = against_loops(meter, markets, *_PEERS, payments=False, cap=CAP)
        yield judged(f"{work}: allocation", against, pairs, ratios.least, 10)
        yield judged(f"{work}: whole", against, _whole(meter, markets, pairs), ratios.least, 1)


def maps(meter: Meter) -> Iterator[Line]:
    work, markets = families.one_channel.__doc__, of_size(meter, families.one_channel, 20_000)
    pairs = _whole(meter, markets, against_loops(meter, markets, "highs", payments=False, cap=CAP))
    yield judged(f"{work}, 20,000 bidders: whole", "HiGHS, allocation", pairs, ratios.least, 10, cost=True)
    solve = partial(meter.ours, limit=CAP)
    pairs = seed_for_seed(meter, markets, solve, of_size(meter, families.one_channel, 2_000), solve)
    yield judged(f"{work}, 20,000 bidders: whole", "optauction at 2,000", pairs, ratios.mean, 15, cost=True)
    solve = partial(meter.ours, limit=_LONG_LIMIT)
    large, small = (of_size(meter, families.one_channel, size) for size in (100_000, 10_000))
    pairs = seed_for_seed(meter, large, solve, small, solve)
    yield judged(f"{work}, 100,000 bidders: whole", "optauction at 10,000", pairs, ratios.mean, 15, cost=True)
    if pairs:
        peak = max(pair.ours.peak_bytes or 0 for pair in pairs)
        is_met = 0 < peak < 2e9 and all(pair.ours.status == "solved" for pair in pairs)
        figure = f"{megabytes_text(peak)} MB"
        yield Line(f"{work}, 100,000 bidders", "", "under 2 GB", figure, "met" if is_met else "missed")


def ties(meter: Meter) -> Iterator[Line]:
    work = f"{families.equal_bids.__doc__}, 5,000 vertices: allocation with the tie rule"
    pairs = against_loops(meter, of_size(meter, families.equal_bids, 5000), "highs", payments=False, cap=CAP)
    yield judged(work, "HiGHS, with building its model", pairs, ratios.least, 10, cost=True)
    bare = [
        Pair(pair.ours, replace(pair.baseline, seconds=pair.baseline.charged - pair.baseline.build_seconds))
        for pair in pairs
        if pair.baseline.status == "solved"
    ]
    yield replace(judged(work, "HiGHS's solve alone", bare, ratios.least, 10, cost=True), pairs=())


def dense(meter: Meter) -> Iterator[Line]:
    def compare(name: str, auction) -> Pair:
        job = timed_jobs.networkx_clique if ".clq" in name else scale_jobs.networkx_packing
        baseline = peer_run(meter, name, auction, "networkx", False, job, CAP)
        return Pair(*judge([meter.ours(name, auction, payments=False), baseline]))

    against = "`networkx.max_weight_clique`"
    for work, markets in (
        ("in201, in501 and dense/", lambda: public(meter, "in201", "in501", "dense/", table=HARD)),
        (f"1,000 {families.large_bundles.__doc__}", lambda: of_size(meter, families.large_bundles, 1000)),
    ):
        pairs = each(meter, markets(), compare)
        yield judged(f"{work}: allocation", against, pairs, ratios.in_total, 30)
        yield judged(f"{work}: whole", against, _whole(meter, markets(), pairs), ratios.in_total, 5)
    for name, load in public(meter, "in101", table=HARD).items():
        if meter.options.only in name:
            run = meter.ours(name, load(), payments=False, limit=_LONG_LIMIT)
            verdict = "met" if run.status == "solved" else "missed"
            yield Line("in101: allocation", "", "closes", f"{run.charged:.3g} s", verdict)


def gurobi(meter: Meter) -> Iterator[Line]:
    def compare(name: str, auction) -> Pair:
        baseline = peer_run(meter, name, auction, "gurobi/loop", True, scale_jobs.gurobi_loop, CAP)
        return Pair(*judge([meter.ours(name, auction), baseline]))

    check_solver("gurobi")
    for work, markets in (
        ("cats-64 and hardnodummys0000", lambda: public(meter, "cats-64", "hardnodummys", table=HARD)),
        (f"500 {families.small_bundles.__doc__}", lambda: of_size(meter, families.small_bundles, 500)),
    ):
        pairs = each(meter, markets(), compare)
        yield judged(f"{work}: whole", "Gurobi's re-solve loop", pairs, ratios.mean, 10)
        yield judged(f"{work}: whole", "Gurobi's re-solve loop", pairs, ratios.least, 1)


def limits(meter: Meter) -> Iterator[Line]:
    """A peer with no allocation has an endless gap."""
    for solver in _PEERS:
        check_solver(solver)
    markets = of_size(meter, families.crowded, 200)
    markets |= _files(meter, "fcc/new-york-200", "14-29") | _files(meter, "fcc-2013", "14-29")
    for name in (name for name in markets if meter.options.only in name):
        auction = markets[name]()
        for seconds in (10, 60):
            ours, theirs = (
                partial(job, seconds) for job in (scale_jobs.ours_at_limit, scale_jobs.peer_at_limit)
            )
            run = meter.ours(name, auction, False, f"auto for {seconds} s", ours, 2 * seconds)
            peers = [
                peer_run(meter, name, auction, f"{solver}/{seconds} s", False, theirs, 2 * seconds)
                for solver in _PEERS
            ]
            value, best = run.objective_value or 0, max(peer.objective_value or 0 for peer in peers)
            gap, least = scale_jobs.gap(run), min(map(scale_jobs.gap, peers))
            yield Line(
                f"{name}, stopped at {seconds} s",
                "the better value and the better gap of HiGHS and CP-SAT",
                "no worse a value; at most twice the gap",
                f"{value:,.1f} against {best:,.1f}; gap {gap:.2%} against {least:.2%}",
                "met" if value and value >= best * (1 - 1e-9) and gap <= 2 * least else "missed",
            )


def fcc(meter: Meter) -> Iterator[Line]:
    for work, bands in (("14-20", ["14-20"]), ("21-27, 24-30 and 28-34", ["21-27", "24-30", "28-34"])):
        pairs = against_loops(meter, _files(meter, "fcc/oklahoma-50", *bands), "cpsat", cap=CAP)
        yield judged(f"oklahoma-50, channels {work}: whole", "CP-SAT's re-solve loop", pairs, ratios.mean, 5)


ROWS = {row.__name__: row for row in (channels, maps, ties, dense, gurobi, limits, fcc)}
