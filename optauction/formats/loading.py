"""`load`: recognise a file, read it, and apply the options to what it holds."""

import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from optauction.errors import InputError, located, shown, unknown
from optauction.formats.draft import RawInstance
from optauction.formats.instance import build, setting_keys
from optauction.formats.numbers.numerals import read_number
from optauction.formats.numbers.units import split_unit
from optauction.formats.ranges import parse_channels, split_list
from optauction.formats.readers import read_object, read_path
from optauction.formats.recognition import FORMATS
from optauction.formats.remarks import remarks
from optauction.formats.tables.bidders.repeats import READINGS
from optauction.formats.tables.columns import SYNONYMS, read_choices
from optauction.formats.tables.samples import resolve_prior
from optauction.formats.tables.side_tables import apply_bids
from optauction.formats.text import Reading
from optauction.formats.writing import FilePath
from optauction.kinds import KINDS
from optauction.linear.rules import RULES_AS_WRITTEN
from optauction.mechanism.bidders import Auction, assign, to_price

if TYPE_CHECKING:
    import networkx as nx
    import pandas as pd

_DECIMAL_MARKS = {"point": ".", "comma": ",", ".": ".", ",": ","}
_ONLY_FOR = {
    "complement": "graph files",
    "edges": "tables of bidders in interference and online auctions",
    "sheet": "xlsx workbooks",
    "decimal": "tables",
    "encoding": "text files",
    "repeated": "tables of bidders in interference auctions",
    "column": "tables",
}


def load(
    source: "FilePath | nx.Graph | pd.DataFrame",
    *,
    format: str | None = None,
    kind: str | None = None,
    prior: object = None,
    bids: FilePath | Mapping[str, object] | Sequence[object] | None = None,
    channels: int | str | Sequence[int] | None = None,
    range: float | str | None = None,
    edges: FilePath | Sequence[tuple[str, str]] | None = None,
    complement: bool = False,
    bandwidth: float | str | None = None,
    power: float | str | None = None,
    noise: float | str | None = None,
    rate_unit: str | None = None,
    arrivals: str | Sequence[int] | None = None,
    eligible: int | str | None = None,
    order: str | Sequence[str] | None = None,
    reserves: str | Sequence[object] | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    columns: Mapping[str, str | Sequence[str]] | None = None,
    repeated: str | None = None,
    reserve: float | str | None = None,
) -> Auction:
    """Read an auction from a file, a folder of FCC constraints, a networkx graph or a DataFrame.

    The keywords are the command line's input options. One that names a top-level key of the instance
    format sets that key, or replaces the file's. One that does not apply is an error.

    Parameters
    ----------
    source : path, networkx.Graph or pandas.DataFrame
        What to read. docs/formats.md describes each format.
    format : str, optional
        One of the names in docs/formats.md, such as csv, cats or dimacs. By default the content decides.
    kind : str, optional
        The kind of auction, where the file does not settle it.
    prior : str, path or distribution, optional
        The prior of every bidder that has none of its own.
    bids : path, DataFrame, mapping or sequence, optional
        Bids that replace the file's: a table with the columns id and bid, {id: bid}, or one bid for each
        bidder in order.
    channels : int, str or sequence of int, optional
        The channels on sale: a count, or their numbers, as in "14-17".
    range : float or str, optional
        Sites this close, or closer, interfere. It is in metres for latitudes and longitudes, and otherwise
        in the unit of the coordinates. Text may give a unit, as in "1.5km".
    edges : path, DataFrame or sequence of pairs, optional
        Who interferes with whom, for a table of bidders.
    complement : bool, default False
        Read a graph's edges as the pairs that do not interfere, as clique benchmarks mean them.
    bandwidth, power, noise : float or str, optional
        For a bandwidth auction: the width of the band, the transmit power, and the noise power in each
        unit of bandwidth.
    rate_unit : {"nats", "bits"}, optional
        For a bandwidth auction: the unit of rate that bids refer to.
    arrivals : str or sequence of int, optional
        For an online auction: the number of new channels at each time, as in "2,0,1".
    eligible : int or str, optional
        For the fair online auctions: the number of units that may win, which is otherwise drawn.
    order : str or sequence of str, optional
        For the fair online auctions: every id once, in the order of service, which is otherwise drawn.
    reserves : str or sequence of numbers, optional
        For the online auction SMALL: a reserve price for each channel, which is otherwise drawn.
    encoding : str, optional
        The encoding of text files that do not declare one. By default UTF-8, then Windows-1252.
    decimal : {"point", "comma"}, optional
        The decimal mark in tables, where their numbers leave it open.
    sheet : str, optional
        The worksheet to read, in an xlsx workbook.
    columns : mapping of str to str, optional
        The heading of the column that holds each key, in any table, as in {"bid": "Opening Price"}. A key
        may have a list of headings: one for each table, or for "goods" one for each good.
    repeated : {"alternatives", "package"}, optional
        What the rows of one bidder are, where a table leaves it open.
    reserve : float or str, optional
        The reserve of every bidder that has none of its own: a lower bid loses, and a winner pays at least
        this for each unit. It is not `reserves`, which belongs to one online mechanism.

    Returns
    -------
    Auction
        Its `notes` say what the reader assumed, left out or found suspicious, and last what it read.

    Raises
    ------
    InputError
        If the input cannot be read. The message names the place and the remedy.

    Examples
    --------
    >>> import optauction as oa
    >>> auction = oa.load("models/overselling/two-users.toml", bids=[12, 25])
    >>> auction.kind, [int(bidder.bid) for bidder in auction.bidders]
    ('overselling', [12, 25])
    """
    options = dict(locals())
    return load_with_reading(options.pop("source"), options)[0]


def load_with_reading(source: object, given: Mapping[str, Any]) -> tuple[Auction, Reading]:
    """The reading has every file that was read, so that no output replaces one, and the unused columns."""
    options = {name: value for name, value in given.items() if value is not None and value is not False}
    reading = _start_reading(options)
    if not isinstance(source, str | os.PathLike):
        return _finish(read_object(source, options, reading), options, Path(), reading), reading
    path = Path(source)
    with located(str(path)):
        return _finish(read_path(path, options, reading), options, path.parent, reading), reading


def _start_reading(options: dict[str, Any]) -> Reading:
    """Check the options that mean the same for every file, and bring them to the instance format."""
    choices = {"format": FORMATS, "kind": KINDS, "decimal": _DECIMAL_MARKS, "repeated": READINGS}
    for name, known in choices.items():
        if name in options:
            options[name] = str(options[name]).lower()
            if options[name] not in known:
                raise unknown(name, options[name], known)
    reading = Reading(options.pop("encoding", None), _DECIMAL_MARKS.get(options.pop("decimal", "")))
    reading.columns = read_choices(options.pop("columns", {}))
    if isinstance(options.get("range"), str):
        options["range"] = _read_range(options["range"], reading)
    if "channels" in options:
        options["channels"] = parse_channels(options["channels"])
    for name in ("arrivals", "order", "reserves"):
        if isinstance(options.get(name), str):
            options[name] = split_list(options[name])
    if isinstance(options.get("prior"), str | os.PathLike):
        with located("prior"):
            options["prior"] = resolve_prior(os.fspath(options["prior"]), Path(), reading)
    return reading


def _read_range(text: str, reading: Reading) -> object:
    """A range with a unit, in metres. Any other is left as it is."""
    number, scale = split_unit(text.strip(), "range")
    if scale is None:
        if re.search(r"[0-9] *[^\W\d_]+\W*$", text):
            raise InputError(f"range is {shown(text)}, whose unit is unknown; use m, km, ft, yd, mi or nmi")
        return text
    with located("range"):
        metres = read_number(number, reading.decimal, True) * scale
    reading.in_metres = True
    reading.notes.append(
        f"The range is {float(metres):,.10g} metres; an x or y that has no unit is taken to be in metres too."
    )
    return metres


def _finish(draft: RawInstance, options: dict[str, Any], folder: Path, reading: Reading) -> Auction:
    document = draft.document
    asked = options.pop("kind", None)
    kind = document.setdefault("kind", asked)
    keys = setting_keys(kind)
    if asked not in (None, kind):
        raise InputError(f"the kind of this auction is {kind}, not {asked}; leave --kind out")
    bidders = document.get("bidders")
    # Where the bidders are malformed, building the auction says how.
    entries = bidders if isinstance(bidders, list) and all(isinstance(b, dict) for b in bidders) else []
    if "bids" in options:
        apply_bids(entries, options.pop("bids"), reading)
    if "reserve" in options:
        _apply_reserve(entries, options.pop("reserve"))
    for name, value in options.items():
        if name not in keys:
            raise _misfit(name, kind)
        if name in ("prior", "power") and entries and all(entry.get(name) is not None for entry in entries):
            raise _needless(name)
        if name == "channels" and document.get("rules"):
            reading.notes.append(RULES_AS_WRITTEN)
        document[name] = value
    for name in ("bandwidth", "arrivals"):
        if name in keys and name not in document:
            raise InputError(
                f"{name!r} is missing; {kind} auctions need it, as a top-level key or as --{name}"
            )
    auction = build(draft, folder, reading)
    if reading.decimal and not reading.saw_table:
        raise _misfit("decimal", kind)
    if reading.encoding and not reading.saw_text:
        raise _misfit("encoding", kind)
    if reading.columns and not reading.saw_table:
        raise _misfit("column", kind)
    reading.check_columns(SYNONYMS)
    # Nothing else holds the auction yet, and a copy would check every pair again.
    assign(auction, notes=(*auction.notes, *remarks(auction, FORMATS.get(reading.format, reading.format))))
    return auction


def _apply_reserve(entries: list[dict[str, Any]], value: object) -> None:
    if isinstance(value, list | tuple) or (isinstance(value, str) and "," in value):
        raise InputError(
            f"reserve is {shown(value)}; give one number with a decimal point, or for the online auction's "
            "price of each channel, use --reserves"
        )
    number, scale = split_unit(value, "reserve") if isinstance(value, str) else (value, None)
    price = to_price(number, "reserve") * (scale or 1)
    lacking = [entry for entry in entries if entry.get("reserve") is None]
    if entries and not lacking:
        raise _needless("reserve")
    for entry in lacking:
        entry["reserve"] = price


def _needless(name: str) -> InputError:
    return InputError(f"every bidder has its own {name}, so --{name} would change nothing; leave it out")


def _misfit(name: str, kind: str) -> InputError:
    reason = f"is only for {_ONLY_FOR[name]}" if name in _ONLY_FOR else f"does not apply to {kind} auctions"
    return InputError(f"--{name.replace('_', '-')} {reason}; leave it out")
