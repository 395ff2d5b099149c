"""A table with a row for each bidder, for any kind of auction."""

from collections.abc import Callable, Mapping
from typing import Any

from optauction import limits
from optauction.errors import InputError, located, shown
from optauction.formats.draft import RawInstance
from optauction.formats.ranges import split_list
from optauction.formats.tables.bidders import repeats, requests, sites
from optauction.formats.tables.bidders.repeats import Entry
from optauction.formats.tables.columns import BIDDER_KEYS
from optauction.formats.tables.rows import Content
from optauction.formats.tables.summaries import drop_summaries
from optauction.formats.tables.table import Table
from optauction.formats.text import Reading
from optauction.mechanism.weights import name_some

Columns = dict[str, list[Any]]  # a key of the bidders, and its value in each row
# Takes the options that it applies. Returns the top-level keys, and each bidder by its first row.
KindReader = Callable[[Table, dict[str, Any]], tuple[dict[str, Any], dict[int, Entry]]]
_NAMING_CELLS = ("cell", "demand", *requests.OPEN_REQUESTS)


def read_bidder_table(content: Content, options: dict[str, Any], reading: Reading) -> RawInstance:
    """Takes from `options` those that only the table can apply."""
    sheet = options.pop("sheet", None) if isinstance(content, bytes) else None
    table = Table.read(content, BIDDER_KEYS, reading, sheet)
    reading.check_columns(set(BIDDER_KEYS) - ({"id", "bid"} if "bids" in options else set()), table.header)
    # A heading such as lat_dd counts only where a range needs coordinates, and no plainer ones are there.
    if "range" not in options or all(axis in table and not table.is_guessed(axis) for axis in "xy"):
        table.forget_guesses(sites.AXES)
    drop_summaries(table, "bid")
    limits.check_limit(len(table.rows), limits.BIDDERS, "bidders")
    kind = options.get("kind") or _infer_kind(table, options)
    if kind not in _KIND_READERS:
        raise InputError(f"a {kind} auction cannot be read from a table; write it as JSON or TOML")
    setting, bidders = _KIND_READERS[kind](table, options)
    if "prior" in table and table.rows and not any(table.optional_texts("prior")) and "prior" not in options:
        reading.notes.append("The prior column is empty, so the bidders have no priors.")
    table.keep_unused({row: bidder["id"] for row, bidder in bidders.items()})
    document = {"kind": kind, **setting, "bidders": list(bidders.values())}
    return RawInstance(document, [f"row {table.rows[row][0]}" for row in bidders])


def _infer_kind(table: Table, options: Mapping[str, Any]) -> str:
    signs = {"overselling": "transmit_probability" in table, "bandwidth": "gain" in table}
    has_sites = any(key in table for key in ("latitude", "x", *_NAMING_CELLS))
    has_graph = "range" in options or "edges" in options
    if not any(signs.values()):
        if "arrivals" in options:
            return "online"
        if "bandwidth" in options:
            return "bandwidth"
        has_goods = any(key in table for key in ("goods", "cells", "package"))
        if has_sites or has_graph or has_goods or "channels" in options:
            return "interference"
    elif not all(signs.values()) and not (has_sites and has_graph):
        return max(signs, key=signs.__getitem__)
    raise InputError(
        f"the columns {name_some(table.header, 10)} do not settle the kind of auction; name one with "
        "--column KEY=HEADING, where KEY is transmit_probability (overselling), gain (bandwidth) or cell "
        f"(interference), or set --kind to one of: {', '.join(_KIND_READERS)}"
    )


def _common_columns(table: Table, options: Mapping[str, Any], may_repeat: bool = False) -> Columns:
    """With `may_repeat`, a bidder may have several rows, and leave its id and bid empty in some."""
    if "id" in table:
        ids = list(map(str, table.optional_texts("id"))) if may_repeat else table.ids()
    else:
        table.note("There is no id column, so the bidders are numbered from 1.")
        ids = [str(number) for number in range(1, len(table.rows) + 1)]
    columns: Columns = {"id": ids, "prior": table.optional_texts("prior")}
    if "bid" in table or "bids" not in options:
        if any(columns["prior"]):
            table.leave_unconverted("bid", "reserve")  # the priors beside them cannot be converted
        columns["bid"] = (
            table.optional_numbers("bid") if may_repeat and "bid" in table else table.numbers("bid")
        )
    columns["reserve"] = table.optional_numbers("reserve")
    if any(columns["reserve"]) and "bid" in table and table.scale("bid") > 1:
        table.check_has_unit("reserve", like="bid")
    return columns


def _entries(columns: Columns) -> dict[int, Entry]:
    return {
        row: {key: value for key, value in zip(columns, values, strict=True) if value not in (None, "")}
        for row, values in enumerate(zip(*columns.values(), strict=True))
    }


def _overselling(table: Table, options: dict[str, Any]) -> tuple[dict[str, Any], dict[int, Entry]]:
    columns = _common_columns(table, options)
    return {}, _entries(columns | {"transmit_probability": table.numbers("transmit_probability")})


def _bandwidth(table: Table, options: dict[str, Any]) -> tuple[dict[str, Any], dict[int, Entry]]:
    columns = _common_columns(table, options)
    table.texts("gain")  # refuses a missing column or an empty cell
    return {}, _entries(columns | {key: table.numbers_or_texts(key) for key in ("gain", "power")})


def _online(table: Table, options: dict[str, Any]) -> tuple[dict[str, Any], dict[int, Entry]]:
    columns = _common_columns(table, options)
    if "demand" in table:
        columns["demand"] = table.numbers("demand")
    if not {"range", "edges"} & set(options):
        table.note("Neither --range nor --edges was given, so no two bidders interfere.")
    points, ids = sites.read_points(table, options), columns["id"]
    return sites.read_conflicts(table, ids, points, dict.fromkeys(ids), options), _entries(columns)


def _interference(table: Table, options: dict[str, Any]) -> tuple[dict[str, Any], dict[int, Entry]]:
    repeated, has_graph = options.pop("repeated", None), bool({"range", "edges"} & set(options))
    points = sites.read_points(table, options)
    goods = requests.read_goods(table, options) if _may_name_goods(table, options, points) else None
    lists_cells = any(isinstance(cell, str) for cell in table.numbers_or_texts("demand"))
    are_packages = lists_cells or any(len(demand) > 1 for demand in goods or ())
    may_repeat = _settle_ids(table, bool(repeated), are_packages, bool(goods) or "cell" in table)
    columns = _common_columns(table, options, may_repeat)
    columns["partial"] = [flag or None for flag in requests.read_flags(table, "partial")]
    own_sites: list[str | None] = [None] * len(table.rows)
    if goods is None:
        own_sites = _add_requests(table, columns, points if "edges" not in options else [], has_graph)
    else:
        columns["demand"] = goods
    cells = dict.fromkeys(
        cell for key in ("demand", "cells") for group in columns.get(key, ()) for cell in group or ()
    )
    if not has_graph and "cell" not in table and any(own_sites):
        raise InputError(
            "nothing says who interferes; give coordinates and --range, or an edge list with --edges, or "
            "name the column of cells with --column cell=HEADING"
        )
    if not has_graph and len(cells) > 1:
        table.note("Neither --range nor --edges was given, so no two cells interfere.")
    if "channels" not in options:
        table.note("No --channels was given, so one channel is on sale.")
    bidders = _entries(columns)
    if may_repeat:
        bidders = repeats.join_rows(table, list(bidders.values()), are_packages, repeated)
    return {"channels": 1, **sites.read_conflicts(table, own_sites, points, cells, options)}, bidders


_KIND_READERS: dict[str, KindReader] = {
    "overselling": _overselling,
    "interference": _interference,
    "bandwidth": _bandwidth,
    "online": _online,
}


def _may_name_goods(table: Table, options: Mapping[str, Any], points: list[sites.Point]) -> bool:
    """Only where the rows are not sites, and no other column says what they ask for."""
    if table.chosen("goods"):
        return True
    if points or any(key in table for key in ("cell", *requests.OPEN_REQUESTS)):
        return False
    if any(isinstance(cell, str) for cell in table.numbers_or_texts("demand")):
        return False
    return "edges" not in options or (table.repeats_ids() and table.other_unique_id() is None)


def _settle_ids(table: Table, is_told: bool, are_packages: bool, names_cells: bool) -> bool:
    """Whether a bidder may have several rows. If not, `Table.ids` looks for ids that are unique."""
    if "id" not in table or is_told:
        return "id" in table
    if not table.repeats_ids():
        if are_packages:
            table.note_repeating_names()
        return are_packages or names_cells
    other = table.other_unique_id()
    if other is not None and are_packages:
        first, second = table.heading("id"), table.header[other]
        raise InputError(
            f"column {shown(first)} repeats and {shown(second)} does not, and either may be the bidder; give "
            f"--column {shown(f'id={first}')} if a bidder's rows are alternatives, or "
            f"--column {shown(f'id={second}')} if each row is a bidder"
        )
    has_every_bid = all(table.optional_texts("bid")) and not any(
        table.is_covered(row, "bid") for row in range(len(table.rows))
    )
    if other is not None and (has_every_bid or "bid" not in table):
        return False
    return are_packages or names_cells


def _add_requests(table: Table, columns: Columns, points: list[sites.Point], has_graph: bool) -> list[Any]:
    """Returns each row's site: the cell that it names, or else one of its own."""
    columns |= {key: table.numbers_or_texts(key) for key in requests.OPEN_REQUESTS}
    columns["cells"] = [split_list(cell) or None for cell in table.optional_texts("cells")]
    named = list(map(str, table.optional_texts("cell")))
    demands = table.numbers_or_texts("demand")
    if "cell" in table:
        requests.note_joined_names(table, named)
        if points and not any(columns["cells"]) and not any(isinstance(d, str) for d in demands):
            named = sites.told_apart(table, named, points)
    each = 1 if not (has_graph or "cell" in table) and requests.lists_names(demands) else None
    own_sites: list[Any] = []
    columns["demand"] = []
    for row, demand in enumerate(demands):
        site: Any = None
        request = None
        if isinstance(demand, str):
            with located(table.place(row, "demand")):
                request = requests.parse_demand(demand, each)
        elif demand is not None or all(columns[key][row] is None for key in requests.OPEN_REQUESTS):
            for key, cell in (("demand", demand), ("cell", named[row] or None)):
                if key in table and cell is None:
                    raise table.empty_cell(row, key)
            site = named[row] or columns["id"][row] or (own_sites[-1] if row else "")
            request = {site: 1 if demand is None else demand}
        own_sites.append(site)
        columns["demand"].append(request)
    return own_sites
