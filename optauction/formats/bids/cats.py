"""Files of the Combinatorial Auction Test Suite (Leyton-Brown, Pearson and Shoham)."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from sys import intern

from optauction import limits
from optauction.errors import InputError, shown
from optauction.formats.bids.packages import request
from optauction.formats.draft import RawInstance
from optauction.formats.text import Reading, check_count, split_lines, whole_number
from optauction.mechanism.weights import name_some
from optauction.rationals import to_fraction

_HEADER_LIMITS = {"goods": limits.CELLS, "bids": limits.BIDDERS, "dummy": limits.CELLS}
_NOT_A_NUMBER = re.compile(r"(?i)[+-]?(?:nan(?:\(\w*\))?|1\.#(?:IND|QNAN)0*)")  # as C libraries print it
_END_MARK = re.compile(r"#(?!IND|QNAN)")


@dataclass(frozen=True, slots=True)
class _Bid:
    line: int
    number: str
    price: Fraction | None  # None where the generator wrote that it is not a number
    goods: list[str]
    dummies: list[int]


def read_cats(text: str, reading: Reading) -> RawInstance:
    header: dict[str, int] = {}
    bids: list[_Bid] = []
    size = 0
    for line, words in _statements(text):
        try:
            if not bids and (words[0].lower() in _HEADER_LIMITS or not header):
                _read_header(words, header)
                continue
            size += len(words)
            limits.check_limit(size, limits.VALUES, "values in a file")
            limits.check_limit(len(bids) + 1, limits.BIDDERS, "bids")
            bids.append(_read_bid(line, words, header))
        except InputError as error:
            raise InputError(f"line {line}: {error}") from None
    _check_header(header)
    check_count(len(bids), header["bids"], "bids")
    _check_numbers(bids)
    if unpriced := [bid.number for bid in bids if bid.price is None]:
        reading.notes.append(f"Bids whose price is not a number (nan) were left out: {name_some(unpriced)}.")
    groups = _by_bidder([bid for bid in bids if bid.price is not None])
    sold = _dummies_to_sell(groups)
    if sold:
        reading.notes.append(
            "These dummy goods do more than join one bidder's bids, so each is sold once like any good: "
            f"{name_some(list(sold.values()))}."
        )
    cells = [*_goods(bids, header["goods"]), *sold.values()]
    bidders = [
        {"id": group[0].number, **request([(bid.price, _demand(bid, sold)) for bid in group])}
        for group in groups
    ]
    document = {"kind": "interference", "channels": 1, "cells": cells, "bidders": bidders}
    return RawInstance(document, [f"line {group[0].line}" for group in groups])


def _statements(text: str) -> Iterator[tuple[int, list[str]]]:
    for line, content in enumerate(split_lines(text), 1):
        if words := _END_MARK.sub(" #", content.partition("%")[0]).split():
            yield line, words


def _read_header(words: list[str], header: dict[str, int]) -> None:
    if words[0].lower() in _HEADER_LIMITS and len(words) == 2:
        entries = {words[0].lower(): words[1]}
    elif not header and words[2:] in ([], ["#"]) and len(words) > 1:
        entries = {"goods": words[0], "bids": words[1]}
    else:
        raise InputError(f"found {shown(' '.join(words))} in the header; write 'goods N', then 'bids N'")
    for key, word in entries.items():
        if key in header:
            raise InputError(f"{key!r} is declared twice; keep one")
        header[key] = whole_number(word, f"the number after {key!r}")
        limits.check_limit(header[key], _HEADER_LIMITS[key], "dummy goods" if key == "dummy" else key)


def _check_header(header: dict[str, int]) -> None:
    for key in ("goods", "bids"):
        if key not in header:
            raise InputError(
                f"the header does not say how many {key} there are; add '{key} N' above the bids"
            )


def _read_bid(line: int, words: list[str], header: dict[str, int]) -> _Bid:
    _check_header(header)
    if words[-1] != "#" or len(words) < 4:
        raise InputError(
            "a bid is its number, its price, its goods and '#'; this one is incomplete or cut off"
        )
    whole_number(words[0], "the bid's number")
    real = header["goods"]
    letters = [word for word in words[2:-1] if word.isalpha()]
    numbers = [_good_number(word) for word in words[2:-1] if not word.isalpha()]
    if len({*letters, *numbers}) < len(words) - 3:
        raise InputError("the bid names one good twice; name it once")
    if "dummy" in header and numbers and max(numbers) >= real + header["dummy"]:
        raise InputError(
            f"good {max(numbers)} is beyond the {real} goods and {header['dummy']} dummy goods declared, "
            "which are numbered from 0; correct the bid or the header"
        )
    price = None if _NOT_A_NUMBER.fullmatch(words[1]) else to_fraction(words[1], "the price")
    goods = [*letters, *(intern(str(good)) for good in numbers if 0 <= good < real)]
    return _Bid(line, words[0], price, goods, [good for good in numbers if not 0 <= good < real])


def _good_number(word: str) -> int:
    """SATS numbers its dummy goods from -1 down."""
    return -whole_number(word[1:], "a dummy good") if word[0] == "-" else whole_number(word, "a good")


def _check_numbers(bids: list[_Bid]) -> None:
    first: dict[str, int] = {}
    for bid in bids:
        if first.setdefault(bid.number, bid.line) != bid.line:
            raise InputError(
                f"lines {first[bid.number]} and {bid.line} have the duplicate bid number {bid.number}; "
                "give each bid its own"
            )


def _goods(bids: list[_Bid], count: int) -> list[str]:
    """SATS may write the goods as letters."""
    named = {good: bid.line for bid in bids for good in bid.goods}
    letters = sorted(filter(str.isalpha, named), key=lambda good: (len(good), good))
    if letters and (len(letters) < len(named) or len(letters) > count):
        raise InputError(
            f"line {named[letters[-1]]}: good {shown(letters[-1])} is not one of the {count:,} declared; "
            "write all goods as numbers, or all as letters"
        )
    return letters or [str(good) for good in range(count)]


def _by_bidder(bids: list[_Bid]) -> list[list[_Bid]]:
    """A bid's highest-numbered dummy good names its bidder. A bid without one is a bidder of its own."""
    groups: dict[int | str, list[_Bid]] = {}
    for bid in bids:
        groups.setdefault(max(bid.dummies, key=abs) if bid.dummies else bid.number, []).append(bid)
    return list(groups.values())


def _dummies_to_sell(groups: list[list[_Bid]]) -> dict[int, str]:
    """Those that several bidders name, or that stand in for a bid's real goods; each with its cell."""
    first_user: dict[int, int] = {}
    sold: set[int] = set()
    for user, group in enumerate(groups):
        for bid in group:
            sold.update(d for d in bid.dummies if first_user.setdefault(d, user) != user)
    for group in groups:
        sold.update(min(b.dummies, key=abs) for b in group if not b.goods and sold.isdisjoint(b.dummies))
    return {dummy: str(dummy) for dummy in sorted(sold)}


def _demand(bid: _Bid, sold: dict[int, str]) -> dict[str, int]:
    return dict.fromkeys([*bid.goods, *(sold[dummy] for dummy in bid.dummies if dummy in sold)], 1)
