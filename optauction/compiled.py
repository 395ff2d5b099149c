"""Loads the modules that numba compiles, once a search has run long enough to repay it.

Importing such a module compiles its functions, or reads them from numba's cache. Every search has a route
that needs none of them, so it may always be told to do without.
"""

import hashlib
import os
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from importlib import import_module
from pathlib import Path
from typing import Any

from optauction.budget import Budget

LOADING_WORK = 300_000  # microseconds, about: importing numba and reading its cache
_COMPILING_WORK = 2_000_000  # far less than compiling costs, since later runs share the gain
_AMPLE_SECONDS = 120  # with so long to go, compiling cannot overrun the limit


def kernel(signature: str | None = None) -> Callable[[Callable[..., Any]], Any]:
    """Compile a function. One with a signature is an entry point, and is compiled at once."""
    import numba

    def compile_it(function: Callable[..., Any]) -> Any:
        # numba's cache notices a change to this function's file, but not to the files that it calls into.
        sources = sorted(Path(function.__code__.co_filename).parent.glob("*.py"))
        function.__qualname__ += "_" + hashlib.sha256(b"".join(map(Path.read_bytes, sources))).hexdigest()[:8]
        options: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"reassoc", "contract"}}
        try:
            compiled = numba.njit(cache=True, **options)(function)
        except RuntimeError:  # there is no folder that it may write to
            compiled = numba.njit(**options)(function)
        if signature and hasattr(compiled, "compile"):  # it has not if NUMBA_DISABLE_JIT is set
            compiled.compile(signature)
            compiled.disable_compile()
        return compiled

    return compile_it


class Kernels:
    """Some modules that are loaded together, so that there is only ever one wait for the compiler."""

    process_work = 0  # that all calls so far have done without kernels, in rough microseconds

    def __init__(self, *names: str) -> None:
        self.names = names
        self._is_loaded = self._is_uncached = self._lacks_numba = False
        self._compiler: subprocess.Popen[bytes] | None = None

    def are_ready(self, budget: Budget, work: int = 0) -> bool:
        """For a search whose result is the same by any route: the work of earlier calls counts too."""
        Kernels.process_work += work
        return Kernels.process_work >= LOADING_WORK and self._try_loading(budget, insist=False)

    def are_earned(self, budget: Budget, work: int, insist: bool) -> bool:
        """For a search whose route shows in its result: only the work of this call counts.

        With `insist` they are compiled as soon as they are earned, so that an empty cache changes nothing.
        """
        Kernels.process_work += work
        budget.work += work
        return budget.work >= LOADING_WORK and self._try_loading(budget, insist)

    def load(self) -> None:
        """At once, however long it takes."""
        Kernels.process_work = max(Kernels.process_work, LOADING_WORK)
        self._import(nullcontext())

    def _try_loading(self, budget: Budget, insist: bool) -> bool:
        """Compiling cannot be interrupted. So under a short limit another process fills the cache."""
        if self._is_loaded or self._lacks_numba:
            return self._is_loaded
        if self._compiler and self._compiler.returncode is None and self._compiler.poll() is not None:
            self._is_uncached = False
        if not self._is_uncached:
            self._is_uncached = not self._import(_cache_only())
        if self._is_uncached and not self._lacks_numba and (insist or self.process_work >= _COMPILING_WORK):
            if budget.remaining > _AMPLE_SECONDS:
                budget.report("compiling, once", 0, 1)
                self._import(nullcontext())
            elif self._compiler is None:
                self._compiler = _start_compiler(self.names)
        return self._is_loaded

    def _import(self, guard: AbstractContextManager[None]) -> bool:
        try:
            import numba  # noqa: F401
        except ImportError:  # it does not support this Python or NumPy yet
            self._lacks_numba = True
            return False
        with suppress(_NotCached), guard:
            for name in self.names:
                import_module(name)
            self._is_loaded = True
        return self._is_loaded


class _NotCached(BaseException):
    """No Exception, since numba would dress one up as a typing error."""


@contextmanager
def _cache_only() -> Iterator[None]:
    from numba.core import event

    thread = threading.get_ident()

    class Veto(event.Listener):
        def on_start(self, _: object) -> None:
            if threading.get_ident() == thread:
                raise _NotCached

        def on_end(self, _: object) -> None:
            pass

    with event.install_listener("numba:compile", Veto()):
        yield


def _start_compiler(names: tuple[str, ...]) -> "subprocess.Popen[bytes]":
    return subprocess.Popen(
        [sys.executable, "-P", "-c", f"import {', '.join(names)}"],
        env={**os.environ, "PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
    )
