"""The estimates of a simulation, as a tidy table."""

import html
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from optauction.analysis.simulation.tables import estimate_table, latex_table
from optauction.errors import InputError, require, shown, unknown
from optauction.formats.writing import csv_text, write_whole
from optauction.mechanism.display import html_table, printable, text_table

SIMULATION_FORMAT = 1
_RATIOS = ("revenue_ratio", "welfare_ratio")
_COLUMNS = ("mechanism", "baseline", "measure", "mean", "low", "high", "standard_error", "runs")


@dataclass(frozen=True, kw_only=True)
class Estimate:
    """A mean with its confidence interval.

    Parameters
    ----------
    point : mapping
        The values of the swept keys.
    mechanism : str
        The mechanism's label.
    baseline : str or None
        If given, the estimate is of the mechanism's lead over this one, or of its ratio to it.
    measure : str
        What was measured, such as "revenue".
    mean : float
        The mean over the runs; for a ratio, that of the two means.
    low, high, standard_error : float or None
        The ends of the interval, and the standard error; None after a single run.
    runs : int
        The number of runs in which the measure was defined.

    Examples
    --------
    >>> import optauction as oa
    >>> auction = oa.load("models/overselling/two-users.toml")
    >>> result = oa.simulate(auction, ["exact", "single-winner"], runs=100)
    >>> revenue = result.estimate("revenue", "exact")
    >>> revenue.low < revenue.mean < revenue.high
    True
    """

    point: Mapping[str, Any]
    mechanism: str
    baseline: str | None
    measure: str
    mean: float
    low: float | None
    high: float | None
    standard_error: float | None
    runs: int

    def to_dict(self) -> dict[str, Any]:
        """Return one row of the table: the swept keys, then the fields.

        Examples
        --------
        >>> import optauction as oa
        >>> auction = oa.load("models/overselling/two-users.toml")
        >>> result = oa.simulate(auction, ["exact", "single-winner"], runs=100)
        >>> result.estimates[0].to_dict()["measure"]
        'revenue'
        """
        return {**self.point, **{name: getattr(self, name) for name in _COLUMNS}}


@dataclass(frozen=True, kw_only=True)
class Simulation:
    """The result of `simulate`. It prints as a table, also in Jupyter.

    Parameters
    ----------
    seed, runs : int
        The seed, and the number of runs at each point.
    confidence : float
        The level of the intervals.
    estimates : tuple of Estimate
        One for each point, mechanism and measure.
    notes : tuple of str
        Anything that the reader should know about these figures.
    ratios : tuple of Estimate
        "revenue_ratio" and "welfare_ratio" for each point and mechanism, if the optimal one was run too.

    Examples
    --------
    >>> import optauction as oa
    >>> auction = oa.load("models/overselling/two-users.toml")
    >>> result = oa.simulate(auction, ["exact", "single-winner"], runs=100)
    >>> result.runs, result.confidence
    (100, 0.95)
    """

    seed: int
    runs: int
    confidence: float
    estimates: tuple[Estimate, ...]
    notes: tuple[str, ...]
    ratios: tuple[Estimate, ...] = ()

    def estimate(
        self,
        measure: str,
        mechanism: str | None = None,
        *,
        baseline: str | None = None,
        at: Mapping[str, Any] | None = None,
    ) -> Estimate:
        """Pick one estimate.

        Parameters
        ----------
        measure : str
            Such as "revenue", "welfare" or "revenue_ratio".
        mechanism : str, optional
            Its label, which may be left out if only one was run.
        baseline : str, optional
            The first mechanism's label, to get the lead over it.
        at : mapping, optional
            A point of the sweep.

        Examples
        --------
        >>> import optauction as oa
        >>> auction = oa.load("models/overselling/two-users.toml")
        >>> result = oa.simulate(auction, ["exact", "single-winner"], runs=100)
        >>> result.estimate("winners", "single-winner", baseline="exact").mean <= 0
        True
        """
        matches = [
            row
            for row in self._rows_of(measure)
            if (row.baseline == baseline or (measure in _RATIOS and baseline is None))
            and mechanism in (None, row.mechanism)
            and all(key in row.point and row.point[key] == value for key, value in (at or {}).items())
        ]
        if len(matches) != 1:
            choices = {
                "measures": self._measures,
                "mechanisms": dict.fromkeys(row.mechanism for row in self.estimates),
                "parameters for `at`": self.estimates[0].point,
            }
            listed = "; ".join(f"{what}: {', '.join(names)}" for what, names in choices.items() if names)
            raise InputError(f"{len(matches)} estimates of {shown(measure)} match; pick one by the {listed}")
        return matches[0]

    def to_dict(self) -> dict[str, Any]:
        """Return the result as JSON data.

        Examples
        --------
        >>> import optauction as oa
        >>> auction = oa.load("models/overselling/two-users.toml")
        >>> result = oa.simulate(auction, ["exact", "single-winner"], runs=100)
        >>> result.to_dict()["estimates"][0]["mechanism"]
        'exact'
        """
        return {
            "format": SIMULATION_FORMAT,
            "seed": self.seed,
            "runs": self.runs,
            "confidence": self.confidence,
            "estimates": [row.to_dict() for row in self.estimates],
            "ratios": [row.to_dict() for row in self.ratios],
            "notes": list(self.notes),
        }

    def to_dataframe(self) -> Any:
        """Return a pandas DataFrame with a row for each estimate.

        Examples
        --------
        >>> import optauction as oa
        >>> auction = oa.load("models/overselling/two-users.toml")
        >>> result = oa.simulate(auction, ["exact", "single-winner"], runs=100)
        >>> len(result.to_dataframe()) == len(result.estimates)
        True
        """
        return require("pandas", "pandas", "a DataFrame").DataFrame(self.to_dict()["estimates"])

    def to_csv(self, path: str | os.PathLike[str] | None = None) -> str:
        """Return CSV text with a row for each estimate.

        Parameters
        ----------
        path : path, optional
            A file to which the text is also written.

        Examples
        --------
        >>> import optauction as oa
        >>> auction = oa.load("models/overselling/two-users.toml")
        >>> result = oa.simulate(auction, ["exact", "single-winner"], runs=100)
        >>> result.to_csv().splitlines()[0]
        'mechanism,baseline,measure,mean,low,high,standard_error,runs'
        """
        rows = [row.to_dict() for row in self.estimates]
        text = csv_text(list(rows[0]), [list(row.values()) for row in rows])
        if path is not None:
            write_whole(path, text)
        return text

    def to_latex(self) -> str:
        """Return the printed table, and that of the ratios, as LaTeX that needs no package.

        Examples
        --------
        >>> import optauction as oa
        >>> auction = oa.load("models/overselling/two-users.toml")
        >>> print(oa.simulate(auction, runs=100).to_latex())
        % Means of 100 runs, seed 0, with 95% confidence intervals.
        \\begin{tabular}{lrrrrr}
        ...
        """
        labels = len(self.estimates[0].point) + 1
        blocks = [f"% {caption}\n{latex_table(*table, labels)}" for table, caption in self._tables()]
        return "\n".join(["\n\n".join(blocks), *(f"% Note: {printable(note)}" for note in self.notes)])

    def plot(self, measures: str | Sequence[str] | None = None, *, ax: Any = None) -> Any:
        """Draw the estimates with their intervals, along the first swept key if there is one.

        Parameters
        ----------
        measures : str or sequence of str, optional
            Each gets a panel. By default revenue and welfare, and their ratios to the optimum.
        ax : matplotlib Axes, or a sequence of them, optional
            Where to draw the first panel, or each in turn. By default, in a new figure.

        Returns
        -------
        matplotlib.figure.Figure
            Show it in Jupyter, or call its ``savefig``.

        Examples
        --------
        >>> import optauction as oa
        >>> auction = oa.load("models/overselling/two-users.toml")
        >>> result = oa.simulate(auction, ["exact", "single-winner"], runs=100)
        >>> result.plot("revenue_ratio").axes[0].get_xlabel()
        'revenue ratio to exact'
        """
        require("matplotlib", "plot", "plotting")
        from optauction.analysis.plots.estimates import plot_estimates

        if measures is None:
            measures = [name for name in ("revenue", "welfare", *_RATIOS) if name in self._measures]
        panels = {
            name: [row for row in self._rows_of(name) if row.baseline is None or name in _RATIOS]
            for name in ([measures] if isinstance(measures, str) else measures)
        }
        if not panels:
            raise InputError("measures is empty, so nothing would be drawn; name some, or leave it out")
        return plot_estimates(panels, self._caption.removesuffix("."), ax)

    def __str__(self) -> str:
        blocks = "\n\n".join(f"{text_table(*table)}\n\n{caption}" for table, caption in self._tables())
        return "\n".join([blocks, *(f"note: {printable(note)}" for note in self.notes)])

    def _repr_html_(self) -> str:
        notes = "".join(f"<p>Note: {html.escape(printable(note))}</p>" for note in self.notes)
        return "".join(f"{html_table(*table)}<p>{caption}</p>" for table, caption in self._tables()) + notes

    @property
    def _measures(self) -> list[str]:
        return list(dict.fromkeys(row.measure for row in (*self.estimates, *self.ratios)))

    def _rows_of(self, measure: str) -> list[Estimate]:
        if measure in _RATIOS and measure not in self._measures:
            raise InputError(
                f"there is no {measure}: it needs another mechanism and the optimal one ('exact'; online, "
                "'offline'), whose mean must be above 0; simulate both"
            )
        if measure not in self._measures:
            raise unknown("measure", measure, self._measures)
        return [row for row in (*self.estimates, *self.ratios) if row.measure == measure]

    @property
    def _caption(self) -> str:
        level = f"{100 * self.confidence:g}%"
        return f"Means of {self.runs:,} runs, seed {self.seed}, with {level} confidence intervals."

    def _tables(self) -> list[tuple[tuple[list[str], list[list[str]]], str]]:
        """Each table's header and rows, and its caption."""
        tables = [(estimate_table(self.estimates, "-"), self._caption)]
        if self.ratios:
            caption = "Ratios of means to those of the optimal mechanism, on the same draws."
            tables.append((estimate_table(self.ratios, "/"), caption))
        return tables
