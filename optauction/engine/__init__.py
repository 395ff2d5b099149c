"""An exact solver for 0/1 linear programs, which knows no auction. docs/engine.md describes it."""

from optauction.engine.certificate import CertificateWriter
from optauction.engine.goal import Change, Flipped, Goal, LinearObjective, Proof, Solution
from optauction.engine.plugins import Plugins
from optauction.engine.portfolio import Engine
from optauction.engine.program import Group, Program, Row

__all__ = [
    "CertificateWriter",
    "Change",
    "Engine",
    "Flipped",
    "Goal",
    "Group",
    "LinearObjective",
    "Plugins",
    "Program",
    "Proof",
    "Row",
    "Solution",
]
