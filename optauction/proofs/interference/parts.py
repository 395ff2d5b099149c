"""One part of an interference market: its objective, its colourings, and what core prices make of it."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from fractions import Fraction
from functools import cached_property
from typing import Any

from optauction.proofs.case import Case, Findings
from optauction.proofs.claims import Refuted, StepAllowance, Unproved, expect, expect_indices, malformed
from optauction.proofs.constraints import Constraint
from optauction.proofs.interference.cuts import rebuild_rows
from optauction.proofs.interference.network import Network
from optauction.proofs.interference.program import ChannelProgram
from optauction.proofs.parts import ALLOCATION, Lowered, Part, Point, Stake
from optauction.proofs.rows import Amount
from optauction.proofs.weights import WeightTerm, sign_of


class InterferencePart(Part):
    record_keys = ("solution", "cuts", "claims")
    point_keys, change_keys = ("flip", "colouring"), ("flip", "recolour")
    program: ChannelProgram

    def __init__(
        self,
        case: Case,
        network: Network,
        group: list[int],
        rules: list[list[Constraint]],
        record: Any,
        effort: StepAllowance,
    ) -> None:
        self.case, self._effort = case, effort
        self.program = ChannelProgram(network, group, case.budget, self._is_under, rules)
        super().__init__(case, self.program.shares, record)
        self.rows = rebuild_rows(self.program, record.get("cuts"), case.budget, effort)
        self.best = frozenset(expect_indices(record.get("solution"), self.program.size, "a solution"))
        self._earners = self.program.earners()
        self.objective, self.unit = self._net_of_costs({})

    def _is_under(self, bidder: int, cost: Fraction) -> bool:
        """The program leaves a demand out by its stand-in, which is sound if the true weight agrees."""
        weights = self.case.weights
        if weights.values[bidder] >= cost:
            return False
        if bidder in weights.errors and sign_of([weights.terms[bidder], WeightTerm(None, -cost)]) >= 0:
            raise Unproved(f"the true weight of {self.case.name(bidder)} covers its reserve prices")
        return True

    def find_stake(self, bidder: int) -> Stake:
        """The bids on its alternatives go with its weight, which is the highest, in proportion."""
        program, highest = self.program, self.case.weights.values[bidder]
        shares, own = program.shares[bidder], program.own[bidder]
        bids = {j: self._earners[j][1] for j in own if j in self._earners}
        slope: dict[int, Amount] = {j: bid / highest if bid else 1 for j, bid in bids.items()}
        return Stake(0, dict.fromkeys(shares, 1), slope, shares[0], own if program.can_drop(bidder) else None)

    def reweighted(self, bidder: int, weight: Fraction) -> tuple[Sequence[int], int]:
        return self._net_of_costs({j: weight * a for j, a in self.stake(bidder).slope.items()})

    def _net_of_costs(self, changed: Mapping[int, Fraction]) -> tuple[list[int], int]:
        """The stand-ins, with some gains changed, less the costs: integers over a common denominator."""
        values = self.case.weights.values
        gains = {j: bid or values[i] for j, (i, bid) in self._earners.items()} | dict(changed)
        for j, cost in self.program.costs.items():
            gains[j] = (gains.get(j) or 0) - cost
        ratios = {j: gain.as_integer_ratio() for j, gain in gains.items() if gain}
        unit, objective = math.lcm(*{bottom for _, bottom in ratios.values()}), [0] * self.program.size
        for j, (top, bottom) in ratios.items():
            objective[j] = top * (unit // bottom)
        return objective, unit

    def check_outcome(self, findings: Findings) -> None:
        """That each bidder is given what `best` gives it. Where the seller picks the cells, the outcome's
        may differ from the proof's, but must cost the same.
        """
        program, cost = self.program, Fraction(0)
        for i, shares in program.shares.items():
            if not (amount := len(self.best.intersection(shares))):
                continue
            request, details = program.network.requests[i], self.case.outcome.bidders[i].details
            counts = {cell: len(channels) for cell, channels in details["channels"].items()}
            won, right = None, not request.partial or sum(counts.values()) == amount
            if request.has_alternatives:
                (won,) = (program.variables[j].option or 0 for j in program.options[i] if j in self.best)
                demand, bid = request.options[won]
                right = counts == demand
                if bid is not None:
                    findings.bids[i] = bid
            if not right or details["alternative"] != won:
                raise Refuted(f"optimality: {self.case.name(i)} is not given what the optimum gives it")
            findings.allocations[i] = (Fraction(amount), Fraction(amount))
            if program.costs:
                cost += self.own_cost(i)
        if program.costs and cost != sum(program.costs.get(j, 0) for j in self.best):
            raise Refuted("optimality: the channels given do not cost the seller what the optimum's do")
        findings.cost += cost

    def stated_point(self, entry: Mapping[str, Any]) -> Point:
        return self.best.symmetric_difference(expect_indices(entry.get("flip"), self.program.size, "flip"))

    def can_realise(self, point: Point, entry: Mapping[str, Any] | None) -> bool:
        """With no entry to give a colouring, each site is given every channel."""
        program, load = self.program, self.program.load_of(point)
        every_channel = (1 << program.capacity) - 1
        masks = [every_channel] * len(program.adjacent) if entry is None else self._colouring(entry)
        return all(
            self._is_served(load[site], masks[site], [masks[s] for s in program.adjacent[site] & load.keys()])
            for site in load
        )

    def can_realise_change(self, flip: Point, claim: Mapping[str, Any]) -> bool:
        """The colouring of `best` is known to serve it, so only the sites that change are checked."""
        best_load, best_masks = self._best_sites
        pairs = expect(claim.get("recolour"), list, "recolour")
        if not all(type(pair) is list and [*map(type, pair)] == [int, int] for pair in pairs):
            raise malformed("recolour needs pairs of a site and a mask")
        expect_indices([site for site, _ in pairs], len(best_masks), "the recoloured sites")
        masks: dict[int, int] = dict(pairs)
        load = {site: best_load[site] for site in masks}
        for j in flip:
            sign = -1 if j in self.best else 1
            for site, count in self.program.load[j].items():
                load[site] = load.get(site, best_load[site]) + sign * count
        for site in filter(load.__getitem__, load):
            loaded = [s for s in self.program.adjacent[site] if load.get(s, best_load[s])]
            rivals = [masks.get(s, best_masks[s]) for s in loaded]
            if not self._is_served(load[site], masks.get(site, best_masks[site]), rivals):
                return False
        return True

    @cached_property
    def _best_sites(self) -> tuple[Counter[int], list[int]]:
        return self.program.load_of(self.best), self._colouring(self.claim(ALLOCATION))

    def _colouring(self, entry: Mapping[str, Any]) -> list[int]:
        """With one channel there is no choice, and the certificate lists none."""
        masks, sites = expect(entry.get("colouring"), list, "a colouring"), len(self.program.adjacent)
        if len(masks) != (sites if self.program.capacity > 1 else 0) or not set(map(type, masks)) <= {int}:
            raise malformed("a colouring needs a whole number for each site that has a choice of channels")
        return masks or [1] * sites

    def _is_served(self, load: int, mask: int, rivals: list[int]) -> bool:
        """Whether a site's channels are enough, and clear of those of the loaded sites that interfere."""
        is_enough = 0 <= mask < 1 << self.program.capacity and mask.bit_count() >= load
        return is_enough and not any(map(mask.__and__, rivals))

    def gain(self, bidder: int, point: Point) -> Fraction:
        if options := self.program.options.get(bidder):
            return sum((self._option_gain(bidder, j) for j in point.intersection(options)), Fraction(0))
        return self.case.weights.values[bidder] * len(point.intersection(self.program.shares[bidder]))

    def _option_gain(self, bidder: int, j: int) -> Fraction:
        """A fixed demand that can be dropped from any allocation takes the seller's cost away with it."""
        net = Fraction(self.objective[j], self.unit)
        return net if self.program.can_drop(bidder) else net + self.program.costs.get(j, 0)

    def own_cost(self, bidder: int) -> Fraction:
        held = self.case.outcome.bidders[bidder].details["channels"]
        return self.program.network.cost({cell: len(channels) for cell, channels in held.items()})

    def lowered(self, surplus: Mapping[int, Fraction], cuts: Any) -> Lowered:
        program = self.program
        objective = [Fraction(gain, self.unit) for gain in self.objective]
        for i, kept in surplus.items():
            if options := program.options.get(i):
                for j in options:
                    objective[j] -= min(self._option_gain(i, j), kept)
                continue
            bid = self.case.weights.values[i]
            for earlier, j in enumerate(program.shares[i]):  # they count in unary
                objective[j] -= min(bid * (earlier + 1), kept) - min(bid * earlier, kept)
        rows = rebuild_rows(program, cuts, self.case.budget, self._effort)
        return Lowered(program, rows, objective, self.best)
