"""The JSON of the Spectrum Auction Test Suite (Weiss, Lubin and Seuken), in its XOR and XOR-Q forms."""

from collections.abc import Mapping
from typing import Any

from optauction import limits
from optauction.errors import InputError, located, shown
from optauction.formats.bids.packages import Package, request
from optauction.formats.draft import RawInstance
from optauction.formats.text import Reading
from optauction.mechanism.bidders import read_table, to_list, to_name
from optauction.mechanism.weights import name_some
from optauction.rationals import to_count, to_fraction

_BID = '{"licenses": [0, 1], "value": "12.5"}'


def is_sats(document: object) -> bool:
    first = document[0] if isinstance(document, list) and document else None
    return isinstance(first, dict) and bool({"bids", "licenses", "quantities"} & set(first))


def read_sats(document: object, options: Mapping[str, Any], reading: Reading) -> RawInstance:
    entries = to_list(document, "a SATS file", f'[{{"bidder": 0, "bids": [{_BID}]}}]')
    if is_sats(entries) and "bids" not in entries[0]:  # the export of a single bidder
        entries = [{"bidder": 0, "bids": entries}]
    bidders, places, emptied = [], [], []
    count, has_quantities = 0, False
    for place, entry in enumerate(entries, 1):
        with located(f"entry {place}"):
            name = to_name(_member(entry, "bidder"), "the bidder")
            bids = to_list(_member(entry, "bids"), "bids", f"[{_BID}]")
            count += len(bids)
            limits.check_limit(count, limits.BIDDERS, "bids")
            packages = [p for number, bid in enumerate(bids, 1) if (p := _package(bid, number))[1]]
        has_quantities |= any("quantities" in bid for bid in bids)
        if len(packages) < len(bids) or not bids:
            emptied.append(name)
        if packages:
            bidders.append({"id": name, **request(packages)})
            places.append(f"entry {place}")
    if emptied:
        reading.notes.append(f"Bids for nothing were left out, of the bidders {name_some(emptied)}.")
    if has_quantities:
        if "channels" not in options:
            raise InputError(
                "the bids are for quantities, but the file does not say how many of each good are on sale; "
                "give the number with --channels"
            )
        reading.notes.append("The file states no supply, so --channels is the supply of every generic good.")
    return RawInstance({"kind": "interference", "channels": 1, "bidders": bidders}, places)


def _member(entry: object, key: str) -> Any:
    table = read_table(entry, "it", f'{{"{key}": ...}}')
    if table.get(key) is None:
        raise InputError(f"{key!r} is missing; export the bids again")
    return table[key]


def _package(bid: Any, number: int) -> Package:
    with located(f"bid {number}"):
        value = to_fraction(_member(bid, "value"), "the value")
        if "quantities" in bid:
            wanted = [
                (_good(_member(item, "generic definition")), to_count(_member(item, "quantity"), "quantity"))
                for item in to_list(bid["quantities"], "quantities", "[{generic definition, quantity}]")
            ]
        else:
            licences = to_list(_member(bid, "licenses"), "licenses", "[0, 1]")
            wanted = [(to_name(licence, "a licence"), 1) for licence in licences]
        if len(dict(wanted)) < len(wanted):
            raise InputError(f"one good is named twice in {shown(wanted)}; name it once")
        return value, {good: count for good, count in wanted if count}


def _good(definition: object) -> str:
    """Such as {"region": 3, "band": "A"}, whose keys may come in any order."""
    if isinstance(definition, dict):
        return ", ".join(f"{key} {value}" for key, value in sorted(definition.items()))
    return to_name(definition, "a generic definition")
