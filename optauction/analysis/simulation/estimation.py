"""From a simulation's moments to its estimates: means, leads over the first mechanism, and ratios."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from optauction.analysis.candidates import Candidate
from optauction.analysis.simulation.blocks import compared_pairs, measures_of, optima
from optauction.analysis.simulation.result import Estimate
from optauction.mechanism.bidders import Auction


@dataclass(frozen=True, eq=False)
class Sample:
    """All the runs at one point of the sweep. `moments` is laid out as `run_block` returns it."""

    point: dict[str, Any]
    market: Auction
    compared: Sequence[Candidate]
    moments: np.ndarray
    confidence: float

    def means(self) -> Iterator[Estimate]:
        names = [each.name for each in self.compared]
        labels = [*((name, None) for name in names), *((name, names[0]) for name in names[1:])]
        for (mechanism, baseline), table in zip(labels, self.moments[: len(labels)].tolist(), strict=True):
            for measure, (count, mean, squares) in zip(measures_of(self.market), table, strict=True):
                if count:
                    yield self._estimate(mechanism, baseline, measure, count, mean, squares)

    def ratios(self) -> Iterator[Estimate]:
        """Each mechanism's mean over the optimum's, with the delta method's error for paired runs."""
        size, pairs = len(self.compared), compared_pairs(self.market, self.compared)
        for place, candidate in enumerate(self.compared):
            for measure, best in optima(self.market, self.compared).items():
                if place == best:
                    continue
                pair = pairs.index((place, best) if (place, best) in pairs else (best, place))
                own, optimal, lead = self.moments[
                    [place, best, size + pair], measures_of(self.market).index(measure)
                ].tolist()
                if own[0] == optimal[0] == lead[0] and optimal[1] > 0:
                    ratio = own[1] / optimal[1]
                    # The squares of (own - ratio x optimal). Those of the difference give the covariance.
                    squares = (1 - ratio) * (own[2] - ratio * optimal[2]) + ratio * lead[2]
                    labels = candidate.name, self.compared[best].name, f"{measure}_ratio"
                    yield self._estimate(*labels, own[0], ratio, max(0.0, squares) / optimal[1] ** 2)

    def _estimate(
        self, mechanism: str, baseline: str | None, measure: str, count: float, mean: float, squares: float
    ) -> Estimate:
        from scipy.special import stdtrit

        error = low = high = None
        if count > 1:
            error = math.sqrt(squares / (count - 1) / count)
            margin = error * float(stdtrit(count - 1, (1 + self.confidence) / 2))
            low, high = mean - margin, mean + margin
        return Estimate(
            point=self.point,
            mechanism=mechanism,
            baseline=baseline,
            measure=measure,
            mean=mean,
            low=low,
            high=high,
            standard_error=error,
            runs=int(count),
        )
