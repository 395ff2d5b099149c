"""Stated results of a linear auction: the claims limit sums of variables, and leave the rest free."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from copy import copy
from dataclasses import replace
from fractions import Fraction
from functools import cached_property

from optauction.errors import InputError, shown
from optauction.linear.fields import values_of
from optauction.linear.search.encoding import coprime
from optauction.linear.solve import refuse_several_bids
from optauction.linear.structure import Limit, Structure
from optauction.linear.validity import best_point, checked
from optauction.mechanism.assembly import Award
from optauction.mechanism.outcome import Outcome
from optauction.mechanism.weights import name_some
from optauction.pricing.session import Fixing
from optauction.pricing.supply import MOST_NAMED, Claim, Fixings, Restriction, Supply

_MOST_AMOUNTS = 100  # that are tried in turn for a winner whose amount was left open


class Constraints(Supply):
    def refuse_unsolvable(self) -> None:
        refuse_several_bids(self.auction, self.settings.objective)

    @cached_property
    def _structure(self) -> Structure:
        return checked(self.auction, self.settings.budget)[0]

    @property
    def is_exact(self) -> bool:  # type: ignore[override]
        return self._structure.is_discrete

    @property
    def helpers(self) -> Collection[int]:
        return range(len(self.auction.bidders))

    def fixing(self, bidder: int, claim: Claim, tolerance: Fraction) -> Fixing:
        chosen = None if claim.alternative is None else (claim.alternative,)
        if (amount := claim.amount) is None:
            return Fixing(self._grain(bidder), None, chosen)
        is_whole = amount.denominator == 1 and self._structure.is_whole(self._structure.shares[bidder])
        room = 0 if is_whole else tolerance * abs(amount)
        return Fixing(amount - room, amount + room, chosen)

    def readings(self, bidder: int, claim: Claim) -> list[Claim]:
        own, share = self.auction.bidders[bidder], self._structure.shares[bidder]
        if own.has_several_bids and claim.alternative is None:
            return [replace(claim, alternative=won) for won in range(len(own.alternatives))]
        if claim.amount is not None:
            return [claim]
        grain, most = self._grain(bidder), self._structure.box_maximum(share)
        if most is None or most > grain * _MOST_AMOUNTS:
            raise self._needs_amount(bidder)
        return [replace(claim, amount=grain * count) for count in range(1, int(most / grain) + 1)]

    def cost_in(self, outcome: Outcome) -> Fraction:
        values = values_of(self.auction.variables, outcome.measures.get("variables", {}))
        return Fraction(sum(a * Fraction(values.get(name, 0)) for name, a in self.auction.cost))

    def restrictions(self, bidders: Collection[int]) -> list[Restriction]:
        """The constraints that a chain of shared variables or bidders joins to these bidders."""
        structure, holding = self._structure, dict[int, list[int]]()
        sums = [*(row.form for row in structure.rows), *structure.shares]
        for place, form in enumerate(sums):
            for v in form:
                holding.setdefault(v, []).append(place)
        reached, pending = set[int](), [len(structure.rows) + i for i in bidders]
        while pending:
            if (place := pending.pop()) not in reached:
                reached.add(place)
                pending += [other for v in sums[place] for other in holding.pop(v, ())]
        return [Restriction(k, row.name) for k, row in enumerate(self.auction.constraints) if k in reached]

    def allows(self, fixed: Fixings, restrictions: Sequence[Restriction]) -> bool:
        """Fewer constraints may leave no valid auction, so no session is asked."""
        rows = [self._structure.rows[one.place] for one in restrictions]
        rows += [row for i, fixing in fixed.items() for row in self._rows(i, fixing)]
        number = {v: k for k, v in enumerate(sorted({v for row in rows for v in row.form} or {0}))}
        small = copy(self._structure)
        small.variables, small.shares, small.picks = [small.variables[v] for v in number], [], []
        rows = [row._replace(form={number[v]: a for v, a in row.form.items()}) for row in rows]
        return best_point(small, rows, {}, self.settings.budget) is not None

    def broken_caps(self, awards: Mapping[int, Award]) -> list[Restriction] | None:
        """A solver's amounts may break a constraint by their rounding alone, so none is blamed for those."""
        return None if self.is_exact else []

    def why_not(self, fixed: Fixings, broken: Sequence[Restriction]) -> str:
        if not broken:
            return f"No values within the variables' bounds give the allocation of {self.names(fixed)}."
        rules = name_some([one.name for one in broken], MOST_NAMED)
        return f"The allocation of {self.names(fixed)} cannot meet the constraints {rules}."

    def why_never(self, bidder: int, broken: Sequence[Restriction]) -> str:
        return "The constraints give it nothing, with the bidders that may win."

    def _rows(self, bidder: int, fixing: Fixing) -> Iterator[Limit]:
        least, most, chosen = fixing
        share = self._structure.shares[bidder]
        if least is None and all(self._structure.variables[v].is_integer for v in share):
            least = self._grain(bidder)
        yield Limit(share, least, most)
        for place, v in enumerate(self._structure.picks[bidder]):
            if chosen is not None and place not in chosen:
                yield Limit({v: 1}, 0, 0)

    def _grain(self, bidder: int) -> Fraction:
        """Every allocation of this bidder is a multiple of this."""
        share = self._structure.shares[bidder]
        if not all(self._structure.variables[v].is_integer for v in share):
            raise self._needs_amount(bidder)
        return coprime(share)[1]

    def _needs_amount(self, bidder: int) -> InputError:
        return InputError(
            f"{shown(self.auction.bidders[bidder].id)} can win many amounts; give its allocation"
        )
