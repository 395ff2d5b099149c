"""Finds the function that a user names as module:function."""

import os
import sys
from contextlib import redirect_stdout
from importlib import import_module, invalidate_caches
from operator import attrgetter
from pathlib import Path
from typing import Any

from optauction.errors import InputError, shown


def import_function(text: str, role: str, example: str) -> Any:
    """The module is a .py file's path, or a name to look for in the working directory and then as usual.

    `role` and `example`, a likely name for such a function, serve the error message.
    """
    module, _, name = text.rpartition(":")
    file = Path(module).absolute() if module.endswith(".py") else None
    folder, module = (str(file.parent), file.stem) if file else (os.getcwd(), module)
    try:
        if module not in sys.modules:
            if folder not in sys.path:
                sys.path.insert(0, folder)
            invalidate_caches()
            with redirect_stdout(sys.stderr):
                import_module(module)
        found = import_module(module)
        if file and not file.samefile(found.__file__ or ""):
            raise ImportError(f"another module is called {module}, so rename the file")
        return attrgetter(name)(found)
    except (Exception, SystemExit) as error:
        raise InputError(
            f"cannot load the {role} {shown(text)} ({type(error).__name__}: {error}); write "
            f"module:function, such as mine:{example} for the function {example} in ./mine.py"
        ) from error
