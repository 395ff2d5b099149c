"""Finds the allocation of each part of a market, and shares the time between the hard ones."""

from collections.abc import Generator

from optauction.budget import Allocating
from optauction.pricing.problem import Problem
from optauction.rationals import Number

_FIRST_TURN = 1_000_000  # microseconds of work, in which all but a hard part are solved


class Allocator:
    """The smallest parts go first, and the hard ones then share the time in proportion to their sizes.

    So under a time limit a hard part keeps no other from being searched.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem, self._budget = problem, problem.settings.budget
        self.settled: set[int] = set()  # the places of the parts that are done
        self._searches: dict[int, Generator[int, None, None]] = {}  # of those that are begun but not done
        self._spent: dict[int, int] = {}
        # For the progress bar alone: what the settled parts are worth, and the most that the unopened are.
        self._earned: Number = problem.constant
        self._hoped: Number = 0.0

    def run(self) -> None:
        sizes = [len(bidders) or 1 for bidders in self._problem.parts]
        if self._budget.is_watched:
            self._hoped = sum(map(self._problem.ceiling, range(len(sizes))), 0.0)
        try:
            for place in sorted(range(len(sizes)), key=sizes.__getitem__):
                self._start(place)
                while place in self._searches and self._spent[place] < _FIRST_TURN:
                    self._advance(place)
            while self._searches:
                self._advance(min(self._searches, key=lambda place: self._spent[place] / sizes[place]))
        finally:
            for search in self._searches.values():
                search.close()

    def _start(self, place: int) -> None:
        problem = self._problem
        if not self._searches:
            self._budget.report("allocation", len(self.settled), len(problem.parts))
        problem.sessions[place] = problem.open(place)
        self._searches[place], self._spent[place] = problem.sessions[place].allocate(), 0
        if self._budget.is_watched:
            self._hoped -= problem.ceiling(place)

    def _advance(self, place: int) -> None:
        sessions, is_watched = self._problem.sessions, self._budget.is_watched
        spent = next(self._searches[place], None)
        if spent is None:
            del self._searches[place]
            self.settled.add(place)
            if is_watched:
                self._earned += sessions[place].value(sessions[place].best)
            return
        self._spent[place] = spent
        if is_watched:
            searching = [sessions[other] for other in self._searches]
            best = self._earned + sum(session.value(session.best) for session in searching)
            bound = self._earned + self._hoped + sum(session.bound for session in searching)
            self._budget.report(Allocating(best, bound), len(self.settled), len(self._problem.parts))
