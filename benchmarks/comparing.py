"""What the rows of targets are made of: markets, runs beside their baselines, and verdicts."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import optauction as oa
from benchmarks import ratios
from benchmarks.measuring import Meter
from benchmarks.public_data import cases
from benchmarks.ratios import Pair, Ratio
from optauction.analysis.bench.checking import judge
from optauction.analysis.bench.contenders import contend
from optauction.analysis.bench.results import Run
from optauction.analysis.bench.running import plan
from optauction.solvers.milp import check_solver

SEEDS = {"tuning": (1, 2, 3), "reporting": (1001, 1002, 1003)}
Markets = dict[str, Callable[[], object]]  # made only when they are measured


@dataclass(frozen=True)
class Line:
    work: str
    against: str
    target: str
    measured: str
    verdict: str
    pairs: Sequence[Pair] = ()


def judged(work: str, against: str, pairs: list[Pair], figure: Callable, target: float, cost=False) -> Line:
    """The figure is a speed-up of at least `target`, or with `cost` a multiple of at most that."""
    how = {ratios.mean: "geometric mean", ratios.least: "on every instance", ratios.in_total: "in total"}[
        figure
    ]
    wanted = f"at most {target:g}x its time, {how}" if cost else f"{target:,g}x {how}"
    usable = [pair for pair in pairs if pair.speedup.low]
    if not pairs:
        return Line(work, against, wanted, "no instance was selected", "skipped")
    ratio = figure(usable) if usable else Ratio(0, float("inf"))
    verdict = ratio.at_least(1 / target if cost else target)
    measured = str(ratio.inverse() if cost else ratio)
    if capped := sum(pair.baseline.status == "limit" for pair in usable):
        measured += f" ({capped} of {len(usable)} baselines capped)"
    if left_out := [pair for pair in pairs if not pair.speedup.low]:
        measured += f"; no ratio for {', '.join(pair.ours.instance for pair in left_out)}"
        if any(pair.ours.status not in ("solved", "limit") for pair in left_out) or (
            figure is ratios.least and any(pair.speedup.high < target for pair in left_out)
        ):
            verdict = "missed"
        elif usable:
            verdict += f" on {len(usable)} of {len(pairs)}"
    return Line(work, against, wanted, measured, verdict, pairs)


def public(meter: Meter, *patterns: str, table: str = "expected.csv") -> Markets:
    return {
        case.name: case.load
        for case in cases(meter.options.data, table)
        if any(p in case.file for p in patterns)
    }


def generated(meter: Meter, family: str, count: int = 3, **options: object) -> Markets:
    described = "".join(f" {key}={value}" for key, value in options.items() if key != "prior")
    return {
        f"{family}{described} seed={seed}": lambda seed=seed: oa.generate(family, seed=seed, **options)
        for seed in SEEDS[meter.options.seeds][:count]
    }


def each(meter: Meter, markets: Markets, compare: Callable[[str, object], Pair]) -> list[Pair]:
    chosen = [name for name in markets if meter.options.only in name]
    return meter.each(lambda name: compare(name, markets[name]()), chosen)


def peer_run(meter: Meter, name: str, auction, method: str, payments: bool, job=contend, cap=None) -> Run:
    solver, _, formulation = method.partition("/")
    run = plan(name, auction, cap or meter.options.cap, payments)
    return meter.make(auction, replace(run, solver=solver, formulation=formulation or "auto"), job)


def same_optimum(ours: Run, baseline: Run, shortfall: float | None = None) -> tuple[Run, ...]:
    """For a baseline that finds no payments."""
    return tuple(judge([replace(ours, utilities={}), baseline], shortfall))


def against_best(meter: Meter, name: str, auction, solvers: Sequence[str], payments: bool, cap=None) -> Pair:
    runs = [meter.ours(name, auction, payments)]
    for solver in solvers:
        check_solver(solver)
        runs.append(peer_run(meter, name, auction, f"{solver}/strong", payments, cap=cap))
        if judge(runs)[-1].status == "solved":  # the next peer matters only if it is faster
            cap = runs[-1].charged
    ours, *peers = judge(runs)
    rank = {"solved": 0, "limit": 1}
    return Pair(ours, min(peers, key=lambda run: (rank.get(run.status, 2), run.charged)))


def against_loops(meter: Meter, markets: Markets, *solvers: str, payments=True, cap=None) -> list[Pair]:
    return each(meter, markets, lambda *market: against_best(meter, *market, solvers, payments, cap))


def seed_for_seed(meter: Meter, ours: Markets, measure_ours, others: Markets, measure_other) -> list[Pair]:
    """Pairs of different markets, whose answers cannot be compared."""
    partner = dict(zip(ours, others, strict=True))
    return each(
        meter,
        ours,
        lambda name, auction: Pair(
            measure_ours(name, auction), measure_other(partner[name], others[partner[name]]())
        ),
    )
