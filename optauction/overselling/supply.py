"""Stated results of an overselling auction: who the winners are fixes what each gets."""

from collections.abc import Sequence
from fractions import Fraction

from optauction.errors import shown
from optauction.mechanism.assembly import Award
from optauction.mechanism.display import number_text
from optauction.pricing.problem import Allocation
from optauction.pricing.supply import Claims, Clash, Restriction, Supply


class SharedChannel(Supply):
    def settle(self, claims: Claims, tolerance: Fraction) -> Allocation | Clash:
        bidders, budget = self.auction.bidders, self.settings.budget
        if self.settings.mechanism == "single-winner" and len(claims) > 1:
            return Clash(list(claims), f"Only one bidder may win, but these do: {self.names(claims)}.")
        chances = {i: bidders[i].transmit_probability for i in claims}
        certain = [i for i, chance in chances.items() if chance == 1]
        silence = Fraction(1)  # the chance that none transmits, of those who are sometimes silent
        for chance in chances.values():
            budget.check()
            silence *= (1 - chance) or 1
        are_flags = all(claim.amount in (None, 1) for claim in claims.values())
        awards = {}
        for i, chance in chances.items():
            budget.check()
            alone = silence * chance / ((1 - chance) or 1) if certain in ([], [i]) else Fraction(0)
            stated = claims[i].amount
            if not are_flags and stated is not None and abs(stated - alone) > tolerance * alone:
                return Clash(
                    [i],
                    f"Among these winners, {shown(bidders[i].id)} transmits alone with the chance "
                    f"{number_text(alone)}, and not {number_text(stated)}.",
                )
            awards[i] = Award(alone, None)
        return Allocation(awards, {})

    def why_never(self, bidder: int, broken: Sequence[Restriction]) -> str | None:
        return None if broken else "It never transmits, so it has nothing to gain from the channel."
