"""`optauction solve`."""

import json
import time
from contextlib import nullcontext
from functools import partial
from pathlib import Path
from typing import Annotated

from typer import Exit, Option

from optauction.cli import common, result_files
from optauction.cli.inputs import Inputs, with_inputs
from optauction.errors import InputError, shown
from optauction.mechanism.display import as_text
from optauction.mechanism.terms import Status


@with_inputs
def command(
    inputs: Inputs,
    as_json: common.AsJson = False,
    mechanism: common.Mechanism = None,
    objective: common.Objective = None,
    solver: common.Solver = None,
    formulation: common.Formulation = None,
    time_limit: common.TimeLimit = None,
    no_payments: Annotated[bool, Option("--no-payments", help="Find only the allocation.")] = False,
    seed: common.Seed = None,
    expected: Annotated[
        bool, Option("--expected", help="Online: exact expectations over the draws.")
    ] = False,
    riemann_steps: Annotated[
        int | None, Option(metavar="N", help="Bandwidth: pay by a Riemann sum of this many steps.")
    ] = None,
    jobs: common.Jobs = 1,
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Share the payments of a long solve over a Dask cluster.")
    ] = None,
    prove: Annotated[Path | None, Option(metavar="FILE", help="Write a certificate for `verify`.")] = None,
    csv: Annotated[Path | None, Option(metavar="FILE", help="Write a row for each bidder.")] = None,
    output: Annotated[
        Path | None, Option(metavar="FILE", help="Write the result as .xlsx, .csv or .json, by the suffix.")
    ] = None,
    report: Annotated[
        Path | None, Option(metavar="FILE", help="Write one web page with the input, the result and a map.")
    ] = None,
    plot: Annotated[Path | None, Option(metavar="FILE", help="Draw the outcome as PNG, SVG or PDF.")] = None,
    plot_bidder: Annotated[
        str | None, Option(metavar="ID", help="With --plot: draw this bidder's allocation curve and payment.")
    ] = None,
) -> None:
    """Find who gets what, and what each pays."""
    from optauction.formats.writing import check_outputs, write_whole
    from optauction.solving import solve

    if plot_bidder is not None and plot is None:
        raise InputError("--plot-bidder needs a file to draw in; add --plot FILE")
    start = time.monotonic()
    auction = inputs.load()
    check_outputs([prove, csv, output, report, plot], inputs.paths)
    result_files.check_formats(csv, output, report)
    if plot is not None:
        from optauction.analysis import plots

        plots.check_target(plot, inputs.paths)
        if plot_bidder is not None and all(bidder.id != plot_bidder for bidder in auction.bidders):
            raise InputError(f"--plot-bidder is {shown(plot_bidder)}, and no bidder has that id; correct it")
    time_limit = common.time_left(time_limit, start)

    quiet = common.stdout_kept_clean() if ":" in (solver or "") else nullcontext()
    with common.progress_bar() as progress, quiet:
        outcome = solve(
            auction,
            mechanism,
            objective,
            solver,
            time_limit,
            prove is not None,
            seed,
            payments=not no_payments,
            expected=expected,
            formulation=formulation,
            riemann_steps=riemann_steps,
            jobs=jobs,
            scheduler=scheduler,
            progress=progress,
        )

    common.emit_result(outcome, as_json, partial(as_text, with_notes=False))
    common.tell_notes(outcome.notes)
    if prove is not None and outcome.certificate is not None:
        write_whole(prove, json.dumps(outcome.certificate, separators=(",", ":")) + "\n", inputs.paths)
    elif prove is not None:
        common.tell_notes([f"There is no certificate, so {prove} was not written."])
    result_files.write_results(auction, outcome, inputs, csv, output, report)
    if plot is not None:
        plots.save(plots.plot(auction, outcome, bidder=plot_bidder), plot, inputs.paths)
    if outcome.status == Status.LIMIT or (prove is not None and outcome.certificate is None):
        raise Exit(common.LIMIT_REACHED)
