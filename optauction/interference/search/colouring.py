"""The feasibility oracle: assigns channels to a load, or finds cuts that exclude it.

A quick repair comes first. Where that leaves a site short, ever larger balls around it go to the SAT solver.
"""

import math
from collections import Counter
from collections.abc import Callable, Collection, Container, Iterable, Iterator, Mapping
from functools import cache, partial
from itertools import islice

import numpy as np

from optauction.budget import Budget
from optauction.engine import Row
from optauction.errors import SolverError
from optauction.interference.search.clique_families import family_cut
from optauction.interference.search.encoding import ChannelLayout
from optauction.interference.search.palette import Colouring, Load, exhaust
from optauction.interference.search.repair import Repairer
from optauction.interference.search.sat_colouring import SatColourer
from optauction.interference.search.separation import site_clique_cuts

_QUICK_MOVES = 30  # of tabu search: enough to repair the last colouring when the load has changed little
_FIRST_EFFORT = 400  # moves, conflicts or palettes, before the three searches take turns again
_EFFORT_GROWTH = 3  # geometric, so the failed attempts cost less than the last one
_CONFLICTS_PER_PALETTE = 5  # they take about as long
_FIRST_BALL = 4  # sites; a smaller obstacle is a clique, which is found earlier
_BALL_GROWTH = 3
_QUICK_BALLS = 3  # around a short site are searched for a family of cliques before the SAT solver is asked
_LEAST_TRIALS, _CONFLICTS_PER_TRIAL = 4, 50
_MOST_SAT_CHANNELS = 32  # with more, their symmetry defeats a SAT solver, and the palettes do better
_MICROSECONDS_PER_SITE, _MICROSECONDS_PER_CONFLICT = 8, 10


class Colourer:
    def __init__(self, encoding: ChannelLayout, budget: Budget, charge: Callable[[int], None]) -> None:
        self._encoding, self._budget, self._charge = encoding, budget, charge
        self._repairer = Repairer(encoding.adjacent, encoding.capacity, budget)
        self._sat = SatColourer(encoding.adjacent, encoding.capacity, budget)
        self._recent: Colouring = {}  # successive loads differ little, so repair starts from here
        self._fruitless: dict[int, int] = {}  # by a load's hash, the trials that found no family of cliques

    def use_kernels(self) -> None:
        self._repairer.may_compile = True

    def colour(self, chosen: Collection[int], may_give_up: bool = False) -> Colouring | list[Row]:
        """A colouring of these variables' load, or valid rows that they violate: none, if it gives up."""
        return self._colour(self._encoding.load_of(chosen), chosen, may_give_up)

    def colour_most(self, chosen: Collection[int], worth: np.ndarray) -> tuple[set[int], Colouring]:
        """A quick attempt for a guess, which drops the cheapest variable wherever a site is left short."""
        encoding, kept = self._encoding, set(chosen)
        load = encoding.load_of(chosen)
        core, easy = self._peel(load)
        colouring, short = self._repairer.repair(core, self._recent, {}, _QUICK_MOVES + len(core))
        self._recent |= colouring
        missing = Counter(short)
        for site in short:
            if missing[site] > 0:
                dropped = min(kept.intersection(encoding.users[site]), key=worth.__getitem__)
                kept.remove(dropped)
                missing.subtract(encoding.load[dropped])
        return kept, self._repairer.finish(load, colouring, easy, {})

    def recolour(
        self, chosen: Container[int], colouring: Mapping[int, int], added: Iterable[int]
    ) -> Colouring | list[Row]:
        """The changes that make room for the `added` variables, found as near to them as may be; or cuts."""
        encoding = self._encoding

        @cache
        def load_at(site: int) -> int:
            return sum([count for j, count in encoding.users[site].items() if j in chosen])

        for ball in self._balls([site for j in added for site in encoding.load[j]], load_at):
            load, barred = {site: load_at(site) for site in ball}, dict[int, int]()
            for site in ball:
                for other in encoding.adjacent[site]:
                    if other not in load and load_at(other):
                        barred[site] = barred.get(site, 0) | colouring[other]
            core, easy = self._peel(load, barred)
            changes, short = self._repairer.repair(core, colouring, barred, 0)
            if short and encoding.capacity <= _MOST_SAT_CHANNELS:
                before = self._sat.conflicts
                fits, obstacle = self._attempt(core, barred, _FIRST_EFFORT)
                if fits:
                    changes, short = self._sat.colouring(core), []
                elif obstacle:
                    cuts = self._cuts_from(core, short) or self._family_cuts(
                        obstacle, self._sat.conflicts - before
                    )
                    return cuts or [self._cut(chosen, obstacle, _FIRST_EFFORT)]
            if not short:
                return self._repairer.finish(load, changes, easy, barred)
        self._recent |= changes
        return self._colour(load, chosen)  # the last ball is a whole component

    def _peel(self, load: Load, barred: Mapping[int, int] | None = None) -> tuple[dict[int, int], list[int]]:
        self._charge(_MICROSECONDS_PER_SITE * len(load))
        return self._repairer.peel(load, barred or {})

    def _colour(self, load: Load, chosen: Container[int], may_give_up: bool = False) -> Colouring | list[Row]:
        core, easy = self._peel(load)
        colouring, short = self._repairer.repair(core, self._recent, {}, _QUICK_MOVES)
        self._recent |= colouring
        if cuts := self._cuts_from(core, short):
            return cuts
        effort = _FIRST_EFFORT
        while short:
            for ball in self._balls(short[:1], core.get):
                part, before = {site: core[site] for site in ball}, self._sat.conflicts
                fits, found = self._decide(part, effort, with_colouring=self._is_closed(part, core))
                if not fits:
                    break
            if not fits and (families := self._family_cuts(found, self._sat.conflicts - before)):
                return cuts + families
            if fits is None and (cuts or may_give_up):
                return cuts
            if fits is None:
                effort *= _EFFORT_GROWTH
            elif fits:
                self._recent |= found
            else:  # the search goes on without one site of the obstacle, to find the others too
                cuts.append(self._cut(chosen, found, effort))
                gone = short[0] if short[0] in cuts[-1].reason[2] else cuts[-1].reason[2][0]
                core = self._peel({site: count for site, count in core.items() if site != gone})[0]
            colouring, short = self._repairer.repair(core, self._recent, {}, effort if fits is None else 0)
            self._recent |= colouring
        return cuts or self._repairer.finish(load, colouring, easy, {})

    def _cuts_from(self, load: Load, short: list[int]) -> list[Row]:
        """Cliques, or odd families of them, that the load overfills. They cut off far more than one point."""
        if cuts := site_clique_cuts(self._encoding, load, self._budget, short):
            return cuts
        covered: set[int] = set()
        for site in short:
            for ball in islice(self._balls([site], load.get), _QUICK_BALLS) if site not in covered else ():
                if found := self._family_cuts({other: load[other] for other in ball}):
                    cuts += found
                    covered.update(*found[0].reason[1])
                    break
            covered.add(site)
        return cuts

    def _family_cuts(self, load: Load, conflicts: int = 0) -> list[Row]:
        """If the SAT solver took many conflicts on this load, a no-good would be dear, so it tries longer."""
        trials = _LEAST_TRIALS + conflicts // _CONFLICTS_PER_TRIAL
        if self._fruitless.get(key := hash(frozenset(load.items())), 0) >= trials:
            return []
        self._charge(_MICROSECONDS_PER_SITE * trials * len(load))
        if cut := family_cut(self._encoding, load, trials, self._budget):
            return [cut]
        self._fruitless[key] = trials
        return []

    def _attempt(self, load: Load, barred: Mapping[int, int], effort: int) -> tuple[bool | None, Load]:
        before = self._sat.conflicts
        verdict = self._sat.attempt(load, barred, effort * _CONFLICTS_PER_PALETTE)
        self._charge(_MICROSECONDS_PER_CONFLICT * (self._sat.conflicts - before))
        return verdict

    def _is_closed(self, part: Load, core: Load) -> bool:
        return not any(
            other in core and other not in part for s in part for other in self._encoding.adjacent[s]
        )

    def _decide(self, load: Load, effort: int, with_colouring: bool = False) -> tuple[bool | None, Load]:
        """True, with a colouring if one is asked for; False, with a part that has none; or None."""
        encoding = self._encoding
        if encoding.capacity <= _MOST_SAT_CHANNELS:
            fits, part = self._attempt(load, {}, effort)
            if fits is not None:
                return fits, self._sat.colouring(load) if fits and with_colouring else part
        self._charge(2 * effort * _CONFLICTS_PER_PALETTE * _MICROSECONDS_PER_CONFLICT)
        attempt = exhaust(encoding.adjacent, encoding.capacity, load, effort, self._budget)
        if attempt.colouring is not None:
            return True, attempt.colouring
        return None if attempt.refutation is None else False, load

    def _balls(self, centres: Iterable[int], load_at: Callable[[int], int | None]) -> Iterator[list[int]]:
        """Ever larger sets of loaded sites around these; the last is closed under interference."""
        ball = dict.fromkeys(centres)
        rim, size = list(ball), _FIRST_BALL
        while True:
            reached = {
                other: None for site in rim for other in self._encoding.adjacent[site] if other not in ball
            }
            rim = [site for site in reached if load_at(site)]
            if len(ball) >= size or not rim:
                yield list(ball)
                size = _BALL_GROWTH * len(ball)
            if not rim:
                return
            ball |= dict.fromkeys(rim)

    def _cut(self, chosen: Container[int], obstacle: Load, effort: int) -> Row:
        """Not all of these variables together; as few of them as still cannot be coloured.

        The refutation in its reason is worked out only if a certificate needs the cut.
        """
        users = self._encoding.users
        culprits = sorted({j for site in obstacle for j in users[site] if j in chosen})
        needed: set[int] = set()  # sites without any one of whose channels the rest can be coloured
        for j in list(culprits):
            if j in culprits and needed.isdisjoint(self._encoding.load[j]):
                fewer = [other for other in culprits if other != j]
                load, own = self._within(fewer, obstacle), self._within([j], obstacle)
                core, easy = self._peel(load)
                fits, part = self._decide(core, effort, with_colouring=True) if core else (True, core)
                if fits is False:
                    obstacle = part
                    culprits = [k for k in fewer if not part.keys().isdisjoint(self._encoding.load[k])]
                elif fits and sum(own.values()) == 1:
                    self._rotate(self._repairer.finish(load, dict(part), easy, {}), min(own), needed)
        refutation = partial(_refute, self._encoding, self._within(culprits, obstacle))
        reason = ("uncolourable", culprits, sorted(self._within(culprits, obstacle)), refutation)
        return Row(dict.fromkeys(culprits, 1), len(culprits) - 1, False, reason)

    def _rotate(self, colouring: Colouring, site: int, needed: set[int]) -> None:
        """Marques-Silva and Lynce's model rotation. This colouring lacks only one channel, at `site`.

        If the site can take one from a single neighbour, the lack moves there, with no call to a solver.
        """
        needed.add(site)
        waiting = [(colouring, site)]
        while waiting:
            masks, site = waiting.pop()
            near = self._encoding.adjacent[site] & masks.keys()
            once = twice = 0
            for other in near:
                once, twice = once | masks[other], twice | once & masks[other]
            for other in near - needed:
                if alone := masks[other] & ~twice:
                    channel = alone & -alone
                    needed.add(other)
                    moved = {site: masks.get(site, 0) | channel, other: masks[other] ^ channel}
                    waiting.append((masks | moved, other))

    def _within(self, chosen: Iterable[int], sites: Container[int]) -> dict[int, int]:
        return {site: count for site, count in self._encoding.load_of(chosen).items() if site in sites}


def _refute(encoding: ChannelLayout, load: Load, budget: Budget) -> list[int]:
    refutation = exhaust(encoding.adjacent, encoding.capacity, load, math.inf, budget).refutation
    if refutation is None:
        raise SolverError("a load that the SAT solver refused can be coloured; please report this instance")
    return refutation
