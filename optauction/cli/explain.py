"""`optauction explain`."""

import time
from typing import Annotated

from typer import Argument, Exit

from optauction.cli import common
from optauction.cli.inputs import Inputs, with_inputs


@with_inputs
def command(
    inputs: Inputs,
    bidder: Annotated[str, Argument(metavar="ID", help="The bidder's id.")],
    as_json: common.AsJson = False,
    mechanism: common.Mechanism = None,
    objective: common.Objective = None,
    time_limit: common.TimeLimit = None,
) -> None:
    """Say what a loser would have had to bid, or what set a winner's price."""
    from optauction.analysis.review.explaining import explain

    start = time.monotonic()
    auction = inputs.load()
    common.tell_notes(auction.notes)
    why = explain(auction, bidder, mechanism, objective, time_limit=common.time_left(time_limit, start))
    common.emit_result(why, as_json)
    if not why.complete:
        raise Exit(common.LIMIT_REACHED)
