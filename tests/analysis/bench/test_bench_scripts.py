import math
from dataclasses import replace

import pytest

import optauction as oa
from benchmarks import expected, ratios, target_rows, targets, timed_jobs
from benchmarks.ratios import Pair, Ratio
from optauction.analysis.bench.checking import judge
from optauction.analysis.bench.contenders import contend
from optauction.analysis.bench.running import plan
from tests.analysis.bench.bench_jobs import NoClock, made


def pair(ours, baseline):
    """None is a run cut short at its limit of 10 s."""
    return Pair(*(made("s", t, status="limit" if t is None else "solved") for t in (ours, baseline)))


@pytest.fixture
def options(tmp_path):
    """A path of weights 3, 5, 4: the ends win 7, and pay 1 and 2."""
    (tmp_path / "path.clq").write_text("p edge 3 1\nn 1 3\nn 2 5\nn 3 4\ne 1 3\n")
    (tmp_path / "expected.csv").write_text(
        "file,options,objective_value,revenue\npath.clq,--complement,7,3\n"
    )
    return ["--data", str(tmp_path), "--results", str(tmp_path / "runs.jsonl")]


def test_a_capped_run_makes_a_ratio_a_bound():
    speedups = [str(pair(*times).speedup) for times in [(1, 4), (2, None), (None, 5), (None, None)]]
    assert speedups == ["4x", "≥ 5x", "≤ 0.5x", "unknown"]
    pairs = [pair(1, 4), pair(0.1, None)]
    assert ratios.mean(pairs) == Ratio(pytest.approx(20), math.inf)
    assert (ratios.least(pairs), str(ratios.in_total(pairs))) == (Ratio(4, 4), "≥ 12.7x")
    assert [ratios.mean(pairs).at_least(target) for target in (19, 21)] == ["met", "undecided"]
    assert (Ratio(4, 4).at_least(5), Ratio(4, 4).at_most(5)) == ("missed", "met")


def test_a_run_that_we_did_not_finish_is_never_hidden():
    def verdict(figure, *pairs):
        return target_rows.judged("work", "against", list(pairs), figure, 1).verdict

    assert verdict(ratios.mean, pair(1, 4), pair(None, None)) == "met on 1 of 2"
    assert verdict(ratios.least, pair(1, 4), pair(None, 5)) == "missed"
    assert verdict(ratios.mean, pair(None, None)) == "undecided"
    assert verdict(ratios.mean, pair(1, 4), Pair(made("auto", status="wrong"), made("highs"))) == "missed"


def test_targets_measures_a_row_and_resumes(options, capsys):
    assert targets.main(["cliques", *options]) == 0
    first = capsys.readouterr()
    assert "| path.clq --complement |" in first.out and first.err.count("\n") == 2
    assert targets.main(["cliques", *options]) == 0
    again = capsys.readouterr()
    assert again.err == "" and again.out.splitlines()[2] == first.out.splitlines()[2]
    assert "2 were resumed" in again.out


def test_expected_proves_verifies_and_notices_a_mismatch(options, tmp_path, capsys):
    assert expected.main(options) == 0
    assert "1 match, and 1 are proved and verified" in capsys.readouterr().out
    index = tmp_path / "expected.csv"
    index.write_text(index.read_text().replace(",7,3", ",7,3.000001"))
    assert expected.main(options) == 1
    assert "| NO |" in capsys.readouterr().out


@pytest.mark.parametrize(("core_revenue", "code"), [(5, 0), (3, 1)])
def test_expected_checks_a_known_core_revenue(core_revenue, code, options, tmp_path):
    """The middle bid of 5 blocks any less."""
    header = "file,options,objective_value,revenue,core_revenue"
    (tmp_path / "expected-hard.csv").write_text(f"{header}\npath.clq,--complement,7,3,{core_revenue}\n")
    assert expected.main(["--hard", *options]) == code


def test_absent_public_files_are_skipped_with_the_reason(tmp_path, capsys):
    options = ["--data", str(tmp_path / "nowhere"), "--results", str(tmp_path / "runs.jsonl")]
    assert targets.main(["cats", "cliques", *options]) == expected.main(options) == 0
    assert capsys.readouterr().out.count("the public benchmark files are not in") == 3


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
def test_the_special_baselines_solve_the_same_problems_as_we_do(monkeypatch):
    def statuses(market, *jobs, shortfall=None):
        run = replace(plan("market", market, 60, False), status="solved")
        runs = [replace(run, **job(NoClock(), market, run)) for job in jobs]
        assert all(run.objective_value > 0 for run in runs)
        return {run.status for run in judge(runs, shortfall)}

    monkeypatch.setattr(timed_jobs, "BATCH_AUCTIONS", 50)
    monkeypatch.setattr(timed_jobs, "SAMPLED_AUCTIONS", 5)
    oversold = oa.generate("overselling", bidders=6, q_high=0.6)
    assert statuses(oversold, timed_jobs.batch, timed_jobs.chain_milps) == {"solved"}
    band = oa.generate("bandwidth", bidders=8)
    assert statuses(band, contend, timed_jobs.cvxpy_allocation, shortfall=1e-3) == {"solved"}
