"""`optauction audit`"""

import json
from pathlib import Path
from typing import Annotated

from typer import Exit, Option

from optauction.cli import common
from optauction.cli.inputs import Inputs, with_inputs


@with_inputs
def command(
    inputs: Inputs,
    mechanism: Annotated[
        str | None,
        Option(metavar="M", help="A built-in mechanism, or your own as module:function."),
    ] = None,
    objective: common.Objective = None,
    samples: Annotated[int, Option(help="Also search this many profiles drawn from the priors.")] = 0,
    seed: Annotated[int, Option(help="Fixes every draw of the search.")] = 0,
    bidder: Annotated[
        list[str] | None, Option(metavar="ID", help="Search only this bidder's bids. Repeat for more.")
    ] = None,
    draws: Annotated[int, Option(help="Draws at each bid, where a random mechanism is sampled.")] = 100,
    tolerance: Annotated[float, Option(help="The share of the stakes that counts as rounding.")] = 1e-8,
    time_limit: common.TimeLimit = None,
    example: Annotated[
        Path | None,
        Option(metavar="FILE", help="Write the first violation's market as JSON, to replay."),
    ] = None,
    as_json: common.AsJson = False,
) -> None:
    """Search a mechanism for ways to game it, and compare it with the optimum. Exits 1 on a violation."""
    from optauction.analysis.auditing import audit
    from optauction.formats.writing import check_outputs, write_whole

    auction = inputs.load()
    check_outputs([example], inputs.paths)
    with common.progress_bar() as progress:
        report = audit(
            auction,
            mechanism,
            objective,
            samples=samples,
            seed=seed,
            bidders=bidder or None,
            draws=draws,
            tolerance=tolerance,
            time_limit=time_limit,
            progress=progress,
        )
    common.tell_notes(auction.notes)
    if example and report.violations:
        write_whole(
            example, json.dumps(report.violations[0].auction.to_dict(), indent=2) + "\n", inputs.paths
        )
    common.emit_result(report, as_json)
    if report.violations or not report.complete:
        raise Exit(common.CHECK_FAILED if report.violations else common.LIMIT_REACHED)
