"""Splits a market into components: bidders that no cell, interference, cap or rule ties to the others."""

from collections.abc import Sequence
from fractions import Fraction

from optauction import limits
from optauction.budget import Budget
from optauction.interference.auction import InterferenceAuction
from optauction.interference.requests import DecodedRequest, decode
from optauction.linear.rules import Rules

# The bidders of one component, by position, with their requests.
Component = dict[int, DecodedRequest]


def find_components(
    auction: InterferenceAuction, weights: Sequence[Fraction], budget: Budget
) -> list[Component]:
    """The bidders of positive weight, by component. Certificates list their parts in this order."""
    requests = {}
    for i, bidder in enumerate(auction.bidders):
        if weights[i]:
            budget.check()
            requests[i] = decode(auction, bidder)
    reach = {i: request.cells for i, request in requests.items()}
    limits.check_limit(sum(map(len, reach.values())), limits.MODEL_TERMS, "requested cells")
    wanted_by: dict[str, list[int]] = {}
    for i, cells in reach.items():
        budget.check()
        for cell in cells:
            wanted_by.setdefault(cell, []).append(i)
    clashing: dict[str, set[str]] = {}
    for (cell, _), others in auction.clashes.items():
        clashing.setdefault(cell, set()).update(other for other, _ in others)
    capped: dict[int, list[int]] = {}  # for each cap, and then each group of rules, the bidders concerned
    caps_of: dict[int, list[int]] = {}
    for i, numbers in auction.caps_of.items():
        budget.check()
        caps_of[i] = [n for n in numbers if any(map(auction.caps[n].covers, reach.get(i, ())))]
        for number in caps_of[i]:
            capped.setdefault(number, []).append(i)
    for number, (_, bidders) in enumerate(rule_groups(auction, weights), len(auction.caps)):
        capped[number] = bidders
        for i in bidders:
            caps_of.setdefault(i, []).append(number)
    components = []
    for first in list(reach):
        if first not in reach:
            continue
        component, open_cells = [first], list(reach.pop(first))
        while open_cells:
            cell = open_cells.pop()
            if cell in wanted_by:
                budget.check()
                open_cells += [*auction.neighbours[cell], *clashing.get(cell, ())]
                for i in wanted_by.pop(cell):
                    if capped:
                        # Any one cell of a bidder under the same cap or rules leads on to that bidder.
                        partners = (other for n in caps_of.get(i, ()) for other in capped.pop(n, ()))
                        open_cells += [next(iter(requests[other].cells)) for other in partners]
                    if i in reach:
                        component.append(i)
                        open_cells += reach.pop(i)
        components.append({i: requests[i] for i in sorted(component)})
    return components


def rule_groups(auction: InterferenceAuction, weights: Sequence[Fraction]) -> list[tuple[Rules, list[int]]]:
    """The groups of added rules that concern some bidder of positive weight, each with those bidders."""
    if not auction.rules:
        return []
    position = {bidder.id: i for i, bidder in enumerate(auction.bidders) if weights[i] and auction.cells}
    wanted_by: dict[str, list[int]] = {}
    if any(family in ("use", "assign") for family, *_ in auction.rules.quantities.values()):
        for i in position.values():
            for cell in decode(auction, auction.bidders[i]).cells:
                wanted_by.setdefault(cell, []).append(i)
    groups = []
    for rules in auction.rules.binding_groups({"take": len(auction.channels)}):
        bidders: set[int] = set()
        for family, subject, *_ in rules.quantities.values():
            if family == "use":
                bidders.update(wanted_by.get(subject, ()))
            elif subject in position:
                bidders.add(position[subject])
        if bidders:
            groups.append((rules, sorted(bidders)))
    return groups
