"""The file argument and the input options of every command that reads an auction."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from optauction.errors import InputError, shown

if TYPE_CHECKING:
    from optauction.mechanism.bidders import Auction

Command = Callable[..., None]
FILE_HELP = "An instance, a table, a benchmark file or an FCC folder."
# Values stay text, so that 0.7 reaches the reader as exactly 0.7.
_OPTIONS = {
    "format": ("NAME", "The format, such as csv, cats, dimacs or edgelist; by default recognised."),
    "kind": ("KIND", "overselling, interference, bandwidth, online or linear, where the file does not say."),
    "prior": ("SPEC", "Prior of bidders without one: 'uniform(0, 20)', or a CSV file of past bids."),
    "reserve": ("PRICE", "Reserve of bidders without one: a lower bid loses, and no winner pays less."),
    "bids": ("FILE", "A table with columns id and bid, which replaces the bids."),
    "channels": ("4|14-17", "Interference: a count of channels, or their numbers."),
    "range": ("DISTANCE", "Sites this close, or closer, interfere: 300 (metres), or 1.5km, 2mi, 500ft."),
    "edges": ("FILE", "For a bidder table: a list of the pairs that interfere."),
    "complement": (None, "For a clique file: vertices interfere where there is no edge."),
    "bandwidth": ("NUMBER", "Bandwidth: the width of the band."),
    "power": ("NUMBER", "Bandwidth: transmit power of bidders without their own."),
    "noise": ("NUMBER", "Bandwidth: noise power in each unit of bandwidth."),
    "rate_unit": ("nats|bits", "Bandwidth: the unit of rate that bids are for."),
    "arrivals": ("N,N,...", "Online: the new channels at each time."),
    "eligible": ("N", "Online: fix the number of units that may win."),
    "order": ("ID,ID,...", "Online: fix the order of the bidders."),
    "reserves": ("P,P,...", "Online: fix SMALL's reserve price for each channel."),
    "encoding": ("NAME", "Encoding of text without a byte-order mark, such as cp1251."),
    "decimal": ("point|comma", "The decimal mark in tables, where 1,234 is ambiguous."),
    "sheet": ("NAME", "The sheet of an xlsx workbook that holds the bidders."),
    "column": ("KEY=HEADING", "The column of a table that holds a key, such as bid. May be repeated."),
    "repeated": ("alternatives|package", "What the rows of one bidder are, where a table leaves it open."),
}


@dataclass
class Inputs:
    file: Path
    options: dict[str, Any]
    typed: str = ""  # the argument as it was typed, since a Path would spoil a formula
    paths: list[Path] = field(default_factory=list)  # every file that `load` read
    unused_columns: dict[str, dict[str, str]] = field(default_factory=dict)  # {heading: {bidder id: cell}}
    in_metres: bool = False  # whether the positions are known to be

    def load(self) -> "Auction":
        from optauction.formats.loading import load_with_reading

        options = dict(self.options)
        options["columns"] = _headings_by_key(options.pop("column", None) or [])
        auction, reading = load_with_reading(self.file, options)
        self.paths, self.unused_columns = reading.paths, reading.unused_columns
        self.in_metres = reading.in_metres
        return auction


def _headings_by_key(choices: list[str]) -> dict[str, list[str]]:
    headings: dict[str, list[str]] = {}
    for choice in choices:
        key, equals, heading = choice.partition("=")
        if not equals:
            raise InputError(
                f"--column is {shown(choice)}; write KEY=HEADING, as in --column 'bid=Opening Price'"
            )
        headings.setdefault(key, []).append(heading)
    return headings


def with_inputs_from(
    name: str, argument: object, default: object = inspect.Parameter.empty
) -> Callable[[Command], Command]:
    """Show typer this argument and the input options in place of a command's first parameter, an Inputs."""
    keyword = inspect.Parameter.KEYWORD_ONLY

    def decorate(command: Command) -> Command:
        @wraps(command)
        def wrapper(**arguments: Any) -> None:
            typed, options = arguments.pop(name), {option: arguments.pop(option) for option in _OPTIONS}
            command(Inputs(Path(typed), options, typed), **arguments)

        own = list(inspect.signature(command, eval_str=True).parameters.values())[1:]
        parameters = [
            inspect.Parameter(name, keyword, default=default, annotation=Annotated[str, argument]),
            *(parameter.replace(kind=keyword) for parameter in own),
            *(_parameter(option, *described) for option, described in _OPTIONS.items()),
        ]
        wrapper.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        wrapper.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        return wrapper

    return decorate


with_inputs = with_inputs_from("file", Argument(metavar="FILE", help=FILE_HELP))


def _parameter(name: str, metavar: str | None, description: str) -> inspect.Parameter:
    option = Option(f"--{name.replace('_', '-')}", metavar=metavar, help=description)
    annotation: object = Annotated[str | None, option] if metavar else Annotated[bool, option]
    if name == "column":
        annotation = Annotated[list[str] | None, option]
    default = None if metavar else False
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=annotation)
