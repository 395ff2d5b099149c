"""Worker processes take the user's functions, and end with their parent."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

import optauction as oa
from optauction.analysis.bench.isolation import measure
from optauction.analysis.executors import run_tasks
from optauction.runtime.processes import map_jobs

ENVIRONMENT = os.environ | {"PYTHONPATH": os.pathsep.join([str(Path(__file__).parents[2]), *sys.path])}
MARKET = Path(__file__).parents[2] / "models" / "interference" / "metro.toml"
SOLVE_ON_WORKERS = """
import os, sys, time
from optauction.cli.main import main
from optauction.pricing import spreading

def stuck(*_):
    os.write(2, b"worker %d\\n" % os.getpid())
    time.sleep(100)

spreading._WORTH_SHARING_SECONDS, spreading._price_hand = -1, stuck
main(["solve", sys.argv[1], "--jobs", "2"])
"""


@pytest.mark.skipif(os.name != "posix", reason="it sends signals")
@pytest.mark.parametrize(
    ("victim", "name", "code"),
    [("parent", "SIGTERM", -15), ("parent", "SIGKILL", -9), ("worker", "SIGKILL", 4)],
)
def test_no_worker_outlives_a_killed_process(victim, name, code):
    command = [sys.executable, "-c", SOLVE_ON_WORKERS, MARKET]
    with subprocess.Popen(command, env=ENVIRONMENT, stderr=subprocess.PIPE, text=True) as parent:
        lines = (line for line in parent.stderr if line.startswith("worker "))
        workers = [int(next(lines).split()[1]) for _ in range(2)]
        os.kill(parent.pid if victim == "parent" else workers[0], getattr(signal, name))
        said = parent.communicate(timeout=30)[1]  # each worker holds the pipe open for as long as it lives
    assert parent.returncode == code
    assert victim == "parent" or "error: a worker process died" in said


@pytest.mark.parametrize("spread", [map_jobs, run_tasks])
def test_a_dead_worker_is_a_failure_and_not_bad_input(spread):
    with pytest.raises(oa.SolverError, match="died"):
        list(spread(os._exit, [(1,), (1,)], 2))


SCRIPT = """
import functools, sqlite3, threading, numpy as np, optauction as oa
{helper}

def posted_price(bids):
    wins = (np.arange(len(bids)) == 0) & (bids >= price(2))
    return wins, wins * price(2)

if {guard}:
    auction = oa.generate("packing", bidders=2, cells=1, prior="uniform(0, 1)")
    for jobs in (1, 2):
        print(oa.simulate(auction, posted_price, runs=400, jobs=jobs).estimate("revenue").mean)
"""
GUARD = "__name__ == '__main__'"
BY_VALUE = {
    "cache": "@functools.cache\ndef price(n): return 1 / n",
    "recursive cache": "@functools.lru_cache(8)\ndef price(n): return price(n - 1) / 2 if n > 1 else 1",
    "cached method": "class A:\n @functools.cache\n def price(self, n): return 1 / n\nprice = A().price",
}
BY_NAME = {
    "lock": "lock = threading.Lock()\ndef price(n):\n with lock: return 1 / n",
    "database": "db = sqlite3.connect(':memory:')\ndef price(n): return next(db.execute('select 0.5'))[0]",
    "single dispatch": "@functools.singledispatch\ndef price(n): return 1 / n",
}


def run_script(folder, helper, guard):
    (script := folder / "study.py").write_text(SCRIPT.format(helper=helper, guard=guard))
    return subprocess.run(
        [sys.executable, script], env=ENVIRONMENT, capture_output=True, text=True, timeout=100
    )


@pytest.mark.parametrize("name", BY_VALUE | BY_NAME)
def test_a_scripts_mechanism_may_read_globals_that_do_not_pickle(name, tmp_path):
    done = run_script(tmp_path, (BY_VALUE | BY_NAME)[name], "True" if name in BY_VALUE else GUARD)
    assert done.returncode == 0, done.stderr
    alone, spread = map(float, done.stdout.split())
    assert alone == spread == pytest.approx(1 / 4, abs=0.05)  # half the time it pays a half


def test_a_script_that_workers_must_import_is_told_to_guard_its_call(tmp_path):
    done = run_script(tmp_path, BY_NAME["lock"], "True")
    assert "InputError" in done.stderr.splitlines()[-1]
    assert 'if __name__ == "__main__":' in done.stderr.splitlines()[-1]


def test_a_timed_job_has_the_standard_input_to_itself():
    """Were a thread waiting on it, this would block here, and so would importing NumPy on Windows."""
    found = measure(read_input, (), 5)
    assert (found.status, found.result) == ("done", "")


def read_input(clock):
    with clock:
        return os.read(0, 1).decode()
