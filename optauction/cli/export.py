"""`optauction export`: the declarative model as an LP or MPS file."""

from pathlib import Path
from typing import Annotated

from typer import Option

from optauction.cli.common import Formulation, Mechanism, Objective, emit, tell_notes
from optauction.cli.inputs import Inputs, with_inputs
from optauction.errors import InputError


@with_inputs
def command(
    inputs: Inputs,
    output: Annotated[
        Path | None, Option("--output", "-o", help="Write to this .lp or .mps file, not to stdout.")
    ] = None,
    to: Annotated[
        str | None, Option(metavar="lp|mps", help="By default the output's suffix, or else lp.")
    ] = None,
    mechanism: Mechanism = None,
    objective: Objective = None,
    formulation: Formulation = None,
    minimise: Annotated[
        bool, Option("--minimise", help="Minimise the negated objective in LP too, as MPS does.")
    ] = False,
    objsense: Annotated[
        bool,
        Option("--objsense", help="Let MPS maximise, by a section that GLPK and CBC do not follow."),
    ] = False,
) -> None:
    """Write the allocation model as LP or MPS, for any MILP solver."""
    from optauction.analysis.exporting import export
    from optauction.formats.writing import check_outputs

    if (name := inputs.options["format"]) in ("lp", "mps"):
        raise InputError(f"--format is that of the input; for the output, write --to {name}")
    auction = inputs.load()
    check_outputs([output], inputs.paths)
    text = export(
        auction,
        output,
        to=to,
        mechanism=mechanism,
        objective=objective,
        formulation=formulation,
        minimise=minimise,
        objsense=objsense,
    )
    tell_notes(auction.notes)
    if output is None:
        emit(text.rstrip("\n"))
