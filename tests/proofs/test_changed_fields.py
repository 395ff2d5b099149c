"""A certificate with one field changed to another legal value verifies only if what it then says is true."""

import json
from fractions import Fraction
from functools import cache
from itertools import combinations, product
from pathlib import Path

import pytest

import optauction as oa
from optauction.kinds import KINDS
from tests.proofs.markets import accepts, certify

STORED = Path(__file__).parents[1] / "data" / "format-1"
MECHANISMS = sorted({name for kind in KINDS.values() for name in kind.auction_type.mechanisms})
OBJECTIVES, STATUSES = ("revenue", "welfare"), ("optimal", "complete", "limit")
TOTALS = ("objective_value", "bound", "welfare", "revenue")
AMOUNTS = ("virtual_value", "allocation", "payment", "vcg_payment", "bandwidth")
MAY_BE_LEFT_OUT = ("revenue", "payment", "vcg_payment")  # to say nothing of these is a weaker claim
MOST_ROWS = 4  # of a large market, the first winners and losers stand for the rest


def pair(kind, request, **setting):
    """Revenue gives the good to a, and welfare to b."""
    bidders = [("a", 6, "uniform(0, 8)"), ("b", 9, "uniform(0, 20)")]
    entries = [{"id": i, "bid": bid, "prior": prior, **request(i)} for i, bid, prior in bidders]
    return {"kind": kind, "bidders": entries, **setting}


def locals_and_global(*reserves, **shared):
    asks = [("a", 6, "x"), ("b", 5, "y"), ("c", 8, "xy")]
    bidders = [{"id": i, "bid": bid, "demand": dict.fromkeys(cells, 1), **shared} for i, bid, cells in asks]
    for bidder, reserve in zip(bidders, reserves, strict=False):
        bidder["reserve"] = reserve
    return {"kind": "interference", "channels": 1, "bidders": bidders}


SEVERAL_BIDS = [{"bid": 0, "demand": {"a": 1}}, {"bid": 7, "demand": {"b": 1}}]
ONE_OF_TWO = {"variables": ["a", "b"], "constraints": [{"terms": {"a": 1, "b": 1}, "upper": 1}]}
MARKETS = {
    "one cell": pair("interference", lambda i: {"demand": {"x": 1}}, channels=1),
    "one row": pair("linear", lambda i: {"allocation": {i: 1}}, **ONE_OF_TWO),
    "shared channel": pair("overselling", lambda i: {"transmit_probability": 0.25}),
    "core above vcg": locals_and_global(prior="uniform(0, 10)"),
    "two reserves": locals_and_global(1, 2),
    "one reserve": locals_and_global(1),
    "several bids": {
        "kind": "interference",
        "channels": 1,
        "prior": "uniform(0, 7)",
        "bidders": [{"id": "m", "alternatives": SEVERAL_BIDS}],
    },
    "several linear bids": {
        "kind": "linear",
        "prior": "uniform(0, 7)",
        "bidders": [{"id": "m", "bid": 7, "allocation": {"m": 1}, "alternatives": SEVERAL_BIDS}],
        "variables": ["a", "b", "m"],
        "constraints": [{"terms": {"a": 1, "b": 1, "m": -1}, "lower": 0, "upper": 0}],
    },
}


def judge_of(auction):
    """Whether a stated outcome is what `solve` gives under its labels, or says less. No proof is used."""

    @cache
    def solved(mechanism, objective, payments):
        try:
            return oa.solve(auction, mechanism, objective, payments=payments).to_dict()
        except oa.InputError:
            return None

    def agrees(said, true, keys):
        for key in keys:
            if said.get(key) is None and key in MAY_BE_LEFT_OUT:
                continue
            if said.get(key) != (true.get(key) and pytest.approx(true[key], rel=1e-8)):
                return False
            if f"{key}_exact" in said and said[f"{key}_exact"] != true.get(f"{key}_exact"):
                return False
        return True

    def is_true(said):
        true = solved(said["mechanism"], said["objective"], said["revenue"] is not None)
        if true is None or any(said[key] != true[key] for key in ("kind", "mechanism", "objective")):
            return False
        rows = list(zip(said["bidders"], true["bidders"], strict=True))
        return (
            said["status"] in (true["status"], "limit")
            and agrees(said, true, TOTALS)
            and said.get("coalitions", []) == true.get("coalitions", [])
            and all(agrees(row, right, AMOUNTS) for row, right in rows)
            and all(
                row.get(key) == right.get(key) for row, right in rows for key in ("id", "wins", "alternative")
            )
            and (
                all(row.get("channels") == right.get("channels") for row, right in rows)
                or oa.check(auction, oa.Outcome.from_dict(said)).feasible
            )
        )

    return is_true


def other_numbers(table, key):
    """Each value comes with an exact twin that matches it, so that the twin does not give it away."""
    if key in table:
        now = Fraction(table.get(f"{key}_exact", table[key] or 0))
        yield {key: None, f"{key}_exact": ...}
        for value in {Fraction(0), Fraction(1), now + 1, now / 2} - {table[key]}:
            yield {key: float(value), f"{key}_exact": str(value) if f"{key}_exact" in table else ...}


def other_rows(row):
    yield {"wins": not row["wins"]}
    yield {"vcg_payment": row["payment"], "vcg_payment_exact": row.get("payment_exact", ...)}
    yield {"vcg_payment": ..., "vcg_payment_exact": ...}
    yield from ({"alternative": other} for other in (..., 0, 1, 2))
    for key in AMOUNTS:
        yield from other_numbers(row, key)
    for cell, held in (row.get("channels") or {}).items():
        for other in ([], held[1:], [k + 1 for k in held], [*held, max(held) + 1]):
            yield {"channels": {**row["channels"], cell: other}}


def changed(table, changes):
    """An ellipsis removes a key."""
    return {key: value for key, value in {**table, **changes}.items() if value is not ...}


def other_outcomes(outcome):
    rows = outcome["bidders"]
    plain = [changed(row, {"vcg_payment": ..., "vcg_payment_exact": ...}) for row in rows]
    as_core = [
        changed(row, {"vcg_payment": row["payment"], "vcg_payment_exact": row.get("payment_exact", ...)})
        for row in rows
    ]
    for mechanism, objective, status in product(MECHANISMS, OBJECTIVES, STATUSES):
        labels = {"mechanism": mechanism, "objective": objective, "status": status}
        yield labels
        if status == "optimal":  # with the fields that the new label calls for
            yield {**labels, "bidders": plain, "coalitions": ...}
            yield {**labels, "bidders": as_core, "coalitions": []}
    yield from ({"kind": kind} for kind in KINDS)
    for key in TOTALS:
        yield from other_numbers(outcome, key)
    coalitions = outcome.get("coalitions", [])
    yield from ({"coalitions": other} for other in (..., coalitions[1:], coalitions * 2))
    for coalition in coalitions[:1]:
        for change in ({"bidders": []}, {"payers": []}, *other_numbers(coalition, "amount")):
            yield {"coalitions": [changed(coalition, change), *coalitions[1:]]}
    places = [i for i, row in enumerate(rows) if row["wins"]][: MOST_ROWS // 2]
    places += [i for i, row in enumerate(rows) if not row["wins"]][: MOST_ROWS // 2]
    for i in places:
        for change in other_rows(rows[i]):
            yield {"bidders": [*rows[:i], changed(rows[i], change), *rows[i + 1 :]]}
    for i, j in combinations(places, 2):
        swapped = list(rows)
        swapped[i], swapped[j] = {**rows[j], "id": rows[i]["id"]}, {**rows[i], "id": rows[j]["id"]}
        yield {"bidders": swapped}


def assert_only_truths_verify(auction, certificate, is_true):
    assert accepts(auction, certificate) and is_true(certificate["outcome"])
    for change in other_outcomes(certificate["outcome"]):
        outcome = changed(certificate["outcome"], change)
        if outcome != certificate["outcome"] and accepts(auction, {**certificate, "outcome": outcome}):
            assert is_true(outcome), change


@pytest.mark.parametrize("name", MARKETS)
def test_a_changed_certificate_of_any_mechanism_verifies_only_if_it_is_true(name):
    auction = oa.from_dict(MARKETS[name])
    is_true, made = judge_of(auction), 0
    for mechanism, objective, payments in product(
        KINDS[auction.kind].certified_mechanisms, OBJECTIVES, (True, False)
    ):
        try:
            certificate = certify(auction, mechanism=mechanism, objective=objective, payments=payments)
        except oa.InputError:
            continue
        made += 1
        assert_only_truths_verify(auction, certificate, is_true)
    assert made >= 4


@pytest.mark.parametrize(
    "name",
    [path.name.split(".")[0] for path in sorted(STORED.glob("*.certificate.json"))],
)
def test_a_changed_stored_certificate_verifies_only_if_it_is_true(name):
    auction = oa.load(STORED / f"{name}.instance.json")
    certificate = json.loads((STORED / f"{name}.certificate.json").read_text())
    is_of_source = certificate["outcome"]["kind"] != auction.kind
    assert_only_truths_verify(
        auction, certificate, judge_of(auction.source.market if is_of_source else auction)
    )


def test_an_optimum_of_revenue_cannot_be_called_a_core_outcome():
    auction = oa.from_dict(MARKETS["one cell"])
    certificate = certify(auction, payments=False)
    certificate["outcome"]["mechanism"] = "core"
    assert oa.verify(auction, certificate).failure == "core prices always have the welfare objective"
