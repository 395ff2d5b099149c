"""Writes recorded searches as plain lists, in the format of docs/explanation/interference.md."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from optauction.budget import Budget
from optauction.engine.goal import Proof, Tree
from optauction.engine.program import Program, Row

_GRACE_SECONDS = 0.6  # a search that ended just in time still gets its proof written


class CertificateWriter:
    """The proofs about one program share `cuts`: the reasons for those that their trees really use.

    Cuts are numbered after the program's own rows.
    """

    def __init__(self, program: Program, budget: Budget | None = None) -> None:
        self.cuts: list[list[Any]] = []
        self._given, self._budget = len(program.rows), budget or Budget()
        self._numbers: dict[int, tuple[int, Row]] = {}  # by id; holding the row keeps its id unique

    def trees(self, proof: Proof) -> list[list[Any]]:
        """Each tree in preorder: a variable opens a branching, side 1 comes first, and None ends a leaf."""
        return [self._flatten(tree, proof.rows) for tree in proof.trees]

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
            kind, *details = row.reason
            if kind == "round":
                details[0] = [self._number(rows, part) for part in details[0]]
            self._numbers[id(row)] = (self._given + len(self.cuts), row)
            self.cuts.append([kind, *details])
        return self._numbers[id(row)][0]
