"""One incremental CaDiCaL, through python-sat. Its refutations only ever propose."""

from collections.abc import Sequence

import pysolvers
from pysat.solvers import Cadical153

from optauction.budget import Budget

_SLICE = 500  # conflicts, between which the time limit and Ctrl-C are heard
# On the main thread, python-sat's own `solve_limited` takes over Ctrl-C, jumps out of CaDiCaL when it comes,
# and leaves it blocked. Told that this is another thread, the function beneath it leaves signals alone.
_NOT_MAIN_THREAD = 0


class Sat:
    """Variables are numbered from 1, and a negative literal is a negation."""

    def __init__(self) -> None:
        self._solver = Cadical153()
        self.add_clause = self._solver.add_clause
        self._assumptions: Sequence[int] = ()
        self._variables = 0
        self.conflicts = 0  # so far, to within a slice

    def new_variables(self, count: int) -> range:
        self._variables += count
        return range(self._variables - count + 1, self._variables + 1)

    def at_least(self, literals: Sequence[int], count: int) -> int:
        """A literal that implies that so many of these are true, by Sinz's sequential counter."""
        if count == 1:
            (enough,) = self.new_variables(1)
            self.add_clause([-enough, *literals])
            return enough
        reached: Sequence[int] = ()  # entry c implies that more than c of the literals so far are true
        for literal in literals:
            before, reached = reached, self.new_variables(min(len(reached) + 1, count))
            for c, flag in enumerate(reached):
                self.add_clause([-flag, literal, *before[c : c + 1]])
                if c:
                    self.add_clause([-flag, before[c - 1]])
        return reached[count - 1]

    def solve(self, assumptions: Sequence[int], conflicts: int, budget: Budget) -> bool | None:
        """Whether the assumptions can hold together. None if that is still open after so many conflicts."""
        self._assumptions = assumptions
        for done in range(0, conflicts, _SLICE):
            budget.check()
            self._solver.conf_budget(min(conflicts - done, _SLICE))
            if status := pysolvers.cadical153_solve_lim(self._solver.cadical, assumptions, _NOT_MAIN_THREAD):
                return bool(status > 0)
            self.conflicts += _SLICE
        return None

    def model(self) -> list[int]:
        """After a success: each variable in turn, negated if it is false."""
        return list(pysolvers.cadical153_model(self._solver.cadical))

    def core(self) -> set[int]:
        """After a failure: assumptions that already cannot hold together."""
        return set(pysolvers.cadical153_core(self._solver.cadical, self._assumptions))
