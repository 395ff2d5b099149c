"""`optauction derive`."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from optauction.cli import common
from optauction.cli.inputs import Inputs, with_inputs_from
from optauction.errors import InputError, located

if TYPE_CHECKING:
    from optauction.analysis.derivation.market import SymbolicMarket
    from optauction.formats.text import Reading
    from optauction.priors.base import Prior

_TABLES = (".csv", ".tsv", ".txt", ".xlsx")
_DOCUMENTS = (".json", ".toml")
_SOURCE_HELP = 'A small auction; or a distribution such as "uniform(a, b)", or a table of past bids.'


@with_inputs_from("spec", Argument(metavar="FILE|PRIOR", help=_SOURCE_HELP))
def command(
    inputs: Inputs,
    latex: Annotated[bool, Option("--latex", help="Print LaTeX.")] = False,
    as_json: common.AsJson = False,
    plot: Annotated[
        Path | None,
        Option(metavar="FILE", help="Draw two bidders' regions, or a prior's curves, as PNG, SVG or PDF."),
    ] = None,
    mechanism: common.Mechanism = None,
    objective: common.Objective = None,
    time_limit: Annotated[
        float | None,
        Option(metavar="SECONDS", help="For each step of an auction's derivation; by default 30."),
    ] = None,
) -> None:
    """Derive a small auction's allocations, payments and revenue, or a prior's virtual value and ironing."""
    from optauction.formats.text import Reading
    from optauction.priors.base import Prior

    if latex and as_json:
        raise InputError("--latex and --json were both given; choose one")
    options = {name: value for name, value in inputs.options.items() if value not in (None, False)}
    is_auction = bool(options) or any(asked is not None for asked in (mechanism, objective, time_limit))
    reading = Reading()
    subject = _read(inputs, options, is_auction, reading)
    paths = [*reading.paths, *inputs.paths]
    if plot is not None:
        from optauction.analysis import plots

        plots.check_target(plot, paths)
    if isinstance(subject, Prior):
        from optauction.priors.symbolic.derivation import Derivation

        derivation = Derivation(subject.symbolic)
        common.tell_notes(reading.notes)
        if plot is not None:
            plots.save(plots.plot(subject), plot, paths)
        common.emit_result(derivation, as_json, Derivation.latex if latex else Derivation.text)
    else:
        from optauction.analysis.derivation import derive

        derived = derive(subject, mechanism, objective, time_limit=time_limit)  # type: ignore[arg-type]
        if plot is not None:
            plots.save(derived.plot(), plot, paths)
        common.emit_result(derived, as_json, type(derived).to_latex if latex else str)


def _read(
    inputs: Inputs, options: dict[str, Any], is_auction: bool, reading: "Reading"
) -> "Prior | SymbolicMarket":
    """A table is past bids, unless an option for auctions is given or it holds none."""
    from optauction.formats.tables.samples import resolve_prior
    from optauction.priors.reading import prior

    spec, suffix = inputs.typed, inputs.file.suffix.lower()
    if suffix not in _TABLES and (suffix in _DOCUMENTS or os.path.exists(spec)):
        return _read_market(inputs, options, reading)
    if is_auction:
        if suffix not in _TABLES and "(" in spec:
            raise InputError("a prior takes only --latex, --json and --plot; leave the other options out")
        return _read_market(inputs, options, reading)
    if suffix not in _TABLES:
        return prior(resolve_prior(spec, ".", reading))
    try:
        belief = prior(resolve_prior(spec, ".", reading))
    except InputError:
        if not _is_market(inputs):
            raise
        return _read_market(inputs, options, type(reading)())
    if _is_market(inputs):
        reading.notes.append("The table was read as past bids. To derive it as an auction, add --kind.")
    return belief


def _is_market(inputs: Inputs) -> bool:
    try:
        inputs.load()
    except InputError:
        return False
    return True


def _read_market(inputs: Inputs, options: dict[str, Any], reading: "Reading") -> "SymbolicMarket":
    """The usual reader refuses symbols, so a JSON or TOML file is handed over as it stands if it can be."""
    from optauction.analysis.derivation.market import read_market
    from optauction.formats.documents import parse_json, parse_toml
    from optauction.formats.instance import as_document
    from optauction.formats.tables.rows import read_content
    from optauction.formats.tables.samples import resolve_prior
    from optauction.priors.reading import prior

    with located("prior"):
        shared = prior(resolve_prior(options["prior"], ".", reading)) if "prior" in options else None
    suffix = inputs.file.suffix.lower()
    if suffix in _DOCUMENTS and options.keys() <= {"prior"}:
        with located(str(inputs.file)):
            if isinstance(content := read_content(inputs.file, reading), str):
                document = as_document(parse_json(content) if suffix == ".json" else parse_toml(content))
                return read_market(_with_prior(document, shared), inputs.file.parent, reading)
    if shared is None or not shared.has_symbols:
        return read_market(inputs.load())
    inputs.options["prior"] = None
    auction = inputs.load()
    reading.notes += auction.notes
    return read_market(_with_prior(auction.to_dict(), shared), reading=reading)


def _with_prior(document: dict[str, Any], shared: "Prior | None") -> dict[str, Any]:
    if shared is None:
        return document
    bidders = document.get("bidders")
    if isinstance(bidders, list) and all(isinstance(entry, dict) and entry.get("prior") for entry in bidders):
        raise InputError("every bidder has its own prior, so --prior would change nothing; leave it out")
    return document | {"prior": shared}
