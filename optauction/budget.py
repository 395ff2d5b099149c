"""The time limit of one call, the work that it has done, and the channel on which it reports progress."""

import math
import time
from collections.abc import Callable
from typing import SupportsFloat

from optauction.errors import InputError
from optauction.rationals import to_fraction

# (what is being done, how many are done, of how many)
Progress = Callable[[str, int, int], None]


class Allocating(str):
    """The stage "allocation" of a long search, with the best objective value so far and the proved bound."""

    best: float
    bound: float

    def __new__(cls, best: SupportsFloat, bound: SupportsFloat) -> "Allocating":
        stage = super().__new__(cls, "allocation")
        stage.best, stage.bound = float(best), float(bound)
        return stage

    def __reduce__(self) -> tuple[type, tuple[float, float]]:
        return Allocating, (self.best, self.bound)

    @property
    def gap(self) -> float:
        """As a share of the best value."""
        return (self.bound - self.best) / abs(self.best) if self.best else math.inf


class OutOfTime(Exception):
    """Unwinds a search. Each auction catches it and returns what was established."""


class Budget:
    def __init__(self, seconds: float | None = None, progress: Progress | None = None) -> None:
        self._start = time.monotonic()
        self._end = math.inf if seconds is None else self._start + seconds
        self._progress = progress
        self.work = 0  # rough microseconds of search that count towards the compiled kernels

    def __getstate__(self) -> dict[str, float]:
        # A worker shares the time of day, but not the terminal, nor the monotonic clock of this machine.
        return {"_start": self._start + _epoch(), "_end": self._end + _epoch(), "work": self.work}

    def __setstate__(self, state: dict[str, float]) -> None:
        self._start, self._end, self._progress = state["_start"] - _epoch(), state["_end"] - _epoch(), None
        self.work = int(state.get("work", 0))  # older pickles have none

    @property
    def elapsed(self) -> float:
        return time.monotonic() - self._start

    @property
    def remaining(self) -> float:
        return max(0.0, self._end - time.monotonic())

    def end_with(self, other: "Budget") -> None:
        """For searches that outlive their call, and now serve another."""
        self._start, self._end = other._start, other._end

    def check(self, grace: float = 0.0) -> None:
        if time.monotonic() >= self._end + grace:
            raise OutOfTime

    def report(self, stage: str, done: int, total: int) -> None:
        if self._progress is not None:
            self._progress(stage, done, total)

    @property
    def is_watched(self) -> bool:
        return self._progress is not None


def _epoch() -> float:
    return time.time() - time.monotonic()


def read_seconds(time_limit: float | None) -> float | None:
    if time_limit is None or time_limit == math.inf:
        return None
    seconds = float(to_fraction(time_limit, "the time limit"))
    if seconds < 0:
        raise InputError(f"the time limit is {seconds:g}; give a number of seconds that is not negative")
    return seconds
