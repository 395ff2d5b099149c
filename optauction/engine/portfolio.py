"""Runs the searches that suit a program in turns, and gives most time to the one that is gaining fastest.

Turns are measured in counted work, not by the clock, so that a run can be repeated exactly.
"""

import math
from bisect import bisect_right
from collections.abc import Callable, Generator
from dataclasses import dataclass
from enum import IntEnum, auto
from functools import cached_property
from operator import attrgetter
from typing import TYPE_CHECKING, NamedTuple, cast

from optauction.budget import Budget
from optauction.engine.clique_cover import CliqueCover, is_independent_set_problem, suits_objective
from optauction.engine.enumeration import Enumeration, has_few_long_rows
from optauction.engine.goal import Goal, Proof, Tree, Work, idle
from optauction.engine.plugins import Plugins
from optauction.engine.program import Program, longest_local_row
from optauction.errors import SolverError

if TYPE_CHECKING:
    from optauction.engine.branch_and_cut.search import BranchAndCut
    from optauction.engine.regions.search import RegionSearch

    Search = CliqueCover | BranchAndCut | Enumeration | RegionSearch


class Method(IntEnum):
    CLIQUE_COVER = auto()
    BRANCH_AND_CUT = auto()
    ENUMERATION = auto()
    REGIONS = auto()


@dataclass(frozen=True)
class Tuning:
    """How the searches share the time. These numbers affect speed only. Work is in rough microseconds.

    Attributes
    ----------
    head_start
        The favourite works this long alone, so easy goals never pay for building another search.
    handicap, outclassed
        The favourite then does `handicap` times another's work, so a right guess wastes a fifth at most. It
        does `outclassed` times as much if it should finish that many times sooner.
    stall, map_stall
        After `stall` work on one goal, the plug-ins get turns to improve the incumbent. A search by regions
        has `map_stall` more for each variable, since it gains nothing from them.
    tiny
        Up to this many vertices, covers finish before an LP could be set up.
    small
        Up to this many, covers are the first favourite unless the graph is sparse.
    medium
        Up to this many, they are the first favourite on a dense graph, however its conflicts are given.
    largest
        Beyond this many, covers are not tried, since their table of conflicts would take too much memory.
    sparse_degree, sparse_density
        Under either, cliques are too small for covers to bound well, and the LP is nearly integral.
    dense
        The share of all pairs in conflict from which a graph counts as dense.
    least_map, map_parts
        Regions are tried from so many variables on, if the rows of a typical one hold under one part in so
        many of them all.
    long_rows
        So many rows that span the map, such as added rules, do not count against that.
    """

    head_start: int = 100_000
    handicap: int = 5
    outclassed: int = 25
    stall: int = 200_000
    map_stall: int = 2_000
    tiny: int = 30
    small: int = 50
    medium: int = 130
    largest: int = 5_000
    sparse_degree: float = 3
    sparse_density: float = 0.05
    dense: float = 0.15
    least_map: int = 300
    map_parts: int = 10
    long_rows: int = 20


TUNING = Tuning()
_DENSITY_SAMPLE = 120  # vertices at most, which is enough to tell a sparse graph from a dense one
_PAUSE_INTERVAL = 50_000  # microseconds, after which the caller may report progress or turn to another goal
_FIRST_REVIEW = 2  # head starts pass before the shares are judged, so that a second search has had turns
_REVIEW_GROWTH = 1.5  # geometric, since an outlook changes little until much more work is done
_HELPER_TRIALS = 4  # the helper's handicap rises by so many in each `stall` of work without a success
_LONGEST_WAIT = 2_000_000  # microseconds for an incumbent, beyond which a bound is worth more
# The rough time of finding a row, of ordering a pair of vertices, and of a cold LP by its basis cubed.
_ROW_MICROSECONDS, _PAIRS_PER_MICROSECOND, _CUBES_PER_MICROSECOND = 10, 20, 1000


class _Outlook(NamedTuple):
    work_left: float
    bound: float


class _Turns:
    """One search's part in a goal. Whichever has the least `charge` goes next."""

    def __init__(self, plugins: Plugins, begin: Callable[[], Work], charge: float, handicap: int) -> None:
        self._plugins, self._begin, self.charge, self.handicap = plugins, begin, charge, handicap
        self._run: Work | None = None
        self._spent, self._bounds = [0], [math.inf]  # after each turn

    @property
    def spent(self) -> int:
        return self._spent[-1]

    def take(self, on_charge: Callable[[float], None] | None) -> tuple[int, int]:
        """One turn. While the oracle holds it up, `on_charge` is told the charge so far."""
        plugins = self._plugins
        before, outer = plugins.work, plugins.meanwhile
        self._run = self._run or self._begin()
        plugins.meanwhile = (lambda: on_charge(self.charge + plugins.work - before)) if on_charge else None
        try:
            work, bound = next(self._run)
        finally:
            plugins.meanwhile = outer
        work += plugins.work - before
        self.charge += work * self.handicap if work else math.inf  # a turn with no work is the last
        self._spent.append(self._spent[-1] + work)
        self._bounds.append(bound)
        return work, bound

    def outlook(self, value: int) -> _Outlook:
        """Supposes that the bound goes on falling towards `value` as in the latter half of the work."""
        half = max(bisect_right(self._spent, self._spent[-1] // 2) - 1, 1)
        bound = self._bounds[-1]
        if half >= len(self._bounds) or self._bounds[half] <= bound:
            return _Outlook(math.inf, bound)
        work, fall = self._spent[-1] - self._spent[half], self._bounds[half] - bound
        return _Outlook(work * (bound - value) // fall, bound)

    def end(self) -> None:
        if self._run is not None:
            self._run.close()


class Engine:
    """Solves goals on one program exactly. Cuts, the LP basis and branching statistics carry over.

    Parameters
    ----------
    program : Program
    plugins : Plugins, optional
        By default, conflicts and a heuristic are derived from the rows.
    budget : Budget, optional
        When it runs out, `maximise` raises OutOfTime and leaves the incumbent and a bound in the goal.
    record : bool
        Whether to keep a proof of each goal.
    """

    def __init__(
        self,
        program: Program,
        plugins: Plugins | None = None,
        budget: Budget | None = None,
        record: bool = False,
    ) -> None:
        self.program, self._plugins = program, plugins or Plugins(program)
        self._budget, self._record = budget or Budget(), record
        self._methods = choose_methods(self._plugins, record)  # the favourite first
        self.regions: RegionSearch | None = None
        self._searches: dict[Method, Search] = {}

    @property
    def solves(self) -> int:
        """The LPs solved, the clique-cover nodes visited and the levels enumerated so far."""
        return sum(search.solves for search in self._searches.values())

    @cached_property
    def is_map(self) -> bool:
        return is_map(self._plugins)

    def maximise(self, goal: Goal) -> None:
        """Leaves the optimum in `goal.best`, or None there if no point is feasible."""
        for _ in self.pursue(goal):
            pass

    def pursue(self, goal: Goal, by_regions: bool = False) -> Generator[int, None, None]:
        """As `maximise`, but pauses now and then, and yields its work so far.

        With `by_regions`, a large sparse program may be solved by regions; `regions` then answers for changes
        to this goal. It must have a start and no fixings, and the plug-ins must judge parts and changes.
        """
        if goal.program is not self.program or self._plugins.program is not self.program:
            raise ValueError("the goal or the plug-ins belong to another program; build them on the engine's")
        self._budget.check()
        methods = self._methods
        if Method.CLIQUE_COVER in methods and not suits_objective(self._plugins, goal.objective):
            methods = [Method.BRANCH_AND_CUT]
        if by_regions:
            self.regions = None
            self._searches.pop(Method.REGIONS, None)
        if by_regions and self.is_map:
            methods = [Method.REGIONS, Method.BRANCH_AND_CUT]
        method, trees = yield from self._race(goal, methods)
        methods.remove(method)
        methods.insert(0, method)  # the winner is the favourite for the next goal
        if method is Method.REGIONS:
            self.regions = cast("RegionSearch", self._searches[method])
        self._recheck(goal, method)
        goal.bound = goal.target
        goal.proof = Proof(trees, self._searches[method].rows) if self._record else None

    def _race(self, goal: Goal, methods: list[Method]) -> Generator[int, None, tuple[Method, list[Tree]]]:
        """The search that finishes first, and its trees."""
        searches = {method: self._turns(method, goal, method is methods[0]) for method in methods}
        stall = TUNING.stall + (TUNING.map_stall * self.program.size if Method.REGIONS in methods else 0)
        helper = _Turns(self._plugins, lambda: self._plugins.improve(goal, self._budget), stall, 1)
        everyone = [*searches.values(), helper]
        next_review, next_pause = _FIRST_REVIEW * TUNING.head_start, 0
        spent = latest = succeeded = 0  # the work in all, in the last turn, and the helper's at its last gain

        def take(turns: _Turns) -> None:
            nonlocal spent, latest, succeeded
            if not goal.may_compile and self.program.size > TUNING.tiny:
                goal.may_compile = self._plugins.earn_kernels(
                    self._budget, latest, ties=goal.ties, record=self._record
                )
            value = goal.value
            latest, bound = turns.take(None if turns is helper else help_until)
            goal.bound, spent = max(min(goal.bound, bound), goal.value), spent + latest
            if turns is helper:  # its share falls as its last success recedes
                succeeded = helper.spent if goal.value > value else succeeded
                patience = succeeded + TUNING.stall // _HELPER_TRIALS
                helper.handicap = min(max(helper.spent // patience, 1), TUNING.outclassed)

        def help_until(charge: float) -> None:
            while helper.charge < charge:
                take(helper)

        try:
            while True:
                turns = min(everyone, key=attrgetter("charge"))
                take(turns)
                if spent >= next_review and len(searches) > 1:
                    next_review = int(spent * _REVIEW_GROWTH)
                    _share_by_progress(searches, goal.value)
                if spent >= next_pause:
                    next_pause = spent + _PAUSE_INTERVAL
                    yield spent
        except StopIteration as finish:
            return next(method for method in methods if searches[method] is turns), finish.value
        finally:
            for turns in everyone:
                turns.end()

    def _turns(self, method: Method, goal: Goal, is_favourite: bool) -> _Turns:
        def begin() -> Work:
            if method is Method.CLIQUE_COVER and not self._suits_covers:
                self._methods = [Method.BRANCH_AND_CUT]
                return idle(goal)
            return self._search(method, goal).maximise(goal)

        if is_favourite:
            is_cold = method is Method.BRANCH_AND_CUT and method not in self._searches
            return _Turns(self._plugins, begin, _wait_for_incumbent(self._plugins) if is_cold else 0, 1)
        setting_up = 0 if method in self._searches else _first_step(self._plugins, method)
        return _Turns(self._plugins, begin, TUNING.head_start + TUNING.handicap * setting_up, TUNING.handicap)

    @cached_property
    def _suits_covers(self) -> bool:
        return self.program.size <= TUNING.medium or is_independent_set_problem(self._plugins)

    def _recheck(self, goal: Goal, method: Method) -> None:
        if goal.best is not None and not (
            goal.admits(goal.best.chosen)
            and goal.objective.at(goal.best.chosen) == goal.value
            and self._searches[method].holds_at(goal.best.chosen)
        ):
            raise SolverError("an optimum failed its recheck against the rows; please report this instance")

    def _search(self, method: Method, goal: Goal) -> "Search":
        if method not in self._searches:
            if method is Method.CLIQUE_COVER:
                self._searches[method] = CliqueCover(
                    self._plugins, goal.objective, self._budget, self._record
                )
            elif method is Method.ENUMERATION:
                self._searches[method] = Enumeration(self._plugins, self._budget)
            elif method is Method.REGIONS:
                from optauction.engine.regions.search import RegionSearch  # loads HiGHS

                self._searches[method] = RegionSearch(self._plugins, self._budget, self._record)
            else:
                from optauction.engine.branch_and_cut.search import BranchAndCut  # loads HiGHS

                self._searches[method] = BranchAndCut(self._plugins, self._budget, self._record)
        return self._searches[method]


def _share_by_progress(searches: dict[Method, _Turns], value: int) -> None:
    """A search whose bound has not moved yet cannot be judged, and keeps its share.

    Regions never lose theirs: their bound falls in jumps, and if they finish, changes to the goal are cheap.
    """
    outlooks = {method: turns.outlook(value) for method, turns in searches.items()}
    if any(outlook.bound == math.inf for outlook in outlooks.values()):
        return
    best = min(outlooks.values(), key=attrgetter("bound") if Method.REGIONS in searches else None)
    for method, outlook in outlooks.items():
        is_outclassed = outlook.work_left > TUNING.outclassed * best.work_left and outlook.bound > best.bound
        if outlook == best or method is Method.REGIONS:
            searches[method].handicap = 1
        else:
            searches[method].handicap = TUNING.outclassed if is_outclassed else TUNING.handicap


def _first_step(plugins: Plugins, method: Method) -> int:
    """The work before a search has any bound: a fit to ordering the vertices, or to a cold LP."""
    size = plugins.program.size
    if method is Method.CLIQUE_COVER:
        return size * size // _PAIRS_PER_MICROSECOND
    basis = min(size, plugins.expected_rows)
    return basis**3 // _CUBES_PER_MICROSECOND


def _wait_for_incumbent(plugins: Plugins) -> int:
    """The first LP cannot pause. So where it, or even finding its rows, is slow, an incumbent comes first."""
    solving = _first_step(plugins, Method.BRANCH_AND_CUT) // TUNING.handicap
    return min(max(plugins.expected_rows * _ROW_MICROSECONDS, solving), _LONGEST_WAIT)


def is_map(plugins: Plugins) -> bool:
    """Whether a typical variable's neighbours and theirs are a small part of the program."""
    size = plugins.program.size
    if (
        size < TUNING.least_map
        or not size / TUNING.map_parts < plugins.expected_rows < size * TUNING.map_parts
    ):
        return False
    rows = [*plugins.program.rows, *plugins.starting_cuts()]
    lengths = [len(row.terms) for row in rows]
    short = [length for length in lengths if length <= longest_local_row(size)]
    counted = short if len(lengths) - len(short) <= TUNING.long_rows else lengths
    return sum(length**2 for length in counted) * TUNING.map_parts < size * size


def choose_methods(plugins: Plugins, record: bool = False) -> list[Method]:
    """The searches worth running, the first favourite first. Enumeration leaves no proof.

    Whether covers can express the rows of a large program is found out only if they get a turn.
    """
    covers, lp = Method.CLIQUE_COVER, Method.BRANCH_AND_CUT
    program = plugins.program
    size, is_medium = program.size - len(plugins.groups), program.size <= TUNING.medium
    may_enumerate = not record and has_few_long_rows(plugins)
    if (
        size > TUNING.largest
        or not plugins.conflicts_decide
        or ((is_medium or may_enumerate) and not is_independent_set_problem(plugins))
    ):
        return [Method.ENUMERATION, lp] if may_enumerate else [lp]
    if size <= TUNING.tiny and is_medium:
        return [covers]
    heads = {group.head for group in plugins.groups}
    sample = [j for j in range(program.size) if j not in heads][:: 1 + size // _DENSITY_SAMPLE]
    degree = sum(plugins.conflicts(j).bit_count() for j in sample) / len(sample)
    density = degree / size
    if degree < TUNING.sparse_degree or density < TUNING.sparse_density:
        return [lp]
    is_sooner = _first_step(plugins, covers) < _first_step(plugins, lp)
    favoured = density >= TUNING.dense and (size <= TUNING.medium or plugins.has_bare_edges or is_sooner)
    return [covers, lp] if favoured or size <= TUNING.small else [lp, covers]
