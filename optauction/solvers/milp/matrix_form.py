"""A linear program as plain arrays, which every solver's own API can take."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

ROW_TOLERANCE = 1e-9  # the tightest feasibility tolerance that both Gurobi and HiGHS take


@dataclass(frozen=True, eq=False)
class MatrixForm:
    """Maximise gain @ x subject to row_low <= A x <= row_high and low <= x <= high.

    A is stored by rows. The model's own objective is sense * (gain @ x) + constant.
    """

    gain: np.ndarray
    low: np.ndarray
    high: np.ndarray
    integer: np.ndarray
    starts: np.ndarray
    columns: np.ndarray
    entries: np.ndarray
    row_low: np.ndarray
    row_high: np.ndarray
    sense: int = 1
    constant: float = 0.0

    def rows(self) -> Iterator[tuple[list[int], list[float], float, float]]:
        columns, entries = self.columns.tolist(), self.entries.tolist()
        for (start, end), low, high in zip(
            pairwise(self.starts.tolist()), self.row_low.tolist(), self.row_high.tolist(), strict=True
        ):
            yield columns[start:end], entries[start:end], low, high

    def admits(self, values: np.ndarray, tolerance: float = ROW_TOLERANCE) -> bool:
        """Whether a solver may have meant this point. A row of small entries is held to their size."""
        row_of = np.repeat(np.arange(len(self.row_low)), np.diff(self.starts))
        terms = self.entries * values[self.columns]
        activity = np.bincount(row_of, terms, len(self.row_low))
        largest = np.zeros(len(self.row_low))
        np.maximum.at(largest, row_of, np.abs(self.entries))
        slack = tolerance * (np.minimum(largest, 1) + np.bincount(row_of, np.abs(terms), len(self.row_low)))
        in_rows = (activity >= self.row_low - slack) & (activity <= self.row_high + slack)
        in_bounds = (values >= self.low - tolerance) & (values <= self.high + tolerance)
        return bool(in_rows.all() and in_bounds.all())


def if_finite(bound: float) -> float | None:
    return bound if math.isfinite(bound) else None
