"""A kind added from outside the package, by the checklist in docs/architecture.md alone."""

import json
import subprocess
import sys
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np
import pyomo.environ as pyo
import pytest

import optauction as oa
from optauction import kinds
from optauction.mechanism.assembly import Award, assemble
from optauction.mechanism.bidders import Bidder
from optauction.mechanism.weights import weigh


@dataclass(frozen=True, kw_only=True)
class SeatAuction(oa.Auction):
    """Identical seats, at most one for each bidder."""

    kind = "seats"
    mechanisms = ("exact",)
    bidder_type = Bidder

    seats: int

    def _setting(self):
        return {"seats": self.seats}


class Seats(kinds.Kind):
    name = "seats"
    auction_type = SeatAuction

    def solve(self, auction, settings):
        weights = weigh(auction.bidders, settings.objective)
        values = weights.values
        ranked = sorted((i for i, value in enumerate(values) if value > 0), key=lambda i: -values[i])
        winners, losers = ranked[: auction.seats], ranked[auction.seats :]

        def price(i):
            if not losers:
                return weights.threshold(i, Fraction(0), strict=True)
            return weights.threshold(i, values[losers[0]], strict=losers[0] < i)

        awards = {i: Award(Fraction(1), price(i) if settings.payments else None) for i in winners}
        return assemble(auction, settings, weights, awards, status="optimal", guarantee="proved")


INSTANCE = {
    "kind": "seats",
    "seats": 2,
    "prior": "uniform(0, 1)",
    "bidders": [{"id": "a", "bid": 0.9}, {"id": "b", "bid": 0.6}, {"id": "c", "bid": 0.8}],
}


@pytest.fixture
def market():
    kinds.register(Seats())
    yield oa.from_dict(INSTANCE)
    del kinds._TABLE["seats"]


def test_it_is_read_written_and_solved(market, tmp_path):
    (path := tmp_path / "seats.json").write_text(json.dumps(market.to_dict()))
    assert oa.load(path) == market
    outcome = oa.solve(market)
    assert [bidder.payment for bidder in outcome.bidders] == [0.6, 0, 0.6]
    assert "Seats auction" in str(outcome)
    for jobs in (1, 2):
        batch = oa.solve_batch(market, [[0.9, 0.6, 0.8], [0.1, 0.7, 0.2]], jobs=jobs)
        assert batch.payment.tolist() == [[0.6, 0, 0.6], [0, 0.5, 0]]
    assert "2 of 3 bidders win" in oa.plot(market).get_suptitle()
    assert oa.plot(market, bidder="a").axes[0].get_ylabel() == "allocation"


@pytest.mark.parametrize("family", ["win", "seated"])
def test_its_own_pyomo_model_knows_its_market_and_is_priced_by_the_kind(market, family, monkeypatch):
    def formulate(self, auction, settings):
        model = pyo.ConcreteModel()
        model.add_component(family, pyo.Var(range(3), domain=pyo.Binary))
        return model

    def solve_model(self, auction, model, settings):
        return self.solve(replace(model.origin.auction, seats=model.seats), settings)

    monkeypatch.setattr(Seats, "formulate", formulate)
    monkeypatch.setattr(Seats, "solve_model", solve_model)
    model = oa.formulate(market)
    model.seats = 1
    assert list(model.wins) == (["a", "b", "c"] if family == "win" else [])
    assert [bidder.payment for bidder in oa.solve(model.clone()).bidders] == [0.8, 0, 0]


def test_it_is_audited(market):
    assert oa.assert_truthful(market, samples=1).revenue_ratio == 1
    report = oa.audit(market, lambda bids: (np.ones(3), np.zeros(3)))
    assert [violation.kind for violation in report.violations] == ["feasibility"]
    assert report.violations[0].amount == pytest.approx(1 / 3)


def test_it_is_simulated_on_any_number_of_workers(market):
    options = {"objective": "welfare", "runs": 600, "sweep": {"seats": [1, 2]}, "confidence": 0.999}
    result = oa.simulate(market, **options)
    # The second and third of three uniform values have the means 1/2 and 1/4.
    for seats in (1, 2):
        revenue = result.estimate("revenue", at={"seats": seats})
        assert revenue.low < 1 / 2 < revenue.high
    assert oa.simulate(market, jobs=2, **options) == result


def test_what_it_does_not_offer_is_refused_by_name(market):
    with pytest.raises(oa.InputError, match="no certificate for the seats"):
        oa.solve(market, prove=True)
    with pytest.raises(oa.InputError, match="seats auction has no declarative model"):
        oa.export(market)


def test_a_taken_or_mismatched_name_is_refused():
    for name, message in (("online", "already registered"), ("chairs", "one name for both")):
        with pytest.raises(oa.InputError, match=message):
            kinds.register(type("Other", (Seats,), {"name": name})())
    with pytest.raises(oa.InputError, match="unknown kind 'seats'"):
        oa.from_dict(INSTANCE)


def test_the_registry_loads_no_solver():
    code = "import sys, optauction.kinds; print({'scipy', 'pyomo', 'cvxpy', 'highspy'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
