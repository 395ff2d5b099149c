"""What the bidders and the auctions of every kind have in common."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from numbers import Integral
from typing import Any, ClassVar, Self, TypeVar

from optauction import limits
from optauction.errors import InputError, shown
from optauction.priors.base import Prior
from optauction.priors.reading import prior as read_prior
from optauction.rationals import to_fraction, to_plain

INSTANCE_FORMAT = 1


def to_name(value: object, what: str) -> str:
    """An id or a cell name. Whole numbers are accepted, and become their digits."""
    if isinstance(value, Integral) and not isinstance(value, bool) and abs(int(value)) < 10**limits.DIGITS:
        return str(value)
    if not isinstance(value, str) or not value.strip():
        raise InputError(f"{what} is {shown(value)}; use some text or a whole number")
    return value


def to_list(value: object, what: str, example: str) -> Sequence[Any]:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if not isinstance(value, list | tuple | range):
        raise InputError(f"{what} is {shown(value)}; use a list such as {example}")
    return value


def read_table(value: object, what: str, example: str) -> Mapping[Any, Any]:
    if not isinstance(value, Mapping):
        raise InputError(f"{what} is {shown(value)}; use a table such as {example}")
    return value


def by_id(given: Any, what: str) -> dict[str, Any]:
    """The entries of a mapping, of a Series by its index, or of a DataFrame by its columns."""
    entries: dict[str, Any] = {}
    for label, entry in given.items():
        if (name := to_name(label, f"an id in {what}")) in entries:
            raise InputError(
                f"the bidder {shown(name)} is listed twice in {what}; give each bidder one entry"
            )
        entries[name] = entry
    return entries


def is_labelled(given: Any, ids: Sequence[str], what: str) -> bool:
    """Whether it is to be read by id. The numbers that pandas gives to rows by default are no ids."""
    if not hasattr(given, "items"):
        return False
    index = given.keys()
    if getattr(index, "inferred_type", None) != "integer" or index.name is not None:
        return True
    labels = list(map(str, index))
    is_default = type(index).__name__ == "RangeIndex" and list(index) == list(range(len(ids)))
    if is_default and labels != list(ids) and set(labels) == set(ids):
        raise InputError(
            f"the index of {what} is 0, 1 and so on, and the ids are those numbers in another order; "
            "pass .to_dict() to go by id, or .to_numpy() to go by position"
        )
    is_filtered = index.is_monotonic_increasing and index.is_unique and set(labels).isdisjoint(ids)
    return not (is_default or is_filtered)


def in_order(given: Any, bidders: Sequence["Bidder"], what: str) -> Any:
    """What has a label for each bidder becomes a list in their order. Anything else is left as it is."""
    if not hasattr(given, "items") or not is_labelled(given, ids := [bidder.id for bidder in bidders], what):
        return given
    entries, known = by_id(given, what), set(ids)
    problems = [f"no bidder has the id {shown(name)}" for name in entries if name not in known]
    problems += [f"there is no entry for {shown(name)}" for name in ids if name not in entries]
    if problems:
        raise InputError(
            f"in {what}, {problems[0]}; label each entry with its bidder's id, or pass a list or an array "
            "in the order of the bidders"
        )
    return [entries[name] for name in ids]


def to_price(value: object, what: str) -> Fraction:
    price = to_fraction(value, what)
    if price < 0:
        raise InputError(f"{what} is {shown(to_plain(price))}; use 0 or more")
    return price


def assign(frozen: object, **fields: object) -> None:
    """Store the checked form of fields while a frozen dataclass is being built."""
    for name, value in fields.items():
        object.__setattr__(frozen, name, value)


@dataclass(frozen=True, kw_only=True)
class Bidder:
    """What every kind of bidder has.

    Numbers and priors may be given in any form that the instance format takes.

    Parameters
    ----------
    id : str
        A name that no other bidder in the market has.
    bid : Fraction
        The stated value of one unit of allocation.
    prior : Prior, optional
        The distribution of the bidder's value.
    reserve : Fraction, optional
        A lower bid loses, and a winner pays at least this for each unit of allocation.

    Examples
    --------
    >>> import optauction as oa
    >>> auction = oa.load("models/overselling/two-users.toml")
    >>> auction.bidders[0].id, auction.bidders[0].bid
    ('a', Fraction(15, 1))
    """

    id: str
    bid: Fraction
    prior: Prior | None = None
    reserve: Fraction | None = None

    def __post_init__(self) -> None:
        assign(self, id=to_name(self.id, "a bidder's id"))
        try:
            self._check()
        except InputError as error:
            raise InputError(f"bidder {shown(self.id)}: {error}") from None

    def _check(self) -> None:
        assign(self, bid=to_fraction(self.bid, "bid"))
        if self.reserve is not None:
            assign(self, reserve=to_price(self.reserve, "reserve"))
        if self.prior is not None:
            try:
                assign(self, prior=read_prior(self.prior))
                _ = self.prior.law  # refuses a prior with symbols in it
            except InputError as error:
                raise InputError(f"prior: {error}") from None

    def with_bid(self, bid: object) -> Self:
        """Return the same bidder with another bid.

        Parameters
        ----------
        bid : number or str
            The new bid.

        Examples
        --------
        >>> import optauction as oa
        >>> auction = oa.load("models/overselling/two-users.toml")
        >>> auction.bidders[0].with_bid("1/3").bid
        Fraction(1, 3)
        """
        return replace(self, bid=to_fraction(bid, f"the bid of {shown(self.id)}"))

    def to_dict(self) -> dict[str, Any]:
        """Return this bidder's entry in the instance format.

        Examples
        --------
        >>> import optauction as oa
        >>> auction = oa.load("models/overselling/two-users.toml")
        >>> auction.bidders[0].to_dict()["bid"]
        15
        """
        entry: dict[str, Any] = {"id": self.id, "bid": to_plain(self.bid)}
        if self.prior is not None:
            entry["prior"] = self.prior.spec
        if self.reserve is not None:
            entry["reserve"] = to_plain(self.reserve)
        return entry


@dataclass(frozen=True, kw_only=True)
class Auction:
    """A market: the base class of every kind of auction.

    Parameters
    ----------
    bidders : sequence of Bidder
        In listing order, which breaks ties.
    notes : sequence of str
        Remarks from reading the market, which every outcome repeats.

    Examples
    --------
    >>> import optauction as oa
    >>> auction = oa.load("models/overselling/two-users.toml")
    >>> isinstance(auction, oa.Auction), auction.kind, auction.mechanisms
    (True, 'overselling', ('exact', 'single-winner'))
    """

    kind: ClassVar[str]
    mechanisms: ClassVar[tuple[str, ...]]  # the default comes first
    bidder_type: ClassVar[type[Bidder]]
    # Copies of the Pyomo model that it came from. Only `with_bids` hands them on to a new auction.
    _second_looks: ClassVar[tuple[Any, ...]] = ()

    bidders: tuple[Bidder, ...]
    notes: tuple[str, ...] = field(default=(), compare=False)

    def __post_init__(self) -> None:
        bidders = tuple(to_list(self.bidders, "bidders", "[bidder, bidder]"))
        limits.check_limit(len(bidders), limits.BIDDERS, "bidders")
        first_seen: dict[str, int] = {}
        for place, bidder in enumerate(bidders, 1):
            if not isinstance(bidder, self.bidder_type):
                raise InputError(f"bidder {place} is {shown(bidder)}; use {self.bidder_type.__name__}")
            if first_seen.setdefault(bidder.id, place) != place:
                raise InputError(
                    f"bidders {first_seen[bidder.id]} and {place} have the duplicate id {shown(bidder.id)}; "
                    "give each bidder its own"
                )
        assign(self, bidders=bidders, notes=tuple(self.notes))

    def with_bids(self, bids: Sequence[object] | Mapping[Any, object]) -> Self:
        """Return the same market under other bids.

        Parameters
        ----------
        bids : sequence, mapping or pandas.Series of numbers
            One for each bidder: in order, or by id.

        Examples
        --------
        >>> import optauction as oa
        >>> auction = oa.load("models/overselling/two-users.toml")
        >>> oa.solve(auction.with_bids([15, 0])).revenue
        7.0
        """
        bids = in_order(bids, self.bidders, "the bids")
        if len(bids) != len(self.bidders):
            raise InputError(f"got {len(bids)} bids for {len(self.bidders)} bidders; give one for each")
        rebid = replace(self, bidders=tuple(map(self.bidder_type.with_bid, self.bidders, bids)))
        return with_second_looks(rebid, self._second_looks)

    def to_dict(self) -> dict[str, Any]:
        """Return the market in the instance format, which `from_dict` reads back.

        Examples
        --------
        >>> import optauction as oa
        >>> auction = oa.load("models/overselling/two-users.toml")
        >>> oa.from_dict(auction.to_dict()) == auction
        True
        """
        bidders = [bidder.to_dict() for bidder in self.bidders]
        return {"format": INSTANCE_FORMAT, "kind": self.kind, **self._setting(), "bidders": bidders}

    def _setting(self) -> dict[str, Any]:
        """The top-level keys of this kind."""
        return {}

    def _without_cost(self) -> Self:
        """The same market with a seller to whom what it sells is worth nothing."""
        return self


AuctionT = TypeVar("AuctionT", bound=Auction)


def with_second_looks(new: AuctionT, looks: tuple[Any, ...]) -> AuctionT:
    """Completes an auction that has just been built."""
    if looks:
        assign(new, _second_looks=looks)
    return new


def without_reserves(auction: AuctionT) -> AuctionT:
    """The same feasible allocations, each open to any positive bids: no reserve, and no seller's cost."""
    if any(bidder.reserve for bidder in auction.bidders):
        auction = replace(auction, bidders=tuple(replace(bidder, reserve=None) for bidder in auction.bidders))
    return auction._without_cost()
