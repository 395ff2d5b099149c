"""Reading a market whose priors and transmit probabilities may hold symbols.

Numbers stand in for the symbols while the ordinary reader checks everything else.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import sympy
from sympy import Expr

from optauction.errors import InputError, located, shown
from optauction.formats.draft import RawInstance
from optauction.formats.instance import as_document, build
from optauction.formats.tables.samples import resolve_prior
from optauction.formats.text import Reading
from optauction.mechanism.bidders import Auction
from optauction.priors.base import Prior
from optauction.priors.parsing.expressions import check, to_sympy, with_decimals
from optauction.priors.parsing.syntax import parse, symbols_in
from optauction.priors.reading import prior as read_prior

_CHANCE = "transmit_probability"
_STAND_INS = {"prior": "uniform(0, 1)", _CHANCE: "0.5"}


@dataclass(frozen=True)
class SymbolicMarket:
    """`auction` has stand-ins, so only its bidders, rules and supply may be read from it."""

    auction: Auction
    priors: tuple[Prior | None, ...]
    chances: tuple[Expr, ...]  # the transmit probabilities, in an overselling auction
    symbols: dict[Expr, Expr]  # each symbol met, and the one that stands for its name everywhere
    has_bids: bool


def read_market(source: object, folder: Path = Path(), reading: Reading | None = None) -> SymbolicMarket:
    if isinstance(source, SymbolicMarket):
        return source
    if isinstance(source, Auction):
        return _market(source, [{}] * len(source.bidders), has_bids=True)
    if not isinstance(source, Mapping):
        raise InputError(
            f"cannot derive {shown(source)}; pass an auction or an instance dict. For a file, use "
            "derive(load(path)), and for a prior, its .symbolic"
        )
    reading, document = reading or Reading(), as_document(source)
    shared = _take_symbolic(document, ["prior"], folder, reading)
    taken, has_bids = [], True
    if isinstance(document.get("bidders"), list | tuple):
        entries = document["bidders"] = [
            dict(x) if isinstance(x, Mapping) else x for x in document["bidders"]
        ]
        for place, entry in enumerate(entries, 1):
            if not isinstance(entry, dict):
                taken.append({} if getattr(entry, "prior", None) else shared)
                continue
            with located(f"bidder {shown(entry.get('id', place))}"):
                own = _take_symbolic(entry, ["prior", _CHANCE], folder, reading)
            taken.append(own if entry.get("prior") is not None else shared | own)
            if entry.get("bid") is None and not _has_priced_alternatives(entry):
                entry["bid"], has_bids = 0, False
    return _market(build(RawInstance(document), folder, reading), taken, has_bids)


def _has_priced_alternatives(entry: dict[str, Any]) -> bool:
    options = entry.get("alternatives")
    return isinstance(options, list | tuple) and any(
        (option.get("bid") if isinstance(option, Mapping) else getattr(option, "bid", None)) is not None
        for option in options
    )


def _take_symbolic(table: dict[str, Any], keys: list[str], folder: Path, reading: Reading) -> dict[str, Any]:
    """Swap each of these values that holds symbols for its stand-in, and return what was there."""
    taken: dict[str, Any] = {}
    for key in (key for key in keys if table.get(key) is not None):
        with located(key):
            value = table[key]
            if key == "prior":
                table[key] = read_prior(
                    resolve_prior(value, folder, reading) if isinstance(value, str) else value
                )
                found = table[key] if table[key].has_symbols else None
            else:
                found = _formula(value)
        if found is not None:
            taken[key], table[key] = found, _STAND_INS[key]
    return taken


def _formula(value: object) -> Expr | None:
    """None for anything that is no formula in symbols. The ordinary reader judges that."""
    if isinstance(value, str) and any(map(str.isalpha, value)) and value.strip().lower() != "nan":
        try:
            tree = parse(value)
        except InputError:
            raise InputError(
                f'cannot read {shown(value)}; use a number, or a formula such as "1 - q"'
            ) from None
        check(tree)
        value = to_sympy(tree) if symbols_in(tree) else None
    return with_decimals(value) if isinstance(value, Expr) and value.free_symbols else None


def _market(auction: Auction, taken: list[dict[str, Any]], has_bids: bool) -> SymbolicMarket:
    rows = list(zip(auction.bidders, taken, strict=True))
    priors = tuple(own.get("prior", bidder.prior) for bidder, own in rows)
    chances = [sympy.S(own.get(_CHANCE, getattr(bidder, _CHANCE, 1))) for bidder, own in rows]
    met = {symbol for chance in chances for symbol in chance.free_symbols}
    met |= {symbol for prior in priors if prior is not None for symbol in prior.symbols.values()}
    symbols = _one_for_each_name(met)
    return SymbolicMarket(auction, priors, tuple(q.xreplace(symbols) for q in chances), symbols, has_bids)


def _one_for_each_name(met: set[sympy.Symbol]) -> dict[Expr, Expr]:
    """A name in a text means the user's own sympy symbol of that name, if there is one."""
    own: dict[str, sympy.Symbol] = {}
    for symbol in met:
        if symbol != sympy.Symbol(symbol.name) and own.setdefault(symbol.name, symbol) != symbol:
            raise InputError(f"two symbols with different assumptions are named {symbol}; rename one")
    return {symbol: own.get(symbol.name, symbol) for symbol in met}
