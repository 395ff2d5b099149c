"""The linear relaxation, and the exact bounds drawn from it.

For any multipliers y, non-negative on inequalities, no 0/1 point in a box is worth more than
y.b + max over the box of (c - yA).x. HiGHS proposes y; the bound is computed in integers.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from optauction.budget import Budget
from optauction.engine.branch_and_cut.pool import RowPool, integers
from optauction.engine.goal import LinearObjective
from optauction.engine.program import INTEGRALITY
from optauction.solvers.lp import Proposal, WarmLp

FRACTION_BITS = 64  # multipliers are integer multiples of 2**-FRACTION_BITS
_LP_COST_BITS = 8  # HiGHS sees coefficients of up to 2**8, well clear of its absolute tolerances
_COST_BITS = 42  # of each objective coefficient are kept; the LP's multipliers are no more accurate
_SUM_BITS = 60  # sums of multipliers times coefficients stay under this, and so fit an int64
_HEADROOM_BITS = 6  # a multiplier may be this much larger than the largest objective coefficient
_PLAIN_ROW_BITS = 4  # a row with larger coefficients has multipliers that are smaller in proportion
_RAY_BITS = 20  # of a Farkas ray are kept, which is enough for one that is not badly conditioned
_NUDGE_BITS = 20  # a nudge is this far under the objective: seen by HiGHS, yet harmless to the optimum
_CUTOFF_MARGIN = 1e-7  # HiGHS stops only this far past the cutoff, so that the exact bound agrees
# Rows enter and leave the LP in batches, since each change costs a new factorisation.
_BATCH_ROWS = 20  # may enter at once, and one more for every so many columns:
_COLUMNS_PER_NEW_ROW = 4  # the most violated rows usually mend the others too
_IDLE_SHARE = 0.4  # of the rows must be idle before dropping them saves more than it costs
_IDLE_SLACK = 0.01  # a row with less is likely to bind again soon
_ENTRIES_PER_MICROSECOND = 200  # of the matrix, in one pivot, roughly
_NOT_ZERO = 1e-300  # to divide by
_BEYOND_ANY_SUM = 2**62  # and still an int64

Basis = tuple[object, np.ndarray]  # with the rows that it is a basis of


@dataclass(slots=True)
class DualBound:
    """Row multipliers and their reduced costs, in the relaxation's own integer units."""

    source: "Relaxation"
    rows: np.ndarray
    multipliers: np.ndarray
    reduced: np.ndarray | None  # None: a ray, which shows that the box holds no feasible point
    total: int
    shift: int
    point: np.ndarray | None
    relative_value: float  # the LP's, as a share of the objective's range, comparable between relaxations
    serial: int

    @property
    def is_latest(self) -> bool:
        return self.serial == self.source.solves

    def exact_multipliers(self) -> dict[int, int]:
        """By row, in multiples of 2**-FRACTION_BITS."""
        exact = {} if self.reduced is None else dict(self.source.base)
        for row, y in zip(self.rows.tolist(), self.multipliers.tolist(), strict=False):
            if y:
                exact[row] = exact.get(row, 0) + (y << self.shift)
        return exact

    def step(self) -> tuple[Any, ...]:
        """What a certificate keeps of this."""
        if self.source.base:
            exact = self.exact_multipliers()
            return ("bound", -FRACTION_BITS, list(exact), list(exact.values()))
        used = self.multipliers.nonzero()
        return ("bound", self.shift - FRACTION_BITS, self.rows[used], self.multipliers[used])


class Relaxation:
    """The LP over the variables that are free in a box; it serves any box inside that one.

    With `base` multipliers it does iterative refinement: its objective is their residual, scaled up. That
    tells apart coefficients that differ by far less than a float can show.
    """

    def __init__(
        self, pool: RowPool, lower: np.ndarray, upper: np.ndarray, rows: np.ndarray, base: Mapping[int, int]
    ) -> None:
        self.pool, self.base = pool, base
        self.columns = np.flatnonzero(lower != upper)
        self._fixed = lower.astype(float)
        self._place = np.full(len(lower), -1)
        self._place[self.columns] = np.arange(len(self.columns))
        self._slack_rows = sorted(row for row, y in base.items() if y > 0 and not pool.rows[row].equal)
        self._lower, self._upper = lower[self.columns], upper[self.columns]
        size = len(self.columns) + len(self._slack_rows)
        self._lp = WarmLp(np.where(np.arange(size) < len(self.columns), 1.0, np.inf))
        self.rows, self._row, self._column, self._value, self._bound = (
            np.zeros(0, np.int64) for _ in range(5)
        )
        self._least = np.zeros(0)  # the lowest multiplier allowed on each row
        self._most = np.zeros(0)  # and the largest in size
        self._mass = 1  # the sum of the sizes of the LP's coefficients and bounds
        largest = np.zeros(len(pool.rows), np.int64)
        np.maximum.at(largest, pool.row_of, np.abs(pool.value))
        self._row_scale = np.maximum(largest >> _PLAIN_ROW_BITS, 1)  # 1 for the cuts that come later
        sizes = pool.totals(np.abs(pool.value))
        mass = int(((sizes + np.minimum(np.abs(pool.bound), sizes)) / self._row_scale).sum()) + size
        self._bits = min(_COST_BITS, _SUM_BITS - _HEADROOM_BITS - mass.bit_length())
        self._unit = 2.0 ** (self._bits - _LP_COST_BITS)
        # In multiples of 2**-FRACTION_BITS, the objective is `_offset` plus `_costs` << `_shift`.
        self._costs = np.zeros(len(self.columns), np.int64)
        self._offset = self._shift = self._ray_shift = self._worst = 0
        self.scale = 1  # the size of the largest coefficient, in the same multiples
        self.solves = 0
        self.last_work = 0  # rough microseconds that the latest solve spent on pivots
        if self._slack_rows:
            self.add_rows(np.array(self._slack_rows), with_slack=True)
        self.add_rows(np.setdiff1d(rows, self._slack_rows) if base else rows)

    def set_objective(self, objective: LinearObjective, finest: int = 0) -> None:
        """`finest`, in multiples of 2**-FRACTION_BITS, is the gap that is still to be resolved."""
        self._offset, self._ray_shift = 0, FRACTION_BITS + objective.dominating_exponent
        self._worst = objective.least
        if self.base or finest or objective.array is None or not objective.array[self.columns].any():
            self._set_residual(objective, finest)
        else:  # the same in machine integers, which matters where each re-solve has its own objective
            costs = objective.array[self.columns]
            self._offset = int(objective.array[self._fixed > 0].sum()) << FRACTION_BITS
            self.scale = int(np.abs(costs).max()) << FRACTION_BITS
            self._shift = self.scale.bit_length() - self._bits
            spare = FRACTION_BITS - self._shift
            self._costs = costs << spare if spare >= 0 else -(-costs >> -spare)
        prices = [min(self.base[row], self.scale) >> self._shift for row in self._slack_rows]
        self._least[: len(prices)] = [-price for price in prices]
        self._lp.set_costs(np.append(self._costs, self._least[: len(prices)]) / self._unit)

    def _set_residual(self, objective: LinearObjective, finest: int) -> None:
        residual = [cost << FRACTION_BITS for cost in objective.coefficients]
        for row, y in self.base.items():
            self._offset += y * self.pool.rows[row].bound
            for j, coefficient in self.pool.rows[row].terms.items():
                residual[j] -= y * coefficient
        self._offset += sum(residual[j] for j in np.flatnonzero(self._fixed).tolist())
        free = [residual[j] for j in self.columns.tolist()]
        largest = max(finest, max(map(abs, free), default=0), 1) << (_HEADROOM_BITS if self.base else 0)
        self.scale = largest
        self._shift = max(0, largest.bit_length() - self._bits)
        self._costs = integers(-(-cost >> self._shift) for cost in free)  # rounded up, so bounds stay valid

    def add_rows(self, rows: np.ndarray, with_slack: bool = False) -> None:
        pool = self.pool
        wanted = np.zeros(len(pool.rows), bool)
        wanted[rows] = True
        bound = pool.bound - pool.totals(pool.value * self._fixed[pool.column]).astype(np.int64)
        free = self._place[pool.column] >= 0
        if not with_slack:  # leave out the rows that no point of the box can break
            most = pool.totals(np.maximum(pool.value, 0) * free)
            wanted &= (most > bound) | (pool.equal & ((bound != 0) | (pool.totals(free) > 0)))
        rows = np.flatnonzero(wanted)
        entries = np.flatnonzero(wanted[pool.row_of] & free)
        row = np.searchsorted(rows, pool.row_of[entries])
        column, value = self._place[pool.column[entries]], pool.value[entries]
        starts, equal = np.searchsorted(row, np.arange(len(rows))), pool.equal[rows]
        if with_slack:
            each = np.arange(len(rows))
            slack_columns = np.insert(column, starts, len(self.columns) + each)
            slack_values = np.insert(value, starts, 1)
            self._lp.add_rows(starts + each, slack_columns, slack_values, bound[rows], ~equal)
        else:
            self._lp.add_rows(starts, column, value, bound[rows], equal)
        self._row = np.append(self._row, row + len(self.rows))
        self._column, self._value = np.append(self._column, column), np.append(self._value, value)
        self._bound, self.rows = np.append(self._bound, bound[rows]), np.append(self.rows, rows)
        self._least = np.append(self._least, np.where(equal, -np.inf, 0.0))
        self._mass = int(np.abs(self._value).sum() + np.abs(self._bound).sum()) + 1
        self._limit_multipliers()

    def _limit_multipliers(self) -> None:
        """Cap each multiplier, so that no sum over the rows can overflow."""
        scale = np.append(self._row_scale, 1)[np.minimum(self.rows, len(self._row_scale))]
        sizes = np.bincount(self._row, np.abs(self._value), len(self.rows)) + np.abs(self._bound)
        self._most = 2.0**_SUM_BITS / ((sizes / scale).sum() + 1) / scale

    def add_violated(self, point: np.ndarray) -> bool:
        if len(self.rows) == len(self.pool.rows):
            return False
        slack = self.pool.slack(point)
        slack[self.rows] = 0
        violated = np.flatnonzero(slack < -INTEGRALITY)
        most = _BATCH_ROWS + len(self.columns) // _COLUMNS_PER_NEW_ROW
        if len(violated) > most:
            violated = np.sort(violated[np.argsort(slack[violated], kind="stable")[:most]])
        before = len(self.rows)
        if len(violated):
            self.add_rows(violated)
        return len(self.rows) > before

    def drop_idle_rows(self, point: np.ndarray, first: int) -> None:
        """Once many rows from `first` on are slack, leave them to the pool until they are violated again."""
        unwanted = (self.pool.slack(point)[self.rows] > _IDLE_SLACK) & (self.rows >= first)
        if self.base or np.count_nonzero(unwanted) < _BATCH_ROWS + _IDLE_SHARE * len(self.rows):
            return
        self._lp.drop_rows(np.flatnonzero(unwanted))
        kept, entries = ~unwanted, ~unwanted[self._row]
        self._row = (np.cumsum(kept) - 1)[self._row[entries]]
        self._column, self._value = self._column[entries], self._value[entries]
        self.rows, self._bound, self._least = self.rows[kept], self._bound[kept], self._least[kept]
        self._most = self._most[kept]

    def solve(
        self,
        lower: np.ndarray,
        upper: np.ndarray,
        target: int | None,
        budget: Budget,
        favour: np.ndarray | None = None,
    ) -> DualBound | None:
        """The LP may stop once it falls to `target`. `favour` masks variables to nudge upwards."""
        lower, upper = lower[self.columns], upper[self.columns]
        changed = ((lower != self._lower) | (upper != self._upper)).nonzero()[0]
        if len(changed):
            self._lp.set_bounds(changed, lower[changed], upper[changed])
            self._lower, self._upper = lower, upper
        self.solves, pivots = self.solves + 1, self._lp.pivots
        cutoff = -np.inf if target is None else self._in_units(target) / self._unit - _CUTOFF_MARGIN
        if favour is None:
            proposal = self._lp.solve(budget, cutoff)
        else:
            self._lp.set_costs(
                self._costs / self._unit + favour[self.columns] * 2.0 ** (_LP_COST_BITS - _NUDGE_BITS)
            )
            try:
                proposal = self._lp.solve(budget)
            finally:
                self._lp.set_costs(self._costs / self._unit)
        self.last_work = (self._lp.pivots - pivots) * (1 + len(self._value) // _ENTRIES_PER_MICROSECOND)
        if proposal is None:
            return None
        return self._ray(proposal) if proposal.infeasible else self._dual(proposal)

    def tighten(self, dual: DualBound, lower: np.ndarray, upper: np.ndarray, target: int) -> int:
        """The bound on the box. Also does reduced-cost fixing against `target`, in place."""
        if dual.reduced is None:
            return self._worst - 1
        low, high = lower[self.columns], upper[self.columns]
        total = dual.total + int(dual.reduced @ np.where(dual.reduced > 0, high, low))
        bound = (self._offset + (total << self._shift)) >> FRACTION_BITS
        if bound > target:
            spare = min(total - self._in_units(target), _BEYOND_ANY_SUM)
            settled = ((np.abs(dual.reduced) > spare) & (low != high)).nonzero()[0]
            lower[self.columns[settled]] = upper[self.columns[settled]] = dual.reduced[settled] > 0
        return bound

    def central_multipliers(self, budget: Budget) -> dict[int, int] | None:
        """By row, in multiples of 2**-FRACTION_BITS. The relaxation is of no use afterwards."""
        duals = self._lp.central_duals(budget)
        if duals is None or not np.isfinite(duals).all():
            return None
        return self._dual(Proposal(None, duals, 0.0)).exact_multipliers()

    def basis(self) -> Basis:
        return self._lp.basis(), self.rows

    def restore(self, basis: Basis) -> None:
        """Start the next solve from here, unless the rows have changed since."""
        statuses, rows = basis
        if rows is self.rows:
            self._lp.restore(statuses)

    def tableau_multipliers(self, variables: np.ndarray) -> np.ndarray:
        return self._lp.tableau_multipliers(self._place[variables])

    def _in_units(self, target: int) -> int:
        """The least total that can still beat `target`."""
        needed = ((target + 1) << FRACTION_BITS) - self._offset
        rounded_up = -(-needed >> self._shift)
        return max(-_BEYOND_ANY_SUM, min(rounded_up, _BEYOND_ANY_SUM))

    def _dual(self, proposal: Proposal) -> DualBound:
        most = self._most
        y = np.maximum(np.rint(proposal.duals * self._unit), self._least).clip(-most, most).astype(np.int64)
        reduced = self._costs.copy()
        np.subtract.at(reduced, self._column, self._value * y[self._row])
        point = None
        if proposal.point is not None:
            point = self._fixed.copy()
            # On badly scaled rows HiGHS can leave the box, and a fixed variable must never look fractional.
            values = proposal.point[: len(self.columns)]
            point[self.columns] = np.minimum(np.maximum(values, self._lower), self._upper)
        value = (self._offset + (int(proposal.value * self._unit) << self._shift)) / (1 << self._ray_shift)
        return DualBound(
            self, self.rows, y, reduced, int(y @ self._bound), self._shift, point, value, self.solves
        )

    def _ray(self, proposal: Proposal) -> DualBound | None:
        """A Farkas ray, checked, and made long enough to outweigh any objective."""
        ray = np.where(self.pool.equal[self.rows], proposal.duals, np.maximum(proposal.duals, 0))
        length = min(2**_RAY_BITS, 2**_SUM_BITS // self._mass)
        y = np.rint(ray * (length / max(np.abs(ray).max(initial=0), _NOT_ZERO))).astype(np.int64)
        reduced = np.zeros(len(self.columns), np.int64)
        np.subtract.at(reduced, self._column, self._value * y[self._row])
        if y @ self._bound + reduced @ np.where(reduced > 0, self._upper, self._lower) >= 0:
            return None
        return DualBound(self, self.rows, y, None, 0, self._ray_shift, None, 0.0, self.solves)
