"""A bidder with several rows: they are its alternatives, or the parts of one package."""

from typing import Any

from optauction.errors import InputError, shown
from optauction.formats.tables.table import Table
from optauction.mechanism.weights import name_some

READINGS = ("alternatives", "package")  # what --repeated takes
CHOICES = (
    "give --repeated alternatives if it wins one row at most, --repeated package if the rows are one package "
    "with one bid, or, if each row is a bidder, --column id=HEADING, or --column id= to number them"
)

Entry = dict[str, Any]  # a bidder's keys, as one row gives them


def join_rows(
    table: Table, entries: list[Entry], are_packages: bool, repeated: str | None
) -> dict[int, Entry]:
    """Each bidder, by its first row. With `are_packages`, a row can name several goods, and so is whole."""
    groups = _rows_of_each_bidder(table, entries, repeated)
    # A package column that was not read as goods numbers the packages of a bidder.
    is_labelled = len(groups) < len(entries) and "package" in table and not table.is_used("package")
    labels = table.optional_texts("package") if is_labelled and not repeated else None
    bidders, spread, choosing = {}, [], []
    for name, rows in groups.items():
        if len(rows) == 1 and ("bid" in entries[rows[0]] or "bid" not in table):
            bidders[rows[0]] = entries[rows[0]]
            continue
        if labels:
            packages = _by_label(rows, labels)
        elif repeated == "package":
            packages = [rows]
        elif repeated or are_packages:
            packages = [[row] for row in rows]
        else:
            packages = _by_bid(table, entries, rows)
        options = [_package(table, entries, package) for package in packages]
        request = options[0] if len(options) == 1 else {"alternatives": options}
        bidders[rows[0]] = {**_shared_keys(table, entries, rows), **request}
        if len(packages) < len(rows):
            spread.append(name)
        if len(packages) > 1:
            choosing.append(name)
    if spread:
        table.note(f"These bidders' rows were joined into packages, each with one bid: {name_some(spread)}.")
    if choosing:
        table.note(
            f"These bidders have several bids, read as alternatives of which each wins one at most: "
            f"{name_some(choosing)}. If each row is a bidder of its own, give --column id= to number them."
        )
    return bidders


def _rows_of_each_bidder(table: Table, entries: list[Entry], repeated: str | None) -> dict[str, list[int]]:
    groups: dict[str, list[int]] = {}
    for row, entry in enumerate(entries):
        if "id" not in entry:
            if not row or not (repeated or ("bid" in table and "bid" not in entry)):
                raise InputError(
                    f"{table.place(row, 'id')}: the cell is empty; fill it in, or if the row belongs to the "
                    "bidder above, give --repeated alternatives or --repeated package"
                )
            entry["id"] = entries[row - 1]["id"]
        if row and entry["id"] == entries[row - 1]["id"] and table.is_covered(row, "bid"):
            entry.pop("bid", None)  # it is shown once
        groups.setdefault(entry["id"], []).append(row)
    return groups


def _by_label(rows: list[int], labels: list[str]) -> list[list[int]]:
    packages: dict[str, list[int]] = {}
    label = ""
    for row in rows:
        label = labels[row] or label
        packages.setdefault(label, []).append(row)
    return list(packages.values())


def _by_bid(table: Table, entries: list[Entry], rows: list[int]) -> list[list[int]]:
    """A row without a bid goes on with the package above it."""
    bids = [entries[row]["bid"] for row in rows if "bid" in entries[row]]
    if "bid" not in table or len(set(bids)) < len(bids) == len(rows):
        raise InputError(
            f"bidder {shown(entries[rows[0]]['id'])} has the same bid in several of {_named(table, rows)}, "
            f"which may be alternatives or one package; {CHOICES}"
        )
    if len(bids) < 2:
        return [rows]
    packages: list[list[int]] = []
    for row in rows:
        if "bid" in entries[row] or not packages:
            packages.append([])
        packages[-1].append(row)
    return packages


def _package(table: Table, entries: list[Entry], rows: list[int]) -> Entry:
    bids = {entries[row]["bid"] for row in rows if "bid" in entries[row]}
    owner = f"{_named(table, rows)}: bidder {shown(entries[rows[0]]['id'])}"
    if not bids and "bid" in table:
        raise table.empty_cell(rows[0], "bid")
    if len(bids) > 1:
        raise InputError(
            f"{owner} has different bids for one package; write the bid for the whole package once, or if "
            "it wins one row at most, give --repeated alternatives"
        )
    demand: dict[str, object] = {}
    for row in rows:
        if "demand" not in entries[row]:
            raise InputError(f"{owner} has several rows, and one names no cell; use an instance file")
        if twice := demand.keys() & entries[row]["demand"].keys():
            raise InputError(f"{owner} names {shown(min(twice))} twice in one package; {CHOICES}")
        demand |= entries[row]["demand"]
    return {"demand": demand, **({"bid": bids.pop()} if bids else {})}


def _shared_keys(table: Table, entries: list[Entry], rows: list[int]) -> Entry:
    shared: Entry = {}
    for row in rows:
        for key, value in entries[row].items():
            if key not in ("bid", "demand") and shared.setdefault(key, value) != value:
                raise InputError(
                    f"{table.place(row, key)}: bidder {shown(shared['id'])} has another {key} above; "
                    "a bidder has only one, so correct the row that is wrong"
                )
    return shared


def _named(table: Table, rows: list[int], most: int = 5) -> str:
    numbers = ", ".join(str(table.rows[row][0]) for row in rows[:most])
    return f"row{'s' * (len(rows) > 1)} {numbers}{' and more' * (len(rows) > most)}"
