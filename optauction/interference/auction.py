"""The data of an interference auction (Jia, Zhang, Zhang and Liu, sections 3.2 and 4)."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

from optauction import limits
from optauction.errors import InputError, shown
from optauction.interference.fields import (
    Conflict,
    read_cells,
    read_channels,
    read_conflicts,
    read_numbers,
    read_pairs,
    read_positions,
)
from optauction.interference.rules import Cap, ReservePrices, caps_by_bidder, read_caps, read_reserve_prices
from optauction.linear.rules import Rules, read_rules
from optauction.mechanism.alternatives import Alternative, read_demand
from optauction.mechanism.bidders import Auction, Bidder, assign, read_table, to_list, to_name
from optauction.mechanism.terms import CORE_MECHANISMS
from optauction.rationals import to_count, to_fraction, to_plain

if TYPE_CHECKING:
    import networkx as nx

# What added rules may speak of. Each is a function of the winners' channels and alternatives.
QUANTITIES = {
    "win": ("bidder",),  # 1 if it gets anything
    "pick": ("bidder", "number"),  # 1 if it wins that alternative, counted from 0
    "unit": ("bidder", "number"),  # 1 if its allocation is more than that
    "take": ("bidder", "cell"),  # how many channels it gets there
    "use": ("cell", "number"),  # 1 if that channel is in use there
    "assign": ("bidder", "cell", "number"),  # 1 if it gets that channel there
}


@dataclass(frozen=True, kw_only=True)
class InterferenceBidder(Bidder):
    """A bidder for channels.

    It gives exactly one of `demand`, `alternatives`, `total_channels` and `channels_per_cell`.

    Parameters
    ----------
    id : str
        A name that no other bidder has.
    bid : number
        The bid for the whole request. It may be left out where every alternative has its own.
    prior : Prior or str, optional
        The distribution of the bidder's value, which the revenue objective needs.
    reserve : number, optional
        A lower bid loses, and a winner pays at least this for each unit of allocation.
    demand : mapping of str to int, optional
        So many channels in each named cell.
    alternatives : sequence of Alternative, optional
        Several demands, of which exactly one is won.
    total_channels : int, optional
        So many channels in all, in cells that the seller picks.
    channels_per_cell, cell_count : int, optional
        So many channels in each of any so many cells. The two go together.
    cells : sequence of str, optional
        The cells from which the seller may pick. By default, all of them.
    partial : bool
        Whether any part of the request is accepted. The bid is then for each channel received.

    Examples
    --------
    >>> import optauction as oa
    >>> bidder = oa.InterferenceBidder(id="a", bid=4, demand={"north": 3}, partial=True)
    >>> oa.solve(oa.InterferenceAuction(bidders=[bidder], channels=2)).bidders[0].channels
    {'north': [1, 2]}
    """

    bid: Fraction = None  # type: ignore[assignment]  # may be left to the alternatives: then their highest
    demand: Mapping[str, int] | None = None
    alternatives: tuple[Alternative, ...] | None = None
    total_channels: int | None = None
    channels_per_cell: int | None = None
    cell_count: int | None = None
    cells: tuple[str, ...] | None = None
    partial: bool = False

    @property
    def options(self) -> tuple[Alternative, ...]:
        """The fixed demands of which the bidder may win one; empty where the seller picks the cells.

        Examples
        --------
        >>> import optauction as oa
        >>> oa.InterferenceBidder(id="a", bid=4, demand={"north": 1}).options
        (Alternative(demand={'north': 1}, bid=None),)
        """
        return self.alternatives or ((self._only_option,) if self.demand else ())

    @cached_property
    def _only_option(self) -> Alternative:
        return Alternative(demand=self.demand or {})

    @property
    def has_several_bids(self) -> bool:
        """Whether its alternatives have different bids. Only the welfare objective then applies.

        Examples
        --------
        >>> import optauction as oa
        >>> either = [oa.Alternative(demand={"north": n}, bid=n) for n in (1, 2)]
        >>> oa.InterferenceBidder(id="a", alternatives=either).has_several_bids
        True
        """
        return any(option.bid is not None for option in self.alternatives or ())

    def _check(self) -> None:
        forms = ("demand", "alternatives", "total_channels", "channels_per_cell")
        given = [form for form in forms if getattr(self, form) is not None]
        if len(given) != 1:
            problem = f"{' and '.join(given)} are both given" if given else "there is no request"
            raise InputError(f"{problem}; give exactly one of: {', '.join(forms)}")
        if not isinstance(self.partial, bool):
            raise InputError(f"partial is {shown(self.partial)}; use true or false")
        if (self.channels_per_cell is None) != (self.cell_count is None):
            raise InputError("channels_per_cell and cell_count go together; give both or neither")
        if self.demand is not None:
            assign(self, demand=read_demand(self.demand))
        if self.alternatives is not None:
            self._check_alternatives()
        for name in ("total_channels", "channels_per_cell", "cell_count"):
            if getattr(self, name) is not None:
                assign(self, **{name: to_count(getattr(self, name), name, 1)})
        if self.cells is not None:
            if given[0] in forms[:2]:
                raise InputError(f"{given[0]} already names the cells; leave cells out")
            assign(self, cells=read_cells(self.cells))
        if self.bid is None:
            raise InputError("there is no bid; give one")
        super()._check()

    def _check_alternatives(self) -> None:
        options = to_list(self.alternatives, "alternatives", "[{bid, demand}, {bid, demand}]")
        if not options or not all(isinstance(option, Alternative) for option in options):
            raise InputError("alternatives is empty or holds something else; list one Alternative or more")
        if self.partial:
            raise InputError("alternatives are won whole; leave partial out")
        shared = None if self.bid is None else to_fraction(self.bid, "bid")
        bids = [shared if option.bid is None else option.bid for option in options]
        if None in bids:
            raise InputError(
                f"alternative {bids.index(None) + 1} has no bid; give it one, or give the bidder one"
            )
        if shared is not None and shared != max(bids) and all(option.bid is not None for option in options):
            raise InputError(
                "every alternative has its own bid, so the bidder's bid means nothing; leave it out"
            )
        own = bids if len(set(bids)) > 1 else [None] * len(bids)
        options = tuple(
            o if o.bid is bid else replace(o, bid=bid) for o, bid in zip(options, own, strict=True)
        )
        assign(self, bid=max(bids), alternatives=options)

    def with_bid(self, bid: object) -> Self:
        """A copy of this bidder with another bid.

        Parameters
        ----------
        bid : number
            Where alternatives have their own bids, all are scaled so that the highest equals this.

        Examples
        --------
        >>> import optauction as oa
        >>> either = [oa.Alternative(demand={"north": n}, bid=n) for n in (1, 2)]
        >>> [int(o.bid) for o in oa.InterferenceBidder(id="a", alternatives=either).with_bid(10).options]
        [5, 10]
        """
        if not self.has_several_bids:
            return super().with_bid(bid)
        highest = to_fraction(bid, f"the bid of {shown(self.id)}")
        scale = highest / self.bid if highest > 0 and self.bid > 0 else None
        options = [replace(o, bid=(o.bid or 0) * scale if scale else highest) for o in self.options]
        return replace(self, bid=highest, alternatives=tuple(options))

    def to_dict(self) -> dict[str, Any]:
        """The bidder as an entry of an instance file.

        Examples
        --------
        >>> import optauction as oa
        >>> oa.InterferenceBidder(id="a", bid=4, total_channels=2).to_dict()
        {'id': 'a', 'bid': 4, 'total_channels': 2}
        """
        entry = super().to_dict()
        if self.has_several_bids:
            del entry["bid"]
        request = {
            "demand": self.demand and dict(self.demand),
            "alternatives": [
                {**({} if o.bid is None else {"bid": to_plain(o.bid)}), "demand": dict(o.demand)}
                for o in self.alternatives or ()
            ],
            "total_channels": self.total_channels,
            "channels_per_cell": self.channels_per_cell,
            "cell_count": self.cell_count,
            "cells": list(self.cells or ()),
            "partial": self.partial,
        }
        return entry | {key: value for key, value in request.items() if value}


@dataclass(frozen=True, kw_only=True)
class InterferenceAuction(Auction):
    """An auction of channels across cells, in which cells that interfere never share a channel.

    Parameters
    ----------
    bidders : sequence of InterferenceBidder
        In listing order, which settles ties.
    channels : int or sequence of int
        A count of channels, numbered from 1, or the channel numbers. It is stored as the numbers.
    interference : sequence of (str, str)
        The pairs of cells that interfere.
    cells : sequence of str
        Cells to list first. It is stored as every cell that is named anywhere.
    domains : mapping of str to sequence of int
        The channels to which a cell is confined.
    conflicts : sequence of (str, int, str, int)
        Each is a cell and channel, and another cell and channel, that may not both be in use.
    positions : mapping of str to (float, float)
        Where each cell lies. Only plots use it.
    caps : sequence of mapping
        Each has the keys `bidders`, `channels` and, optionally, `cells`: those bidders together get at most
        so many channels, summed over those cells. By default all cells count.
    reserve_prices : number or mapping of str to number, optional
        What a channel is worth to the seller, everywhere or in each named cell. It comes off the objective.
    rules : mapping, optional
        Added linear constraints, as docs/linear.md describes them.
    notes : sequence of str
        Remarks on the input, which every outcome repeats.

    Examples
    --------
    >>> import optauction as oa
    >>> bidders = [oa.InterferenceBidder(id=c, bid=b, demand={c: 1}) for c, b in zip("abc", (3, 5, 4))]
    >>> path = oa.InterferenceAuction(bidders=bidders, channels=1, interference=[("a", "b"), ("b", "c")])
    >>> [(bidder.id, bidder.payment) for bidder in oa.solve(path).bidders if bidder.wins]
    [('a', 1.0), ('c', 2.0)]
    """

    kind = "interference"
    mechanisms = ("exact", "greedy", "greedy-published", *CORE_MECHANISMS)
    bidder_type = InterferenceBidder

    bidders: tuple[InterferenceBidder, ...]
    channels: tuple[int, ...]
    interference: tuple[tuple[str, str], ...] = ()
    cells: tuple[str, ...] = ()
    domains: Mapping[str, tuple[int, ...]] = field(default_factory=dict)
    conflicts: tuple[Conflict, ...] = ()
    positions: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    caps: tuple[Cap, ...] = ()
    reserve_prices: ReservePrices = None
    rules: Rules | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        channels = read_channels(self.channels)
        pairs = read_pairs(self.interference, "cell")
        domains = {
            to_name(cell, "a cell in domains"): read_numbers(allowed, f"the domain of cell {shown(cell)}")
            for cell, allowed in read_table(self.domains, "domains", '{"north": [14, 15]}').items()
        }
        conflicts = read_conflicts(self.conflicts)
        positions = read_positions(self.positions)
        cells = dict.fromkeys(read_cells(self.cells) if self.cells else ())
        for bidder in self.bidders:
            for named in (
                bidder.demand or bidder.cells or (),
                *(o.demand for o in bidder.alternatives or ()),
            ):
                cells.update(dict.fromkeys(named))
        cells.update(dict.fromkeys(cell for pair in pairs for cell in pair))
        cells.update(dict.fromkeys([*domains, *positions, *(c for row in conflicts for c in row[::2])]))
        limits.check_limit(len(cells), limits.CELLS, "cells")
        assign(self, channels=channels, interference=pairs, cells=tuple(cells))
        assign(self, domains=domains, conflicts=conflicts, positions=positions)
        if not isinstance(self.caps, tuple) or self.caps:
            assign(self, caps=read_caps(self.caps, {bidder.id for bidder in self.bidders}, cells))
        if self.reserve_prices is not None:
            assign(self, reserve_prices=read_reserve_prices(self.reserve_prices, cells))
        if self.rules is not None:
            names = {"bidder": {bidder.id for bidder in self.bidders}, "cell": cells}
            assign(self, rules=read_rules(self.rules, QUANTITIES, names, {"take": len(channels)}))

    @cached_property
    def neighbours(self) -> Mapping[str, frozenset[str]]:
        """For each cell, the cells it interferes with on every channel.

        Examples
        --------
        >>> import optauction as oa
        >>> oa.InterferenceAuction(bidders=[], channels=1, interference=[("a", "b")]).neighbours["b"]
        frozenset({'a'})
        """
        found: dict[str, list[str]] = {cell: [] for cell in self.cells}
        for one, other in self.interference:
            found[one].append(other)
            found[other].append(one)
        return {cell: frozenset(others) for cell, others in found.items()}

    @cached_property
    def clashes(self) -> Mapping[tuple[str, int], frozenset[tuple[str, int]]]:
        """For each (cell, channel) on sale that `conflicts` names, the uses that it rules out.

        Examples
        --------
        >>> import optauction as oa
        >>> oa.InterferenceAuction(bidders=[], channels=2, conflicts=[("a", 1, "b", 2)]).clashes["b", 2]
        frozenset({('a', 1)})
        """
        on_sale = set(self.channels)
        found: dict[tuple[str, int], list[tuple[str, int]]] = {}
        for cell, channel, other, other_channel in self.conflicts:
            if channel in on_sale and other_channel in on_sale:
                found.setdefault((cell, channel), []).append((other, other_channel))
                found.setdefault((other, other_channel), []).append((cell, channel))
        return {use: frozenset(others) for use, others in found.items()}

    @cached_property
    def caps_of(self) -> Mapping[int, Sequence[int]]:
        """For the position of each bidder that some cap names, the positions of those caps.

        Examples
        --------
        >>> import optauction as oa
        >>> bidders = [oa.InterferenceBidder(id=name, bid=1, total_channels=1) for name in "ab"]
        >>> caps = [{"bidders": ["b"], "channels": 1}]
        >>> oa.InterferenceAuction(bidders=bidders, channels=1, caps=caps).caps_of
        {1: [0]}
        """
        return caps_by_bidder(self.caps, [bidder.id for bidder in self.bidders]) if self.caps else {}

    def allowed(self, cell: str) -> tuple[int, ...]:
        """The channels on sale that a cell may use, in rising order.

        Parameters
        ----------
        cell : str
            The cell's name.

        Examples
        --------
        >>> import optauction as oa
        >>> oa.InterferenceAuction(bidders=[], channels=3, domains={"a": [2, 3, 4]}).allowed("a")
        (2, 3)
        """
        return self._narrowed.get(cell, self.channels)

    @cached_property
    def _narrowed(self) -> Mapping[str, tuple[int, ...]]:
        on_sale = set(self.channels)
        return {cell: tuple(k for k in domain if k in on_sale) for cell, domain in self.domains.items()}

    @property
    def graph(self) -> "nx.Graph":
        """The interference graph, with a node for each cell.

        Examples
        --------
        >>> import optauction as oa
        >>> list(oa.InterferenceAuction(bidders=[], channels=1, interference=[("a", "b")]).graph.edges)
        [('a', 'b')]
        """
        import networkx as nx

        graph = nx.Graph()
        graph.add_nodes_from(self.cells)
        graph.add_edges_from(self.interference)
        return graph

    def _without_cost(self) -> Self:
        return self if self.reserve_prices is None else replace(self, reserve_prices=None)

    def _setting(self) -> dict[str, Any]:
        count = len(self.channels)
        optional = {
            "cells": list(self.cells),
            "domains": {cell: list(domain) for cell, domain in self.domains.items()},
            "conflicts": list(map(list, self.conflicts)),
            "positions": {cell: list(point) for cell, point in self.positions.items()},
            "caps": [cap.to_dict() for cap in self.caps],
            "rules": self.rules and self.rules.to_dict(),
        }
        prices: dict[str, Any] = {}
        if isinstance(self.reserve_prices, Fraction):
            prices["reserve_prices"] = to_plain(self.reserve_prices)
        elif self.reserve_prices:
            prices["reserve_prices"] = {cell: to_plain(price) for cell, price in self.reserve_prices.items()}
        return {
            "channels": count if self.channels == tuple(range(1, count + 1)) else list(self.channels),
            "interference": list(map(list, self.interference)),
            **{key: value for key, value in optional.items() if value},
            **prices,
        }
