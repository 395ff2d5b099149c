"""What a core mechanism asks of its winners, and what it adds to an outcome and to a certificate."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from fractions import Fraction
from typing import TYPE_CHECKING, Any

from optauction.errors import InputError
from optauction.mechanism.bidders import Auction
from optauction.mechanism.settings import Settings
from optauction.mechanism.terms import WEIGHTED_CORE
from optauction.mechanism.weights import name_some
from optauction.rationals import Number, fraction_text

if TYPE_CHECKING:
    from optauction.mechanism.outcome import Outcome
    from optauction.pricing.core.pricing import CorePrices

NOT_TRUTHFUL = (
    "Core prices are not truthful: a winner may gain by bidding under its value. An audit shows how much."
)
_MOST_LINES = 10  # of coalitions, under a table


def distance_weights(
    auction: Auction, settings: Settings, reserves: Mapping[int, Fraction], notes: list[str]
) -> Mapping[int, Fraction]:
    """What divides each winner's squared distance. `reserves` holds the reserve price of what each won."""
    if settings.mechanism != WEIGHTED_CORE:
        return dict.fromkeys(reserves, Fraction(1))
    weights = {**reserves, **(settings.package_reserves or {})}
    if not any(weights.values()):
        notes.append("No winner has a reserve price, so all distances from VCG count alike.")
        return dict.fromkeys(weights, Fraction(1))
    if lacking := [auction.bidders[i].id for i in sorted(weights) if weights[i] <= 0]:
        raise InputError(
            f"{WEIGHTED_CORE} divides by the reserve price of what each winner gets, and there is none for "
            f"{name_some(lacking)}; give each a positive one, or use the mechanism core"
        )
    return weights


def with_core_fields(
    outcome: "Outcome", vcg: Mapping[int, Number], parts: Iterable["CorePrices"], exact: bool = True
) -> "Outcome":
    """Adds the VCG payments that were established, and the coalitions of the parts that were priced."""
    ids, rows, listed = [row.id for row in outcome.bidders], list(outcome.bidders), list(parts)
    for i, row in enumerate(rows):
        if (paid := vcg.get(i) if row.wins else row.payment_exact) is not None:
            rows[i] = replace(
                row, vcg_payment=float(paid), vcg_payment_exact=Fraction(paid) if exact else None
            )
    coalitions = [
        {
            "bidders": [ids[i] for i in coalition.bidders],
            "payers": [ids[i] for i in coalition.payers],
            "amount": float(coalition.amount),
            **({"amount_exact": fraction_text(coalition.amount)} if exact else {}),
        }
        for part in listed
        for coalition in part.coalitions
    ]
    return replace(
        outcome,
        bidders=tuple(rows),
        coalitions=coalitions,
        notes=(*outcome.notes, NOT_TRUTHFUL),
        stats={**outcome.stats, "coalition_searches": sum(part.searches for part in listed)},
    )


def multiplier_evidence(priced: "CorePrices", allocation: Callable[[Any], dict[str, Any]]) -> dict[str, Any]:
    """The part of a certificate that shows the prices to be least and nearest."""
    return {
        "coalitions": [
            {
                "payers": coalition.payers,
                **allocation(coalition.witness),
                "multipliers": list(map(fraction_text, coalition.multipliers)),
            }
            for coalition in priced.coalitions
        ],
        "bounds": [list(map(fraction_text, pair)) for _, pair in sorted((priced.bounds or {}).items())],
        "penalty": fraction_text(priced.penalty),
    }
