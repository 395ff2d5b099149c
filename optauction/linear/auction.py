"""The data of a linear auction: variables, constraints, and each bidder's allocation as a sum of them."""

from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property
from typing import Any, Self

from optauction import limits
from optauction.errors import InputError, shown
from optauction.linear.fields import (
    Constraint,
    Terms,
    Variable,
    read_constraint,
    read_terms,
    read_variable,
    with_implied_bounds,
)
from optauction.linear.rules import Quantity
from optauction.mechanism.alternatives import Alternative
from optauction.mechanism.bidders import Auction, Bidder, assign, to_list
from optauction.mechanism.terms import CORE_MECHANISMS
from optauction.rationals import to_fraction, to_plain


@dataclass(frozen=True, kw_only=True)
class LinearBidder(Bidder):
    """A bidder whose allocation is a linear sum of the market's variables.

    Parameters
    ----------
    id, bid, prior, reserve
        As for any bidder.
    allocation : mapping of str to number, or str
        The coefficient of each variable in what the bid multiplies, or the name of one variable.
    alternatives : sequence of Alternative, optional
        Exclusive ways to win. The demand of each names one binary variable, and each may have its own bid.
    """

    allocation: Terms
    alternatives: tuple[Alternative, ...] = ()

    @property
    def options(self) -> tuple[Alternative, ...]:
        return self.alternatives

    @property
    def has_several_bids(self) -> bool:
        """Whether its alternatives have different bids. Only the welfare objective then applies."""
        return any(option.bid is not None for option in self.alternatives)

    @property
    def picks(self) -> tuple[str, ...]:
        """The variable of each alternative."""
        return tuple(name for option in self.alternatives for name in option.demand)

    def _check(self) -> None:
        super()._check()
        options = to_list(self.alternatives, "alternatives", '[{"bid": 5, "demand": {"x": 1}}]')
        if not all(isinstance(o, Alternative) and list(o.demand.values()) == [1] for o in options):
            raise InputError('an alternative must name one binary variable, as in {"demand": {"x": 1}}')
        bids = [self.bid if option.bid is None else option.bid for option in options]
        if bids and max(bids) != self.bid:
            raise InputError("its bid is not the highest of its alternatives' bids; make it so")
        if len(set(bids)) < 2:
            options = [option if option.bid is None else replace(option, bid=None) for option in options]
        elif self.reserve:
            raise InputError("a reserve on alternatives with different bids is not truthful; leave it out")
        else:
            options = [replace(option, bid=bid) for option, bid in zip(options, bids, strict=True)]
        assign(self, allocation=read_terms(self.allocation, "allocation"), alternatives=tuple(options))

    def with_bid(self, bid: object) -> Self:
        """A copy with another bid. The alternatives' own bids are scaled along with it."""
        new = to_fraction(bid, f"the bid of {shown(self.id)}")
        keeps_shape = self.has_several_bids and min(new, self.bid) > 0
        options = tuple(
            replace(option, bid=(option.bid or Fraction(0)) * new / self.bid if keeps_shape else None)
            for option in self.alternatives
        )
        return replace(self, bid=new, alternatives=options)

    def to_dict(self) -> dict[str, Any]:
        """This bidder's entry in the instance format."""
        entry = {**super().to_dict(), "allocation": self.allocation.to_dict()}
        if self.alternatives:
            entry["alternatives"] = [
                {"demand": dict(option.demand)}
                | ({} if option.bid is None else {"bid": to_plain(option.bid)})
                for option in self.alternatives
            ]
        return entry


@dataclass(eq=False)
class Source:
    """The interference auction that a linear one is said to formulate. Copies under other bids share it."""

    market: Any
    is_confirmed: bool | None = None  # None until someone has looked
    quantities: Mapping[str, Quantity] = field(
        default_factory=dict
    )  # what the variables mean, once confirmed
    shape: tuple[Any, ...] | None = None  # all of the linear auction but its bids, priors and reserves


@dataclass(frozen=True, kw_only=True)
class LinearAuction(Auction):
    """A market whose feasible allocations are given by linear constraints. `from_model` makes one.

    Parameters
    ----------
    bidders, notes
        As for any auction.
    variables, constraints : sequence
        As docs/linear.md describes them.
    cost : mapping of str to number, optional
        The seller's own cost, which comes off the objective.
    source : InterferenceAuction, optional
        A market whose model this is. It is checked before it is used, and changes no result.
    """

    kind = "linear"
    mechanisms = ("exact", *CORE_MECHANISMS)
    bidder_type = LinearBidder

    bidders: tuple[LinearBidder, ...]
    variables: tuple[Variable, ...]
    constraints: tuple[Constraint, ...] = ()
    cost: Terms = field(default_factory=Terms)
    source: Any = field(default=None, compare=False, repr=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        listed = to_list(self.variables, "variables", '["x", "y"]')
        limits.check_limit(len(listed), limits.VARIABLES, "variables in the model")
        variables = [read_variable(entry, place) for place, entry in enumerate(listed, 1)]
        listed = to_list(self.constraints, "constraints", '[{"terms": {"x": 1, "y": 1}, "upper": 1}]')
        rows = tuple(read_constraint(entry, place) for place, entry in enumerate(listed, 1))
        cost, names = read_terms(self.cost, "cost"), Counter(variable.name for variable in variables)
        if len(names) < len(variables):
            raise InputError(f"two variables are named {shown(names.most_common(1)[0][0])}; rename one")
        _check_names(cost, names, "the cost", None)
        for row in rows:
            _check_names(row.terms, names, "the constraint", row.name)
        for bidder in self.bidders:
            _check_names(bidder.allocation, names, "the allocation of", bidder.id)
        assign(self, variables=with_implied_bounds(variables, rows), constraints=rows, cost=cost)
        if any(bidder.alternatives for bidder in self.bidders):
            self._check_alternatives()
        if self.source is not None:
            assign(self, source=self._fitting_source())

    def _fitting_source(self) -> Source | None:
        """None if the source has other bidders, or this is a copy that differs in more than the bids."""
        source = self.source if isinstance(self.source, Source) else Source(self.source)
        if getattr(source.market, "kind", None) != "interference":
            raise InputError("source is not an interference auction; leave it out")
        shape = (self.variables, self.constraints, self.cost, [(b.allocation, b.picks) for b in self.bidders])
        source.shape = source.shape or shape
        mine, theirs = ([(b.id, len(b.alternatives or ())) for b in a.bidders] for a in (self, source.market))
        return source if (source.shape, theirs) == (shape, mine) else None

    @cached_property
    def source_market(self) -> Any:
        """The source under this auction's bids, priors and reserves. It may not have been confirmed."""
        market = self.source.market
        bidders = tuple(map(_following, market.bidders, self.bidders))
        is_same = (bidders, self.notes) == (market.bidders, market.notes)
        return market if is_same else replace(market, bidders=bidders, notes=self.notes)

    def _check_alternatives(self) -> None:
        binary = {v.name for v in self.variables if v.is_integer and {v.lower, v.upper} <= {0, 1}}
        equations = {row.terms for row in self.constraints if row.lower == row.upper == 0}
        for bidder in self.bidders:
            link = dict.fromkeys(bidder.picks, 1) | {name: -1 for name, _ in bidder.allocation}
            if bidder.alternatives and not (
                [a for _, a in bidder.allocation] == [1]
                and len(link) == len(bidder.alternatives) + 1
                and binary.issuperset(link)
                and (Terms.of(link) in equations or Terms.of({v: -a for v, a in link.items()}) in equations)
            ):
                raise InputError(
                    f"bidder {shown(bidder.id)} has alternatives, so its allocation must be one binary "
                    "variable; add a constraint that equates it with the sum of their binary variables"
                )

    def _without_cost(self) -> Self:
        return replace(self, cost=Terms())

    def _setting(self) -> dict[str, Any]:
        return {
            "variables": [variable.to_plain() for variable in self.variables],
            "constraints": [row.to_plain() for row in self.constraints],
            **({"cost": self.cost.to_dict()} if self.cost else {}),
            **({"source": self.source_market.to_dict()} if self.source else {}),
        }


def _following(bidder: Any, leader: LinearBidder) -> Any:
    terms = {key: getattr(leader, key) for key in ("bid", "prior", "reserve")}
    if leader.alternatives:
        pairs = zip(bidder.alternatives, leader.alternatives, strict=True)
        terms["alternatives"] = tuple(replace(option, bid=other.bid) for option, other in pairs)
    return bidder if all(getattr(bidder, key) == terms[key] for key in terms) else replace(bidder, **terms)


def _check_names(terms: Terms, known: Collection[str], what: str, owner: str | None) -> None:
    for name, _ in terms:
        if name not in known:
            place = what if owner is None else f"{what} {shown(owner)}"
            raise InputError(f"{place} uses {shown(name)}, which is not among the variables; add it there")
