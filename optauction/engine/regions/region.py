"""Some variables of a program as a small program of their own, which relaxes the whole."""

from collections.abc import Callable, Collection, Generator, Mapping
from math import gcd
from typing import NamedTuple

from optauction.budget import Budget
from optauction.engine.branch_and_cut.search import BranchAndCut
from optauction.engine.goal import Goal, LinearObjective, Proof, Solution
from optauction.engine.plugins import Plugins
from optauction.engine.program import Program, Row
from optauction.engine.regions.prices import Prices

_SET_UP_MICROSECONDS, _ROW_MICROSECONDS = 400, 5


class RegionProof(NamedTuple):
    """The local program has `variables`, and the `rows` of those numbers in `known`, cut down to them.

    It has `given` rows in all. A cut of its own with the reason ("row", number) is one more of the `known`.
    """

    variables: list[int]
    rows: list[int]
    known: list[Row]
    given: int
    local: Proof | None  # if the engine records


class Region:
    """Rows that lie wholly inside give their multipliers back. The others keep theirs, and also hold as far
    as they reach inside. The losses within the region are then `most` less the sum of the `gains`.
    """

    def __init__(self, prices: Prices, variables: Collection[int]) -> None:
        self.variables = sorted(variables)
        self.place = place = {j: k for k, j in enumerate(self.variables)}
        self.gains = gains = [prices.reduced[j] for j in self.variables]
        self.most = sum([gain for gain in gains if gain > 0])
        self.border: list[int] = []  # the rows that reach outside
        self.sources: list[int] = []
        self.rows: list[Row] = []
        for r in sorted(prices.touching(variables)):
            row = prices.rows[r]
            if r in prices.long and len(row.terms) > len(place):
                self.border.append(r)  # it would say little of so few variables; a change must still pass it
                continue
            inside = restricted(row, place)
            if len(inside.terms) < len(row.terms):
                self.border.append(r)
            elif y := prices.multipliers.get(r):
                self.most += y * row.bound
                for k, coefficient in inside.terms.items():
                    gains[k] += y * coefficient
            if inside.equal or sum([a for a in inside.terms.values() if a > 0]) > inside.bound:
                self.sources.append(r)
                self.rows.append(inside)

    def worth(self, chosen: Collection[int]) -> int:
        return sum([gain for j, gain in zip(self.variables, self.gains, strict=True) if j in chosen])


def restricted(row: Row, place: Mapping[int, int]) -> Row:
    """The row on some variables, renumbered, with the others at their most helpful."""
    terms = {place[j]: a for j, a in row.terms.items() if j in place}
    if len(terms) == len(row.terms):
        return Row(terms, row.bound, row.equal)
    return Row(terms, row.bound - sum([a for j, a in row.terms.items() if a < 0 and j not in place]))


class _LocalPlugins(Plugins):
    """The whole program's oracle, as far as it can judge a part."""

    def __init__(self, program: Program, region: Region, whole: Plugins, learn: Callable[[Row], int]) -> None:
        super().__init__(program)
        self._region, self._whole, self._learn = region, whole, learn

    def examine(self, chosen: frozenset[int]) -> Solution | list[Row]:
        region = self._region
        cuts = self._whole.obstacles(frozenset([region.variables[k] for k in chosen]))
        local = [restricted(cut, region.place)._replace(reason=("row", self._learn(cut))) for cut in cuts]
        return local or Solution(chosen)

    @property
    def conflicts_decide(self) -> bool:
        return self._whole.conflicts_decide


class LocalSolver:
    def __init__(self, plugins: Plugins, prices: Prices, budget: Budget, record: bool) -> None:
        self._plugins, self._prices, self._budget, self._record = plugins, prices, budget, record
        self.solves = 0
        self.may_compile = False

    def maximise(
        self,
        region: Region,
        gains: list[int],
        ceiling: int,
        tolerance: int,
        fixed: Mapping[int, bool],
        any_of: Collection[int],
    ) -> Generator[int, None, tuple[set[int] | None, int, RegionProof]]:
        """The best point over the `ceiling`, if there is one; what none exceeds; and the proof of that.

        One of `any_of` must be 1, unless it is empty. That row comes after the region's.
        """
        rows = [*region.rows, Row({region.place[j]: -1 for j in any_of}, -1)] if any_of else region.rows
        program = Program(len(gains), rows, is_checked=True)
        common = 1 if self._record else gcd(*gains) or 1  # the checker counts in the region's own units
        goal = Goal(
            program,
            LinearObjective([gain // common for gain in gains]),
            fixed={region.place[j]: is_one for j, is_one in fixed.items()},
            cutoff=ceiling // common,
            tolerance=tolerance // common,
        )
        goal.may_compile = self.may_compile
        plugins = _LocalPlugins(program, region, self._plugins, self._prices.add)
        search = BranchAndCut(plugins, self._budget, self._record)
        run = search.maximise(goal)
        yield _SET_UP_MICROSECONDS + _ROW_MICROSECONDS * len(rows)
        try:
            while True:
                yield next(run)[0]
        except StopIteration as finish:
            local = Proof(finish.value, search.rows) if self._record else None
            proof = RegionProof(region.variables, region.sources, self._prices.rows, len(rows), local)
        finally:
            self.solves += search.solves
        if goal.best is None:
            return None, ceiling, proof
        return {region.variables[k] for k in goal.best.chosen}, max(goal.target * common, ceiling), proof
