"""What only a kind of auction knows of a stated result: how to read it, and which limits it runs into."""

from collections.abc import Callable, Collection, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

from optauction.mechanism.assembly import Award
from optauction.mechanism.bidders import assign
from optauction.mechanism.outcome import Outcome
from optauction.mechanism.settings import Settings
from optauction.mechanism.weights import Weights, name_some
from optauction.pricing.minimal import minimal
from optauction.pricing.problem import Allocation, Problem
from optauction.pricing.session import LOSES, WINS, Fixing, Session

MOST_NAMED = 10  # bidders or rules in a sentence; the data holds them all
Fixings = Mapping[int, Fixing]  # a bidder who is left out is free


@dataclass(frozen=True)
class Claim:
    """What is said of one winner. None leaves a part open."""

    amount: Fraction | None = None
    alternative: int | None = None
    channels: Mapping[str, Sequence[int]] | None = None
    channel_count: Fraction | None = None
    bandwidth: Fraction | None = None


Claims = Mapping[int, Claim]  # by the winners' positions


class Clash(NamedTuple):
    """Bidders whose claims cannot all hold, and a sentence that says why."""

    bidders: Sequence[int]
    reason: str


class Restriction(NamedTuple):
    """A cap or a rule, with its place among the auction's own. Only a cap has `channels`."""

    place: int
    name: str = ""
    bidders: tuple[str, ...] = ()
    channels: int | None = None


class Supply:
    """A `tolerance` is relative, and is for amounts that are not whole numbers."""

    parts: ClassVar[tuple[str, ...]] = ()  # what a result may state besides amounts and alternatives
    has_steps = True  # if not, shares vary smoothly with the weights, and there are no sessions and no ties
    is_exact = True  # whether values are compared exactly, and not to within the tolerance

    def __init__(
        self, auction: Any, weights: Weights, settings: Settings, problem_of: Callable[..., Any]
    ) -> None:
        self.auction, self.weights, self.settings = auction, weights, settings
        self._problem_of = problem_of
        self.refuse_unsolvable()

    def refuse_unsolvable(self) -> None:
        """Raises the InputError that `solve` would, where the sessions would not."""

    def settle(self, claims: Claims, tolerance: Fraction) -> Allocation | Clash | None:
        """The verdict but for added `rules`, where it takes no session. None leaves it to the sessions."""
        return None

    def fixing(self, bidder: int, claim: Claim, tolerance: Fraction) -> Fixing:
        return WINS

    def readings(self, bidder: int, claim: Claim) -> list[Claim]:
        """The ways to settle an open claim that could change the bidder's payment."""
        return [claim]

    def cost_in(self, outcome: Outcome) -> Fraction:
        """The seller's own."""
        return Fraction(0)

    @property
    def helpers(self) -> Collection[int]:
        """The bidders whose winning may be what lets another win."""
        return range(len(self.auction.bidders) if self.auction.rules else 0)

    def restrictions(self, bidders: Collection[int]) -> list[Restriction]:
        """Those that may bear on these bidders."""
        rows = self.auction.rules.constraints if self.auction.rules else ()
        return [Restriction(place, row.name) for place, row in enumerate(rows)]

    def under(self, restrictions: Sequence[Restriction]) -> Any:
        """The auction with no others."""
        rules = self.auction.rules
        rows = tuple(rules.constraints[one.place] for one in restrictions)
        return replace(self.auction, rules=replace(rules, constraints=rows) if rows else None)

    def allows(self, fixed: Fixings, restrictions: Sequence[Restriction]) -> bool:
        """Whether some allocation keeps these fixings, under just these restrictions."""
        entrants = {i for i in (*fixed, *self.helpers) if fixed.get(i) != LOSES}
        problem = self.problem_among(entrants, self.under(restrictions))
        return all(fixed[i].least == 0 for i in absent(problem, fixed)) and all(
            is_feasible(problem, place, fixed) for place in range(len(problem.parts))
        )

    def blamed(self, fixed: Fixings, suspects: Sequence[Restriction]) -> list[Restriction]:
        """A minimal set of these that bars the fixings. There is none if they fit, or fail regardless."""
        if not suspects or self.allows(fixed, suspects) or not self.allows(fixed, ()):
            return []
        return minimal(suspects, lambda some: not self.allows(fixed, some))

    @cached_property
    def barred(self) -> Fixings:
        """So that nobody makes room for another by winning what has no weight."""
        fixed = {}
        for i in self.helpers:
            if not self.weights.values[i]:
                fixed[i] = LOSES
            elif has_several_bids(own := self.auction.bidders[i]):
                fixed[i] = Fixing(Fraction(0), None, [a for a, way in enumerate(own.options) if way.bid > 0])
        return fixed

    def broken_caps(self, awards: Mapping[int, Award]) -> list[Restriction] | None:
        """None if the shares alone do not decide whether the caps and rules hold."""
        return []

    def why_not(self, fixed: Fixings, broken: Sequence[Restriction]) -> str:
        """These fixings cannot all hold, because of these restrictions or else of the supply itself."""
        served, left = ([i for i in fixed if (fixed[i] != LOSES) == wins] for wins in (True, False))
        without = f" without {self.names(left)}" if left else ""
        return f"Serving {self.names(served)}{without} breaks {rule_names(broken)}."

    def why_never(self, bidder: int, broken: Sequence[Restriction]) -> str | None:
        """What to say, besides naming these restrictions, of a bidder that can get nothing."""
        return None

    def free_share_and_rivals(self, bidder: int, outcome: Outcome) -> tuple[float, list[int]]:
        """Without steps: what this bidder gets whatever it bids, and who gets less if it gets more."""
        raise NotImplementedError

    def problem_among(self, entrants: Collection[int], auction: Any) -> Problem:
        """Only these may win, each in any way that it asked for. One of weight 0 has the weight 1.

        Where some alternative is worthless, all rise by one amount, which leaves a winner's best the same.
        """
        bidders, values = list(auction.bidders), [Fraction(0)] * len(auction.bidders)
        for i in entrants:
            own, values[i] = bidders[i], self.weights.values[i] or Fraction(1)
            if has_several_bids(own):
                if (least := min(option.bid for option in own.options)) <= 0:
                    options = tuple(replace(option, bid=option.bid + 1 - least) for option in own.options)
                    bidders[i] = replace(own, bid=own.bid + 1 - least, alternatives=options)
                values[i] = bidders[i].bid
        return self.problem_at(auction, bidders, values)

    def problem_at(self, auction: Any, bidders: Sequence[Any], values: Sequence[Fraction]) -> Problem:
        if any(new is not old for new, old in zip(bidders, auction.bidders, strict=True)):
            auction = replace(auction, bidders=bidders)
        problem: Problem = self._problem_of(auction, replace(self.weights, values=values), self.settings)
        return problem

    def names(self, bidders: Collection[int]) -> str:
        return name_some([self.auction.bidders[i].id for i in bidders], MOST_NAMED)


def session_for_fixings(problem: Problem, place: int) -> Session:
    """It has not searched for its own optimum unless it must, since that may be far the harder question."""
    if place not in problem.sessions:
        session = problem.sessions[place] = problem.open(place)
        for _ in () if session.answers_cold else session.allocate():
            pass
    return problem.sessions[place]


def is_feasible(problem: Problem, place: int, fixed: Fixings) -> bool:
    session, part = session_for_fixings(problem, place), problem.parts[place]
    indifferent = dict.fromkeys(part, Fraction(0)) if session.answers_cold else {}  # so any point will do
    return session.optimum(indifferent, {i: fixed[i] for i in part if i in fixed}) is not None


def absent(problem: Problem, bidders: Collection[int]) -> list[int]:
    """Those that are in no part, and so can get nothing."""
    return sorted(set(bidders).difference(*problem.parts))


def rule_names(rules: Sequence[Restriction]) -> str:
    return f"the rule{'s' * (len(rules) > 1)} {name_some([rule.name for rule in rules], MOST_NAMED)}"


def bidding(bidder: Any, weight: Fraction) -> Any:
    """The bidder with this bid, and no prior or reserve. A weight may have more digits than an input may."""
    changed = copy(bidder)
    assign(changed, bid=weight, prior=None, reserve=None)
    return changed


def has_several_bids(bidder: Any) -> bool:
    return getattr(bidder, "has_several_bids", False)
