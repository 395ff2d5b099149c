"""Solves a goal region by region, and then answers for small changes to it at a cost that is just as local.

The LP's multipliers bound the whole. Wherever the incumbent loses against them, a region is solved exactly,
and widened until its optimum fits the rest. Such a *patch* proves that its loss cannot be avoided.
"""

from collections.abc import Collection, Generator, Hashable, Iterable, Mapping
from copy import copy
from fractions import Fraction
from math import lcm
from typing import Any, NamedTuple, TypeVar

from optauction.budget import Budget
from optauction.engine.goal import Change, Flipped, Goal, LinearObjective, Solution, Work, idle
from optauction.engine.plugins import Plugins
from optauction.engine.program import Row
from optauction.engine.regions.prices import SCALE, SCALE_BITS
from optauction.engine.regions.propagation import Consequences, propagate
from optauction.engine.regions.region import LocalSolver, Region, RegionProof
from optauction.engine.regions.root import price_rows

Result = TypeVar("Result")
Steps = Generator[int, None, Result]  # yields the work it has done

_WIDE_SHARE = 0.6  # of the variables; for a wider change, the warm search of the whole is mostly quicker
_WHOLE_SHARE = 0.9  # a wider region gains nothing over that search
# Each change earns a credit, and one that proves too wide pays. So where nothing is local, few are tried.
_MOST_CREDIT, _PENALTY = 20, 10
_GROWTH = 1.3  # a region widens by this factor at least, so the attempts before the last cost little
_MOST_HOPS = 3  # outwards, in one widening
_NOISE_PART = 8  # losses that add up to under one part in so many of a unit need no patch
_MOST_CHANGED = (
    0.02  # of the costs. With more, fresh multipliers are quicker than patches around the old ones
)
_FORESEEN_MICROSECONDS = 1_000  # for each variable, without the kernels


class _TooWide(Exception):
    """A question that is not local after all."""


class Patch(NamedTuple):
    """No point has gains over `ceiling` in this region, and so none loses less than `floor` there."""

    proof: RegionProof
    ceiling: int
    floor: int


class MapProof(NamedTuple):
    """The proof of a goal: multipliers in units of 2**-`exponent`, by their rows' numbers in `known`."""

    exponent: int
    multipliers: Mapping[int, int]
    known: list[Row]
    patches: list[Patch]
    ties: list[tuple[list[int], list[int] | RegionProof]]


class _Question(NamedTuple):
    """Is some point worth more than `value`, under the fixings, if `extra` is added to the objective?"""

    value: int | Fraction
    fixed: Mapping[int, bool] = {}
    extra: Mapping[int, Fraction] = {}
    any_of: Collection[int] = ()  # in search of a tie: one of these is 1, and the tie order before them holds


class _Answer(NamedTuple):
    """It holds whenever the proof's region is as it was then, and the rest leaves it no more `room`."""

    flip: frozenset[int] | None
    proof: RegionProof
    state: list[tuple[int, bool]]
    room: int


class RegionSearch:
    """It needs a goal with a start and no fixings, and an oracle that judges parts and changes."""

    def __init__(self, plugins: Plugins, budget: Budget, record: bool) -> None:
        self._plugins, self._budget, self._record = plugins, budget, record
        self._size, self._rank = plugins.program.size, {j: k for k, j in enumerate(plugins.program.tie_order)}
        self._patches: dict[int, Patch] = {}  # by each of their variables
        self._chosen: set[int] = set()
        self._witness: dict[Any, Any] = {}
        self._value = self._bound = 0  # the latter times SCALE
        self._local: LocalSolver | None = None
        self._credit, self._largest = _MOST_CREDIT, self._size
        self._patience = 0  # the work for which a change may use wide regions
        self._costs: list[int] = []
        self._answers: dict[Hashable, list[_Answer]] = {}
        self.keeps_answers = False  # which repays its memory only if `rebase` follows
        self._long_slacks: dict[int, int] = {}  # of the incumbent
        self.rows = plugins.program.rows
        self.proof: MapProof | None = None

    @property
    def solves(self) -> int:
        return 0 if self._local is None else self._local.solves

    def copy_for(self, plugins: Plugins) -> "RegionSearch":
        """One that can be pickled, and answers for the same changes. The plug-ins must not have been used."""
        other = copy(self)
        other._plugins, other.proof = plugins, None
        other._local = LocalSolver(plugins, self._prices, self._budget, self._record)
        return other

    def compare_with_whole(self, work: int) -> None:
        """Told what a search of the whole took for a change, it tries wide regions for as long."""
        self._patience = work
        if work > _FORESEEN_MICROSECONDS * self._size:
            self._credit = max(self._credit, 0)

    def holds_at(self, chosen: frozenset[int]) -> bool:
        return all(row.is_met_by(chosen) for row in self.rows)

    def maximise(self, goal: Goal) -> Work:
        steps = self._solve(goal)
        try:
            while True:
                yield next(steps), goal.known_bound if self._local is None else self._bound >> SCALE_BITS
        except StopIteration as finish:
            return finish.value
        except _TooWide:
            pass
        finally:
            if self._local is not None:
                goal.offer(Solution(frozenset(self._chosen), self._witness.copy() or None), self._value)
        return (yield from idle(goal))

    def rebase(self, objective: LinearObjective) -> Solution | None:
        """The tie rule's optimum for another objective in the same units. Distant answers are kept.

        None if the change is not local, and this search is then of no further use.
        """
        pairs = enumerate(zip(self._costs, objective.coefficients, strict=True))
        rises = {j: new - old for j, (old, new) in pairs if new != old}
        if len(rises) > max(_MOST_CHANGED * self._size, 2):
            return None
        for patch in self._patches_of(rises):
            self._bound += patch.floor
            for j in patch.proof.variables:
                del self._patches[j]
        for j, rise in rises.items():
            self._bound += self._prices.raise_cost(j, rise)
            self._value += rise * (j in self._chosen)
        self._costs, self._least, self._largest = objective.coefficients, objective.least, self._size
        try:
            # With no tolerance the gap does not grow, and so the answers hold.
            for work in self._settle(ties=True, is_tolerant=False):
                self._count(work)
        except _TooWide:
            return None
        return Solution(frozenset(self._chosen), self._witness.copy() or None)

    def reoptimise(
        self, start: Change | None, fixed: Mapping[int, bool], extra: Mapping[int, Fraction]
    ) -> tuple[Change, RegionProof] | None:
        """The optimum once some variables are fixed, or their objective coefficients rise by `extra`.

        `start` must keep the fixings, if there is one. None if the answer is not local, or no point does.
        """
        self._credit = min(self._credit + 1, _MOST_CREDIT)
        if self._credit <= 0:
            return None
        variables = self._prices.around([*fixed, *extra])
        if fixed and not extra and not any(map(self._in_every_optimum, fixed)):
            forced, tie = self._follow(fixed)
            start = tie or start
            variables.update(*([] if tie else [self._prices.rows[r].terms for r in forced.rows]))
        least = self._least + sum(amount for amount in extra.values() if amount < 0) - 1
        steps = self._answer(
            variables, _Question(self._worth(start, extra) if start else least, fixed, extra)
        )
        spent = 0
        try:
            while True:
                self._largest = int((_WHOLE_SHARE if spent < self._patience else _WIDE_SHARE) * self._size)
                self._count(work := next(steps))
                spent += work
        except StopIteration as finish:
            better, proof = finish.value
            best = better or start
            return best and (best, proof)
        except _TooWide:
            self._credit -= _PENALTY
            return None

    def _count(self, work: int) -> None:
        if not self._solver.may_compile:
            self._solver.may_compile = self._plugins.earn_kernels(
                self._budget, work, ties=False, record=self._record
            )

    @property
    def _solver(self) -> LocalSolver:
        assert self._local is not None
        return self._local

    def _solve(self, goal: Goal) -> Steps[list[Any]]:
        goal.may_compile = may_compile = self._plugins.earn_kernels(
            self._budget, _FORESEEN_MICROSECONDS * self._size, ties=goal.ties, record=self._record
        )
        prices = yield from price_rows(self._plugins, goal, self._budget)
        if prices is None or goal.best is None:
            raise _TooWide
        self._prices, self.rows, self._costs = prices, prices.rows, goal.objective.coefficients
        self._chosen, self._witness = set(goal.best.chosen), dict(goal.best.witness or {})
        self._value, self._bound, self._least = goal.value, prices.total, goal.objective.least
        self._local = LocalSolver(self._plugins, prices, self._budget, self._record)
        self._local.may_compile = may_compile
        yield from self._settle(goal.ties, is_tolerant=True)
        return []

    @property
    def _gap(self) -> int:
        return self._bound - (self._value << SCALE_BITS)

    def _settle(self, ties: bool, is_tolerant: bool) -> Steps[None]:
        while self._gap > SCALE // 2:
            yield from self._patch_losses(is_tolerant)
        if any(len(patch.proof.variables) > _WHOLE_SHARE * self._size for patch in self._patches.values()):
            raise _TooWide
        reasons = (yield from self._settle_ties()) if ties else []
        patches = list(self._patches_of(self._patches))
        self.proof = MapProof(SCALE_BITS, self._prices.multipliers, self._prices.rows, patches, reasons)

    def _patch_losses(self, is_tolerant: bool) -> Steps[None]:
        prices, noise, spots = self._prices, 0, []
        for loss, variables in sorted(prices.losses(self._chosen), key=lambda spot: spot[0]):
            noise += loss
            if noise > SCALE // _NOISE_PART:
                spots.append(variables)
        tolerance = SCALE // (_NOISE_PART * len(spots) + 1) if is_tolerant else 0
        before = self._bound, self._value
        for variables in reversed(spots):
            owners = {id(self._patches.get(j)) for j in variables}
            if (len(owners) > 1 or id(None) in owners) and self._loses_at(variables):
                yield from self._patch(prices.around(variables), tolerance)
        if before == (self._bound, self._value):
            raise _TooWide

    def _loses_at(self, variables: Collection[int]) -> bool:
        prices, chosen = self._prices, self._chosen
        if any(prices.reduced[j] and (prices.reduced[j] > 0) != (j in chosen) for j in variables):
            return True
        return any(r in prices.multipliers and prices.slack(r, chosen) for r in prices.touching(variables))

    def _patch(self, variables: set[int], tolerance: int) -> Steps[None]:
        prices = self._prices
        while True:
            region, inner = self._region(variables)
            best, ceiling, proof = yield from self._solver.maximise(
                region, region.gains, region.worth(self._chosen) + tolerance, tolerance, {}, ()
            )
            change, misfits = self._fit(region, best) if best is not None else (None, set())
            if change is not None and self._worth(change, {}) > self._value:
                self._adopt(change)
                misfits = set()
            if not misfits:
                slack = (
                    r
                    for r in region.border
                    if r in prices.multipliers
                    and prices.multipliers[r] * prices.slack(r, self._chosen) > tolerance
                )
                misfits = {j for r in slack for j in prices.rows[r].terms}
            if not misfits and region.worth(self._chosen) + tolerance >= ceiling:
                break
            variables = self._widened(region, misfits)
        patch = Patch(proof, ceiling, region.most - ceiling)
        self._bound += inner - patch.floor
        self._patches |= dict.fromkeys(region.variables, patch)

    def _settle_ties(self) -> Steps[list[tuple[list[int], Any]]]:
        """In the tie order, set each variable to 1 if some optimum allows it.

        Returns why the others stay 0, unless their reduced costs show it: contradicting rows, or a region.
        """
        prices, reasons = self._prices, list[tuple[list[int], Any]]()
        cleared: set[int] = set()
        tied_patches: set[int] = set()
        for j in self._plugins.program.tie_order:
            if j in cleared or not self._may_rise(j):
                continue
            self._budget.check()
            forced, tie = self._follow({j: True}, self._rank[j])
            if forced.is_contradicted:
                reasons.append(([j], forced.rows))
                continue
            if tie is not None:
                self._adopt(tie)
                continue
            patch, group = self._patches.get(j), [j]
            if patch is not None and id(patch) not in tied_patches:  # most often one search clears it all
                later = (k for k in patch.proof.variables if self._rank.get(k, -1) > self._rank[j])
                group += [k for k in later if self._may_rise(k)]
                tied_patches.add(id(patch))
            for suspects in [group, [j]] if len(group) > 1 else [group]:
                question = _Question(self._value - 1, any_of=suspects)
                tie, proof = yield from self._answer(prices.around(forced.flip), question)
                if tie is None:
                    reasons.append((suspects, proof))
                    cleared.update(suspects)
                    break
                if j in tie.flip:
                    self._adopt(tie)
                    break
        return reasons

    def _spare(self, j: int) -> int:
        """The most that an optimum can lose at this variable, or at a row that holds it."""
        own = self._patches[j].floor if j in self._patches else 0
        return self._gap + max(own, 0)

    def _in_every_optimum(self, j: int) -> bool | None:
        gain = self._prices.reduced[j]
        return gain > 0 if abs(gain) > self._spare(j) else None

    def _may_rise(self, j: int) -> bool:
        return j not in self._chosen and self._in_every_optimum(j) is not False

    def _follow(self, assumed: Mapping[int, bool], held: int = 0) -> tuple[Consequences, Change | None]:
        """What these values force if the first `held` of the tie order stay, and a tie if that makes one."""
        rank, chosen = self._rank, self._chosen

        def given(j: int) -> bool | None:
            return j in chosen if rank.get(j, held) < held else self._in_every_optimum(j)

        found = propagate(self._prices, chosen, assumed, given, self._spare)
        flip = frozenset(found.flip)
        if found.is_contradicted or self._worth(Change(flip, {}), {}) != self._value:
            return found, None
        return found, self._judge(flip, ())[0]

    def _answer(self, variables: set[int], question: _Question) -> Steps[tuple[Change | None, RegionProof]]:
        """The best point that beats the question's value, if any, and the proof that nothing beats that."""
        value, fixed, extra, any_of = question
        key = (frozenset(variables), value - self._value, *fixed.items(), None, *extra.items(), *any_of)
        known = self._answers.get(key, [])
        for flip, proof, state, room in known:
            if state == self._state(proof.variables) and self._room(proof.variables) <= room:
                if flip is None:
                    return None, proof
                if change := self._judge(flip, ())[0]:
                    return change, proof
        if known:  # a region that was wide enough before mostly is again
            variables = variables.union(known[0].proof.variables)
        better, proof = yield from self._search(variables, question)
        if self.keeps_answers:  # the first answer is kept too, since a change is often undone
            answer = _Answer(
                better and better.flip, proof, self._state(proof.variables), self._room(proof.variables)
            )
            self._answers[key] = [*known[:1], answer]
        return better, proof

    def _state(self, variables: Iterable[int]) -> list[tuple[int, bool]]:
        return [(self._prices.reduced[j], j in self._chosen) for j in variables]

    def _room(self, variables: Iterable[int]) -> int:
        """How far the bound lies above the incumbent, without the patches that touch these variables."""
        return self._gap + sum(patch.floor for patch in self._patches_of(variables))

    def _search(self, variables: set[int], question: _Question) -> Steps[tuple[Change | None, RegionProof]]:
        value, fixed, extra, any_of = question
        parts = lcm(*(amount.denominator for amount in extra.values()))  # values are whole in these
        better, rank = None, self._rank
        while True:
            region, inner = self._region(variables)
            gains = [gain * parts for gain in region.gains] if extra else region.gains
            for j, amount in extra.items():
                gains[region.place[j]] += int(amount * parts) << SCALE_BITS
            if any_of:
                first = min(map(rank.__getitem__, any_of))
                fixed = {j: j in self._chosen for j in region.variables if rank.get(j, first) < first}
            rest = (self._bound + inner - region.most) * parts  # what all else can add to the region's gains
            tolerance = max(SCALE - 1 - self._gap * parts, 0) // 2
            best, ceiling, proof = yield from self._solver.maximise(
                region, gains, (int(value * parts) + 1 << SCALE_BITS) - 1 - rest, tolerance, fixed, any_of
            )
            if best is None:
                return better, proof
            change, misfits = self._fit(region, best)
            if change is not None and (worth := self._worth(change, extra)) > value:
                better, value = change, worth
            if rest + ceiling >> SCALE_BITS <= value * parts:
                return better, proof
            variables = self._widened(region, misfits)

    def _region(self, variables: set[int]) -> tuple[Region, int]:
        """With the patches that it touches, and the sum of their floors, which it is to prove afresh."""
        patches = self._patches_of(variables)
        variables = variables.union(*[patch.proof.variables for patch in patches])
        if len(variables) > self._largest:
            raise _TooWide
        return Region(self._prices, variables), sum(patch.floor for patch in patches)

    def _patches_of(self, variables: Iterable[int]) -> Collection[Patch]:
        return {id(patch): patch for j in variables if (patch := self._patches.get(j))}.values()

    def _fit(self, region: Region, inside: set[int]) -> tuple[Change | None, set[int]]:
        """The incumbent with `inside` in this region, if that is feasible; and the variables of the rows
        that it breaks, or leaves with more slack at a price.
        """
        flip = frozenset([j for j in region.variables if (j in inside) != (j in self._chosen)])
        return self._judge(flip, region.place.keys())

    def _judge(self, flip: frozenset[int], settled: Collection[int]) -> tuple[Change | None, set[int]]:
        """Rows with only `settled` variables are known to hold."""
        prices = self._prices
        point, misfits, is_feasible = Flipped(self._chosen, flip), set[int](), True
        for r in prices.touching(flip):
            row = prices.rows[r]
            if not all(map(settled.__contains__, row.terms)):
                slack = self._long_slack(r, flip) if r in prices.long else prices.slack(r, point)
                is_broken = slack < 0 or (slack > 0 and row.equal)
                if is_broken or (r in prices.multipliers and slack > prices.slack(r, self._chosen)):
                    misfits.update(row.terms)
                    is_feasible = is_feasible and not is_broken
        if not is_feasible:
            return None, misfits
        verdict = self._plugins.examine_change(point, self._witness, flip - self._chosen)
        if isinstance(verdict, dict):
            return Change(flip, verdict), misfits
        for cut in verdict:
            prices.add(cut)
            misfits.update(cut.terms)
        return None, misfits

    def _long_slack(self, r: int, flip: frozenset[int]) -> int:
        if r not in self._long_slacks:
            self._long_slacks[r] = self._prices.slack(r, self._chosen)
        terms = self._prices.rows[r].terms
        return self._long_slacks[r] + sum([terms.get(j, 0) * (1 if j in self._chosen else -1) for j in flip])

    def _widened(self, region: Region, misfits: set[int]) -> set[int]:
        """Outwards from where the region's optimum did not fit, or else on all sides."""
        prices, old = self._prices, set(region.variables)
        rim = (
            misfits - old or {j for r in set(region.border) - prices.long for j in prices.rows[r].terms} - old
        )
        if not rim and not misfits:
            raise _TooWide
        wider = old | rim
        for _ in range(_MOST_HOPS):
            if len(wider) >= _GROWTH * len(old):
                break
            rim = prices.around(rim) - wider
            wider |= rim
        return wider

    def _worth(self, change: Change, extra: Mapping[int, Fraction]) -> int | Fraction:
        point = Flipped(self._chosen, change.flip)
        gained = sum([-self._costs[j] if j in self._chosen else self._costs[j] for j in change.flip])
        return self._value + gained + sum([amount for j, amount in extra.items() if j in point])

    def _adopt(self, change: Change) -> None:
        self._value = int(self._worth(change, {}))
        self._long_slacks = {r: self._long_slack(r, change.flip) for r in self._long_slacks}
        self._chosen ^= change.flip
        self._witness |= change.witness
