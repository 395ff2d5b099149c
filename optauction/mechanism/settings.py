"""What one call to `solve` asks for, and how its objective is chosen."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from fractions import Fraction

from optauction.budget import Budget
from optauction.errors import InputError
from optauction.mechanism.bidders import Auction
from optauction.mechanism.terms import CORE_MECHANISMS, Objective
from optauction.mechanism.weights import name_some


@dataclass(frozen=True, kw_only=True)
class Settings:
    mechanism: str
    objective: Objective
    solver: str = "auto"
    formulation: str = "strong"
    payments: bool = True
    prove: bool = False
    seed: int | None = None
    expected: bool = False
    riemann_steps: int | None = None
    jobs: int = 1  # with a scheduler, the size of its cluster
    scheduler: str | None = None
    budget: Budget = field(default_factory=Budget)
    package_reserves: Mapping[int, Fraction] | None = (
        None  # for pricing a given allocation: see core/given.py
    )

    def __post_init__(self) -> None:
        object.__setattr__(
            self, "objective", Objective.WELFARE if self.is_core else Objective(self.objective)
        )

    @property
    def is_core(self) -> bool:
        return self.mechanism in CORE_MECHANISMS


def choose_objective(auction: Auction, asked: str | None) -> Objective:
    """The objective asked for; by default revenue if the bidders have priors, and welfare if none has."""
    objective = None if asked is None else Objective(asked)
    lacking = [bidder.id for bidder in auction.bidders if bidder.prior is None]
    if objective == Objective.WELFARE or (objective is None and len(lacking) == len(auction.bidders)):
        return Objective.WELFARE
    if lacking:
        raise InputError(
            "the revenue objective needs a prior for every bidder, and there is none for "
            f"{name_some(lacking)}; give each a prior, set a top-level one, or ask for the welfare objective"
        )
    return Objective.REVENUE


def objective_under(mechanism: str | None, asked: str | None) -> Objective | None:
    """Core prices always have the welfare objective, so that one call can serve every mechanism."""
    objective = None if asked is None else Objective(asked)
    return Objective.WELFARE if mechanism in CORE_MECHANISMS else objective


def objective_notes(mechanism: str | None, asked: str | None) -> tuple[str, ...]:
    if asked is None or objective_under(mechanism, asked) == asked:
        return ()
    return (f"Core prices always have the welfare objective, so {mechanism} did not maximise {asked}.",)
