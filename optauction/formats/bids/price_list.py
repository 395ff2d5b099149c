"""Lau and Goh's and Sandholm's benchmarks: `GOODS BIDS`, then a price and its goods on each line."""

from optauction import limits
from optauction.errors import InputError, located
from optauction.formats.draft import RawInstance
from optauction.formats.text import Reading, check_count, whole_number, worded_lines
from optauction.rationals import to_fraction


def read_price_list(text: str, reading: Reading) -> RawInstance:
    """Each bid is a bidder, numbered from 1. Some files have no header."""
    header: list[int] = []
    bidders: list[dict[str, object]] = []
    places = []
    goods: set[int] = set()
    size = 0
    for line, words in worded_lines(text):
        with located(f"line {line}"):
            if not (size or header) and len(words) == 2 and words[0].isdigit():
                header = [whole_number(word, "a count in the header") for word in words]
                continue
            size += len(words)
            limits.check_limit(size, limits.VALUES, "values in a file")
            limits.check_limit(len(bidders) + 1, limits.BIDDERS, "bids")
            named = _read_goods(words[1:], header)
            price = to_fraction(words[0], "the price")
        goods.update(named)
        bidders.append({"id": str(len(bidders) + 1), "bid": price, "demand": {str(g): 1 for g in named}})
        places.append(f"line {line}")
    if header:
        check_count(len(bidders), header[1], "bids")
    else:
        reading.notes.append("The list has no header, so it would not show if the file were cut off.")
    cells = [str(good) for good in sorted(goods)]
    return RawInstance({"kind": "interference", "channels": 1, "cells": cells, "bidders": bidders}, places)


def _read_goods(words: list[str], header: list[int]) -> list[int]:
    named = [whole_number(word, "a good") for word in words]
    if not named:
        raise InputError("a bid is its price, then its goods; this one is incomplete or cut off")
    if len(set(named)) < len(named):
        raise InputError("the bid names one good twice; name it once")
    if header and max(named) > header[0]:  # some files count from 0, and some from 1
        raise InputError(f"good {max(named)} is beyond the {header[0]} declared; correct it or the header")
    return named
