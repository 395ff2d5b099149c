"""What a long solve tells of its progress, and which cores it uses."""

import json
import pickle
import socket
import time

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import optauction as oa
from optauction.budget import Allocating, Budget
from optauction.cli import common
from optauction.cli.main import main
from optauction.engine import portfolio
from tests.analysis.workers import loopback_cluster


def three_parts():
    """Two that need branching, and a lone bidder."""
    bidders = [{"id": "lone", "bid": 50, "demand": {"far": 1}}]
    for size in (60, 70):
        for bidder in oa.generate("packing", seed=1, bidders=size, cells=25).bidders:
            demand = {f"{size} {cell}": 1 for cell in bidder.demand}
            bidders.append({"id": f"{size} {bidder.id}", "bid": len(demand) + bidder.bid, "demand": demand})
    return oa.from_dict({"kind": "interference", "channels": 1, "bidders": bidders})


MARKETS = {
    "interference": three_parts,
    "linear": lambda: oa.from_model(oa.formulate(oa.generate("packing", seed=1, bidders=60, cells=25))),
    "overselling": lambda: oa.generate("overselling", seed=1, bidders=12, q_low=0.05, q_high=0.2),
}


@pytest.mark.parametrize("kind", ["interference", "linear"])
def test_progress_holds_the_optimum_between_the_best_value_and_the_bound(kind, monkeypatch):
    monkeypatch.setattr(portfolio, "_PAUSE_INTERVAL", 0)
    stages = []
    outcome = oa.solve(MARKETS[kind](), progress=lambda stage, done, total: stages.append(stage))
    assert set(stages) == {"allocation", "payments"}
    standings = [stage for stage in stages if isinstance(stage, Allocating)]
    assert standings
    assert all(stage.best <= outcome.objective_value <= stage.bound for stage in standings)
    assert [stage.best for stage in standings] == sorted(stage.best for stage in standings)
    assert standings[-1].best > standings[0].best or standings[-1].bound < standings[0].bound


def test_the_bar_gives_the_gap_as_a_share_of_the_best_value():
    assert (
        common._standing(pickle.loads(pickle.dumps(Allocating(200, 205)))) == "best 200, bound 205, gap 2.50%"
    )
    assert common._standing(Allocating(0, 7)) == "best 0, bound 7"


def test_a_solve_keeps_blas_on_one_thread_and_then_lets_it_go():
    def threads():
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    auction, during = MARKETS["overselling"](), set()
    oa.solve(auction)
    with threadpool_limits(2, "blas"):
        if threads() != {2}:
            pytest.skip("this BLAS has no threads to limit")
        oa.solve(auction, progress=lambda *_: during.update(threads()))
        assert (during, threads()) == ({1}, {2})


def test_a_time_limit_means_the_same_on_a_machine_with_another_monotonic_clock(monkeypatch):
    sent, clock = pickle.dumps(Budget(100)), time.monotonic
    monkeypatch.setattr(time, "monotonic", lambda: clock() + 10**6)
    assert 50 < pickle.loads(sent).remaining <= 100.1


@pytest.fixture(scope="module")
def cluster():
    pytest.importorskip("distributed")
    with loopback_cluster() as running:
        yield running


@pytest.fixture
def always_shared(monkeypatch):
    monkeypatch.setattr("optauction.pricing.spreading._WORTH_SHARING_SECONDS", 0)


def tasks_run(cluster):
    with cluster.get_client() as client:
        return sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values())


@pytest.mark.parametrize("kind", MARKETS)
def test_a_cluster_gives_the_same_payments_and_a_sound_proof(kind, cluster, always_shared):
    auction, before = MARKETS[kind](), tasks_run(cluster)
    shared = oa.solve(auction, scheduler=cluster.scheduler_address, prove=True)
    assert (shared.bidders, shared.guarantee) == (oa.solve(auction).bidders, "proved")
    assert tasks_run(cluster) == before + 2


def test_the_command_takes_a_scheduler(cluster, always_shared, tmp_path, capsys):
    auction, before = MARKETS["interference"](), tasks_run(cluster)
    (tmp_path / "market.json").write_text(json.dumps(auction.to_dict()))
    with pytest.raises(SystemExit, match=r"^0$"):
        main(["solve", str(tmp_path / "market.json"), "--json", "--scheduler", cluster.scheduler_address])
    assert json.loads(capsys.readouterr().out)["revenue"] == oa.solve(auction).revenue
    assert tasks_run(cluster) > before


def test_a_busy_cluster_does_not_hold_a_solve_past_its_limit(always_shared):
    pytest.importorskip("distributed")
    with loopback_cluster(1) as busy, busy.get_client() as client:
        blocker = client.submit(time.sleep, 600)
        outcome = oa.solve(MARKETS["interference"](), scheduler=busy.scheduler_address, time_limit=3)
        assert (outcome.status, outcome.revenue, blocker.done()) == ("limit", None, False)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "no Dask scheduler answers"),
        ({"jobs": 2}, "not both"),
        ({"mechanism": "greedy"}, "leave the scheduler out"),
        ({"solver": "highs"}, "leave the scheduler out"),
        ({"payments": False}, "leave the scheduler out"),
    ],
)
def test_a_scheduler_that_cannot_serve_is_refused_before_any_search(options, message, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr("optauction.runtime.processes._CONNECT_SECONDS", 0.2)
    stages = []
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{ours.getsockname()[1]}"
        with pytest.raises(oa.InputError, match=message):
            oa.solve(MARKETS["interference"](), scheduler=address, progress=stages.append, **options)
    assert not stages
