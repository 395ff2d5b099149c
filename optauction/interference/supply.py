"""Stated results of an interference auction: requests, channel numbers and caps."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import cached_property
from typing import Any

from optauction.errors import InputError, shown
from optauction.interference.components import rule_groups
from optauction.interference.feasibility import find_fault, seller_cost
from optauction.interference.holdings import Holding
from optauction.interference.requests import decode, refuse_several_bids
from optauction.mechanism.assembly import Award, exact_sum
from optauction.mechanism.display import number_text
from optauction.mechanism.outcome import Outcome
from optauction.mechanism.weights import name_some
from optauction.pricing.minimal import minimal
from optauction.pricing.problem import Allocation
from optauction.pricing.session import LOSES, Fixing
from optauction.pricing.supply import Claim, Claims, Clash, Fixings, Restriction, Supply


class Channels(Supply):
    parts = ("channels",)

    def refuse_unsolvable(self) -> None:
        refuse_several_bids(self.auction, self.settings.objective)

    def settle(self, claims: Claims, tolerance: Fraction) -> Allocation | Clash | None:
        for i, claim in claims.items():
            if not self._ways(i, claim):
                return Clash([i], self._misfit(i, claim))
        held: dict[int, Any] = {i: claim.channels for i, claim in claims.items() if claim.channels}
        if not held:
            return None
        if lacking := [i for i in claims if i not in held]:
            raise InputError(
                f"no channels are given for {self.names(lacking)}; give them for all winners or none"
            )

        def fault(some: Collection[int]) -> str | None:
            return find_fault(self.auction, {i: held[i] for i in some})

        if fault(held):
            culprits = sorted(minimal(list(held), lambda some: bool(fault(some))))
            return Clash(culprits, f"The channels of {self.names(culprits)} break a rule: {fault(culprits)}.")
        holdings = {i: Holding(held[i], self._dearest(i, claims[i])) for i in held}
        costs = {i: holding.cost(self.auction) for i, holding in holdings.items()}
        awards = {i: holding.award(self.auction, i) for i, holding in holdings.items()}
        return Allocation(awards, {}, exact_sum(costs.values()), costs)

    def fixing(self, bidder: int, claim: Claim, tolerance: Fraction) -> Fixing:
        own, ways = self.auction.bidders[bidder], self._ways(bidder, claim)
        if own.partial:
            return Fixing(Fraction(ways[0]), Fraction(ways[-1]))
        return Fixing(alternatives=ways if own.alternatives else None)

    def readings(self, bidder: int, claim: Claim) -> list[Claim]:
        own, ways = self.auction.bidders[bidder], self._ways(bidder, claim)
        if own.partial:
            return [replace(claim, amount=Fraction(amount)) for amount in ways]
        quantities = self.auction.rules.quantities.values() if self.auction.rules and claim.channels else ()
        matters = own.has_several_bids or any(quantity[:2] == ("pick", own.id) for quantity in quantities)
        return [replace(claim, alternative=won) for won in ways] if matters else [claim]

    def cost_in(self, outcome: Outcome) -> Fraction:
        return seller_cost(self.auction, {i: row.channels or {} for i, row in enumerate(outcome.bidders)})

    @cached_property
    def helpers(self) -> Collection[int]:
        everyone = [Fraction(1)] * len(self.auction.bidders)
        return {i for _, bidders in rule_groups(self.auction, everyone) for i in bidders}

    def restrictions(self, bidders: Collection[int]) -> list[Restriction]:
        numbers = {k for i in (*bidders, *self.helpers) for k in self.auction.caps_of.get(i, ())}
        return [*map(self._cap, sorted(numbers)), *super().restrictions(bidders)]

    def under(self, restrictions: Sequence[Restriction]) -> Any:
        caps = tuple(self.auction.caps[one.place] for one in restrictions if one.channels is not None)
        ruled = super().under([one for one in restrictions if one.channels is None])
        return replace(ruled, caps=caps, reserve_prices=None)

    def broken_caps(self, awards: Mapping[int, Award]) -> list[Restriction] | None:
        auction, counts = self.auction, [0] * len(self.auction.caps)
        quantities = auction.rules.quantities.values() if auction.rules else ()
        if any(family in ("take", "use", "assign") for family, *_ in quantities):
            return None
        for i, award in awards.items():
            held = {cell: len(numbers) for cell, numbers in (award.details or {})["channels"].items()}
            for k in auction.caps_of.get(i, ()):
                if auction.caps[k].cells and not decode(auction, auction.bidders[i]).is_fixed:
                    return None
                counts[k] += auction.caps[k].count(held)
        return [self._cap(k) for k, cap in enumerate(auction.caps) if counts[k] > cap.channels]

    def why_not(self, fixed: Fixings, broken: Sequence[Restriction]) -> str:
        names = self.names([i for i in fixed if fixed[i] != LOSES])
        caps = "; ".join(
            f"cap {cap.place + 1} holds {name_some(cap.bidders)} to {cap.channels:,}"
            for cap in broken
            if cap.channels is not None
        )
        if rules := [one for one in broken if one.channels is None]:
            return super().why_not(fixed, rules) + (f" That is because {caps}." if caps else "")
        if caps:
            return f"Serving {names} takes more channels than the caps allow: {caps}."
        if len(fixed) == 1:
            return f"The channels on sale cannot serve {names}, even alone."
        return f"These cannot all be served without sharing a channel or interfering: {names}."

    def why_never(self, bidder: int, broken: Sequence[Restriction]) -> str | None:
        if broken:
            return None
        return "The channels on sale cannot serve its request, even if nobody else gets any."

    def _cap(self, place: int) -> Restriction:
        cap = self.auction.caps[place]
        return Restriction(place, "", cap.bidders, cap.channels)

    def _dearest(self, bidder: int, claim: Claim) -> int | None:
        own = self.auction.bidders[bidder]
        if not own.alternatives:
            return None
        return max(self._ways(bidder, claim), key=lambda won: own.options[won].bid or 0)

    def _ways(self, bidder: int, claim: Claim) -> Sequence[int]:
        """What agrees with the claim: numbers of channels for a partial request, or else demands by place."""
        request = decode(self.auction, self.auction.bidders[bidder])
        held = {cell: len(numbers) for cell, numbers in (claim.channels or {}).items()}
        counts = {claim.channel_count, sum(held.values()) or None, claim.amount if request.partial else None}
        counts.discard(None)
        fitting = [
            place
            for place, demand in enumerate(request.demands)
            if claim.alternative in (None, place) and (not held or demand.is_met_by(held, request.partial))
        ]
        if request.partial:
            most = min(request.largest_allocation, len(self.auction.channels) * len(request.cells) + 1)
            return [count for count in range(1, most + 1) if fitting and counts <= {count}]
        return [a for a in fitting if counts <= {request.demands[a].total} and claim.amount in (None, 1)]

    def _misfit(self, bidder: int, claim: Claim) -> str:
        name = shown(self.auction.bidders[bidder].id)
        if not self.auction.bidders[bidder].partial and claim.amount not in (None, 1):
            amount = number_text(claim.amount)
            return f"The request of {name} is won whole, so its allocation is 0 or 1, and not {amount}."
        said = [
            f"{key.replace('_', ' ')} {_text(part)}" for key, part in vars(claim).items() if part is not None
        ]
        return f"Bidder {name} does not get what it asked for, with {', '.join(said)}."


def _text(part: object) -> str:
    return number_text(part) if isinstance(part, Fraction) else shown(part)
