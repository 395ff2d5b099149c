"""Keeps NumPy's and SciPy's linear algebra on one thread, where more would only spin."""

import sys
import threading
from typing import Any


class _OneCore:
    """The limit holds for the whole process, so the first call to enter sets it and the last lifts it."""

    def __init__(self) -> None:
        self._lock, self._calls = threading.Lock(), 0
        self._controller: Any = None
        self._limit: Any = None
        self._had_scipy = False

    def __enter__(self) -> None:
        with self._lock:
            if not self._calls:
                self._limit = self._libraries().limit(limits=1, user_api="blas")
            self._calls += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._calls -= 1
            if not self._calls:
                self._limit.restore_original_limits()

    def _libraries(self) -> Any:
        """Finding them costs more than a small solve, so it is done again only when SciPy's has come."""
        has_scipy = "scipy.linalg" in sys.modules
        if self._controller is None or has_scipy != self._had_scipy:
            import numpy  # noqa: F401
            from threadpoolctl import ThreadpoolController

            self._controller, self._had_scipy = ThreadpoolController(), has_scipy
        return self._controller


one_core = _OneCore()
