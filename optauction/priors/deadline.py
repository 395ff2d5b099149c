"""A deadline for work that may never end, such as sympy's solvers. It holds on any thread.

A worker process would be the usual means, but starting one takes far longer than nearly all of this work.
"""

import ctypes
import threading
import time
from collections.abc import Callable
from typing import Any, TypeVar

SYMBOLIC_SECONDS = 5.0
# Seconds count as processor time, so that a busy machine gives the same answer, up to this factor.
_PATIENCE = 6
_POLL_SECONDS = 0.05

Result = TypeVar("Result")


class Overdue(Exception):
    """The work did not finish in time, and was stopped."""


def within(seconds: float, work: Callable[[], Result]) -> Result:
    """Signals reach only the main thread, so the work gets a thread of its own, which is told to exit."""
    ending: dict[str, Any] = {}

    def run() -> None:
        try:
            ending["result"] = work()
        except Exception as error:
            ending["error"] = error
        except SystemExit:
            pass

    worker = threading.Thread(target=run, daemon=True)
    used_up, given_up = time.process_time() + seconds, time.monotonic() + _PATIENCE * seconds
    worker.start()
    try:
        while worker.is_alive() and time.process_time() < used_up and time.monotonic() < given_up:
            worker.join(_POLL_SECONDS)
    finally:
        # More than once, in case the first request lands in a finaliser, which would swallow it.
        for _ in range(20):
            if not worker.is_alive():
                break
            ctypes.pythonapi.PyThreadState_SetAsyncExc(
                ctypes.c_ulong(worker.ident or 0), ctypes.py_object(SystemExit)
            )
            worker.join(_POLL_SECONDS)
    if "error" in ending:
        raise ending["error"]
    if "result" not in ending:
        raise Overdue
    return ending["result"]
