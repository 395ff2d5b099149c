"""The declarative model as an LP or MPS file, written from the same arrays that `--solver` solves.

Pyomo's and HiGHS's writers would save little: the names, the comments and the scaling would remain, and both
write the OBJSENSE section that GLPK refuses.
"""

import json
import math
import os
import re
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import replace
from decimal import Decimal
from pathlib import Path
from typing import Any

import numpy as np

from optauction.budget import Budget
from optauction.errors import InputError, shown, unknown
from optauction.formats.writing import write_whole
from optauction.kinds import kind_of
from optauction.mechanism.bidders import Auction
from optauction.models import market_of
from optauction.solvers.milp.compiling import compile_model
from optauction.solvers.milp.matrix_form import MatrixForm
from optauction.solving import formulate

# (name, columns, coefficients, "<=" or ">=" or "=", right-hand side)
Row = tuple[str, list[int], list[float], str, float]

_TERMS_A_LINE = 4  # with the longest names, a line stays under the 510 characters that LP readers allow
_NEGATED = "The objective is negated and minimised, so the auction's optimum is minus this model's."
_NEEDS_OBJSENSE = "Maximise this. GLPK and CBC do not follow OBJSENSE; for them, export without --objsense."


def export(
    auction: Auction,
    path: str | os.PathLike[str] | None = None,
    *,
    to: str | None = None,
    mechanism: str | None = None,
    objective: str | None = None,
    formulation: str | None = None,
    minimise: bool = False,
    objsense: bool = False,
) -> str:
    """Write the allocation model as an LP or MPS file.

    The variable win_7_north is 1 if the seventh bidder wins, and a comment at the top gives the full id for
    each such name.

    Parameters
    ----------
    auction : Auction
        The market.
    path : path, optional
        A file to which the text is also written.
    to : {"lp", "mps"}, optional
        By default the suffix of `path`, or else "lp".
    mechanism : str, optional
        One of ``auction.mechanisms``; by default the first.
    objective : {"revenue", "welfare"}, optional
        By default revenue if the bidders have priors, and welfare if none has.
    formulation : {"strong", "paper"}, optional
        Which declarative model to use; by default the strong one.
    minimise : bool
        Negate the objective and minimise it in an LP file too. An MPS file does so by default, since that is
        the only form that every solver reads alike.
    objsense : bool
        Let an MPS file maximise, by an OBJSENSE section. GLPK refuses that section, and CBC ignores it.

    Returns
    -------
    str
        The text of the file.

    Examples
    --------
    >>> import optauction as oa
    >>> auction = oa.load("models/overselling/two-users.toml")
    >>> "Maximize" in oa.export(auction).splitlines()
    True
    """
    write, comment = _WRITERS[_file_type(path, to)]
    if objsense and (minimise or write is not _mps):
        raise InputError(
            "objsense is for an MPS file that maximises; leave it out, or write MPS without minimise"
        )
    minimise = minimise or (write is _mps and not objsense)
    given, auction = auction, market_of(auction).auction
    if kind_of(auction).model_type != "milp":
        raise InputError(
            f"a {auction.kind} auction is a concave program, which LP and MPS files cannot hold; "
            "optauction.formulate(auction) gives it as a cvxpy problem"
        )
    model = formulate(given, mechanism, objective, formulation=formulation)
    program, variables = compile_model(model, Budget())
    names, bidders = _column_names(auction, model, variables)
    program, exponent = _within_range(program)
    if program.constant or not names:  # readers disagree on an objective's constant, and on empty files
        program, names = _with_constant_column(program), [*names, "one"]
    if minimise:
        program = replace(program, gain=-program.gain)
    header = [
        f"The allocation model of this {auction.kind} auction, written by optauction.",
        *([_NEGATED] if minimise else [_NEEDS_OBJSENSE] if write is _mps else []),
        *([f"The objective counts in units of 1e{exponent}, to be in a solver's range."] if exponent else []),
        "Each of these variables is 1 if that bidder wins; a bidder without one cannot win.",
        *(f"{name} = {json.dumps(bidder[:70])}" for name, bidder in bidders.items()),
    ]
    lines = [f"{comment} {line}" for line in header]
    text = "\n".join([*lines, *write(program, names, list(_rows(model, program)), minimise), ""])
    if path is not None:
        write_whole(Path(path), text)
    return text


def _file_type(path: str | os.PathLike[str] | None, to: str | None) -> str:
    suffix = "" if path is None else Path(path).suffix.lower().removeprefix(".")
    if to is None:
        if path is not None and suffix not in _WRITERS:
            raise InputError(f"{shown(str(path))} does not say which format to write; end it in .lp or .mps")
        return suffix or "lp"
    if to not in _WRITERS:
        raise unknown("model format", to, _WRITERS)
    if suffix in _WRITERS and suffix != to:
        raise InputError(
            f"{shown(str(path))} would hold {to.upper()}, and solvers go by the suffix; rename it"
        )
    return to


def _safe(*parts: object) -> str:
    """Letters, digits and underscores only, and short enough for every reader."""
    text = unicodedata.normalize("NFKD", "_".join(str(part)[:60] for part in parts))
    return "_".join(re.findall("[A-Za-z0-9]+", text.encode("ascii", "ignore").decode()))[:60]


def _distinct(name: str, number: int, taken: set[str]) -> str:
    while name in taken:
        name = f"{name}_{number}"
    taken.add(name)
    return name


def _label(component: Any) -> str:
    index = component.index()
    return _safe(component.parent_component().local_name, *(() if index is None else (index,)))


def _column_names(auction: Auction, model: Any, variables: Sequence[Any]) -> tuple[list[str], dict[str, str]]:
    names, bidders, taken = [], {}, {"one"}
    for column, variable in enumerate(variables):
        if variable.parent_component() is model.win:
            bidder = auction.bidders[variable.index()].id
            names.append(_distinct(_safe("win", variable.index() + 1, bidder), column, taken))
            bidders[names[-1]] = bidder
        else:
            # An LP reader takes a name that starts like 1e5, inf or nan for a number.
            names.append(_distinct(re.sub("(?i)^(?=e|inf|nan)", "x_", _label(variable)), column, taken))
    return names, bidders


def _rows(model: Any, program: MatrixForm) -> Iterator[Row]:
    from pyomo.core import Constraint

    taken: set[str] = set()
    constraints = model.component_data_objects(Constraint, active=True)
    for number, (row, (columns, entries, low, high)) in enumerate(
        zip(constraints, program.rows(), strict=True)
    ):
        for sense, side in [("=", low)] if low == high else [(">=", low), ("<=", high)]:
            if math.isfinite(side):
                yield _distinct(f"c_{_label(row)}", number, taken), columns, entries, sense, side


def _within_range(program: MatrixForm) -> tuple[MatrixForm, int]:
    """Solvers read 1e20 as infinite and ignore gains under 1e-6, so extreme units are shifted."""
    largest = np.abs(program.gain).max(initial=0)
    if largest == 0 or 1e-3 <= largest < 1e15:
        return program, 0
    exponent = math.floor(math.log10(largest)) - 9
    *gain, constant = (
        float(Decimal(repr(x)).scaleb(-exponent)) for x in [*program.gain.tolist(), program.constant]
    )
    return replace(program, gain=np.array(gain), constant=constant), exponent


def _with_constant_column(program: MatrixForm) -> MatrixForm:
    return replace(
        program,
        gain=np.append(program.gain, program.constant),
        low=np.append(program.low, 1),
        high=np.append(program.high, 1),
        integer=np.append(program.integer, False),
    )


def _number(number: float) -> str:
    return repr(float(number) + 0.0).removesuffix(".0")


def _lp(program: MatrixForm, names: list[str], rows: list[Row], minimise: bool) -> Iterator[str]:
    def total(columns: Sequence[int], entries: Sequence[float]) -> str:
        terms = [
            f"{'-' if entry < 0 else '+'} {_number(abs(entry))} {names[column]}"
            for column, entry in zip(columns or [0], entries or [0], strict=True)
        ]
        return "\n   ".join(
            " ".join(terms[k : k + _TERMS_A_LINE]) for k in range(0, len(terms), _TERMS_A_LINE)
        )

    yield "Minimize" if minimise else "Maximize"
    yield from (f" objective: {total(range(len(names)), program.gain.tolist())}", "Subject To")
    # GLPK refuses a model without rows.
    for name, columns, entries, sense, side in rows or [("c_none", [], [], ">=", 0.0)]:
        yield f" {name}: {total(columns, entries)} {sense} {_number(side)}"
    yield "Bounds"
    for name, low, high in zip(names, program.low, program.high, strict=True):
        top = "+inf" if high == math.inf else _number(high)  # GLPK needs the sign
        yield f" {_number(low)} <= {name} <= {top}"
    yield "Generals"
    yield from (f" {names[column]}" for column in np.flatnonzero(program.integer))
    yield "End"


def _mps(program: MatrixForm, names: list[str], rows: list[Row], minimise: bool) -> Iterator[str]:
    """Free format. Fields are padded past the fixed format's columns, which some readers try first."""

    def line(kind: str, first: str, second: str, value: str = "") -> str:
        return f" {kind:<2} {first:<16} {second:<16} {value}".rstrip()

    yield from ("NAME auction", *(() if minimise else ("OBJSENSE", "    MAX")), "ROWS", " N  objective")
    by_column = [[("objective", gain)] for gain in program.gain.tolist()]
    for name, columns, entries, sense, _ in rows:
        yield f" {'L' if sense == '<=' else 'G' if sense == '>=' else 'E'}  {name}"
        for column, entry in zip(columns, entries, strict=True):
            by_column[column].append((name, entry))
    yield "COLUMNS"
    for marked in (np.flatnonzero(program.integer), np.flatnonzero(~program.integer)):
        is_whole = program.integer[marked].any()
        if is_whole:
            yield line("", "MARKER", "'MARKER'", "'INTORG'")
        for column in marked.tolist():
            yield from (line("", names[column], row, _number(entry)) for row, entry in by_column[column])
        if is_whole:
            yield line("", "MARKER", "'MARKER'", "'INTEND'")
    yield "RHS"
    yield from (line("", "right_side", name, _number(side)) for name, _, _, _, side in rows if side)
    yield "BOUNDS"
    for name, low, high in zip(names, program.low, program.high, strict=True):
        if low:
            yield (
                line("LO", "variable", name, _number(low))
                if low > -math.inf
                else line("MI", "variable", name)
            )
        yield line("UP", "variable", name, _number(high)) if high < math.inf else line("PL", "variable", name)
    yield "ENDATA"


_WRITERS = {"lp": (_lp, "\\"), "mps": (_mps, "*")}
