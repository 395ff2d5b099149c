"""What every MILP solver is asked to do, and the thread that enforces the time limit and Ctrl-C."""

import math
import threading
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from optauction.budget import Budget, OutOfTime
from optauction.errors import OptauctionError, SolverError
from optauction.solvers.milp.matrix_form import MatrixForm
from optauction.solvers.milp.scaling import scale_gain

_POLL_SECONDS = 0.05  # how soon Ctrl-C and the time limit are noticed
_GRACE_SECONDS = 0.7  # for a solver to stop when asked, within the second by which a limit may be passed
_UNSEEN = 1e-10  # of the largest objective coefficient; some solvers treat a smaller one as zero
_INFINITE = 1e20  # solvers report this for "no bound"
_ACCEPTED_VIOLATION = 1e-6  # of a row, in a solver's answer: their usual feasibility tolerance


@dataclass(frozen=True, eq=False)
class Answer:
    status: str  # "optimal", "limit" or "infeasible"
    values: np.ndarray | None = None
    bound: float | None = None


class Backend(ABC):
    """One program, loaded into one solver. Every run is cold, silent, at zero gap and on one thread."""

    name: ClassVar[str]
    largest_whole: ClassVar[int] = 2**36  # objective coefficients above this are scaled down

    def __init__(self, program: MatrixForm, budget: Budget) -> None:
        # What to answer if the solver will not stop; a backend may keep it up to date during a run.
        self.so_far = Answer("limit")

    @staticmethod
    @abstractmethod
    def version() -> str: ...

    @abstractmethod
    def set_high(self, column: int, high: float) -> None: ...

    @abstractmethod
    def run(self, seconds: float) -> Answer: ...

    @abstractmethod
    def stop(self) -> None:
        """Ask a run to end. Called from another thread."""

    def failure(self, status: object) -> SolverError:
        return SolverError(f"{self.name} stopped with the status '{status}'; try the default solver")


class LoadedProgram:
    """A program that can be solved again and again under other upper bounds.

    Without a budget nothing watches the solver, not even for Ctrl-C: a benchmark then times it alone.
    """

    def __init__(self, program: MatrixForm, backend: type[Backend], budget: Budget | None = None) -> None:
        self._program, self._budget = program, budget
        gain, self._unit = scale_gain(program, backend.largest_whole)
        self._backend = backend(replace(program, gain=gain), budget or Budget()) if len(gain) else None

    def set_high(self, column: int, high: float) -> None:
        if self._backend is not None:
            self._backend.set_high(column, high)

    def solve(self, checked: bool = True) -> Answer:
        """Integer variables are rounded, and the bound is in the units of the program's objective.

        A caller that checks the point itself, and can mend it, turns `checked` off.
        """
        program = self._program
        if self._backend is None:
            nothing = np.zeros(0)
            return Answer("optimal", nothing, 0.0) if program.admits(nothing) else Answer("infeasible")
        if self._budget is None:
            answer = self._backend.run(math.inf)
        else:
            answer = watch(self._backend, self._budget) if self._budget.remaining else Answer("limit")
        bound = (
            answer.bound * self._unit if answer.bound is not None and abs(answer.bound) < _INFINITE else None
        )
        if answer.values is None:
            return Answer(answer.status, None, bound)
        values = np.where(program.integer, np.rint(answer.values), answer.values) + 0.0
        if checked and not program.admits(values, _ACCEPTED_VIOLATION):
            raise self._backend.failure("a solution that breaks the model's constraints")
        value = math.fsum(program.gain * values)
        if answer.status == "optimal":
            return Answer("optimal", values, value)
        return Answer(answer.status, values, None if bound is None else max(bound, value))


def solve_program(
    program: MatrixForm, backend: type[Backend], budget: Budget, checked: bool = True
) -> Answer:
    """If some objective coefficients are tiny, solve again for those, with the rest held fixed."""
    try:
        answer = LoadedProgram(program, backend, budget).solve(checked)
    except OutOfTime:
        return Answer("limit")
    size = np.abs(program.gain)
    largest = size.max(initial=0)
    unseen = (size > 0) & (size < _UNSEEN * largest)
    if answer.status != "optimal" or answer.values is None or not (unseen.any() and program.integer.all()):
        return answer
    held = size > math.sqrt(_UNSEEN) * largest
    rest = replace(
        program,
        gain=np.where(held, 0, program.gain),
        low=np.where(held, answer.values, program.low),
        high=np.where(held, answer.values, program.high),
    )
    finer = solve_program(rest, backend, budget, checked)
    if finer.values is not None and math.fsum(rest.gain * (finer.values - answer.values)) > 0:
        answer = Answer("optimal", finer.values, math.fsum(program.gain * finer.values))
    return replace(answer, status="limit") if finer.status == "limit" else answer


def watch(backend: Backend, budget: Budget) -> Answer:
    """Run on a side thread, so that this one sees Ctrl-C and can abandon a solver that overruns."""
    results: list[Answer | Exception] = []
    finished = threading.Event()

    def work() -> None:
        try:
            results.append(backend.run(budget.remaining))
        except Exception as error:
            results.append(error)
        finally:
            finished.set()

    thread = threading.Thread(target=work, name=backend.name, daemon=True)
    try:
        thread.start()
        while not finished.wait(_POLL_SECONDS) and budget.remaining:
            pass
    finally:
        # Asked more than once, since a solver that has not yet started forgets the request.
        grace = Budget(_GRACE_SECONDS)
        while not finished.is_set() and grace.remaining:
            backend.stop()
            finished.wait(_POLL_SECONDS)
    if not finished.is_set():
        return backend.so_far
    thread.join()
    (result,) = results
    if isinstance(result, OptauctionError):
        raise result
    if isinstance(result, Exception):
        raise SolverError(f"{backend.name} failed ({result}); try the default solver") from result
    return result
