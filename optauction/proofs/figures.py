"""Holds each number of an outcome against the interval that a checker established for it."""

import math
from collections.abc import Iterable
from fractions import Fraction

from optauction.errors import shown
from optauction.proofs.case import Case, Figure, Findings
from optauction.proofs.claims import Interval, Refuted, name_some
from optauction.proofs.weights import TOLERANCE
from optauction.rationals import fraction_text

_ROUNDING = Fraction(1, 10**13)  # how far a float may lie from a number that is known exactly
_TOO_WIDE = 1e-6  # an interval wider than this proves nothing of use
_GRACE_SECONDS = 0.3  # what a check cut short did establish is still compared
_MOST_SEARCHED = 20  # reasons in which to look for a bidder's name; with more, it may be named twice
_NOTHING = (Fraction(0), Fraction(0))


class Figures:
    """After `check`, `width` is the widest relative interval, and `paid` says if all payments are stated."""

    def __init__(self, case: Case, findings: Findings) -> None:
        self._case, self._findings = case, findings
        self.width = 0.0
        self.paid = False

    def check(self) -> None:
        """Raises Refuted at the first wrong number, and adds to `findings.unproved`."""
        case, findings, outcome = self._case, self._findings, self._case.outcome
        if outcome.status not in ("optimal", "limit"):
            raise Refuted(f"the status is not {shown(outcome.status)}")
        if findings.gap is None:
            findings.unproved.append("the allocation's optimality, and with it every payment")
            return
        worth, welfare = [], []
        for i, stated in enumerate(outcome.bidders):
            case.budget.check(_GRACE_SECONDS)
            self._check_virtual_value(i)
            if stated.wins != (i in findings.allocations):
                raise Refuted(f"{case.name(i)} {'does not win' if stated.wins else 'wins'}")
            share = findings.allocations.get(i, _NOTHING)
            self._match(f"the allocation of {case.name(i)}", stated.allocation, share)
            if stated.wins:
                bid = findings.bids.get(i, case.weights.bids[i])
                low, high = (bid, bid) if i in findings.bids else case.weights.enclosure(i)
                worth.append((share[0] * low, share[1] * high))
                welfare.append((share[0] * bid, share[1] * bid))
        value = _total([*worth, (-findings.cost, -findings.cost)])
        self._match("the objective value", outcome.objective_value, value)
        self._match("the welfare", outcome.welfare, _total(welfare))
        self._match("the bound", outcome.bound, (value[0], value[1] + findings.gap))
        self._check_vcg_payments()
        self._check_payments()

    def _check_virtual_value(self, i: int) -> None:
        weights, said = self._case.weights, self._case.outcome.bidders[i].virtual_value
        own_bid = self._findings.bids.get(i)
        virtual = weights.virtual[i] if own_bid is None else (own_bid, own_bid)
        if virtual is None or said is None:
            right = virtual is None and said is None
        elif weights.pricings[i].schedule.plain:
            right = said == float(virtual[0])
        else:
            size = max(abs(weights.bids[i]), abs(virtual[0]))
            miss = max(virtual[0] - Fraction(said), Fraction(said) - virtual[1], Fraction(0))
            right = miss <= TOLERANCE * size
            error = max(miss, weights.errors.get(i, miss))
            if right and error and virtual[1] > 0:  # a weight of zero or less enters no sum
                self.width = max(self.width, float(error / size))
        if not right:
            raise Refuted(f"the virtual value of {self._case.name(i)} is not {said}")

    def _check_vcg_payments(self) -> None:
        findings, missing = self._findings, []
        for i, stated in enumerate(self._case.outcome.bidders):
            if stated.vcg_payment is None:
                continue
            paid = findings.vcg_payments.get(i) if stated.wins else _NOTHING
            if paid is None:
                missing.append(stated.id)
            else:
                self._match(f"the VCG payment of {stated.name}", stated.vcg_payment, paid)
        if missing:
            findings.unproved.append(f"the VCG payment of {name_some(missing)}")

    def _check_payments(self) -> None:
        case, findings, outcome = self._case, self._findings, self._case.outcome
        explained = findings.unproved[:_MOST_SEARCHED]
        payments, missing = [], []
        for i, stated in enumerate(outcome.bidders):
            case.budget.check(_GRACE_SECONDS)
            paid = findings.payments.get(i) if stated.wins else _NOTHING
            if stated.payment.value is None and stated.payment.exact is not None:
                raise Refuted(f"the payment of {case.name(i)} is both missing and exact")
            if stated.payment.value is not None and paid is not None:
                self._match(f"the payment of {case.name(i)}", stated.payment, paid)
                payments.append(paid)
            elif stated.payment.value is not None or (stated.wins and outcome.status != "optimal"):
                missing.append(stated.id)
        has_revenue = outcome.revenue != Figure(None, None)
        has_all = len(payments) == len(outcome.bidders)
        if missing:
            untold = [name for name in missing if not any(shown(name) in reason for reason in explained)]
            if untold:
                findings.unproved.append(f"the payment of {name_some(untold)}")
        elif has_revenue and not has_all:
            raise Refuted("there is a revenue, though some payments are missing")
        elif payments and not has_all:
            raise Refuted("some payments are missing, though the outcome is said to be complete")
        elif payments or has_revenue:
            self._match("the revenue", outcome.revenue, _total(payments))
            self.paid = True

    def _match(self, claim: str, figure: Figure, interval: Interval) -> None:
        if figure.exact is None:
            self._match_rounded(claim, figure.value, interval)
        else:
            self._match_exact(claim, figure.value, figure.exact, interval)

    def _match_exact(self, claim: str, stated: float | None, exact: Fraction, interval: Interval) -> None:
        low, high = interval
        # Pairs of integers compare several times faster than fractions, and each bidder has two numbers.
        top, bottom = ratio = exact.as_integer_ratio()
        is_known = low.as_integer_ratio() == ratio == high.as_integer_ratio()
        if not (is_known or low <= exact <= high) or stated != top / bottom:
            raise Refuted(
                f"{claim} is {_text(interval)}, not {stated!r} (exactly {fraction_text(exact):.60})"
            )
        if not is_known:
            self._findings.unproved.append(f"{claim} is said to be exact, but can only be enclosed")

    def _match_rounded(self, claim: str, stated: float | None, interval: Interval) -> None:
        low, high = interval
        if stated is not None and low == high and stated == float(low):
            return
        size = max(abs(low), abs(high))
        slack = size * (_ROUNDING if low == high else TOLERANCE) + Fraction(math.ulp(0.0))
        if stated is None or not low - slack <= stated <= high + slack:
            raise Refuted(f"{claim} is {_text(interval)}, not {stated!r}")
        width = (max(high, Fraction(stated)) - min(low, Fraction(stated))) / size if size else 0
        if width > _TOO_WIDE:
            shortfall = f"which is enclosed only to a relative {float(min(width, 2)):.1e}"
            self._findings.unproved.append(f"{claim}, {shortfall}")
        else:
            self.width = max(self.width, float(width))


def _total(intervals: Iterable[Interval]) -> Interval:
    low = high = Fraction(0)
    for least, most in intervals:
        if least or most:
            low, high = low + least, high + most
    return low, high


def _text(interval: Interval) -> str:
    low, high = (float(end) if abs(end) < 1e308 else math.inf for end in interval)
    return repr(low) if low == high else f"between {low!r} and {high!r}"
