"""What the commands share: exit codes, options, printing and the progress bar."""

import ctypes
import json
import os
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, redirect_stdout
from dataclasses import replace
from typing import Annotated, Any, TextIO

from typer import Option

from optauction.budget import Allocating, Progress
from optauction.errors import InputError
from optauction.mechanism.display import printable

CHECK_FAILED = 1
BAD_INPUT = 2
LIMIT_REACHED = 3
BROKE_DOWN = 4
INTERRUPTED = 130

AsJson = Annotated[bool, Option("--json", help="Print JSON, for programs.")]
Mechanism = Annotated[str | None, Option(metavar="NAME", help="The mechanism; by default the kind's first.")]
Objective = Annotated[
    str | None, Option(metavar="revenue|welfare", help="By default revenue if the bidders have priors.")
]
Solver = Annotated[
    str | None,
    Option(
        metavar="NAME",
        help="auto (the tuned route), or a solver for the model: highs, scip, gurobi, cpsat, clarabel, "
        "a name that Pyomo knows, or your own as module:function.",
    ),
]
Formulation = Annotated[str | None, Option(metavar="strong|paper", help="Which declarative model to use.")]
TimeLimit = Annotated[float | None, Option(metavar="SECONDS", help="Stop after this long.")]
Seed = Annotated[int | None, Option(metavar="N", help="Seed of the random draws.")]
Jobs = Annotated[int, Option(metavar="N", help="Processes to use where the work splits.")]


def time_left(time_limit: float | None, start: float) -> float | None:
    """Reading counts against a limit. One that is not positive is left for the library to judge."""
    if time_limit is None or not time_limit > 0:
        return time_limit
    return max(0.0, time_limit - (time.monotonic() - start))


def emit(text: str) -> None:
    """A result, on stdout."""
    _write(sys.stdout, text)


def emit_result(result: Any, as_json: bool, as_text: Callable[[Any], str] = str) -> None:
    emit(json.dumps(result.to_dict(), indent=2) if as_json else as_text(result))


def without_notes(result: Any) -> str:
    """A result as text, where its notes go to stderr."""
    return str(replace(result, notes=()))


def tell(text: str) -> None:
    """A message for the user, on stderr. It may quote their files, so it is made harmless."""
    _write(sys.stderr, "\n".join(map(printable, text.split("\n"))))


def tell_notes(notes: Iterable[str]) -> None:
    for note in notes:
        tell(f"note: {printable(note)}")


@contextmanager
def progress_bar() -> Iterator[Progress | None]:
    """A callback that draws a bar on stderr, which vanishes at the end; None where that is no terminal."""
    if not sys.stderr.isatty():
        yield None
        return
    from rich import progress
    from rich.console import Console

    columns = (
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TextColumn("{task.fields[count]}"),
        progress.TimeElapsedColumn(),
    )
    # A descriptor of its own, because Pyomo takes over the process's stderr while it solves.
    with (
        open(os.dup(sys.stderr.fileno()), "w", encoding=sys.stderr.encoding, errors="replace") as terminal,
        progress.Progress(
            *columns, console=Console(file=terminal), transient=True, redirect_stdout=False
        ) as bar,
    ):
        task = bar.add_task("working", total=None, count="")

        def report(stage: str, done: int, total: int) -> None:
            count = _standing(stage) if isinstance(stage, Allocating) else f"{done}/{total}"
            bar.update(task, description=printable(stage), completed=done, total=total, count=count)

        yield report


def _standing(stage: Allocating) -> str:
    gap = f", gap {stage.gap:.2%}" if stage.best else ""
    return f"best {stage.best:.7g}, bound {stage.bound:.7g}{gap}"


@contextmanager
def stdout_kept_clean() -> Iterator[None]:
    """Send to stderr whatever the user's solver prints, also from compiled code or another program."""
    sys.stdout.flush()
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        if os.name == "posix":
            ctypes.CDLL(None).fflush(None)  # C's own buffer would otherwise be written at exit
        os.dup2(saved, 1)
        os.close(saved)


def _write(stream: TextIO, text: str) -> None:
    encoding = stream.encoding or "utf-8"
    try:
        print(text.encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True)
    except OSError as error:
        # Nothing more can go here. After a closed pipe the command still writes its files and keeps its code.
        with open(os.devnull, "w") as nowhere:
            os.dup2(nowhere.fileno(), stream.fileno())
        if not isinstance(error, BrokenPipeError):
            raise InputError(f"the output cannot be written ({error.strerror}); send it elsewhere") from None
