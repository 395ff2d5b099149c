"""Writes recorded searches as plain lists, in the format of docs/explanation/interference.md."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from optauction.budget import Budget
from optauction.engine.goal import Proof, Tree
from optauction.engine.program import Program, Row

if TYPE_CHECKING:
    from optauction.engine.regions.region import RegionProof
    from optauction.engine.regions.search import MapProof

_GRACE_SECONDS = 0.6  # a search that ended just in time still gets its proof written


class CertificateWriter:
    """The proofs about one program share `cuts`: the reasons for those that their trees really use.

    Cuts are numbered after the program's own rows. A part of a reason that is dear to work out may be a
    function of the budget.
    """

    def __init__(self, program: Program, budget: Budget | None = None) -> None:
        self.cuts: list[list[Any]] = []
        self._given, self._budget = len(program.rows), budget or Budget()
        self._grace = Budget(self._budget.remaining + _GRACE_SECONDS)
        self._numbers: dict[int, tuple[int, Row]] = {}  # by id; holding the row keeps its id unique

    def trees(self, proof: Proof) -> list[list[Any]]:
        """Each tree in preorder: a variable opens a branching, side 1 comes first, and None ends a leaf."""
        return [self._flatten(tree, proof.rows) for tree in proof.trees]

    def regions(self, proof: "MapProof") -> dict[str, Any]:
        return {
            "exponent": proof.exponent,
            "rows": [self._number(proof.known, r) for r in proof.multipliers],
            "multipliers": list(proof.multipliers.values()),
            "patches": [self.region(patch.proof) | {"ceiling": patch.ceiling} for patch in proof.patches],
            "ties": [
                {"any": suspects, "rows": [self._number(proof.known, r) for r in reason]}
                if isinstance(reason, list)
                else {"any": suspects, "region": self.region(reason)}
                for suspects, reason in proof.ties
            ],
        }

    def region(self, proof: "RegionProof") -> dict[str, Any]:
        assert proof.local is not None
        local = CertificateWriter(Program(0, ()), self._budget)
        local._given = proof.given
        (tree,) = local.trees(proof.local)
        return {
            "variables": proof.variables,
            "rows": [self._number(proof.known, r) for r in proof.rows],
            "cuts": [
                ["row", self._number(proof.known, cut[1])] if cut[0] == "row" else cut for cut in local.cuts
            ],
            "tree": tree,
        }

    def _flatten(self, tree: Tree, rows: Sequence[Row]) -> list[Any]:
        steps: list[Any] = []
        pending = [tree]
        while pending:
            self._budget.check(_GRACE_SECONDS)
            for first, *rest in pending.pop():
                if first == "bound":
                    exponent, used, multipliers = (
                        x.tolist() if isinstance(x, np.ndarray) else x for x in rest
                    )
                    steps.append([first, exponent, [self._number(rows, r) for r in used], multipliers])
                elif first in ("cover", "search"):
                    steps.append([first, *rest])
                else:
                    steps.append(first[0] if len(first) == 1 else ["any", first])
                    pending += reversed(rest)
                    break
            else:
                steps.append(None)
        return steps

    def _number(self, rows: Sequence[Row], position: int) -> int:
        if position < self._given:
            return position
        row = rows[position]
        if id(row) not in self._numbers:
            kind, *details = (part(self._grace) if callable(part) else part for part in row.reason)
            if kind == "round":
                details[0] = [self._number(rows, part) for part in details[0]]
            self._numbers[id(row)] = (self._given + len(self.cuts), row)
            self.cuts.append([kind, *details])
        return self._numbers[id(row)][0]
