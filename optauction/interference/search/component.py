"""One component of an interference market as the engine's session sees it, and the way back to channels."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from fractions import Fraction
from functools import cached_property
from itertools import islice
from typing import Any

from optauction.budget import Budget
from optauction.engine import Change, LinearObjective, Row, Solution
from optauction.interference.holdings import Holding
from optauction.interference.requests import decode
from optauction.interference.rules import cost_of
from optauction.interference.search.encoding import ChannelLayout
from optauction.interference.search.plugins import ChannelPlugins
from optauction.masks import set_bits
from optauction.pricing.encoding import Encoding, Shape, Stake, Terms


class ChannelEncoding(Encoding):
    def __init__(self, program: ChannelLayout, weights: Sequence[Fraction]) -> None:
        self.program, self.bidders, self.idle = program, program.own, Solution(program.idle)
        self._weights = {i: weights[i] for i in program.own}
        self.costs = program.costs

    def plugins(self, budget: Budget, rows: Sequence[Row] = ()) -> ChannelPlugins:
        return ChannelPlugins(self.program, budget, rows)

    def objective(self, weights: Mapping[int, Fraction]) -> LinearObjective:
        program = self.program
        coefficients: list[int | Fraction] = [0] * program.size
        for i, shares in program.shares.items():
            if i not in program.options_of:
                for j in shares:
                    coefficients[j] = self._weights[i]
        for option in program.options:
            coefficients[option.variable] = option.bid or self._weights[option.bidder]
        for i, weight in weights.items():
            for j, slope in self.stake(i).slope.items():
                coefficients[j] = weight * slope
        for j, cost in program.costs.items():
            coefficients[j] -= cost
        return LinearObjective(coefficients)

    def stake(self, bidder: int) -> Stake:
        program = self.program
        share = dict.fromkeys(program.shares.get(bidder, ()), 1)
        flag, own = next(iter(share), None), program.own[bidder]
        if self._needed and not self._needed.isdisjoint([*own, None]):
            own = range(0)
        if not (options := program.options_of.get(bidder)):
            return Stake(share, share, Shape.UNARY, flag, own=own)
        slope = {o.variable: o.bid / self._weights[bidder] if o.bid else 1 for o in options}
        picks = {o.alternative: o.variable for o in options if program.auction.bidders[bidder].alternatives}
        return Stake(share, slope, Shape.EXCLUSIVE, flag, picks, own=own)

    @cached_property
    def _needed(self) -> set[int | None]:
        """The variables that some rule may need at 1. None among them stands for the use of any channel."""
        program = self.program
        needed = {j for row in program.rule_rows for j, a in row.terms.items() if a < 0 or row.equal}
        return {None if program.owner[j] is None and program.load[j] else j for j in needed}

    def own_cost(self, bidder: int) -> tuple[int, Terms]:
        return 0, {j: self.costs[j] for j in self.program.own[bidder] if j in self.costs}

    def unit_costs(self) -> list[Fraction] | None:
        auction, costs = self.program.auction, []
        for i in self.bidders:
            request = decode(auction, auction.bidders[i])
            ways = ([d.named] if d.named else [{cell: d.total} for cell in d.cells] for d in request.demands)
            possible = {cost_of(auction.reserve_prices, counts) for way in ways for counts in way}
            if self._needed or request.partial or auction.bidders[i].has_several_bids or len(possible) != 1:
                return None
            costs.append(possible.pop())
        return costs

    def holding(self, solution: Solution, bidder: int) -> Collection[int]:
        program = self.program
        gone = {j for j in program.own[bidder] if j in solution.chosen}
        for j in list(gone) if program.by_channel else ():
            for cell, count in program.demand[j].items():
                in_use = [use for use in program.uses[cell] if use in solution.chosen and use not in gone]
                gone.update(in_use[:count])
        return gone

    def header(self, optimum: Solution) -> dict[str, Any]:
        return {"solution": sorted(optimum.chosen)}

    def written(self, point: Solution | Change, optimum: Solution) -> dict[str, Any]:
        if isinstance(point, Change):
            return {"flip": sorted(point.flip), "recolour": sorted(map(list, point.witness.items()))}
        colouring = point.witness or {}
        coloured_sites = len(self.program.sites) if self.program.capacity > 1 else 0
        return {
            "flip": sorted(point.chosen ^ optimum.chosen),
            "colouring": [colouring.get(site, 0) for site in range(coloured_sites)],
        }

    def decode(self, solution: Solution) -> dict[int, Holding]:
        """Deals each cell's channels out to the winners there, unless the rules say who has which."""
        program, chosen = self.program, solution.chosen
        auction = program.auction
        in_use: dict[str, list[int]] = {}
        for site in sorted(program.load_of(chosen)):
            if program.by_channel:
                cell, channel = program.sites[site]
                in_use.setdefault(cell, []).append(channel)
            else:
                mask = solution.witness[site] if solution.witness else 1
                in_use[program.sites[site]] = [auction.channels[k] for k in set_bits(mask)]
        for cell, given in program.side.assigned.items() if program.side else ():
            in_use[cell] = [channel for (_, channel), j in given.items() if j in chosen]
        stock: dict[str, Iterator[int]] = {cell: iter(channels) for cell, channels in in_use.items()}
        picked = {o.bidder: o.alternative for o in program.options if o.variable in chosen}
        holdings = {
            i: Holding({}, picked[i] if auction.bidders[i].alternatives else None)
            for i, shares in program.shares.items()
            if shares and shares[0] in chosen
        }
        for j in sorted(chosen):
            if (owner := program.owner[j]) is not None:
                for cell, count in program.demand[j].items():
                    holdings[owner].channels.setdefault(cell, []).extend(islice(stock[cell], count))
        return holdings
