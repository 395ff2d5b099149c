"""One part of an interference market, as the check of core prices sees it."""

from collections.abc import Mapping
from fractions import Fraction
from typing import Any

from optauction.proofs.core import Lowered
from optauction.proofs.interference.cuts import rebuild_rows
from optauction.proofs.interference.parts import Part


class CorePart(Part):
    """A fixed demand that can be dropped from any allocation has a gain that is net of the seller's cost."""

    record_keys = (*Part.record_keys, "core")
    allocation_keys = ("flip", "colouring")

    def value(self, chosen: frozenset[int]) -> Fraction:
        return Fraction(sum([self.objective[j] for j in chosen]), self.denominator)

    def gain(self, bidder: int, chosen: frozenset[int]) -> Fraction:
        if options := self.program.options.get(bidder):
            return sum((self._option_gain(bidder, j) for j in chosen.intersection(options)), Fraction(0))
        return self.case.weights.values[bidder] * len(chosen.intersection(self.program.shares[bidder]))

    def _option_gain(self, bidder: int, j: int) -> Fraction:
        net = Fraction(self.objective[j], self.denominator)
        return net if self.program.can_drop(bidder) else net + self.program.costs.get(j, 0)

    def served(self, chosen: frozenset[int]) -> list[int]:
        return [i for i, shares in self.program.shares.items() if shares[0] in chosen]

    def own_cost(self, bidder: int) -> Fraction:
        held = self.case.outcome.bidders[bidder].details["channels"]
        return Fraction(self.program.network.cost({cell: len(channels) for cell, channels in held.items()}))

    def lowered(self, surplus: Mapping[int, Fraction], cuts: Any) -> Lowered:
        program = self.program
        objective = [Fraction(gain, self.denominator) for gain in self.objective]
        for i, kept in surplus.items():
            if options := program.options.get(i):
                for j in options:
                    objective[j] -= min(self._option_gain(i, j), kept)
                continue
            bid = self.case.weights.values[i]
            for earlier, j in enumerate(program.shares[i]):  # they count in unary
                objective[j] -= min(bid * (earlier + 1), kept) - min(bid * earlier, kept)
        return Lowered(
            program, rebuild_rows(program, cuts, self.case.budget, self.effort), objective, self.best
        )
