"""The data of an overselling auction: one channel, sold to bidders who each transmit only sometimes."""

from collections.abc import Collection
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from optauction.errors import InputError, shown
from optauction.linear.fields import Constraint, Terms
from optauction.linear.rules import Rules, read_rules
from optauction.mechanism.bidders import Auction, Bidder, assign
from optauction.rationals import to_fraction, to_plain

# What added rules may speak of. Each is a function of the set of winners.
QUANTITIES = {
    "win": ("bidder",),  # 1 if it wins
    "silence": ("bidder",),  # the chance that neither it nor an earlier bidder wins and transmits
    "win_silence": ("bidder",),  # if it wins, the chance that no earlier winner transmits; else 0
}


@dataclass(frozen=True, kw_only=True)
class OversellingBidder(Bidder):
    """A bidder who transmits only some of the time.

    Parameters
    ----------
    id : str
        A name that no other bidder has.
    bid : number
        The value of one transmission that meets no other.
    prior : Prior or str, optional
        What the seller believes about the value. The revenue objective needs one.
    reserve : number, optional
        A lower bid loses, and a winner pays at least this for each unit of allocation.
    transmit_probability : number
        The chance, from 0 to 1, that it transmits if it wins. The seller knows it.

    Examples
    --------
    >>> import optauction as oa
    >>> oa.OversellingBidder(id="a", bid=15, transmit_probability=0.7).transmit_probability
    Fraction(7, 10)
    """

    transmit_probability: Fraction

    def _check(self) -> None:
        super()._check()
        chance = to_fraction(self.transmit_probability, "transmit_probability")
        if not 0 <= chance.numerator <= chance.denominator:
            raise InputError(
                f"transmit_probability is {shown(to_plain(chance))}; use a probability from 0 to 1, "
                "such as 0.7 for 70%"
            )
        assign(self, transmit_probability=chance)

    def to_dict(self) -> dict[str, Any]:
        """This bidder's entry in the instance format.

        Examples
        --------
        >>> import optauction as oa
        >>> oa.OversellingBidder(id="a", bid=15, transmit_probability=0.7).to_dict()
        {'id': 'a', 'bid': 15, 'transmit_probability': 0.7}
        """
        return {**super().to_dict(), "transmit_probability": to_plain(self.transmit_probability)}


@dataclass(frozen=True, kw_only=True)
class OversellingAuction(Auction):
    """One channel, sold to several bidders at once.

    Winners transmit independently, and a transmission succeeds only if no other winner transmits.

    Parameters
    ----------
    bidders : sequence of OversellingBidder
        In the order that breaks ties.
    rules : mapping, optional
        Added linear constraints, as docs/linear.md describes them.
    notes : sequence of str, optional
        Remarks that every outcome repeats, such as what a reader assumed.

    Examples
    --------
    >>> import optauction as oa
    >>> a = oa.OversellingBidder(id="a", bid=10, transmit_probability=0.2)
    >>> b = oa.OversellingBidder(id="b", bid=10, transmit_probability=0.5)
    >>> [bidder.allocation for bidder in oa.solve(oa.OversellingAuction(bidders=[a, b])).bidders]
    [0.1, 0.4]
    """

    kind = "overselling"
    mechanisms = ("exact", "single-winner")
    bidder_type = OversellingBidder

    bidders: tuple[OversellingBidder, ...]
    rules: Rules | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.rules is not None:
            names = {"bidder": {bidder.id for bidder in self.bidders}}
            assign(self, rules=read_rules(self.rules, QUANTITIES, names, {}))

    def _setting(self) -> dict[str, Any]:
        return {"rules": self.rules.to_dict()} if self.rules else {}


def rules_among(auction: OversellingAuction, places: Collection[int]) -> Rules | None:
    """The silence at a bidder who leaves becomes that at the last one before it who stays, or else 1."""
    if (rules := auction.rules) is None:
        return None
    heirs, last, kept = {}, None, set(places)
    for place, bidder in enumerate(auction.bidders):
        heirs[bidder.id] = last = bidder.id if place in kept else last
    moved = {name: (of, heirs[who]) for name, (of, who) in rules.quantities.items() if of == "silence"}
    ones = {name for name, (_, heir) in moved.items() if heir is None}
    rows = []
    for name, terms, *ends in rules.constraints:
        known = sum(a for term, a in terms if term in ones)
        limits = (None if end is None else end - known for end in ends)
        rows.append(Constraint(name, Terms(term for term in terms if term[0] not in ones), *limits))
    quantities = {name: moved.get(name, old) for name, old in rules.quantities.items() if name not in ones}
    return Rules(quantities, rules.variables, tuple(rows))
