"""An interference auction by its declarative model: for a named solver, or rules beyond the engine."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from itertools import islice
from typing import Any

from optauction.budget import Budget, OutOfTime
from optauction.interference.auction import InterferenceAuction
from optauction.interference.components import find_components
from optauction.interference.edits import linear_market
from optauction.interference.holdings import Holding
from optauction.interference.problem import ChannelProblem, Values
from optauction.linear.solve import LinearProblem
from optauction.mechanism.settings import Settings
from optauction.mechanism.weights import Weights
from optauction.pricing.session import Session


class ModelProblem(ChannelProblem):
    """The model is read as a linear market, whose sessions answer. Their points are read back as channels."""

    def __init__(self, auction: InterferenceAuction, weights: Weights, settings: Settings) -> None:
        super().__init__(auction, weights, settings)
        self._linear: LinearProblem | None = None

    @property
    def parts(self) -> Sequence[Collection[int]]:  # type: ignore[override]
        return self._market().parts

    def open(self, place: int) -> Session:
        return self._market().open(place)

    def encoding(self, place: int) -> None:
        return None

    def read(self, points: Mapping[int, Any]) -> tuple[dict[int, Holding], Values]:
        if not points:
            return {}, self._idle
        linear, values = self._market(), dict(self._idle)
        named: dict[str, dict[Any, int]] = {family: {} for family in ("win", "pick", "take", "use", "assign")}
        for variable, value in zip(linear.auction.variables, linear.values(points), strict=True):
            family, index = self._meaning[variable.name]
            if family == "rule_variable":
                values[index[0]] = value
            elif value and family in named:
                named[family][index] = int(value)
        return _holdings(self.auction, named), values

    def open_components(self, settled: Collection[int], budget: Budget) -> Iterable[Collection[int]]:
        with suppress(OutOfTime):
            return find_components(self.auction, self.weights.values, budget)
        return [range(len(self.auction.bidders))]

    def evidence(self) -> None:
        return None

    def _market(self) -> LinearProblem:
        """It is built on first use, so that a time limit during the building still leaves first-fit."""
        if self._linear is None:
            market, self._meaning = linear_market(self.auction, self.settings)
            linear = self._linear = LinearProblem(market, self.weights, self.settings)
            linear.sessions, self.has_exact_numbers = self.sessions, linear.has_exact_numbers
            self.notes += linear.notes
            linear.notes = self.notes
            self.stats |= linear.stats
        return self._linear


def _holdings(auction: InterferenceAuction, named: Mapping[str, Mapping[Any, int]]) -> dict[int, Holding]:
    """A cell's channels in use are dealt out in listing order. Where the model names none, any will do."""
    picked = dict(named["pick"].keys())
    holdings = {i: Holding({}, picked.get(i)) for (i,) in sorted(named["win"])}
    for i, cell, channel in sorted(named["assign"]):
        holdings[i].channels.setdefault(cell, []).append(channel)
    in_use: dict[str, list[int]] = {}
    for cell, channel in sorted(named["use"]):
        in_use.setdefault(cell, []).append(channel)
    given = {(cell, channel) for _, cell, channel in named["assign"]}
    stock = {
        cell: (k for k in in_use.get(cell) or auction.allowed(cell) if (cell, k) not in given)
        for cell in auction.cells
    }
    counts: dict[int, dict[str, int]] = {}
    for (i, cell), count in named["take"].items():
        counts.setdefault(i, {})[cell] = count
    for i, holding in holdings.items():
        for cell, count in (counts.get(i) or auction.bidders[i].options[picked.get(i, 0)].demand).items():
            if cell not in holding.channels:
                holding.channels[cell] = list(islice(stock[cell], count))
    return holdings
