"""Lists the distinct allocations of a 0/1 program."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cache, reduce
from operator import and_
from typing import NamedTuple

import numpy as np

from optauction.budget import Budget
from optauction.engine import Engine, Goal, LinearObjective, Plugins, Row
from optauction.masks import set_bits
from optauction.pricing.listed.listing import Listing, plain_listing

MOST_ALLOCATIONS = 20_000  # with more, a row's matrix products are no quicker than its exact solve
_MOST_STATES = 300_000  # at one time, which take about 100 MB
_MOST_VARIABLES = 2_000  # a state holds a number for each row, so beyond this each is slow and large
_FEW_STATES = 4_000  # at one time: a wider sweep is seldom quicker than the search for maximal sets
_VARIABLES_PER_STEP = 100  # a state is a long integer, so each so many variables make it a step dearer
_STATES_PER_CALL = 100  # what a call of the engine, or of the oracle, counts for in the effort

Terms = Mapping[int, int | Fraction]


class Allotment(NamedTuple):
    """A bidder's allocation, as `constant` plus `terms` over the program's variables.

    `alternatives` has the variable of each, or None if it cannot be won, and `scales` the ratio of each one's
    own bid, if any, to the bidder's. `own_cost` is a constant and terms too, for weighted core prices alone.
    """

    terms: Terms
    constant: int | Fraction = 0
    alternatives: Sequence[int | None] = ()
    scales: Sequence[Fraction] = ()
    own_cost: tuple[int | Fraction, Terms] | None = None


@dataclass
class _Effort:
    steps: int
    width: int  # the most states at one time
    budget: Budget

    def spend(self, steps: int) -> bool:
        """Whether there were so many left."""
        self.budget.check()
        self.steps = self.steps - steps if steps <= self.width else -1
        return self.steps >= 0


def list_allocations(
    plugins: Plugins,
    shares: Mapping[int, Allotment],
    cost: Terms,
    effort: int,
    budget: Budget,
    unit_costs: Sequence[Fraction] | None = None,
) -> Listing | None:
    """The listing for the bidders in `shares`, or None if it takes more than `effort` steps.

    `unit_costs` lets larger parts be listed. It is the caller's word that each allocation is 0 or 1 at one
    bid, that it costs the seller just so much, and that no row of the program keeps a winner from leaving.
    """
    width = _MOST_STATES if unit_costs is None else _FEW_STATES
    steps = effort // (1 + plugins.program.size // _VARIABLES_PER_STEP)
    listing = _list_all(plugins, shares, cost, _Effort(steps, width, budget))
    if listing is None and unit_costs is not None:
        sets = _maximal_sets(plugins, shares, effort // (_STATES_PER_CALL + plugins.program.size), budget)
        if sets is not None:
            listing = plain_listing(list(shares), 1, [[int(i in won) for i in shares] for won in sets])
            own_costs = listing.amounts.astype(float) * np.array(unit_costs, float)
            listing = replace(listing, unit_costs=unit_costs, own_costs=own_costs)
    return listing if listing is not None and len(listing.amounts) <= MOST_ALLOCATIONS else None


def _list_all(
    plugins: Plugins, shares: Mapping[int, Allotment], cost: Terms, effort: _Effort
) -> Listing | None:
    if plugins.program.size > _MOST_VARIABLES:
        return None
    count, weighted = len(shares), any(share.own_cost for share in shares.values())
    scales = {column: share.scales for column, share in enumerate(shares.values()) if share.scales}
    # The sums that tell allocations apart: the amounts, the alternatives where they matter, the own costs.
    sums = [(share.constant, share.terms) for share in shares.values()]
    for share in shares.values():
        told = share.alternatives if scales or weighted else ()
        sums.append((0, {j: number for number, j in enumerate(told, 1) if j is not None}))
    sums += [share.own_cost or (0, {}) for share in shares.values()]
    unit = math.lcm(*(a.denominator for first, terms in (*sums, (0, cost)) for a in (first, *terms.values())))
    whole = [{j: int(a * unit) for j, a in terms.items()} for _, terms in sums]
    points = _cheapest_points(plugins, whole, {j: int(a * unit) for j, a in cost.items()}, effort)
    if points is None:
        return None
    table, costs = points
    table += np.array([int(constant * unit) for constant, _ in sums], object)
    own_costs = (table[:, 2 * count :] / unit).astype(float)
    cheapest: dict[tuple[int, ...], int] = {}  # of the points that differ only in their own costs
    for place in np.argsort(costs, kind="stable").tolist():
        first = cheapest.setdefault(tuple(table[place, : 2 * count]), place)
        if first != place and costs[first] == costs[place]:
            own_costs[first] = np.nan
    kept = list(cheapest.values())
    amounts, alternatives = table[kept, :count], (table[kept, count : 2 * count] // unit).astype(int)
    listing = Listing(list(shares), unit, amounts, costs[kept], alternatives, scales, own_costs[kept])
    return listing.maximal(weighted)


def _cheapest_points(
    plugins: Plugins, sums: Sequence[Mapping[int, int]], cost: Mapping[int, int], effort: _Effort
) -> tuple[np.ndarray, np.ndarray] | None:
    """Each set of values that the sums can take, and its least cost. The oracle's cuts start a new sweep."""
    labels, start, fields, shift = [0] * plugins.program.size, 0, [], 0
    for terms in sums:  # side by side in one integer, each counted from its least value
        least = sum(a for a in terms.values() if a < 0)
        width = sum(map(abs, terms.values())).bit_length()
        for j, a in terms.items():
            labels[j] += a << shift
        fields.append((shift, (1 << width) - 1, least))
        start, shift = start - (least << shift), shift + width
    rows, oracle = [*plugins.program.rows, *plugins.starting_cuts()], _Oracle(plugins)
    while True:
        points = _sweep(plugins, rows, labels, cost, effort)
        cuts = [] if plugins.conflicts_decide else oracle.cuts([bits for _, bits in points.values()], effort)
        if effort.steps < 0:
            return None
        if not cuts:
            packed = np.array(list(points), object) + start
            table = np.column_stack([(packed >> shift & mask) + least for shift, mask, least in fields])
            return table, np.array([paid for paid, _ in points.values()], object)
        rows += cuts


class _Oracle:
    """Asks about each point once, and not at all where a larger one answers for it."""

    def __init__(self, plugins: Plugins) -> None:
        self._plugins, self._accepted = plugins, set[int]()
        self._holders = [0] * plugins.program.size  # for each variable, as bits, the accepted points with it

    def cuts(self, points: Sequence[int], effort: _Effort) -> list[Row]:
        """Cuts that exclude some of these points, if any is infeasible."""
        cuts: list[Row] = []
        for point in sorted(set(points) - self._accepted, key=int.bit_count, reverse=True):
            chosen = frozenset(set_bits(point))
            if self._plugins.accepts_subsets and reduce(and_, (self._holders[j] for j in chosen), -1):
                continue
            if all(cut.is_met_by(chosen) for cut in reversed(cuts)):
                if not effort.spend(_STATES_PER_CALL):
                    break
                if isinstance(verdict := self._plugins.examine(chosen), list):
                    cuts += verdict
                    continue
                for j in chosen:
                    self._holders[j] |= 1 << len(self._accepted)
                self._accepted.add(point)
        return cuts


def _sweep(
    plugins: Plugins, rows: Sequence[Row], labels: Sequence[int], cost: Mapping[int, int], effort: _Effort
) -> dict[int, tuple[int, int]]:
    """For each sum of labels, the cost and the bits of a cheapest point; nothing if the effort runs out.

    Decides the variables in order, and merges partial points that leave the same choices. The room in all
    rows is one integer, with a guard bit above each row's field that is borrowed when the row is overfilled.
    """
    uses = [[0, 0] for _ in labels]  # the room that each variable takes by being 0, and by being 1
    closing, room, guards, shift = [0] * len(labels), 0, 0, 0
    for terms, bound in (side for row in rows for side in row.inequalities() if row.terms):
        spare = bound - sum(a for a in terms.values() if a < 0)
        width = max(spare, *map(abs, terms.values())).bit_length()
        for j, a in terms.items():
            uses[j][a > 0] += abs(a) << shift
        closing[max(terms)] |= ((1 << width) - 1) << shift
        room, guards, shift = room + (spare << shift), guards | 1 << (shift + width), shift + width + 1
    states = {(room | guards, 0, 0): (0, 0)}  # by the room, the later variables ruled out, and the label
    for j, (use_at_zero, use_at_one) in enumerate(uses):
        if not effort.spend(len(states)):
            return {}
        still_open, conflicts, price = ~closing[j], plugins.conflicts(j) >> j + 1, cost.get(j, 0)
        grown: dict[tuple[int, int, int], tuple[int, int]] = {}
        for (room, barred, label), held in states.items():
            if (left := room - use_at_zero) & guards == guards:
                state = (left & still_open, barred >> 1, label)
                grown[state] = min(held, grown.get(state, held))
            if not barred & 1 and (left := room - use_at_one) & guards == guards:
                state = (left & still_open, barred >> 1 | conflicts, label + labels[j])
                taken = (held[0] + price, held[1] | 1 << j)
                grown[state] = min(taken, grown.get(state, taken))
        states = grown
    return {label: held for (_, _, label), held in states.items()}


def _maximal_sets(
    plugins: Plugins, shares: Mapping[int, Allotment], calls: int, budget: Budget
) -> list[frozenset[int]] | None:
    """The maximal sets of bidders who can win together, found without passing through their subsets."""
    program, owner = plugins.program, {j: i for i, share in shares.items() for j in share.terms}
    engine = Engine(program, plugins, budget)
    head_count = LinearObjective([int(j in owner) for j in range(program.size)])

    def can_win(bidders: frozenset[int]) -> bool:
        absent = {j: False for j, i in owner.items() if i not in bidders}
        goal = Goal(program, head_count, fixed=absent, cutoff=len(bidders) - 1)
        engine.maximise(goal)
        return goal.best is not None

    @cache
    def clash(one: int, other: int) -> bool:
        return all(plugins.conflicts(j) >> k & 1 for j in shares[one].terms for k in shares[other].terms)

    found: list[frozenset[int]] = []
    pending = [(frozenset[int](), [i for i, share in shares.items() if share.terms])]
    while pending:
        taken, rest = pending.pop()
        if (calls := calls - 1) < 0 or len(found) > MOST_ALLOCATIONS:
            return None
        everyone = taken.union(rest)
        if any(everyone <= known for known in found):
            continue
        if not rest or can_win(everyone):
            found.append(everyone)
            continue
        pending.append((taken, rest[1:]))
        more = taken | {rest[0]}
        if any(more <= known for known in found) or can_win(more):
            pending.append((more, [i for i in rest[1:] if not clash(rest[0], i)]))
    return found
