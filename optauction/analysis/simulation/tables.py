"""A simulation's estimates as the cells of a table, and those cells as LaTeX."""

import math
import re
from collections.abc import Sequence
from typing import Any

from optauction.mechanism.display import number_text, printable

_LATEX = str.maketrans(
    {
        **{character: f"\\{character}" for character in "&%$#_{}"},
        **{character: f"${character}$" for character in "<>|"},
        **{character: f"{{{character}}}" for character in "[*"},  # or the line break before would take them
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
    }
)


def estimate_table(estimates: Sequence[Any], sign: str) -> tuple[list[str], list[list[str]]]:
    """A line for each point and mechanism. `sign` stands between a mechanism and its baseline."""
    measures = list(dict.fromkeys(row.measure for row in estimates))
    lines: dict[tuple[str, ...], dict[str, str]] = {}
    for row in estimates:
        label = row.mechanism if row.baseline is None else f"{row.mechanism} {sign} {row.baseline}"
        line = lines.setdefault((*map(str, row.point.values()), label), {})
        line[row.measure] = _with_margin(row)
    header = [*estimates[0].point, "mechanism", *measures]
    return header, [[*key, *(line.get(name, "") for name in measures)] for key, line in lines.items()]


def latex_table(header: Sequence[str], rows: Sequence[Sequence[str]], labels: int) -> str:
    """The first `labels` columns hold text, and the others numbers."""

    def text(cell: str) -> str:
        return printable(cell).translate(_LATEX).replace(" - ", " $-$ ")

    def number(cell: str) -> str:
        formula = re.sub(r"e\+?(-?)0*(\d+)", r" \\times 10^{\1\2}", cell).replace("+-", r"\pm")
        return formula and f"${formula}$"

    lines = [map(text, header), *([*map(text, row[:labels]), *map(number, row[labels:])] for row in rows)]
    top, *body = (" & ".join(line) + r" \\" for line in lines)
    opening = r"\begin{tabular}{" + "l" * labels + "r" * (len(header) - labels) + "}"
    return "\n".join([opening, r"\hline", top, r"\hline", *body, r"\hline", r"\end{tabular}"])


def _with_margin(row: Any) -> str:
    """The mean stops at the margin's second digit, since any further ones are noise."""
    margin = 0.0 if row.high is None else row.high - row.mean
    if not abs(row.mean) * 1e-9 < margin < math.inf:
        return number_text(row.mean) + ("" if row.high is None else " +- 0")
    places = 1 - math.floor(math.log10(margin))
    style = f".{max(places, 0)}f" if -9 < places < 9 else ".10g"
    return " +- ".join(format(round(number, places) + 0.0, style) for number in (row.mean, margin))
