"""The instance format: its keys are the fields of each kind's classes."""

import unicodedata
from collections import Counter
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import MISSING, fields, replace
from functools import cache, partial
from pathlib import Path
from typing import Any

from optauction import limits
from optauction.errors import InputError, located, shown, unknown
from optauction.formats import geometry
from optauction.formats.draft import RawInstance
from optauction.formats.ranges import parse_channels
from optauction.formats.tables.samples import resolve_prior
from optauction.formats.text import Reading
from optauction.interference.auction import Alternative
from optauction.interference.fields import read_exact_positions
from optauction.kinds import KINDS, kind_named
from optauction.mechanism.bidders import INSTANCE_FORMAT, Auction, Bidder, read_table, to_list
from optauction.mechanism.weights import name_some
from optauction.priors.reading import prior as read_prior


def from_dict(instance: Mapping[str, Any]) -> Auction:
    """Make an auction from the instance format.

    Parameters
    ----------
    instance : mapping
        The keys of docs/formats.md, as `to_dict` gives them. Paths of sample files are relative to the
        current folder.

    Returns
    -------
    Auction
        Of the kind that the key `kind` names.

    Raises
    ------
    InputError
        If a key is unknown or missing, or a value is out of range.

    Examples
    --------
    >>> import optauction as oa
    >>> bidders = [{"id": "a", "bid": 15, "transmit_probability": 0.7}]
    >>> auction = oa.from_dict({"kind": "overselling", "bidders": bidders})
    >>> auction.bidders[0].transmit_probability
    Fraction(7, 10)
    """
    return build(RawInstance(as_document(instance)), Path(), Reading())


def as_document(instance: object) -> dict[str, Any]:
    return dict(read_table(instance, "the instance", '{"kind": "overselling", "bidders": [...]}'))


def auction_type(kind: object) -> type[Auction]:
    if kind is None:
        raise InputError(f"the instance has no 'kind'; give one of: {', '.join(KINDS)}")
    return kind_named(kind).auction_type


def setting_keys(kind: object) -> list[str]:
    """The top-level keys that describe a market of this kind."""
    own = [item.name for item in fields(auction_type(kind)) if item.name != "notes"]
    return [*own, "prior", *(["range"] if "positions" in own else [])]


def build(draft: RawInstance, folder: Path, reading: Reading) -> Auction:
    """`folder` is where the sample files that the instance names are looked for."""
    document = {key: value for key, value in draft.document.items() if value is not None}
    version = document.pop("format", INSTANCE_FORMAT)
    if version not in (INSTANCE_FORMAT, str(INSTANCE_FORMAT)) or version is True:
        raise InputError(
            f"format is {shown(version)}, and this version reads format {INSTANCE_FORMAT}; "
            "correct it, or upgrade optauction"
        )
    document.pop("$schema", None)
    kind = auction_type(document.pop("kind", None))
    _check_keys(document, kind, ["format", "kind", *setting_keys(kind.kind)])
    # A file of samples is read once, however many bidders name it.
    resolve = cache(partial(resolve_prior, folder=folder, reading=reading))
    shared_prior = document.pop("prior", None)
    if shared_prior is not None:
        with located("prior"):
            shared_prior = read_prior(
                resolve(shared_prior) if isinstance(shared_prior, str) else shared_prior
            )
    entries = to_list(document["bidders"], "bidders", '[{"id": "a", "bid": 10}]')
    limits.check_limit(len(entries), limits.BIDDERS, "bidders")
    bidders = []
    for place, entry in enumerate(entries):
        try:
            bidders.append(_bidder(kind.bidder_type, entry, shared_prior, resolve))
        except InputError as error:
            if not draft.places and str(error).startswith("bidder "):
                raise
            where = draft.places[place] if draft.places else f"bidders entry {place + 1}"
            raise InputError(f"{where}: {error}") from None
    if kind.kind == "linear" and "source" in document:
        with located("source"):
            if as_document(document["source"]).get("kind") != "interference":
                raise InputError("it is not an interference instance; leave it out")
            document["source"] = build(RawInstance(dict(document["source"])), folder, Reading())
    if "channels" in document:
        document["channels"] = parse_channels(document["channels"])
    placed = _expand_range(document, reading) if "range" in document else None
    auction = kind(**{**document, "bidders": bidders, "notes": tuple(dict.fromkeys(reading.notes))})
    cells = getattr(auction, "cells", None)  # in a market without cells, each bidder is its own site
    if cells is None:
        _check_sites("bidder", [bidder.id for bidder in auction.bidders], placed)
        return auction
    _check_sites("cell", cells, placed)
    if alike := _alike(cells):
        note = f"These are separate cells, though they differ only in case or spaces: {name_some(alike)}."
        return replace(auction, notes=(*auction.notes, note))
    return auction


def _bidder(kind: type[Bidder], entry: object, shared_prior: object, resolve: Callable[[str], str]) -> Bidder:
    if isinstance(entry, kind):
        return entry if entry.prior else replace(entry, prior=shared_prior)  # type: ignore[arg-type]
    table = read_table(entry, "the bidder", '{"id": "a", "bid": 10}')
    given = {key: value for key, value in table.items() if value is not None}
    try:
        _check_keys(given, kind)
        for key in ("prior", "gain"):
            if isinstance(given.get(key), str):
                given[key] = resolve(given[key])
        if "alternatives" in given:
            listed = to_list(given["alternatives"], "alternatives", "[{bid, demand}, {bid, demand}]")
            given["alternatives"] = [_alternative(option, place) for place, option in enumerate(listed, 1)]
    except InputError as error:
        raise InputError(f"bidder {shown(given['id'])}: {error}" if "id" in given else str(error)) from None
    given.setdefault("prior", shared_prior)
    return kind(**given)


def _alternative(entry: object, place: int) -> Alternative:
    if isinstance(entry, Alternative):
        return entry
    with located(f"alternative {place}"):
        table = read_table(entry, "it", '{"bid": 10, "demand": {"north": 1}}')
        _check_keys(table, Alternative)
        return Alternative(**table)


@cache
def _fields(kind: Any) -> dict[str, bool]:
    """Each key of a class, and whether it is required."""
    return {item.name: item.default is item.default_factory is MISSING for item in fields(kind) if item.init}


def _check_keys(table: Mapping[Any, Any], kind: Any, known: Collection[str] = ()) -> None:
    """Unless others are given, the known keys are the fields of `kind`."""
    own = _fields(kind)
    for key in table:
        if key not in (known or own):
            raise unknown("key", key, known or own)
    for key, is_required in own.items():
        if is_required and key not in table:
            raise InputError(f"{key!r} is missing; add it")


def _expand_range(document: dict[str, Any], reading: Reading) -> geometry.Points:
    """Replace `range` by the pairs that it joins, after any that were listed."""
    reach = geometry.read_range(document.pop("range"))
    if "positions" not in document:
        raise InputError("a range needs positions to measure between; give them, or leave the range out")
    points = read_exact_positions(document["positions"])
    if reading.format and geometry.look_like_degrees(points, reach):
        reading.notes.append(
            "The positions look like degrees, but were read as distances on a plane, in the unit of the "
            "range. A table with the columns latitude and longitude is measured on the globe."
        )
    listed = to_list(document.get("interference", ()), "interference", '[["a", "b"]]')
    document["interference"] = [*listed, *geometry.pairs_on_plane(points, reach)]
    return points


def _alike(names: Sequence[str]) -> list[str]:
    keys = ["".join(name.casefold().split()) for name in names]
    counts = Counter(keys)
    return [name for name, key in zip(names, keys, strict=True) if counts[key] > 1]


def _check_sites(noun: str, names: Sequence[str], placed: geometry.Points | None) -> None:
    """A site that has no position, or two spellings, would silently interfere with less than it should."""
    spellings: dict[str, str] = {}
    for name in names:
        if not name.isascii() and spellings.setdefault(unicodedata.normalize("NFC", name), name) != name:
            raise InputError(
                f"{noun} {shown(name)} is typed in two ways that look alike, with joined and with separate "
                "accents; copy one spelling everywhere"
            )
    if placed is not None and (lacking := [name for name in names if name not in placed]):
        raise InputError(
            f"a range is given, but there is no position for {noun} {name_some(lacking)}; "
            "add it to positions, or correct the name"
        )
