"""Sends work to another process, with the functions that the user defined in a script or a notebook.

These go by value, so that the script need not run again. Where that cannot be done, as for a function that
reads a lock or an open file, they go by name, and a local worker imports the script.
"""

import io
import pickle
import sys
from collections.abc import Callable
from concurrent.futures import Executor, Future
from dataclasses import dataclass
from functools import lru_cache
from multiprocessing import spawn
from typing import Any

import cloudpickle

from optauction.errors import InputError

_CACHED_FUNCTION: Any = type(lru_cache(len))
_is_importing_script = False


def refuse_nested_workers() -> None:
    """While a worker imports the script, or each worker would start workers, without end."""
    if _is_importing_script:
        raise InputError(
            "the workers must import your script, since a global that your function reads cannot be sent; "
            'put the call under `if __name__ == "__main__":`, or use one job'
        )


def pack(content: object, is_local: bool) -> tuple[bytes, dict[str, str]]:
    """The pickle, and how a worker may import the script, in the terms of `multiprocessing`."""
    main, script = sys.modules["__main__"], {}
    if is_local and (spec := getattr(main, "__spec__", None)):
        script = {"init_main_from_name": spec.name}
    elif is_local and (path := getattr(main, "__file__", "<stdin>")) != "<stdin>":
        script = {"init_main_from_path": path}
    try:
        _ByValue(stream := io.BytesIO()).dump(content)
    except Exception:  # pickling runs the user's own code, which may raise anything
        if not script:
            raise
        return pickle.dumps(content), script
    return stream.getvalue(), script


@dataclass
class PackingExecutor(Executor):
    pool: Executor
    is_local: bool

    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> "Future[Any]":
        return self.pool.submit(_unpack_and_run, *pack((fn, args, kwargs), self.is_local))


class _ByValue(cloudpickle.Pickler):
    def reducer_override(self, obj: Any) -> Any:
        if type(obj) is _CACHED_FUNCTION:  # it would go by name, which fails unless a module holds it
            holder = obj.__module__ != "__main__" and sys.modules.get(obj.__module__)
            if getattr(holder, getattr(obj, "__qualname__", ""), None) is not obj:
                return _cached, (obj.__wrapped__, obj.cache_parameters())
        return super().reducer_override(obj)


def _cached(function: Callable[..., Any], parameters: dict[str, Any]) -> Any:
    return lru_cache(**parameters)(function)


def _unpack_and_run(content: bytes, script: dict[str, str]) -> Any:
    class Unpacker(pickle.Unpickler):
        def find_class(self, module: str, name: str) -> Any:
            global _is_importing_script
            if module == "__main__" and script:
                _is_importing_script = True
                try:
                    spawn.prepare(script)  # does nothing the second time
                finally:
                    _is_importing_script = False
            return super().find_class(module, name)

    fn, args, kwargs = Unpacker(io.BytesIO(content)).load()
    return fn(*args, **kwargs)
