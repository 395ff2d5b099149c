"""A session answers one question about a market, again and again: what is optimal under these weights?"""

from abc import ABC, abstractmethod
from collections.abc import Collection, Generator, Hashable, Mapping, Sequence
from fractions import Fraction
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, NamedTuple

from optauction.pricing.breakpoints import Line
from optauction.rationals import Number

if TYPE_CHECKING:
    from optauction.pricing.core.pricing import CorePrices, Winner

Point = Any  # a feasible allocation, in whatever form its session likes
NOTHING: Mapping[int, Any] = MappingProxyType({})


class Share(NamedTuple):
    """What one winner gets: the amount that its bid multiplies, and which alternative that is."""

    amount: Fraction
    alternative: int | None = None


class Fixing(NamedTuple):
    """Limits on one bidder's allocation. With no `least`, it must get more than 0."""

    least: Fraction | None = None
    most: Fraction | None = None
    alternatives: Collection[int] | None = None  # it must win one of these


WINS, LOSES = Fixing(), Fixing(Fraction(0), Fraction(0))


class Session(ABC):
    """One independent part of a market. Bidders are known by their positions in the whole.

    Its own weights are those that it was opened with. It holds only the bidders whose own weight is positive,
    and the others get nothing. Values may leave out a constant, which `Problem.constant` then holds.

    A pickled copy answers the same questions in a worker. It starts with no claims and no solves.
    """

    is_exact = True  # if not, floating point has the last word
    answers_cold = False  # whether `optimum` may be asked before `allocate`
    can_be_shared = True  # with workers
    best: Point  # the tie rule's optimum once `allocate` has finished, and until then the best point met

    def __init__(self) -> None:
        self.claims: list[Any] = []  # the answers given so far, if a certificate needs them
        self.solves_elsewhere = 0

    @abstractmethod
    def allocate(self) -> Generator[int, None, None]:
        """Finds `best`. It may pause, and then yields its work so far in rough microseconds."""

    @abstractmethod
    def optimum(
        self,
        weights: Mapping[int, Fraction] = NOTHING,
        fixed: Mapping[int, Fixing] = NOTHING,
        *,
        ties: bool = False,
        start: Point | None = None,
    ) -> Point | None:
        """An optimum once these bidders have these weights, of any sign, and keep to these fixings.

        It is None if no point keeps them. With `ties` it is the tie rule's, which here prefers more for every
        bidder. `start` is an earlier answer that may be close. Bids on alternatives scale with the weight.
        `allocate` must have finished, unless the session `answers_cold`.
        """

    @abstractmethod
    def value(self, point: Point) -> Fraction:
        """The objective, at the session's own weights."""

    @abstractmethod
    def served(self, point: Point) -> dict[int, Share]:
        """The winners, in listing order."""

    @abstractmethod
    def line(self, bidder: int, point: Point) -> Line:
        """The point's value as a function of this bidder's weight. The line's witness is the point."""

    @property
    @abstractmethod
    def bound(self) -> Number:
        """No point has a greater value."""

    @property
    @abstractmethod
    def solves(self) -> int:
        """A count of the work done, with `solves_elsewhere`."""

    def reweigh(self, weights: Sequence[Fraction], unit: int) -> bool:
        """Makes these its own weights, and finds `best` for them. A bidder with 0 then gets nothing.

        None may be above those that it was opened with. `unit` is a guess at a common denominator of
        the weights to come. The answer is false if a new session is needed instead.
        """
        return False

    def without(self, bidder: int) -> Point:
        """An optimum when this bidder's weight is 0. It may still be served, if that helps another."""
        return self.optimum({bidder: Fraction(0)})

    def is_whole(self, bidder: int) -> bool:
        """Whether the slopes of this bidder's lines are known to be whole numbers."""
        return False

    @property
    def noise(self) -> Fraction:
        """Values that are no further apart than this cannot be told apart."""
        return Fraction(0)

    @property
    def unit(self) -> Fraction:
        """A long factor that all allocations and values share. Payments are quicker without it."""
        return Fraction(1)

    def line_in_units(self, bidder: int, point: Point) -> Line:
        """The `line`, divided by the `unit`."""
        return self.line(bidder, point)

    def likeness(self, bidder: int) -> Hashable:
        """Winners for whom this is equal have the same jumps, though the tie rule may price them apart."""
        return bidder

    def next_to_price(self, waiting: list[int]) -> int:
        """The place in this list of the winner that is best priced next."""
        return len(waiting) - 1

    def core_prices(self, winners: Mapping[int, "Winner"]) -> "CorePrices":
        raise NotImplementedError(f"{type(self).__name__} has no search for blocking coalitions")
