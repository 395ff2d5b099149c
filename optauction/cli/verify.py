"""`optauction verify`."""

import json
from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

from optauction.cli.common import CHECK_FAILED, AsJson, emit
from optauction.cli.inputs import Inputs, with_inputs


@with_inputs
def command(
    inputs: Inputs,
    certificate: Annotated[str, Argument(metavar="CERTIFICATE", help="What solve --prove wrote.")],
    time_limit: Annotated[
        float | None,
        Option(metavar="SECONDS", help="Stop after so long, and report the rest as unproved."),
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Check a certificate against its instance, with no solver."""
    from optauction.verifying import verify

    verdict = verify(inputs.load(), Path(certificate), time_limit)
    emit(json.dumps({"proved": bool(verdict), **vars(verdict)}, indent=2) if as_json else str(verdict))
    if not verdict:
        raise Exit(CHECK_FAILED)
