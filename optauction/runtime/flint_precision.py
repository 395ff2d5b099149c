"""python-flint has one working precision for the whole process, so threads take turns to set it."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

_ONE_AT_A_TIME = threading.RLock()


@contextmanager
def working_precision(bits: int) -> Iterator[None]:
    from flint import ctx

    with _ONE_AT_A_TIME, ctx.workprec(bits):
        yield
