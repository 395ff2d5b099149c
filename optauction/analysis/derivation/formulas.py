"""From a market to its formulas in all the bids. The averages over the priors are left until asked for."""

from functools import cached_property
from typing import Any

import sympy
from sympy import Expr

from optauction.analysis.derivation.allocations import SMALLER, list_allocations
from optauction.analysis.derivation.curves import (
    MOST_PIECES,
    Belief,
    ImplicitInverse,
    Piece,
    from_reserve,
    weight_formula,
    welfare_pieces,
)
from optauction.analysis.derivation.expectations import Averages, parts_of
from optauction.analysis.derivation.facts import Facts
from optauction.analysis.derivation.market import SymbolicMarket
from optauction.analysis.derivation.names import free_letter, labels_of
from optauction.analysis.derivation.rule import Rule
from optauction.errors import InputError, located, shown
from optauction.mechanism.terms import Objective
from optauction.mechanism.weights import name_some
from optauction.priors.base import Prior
from optauction.priors.symbolic.stretches import NoClosedForm


class Formulas:
    """Lists are in the order of the bidders."""

    def __init__(self, market: SymbolicMarket, mechanism: str, objective: Objective) -> None:
        self.market, self.mechanism, self.objective = market, mechanism, objective
        self.ids = [bidder.id for bidder in market.auction.bidders]
        self.labels = labels_of(self.ids)
        self.notes = list(market.auction.notes)
        if respelt := [f"{shown(i)} is {k}" for i, k in zip(self.ids, self.labels, strict=True) if i != k]:
            self.notes.append(f"In the names of symbols, {', '.join(respelt)}.")
        self.facts = Facts()
        self.bids, self.weight_symbols = self._symbols("v"), self._symbols("w")
        self._beliefs: dict[Prior, tuple[Belief, list[Piece]]] = {}
        allocations = list_allocations(market, mechanism, self.facts)
        self.pieces = [self._pieces(i) for i in range(len(self.ids))]
        self.rule = Rule(allocations, self.facts)
        self.averages = self._averages()
        self.weights = list(map(weight_formula, self.pieces, self.bids))
        self.allocations, self.payments = self._in(self.weights)
        self._note_limits()

    def __getstate__(self) -> dict[str, Any]:
        return {"market": self.market, "mechanism": self.mechanism, "objective": self.objective}

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Derives afresh, since the dummy symbols and the inverses of one process mean nothing in another."""
        Formulas.__init__(self, state["market"], state["mechanism"], state["objective"])

    @cached_property
    def in_weights(self) -> tuple[list[Expr], list[Expr]]:
        """The allocations and payments with a symbol for each weight, which is how they read best."""
        return self._in(self.weight_symbols)

    def _in(self, weights: list[Expr]) -> tuple[list[Expr], list[Expr]]:
        bidders = range(len(self.ids))
        return (
            [self.rule.allocation(i, weights) for i in bidders],
            [self.rule.payment(i, weights, self.bids[i], self.pieces[i]) for i in bidders],
        )

    def letter(self, usual: str) -> str:
        return free_letter(usual, self.labels, {symbol.name for symbol in self.market.symbols})

    def _symbols(self, usual: str) -> list[Any]:
        letter = self.letter(usual)
        return [sympy.Symbol(f"{letter}_{label}", real=True) for label in self.labels]

    def _belief(self, i: int) -> tuple[Belief, list[Piece]]:
        """The prior, and the weights before any reserve. Bidders with one prior share them."""
        prior = self.market.priors[i]
        assert prior is not None
        if prior not in self._beliefs:
            with located(f"bidder {shown(self.ids[i])}: prior {shown(prior.spec)}"):
                try:
                    belief = Belief(prior, self.market.symbols, self.facts)
                except NoClosedForm as error:
                    raise InputError(f"{error}; use another prior, or simulate the auction") from None
                is_weighed = self.objective == Objective.REVENUE
                if (count := _size(belief, is_weighed)) > MOST_PIECES:
                    raise InputError(f"it has {count:,} pieces, over the limit of {MOST_PIECES}; {SMALLER}")
                self._beliefs[prior] = belief, belief.pieces(self.labels[i]) if is_weighed else []
        return self._beliefs[prior]

    def _pieces(self, i: int) -> list[Piece]:
        pieces = self._belief(i)[1] if self.objective == Objective.REVENUE else welfare_pieces()
        return from_reserve(pieces, sympy.S(self.market.auction.bidders[i].reserve or 0), self.facts)

    def _averages(self) -> Averages | None:
        absent = "There is no interim rule and no expected revenue"
        if lacking := [
            name for name, prior in zip(self.ids, self.market.priors, strict=True) if prior is None
        ]:
            self.notes.append(f"{absent}, since there is no prior for {name_some(lacking)}.")
            return None
        try:
            beliefs = [self._belief(i)[0] for i in range(len(self.ids))]
        except InputError as error:  # for welfare, the formulas in the bids need no prior
            self.notes.append(f"{absent}: {error}.")
            return None
        if any(stretch.tail.has(sympy.Float) for belief in beliefs for stretch in belief.stretches):
            self.notes.append(f"{absent}, since a prior's formula holds a rounded exponent.")
            return None
        return Averages(
            self.rule, [parts_of(*pair, self.facts) for pair in zip(self.pieces, beliefs, strict=True)]
        )

    def _note_limits(self) -> None:
        for prior, (_, pieces) in self._beliefs.items():
            if prior.has_symbols and prior.family == "cdf":
                self.notes.append(f"The symbols must be such that {shown(prior.spec)} is a distribution.")
            if pieces and not prior.has_symbols and not prior.is_ironing_proved:
                self.notes.append(f"The ironing of {shown(prior.spec)} rests on a numerical scan.")
            inverses = [piece.inverse for piece in pieces if isinstance(piece.inverse, ImplicitInverse)]
            for name in (type(inverse).__name__ for inverse in inverses):
                self.notes.append(
                    f"{name}(w) is the bid of weight w under {shown(prior.spec)}. It has no closed form, "
                    "and evalf() gives its value."
                )


def _size(belief: Belief, is_weighed: bool) -> int:
    if is_weighed and not belief.prior.has_symbols:
        return sum(piece.end > 0 for piece in belief.prior.pieces)
    return len(belief.stretches)
