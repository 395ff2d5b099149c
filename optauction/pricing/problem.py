"""What a kind of auction gives the driver: a market in independent parts, and the way back from them."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping, Sequence
from fractions import Fraction
from typing import TYPE_CHECKING, Any, NamedTuple

from optauction.mechanism.assembly import Award
from optauction.mechanism.bidders import Auction
from optauction.mechanism.settings import Settings
from optauction.mechanism.weights import Weights
from optauction.pricing.session import NOTHING, Point, Session
from optauction.rationals import Number

if TYPE_CHECKING:
    from optauction.pricing.encoding import Encoding


class Allocation(NamedTuple):
    """Points in the terms of the auction. The `awards` have no payments yet."""

    awards: Mapping[int, Award]
    measures: dict[str, Any]
    cost: Number = Fraction(0)  # the seller's own
    costs: Mapping[int, Fraction] = NOTHING  # what each winner's share costs the seller


class Problem(ABC):
    """One market at given weights. `sessions` holds the parts that have been opened, by their places."""

    constant = Fraction(0)  # the objective, less the values of the parts
    loser_details: Mapping[str, Any] | None = None  # further fields of a loser's row
    has_exact_numbers = True  # if not, an outcome gives floats alone

    def __init__(self, auction: Auction, weights: Weights, settings: Settings) -> None:
        self.auction: Any = auction
        self.weights, self.settings = weights, settings
        self.sessions: dict[int, Session] = {}
        self.notes: list[str] = []
        self.stats: dict[str, Any] = {}

    @property
    @abstractmethod
    def parts(self) -> Sequence[Collection[int]]:
        """The bidders of each part. No part has any bearing on another."""

    @abstractmethod
    def open(self, place: int) -> Session:
        """A new session for this part."""

    def encoding(self, place: int) -> "Encoding | None":
        """This part as a 0/1 program, if its session is the engine's."""
        return None

    @abstractmethod
    def ceiling(self, place: int | None) -> Number:
        """A bound, found with no search, on the value of this part, or of all parts together."""

    @abstractmethod
    def decode(self, points: Mapping[int, Point]) -> Allocation:
        """From a point of each of some sessions. In any other part, nobody wins."""

    def session(self, place: int) -> Session:
        """The session of this part with its allocation settled. It is opened on first use, and then kept."""
        if place not in self.sessions:
            session = self.open(place)
            for _ in session.allocate():
                pass
            self.sessions[place] = session
        return self.sessions[place]

    def decode_unsettled(self, points: Mapping[int, Point], settled: Collection[int]) -> Allocation:
        """As `decode`, when time has run out. A quick heuristic may improve the parts that are still open."""
        return self.decode(points)

    def evidence(self) -> dict[str, Any] | None:
        """For a certificate, once every part is allocated. None if there is none, or no time to write it."""
        return None
