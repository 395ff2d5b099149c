"""The `optauction` command: its list of subcommands, and what becomes of an error."""

import os
import sys
from collections.abc import Callable, Sequence
from typing import Annotated, NoReturn

import typer

from optauction.cli import (
    audit,
    bench,
    check,
    common,
    derive,
    example,
    explain,
    export,
    generate,
    simulate,
    solve,
    verify,
)
from optauction.errors import OptauctionError, SolverError
from optauction.version import __version__

# Each of these modules imports the package's heavy parts only when its command runs.
COMMANDS: dict[str, Callable[..., None]] = {
    "example": example.command,
    "solve": solve.command,
    "verify": verify.command,
    "check": check.command,
    "explain": explain.command,
    "derive": derive.command,
    "audit": audit.command,
    "simulate": simulate.command,
    "generate": generate.command,
    "export": export.command,
    "bench": bench.command,
}
_SOLVERS = {
    "highs": "highspy",
    "clarabel": "clarabel",
    "scip": "pyscipopt",
    "cpsat": "ortools",
    "gurobi": "gurobipy",
}


def main(arguments: Sequence[str] | None = None) -> None:
    """Always ends in SystemExit."""
    if "numpy" not in sys.modules:  # or its BLAS starts a thread on every core, and each spins for a while
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    try:
        _application()(arguments, prog_name="optauction")
    except KeyboardInterrupt:
        sys.exit(common.INTERRUPTED)
    except SolverError as error:
        _fail(str(error), common.BROKE_DOWN)
    except OptauctionError as error:
        _fail(str(error), common.BAD_INPUT)
    except MemoryError:
        _fail("out of memory; split the market into smaller ones", common.LIMIT_REACHED)
    except Exception as error:
        if os.environ.get("OPTAUCTION_DEBUG"):
            raise
        _fail(
            f"unexpected {type(error).__name__}: {error}; set OPTAUCTION_DEBUG=1 to see where it arose",
            common.BROKE_DOWN,
        )


def _fail(message: str, code: int) -> NoReturn:
    common.tell(f"error: {message}")
    sys.exit(code)


def _application() -> typer.Typer:
    # Plain help: rich's would take longer to import than everything else here.
    application = typer.Typer(
        add_completion=False,
        no_args_is_help=True,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
    )
    application.callback()(_root)
    for name, command in COMMANDS.items():
        application.command(name, short_help=command.__doc__ and command.__doc__.partition(".")[0])(command)
    return application


def _show_versions(is_asked: bool) -> None:
    if not is_asked:
        return
    from importlib.metadata import PackageNotFoundError, version

    lines = [f"optauction {__version__}"]
    for name, package in {**_SOLVERS, "pyomo": "pyomo", "cvxpy": "cvxpy"}.items():
        try:
            lines.append(f"{name}{'' if package == name else f' via {package}'} {version(package)}")
        except PackageNotFoundError:
            lines.append(f"{name} is not installed")
    common.emit("\n".join(lines))
    raise typer.Exit


def _root(
    version: Annotated[
        bool,
        typer.Option(
            "--version", callback=_show_versions, is_eager=True, help="Show this and the solvers' versions."
        ),
    ] = False,
) -> None:
    """The exact reference oracle for truthful spectrum auctions.

    \b
    For a first market, run:
      optauction example metro > metro.toml
      optauction solve metro.toml
    """
