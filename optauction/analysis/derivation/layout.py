"""A derived auction as text or LaTeX. Allocations and payments are shown in terms of the weights."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from textwrap import wrap
from typing import Any

import sympy
from sympy import Expr

from optauction.analysis.derivation.curves import Piece
from optauction.analysis.derivation.formulas import Formulas
from optauction.analysis.derivation.names import first_free, is_misleading, written
from optauction.mechanism.display import printable
from optauction.priors.symbolic.derivation import latex_words

MOST_SHOWN = 2500  # characters of LaTeX for one formula in a notebook: about a screenful
_LABEL_WIDTH, _LINE_WIDTH = 20, 80


@dataclass(frozen=True)
class Row:
    label: str
    content: Any  # a formula, a tuple of conditions, or words
    letter: str = ""
    bidder: str | None = None


def rows(
    formulas: Formulas,
    conditions: tuple[Any, ...],
    interim_allocation: Mapping[str, Expr] | None,
    interim_payment: Mapping[str, Expr] | None,
    revenue: Expr | None,
    notes: Sequence[str],
) -> list[Row]:
    found = [
        Row("auction", f"{formulas.market.auction.kind}, {formulas.mechanism}, for {formulas.objective}")
    ]
    found += [Row("provided that", conditions)] if conditions else []
    for label, letter, column in (
        ("weight", "w", list(map(_weight_by_cases, formulas.pieces, formulas.bids))),
        ("allocation", "x", formulas.in_weights[0]),
        ("payment", "p", formulas.in_weights[1]),
        ("interim allocation", "X", list((interim_allocation or {}).values())),
        ("interim payment", "P", list((interim_payment or {}).values())),
    ):
        letter = formulas.letter(letter)
        found += [Row("" if i else label, x, letter, formulas.labels[i]) for i, x in enumerate(column)]
    total = first_free("R", {symbol.name for symbol in formulas.market.symbols})
    found += [] if revenue is None else [Row("expected revenue", revenue, total)]
    return found + [Row("note", note) for note in notes]


def _weight_by_cases(pieces: list[Piece], bid: Expr) -> Expr:
    cases = [(piece.weight_at(bid), bid < piece.high) for piece in pieces[:-1]]
    start = [(0, bid < pieces[0].low)] if pieces else []
    return sympy.Piecewise(*start, *cases, (pieces[-1].weight_at(bid) if pieces else 0, True), evaluate=False)


def as_text(table: Sequence[Row]) -> str:
    lines = []
    for row in table:
        if isinstance(row.content, str | tuple):
            words = row.content if isinstance(row.content, str) else ", ".join(map(written, row.content))
            own = wrap(words, _LINE_WIDTH, break_long_words=False, break_on_hyphens=False)
        else:
            left = f"{row.letter}{'' if row.bidder is None else '_' + row.bidder} = "
            first, *rest = _lines(row.content)
            own = [left + first, *(" " * len(left) + line for line in rest)]
        lines += [f"{'' if k else row.label:<{_LABEL_WIDTH}}{printable(line)}" for k, line in enumerate(own)]
    return "\n".join(lines)


def _lines(formula: Expr) -> list[str]:
    if not isinstance(formula, sympy.Piecewise):
        is_rounded = formula.is_number and not formula.is_Integer and not formula.has(sympy.Integral)
        return [f"{formula} ({float(formula):.12g})" if is_rounded else written(formula)]
    lines = []
    for value, test in formula.args:
        when = "otherwise" if test == sympy.true else f"if {written(test)}"
        is_nested = isinstance(value, sympy.Piecewise)
        lines += (
            [f"{when}:", *(f"  {line}" for line in _lines(value))]
            if is_nested
            else [f"{written(value)}  {when}"]
        )
    return lines


def as_latex(table: Sequence[Row], formulas: Formulas, longest: int | None = None) -> str:
    names = {
        symbol: _indexed(symbol.name.partition("_")[0], name)
        for symbols in (formulas.bids, formulas.weight_symbols)
        for symbol, name in zip(symbols, formulas.labels, strict=True)
    }
    for symbol in formulas.market.symbols.values():
        if is_misleading(symbol) or symbol.name == "e":  # LaTeX has e for Euler's number
            names[symbol] = latex_words(printable(symbol.name))
    lines = []
    for row in table:
        if isinstance(row.content, str):
            right = r" \\ & && ".join(map(latex_words, wrap(row.content, _LINE_WIDTH)))
        elif isinstance(row.content, tuple):
            right = r",\; ".join(sympy.latex(condition, symbol_names=names) for condition in row.content)
        else:
            formula = sympy.latex(row.content, symbol_names=names)
            if longest and len(formula) > longest:
                formula = latex_words("(too long to show here)")
            right = f"{_indexed(row.letter, row.bidder)} = {formula}"
        lines.append(f"&{latex_words(row.label)} && {right}")
    return "\\begin{aligned}\n" + " \\\\\n".join(lines) + "\n\\end{aligned}"


def _indexed(letter: str, bidder: str | None) -> str:
    return letter if bidder is None else f"{letter}_{{{latex_words(bidder)}}}"
