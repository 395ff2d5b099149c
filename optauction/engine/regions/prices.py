"""One set of row multipliers for a whole program, and what a point loses against the bound that they give.

For any feasible x, SCALE c.x is `total`, less each row's multiplier times its slack, less the reduced cost of
each variable that is not at its better value. No such loss is negative, so a proof that the losses within
some region add up to at least so much lowers the bound by that much.
"""

from collections.abc import Collection, Container, Iterable, Mapping, Sequence

from optauction.engine.goal import LinearObjective
from optauction.engine.program import Row, longest_local_row

SCALE_BITS = 20  # multipliers are in this fraction of the objective's unit
SCALE = 1 << SCALE_BITS


class Prices:
    """The first `given` rows are the program's and the starting cuts. They say which variables are near,
    unless they are `long`.
    """

    def __init__(
        self, rows: Sequence[Row], given: int, multipliers: Mapping[int, int], objective: LinearObjective
    ) -> None:
        self._given = given
        self.rows: list[Row] = []
        longest = longest_local_row(len(objective.coefficients))
        self.long = {r for r in range(given) if len(rows[r].terms) > longest}
        self.rows_of: list[list[int]] = [[] for _ in objective.coefficients]
        self.multipliers = {r: y for r, y in multipliers.items() if y}
        self.reduced = [cost << SCALE_BITS for cost in objective.coefficients]
        for row in rows:
            self.add(row)
        for r, y in self.multipliers.items():
            for j, coefficient in rows[r].terms.items():
                self.reduced[j] -= y * coefficient
        self.total = sum(y * rows[r].bound for r, y in self.multipliers.items())
        self.total += sum(gain for gain in self.reduced if gain > 0)

    def add(self, row: Row) -> int:
        """A further valid row, which has no multiplier. Returns its number."""
        for j in row.terms:
            self.rows_of[j].append(len(self.rows))
        self.rows.append(row)
        return len(self.rows) - 1

    def raise_cost(self, j: int, rise: int) -> int:
        """Returns the rise in `total`."""
        before = max(self.reduced[j], 0)
        self.reduced[j] += rise << SCALE_BITS
        self.total += max(self.reduced[j], 0) - before
        return max(self.reduced[j], 0) - before

    def slack(self, r: int, chosen: Container[int]) -> int:
        row = self.rows[r]
        return row.bound - sum([a for j, a in row.terms.items() if j in chosen])

    def losses(self, chosen: Container[int]) -> list[tuple[int, Collection[int]]]:
        """Each loss of this feasible point, with the variables that it concerns."""
        losses: list[tuple[int, Collection[int]]] = [
            (abs(gain), (j,)) for j, gain in enumerate(self.reduced) if gain and (gain > 0) != (j in chosen)
        ]
        slacks = ((r, y, self.slack(r, chosen)) for r, y in self.multipliers.items())
        return losses + [(y * slack, self.rows[r].terms.keys()) for r, y, slack in slacks if slack]

    def touching(self, variables: Iterable[int]) -> set[int]:
        return {r for j in variables for r in self.rows_of[j]}

    def around(self, variables: Iterable[int]) -> set[int]:
        """These, and those that share a given row with them."""
        near = set(variables)
        return near.union(*[self.rows[r].terms for r in self.touching(near) - self.long if r < self._given])
