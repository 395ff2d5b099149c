"""The 0/1 program of one part of a market, numbered as format-1 certificates expect.

Variables put load on *sites*, and sites that interfere share `capacity` channels. A site is a cell, or,
where channels differ, one channel in one cell. A point is feasible if it meets `rows` and its load can be
coloured.
"""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from fractions import Fraction
from itertools import pairwise
from typing import NamedTuple

from optauction import limits
from optauction.budget import Budget
from optauction.proofs.constraints import Constraint
from optauction.proofs.interference.network import Demand, Network, Request, Use
from optauction.proofs.interference.rule_rows import RuleRows
from optauction.proofs.rows import Row, RowConflicts, mask_of


class Variable(NamedTuple):
    bidder: int | None  # None for the use of a channel, or a digit that added rules need
    demand: Demand
    option: int | None = None  # which of the bidder's fixed demands it takes


class ChannelProgram:
    """`is_under(i, cost)` says whether bidder i's weight is less than a cost.

    A fixed demand that is worth less than it costs is left out, since dropping it improves any allocation.
    That is not done where `rules` name its bidder, or any channel.
    """

    tie_sums: Sequence[Mapping[int, int]] = ()

    def __init__(
        self,
        network: Network,
        bidders: Sequence[int],
        budget: Budget,
        is_under: Callable[[int, Fraction], bool] = lambda bidder, cost: False,
        rules: Sequence[Sequence[Constraint]] = (),
    ) -> None:
        self.network, self._is_under = network, is_under
        named = [q for group in rules for q in network.rules.named_in(group)] if network.rules else []
        self._ruled = {subject for _, subject, *_ in named}
        self._names_channels = any(family in ("use", "assign") for family, *_ in named)
        self.own: dict[int, range] = {}  # each bidder's variables
        self.uses: dict[Use, int] = {}  # the variable of each channel in each cell, where channels differ
        self.variables: list[Variable] = []
        self.rows: list[Row] = []
        self.shares: dict[int, list[int]] = {}  # the variables that add up to each bidder's allocation
        self.options: dict[int | None, list[int]] = {}  # the variables of each bidder's fixed demands
        for i in bidders:
            budget.check()
            request, first = network.requests[i], len(self.variables)
            if shares := (self._add_fixed if request.options else self._add_flexible)(i, request):
                self.shares[i] = shares
            self.own[i] = range(first, len(self.variables))
        # The tie rule: larger allocations for earlier bidders, and only then earlier alternatives.
        self.order = [j for shares in self.shares.values() for j in shares]
        self.order += [j for options in self.options.values() if len(options) > 1 for j in options]

        cells = list(dict.fromkeys(cell for variable in self.variables for cell in variable.demand))
        alike = not network.clashes and all(len(network.allowed(c)) == len(network.channels) for c in cells)
        alike = alike and not self._names_channels
        self.capacity = len(network.channels) if alike else 1
        self.load, self.adjacent = (self._cell_sites if alike else self._channel_sites)(cells, budget)
        rule_rows = RuleRows(self, network.rules, rules).rows if network.rules else []
        self.size = len(self.variables)
        if network.caps:
            self._add_caps(budget)
        self.rows += rule_rows
        self._rule_conflicts = RowConflicts(self.size, rule_rows)
        self._needed = {j for row in rule_rows for j, a in row.terms.items() if a < 0 or row.equal}
        self._needs_uses = not self._needed.isdisjoint(self.uses.values())
        priced = enumerate(self.variables) if network.prices else ()
        self.costs = {j: cost for j, variable in priced if (cost := network.cost(variable.demand))}
        self.users: list[dict[int, int]] = [{} for _ in self.adjacent]
        for j, load in enumerate(self.load):
            for site, count in load.items():
                self.users[site][j] = count
        self._conflicts: dict[int, int] = {}
        self._option_masks: dict[int | None, int] = {}
        self._heavy: dict[tuple[int, int], int] = {}

    def new_digit(self) -> int:
        self.load.append({})
        return self._new(Variable(None, {}))[0]

    def can_drop(self, bidder: int) -> bool:
        """Whether every feasible point stays so, at no loss to the others, without this bidder."""
        return not self._needs_uses and self._needed.isdisjoint(self.own[bidder])

    def earners(self) -> dict[int, tuple[int, Fraction | None]]:
        """The variables in the objective, each with its bidder, and its own bid if it has one."""
        found: dict[int, tuple[int, Fraction | None]] = {}
        for i, shares in self.shares.items():
            for j in self.options.get(i) or shares:
                option = self.variables[j].option
                found[j] = i, None if option is None else self.network.requests[i].options[option][1]
        return found

    def conflicts(self, j: int) -> int:
        """As a bit mask, the other variables that cannot be 1 together with variable j."""
        if j not in self._conflicts:
            variable = self.variables[j]
            mask = 0 if variable.option is None else self._alternatives(variable.bidder)
            mask |= self._rule_conflicts.conflicts(j)
            for site, count in self.load[j].items():
                mask |= self._heavier_than(self.capacity - count, site)
            self._conflicts[j] = mask & ~(1 << j)
        return self._conflicts[j]

    def load_of(self, chosen: Iterable[int]) -> Counter[int]:
        return _added(self.load[j] for j in chosen)

    def load_on(self, sites: Iterable[int]) -> Counter[int]:
        """Each variable's load on these sites together."""
        return _added(self.users[site] for site in sites)

    def _alternatives(self, bidder: int | None) -> int:
        if bidder not in self._option_masks:
            self._option_masks[bidder] = mask_of(self.options[bidder])
        return self._option_masks[bidder]

    def _heavier_than(self, room: int, site: int) -> int:
        """The variables that put more than `room` on this site, or on one that interferes with it."""
        if (room, site) not in self._heavy:
            loads = [pair for near in (site, *self.adjacent[site]) for pair in self.users[near].items()]
            self._heavy[room, site] = mask_of([j for j, count in loads if count > room])
        return self._heavy[room, site]

    def _new(self, variable: Variable, count: int = 1) -> list[int]:
        """Several variables count in unary: each is 1 only if the one before is."""
        first = len(self.variables)
        limits.check_limit(first + count, limits.VARIABLES, "variables in the exact model")
        self.variables += [variable] * count
        digits = list(range(first, first + count))
        self.rows += [Row({later: 1, earlier: -1}, 0) for earlier, later in pairwise(digits)]
        return digits

    def _add_sum(self, parts: Sequence[int], whole: Sequence[int], times: int = 1) -> list[int]:
        if parts or whole:
            self.rows.append(Row({**dict.fromkeys(parts, 1), **dict.fromkeys(whole, -times)}, 0, equal=True))
        return list(whole)

    def _add_fixed(self, i: int, request: Request) -> list[int]:
        options = self.options[i] = []
        for k, (demand, bid) in enumerate(request.options):
            if (bid is None or bid > 0) and not self._is_hopeless(demand):
                is_ruled = self._names_channels or request.id in self._ruled
                cost = self.network.cost(demand) if self.network.prices and not is_ruled else None
                if cost and (self._is_under(i, cost) if bid is None else bid < cost):
                    continue
                options += self._new(Variable(i, demand, k))
        return self._add_sum(options, self._new(Variable(i, {}))) if len(options) > 1 else options

    def _is_hopeless(self, demand: Demand) -> bool:
        """Whether one cell, or two that interfere, ask for more channels than there are."""
        network = self.network
        for cell, count in demand.items():
            beside = [demand[other] for other in network.neighbours[cell].intersection(demand)]
            if count > len(network.allowed(cell)) or count + max(beside, default=0) > len(network.channels):
                return True
        return False

    def _add_flexible(self, i: int, request: Request) -> list[int]:
        each, cell_count = request.each, request.cell_count
        room = {c: min(request.demand.get(c, each), len(self.network.allowed(c))) for c in request.cells}
        if cell_count and not request.partial:
            counters = [self._new(Variable(i, {cell: each})) for cell in room if room[cell] == each]
        else:
            counters = [self._new(Variable(i, {cell: 1}), room[cell]) for cell in room if room[cell]]
            if cell_count and cell_count < len(counters):
                self.rows.append(Row({digits[0]: 1 for digits in counters}, cell_count))
        units = [j for digits in counters for j in digits]
        if not request.partial:
            needed = cell_count or each
            return self._add_sum(units, self._new(Variable(i, {})) if needed <= len(units) else [], needed)
        if len(request.demand) == 1:
            return units
        most = len(units) if request.demand else min(len(units), each * (cell_count or 1))
        return self._add_sum(units, self._new(Variable(i, {}), most))

    def _add_caps(self, budget: Budget) -> None:
        """One row for each cap, in order, unless even all the variables together would keep it."""
        caps = self.network.caps
        counted: dict[int, dict[int, int]] = {}
        for j, (bidder, demand, _) in enumerate(self.variables):
            budget.check()
            for number in () if bidder is None else self.network.caps_naming.get(bidder, ()):
                counted.setdefault(number, {})[j] = caps[number].counted(demand)
        for number, counts in sorted(counted.items()):
            if sum(counts.values()) > caps[number].most:
                self.rows.append(Row({j: count for j, count in counts.items() if count}, caps[number].most))

    def _cell_sites(self, cells: list[str], budget: Budget) -> tuple[list[dict[int, int]], list[set[int]]]:
        site = {cell: place for place, cell in enumerate(cells)}
        adjacent = []
        for cell in cells:
            budget.check()
            adjacent.append({site[other] for other in self.network.neighbours[cell] if other in site})
        return [{site[cell]: n for cell, n in v.demand.items()} for v in self.variables], adjacent

    def _channel_sites(self, cells: list[str], budget: Budget) -> tuple[list[dict[int, int]], list[set[int]]]:
        """Adds a variable for each channel in each cell. A cell uses as many as its winners ask for."""
        network = self.network
        asked: dict[str, dict[int, int]] = {cell: {} for cell in cells}
        for j, variable in enumerate(self.variables):
            for cell, count in variable.demand.items():
                asked[cell][j] = count
        load: list[dict[int, int]] = [{} for _ in self.variables]
        uses = [(cell, channel) for cell in cells for channel in network.allowed(cell)]
        site = {use: place for place, use in enumerate(uses)}
        adjacent = []
        for cell in cells:
            budget.check()
            own = [(cell, channel) for channel in network.allowed(cell)]
            terms = {j: -count for j, count in asked[cell].items()}
            exclusive = own if sum(asked[cell].values()) == 1 else []  # one channel at most is ever used here
            for use in own:
                (self.uses[use],) = self._new(Variable(None, {}))
                terms[self.uses[use]] = 1
                load.append({site[use]: 1})
                barred = [*network.barred_by(use), *exclusive]
                adjacent.append({site[other] for other in barred if other in site and other != use})
            self.rows.append(Row(terms, 0, equal=True))
        return load, adjacent


def _added(tables: Iterable[Mapping[int, int]]) -> Counter[int]:
    total: Counter[int] = Counter()
    for table in tables:
        for key, count in table.items():
            total[key] = total.get(key, 0) + count
    return total
