"""The checker's reading of an interference instance: what is on sale, what is asked, and what is barred."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from fractions import Fraction
from typing import Any, NamedTuple

from optauction.budget import Budget
from optauction.errors import shown
from optauction.proofs.added_rules import AddedRules
from optauction.proofs.constraints import Constraint, linked_groups
from optauction.rationals import to_fraction

Use = tuple[str, int]  # one channel in one cell
Demand = Mapping[str, int]


class Request:
    """One bidder's entry. `options` are its fixed demands, each with its own bid if it has one."""

    def __init__(self, entry: Mapping[str, Any], all_cells: Sequence[str]) -> None:
        self.id: str = entry["id"]
        self.partial: bool = entry.get("partial", False)
        self.demand: Demand = entry.get("demand", {})
        self.has_alternatives = "alternatives" in entry
        self.options: list[tuple[Demand, Fraction | None]] = [
            (option["demand"], to_fraction(option["bid"], "a bid") if "bid" in option else None)
            for option in entry.get("alternatives", ())
        ]
        if self.demand and not self.partial:
            self.options = [(self.demand, None)]
        self.each: int = entry.get("total_channels") or entry.get("channels_per_cell", 0)
        self.cell_count: int | None = entry.get("cell_count")
        named = [cell for demand, _ in self.options for cell in demand] or list(self.demand)
        self.cells: Sequence[str] = list(dict.fromkeys(named)) or entry.get("cells") or all_cells

    def accepts(self, counts: Demand) -> bool:
        """Whether so many channels in each cell is something that this bidder asked for."""
        if not counts or min(counts.values()) < 1 or not set(self.cells).issuperset(counts):
            return False
        if self.options:
            return any(counts == demand for demand, _ in self.options)
        if self.demand:
            sizes = [(count, self.demand[cell]) for cell, count in counts.items()]
        elif self.cell_count:
            sizes = [(len(counts), self.cell_count), *((count, self.each) for count in counts.values())]
        else:
            sizes = [(sum(counts.values()), self.each)]
        return all(got <= asked if self.partial else got == asked for got, asked in sizes)


class Cap(NamedTuple):
    """The `members`, by position, together get at most `most` channels in `cells`."""

    members: list[int]
    cells: Collection[str]
    most: int

    def counted(self, counts: Demand) -> int:
        return sum(count for cell, count in counts.items() if cell in self.cells)


class Network:
    def __init__(self, instance: Mapping[str, Any], budget: Budget) -> None:
        listed = instance["channels"]
        self.channels: list[int] = list(range(1, listed + 1)) if isinstance(listed, int) else sorted(listed)
        on_sale = set(self.channels)
        self.domains = {
            cell: sorted(on_sale.intersection(domain)) for cell, domain in instance.get("domains", {}).items()
        }
        cells = instance.get("cells", [])
        self.neighbours: dict[str, set[str]] = {cell: set() for cell in cells}
        for one, other in instance["interference"]:
            self.neighbours[one].add(other)
            self.neighbours[other].add(one)
        self.clashes: dict[Use, set[Use]] = {}
        for cell, channel, other, other_channel in instance.get("conflicts", ()):
            if channel in on_sale and other_channel in on_sale:
                self.clashes.setdefault((cell, channel), set()).add((other, other_channel))
                self.clashes.setdefault((other, other_channel), set()).add((cell, channel))
        self.requests = []
        for entry in instance["bidders"]:
            budget.check()
            self.requests.append(Request(entry, cells))
        self.caps: list[Cap] = []
        self.caps_naming: dict[int, list[int]] = {}  # for each capped bidder, the positions of its caps
        position = {request.id: i for i, request in enumerate(self.requests)} if "caps" in instance else {}
        for number, entry in enumerate(instance.get("caps", ())):
            budget.check()
            where = set(entry["cells"]) if "cells" in entry else self.neighbours.keys()
            self.caps.append(Cap([position[name] for name in entry["bidders"]], where, entry["channels"]))
            for i in self.caps[-1].members:
                self.caps_naming.setdefault(i, []).append(number)
        stated = instance.get("reserve_prices", {})
        by_cell = stated if isinstance(stated, Mapping) else dict.fromkeys(cells, stated)
        self.prices = {cell: to_fraction(price, "a reserve price") for cell, price in by_cell.items()}
        most = {"take": len(self.channels)}
        self.rules = AddedRules(instance["rules"], most, budget) if "rules" in instance else None

    def cost(self, counts: Demand) -> Fraction:
        """What so many channels in each cell are worth to the seller."""
        return Fraction(sum(count * self.prices.get(cell, 0) for cell, count in counts.items()))

    def allowed(self, cell: str) -> list[int]:
        return self.domains.get(cell, self.channels)

    def barred_by(self, use: Use) -> list[Use]:
        """The uses that cannot go with this one."""
        cell, channel = use
        return [*((other, channel) for other in self.neighbours[cell]), *self.clashes.get(use, ())]

    def find_fault(self, granted: Mapping[int, Mapping[str, Sequence[int]]]) -> str | None:
        """The first rule that these winners' channels break, if any."""
        used: dict[Use, None] = {}
        for i, holding in granted.items():
            if not self.requests[i].accepts({cell: len(channels) for cell, channels in holding.items()}):
                return f"bidder {shown(self.requests[i].id)} does not get what it asked for"
            for cell, channels in holding.items():
                for channel in channels:
                    if channel not in self.allowed(cell):
                        return f"channel {shown(channel)} is not on sale in cell {shown(cell)}"
                    if (cell, channel) in used:
                        return f"channel {channel} is given twice in cell {shown(cell)}"
                    used[cell, channel] = None
        for cell, channel in used:
            for other, other_channel in used.keys() & self.barred_by((cell, channel)):
                return f"channel {channel} in {shown(cell)} interferes with {other_channel} in {shown(other)}"
        for number, cap in enumerate(self.caps, 1):
            holdings = [granted[i] for i in cap.members if i in granted]
            got = sum(cap.counted({cell: len(held) for cell, held in own.items()}) for own in holdings)
            if got > cap.most:
                return f"the bidders of cap {number} get {got} channels, and it allows {cap.most}"
        return None

    def rule_groups(self, entrants: Sequence[int]) -> list[tuple[list[Constraint], list[int]]]:
        """Each group of added rules with the entrants that it concerns, by name or by a cell's channels."""
        if self.rules is None:
            return []
        position = {self.requests[i].id: i for i in entrants if self.requests[i].cells}
        asking: dict[str, list[int]] = defaultdict(list)
        for i in entrants:
            for cell in self.requests[i].cells:
                asking[cell].append(i)
        groups = []
        for rules in self.rules.groups:
            concerned: set[int] = set()
            for family, subject, *_ in self.rules.named_in(rules):
                if family == "use":
                    concerned.update(asking[subject])
                elif subject in position:
                    concerned.add(position[subject])
            if concerned:
                groups.append((rules, sorted(concerned)))
        return groups

    def parts(
        self, entrants: Sequence[int], budget: Budget
    ) -> list[tuple[list[int], list[list[Constraint]]]]:
        """The entrants in parts that have no bearing on one another, in order of their first members.

        Each part comes with its groups of added rules.
        """
        asked = {i: self.requests[i].cells for i in entrants}
        cells = {cell for own in asked.values() for cell in own}
        rule_groups = self.rule_groups(entrants)

        def links() -> Iterator[Sequence[int | str]]:
            """Of bidders, by position, and of the cells that they ask for."""
            for i, own in asked.items():
                budget.check()
                yield [i, *own]
            for cell in cells:
                budget.check()
                yield [cell, *self.neighbours[cell] & cells]
            for (cell, _), uses in self.clashes.items():
                yield [cell, *(other for other, _ in uses if other in cells)] if cell in cells else []
            for cap in self.caps:
                budget.check()
                yield [i for i in cap.members if any(cell in cap.cells for cell in asked.get(i, ()))]
            yield from (concerned for _, concerned in rule_groups)

        groups = linked_groups([*entrants, *cells], links())
        parts: list[tuple[list[int], list[list[Constraint]]]] = [
            ([i for i in group if isinstance(i, int)], []) for group in groups
        ]
        rules_of = {i: rules for bidders, rules in parts for i in bidders}
        for rules, concerned in rule_groups:
            rules_of[concerned[0]].append(rules)
        return parts
