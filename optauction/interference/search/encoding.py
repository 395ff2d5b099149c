"""Winner determination for one component, as a 0/1 program.

Variables put load on *sites*, and sites that interfere share `capacity` channels. Where channels are
interchangeable a site is a cell. Where domains or conflicts tell them apart, a site is one channel in
one cell, and the capacity is 1. A choice of variables is feasible when it meets `rows` and its load can
be coloured. Stored certificates rely on the numbering of the variables, rows and sites.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import pairwise
from typing import Any

from optauction import limits
from optauction.budget import Budget
from optauction.engine import Group, Row
from optauction.interference.auction import InterferenceAuction
from optauction.interference.requests import DecodedRequest, Demand
from optauction.interference.rules import cost_of
from optauction.interference.search.side_rows import SideRows
from optauction.linear.rules import Rules


@dataclass(frozen=True, slots=True)
class Option:
    """A fixed demand: taking it sets `variable`, and `served` if the bidder has alternatives."""

    bidder: int
    alternative: int
    variable: int
    served: int
    bid: Fraction | None  # the alternative's own


class ChannelLayout:
    """The variables and rows of some bidders, and what each variable means.

    Given the `weights`, a fixed demand that is worth less than its reserve prices gets no variable. It is in
    no optimum at these weights or lower ones, and its negative coefficient would bar the clique-cover search.
    That does not hold for a bidder that the added `rules` may need. `idle` gives their variables values with
    which nobody wins.
    """

    def __init__(
        self,
        auction: InterferenceAuction,
        requests: Mapping[int, DecodedRequest],
        budget: Budget,
        weights: Sequence[Fraction] | None = None,
        rules: Sequence[Rules] = (),
        idle: Mapping[str, Any] | None = None,
    ) -> None:
        self.auction = auction
        quantities = [quantity for group in rules for quantity in group.quantities.values()]
        names_channels = any(family in ("use", "assign") for family, *_ in quantities)
        self._ruled = {subject for _, subject, *_ in quantities}
        self._weights = weights if auction.reserve_prices and not names_channels else None
        self.owner: list[int | None] = []  # each variable's bidder; None for a channel's use, or a rule's own
        self.demand: list[Mapping[str, int]] = []  # the channels that each variable takes, by cell
        self.rows: list[Row] = []
        self.options: list[Option] = []
        self.options_of: dict[int, list[Option]] = {}
        self.own: dict[int, range] = {}  # each bidder's variables
        self.groups: list[Group] = []  # the alternatives of each bidder that has several
        self.shares: dict[int, list[int]] = {}  # the variables that add up to each bidder's allocation
        for i, request in requests.items():
            budget.check()
            first = len(self.owner)
            self._add_bidder(i, request)
            self.own[i] = range(first, len(self.owner))
        # The tie rule: allocations in listing order, and only then which alternative is won.
        self.tie_order = [j for shares in self.shares.values() for j in shares]
        self.tie_order += [option.variable for option in self.options if option.variable != option.served]
        cells = list(dict.fromkeys(cell for demand in self.demand for cell in demand))
        self.by_channel = (
            names_channels
            or bool(auction.clashes)
            or any(len(auction.allowed(cell)) < len(auction.channels) for cell in cells)
        )
        self.capacity = 1 if self.by_channel else len(auction.channels)
        self.sites: list[Any] = []
        self.adjacent: list[set[int]] = []  # the sites that each site interferes with
        self.load: list[Mapping[int, int]] = []  # what each variable puts on each site
        self.uses: dict[str, list[int]] = {}  # if by channel, the variables of each cell's channels
        self.first_use = len(self.owner)  # if by channel, the variable of the first site
        (self._lay_out_channels if self.by_channel else self._lay_out_cells)(cells, budget)
        self.side = SideRows(self, rules) if rules else None
        self.size = len(self.owner)
        self.load += [{}] * (self.size - len(self.load))
        self.idle = self.side.digits_of(idle or {}) if self.side else frozenset()
        self.rule_rows = self.side.rows if self.side else []
        self.side_rows = [*(self._cap_rows(budget) if auction.caps else ()), *self.rule_rows]
        self.rows += self.side_rows
        self.costs: dict[int, Fraction] = {}  # what the channels of each variable are worth to the seller
        for j, demand in enumerate(self.demand) if auction.reserve_prices else ():
            if cost := cost_of(auction.reserve_prices, demand):
                self.costs[j] = cost
        self.users: list[dict[int, int]] = [{} for _ in self.sites]
        for j, load in enumerate(self.load):
            for site, count in load.items():
                self.users[site][j] = count

    def load_of(self, chosen: Iterable[int]) -> dict[int, int]:
        total: dict[int, int] = {}
        for j in chosen:
            for site, count in self.load[j].items():
                total[site] = total.get(site, 0) + count
        return total

    def load_row(self, sites: Iterable[int], bound: int, reason: tuple[Any, ...]) -> Row:
        """The load on these sites adds up to at most `bound`."""
        terms: dict[int, int] = {}
        for site in sites:
            for j, count in self.users[site].items():
                terms[j] = terms.get(j, 0) + count
        return Row(terms, bound, False, reason)

    def _cap_rows(self, budget: Budget) -> list[Row]:
        """A row for each cap that these bidders could break, in the order of the caps."""
        caps, caps_of = self.auction.caps, self.auction.caps_of
        terms: dict[int, dict[int, int]] = {}
        for j, owner in enumerate(self.owner):
            if owner is not None and owner in caps_of:
                budget.check()
                for number in caps_of[owner]:
                    if count := caps[number].count(self.demand[j]):
                        terms.setdefault(number, {})[j] = count
        rows = (Row(terms[number], caps[number].channels) for number in sorted(terms))
        return [row for row in rows if sum(row.terms.values()) > row.bound]

    def new_variable(self, owner: int | None, demand: Mapping[str, int]) -> int:
        limits.check_limit(len(self.owner), limits.VARIABLES, "variables in the exact model")
        self.owner.append(owner)
        self.demand.append(demand)
        return len(self.owner) - 1

    def _counter(self, owner: int, length: int, each: Mapping[str, int]) -> list[int]:
        """An integer from 0 to `length`, in unary: each digit is 1 only if the one before is."""
        digits = [self.new_variable(owner, each) for _ in range(length)]
        self.rows += [Row({later: 1, earlier: -1}, 0) for earlier, later in pairwise(digits)]
        return digits

    def _equate(self, parts: Iterable[int], whole: Iterable[int], times: int = 1) -> None:
        if terms := dict.fromkeys(parts, 1) | dict.fromkeys(whole, -times):
            self.rows.append(Row(terms, 0, True))

    def _add_bidder(self, i: int, request: DecodedRequest) -> None:
        if request.is_fixed:
            return self._add_options(i, request)
        (asked,) = request.demands
        room = {cell: min(count, len(self.auction.allowed(cell))) for cell, count in asked.most.items()}
        if asked.counts_cells and not request.partial:
            units = [self.new_variable(i, {cell: asked.each}) for cell in room if room[cell] == asked.each]
        else:
            by_cell = [self._counter(i, count, {cell: 1}) for cell, count in room.items() if count]
            units = [j for digits in by_cell for j in digits]
            if asked.cell_limit < len(by_cell):
                self.rows.append(Row({digits[0]: 1 for digits in by_cell}, asked.cell_limit))
        if asked.named and len(room) == 1:
            self.shares[i] = units
        elif request.partial:
            self.shares[i] = self._counter(i, min(asked.total, len(units)), {})
            self._equate(units, self.shares[i])
        elif (needed := asked.cell_limit if asked.counts_cells else asked.total) <= len(units):
            self.shares[i] = [self.new_variable(i, {})]
            self._equate(units, self.shares[i], needed)
        else:
            self._equate(units, ())

    def _add_options(self, i: int, request: DecodedRequest) -> None:
        variables = {
            k: self.new_variable(i, demand.named)
            for k, demand in enumerate(request.demands)
            if demand.named
            and not demand.is_worthless
            and self._fits_alone(demand.named)
            and (self._weights is None or self._may_be_wanted(i, demand, self._weights[i]))
        }
        if len(variables) > 1:
            self.shares[i] = [self.new_variable(i, {})]
            self.groups.append(Group(list(variables.values()), self.shares[i][0], len(self.rows)))
            self._equate(variables.values(), self.shares[i])
        elif variables:
            self.shares[i] = list(variables.values())
        options = [Option(i, k, j, self.shares[i][0], request.demands[k].bid) for k, j in variables.items()]
        self.options += options
        self.options_of[i] = options

    def _may_be_wanted(self, bidder: int, demand: Demand, weight: Fraction) -> bool:
        covers_cost = (demand.bid or weight) >= cost_of(self.auction.reserve_prices, demand.most)
        return covers_cost or self.auction.bidders[bidder].id in self._ruled

    def _fits_alone(self, demand: Mapping[str, int]) -> bool:
        """False where one cell, or two that interfere, already ask for more channels than there are."""
        auction, channels = self.auction, len(self.auction.channels)
        if not auction.interference and not auction.domains:
            return max(demand.values()) <= channels
        return all(
            count <= len(auction.allowed(cell))
            and all(count + demand[other] <= channels for other in auction.neighbours[cell] & demand.keys())
            for cell, count in demand.items()
        )

    def _lay_out_cells(self, cells: list[str], budget: Budget) -> None:
        auction, self.sites = self.auction, cells
        index = {cell: site for site, cell in enumerate(cells)}
        self.load = [{index[cell]: count for cell, count in demand.items()} for demand in self.demand]
        for cell in cells:
            budget.check()
            near = [index[other] for other in auction.neighbours[cell] if other in index]
            self.adjacent.append(set(sorted(near)))  # noqa: C414  # or the names' hashes would order it

    def _lay_out_channels(self, cells: list[str], budget: Budget) -> None:
        """A variable for each channel in each cell; a cell uses as many as its winners ask for."""
        auction = self.auction
        asked: dict[str, dict[int, int]] = {cell: {} for cell in cells}
        for j, demand in enumerate(self.demand):
            for cell, count in demand.items():
                asked[cell][j] = -count
        self.load = [{} for _ in self.demand]
        self.uses = {cell: [self.new_variable(None, {}) for _ in auction.allowed(cell)] for cell in asked}
        self.sites = [(cell, channel) for cell in asked for channel in auction.allowed(cell)]
        self.load += [{site: 1} for site in range(len(self.sites))]
        index = {use: site for site, use in enumerate(self.sites)}
        self.rows += [Row(dict.fromkeys(self.uses[cell], 1) | asked[cell], 0, True) for cell in asked]
        for cell, channel in self.sites:
            budget.check()
            barred = [(other, channel) for other in auction.neighbours[cell]]
            barred += auction.clashes.get((cell, channel), ())
            if sum(asked[cell].values()) == -1:  # at most one channel is ever in use here
                barred += [(cell, other) for other in auction.allowed(cell) if other != channel]
            self.adjacent.append(set(sorted(index[use] for use in barred if use in index)))  # noqa: C414
