"""What the rest of the package may ask of a kind of auction."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, ClassVar, Generic, Literal, TypeVar

from optauction.budget import Budget
from optauction.errors import InputError
from optauction.linear.rules import Quantity
from optauction.mechanism.bidders import Auction
from optauction.mechanism.outcome import Batch, BidderOutcome, Outcome
from optauction.mechanism.settings import Settings, choose_objective
from optauction.mechanism.terms import Objective
from optauction.mechanism.weights import Weights

if TYPE_CHECKING:
    import numpy as np

    from optauction.pricing.problem import Problem
    from optauction.pricing.supply import Supply

AuctionT = TypeVar("AuctionT", bound=Auction)


class Kind(ABC, Generic[AuctionT]):
    """A subclass must give `name`, `auction_type` and `solve`. Everything else has a default that is right
    for any auction, and is overridden to add a feature or to gain speed.
    """

    name: ClassVar[str]

    # Solving
    optimal_mechanism: ClassVar[str] = "exact"  # audits take it as the benchmark, and as the judge of supply
    certified_mechanisms: ClassVar[tuple[str, ...]] = ()  # those for which the checker has rules
    random_mechanisms: ClassVar[tuple[str, ...]] = ()  # those that use `seed` and `expected`
    takes_riemann_steps: ClassVar[bool] = False
    spreads_payments: ClassVar[bool] = False  # over workers, in certified mechanisms by the default solver
    model_type: ClassVar[Literal["milp", "concave"]] = "milp"  # from Pyomo and from cvxpy, respectively

    # Simulations
    further_measures: ClassVar[tuple[str, ...]] = ()  # beyond revenue, welfare, utilisation and winners
    can_copy_bidders: ClassVar[bool] = True  # whether a sweep may lengthen the list of bidders

    # Plots
    figure: ClassVar[Literal["bars", "band", "channel map"]] = "bars"
    allocation_label: ClassVar[str] = "allocation"
    # For bars: the bidder's field that holds its request, then labels for it, for its grant and for the axis.
    request_bars: ClassVar[tuple[str, str, str, str] | None] = None

    # Benchmarks
    solver_tolerance: ClassVar[float] = 1e-6  # the usual tolerance of solvers, relative to the optimum
    warm_up_options: ClassVar[dict[str, int]] = {}  # for `generate`: a small market that runs all the code
    lazy_imports: ClassVar[tuple[str, ...]] = ()  # packages to load before the clock starts

    @property
    @abstractmethod
    def auction_type(self) -> type[AuctionT]:
        """The frozen class whose fields are the keys of the instance format."""

    @abstractmethod
    def solve(self, auction: AuctionT, settings: Settings) -> Outcome:
        """Run `settings.mechanism` at the auction's bids."""

    def problem(self, auction: AuctionT, weights: Weights, settings: Settings) -> "Problem | None":
        """The market as sessions, which answer for any weights and fixings. None if this kind has none."""
        return None

    @property
    def supply_type(self) -> "type[Supply] | None":
        """What `check` and `explain` need besides the sessions. None if they do not cover this kind."""
        return None

    def solve_batch(self, auction: AuctionT, bids: "np.ndarray", settings: Settings) -> Batch:
        """Run it on each row of `bids`."""
        import numpy as np

        from optauction.pricing.rows import solve_rows

        empty = Batch(np.zeros(bids.shape), np.zeros(bids.shape))
        return solve_rows(auction, bids, range(len(bids)), partial(self.solve, settings=settings), empty)

    def formulate(self, auction: AuctionT, settings: Settings) -> Any:
        """The declarative model of the allocation."""
        raise InputError(f"a {self.name} auction has no declarative model; use solve")

    def read_model(self, auction: AuctionT, model: Any, budget: Budget) -> Auction | None:
        """The market of a model from `formulate`, with the rules that its user has added, if there is one."""
        return None

    def point_of(
        self,
        auction: AuctionT,
        bidders: Sequence[BidderOutcome],
        variables: Mapping[str, Any],
        quantities: Mapping[str, Quantity],
    ) -> Mapping[str, Any]:
        """The values of a model's variables: those that were reported, and those that the winners decide."""
        return variables

    def decided_by(
        self, auction: AuctionT, amounts: Mapping[str, Any], quantities: Mapping[str, Quantity]
    ) -> Mapping[str, Any]:
        """The values of those variables of a model that the bidders' allocations alone decide."""
        return {name: int(amounts[of[1]] > 0) for name, of in quantities.items() if of[0] == "win"}

    def solve_model(self, auction: AuctionT, model: Any, settings: Settings) -> Outcome:
        """Run the auction under the rules of a model that `read_model` makes no market of."""
        raise InputError(f"the model of a {self.name} auction cannot be priced; pass the auction to solve")

    def auction_of_model(self, auction: AuctionT, model: Any) -> Auction | None:
        """A market that has just this model's rules, if there is one. A certificate is about that market."""
        return None

    def choose_objective(self, auction: AuctionT, asked: str | None) -> Objective:
        return choose_objective(auction, asked)

    def keep_bidders(self, auction: AuctionT, places: Sequence[int]) -> AuctionT:
        """The same market with only the bidders at these positions."""
        return replace(auction, bidders=tuple(auction.bidders[place] for place in places))

    def request_size(self, bidder: Any) -> float:
        """What a greedy ranking is likely to divide this bidder's bid by. Audits probe around the result."""
        return 1.0

    def accuracy(self, auction: AuctionT) -> float:
        """The share of the sums at stake by which a solve may be off. An audit calls nothing less a flaw."""
        return 0.0

    def allows_less(self, auction: AuctionT) -> bool:
        """Whether any bidder can be given less, at no loss to the others. Added rules may forbid that."""
        return not getattr(auction, "rules", None)

    def excess(self, auction: AuctionT, allocations: "np.ndarray", tolerance: float) -> "np.ndarray | None":
        """For each row, the share that cannot be supplied, where a formula gives it, and otherwise NaN."""
        return None

    def packing_market(self, auction: AuctionT, allocation: "np.ndarray") -> AuctionT | None:
        """If this allocation must fit as it stands, and not merely as the mean of a lottery: a market whose
        optimal welfare is the number of its units that fit.
        """
        return None

    def needs_outcomes(self, auction: AuctionT) -> bool:
        """Whether a simulation's measures need each run's whole outcome, and not just a batch."""
        return False

    def measure(self, auction: AuctionT, allocations: "np.ndarray") -> "dict[str, np.ndarray]":
        """The utilisation and further measures of each row, as far as allocations alone decide them."""
        return {}

    def outcome_fault(self, auction: AuctionT, outcome: Outcome) -> str | None:
        """Why a benchmarked solver's allocation is infeasible, where `supply_type` cannot tell at once."""
        return None

    def has_fixed_share(self, bidder: Any) -> bool:
        """Whether this bidder gets the same allocation whenever it wins."""
        return False
