"""The user's own solver, named as module:function. It is given each program as an MPS file.

HiGHS only holds the program and writes the file. docs/own-solver.md states the contract.
"""

import hashlib
import inspect
import math
import tempfile
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, ClassVar

import highspy
import numpy as np

from optauction.budget import Budget
from optauction.errors import InputError, SolverError, WrongAnswer, shown
from optauction.runtime.user_functions import import_function
from optauction.solvers.milp.backend import Answer, Backend
from optauction.solvers.milp.highs import Highs
from optauction.solvers.milp.matrix_form import MatrixForm

_WHOLE = 1e-5  # how far an integer variable may be from a whole number: the loosest of the usual defaults
_FEASIBLE = 1e-6  # the usual tolerance on rows and bounds


def user_backend(text: str) -> type[Backend]:
    function = import_function(text, "solver", "solve")
    if not callable(function):
        raise InputError(
            f"the solver {shown(text)} is not a function; name one that takes an MPS file's path"
        )
    digest = _source_digest(text, function)
    members = {"name": text, "function": staticmethod(function), "version": staticmethod(lambda: digest)}
    return type("UserSolver", (_ByFile,), members)


def _source_digest(text: str, function: object) -> str:
    """Stands in for a version, so that a benchmark does not reuse the runs of a solver since edited."""
    module = import_function(f"{text.rpartition(':')[0]}:__dict__", "solver", "solve")
    files = {module.get("__file__"), getattr(inspect.getmodule(function), "__file__", None)}
    content = b"".join(
        Path(file).read_bytes() for file in sorted(filter(None, files)) if Path(file).is_file()
    )
    return hashlib.sha256(content).hexdigest()[:12]


class _ByFile(Highs):
    function: ClassVar[Callable[[str], Any]]

    def __init__(self, program: MatrixForm, budget: Budget) -> None:
        # Every MPS reader minimises, whereas some ignore or refuse the section that says to maximise.
        super().__init__(replace(program, gain=-program.gain), budget)
        self._highs.changeObjectiveSense(highspy.ObjSense.kMinimize)
        self._program = replace(program, high=program.high.copy())
        self._columns = {f"x{column}": column for column in range(len(program.gain))}
        for name, column in self._columns.items():
            self._highs.passColName(column, name)

    def set_high(self, column: int, high: float) -> None:
        super().set_high(column, high)
        self._program.high[column] = high

    def run(self, seconds: float) -> Answer:
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
            path = str(Path(folder, "model.mps"))
            if self._highs.writeModel(path) == highspy.HighsStatus.kError:
                raise SolverError(f"{path} cannot be written; set TMPDIR to a folder with free space")
            try:
                answer = type(self).function(path)
            except (Exception, SystemExit) as error:
                raise SolverError(f"{self.name} raised {shown(error, 200)}") from error
        if answer is None:
            return Answer("infeasible")
        values = self._read(answer)
        self._check(values)
        return Answer("optimal", values, math.fsum(self._program.gain * values))

    def _read(self, answer: Any) -> np.ndarray:
        listed = answer
        if isinstance(answer, Mapping):
            if strangers := [name for name in answer if name not in self._columns]:
                raise SolverError(
                    f"{self.name} gave a value for {shown(strangers[0])}, which is no column of the model; "
                    f"use the file's names, x0 to x{len(self._columns) - 1}"
                )
            listed = [answer.get(name, 0) for name in self._columns]
        try:
            values = np.array(listed, dtype=float)
        except (TypeError, ValueError, OverflowError):
            values = np.array(math.nan)
        if values.shape != (len(self._columns),) or not np.isfinite(values).all():
            raise SolverError(
                f"{self.name} returned {shown(answer)}; return a mapping from column names to values, or "
                f"{len(self._columns)} finite numbers in the order of the columns"
            )
        return values

    def _check(self, values: np.ndarray) -> None:
        program, whole = self._program, np.rint(values)
        if fractional := np.flatnonzero(program.integer & (np.abs(values - whole) > _WHOLE)).tolist():
            column = fractional[0]
            raise WrongAnswer(f"{self.name} gave the integer column x{column} the value {values[column]:g}")
        if not program.admits(np.where(program.integer, whole, values), _FEASIBLE):
            raise WrongAnswer(f"{self.name} gave an infeasible solution: it breaks a row or a bound")
