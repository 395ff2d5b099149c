"""`optauction simulate`"""

import json
import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from optauction import limits
from optauction.cli import common
from optauction.cli.inputs import Inputs, with_inputs
from optauction.cli.result_files import check_formats, is_workbook
from optauction.errors import InputError, shown
from optauction.rationals import to_count, to_fraction, to_plain

if TYPE_CHECKING:
    from optauction.mechanism.bidders import Auction


@with_inputs
def command(
    inputs: Inputs,
    mechanism: Annotated[
        list[str] | None,
        Option(metavar="M", help="A name, name/objective or module:function. Repeat to compare several."),
    ] = None,
    objective: common.Objective = None,
    runs: Annotated[int, Option(help="Runs at each point.")] = 10_000,
    seed: Annotated[int, Option(help="Results depend on this, and not on the workers.")] = 0,
    sweep: Annotated[
        list[str] | None,
        Option(metavar="KEY=VALUES", help="As in channels=1,2,4 or bidders=2..10. Repeat for a grid."),
    ] = None,
    fixed_bids: Annotated[
        bool, Option("--fixed-bids", help="Keep the file's bids, so that only the mechanism draws.")
    ] = False,
    confidence: Annotated[float, Option(help="The level of the intervals.")] = 0.95,
    jobs: common.Jobs = 1,
    scheduler: Annotated[str | None, Option(metavar="ADDRESS", help="Run on this Dask cluster.")] = None,
    checkpoint: Annotated[
        Path | None, Option(metavar="FILE", help="Keep finished work here, and resume from it.")
    ] = None,
    csv: Annotated[Path | None, Option(metavar="FILE", help="Also write the estimates as CSV.")] = None,
    plot: Annotated[
        Path | None, Option(metavar="FILE", help="Draw the estimates as PNG, SVG or PDF.")
    ] = None,
    latex: Annotated[bool, Option("--latex", help="Print the tables as LaTeX.")] = False,
    as_json: common.AsJson = False,
) -> None:
    """Estimate expected revenue, welfare and utilisation on bids drawn from the priors."""
    from optauction.analysis import plots
    from optauction.analysis.markets import vary
    from optauction.analysis.simulation import simulate
    from optauction.formats.writing import check_outputs, write_whole

    def at_range(**point: Any) -> "Auction":
        """An auction holds only the pairs that its range made, so another range means reading it again."""
        return vary(Inputs(inputs.file, inputs.options | {"range": point.pop("range")}).load(), point)

    if latex and as_json:
        raise InputError("--latex and --json both choose what is printed; give one of them")
    axes = _read_sweeps(sweep or [])
    if "range" in axes:
        inputs.options["range"] = axes["range"][0]
    auction = inputs.load()
    check_outputs([csv, checkpoint, plot], inputs.paths)
    check_formats(csv, None, None)
    if plot is not None:
        plots.check_target(plot, inputs.paths)
    with common.progress_bar() as progress:
        result = simulate(
            at_range if "range" in axes else auction,
            [name.strip() for names in mechanism or () for name in names.split(",")] or None,
            objective,
            runs=runs,
            seed=seed,
            sweep=axes,
            fixed_bids=fixed_bids,
            confidence=confidence,
            jobs=jobs,
            scheduler=scheduler,
            checkpoint=checkpoint,
            progress=progress,
        )
    common.tell_notes(result.notes)
    if csv and is_workbook(csv):
        from optauction.analysis.reports.workbook import workbook

        rows = [estimate.to_dict() for estimate in result.estimates]
        sheet = [list(rows[0]), *(list(row.values()) for row in rows)]
        write_whole(csv, workbook({"Estimates": sheet}), inputs.paths)
    elif csv:
        write_whole(csv, result.to_csv(), inputs.paths)
    common.emit_result(result, as_json, type(result).to_latex if latex else common.without_notes)
    if plot is not None:
        plots.save(result.plot(), plot, inputs.paths)


def _read_sweeps(texts: list[str]) -> dict[str, list[Any]]:
    axes: dict[str, list[Any]] = {}
    for text in texts:
        key, _, values = (part.strip() for part in text.partition("="))
        if not key or not values or key in axes:
            raise InputError(
                f"--sweep is {shown(text)}; give each key once, with values, as in channels=1,2,4"
            )
        axes[key] = [value for item in _split(values) for value in _read_values(item.strip())]
    return axes


def _split(text: str) -> list[str]:
    """At the commas outside brackets."""
    items, depth = [""], 0
    for character in text:
        depth += (character in "([{") - (character in ")]}")
        limits.check_limit(depth, limits.NESTING, "levels of brackets in --sweep", "use fewer")
        if character == "," and not depth:
            items.append("")
        else:
            items[-1] += character
    return items


def _read_values(text: str) -> list[Any]:
    if ends := re.fullmatch(r"([0-9]+)\.\.([0-9]+)", text):
        first, last = (to_count(end, "an end of the --sweep range") for end in ends.groups())
        limits.check_limit(last - first, limits.BIDDERS, "values in --sweep", "sweep fewer")
        if last < first:
            raise InputError(f"the --sweep range {shown(text)} is empty; put its lower end first")
        return list(range(first, last + 1))
    if re.fullmatch(r"[0-9.]+\.\.[0-9.]+", text):
        raise InputError(f"the --sweep range {shown(text)} is not of whole numbers; list them, as in 0.1,0.2")
    try:
        return [json.loads(text, parse_float=lambda digits: to_plain(to_fraction(digits, "a --sweep value")))]
    except ValueError:
        return [text]
