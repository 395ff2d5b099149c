"""Allocations that differ little from a feasible one, checked only where they differ."""

from collections.abc import Mapping, Sequence
from typing import Any

from optauction.proofs.claims import Refuted, expect, expect_indices, malformed
from optauction.proofs.interference.program import Program
from optauction.proofs.regions import Regions
from optauction.proofs.rows import Activity


class Nearby:
    """`best` with these channel `masks` must be known to be feasible."""

    def __init__(
        self, program: Program, best: frozenset[int], masks: Sequence[int], regions: Regions
    ) -> None:
        self.regions, self._program, self._best, self._masks = regions, program, best, masks
        self._load = program.load_of(best)
        self._activity = Activity(program.rows, best)

    def change(self, claim: Mapping[str, Any]) -> frozenset[int]:
        """The claim's `flip`, once it is seen to be feasible with the masks that `recolour` replaces."""
        program = self._program
        flip = expect_indices(claim.get("flip"), program.size, "flip")
        pairs = expect(claim.get("recolour"), list, "recolour")
        if not all(type(pair) is list and [*map(type, pair)] == [int, int] for pair in pairs):
            raise malformed("recolour needs pairs of a site and a mask")
        expect_indices([site for site, _ in pairs], len(self._masks), "the recoloured sites")
        masks: dict[int, int] = dict(pairs)
        load = {site: self._load[site] for site in masks}
        for j in flip:
            sign = -1 if j in self._best else 1
            for site, count in program.load[j].items():
                load[site] = load.get(site, self._load[site]) + sign * count
        meets_rows = self._activity.allows(flip)
        if not meets_rows or not all(self._is_served(site, load, masks) for site in load if load[site]):
            raise Refuted("an allocation in its proof is not feasible")
        return frozenset(flip)

    def _is_served(self, site: int, load: Mapping[int, int], masks: Mapping[int, int]) -> bool:
        mask = masks.get(site, self._masks[site])
        rivals = [other for other in self._program.adjacent[site] if load.get(other, self._load[other])]
        return (
            0 <= mask < 1 << self._program.capacity
            and mask.bit_count() >= load[site]
            and not any(mask & masks.get(other, self._masks[other]) for other in rivals)
        )
