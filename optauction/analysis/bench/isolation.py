"""One timed piece of work in a process of its own, which is killed at the time limit.

The work is a function `job(clock, *arguments)`. Only what it does inside `with clock:` is timed.
A pool will not do here: the parent must hear when the clock starts, and read the memory of a child that it
is about to kill.
"""

import gc
import json
import os
import pickle
import queue
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

from optauction.errors import InputError, OptauctionError, WrongAnswer

_UNTIMED_SECONDS = 300  # for imports and loading before the clock starts, and for checks after it stops
_CHILD = "from optauction.analysis.bench.isolation import serve; serve()"


@dataclass
class Measurement:
    status: str = "failed"  # or "done", "limit", "wrong", or "refused" where the job raised an InputError
    seconds: float | None = None
    peak_bytes: int | None = None
    detail: str = ""  # why it failed, how far it had come at the limit, or a caveat on its time
    result: Any = None


class Clock:
    """Times a block in the child, and sends messages about it to the parent."""

    def __init__(self, pipe: IO[str]) -> None:
        self._pipe = pipe
        self.remark = ""

    def __enter__(self) -> None:
        gc.collect()
        self._loaded = set(sys.modules)
        self.send(timing=True)
        self._start = time.perf_counter()

    def __exit__(self, *_: object) -> None:
        seconds = time.perf_counter() - self._start
        if late := sorted(set(sys.modules) - self._loaded, key=len):
            self.remark = f"the time includes importing {late[0]} ({len(late)} modules in all)"
        self.send(timing=False, seconds=seconds, peak_bytes=peak_bytes(os.getpid()))

    def send(self, **fields: object) -> None:
        print(json.dumps(fields), file=self._pipe, flush=True)


def measure(job: Callable[..., Any], arguments: tuple[Any, ...], limit: float) -> Measurement:
    """The job must be importable, and return something that JSON can hold."""
    threads = dict.fromkeys(
        ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "RAYON_NUM_THREADS"), "1"
    )
    environment = {**os.environ, **threads, "PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
    order = pickle.dumps((job, arguments))
    messages: queue.Queue[bytes] = queue.Queue()
    # The child's temporary files go in a folder of ours, since a killed process cannot remove them.
    with tempfile.TemporaryFile() as log, tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        child = subprocess.Popen(
            [sys.executable, "-P", "-c", _CHILD],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=log,
            env=environment | {"TMPDIR": scratch},
            start_new_session=True,
        )
        talk = threading.Thread(target=_talk, args=(child, order, messages), daemon=True)
        try:
            talk.start()
            found = _follow(child.pid, messages, limit)
        finally:
            _kill_group(child.pid)
            child.kill()
            child.wait()
            talk.join()
            for pipe in (child.stdin, child.stdout):
                with suppress(OSError):
                    pipe.close()  # type: ignore[union-attr]
        if found.status == "failed" and not found.detail:
            log.seek(0)
            last_words = log.read().decode(errors="replace").strip().rpartition("\n")[2][:300]
            found.detail = f"the process died: {last_words or 'it crashed, or was killed for lack of memory'}"
    return found


def _kill_group(leader: int) -> None:
    """End the child and any programs that its solver started. Windows has no such groups."""
    with suppress(AttributeError, OSError):
        os.killpg(leader, signal.SIGKILL)


def _talk(child: Any, order: bytes, messages: "queue.Queue[bytes]") -> None:
    with suppress(OSError):
        child.stdin.write(order)
        child.stdin.flush()
        for line in child.stdout:
            messages.put(line)
    messages.put(b"")


def _follow(pid: int, messages: "queue.Queue[bytes]", limit: float) -> Measurement:
    fields: dict[str, Any] = {}
    timing, deadline = False, time.monotonic() + _UNTIMED_SECONDS
    while "status" not in fields:
        try:
            line = messages.get(timeout=min(max(deadline - time.monotonic(), 0), 1))
        except queue.Empty:
            if time.monotonic() < deadline:
                continue
            if timing:
                return Measurement("limit", limit, peak_bytes(pid), fields.get("detail", ""))
            return Measurement(detail=f"loading or checking took over {_UNTIMED_SECONDS} s")
        if not line.endswith(b"\n"):
            return Measurement()
        fields |= json.loads(line)
        if "timing" in fields:
            timing = fields.pop("timing")
            deadline = time.monotonic() + (limit if timing else _UNTIMED_SECONDS)
    found = Measurement(**fields)
    is_late = found.status == "done" and (found.seconds or 0) > limit
    return Measurement("limit", limit, found.peak_bytes) if is_late else found


def peak_bytes(pid: int) -> int | None:
    """The most resident memory so far. On Linux getrusage would count the parent's as well."""
    with suppress(OSError, IndexError):
        return 1024 * int(Path(f"/proc/{pid}/status").read_text().split("VmHWM:")[1].split()[0])
    if sys.platform == "darwin" and pid == os.getpid():
        import resource

        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return None


def serve() -> None:
    """The child's entry point: read one job, run it, and report."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    clock = Clock(os.fdopen(os.dup(1), "w"))
    os.dup2(2, 1)  # whatever a solver prints must stay out of the messages
    job, arguments = pickle.load(sys.stdin.buffer)
    # On Windows, a thread that waits on the standard input itself can hang the import of NumPy.
    lifeline = os.dup(0)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    threading.Thread(target=_die_with_parent, args=(lifeline,), daemon=True).start()
    try:
        result = job(clock, *arguments)
        clock.send(status="done", detail=clock.remark, result=result)
    except WrongAnswer as error:
        clock.send(status="wrong", detail=str(error))
    except OptauctionError as error:
        clock.send(status="refused" if isinstance(error, InputError) else "failed", detail=str(error))
    except Exception as error:
        clock.send(status="failed", detail=f"{type(error).__name__}: {error}"[:300])


def _die_with_parent(lifeline: int) -> None:
    os.read(lifeline, 1)
    _kill_group(os.getpid())
    os._exit(1)
