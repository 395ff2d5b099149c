"""Checks proofs that price a whole program by one set of multipliers, and search only small regions of it.

With multipliers y, a feasible point is worth y.b + sum of the positive reduced costs, less its *losses*: y
times the slack of each row, and the size of each reduced cost whose variable is not at its better value. No
loss is negative. A region's losses are those of its variables and of the rows that lie wholly within it, so
regions with no variable in common share no loss.
"""

from collections.abc import Collection, Mapping, Sequence
from fractions import Fraction
from math import floor, lcm
from typing import Any

from optauction.budget import Budget
from optauction.proofs.claims import Refuted, expect, expect_indices, expect_keys, malformed
from optauction.proofs.rows import Row, RowConflicts, Sum, mask_of
from optauction.proofs.trees import Box, TreeCheck, plain_cut

_REGION_KEYS = ("variables", "rows", "cuts", "tree")
_MOST_EXPONENT = 256


class Regions:
    """Building one proves that no feasible point is worth more than `best`. The `rows` must all be valid."""

    def __init__(
        self, rows: Sequence[Row], objective: Sequence[int], best: frozenset[int], record: Any, budget: Budget
    ) -> None:
        expect_keys(record, ("exponent", "rows", "multipliers", "patches", "ties"), "a proof by regions")
        self._rows, self._best, self._record, self._budget = rows, best, record, budget
        self._shift = expect(record.get("exponent"), int, "an exponent")
        used = expect_indices(record.get("rows"), len(rows), "the priced rows")
        multipliers = expect(record.get("multipliers"), list, "multipliers")
        if not 0 <= self._shift <= _MOST_EXPONENT or [*map(type, multipliers)] != [int] * len(used):
            raise malformed("each priced row needs a whole multiplier, and their exponent must be modest")
        self._multipliers = dict(zip(used, multipliers, strict=True))
        self._reduced = [gain << self._shift for gain in objective]
        self._priced_rows: list[list[int]] = [[] for _ in objective]
        self._bound = 0
        for r, y in self._multipliers.items():
            if y < 0 and not rows[r].equal:
                raise Refuted("an inequality has a negative multiplier")
            self._bound += y * rows[r].bound
            for j, coefficient in rows[r].terms.items():
                self._reduced[j] -= y * coefficient
                self._priced_rows[j].append(r)
        self._bound += sum([gain for gain in self._reduced if gain > 0])
        self._floors: list[int] = []  # the least loss in each patch
        self._patch_of: dict[int, int] = {}
        for patch in expect(record.get("patches"), list, "patches"):
            self._add_patch(expect_keys(patch, (*_REGION_KEYS, "ceiling"), "a patch"))
        self._value = sum([objective[j] for j in best])
        if self._bound >> self._shift > self._value:
            raise Refuted("the multipliers and the patches leave room for a better allocation")

    def check_ties(self, order: Sequence[int]) -> None:
        """No optimum comes before `best`: each variable at 0 is so in all that agree with it up to there."""
        rank, cleared = {j: place for place, j in enumerate(order)}, set(self._best)
        for reason in expect(self._record.get("ties"), list, "ties"):
            self._budget.check()
            expect_keys(reason, ("any", "rows", "region"), "a reason against a tie")
            suspects = expect_indices(reason.get("any"), len(self._reduced), "a tie's variables")
            if not suspects or not rank.keys() >= set(suspects) or len(reason) != 2:
                raise malformed("a reason against a tie needs variables of the tie order, and one proof")
            first = min(map(rank.__getitem__, suspects))
            if "region" in reason:
                variables = self._variables(reason["region"])
                earlier = {j: j in self._best for j in variables if rank.get(j, first) < first}
                self.check_unbeaten(reason["region"], self._value - 1, earlier, {}, suspects)
            elif len(suspects) > 1 or not self._is_contradicted(suspects[0], reason["rows"], rank):
                raise Refuted("the rows given against a tie do not rule it out")
            cleared.update(suspects)
        for j in order:
            if j not in cleared and self._in_every_optimum(j) is not False:
                raise Refuted(f"an optimum that the tie rule prefers may have variable {j}")

    def check_unbeaten(
        self,
        record: Any,
        value: int | Fraction,
        fixed: Mapping[int, bool],
        extra: Sum,
        any_of: Collection[int] = (),
    ) -> None:
        """No point is worth more than `value` under the fixings, once `extra` is added to the objective."""
        variables = self._variables(expect_keys(record, _REGION_KEYS, "a region"))
        if not set(variables) >= {*fixed, *extra, *any_of}:
            raise Refuted("a region lacks a variable that its claim is about")
        gains, most = self._gains(variables)
        touched = {self._patch_of[j] for j in variables if j in self._patch_of}
        rest = self._bound + sum([self._floors[patch] for patch in touched]) - most
        parts = lcm(*(amount.denominator for amount in extra.values()))  # every value is whole in these
        gains = [
            gain * parts + (int(extra.get(j, 0) * parts) << self._shift)
            for j, gain in zip(variables, gains, strict=True)
        ]
        ceiling = (floor(value * parts) + 1 << self._shift) - 1 - rest * parts
        self._check_tree(record, gains, ceiling, fixed, any_of)

    def _add_patch(self, record: Mapping[str, Any]) -> None:
        variables, ceiling = self._variables(record), expect(record.get("ceiling"), int, "a ceiling")
        if not self._patch_of.keys().isdisjoint(variables):
            raise Refuted("two patches share a variable")
        gains, most = self._gains(variables)
        self._check_tree(record, gains, ceiling, {}, ())
        self._patch_of |= dict.fromkeys(variables, len(self._floors))
        self._floors.append(most - ceiling)
        self._bound -= most - ceiling

    def _variables(self, record: Any) -> list[int]:
        listed = expect(record, dict, "a region").get("variables")
        return expect_indices(listed, len(self._reduced), "a region's variables")

    def _gains(self, variables: list[int]) -> tuple[list[int], int]:
        """The losses in a region are the second of these, less the sum of the first over its ones."""
        gains = {j: self._reduced[j] for j in variables}
        most = sum([gain for gain in gains.values() if gain > 0])
        for r in {r for j in variables for r in self._priced_rows[j]}:
            row, y = self._rows[r], self._multipliers[r]
            if row.terms.keys() <= gains.keys():
                most += y * row.bound
                for j, coefficient in row.terms.items():
                    gains[j] += y * coefficient
        return list(gains.values()), most

    def _check_tree(
        self,
        record: Mapping[str, Any],
        gains: list[int],
        ceiling: int,
        fixed: Mapping[int, bool],
        any_of: Collection[int],
    ) -> None:
        """The region is a program of its own, in which its variables are numbered as they are listed."""
        place = {j: k for k, j in enumerate(record["variables"])}
        listed = expect_indices(record.get("rows"), len(self._rows), "a region's rows")
        rows = [_cut_down(self._rows[r], place) for r in listed]
        if any_of:
            rows.append(Row({place[j]: -1 for j in any_of}, -1))
        space = RowConflicts(len(place), rows)
        for cut in expect(record.get("cuts"), list, "cuts"):
            self._budget.check()
            if expect(cut, list, "a cut")[:1] == ["row"] and len(cut) == 2:
                rows.append(
                    _cut_down(self._rows[expect_indices(cut[1:], len(self._rows), "a row")[0]], place)
                )
            else:
                rows.append(plain_cut(space, rows, cut))
        walk = TreeCheck(space, rows, gains, frozenset(), (), self._budget)
        walk.value = max(ceiling, sum([gain for gain in gains if gain < 0]) - 1)  # no point is worth less
        box = Box(0, mask_of([place[j] for j in fixed if not fixed[j]]), sum([g for g in gains if g > 0]))
        walk.check(record.get("tree"), box.take(space, [place[j] for j in fixed if fixed[j]]))

    def _spare(self, j: int) -> int:
        """The most that an optimum can lose at this variable, or at a row that holds it."""
        own = self._floors[self._patch_of[j]] if j in self._patch_of else 0
        return self._bound - (self._value << self._shift) + max(own, 0)

    def _in_every_optimum(self, j: int) -> bool | None:
        return self._reduced[j] > 0 if abs(self._reduced[j]) > self._spare(j) else None

    def _is_contradicted(self, suspect: int, listed: Any, rank: Mapping[int, int]) -> bool:
        """Set the suspect to 1, and let each row in turn fix what it must, until one cannot hold."""
        known: dict[int, bool | None] = {suspect: True}
        for r in expect(listed, list, "a tie's rows"):
            self._budget.check()
            terms, bound, equal = self._rows[expect_indices([r], len(self._rows), "a tie's row")[0]]
            for j in terms.keys() - known.keys():
                is_earlier = j in rank and rank[j] < rank[suspect]
                known[j] = j in self._best if is_earlier else self._in_every_optimum(j)
            is_tight = equal or any(self._multipliers.get(r, 0) > self._spare(j) for j in terms)
            unknown = [j for j in terms if known[j] is None]
            slack = bound - sum([a for j, a in terms.items() if known[j]])
            for sign in (1, -1) if is_tight else (1,):
                room = sign * slack - sum([min(sign * terms[j], 0) for j in unknown])
                if room < 0:
                    return True
                known |= {j: sign * terms[j] < 0 for j in unknown if abs(terms[j]) > room}
        return False


def _cut_down(row: Row, place: Mapping[int, int]) -> Row:
    """What a row says of some variables alone, whatever the others are."""
    outside = [a for j, a in row.terms.items() if j not in place]
    terms = {place[j]: a for j, a in row.terms.items() if j in place}
    return Row(terms, row.bound - sum([a for a in outside if a < 0]), row.equal and not outside)
