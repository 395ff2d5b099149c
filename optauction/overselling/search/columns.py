"""The sharers and the side rows as arrays, with a column for each sharer."""

from collections.abc import Collection, Sequence
from fractions import Fraction

import numpy as np

from optauction.limits import check_limit
from optauction.overselling.search.pool import Sharer
from optauction.overselling.search.side_rules import SideRules

_MOST_ENTRIES = 50_000_000  # of the rows, which are dense: about a gigabyte in all
_MERIT_SLACK = 1 + 1e-15  # covers the rounding of two products wq


class Columns:
    """The exact rooms of all rows are the fields of one integer, so that one subtraction updates them.

    Each field has a top bit, in `guards`, which stays set while its room is not negative. `matrix` and
    `limits` are the rows in floats, each divided by its largest term, which is in `units`.
    """

    def __init__(
        self,
        sharers: Sequence[Sharer],
        weights: Sequence[Fraction],
        chances: Sequence[Fraction],
        rules: SideRules,
        barred: Collection[int] = (),
    ) -> None:
        # Margins for rounding count the barred too, so that they cover a worth found where those may win.
        self.all_sharers, self.all_costs = len(sharers), sum(sharer.cost for sharer in sharers)
        sharers = [sharer for sharer in sharers if sharer.bidder not in barred]
        self.bidders = bidders = [sharer.bidder for sharer in sharers]
        self.weights = np.array([sharer.weight for sharer in sharers])
        self.stakes = np.array([sharer.stake for sharer in sharers])
        self.costs = np.array([sharer.cost for sharer in sharers])
        self._merits = self.weights * [sharer.chance for sharer in sharers]
        self._same_weight, self._same_chance = _labels(weights, bidders), _labels(chances, bidders)

        self.rows = rows = rules.rows()
        check_limit(
            len(rows) * len(weights), _MOST_ENTRIES, "bidders times sides of rules", "use fewer rules"
        )
        widest = max((row.span for row in rows), default=0)
        exact = np.int64 if widest < 2**62 else object
        self._terms = np.zeros((len(rows), len(weights)), exact)
        for r, row in enumerate(rows):
            self._terms[r, list(row.terms)] = list(row.terms.values())
        self._terms = self._terms[:, bidders]
        self.units = np.abs(self._terms).max(axis=1, initial=1)
        self.matrix = (self._terms / self.units[:, None]).astype(float)
        self.limits = (np.array([row.limit for row in rows], exact) / self.units).astype(float)

        self._width = widest.bit_length() + 3  # a room, with all the help to come, lies within 3 spans of 0
        self.guards = sum(1 << (r + 1) * self._width - 1 for r in range(len(rows)))
        self.room = self.guards + sum(row.limit << r * self._width for r, row in enumerate(rows))
        self._uses: dict[int, int] = {}
        helpers = np.flatnonzero((self._terms < 0).any(axis=0)).tolist()
        self.helps = {k: self._packed(np.maximum(-self._terms[:, k], 0)) for k in helpers}

        # A rule on silence tells bidders apart by their chances, and by the side of its cut that they are on.
        self._stretch = np.searchsorted(rules.cuts, bidders, side="right")
        self._unheard = self._stretch == len(rules.cuts)
        # What follows from a winner's freedom to leave rests on stakes that are not negative.
        self.may_leave = ~np.isin(bidders, list(rules.needed)) & (self.weights >= 0).all()
        self.may_join = self._unheard & (self._terms <= 0).all(axis=0) & (self.weights > 0)

    def use(self, column: int) -> int:
        """What a bidder takes from the rooms."""
        if column not in self._uses:
            self._uses[column] = self._packed(self._terms[:, column])
        return self._uses[column]

    def dominated_by(self, j: int) -> np.ndarray:
        """Whom a bidder can replace in any allowed set, at no loss."""
        lighter, as_heavy = self.weights < self.weights[j], self._same_weight == self._same_weight[j]
        beaten = (self._same_chance == self._same_chance[j]) & (lighter | as_heavy)
        beaten[: j + 1] &= lighter[: j + 1]
        if self._unheard[j]:
            beaten |= self.may_leave & (lighter | as_heavy) & (self._merits * _MERIT_SLACK < self._merits[j])
        alike = (self._stretch == self._stretch[j]) & (self._terms >= self._terms[:, j, None]).all(axis=0)
        return beaten & alike

    def _packed(self, amounts: np.ndarray) -> int:
        return sum(int(amounts[r]) << r * self._width for r in np.flatnonzero(amounts).tolist())


def _labels(numbers: Sequence[Fraction], bidders: Sequence[int]) -> np.ndarray:
    """The same label for exactly equal numbers."""
    first: dict[tuple[int, int], int] = {}
    return np.array([first.setdefault(numbers[i].as_integer_ratio(), i) for i in bidders])
