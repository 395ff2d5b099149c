from copy import deepcopy
from fractions import Fraction

import pytest

import optauction as oa
from optauction.pricing.core import pricing
from optauction.pricing.core.coalitions import CoalitionSearch
from tests.pricing.core.every_coalition import linear_market, package_market
from tests.pricing.core.test_core import FIVE, as_linear, packages


@pytest.fixture(scope="module", params=["interference", "linear"])
def certified(request):
    """Markets whose prices some coalition sets, with their certificates."""
    draw = package_market if request.param == "interference" else lambda seed: linear_market(seed)[0]
    markets = [oa.from_dict(draw(seed)) for seed in range(14)]
    pairs = [(market, oa.solve(market, "core", prove=True).certificate) for market in markets]
    pairs = [pair for pair in pairs if pair[1]["outcome"]["coalitions"]]
    assert len(pairs) >= 3
    assert all(oa.verify(*pair) for pair in pairs)
    return pairs


def proofs(certificate):
    return [part["core"] for part in certificate["evidence"]["parts"] if "core" in part]


def shift(table, key, change):
    exact = Fraction(table[f"{key}_exact"]) + change
    table.update({key: float(exact), f"{key}_exact": str(exact)})


def test_a_changed_price_or_vcg_payment_is_refuted(certified):
    for market, certificate in certified:
        for place in range(len(market.bidders)):
            for key in ("payment", "vcg_payment"):
                for change in (Fraction(1, 10**20), Fraction(-1, 7)):
                    changed = deepcopy(certificate)
                    shift(changed["outcome"]["bidders"][place], key, change)
                    shift(changed["outcome"], "revenue", change * (key == "payment"))
                    assert oa.verify(market, changed).failure


def test_each_changed_multiplier_is_refuted(certified):
    def pairs(certificate):
        rows = [entry["multipliers"] for proof in proofs(certificate) for entry in proof["coalitions"]]
        return rows + [pair for proof in proofs(certificate) for pair in proof["bounds"]]

    for market, certificate in certified:
        for place in range(2 * len(pairs(certificate))):
            changed = deepcopy(certificate)
            pair = pairs(changed)[place // 2]
            pair[place % 2] = str(Fraction(pair[place % 2]) + Fraction(1, 1000))
            assert "multipliers do not show" in oa.verify(market, changed).failure
        changed = deepcopy(certificate)
        proofs(changed)[0]["penalty"] = "1"
        assert "least distance" in oa.verify(market, changed).failure


def first_coalition(certificate):
    return next(entry for proof in proofs(certificate) for entry in proof["coalitions"])


@pytest.mark.parametrize(
    "change",
    [
        lambda c: c["outcome"]["coalitions"].pop(),
        lambda c: c["outcome"]["coalitions"][0]["payers"].pop(),
        lambda c: c["outcome"]["coalitions"][0]["bidders"].append("b0"),
        lambda c: shift(c["outcome"]["coalitions"][0], "amount", 1),
        lambda c: first_coalition(c)["payers"].pop(),
        lambda c: first_coalition(c).update({"flip" if "flip" in first_coalition(c) else "solution": []}),
        lambda c: [proof["coalitions"].clear() for proof in proofs(c)],
        lambda c: [proof.update(tree=[None]) for proof in proofs(c)],
    ],
)
def test_a_changed_coalition_or_tree_is_refuted(certified, change):
    for market, certificate in certified:
        change(changed := deepcopy(certificate))
        assert oa.verify(market, changed).failure


def test_prices_without_their_proof_are_unproved(certified):
    market, certificate = deepcopy(certified[0])
    for part in certificate["evidence"]["parts"]:
        part.pop("core", None)
    assert not oa.verify(market, certificate)


@pytest.mark.parametrize("build", [packages, as_linear])
def test_one_mechanisms_payments_do_not_pass_for_anothers(build):
    truthful, core = (oa.solve(build(FIVE), name, prove=True).certificate for name in ("exact", "core"))
    truthful["outcome"]["mechanism"], core["outcome"]["mechanism"] = "core", "exact"
    assert not oa.verify(build(FIVE), truthful)
    with pytest.raises(oa.InputError, match="coalitions"):
        oa.verify(build(FIVE), core)


@pytest.mark.parametrize("build", [packages, as_linear])
def test_bugs_planted_in_the_solver_are_caught(build, monkeypatch):
    with monkeypatch.context() as patch:  # it overlooks every coalition
        patch.setattr(CoalitionSearch, "_rivals", lambda *_: [])
        with pytest.raises(oa.SolverError, match="may block"):
            oa.solve(build(FIVE), "core", prove=True)
    winner = pricing.Winner  # it finds a point of least revenue, but not the nearest
    monkeypatch.setattr(pricing, "Winner", lambda value, vcg, _: winner(value, vcg, value))
    with pytest.raises(oa.SolverError, match="least distance"):
        oa.solve(build(FIVE), "core", prove=True)


def test_a_surplus_may_cancel_the_denominators_of_the_objective():
    """The search and the checker must then count the lowered objective in the same unit."""
    assert oa.solve(oa.from_dict(linear_market(1113)[0]), "core", prove=True).guarantee == "proved"
    halves = packages([("17/2", "A"), ("13/2", "B"), (11, "AB"), (5, "A"), (3, "B")])
    assert oa.solve(halves, "core", prove=True).guarantee == "proved"
