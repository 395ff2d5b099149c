import csv
import json
from fractions import Fraction

import pytest

import optauction as oa
from optauction.budget import OutOfTime
from optauction.kinds import kind_of
from optauction.mechanism.display import coalition_lines
from optauction.mechanism.settings import Settings
from optauction.pricing.core import pricing
from optauction.pricing.core.coalitions import CoalitionSearch
from optauction.pricing.core.given import core_prices
from optauction.pricing.core.report import NOT_TRUTHFUL
from tests.linear import brute
from tests.pricing.core.every_coalition import interference_prices, linear_market, package_market, reference

FIVE = [(28, "A"), (20, "B"), (32, "AB"), (14, "A"), (12, "B")]
LOCALS = [(80, "A"), (60, "B"), (100, "AB")]


def packages(bids, **keys):
    bidders = [
        {"id": f"b{i}", "bid": bid, "demand": dict.fromkeys(goods, 1)} for i, (bid, goods) in enumerate(bids)
    ]
    return oa.from_dict({"kind": "interference", "channels": 1, "bidders": bidders, **keys})


def as_linear(bids, cost=None, variable_type="integer"):
    names = [f"b{i}" for i in range(len(bids))]
    wanting = [[name for name, (_, goods) in zip(names, bids, strict=True) if good in goods] for good in "AB"]
    return oa.from_dict(
        {
            "kind": "linear",
            "variables": [{"name": name, "type": variable_type, "lower": 0, "upper": 1} for name in names],
            "constraints": [{"terms": dict.fromkeys(some, 1), "upper": 1} for some in wanting],
            "cost": cost or {},
            "bidders": [
                {"id": n, "bid": bid, "allocation": n} for n, (bid, _) in zip(names, bids, strict=True)
            ],
        }
    )


def paid(outcome):
    return [row.payment_exact for row in outcome.bidders if row.wins]


@pytest.mark.parametrize("build", [packages, as_linear])
@pytest.mark.parametrize(
    ("bids", "vcg", "prices"), [(LOCALS, [40, 20], [60, 40]), (FIVE, [14, 12], [17, 15])]
)
def test_published_examples(build, bids, vcg, prices):
    outcome = oa.solve(build(bids), "core", prove=True)
    assert (paid(outcome), outcome.guarantee) == (prices, "proved")
    assert [row.vcg_payment_exact for row in outcome.bidders if row.wins] == vcg
    total = sum(prices)
    assert outcome.coalitions == [
        {"bidders": ["b2"], "payers": ["b0", "b1"], "amount": total, "amount_exact": str(total)}
    ]
    assert coalition_lines(outcome) == [f"'b0', 'b1' must pay {total} together, to match 'b2'."]
    assert NOT_TRUTHFUL in outcome.notes
    assert oa.Outcome.from_dict(json.loads(json.dumps(outcome.to_dict()))) == outcome


def test_distances_are_weighted_by_reserve_prices_only_on_request():
    costs = {"b0": 8, "b1": 4, "b2": 12, "b3": 8, "b4": 4}
    for auction in (packages(FIVE, reserve_prices={"A": 8, "B": 4}), as_linear(FIVE, costs)):
        assert paid(oa.solve(auction, "core-weighted", prove=True)) == [18, 14]
        assert paid(oa.solve(auction, "core")) == [17, 15]
    with pytest.raises(oa.InputError, match="none for 'b1'"):
        oa.solve(packages(FIVE, reserve_prices={"A": 8}), "core-weighted")
    plain = oa.solve(packages(FIVE), "core-weighted", prove=True)
    assert paid(plain) == [17, 15]
    assert any("count alike" in note for note in plain.notes)


def test_interference_prices_equal_those_over_every_coalition():
    raised = 0
    for seed in range(seeds := 70):
        instance = package_market(seed)
        auction, prices, weights = oa.from_dict(instance), instance.get("reserve_prices"), None
        weighted = prices and seed % 2
        outcome = oa.solve(auction, "core-weighted" if weighted else "core", prove=True)
        if weighted:
            weights = [
                max(
                    sum(Fraction(prices[cell]) * len(held) for cell, held in row.channels.items()),
                    entry.get("reserve", 0) * row.allocation,
                )
                for row, entry in zip(outcome.bidders, instance["bidders"], strict=True)
            ]
        vcg, expected = interference_prices(instance, weights)
        assert outcome.guarantee == "proved", seed
        assert [row.vcg_payment_exact for row in outcome.bidders] == vcg, seed
        assert [row.payment for row in outcome.bidders] == pytest.approx(expected, abs=1e-5), seed
        raised += outcome.revenue_exact > sum(vcg)
    assert raised > seeds / 5


def test_linear_prices_equal_those_over_every_coalition():
    raised = 0
    for seed in range(seeds := 50):
        instance, points = linear_market(seed)
        bids = [brute.weight(bidder, bidder["bid"]) for bidder in instance["bidders"]]
        value, won, vcg = brute.outcome(points, instance["bidders"])
        allowed = [(x, c) for x, c in points if all(bid or not a for bid, a in zip(bids, x, strict=True))]
        *gains, values = (
            [b * a for b, a in zip(bids, x, strict=True)] for x in [*(x for x, _ in allowed), won]
        )
        valued = [(gain, cost) for gain, (_, cost) in zip(gains, allowed, strict=True)]
        expected = reference(valued, (values, sum(values) - value), vcg)
        options = {"solver": "highs"} if seed % 5 == 0 else {"prove": True}
        outcome = oa.solve(oa.from_dict(instance), "core", **options)
        assert outcome.guarantee == ("proved" if "prove" in options else "solver"), seed
        assert [row.payment for row in outcome.bidders] == pytest.approx(expected, abs=1e-5), seed
        raised += outcome.revenue_exact > sum(vcg)
    assert raised > seeds / 5


def test_divisible_goods_are_priced_by_a_solver():
    outcome = oa.solve(as_linear(LOCALS, variable_type="continuous"), "core")
    assert [row.payment for row in outcome.bidders] == pytest.approx([60, 40, 0])
    assert (outcome.guarantee, outcome.revenue_exact) == ("solver", None)


def test_a_penalty_that_is_too_small_is_raised(monkeypatch):
    """The shared winner's reserve price is so small that the nearest point of the core has more revenue."""
    project, tried = pricing.Projection, []

    def too_small_at_first(room, weights, penalty, budget):
        tried.append(penalty)
        return project(room, weights, penalty if tried[1:] else 1, budget)

    monkeypatch.setattr(pricing, "Projection", too_small_at_first)
    bids = [(10, "A"), (10, "B"), (10, "C"), (10, "AB"), (10, "BC")]
    auction = packages(bids, reserve_prices={"A": 1, "B": "1/1000000", "C": 1})
    assert paid(oa.solve(auction, "core-weighted", prove=True)) == [1, 9, 1]
    assert len(tried) == 2


def test_an_edited_model_is_priced_under_its_added_rule():
    import pyomo.environ as pyo

    model = oa.formulate(packages(FIVE))
    model.rule = pyo.Constraint(expr=model.wins["b2"] == 0)
    assert paid(oa.solve(model, "core", prove=True)) == [14, 12]


def test_the_objective_is_always_welfare_and_the_audit_shows_the_gain():
    auction = packages(LOCALS, prior="uniform(0, 120)")
    assert oa.solve(auction, "core").objective == "welfare"
    assert oa.solve_batch(auction, [[80, 60, 100], [10, 20, 100]], "core").payment.tolist() == [
        [60, 40, 0],
        [0, 0, 30],
    ]
    result = oa.simulate(auction, ["exact/welfare", "core"], runs=40, seed=1)
    assert result.estimate("revenue", "core", baseline="exact/welfare").mean > 0
    assert result.estimate("welfare", "core", baseline="exact/welfare").mean == pytest.approx(0, abs=1e-9)
    report = oa.audit(packages(LOCALS), "core")
    assert report.truthful is False
    assert report.regret == pytest.approx(20, abs=1e-3)  # by bidding just its VCG payment, a local pays that


def test_other_mechanisms_keep_their_form():
    assert "vcg" not in str(document := oa.solve(packages(FIVE)).to_dict())
    assert "coalitions" not in document


@pytest.mark.parametrize("build", [packages, as_linear])
def test_a_time_limit_leaves_the_vcg_payments_and_no_price(build, monkeypatch):
    def late(*_):
        raise OutOfTime

    monkeypatch.setattr(CoalitionSearch, "challenge", late)
    outcome = oa.solve(build(LOCALS), "core", prove=True)
    assert (outcome.status, outcome.revenue, outcome.coalitions) == ("limit", None, [])
    assert [(row.vcg_payment, row.payment) for row in outcome.bidders] == [(40, None), (20, None), (0, 0)]
    verdict = oa.verify(build(LOCALS), outcome)
    assert verdict.failure is None
    assert not verdict


@pytest.mark.parametrize(("mechanism", "prices"), [("core", [21, 15]), ("core-weighted", ["45/2", "27/2"])])
def test_another_optimum_is_priced_as_it_stands(mechanism, prices):
    """b0 gains as much from A alone as from A and C, whose reserve prices add up to 12."""
    instance = packages(FIVE, cells=["C"], reserve_prices={"A": 8, "B": 4, "C": 4}).to_dict()
    options = [{"bid": 28, "demand": {"A": 1}}, {"bid": 32, "demand": {"A": 1, "C": 1}}]
    instance["bidders"][0] = {"id": "b0", "alternatives": options}
    auction, settings = oa.from_dict(instance), Settings(mechanism=mechanism, objective="welfare")
    assert oa.solve(auction, mechanism).bidders[0].alternative == 0
    found = core_prices(kind_of(auction).solve, auction, settings, {0: 32, 1: 20}, {0: 12, 1: 4})
    assert found == dict(enumerate(map(Fraction, prices)))


def test_public_files(shared_data):
    assert sorted(paid(oa.solve(oa.load(shared_data / "cats/day2007example.txt"), "core"))) == [10, 12, 16]
    with (shared_data / "expected-hard.csv").open(newline="") as file:
        quick = [row for row in csv.DictReader(file) if "matching" in row["file"] or "decay" in row["file"]]
    assert len(quick) == 6
    for row in quick:
        outcome = oa.solve(oa.load(shared_data / row["file"]), "core")
        assert outcome.revenue == pytest.approx(float(row["core_revenue"]), rel=1e-7)
        assert sum(b.vcg_payment for b in outcome.bidders) == pytest.approx(float(row["revenue"]), rel=1e-7)


@pytest.mark.parametrize("name", ["core", "core-weighted"])
def test_core_prices_run_under_welfare_when_revenue_is_asked_of_every_mechanism(name):
    bidders = [("a", 6, "uniform(0, 8)"), ("b", 9, "uniform(0, 20)")]  # revenue would choose a
    entries = [{"id": i, "bid": bid, "prior": prior, "demand": {"x": 1}} for i, bid, prior in bidders]
    auction = oa.from_dict({"kind": "interference", "channels": 1, "bidders": entries})
    for market in (auction, oa.formulate(auction, name, "revenue")):
        outcome = oa.solve(market, name, "revenue", prove=True)
        assert (outcome.objective, [row.payment for row in outcome.bidders]) == ("welfare", [0, 6])
        assert "did not maximise revenue" in outcome.notes[-1]
    assert "did not maximise" not in str(oa.solve(auction, name, "welfare"))
    assert oa.solve_batch(auction, [[6, 9]], name, "revenue").payment.tolist() == [[0, 6]]
    assert "did not maximise" in str(oa.simulate(auction, [name], "revenue", runs=2))
    assert oa.audit(auction, name, "revenue").objective == "welfare"
    with pytest.raises(oa.InputError, match="unknown objective"):
        oa.solve(auction, name, "profit")


def test_the_seller_alone_blocks_prices_that_leave_a_shared_cost_unpaid():
    """Either bid would justify the link, so VCG charges nothing. Together they must pay its cost of 1."""
    bidders = [{"id": name, "bid": bid, "allocation": "link"} for name, bid in (("a", 6), ("b", 20))]
    bidders += [{"id": "c", "bid": 1, "allocation": "other"}]
    rows = [{"terms": {"link": 1, "other": 1}, "upper": 1}]
    for cost, price in (({"link": 1, "other": 1}, 0.5), ({"link": 3, "other": 1}, 1.5)):
        instance = {"variables": ["link", "other"], "constraints": rows, "cost": cost, "bidders": bidders}
        outcome = oa.solve(oa.from_dict({"kind": "linear", **instance}), "core", prove=True)
        assert [row.payment for row in outcome.bidders] == [price, price, 0]
        assert outcome.guarantee == "proved"
