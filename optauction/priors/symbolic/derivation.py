"""A prior's derivation, laid out as text, LaTeX or JSON."""

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import sympy

from optauction.priors.law import Unspecified
from optauction.priors.regularity import judge
from optauction.priors.symbolic import Symbolic
from optauction.rationals import Number, fraction_text

FORMAT = 1
_MOST_CASES = 12  # shown to a reader; JSON has them all
_FORMULAS = {
    "cdf": ("distribution", "F(v)", "F(v)"),
    "density": ("density", "f(v)", "f(v)"),
    "hazard_rate": ("hazard rate", "h(v)", "h(v)"),
    "virtual_value": ("virtual value", "phi(v)", r"\varphi(v)"),
    "ironed_value": ("ironed value", "phibar(v)", r"\bar\varphi(v)"),
    "inverse": ("inverse", "v(w)", "v(w)"),
    "reserve": ("reserve price", "r", "r"),
}
_ESCAPES = {"_": r"\_", "^": r"\^{}", "%": r"\%", "&": r"\&", "#": r"\#", "$": r"\$"}
_ESCAPES |= {"{": r"\{", "}": r"\}", "\\": r"\textbackslash{}", "~": r"\~{}"}


@dataclass(frozen=True)
class _Row:
    label: str
    text: str
    latex: str


class Derivation:
    """`solve=False` leaves out the inverse, so that merely showing a prior is quick."""

    def __init__(self, symbolic: Symbolic, solve: bool = True) -> None:
        self.symbolic, self.schedule, self.law = symbolic, symbolic.schedule, symbolic.schedule.law
        self.has_symbols = isinstance(self.law, Unspecified)
        self.regularity = symbolic.regularity if self.has_symbols else judge(self.schedule)
        self.names = [name for name in _FORMULAS if solve or name != "inverse"]

    def text(self) -> str:
        lines = (f"{row.label:<15}{row.text}".replace("\n", "\n" + " " * 15) for row in self._rows())
        return "\n".join(lines)

    def latex(self) -> str:
        lines = " \\\\\n".join(rf"&\text{{{row.label}}} && {row.latex}" for row in self._rows())
        return f"\\begin{{aligned}}\n{lines}\n\\end{{aligned}}"

    def to_dict(self) -> dict[str, Any]:
        symbolic = self.symbolic
        formulas = {name: getattr(symbolic, name) for name in (*self.names, "regular_if")}
        written = {name: None if formula is None else str(formula) for name, formula in formulas.items()}
        verdict = self.regularity
        is_exact = symbolic.reserve is not None and not symbolic.reserve.is_Float
        return {
            "format": FORMAT,
            "prior": self.law.spec,
            "support": None if symbolic.support is None else list(map(str, symbolic.support)),
            **written,
            "reserve": None if self.has_symbols else float(self.schedule.reserve),
            "reserve_exact": written["reserve"] if is_exact else None,
            "is_regular": None if verdict is None else verdict.regular,
            "regularity": None if verdict is None else {"proved": verdict.proved, "reason": verdict.reason},
            "flat_stretches": None if self.has_symbols else self._flat_entries(),
            "notes": [f"{name}: {symbolic.notes[name]}" for name in formulas if name in symbolic.notes],
        }

    def _flat_entries(self) -> list[dict[str, Any]]:
        pieces = [self.schedule.pieces[index] for index in self.schedule.ironed_pieces]
        formulas = self.symbolic.flat_stretches or [[None] * 3] * len(pieces)
        entries = []
        for piece, forms in zip(pieces, formulas, strict=True):
            entry: dict[str, Any] = {}
            numbers = {"low": piece.low, "high": piece.high, "level": piece.start}
            for (key, number), form in zip(numbers.items(), forms, strict=True):
                entry[key] = float(number) if math.isfinite(number) else None
                entry[f"{key}_exact"] = _exact_text(number, form)
            entries.append(entry)
        return entries

    def _rows(self) -> list[_Row]:
        symbolic = self.symbolic
        rows = [_words("prior", self.law.spec if len(self.law.spec) <= 200 else self.law.spec[:197] + "...")]
        if symbolic.support is not None:
            low, low_latex = _number(symbolic.support[0], approximate=False)
            high, high_latex = _number(symbolic.support[1], approximate=False)
            rows.append(_Row("support", f"{low} to {high}", rf"{low_latex} \text{{ to }} {high_latex}"))
        numeric = not self.has_symbols
        if numeric and not self.law.continuous:
            rows.append(self._points())
        else:
            regular = self.regularity if numeric else True
            skipped = ("reserve", "ironed_value") if regular else ("reserve",)
            rows += [self._formula(name) for name in self.names if name not in skipped]
        if numeric and symbolic.reserve is None:
            price = f"r = {float(self.schedule.reserve):.12g} ({symbolic.notes['reserve']})"
            rows.append(_words("reserve price", price))
        else:
            rows.append(self._formula("reserve"))
        return rows + self._verdict()

    def _formula(self, name: str) -> _Row:
        label, left, left_latex = _FORMULAS[name]
        formula = getattr(self.symbolic, name)
        if formula is None:
            return _words(label, self.symbolic.notes[name])
        if name == "inverse":
            left = left_latex = f"v({self.symbolic.w})"
        if name == "reserve":
            text, latex = _number(formula)
        elif isinstance(formula, sympy.Piecewise):
            cases = [
                f"{value}  {'otherwise' if test is sympy.true else f'if {test}'}"
                for value, test in formula.args
            ]
            text, latex = ("\n" + " " * (len(left) + 3)).join(cases), sympy.latex(formula)
        else:
            text, latex = str(formula), sympy.latex(formula)
        return _Row(label, f"{left} = {text}", f"{left_latex} = {latex}")

    def _points(self) -> _Row:
        table = [["value", "probability", "virtual value", "ironed value"]]
        for value, mass in self.law.atoms[:_MOST_CASES]:
            table.append(
                [_short(x) for x in (value, mass, self.law.exact_virtual(value), self.schedule.weight(value))]
            )
        text = "\n".join("".join(f"{cell:<16}" for cell in row).rstrip() for row in table)
        latex = r" \\ ".join(" & ".join(map(latex_words, row)) for row in table)
        if (rest := len(self.law.atoms) - _MOST_CASES) > 0:
            text, latex = f"{text}\nand {rest:,} more", rf"{latex} \\ \text{{and {rest:,} more}}"
        return _Row("points", text, rf"\begin{{array}}{{rrrr}} {latex} \end{{array}}")

    def _verdict(self) -> list[_Row]:
        symbolic = self.symbolic
        if self.has_symbols and symbolic.regularity is None:
            if (condition := symbolic.regular_if) is None:
                return [_words("regularity", symbolic.notes["regular_if"])]
            formula = rf"\text{{regular if }} {sympy.latex(condition)}"
            return [_Row("regularity", f"regular if {condition}", formula)]
        rows = [_words("regularity", str(self.regularity))]
        flats = () if self.has_symbols else symbolic.flat_stretches or ()
        for flat in flats[:_MOST_CASES]:
            (low, high, level), latex = zip(*map(_number, flat), strict=True)
            latex_row = rf"{latex[2]} \text{{ from }} {latex[0]} \text{{ up to }} {latex[1]}"
            rows.append(_Row("flat at", f"{level} from {low} up to {high}", latex_row))
        if len(flats) > _MOST_CASES:
            rows.append(_words("", f"and {len(flats) - _MOST_CASES:,} more flat stretches"))
        return rows


def _exact_text(number: Number, form: Any) -> str | None:
    if isinstance(number, Fraction):
        return fraction_text(number)
    return None if form is None or form.is_Float else str(form)


def _short(number: Any) -> str:
    """A short decimal or fraction if the number is one, and otherwise rounded."""
    decimal, fraction = f"{float(number):.10g}", fraction_text(number)
    return fraction if Fraction(decimal) != number and len(fraction) <= 12 else decimal


def _number(value: Any, approximate: bool = True) -> tuple[str, str]:
    """As text and as LaTeX: a short decimal as it is, and any other number with its rounded value."""
    if not value.is_number or value.is_infinite:
        return str(value).replace("oo", "inf") if value.is_infinite else str(value), sympy.latex(value)
    rounded = f"{float(value):.12g}"
    if value.is_Float or sympy.Rational(rounded) == value or len(str(value)) > 60:
        return rounded, latex_words(rounded)
    if not approximate:
        return str(value), sympy.latex(value)
    return f"{value} ({rounded})", rf"{sympy.latex(value)} \approx {latex_words(rounded)}"


def latex_words(words: str) -> str:
    return rf"\text{{{''.join(_ESCAPES.get(character, character) for character in words)}}}"


def _words(label: str, words: str) -> _Row:
    return _Row(label, words, latex_words(words))
