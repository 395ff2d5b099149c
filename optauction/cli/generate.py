"""`optauction generate`: a seeded random market, in the instance format."""

import json
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from optauction.cli.common import emit, tell_notes

_FAMILIES = (
    "cellular (or interference), geometric, packing, gsvm, overselling, hard-overselling, bandwidth "
    "or online."
)


def command(
    family: Annotated[str, Argument(metavar="FAMILY", help=_FAMILIES)],
    seed: Annotated[int, Option(help="The same seed always gives the same market.")] = 0,
    output: Annotated[
        Path | None, Option("--output", "-o", help="Write to this JSON file, not to stdout.")
    ] = None,
    bidders: Annotated[int | None, Option(help="How many bidders.")] = None,
    cells: Annotated[int | None, Option(help="How many cells or goods (cellular, packing).")] = None,
    channels: Annotated[int | None, Option(help="How many channels (cellular, geometric, online).")] = None,
    requests: Annotated[str | None, Option(help="scattered or clustered (cellular).")] = None,
    size: Annotated[int | None, Option(help="The most cells in a request (cellular, packing).")] = None,
    demand: Annotated[
        int | None, Option(help="The most channels asked for in one place (cellular, online).")
    ] = None,
    degree: Annotated[float | None, Option(help="The mean number of neighbours (geometric, online).")] = None,
    steps: Annotated[int | None, Option(help="How many arrival times (online).")] = None,
    q_low: Annotated[float | None, Option(help="The least transmit probability (overselling).")] = None,
    q_high: Annotated[float | None, Option(help="The greatest transmit probability.")] = None,
    prior: Annotated[
        str | None, Option(metavar="SPEC", help="Draw the bids from this prior; 'none' for no prior.")
    ] = None,
) -> None:
    """Write a seeded random market as JSON."""
    from optauction.analysis.generators import generate
    from optauction.errors import InputError
    from optauction.formats.tables.samples import resolve_prior
    from optauction.formats.text import Reading
    from optauction.formats.writing import check_outputs, write_whole

    if output is not None:
        if output.suffix.lower() in (".toml", ".csv", ".tsv", ".xlsx"):
            raise InputError(f"generate writes JSON; name the output {output.with_suffix('.json')}")
        check_outputs([output], ())
    options: dict[str, object] = {
        "bidders": bidders,
        "cells": cells,
        "channels": channels,
        "requests": requests,
        "size": size,
        "demand": demand,
        "degree": degree,
        "steps": steps,
        "q_low": q_low,
        "q_high": q_high,
        "prior": prior,
    }
    given = {name: value for name, value in options.items() if value is not None}
    reading = Reading()
    if prior is not None:
        given["prior"] = None if prior == "none" else resolve_prior(prior, ".", reading)
    tell_notes(reading.notes)
    text = _one_bidder_a_line(generate(family, seed=seed, **given).to_dict())
    if output is None:
        emit(text)
    else:
        write_whole(output, text + "\n", reading.paths)


def _one_bidder_a_line(instance: dict) -> str:
    bidders = ",".join(f"\n    {json.dumps(bidder)}" for bidder in instance.pop("bidders"))
    setting = "".join(f'  "{key}": {json.dumps(value)},\n' for key, value in instance.items())
    return f'{{\n{setting}  "bidders": [{bidders}\n  ]\n}}'
