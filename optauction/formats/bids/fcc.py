"""The constraint files of the FCC's incentive auction."""

import re
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Collection, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from optauction import limits
from optauction.errors import InputError, located, shown
from optauction.formats.draft import RawInstance
from optauction.formats.text import Reading, split_lines, whole_number
from optauction.interference.fields import Conflict, read_channels
from optauction.mechanism.weights import name_some

DOMAINS, CONSTRAINTS, BIDS = "Domain.csv", "Interference_Paired.csv", "bids.csv"
_OTHER_NAMES = {DOMAINS: ("domains.csv",), CONSTRAINTS: ("interferences.csv", "interference.csv")}
_OFFSETS = {"CO": 0, "ADJ+1": 1, "ADJ-1": -1, "ADJ+2": 2, "ADJ-2": -2}
_GAP = re.compile(r"[,;][,;][0-9]")
_SEPARATORS = str.maketrans(dict.fromkeys(',;|"', " "))


class _Rule(NamedTuple):
    line: int
    kind: str
    first: int  # the station's channel, or in the range syntax the lowest
    second: int  # the peers' channel, or in the range syntax the highest
    stations: list[str]  # the station, then its peers


_Pairs = Callable[[_Rule], list[tuple[str, str]]]  # the station with each of its peers that has a domain


def find_file(folder: Path, name: str) -> Path | None:
    """Whatever the case of its name, or under the name that SATFC gives it."""
    try:
        names = (name.lower(), *_OTHER_NAMES.get(name, ()))
        found = [path for known in names for path in sorted(folder.iterdir()) if path.name.lower() == known]
    except OSError as error:
        raise InputError(f"the folder cannot be read ({error.strerror}); check the path") from None
    return folder / name if folder / name in found else next(iter(found), None)


def read_fcc(folder: Path, channels: object, reading: Reading) -> RawInstance:
    """The bidders have no bids yet. Only conflicts between channels on sale are kept."""
    domain_file, constraint_file = find_file(folder, DOMAINS), find_file(folder, CONSTRAINTS)
    if domain_file is None or constraint_file is None:
        raise InputError(
            f"a folder must hold the FCC's {DOMAINS} and {CONSTRAINTS}; add them, or name a file"
        )
    if channels is not None and not isinstance(channels, list | tuple | range):
        raise InputError(
            f"channels is {shown(channels)}, a count, but the FCC numbers its channels; "
            "name them, as in 14-17, or 14-14 for one"
        )
    with located(domain_file.name):
        domains = _read_domains(reading.read_text(domain_file))
    on_sale = read_channels(sorted(set().union(*domains.values())) if channels is None else channels)
    with located(constraint_file.name):
        rules = _read_rules(reading.read_text(constraint_file), domains, on_sale, reading)
    setting = {"channels": on_sale, "domains": domains, **rules}
    bidders = [{"id": station, "demand": {station: 1}} for station in domains]
    return RawInstance({"kind": "interference", **setting, "bidders": bidders})


def _rows(text: str, kinds: Collection[str]) -> Iterator[tuple[int, str, list[str]]]:
    """Each row as its line, its type and its numbers. A spreadsheet may have padded or quoted them."""
    has_begun = False
    for line, content in enumerate(split_lines(text), 1):
        words = content.translate(_SEPARATORS).split()
        is_title = not has_begun and sum(map(str.isdigit, words)) < 2
        if not words or (is_title and words[0].upper() not in kinds):
            continue
        has_begun = True
        if words[0].upper() not in kinds:
            raise InputError(f"line {line}: the row begins with {shown(words[0])}; use {', '.join(kinds)}")
        if _GAP.search(content):
            raise InputError(f"line {line}: a cell inside the row is empty; fill it, or close the gap")
        numbers = words[1:]
        digits = "".join(numbers)
        if not (digits.isascii() and digits.isdigit()):
            with located(f"line {line}"):
                for word in numbers:
                    whole_number(word, "a station or channel")
        yield line, words[0].upper(), numbers


def _read_domains(text: str) -> dict[str, list[int]]:
    domains: dict[str, list[int]] = {}
    size = 0
    for line, _, numbers in _rows(text, ["DOMAIN"]):
        with located(f"line {line}"):
            size += len(numbers)
            limits.check_limit(size, limits.VALUES, "values in a file")
            limits.check_limit(len(domains) + 1, limits.BIDDERS, "stations")
            if not numbers:
                raise InputError("the row is cut off; write DOMAIN, the station, then its channels")
            if numbers[0] in domains:
                raise InputError(f"station {shown(numbers[0])} has a second row; keep one")
            domains[numbers[0]] = [whole_number(word, "a channel") for word in numbers[1:]]
    if not domains:
        raise InputError("there are no stations; write rows of DOMAIN, the station, then its channels")
    return domains


def _rules(text: str) -> Iterator[_Rule]:
    for line, kind, numbers in _rows(text, _OFFSETS):
        with located(f"line {line}"):
            if len(numbers) < 3:
                raise InputError("the row is cut off; write type, channel, peer channel, station, then peers")
            first, second = (whole_number(word, "a channel") for word in numbers[:2])
        yield _Rule(line, kind, first, second, numbers[2:])


def _read_rules(
    text: str, stations: Collection[str], on_sale: Sequence[int], reading: Reading
) -> dict[str, Any]:
    """The instance's `conflicts`, and for the range syntax also its `interference`."""
    names = {station: station for station in stations}  # one string for each station saves memory
    strangers: set[str] = set()

    def pairs(rule: _Rule) -> list[tuple[str, str]]:
        strangers.update(name for name in rule.stations if name not in names)
        limits.check_limit(len(strangers), limits.CONFLICTS, "unknown stations")
        station = names.get(rule.stations[0])
        return [(station, names[peer]) for peer in rule.stations[1:] if peer in names] if station else []

    sign = next((rule for rule in _rules(text) if rule.second - rule.first != _OFFSETS[rule.kind]), None)
    if sign:
        found = _expand_ranges(text, sign, pairs, on_sale)
        reading.notes.append(f"The constraints were read as ranges of channels, as line {sign.line} shows.")
    else:
        found = {"conflicts": _list_conflicts(text, pairs, set(on_sale))}
    if not text.strip():
        reading.notes.append(f"{CONSTRAINTS} is empty, so no two stations interfere.")
    if strangers:
        reading.notes.append(
            f"Stations that are not in {DOMAINS} were left out: {name_some(sorted(strangers))}."
        )
    return found


def _list_conflicts(text: str, pairs: _Pairs, on_sale: set[int]) -> list[Conflict]:
    conflicts: list[Conflict] = []
    for rule in _rules(text):
        if rule.first in on_sale and rule.second in on_sale:
            conflicts += [(station, rule.first, peer, rule.second) for station, peer in pairs(rule)]
            limits.check_limit(len(conflicts), limits.CONFLICTS, "conflicts")
    return conflicts


def _expand_ranges(text: str, sign: _Rule, pairs: _Pairs, on_sale: Sequence[int]) -> dict[str, Any]:
    """`sign` is a row that only the range syntax allows. A set of channels is a bit for each one on sale."""
    barred: dict[tuple[str, str, int], int] = {}  # (station, peer, step up to the peer): station's channels
    for rule in _rules(text):
        reach = _OFFSETS[rule.kind]
        if reach < 0 or rule.second < rule.first:
            raise InputError(
                f"line {sign.line}: {sign.kind} does not lead from channel {sign.first} to {sign.second}, "
                f"and line {rule.line} cannot be read as a range of channels; correct the row"
            )
        # ADJ+k at c bars every two channels from c to c + k of which the peer's is not the lower.
        for step in range(reach + 1):
            start, end = bisect_left(on_sale, rule.first), bisect_right(on_sale, rule.second + reach - step)
            channels = (1 << end) - (1 << start)
            for station, peer in pairs(rule) if channels else ():
                key = (peer, station, 0) if not step and peer < station else (station, peer, step)
                barred[key] = barred.get(key, 0) | channels
        limits.check_limit(len(barred), limits.CONFLICTS, "conflicts")
    everywhere, sold = (1 << len(on_sale)) - 1, set(on_sale)
    interference, conflicts = [], []
    for (station, peer, step), channels in barred.items():
        if not step and channels == everywhere:
            interference.append((station, peer))
            continue
        for place, channel in enumerate(on_sale):
            if channels >> place & 1 and channel + step in sold:
                conflicts.append((station, channel, peer, channel + step))
        limits.check_limit(len(conflicts), limits.CONFLICTS, "or more conflicts", "name fewer --channels")
    return {"interference": interference, "conflicts": conflicts}
