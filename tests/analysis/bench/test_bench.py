import json
import math
import os
from dataclasses import replace
from fractions import Fraction
from pathlib import Path

import pytest

import optauction as oa
from optauction.analysis.bench import running
from optauction.analysis.bench.checking import judge, outcome_fault
from optauction.analysis.bench.contenders import contend
from optauction.analysis.bench.isolation import measure
from optauction.analysis.bench.report import Report
from optauction.analysis.bench.results import Results
from tests.analysis.bench import bench_jobs
from tests.analysis.bench.bench_jobs import PATH, NoClock, made

SAMPLE = Path(__file__).parents[2] / "data" / "format-1" / "results.jsonl"


def test_a_job_runs_in_its_own_process_with_its_own_peak_memory():
    ballast = b"x" * (300 * 2**20)
    found = measure(bench_jobs.chatter, (100,), 60)
    assert (found.status, found.result["size"]) == ("done", 100 * 2**20)
    assert found.result["pid"] != os.getpid()
    assert "includes importing colorsys" in found.detail
    assert found.peak_bytes is None or 100 * 2**20 < found.peak_bytes < len(ballast)


@pytest.mark.skipif(os.name != "posix", reason="probes a process id")
def test_a_job_that_never_yields_is_killed_at_the_limit():
    found = measure(bench_jobs.hang, (), 0.5)
    assert (found.status, found.seconds) == ("limit", 0.5)
    with pytest.raises(ProcessLookupError):
        os.kill(int(found.detail), 0)


def test_a_crash_is_a_failed_run():
    found = measure(bench_jobs.crash, (), 60)
    assert (found.status, found.detail) == ("failed", "the process died: last words")


def test_a_peer_makes_one_solve_and_one_more_for_each_winner():
    market = oa.from_dict(PATH)
    run = replace(running.plan("path", market, 60, True), solver="highs", formulation="strong")
    answer = contend(NoClock(), market, run)
    assert (answer["objective_value"], answer["utilities"], answer["solves"]) == (7, {"0": 2, "2": 2}, 3)
    assert contend(NoClock(), market, replace(run, payments=False))["solves"] == 1


@pytest.mark.parametrize("formulation", ["strong", "paper"])
@pytest.mark.parametrize(
    "prior",
    [None, "uniform(0, 9)", "uniform(7, 9)", "exponential(1)", "discrete([1, 2, 3], [0.5, 0.1, 0.4])"],
)
@pytest.mark.parametrize(
    ("family", "options"), [("overselling", {"q_high": 0.7}), ("cellular", {"cells": 4, "channels": 3})]
)
def test_a_peer_s_loop_prices_as_the_mechanism_does(family, options, prior, formulation):
    market = oa.generate(family, seed=2, bidders=6, prior=prior, **options)
    run = running.plan("market", market, 60, True)
    ours = contend(NoClock(), market, run)
    theirs = contend(NoClock(), market, replace(run, solver="highs", formulation=formulation))
    assert theirs["objective_value"] == pytest.approx(ours["objective_value"])
    assert ours["utilities"] and theirs["utilities"] == pytest.approx(ours["utilities"], abs=1e-7)


def test_a_bad_outcome_does_not_check_out():
    def altered(market, **changes):
        outcome = oa.solve(market)
        assert outcome_fault(market, outcome) is None
        first = next(row for row in outcome.bidders if row.wins)
        rows = tuple(replace(row, **changes) if row is first else row for row in outcome.bidders)
        return outcome_fault(market, replace(outcome, bidders=rows))

    path = oa.from_dict(PATH)
    assert "not on sale" in altered(path, channels={"a": [2]})
    assert "no word of the channels" in altered(path, channels={})
    assert "is worth 4, not 7" in altered(path, wins=False)
    assert "payment of 3.5" in altered(path, payment=3.5)
    assert "transmitting alone" in altered(oa.generate("overselling", bidders=5), allocation=1.0)
    band = oa.generate("bandwidth", bidders=3, prior=None)
    assert "in a band of 20000000" in altered(band, bandwidth=3e7)
    assert "expected rate" in altered(band, bandwidth=1.0)


def test_answers_are_refuted_by_better_ones_and_by_agreement():
    def statuses(*runs):
        return [run.status for run in judge(runs)]

    odd = {"utilities": {"0": 2.001}}
    assert statuses(made("auto"), made("highs", objective_value=6.999999)) == ["solved", "wrong"]
    assert statuses(made("auto", guarantee="proved"), made("highs", **odd)) == ["solved", "wrong"]
    assert statuses(made("scip"), made("highs", **odd)) == ["wrong", "wrong"]
    outvoted = statuses(made("auto", guarantee="proved", **odd), made("highs"), made("scip"))
    assert outvoted == ["wrong", "solved", "solved"]
    tied = made("highs", utilities={"0": 2.0, "1": 0.0})
    assert statuses(made("auto"), tied, made("scip", status="limit")) == ["solved", "solved", "limit"]


def test_the_report_s_figures_are_those_worked_by_hand():
    report = Report(
        [
            made("auto", 0.1, "x", peak_bytes=2**20),
            made("highs", 0.3, "x"),
            made("auto", 0.7, "y", peak_bytes=2**22),
            made("highs", 0.01, "y", objective_value=6.0),
        ]
    )
    auto, highs = report.scores
    assert (auto.mean_seconds, auto.peak_bytes, auto.factors) == (pytest.approx(0.3), 2**22, [1, 1])
    assert highs.mean_seconds == pytest.approx(math.sqrt(0.4 * 10.1) - 0.1)
    assert (highs.counts["solved"], highs.counts["wrong"], highs.factors) == (1, 1, [pytest.approx(3)])
    assert ["highs", "0%", "0%", *["50%"] * 5] in [line.split() for line in str(report).splitlines()]
    assert "y, highs: wrong: its optimum is 6, but 7 is feasible" in report.notes


def test_a_longer_limit_repeats_only_what_it_could_change(tmp_path):
    results = Results(tmp_path / "results.jsonl")
    for run in (made("auto", 4.0), made("highs", 10.0, status="limit"), made("scip", status="failed")):
        results.append(run)
    results = Results(results.path)
    found = {
        limit: [results.find(made(solver, time_limit=limit)) for solver in ("auto", "highs", "scip")]
        for limit in (2, 10, 20)
    }
    assert {limit: [run and run.charged for run in runs] for limit, runs in found.items()} == {
        2: [2, 2, None],
        10: [4, 10, None],
        20: [4, None, None],
    }


@pytest.mark.parametrize("kept", [3, 100, -1])
def test_a_line_cut_short_by_an_interrupt_loses_only_itself(tmp_path, kept):
    path = tmp_path / "results.jsonl"
    Results(path).append(made("auto"))
    line = path.read_bytes()
    path.write_bytes(line + line[:kept])
    Results(path).append(made("highs"))
    assert Results(path).runs == [made("auto"), made("highs")]


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda line: "my notes", "not a benchmark result"),
        (lambda line: json.dumps({"format": 1, **PATH}), "not a benchmark result"),
        (lambda line: "[" * 200_000, "not a benchmark result"),
        (lambda line: line.replace('"format": 1', '"format": 2'), "upgrade optauction"),
        (lambda line: line.replace('"seconds": 1.0', '"seconds": NaN'), "damaged"),
        (lambda line: line.replace('"solver": "auto"', '"solver": []'), "damaged"),
    ],
)
def test_a_foreign_or_damaged_results_file_is_refused_and_left_alone(bench, damage, message):
    path = Path("results.jsonl")
    Results(path).append(made("auto"))
    path.write_text(text := damage(path.read_text()))
    code, _, err = bench("path.json", "--solvers", "auto")
    assert code == 2 and "results.jsonl: line 1" in err and message in err
    assert path.read_text() == text


def test_an_interrupted_benchmark_resumes(bench, monkeypatch):
    arguments = ["path.json", "--solvers", "auto,highs", "--formulations", "strong,paper", "--json"]
    perform, started = running.perform, []

    def interrupted_once(auction, run):
        started.append(run.method)
        if len(started) == 2:
            raise KeyboardInterrupt
        return perform(auction, run)

    monkeypatch.setattr(running, "perform", interrupted_once)
    assert bench(*arguments)[0] == 130
    code, out, _ = bench(*arguments)
    assert (code, started) == (0, ["auto", "highs/strong", "highs/strong", "highs/paper"])
    assert [(run["status"], run["objective_value"]) for run in json.loads(out)["runs"]] == [("solved", 7)] * 3
    assert len(Path("results.jsonl").read_text().splitlines()) == 3
    Path("path.json").write_text(json.dumps(oa.from_dict(PATH).with_bids([3, Fraction(15, 2), 4]).to_dict()))
    assert (
        json.loads(bench("path.json", "--solvers", "auto", "--json")[1])["runs"][0]["objective_value"] == 7.5
    )


def test_each_kind_gets_the_solvers_that_suit_it(bench):
    pytest.importorskip("ortools")
    files = []
    for kind in ("overselling", "bandwidth", "online"):
        files.append(Path(f"{kind}.json"))
        files[-1].write_text(json.dumps(oa.generate(kind, seed=1, bidders=5).to_dict()))
    code, out, _ = bench(*files, "--solvers", "auto,cpsat,clarabel", "--json")
    assert code == 0
    assert [(run["solver"], run["status"]) for run in json.loads(out)["runs"]] == [
        *(("auto", "solved"), ("cpsat", "unsupported")),
        *(("auto", "solved"), ("clarabel", "solved")),
        *(("auto", "solved"), ("cpsat", "solved")),
    ]


def test_runs_are_made_on_a_dask_cluster(bench, cluster):
    code, out, _ = bench("path.json", "--solvers", "auto,highs", "--scheduler", cluster.scheduler_address)
    assert code == 0 and "Performance profile" in out
    assert [run.utilities for run in Results(Path("results.jsonl")).runs] == [{"0": 2, "2": 2}] * 2


def test_a_format_1_results_file_still_opens_and_plots(bench):
    pytest.importorskip("matplotlib")
    code, out, _ = bench(SAMPLE, "--plot", "profile.png")
    assert code == 0 and "highs/strong" in out and "Hardware: " in out
    assert Path("profile.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--solvers", "higs"], "did you mean 'highs'"),
        (["--solvers", "clarabel"], "bandwidth alone"),
        (["--solvers", "auto", "--formulations", "weak"], "strong, paper"),
        (["--solvers", "auto", "--time-limit", "0"], "positive number"),
        (["--results", "path.json"], "is an input"),
        (["missing.json"], "missing.json"),
    ],
)
def test_bad_usage_is_refused_before_any_run(bench, arguments, message):
    code, _, err = bench("path.json", *arguments)
    assert code == 2 and message in err
    assert not Path("results.jsonl").exists()


def test_the_sat_solver_is_loaded_before_the_clock_starts():
    market = oa.generate("geometric", seed=1, bidders=100, channels=3, degree=8)
    run = running.perform(market, running.plan("city", market, 60, True))
    assert run.status == "solved"
    assert "solvers.sat" not in run.detail
