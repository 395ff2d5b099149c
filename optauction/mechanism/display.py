"""Outcomes as tables for people. Whatever users typed is shown as text, and never acts."""

import html
import unicodedata
from collections.abc import Mapping, Sequence
from fractions import Fraction
from itertools import groupby, zip_longest
from typing import TYPE_CHECKING

from optauction.mechanism.terms import Objective, Status
from optauction.rationals import fraction_text

if TYPE_CHECKING:
    from optauction.mechanism.outcome import BidderOutcome, Outcome

Rows = Sequence[Sequence[object]]

WIDTH = 80  # columns of a terminal
_GAP = "  "
_NARROWEST_TEXT = 16  # a wrapped column keeps at least this width
_MOST_WITH_LOSERS = 60  # about a screen
_MOST_COALITIONS = 10  # under a table
_MOST_IN_HTML = 500  # longer tables make a notebook slow
# Keeps Jupyter from setting the text between two dollar signs as mathematics.
_NO_MATH = 'class="tex2jax_ignore mathjax_ignore"'
_GUARANTEES = {"proved": "proved", "solver": "on a floating-point solver's word", "none": "no guarantee"}


def printable(text: str) -> str:
    """Spell out escape codes, line breaks and other characters that steer a terminal."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def number_text(number: float | Fraction | None) -> str:
    """Ten significant digits, and never fewer than the cents. A dash stands for no value."""
    if number is None:
        return "-"
    value = float(number) + 0.0
    return f"{value:.2f}".rstrip("0").rstrip(".") if 1e8 <= abs(value) < 1e15 else f"{value:.10g}"


def channels_text(channels: Mapping[str, Sequence[int]] | None, with_cells: bool = True) -> str:
    """Such as "north: 1-3; south: 5"."""
    entries = (channels or {}).items()
    return "; ".join(f"{cell}: {_spans(own)}" if with_cells else _spans(own) for cell, own in entries)


def text_table(header: Sequence[str], rows: Rows) -> str:
    """Columns of text are aligned left, and columns of numbers on their decimal points."""
    columns = [_aligned(name, [row[k] for row in rows]) for k, name in enumerate(header)]
    return "\n".join("  ".join(line).rstrip() for line in zip(*columns, strict=True))


def fitted_table(header: Sequence[str], rows: Rows) -> str:
    """As `text_table`, in the terminal's width. Text wraps, and if that is not enough, the later columns
    go to further tables, each of which repeats the first.
    """
    columns = [_aligned(name, [row[k] for row in rows]) for k, name in enumerate(header)]
    widths = [len(column[1]) for column in columns]
    least = [
        min(width, _NARROWEST_TEXT if any(isinstance(row[k], str) for row in rows) else WIDTH // 2)
        for k, width in enumerate(widths)
    ]
    groups = [[0]]
    for k in range(1, len(columns)):
        if sum(least[j] + len(_GAP) for j in groups[-1]) + least[k] > WIDTH:
            groups.append([0])
        groups[-1].append(k)
    tables = []
    for group in groups:
        room = {k: widths[k] for k in group}
        excess = sum(room.values()) + len(_GAP) * (len(group) - 1) - WIDTH
        # The last columns give way first, so that ids stay whole if they can.
        for k in reversed(group):
            cut = max(0, min(excess, room[k] - least[k]))
            room[k], excess = room[k] - cut, excess - cut
        lines = []
        for place, cells in enumerate(zip(*(columns[k] for k in group), strict=True)):
            pieces = []
            for k, cell in zip(group, cells, strict=True):
                if place == 1:  # the dashes under the header
                    pieces.append([cell[: room[k]]])
                else:
                    pieces.append([cell] if room[k] == widths[k] else _wrapped(cell.strip(), room[k]))
            for line in zip_longest(*pieces, fillvalue=""):
                padded = (cell + " " * (room[k] - _width(cell)) for k, cell in zip(group, line, strict=True))
                lines.append(_GAP.join(padded).rstrip())
        tables.append("\n".join(lines))
    return "\n\n".join(tables)


def paragraph(text: str) -> str:
    """Harmless text in the terminal's width, with the later lines indented."""
    text = printable(text)
    return text if _width(text) <= WIDTH else f"\n{_GAP}".join(_wrapped(text, WIDTH - len(_GAP)))


def html_table(header: Sequence[str], rows: Rows) -> str:
    def line(tag: str, cells: Sequence[object]) -> str:
        return "<tr>" + "".join(f"<{tag}>{html.escape(_cell_text(c))}</{tag}>" for c in cells) + "</tr>"

    body = "\n".join(line("td", row) for row in rows)
    return f"<table {_NO_MATH}>\n<thead>{line('th', header)}</thead>\n<tbody>\n{body}\n</tbody>\n</table>"


def as_text(outcome: "Outcome", with_notes: bool = True) -> str:
    listed, omission = _listed(outcome, len(outcome.bidders))
    figures = totals(outcome)
    width = max(len(name) for name, _ in figures)
    if len(title := headline(outcome)) > WIDTH:
        title = "\n".join(map(paragraph, title.replace(": ", ":\n", 1).split("\n")))
    blocks = [
        title,
        fitted_table(*_bidder_table(outcome, listed)) + (f"\n{omission}" if omission else ""),
        "\n".join(paragraph(f"{name:{width}}  {value}") for name, value in figures),
        "\n".join(map(paragraph, coalition_lines(outcome))),
        "\n".join(paragraph(f"note: {note}") for note in outcome.notes if with_notes),
    ]
    return "\n\n".join(filter(None, blocks))


def as_html(outcome: "Outcome") -> str:
    def block(text: str) -> str:
        return f"<p>{html.escape(printable(text))}</p>" if text else ""

    listed, omission = _listed(outcome, _MOST_IN_HTML)
    blocks = [
        block(headline(outcome)),
        html_table(*_bidder_table(outcome, listed)),
        block(omission),
        block("; ".join(f"{name} {value}" for name, value in totals(outcome))),
        *map(block, coalition_lines(outcome)),
        *(block(f"Note: {note}") for note in outcome.notes),
    ]
    return f"<div {_NO_MATH}>\n" + "\n".join(filter(None, blocks)) + "\n</div>"


def headline(outcome: "Outcome") -> str:
    what = (
        f"{outcome.kind.capitalize()} auction, {outcome.mechanism} mechanism, {outcome.objective} objective"
    )
    if outcome.status == Status.LIMIT:
        return f"{what}: stopped at a limit"
    if outcome.status == Status.COMPLETE:
        return f"{what}: complete"
    return f"{what}: {outcome.status}, {_GUARANTEES.get(outcome.guarantee, outcome.guarantee)}"


def coalition_lines(outcome: "Outcome", most: int | None = _MOST_COALITIONS) -> list[str]:
    """What set the core prices, in sentences."""
    from optauction.mechanism.weights import name_some  # which loads NumPy, and --help must not

    lines = []
    for coalition in (outcome.coalitions or ())[:most]:
        payers, amount = name_some(coalition["payers"]), number_text(coalition["amount"])
        rivals = name_some(coalition["bidders"]) or "the cost that the seller would save"
        lines.append(f"{payers} must pay {amount} together, to match {rivals}.")
    if unlisted := len(outcome.coalitions or ()) - len(lines):
        lines.append(f"({unlisted:,} more coalitions are in the JSON outcome)")
    return lines


def _listed(outcome: "Outcome", most: int) -> tuple[Sequence["BidderOutcome"], str]:
    """A long table keeps only its winners."""
    everyone = outcome.bidders
    listed = everyone if len(everyone) <= _MOST_WITH_LOSERS else [b for b in everyone if b.wins]
    if len(listed) > most:
        return listed[:most], f"The first {most} winners are shown; to_dataframe() has every bidder."
    losers = len(everyone) - len(listed)
    return listed, f"({losers:,} more won nothing)" if losers else ""


def _bidder_table(outcome: "Outcome", bidders: Sequence["BidderOutcome"]) -> tuple[list[str], Rows]:
    columns: dict[str, list[object]] = {
        "bidder": [b.id for b in bidders],
        "wins": ["yes" if b.wins else "no" for b in bidders],
        "virtual value" if outcome.objective == Objective.REVENUE else "bid": [
            b.virtual_value for b in bidders
        ],
    }
    if any(b.bandwidth is not None for b in bidders):
        columns["bandwidth"] = [b.bandwidth for b in bidders]
    is_all_or_nothing = outcome.steps is None and all(b.allocation == b.wins for b in bidders)
    if not (is_all_or_nothing and all(b.channels for b in bidders if b.wins)):
        columns["allocation"] = [b.allocation for b in bidders]
    if any(b.vcg_payment is not None for b in bidders):
        columns["VCG payment"] = [b.vcg_payment for b in bidders]
    columns["payment"] = [b.payment for b in bidders]
    if any(b.alternative is not None for b in bidders):
        columns["alternative"] = [b.alternative for b in bidders]
    if any(b.channels for b in bidders):
        # Where each bidder is its own cell, the numbers say it all.
        with_cells = any(list(b.channels) != [b.id] for b in bidders if b.channels)
        columns["channels"] = [channels_text(b.channels, with_cells) for b in bidders]
    return list(columns), list(zip(*columns.values(), strict=True))


def totals(outcome: "Outcome") -> list[tuple[str, str]]:
    figures = [
        (
            "revenue",
            "not established" if outcome.revenue is None else _total(outcome.revenue, outcome.revenue_exact),
        ),
        ("welfare", _total(outcome.welfare, outcome.welfare_exact)),
    ]
    if outcome.objective == Objective.REVENUE:
        figures.append(("virtual surplus", _total(outcome.objective_value, outcome.objective_value_exact)))
    if outcome.status == Status.LIMIT and outcome.bound is not None:
        figures.append(("upper bound", number_text(outcome.bound)))
    for name, value in outcome.measures.items():
        if isinstance(value, int | float):
            text = f"{value:.4g}" if isinstance(value, float) and abs(value) < 1000 else _cell_text(value)
            figures.append((name.replace("_", " "), text))
    if outcome.stats.get("seed") is not None:
        figures.append(("seed", str(outcome.stats["seed"])))
    return figures


def _total(value: float, exact: Fraction | None) -> str:
    """With the exact fraction, where the digits lose something and the fraction is short."""
    text = number_text(value)
    if exact is None or exact == Fraction(text) or exact.denominator > 10**9:
        return text
    return f"{text} (exactly {fraction_text(exact)})"


def _spans(numbers: Sequence[int]) -> str:
    runs = ([number for _, number in run] for _, run in groupby(enumerate(numbers), lambda p: p[1] - p[0]))
    return ", ".join(str(run[0]) if len(run) == 1 else f"{run[0]}-{run[-1]}" for run in runs)


def _cell_text(cell: object) -> str:
    if isinstance(cell, bool):
        return "yes" if cell else "no"
    return number_text(cell) if cell is None or isinstance(cell, float | Fraction) else printable(str(cell))


def _aligned(name: str, cells: list[object]) -> list[str]:
    texts = list(map(_cell_text, cells))
    is_numeric = bool(cells) and not any(isinstance(cell, str | bool) for cell in cells)
    if is_numeric:
        tails = [len(text) - len(text.partition(".")[0]) for text in texts]
        longest = max(tails)
        texts = [text + " " * (longest - tail) for text, tail in zip(texts, tails, strict=True)]
    lines = [printable(name), *texts]
    widths = list(map(_width, lines))
    widest = max(widths)
    pads = [" " * (widest - width) for width in widths]
    padded = [pad + line if is_numeric else line + pad for line, pad in zip(lines, pads, strict=True)]
    return [padded[0], "-" * widest, *padded[1:]]


def _wrapped(text: str, width: int) -> list[str]:
    """Breaks after a semicolon if it can, then between words, and last inside a word."""
    lines = []
    while _width(text[: 2 * width + 1]) > width:
        end = next(k for k in range(width, 0, -1) if _width(text[:k]) <= width)
        head = text[: end + 1]
        clause, word = head.rfind("; ") + 1, head.rfind(" ")
        end = clause if clause > width // 2 else word if word > 0 else end
        lines.append(text[:end].rstrip())
        text = text[end:].lstrip()
    return [*lines, text]


def _width(text: str) -> int:
    if text.isascii():
        return len(text)
    return sum(1 + (unicodedata.east_asian_width(c) in "WF") for c in text if not unicodedata.combining(c))
