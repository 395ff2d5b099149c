"""Checks a bandwidth auction's certificate. docs/explanation/bandwidth.md has the format and the argument.

The evidence only says where to look: every enclosure is computed here, from the instance.
"""

from collections.abc import Mapping
from fractions import Fraction
from functools import cache
from typing import Any

from flint import arb

from optauction.errors import shown
from optauction.proofs.balls import ZERO, Ball, ball, ends
from optauction.proofs.bandwidth.optimum import LEAST_LOG_SHARE, Channel, Optimum, enclose_optimum
from optauction.proofs.bandwidth.payments import Cut, cut_at_bid, cut_at_weight, enclose_cell, last_cut
from optauction.proofs.bandwidth.rates import expectations
from optauction.proofs.case import Case, Findings, read_number
from optauction.proofs.claims import Interval, Refuted, Unproved, expect, expect_keys, malformed, name_some
from optauction.proofs.priors.families import Law
from optauction.proofs.priors.schedules import Schedule
from optauction.proofs.priors.spec import parse
from optauction.proofs.weights import TOLERANCE
from optauction.rationals import read_fraction_text, to_fraction
from optauction.runtime.flint_precision import working_precision

_BITS = 160  # far more than the floats of the evidence, so that those set the width of a proof
_ROUNDING = Fraction(1, 2**52)  # of a number to a float
_SMALLEST_FLOAT = Fraction(1, 10**308)
_LEAST_SHARE = 1e-290  # an optimal share, bandwidth or rate under this counts as 0
_LONGEST_CUT = 2000  # characters


def check(case: Case, findings: Findings) -> None:
    with working_precision(_BITS):
        band = _Band(case)
        if not band.entrants:
            findings.gap = Fraction(0)
        elif "log_shares" not in case.evidence and case.outcome.status != "optimal":
            raise Unproved("the time limit came before the optimal split")
        else:
            _check_entrants(case, band, findings)


def _check_entrants(case: Case, band: "_Band", findings: Findings) -> None:
    log_shares, claim = case.evidence.get("log_shares"), "the split is not optimal"
    # A split that is right for the stand-ins alone is not refuted, but its enclosure is then too wide.
    optimum = band.optimum([ball(*case.weights.enclosure(i)) for i in band.entrants], log_shares, claim)
    band.check_split(optimum, findings)
    paths = expect_keys(
        case.evidence.get("payments"), set(map(str, band.entrants)), "the evidence's payments"
    )
    if (
        case.weights.errors
    ):  # a small bidder's payment needs its rivals' weights to more digits than a float's
        optimum = band.optimum(band.weights, log_shares, claim)
    reasons: dict[str, list[str]] = {}
    for own, i in enumerate(band.entrants):
        stated = case.outcome.bidders[i]
        if i in findings.allocations and stated.payment.value is not None:
            try:
                findings.payments[i] = band.payment(own, optimum, paths.get(str(i)))
            except Unproved as reason:
                reasons.setdefault(str(reason), []).append(stated.id)
    findings.unproved += [f"the payment of {name_some(ids)}: {reason}" for reason, ids in reasons.items()]


def _check_rows(case: Case, width: Fraction) -> None:
    total = Fraction(0)
    for i, row in enumerate(case.outcome.bidders):
        given, error = (read_number(row.details[key], key) for key in ("bandwidth", "payment_error"))
        if given is None:
            raise malformed(f"{case.name(i)} has no bandwidth")
        if not (given > 0 if row.wins else given == 0):
            raise Refuted(f"the bandwidth of {case.name(i)} is {shown(given)}, against its win or loss")
        if error is not None and (error < 0 or row.payment.value is None):
            raise Refuted(f"the payment_error of {case.name(i)} is negative, or belongs to no payment")
        total += Fraction(given)
    if total > width * (1 + _ROUNDING):
        raise Refuted("the bandwidths add up to more than the band")


def _holds(enclosure: Interval, number: float) -> bool:
    return enclosure[0] * (1 - TOLERANCE) <= number <= enclosure[1] * (1 + TOLERANCE)


def _is_narrow(enclosure: Interval) -> bool:
    return enclosure[1] - enclosure[0] <= TOLERANCE * enclosure[0]


class _Band:
    """The bidders of positive weight and rate. Lists in the evidence have an entry for each, in order."""

    def __init__(self, case: Case) -> None:
        self.case, instance = case, case.instance
        self.width, noise = (to_fraction(instance[key], key) for key in ("bandwidth", "noise"))
        _check_rows(case, self.width)
        self.unit = ball(self.width) / (arb.const_log2() if instance["rate_unit"] == "bits" else 1)
        law = cache(lambda spec: Law(parse(spec, case.budget), case.budget))
        self._moments = cache(lambda spec: expectations(law(spec), case.budget))
        self.entrants: list[int] = []
        self._signals: list[tuple[Ball, str]] = []
        for i, entry in enumerate(instance["bidders"]):
            case.budget.check()
            power = to_fraction(entry.get("power", instance["power"]), "power")
            if case.weights.values[i] and self.width and power and law(entry["gain"]).knots[-1] > 0:
                self.entrants.append(i)
                self._signals.append((ball(power / (noise * self.width)), entry["gain"]))
            elif case.outcome.bidders[i].wins:
                raise Refuted(f"{case.name(i)} wins without a positive weight and rate")
        self.weights = [ball(*case.weights.terms[i].enclose()) for i in self.entrants]

    def optimum(self, weights: list[Ball], log_shares: Any, claim: str) -> Optimum:
        if len(expect(log_shares, list, "the evidence's log_shares")) != len(self.entrants):
            raise malformed(f"the evidence has {len(log_shares)} shares, not {len(self.entrants)}")
        for value in log_shares:
            if value is not None and not (type(value) in (int, float) and 2 * LEAST_LOG_SHARE <= value <= 1):
                raise malformed(f"the evidence has {shown(value)} for the log of a share")
        channels = [Channel(snr, self._moments(gain)) for snr, gain in self._signals]
        return enclose_optimum(channels, weights, log_shares, self.case.budget, claim)

    def check_split(self, optimum: Optimum, findings: Findings) -> None:
        width = self.width
        rates, gap = {}, ZERO
        for i, holding in zip(self.entrants, optimum.holdings, strict=True):
            row, rate = self.case.outcome.bidders[i], self.unit * holding.rate
            optimal = ends(ball(width) * holding.share)
            given = row.details["bandwidth"]
            if not row.wins:
                most = min(ends(holding.share)[1], ends(holding.rate)[1])
                if min(most, width * most) > 2 * _LEAST_SHARE:
                    raise Refuted(f"{shown(row.id)} loses, but the optimum gives it a share")
            elif not _holds(optimal, given):
                raise Refuted(f"the bandwidth of {shown(row.id)} is {given!r}, not {float(optimal[1])!r}")
            elif not _is_narrow(optimal):
                raise Unproved(f"the evidence does not fix the bandwidth of {shown(row.id)} to 1e-9")
            else:
                rates[i] = ends(rate)
            # The rate is concave, so it falls short of the optimal one by no more than the bandwidth does.
            gap += holding.weight * rate * ball(max(1 - Fraction(given) / optimal[1], Fraction(0)))
        findings.allocations.update(rates)
        findings.gap = ends(gap)[1]

    def payment(self, own: int, optimum: Optimum, path: Any) -> Interval:
        i = self.entrants[own]
        stated, schedule = self.case.outcome.bidders[i], self.case.weights.pricings[i].schedule
        if len(self.entrants) == 1:  # any positive weight wins the whole band
            least = cut_at_weight(schedule, Fraction(0)).raised_to(self.case.weights.reserves[i])
            total = ball(least.above, least.below) * optimum.holdings[own].rate
        elif path is None:
            raise Unproved("the evidence leaves it out, as out of reach or over the limit on work or time")
        else:
            total = self._integral(own, schedule, expect(path, list, "a payment's evidence"), optimum)
        enclosure, paid = ends(self.unit * total), stated.payment.value
        if 0 < enclosure[1] < _SMALLEST_FLOAT:
            raise Unproved("it is too small for floating point")
        # A wide enclosure can still refute, which is for the common checker to say.
        if not _is_narrow(enclosure) and paid is not None and _holds(enclosure, paid):
            raise Unproved("its enclosure is wider than 1e-9")
        if (
            paid is not None
            and (error := stated.details["payment_error"]) is not None
            and _holds(enclosure, paid)
        ):
            miss = max(enclosure[0] - Fraction(paid), Fraction(paid) - enclosure[1])
            if miss > Fraction(error) + _ROUNDING * enclosure[1]:
                raise Refuted(f"the payment of {self.case.name(i)} is off by more than its payment_error")
        return enclosure

    def _integral(self, own: int, schedule: Schedule, path: list[Any], outcome: Optimum) -> Ball:
        i, weights = self.entrants[own], self.case.weights
        evidence = f"the evidence for the payment of {self.case.name(i)}"
        claim = f"the payment of {self.case.name(i)} rests on a split that is not optimal"
        last, keys = (
            last_cut(schedule, weights.bids[i], weights.terms[i].enclose()),
            ("weight", "bid", "log_shares"),
        )
        cuts = [_read_cut(schedule, expect_keys(entry, keys, "a cut"), last, evidence) for entry in path] + [
            last
        ]
        if not path or cuts[0].weight != (0, 0):
            raise Refuted(f"{evidence} does not start at the weight 0")
        if weights.terms[i].level and weights.flat_stretch(i, weights.terms[i]):
            # The price jumps at an irrational level of its own. A cut just under that needs no new shares.
            under = last.weight[0] * (1 - _ROUNDING)
            if cuts[-2].weight[1] < under:
                cuts.insert(-1, cut_at_weight(schedule, under))
                path = [*path, self.case.evidence]
        total, previous = ZERO, None
        for k, cut in enumerate(cuts):
            if k and cuts[k - 1].weight[1] > cut.weight[0]:
                raise Refuted(f"{evidence} has weights out of order")
            trial = [*self.weights[:own], ball(*cut.weight), *self.weights[own + 1 :]]
            optimum = self.optimum(trial, path[k].get("log_shares"), claim) if k < len(path) else outcome
            if previous is not None:
                total += enclose_cell(
                    schedule, weights.reserves[i], own, (cuts[k - 1], cut), (previous, optimum)
                )
            previous = optimum
        return total


def _read_cut(schedule: Schedule, entry: Mapping[str, Any], last: Cut, claim: str) -> Cut:
    """`last` is the bidder's own bid, which no cut may pass."""
    if ("bid" in entry) == ("weight" in entry):
        raise malformed("a cut of a payment needs either a weight or a bid")
    key = "bid" if "bid" in entry else "weight"
    value = read_fraction_text(entry[key], f"the {key} of a cut")
    if value < 0 or len(entry[key]) > _LONGEST_CUT:
        raise malformed(f"the {key} of a cut is {shown(entry[key])}, which is negative or too long")
    if value > (last.weight[1] if key == "weight" else last.above):
        raise Refuted(f"{claim} has a cut above the bidder's own {key}")
    if key == "weight":
        return cut_at_weight(schedule, value)
    cut = cut_at_bid(schedule, to_fraction(value, "the bid of a cut"))
    if cut.weight[0] <= 0:
        raise Refuted(f"{claim} is cut at the bid {float(value)!r}, which has no positive weight")
    return cut
