"""Winner determination as a Pyomo MILP (Jia, Zhang, Zhang and Liu, equations 1-3 and 7).

"paper" has their variable for each bidder, cell and channel, and a row for each edge. "strong" only
asks which channels each cell uses, and has a row for each clique.

No row depends on the bids: the rows admit exactly the feasible allocations. The bids enter through the
objective, and through the variables that are fixed at 0 because they cannot win.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from fractions import Fraction
from functools import partial
from typing import Any

import networkx as nx
import pyomo.environ as pyo
from pyomo.environ import quicksum

from optauction import limits
from optauction.budget import Budget
from optauction.errors import InputError
from optauction.interference.auction import InterferenceAuction
from optauction.interference.cliques import covering_cliques
from optauction.interference.requests import Demand, decode, refuse_several_bids
from optauction.interference.rules import cost_of
from optauction.linear.models.building import ConcreteModel, Rows, add_rules, hold
from optauction.linear.rules import Quantity
from optauction.mechanism.settings import Settings
from optauction.mechanism.weights import weigh

# {cell: {bidder: the number of channels that it receives there, as an expression}}
Received = Mapping[str, Mapping[int, Any]]


def formulate(auction: InterferenceAuction, settings: Settings) -> pyo.ConcreteModel:
    if settings.mechanism != "exact" and not settings.is_core:
        raise InputError(
            f"{settings.mechanism} does not optimise, so it has no model; use the mechanism exact"
        )
    refuse_several_bids(auction, settings.objective)
    weights = weigh(auction.bidders, settings.objective).values
    builder = _Builder(auction, settings.budget)
    builder.add_variables()
    builder.add_requests()
    received = builder.channels_received()
    named = {quantity[0] for quantity in auction.rules.quantities.values()} if auction.rules else set()
    if settings.formulation == "paper" or "assign" in named:
        builder.add_channels_as_published(received)
    elif (
        "use" not in named
        and not auction.clashes
        and (len(auction.channels) == 1 or not auction.interference)
    ):
        builder.add_set_packing(received)
    else:
        builder.add_channels(received)
    if auction.caps:
        builder.add_caps(received)
    builder.fix_losers(weights)
    model = builder.model
    if auction.rules:
        places = {bidder.id: i for i, bidder in enumerate(auction.bidders)}
        add_rules(model, auction.rules, partial(_expression_of, model, places, received))
    model.objective = pyo.Objective(expr=weighted_sum(model, auction, weights), sense=pyo.maximize)
    return model


def weighted_sum(model: pyo.ConcreteModel, auction: InterferenceAuction, weights: Sequence[Fraction]) -> Any:
    """The objective. A variable's weight and cost are netted exactly, and only then rounded."""
    terms = [(model.unit[i, n], weights[i]) for i, n in model.unit]
    for i, bidder in enumerate(auction.bidders):
        if bidder.has_several_bids:
            terms += [(model.pick[i, a], o.bid or 0) for a, o in enumerate(bidder.options)]
        elif not bidder.partial:
            terms.append((model.win[i], weights[i]))
    if auction.reserve_prices:
        net = pyo.ComponentMap(terms)
        for variable, cost in seller_costs(model, auction):
            net[variable] = net.get(variable, 0) - cost
        terms = list(net.items())
    return quicksum([float(coefficient) * variable for variable, coefficient in terms])


def seller_costs(model: pyo.ConcreteModel, auction: InterferenceAuction) -> list[tuple[Any, Fraction]]:
    """Each variable that takes channels with a reserve price, and what one unit of it costs the seller."""
    if not (prices := auction.reserve_prices):
        return []
    costs = [(take, cost_of(prices, {c: 1})) for (_, c), take in model.take.items()]
    for i, bidder in enumerate(auction.bidders):
        request = decode(auction, bidder)
        for a, demand in enumerate(request.demands if request.is_fixed else ()):
            won = model.pick[i, a] if request.has_alternatives else model.win[i]
            costs.append((won, cost_of(prices, demand.most)))
    return [(variable, cost) for variable, cost in costs if cost]


def _expression_of(model: Any, places: Mapping[str, int], received: Received, quantity: Quantity) -> Any:
    """A quantity for which the model has no variable is a sum of others, or is always 0."""
    family, first, *others = quantity
    index: Any = (first if family == "use" else places[first], *others)
    if family == "win" or (family == "unit" and others == [0] and index not in model.unit):
        return model.win[index[0]]
    if family == "take":
        return received.get(index[1], {}).get(index[0], 0)
    if family == "use" and model.component("use") is None:
        return quicksum(
            model.assign[i, *index] for i in received.get(first, ()) if (i, *index) in model.assign
        )
    return model.component(family)[index] if index in model.component(family).index_set() else 0


class _Builder:
    """Here i is a bidder, a an alternative, c a cell, k a channel, n a unit and q a clique.

    A count that cannot be met is cut down to one more than can be, which keeps the coefficients small.
    """

    def __init__(self, auction: InterferenceAuction, budget: Budget) -> None:
        self.model = ConcreteModel("interference")
        self._auction, self._budget = auction, budget
        self._requests = []
        self._open: dict[int, Demand] = {}  # the requests whose cells or amounts are left to the seller
        self._room: dict[int, dict[str, int]] = {}  # the most that each of them can get in each cell
        self._units: dict[int, range] = {}  # for each partial bidder
        variables = 0
        for i, bidder in enumerate(auction.bidders):
            budget.check()
            self._requests.append(request := decode(auction, bidder))
            if not request.is_fixed:
                asked = self._open[i] = request.demands[0]
                room = self._room[i] = {c: min(n, len(auction.allowed(c))) for c, n in asked.most.items()}
                if request.partial:
                    self._units[i] = range(min(sum(room.values()), asked.total))
                variables += len(room) + len(self._units.get(i, ()))
                limits.check_limit(variables, limits.VARIABLES, "variables in the model")
        self._alternatives = {i: r.demands for i, r in enumerate(self._requests) if r.has_alternatives}

    def constraint(self, indices: Iterable[Any]) -> Callable[[Callable[..., Any]], None]:
        """As Pyomo's `@model.Constraint(indices)`, which would log a time limit as an error in the rule."""

        def add(rule: Callable[..., Any]) -> None:
            rows = Rows(rule.__doc__)
            self.model.add_component(rule.__name__, rows)
            for index in indices:
                self._budget.check()
                rows[index] = rule(*index) if isinstance(index, tuple) else rule(index)

        return add

    def add_variables(self) -> None:
        model, room = self.model, self._room
        picks = [(i, a) for i, demands in self._alternatives.items() for a in range(len(demands))]
        takes = [(i, c) for i in room for c in room[i]]
        model.win = pyo.Var(range(len(self._requests)), domain=pyo.Binary)
        model.pick = pyo.Var(picks, domain=pyo.Binary)
        bounds = {(i, c): (0, room[i][c]) for i, c in takes}
        model.take = pyo.Var(takes, domain=pyo.NonNegativeIntegers, bounds=bounds)
        model.enter = pyo.Var([(i, c) for i, c in takes if self._open[i].counts_cells], domain=pyo.Binary)
        model.unit = pyo.Var([(i, n) for i, units in self._units.items() for n in units], domain=pyo.Binary)

    def add_requests(self) -> None:
        """The request forms of section 3.2, strict or partial, and alternatives."""
        model, asked, cells, units = self.model, self._open, self._room, self._units
        win, pick, take, enter, unit = model.win, model.pick, model.take, model.enter, model.unit
        too_many = {i: sum(room.values()) + 1 for i, room in cells.items()}

        @self.constraint(self._alternatives)
        def one_alternative(i: int) -> Any:
            """A winner gets exactly one of its alternatives."""
            return quicksum(pick[i, a] for a in range(len(self._alternatives[i]))) == win[i]

        @self.constraint(i for i in asked if (units[i] if i in units else not asked[i].counts_cells))
        def request(i: int) -> Any:
            """The channels taken are the total asked for or, for a partial bidder, the units won."""
            taken = quicksum(take[i, c] for c in cells[i])
            if i in units:
                return taken == quicksum(unit[i, n] for n in units[i])
            return taken == min(asked[i].total, too_many[i]) * win[i]

        @self.constraint(i for i in asked if asked[i].counts_cells)
        def cell_count(i: int) -> Any:
            """A winner enters as many cells as it asked for."""
            entered, wanted = quicksum(enter[i, c] for c in cells[i]), min(asked[i].cell_limit, too_many[i])
            return entered <= wanted * win[i] if i in units else entered == wanted * win[i]

        @self.constraint(enter)
        def channels_per_cell(i: int, c: str) -> Any:
            """It takes its channels in each cell that it enters."""
            wanted = min(asked[i].each, too_many[i]) * enter[i, c]
            return take[i, c] <= wanted if i in units else take[i, c] == wanted

        @self.constraint(units)
        def first_unit(i: int) -> Any:
            """A partial bidder wins if it gets anything."""
            return win[i] == (unit[i, 0] if units[i] else 0)

        @self.constraint((i, n) for i, n in unit if n)
        def unit_order(i: int, n: int) -> Any:
            """Units are won in order, so unit n says that the bidder gets more than n channels."""
            return unit[i, n] <= unit[i, n - 1]

    def channels_received(self) -> Received:
        model, allowed = self.model, self._auction.allowed
        received: dict[str, dict[int, Any]] = {}
        for i, request in enumerate(self._requests):
            self._budget.check()
            for a, demand in enumerate(request.demands):
                won = model.pick[i, a] if request.has_alternatives else model.win[i]
                for c, count in demand.most.items():
                    amount = min(count, len(allowed(c)) + 1) * won if request.is_fixed else model.take[i, c]
                    amounts = received.setdefault(c, {})
                    amounts[i] = amounts[i] + amount if i in amounts else amount
        return received

    def add_set_packing(self, received: Received) -> None:
        """With one channel, or no interference, no channel needs naming."""
        auction, load = self._auction, _loads(received)
        cliques = self._cliques(auction.graph.subgraph(load))

        @self.constraint(cliques)
        def clique(q: int) -> Any:
            """Cells that all interfere share the channels."""
            return quicksum(load[c] for c in cliques[q]) <= len(auction.channels)

        @self.constraint(c for c in load if c in auction.domains)
        def cell_domain(c: str) -> Any:
            """A cell gives out no more channels than it may use."""
            return load[c] <= len(auction.allowed(c))

    def add_channels(self, received: Received) -> None:
        auction, load = self._auction, _loads(received)
        conflicts = self._conflict_graph(load)
        use = self.model.use = pyo.Var(list(conflicts), domain=pyo.Binary)
        for c, (i, *others) in received.items() if auction.clashes else ():
            self._budget.check()
            # Where one channel at most is ever in use, the cell's channels join the cliques.
            if not others and (auction.bidders[i].demand or {}).get(c) == 1:
                conflicts.add_edges_from(nx.complete_graph([(c, k) for k in auction.allowed(c)]).edges)
        cliques = self._cliques(conflicts, least_size=2)

        @self.constraint(load)
        def supply(c: str) -> Any:
            """A cell uses as many channels as its winners receive."""
            return quicksum(use[c, k] for k in auction.allowed(c)) == load[c]

        @self.constraint(cliques)
        def clique(q: int) -> Any:
            """Of uses that all conflict, there is one at most."""
            return quicksum(use[c, k] for c, k in cliques[q]) <= 1

    def add_channels_as_published(self, received: Received) -> None:
        allowed = self._auction.allowed
        size = sum(len(amounts) * len(allowed(c)) for c, amounts in received.items())
        limits.check_limit(size, limits.VARIABLES, "variables in the model", "use the strong formulation")
        conflicts = self._conflict_graph(received)
        triples = [(i, c, k) for c, k in conflicts for i in received[c]]
        assign = self.model.assign = pyo.Var(triples, domain=pyo.Binary)

        def used(c: str, k: int) -> Any:
            return quicksum(assign[i, c, k] for i in received[c])

        @self.constraint((i, c) for c in received for i in received[c])
        def strict(i: int, c: str) -> Any:
            """A bidder is assigned just the channels that it wins."""
            return quicksum(assign[i, c, k] for k in allowed(c)) == received[c][i]

        @self.constraint(conflicts)
        def exclusive(c: str, k: int) -> Any:
            """A channel goes to one bidder at most in each cell."""
            return used(c, k) <= 1

        @self.constraint((*one, *other) for one, other in conflicts.edges)
        def interference(c: str, k: int, other_c: str, other_k: int) -> Any:
            """Two uses that conflict do not both happen."""
            return used(c, k) + used(other_c, other_k) <= 1

    def add_caps(self, received: Received) -> None:
        auction = self._auction
        counted: dict[int, list[Any]] = {}
        for c, amounts in received.items():
            self._budget.check()
            for i, amount in amounts.items():
                for number in auction.caps_of.get(i, ()):
                    if auction.caps[number].covers(c):
                        counted.setdefault(number + 1, []).append(amount)
        on_sale = len(auction.channels) * len(auction.cells)

        @self.constraint(sorted(counted))
        def cap(m: int) -> Any:
            """The bidders of the m-th cap together receive at most its channels in its cells."""
            return quicksum(counted[m]) <= min(auction.caps[m - 1].channels, on_sale)

    def fix_losers(self, weights: Sequence[Fraction]) -> None:
        """A bid of no weight gets nothing. The rows already bar a demand that is not on sale."""
        model, allowed = self.model, self._auction.allowed
        for i, request in enumerate(self._requests):
            if not weights[i]:
                hold(model.win[i])
            for a, demand in enumerate(request.demands if request.is_fixed else ()):
                if demand.is_worthless or any(n > len(allowed(c)) for c, n in demand.most.items()):
                    hold(model.pick[i, a] if request.has_alternatives else model.win[i])

    def _conflict_graph(self, cells: Mapping[str, Any]) -> nx.Graph:
        """A node for each (cell, channel), and an edge where two may not both be in use."""
        auction = self._auction
        size = sum(len(auction.allowed(c)) * (1 + len(auction.neighbours[c])) for c in cells)
        limits.check_limit(size, limits.MODEL_TERMS, "terms in the model")
        graph: nx.Graph = nx.Graph()
        graph.add_nodes_from((c, k) for c in cells for k in auction.allowed(c))
        for c, k in list(graph):
            self._budget.check()
            barred = [*((other, k) for other in auction.neighbours[c]), *auction.clashes.get((c, k), ())]
            graph.add_edges_from(((c, k), use) for use in sorted(barred) if use in graph)
        return graph

    def _cliques(self, graph: nx.Graph, least_size: int = 1) -> dict[int, list[Any]]:
        """Cliques that cover the graph, numbered from 1."""
        nodes = sorted(graph)
        number = {node: n for n, node in enumerate(nodes)}
        adjacent = [{number[other] for other in graph[node]} for node in nodes]
        cliques = (clique for clique in covering_cliques(adjacent, self._budget) if len(clique) >= least_size)
        return {q: [nodes[n] for n in clique] for q, clique in enumerate(cliques, 1)}


def _loads(received: Received) -> dict[str, Any]:
    return {c: quicksum(amounts.values()) for c, amounts in received.items()}
