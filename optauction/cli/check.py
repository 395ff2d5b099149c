"""`optauction check`."""

import time
from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

from optauction.cli import common
from optauction.cli.inputs import Inputs, with_inputs
from optauction.errors import InputError, shown


@with_inputs
def command(
    inputs: Inputs,
    result: Annotated[
        str, Argument(metavar="RESULT", help="A table of winners and payments, or an outcome.")
    ],
    as_json: common.AsJson = False,
    mechanism: common.Mechanism = None,
    objective: common.Objective = None,
    tolerance: Annotated[
        str, Option(metavar="AMOUNT", help="How far a payment may be off: 0.005 for prices rounded to cents.")
    ] = "0",
    allocation_tolerance: Annotated[
        str | None, Option(metavar="SHARE", help="How far a rate or a chance may be off; 1e-6 by default.")
    ] = None,
    time_limit: common.TimeLimit = None,
    result_column: Annotated[
        list[str] | None,
        Option(metavar="KEY=HEADING", help="The column of RESULT that holds a key, such as payment or wins."),
    ] = None,
    result_sheet: Annotated[str | None, Option(metavar="NAME", help="The sheet of RESULT to read.")] = None,
    result_decimal: Annotated[
        str | None, Option(metavar="point|comma", help="The decimal mark in RESULT.")
    ] = None,
    result_encoding: Annotated[str | None, Option(metavar="NAME", help="The encoding of RESULT.")] = None,
) -> None:
    """Check that someone's winners and payments are feasible, optimal and rightly priced."""
    from optauction.analysis.review.checking import check

    columns = {}
    for choice in result_column or ():
        key, equals, heading = choice.partition("=")
        columns[key] = heading
        if not (key and equals):
            raise InputError(
                f"--result-column is {shown(choice)}; write KEY=HEADING, as in 'payment=Fee due'"
            )
    start = time.monotonic()
    auction = inputs.load()
    common.tell_notes(auction.notes)
    report = check(
        auction,
        Path(result),
        None,
        mechanism,
        objective,
        tolerance=tolerance,
        allocation_tolerance=allocation_tolerance,
        time_limit=common.time_left(time_limit, start),
        columns=columns,
        sheet=result_sheet,
        decimal=result_decimal,
        encoding=result_encoding,
    )
    common.emit_result(report, as_json, common.without_notes)
    common.tell_notes(report.notes)
    if not report:
        raise Exit(common.CHECK_FAILED if report.findings else common.LIMIT_REACHED)
