import multiprocessing
import os
import socket
import sys
import time
from concurrent.futures import Executor

import pytest

import optauction as oa
from optauction.analysis.executors import open_executor, run_tasks
from tests.analysis.workers import die_once


def test_local_work_runs_elsewhere_and_survives_a_dead_worker(tmp_path):
    with open_executor(2) as executor:
        assert isinstance(executor, Executor)
        doomed = executor.submit(die_once, tmp_path / "died", 7)
        assert list(executor.map(pow, [2, 3, 4], [2, 2, 2])) == [4, 9, 16]
        assert executor.submit(os.getpid).result() != os.getpid()
        assert doomed.result() == 7
    assert (tmp_path / "died").exists()


def test_a_task_that_always_kills_its_worker_is_reported():
    with pytest.raises(oa.OptauctionError, match="died 3 times"):
        list(run_tasks(os._exit, [(1,)], jobs=2))


def test_an_interrupt_leaves_no_process_behind():
    before = set(multiprocessing.active_children())
    with pytest.raises(KeyboardInterrupt), open_executor(1) as executor:
        executor.submit(os.getpid).result()
        executor.submit(time.sleep, 600)
        executor.submit(time.sleep, 600)
        raise KeyboardInterrupt
    assert set(multiprocessing.active_children()) <= before


def test_dask_survives_a_dead_worker(cluster, tmp_path):
    tasks = [(str(tmp_path / "died"), number) for number in range(8)]
    done = dict(run_tasks(die_once, tasks, scheduler=cluster.scheduler_address))
    assert done == {number: number for number in range(8)}
    assert (tmp_path / "died").exists()


def test_an_address_where_no_scheduler_listens_is_bad_input(monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr("optauction.runtime.processes._CONNECT_SECONDS", 0.2)
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        with pytest.raises(oa.InputError, match="no Dask scheduler answers"):
            list(run_tasks(abs, [(1,)], scheduler=f"tcp://127.0.0.1:{ours.getsockname()[1]}"))


def test_without_dask_the_extra_is_named(cluster, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(oa.MissingDependencyError, match=r"pip install .dask\[distributed]"):
        list(run_tasks(abs, [(1,)], scheduler=cluster.scheduler_address))


def test_jobs_and_a_scheduler_exclude_each_other(cluster):
    with pytest.raises(oa.InputError, match="not both"):
        list(run_tasks(abs, [(1,)], 2, cluster.scheduler_address))
