"""What each kind's checker is given, and what it reports. Its entry is `check(case, findings)`."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any, NamedTuple

from optauction.budget import Budget
from optauction.errors import shown
from optauction.proofs.claims import Interval, Refuted, expect, expect_keys, malformed
from optauction.proofs.weights import Weights
from optauction.rationals import read_fraction_text

CORE_MECHANISMS = ("core", "core-weighted")

_OUTCOME_FORMAT = 1
_TOTALS = ("objective_value", "revenue", "welfare")
_BLANKS = {"guarantee": "none", "measures": {}, "notes": [], "stats": {}}
_WORDS = ("kind", "mechanism", "objective", "status")
_OUTCOME_KEYS = {"format", "bound", "bidders", *_WORDS, *_BLANKS, *_TOTALS, *(f"{n}_exact" for n in _TOTALS)}
_ZERO, _ONE = Fraction(0), Fraction(1)
_BIDDER_KEYS = {"id", "wins", "virtual_value", "allocation", "allocation_exact", "payment", "payment_exact"}
_CORE_BIDDER_KEYS = ("vcg_payment", "vcg_payment_exact")


class Figure(NamedTuple):
    """A stated number, and its `_exact` twin if that is stated too."""

    value: float | None
    exact: Fraction | None


class StatedBidder:
    """One bidder's row of the outcome. `details` holds the keys that only this kind has."""

    def __init__(self, row: Any, place: int, details: Collection[str], is_core: bool) -> None:
        where = f"bidder {place}"
        expect_keys(row, (*_BIDDER_KEYS, *details, *(_CORE_BIDDER_KEYS if is_core else ())), where)
        self.id: str = expect(row.get("id"), str, f"the id of {where}")
        self.name = shown(self.id)
        self.wins: bool = expect(row.get("wins"), bool, f"wins of {where}")
        self.virtual_value = _figure(row, "virtual_value", where).value
        self.allocation, self.payment = _figure(row, "allocation", where), _figure(row, "payment", where)
        self.vcg_payment = _figure(row, "vcg_payment", where) if row.keys() & _CORE_BIDDER_KEYS else None
        if is_core and self.payment.value is not None and self.vcg_payment is None:
            raise Refuted(f"the payment of {self.name} is no core price, since it has no VCG payment")
        self.details = {key: row.get(key) for key in details}


class StatedOutcome:
    """The claims of a certificate, checked so far only for their form."""

    def __init__(self, document: Any, details: Collection[str], budget: Budget) -> None:
        self.is_core = expect(document, dict, "the outcome").get("mechanism") in CORE_MECHANISMS
        expect_keys(document, _OUTCOME_KEYS | ({"coalitions"} if self.is_core else set()), "the outcome")
        self.coalitions = expect(document.get("coalitions", []), list, "coalitions")
        if expect(document.get("format"), int, "the outcome's format") != _OUTCOME_FORMAT:
            raise malformed(f"the outcome's format is {shown(document['format'])}, not {_OUTCOME_FORMAT}")
        self.kind, self.mechanism, self.objective, self.status = (
            str(expect(document.get(key), str, key)) for key in _WORDS
        )
        self.objective_value, self.revenue, self.welfare, self.bound = (
            _figure(document, key, "the outcome") for key in (*_TOTALS, "bound")
        )
        self.bidders = []
        for place, row in enumerate(expect(document.get("bidders"), list, "bidders"), 1):
            budget.check()
            self.bidders.append(StatedBidder(row, place, details, self.is_core))
        for key, blank in _BLANKS.items():
            if expect(document.get(key), type(blank), key) != blank:
                raise Refuted(
                    f"the outcome's {key} should be {blank!r}, since no certificate covers that key"
                )


def _figure(table: Mapping[str, Any], key: str, where: str) -> Figure:
    if key not in table:
        raise malformed(f"{where} has no {key}")
    twin = f"{key}_exact"
    if twin not in table:
        exact = None
    elif table[twin] in ("0", "1"):  # most numbers of a large outcome, which would be slow to parse
        exact = _ZERO if table[twin] == "0" else _ONE
    else:
        exact = read_fraction_text(table[twin], f"{twin} of {where}")
    return Figure(read_number(table[key], f"{key} of {where}"), exact)


def read_number(value: Any, what: str) -> float | None:
    if value is not None and not (type(value) in (int, float) and abs(value) < 1e308):
        raise malformed(f"{what} is {shown(value)}, not a number")
    return value


@dataclass(frozen=True)
class Case:
    """One certificate under examination. `instance` is from `to_dict()`; the rest is not trusted."""

    instance: Mapping[str, Any]
    weights: Weights
    outcome: StatedOutcome
    evidence: Mapping[str, Any]
    budget: Budget

    def name(self, bidder: int) -> str:
        return self.outcome.bidders[bidder].name


@dataclass
class Findings:
    """What a kind's checker established. The common checker holds the outcome's numbers against it.

    It fills in as the check goes, so that a check cut short by the time limit keeps what it has.
    """

    allocations: dict[int, Interval] = field(default_factory=dict)  # each winner's; anyone else gets 0
    bids: dict[int, Fraction] = field(default_factory=dict)  # the bid won, where it is an alternative's
    cost: Fraction = Fraction(0)  # the seller's own, which comes off the objective value
    gap: Fraction | None = None  # how far the optimum may lie above the allocation; None until proved
    payments: dict[int, Interval] = field(default_factory=dict)  # a winner left out stands unproved
    vcg_payments: dict[int, Interval] = field(default_factory=dict)  # beside core prices
    unproved: list[str] = field(default_factory=list)
