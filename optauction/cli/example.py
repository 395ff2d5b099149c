"""`optauction example`: the markets that are installed with the package."""

import json
from typing import Annotated

from typer import Argument

from optauction.cli.common import emit
from optauction.examples import EXAMPLES, example_text


def command(
    name: Annotated[
        str | None,
        Argument(
            metavar="[NAME]",
            help="An example, printed as TOML; or a market of a benchmark suite, such as easy/packing-120, "
            "printed as JSON.",
        ),
    ] = None,
) -> None:
    """List the installed examples, or print one.

    \b
    Save it, and solve it:
      optauction example metro > metro.toml
      optauction solve metro.toml
    """
    if name is None:
        width = max(map(len, EXAMPLES))
        emit("\n".join(f"{example:{width}}  {summary}" for example, summary in EXAMPLES.items()))
    elif "/" in name:
        from optauction.analysis.bench.suites import load_suite

        emit(json.dumps(load_suite(name)[name].to_dict()))
    else:
        emit(example_text(name.removesuffix(".toml")).rstrip("\n"))
