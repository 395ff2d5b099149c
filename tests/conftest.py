import math
import signal
from dataclasses import replace
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from optauction.engine import clique_cover, portfolio
from optauction.interference.search.plugins import ChannelPlugins
from optauction.runtime import compiled

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")

# A shell's background job starts with SIGINT ignored, and the tests of Ctrl-C need it.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(scope="session")
def shared_data():
    """Other people's benchmark files, which are not ours to distribute."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the public benchmark files are not beside the checkout, in ../shared/data")
    return folder


@pytest.fixture(autouse=True)
def no_earlier_work(monkeypatch):
    """Whether a search uses its kernels must not depend on which tests ran before."""
    monkeypatch.setattr(compiled.Kernels, "process_work", 0)


@pytest.fixture
def kernels(monkeypatch, no_earlier_work):
    """Every search uses its kernels from its first node, however small the program."""
    ChannelPlugins.kernels.load()
    monkeypatch.setattr(compiled, "LOADING_WORK", 0)
    monkeypatch.setattr(portfolio, "TUNING", replace(portfolio.TUNING, tiny=0))
    monkeypatch.setattr(clique_cover, "_WORTH_A_KERNEL", 0)
    monkeypatch.setattr(clique_cover, "_SPELT_OUT_MICROSECONDS", -1)


@pytest.fixture
def no_kernels(monkeypatch):
    monkeypatch.setattr(compiled, "LOADING_WORK", math.inf)
