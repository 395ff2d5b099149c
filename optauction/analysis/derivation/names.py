"""Names and printed forms under which no two things in a formula look alike."""

import unicodedata
from collections.abc import Collection, Iterable, Sequence
from itertools import chain, count
from typing import Any

import sympy
from sympy.printing.str import StrPrinter

_CONSTANTS = ("E", "I", "pi", "oo", "zoo", "nan")  # as sympy prints them


def first_free(name: str, taken: Collection[str]) -> str:
    return next(free for free in chain([name], (f"{name}{k}" for k in count(2))) if free not in taken)


def labels_of(ids: Sequence[str]) -> list[str]:
    """Each id as it can stand in a symbol's name: `v_north-east` would read as a difference."""
    taken = set(ids)
    labels = []
    for name in ids:
        letters = unicodedata.normalize("NFKC", name)  # as Python does with the names in code
        label = "".join(letter if f"_{letter}".isidentifier() else "_" for letter in letters)
        labels.append(name if label == name else first_free(label, taken))
        taken.add(labels[-1])
    return labels


def free_letter(letter: str, labels: Iterable[str], taken: Collection[str]) -> str:
    """The letter, repeated until it makes with no label the name of one of the market's own symbols."""
    while any(f"{letter}_{label}" in taken for label in labels):
        letter += letter[0]
    return letter


def is_misleading(symbol: sympy.Symbol) -> bool:
    return symbol.name in _CONSTANTS or not symbol.name.isidentifier()


class _Printer(StrPrinter):
    def _print_Symbol(self, symbol: sympy.Symbol) -> str:
        return f"Symbol({symbol.name!r})" if is_misleading(symbol) else symbol.name


def written(formula: Any) -> str:
    """As `str`, but a user's symbol such as `E` or `a-b` cannot be taken for a constant or a formula."""
    return _Printer().doprint(formula)
