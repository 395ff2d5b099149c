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
from typing import IO, Any

from optauction.budget import Budget

LOADING_WORK = 300_000  # microseconds, about: importing numba and reading its cache
_COMPILING_WORK = 2_000_000  # far less than compiling costs, since later runs share the gain
_AMPLE_SECONDS = 120  # with so long to go, compiling cannot overrun the limit
_LOCK_FILE = __file__  # a compiler locks it; it is there even where nothing can be written


def kernel(signature: str | None = None) -> Callable[[Callable[..., Any]], Any]:
    """Compile a function. One with a signature is an entry point, and is compiled at once."""
    import numba
    from numba.core.caching import FunctionCache

    class ForgivingCache(FunctionCache):
        """numba's own raises where a file is damaged or cannot be written."""

        def load_overload(self, *key: Any) -> Any:
            try:
                return super().load_overload(*key)
            except Exception:
                with suppress(OSError):
                    self.flush()  # or saving would stumble over the same index
                return None

        def save_overload(self, *entry: Any) -> None:
            with suppress(Exception):
                super().save_overload(*entry)

    def compile_it(function: Callable[..., Any]) -> Any:
        # numba's cache notices a change to this function's file, but not to the files that it calls into.
        sources = sorted(Path(function.__code__.co_filename).parent.glob("*.py"))
        function.__qualname__ += "_" + hashlib.sha256(b"".join(map(Path.read_bytes, sources))).hexdigest()[:8]
        options: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"reassoc", "contract"}}
        compiled = numba.njit(**options)(function)
        if not hasattr(compiled, "compile"):  # NUMBA_DISABLE_JIT is set
            return compiled
        with suppress(RuntimeError, OSError):  # there is no folder that it may write to
            compiled._cache = ForgivingCache(function)
        if signature:
            compiled.compile(signature)
            compiled.disable_compile()
        return compiled

    return compile_it


class Kernels:
    """Some modules that are loaded together, so that there is only ever one wait for the compiler."""

    process_work = 0  # that all calls so far have done without kernels, in rough microseconds

    def __init__(self, *names: str) -> None:
        self.names = names
        self._is_loaded = self._is_uncached = self._lacks_numba = self._awaits_compiler = False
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
        if self._is_loaded or self._lacks_numba:
            return self._is_loaded
        if not self._is_uncached:
            self._is_uncached = not self._import(_cache_only())
        if self._is_uncached and not self._lacks_numba and (insist or self.process_work >= _COMPILING_WORK):
            self._compile(budget, insist)
        return self._is_loaded

    def _compile(self, budget: Budget, insist: bool) -> None:
        """Compiling cannot be interrupted. So under a short limit another process fills the cache."""
        has_time = budget.remaining > _AMPLE_SECONDS
        with open(_LOCK_FILE, "rb") as lock:
            is_busy = not _take(lock) or (self._compiler is not None and self._compiler.poll() is None)
            if has_time and (insist or not is_busy):
                budget.report("compiling, once", 0, 1)
                self._import(nullcontext())
            elif is_busy:
                self._awaits_compiler = True
            elif self._awaits_compiler:
                self._awaits_compiler = False
                self._import(_cache_only())
            elif self._compiler is None:
                with suppress(OSError):  # the search can do without
                    self._compiler, self._awaits_compiler = _start_compiler(self.names, lock), True

    def _import(self, guard: AbstractContextManager[None]) -> bool:
        try:
            import numba  # noqa: F401
        except (ImportError, OSError):  # it is not made for this machine, Python or NumPy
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


def _take(lock: IO[bytes]) -> bool:
    """False while another compiler holds this file. Where files cannot be locked, each goes its own way."""
    try:
        import fcntl

        fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (ImportError, OSError) as error:
        return not isinstance(error, BlockingIOError)
    return True


def _start_compiler(names: tuple[str, ...], lock: IO[bytes]) -> "subprocess.Popen[bytes]":
    return subprocess.Popen(
        [sys.executable, "-P", "-c", f"import {', '.join(names)}"],
        env={**os.environ, "PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
        stdin=lock,  # so it holds the lock for as long as it lives
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
    )
