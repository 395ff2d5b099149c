"""Checks an overselling outcome: feasibility, optimality, the tie rule and each payment."""

from decimal import localcontext
from fractions import Fraction
from functools import cached_property

from optauction.proofs.case import Case, Findings
from optauction.proofs.claims import Misrounded, Unproved
from optauction.proofs.overselling.bounds import EXACT
from optauction.proofs.overselling.market import StandInMarket
from optauction.proofs.overselling.near_ties import TrueMarket
from optauction.proofs.payments import Line, enclose_payment
from optauction.proofs.weights import WeightTerm


def check(case: Case, findings: Findings) -> None:
    if "answers" not in case.evidence and case.outcome.status != "optimal":
        return
    with localcontext(EXACT):
        market = StandInMarket(case)
        truth = TrueMarket(case, market)
        lines = {i: market.line(market.winners - {i}, i) for i in sorted(market.winners)}
        findings.allocations = {i: (line.share * market.unit,) * 2 for i, line in lines.items()}
        market.answer(None, None)
        if truth.error and truth.optimum() != market.winners:
            raise Misrounded("optimality and the tie rule: for the true weights, another set comes first")
        findings.gap = Fraction(0)
        shared: dict[tuple[Fraction, Fraction], dict[Fraction | None, Line]] = {}
        for i, line in lines.items():
            if case.outcome.bidders[i].payment.value is None:
                continue
            case.budget.check()
            known = {} if market.rules else shared.setdefault((market.weights[i], line.share), {})
            optima, error = _Optima(market, truth, i, known), truth.rivals_error(i) / market.unit
            try:
                low, high = enclose_payment(case, i, optima, line, error)
                findings.payments[i] = low * market.unit, high * market.unit
            except Unproved as gap:
                findings.unproved.append(f"the payment of {case.name(i)}: {gap}")


class _Optima:
    """Without added rules, like bidders face the same optima, so they share `known`. Only ties differ."""

    def __init__(
        self, market: StandInMarket, truth: TrueMarket, bidder: int, known: dict[Fraction | None, Line]
    ):
        self._market, self._truth, self._bidder, self._known = market, truth, bidder, known
        self._ruled: dict[Fraction, Line] = {}

    @cached_property
    def _rivals(self) -> tuple[frozenset[int], Line]:
        rivals = self._market.answer(self._bidder, None)
        return rivals, Line(Fraction(0), self._market.value(rivals)[1])

    def without(self) -> Line:
        """A bidder whom others need may be served at any weight above 0, so its share jumps there."""
        if None not in self._known:
            market, others = self._market, self._rivals[1].others
            if market.rules and not market.rules.may_leave(self._bidder):
                companions = market.answer(self._bidder, Fraction(0))
                others = max(others, market.line(companions, self._bidder).others)
            self._known[None] = Line(Fraction(0), others)
        return self._known[None]

    def best_at(self, weight: Fraction) -> Line:
        if weight not in self._known:
            self._known[weight] = self._ruled_at(weight)
        return self._known[weight]

    def share_at(self, weight: Fraction, true: WeightTerm) -> Fraction:
        if not self._truth.rivals_error(self._bidder) and true == (None, weight):
            return self._ruled_at(weight).share
        winners = self._truth.optimum_at(self._bidder, weight, true)
        wins = self._bidder in winners
        return self._market.line(winners - {self._bidder}, self._bidder).share if wins else Fraction(0)

    def _ruled_at(self, weight: Fraction) -> Line:
        if weight not in self._ruled:
            companions, (rivals, without) = self._market.answer(self._bidder, weight), self._rivals
            line = self._market.line(companions, self._bidder)
            gain = line.at(weight) - without.others
            wins = gain > 0 or (gain == 0 and min((companions | {self._bidder}) ^ rivals) not in rivals)
            self._ruled[weight] = line if wins else without
        return self._ruled[weight]
